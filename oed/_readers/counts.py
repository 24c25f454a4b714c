"""Counts on a network's links: a row for each count, for each link, or for each period."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._tables.names import preview
from .._types import Array
from .cells import first_repeat, is_total, measured, without_gap_marks, without_totals
from .contents import check_volume_count
from .decimals import is_number
from .headings import COUNT, DATE, LINK, SOURCE, TARGET, TIME, Headings, warn_of_guess
from .layout import first_records
from .messages import listed, shown, warn
from .names import Names, Pair
from .table import Table, read_table
from .text import TextFile
from .times import is_time, read_periods

# Headings of periods that are no date, time or number: "h07", "7-8", "AM peak", "Monday", "Jan".
_PERIOD = re.compile(
    r"(?:[htpx]|hr|hour|period|time|day|week|slot|interval|count|volume|vol)?[ _.]?\d+ ?h?"
    r"|\d\d?(?::\d\d)? ?[-–] ?\d\d?(?::\d\d)? ?h?"
    r"|(?:am|pm|md|nt|ev|ip|op|morning|midday|afternoon|evening|night|off|inter)(?:[ _-]?peak)?"
    r"|peak|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|(?:jan|feb)(?:r?uary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|(?:sept?|nov|dec)(?:ember)?|oct(?:ober)?",
    re.IGNORECASE,
)


class Counted(NamedTuple):
    """A link, and the id of the one that was counted if the link stands for parallel edges."""

    link: Pair
    edge: str | None


class _CountMatrix(NamedTuple):
    """What was counted × periods, with NaN for a gap. Without periods there is one column."""

    counted: list[Counted]
    values: Array
    periods: list[str]


def parse_counts(
    file: TextFile, names: Names, known_periods: Collection[str], decimal: str | None
) -> tuple[dict[Pair, Array], list[str]]:
    """Each link's count in each period, and the periods' labels, if there are any."""
    headings = names.headings
    table = without_totals(_table(file, names, decimal), names.known)
    for column, name in enumerate(table.columns[1:], 1):
        if not name and table.is_numeric(column):
            warn(table.error(f"column {column + 1} has numbers but no heading, and is left out."))
    ends = [headings.find(table, end) for end in (SOURCE, TARGET)]
    link = headings.find(table, LINK)
    if None in ends and link is None and _has_links_across(table.columns, names):
        matrix = _by_period(table, names)
    else:
        matrix = _by_link(table, names, ends, link, known_periods)
    if np.isnan(matrix.values).all():
        raise table.error("the table holds no count.")
    return _added_up(table, matrix, names.parallel), matrix.periods


def _table(file: TextFile, names: Names, decimal: str | None) -> Table:
    names_links, names_time = names.header((SOURCE, TARGET), [LINK]), names.header([TIME], [DATE])
    _, ((_, top), *_) = first_records(file)

    def is_header(cells: list[str]) -> bool:
        # Further down, a row of counts could pass for a row of ids.
        is_timed = not cells[0] or names_time(cells) or (cells == top and not is_number(top[0]))
        return names_links(cells) or (is_timed and _has_links_across(cells, names))

    table = read_table(file, decimal=decimal, is_header=is_header)
    return without_gap_marks(table, names.known)


def _has_links_across(cells: Sequence[str], names: Names) -> bool:
    return any(map(names.is_link, cells[1:]))


def _by_link(
    table: Table,
    names: Names,
    ends: list[int | None],
    link: int | None,
    known_periods: Collection[str],
) -> _CountMatrix:
    """Each row names a link, and has one count, or one for each period across."""
    headings = names.headings
    counted = counted_in_rows(table, names, ends, link)
    taken = [*ends, link, headings.named(table, COUNT)]
    when = headings.times(table, taken)
    columns, across = _count_columns(table, headings, [*ends, link, *when], known_periods)
    down, period = read_periods(table, when)

    position = {key: i for i, key in enumerate(dict.fromkeys(counted))}
    rows = [position[key] for key in counted]
    shape = len(position), len(down) or 1
    check_volume_count(table.path, shape[0], shape[1] * len(columns))
    if repeat := first_repeat(np.ravel_multi_index((rows, period), shape)):
        first, row = repeat
        advice = "Keep one, or add them up" if when else "Add them up, or add a column 'time'"
        raise table.error(
            f"the link {counted[row].link!r} already has a count on line {table.lines[first]}. "
            f"{advice}.",
            row,
        )
    values = np.full((*shape, len(columns)), np.nan)
    values[rows, period] = np.transpose([measured(table, column) for column in columns])
    periods = down or across
    if down and across:  # a row for each day, and a column for each hour
        if len(when) > 1:
            raise table.error("the rows have a date and a time, and the columns have periods too.")
        days = dict(zip(period, table.text(when[0]), strict=True))
        periods = [f"{days[day]} {table.columns[c]}" for day in range(len(down)) for c in columns]
    return _CountMatrix(list(position), values.reshape(len(position), -1), periods)


def counted_in_rows(
    table: Table, names: Names, ends: Sequence[int | None], link: int | None
) -> list[Counted]:
    """The link that each row names, by its end nodes if the table has them, or else by its id."""
    if names.headings.named(table, LINK) is not None:
        ends = [None, None]
    found = names.links(table, ends, link)
    ids = [""] * len(table) if link is None else table.text(link, blank="")
    return [_counted(table, names, row, ids[row], links) for row, links in enumerate(found)]


def _counted(table: Table, names: Names, row: int, name: str, links: list[Pair]) -> Counted:
    if len(links) > 1:
        raise table.error(
            f"the id {shown(name)} stands for the links {preview(links)}, and a count is for "
            "one direction. Name it by the columns 'source' and 'target', or as 'A -> B'.",
            row,
        )
    name = names.as_id(name)
    return Counted(links[0], name if name in names.parallel.get(links[0], ()) else None)


def _count_columns(
    table: Table, headings: Headings, taken: list[int | None], known_periods: Collection[str]
) -> tuple[list[int], list[str]]:
    """The column of counts; or one for each period, in order of time, and their labels."""
    if COUNT.role in headings:
        return [headings.require(table, COUNT)], []
    free = [c for c, name in enumerate(table.columns) if name and c not in taken]
    timed = [c for c in free if _is_period(table.columns[c], known_periods)]
    column = headings.find(table, COUNT, taken) if len(timed) < 2 else None
    if column is not None:
        return [column], []
    others = [c for c in free if c not in timed and table.is_numeric(c)]
    if timed:
        if others := [c for c in others if not is_total(table.columns[c], ())]:
            unused = listed(table.columns[c] for c in others)
            warn(table.error(f"the counts are read by period, and {unused} is left out."))
        return _in_order_of_time(table, timed)
    if len(others) == 1:
        warn_of_guess(table, COUNT, others[0])
        return others, []
    raise table.error(
        "expected a column 'count', or one for each period under a date, a time or a number; "
        f"found {listed(table.columns)}. Name it, as in columns={{'count': 'HEADING'}}."
    )


def _is_period(heading: str, known_periods: Collection[str]) -> bool:
    return heading in known_periods or is_time(heading) or bool(_PERIOD.fullmatch(heading))


def _in_order_of_time(table: Table, columns: list[int]) -> tuple[list[int], list[str]]:
    headings = table.headings_down(columns)
    labels, periods = read_periods(headings, [0])
    if repeat := first_repeat(np.array(periods)):
        first, second = (shown(table.columns[columns[i]]) for i in repeat)
        raise table.error(f"the columns {first} and {second} are the same period. Keep one.")
    return [columns[i] for i in np.argsort(periods)], labels


def _by_period(table: Table, names: Names) -> _CountMatrix:
    """Each row is a period, and each link has a column."""
    headings = names.headings
    when = headings.times(table)
    if not when and TIME.role not in headings and not names.is_link(table.columns[0]):
        when = [0]
    columns = [
        column
        for column, name in enumerate(table.columns)
        if column not in when
        and name
        and not is_total(name, names.known)
        and (names.is_link(name) or table.is_numeric(column))
    ]
    header = table.headings_down(columns)
    counted = [
        _counted(header, names, row, name, names.spelled(header, row, name))
        for row, name in enumerate(header.text(0))
    ]
    if repeated := [key for key, times in Counter(counted).items() if times > 1]:
        raise table.error(f"the link {repeated[0].link!r} has two columns. Keep one.")
    labels, periods = read_periods(table, when)
    if repeat := first_repeat(np.array(periods)):
        first, row = repeat
        raise table.error(f"this period is already on line {table.lines[first]}. Keep one.", row)
    values = np.array([measured(table, column) for column in columns])
    return _CountMatrix(counted, values[:, np.argsort(periods)], labels)


def _added_up(
    table: Table, matrix: _CountMatrix, parallel: Mapping[Pair, Sequence[str | None]]
) -> dict[Pair, Array]:
    """Parallel edges are one link, whose count is the sum of them all."""
    parts: dict[Pair, dict[str | None, Array]] = {}
    for (link, edge), values in zip(matrix.counted, matrix.values, strict=True):
        parts.setdefault(link, {})[edge] = values
    counts, partial = {}, []
    for link, edges in parts.items():
        if None in edges and len(edges) > 1:
            raise table.error(f"the link {link!r} is counted both as a whole and by its edges.")
        if None in edges or len(edges) == len(parallel[link]):
            counts[link] = np.sum(list(edges.values()), axis=0)
        else:
            partial.append(link)
    if partial:
        doubt = table.error(
            f"only some of the parallel edges of {preview(partial)} are counted, so those counts "
            "are left out. Count the others too, or give the sum by 'source' and 'target'."
        )
        if not counts:
            raise doubt
        warn(doubt)
    return counts
