"""The monitors of a solution as GeoJSON (RFC 7946), for a GIS."""

import math
from typing import Any

from .._candidates import labels
from .._candidates.experiments import Experiments
from .._candidates.periods import periods_of
from .._design.recovery import Result
from .._errors import InvalidInputError, warn
from .._stored import wrap
from .._tables.results import ResultTable
from ._network import Network
from ._positions import Coordinates
from ._source import MonitorSource, monitors_of


def located(candidates: Experiments) -> MonitorSource:
    """The source of monitors that can be put on a map; else an error."""
    source = monitors_of(candidates)
    if source is None:
        raise InvalidInputError("GeoJSON needs a design on a network's monitors.")
    if not source.network.positions:
        raise InvalidInputError("GeoJSON needs the nodes' coordinates: pass positions.")
    return source


def features(result: Result, table: ResultTable) -> dict[str, Any]:
    """A line for each link in use, and a point for each node or access link."""
    candidates = result.design.candidates
    source = located(candidates)
    network, kind = wrap(Network, source.network), labels.kind(candidates)
    positions, nodes, attributes = network.positions, set(network.nodes), network.link_attributes
    if any(abs(x) > 180 or abs(y) > 90 for x, y in positions.values()):
        warn(
            "The positions are not longitudes and latitudes. They are written as they are, so "
            "tell the GIS their coordinate system.",
        )
    names: list[Any] = [name[1] if periods_of(candidates) else name for name in result.support]
    names = [source.split(name)[0] for name in names]
    columns = table.to_dict()
    found = []
    for name, row in zip(names, zip(*columns.values(), strict=True), strict=True):
        is_link = labels.is_link(name, kind)
        ends = [end for end in (name if is_link else [name]) if end in nodes]
        geometry = _geometry([positions.get(end) for end in ends])
        properties = dict(zip(columns, row, strict=True))
        own = attributes.get(name, {}) if is_link else {}
        for key, value in own.items():
            if properties.setdefault(str(key), value) != value:  # as a link's own weight does
                properties[f"link_{key}"] = value
        properties = {key: finite(value) for key, value in properties.items()}
        found.append({"type": "Feature", "geometry": geometry, "properties": properties})
    if lost := [name for name, f in zip(names, found, strict=True) if f["geometry"] is None]:
        warn(f"{lost[0]!r} and {len(lost) - 1:,} more lack coordinates, and get no geometry.")
    return {"type": "FeatureCollection", "features": found}


def _geometry(points: list[Coordinates | None]) -> dict[str, Any] | None:
    known = [list(point) for point in points if point is not None]
    if not known or len(known) < len(points):
        return None
    if len(known) == 1:
        return {"type": "Point", "coordinates": known[0]}
    return {"type": "LineString", "coordinates": known}


def finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
