"""A problem under a regular prior, seen among its measurements instead of its parameters.

With the prior's covariance P and the candidates' rows A, the measurements have the covariance
G = I + APAᵀ. A few runs then need only the entries of G on their own rows S:
log det M = log det G[S,S] − log det P, and M⁻¹ = P − PAᵀG[S,S]⁻¹AP with those rows of A.
"""

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._linalg import block_columns, dense, positions_in_groups, row_products, transposed
from .._types import Array, Matrix
from .information import Information
from .problem import Problem

_KEPT_ENTRIES = 30_000_000  # 240 MB of remembered columns
_DENSE_SHARE = 0.1  # of filled entries, above which dense products are faster


class Gram:
    """FFᵀ for a tall F with a last row of zeros, a few columns at a time."""

    def __init__(self, factor: Matrix) -> None:
        if sparse.issparse(factor) and factor.nnz <= _DENSE_SHARE * np.prod(factor.shape):
            nothing = sparse.csr_array((1, factor.shape[1]))
            self.factor = sparse.csr_array(sparse.vstack([factor, nothing], format="csr"))
        else:
            self.factor = np.vstack([dense(factor), np.zeros(factor.shape[1])])
        self._columns: dict[int, Array] = {}

    def columns(self, chosen: Array) -> Array:
        """The transposed columns, in rows."""
        if len(self._columns) * self.factor.shape[0] > _KEPT_ENTRIES:
            self._columns.clear()
        if missing := sorted(set(chosen.tolist()) - self._columns.keys()):
            found = dense(self.factor[missing] @ self._transposed)
            self._columns.update(zip(missing, found, strict=True))
        return np.array([self._columns[row] for row in chosen.tolist()]).reshape(
            len(chosen), self.factor.shape[0]
        )

    @cached_property
    def _transposed(self) -> Matrix:
        return sparse.csr_array(self.factor.T) if sparse.issparse(self.factor) else self.factor.T

    def among(self, chosen: Array) -> Array:
        """The principal submatrix."""
        part = self.factor[chosen]
        return dense(part @ part.T)

    def own(self, slots: Array) -> Array:
        """The principal submatrix for each row of `slots`."""
        if not sparse.issparse(self.factor):
            return np.asarray((part := self.factor[slots]) @ transposed(part))
        parts = [self.factor[column] for column in slots.T]
        blocks = np.empty((*slots.shape, len(parts)))
        for i, j in zip(*np.triu_indices(len(parts)), strict=True):
            blocks[:, i, j] = blocks[:, j, i] = (parts[i] * parts[j]).sum(axis=1)
        return blocks


def prior_root(problem: Problem) -> Matrix | None:
    """R with RRᵀ = P. None, unless the prior alone is regular and has a sparse or small root."""
    if problem.prior.shape[0] < problem.size:
        return None
    layout = problem.layout
    if layout.joining is not None and (layout.joining_owners == problem.count).any():
        return None
    prior = Information(problem, np.zeros(problem.count))
    if not prior.is_regular:
        return None
    roots = prior._dense().roots
    assert roots is not None
    if len(roots) == len(roots[0]) == 1:
        return roots[0][0]
    return block_columns(problem.layout.partition.groups, roots, problem.size)


class Measurements:
    """Rows in coordinates in which the prior is I, each with its candidate.

    Attributes:
        covariance: G − I.
        slots: For each candidate and then for no run, its rows, padded with the row of zeros.
    """

    def __init__(self, rows: Matrix, owners: Array, count: int) -> None:
        self.covariance, self.heights = Gram(rows), np.bincount(owners, minlength=count)
        self.slots = np.full((count + 1, max(self.heights.max(), 1)), len(owners))
        self.slots[owners, positions_in_groups(owners)] = np.arange(len(owners))

    def rows_of(self, counts: Array) -> tuple[Array, Array]:
        """The rows of a design, once for each run and padded, and the candidate of each run."""
        used = np.flatnonzero(counts[: len(self.heights)])
        runs = np.repeat(used, counts[used].astype(np.int64))
        return self.slots[runs].ravel(), runs


def diagonal_products(left: Array, right: Array) -> Array:
    """left·rightᵀ for stacks, most of which have one row."""
    if left.shape[1] == 1:
        return row_products(left, right)[:, :, None]
    return np.asarray(left @ transposed(right))
