"""Tables about a network that is already read: sites, target flows, uncertainties and routes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import numpy as np

from .cells import nonnegative
from .contents import LINK_ID
from .headings import (
    ABSOLUTE,
    COST,
    DESTINATION,
    KIND,
    LINK,
    NODE,
    ORIGIN,
    PATH,
    PATH_SHARE,
    PATH_VOLUME,
    RELATIVE,
    ROUTE_SOURCE,
    ROUTE_TARGET,
    SITE,
    SOURCE,
    STATUS,
    TARGET,
    Headings,
    KnownColumn,
)
from .messages import listed, shown, warn
from .names import Names, Pair
from .table import Table, column_key
from .text import TextFile

_OWN_ID = KnownColumn("site_id", *LINK_ID)
_STATUSES = {
    "eligible": ("eligible", "candidate", "allowed", "new", ""),
    "existing": ("existing", "installed"),
    "forbidden": ("forbidden", "excluded"),
}
# Between the nodes of a path. The first that occurs counts, so names may hold the later ones.
_SEPARATORS = ("->", "→", ">", ";", "|", ",", " - ", " ", "-")


def parse_sites(file: TextFile, names: Names, at: str, decimal: str | None) -> dict[str, Any]:
    """The keywords of `Sites`. If no row is eligible, the sites that are not listed are."""
    table, headings = names.table(file, decimal, (SOURCE, TARGET), [LINK], [NODE]), names.headings
    ends = [headings.find(table, end) for end in (SOURCE, TARGET)]
    if at == "links" and headings.named(table, LINK) is not None:
        ends = [None, None]
    label = headings.find(table, SITE)
    rows: Sequence[Sequence[Hashable]]
    if at == "nodes":
        rows = [[node] for node in names.nodes(table, headings.require(table, NODE))]
    else:
        rows = names.links(table, ends)
    if label is None and (at == "nodes" or None not in ends):
        label = headings.find(table, _OWN_ID)
    cost = headings.find(table, COST)
    costs = np.full(len(table), np.nan) if cost is None else nonnegative(table, cost, np.nan)
    labels = [""] * len(table) if label is None else table.text(label, blank="")
    kind = headings.find(table, KIND)
    kinds = [""] * len(table) if kind is None else table.text(kind, blank="")

    found: dict[str, Any] = {status: [] for status in _STATUSES} | {"costs": {}, "ids": {}}
    seen: dict[Hashable, int] = {}
    only_sites = cost is None and headings.find(table, STATUS) is None
    has_periods = only_sites and "period" in table.columns
    for row, status in enumerate(_statuses(table, headings)):
        for place in rows[row]:
            site = (place, kinds[row]) if kinds[row] else place
            # A plan over time lists a site once for each period in which it is used.
            if has_periods and site in seen:
                continue
            _once(table, seen, site, row, "site")
            found[status].append(site)
            if not math.isnan(costs[row]):
                found["costs"][site] = float(costs[row])
            if labels[row]:
                found["ids"][site] = labels[row]
    return found | {"eligible": found["eligible"] or None}


def _statuses(table: Table, headings: Headings) -> list[str]:
    meanings = {word: status for status, words in _STATUSES.items() for word in words}
    if (column := headings.find(table, STATUS)) is None:
        # Under another heading, a forbidden site would pass for an eligible one.
        for other, name in enumerate(() if STATUS.role in headings else table.columns):
            words = {column_key(name), *map(str.casefold, table.text(other, blank=""))}
            if words & {*_STATUSES["existing"], *_STATUSES["forbidden"]} or name in _STATUSES:
                raise table.error(
                    f"the column {shown(name)} seems to hold the sites' status. Put 'eligible', "
                    "'existing' or 'forbidden' in a column called 'status', or pass "
                    f"columns={ {'status': name} }."
                )
        return ["eligible"] * len(table)
    cells = [normalize("NFKC", cell).rstrip(".") or cell for cell in table.text(column, blank="")]
    for row, cell in enumerate(cells):
        if cell.casefold() not in meanings:
            message = f"the status {shown(cell)} is not 'eligible', 'existing' or 'forbidden'."
            raise table.error(message, row)
    return [meanings[cell.casefold()] for cell in cells]


def parse_targets(file: TextFile, names: Names, flows: Sequence[Pair]) -> list[Pair]:
    """Pairs in which None stands for any node. Those without traffic are left out."""
    table = names.table(file, None, (ORIGIN, DESTINATION))
    columns = [table.text(names.headings.require(table, end)) for end in (ORIGIN, DESTINATION)]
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
        warn(table.error(message, idle[0]))
    return pairs


def parse_uncertainty(
    file: TextFile, names: Names, volumes: Mapping[Pair, float], decimal: str | None
) -> dict[Pair, float]:
    """The standard deviation of each listed pair with traffic, relative to its volume."""
    table = names.table(file, decimal, (ORIGIN, DESTINATION))
    column, kind = _uncertainty_column(table, names.headings)
    heading, cells = table.columns[column], table.text(column)
    is_absolute = kind is ABSOLUTE and "%" not in heading
    values, relative = table.fractions(column).tolist(), {}
    seen: dict[Hashable, int] = {}
    for row, pair in enumerate(names.pairs(table)):
        _once(table, seen, pair, row, "pair")
        if pair in volumes:
            if values[row] <= 0:
                message = f"column {shown(heading)} must be positive, not {values[row]:g}."
                raise table.error(message, row)
            scale = volumes[pair] if is_absolute and "%" not in cells[row] else 1.0
            relative[pair] = values[row] / scale
    return relative


def _uncertainty_column(table: Table, headings: Headings) -> tuple[int, KnownColumn]:
    for lookup in (headings.named, headings.find):
        columns = {kind: lookup(table, kind) for kind in (RELATIVE, ABSOLUTE)}
        found = [(column, kind) for kind, column in columns.items() if column is not None]
        if len(found) > 1:
            first, second = (shown(table.columns[column]) for column, _ in found)
            raise table.error(f"both {first} and {second} give the uncertainty. Keep one.")
        if found:
            return found[0]
    return headings.require(table, RELATIVE), RELATIVE


def parse_routes(file: TextFile, names: Names, decimal: str | None) -> dict[Pair, Any]:
    """For each pair, `{path: fraction}` or `{link: fraction}`."""
    table = names.table(file, decimal, (ORIGIN, DESTINATION))
    pairs, headings = names.pairs(table), names.headings
    column, share = headings.find(table, PATH), headings.find(table, PATH_SHARE)
    pieces: Sequence[tuple[Hashable, ...]]
    if column is None:
        pieces, share = _single_links(table, names), headings.require(table, PATH_SHARE)
    else:
        pieces = [_path(table, names, row, cell) for row, cell in enumerate(table.text(column))]
    if share is not None:
        amounts = table.fractions(share)
        rule = "a share must be from 0 to 1"
        table.refuse((amounts < 0) | (amounts.round(2) > 1), amounts, rule)
    elif (volume := headings.find(table, PATH_VOLUME)) is not None:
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
    ends = [names.headings.find(table, end) for end in (ROUTE_SOURCE, ROUTE_TARGET)]
    if None in ends and names.headings.find(table, LINK) is None:
        raise table.error(
            "expected a column 'path', or the columns 'source', 'target' and 'share'; found "
            f"{listed(table.columns)}."
        )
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


def _once(table: Table, seen: dict[Hashable, int], key: Hashable, row: int, what: str) -> None:
    first = seen.setdefault(key, row)
    if first != row:
        raise table.error(f"the {what} {key!r} is already on line {table.lines[first]}.", row)
