"""The part of a primal-dual interior-point method that keeps the weights in their polytope."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._feasible import Polytope
from ..._linalg import dense
from ..._types import Array


class Step(NamedTuple):
    """A change of the point, of its distances to the bounds, and of both kinds of multiplier."""

    x: Array
    distances: Array
    multipliers: Array
    y: Array


class Breakdown(ArithmeticError):
    """Rounding has overtaken the method; the best point so far stands."""


class Path:
    """A point strictly inside {Ex = f, 0 ≤ x ≤ width}, with multipliers for all of that.

    The bounds are listed as the lower ones, then the finite upper ones.
    """

    def __init__(self, polytope: Polytope, weights: Array | None) -> None:
        self._polytope = polytope
        self._form = form = polytope.standard
        self._capped = np.flatnonzero(form.width < np.inf)
        self._count = len(form.free)
        self._all_free = self._count == polytope.count
        self.x = form.point
        if weights is not None:
            start = form.coordinates(weights)
            if (start > 0).all() and (start < form.width).all():
                self.x = start
        self.distances = np.concatenate([self.x, (form.width - self.x)[self._capped]])
        self.multipliers = np.zeros(len(self.distances))
        self.y = np.zeros(len(form.f))

    def centre_multipliers(self, gradient: Array, gap: float) -> None:
        """Start with equal products of distance and multiplier, which add up to `gap`."""
        self.multipliers = gap / len(self.distances) / self.distances
        residual = gradient - self._fold(self.multipliers, -1.0)
        self.y = self._form.normal_solve(self.x, self._form.E @ (self.x * residual))

    @property
    def gap(self) -> float:
        return float(self.distances @ self.multipliers)

    @property
    def prices(self) -> Array | None:
        """The multipliers of the polytope's rows, for maximising minus the gradient."""
        if self._polytope.rows is None:
            return None
        prices = np.zeros(len(self._polytope.all_rows.lower))
        prices[self._form.kept] = self.y / -self._form.unit
        return prices

    def costs(self) -> Array:
        """What a unit of each entry of x costs at the present multipliers."""
        costs: Array = -self.y @ self._form.E
        costs[self._capped] += self.multipliers[len(self.x) :]
        return costs

    def weights(self, x: Array | None = None) -> Array:
        return self._form.weights(self.x if x is None else x)

    def change_of_weights(self, step: Step) -> Array:
        change = np.zeros(self._polytope.count)
        change[self._form.free] = self._form.unit * step.x[: self._count]
        return change

    def gradient(self, in_weights: Array) -> Array:
        """A gradient in the weights, as one in x."""
        gradient = np.zeros(len(self.x))
        gradient[: self._count] = self._form.unit * in_weights[self._form.free]
        return gradient

    def hessian(self, in_weights: Array) -> Array:
        """A Hessian in the weights, as one in the leading entries of x. It may be overwritten."""
        free = self._form.free
        hessian = in_weights if self._all_free else in_weights[np.ix_(free, free)]
        if self._form.unit != 1.0:
            hessian *= self._form.unit**2
        return hessian

    def _fold(self, by_bound: Array, sign: float) -> Array:
        if not len(self._capped):
            return by_bound
        folded = by_bound[: len(self.x)].copy()
        folded[self._capped] += sign * by_bound[len(self.x) :]
        return folded

    def factorise(self, hessian: Array) -> None:
        """Factorise the Newton system. The Hessian is often singular, and may have lost digits."""
        count = self._count
        self._ratios = self.multipliers / self.distances
        self._barrier = self._fold(self._ratios, 1.0)
        for ridge in (1e-14, 1e-11, 1e-8, 1e-5, 1e-2):
            matrix = hessian.copy()
            matrix.reshape(-1)[:: count + 1] += self._barrier[:count] + ridge * np.abs(
                hessian.diagonal()
            )
            self._factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                break
        else:
            raise Breakdown
        if len(self.y):
            self._solved_rows = self._solve(dense(self._form.E).T)
            schur = self._form.E @ self._solved_rows
            schur.reshape(-1)[:: len(schur) + 1] *= 1 + 1e-14
            self._schur, self._pivots, failed = lapack.dgetrf(schur)
            if failed:
                raise Breakdown

    def _solve(self, right: Array) -> Array:
        count = self._count
        leading: Array = lapack.dpotrs(self._factor, right[:count], lower=1)[0]
        if count == len(right):
            return leading
        return np.concatenate([leading, (right[count:].T / self._barrier[count:]).T])

    def direction(self, gradient: Array, products: Array | float) -> Step:
        """The Newton step towards distances·multipliers = products, with the last factors."""
        form = self._form
        pull = products / self.distances
        dx, dy = self._solve(self._fold(pull, -1.0) - gradient + self.y @ form.E), self.y
        if len(self.y):
            dy = lapack.dgetrs(self._schur, self._pivots, form.f - form.E @ (self.x + dx))[0]
            dx += self._solved_rows @ dy
        moved = np.concatenate([dx, -dx[self._capped]]) if len(self._capped) else dx
        return Step(dx, moved, pull - self.multipliers - self._ratios * moved, dy)

    def longest(self, step: Step) -> tuple[float, float]:
        """The primal and the dual step lengths at which a bound is hit."""
        primal = -float((step.distances / self.distances).min())
        dual = -float((step.multipliers / self.multipliers).min())
        if not np.isfinite(primal + dual):
            raise Breakdown
        return 1 / max(primal, 1e-30), 1 / max(dual, 1e-30)

    def gap_after(self, step: Step, primal: float, dual: float) -> float:
        distances = self.distances + primal * step.distances
        return float(distances @ (self.multipliers + dual * step.multipliers))

    def move(self, step: Step, primal: float, dual: float) -> None:
        self.x = self.x + primal * step.x
        self.distances = self.distances + primal * step.distances
        self.multipliers = self.multipliers + dual * step.multipliers
        self.y = self.y + dual * step.y

    def state(self) -> Step:
        """The point itself, as a step from zero."""
        return Step(self.x, self.distances, self.multipliers, self.y)

    def restore(self, state: Step) -> None:
        self.x, self.distances, self.multipliers, self.y = state
