"""A network with some of its links taken out."""

from collections.abc import Iterable
from itertools import compress
from typing import TypeVar

from .._errors import InvalidInputError, warn
from .._tables.display import counted
from .._tables.names import preview
from ._state import NetworkState
from ._topology import Pair

_Network = TypeVar("_Network", bound=NetworkState)


def rerouted(network: _Network, links: Iterable[Pair]) -> _Network:
    """What `Network.without` returns."""
    down, inner = network._mask(links, "links"), len(network._topology.tails)
    if down[inner:].any():
        link = network._links[inner + down[inner:].argmax()]
        raise InvalidInputError(f"{link!r} is an access link, which cannot be taken out.")
    rule, topology = network._rule, network._topology.among(up := ~down[:inner])
    if network._is_recovered:
        warn(
            "This network was stored without its way of routing, so the simplest that fits "
            f"its routes is used: {rule.method!r}, with {counted(int(rule.closed.sum()), 'zone')}. "
            "Build it again to be sure.",
        )
    ends, routes = (network._origins, network._destinations), None
    if rule.method == "given":
        kept, routes = rule.divert(topology, ends, (network._routing, network._paths), up)
    else:
        kept = rule.router(topology).connects(*ends)
    if not kept.any() or not up.any():
        raise InvalidInputError(
            f"Without {preview(list(compress(network._links, down)))}, no flow has a path."
        )
    ends, volumes = (ends[0][kept], ends[1][kept]), network._volumes[kept]
    other = object.__new__(type(network))
    dropped = (*network._dropped, *compress(network._pairs, ~kept))
    other._set(_positions=network._positions, _periods=network._periods, _dropped=dropped)
    other._lay_out(topology, rule, ends, volumes, routes)
    return other
