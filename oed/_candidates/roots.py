"""Rows whose Gram matrices are the information matrices of many points.

A matrix is judged at a unit diagonal, so that units decide nothing. Other points are consulted only
to tell rounding errors from information.
"""

from collections.abc import Callable

import numpy as np

from .._linalg import EPSILON, transposed
from .._rank import ROUNDING, numerical_rank
from .._symmetric import root, stacked_roots
from .._types import Array

_CANCELLED = 1e3 * EPSILON  # of the largest entry at any point: what a difference of sums may leave
_ASTRAY = 1e-2  # a row with this fraction outside the span of all the matrices is rounding error


def checked_roots(matrices: Array, scale: Array, describe: Callable[[int], str]) -> Array:
    """A square root of each, with rows of zeros beyond its rank.

    Args:
        scale: For each parameter, the root of its largest diagonal entry at any point.
        describe: What an error calls the matrix at a position.
    """
    roots, is_valid = stacked_roots(matrices)
    doubtful = np.flatnonzero(~is_valid)
    if len(doubtful):
        cleared = _without_cancelled(matrices[doubtful], scale)
        roots[doubtful], is_valid = stacked_roots(cleared)
        for slot in np.flatnonzero(~is_valid).tolist():
            what = describe(int(doubtful[slot]))
            rows = root(cleared[slot], what).toarray()  # or an error that says what is wrong
            roots[doubtful[slot]] = np.pad(rows, [(0, len(scale) - len(rows)), (0, 0)])
    return _in_common_span(roots, matrices)


def smooth_roots(roots: Array, scale: Array) -> Array:
    """The same roots, rotated so that they change smoothly with their matrices.

    Eigenvectors flip and trade places between neighbouring points, whose rows support refinement
    subtracts. The symmetric root does not, and the polar decomposition turns any root into it.
    """
    left, _, right = np.linalg.svd(roots / np.where(scale > 0, scale, 1.0))
    return np.asarray(transposed(left @ right) @ roots)


def _without_cancelled(matrices: Array, scale: Array) -> Array:
    """Set to zero each parameter of which a matrix holds only rounding errors.

    Those have either sign, as for an attribute that is the same throughout a choice set.
    """
    is_small = abs(matrices) <= _CANCELLED * np.outer(scale, scale)
    is_seen = ~(is_small.all(axis=1) & is_small.all(axis=2))
    return np.asarray(matrices * is_seen[:, :, None] * is_seen[:, None, :])


def _in_common_span(roots: Array, matrices: Array) -> Array:
    """Project the roots onto the span of all the matrices.

    A root has half the digits of its matrix, and could seem to reveal what no matrix does.
    """
    squares = abs(np.diagonal(matrices, axis1=1, axis2=2))
    seen = np.flatnonzero(squares.any(axis=0))
    lengths = np.einsum("nij,nij->ni", roots, roots)
    if not len(seen) or (np.count_nonzero(lengths, axis=1) == len(seen)).all():
        return roots
    scale = np.sqrt(squares.max(axis=0)[seen])
    sizes = (squares[:, seen] / scale**2).max(axis=1).clip(1e-300)
    scaled = matrices[:, seen[:, None], seen] / np.outer(scale, scale) / sizes[:, None, None]
    _, values, vectors = np.linalg.svd(np.linalg.qr(scaled.reshape(-1, len(seen)), mode="r"))
    span = vectors[: numerical_rank(values, ROUNDING / 10)]
    if len(span) == len(seen):
        return roots
    rows = roots[:, :, seen] / scale
    inside = rows @ span.T @ span
    outside = np.linalg.norm(rows - inside, axis=2, keepdims=True)
    lengths = np.linalg.norm(rows, axis=2, keepdims=True)
    inside *= outside <= _ASTRAY * lengths
    roots[:, :, seen] = np.where(
        outside > ROUNDING / 10 * lengths, inside * scale, roots[:, :, seen]
    )
    return roots
