"""The monitors of a solution as GeoJSON (RFC 7946), for a GIS."""

import math
import warnings
from typing import TYPE_CHECKING, Any

from .._errors import InvalidInputError
from . import labels, report
from .candidates import Candidates
from .effort import periods_of

if TYPE_CHECKING:
    from .solution import Solution


def located(candidates: Candidates) -> Any:
    """The `MonitorSource` of monitors that can be put on a map; else an error."""
    if (source := labels.monitors(candidates)) is None:
        raise InvalidInputError("GeoJSON needs a design on a network's monitors.")
    if not source.network.positions:
        raise InvalidInputError("GeoJSON needs the nodes' coordinates: pass positions.")
    return source


def features(solution: "Solution") -> dict[str, Any]:
    """A line for each link in use, and a point for each node or access link."""
    candidates = solution.design.candidates
    source = located(candidates)
    network, kind = source.network, labels.kind(candidates)
    positions, nodes, attributes = network.positions, set(network.nodes), network.link_attributes
    if any(abs(x) > 180 or abs(y) > 90 for x, y in positions.values()):
        warnings.warn(
            "The positions are not longitudes and latitudes. They are written as they are, so "
            "tell the GIS their coordinate system.",
            stacklevel=3,
        )
    names = [name[1] if periods_of(candidates) else name for name in solution.support]
    columns = report.file_columns(solution)
    found = []
    for name, row in zip(names, zip(*columns.values(), strict=True), strict=True):
        is_link = labels.is_link(name, kind)
        ends = [end for end in (name if is_link else [name]) if end in nodes]
        geometry: dict[str, Any] | None = None
        if ends and all(end in positions for end in ends):
            points = [list(positions[end]) for end in ends]
            geometry = {"type": "LineString", "coordinates": points}
            geometry = geometry if points[1:] else {"type": "Point", "coordinates": points[0]}
        properties = dict(zip(columns, row, strict=True))
        for key, value in attributes.get(name, {}).items() if is_link else ():
            if properties.setdefault(str(key), value) != value:  # as a link's own weight does
                properties[f"link_{key}"] = value
        properties = {key: finite(value) for key, value in properties.items()}
        found.append({"type": "Feature", "geometry": geometry, "properties": properties})
    if lost := [name for name, f in zip(names, found, strict=True) if f["geometry"] is None]:
        warnings.warn(
            f"{lost[0]!r} and {len(lost) - 1:,} more lack coordinates, and get no geometry.",
            stacklevel=3,
        )
    return {"type": "FeatureCollection", "features": found}


def finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
