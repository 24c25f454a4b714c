"""A table with a row for each link."""

import math
from contextlib import suppress
from types import EllipsisType
from typing import Any

import networkx as nx
import numpy as np

from .._errors import InvalidInputError
from . import gmns
from .cells import GAPS, node_names, nonnegative, without_totals
from .contents import LINK_ID, NetworkFile
from .headings import DIRECTED, LINK, SOURCE, TARGET, Headings
from .messages import shown, warn
from .table import Table, column_key

_ANSWERS = dict.fromkeys(["yes", "y", "true", "t", "1", "1.0"], True)
_ANSWERS |= dict.fromkeys(["no", "n", "false", "f", "0", "0.0"], False)
_SAY_DIRECTION = "directed=True if each row is one-way, or directed=False if it goes both ways."


def parse_links(
    table: Table, headings: Headings, weight: str | EllipsisType | None, directed: bool | None
) -> NetworkFile:
    """Read a list of links. `weight` names a column; `...` stands for the usual one."""
    ends = headings.require(table, SOURCE), headings.require(table, TARGET)
    if ends[0] == ends[1]:
        raise table.error(f"the column {shown(table.columns[ends[0]])} cannot be both ends.")
    if gmns.holds_links(table):
        table = table.with_gaps(gmns.MISSING)
    tail, head = (table.row(-1)[end] for end in ends)
    if not (tail and head) or tail == head:  # "Total" may be merged across both
        table = without_totals(table, ())
    links = list(zip(node_names(table, ends[0]), node_names(table, ends[1]), strict=True))
    columns = _attributes(table, ends)
    ids = headings.named(table, LINK)
    if ids is not None:
        columns = {name: cells for name, cells in columns.items() if not _is_id(name)}
        columns["link_id"] = [cell or None for cell in table.text(ids, blank="")]
    if gmns.holds_links(table):
        columns = gmns.link_attributes(table, columns)
    direction = headings.find(table, DIRECTED)
    weights = _weights(table, weight, columns, (*ends, ids, direction))
    if weights is not None:
        columns["weight"] = weights
    one_ways = _one_way(table, links, direction) if directed is None else [directed] * len(links)

    graph = nx.MultiDiGraph()
    for row, ((u, v), one_way) in enumerate(zip(links, one_ways, strict=True)):
        values = {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
        both_ways = [(u, v, values), (v, u, values)]
        graph.add_edges_from(both_ways[:1] if one_way or u == v else both_ways)
    _warn_of_twins(table, list(graph))
    return NetworkFile(graph, None if weights is None else "weight")


def _attributes(table: Table, ends: tuple[int, int]) -> dict[str, list[Any]]:
    """The other columns: numbers where all cells are, else text, and None for an empty cell."""
    found: dict[str, list[Any]] = {}
    numeric = table.with_gaps(GAPS)
    for column, name in enumerate(table.columns):
        if name and column not in ends:
            found[name] = [cell or None for cell in table.text(column, blank="")]
            if not _is_id(name) and numeric.is_numeric(column):
                with suppress(InvalidInputError):  # it stays text, which matters only if it is used
                    values = numeric.numbers(column, blank=np.nan)
                    found[name] = [None if math.isnan(v) else v for v in values.tolist()]
    return found


def _is_id(name: str) -> bool:
    return column_key(name) in map(column_key, LINK_ID)


def _weights(
    table: Table,
    weight: str | EllipsisType | None,
    attributes: dict[str, list[Any]],
    explained: tuple[int | None, ...],
) -> list[float] | None:
    """What to route on; None counts hops."""
    if weight is ...:
        weight = _usual_weight(table, attributes, explained)
    if weight is None:
        return None
    if weight in attributes and table.find(weight) is None:  # worked out from other columns
        return attributes[weight]
    if weight == gmns.TIME and gmns.holds_links(table) and table.find(weight) is None:
        gmns.check_times(table)
    return list(nonnegative(table, table.require(str(weight))).tolist())


def _usual_weight(
    table: Table, attributes: dict[str, list[Any]], explained: tuple[int | None, ...]
) -> str | None:
    if (column := table.find("weight", "weights")) is not None:
        return table.columns[column]
    if gmns.holds_links(table):
        if gmns.TIME in attributes or table.find(gmns.TIME) is not None:
            return gmns.TIME
        gmns.check_times(table)
    if table.find("volume", "demand") is not None:
        raise table.error(
            "this looks like demands: pass it as demands, with a file of links. "
            "If these are links, pass weight=None to count hops."
        )
    others = [
        name
        for other, name in enumerate(table.columns)
        if name and other not in explained and not _is_id(name) and table.is_numeric(other)
    ]
    if others:
        likeliest = min(others, key=lambda name: column_key(name) != "length")
        raise table.error(
            f"there is no column 'weight'. Pass weight={shown(likeliest)} to route on that "
            "column, or weight=None to count hops."
        )
    return None


def _one_way(table: Table, links: list[tuple[str, str]], column: int | None) -> list[bool]:
    """Whether each row is a one-way link."""
    if column is not None and any(table.text(column, blank="")):
        answers = [cell.lower() for cell in table.text(column)]
        for row, answer in enumerate(answers):
            if answer not in _ANSWERS:
                name = shown(table.columns[column])
                raise table.error(f"column {name} must be yes or no, not {shown(answer)}.", row)
        return [_ANSWERS[answer] for answer in answers]
    listed = set(links)
    if lone := [row for row, (u, v) in enumerate(links) if (v, u) not in listed]:
        if 2 * len(lone) >= len(links) or not gmns.may_be_one_way(table):
            u, v = map(shown, links[lone[0]])
            message = f"the link from {u} to {v} is not listed in reverse. Pass {_SAY_DIRECTION}"
            raise table.error(message, lone[0])
        message = (
            f"no row says whether it is directed. All but {len(lone):,} are also listed in "
            f"reverse, so each is read as one-way. To settle it, pass {_SAY_DIRECTION}"
        )
        warn(table.error(message))
    return [True] * len(links)


def _warn_of_twins(table: Table, nodes: list[str]) -> None:
    """Names such as 7 and 7.0, or Bern and BERN, would cut one node in two."""
    seen: dict[str, str] = {}
    for node in nodes:
        key = node.casefold() if len(node) > 2 else node  # A and a may well differ
        twin = seen.setdefault(key.removesuffix(".0"), node)
        if twin != node:
            warn(table.error(f"{shown(twin)} and {shown(node)} count as two nodes. Is one a typo?"))
            return
