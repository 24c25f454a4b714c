"""Concave bounds on the entropy log det G[S,S], which is what D gains over its prior.

In each box, the runs that every design has are first observed. That leaves a smaller G.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...._linalg import (
    EPSILON,
    dense,
    diagonals,
    invert_lower,
    row_products,
    transposed,
    upper_factor,
)
from ...._types import Array
from ...swaps.effort import FLOPS
from ...swaps.measurement_space import MeasurementSpace
from ..boxes import NodeConstraints, Tangent
from ..tangents import Hessians, Local

_TAIL_GROUPS = (0.0, 0.3, 0.7)  # of ν: eigenvalues alike enough to share a divided difference
_MOST_SCALINGS = 20  # Newton steps on log γ, each of at most 1

# From the runs x of some boxes' rows: the bounds, their gradients, and minus their Hessians.
Gain = Callable[[Array, Array], tuple[Array, Array, Hessians]]


class _Entropy(ABC):
    """What the bounds share: conditioning, and the way from a gain to a tangent."""

    source: str
    work: float

    def __init__(self, sites: MeasurementSpace, region: NodeConstraints) -> None:
        self._sites, self._region, whole = sites, region, sites.whole
        slots = whole.slots[region.live]
        if slots.size < whole.covariance.shape[1]:
            values, vectors = np.linalg.eigh(whole.covariance.among(slots.ravel()))
            V = vectors * np.sqrt(values.clip(0.0))
        else:
            V = dense(whole.covariance.rows(slots.ravel()))
        # What is bounded is G + δI, for a δ that covers the rounding errors of G.
        squares = row_products(V, V)
        delta = 8 * EPSILON * (1 + max(squares.sum(), whole.rank * squares.max()))
        self._V = V.reshape(*slots.shape, -1) / np.sqrt(1 + delta)  # sites × responses × columns
        self._rounding = whole.rank * np.log1p(delta)
        self._heights = whole.heights[region.live]
        rows, order = V.shape
        self.work = 60 + order**2 / 14 + (20 * order**3 + 12 * rows**2 * order) / FLOPS / 3

    def within(self, lower: Array, upper: Array) -> Local:
        V, (count, height, order) = self._V, self._V.shape
        free = np.argsort(upper <= lower, axis=1, kind="stable")
        free = free[:, : max(int((upper > lower).sum(axis=1).max()), 1)]
        room = np.take_along_axis(upper - lower, free, axis=1)
        rows = (V[free] * (room > 0)[:, :, None, None]).reshape(len(free), -1, order)
        known = np.zeros(len(free))
        forced = np.flatnonzero(lower.any(axis=0))
        if len(forced):
            seen = V[forced] * np.sqrt(lower[:, forced, None, None])
            seen = seen.reshape(len(free), -1, order)
            factor = np.linalg.cholesky(transposed(seen) @ seen + np.eye(order))
            rows = rows @ transposed(invert_lower(factor))
            known = 2 * np.log(diagonals(factor)).sum(1)
        runs = self._region.most_runs - lower.sum(axis=1)
        gain = self._gain(rows, np.repeat(room, height, axis=1), runs * self._heights.max())
        width = self._sites.width

        def at(points: Array, boxes: Array) -> tuple[Tangent, Hessians]:
            places, each = free[boxes], np.arange(len(boxes))[:, None]
            x = np.take_along_axis(points - lower[boxes], places, axis=1) * (room[boxes] > 0)
            gains, slopes, curvatures = gain(np.repeat(x, height, axis=1), boxes)
            scores = np.zeros(points.shape)
            by_site = slopes.reshape(*x.shape, height).sum(2)
            scores[each, places] = by_site * (room[boxes] > 0) / width
            entropies = known[boxes] + gains + self._rounding
            level = self._sites.prior_value * np.exp(-entropies / width)

            def hessians(chosen: Array) -> Array:
                own, parts = places[chosen], curvatures(chosen)
                if height > 1:
                    by_pair = parts.reshape(len(own), -1, height, own.shape[1], height)
                    parts = by_pair.sum(axis=(2, 4))
                whole = np.zeros((len(own), count, count))
                whole[each[: len(own), :, None], own[:, :, None], own[:, None]] = parts / width
                return whole

            return Tangent(level, 1 - row_products(scores, points), scores, True), hessians

        return at

    @abstractmethod
    def _gain(self, rows: Array, room: Array, rank: Array) -> Gain:
        """For G = I + rows·rowsᵀ in each box. A row has `room` for runs, and is zero without."""


class FactorisationBound(_Entropy):
    """The factorisation bound (Nikolov, 2015; Li and Xie, 2024; Chen, Fampa and Lee, 2023).

    Write G = t·(I + FFᵀ), and let λ₁ ≥ λ₂ ≥ … be the eigenvalues of Fᵀdiag(x)F. For k rows only k
    are not zero, and the entropy is k·log t + Σ log(1 + λⱼ). The concave envelope of that sum
    levels the tail: from the first ι at which ν = (λ_{ι+1} + …)/(k − ι) is at least λ_{ι+1}, it
    counts k − ι eigenvalues ν. The larger t, the tighter; without replicates it is the least
    eigenvalue of G (Li, 2024).

    Args:
        complement: Bound log det G + log det G⁻¹[not S, not S] instead, which is the same.
    """

    def __init__(
        self, sites: MeasurementSpace, region: NodeConstraints, complement: bool = False
    ) -> None:
        super().__init__(sites, region)
        self._complement = complement
        self.source = "complementary factorisation" if complement else "factorisation"

    def _gain(self, rows: Array, room: Array, rank: Array) -> Gain:
        real, F, log_t, whole = room > 0, rows, np.zeros(len(rows)), np.zeros(len(rows))
        if self._complement or rows.shape[1] <= rows.shape[2]:
            G = rows @ transposed(rows) + np.eye(rows.shape[1])
            # Padding takes a diagonal entry that is in the middle of the spectrum.
            padding = np.where(real.any(1), (diagonals(G) * real).sum(1) / real.sum(1).clip(1), 1.0)
            G += np.eye(rows.shape[1]) * (~real * (padding[:, None] - 1))[:, None]
            values, vectors = np.linalg.eigh(G)
            values = values.clip(1.0)
            if self._complement:
                whole = np.log(values).sum(axis=1) - (~real).sum(axis=1) * np.log(padding)
                values, rank = 1 / values, real.sum(axis=1) - rank
            t = np.where(room.max(axis=1) <= 1, values.min(axis=1), 1.0)
            F = vectors * np.sqrt(values / t[:, None] - 1)[:, None] * real[:, :, None]
            log_t = np.log(t)
        rank = rank.clip(1e-9)

        def gain(x: Array, boxes: Array) -> tuple[Array, Array, Hessians]:
            x = (1 - x) * real[boxes] if self._complement else x
            sums, slopes, curvatures = _levelled(F[boxes], x, rank[boxes])
            slopes += log_t[boxes, None]
            gains = whole[boxes] + sums + log_t[boxes] * x.sum(axis=1)
            return gains, -slopes if self._complement else slopes, curvatures

        return gain


def _levelled(F: Array, x: Array, rank: Array) -> tuple[Array, Array, Hessians]:
    """The envelope of Σ log(1 + λⱼ). Its Hessian, which only steers, groups the tail's λ."""
    values, vectors = np.linalg.eigh(transposed(F * x[:, :, None]) @ F)
    values, B = values[:, ::-1].clip(0.0), F @ np.ascontiguousarray(vectors[:, :, ::-1])
    tails = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
    places = (rank[:, None] - np.arange(values.shape[1])).clip(1e-9)
    top = np.cumsum(tails >= values * places, axis=1) == 0
    count = (rank - top.sum(axis=1)).clip(1e-9)
    level = (values * ~top).sum(axis=1) / count
    inverses = 1 / (1 + np.where(top, values, level[:, None]))
    sums = (np.log1p(values) * top).sum(axis=1) + count * np.log1p(level)

    def curvatures(chosen: Array) -> Array:
        own, b, inverse, nu = values[chosen], B[chosen], inverses[chosen], level[chosen, None]
        head, tail = top[chosen], ~top[chosen]
        lead = slice(max(int(head.sum(axis=1).max()), 1))

        def gram(weights: Array, part: slice) -> Array:
            return np.asarray(b[:, :, part] * weights[:, None, part] @ transposed(b[:, :, part]))

        matrix = np.square(gram(inverse * head, lead))
        for low, high in zip(_TAIL_GROUPS, (*_TAIL_GROUPS[1:], np.inf), strict=True):
            group = tail & (own >= low * nu) & (own < high * (nu + 1e-300))
            members = np.flatnonzero(group.any(axis=0))
            if len(members) and head.any():
                mean = (own * group).sum(1, keepdims=True) / group.sum(1, keepdims=True).clip(1)
                differences = (1 / (1 + nu) - inverse) / np.maximum(own - mean, 1e-300) * head
                span = slice(members[0], members[-1] + 1)
                matrix += gram(2 * differences, lead) * gram(1.0 * group, span)
        traces = (np.square(b) * (tail * inverse)[:, None]).sum(axis=2)
        traces /= np.sqrt(count[chosen, None])
        return np.asarray(matrix + traces[:, :, None] * traces[:, None])

    return sums, (np.square(B) * inverses[:, None]).sum(axis=2), curvatures


class Linx(_Entropy):
    """Anstreicher's linx bound (2020): ½ log det(γ·G diag(x) G + I − diag x) − ½ log γ·Σx.

    It is exact at whole x for any γ > 0, and convex in log γ, which gets Newton steps.
    """

    source = "linx"

    def _gain(self, rows: Array, room: Array, rank: Array) -> Gain:
        real, identity = room > 0, np.eye(rows.shape[1])
        G = rows @ transposed(rows) + identity
        ascending = np.sort(diagonals(G) * real, axis=1)
        kth = ascending[np.arange(len(G)), -rank.astype(int).clip(1, len(identity))]
        logs = -2 * np.log(kth.clip(1.0))

        def gain(x: Array, boxes: Array) -> tuple[Array, Array, Hessians]:
            for _ in range(_MOST_SCALINGS):
                before, found = logs[boxes], scaled(x, boxes)
                if np.abs(logs[boxes] - before).max() < 0.5:
                    break
            return found

        def scaled(x: Array, boxes: Array) -> tuple[Array, Array, Hessians]:
            log, x = logs[boxes, None], x.clip(0.0, 1.0)
            C = G[boxes] * np.exp(log / 2)[:, :, None]
            # The QR factorisation keeps the digits that forming the matrix would square away.
            halves = C * np.sqrt(x)[:, :, None], identity * np.sqrt(1 - x)[:, None]
            R = upper_factor(np.concatenate(halves, axis=1))
            root = transposed(invert_lower(transposed(R)))
            seen = C @ root
            first, second = row_products(seen, seen), row_products(root, root)
            gains = np.log(np.abs(diagonals(R))).sum(axis=1) - log[:, 0] * x.sum(axis=1) / 2
            P = seen @ transposed(seen)
            curvature = row_products(x, first - (P * P @ x[:, :, None])[:, :, 0])
            logs[boxes] -= (row_products(x, first - 1) / curvature.clip(1e-9)).clip(-1.0, 1.0)

            def curvatures(chosen: Array) -> Array:
                mixed = np.square(seen[chosen] @ transposed(root[chosen]))
                own = np.square(P[chosen]) + np.square(root[chosen] @ transposed(root[chosen]))
                return np.asarray((own - mixed - transposed(mixed)) / 2)

            return gains, (first - second - log) / 2, curvatures

        return gain
