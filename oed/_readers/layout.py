"""Finds a CSV file's delimiter and header, and splits it into records."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TypeAlias

from .._errors import InvalidInputError
from .decimals import is_number
from .text import TextFile, shown, tidy

Record: TypeAlias = tuple[int, list[str]]  # a line number, and the cells that start there

# The delimiter and the header are looked for in this many records.
SAMPLE = 60

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(r'"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)
_END = "\0"  # never in the text, so a cell that holds it was left open
_RULE = re.compile(r":?-{3,}:?|:-+:?|-+:")  # below the header of a Markdown table
_NOT_TABLES = {
    r'\s*(?:\[\s*)?\{\s*"': "JSON or GeoJSON",
    r"\s*<(?:!doctype html|html|table)\b": "a web page",
    r"\s*<(?:\?xml|graphml)\b": "XML or GraphML",
    r"\s*<NUMBER OF ": "TNTP",
    r"\s*\?SNDlib": "SNDlib's",
    r"\s*graph\s*\[\s": "GML",
}


def first_records(
    file: TextFile, is_header: Callable[[list[str]], bool] | None = None
) -> tuple[str, list[Record]]:
    """The delimiter, and the records among which the header must be."""
    for sign, form in _NOT_TABLES.items():
        if re.match(sign, file.text[:1000], re.IGNORECASE):
            raise file.error(f"expected a table, as CSV or .xlsx, but the file is {form}.")
    delimiter = _find_delimiter(file, is_header) if file.stored is None else ","
    if not (sample := list(islice(records(file, delimiter), SAMPLE))):
        raise file.error("the file has no rows.")
    return delimiter, sample


def _find_delimiter(file: TextFile, is_header: Callable[[list[str]], bool] | None) -> str:
    """The delimiter that Excel's `sep=` line names, or the one that makes the tidiest table.

    One that brings out the expected header comes first, since cells may hold lists.
    """
    if hint := _EXCEL_HINT.match(file.text):
        return hint[1]
    start = TextFile(file.path, file.text[:1_000_000])
    ranked = sorted(_DELIMITERS, key=lambda delimiter: _untidiness(start, delimiter))
    for delimiter in ranked if is_header else ():
        with suppress(InvalidInputError):
            rows = islice(records(start, delimiter), SAMPLE)
            if is_header is not None and any(is_header(cells) for _, cells in rows):
                return delimiter
    return ranked[0]


def _untidiness(file: TextFile, delimiter: str) -> tuple[float, int]:
    """The share of rows that this delimiter splits badly; then, the more columns the better."""
    try:
        rows = [cells for _, cells in islice(records(file, delimiter), SAMPLE)]
    except InvalidInputError:  # a quote left open: reported when the file is read in earnest
        lines = file.text.split("\n", SAMPLE)[:SAMPLE]
        rows = [line.split(delimiter) for line in lines if line]
    if not rows:
        return 2.0, 0
    width = _commonest([len(cells) for cells in rows])
    rows = rows[[len(cells) for cells in rows].index(width) :]  # titles do not count
    others = set(_DELIMITERS) - {delimiter}
    bad = sum(
        len(cells) != width or any(others & set(cell) and not is_number(cell) for cell in cells)
        for cells in rows
    )
    headless = all(map(is_number, rows[0]))
    return (bad + headless) / len(rows), -width


def records(file: TextFile, delimiter: str) -> Iterator[Record]:
    """The records that are not blank, with their cells trimmed."""
    text = tidy(file.text)
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() - 1 :]
    has_formulas = '="' in text
    lines = chain(io.StringIO(text), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 1
    try:
        for raw in reader:
            if raw == [_END]:
                return
            if raw and raw[-1].endswith(_END):
                raise file.error('a quote (") opens here and is never closed.', line)
            cells = [cell.strip() for cell in raw]
            if has_formulas:  # ="007" is how exports keep Excel from dropping the zeros
                cells = [c[2:-1] if c.startswith('="') and c.endswith('"') else c for c in cells]
            if any(cells) and not (
                delimiter == "|" and all(map(_RULE.fullmatch, filter(None, cells)))
            ):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise file.error(f'{error}. Is a quote (") left open?', line) from None


def find_header(
    file: TextFile, sample: list[Record], is_header: Callable[[list[str]], bool] | None
) -> int:
    """The header's position among the first records. What stands above it is a title."""
    for position, (_, cells) in enumerate(sample):
        if is_header is not None and is_header(cells):
            return position
    width = _commonest([extent(cells) for _, cells in sample])
    position = next(i for i, (_, cells) in enumerate(sample) if extent(cells) >= width)
    while _is_title(sample[position : position + 3]):
        position += 1
    line, cells = sample[position]
    if number := next(filter(is_number, cells), None):
        raise file.error(
            f"expected a header that names every column, but found the number {shown(number)}. "
            "Add a header, or put numbers with a decimal comma in quotes.",
            line,
        )
    return position


def _is_title(rows: list[Record]) -> bool:
    """Whether the first row is set apart, as a comment or by a blank line, above a header."""
    if len(rows) < 3:
        return False
    (line, cells), (next_line, header), (_, data) = rows
    apart = cells[0].startswith("#") or next_line > line + 1
    return (
        apart
        and extent(header) >= extent(data)
        and not any(map(is_number, header))
        and any(map(is_number, data))
    )


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return max(i for i, cell in enumerate(cells, 1) if cell)


def _commonest(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))
