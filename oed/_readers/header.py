"""Finds a table's header among its first records, below any titles and above any units."""

import re
from collections.abc import Callable
from itertools import pairwise, zip_longest
from typing import NamedTuple

from .decimals import is_number
from .layout import ROW_NAMES_ADVICE, Record, commonest, extent
from .messages import listed, shown, warn
from .text import TextFile

# Design-Expert writes "Factor 1" above "A:Temp", and the unit below.
_ROLE = re.compile(r"(?:factor|component|response) \d+", re.IGNORECASE)
FACTOR_LETTER = re.compile(r"^[A-Z]: ?(?=\S)")
_UNIT = re.compile(
    r"\([^()]+\)|\[[^\[\]]+\]|(?:wt|vol|mol)?\.? ?%|(?:°|º|deg\.? ?)[CFK]?|[\w%]{1,5}/\w{1,5}"
    r"|[kcmµμn]?(?:m|g|s|L|l|mol|Pa|V|W|Hz)|K|h|hr|hours|min|sec|days|bar|psi|rpm|ppm|mph|mi|ft"
    r"|veh|trips|EUR|USD|[$€£]"
)


class Header(NamedTuple):
    """A heading for each column, their line, and the number of records before the first row."""

    cells: list[str]
    line: int
    end: int
    as_written: list[str]


def find_header(
    file: TextFile, sample: list[Record], is_header: Callable[[list[str]], bool] | None
) -> Header:
    """The header. A row of units below it joins the headings, as in "Temp (deg C)"."""
    position = _position(file, sample, is_header)
    line, written = sample[position]
    below = [cells for _, cells in sample[position + 1 :]]
    has_roles = position > 0 and _holds_roles(sample[position - 1][1], written)
    cells = written
    if has_roles:  # a column that was added by hand may have its heading in the top row
        pairs = zip_longest(written, sample[position - 1][1], fillvalue="")
        cells = [FACTOR_LETTER.sub("", name) or role for name, role in pairs]
    if len(below) < 2 or any(map(is_number, written)) or not _stands_out(below, len(cells)):
        return Header(cells, line, position + 1, written)
    units = below[0]
    if not (has_roles and any(map(is_number, below[1]))):  # else it could be a run of categories
        if not _are_units(units, below[1:]):
            return Header(cells, line, position + 1, written)
        message = f"this row is read as the columns' units: {listed(filter(None, units))}."
        warn(file.error(message, sample[position + 1][0]))
    units = units + [""] * len(cells)
    return Header(list(map(_with_unit, cells, units)), line, position + 2, written)


def _position(
    file: TextFile, sample: list[Record], is_header: Callable[[list[str]], bool] | None
) -> int:
    for position, (_, cells) in enumerate(sample):
        if is_header is not None and is_header(cells):
            return position
    for position, ((_, above), (_, cells)) in enumerate(pairwise(sample), 1):
        if _holds_roles(above, cells):
            return position
    width = commonest([extent(cells) for _, cells in sample])
    position = next(i for i, (_, cells) in enumerate(sample) if extent(cells) >= width)
    while _is_title(sample[position : position + 3]):
        position += 1
    line, cells = sample[position]
    if number := next(filter(is_number, cells), None):
        raise file.error(
            f"expected a header that names every column, but found the number {shown(number)}. "
            f"Add a header, or put numbers with a decimal comma in quotes. {ROW_NAMES_ADVICE}",
            line,
        )
    return position


def _is_title(rows: list[Record]) -> bool:
    """Whether the first row is a comment, is set apart, or labels the columns of a header."""
    if len(rows) < 3:
        return False
    (line, cells), (next_line, header), (_, data) = rows
    apart = cells[0].startswith("#") or next_line > line + 1
    return (
        (apart or _spans_columns(cells, header))
        and extent(header) >= extent(data)
        and not any(map(is_number, header))
        and any(map(is_number, data))
    )


def _holds_roles(above: list[str], header: list[str]) -> bool:
    pairs = zip(above, header, strict=False)
    return any(_ROLE.fullmatch(role) and FACTOR_LETTER.match(name) for role, name in pairs)


def _spans_columns(labels: list[str], header: list[str]) -> bool:
    """Whether some label, such as "Factors", stands for several of the headings below it."""
    columns = range(1, min(extent(labels), extent(header)))
    spans = any(labels[i - 1] and not labels[i] for i in columns)
    return spans and all(header[: extent(header)])


def _stands_out(rows: list[list[str]], width: int) -> bool:
    """Whether the first row has no number, and no cell that comes again in its column."""
    first, *others = rows
    if extent(first) > width or any(map(is_number, first)):
        return False
    return not any(a and a == b for row in others for a, b in zip(first, row, strict=False))


def _are_units(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether each filled cell is a usual unit, above numbers or an empty column."""
    columns = [i for i, cell in enumerate(cells) if cell not in ("", "-")]
    if not all(_UNIT.fullmatch(cells[i]) and cells[i].lower() != "n/a" for i in columns):
        return False
    below = [row[i] for row in rows for i in columns if i < len(row) and row[i]]
    return bool(below) and all(map(is_number, below))


def _with_unit(heading: str, unit: str) -> str:
    unit = re.sub(r"[()\[\]]", "", unit)
    return f"{heading} ({unit})" if heading and unit else heading
