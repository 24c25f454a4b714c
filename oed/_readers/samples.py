"""Sampled readings: a row for each monitor, flow or destination, and period."""

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from .._types import Array
from .cells import measured, refuse_negative, without_gap_marks
from .counts import counted_in_rows
from .headings import (
    ABSOLUTE,
    DESTINATION,
    INTERVAL,
    LINK,
    MONITOR,
    ORIGIN,
    PACKETS,
    PACKETS_PER_UNIT,
    RATE,
    READING,
    RELATIVE,
    ROUTE_SOURCE,
    ROUTE_TARGET,
    ROUTER,
    KnownColumn,
)
from .messages import listed, shown, warn
from .names import Names, Pair
from .table import Table
from .text import TextFile
from .times import read_periods

_ONE_IN = re.compile(r"1 ?(?:in|of|out of|:|/) ?(\d.*)", re.IGNORECASE)


class Samples(NamedTuple):
    """The rows of a file. A number that a row does not give is NaN.

    Attributes:
        links: Each row's link, or None if it has a node.
        origins: None stands for any node.
        period: A position in `periods`, or 0 if there are none.
        is_in_packets: Whether the values are sampled packets, and not volumes.
    """

    table: Table
    links: list[Pair | None]
    nodes: list[Hashable | None]
    origins: list[Hashable | None]
    destinations: list[Hashable | None]
    periods: list[str]
    period: Array
    values: Array
    is_in_packets: bool
    sd: Array
    share: Array
    rate: Array
    packets_per_unit: Array


def parse_samples(file: TextFile, names: Names, decimal: str | None) -> Samples:
    """Read a table of readings, each by a link or a node, with whatever says how precise it is."""
    headings = names.headings
    table = names.table(file, decimal, (ROUTE_SOURCE, ROUTE_TARGET), [LINK], [ROUTER], [MONITOR])
    table = without_gap_marks(table, names.known)
    links, nodes, taken = _monitors(table, names)
    ends = [headings.find(table, end, taken) for end in (ORIGIN, DESTINATION)]
    if ends == [None, None] and DESTINATION.role not in headings:
        raise table.error(
            f"expected a column 'destination' or 'origin'; found {listed(table.columns)}. Name "
            "it, as in columns={'destination': 'HEADING'}, or pass columns={'destination': None} "
            "if these are totals."
        )
    filled = [any(table.text(column, blank="")) for column in ends if column is not None]
    if filled and not any(filled):
        warn(table.error("no row has an origin or a destination, so all are read as totals."))
    origins, destinations = (_ends(table, names, column) for column in ends)
    periods, period = read_periods(table, headings.times(table))

    def optional(role: KnownColumn, read: Callable[..., Array]) -> Array:
        column = headings.find(table, role)
        if column is None:
            return np.full(len(table), np.nan)
        values = read(column, blank=np.nan)
        refuse_negative(table, column, values)
        return values

    sd, share = optional(ABSOLUTE, table.numbers), optional(RELATIVE, table.fractions)
    rate, per_unit = _rates(table, names), optional(PACKETS_PER_UNIT, table.numbers)
    column, is_in_packets = _value_column(table, names)
    # A normal error can take a small reading below zero. Counting packets cannot.
    values = measured(table, column, may_be_negative=(sd > 0) | (share > 0))
    return Samples(
        table,
        links,
        nodes,
        origins,
        destinations,
        periods,
        np.array(period),
        values,
        is_in_packets,
        sd,
        share,
        rate,
        per_unit,
    )


def _monitors(
    table: Table, names: Names
) -> tuple[list[Pair | None], list[Hashable | None], list[int | None]]:
    """Each row's link or else its node, and the columns that name them."""
    link, node = _monitor_columns(table, names)
    ends = [names.headings.find(table, end) for end in (ROUTE_SOURCE, ROUTE_TARGET)]
    if None in ends or _are_ends_of_flows(table, names, ends, link, node):
        ends = [None, None]
    if link is None and node is None and None in ends:
        raise table.error(
            "expected the columns 'source' and 'target', 'link_id' or 'node'; found "
            f"{listed(table.columns)}. Name them, as in columns={{'link_id': 'HEADING'}}."
        )
    naming = link if ends[0] is None else ends[0]
    cells = [""] * len(table) if naming is None else table.text(naming, blank="")
    on_links = [row for row, cell in enumerate(cells) if cell or node is None]

    links: list[Pair | None] = [None] * len(table)
    counted = counted_in_rows(table.take(on_links), names, ends, link) if on_links else []
    for row, (found, edge) in zip(on_links, counted, strict=True):
        if edge is not None:
            message = (
                f"the edge {shown(edge)} has parallel edges, with which it is one link. Add up "
                "their readings, and name the link by 'source' and 'target' alone."
            )
            raise table.error(message, row)
        links[row] = found
    nodes: list[Hashable | None] = [None] * len(table)
    at_nodes = [row for row, cell in enumerate(cells) if not cell]
    if node is not None and at_nodes:
        for row, name in zip(at_nodes, names.nodes(table.take(at_nodes), node), strict=True):
            nodes[row] = name
    return links, nodes, [*ends, link, node]


def _monitor_columns(table: Table, names: Names) -> tuple[int | None, int | None]:
    """The column of links and that of nodes. One called "monitor" may be either."""
    link, node = (names.headings.find(table, role) for role in (LINK, ROUTER))
    if link is not None or node is not None:
        return link, node
    if (column := names.headings.find(table, MONITOR)) is None:
        return None, None
    cells = set(table.text(column))
    links, nodes = sum(map(names.is_link, cells)), sum(map(names.is_node, cells))
    if links == nodes > 0:
        name = table.columns[column]
        raise table.error(
            f"column {shown(name)} may hold links or nodes. Pass columns={ {'link_id': name} } "
            f"or columns={ {'node': name} }."
        )
    return (column, None) if links >= nodes else (None, column)


def _are_ends_of_flows(
    table: Table, names: Names, ends: list[int | None], link: int | None, node: int | None
) -> bool:
    """Whether "src" and "dst", beside a monitor's own column, say where the traffic goes."""
    headings = names.headings
    if (link is None and node is None) or headings.named(table, ROUTE_SOURCE) is not None:
        return False
    if any(headings.find(table, end, ends) is not None for end in (ORIGIN, DESTINATION)):
        return False
    if link is None:
        return True
    tails, heads = (table.text(end, blank="") for end in ends if end is not None)
    rows = zip(table.text(link, blank=""), tails, heads, strict=True)
    return any(names.is_link(name) and not names.joins(name, *pair) for name, *pair in set(rows))


def _ends(table: Table, names: Names, column: int | None) -> list[Hashable | None]:
    if column is None:
        return [None] * len(table)
    cells = table.text(column, blank="*")
    return [None if c == "*" else names.node(table, row, c) for row, c in enumerate(cells)]


def _value_column(table: Table, names: Names) -> tuple[int, bool]:
    """The column of the readings, and whether it holds sampled packets."""
    headings = names.headings
    packets = headings.named(table, PACKETS)
    if packets is None and headings.find(table, READING) is None:
        packets = headings.find(table, PACKETS)
    return (headings.require(table, READING), False) if packets is None else (packets, True)


def _rates(table: Table, names: Names) -> Array:
    """The fraction of packets sampled: from 0.001, 0.1% or "1 in 1000", or from a column of N."""
    headings = names.headings
    interval = headings.named(table, INTERVAL)
    rate = headings.find(table, RATE) if interval is None else None
    if rate is None:
        interval = headings.find(table, INTERVAL)
        if interval is None:
            return np.full(len(table), np.nan)
        return _from_intervals(table, interval, table.numbers(interval, blank=np.nan))
    matches = {cell: _ONE_IN.fullmatch(cell) for cell in set(table.text(rate, blank=""))}
    spelled = {cell: match[1] for cell, match in matches.items() if match}
    is_interval = np.array([cell in spelled for cell in table.text(rate, blank="")])
    numbers = table.with_cells(rate, spelled).fractions(rate, blank=np.nan)
    inverted = _from_intervals(table, rate, np.where(is_interval, numbers, np.nan))
    rates = np.where(is_interval, inverted, numbers)
    advice = f"For one packet in so many, pass columns={ {'one_in': table.columns[rate]} }."
    table.refuse(rates > 1 + 1e-6, rates, "a rate is a fraction of the packets, at most 1", advice)
    refuse_negative(table, rate, rates)
    return rates


def _from_intervals(table: Table, column: int, intervals: Array) -> Array:
    rule = f"column {shown(table.columns[column])} samples one packet in N, and the least N is 1"
    table.refuse(intervals < 1 - 1e-6, intervals, rule)
    return np.asarray(1 / intervals)
