"""Flows that are split over listed paths, and the routes that a user gives."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import is_by_name
from .._errors import InvalidInputError
from .._frozen import Frozen
from .._stored import stored
from .._types import Array, Sparse
from ._topology import Pair, Topology, is_finite

# Traffic models export fractions with as few as two decimals, as in 0.33 + 0.33 + 0.33.
_ROUNDING = 0.02
_FORMS = "a path (a list of nodes), a list of paths, {path: share} or {link: share}"


@stored("paths", "links pairs shares")
class Paths(Frozen):
    """Paths, each of which carries a fraction of one pair's flow.

    Attributes:
        links: Paths × links: how often the path takes the link.
        pairs: Each path's pair, as a position.
        shares: Each path's fraction of that pair.
    """

    links: Sparse
    pairs: Array
    shares: Array

    def __init__(self, links: Sparse, pairs: Array, shares: Array) -> None:
        self._set(links=links, pairs=pairs, shares=shares)

    def among(self, kept: Array) -> "Paths":
        """Only some paths, which take over their pair's whole flow in proportion."""
        pairs, shares = self.pairs[kept], self.shares[kept]
        return Paths(self.links[kept], pairs, shares / np.bincount(pairs, shares)[pairs])

    def matrix(self, pairs: int) -> Sparse:
        """Links × pairs: the fraction of each flow on each link."""
        places = np.arange(len(self.pairs), dtype=np.int32), self.pairs.astype(np.int32)
        split = sparse.csr_array((self.shares, places), (len(self.pairs), pairs))
        return sparse.csr_array(self.links.T @ split)


def given_routes(
    routes: Mapping[Any, Any], topology: Topology, origins: Array, destinations: Array
) -> tuple[Sparse, Paths]:
    """The routing matrix, and the paths of those pairs that were given as paths."""
    position = {link: i for i, link in enumerate(topology.links)}
    links: list[int] = []
    offsets, owners, shares, whole = [0], [], [], []
    for number, ends in enumerate(zip(origins.tolist(), destinations.tolist(), strict=True)):
        pair = topology.nodes[ends[0]], topology.nodes[ends[1]]
        if pair[0] == pair[1]:  # it uses the access links alone
            continue
        pieces = _pieces(routes, pair, topology)
        are_paths = _are_paths(pair, pieces)
        for nodes, share in pieces:
            try:
                links += [position[link] for link in pairwise(nodes)]
            except (KeyError, TypeError) as error:
                link = error.args[0] if isinstance(error, KeyError) else nodes
                raise InvalidInputError(
                    f"The route of {pair!r} takes {link!r}, which is no link of the network."
                ) from None
            offsets.append(len(links))
            owners.append(number)
            shares.append(share)
            whole.append(are_paths)
    entries = np.ones(len(links)), np.array(links, np.int32), np.array(offsets, np.int32)
    taken = sparse.csr_array(entries, (len(owners), len(position)))
    listed, is_path = Paths(taken, np.array(owners, int), np.array(shares)), np.array(whole, bool)
    paths = listed.among(is_path)
    by_link = Paths(taken[~is_path], listed.pairs[~is_path], listed.shares[~is_path])
    matrix = sparse.csr_array(paths.matrix(len(origins)) + by_link.matrix(len(origins)))
    _check_balance(matrix, topology, origins, destinations)
    return matrix, paths


def _pieces(
    routes: Mapping[Any, Any], pair: Pair, topology: Topology
) -> list[tuple[Sequence[Hashable], float]]:
    """A pair's paths or links as sequences of nodes, with their fractions where positive."""
    if pair not in routes:
        raise InvalidInputError(
            f"The demand {pair!r} has no route. Give one for every pair with traffic."
        )
    route = routes[pair]
    if is_by_name(route):
        pieces = list(route.items())
    elif _is_list(route) and (listed := list(route)):
        is_path = isinstance(listed[0], Hashable) and listed[0] in topology.index
        pieces = [(listed, 1.0)] if is_path else [(path, 1 / len(listed)) for path in listed]
    else:
        pieces = [(None, 1.0)]  # refused below
    for nodes, share in pieces:
        if not _is_list(nodes) or len(nodes) < 2:
            raise InvalidInputError(f"The route of {pair!r} must be {_FORMS}, not {route!r}.")
        if not is_finite(share) or not 0 <= share <= 1 + _ROUNDING:
            raise InvalidInputError(
                f"The share of {pair!r} on {nodes!r} is {share!r}. It must be from 0 to 1."
            )
    return [(tuple(nodes), float(share)) for nodes, share in pieces if share > 0]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and hasattr(value, "__len__") and not isinstance(value, str)


def _are_paths(pair: Pair, pieces: list[tuple[Sequence[Hashable], float]]) -> bool:
    """Whether the pieces are whole paths rather than links."""
    strays = [nodes for nodes, _ in pieces if (nodes[0], nodes[-1]) != pair]
    if strays and any(len(nodes) > 2 for nodes, _ in pieces):
        raise InvalidInputError(
            f"The path {strays[0]!r} does not lead from {pair[0]!r} to {pair[1]!r}. "
            "List all its nodes, from the origin to the destination."
        )
    total = sum(share for _, share in pieces)
    if not strays and abs(total - 1) > _ROUNDING:
        raise InvalidInputError(f"The shares of the paths of {pair!r} add up to {total:g}, not 1.")
    return not strays


def _check_balance(matrix: Sparse, topology: Topology, origins: Array, destinations: Array) -> None:
    """All of a flow leaves its origin and reaches its destination, and none is lost between."""

    def leaving(starts: Array, ends: Array) -> Sparse:
        count = len(starts)
        places = np.concatenate([starts, ends]), np.tile(np.arange(count), 2)
        signs = np.repeat([1.0, -1.0], count)
        return sparse.csr_array((signs, places), (len(topology.nodes), count))

    surplus = leaving(topology.tails, topology.heads) @ matrix - leaving(origins, destinations)
    surplus = surplus.tocoo()
    if (wrong := np.flatnonzero(np.abs(surplus.data) > _ROUNDING)).size:
        node, column = surplus.row[wrong[0]], surplus.col[wrong[0]]
        pair = topology.nodes[origins[column]], topology.nodes[destinations[column]]
        raise InvalidInputError(
            f"The link shares of {pair!r} do not add up: what enters and what leaves the node "
            f"{topology.nodes[node]!r} differ by {abs(surplus.data[wrong[0]]):.3g} of the flow. "
            "List every link that the flow takes, from its origin to its destination."
        )
