"""From a file's bytes to its text: the one place where files are opened and decoded."""

import codecs
import os
import re
import unicodedata
from dataclasses import dataclass
from typing import TypeAlias

from .._errors import InvalidInputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 500_000_000

# UTF-32 comes first, because one of its marks begins with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or a ZIP archive: save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook: save the sheet as CSV"),
    (b"\x1f\x8b", "compressed: unpack it first"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)")

_SPACES = re.compile("[ \u00a0\u2009\u202f]{2,}|[\u00a0\u2009\u202f]")


@dataclass(frozen=True)
class TextFile:
    """A file's name, and its text with every line ended by a plain newline."""

    path: str
    text: str

    def error(self, message: str, line: int | None = None) -> InvalidInputError:
        """An error to raise, which names the file and the line."""
        return file_error(self.path, message, line)


def file_error(path: str, message: str, line: int | None = None) -> InvalidInputError:
    """An error to raise, which names the file and the line."""
    return InvalidInputError(f"{path}{f', line {line}' if line else ''}: {message}")


def shown(text: str) -> str:
    """Text from a file, quoted and cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def tidy(text: str) -> str:
    """Text in which what looks alike is alike: one form of each accent, and single spaces."""
    if text.isascii() and "  " not in text:
        return text
    return _SPACES.sub(" ", unicodedata.normalize("NFC", text))


def read_text(path: PathLike, encoding: str | None = None) -> TextFile:
    """Read UTF-8, UTF-16, UTF-32 or what an XML file declares, and anything else as `encoding`.

    Code pages cannot be told apart, so without `encoding` a file in one is an error.
    """
    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError(f"Expected the path of a file, not a {type(path).__name__}.")
    name = os.fspath(path)
    raw = _read_bytes(name)
    for signature, kind in _NOT_TEXT:
        if raw.startswith(signature):
            raise file_error(name, f"the file is {kind}.")
    text = _decode(name, raw, encoding).replace("\r\n", "\n").replace("\r", "\n")
    # Joining files leaves byte-order marks inside, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    if "\0" in text:
        raise file_error(name, "this is not a text file, or not in UTF-8: save it as UTF-8.")
    if not text or text.isspace():
        raise file_error(name, "the file is empty.")
    return TextFile(name, text)


def _read_bytes(path: str) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            raw = file.read((size or MAX_BYTES) + 1) if size <= MAX_BYTES else b""
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise file_error(path, f"cannot be read: {reason}.") from None
    if max(size, len(raw)) > MAX_BYTES:
        raise file_error(path, f"the file is larger than the limit of {MAX_BYTES // 10**6} MB.")
    return raw


def _decode(path: str, raw: bytes, fallback: str | None) -> str:
    encoding = _marked_encoding(raw)
    if encoding is None:
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError as error:
            declared = _XML_ENCODING.match(raw)
            encoding = fallback or (declared[1].decode() if declared else None)
            if encoding is None:
                raise _unknown_code_page(path, raw, error.start) from None
    try:
        return raw.decode(encoding)
    except (LookupError, TypeError):
        raise file_error(path, f"unknown encoding {encoding!r}; try 'cp1252'.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise file_error(path, f"not valid {encoding}: save the file as UTF-8.", line) from None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each digit, delimiter and line end.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unknown_code_page(path: str, raw: bytes, position: int) -> InvalidInputError:
    before = raw[: position + 1].splitlines()
    after = raw[position + 1 : position + 25].splitlines()[:1]
    excerpt = b"".join([before[-1][-25:], *after]).decode("cp1252", "replace")
    return file_error(
        path,
        f"the text is not UTF-8, and its code page is unknown. If {excerpt!r} reads correctly, "
        "pass encoding='cp1252'; else name the code page, or save the file as UTF-8.",
        len(before),
    )
