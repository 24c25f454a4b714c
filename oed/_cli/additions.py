"""Tells what a file holds that a new result would not, such as responses typed into a run sheet."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator

from .._errors import InvalidInputError
from .._readers.layout import first_records, records
from .._readers.messages import listed
from .._readers.raw import RawFile
from .._readers.text import as_text

_OTHER = "something other than such a result"
_CONTENT = re.compile(r"xl/(worksheets/sheet|chartsheets|comments|media|charts).*")


def additions(old: bytes, new: bytes, form: str) -> str | None:
    """Words for what only the old content has. None if the new one has all its columns or keys."""
    if not old.strip():
        return None
    try:
        if form == "xlsx" and _parts(old) - _parts(new):
            return "further sheets, comments or pictures"
        if form in ("csv", "xlsx"):
            return _columns_added(old, new, form)
        if form in ("json", "geojson"):
            return _keys_added(old, new)
    except (InvalidInputError, ValueError, RecursionError, zipfile.BadZipFile):
        return _OTHER
    return None  # a picture


def _parts(workbook: bytes) -> set[str]:
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        return set(filter(_CONTENT.fullmatch, archive.namelist()))


def _columns_added(old: bytes, new: bytes, form: str) -> str | None:
    header, *rows = _table(old, form)
    own, *own_rows = _table(new, form)
    others = [name for i, name in enumerate(header) if name not in own or name in header[:i]]
    if any(others):
        names = list(filter(None, others))
        return f"the column{'s' * (len(names) > 1)} {listed(names)}"
    filled = _filled(header, rows)
    if "" in filled:
        return "a column without a heading"
    # A new run sheet has the heading of the responses too, but nothing below it.
    lost = [name for name in header if name in filled - _filled(own, own_rows)]
    return f"values under {listed(lost)}" if lost else None


def _filled(header: list[str], rows: list[list[str]]) -> set[str]:
    """The headings of the columns that hold anything."""
    columns = {column for row in rows for column, cell in enumerate(row) if cell}
    return {header[column] if column < len(header) else "" for column in columns}


def _table(content: bytes, form: str) -> list[list[str]]:
    """The rows, however a spreadsheet has saved them since."""
    with warnings.catch_warnings(action="ignore"):
        file = as_text(RawFile("", content), None, None)
    if file.stored is not None and form != "xlsx":
        raise ValueError("a workbook may have more sheets")
    delimiter, _ = first_records(file)
    return [cells for _, cells in records(file, delimiter)]


def _keys_added(old: bytes, new: bytes) -> str | None:
    document = json.loads(old)
    if not isinstance(document, dict):
        return _OTHER
    own = set(_keys(json.loads(new), ()))
    names = list(dict.fromkeys(path[-1] for path in _keys(document, ()) if path not in own))
    return f"the key{'s' * (len(names) > 1)} {listed(names)}" if names else None


def _keys(value: object, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Each key, with the keys that lead to it."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (*path, key)
            yield from _keys(inner, (*path, key))
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, path)
