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

    Under A the gain is trace(ΠB), where B has the pencil's eigenvalues and Π projects on the chosen
    rows. If the unit row v is among them, Π ⪰ vvᵀ, and the sum falls by at least vᵀ(λₖ − B)₊v. That
    rules sites out; and of any k sites, one has at least the k-th least of those shortfalls.
    """

    source, batch = "spectral", 2

    def __init__(self, best: Incumbent, sites: Sites, region: Region) -> None:
        self._sites, self._region, self._slots = sites, region, sites.slots[region.live]
        self._best = best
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
        runs = self._region.most_runs - lower.sum(axis=1)
        with_each = np.array(list(map(self._bounds, lower, upper, runs)))
        upper = np.where(with_each[:, 1:] >= self._best.cutoff, lower, upper)
        promise = self._promise * (upper > lower)
        best = promise == promise.max(axis=1, keepdims=True)
        points = lower + 0.5 * best * (upper > lower)
        return Relaxed(with_each[:, 0], points, 1.0 * best, lower, upper)

    def _factors(self, counts: Array) -> list[Matrix]:
        """The rows of those runs, in the factors of G − I and of its companion."""
        sites = self._sites
        rows, scales = self._slots.ravel(), np.repeat(np.sqrt(counts), self._slots.shape[1])
        kept = (scales > 0) & (rows < sites.slots[-1, 0])
        grams = [sites.covariance, *filter(None, [sites.companion])]
        return [scale_rows(gram.factor[rows[kept]], scales[kept]) for gram in grams]

    def _bounds(self, lower: Array, upper: Array, runs: float) -> Array:
        """The bound on the box, and then on its designs with a further run at each candidate."""
        sites, found = self._sites, np.zeros(1 + len(lower))
        known, optional = self._factors(lower), self._factors(upper - lower)
        fixed, widths = known[0].shape[0], np.cumsum([part.shape[1] for part in optional])
        if is_reduced := optional[0].shape[0] > widths[-1]:  # only the columns' products matter
            panels = dense_panels(_stacked(optional, 1))
            optional = np.hsplit(triangular_factor(panels, widths[-1]), widths[:-1])
        G, *other = (dense(F @ F.T) for F in map(_stacked, zip(known, optional, strict=True)))
        rank, identity = int(min(runs * self._heights.max(), sites.rank)), np.eye(len(G))
        rounding = 4 * EPSILON * (1 + np.abs(G).sum(axis=1).max(initial=0.0)) * (fixed + rank)
        if rounding > 0.1 or len(G) == fixed:
            return found
        L, rest = cholesky(G + identity, lower=True), np.s_[fixed:, fixed:]
        if not sites.kind.is_trace:
            N = cholesky(other[0] + identity, lower=True) if other else identity
            ratio = solve_triangular(N[rest], L[rest], lower=True)
            gain = 2 * np.log(L.diagonal() / N.diagonal())[:fixed].sum()
            gain += np.log(_largest(ratio @ ratio.T, rank)[0].clip(1.0)).sum()
            return found + float(sites.prior_value * np.exp(-(gain + rounding) / sites.width))
        B = lapack.dsygst(other[0], L, lower=1)[0]
        values, vectors = _largest(B[rest], rank)
        found += 1 - np.trace(B[:fixed, :fixed]) - values.sum() - 3 * rounding
        if len(values) == rank > 0 and not is_reduced:
            open_sites = np.flatnonzero((upper > lower) & (self._heights > 0))
            heights = self._heights[open_sites]
            first = np.cumsum(heights) - heights
            lengths = row_products(L[rest], L[rest])[first]
            # Each row's gain on top of the fixed ones, from H less what those explain.
            Z = solve_triangular(L[:fixed, :fixed], L[fixed:, :fixed].T, trans="T", lower=True)
            H = other[0]
            alone = H.diagonal()[fixed:] - row_products(
                Z.T, (2 * H[:fixed, fixed:] - H[:fixed, :fixed] @ Z).T
            )
            above = np.square(L[rest] @ vectors) @ (values - values[0])
            shortfalls = (values[0] + (above - alone)[first] / lengths).clip(0.0)
            found[1 + open_sites] += shortfalls
            found[0] += np.sort(shortfalls)[: int(runs)][-1]
        return np.asarray(sites.prior_value * found)


def _stacked(parts: Sequence[Matrix], axis: int = 0) -> Matrix:
    if not any(map(sparse.issparse, parts)):
        return np.concatenate(parts, axis)
    stack = (sparse.vstack, sparse.hstack)[axis]
    return sparse.csr_array(stack(list(map(sparse.csr_array, parts))))


def _largest(lower_half: Array, count: int) -> tuple[Array, Array]:
    """So many eigenvalues, ascending, and their vectors."""
    order = len(lower_half)
    if count == 0:
        return np.zeros(0), np.zeros((order, 0))
    values, vectors = eigh(lower_half, subset_by_index=(max(order - count, 0), order - 1))
    return values, vectors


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
