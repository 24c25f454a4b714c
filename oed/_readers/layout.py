"""Finds a CSV file's delimiter, and splits it into records."""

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
from .escapes import may_hold_escapes, unescape
from .text import TextFile, tidy

Record: TypeAlias = tuple[int, list[str]]  # a line number, and the cells that start there

# The delimiter and the header are looked for in this many records.
SAMPLE = 60

ROW_NAMES_ADVICE = "A first column of row names needs a heading too."

_DELIMITERS = ",;\t|"
_QUOTED_WORDS = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\n')  # as R's write.table begins a file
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
    sample = list(islice(records(file, delimiter), SAMPLE))
    if not sample:
        raise file.error("the file has no rows.")
    if _has_row_names(file, sample):
        line, header = sample[0]
        sample[0] = line, ["", *header]
    return delimiter, sample


def _has_row_names(file: TextFile, sample: list[Record]) -> bool:
    """Whether R wrote the file, with a name in quotes before each row and no heading above it.

    Without the quotes, it may as well be the last column that lacks its heading.
    """
    (_, header), *rows = sample
    if not rows or any(len(cells) != len(header) + 1 for _, cells in rows):
        return False
    lines = file.text.split("\n", sample[-1][0])
    names = [cells[0] for _, cells in rows]
    if len(set(names)) < len(names) or not all(lines[n - 1].startswith('"') for n, _ in sample):
        return False
    counts_up = names == [str(number + 1) for number in range(len(names))]
    quotes_numbers = any(
        is_number(cell) and f'"{cell}"' in lines[n - 1][len(cells[0]) + 2 :]
        for n, cells in rows
        for cell in cells[1:]
    )
    # Other programs put every cell in quotes, or a title above a header.
    return counts_up or (not quotes_numbers and any(map(is_number, rows[0][1])))


def _find_delimiter(file: TextFile, is_header: Callable[[list[str]], bool] | None) -> str:
    """The delimiter that Excel's `sep=` line names, or the one that makes the tidiest table.

    One that brings out the expected header comes first, since cells may hold lists.
    """
    if hint := _EXCEL_HINT.match(file.text):
        return hint[1]
    if _QUOTED_WORDS.match(file.text):
        return " "
    start = TextFile(file.path, file.text[:1_000_000])
    ranked = sorted(_DELIMITERS, key=lambda delimiter: _untidiness(start, delimiter))
    if is_header is None:
        return ranked[0]
    for delimiter in ranked:
        with suppress(InvalidInputError):
            if any(is_header(cells) for _, cells in islice(records(start, delimiter), SAMPLE)):
                return delimiter
    return ranked[0]


def _untidiness(file: TextFile, delimiter: str) -> tuple[float, int]:
    """The fraction of rows that this delimiter splits badly; then, the more columns the better."""
    try:
        rows = [cells for _, cells in islice(records(file, delimiter), SAMPLE)]
    except InvalidInputError:  # a quote left open: reported when the file is read in earnest
        lines = file.text.split("\n", SAMPLE)[:SAMPLE]
        rows = [line.split(delimiter) for line in lines if line]
    if not rows:
        return 2.0, 0
    width = commonest([len(cells) for cells in rows])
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
    has_escapes = may_hold_escapes(text)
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
            if has_escapes:
                cells = list(map(unescape, cells))
            is_rule = delimiter == "|" and all(map(_RULE.fullmatch, filter(None, cells)))
            if any(cells) and not is_rule:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise file.error(f'{error}. Is a quote (") left open?', line) from None


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return max(i for i, cell in enumerate(cells, 1) if cell)


def commonest(widths: list[int]) -> int:
    """The most frequent width, and of several the largest."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))
