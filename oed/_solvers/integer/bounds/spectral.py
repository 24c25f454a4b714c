"""Bounds from all the measurements together: their spectrum, and their relaxation."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, eigh, lapack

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
from ...swaps.effort import FLOPS, Effort
from ...swaps.incumbent import Incumbent
from ...swaps.measurement_space import MeasurementBlock, MeasurementSpace
from ..boxes import NodeConstraints, Relaxed, Tangent
from ..tangents import Hessians, Local

_MOST_WORK = 1e11  # floating-point operations: the eigenvalues of order 3,300, in some five seconds


class SpectralNodes:
    """k rows gain no more than the k best combinations of all rows would (Ky Fan; Cauchy).

    Under A, the rows S gain trace(G[S,S]⁻¹H[S,S]), where H = APKKᵀPAᵀ. That is at most the sum
    of the k largest eigenvalues of the pencil (H, G). Under D they gain log det G[S,S] less the
    same of the nuisance parameters, and the pencil is that of those two matrices.

    Under A the gain is trace(ΠB), where B has the pencil's eigenvalues and Π projects on the chosen
    rows. If the unit row v is among them, Π ⪰ vvᵀ, and the sum falls by at least vᵀ(λₖ − B)₊v. That
    rules sites out; and of any k sites, one has at least the k-th least of those shortfalls.
    Independent parts of the measurements are bounded one by one.
    """

    source, batch = "spectral", 2

    def __init__(self, best: Incumbent, sites: MeasurementSpace, region: NodeConstraints) -> None:
        self._best, self._sites, self._region = best, sites, region
        self.work = sum(600 + _work(part) / FLOPS for part in sites.parts)
        self.step = self.work / len(sites.parts)
        # Branching takes the site that gains most alone.
        self._promise = np.full(len(region.live), 1e-300)
        for part in sites.parts:
            grams = part.covariance, part.grams[-1] if sites.kind.is_trace else part.covariance
            sizes, gains = (np.trace(gram.own(part.slots[region.live]), 0, 1, 2) for gram in grams)
            self._promise += gains / (1 + sizes)

    @staticmethod
    def suits(sites: MeasurementSpace) -> bool:
        """Whether it is affordable, and a design has fewer rows than there are parameters."""
        helps = any(part.rank < part.covariance.shape[1] for part in sites.parts)
        return helps and sum(map(_work, sites.parts)) <= _MOST_WORK

    def relax(
        self, lower: Array, upper: Array, start: Array, effort: Effort, floor: float
    ) -> Relaxed:
        effort.spend(self.work * len(lower))
        with_each = np.array(list(map(self._bounds, lower, upper)))
        upper = np.where(with_each[:, 1:] >= self._best.cutoff, lower, upper)
        promise = self._promise * (upper > lower)
        best = promise == promise.max(axis=1, keepdims=True)
        points = lower + 0.5 * best * (upper > lower)
        return Relaxed(with_each[:, 0], points, 1.0 * best, lower, upper)

    def _bounds(self, lower: Array, upper: Array) -> Array:
        """The bound on the box, and then on its designs with a further run at each candidate."""
        sites, runs = self._sites, int(self._region.most_runs - lower.sum())
        gain, shortfalls = 0.0, np.zeros(len(lower))
        for part in sites.parts:
            if self._best.task.expired():
                return np.zeros(1 + len(lower))
            gain += self._gain(part, lower, upper, runs, shortfalls)
        if not sites.kind.is_trace:
            return np.full(1 + len(lower), sites.prior_value * np.exp(-gain / sites.width))
        useful = (upper > lower) & (sites.whole.heights[self._region.live] > 0)
        least = np.sort(shortfalls[useful])[:runs].max(initial=0.0)
        return np.asarray(sites.prior_value * (1 - gain + np.append(least, shortfalls)).clip(0.0))

    def _gain(
        self, part: MeasurementBlock, lower: Array, upper: Array, runs: int, shortfalls: Array
    ) -> float:
        """The most that one part gains. Its sites' shortfalls are added to those given."""
        slots, heights = part.slots[self._region.live], part.heights[self._region.live]
        known, optional = (_rows(part, slots, counts) for counts in (lower, upper - lower))
        fixed, widths = len(known[0]), np.cumsum([gram.shape[1] for gram in part.grams])
        is_reduced = len(optional[0]) > widths[-1]
        if is_reduced:  # only the columns' products matter
            panels = dense_panels(_stacked(_factors(part, *optional), 1))
            reduced = np.hsplit(triangular_factor(panels, widths[-1]), widths[:-1])
            factors = map(_stacked, zip(_factors(part, *known), reduced, strict=True))
            G, *other = (dense(F @ F.T) for F in factors)
        else:
            rows, scales = map(np.concatenate, zip(known, optional, strict=True))
            G, *other = (gram.among(rows) * np.outer(scales, scales) for gram in part.grams)
        rank, identity = int(min(runs * heights.max(), part.rank)), np.eye(len(G))
        rounding = 12 * EPSILON * (1 + np.abs(G).sum(axis=1).max(initial=0.0)) * (fixed + rank)
        if rounding > 0.1 or len(G) == 0:
            return np.inf if len(G) else 0.0
        L, rest = cholesky(G + identity, lower=True), np.s_[fixed:, fixed:]
        if not self._sites.kind.is_trace:
            N = cholesky(other[0] + identity, lower=True) if other else identity
            ratio = np.linalg.solve(N[rest], L[rest]) if other else L[rest]
            gain = 2 * np.log(L.diagonal() / N.diagonal())[:fixed].sum() + rounding
            return float(gain + np.log(_largest(ratio @ ratio.T, rank)[0].clip(1.0)).sum())
        H = other[0]
        B = lapack.dsygst(H, L, lower=1)[0]
        values, vectors = _largest(B[rest], rank)
        if len(values) == rank > 0 and not is_reduced:
            sites = np.flatnonzero((upper > lower) & (heights > 0))
            first = np.cumsum(heights[sites]) - heights[sites]  # the row v of each site
            Z = np.linalg.solve(L[:fixed, :fixed].T, L[fixed:, :fixed].T)
            explained = (Z * (2 * H[:fixed, fixed:] - H[:fixed, :fixed] @ Z)).sum(axis=0)
            excess = np.square(L[rest] @ vectors) @ (values - values[0])
            excess = (excess - H.diagonal()[fixed:] + explained) / row_products(L[rest], L[rest])
            shortfalls[sites] += (values[0] + excess[first]).clip(0.0)
        return float(np.trace(B[:fixed, :fixed]) + values.sum() + rounding)


def _work(part: MeasurementBlock) -> float:
    rows, width = part.slots[-1, 0], sum(gram.shape[1] for gram in part.grams)
    order = float(min(rows, width))
    return float(2000 * order**2 + 2 * rows * order**2)


def _rows(part: MeasurementBlock, slots: Array, counts: Array) -> tuple[Array, Array]:
    """The rows of those runs, and the roots of their counts."""
    rows, scales = slots.ravel(), np.repeat(np.sqrt(counts), slots.shape[1])
    kept = (scales > 0) & (rows < part.slots[-1, 0])
    return rows[kept], scales[kept]


def _factors(part: MeasurementBlock, rows: Array, scales: Array) -> list[Matrix]:
    """Those rows in the factors of G − I and of its companion."""
    return [scale_rows(gram.rows(rows), scales) for gram in part.grams]


def _stacked(parts: Sequence[Matrix], axis: int = 0) -> Matrix:
    if not any(map(sparse.issparse, parts)):
        return np.concatenate(parts, axis)
    stack = (sparse.vstack, sparse.hstack)[axis]
    return sparse.csr_array(stack(list(map(sparse.csr_array, parts))))


def _largest(lower_half: Array, count: int) -> tuple[Array, Array]:
    """So many eigenvalues, ascending, and their vectors."""
    order = len(lower_half)
    if count == 0 or order == 0:
        return np.zeros(0), np.zeros((order, 0))
    values, vectors = eigh(lower_half, subset_by_index=(max(order - count, 0), order - 1))
    return values, vectors


class Relaxation:
    """The tangents of A at fractional runs X, among the measurements.

    With T = (I + (G − I)·X)⁻¹, the gain is trace(XTH), and P = T(G − I) and Q = THTᵀ.
    """

    source = "relaxation"

    def __init__(self, sites: MeasurementSpace, region: NodeConstraints) -> None:
        self._sites, slots = sites, sites.whole.slots[region.live]
        self._cov, self._H = (gram.among(slots.ravel()) for gram in sites.whole.grams)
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
