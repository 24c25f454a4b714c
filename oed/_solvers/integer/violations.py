"""The rows of the constraints, as a search over exchanges sees them."""

import numpy as np
from scipy import sparse

from ..._feasible import Lattice
from ..._linalg import ranges
from ..._types import Array
from .effort import Effort

NO_EXCESS = 1e-12  # what rounding leaves of a sum of corrections that cancel


class Violations:
    """By how much, in sum, a design and its neighbours break the rows."""

    def __init__(self, lattice: Lattice) -> None:
        matrix, self._lower, self._upper = lattice.widened
        nobody = sparse.csc_array((matrix.shape[0], 1))
        self._columns = sparse.csc_array(sparse.hstack([matrix, nobody]))
        self._dense = self._columns.toarray() if np.prod(matrix.shape) <= 5e6 else None

    def move_to(self, counts: Array) -> bool:
        """Make this the current design, and say whether it breaks a row."""
        self._levels = self._columns @ counts
        self.excess = float(self._excess(np.arange(len(self._levels)), 0.0).sum())
        return self.excess > NO_EXCESS

    def _excess(self, rows: Array, shifts: Array | float) -> Array:
        levels = self._levels[rows] + shifts
        excess: Array = np.maximum(self._lower[rows] - levels, levels - self._upper[rows])
        return np.maximum(excess, 0.0)

    def _entries(self, candidates: Array) -> tuple[Array, Array, Array]:
        """The rows, values and places in `candidates` of those columns' entries."""
        starts = self._columns.indptr[candidates]
        lengths = self._columns.indptr[candidates + 1] - starts
        at = ranges(starts, lengths)
        places = np.repeat(np.arange(len(candidates)), lengths)
        return self._columns.indices[at], self._columns.data[at], places

    def after(self, out: Array, into: Array, effort: Effort) -> Array:
        """The sum after adding a run, corrected on the rows that the removed run is in."""
        rows, values, places = self._entries(into)
        added = np.bincount(places, self._excess(rows, values) - self._excess(rows, 0.0), len(into))
        rows, values, places = self._entries(out)
        if self._dense is None:
            shifts = self._columns[:, into][rows].toarray()
        else:
            shifts = self._dense[rows[:, None], into]
        rows = rows[:, None]
        corrections = self._excess(rows, shifts - values[:, None]) - self._excess(rows, shifts)
        effort.spend(150 + corrections.size / 40 + self._columns.nnz / 500)
        total: Array = (np.arange(len(out))[:, None] == places) @ corrections + added + self.excess
        return total
