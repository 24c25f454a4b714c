"""Steps that do not wait for each other: on all cores, and as one sparse matrix in a solve."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._clock import seconds_left
from ..._linalg import summing_matrix, transposed
from ..._parallel import thread_map
from ..._types import Array, Sparse
from .steps import DenseStep, EliminationStep

Result = TypeVar("Result")

_WORTH_THREADS = 5e6  # floating-point operations of the mean step; in smaller ones Python dominates
_HELD_WORK = 2e9  # of the steps whose updates are held at once


class _Singles(NamedTuple):
    """The fronts with one pivot, as the columns of a sparse L on the `nodes` of their borders."""

    pivots: Array
    nodes: Array
    diagonal: Array  # the places of the pivots' entries
    places: Sparse  # those of the entries of L


class Wave:
    """The steps of one level. Their pivots have one sign."""

    def __init__(self, steps: list[EliminationStep]) -> None:
        self.steps, self.sign = steps, steps[0].sign
        works = np.array([step.work for step in steps])
        self._is_large = len(steps) > 1 and works.mean() > _WORTH_THREADS
        ends = np.flatnonzero(np.diff(np.cumsum(works) // _HELD_WORK)) + 1
        self._runs = [steps[start:stop] for start, stop in pairwise([0, *ends, len(steps)])]

    def eliminate(self, entries: Array, pivots: Array, floors: Array | None, threads: bool) -> None:
        """The updates are added in one order, so that the result does not depend on the threads."""
        for steps in self._runs:
            updates = self._map(
                lambda step: step.eliminate(entries, pivots, floors), steps, threads
            )
            for step, update in zip(steps, updates, strict=True):
                np.subtract.at(entries, step.lower, update)

    def invert(self, entries: Array, threads: bool) -> None:
        for _ in self._map(lambda step: step.invert(entries), self.steps, threads):
            pass

    def _map(
        self,
        function: Callable[[EliminationStep], Result],
        steps: list[EliminationStep],
        threads: bool,
    ) -> Iterable[Result]:
        seconds_left()
        if threads and self._is_large:
            return thread_map(partial(_quietly, function), steps)
        return map(function, steps)

    @cached_property
    def singles(self) -> _Singles | None:
        if not (steps := [step for step in self.steps if step.width == 1]):
            return None
        places = [
            step.span.start
            + np.arange(step.count)[:, None]
            + step.count * np.arange(step.height + 1)
            for step in steps
        ]
        heights = np.repeat([step.height for step in steps], [step.count for step in steps])
        borders = np.concatenate([step.border.ravel() for step in steps])
        nodes, rows = np.unique(borders, return_inverse=True)
        below = np.concatenate([part[:, 1:].ravel() for part in places])
        starts = np.append(0, np.cumsum(heights))
        return _Singles(
            np.concatenate([step.pivots[:, 0] for step in steps]).astype(np.intp),
            nodes.astype(np.intp),
            np.concatenate([part[:, 0] for part in places]),
            sparse.csc_array((below, rows, starts), (len(nodes), len(heights))),
        )

    @cached_property
    def stacks(self) -> list[tuple[DenseStep, Array, Sparse]]:
        """Each other step, the nodes of its borders, and the matrix that adds up by those."""
        found = []
        for step in self.steps:
            if isinstance(step, DenseStep):
                nodes, labels = np.unique(step.border.ravel(), return_inverse=True)
                found.append((step, nodes, summing_matrix(labels, len(nodes))))
        return found


def _quietly(function: Callable[[EliminationStep], Result], step: EliminationStep) -> Result:
    """A lost pivot is found afterwards, and each thread has its own floating-point warnings."""
    with np.errstate(all="ignore"):
        return function(step)


class _SparseColumns:
    def __init__(self, singles: _Singles, entries: Array) -> None:
        self._pivots, self._nodes, places = singles.pivots, singles.nodes, singles.places
        self._inverse = entries[singles.diagonal][:, None]
        self._L = sparse.csc_array(
            (entries[places.data], places.indices, places.indptr), places.shape
        )
        self._transposed = self._L.T

    def forward(self, columns: Array) -> None:
        columns[self._nodes] -= self._L @ columns.take(self._pivots, axis=0)

    def backward(self, columns: Array) -> None:
        own = self._inverse * columns.take(self._pivots, axis=0)
        columns[self._pivots] = own - self._transposed @ columns.take(self._nodes, axis=0)


class _DenseColumns:
    def __init__(self, step: DenseStep, nodes: Array, summing: Sparse, entries: Array) -> None:
        self._step, self._nodes, self._summing = step, nodes, summing
        self._inverse, self._L = np.split(step.panels(entries), [step.width], axis=1)

    def forward(self, columns: Array) -> None:
        moved = self._L @ columns.take(self._step.pivots, axis=0)
        columns[self._nodes] -= self._summing @ moved.reshape(-1, columns.shape[1])

    def backward(self, columns: Array) -> None:
        own = self._inverse @ columns.take(self._step.pivots, axis=0)
        later = columns.take(self._step.border, axis=0)
        columns[self._step.pivots] = own - transposed(self._L) @ later


class Substitution:
    """Solves with LDLᵀ, given the real entries that elimination has left for so many nodes."""

    def __init__(self, waves: list[Wave], entries: Array, size: int) -> None:
        self._size = size
        self._parts: list[_SparseColumns | _DenseColumns] = []
        for wave in waves:
            if wave.singles is not None:
                self._parts.append(_SparseColumns(wave.singles, entries))
            self._parts += [_DenseColumns(*stack, entries) for stack in wave.stacks]

    def solve(self, columns: Array) -> Array:
        """The right side is zero on the nodes beyond its rows, and on the one for padding."""
        work = np.zeros((self._size + 1, columns.shape[1]))
        work[: len(columns)] = columns
        for part in self._parts:
            part.forward(work)
        for part in reversed(self._parts):
            part.backward(work)
        return work[: len(columns)]
