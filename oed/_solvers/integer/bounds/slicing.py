"""The largest eigenvalues of C = KᵀM₀⁻¹K for a large sparse M₀, bounded by slicing its spectrum.

By Sylvester's law of inertia, C has as many eigenvalues above t as the sparse M₀ − KKᵀ/t has
negative pivots (Parlett, The Symmetric Eigenvalue Problem, chapter 3). Lanczos's method would
approach them from below, which bounds nothing.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...._linalg import EPSILON
from ...._types import Sparse

_SHIFT = 1e-10  # on a unit diagonal: what a factorisation's rounding errors may amount to
_MOST_SLICES = 100
_MOST_WORK = 2e7  # entries of all their factors, which take a few seconds
_ENOUGH = 0.01  # of the bound: what further slices could add to it at most


def least_remainder(
    prior: Sparse, K: Sparse, trace: float, rank: int, known: float, must_stop: Callable[[], bool]
) -> float:
    """At most the sum of the eigenvalues of C without the `rank` largest.

    `trace` is that of C, or a little less. It gives up once it cannot beat a `known` bound.
    """
    M = prior.T @ prior
    scaling = sparse.diags_array(M.diagonal() ** -0.5)
    M, K = scaling @ M @ scaling - _SHIFT * sparse.eye_array(M.shape[0]), scaling @ K
    asked = K @ K.T
    # Each of the largest eigenvalues lies between these, and only the upper ends are proved.
    lower, upper = np.zeros(rank), 2 * trace / np.arange(1, rank + 1)
    work = 0.0
    for _ in range(_MOST_SLICES):
        is_close = (upper - lower).sum() <= _ENOUGH * (trace - upper.sum())
        is_beaten = trace - lower.sum() <= known
        if is_close or is_beaten or work > _MOST_WORK or must_stop():
            break
        middles = np.where(lower > 0, (lower + upper) / 2, upper / 4)
        _, first, alike = np.unique(middles, return_index=True, return_counts=True)
        level = middles[first[(alike * (upper - lower)[first]).argmax()]]
        count, entries = _most_negative(sparse.csc_array(M - asked / level))
        work += entries
        if count is None:  # try another level next
            lower[middles == level] += 0.1 * (upper - lower)[middles == level]
            continue
        upper[count:] = np.minimum(upper[count:], level)
        lower[:count] = np.maximum(lower[:count], level)
        lower = np.minimum(lower, upper)
    return max(trace - float(upper.sum()), 0.0)


def _most_negative(matrix: Sparse) -> tuple[int | None, int]:
    """How many negative eigenvalues matrix + `_SHIFT`·I has at most, and the factor's entries.

    Without pivoting the factors may grow. So the count is None unless LDLᵀ is within `_SHIFT` of
    the matrix, by the error bound of Gaussian elimination and by how far U is from DLᵀ.
    """
    from scipy.sparse.linalg import splu

    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is zero
        return None, matrix.nnz
    L, U, ones = factor.L, factor.U, np.ones(matrix.shape[0])
    pivots = U.diagonal()
    asymmetry = abs(U - sparse.diags_array(pivots) @ L.T) @ ones
    terms = np.bincount(L.indices) + 8  # of each sum, with some for forming the matrix
    errors = abs(L) @ asymmetry + EPSILON * terms * (abs(L) @ (abs(U) @ ones))
    is_proved = (factor.perm_r == factor.perm_c).all() and errors.max() <= _SHIFT
    return int((pivots <= 0).sum()) if is_proved else None, L.nnz
