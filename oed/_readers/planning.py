"""CSV files about a network that is already read: sites, target flows, uncertainties and routes."""

import math
import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .contents import LINK_ID, unknown_node
from .network_csv import DESTINATION, ORIGIN, SOURCE, TARGET, has_columns, nonnegative
from .table import Table, column_key, read_table
from .text import TextFile, shown, tidy

Pair: TypeAlias = tuple[Any, Any]

_LINK = (*LINK_ID, "link")
_SITE_ID = ("site id", "station id", "site", "station")
_NODE = ("node", "node id")
_STATUS = ("status", "state", "eligibility")
_COST = ("cost", "costs", "price")
_STATUSES = {
    "eligible": ("eligible", "candidate", "allowed", ""),
    "existing": ("existing", "installed"),
    "forbidden": ("forbidden", "excluded"),
}
_SHARE = ("share", "fraction", "proportion")
_RELATIVE = ("share", "known to", "relative error", "uncertainty", "cv")
_ABSOLUTE = ("sd", "standard deviation", "std")
_PATH = ("path", "route", "nodes", "node sequence")
_VOLUME = ("volume", "flow", "trips")
# Between the nodes of a path. The first that occurs counts, so names may hold the later ones.
_SEPARATORS = ("->", "→", ">", ";", "|", ",", " - ", " ", "-")


class Names:
    """Finds a network's nodes and links as a file spells them.

    Args:
        nodes: The nodes.
        links: The links.
        ids: Pairs of an id and a link that has it.
    """

    def __init__(
        self, nodes: Iterable[Hashable], links: Sequence[Pair], ids: Iterable[tuple[Any, Pair]]
    ) -> None:
        self._links = set(links)
        ends = (end for link in links for end in link)  # the outside is no node
        self._nodes = {tidy(str(node)): node for node in (*nodes, *ends)}
        self._by_id: dict[str, list[Pair]] = {}
        for name, link in dict.fromkeys(ids):
            if name is not None:
                self._by_id.setdefault(tidy(str(name)), []).append(link)

    def node(self, table: Table, row: int, name: str) -> Hashable:
        if name not in self._nodes:
            raise table.error(unknown_node(name, self._nodes), row)
        return self._nodes[name]

    def nodes(self, table: Table, column: int) -> list[Hashable]:
        return [self.node(table, row, name) for row, name in enumerate(table.text(column))]

    def link(self, table: Table, row: int, link: Pair) -> Pair:
        if link not in self._links:
            hint = " There is one the other way." if link[::-1] in self._links else ""
            raise table.error(f"there is no link from {link[0]!r} to {link[1]!r}.{hint}", row)
        return link

    def links(self, table: Table, ends: Sequence[int | None]) -> list[list[Pair]]:
        """The links of each row: by the columns `ends`, or else by an id or as `A -> B`."""
        if ends[0] is not None and ends[1] is not None:
            listed = zip(self.nodes(table, ends[0]), self.nodes(table, ends[1]), strict=True)
            return [[self.link(table, row, link)] for row, link in enumerate(listed)]
        if (column := _first(table, _LINK)) is None:
            present = ", ".join(map(shown, table.columns[:12]))
            raise table.error(
                f"expected the columns 'source' and 'target', or 'link_id'; found {present}."
            )
        return [self._spelled(table, row, name) for row, name in enumerate(table.text(column))]

    def _spelled(self, table: Table, row: int, name: str) -> list[Pair]:
        if name in self._by_id:
            return self._by_id[name]
        if len(ends := re.split("->|→", name)) == 2:
            tail, head = (self.node(table, row, end.strip()) for end in ends)
            return [self.link(table, row, (tail, head))]
        known = ", ".join(map(shown, list(self._by_id)[:3]))
        hint = f"Its ids include {known}" if known else "Use the columns 'source' and 'target'"
        raise table.error(f"no link of the network has the id {shown(name)}. {hint}.", row)

    def pairs(self, table: Table) -> list[Pair]:
        ends = [_first(table, n[:1]) for n in (ORIGIN, DESTINATION)]
        columns = [
            table.require(*names) if end is None else end
            for end, names in zip(ends, (ORIGIN, DESTINATION), strict=True)
        ]
        return list(zip(*(self.nodes(table, column) for column in columns), strict=True))


def parse_sites(file: TextFile, names: Names, at: str, decimal: str | None) -> dict[str, Any]:
    """The keywords of `Sites`. If no row is eligible, the sites that are not listed are."""
    keys = [has_columns(SOURCE, TARGET), has_columns(_LINK), has_columns(_NODE)]
    table = read_table(file, decimal=decimal, is_header=lambda c: any(key(c) for key in keys))
    ends = table.find(*SOURCE), table.find(*TARGET)
    label = _first(table, _SITE_ID)
    rows: Sequence[Sequence[Hashable]]
    if at == "nodes":
        rows = [[node] for node in names.nodes(table, table.require(*_NODE))]
    else:
        rows = names.links(table, ends)
    if label is None and (at == "nodes" or None not in ends):
        label = _first(table, LINK_ID)
    cost = table.find(*_COST)
    costs = np.full(len(table), np.nan) if cost is None else nonnegative(table, cost, np.nan)
    labels = [""] * len(table) if label is None else table.text(label, blank="")

    found: dict[str, Any] = {status: [] for status in _STATUSES} | {"costs": {}, "ids": {}}
    seen: dict[Hashable, int] = {}
    for row, status in enumerate(_statuses(table)):
        for site in rows[row]:
            _once(table, seen, site, row, "site")
            found[status].append(site)
            if not math.isnan(costs[row]):
                found["costs"][site] = float(costs[row])
            if labels[row]:
                found["ids"][site] = labels[row]
    return found | {"eligible": found["eligible"] or None}


def _statuses(table: Table) -> list[str]:
    meanings = {word: status for status, words in _STATUSES.items() for word in words}
    if (column := table.find(*_STATUS)) is None:
        # Under another heading, a forbidden site would pass for an eligible one.
        for other, name in enumerate(table.columns):
            words = {column_key(name), *map(str.casefold, table.text(other, blank=""))}
            if words & {*_STATUSES["existing"], *_STATUSES["forbidden"]} or name in _STATUSES:
                raise table.error(
                    f"the column {shown(name)} seems to hold the sites' status. Put 'eligible', "
                    "'existing' or 'forbidden' in a column called 'status'."
                )
        return ["eligible"] * len(table)
    cells = table.text(column, blank="")
    for row, cell in enumerate(cells):
        if cell.casefold() not in meanings:
            message = f"the status {shown(cell)} is not 'eligible', 'existing' or 'forbidden'."
            raise table.error(message, row)
    return [meanings[cell.casefold()] for cell in cells]


def parse_targets(file: TextFile, names: Names, flows: Sequence[Pair]) -> list[Pair]:
    """Pairs in which None stands for any node. Those without traffic are left out."""
    table = read_table(file, is_header=has_columns(ORIGIN, DESTINATION))
    columns = [table.text(table.require(*end)) for end in (ORIGIN, DESTINATION)]
    known = {p for o, d in flows for p in ((o, d), (o, None), (None, d))} | {(None, None)}
    pairs, idle = [], []
    for row, cells in enumerate(zip(*columns, strict=True)):
        origin, destination = (None if c == "*" else names.node(table, row, c) for c in cells)
        if (origin, destination) in known:
            pairs.append((origin, destination))
        else:
            idle.append(row)
    if not pairs:
        raise table.error("none of these pairs has any traffic.")
    if idle:
        message = f"rows without traffic are left out: this one and {len(idle) - 1:,} more."
        warnings.warn(str(table.error(message, idle[0])), stacklevel=3)
    return pairs


def parse_uncertainty(
    file: TextFile, names: Names, volumes: Mapping[Pair, float], decimal: str | None
) -> dict[Pair, float]:
    """The standard deviation of each listed pair with traffic, as a share of its volume."""
    table = read_table(file, decimal=decimal, is_header=has_columns(ORIGIN, DESTINATION))
    column = table.require(*_RELATIVE, *_ABSOLUTE)
    heading, cells = table.columns[column], table.text(column)
    is_absolute = column_key(heading) in map(column_key, _ABSOLUTE) and "%" not in heading
    values, shares = table.shares(column).tolist(), {}
    seen: dict[Hashable, int] = {}
    for row, pair in enumerate(names.pairs(table)):
        _once(table, seen, pair, row, "pair")
        if pair in volumes:
            if values[row] <= 0:
                message = f"column {shown(heading)} must be positive, not {values[row]:g}."
                raise table.error(message, row)
            scale = volumes[pair] if is_absolute and "%" not in cells[row] else 1.0
            shares[pair] = values[row] / scale
    return shares


def parse_routes(file: TextFile, names: Names, decimal: str | None) -> dict[Pair, Any]:
    """For each pair, `{path: share}` or `{link: share}`."""
    table = read_table(file, decimal=decimal, is_header=has_columns(ORIGIN, DESTINATION))
    pairs, column, share = names.pairs(table), table.find(*_PATH), table.find(*_SHARE)
    pieces: Sequence[tuple[Hashable, ...]]
    if column is None:
        pieces, share = _single_links(table, names), table.require(*_SHARE)
    else:
        pieces = [_path(table, names, row, cell) for row, cell in enumerate(table.text(column))]
    if share is not None:
        amounts = table.shares(share)
        if (wrong := np.flatnonzero((amounts < 0) | (amounts.round(2) > 1))).size:
            message = f"a share must be from 0 to 1, not {amounts[wrong[0]]:g}."
            raise table.error(message, int(wrong[0]))
    elif (volume := table.find(*_VOLUME)) is not None:
        amounts = nonnegative(table, volume)
    elif len(set(pairs)) < len(pairs):
        raise table.error("some pairs have several paths, so add a column 'share' or 'volume'.")
    else:
        amounts = np.ones(len(table))

    routes: dict[Pair, dict[Any, float]] = {}
    for pair, piece, amount in zip(pairs, pieces, amounts.tolist(), strict=True):
        route = routes.setdefault(pair, {})
        route[piece] = route.get(piece, 0.0) + amount  # parallel edges are one link
    if share is None:
        for route in routes.values():
            total = sum(route.values()) or 1.0
            route.update({piece: amount / total for piece, amount in route.items()})
    return routes


def _single_links(table: Table, names: Names) -> list[Pair]:
    ends = [
        table.find(*(n for n in end if n not in (ORIGIN[0], DESTINATION[0])))
        for end in (SOURCE, TARGET)
    ]
    if None in ends and _first(table, _LINK) is None:
        raise table.error("expected a column 'path', or the columns 'source', 'target', 'share'.")
    rows = names.links(table, ends)
    for row, links in enumerate(rows):
        if len(links) > 1:
            message = "several links have this id. Name the link by 'source' and 'target'."
            raise table.error(message, row)
    return [links[0] for links in rows]


def _path(table: Table, names: Names, row: int, cell: str) -> tuple[Hashable, ...]:
    separator = next((mark for mark in _SEPARATORS if mark in cell), " ")
    words = filter(None, map(str.strip, cell.split(separator)))
    path = tuple(names.node(table, row, word) for word in words)
    for link in pairwise(path):
        names.link(table, row, link)
    return path


def _first(table: Table, names: Iterable[str]) -> int | None:
    """The column with the first of these names that any has."""
    return next((column for column in map(table.find, names) if column is not None), None)


def _once(table: Table, seen: dict[Hashable, int], key: Hashable, row: int, what: str) -> None:
    if (first := seen.setdefault(key, row)) != row:
        raise table.error(f"the {what} {key!r} is already on line {table.lines[first]}.", row)
