"""From bytes to characters."""

import codecs
import re

from .messages import file_error, shown, warn

# UTF-32 comes first, because one of its marks begins with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)")
_CELL = re.compile(rb'[^,;|"\t\r\n]*')
_NEAR = 30  # bytes shown on either side of the first that is not UTF-8
_BINARY = "this is not a text file, or not in UTF-8: save it as UTF-8."


def decode(path: str, raw: bytes, fallback: str | None) -> str:
    """Unicode, or else the code page `fallback`, the one that XML declares, or Windows-1252."""
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    encoding = marked or _unmarked_utf_16(raw)
    if encoding is None:
        if b"\0" in raw:
            raise file_error(path, _BINARY, raw.count(b"\n", 0, raw.index(b"\0")) + 1)
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError as error:
            declared = _XML_ENCODING.match(raw)
            encoding = fallback or (declared[1].decode() if declared else None)
            if encoding is None:
                return _as_windows(path, raw, error.start)
    try:
        text = raw.decode(encoding)
    except (LookupError, TypeError):
        raise file_error(path, f"unknown encoding {encoding!r}; try 'cp1252'.") from None
    except UnicodeError as error:
        if not marked and b"\0" in raw:  # its zeros only looked like UTF-16
            raise file_error(path, _BINARY) from None
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise file_error(path, f"not valid {encoding}: save the file as UTF-8.", line) from None
    if "\0" in text:
        raise file_error(path, _BINARY)
    return text


def _unmarked_utf_16(raw: bytes) -> str | None:
    """Without a mark, UTF-16 shows by the zero half of each digit, delimiter and line end."""
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_windows(path: str, raw: bytes, position: int) -> str:
    """Excel's plain CSV does not name its code page, so the reader is shown a name to check."""
    before = _CELL.findall(raw[max(position - _NEAR, 0) : position + 1])[-2]
    after = _CELL.findall(raw[position + 1 : position + _NEAR])[0]
    # Windows-1252 would garble the parts of a file that are UTF-8.
    is_mixed = not raw.decode("utf-8", "ignore").isascii()
    name = shown((before + after).decode("utf-8" if is_mixed else "cp1252", "replace").strip())
    line = len(raw[: position + 1].splitlines())
    text = raw.decode("cp1252", "replace")
    if is_mixed or "\ufffd" in text:
        raise file_error(
            path,
            f"the text near {name} is not UTF-8, and the file as a whole does not look like "
            "Windows-1252. Save it as UTF-8, or name its code page, as in encoding='cp932'.",
            line,
        )
    message = (
        f"the text is not UTF-8, so it is read as Windows-1252, which gives {name}. If that is "
        "right, encoding='cp1252' ends this warning; if not, name the file's code page."
    )
    warn(file_error(path, message, line))
    return text
