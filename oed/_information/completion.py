"""A sparse K completed to a triangular basis, so that det KᵀM⁻¹K needs only sparse matrices.

Let G = [K, E] be square, where E picks single parameters, and let Q be the last columns of G⁻ᵀ.
Then KᵀQ = 0: these are the directions of the nuisance parameters. By Schur's complement,
det KᵀM⁻¹K = (det G)² · det QᵀMQ / det M.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._clock import seconds_left
from .._linalg import ranges, scale_rows, with_entries
from .._types import Array, Sparse

_MOST_FILL = 30  # entries of Q for each entry of K and each parameter
_MOST_DEPTH = 1000  # of a substitution, each level of which takes a sparse product
_MOST_GROWTH = 1e4  # of a direction, beyond which the directions are too nearly parallel


class Completion(NamedTuple):
    """2·log|det G|, and Q."""

    log_volume: float
    nuisance: Sparse


def completed(K: Sparse) -> Completion | None:
    """None unless some rows of K form a triangle, once reordered, and Q is sparse."""
    by_rows = sparse.csr_array(K, copy=True)
    by_rows.eliminate_zeros()
    columns = sparse.csr_array(by_rows.T)
    if (pivots := _pivots(by_rows, columns)) is None:
        return None
    diagonal = np.ravel(columns[np.arange(len(pivots)), pivots])
    nuisance = _null_space(scale_rows(columns, 1 / diagonal), pivots)
    if nuisance is None:
        return None
    return Completion(2.0 * float(np.log(np.abs(diagonal)).sum()), nuisance)


def _pivots(by_rows: Sparse, columns: Sparse) -> Array | None:
    """A row for each column. One that meets a single column takes it, and that column leaves."""
    counts = np.diff(by_rows.indptr).astype(np.int64)
    marks = with_entries(by_rows, np.ones(by_rows.nnz))
    sums = (marks @ np.arange(columns.shape[0])).astype(np.int64)  # of the columns that are left
    pivots, ready = np.full(columns.shape[0], -1), np.flatnonzero(counts == 1)
    while len(ready):
        seconds_left()
        taken, first = np.unique(sums[ready], return_index=True)
        pivots[taken] = ready[first]
        lengths = columns.indptr[taken + 1] - columns.indptr[taken]
        met = columns.indices[ranges(columns.indptr[taken], lengths)]
        np.subtract.at(counts, met, 1)
        np.subtract.at(sums, met, np.repeat(taken, lengths))
        ready = met[counts[met] == 1]
    return None if (pivots < 0).any() else pivots


def _null_space(columns: Sparse, pivots: Array) -> Sparse | None:
    """By substitution, where each row of `columns` has a 1 at its pivot."""
    width, size = columns.shape
    is_free = np.ones(size, dtype=bool)
    is_free[pivots] = False
    identity = sparse.eye_array(size, format="csc")
    total = term = sparse.csr_array(identity[:, np.flatnonzero(is_free)].T)
    if width == size:
        return total.T
    onto = identity[:, pivots]
    moving = sparse.csr_array((onto - columns.T) @ onto.T)  # nilpotent
    for _ in range(_MOST_DEPTH):
        term = term @ moving
        total = total + term
        if total.nnz > _MOST_FILL * (columns.nnz + size) or abs(total).max() > _MOST_GROWTH:
            break
        if not term.nnz:
            return sparse.csr_array(total.T)
    return None
