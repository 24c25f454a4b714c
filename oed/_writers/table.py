"""Tables as CSV that a spreadsheet shows as it was written."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from .._readers.escapes import escape
from .._tables.results import ResultTable


def for_file(table: ResultTable) -> dict[str, list[object]]:
    """The columns, in which a node that is no number is its text."""
    return {
        heading: [cell if type(cell) in (int, float, type(None)) else str(cell) for cell in cells]
        for heading, cells in table.to_dict().items()
    }


def csv_text(columns: Mapping[str, Sequence[object]]) -> str:
    """A header and rows. None is an empty cell."""
    cells = (cell for column in (columns, *columns.values()) for cell in column)
    escaped = {text: escape(text) for text in {cell for cell in cells if isinstance(cell, str)}}

    def inert(column: Iterable[object]) -> Iterator[object]:
        return (escaped[cell] if isinstance(cell, str) else cell for cell in column)

    # Readers whose delimiter is a semicolon or a tab would split such a name in the middle.
    is_risky = any(re.search(r"[;\t\r]", text) for text in escaped)
    text = io.StringIO()
    writer = csv.writer(
        text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if is_risky else csv.QUOTE_MINIMAL
    )
    writer.writerow(inert(columns))
    writer.writerows(zip(*map(inert, columns.values()), strict=True))
    return text.getvalue()


def encoded(text: str) -> bytes:
    """Without the byte-order mark, Excel takes the file for the local code page."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
