"""Working coordinates θ = Tφ, in which units do not matter and M can be regular."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._clock import require_time
from .._errors import InvalidInputError, NotEstimableError
from .._linalg import (
    EPSILON,
    dense_panels,
    inverse_cholesky,
    owners_of,
    scale_rows,
    slices,
    triangular_factor,
)
from .._rank import ROUNDING, row_space
from .._types import Array, Matrix, Sparse
from .compensated import accurate_product
from .room import require_blocks

_SAMPLE = 4096  # rows that whiten a few dozen parameters to within some per cent
WELL_CONDITIONED = 1e6  # the trace of M⁻¹, once M has a unit diagonal
INVOLVED = 1e-8  # an entry of a unit null vector that is more than rounding error
_CLEAR_GAP = 1e7  # singular values that fall this far gradually may fall further unseen


class Unwhitened(NamedTuple):
    """Rows X as the user gave them, and the map X ↦ Σ^(−1/2)·X, or None for unit variance."""

    X: Matrix
    whiten: Callable[[Matrix], Matrix] | None


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A change of parameters that makes the information of a central design close to I.

    Attributes:
        transform: T, with a row for each of the user's parameters.
        scale: The size of each parameter's column.
        null: Directions that no candidate reveals, orthonormal once divided by `scale`, or None.
        condition: By how much T magnifies the rounding errors of a row.
    """

    transform: Matrix
    scale: Array
    null: Matrix | None = None
    condition: float = 1.0

    @property
    def is_delicate(self) -> bool:
        """Whether a plain product with T would lose more than three digits."""
        return self.condition**2 > WELL_CONDITIONED

    @property
    def rounding(self) -> float:
        """The relative rounding error of a row in working coordinates."""
        return EPSILON * (self.condition * EPSILON if self.is_delicate else self.condition)

    def convert(self, rows: Matrix, given: Unwhitened | None = None) -> Matrix:
        """rows·T. Where that cancels, as for a polynomial in the year, it is done in twice the
        precision, and on the rows as `given`: even dividing them by a deviation costs digits.
        """
        T = self.transform
        exact, whiten = given if given is not None and self.is_delicate else (rows, None)
        exact = sparse.csr_array(exact) if sparse.issparse(T) else exact
        if not sparse.issparse(T):
            require_time(2.0 * exact.size * T.shape[1])
        if not self.is_delicate:
            return exact @ T
        parts = slices(exact.shape[0], _SAMPLE * 16) or [slice(0)]
        panels = [accurate_product(exact[part], T)[0] for part in parts]
        product = sparse.vstack(panels, "csr") if sparse.issparse(T) else np.vstack(panels)
        return product if whiten is None else whiten(product)

    def unrevealed(self, K: Matrix) -> tuple[Array, Sparse]:
        """The parameters of K that no candidate reveals, and the null vectors that hide them."""
        assert self.null is not None
        scaled = scale_rows(sparse.csr_array(K), 1.0 / np.where(self.scale > 0, self.scale, 1.0))
        sizes = np.sqrt((scaled * scaled).T @ (self.scale > 0).astype(float))
        null = sparse.csr_array(self.null)
        missed = (null.T @ scaled).tocoo()
        # A parameter that nothing touches has no scale, so any entry of K on it counts.
        untouched = abs(null).T @ (self.scale == 0).astype(float) > 0
        tolerance = max(1e3 * ROUNDING, 100 * EPSILON * self.condition)
        limit = np.where(untouched[missed.row], 0.0, tolerance * sizes[missed.col])
        bad = np.abs(missed.data) > limit
        null = null[:, np.unique(missed.row[bad])]
        asked = abs(scaled[:, np.unique(missed.col[bad])]).sum(axis=1) > 0
        return np.flatnonzero((abs(null).sum(axis=1) > INVOLVED) & asked), null


def looks_sparse(rows: Matrix) -> bool:
    """Whether block structure is worth looking for."""
    if sparse.issparse(rows):
        return bool(rows.nnz <= max(0.6 * rows.shape[1], 1) * rows.shape[0])
    sample = rows[:: max(len(rows) // _SAMPLE, 1)]
    filled = np.count_nonzero(sample)
    if rows.shape[1] > 30:
        return bool(filled <= 0.25 * sample.size)
    return bool(filled <= len(sample) and np.count_nonzero(rows, axis=1).max(initial=0) <= 1)


def dense_coordinates(rows: Array, offsets: Array, prior: Array, centre: Array) -> Coordinates:
    """Whiten the one block. Of very many rows a sample will do, if it has full rank."""
    require_blocks(rows.shape[1] ** 2, rows.shape[1])
    if len(rows) > 4 * _SAMPLE:
        chosen = np.sort(np.random.default_rng(0).integers(len(rows), size=_SAMPLE))
        weights = centre[np.searchsorted(offsets, chosen, side="right") - 1] * len(rows) / _SAMPLE
        quick = _by_cholesky(np.vstack([scale_rows(rows[chosen], np.sqrt(weights)), prior]))
        if quick is not None:
            return quick
    weighted = scale_rows(rows, np.sqrt(centre)[owners_of(offsets)])
    if len(prior):
        weighted = np.vstack([weighted, prior])
    return _by_cholesky(weighted) or by_factor(weighted)


def _by_cholesky(weighted: Array) -> Coordinates | None:
    require_time(weighted.size * weighted.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        information = weighted.T @ weighted
    scale = np.sqrt(information.diagonal())
    require_finite(scale)
    if not scale.all():
        return None
    inverse = inverse_cholesky((information / scale / scale[:, None])[None])
    if inverse is None:
        return None
    root = inverse[0].T
    if (trace := float(np.vdot(root, root))) > WELL_CONDITIONED:
        return None
    return Coordinates(root / scale[:, None], scale, condition=trace**0.5)


def require_finite(scale: Array) -> None:
    if not (finite := np.isfinite(scale)).all():
        raise InvalidInputError(
            f"The information on parameter {finite.argmin()} (counted from 0) is too large for "
            "double precision. Change the units of its column of X, or of the variances."
        )


def by_factor(weighted: Matrix, sure: bool = True) -> Coordinates:
    """Whiten from the rows themselves. Neither a row's size nor a column's decides the rank."""
    space, size = row_space(weighted), weighted.shape[1]
    scale, rank, null, condition = space.scale, space.rank, space.null.copy(), space.condition
    transform = np.zeros((size, rank))
    if rank == 0:
        return Coordinates(transform, scale, null)
    seen = np.flatnonzero(scale)
    vectors = np.ascontiguousarray(space.range[seen].T)
    panels = (panel[:, seen] / scale[seen] @ vectors.T for panel in dense_panels(weighted))
    upper = triangular_factor(panels, rank)
    transform[seen] = solve_triangular(upper, vectors, trans="T").T / scale[seen, None]
    if sure and rank < len(seen) and condition > _CLEAR_GAP:
        raise NotEstimableError(
            "The model's columns are so nearly dependent that their rank cannot be told in double "
            "precision. Centre and scale the factors, or use orthogonal polynomials."
        )
    return Coordinates(transform, scale, null if rank < size else None, condition)
