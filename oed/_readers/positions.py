"""The nodes' positions, from a table or from GeoJSON points."""

import json
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from . import gmns
from .cells import first_repeat, node_names
from .headings import NODE, Headings, X, Y
from .messages import listed, shown
from .table import Table, column_key
from .text import TextFile, tidy

Positions: TypeAlias = dict[str, tuple[float, float]]

# Of these, the one that names most of the network's nodes is used.
_NAMES = ("node", "nodeid", "id", "name", "osmid")


def parse_table(table: Table, nodes: Collection[str], headings: Headings) -> Positions:
    """Read a list of nodes with their coordinates. A node may leave both empty."""
    if gmns.holds_nodes(table):
        table = table.with_gaps(gmns.MISSING)
    axes = [headings.require(table, axis) for axis in (X, Y)]
    if (column := headings.named(table, NODE)) is None:
        found = [c for name in _NAMES for c in table.matching(name)]
        found = found or [headings.require(table, NODE)]
        column = max(found, key=lambda c: len(set(table.text(c, blank="")).intersection(nodes)))
    cells = zip(*(table.text(axis, blank="") for axis in axes), strict=True)
    table = table.take([row for row, point in enumerate(cells) if any(point)])
    names = node_names(table, column)
    if repeat := first_repeat(np.array(names)):
        raise table.error(f"the node {shown(names[repeat[1]])} is listed twice.", repeat[1])
    x, y = (table.numbers(axis).tolist() for axis in axes)
    return dict(zip(names, zip(x, y, strict=True), strict=True))


def parse_geojson(file: TextFile, nodes: Collection[str], headings: Headings) -> Positions:
    """Read the points of a FeatureCollection, each named by a property or by its own id."""
    points = _points(file)
    keys: tuple[str, ...] = (*_NAMES, "")
    heading = headings.get(NODE.role)
    if heading and column_key(heading) in points[0][1]:
        headings.use(NODE)
        keys = (column_key(heading),)
    named = [key for key in keys if any(key in names for _, names, _ in points)] or [""]
    key = max(named, key=lambda k: len({names.get(k) for _, names, _ in points} & set(nodes)))

    positions = {}
    for number, names, point in points:
        name = next((names[k] for k in (key, *keys) if k in names), None)
        if name is None:
            raise file.error(
                f"feature {number} has no property 'node', 'id' or 'name', but "
                f"{listed(names) or 'none'}. Name it, as in columns={{'node': 'PROPERTY'}}."
            )
        if name in positions:
            raise file.error(f"the node {shown(name)} is listed twice.")
        if not all(isinstance(c, int | float) and abs(c) < 1e300 for c in point):
            raise file.error(f"the coordinates of {shown(name)} are not finite numbers.")
        positions[name] = float(point[0]), float(point[1])
    return positions


def _points(file: TextFile) -> list[tuple[int, dict[str, str], tuple[Any, Any]]]:
    """Each point's number, its properties with its own id under "", and its coordinates."""
    try:
        document = json.loads(file.text)
    except (ValueError, RecursionError) as error:
        reason, line = getattr(error, "msg", error), getattr(error, "lineno", None)
        raise file.error(f"not valid GeoJSON: {reason}.", line) from None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise file.error("expected a GeoJSON FeatureCollection, with a point for each node.")
    points = []
    for number, feature in enumerate(features, 1):
        match feature:
            case {"geometry": {"type": "Point", "coordinates": [x, y, *_]}} | {
                "geometry": {"type": "MultiPoint", "coordinates": [[x, y, *_]]}
            }:
                points.append((number, _properties(feature), (x, y)))
    if not points:
        raise file.error("the file has no points. Export the nodes, not the links.")
    return points


def _properties(feature: dict[str, Any]) -> dict[str, str]:
    given = feature.get("properties")
    values = {column_key(k): v for k, v in given.items()} if isinstance(given, dict) else {}
    # A GIS often keeps whole numbers in a column of reals.
    return {
        key: tidy(str(value).removesuffix(".0" if isinstance(value, float) else ""))
        for key, value in (values | {"": feature.get("id")}).items()
        if value is not None
    }
