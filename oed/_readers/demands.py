"""Demands in a table: a row for each pair, or a square matrix."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from .._errors import InvalidInputError
from .._types import Array
from . import gmns
from .cells import MARGINS, first_repeat, is_total, node_names, nonnegative, without_totals
from .contents import Demands, check_volume_count
from .decimals import is_number
from .headings import DATE, DESTINATION, ORIGIN, TIME, VOLUME, Headings, warn_of_guess
from .layout import extent, first_records
from .messages import listed, shown, warn
from .table import Table, column_key, read_table
from .text import TextFile
from .times import read_periods

_EXPECTED = "expected the header origin,destination,volume, or a square matrix with each node"
_DURATION = re.compile(r"[\d.,]+ ?(?:s|secs?|seconds?|mins?|minutes?)\.?", re.IGNORECASE)
_ZONAL = re.compile("zone|taz", re.IGNORECASE)
_TOTALS_TOLERANCE = 0.01  # printed cells are rounded


def parse_demands(
    file: TextFile, nodes: Collection[str], headings: Headings, decimal: str | None
) -> Demands:
    """Read demands in long form, or as a square matrix over some of `nodes`."""
    is_long = headings.header(ORIGIN, DESTINATION)
    folded = set(map(str.casefold, nodes))

    def is_matrix(cells: list[str]) -> bool:
        known = [cell.casefold() in folded for cell in cells if cell]
        starts_a_pair = cells[0].casefold() in folded
        return sum(known) >= 2 and 2 * sum(known) >= len(known) - 1 and not starts_a_pair

    _, rows = first_records(file, lambda cells: is_long(cells) or is_matrix(cells))
    top = next((i for i, (_, cells) in enumerate(rows) if is_long(cells) or is_matrix(cells)), None)
    # Nodes called O and D head a matrix, whose corner is no heading for an origin.
    if top is not None and is_long(rows[top][1]):
        table = read_table(file, decimal=decimal, is_header=is_long)
        is_square = set(table.columns[1:-1]) <= set(table.text(0, blank=""))
        if not (is_square and is_matrix(rows[top][1])):
            return _long_form(without_totals(table, nodes), headings)

    # A row of a long table with unknown headings can pass for a matrix's header.
    width = extent(rows[-1 if top is None else top][1])
    unknown = [
        (line, cells)
        for line, cells in rows[:top]
        if sum(map(bool, cells)) >= width
        and not any(is_number(cell) or cell.casefold() in folded for cell in cells)
    ]
    if top is not None:
        try:
            return _matrix(read_table(file, decimal=decimal, is_header=is_matrix), nodes)
        except InvalidInputError:
            if not unknown:
                raise
    line, cells = (unknown or rows)[0]
    raise file.error(
        f"{_EXPECTED} across and down; found {listed(cells)}. Name the columns, as in "
        "columns={'origin': 'HEADING'}, and likewise for 'destination' and 'volume'.",
        line,
    )


def _long_form(table: Table, headings: Headings) -> Demands:
    ends = [headings.require(table, end) for end in (ORIGIN, DESTINATION)]
    origins, destinations = (node_names(table, end) for end in ends)
    position: dict[tuple[str, str], int] = {}
    pairs = [position.setdefault(p, len(position)) for p in zip(origins, destinations, strict=True)]

    taken = [*ends, headings.named(table, VOLUME)]
    date, time = (headings.find(table, column, taken) for column in (DATE, TIME))
    volumes = _volumes(table, _volume_column(table, headings, [*ends, date, time]))
    if (
        time is not None
        and headings.named(table, TIME) is None
        and _is_travel_time(table, time, date, pairs)
    ):
        time = None
    when = [column for column in (date, time) if column is not None]
    labels, periods = read_periods(table, when)

    shape = len(position), len(labels) or 1
    check_volume_count(table.path, *shape)
    if repeat := first_repeat(np.ravel_multi_index((pairs, periods), shape)):
        first, row = repeat
        raise table.error(
            f"the pair {(origins[row], destinations[row])!r} already has a volume on line "
            f"{table.lines[first]}. Add them up, or tell them apart in a column 'time'.",
            row,
        )
    matrix = np.zeros(shape)
    matrix[pairs, periods] = volumes

    by_pair = dict(zip(position, matrix if labels else matrix[:, 0], strict=True))
    lines: dict[str, int | None] = {}
    for origin, destination, line in zip(origins, destinations, table.lines, strict=True):
        lines.setdefault(origin, line)
        lines.setdefault(destination, line)
    between_zones = bool(_ZONAL.search(table.columns[ends[0]]))
    return Demands(table.path, by_pair, labels or None, lines, between_zones)


def _volumes(table: Table, column: int) -> Array:
    """A row must have a volume, except in GMNS, which allows missing values."""
    if not gmns.holds_demands(table):
        return nonnegative(table, column)
    volumes = nonnegative(table.with_gaps(gmns.MISSING), column, blank=np.nan)
    gaps = np.flatnonzero(np.isnan(volumes))
    if gaps.size:
        message = f"rows without a volume have no traffic: {gaps.size:,}, from this one on."
        warn(table.error(message, int(gaps[0])))
    volumes[gaps] = 0
    return volumes


def _volume_column(table: Table, headings: Headings, taken: list[int | None]) -> int:
    """The column with a heading for volumes, or else the only other one that holds numbers."""
    if VOLUME.role not in headings and headings.find(table, VOLUME, taken) is None:
        free = (c for c, name in enumerate(table.columns) if name and c not in taken)
        numeric = list(filter(table.is_numeric, free))
        if len(numeric) == 1:
            warn_of_guess(table, VOLUME, numeric[0])
            return numeric[0]
    return headings.require(table, VOLUME, taken)


def _is_travel_time(table: Table, time: int, date: int | None, pairs: list[int]) -> bool:
    """Whether a column "time" says how long a trip takes, not when. In doubt, it warns."""
    name, cells = table.columns[time], table.text(time, blank="")
    values = set(cells) - {""}
    if not values:
        return True
    if column_key(name) != "time" or (len(values) == 1 and all(cells)):
        return False
    dates = [""] * len(table) if date is None else table.text(date)
    tells_rows_apart = len(set(zip(pairs, dates, strict=True))) < len(table)
    whole = sorted(int(value) for value in values if value.isdecimal() and len(value) < 10)
    counts_up = len(whole) == len(values) and whole[-1] - whole[0] < len(whole)
    measures = not counts_up and (table.is_numeric(time) or all(map(_DURATION.fullmatch, values)))
    if measures and not tells_rows_apart:
        message = (
            f"no pair comes at two times, so column {shown(name)} is read as travel times and "
            f"left out. Pass columns={ {'time': name} } if it holds periods, or "
            "columns={'time': None} to end this warning."
        )
        warn(table.error(message))
        return True
    if not tells_rows_apart or (measures and 2 * len(values) > len(table) and max(pairs) > 0):
        message = (
            f"column {shown(name)} is read as {len(values):,} periods, though few pairs come in "
            "more than one. Pass columns={'time': None} if it holds travel times, or "
            f"columns={ {'time': name} } to end this warning."
        )
        warn(table.error(message))
    return False


def _matrix(table: Table, nodes: Collection[str]) -> Demands:
    origins = node_names(table, 0)
    # Headers get set in capitals; where names differ in case alone, the exact one wins.
    spelled = {name.casefold(): name for name in origins} | {name: name for name in origins}
    destinations = [spelled.get(n) or spelled.get(n.casefold(), n) for n in table.columns[1:]]
    rows, columns = (
        [i for i, name in enumerate(names) if not is_total(name, nodes, MARGINS)]
        for names in (origins, destinations)
    )
    remarks = [
        i
        for i in columns
        if destinations[i] not in nodes
        and destinations[i] not in spelled
        and not any(map(is_number, table.text(1 + i, blank="")))
    ]
    columns = sorted(set(columns) - set(remarks))
    origins, destinations = [origins[i] for i in rows], [destinations[i] for i in columns]
    if sorted(origins) != sorted(destinations):
        down, across = Counter(origins), Counter(destinations)
        odd = min((down - across) + (across - down))
        raise table.error(f"{_EXPECTED} once across and once down, which {shown(odd)} is not.")
    body = table.take(rows)
    volumes = np.transpose([nonnegative(body, 1 + column, blank=0.0) for column in columns])
    _check_totals(table, rows, columns, volumes)
    return Demands.of_matrix(table.path, origins, destinations, volumes, body.lines)


def _check_totals(table: Table, rows: list[int], columns: list[int], volumes: Array) -> None:
    """Totals are left out. If they do not add up, a part of the matrix may be missing."""
    try:
        stated = [
            (table.take(rows).numbers(1 + column), volumes.sum(axis=1))
            for column in set(range(len(table.columns) - 1)) - set(columns)
            if table.is_numeric(1 + column)
        ]
        for row in set(range(len(table))) - set(rows):
            across = [table.take([row]).numbers(1 + column)[0] for column in columns]
            stated.append((np.array(across), volumes.sum(axis=0)))
    except InvalidInputError:  # they are not needed, so they need not be numbers
        return
    for totals, sums in stated:
        wrong = np.flatnonzero(~np.isclose(totals, sums, _TOTALS_TOLERANCE, 1))
        if wrong.size:
            total, found = totals[wrong[0]], sums[wrong[0]]
            message = (
                f"a total is {total:g}, but its cells add up to {found:g}. The cells are used."
            )
            warn(table.error(message))
            return
