"""Bounds from all the measurements together: their spectrum, and their relaxation."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, eigh, lapack, solve_triangular

from ...._linalg import (
    EPSILON,
    dense,
    dense_panels,
    diagonals,
    row_products,
    scale_rows,
    transposed,
    triangular_factor,
)
from ...._types import Array, Matrix
from ..boxes import Region, Relaxed, Tangent
from ..effort import FLOPS, Effort
from ..incumbent import Incumbent
from ..structure import Sites
from ..tangents import Hessians, Local


class SpectralNodes:
    """k rows gain no more than the k best combinations of all rows would (Ky Fan; Cauchy).

    Under A, the rows S gain trace(G[S,S]⁻¹H[S,S]), where H = APKKᵀPAᵀ. That is at most the sum
    of the k largest eigenvalues of the pencil (H, G). Under D they gain log det G[S,S] less the
    same of the nuisance parameters, and the pencil is that of those two matrices.
    """

    source, batch = "spectral", 2

    def __init__(self, best: Incumbent, sites: Sites, region: Region) -> None:
        self._sites, self._region, self._slots = sites, region, sites.slots[region.live]
        order = min(self._slots.size, sites.covariance.factor.shape[1])
        self.work = 600 + order**2 / 5 + 2 * order**3 / FLOPS
        self._heights = sites.measurements.heights[region.live]
        # Branching takes the site that gains most alone.
        second = (sites.companion if sites.kind.is_trace else None) or sites.covariance
        sizes, gains = (np.trace(g.own(self._slots), 0, 1, 2) for g in (sites.covariance, second))
        self._promise = gains / (1 + sizes) + 1e-300

    def relax(
        self, lower: Array, upper: Array, start: Array, effort: Effort, floor: float
    ) -> Relaxed:
        effort.spend(self.work * len(lower))
        bounds = np.array(list(map(self._bound, lower, upper)))
        promise = self._promise * (upper > lower)
        best = promise == promise.max(axis=1, keepdims=True)
        return Relaxed(bounds, lower + 0.5 * best * (upper > lower), 1.0 * best, lower, upper)

    def _grams(self, lower: Array, room: Array) -> tuple[Array, Array | None, int]:
        """G − I and its companion, on the runs that are fixed and then on all the optional ones."""
        sites, factors = self._sites, []
        grams = [sites.covariance, *filter(None, [sites.companion])]
        for counts in (lower, room):
            rows, scales = self._slots.ravel(), np.repeat(np.sqrt(counts), self._slots.shape[1])
            kept = (scales > 0) & (rows < sites.slots[-1, 0])
            factors.append([scale_rows(gram.factor[rows[kept]], scales[kept]) for gram in grams])
        fixed = factors[0][0].shape[0]
        widths = np.cumsum([part.shape[1] for part in factors[1]])
        if factors[1][0].shape[0] > widths[-1]:  # only the products of the columns matter
            panels = dense_panels(_stacked(factors[1], 1))
            factors[1] = np.hsplit(triangular_factor(panels, widths[-1]), widths[:-1])
        G, *other = (dense(part @ part.T) for part in map(_stacked, zip(*factors, strict=True)))
        return G, other[0] if other else None, fixed

    def _bound(self, lower: Array, upper: Array) -> float:
        sites, (G, other, fixed) = self._sites, self._grams(lower, upper - lower)
        runs = self._region.most_runs - lower.sum()
        rank, identity = int(min(runs * self._heights.max(), sites.rank)), np.eye(len(G))
        rounding = 4 * EPSILON * (1 + G.sum(axis=1).max(initial=0.0)) * (fixed + rank)
        if rounding > 0.1:
            return 0.0
        if sites.kind.is_trace:
            assert other is not None
            lower_half = lapack.dsygst(other, cholesky(G + identity, lower=True), lower=1)[0]
            gain = (
                np.trace(lower_half[:fixed, :fixed])
                + _largest(lower_half[fixed:, fixed:], rank).sum()
            )
            return float(sites.prior_value * (1 - gain - rounding))
        L = cholesky(G + identity, lower=True)
        N = identity if other is None else cholesky(other + identity, lower=True)
        ratio = solve_triangular(N[fixed:, fixed:], L[fixed:, fixed:], lower=True)
        gain = 2 * np.log(L.diagonal() / N.diagonal())[:fixed].sum()
        gain += np.log(_largest(ratio @ ratio.T, rank).clip(1.0)).sum()
        return float(sites.prior_value * np.exp(-(gain + rounding) / sites.width))


def _stacked(parts: Sequence[Matrix], axis: int = 0) -> Matrix:
    if not any(map(sparse.issparse, parts)):
        return np.concatenate(parts, axis)
    return sparse.csr_array(
        (sparse.vstack, sparse.hstack)[axis](list(map(sparse.csr_array, parts)))
    )


def _largest(lower_half: Array, count: int) -> Array:
    values: Array = (
        eigh(lower_half, eigvals_only=True, check_finite=False)
        if count and len(lower_half)
        else np.zeros(0)
    )
    return values[::-1][:count]


class Relaxation:
    """The tangents of A at fractional runs X, among the measurements.

    With T = (I + (G − I)·X)⁻¹, the gain is trace(XTH), and P = T(G − I) and Q = THTᵀ.
    """

    source = "relaxation"

    def __init__(self, sites: Sites, region: Region) -> None:
        assert sites.companion is not None
        self._sites, slots = sites, sites.slots[region.live]
        self._cov, self._H = (g.among(slots.ravel()) for g in (sites.covariance, sites.companion))
        self._height, self.work = slots.shape[1], 100 + 3 * slots.size**3 / FLOPS
        self._rounding = 4 * EPSILON * (1 + np.trace(self._cov) * region.most_runs)

    def within(self, lower: Array, upper: Array) -> Local:
        return self._at

    def _at(self, points: Array, boxes: Array) -> tuple[Tangent, Hessians]:
        count, x = points.shape[1], np.repeat(points, self._height, axis=1)
        T = np.linalg.inv(np.eye(len(self._H)) + self._cov * x[:, None])
        TH = T @ self._H
        left = np.maximum(1 - row_products(x, diagonals(TH)), 1e-300)
        scores = row_products(TH, T).reshape(len(x), count, -1).sum(axis=2) / left[:, None]

        def hessians(chosen: Array) -> Array:
            mixed = (T[chosen] @ self._cov) * (TH[chosen] @ transposed(T[chosen]))
            mixed = mixed.reshape(len(chosen), count, self._height, count, -1).sum(axis=(2, 4))
            outer = scores[chosen, :, None] * scores[chosen, None]
            return np.asarray(2 * mixed / left[chosen, None, None] - outer)

        level = self._sites.prior_value * (left - self._rounding).clip(1e-300)
        return Tangent(level, 1 - row_products(scores, points), scores), hessians
