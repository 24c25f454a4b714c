"""Shortest-path routing, for many destinations at once.

A *state* is a destination and a node that traffic to it has reached. Forwarding moves traffic
from state to state by a sparse matrix P without cycles. If the rows of V mark where each flow
starts, V + VP + VP² + … holds the fraction of each flow that visits each node, and one more
product spreads that over the links that leave the node.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._clock import seconds_left
from .._errors import InvalidInputError
from .._types import Array, Sparse
from ._progress import RoutingProgress
from ._topology import Topology

MAX_NODES_WITHOUT_DEMANDS = 3_000
MAX_NONZEROS = 400_000_000

# Paths whose lengths differ by this fraction differ by rounding alone.
_TIE = 1e-12
# Destinations are routed in batches with about this many pairs and no more states. Fewer would
# spend the time on calls, and more would leave the cache.
_BATCH_PAIRS = 16_384
_BATCH = 262_144  # pairs of a node and a destination that are routed at once
# Beyond these, tables of several hops from every state would cost more than they save.
_STATES_PER_FLOW, _MOST_SPLITS = 16, 3


class Forwarding(NamedTuple):
    """The next hops towards some destinations.

    Attributes:
        forward: P, states × states, with an entry for each hop.
        links: The link of each hop.
        starts: The state in which each flow starts.
        targets: The destinations, in rising order.
        ends: The state in which the traffic to each of them ends.
    """

    forward: Sparse
    links: Array
    starts: Array
    targets: Array
    ends: Array

    def visits(self, forward: Sparse) -> Sparse:
        """V + VP + VP² + …, for some hops or a power of them. It ends, as they have no cycles."""
        steps = [_indicator(self.starts[:, None], forward.shape[0])]
        while (step := steps[-1] @ forward).nnz:
            steps.append(step)
        # Adding up by one product takes a single pass, and no sort.
        rows = np.arange(len(steps) * len(self.starts), dtype=np.int32).reshape(len(steps), -1)
        return _indicator(rows.T, rows.size) @ sparse.vstack(steps, format="csr")

    def fractions(self, links: int) -> Sparse:
        """Flows × links: the fraction of each flow on each of so many links."""
        stride, states = self.forward, self.forward.shape[0]
        taken = sparse.csr_array((stride.data, self.links, stride.indptr), shape=(states, links))
        # Many flows advance by up to four hops at once, whose links are found once for each state.
        for _ in range(2):
            if states > _STATES_PER_FLOW * len(self.starts) or stride.nnz > _MOST_SPLITS * states:
                break
            taken = (sparse.eye_array(states, format="csr") + stride) @ taken
            stride = stride @ stride
        return self.visits(stride) @ taken


class _GrowingRows:
    """Sparse rows in buffers that grow. The memory of many small pieces would stay taken."""

    def __init__(self) -> None:
        self._values, self._columns, self._lengths = bytearray(), bytearray(), bytearray()
        self.entries = self.height = self._width = 0

    def append(self, rows: Sparse) -> None:
        self._values += rows.data.data
        self._columns += rows.indices.astype(np.int32, copy=False).data
        self._lengths += np.diff(rows.indptr).astype(np.int32, copy=False).data
        self.entries += rows.nnz
        self.height += rows.shape[0]
        self._width = rows.shape[1]

    def matrix(self) -> Sparse:
        starts = np.zeros(self.height + 1, np.int32)
        np.cumsum(np.frombuffer(self._lengths, np.int32), out=starts[1:])
        entries = np.frombuffer(self._values), np.frombuffer(self._columns, np.int32), starts
        return sparse.csr_array(entries, shape=(self.height, self._width))


class Router:
    """Routes flows over a topology.

    A node that carries no through traffic is split in two: the node itself keeps the links that
    leave it, and a copy with no way out takes those that enter.
    """

    def __init__(self, topology: Topology, no_through: Array, *, single_path: bool) -> None:
        n = len(topology.nodes)
        self._names = topology.nodes
        self._has_zones = bool(no_through.any())
        self._single_path = single_path
        self._size = n + int(no_through.sum())
        self._arrival = topology.arrivals(no_through)

        # Sorted by tail, so that the links of a state are adjacent; the preferred one comes first.
        order = np.lexsort((_ranks(topology.nodes)[topology.heads], topology.tails))
        self._links = order.astype(np.int32)
        self._tails = topology.tails[order]
        self._heads = self._arrival[topology.heads[order]]
        self._weights = topology.weights[order]
        self._reversed = _square(self._weights, self._heads, self._tails, self._size)

    def reachable_pairs(self, *, loops: bool) -> tuple[Array, Array]:
        """Origins and destinations of all pairs with a path; `loops` includes each (v, v)."""
        n = len(self._names)
        if n > MAX_NODES_WITHOUT_DEMANDS:
            raise InvalidInputError(
                f"Without demands, {n:,} nodes make up to {n * n:,} flows; the limit is "
                f"{MAX_NODES_WITHOUT_DEMANDS:,} nodes. Pass demands for the pairs that matter."
            )
        reachable = np.isfinite(self._distances(np.arange(n))[:, :n].T)
        np.fill_diagonal(reachable, loops)
        origins, destinations = np.nonzero(reachable)
        return origins.astype(np.int32), destinations.astype(np.int32)

    def connects(self, origins: Array, destinations: Array) -> Array:
        """Whether each pair has a path."""
        # Most pairs are joined through any node of the largest strong component.
        components = csgraph.connected_components(self._reversed, connection="strong")[1]
        hub = int(np.argmax(components == np.bincount(components).argmax()))
        to_hub = np.isfinite(csgraph.dijkstra(self._reversed, indices=hub))
        from_hub = np.isfinite(csgraph.dijkstra(self._reversed.T, indices=hub))
        found = to_hub[origins] & from_hub[self._arrival[destinations]]
        found |= origins == destinations
        order = np.flatnonzero(~found)
        order = order[np.argsort(destinations[order], kind="stable")]
        for batch in self._batches(destinations[order]):
            pairs = order[batch]
            targets, slots = np.unique(destinations[pairs], return_inverse=True)
            found[pairs] |= np.isfinite(self._distances(targets)[slots, origins[pairs]])
        return np.asarray(found)

    def require_paths(self, origins: Array, destinations: Array) -> None:
        """Raise the error that names a pair without a path, if there is one."""
        if (stranded := ~self.connects(origins, destinations)).any():
            raise self._no_path(origins[stranded][0], destinations[stranded][0])

    def route(self, origins: Array, destinations: Array, *, access_links: bool) -> Sparse:
        """The links × pairs matrix of the fraction of each flow on each link.

        With `access_links`, a row for each node's ingress and one for its egress follow.
        """
        flows, order = _GrowingRows(), []
        for pairs, hops in self.forwardings(origins, destinations):
            piece = hops.fractions(len(self._links))
            if access_links:
                access = access_rows(origins[pairs], destinations[pairs], len(self._names))
                piece = sparse.hstack([piece, access], format="csr")
            flows.append(piece)
            order.append(pairs)
            _check_size(flows.entries, routed=flows.height, pairs=len(origins))
        # Each step frees the last, so two copies of the matrix exist at most.
        by_pair = flows.matrix()[np.argsort(np.concatenate(order))]
        del flows
        return sparse.csr_array(by_pair.T)

    def forwardings(
        self, origins: Array, destinations: Array
    ) -> Iterator[tuple[Array, Forwarding]]:
        """The pairs of a few destinations at a time, as positions, and their next hops."""
        order = np.argsort(destinations, kind="stable").astype(np.int32)
        with RoutingProgress() as progress:
            for batch in self._batches(destinations[order]):
                seconds_left()  # a solve may be the first to ask
                pairs = order[batch]
                yield pairs, self._forwarding(origins[pairs], destinations[pairs])
                done, count = batch.stop, len(order)
                progress.show(f"routed {done:,} of {count:,} pairs", done / count)

    def _batches(self, destinations: Array) -> Iterator[slice]:
        firsts = np.flatnonzero(np.diff(destinations, prepend=-1))
        by_pairs = _BATCH_PAIRS * len(firsts) // max(len(destinations), 1)
        starts = firsts[:: max(1, min(by_pairs, _BATCH // self._size))].tolist()
        return map(slice, starts, [*starts[1:], len(destinations)])

    def _distances(self, targets: Array) -> Array:
        """Targets × nodes: the length of a shortest path from the node to the target."""
        return np.asarray(csgraph.dijkstra(self._reversed, indices=self._arrival[targets]))

    def _forwarding(self, origins: Array, destinations: Array) -> Forwarding:
        targets, slots = np.unique(destinations, return_inverse=True)
        distances = self._distances(targets)
        nodes = np.where(origins == destinations, self._arrival[origins], origins)
        starts = (slots * self._size + nodes).astype(np.int32)
        if (stranded := np.isinf(distances.ravel()[starts])).any():
            raise self._no_path(origins[stranded][0], destinations[stranded][0])

        links, here, there = self._next_hops(targets, distances)
        states = distances.size
        degrees = np.bincount(here, minlength=states)
        offsets = np.concatenate([[0], np.cumsum(degrees)]).astype(np.int32)
        forward = sparse.csr_array((1.0 / degrees[here], there, offsets), shape=(states, states))
        ends = np.arange(len(targets)) * self._size + self._arrival[targets]
        return Forwarding(forward, links, starts, targets, ends)

    def _next_hops(self, targets: Array, distances: Array) -> tuple[Array, Array, Array]:
        """The links in use for each target, with the states that they leave and enter."""
        before, after = distances[:, self._tails], distances[:, self._heads]
        shortest = np.isfinite(after) & (after + self._weights <= before * (1 + _TIE))
        shortest &= self._tails != self._arrival[targets, None]
        slots, links = np.nonzero(shortest)
        here = (slots * self._size + self._tails[links]).astype(np.int32)
        there = (slots * self._size + self._heads[links]).astype(np.int32)

        if (after[shortest] >= before[shortest]).any():  # some hop gets no closer
            ends = np.arange(len(targets)) * self._size + self._arrival[targets]
            keep = _without_cycles(here, there, ends, distances.size)
            links, here, there = links[keep], here[keep], there[keep]
        if self._single_path:
            keep = np.diff(here, prepend=-1) > 0
            links, here, there = links[keep], here[keep], there[keep]
        return self._links[links], here, there

    def _no_path(self, origin: int, destination: int) -> InvalidInputError:
        pair = self._names[origin], self._names[destination]
        zones = " that avoids the nodes closed to through traffic" if self._has_zones else ""
        return InvalidInputError(
            f"The demand {pair!r} has no path{zones}. Add the missing links (a one-way link "
            "may point the wrong way), or remove the demand."
        )


def access_rows(origins: Array, destinations: Array, nodes: int) -> Sparse:
    """Pairs × access links: every node's ingress, then every node's egress."""
    return _indicator(np.column_stack([origins, nodes + destinations]), 2 * nodes)


def _without_cycles(here: Array, there: Array, ends: Array, states: int) -> Array:
    """Which hops to keep: on a cycle, only those that leave fewer hops to go.

    Each state keeps the first hop of its path with the fewest hops, so none is cut off.
    """
    backward = _square(np.ones(len(here)), there, here, states)
    _, component = csgraph.connected_components(backward, connection="strong")
    hops = csgraph.dijkstra(backward, indices=ends, min_only=True)
    return np.asarray((component[here] != component[there]) | (hops[there] < hops[here]))


def _check_size(nonzeros: int, *, routed: int, pairs: int) -> None:
    expected = nonzeros * pairs // routed
    if nonzeros > MAX_NONZEROS // 50 and expected > MAX_NONZEROS:
        raise InvalidInputError(
            f"Routing {pairs:,} flows would take about {expected:,} matrix entries "
            f"({24 * expected / 1e9:.0f} GB); the limit is {MAX_NONZEROS:,}. "
            "Pass fewer demands, or routing='single'."
        )


def _ranks(nodes: tuple[Any, ...]) -> Array:
    """Each node's place by name, or in the graph's order where names do not compare."""
    order = list(range(len(nodes)))
    with suppress(TypeError):
        order = sorted(order, key=nodes.__getitem__)
    return np.argsort(order)


def _square(values: Array, rows: Array, columns: Array, size: int) -> Sparse:
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


def _indicator(columns: Array, width: int) -> Sparse:
    """The matrix whose row i has ones in `columns[i]`."""
    rows, each = columns.shape
    offsets = np.arange(0, columns.size + 1, each, dtype=np.int32)
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), offsets), shape=(rows, width))
