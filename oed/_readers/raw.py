"""From a path to a file's bytes: the one place where files are opened and unpacked."""

import gzip
import io
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import PurePath
from typing import TypeAlias

from .._errors import InvalidInputError
from .messages import file_error

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 500_000_000

_WITH_PART = re.compile(r"(.*?\.(?:xls[xm]|omx|h5)(?:\.gz)?)#(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class RawFile:
    """A file's name, its unpacked bytes, and the sheet or matrix named after a `#` in its path."""

    path: str
    content: bytes
    part: str | None = None


def read_raw(path: PathLike) -> RawFile:
    """Read a file, and unpack it if gzip packed it."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError(f"Expected the path of a file, not a {type(path).__name__}.")
    name = os.fspath(path)
    match = None if os.path.exists(os.path.expanduser(name)) else _WITH_PART.fullmatch(name)
    content = _read_bytes(match[1] if match else name)
    if content.startswith(b"\x1f\x8b"):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as packed:
                content = packed.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise file_error(name, f"the gzip file is damaged or cut short: {error}.") from None
        check_size(name, len(content), "unpacked file")
    return RawFile(name, content, match[2] if match else None)


def check_size(path: str, size: int, what: str) -> None:
    """Refuse more bytes than any reader should hold."""
    if size > MAX_BYTES:
        raise file_error(path, f"the {what} is larger than the limit of {MAX_BYTES // 10**6} MB.")


def suffix(path: str) -> str:
    """The suffix that tells a file's format, in lower case."""
    return PurePath(path.lower().removesuffix(".gz")).suffix


def label(path: str) -> str:
    """A short name for what the path holds: its sheet or matrix, or else the file's stem."""
    match = _WITH_PART.fullmatch(path)
    return match[2] if match else PurePath(re.sub(r"(?i)\.gz$", "", path)).stem


def beside(path: str, old: str, new: str) -> str | None:
    """The file, packed or not, whose name ends in `new` where this one's ends in `old`."""
    plain = os.path.expanduser(path).removesuffix(".gz")
    if not plain.endswith(old):
        return None
    sibling = plain.removesuffix(old) + new
    return next(filter(os.path.isfile, (sibling, sibling + ".gz")), None)


def _read_bytes(path: str) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            content = file.read((size or MAX_BYTES) + 1) if size <= MAX_BYTES else b""
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise file_error(path, f"cannot be read: {reason}.") from None
    check_size(path, max(size, len(content)), "file")
    return content
