"""The nodes' positions, from GeoJSON points."""

import json
import math
from typing import Any

from .table import column_key
from .text import TextFile, shown, tidy

_NAMES = ("node", "nodeid", "id", "name")


def parse_points(file: TextFile) -> dict[str, tuple[float, float]]:
    """Read the points of a FeatureCollection, each named by a property or by its own id."""
    try:
        document = json.loads(file.text)
    except (ValueError, RecursionError) as error:
        reason, line = getattr(error, "msg", error), getattr(error, "lineno", None)
        raise file.error(f"not valid GeoJSON: {reason}.", line) from None
    if not isinstance(features := document.get("features"), list):
        raise file.error("expected a GeoJSON FeatureCollection, with a point for each node.")
    positions = {}
    for number, feature in enumerate(features, 1):
        match feature:
            case {"geometry": {"type": "Point", "coordinates": [x, y, *_]}}:
                if (name := _name(feature)) is None:
                    raise file.error(f"feature {number} has no property 'node', 'id' or 'name'.")
                if name in positions:
                    raise file.error(f"the node {shown(name)} is listed twice.")
                if not all(isinstance(c, int | float) and abs(c) < 1e300 for c in (x, y)):
                    raise file.error(f"the coordinates of {shown(name)} are not finite numbers.")
                positions[name] = float(x), float(y)
    if not positions:
        raise file.error("the file has no points. Export the nodes, not the links.")
    return positions


def _name(feature: dict[str, Any]) -> str | None:
    properties = feature.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    by_key = {column_key(key): value for key, value in properties.items()}
    for value in (*map(by_key.get, _NAMES), feature.get("id")):
        if value is not None:
            # A GIS often keeps whole numbers in a column of reals.
            whole = isinstance(value, float) and math.isfinite(value) and value.is_integer()
            return tidy(str(int(value) if whole else value))
    return None
