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

    def _changes(self, rows: Array, shifts: Array) -> Array:
        return np.asarray(self._excess(rows, shifts) - self._excess(rows, 0.0))

    def after(self, out: Array, into: Array, effort: Effort) -> Array:
        """The effects of removing and of adding, corrected on the rows that both runs are in."""
        rows, values, places = self._entries(into)
        old_rows, old_values, old_places = self._entries(out)
        added, removed = self._changes(rows, values), self._changes(old_rows, -old_values)
        order = np.argsort(rows, kind="stable")
        starts, ends = (np.searchsorted(rows[order], old_rows, side) for side in ("left", "right"))
        new = order[ranges(starts, ends - starts)]
        old = np.repeat(np.arange(len(ends)), ends - starts)
        both = self._changes(rows[new], values[new] - old_values[old]) - added[new] - removed[old]
        pairs = np.bincount(old_places[old] * len(into) + places[new], both, len(out) * len(into))
        effort.spend(200 + (len(rows) + len(both)) / 15 + len(pairs) / 300)
        alone = np.bincount(old_places, removed, len(out))[:, None] + self.excess
        corrections = pairs.reshape(len(out), len(into))
        return np.asarray(corrections + alone + np.bincount(places, added, len(into)))
