"""An order in which to eliminate the nodes of a sparse symmetric matrix with little fill.

It is multiple minimum degree (Liu 1985) in rounds: each round takes an independent set of nodes of
low degree, in all blocks at once. Nodes with the same neighbours merge and go together. A *front*
is such a set of *pivots* with its *border*, the neighbours that they have when their turn comes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ._clock import seconds_left
from ._linalg import ranges, with_entries
from ._types import Array, Sparse

_WORTH_MERGING = 16  # neighbours; with fewer, single pivots are faster than small dense fronts
_LOW_FRACTION = 0.5  # of the nodes, that count as of low degree in a round
_NEAR_LEAST = 2.0  # times the least degree, beyond which no degree is low


class Fronts(NamedTuple):
    """Fronts in an order of elimination. Their nodes are listed one front after another.

    Attributes:
        widths: The number of pivots of each.
        heights: The number of nodes in the border of each.
        rounds: Fronts of one round do not touch each other's pivots.
    """

    widths: Array
    heights: Array
    rounds: Array
    pivots: Array
    borders: Array

    @classmethod
    def joined(cls, parts: "list[Fronts]") -> "Fronts":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Graph:
    """What remains to be eliminated. A row stands for one or more merged nodes.

    The columns are those of the rows, and then the late nodes, which are not eliminated here.
    """

    def __init__(self, pattern: Sparse) -> None:
        self.edges = pattern
        self.sizes = np.ones(pattern.shape[1], dtype=np.int32)
        self.members = np.arange(pattern.shape[1], dtype=np.int32)
        self._random = np.random.default_rng(0)

    def __len__(self) -> int:
        return int(self.edges.shape[0])

    @property
    def _is_merged(self) -> bool:
        return len(self.members) > len(self.sizes)

    def _over_neighbours(self, function: np.ufunc, values: Array) -> Array:
        return np.asarray(function.reduceat(values[self.edges.indices], self.edges.indptr[:-1]))

    def degrees(self) -> Array:
        if not self._is_merged:
            return np.asarray(np.diff(self.edges.indptr) - 1)
        return np.asarray(self._over_neighbours(np.add, self.sizes) - self.sizes[: len(self)])

    def nodes_of(self, columns: Array) -> Array:
        if not self._is_merged:
            return np.asarray(self.members[columns])
        starts = np.cumsum(self.sizes) - self.sizes
        return np.asarray(self.members[ranges(starts[columns], self.sizes[columns])])

    def merge_twins(self) -> None:
        """Rows with the same neighbours are found by a sum of random 64-bit numbers over those."""
        count, width = self.edges.shape
        marks = self._over_neighbours(np.add, self._random.integers(2**64, size=width, dtype="u8"))
        order = np.argsort(marks, kind="stable")
        starts = np.flatnonzero(np.append(True, np.diff(marks[order]) > 0))
        if len(starts) == count:
            return
        late = np.arange(count, width)
        self.edges = self.edges[order[starts]][:, np.append(order[starts], late)]
        self.members = self.nodes_of(np.append(order, late))
        self.sizes = np.append(np.add.reduceat(self.sizes[order], starts), self.sizes[late])

    def independent(self, degrees: Array, highest: float) -> Array:
        """The rows of lower degree than their neighbours, and then the same among the rest."""
        count, width = self.edges.shape
        keys = np.full(width, np.inf)
        keys[:count] = np.where(degrees <= highest, degrees + self._random.random(count), np.inf)
        chosen = np.zeros(width, dtype=bool)
        for _ in range(2):
            own = keys[:count]
            chosen[:count] |= (self._over_neighbours(np.minimum, keys) == own) & (own < np.inf)
            own[self.edges @ chosen] = np.inf
        return chosen

    def remove(self, chosen: Array) -> tuple[Array, Array]:
        """Join the neighbours of each chosen row. Returns the chosen nodes, and their borders."""
        pivots, columns = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        remaining = len(self) - len(pivots)
        edges = self.edges[:, columns]
        borders = edges[pivots]
        nodes = self.nodes_of(pivots), self.nodes_of(columns[borders.indices])
        self.edges = edges[columns[:remaining]] + borders.T.tocsr()[:remaining] @ borders
        self.members, self.sizes = self.nodes_of(columns), self.sizes[columns]
        return nodes


def minimum_degree(pattern: Sparse, most_updates: float) -> Fronts | None:
    """The fronts of a Boolean pattern with a full diagonal.

    Args:
        pattern: Columns beyond the number of rows are nodes that the caller eliminates last.
        most_updates: If the sum over the pivots of their squared degrees passes this, the result
            is None.
    """
    graph, updates = _Graph(pattern), 0.0
    parts: list[Fronts] = []
    while len(graph):
        seconds_left()
        degrees = graph.degrees()
        if np.median(degrees) >= _WORTH_MERGING:
            graph.merge_twins()
            degrees = graph.degrees()
        highest = max(3, min(np.quantile(degrees, _LOW_FRACTION), _NEAR_LEAST * degrees.min() + 4))
        chosen = graph.independent(degrees, highest)
        widths, heights = graph.sizes[chosen], degrees[chosen[: len(graph)]]
        updates += float(widths @ np.square(heights + widths / 2))
        if updates > most_updates:
            return None
        rounds = np.full(len(widths), len(parts), dtype=np.int32)
        parts.append(Fronts(widths, heights, rounds, *graph.remove(chosen)))
    nothing = np.zeros(0, dtype=np.int32)
    return Fronts.joined(parts) if parts else Fronts(*[nothing] * 5)


def pattern_of(rows: Sparse) -> Sparse:
    """Which entries of rowsᵀ·rows + I may differ from zero."""
    marks = with_entries(rows, np.ones(rows.nnz, dtype=bool))
    marks = marks[np.flatnonzero(np.diff(rows.indptr) > 1)]
    return marks.T.tocsr() @ marks + sparse.eye_array(rows.shape[1], dtype=bool, format="csr")
