"""Wardrop's user equilibrium: congested routes on which no traveller can save time.

An edge of load x takes the time t(x) = t₀·(1 + b·(x/capacity)^power). The equilibrium loads
minimise Σ ∫t, here by the bi-conjugate Frank-Wolfe method (Mitradjieva and Lindberg, 2013). Each
step moves all flows alike towards their quickest paths, so the result is a mixture of paths.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._errors import ConvergenceWarning, InvalidInputError, warn
from .._types import Array, Sparse
from ._paths import Paths
from ._progress import RoutingProgress
from ._topology import Pair, Topology, is_finite, named

# The fraction of all travel time that quicker paths could still save. At 1e-5 the loads of Sioux
# Falls and Anaheim are well within 1% of the published ones; planning practice stops at 1e-4.
GAP = 1e-5
MAX_ITERATIONS = 2_000
# Early steps leave traces on slow paths, which would only make the routing matrix denser.
_LEAST_SHARE = 1e-4
# A direction keeps this much of the newest paths, or the search would stall on old ones.
_LEAST_NEW = 1e-3
_BATCH = 4_000_000  # origins × edges whose trees are held at once
# The Bureau of Public Roads' own curve, for edges that state none.
_CURVE = {"b": 0.15, "power": 4.0}
_ALSO_CALLED = {"capacity": (), "b": ("alpha", "vdf alpha"), "power": ("beta", "vdf beta")}


def equilibrium(
    topology: Topology, closed: Array, origins: Array, destinations: Array, volumes: Array
) -> Paths:
    """The paths in use, for pairs that all have one. Parallel edges congest separately."""
    curves = _Curves(topology)
    finder = _PathFinder(topology, closed, curves.links, origins, destinations)
    with RoutingProgress() as progress:
        paths = finder.paths(_path_shares(curves, finder, volumes, progress))
    return paths.among(paths.shares >= _LEAST_SHARE)


def _path_shares(
    curves: "_Curves", finder: "_PathFinder", volumes: Array, progress: RoutingProgress
) -> Array:
    # A point is the edges' loads, followed by each known path's fraction of its pair.
    edges = len(curves.links)
    point = finder.quickest(curves.times(np.zeros(edges)), volumes)
    aims: list[Array] = []
    for iteration in range(1, MAX_ITERATIONS + 1):
        loads = point[:edges]
        times = curves.times(loads)
        newest = finder.quickest(times, volumes)
        total = times @ loads
        if (excess := total - times @ newest[:edges]) <= GAP * total:
            break
        text = f"routing, step {iteration}: quicker paths would save {excess / total:.3%}"
        progress.show(text, math.log(excess / total) / math.log(GAP))
        point, *aims = (np.pad(old, (0, len(newest) - len(old))) for old in (point, *aims))
        aim = _conjugate(newest, aims, loads, times, curves.slopes(loads))
        step = curves.best_step(loads, aim[:edges])
        point += step * (aim - point)
        aims = [aim, *aims[:1]] if step < 1 else []
    else:
        warn(
            f"The equilibrium was not reached in {MAX_ITERATIONS:,} iterations: quicker paths "
            f"would save {excess / total:.3%} of the travel time. Check that volumes and "
            "capacities are for the same span of time.",
            ConvergenceWarning,
        )
    return point[edges:]


def _conjugate(
    newest: Array, aims: list[Array], loads: Array, times: Array, slopes: Array
) -> Array:
    """The mixture with earlier aims whose direction is conjugate to theirs, if it descends."""
    edges = len(loads)
    for count in range(len(aims), 0, -1):
        earlier = np.array([aim[:edges] - loads for aim in aims[:count]])
        curved = earlier * slopes
        mix = np.linalg.lstsq(curved @ earlier.T, curved @ (loads - newest[:edges]), rcond=None)[0]
        if mix.min() >= 0 and (1 + mix.sum()) * _LEAST_NEW <= 1:
            aim = (newest + mix @ np.array(aims[:count])) / (1 + mix.sum())
            if times @ (aim[:edges] - loads) < 0:
                return np.asarray(aim)
    return newest


class _Curves:
    """The travel time of each edge, against its load."""

    def __init__(self, topology: Topology) -> None:
        rows = [
            (link, edge.length, *_curve(name, edge.attributes))
            for link, name in enumerate(topology.links)
            for edge in topology.edges[link]
        ]
        links, self._free, self._capacity, self._b, self._power = np.array(rows).T
        self.links = links.astype(np.int32)

    def times(self, loads: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            times: Array = self._free * (1 + self._b * (loads / self._capacity) ** self._power)
        if not np.isfinite(times).all():
            raise InvalidInputError("The travel times overflow. Check each capacity and power.")
        return times

    def slopes(self, loads: Array) -> Array:
        delays = self.times(loads) - self._free
        return np.asarray(self._power * delays / np.where(loads > 0, loads, np.inf))

    def best_step(self, loads: Array, aim: Array) -> float:
        """How far towards `aim` the objective falls, from 0 to 1."""
        from scipy.optimize import brentq  # slow to import

        def slope(step: float) -> float:
            return float(self.times((1 - step) * loads + step * aim) @ (aim - loads))

        return 1.0 if slope(1.0) <= 0 else float(brentq(slope, 0.0, 1.0, disp=False))


def _curve(link: Pair, attributes: Mapping[Any, Any]) -> tuple[float, float, float]:
    """An edge's capacity, b and power."""
    found: dict[str, Any] = {}
    for name, others in _ALSO_CALLED.items():
        value = named(attributes, name, *others)
        found[name] = value = _CURVE.get(name) if value is None else value
        if value is None or not is_finite(value) or value < 0:
            has = f"no {name}" if value is None else f"{name} = {value!r}"
            raise InvalidInputError(
                f"Edge {link!r} has {has}. Equilibrium routing needs a capacity on every edge; "
                "it, b and power must be finite numbers, zero or more."
            )
    capacity, b, power = map(float, found.values())
    if b and not capacity:
        raise InvalidInputError(
            f"Edge {link!r} has a capacity of 0. Remove it, or give it b = 0 if it never congests."
        )
    return capacity or 1.0, b, power


class _PathFinder:
    """Finds each pair's quickest path, and numbers the distinct paths as they turn up."""

    def __init__(
        self, topology: Topology, closed: Array, links: Array, origins: Array, destinations: Array
    ) -> None:
        arrival = topology.arrivals(closed)
        self._size, self._links = int(arrival.max()) + 1, links
        self._tails, self._heads = topology.tails, arrival[topology.heads]
        self._ends = np.where(origins == destinations, origins, arrival[destinations])
        self._sources, self._slots = np.unique(origins, return_inverse=True)
        # A path is known by its mark: the sum of random 64-bit numbers for its pair and its edges.
        marks = np.random.default_rng(0).integers(2**63, size=len(links) + len(origins))
        self._edge_marks, self._pair_marks = np.split(marks, [len(links)])
        self._numbers: dict[int, int] = {}
        self._last_marks, self._last_paths = np.zeros((2, len(origins)), np.int64)
        self._pieces: list[Sparse] = []
        self._pairs: list[Array] = []

    def quickest(self, times: Array, volumes: Array) -> Array:
        """The edges' loads, then the paths' fractions, if every flow takes its quickest path."""
        order = np.lexsort((times, self._links))
        edges = order[np.diff(self._links[order], prepend=-1) > 0]  # the quickest of each link
        graph = sparse.csr_array((times[edges], (self._tails, self._heads)), (self._size,) * 2)
        loads, edge_marks = np.zeros(len(times)), self._edge_marks[edges]
        batch = max(1, _BATCH // len(times))
        for first in range(0, len(self._sources), batch):
            pairs = np.flatnonzero((first <= self._slots) & (self._slots < first + batch))
            trees = self._trees(graph, self._sources[first : first + batch])
            offsets, ends = (self._slots[pairs] - first) * self._size, self._ends[pairs]
            marks, flows = self._pair_marks[pairs], volumes[pairs]
            for walking, links in self._walk(trees, offsets, ends):
                marks[walking] += edge_marks[links]
                loads[edges] += np.bincount(links, flows[walking], len(edges))
            if (new := self._number(pairs, marks)).size:
                hops = self._walk(trees, offsets[new], ends[new])
                rows, links = (np.concatenate(p, dtype=np.int32) for p in zip(*hops, strict=True))
                entries = np.ones(len(rows)), (rows, links)
                self._pieces.append(sparse.csr_array(entries, (len(new), len(edges))))
                self._pairs.append(pairs[new])
        return np.concatenate([loads, np.bincount(self._last_paths, minlength=len(self._numbers))])

    def paths(self, shares: Array) -> Paths:
        """All the paths found. Those beyond `shares` came too late to get any."""
        shares = np.pad(shares, (0, len(self._numbers) - len(shares)))
        return Paths(sparse.vstack(self._pieces, format="csr"), np.concatenate(self._pairs), shares)

    def _trees(self, graph: Sparse, sources: Array) -> Array:
        """For each source and node, flattened: the link by which the node is reached, or -1."""
        _, before = csgraph.dijkstra(graph, indices=sources, return_predecessors=True)
        slots, links = np.nonzero(before[:, self._heads] == self._tails)
        trees = np.full(before.shape, -1)
        trees[slots, self._heads[links]] = links
        return trees.ravel()

    def _walk(self, trees: Array, offsets: Array, ends: Array) -> Iterator[tuple[Array, Array]]:
        """Back from the ends, hop by hop: which paths are still on their way, and their links."""
        walking, links = np.arange(len(ends)), trees[offsets + ends]
        while len(walking):
            going = np.flatnonzero(links >= 0)
            walking, offsets, links = walking[going], offsets[going], links[going]
            yield walking, links
            links = trees[offsets + self._tails[links]]

    def _number(self, pairs: Array, marks: Array) -> Array:
        """Note the pairs' paths, and return the places of those that are new. Few ever change."""
        known, numbers = len(self._numbers), self._numbers
        changed = np.flatnonzero(marks != self._last_marks[pairs])
        found = np.array([numbers.setdefault(m, len(numbers)) for m in marks[changed].tolist()])
        self._last_marks[pairs], self._last_paths[pairs[changed]] = marks, found
        return np.asarray(changed[found >= known])
