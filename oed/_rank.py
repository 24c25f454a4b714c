"""The one test of rank: which singular values count, and the subspaces that follow from that.

A tolerance is the fraction of the largest singular value that errors in the data can explain.
So it is chosen by where the data come from, and each one below is named after that.
"""

from dataclasses import dataclass

import numpy as np

from ._clock import require_time
from ._linalg import SVD_WORK, dense_panels, require_dense, svd, triangular_factor
from ._types import Array, Matrix

ROUNDING = 1e-13  # exact rows: some hundred rounding errors of their factorisation
ELIMINATED = 1e-11  # what is left of a row once others are subtracted, which magnifies those
GIVEN = 1e-10  # the user's K or coefficients: if they were computed, they are rarely better
NORMAL_EQUATIONS = 1e-9  # a pivot of EEᵀ, which has the squared condition of the rows E
DIFFERENCED = 1e-8  # derivatives from finite differences, which keep half the digits
SEARCHED = 1e-7  # rows at points that a search has placed: a change in their eighth digit


def significant(values: Array, tolerance: float = ROUNDING, size: float | None = None) -> Array:
    """Which singular values are more than error. Those of one matrix lie along the last axis.

    Args:
        size: What the tolerance is a fraction of. By default, each matrix's largest value.
    """
    reference = values.max(axis=-1, keepdims=True, initial=0.0) if size is None else size
    kept: Array = values > tolerance * reference
    return kept


def numerical_rank(values: Array, tolerance: float = ROUNDING, size: float | None = None) -> int:
    """How many of one matrix's singular values are `significant`."""
    return int(np.count_nonzero(significant(values, tolerance, size)))


def matrix_rank(matrix: Array, tolerance: float = ROUNDING, size: float | None = None) -> int:
    """The rank of a matrix that the caller has scaled. `row_space` does the scaling itself."""
    if not matrix.size:
        return 0
    return numerical_rank(np.linalg.svd(matrix, compute_uv=False), tolerance, size)


@dataclass(frozen=True, eq=False)
class RowSpace:
    """The span of some rows and its complement, in columns that are divided by `scale`.

    Attributes:
        scale: The length of each column of the rows, which may be zero.
        values: The significant singular values of the scaled rows, from the largest down.
        range: An orthonormal basis of the span, in columns.
        null: An orthonormal basis of the rest. Those for the columns of zeros come last.
    """

    scale: Array
    values: Array
    range: Array
    null: Array

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def condition(self) -> float:
        """By how much solving with the scaled rows magnifies an error."""
        return float(self.values[0] / self.values[-1]) if self.rank else 1.0

    def contains(self, vectors: Array, tolerance: float = GIVEN) -> Array:
        """Which rows of `vectors` lie in the span, but for that fraction of their scaled length."""
        seen = self.scale > 0
        scaled = vectors * seen / np.where(seen, self.scale, 1.0)
        outside = np.linalg.norm(scaled @ self.null, axis=1)
        inside = outside <= tolerance * np.linalg.norm(scaled, axis=1)
        # A column of zeros has no scale, so any entry on it counts.
        return np.asarray(inside & ~vectors[:, ~seen].any(axis=1))


def row_space(rows: Matrix, tolerance: float = ROUNDING) -> RowSpace:
    """The SVD of the rows at unit columns and then unit rows, so that no units decide the rank."""
    scale = np.sqrt((rows * rows).sum(axis=0))
    seen, unseen = np.flatnonzero(scale), np.flatnonzero(scale == 0)
    require_dense(len(scale), len(seen), copies=10, what="Finding the rank of the model")
    require_time((2.0 * rows.shape[0] + SVD_WORK * len(seen)) * len(seen) ** 2)
    panels = (_unit_rows(panel[:, seen] / scale[seen]) for panel in dense_panels(rows))
    _, values, vectors = svd(triangular_factor(panels, len(seen)))
    rank = numerical_rank(values, tolerance)
    basis = np.zeros((len(scale), len(scale)))
    basis[: len(seen), seen] = vectors
    basis[np.arange(len(seen), len(scale)), unseen] = 1.0
    return RowSpace(scale, values[:rank], basis[:rank].T, basis[rank:].T)


def _unit_rows(rows: Array) -> Array:
    scaled: Array = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return scaled
