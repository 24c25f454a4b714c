"""From a file to its text, however it was saved."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from .._errors import InvalidInputError
from .encodings import decode
from .messages import file_error, shown, warn
from .raw import PathLike, RawFile, read_raw
from .workbook import read_sheet

HDF5 = b"\x89HDF\r\n\x1a\n"
_NOT_TEXT = (
    (re.escape(HDF5), "OMX or other HDF5, which is read only as a network's demands"),
    (rb"\xd0\xcf\x11\xe0", "an old or protected Excel workbook: save it as .xlsx or CSV"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "compressed: unpack it first"),
    (rb"(?s).{257}ustar(?:\x00|  \x00)", "a tar archive: unpack it first"),
    (rb"PAR1\x15", "Parquet: save it as CSV"),
    (rb"SQLite format 3\x00", "an SQLite database or a GeoPackage: export the table as CSV"),
    (rb"\x00\x00\x27\x0a", "a shapefile: export its table as CSV, or its points as GeoJSON"),
    (rb"%PDF-", "a PDF document: save the table as CSV"),
)
_SPACES = re.compile("[ \u00a0\u2009\u202f]{2,}|[\u00a0\u2009\u202f]")
_FENCE = re.compile(r"^[ \t]*(?:`{3,}[ \t]*[\w.+-]*|~~~[a-z]*)[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class TextFile:
    """A file's name, and its text with every line ended by a plain newline.

    Attributes:
        stored: If the text is a workbook's sheet written as CSV, the cells that it stores as
            numbers with a decimal point. Otherwise `None`.
        spans: For each line of a sheet, the columns of its cells that are merged across.
    """

    path: str
    text: str
    stored: frozenset[str] | None = None
    spans: Mapping[int, list[range]] = field(default_factory=dict)

    def error(self, message: str, line: int | None = None) -> InvalidInputError:
        """An error to raise, which names the file and the line."""
        return file_error(self.path, message, line)


def tidy(text: str) -> str:
    """Text in which what looks alike is alike: one form of each accent, and single spaces."""
    if text.isascii() and "  " not in text:
        return text
    return _SPACES.sub(" ", unicodedata.normalize("NFC", text))


def read_text(path: PathLike, encoding: str | None = None, sheet: str | None = None) -> TextFile:
    """Read a text file, or a workbook's sheet as CSV. Either may be packed by gzip.

    Args:
        path: The file. `book.xlsx#Name` is the sheet of that name, whatever `sheet` says.
        encoding: The code page of a file that is not Unicode. Without it, such a file is read
            as Windows-1252, with a warning.
        sheet: The sheet to read, if the file is a workbook.
    """
    return as_text(read_raw(path), encoding, sheet)


def as_text(raw: RawFile, encoding: str | None, sheet: str | None) -> TextFile:
    """As `read_text`, for a file that is already read."""
    if raw.content.startswith(b"PK\x03\x04"):
        return TextFile(raw.path, *read_sheet(raw, raw.part or sheet))
    for signature, kind in _NOT_TEXT:
        if re.match(signature, raw.content):
            raise file_error(raw.path, f"the file is {kind}.")
    text = decode(raw.path, raw.content, encoding).replace("\r\n", "\n").replace("\r", "\n")
    # Joining files leaves byte-order marks inside, and DOS ends a file with Ctrl-Z.
    text = _unfenced(raw.path, text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a"))
    if not text or text.isspace():
        raise file_error(raw.path, "the file is empty.")
    return TextFile(raw.path, text)


def _unfenced(path: str, text: str) -> str:
    """What a Markdown code fence holds, on the same lines."""
    if "```" not in text and "~~~" not in text:
        return text
    before, *blocks = _FENCE.split(text, maxsplit=3)
    is_quoted = before.count('"') % 2 or before.count("'''") % 2  # in a cell, or a TOML string
    # A row of tildes is also a comment in TNTP, so it counts only at the very start.
    if not blocks or is_quoted or (before.strip() and "```" not in text):
        return text
    if len(blocks) > 2:
        raise file_error(path, "the file has several Markdown code blocks. Keep only one.")
    if len(blocks) == 1 and before.strip():  # only one of the two fences was copied
        return _FENCE.sub("", text)
    if outside := "\n".join([before, *blocks[1:]]).strip():
        warn(file_error(path, f"the text outside the code fence is left out: {shown(outside)}."))
    return "\n" * before.count("\n") + blocks[0]
