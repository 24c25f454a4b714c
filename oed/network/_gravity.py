"""The gravity model: flows from what enters and leaves the network, and nothing else."""

import numpy as np

from .._errors import InvalidInputError, warn
from .._linalg import summing_matrix
from .._tables.display import counted
from .._tables.names import preview
from .._types import Array
from ._counts import LinkCounts
from ._routed import RoutedNetwork


def gravity(network: RoutedNetwork, counts: object) -> RoutedNetwork:
    """Set each volume to entering × leaving, scaled so that a period's add up to what enters."""
    given = LinkCounts.of(network, counts)
    values = np.full((len(network.links), given.values.shape[1]), np.nan)
    values[given.links] = given.values
    entries = _gates(network, network.origins, network.tails, network.heads)
    exits = _gates(network, network.destinations, network.heads, network.tails)
    values = _without_gaps(network, values, np.union1d(entries[0], exits[0]))
    entering, leaving = (
        summing_matrix(nodes, len(network.nodes)) @ values[links]
        for links, nodes in (entries, exits)
    )
    products = entering[network.origins] * leaving[network.destinations]
    sums = products.sum(axis=0)
    if not sums.any():
        raise InvalidInputError("By these counts nothing enters and leaves the network.")
    volumes = products * (entering.sum(axis=0) / np.where(sums > 0, sums, 1.0))
    return network.with_volumes(volumes if given.periods else volumes[:, 0], given.periods)


def _gates(network: RoutedNetwork, ends: Array, outer: Array, inner: Array) -> tuple[Array, Array]:
    """The links that carry just the traffic of one of these ends, and the end of each.

    Args:
        outer: Each link's node on the side from which that traffic comes, or to which it goes.
        inner: Its other node.
    """
    if network.rule.access_links:
        links = np.flatnonzero((outer < 0) & np.isin(inner, ends))
        return links, inner[links]
    is_open = ~network.rule.closed[ends]
    if is_open.any():
        raise InvalidInputError(
            f"No link counts just the traffic of the node {network.nodes[ends[is_open][0]]!r}, "
            "which the gravity model needs. Build the network with access_links=True, or with "
            "its zones as no_through."
        )
    links = np.flatnonzero(np.isin(outer, ends))
    return links, outer[links]


def _without_gaps(network: RoutedNetwork, values: Array, needed: Array) -> Array:
    """A gap is filled from the same link's periods before and after it."""
    is_gap = np.isnan(values[needed])
    is_uncounted = is_gap.all(axis=1)
    missing = needed[is_uncounted & (np.diff(network.routing.indptr)[needed] > 0)]
    if missing.size:
        raise InvalidInputError(
            "The gravity model needs a count on every link by which traffic enters or leaves, but "
            f"has none on {preview([network.links[link] for link in missing])}."
        )
    values[needed[is_uncounted]] = 0.0  # no flow takes them
    patchy = needed[is_gap.any(axis=1) & ~is_uncounted]
    if patchy.size:
        warn(
            f"The gravity model interpolates {counted(int(np.isnan(values[patchy]).sum()), 'gap')} "
            f"in the counts on {preview([network.links[link] for link in patchy])}."
        )
    times = np.arange(values.shape[1])
    for link in patchy:
        is_known = ~np.isnan(values[link])
        values[link] = np.interp(times, times[is_known], values[link, is_known])
    return values
