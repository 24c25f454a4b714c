"""Where each entry of a sparse symmetric matrix and of its factor is kept, in one flat array."""

from functools import cache
from itertools import groupby

import numpy as np
from scipy import sparse

from ..._clock import seconds_left
from ..._linalg import slices
from ..._memory import usable_memory
from ..._types import Array, Sparse
from .schedule import PADDING, FrontGroup
from .steps import DenseStep, EliminationStep, SingleStep, Triangle
from .waves import Wave

_AT_ONCE = 500_000  # entries that are looked up together
_BYTES_PER_PAIR, _BYTES_PER_ENTRY = 12.0, 60.0


class TooDense(Exception):
    """Sparse elimination would take more work or memory than it is allowed."""


class Storage:
    """The lower triangle, column by column in the order of elimination.

    Place 0 stands for every entry outside the pattern, and stays zero. Arrays with a number for
    each node have one more at their end, which is the one that `PADDING` picks.

    Attributes:
        steps: In the order of elimination.
        waves: The same, in runs whose steps do not wait for each other.
        length: That of an array of entries.
        diagonal: The place of each node's diagonal entry.
        padding, padding_signs: The places and values of the pivots that only fill up a front.
    """

    def __init__(self, groups: list[FrontGroup], signs: Array) -> None:
        self.size, self.length = len(signs), 1
        self.steps: list[EliminationStep] = []
        for group in groups:
            kind = SingleStep if group.pivots.shape[1] == 1 else DenseStep
            self.steps.append(kind(group, self.length, signs[group.pivots[0, 0]]))
            self.length = self.steps[-1].span.stop
        by_level = groupby(zip(groups, self.steps, strict=True), lambda pair: pair[0].level)
        self.waves = [Wave([step for _, step in pairs]) for _, pairs in by_level]
        pairs = sum(step.count * step.height**2 for step in self.steps)
        if _BYTES_PER_PAIR * pairs + _BYTES_PER_ENTRY * self.length > usable_memory() / 2:
            raise TooDense
        self._index_columns()
        self._link_borders()

    def _index_columns(self) -> None:
        """Note each pivot's column, and in a table of fronts and nodes the row of each node."""
        self._rank, self._front = np.zeros((2, self.size + 1), dtype=np.int32)
        self._column, self._stride, self.diagonal = np.zeros((3, self.size + 1), dtype=np.intp)
        nodes, lengths, rows, padding = [], [], [], []
        ranked = fronts = 0
        for step in self.steps:
            pivots, (columns, stride) = step.pivots, step.places()
            self._rank[pivots] = np.arange(ranked, ranked + pivots.size).reshape(pivots.shape)
            self._front[pivots] = np.arange(fronts, fronts + step.count)[:, None]
            self._column[pivots], self._stride[pivots] = columns, stride
            self.diagonal[pivots] = diagonal = columns + stride * np.arange(step.width)
            padding.append(diagonal[pivots == PADDING])
            members = np.hstack([pivots, step.border])
            is_real = members != PADDING
            nodes.append(members[is_real])
            lengths.append(is_real.sum(axis=1))
            rows.append(np.nonzero(is_real)[1].astype(np.int32) + 1)
            ranked, fronts = ranked + pivots.size, fronts + step.count
        self._rank[PADDING] = ranked
        self.diagonal, self.padding = self.diagonal[:-1], np.concatenate(padding)
        self.padding_signs = np.repeat([step.sign for step in self.steps], list(map(len, padding)))
        starts = np.append(0, np.cumsum(np.concatenate(lengths))).astype(np.int32)
        entries = np.concatenate(rows), np.concatenate(nodes), starts
        self._rows = sparse.csr_array(entries, (fronts, self.size + 1))
        self._rows.sum_duplicates()  # there are none, but it sorts them for a binary search

    def _link_borders(self) -> None:
        triangle = cache(Triangle.of)
        sizes = np.cumsum([step.count * step.height**2 for step in self.steps]) // (2 * _AT_ONCE)
        for chosen in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(sizes)) + 1):
            steps = [self.steps[index] for index in chosen]
            sides = [
                np.concatenate([s.border[:, triangle(s.height)[side]].ravel() for s in steps])
                for side in (0, 1)
            ]
            ends = np.cumsum([step.count * len(triangle(step.height)[0]) for step in steps])
            for step, places in zip(steps, np.split(self.places(*sides), ends), strict=False):
                step.link(places.reshape(step.count, -1), triangle(step.height))

    def places(self, rows: Array, columns: Array) -> Array:
        """Of the entries for pairs of nodes. They are 0 outside the pattern of the factor."""
        seconds_left()
        if not len(rows):
            return np.zeros(0, dtype=np.intp)
        is_lower = self._rank[rows] > self._rank[columns]
        first, second = np.where(is_lower, columns, rows), np.where(is_lower, rows, columns)
        # SciPy scans the rows of a table, unless it is asked for a tenth as many entries as it has.
        fronts, least = self._front[first], self._rows.nnz // 10 + 1
        if len(rows) < least:
            fronts, second = np.resize(fronts, least), np.resize(second, least)
        found = self._rows[fronts, second][: len(rows)]
        return np.where(found > 0, self._column[first] + self._stride[first] * (found - 1), 0)

    def quadratic_forms(self, rows: Sparse) -> Sparse | None:
        """The matrix that takes the entries of a symmetric Z to xᵀZx, for each row x.

        Its transpose takes weights to Σ wxxᵀ, with the entries off the diagonal doubled. It is None
        if a row has a pair of entries outside the pattern.
        """
        lengths = np.diff(rows.indptr).astype(np.int64)
        starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
        kind = np.int32 if max(starts[-1], self.length) < 2**31 else np.int64
        values, places = np.empty(starts[-1]), np.empty(starts[-1], dtype=kind)
        nodes = np.empty((2, starts[-1]), dtype=np.int32)
        for length in np.flatnonzero(np.bincount(lengths)[1:]) + 1:
            chosen, (i, j) = np.flatnonzero(lengths == length), np.tril_indices(int(length))
            first, targets = rows.indptr[chosen, None], starts[chosen, None] + np.arange(len(i))
            nodes[0, targets], nodes[1, targets] = rows.indices[first + i], rows.indices[first + j]
            values[targets] = rows.data[first + i] * rows.data[first + j] * np.where(i == j, 1, 2)
        places[:] = self.diagonal[nodes[0]]
        across = np.flatnonzero(nodes[0] != nodes[1])
        for part in slices(len(across), _AT_ONCE):
            places[across[part]] = self.places(*nodes[:, across[part]])
        if not places.all():
            return None
        return sparse.csr_array((values, places, starts.astype(kind)), (len(lengths), self.length))
