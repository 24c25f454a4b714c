"""A problem under a regular prior, seen among its measurements instead of its parameters.

With the prior's covariance P and the candidates' rows A, the measurements have the covariance
G = I + APAᵀ. A few runs then need only the entries of G on their own rows S:
log det M = log det G[S,S] − log det P, and M⁻¹ = P − PAᵀG[S,S]⁻¹AP with those rows of A.
"""

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import seconds_left
from .._linalg import (
    PANEL_ENTRIES,
    block_columns,
    dense,
    row_panels,
    row_products,
    slices,
    transposed,
    with_entries,
)
from .._types import Array, Matrix, Sparse
from .factorisation import Factorisation
from .layout import Layout
from .partition import Partition, components, is_bulky, partition_by, slots_of
from .problem import Problem

_KEPT_ENTRIES = 30_000_000  # 240 MB of remembered columns
_LARGEST_ROOT = 1000  # the order of a block whose dense root, and the bounds on it, take seconds
_DENSE_FRACTION = 0.1  # of filled entries, above which dense products are faster


class Gram:
    """FFᵀ for a tall F with a last row of zeros, a few columns at a time."""

    def __init__(self, factor: Matrix) -> None:
        if sparse.issparse(factor) and factor.nnz <= _DENSE_FRACTION * np.prod(factor.shape):
            nothing = sparse.csr_array((1, factor.shape[1]))
            self.factor = sparse.csr_array(sparse.vstack([factor, nothing], format="csr"))
        else:
            self.factor = np.vstack([dense(factor), np.zeros(factor.shape[1])])
        self._columns: dict[int, Array] = {}

    @property
    def shape(self) -> tuple[int, int]:
        """That of F."""
        height, width = self.factor.shape
        return height, width

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray((self.factor * self.factor).sum(axis=1))

    def columns(self, chosen: Array) -> Array:
        """The transposed columns, in rows."""
        if len(self._columns) * self.shape[0] > _KEPT_ENTRIES:
            self._columns.clear()
        if missing := sorted(set(chosen.tolist()) - self._columns.keys()):
            self._columns.update(zip(missing, self._new_columns(missing), strict=True))
        found = [self._columns[row] for row in chosen.tolist()]
        return np.array(found).reshape(len(chosen), self.shape[0])

    def _new_columns(self, chosen: list[int]) -> Array:
        return dense(self.factor[chosen] @ self._transposed)

    def rows(self, chosen: Array) -> Matrix:
        """Some rows of F."""
        return self.factor[chosen]

    @cached_property
    def _transposed(self) -> Matrix:
        return sparse.csr_array(self.factor.T) if sparse.issparse(self.factor) else self.factor.T

    def among(self, chosen: Array) -> Array:
        """The principal submatrix."""
        part = self.rows(chosen)
        return dense(part @ part.T)

    def own(self, slots: Array) -> Array:
        """The principal submatrix for each row of `slots`."""
        if not sparse.issparse(self.factor):
            part = self.factor[slots]
            return np.asarray(part @ transposed(part))
        return self._sparse_own(slots)

    def _sparse_own(self, slots: Array) -> Array:
        parts = [self.rows(column) for column in slots.T]
        blocks = np.empty((*slots.shape, len(parts)))
        for i, j in zip(*np.triu_indices(len(parts)), strict=True):
            blocks[:, i, j] = blocks[:, j, i] = (parts[i] * parts[j]).sum(axis=1)
        return blocks


class ProductGram(Gram):
    """The same for F = AR, where A is too large to copy, like the counters of a region's roads.

    A column takes one pass over A, and a search asks for few.
    """

    def __init__(self, rows: Sparse, root: Sparse) -> None:
        starts = np.append(rows.indptr, rows.indptr[-1])
        shape = rows.shape[0] + 1, rows.shape[1]
        self._rows = sparse.csr_array((rows.data, rows.indices, starts), shape)
        self._root = sparse.csr_array(root)
        self._columns = {}

    @staticmethod
    def suits(rows: Matrix, root: Matrix) -> bool:
        return is_bulky(rows) and sparse.issparse(root)

    @property
    def shape(self) -> tuple[int, int]:
        return self._rows.shape[0], self._root.shape[1]

    @cached_property
    def diagonal(self) -> Array:
        root, sums = self._root, []
        is_diagonal = np.bincount(root.indices).max(initial=0) <= 1  # RRᵀ is, which saves products
        weights = (root * root).sum(axis=1) if is_diagonal else np.ones(root.shape[1])
        for panel in row_panels(self._rows, PANEL_ENTRIES):
            seconds_left()
            part = self._rows[panel] if is_diagonal else self._rows[panel] @ root
            squares = with_entries(part, part.data**2)
            sums.append(squares @ weights)
        return np.concatenate(sums)

    def _new_columns(self, chosen: list[int]) -> Array:
        columns = np.empty((len(chosen), self.shape[0]))
        for column, row in zip(columns, chosen, strict=True):
            seen = self._root.T @ self._rows[[row]].toarray()[0]
            column[:] = self._rows @ (self._root @ seen)
        return columns

    def rows(self, chosen: Array) -> Matrix:
        return self._rows[chosen] @ self._root

    def own(self, slots: Array) -> Array:
        if slots.shape[1] == 1:
            return np.asarray(self.diagonal[slots][:, :, None])
        step = PANEL_ENTRIES * len(slots) // self._rows.nnz
        return np.concatenate([self._sparse_own(slots[part]) for part in slices(len(slots), step)])


def as_gram(factor: Matrix | Gram) -> Gram:
    return factor if isinstance(factor, Gram) else Gram(factor)


def has_large_sparse_prior(problem: Problem) -> bool:
    """Whether the prior's covariance, like a Markov field's, is too large to be held."""
    prior = problem.prior
    if not sparse.issparse(prior) or prior.shape[0] < problem.size:
        return False
    orders = np.bincount(components(prior)).astype(np.float64)
    is_large = orders.max() > _LARGEST_ROOT or orders @ orders > _KEPT_ENTRIES
    return bool(is_large and prior.nnz <= _DENSE_FRACTION * (orders @ orders))


def prior_root(problem: Problem) -> Matrix | None:
    """R with RRᵀ = P, in the prior's own blocks. None if it is singular, or large and sparse."""
    prior = problem.prior
    if prior.shape[0] < problem.size or has_large_sparse_prior(problem):
        return None
    partition = Partition.whole(problem.size)
    if sparse.issparse(prior):
        partition = partition_by(prior, components(prior))
    layout = Layout(partition, prior[:0], np.zeros(1, dtype=np.int64), prior)
    factors = Factorisation(layout, np.zeros(0), problem.noise, careful=True)
    if factors.log_det == -np.inf:
        return None
    roots = [root for root, _, _ in factors.roots]
    if partition.block_count == 1:
        return roots[0][0]
    return block_columns(partition.groups, roots, problem.size)


class Measurements:
    """Rows in coordinates in which the prior is I, each with its candidate.

    Attributes:
        covariance: G − I.
        slots: For each candidate and then for no run, its rows, padded with the row of zeros.
    """

    def __init__(self, rows: Matrix | Gram, owners: Array, count: int) -> None:
        self.covariance, self.heights = as_gram(rows), np.bincount(owners, minlength=count)
        self.slots = slots_of(owners, count)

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
