"""The nodes' coordinates, for maps."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

from .._errors import InvalidInputError
from ._topology import Topology, is_finite

Coordinates: TypeAlias = tuple[float, float]

_COORDINATE_ATTRIBUTES = (("Longitude", "Latitude"), ("longitude", "latitude"), ("x", "y"))


def node_positions(
    graph: Any, topology: Topology, given: Mapping[Any, Any] | None
) -> dict[Hashable, Coordinates]:
    """The coordinates that are `given`, or else those found among the nodes' attributes."""
    if given is None:
        found = {node: _point_among(attributes) for node, attributes in graph.nodes(data=True)}
        return {node: point for node, point in found.items() if point is not None}
    if not isinstance(given, Mapping):
        raise InvalidInputError("positions must be a mapping {node: (x, y)}.")
    positions = {}
    for node, value in given.items():
        topology.locate(node, "positions")
        if (point := _as_point(value)) is None:
            raise InvalidInputError(
                f"The position of node {node!r} must be two finite numbers, not {value!r}."
            )
        positions[node] = point
    return positions


def _point_among(attributes: Mapping[str, Any]) -> Coordinates | None:
    values = [attributes.get("pos")]
    values += [(attributes.get(x), attributes.get(y)) for x, y in _COORDINATE_ATTRIBUTES]
    return next(filter(None, map(_as_point, values)), None)


def _as_point(value: Any) -> Coordinates | None:
    try:
        x, y = value
    except (TypeError, ValueError):
        return None
    return (float(x), float(y)) if is_finite(x) and is_finite(y) else None
