"""Output files, which are checked before the work starts and appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._errors import InvalidInputError
from .options import UsageError


class Destination:
    """A file to write.

    Args:
        option: The option that named it.
        name: Its path, as typed.
        forms: The suffixes allowed, without the dot.
        inputs: Files that it must not be, under any name.
    """

    def __init__(self, option: str, name: str, forms: Sequence[str], inputs: Iterable[str]) -> None:
        self.name, self.form = name, Path(name).suffix.lower().removeprefix(".")
        self.path = Path(os.path.realpath(os.path.expanduser(name)))  # write through a link
        if any(_same(self.path, source) for source in inputs):
            raise UsageError(f"{option} {name} would overwrite an input. Choose another name.")
        if self.form not in forms:
            endings = " or ".join(f".{form}" for form in forms)
            raise UsageError(f"{option} {name}: the name must end in {endings}.")
        if not os.path.isdir(self.path.parent):
            raise self._error("its folder does not exist")
        exists = os.path.exists(self.path)
        if exists and not self.path.is_file():
            raise self._error("it is not a regular file")
        if not all(os.access(p, os.W_OK) for p in [self.path.parent] + [self.path] * exists):
            raise self._error("permission denied")

    def write(self, content: bytes) -> None:
        """Replace the file in one step."""
        draft = self.path.with_name(f".oed-{secrets.token_hex(6)}.tmp")
        try:
            with open(draft, "xb") as file:
                if self.path.exists():
                    shutil.copymode(self.path, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self.path)
        except OSError as error:
            raise self._error(error.strerror or str(error)) from None
        finally:
            draft.unlink(missing_ok=True)

    def _error(self, reason: str) -> InvalidInputError:
        return InvalidInputError(f"{self.name}: cannot be written: {reason}.")


def _same(path: Path, other: str) -> bool:
    try:
        return path.samefile(os.path.expanduser(other))
    except OSError:
        return False
