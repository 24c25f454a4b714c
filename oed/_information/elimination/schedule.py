"""From an order of elimination to a few steps, each of which treats many like fronts at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg import ranges, slices
from ..._ordering import Fronts
from ..._types import Array

# Work is counted in floating-point operations of a matrix product that take the same time.
_MOVE = 120.0  # for each pair of nodes in a border, whose entry is scattered and gathered
_PANEL = 400.0  # for each stored entry
_DENSE_FRONT = 1e5  # the calls to LAPACK and BLAS on one front with several pivots
_SINGLE_STEP, _DENSE_STEP = 6e5, 4e6  # the calls to NumPy in one step
_LIKE = 1.25  # fronts whose sides are within this ratio are padded to one shape
_STEP_ENTRIES = 100_000  # a few arrays of this size stay in the cache

PADDING = -1


class FrontGroup(NamedTuple):
    """Fronts of one shape, with a row in both arrays for each. None waits for one of its level."""

    pivots: Array
    border: Array
    level: int


def front_work(widths: Array, heights: Array) -> Array:
    """That of factorising and inverting each front, with a derivative."""
    p, k = widths.astype(float), heights.astype(float)
    products = _DENSE_FRONT + p * (12 * k * k + 16 * p * k + 7 * p * p)
    return np.asarray(_MOVE * k * k + _PANEL * p * (p + k) + np.where(p > 1, products, 40 * k * k))


def work_of(groups: list[FrontGroup]) -> float:
    shapes = np.array([(*group.pivots.shape, group.border.shape[1]) for group in groups])
    counts, widths, heights = shapes.T
    calls = np.where(widths > 1, _DENSE_STEP, _SINGLE_STEP).sum()
    return float(counts @ front_work(widths, heights) + calls)


def scheduled(fronts: Fronts, size: int) -> list[FrontGroup]:
    """Merge fronts into their parents where that saves work, and group the rest level by level."""
    if not (count := len(fronts.widths)):
        return []
    front_of = np.full(size, count, dtype=np.int32)  # late nodes are in no front
    front_of[fronts.pivots] = np.repeat(np.arange(count, dtype=np.int32), fronts.widths)
    starts = np.cumsum(fronts.heights) - fronts.heights
    parents = np.full(count, count)
    bordered = np.flatnonzero(fronts.heights)
    parents[bordered] = np.minimum.reduceat(front_of[fronts.borders], starts[bordered])
    hosts, widths, levels = _amalgamated(fronts, parents)
    pivots = fronts.pivots[np.argsort(hosts[front_of[fronts.pivots]], kind="stable")]
    kept = np.flatnonzero(hosts == np.arange(count))
    widths = widths[kept]
    return grouped(
        levels[kept],
        _Lists(pivots, np.cumsum(widths) - widths, widths),
        _Lists(fronts.borders, starts[kept], fronts.heights[kept]),
    )


def _amalgamated(fronts: Fronts, parents: Array) -> tuple[Array, Array, Array]:
    """The front that each one ends up in, and the new widths and levels.

    A child that joins its parent is stored with zeros, but its update is not moved through memory
    (Ashcraft and Grimes 1989). A parent takes the one child of each round that saves most.
    """
    count, heights = len(parents), fronts.heights
    hosts, widths, levels = np.arange(count), fronts.widths.copy(), np.zeros(count + 1, dtype=int)
    rounds = np.split(np.arange(count), np.flatnonzero(np.diff(fronts.rounds)) + 1)
    for children in rounds:
        child = children[(parents[children] < count) & (heights[children] >= 8)]
        parent = parents[child]
        saved = front_work(widths[child], heights[child])
        saved += front_work(widths[parent], heights[parent])
        saved -= front_work(widths[child] + widths[parent], heights[parent])
        best = np.argsort(-saved, kind="stable")[: np.count_nonzero(saved > 0)]
        best = best[np.unique(parent[best], return_index=True)[1]]
        hosts[child[best]] = parent[best]
        widths[parent[best]] += widths[child[best]]
        np.maximum.at(levels, parents[children], levels[children] + (hosts[children] == children))
    for children in reversed(rounds):
        hosts[children] = hosts[hosts[children]]
    return hosts, widths, levels


class _Lists(NamedTuple):
    """A list of nodes for each front."""

    nodes: Array
    starts: Array
    lengths: Array

    def padded(self, fronts: Array) -> Array:
        lengths = self.lengths[fronts]
        table = np.full((len(fronts), lengths.max()), PADDING, dtype=np.int32)
        table[np.arange(table.shape[1]) < lengths[:, None]] = self.nodes[
            ranges(self.starts[fronts], lengths)
        ]
        return table


def late_groups(nodes: Array, later: Array, components: Array, level: int) -> list[FrontGroup]:
    """One dense front for the `nodes` of each component, with its `later` ones as the border."""
    present = np.unique(components[nodes])

    def lists(chosen: Array) -> _Lists:
        chosen = chosen[np.argsort(components[chosen], kind="stable")]
        starts = np.searchsorted(components[chosen], present)
        return _Lists(chosen, starts, np.searchsorted(components[chosen], present + 1) - starts)

    return grouped(np.full(len(present), level), lists(nodes), lists(later))


def grouped(levels: Array, pivots: _Lists, borders: _Lists) -> list[FrontGroup]:
    if not len(levels):
        return []
    keys = (levels * 128 + _size_class(pivots.lengths)) * 128 + _size_class(borders.lengths)
    order = np.argsort(keys, kind="stable")
    groups = []
    classes = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    for like in _pooled(classes, keys // 128, pivots.lengths, borders.lengths):
        side = int(pivots.lengths[like[-1]] + borders.lengths[like[-1]])
        for part in slices(len(like), _STEP_ENTRIES // side**2):
            fronts = like[part]
            groups.append(
                FrontGroup(pivots.padded(fronts), borders.padded(fronts), levels[fronts[0]])
            )
    return groups


def _pooled(classes: list[Array], kinds: Array, widths: Array, heights: Array) -> Iterator[Array]:
    """A class joins the next of its kind, if padding its borders costs less than a step."""
    pool = classes[0]
    for like in classes[1:]:
        ends = np.array([pool[-1], like[-1]])
        lower, higher = front_work(widths[ends], heights[ends])
        step = _DENSE_STEP if widths[like[0]] > 1 else _SINGLE_STEP
        if kinds[pool[0]] == kinds[like[0]] and len(pool) * (higher - lower) < step / 2:
            pool = np.concatenate([pool, like])
        else:
            yield pool
            pool = like
    yield pool


def _size_class(lengths: Array) -> Array:
    return np.asarray(np.log1p(np.arange(lengths.max() + 1)) / np.log(_LIKE), dtype=int)[lengths]
