"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._errors import InvalidInputError
from .._readers.messages import file_error
from .._readers.raw import PathLike


def form_of(path: PathLike, forms: Sequence[str]) -> str:
    """The path's suffix without its dot, which must be one of `forms`."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError(f"Expected the path of a file, not a {type(path).__name__}.")
    form = Path(path).suffix.lower().removeprefix(".")
    if form not in forms:
        endings = " or ".join(f".{known}" for known in forms)
        raise file_error(os.fspath(path), f"the name must end in {endings}.")
    return form


def save(path: PathLike, content: bytes) -> None:
    """Replace the file in one step, or raise an error that names it."""
    target = Path(os.path.realpath(os.path.expanduser(path)))  # write through a link
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise file_error(os.fspath(path), "cannot be written: it is read-only, or not a file.")
    try:
        replace_whole(target, content)
    except OSError as error:
        reason = error.strerror or error
        raise file_error(os.fspath(path), f"cannot be written: {reason}.") from None


def replace_whole(path: Path, content: bytes) -> None:
    """Write a draft beside the file, and then give it the file's name and permissions."""
    draft = draft_beside(path)
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        remove(draft)


def draft_beside(path: Path) -> Path:
    return path.with_name(f".oed-{secrets.token_hex(6)}.tmp")


def remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
