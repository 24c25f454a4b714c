"""Lifting: a block of M that many weights make up gets a few variables of its own.

A semidefinite cone joins all its variables in an interior-point method's equations. So it is far
cheaper on the lifted ones, which equalities tie to the weights. There are only as many as the
candidates' information matrices span: for a full quadratic in four factors, 70 of 120 entries.
"""

import numpy as np
from scipy import sparse

from .._linalg import svd
from .._rank import numerical_rank
from .._types import Sparse
from ..conic import Builder, Expression

_FEW_WEIGHTS = 64  # whose dense equations cost less than the lifting
_DENSE = 0.25  # a map with a smaller fraction of nonzeros stays sparse
_EQUALITY_SCALE = 4.0  # the typical coefficient: larger ones speed SCS up, and slow Clarabel down


def lifted(builder: Builder, packed: Sparse, weights: Expression, count: int) -> Expression:
    """`packed @ weights`, for the map from the weights to `count` packed blocks of one order."""
    entries = packed.shape[0] // count
    terms = packed.tocoo()
    touched = sparse.csr_array(
        (np.ones(terms.nnz), (terms.row // entries, terms.col)), (count, packed.shape[1])
    )
    is_crowded = np.diff(touched.indptr) > max(entries, _FEW_WEIGHTS)
    if entries == 1 or not is_crowded.any():  # blocks of order 1 make linear inequalities
        direct: Expression = packed @ weights
        return direct
    rows = np.arange(packed.shape[0]).reshape(count, entries)
    bases, sums = zip(*(_factors(packed[block]) for block in rows[is_crowded]), strict=True)
    coordinates = builder.variable(sum(basis.shape[1] for basis in bases))
    builder.equal(coordinates, sparse.vstack(sums, format="csr") @ weights)
    crowded, others = rows[is_crowded].ravel(), rows[~is_crowded].ravel()
    parts = [sparse.block_diag(bases, format="csr") @ coordinates, packed[others] @ weights]
    return Expression.stack(parts)[np.argsort(np.concatenate([crowded, others]))]


def _factors(block: Sparse) -> tuple[Sparse, Sparse]:
    """The map of one block as a product of two, with few rows in the second."""
    rows, columns = np.flatnonzero(np.diff(block.indptr)), np.unique(block.indices)
    to_rows = sparse.eye_array(block.shape[0], format="csc")[:, rows]
    if block.nnz < _DENSE * len(rows) * len(columns):
        return to_rows, block[rows]
    right, values, left = svd(block[rows][:, columns].toarray().T)
    rank = numerical_rank(values)
    scale = _EQUALITY_SCALE * np.sqrt(len(columns))
    basis = sparse.csr_array(left[:rank].T * (values[:rank] / scale))
    sums = sparse.csr_array(right[:, :rank].T * scale)
    from_columns = sparse.eye_array(block.shape[1], format="csr")[columns]
    return to_rows @ basis, sums @ from_columns
