"""A Gaussian prior with a structured covariance, and what linear readings make of it.

The prior is x ~ N(g, S) with S = D^½(I + UUᵀ)D^½, where D is diagonal and U has few columns or is
sparse. Readings y = Ax + noise of covariance N give the mean g + SAᵀG⁻¹(y − Ag) and the covariance
S − SAᵀG⁻¹AS, where G = ASAᵀ + N. Only products with S are needed.

G is dense, and so it is formed only for the few *coupling* rows, such as link counts. *Local* rows
may be many, but each stays within a small group of the parameters, as a sampled reading stays
within one destination. They come first, and update the information of each group.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._cached import cached_property
from .._errors import SolverError
from .._linalg import (
    block_columns,
    dense,
    inverse_cholesky,
    row_products,
    scale_columns,
    scale_rows,
    slices,
    squared_norm,
    transposed,
)
from .._memory import require_memory
from .._stored import stored
from .._symmetric import components, diagonal, gather
from .._types import Array, Matrix

# With no more parameters than this, dense products cost less than the calls to sparse ones.
SMALL = 200
_FILLED = 0.05  # the fraction of stored entries from which dense products are faster
_PANEL = 2_000_000  # the entries of a dense matrix with a row for each parameter, held at once


class Gaussian(NamedTuple):
    """N(g, D^½(I + UUᵀ)D^½).

    Attributes:
        scales: The diagonal of D^½, which is positive.
        loadings: U. It may have no columns.
    """

    mean: Array
    scales: Array
    loadings: Matrix

    def covariance(self) -> Array:
        """S, as a dense matrix."""
        common = scale_rows(self.loadings, self.scales)
        return np.asarray(dense(common @ common.T) + np.diag(self.scales**2))


@stored("evidence", "rows values is_local mixing")
class Evidence(NamedTuple):
    """Whitened readings: values = mixing·rows·x + noise of unit variance.

    Attributes:
        mixing: A small dense matrix, which keeps the rows sparse. `None` stands for I.
    """

    rows: Matrix
    values: Array
    is_local: bool = False
    mixing: Array | None = None

    @classmethod
    def of(cls, rows: Matrix, values: Array, variances: Array, *, is_local: bool) -> "Evidence":
        """Whiten independent readings."""
        weights = 1 / np.sqrt(variances)
        return cls(scale_rows(rows, weights), values * weights, is_local)

    @classmethod
    def joined(cls, parts: Sequence["Evidence"]) -> "Evidence":
        if len(parts) == 1:
            return parts[0]
        if all(isinstance(part.rows, np.ndarray) for part in parts):
            rows = np.concatenate([part.rows for part in parts])
        else:
            rows = sparse.csr_array(sparse.vstack([sparse.csr_array(p.rows) for p in parts]))
        mixing = None
        if any(part.mixing is not None for part in parts):
            mixing = linalg.block_diag(*(part.mixing_matrix() for part in parts))
        values = np.concatenate([part.values for part in parts])
        return cls(rows, values, all(part.is_local for part in parts), mixing)

    def mixing_matrix(self) -> Array:
        return np.eye(len(self.values)) if self.mixing is None else self.mixing

    def mixed(self, readings: Matrix) -> Matrix:
        return readings if self.mixing is None else self.mixing @ readings

    def misfit(self, x: Array) -> Array:
        return np.asarray(self.values - self.mixed(self.rows @ x))


class Posterior:
    """A prior, given some evidence.

    Attributes:
        chi_square: (y − Ag)ᵀG⁻¹(y − Ag) over all the evidence.
    """

    def __init__(self, prior: Gaussian, evidence: Sequence[Evidence] = ()) -> None:
        self.prior = prior
        self.evidence = [part for part in evidence if len(part.values)]
        local = [part for part in self.evidence if part.is_local]
        coupling = [part for part in self.evidence if not part.is_local]
        self._base = _Factored(prior, Evidence.joined(local) if local else None)
        self._coupling = Evidence.joined(coupling) if coupling else None
        self.mean, self.chi_square = self._base.mean, self._base.chi_square
        if self._coupling is not None:
            self._whitener = _whitener(self._base, self._coupling)
            self._innovations = self._whitener @ self._coupling.misfit(self.mean)
            self._gain = self._whitener
            if self._coupling.mixing is not None:
                self._gain = self._whitener @ self._coupling.mixing
            score = self._coupling.rows.T @ (self._gain.T @ self._innovations)
            self.mean = self.mean + self._base.times(score[:, None])[:, 0]
            self.chi_square += squared_norm(self._innovations)

    def given(self, *evidence: Evidence) -> "Posterior":
        return Posterior(self.prior, [*self.evidence, *evidence])

    def times(self, columns: Array) -> Array:
        """The covariance times a matrix."""
        product = self._base.times(columns)
        if self._coupling is None:
            return product
        seen = self._gain.T @ (self._gain @ (self._coupling.rows @ product))
        return np.asarray(product - self._base.times(self._coupling.rows.T @ seen))

    def among(self, rows: Matrix) -> Array:
        """The covariance of rows·x."""
        covariance = self._base.between(rows, rows)
        if self._coupling is None:
            return covariance
        explained = self._gain @ self._base.between(self._coupling.rows, rows)
        return np.asarray(covariance - explained.T @ explained)

    def variances(self, rows: Matrix | None = None) -> Array:
        """The variances of rows·x, or of x."""
        variances = self._base.variances(rows)
        if self._coupling is not None:
            height = max(len(variances), len(self.mean))
            for part in slices(len(self._gain), _PANEL // height):
                explained = self._base.times(self._coupling.rows.T @ self._gain[part].T)
                explained = explained if rows is None else rows @ explained
                variances -= row_products(explained, explained)
        return np.asarray(np.maximum(variances, 0.0))

    def last_coupling(self, count: int) -> tuple[Array, Array]:
        """G⁻¹(y − Ag) and G⁻¹ on the last so many coupling rows, given all the other evidence."""
        block = self._whitener[-count:, -count:]
        return block.T @ self._innovations[-count:], block.T @ block


class _Factored:
    """The prior given local rows H, with the covariance ZZᵀ + TRRᵀTᵀ.

    Write x = g + D^½(Uu + e), with u and e standard normal. Given u, the error e has the block
    diagonal covariance C = (I + D^½HᵀHD^½)⁻¹, so ZZᵀ = D^½CD^½ and T = D^½CU. The factors u have
    the covariance RRᵀ = (I + Uᵀ(I − C)U)⁻¹.
    """

    def __init__(self, prior: Gaussian, local: Evidence | None) -> None:
        self._scales, self.mean, self.chi_square = prior.scales, prior.mean, 0.0
        self._root: Matrix | None = None
        self._core: Array | None = None
        loadings = prior.loadings
        if local is None:
            self._common = scale_rows(loadings, prior.scales)
            return
        root = _block_root(scale_columns(local.rows, prior.scales))
        self._root = scale_rows(root, prior.scales)
        kept = root @ (root.T @ loadings)
        self._common = scale_rows(_by_rows(kept), prior.scales)
        information = dense(loadings.T @ (loadings - kept)) + np.eye(loadings.shape[1])
        self._core = _inverse_factor(information).T

        score = local.rows.T @ local.misfit(prior.mean)
        factors = self._core @ (self._core.T @ (self._common.T @ score))
        change = self._root @ (self._root.T @ score) + self._common @ factors
        self.mean = prior.mean + change
        errors = change / prior.scales - loadings @ factors
        self.chi_square = sum(map(squared_norm, (local.misfit(self.mean), errors, factors)))

    def times(self, columns: Array) -> Array:
        if self._root is None:
            product = columns * (self._scales**2)[:, None]
        else:
            product = self._root @ (self._root.T @ columns)
        if self._common.shape[1]:
            factors = self._common.T @ columns
            if self._core is not None:
                factors = self._core @ (self._core.T @ factors)
            product += self._common @ factors
        return np.asarray(product)

    def between(self, left: Matrix, right: Matrix) -> Array:
        """The covariance of left·x with right·x."""
        first = self._own(left), self._shared(left)
        second = first if right is left else (self._own(right), self._shared(right))
        return np.asarray(_outer(first[0], second[0]) + first[1] @ second[1].T)

    def variances(self, rows: Matrix | None) -> Array:
        rows = self._identity if rows is None else rows
        variances = np.empty(rows.shape[0])
        parts = slices(len(variances), _PANEL // (self._common.shape[1] + SMALL))
        for part in parts:
            chosen = rows[part] if len(parts) > 1 else rows
            own, shared = self._own(chosen), self._shared(chosen)
            variances[part] = (own * own).sum(axis=1) + row_products(shared, shared)
        return variances

    @cached_property
    def _identity(self) -> Matrix:
        size = len(self.mean)
        return np.eye(size) if size <= SMALL else diagonal(np.ones(size))

    def _own(self, rows: Matrix) -> Matrix:
        return scale_columns(rows, self._scales) if self._root is None else rows @ self._root

    def _shared(self, rows: Matrix) -> Array:
        shared = rows @ self._common
        return dense(shared) if self._core is None else np.asarray(shared @ self._core)


def _outer(left: Matrix, right: Matrix) -> Array:
    """left·rightᵀ. Sparse rows that are well filled go through BLAS, a panel at a time."""
    if not (sparse.issparse(left) and sparse.issparse(right)):
        return np.asarray(left @ right.T)
    if min(part.nnz / max(np.prod(part.shape), 1) for part in (left, right)) < _FILLED:
        return dense(left @ right.T)
    columns = sparse.csc_array(left), sparse.csc_array(right)
    product = np.zeros((left.shape[0], right.shape[0]))
    for part in slices(left.shape[1], _PANEL // max(product.shape)):
        product += dense(columns[0][:, part]) @ dense(columns[1][:, part]).T
    return product


def _whitener(base: _Factored, coupling: Evidence) -> Array:
    """L⁻¹, where LLᵀ = G."""
    count = coupling.rows.shape[0]
    require_memory(
        40.0 * count**2, f"The covariance of {count:,} counts", "Use fewer counts at a time."
    )
    covariance = coupling.mixed(coupling.mixed(base.between(coupling.rows, coupling.rows)).T)
    return _inverse_factor(covariance + np.eye(len(covariance)))


def _block_root(rows: Matrix) -> Matrix:
    """Z with ZZᵀ = (I + rowsᵀ·rows)⁻¹, which is block diagonal."""
    size = rows.shape[1]
    if isinstance(rows, np.ndarray):
        return _inverse_factor(rows.T @ rows + np.eye(size)).T
    # A chain through each row's entries joins the same parameters, with far fewer entries.
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    chained = np.flatnonzero(owners[1:] == owners[:-1])
    chain = np.ones(len(chained)), (rows.indices[chained], rows.indices[chained + 1])
    groups = list(components(sparse.csr_array(chain, (size, size))))
    require_memory(
        60.0 * sum(group.size * group.shape[1] for group in groups),
        f"Readings that tie up to {groups[-1].shape[1]:,} flows together",
        "Estimate from readings by flow, or from fewer monitors.",
    )
    information = sparse.csr_array(rows.T @ rows)
    roots = [
        transposed(_inverse_factor(gather(information, group) + np.eye(group.shape[1])))
        for group in groups
    ]
    return _by_rows(block_columns(groups, roots, size))


def _inverse_factor(matrices: Array) -> Array:
    """The inverse of the lower Cholesky factor, of one matrix or of a stack."""
    if not matrices.size:
        return matrices
    inverses = inverse_cholesky(matrices.reshape(-1, *matrices.shape[-2:]))
    if inverses is None:
        raise SolverError(
            "The readings are too precise beside the prior for double precision. State a larger "
            "error for the readings, or a tighter prior."
        )
    return inverses.reshape(matrices.shape)


def _by_rows(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
