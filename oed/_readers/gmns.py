"""What GMNS, the General Modeling Network Specification, adds to plain tables."""

import os
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from .contents import Demands, NetworkFile
from .messages import file_error, listed, shown, warn
from .raw import PathLike, beside
from .table import Table

TIME = "free_flow_time"
MISSING = frozenset({"NaN", "nan"})  # beside an empty cell: the specification's mark, and NumPy's
# A few centroids lie outside their own zone, as on the edge of a model. More is another numbering.
_MOST_ELSEWHERE = 0.25


def links_in(folder: PathLike) -> str | None:
    """The path of the folder's `link.csv`, packed or not."""
    return beside(os.path.join(folder, ""), "", "link.csv")


def holds_links(table: Table) -> bool:
    """Whether the table has the headings of GMNS's `link.csv`."""
    return bool(table.matching("from node id") and table.matching("to node id"))


def holds_nodes(table: Table) -> bool:
    """Whether the table has the headings of GMNS's `node.csv`."""
    return bool(table.matching("node id") and table.matching("x coord"))


def holds_demands(table: Table) -> bool:
    """Whether the table has the headings of the `demand.csv` that comes with a GMNS network."""
    return bool(table.matching("o zone id") and table.matching("d zone id"))


def may_be_one_way(table: Table) -> bool:
    """Whether these are GMNS links, of which `dir_flag` marks none as possibly two-way."""
    return holds_links(table) and "0" not in _cells(table, "dir flag")


def link_attributes(table: Table, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The columns, with the free-flow time and with the capacity of all lanes together."""

    def numbers(name: str) -> list[float | None]:
        column = table.find(name)
        cells = [None] * len(table) if column is None else columns[table.columns[column]]
        return [cell if isinstance(cell, float) else None for cell in cells]

    found = dict(columns)
    times = [
        length / speed if length is not None and speed and length >= 0 < speed else None
        for length, speed in zip(numbers("length"), numbers("free speed"), strict=True)
    ]
    if None not in times and table.find(TIME) is None:
        found[TIME] = times
    column, each = table.find("capacity"), numbers("capacity")
    if column is not None and any(each):
        if table.find("lanes") is not None and not any(numbers("lanes")):
            warn(table.error("column 'lanes' is not all numbers, so capacities are for one lane."))
        found["capacity_per_lane"] = each
        found[table.columns[column]] = [
            one and one * (lanes or 1) for one, lanes in zip(each, numbers("lanes"), strict=True)
        ]
    uses = set(_cells(table, "allowed uses"))
    if len(uses) > 1:
        message = (
            f"the links differ in their allowed uses ({listed(sorted(uses)[:4])}), but traffic "
            "is routed over all of them. Remove the rows that it may not use."
        )
        warn(table.error(message))
    return found


def check_times(table: Table) -> None:
    """Name the cell that leaves a link without a free-flow time, if the columns are there."""
    length, speed = table.find("length"), table.find("free speed")
    if length is None or speed is None:
        return
    for column in (length, speed):
        values = table.numbers(column, blank=np.nan)
        wrong = np.flatnonzero(~(values > 0 if column == speed else values >= 0))
        if wrong.size:
            row = int(wrong[0])
            held = "has no value" if np.isnan(values[row]) else f"is {values[row]:g}"
            other = f"weight={shown(table.columns[length])} or " if column == speed else ""
            raise table.error(
                f"column {shown(table.columns[column])} {held}, so the link has no free-flow "
                f"time. Correct it, or pass {other}weight=None to route without times.",
                row,
            )


def with_nodes(network: NetworkFile, table: Table) -> NetworkFile:
    """The network with the centroids and zones of `node.csv`."""
    nodes = table.text(table.require("node id"))
    rows = zip(nodes, _cells(table, "zone id"), _cells(table, "node type"), strict=True)
    used = [row for row in rows if row[0] in network.graph]
    centroids = [node for node, _, kind in used if kind.casefold() == "centroid"]
    zones = {node: zone.removesuffix(".0") for node, zone, _ in used if zone}
    return replace(network, no_through=centroids, zones=zones)


def zone_nodes(network: NetworkFile) -> dict[str, str]:
    """The node that stands for each zone: its one centroid, or else its only node."""
    found: dict[str, str] = {}
    for nodes in (network.zones, [n for n in map(str, network.no_through) if n in network.zones]):
        sizes = Counter(network.zones[node] for node in nodes)
        found |= {network.zones[n]: n for n in nodes if sizes[network.zones[n]] == 1}
    return found


def at_nodes(demands: Demands, network: NetworkFile) -> Demands:
    """Demands between zones, moved to the zones' nodes."""
    if not (network.zones and demands.between_zones):
        return demands
    node_of = zone_nodes(network)
    if demands.lines.keys() <= node_of.keys():
        volumes = {(node_of[o], node_of[d]): v for (o, d), v in demands.volumes.items()}
        lines = {node_of[zone]: line for zone, line in demands.lines.items()}
        return replace(demands, volumes=volumes, lines=lines)
    _check_numbered_alike(demands, network, node_of)
    return demands


def _check_numbered_alike(demands: Demands, network: NetworkFile, placed: Collection[str]) -> None:
    """Many models give a zone's centroid the zone's own number, and do not mark it."""
    others = [zone for zone in demands.lines if network.zones.get(zone) != zone]
    if len(others) > _MOST_ELSEWHERE * len(demands.lines):
        zone = next(zone for zone in demands.lines if zone not in placed)
        raise file_error(
            demands.path,
            f"the zone {shown(zone)} has no single node in the table of nodes. Give it one whose "
            "node_type is 'centroid'; or, if these are nodes, list them under the headings "
            "'origin' and 'destination'.",
            demands.lines[zone],
        )
    message = "each zone is read as the node of the same number"
    if others:
        message += f", though {len(others):,} of those, such as {shown(others[0])}, lie in another"
    if not network.no_through:
        message += ". No node is marked as a centroid, so by default paths may pass through them"
    warn(file_error(demands.path, f"{message}."))


def _cells(table: Table, name: str) -> list[str]:
    """An optional column's cells. GMNS also writes a missing value as NaN."""
    column = table.find(name)
    cells = [""] * len(table) if column is None else table.text(column, blank="")
    return ["" if cell in MISSING else cell for cell in cells]
