"""Sums over the sparse rows of a dense block, whose work goes with the rows' pairs of entries."""

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._clock import require_time
from ..._linalg import (
    CALL_WORK,
    ENTRY_WORK,
    ranges,
    scale_rows,
    without_stored_zeros,
)
from ..._types import Array, Matrix, Sparse

_KEPT_PAIRS = 10_000_000  # 120 MB
_PRODUCT_WORK = 4 * ENTRY_WORK  # for each pair of entries, in a product of two sparse matrices
_FEW_USED = (
    0.1  # a fraction of the rows, whose own product is faster than a pass over all the pairs
)


class SparseRows:
    """Rows a, such as paths among links, that touch a small part of their block.

    Attributes:
        keeps_pairs: Whether there is room for the products of each row's entries with each other.
        pass_work: Roughly the floating-point operations of Σ w·aaᵀ and of every aᵀNa.
    """

    def __init__(self, rows: Sparse) -> None:
        self._rows = rows if rows.has_canonical_format else without_stored_zeros(rows)
        order = rows.shape[1]
        lengths = np.diff(self._rows.indptr).astype(np.float64)
        pairs = lengths @ (lengths + 1) / 2
        self.keeps_pairs = bool(pairs <= _KEPT_PAIRS and order**2 < 2**31)
        each = ENTRY_WORK if self.keeps_pairs else 2 * _PRODUCT_WORK
        self._work = each * pairs + ENTRY_WORK * order**2
        scores = self._work if self.keeps_pairs else ENTRY_WORK * np.prod(rows.shape, dtype=float)
        self.pass_work = float(self._work + scores)

    @classmethod
    def if_faster(cls, rows: Matrix) -> "SparseRows | None":
        """None where dense panels of the rows are the faster way to Σ w·aaᵀ."""
        count, order = rows.shape
        by_panels = 2.0 * count * order * (order + ENTRY_WORK)
        if not sparse.issparse(rows) or by_panels < CALL_WORK:
            return None
        found = cls(sparse.csr_array(rows))
        return found if found._work < by_panels else None

    def information(self, weights: Array) -> Array:
        """Σ w·aaᵀ."""
        require_time(self._work)
        rows, used = self._rows, np.flatnonzero(weights)
        if self.keeps_pairs and len(used) > _FEW_USED * len(weights):
            upper = (self._pairs.T @ weights).reshape(rows.shape[1], -1)
            return np.asarray(upper + upper.T)
        rows = rows[used]
        return np.asarray((rows.T @ scale_rows(rows, weights[used])).toarray(order="C"))

    def products(self, N: Array) -> Array:
        """aᵀNa for each row, if `keeps_pairs`. N need not be symmetric."""
        return np.asarray(self._pairs @ (N + N.T).ravel())

    @cached_property
    def _pairs(self) -> Sparse:
        """For each row, the upper triangle of aaᵀ with half its diagonal, flattened."""
        rows, (count, order) = self._rows, self._rows.shape
        entries = np.arange(rows.nnz)
        partners = np.repeat(rows.indptr[1:], np.diff(rows.indptr)) - entries
        second = ranges(entries, partners)
        starts = np.append(0, np.cumsum(partners)).astype(np.int32)
        values = np.repeat(rows.data, partners) * rows.data[second]
        values[starts[:-1]] *= 0.5
        columns = rows.indices.astype(np.int32)
        places = np.repeat(columns * np.int32(order), partners) + columns[second]
        return sparse.csr_array((values, places, starts[rows.indptr]), (count, order**2))
