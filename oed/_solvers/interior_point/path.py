"""The part of the interior-point method that keeps the weights in their polytope."""

from typing import NamedTuple

import numpy as np

from ..._feasible import NormalEquations, Polytope
from ..._information import Hessian
from ..._types import Array
from ..starts import Warm
from .choice import cheapest_solver
from .linear import Experience, LinearSolver, NewtonSystem
from .mehrotra import Breakdown
from .scaled import Scaled

_OF_MULTIPLIER = 0.1  # a residual this small changes no distance to a bound by much


class PathStep(NamedTuple):
    """A change of the point, of its distances to the bounds, and of both kinds of multiplier."""

    x: Array
    distances: Array
    multipliers: Array
    y: Array


class Path:
    """A point strictly inside {Ex = f, 0 ≤ x ≤ width}, as the `System` of a quadratic model.

    The bounds are listed as the lower ones, then the finite upper ones.

    Attributes:
        gradient: The model's, at the present point.
        solver: Holds the model's Hessian.
        experience: From the solvers before it.
        aim: A gap below which residuals do not matter.
    """

    gradient: Array
    solver: NewtonSystem
    experience = Experience()
    aim = 0.0

    def __init__(self, polytope: Polytope, start: Warm | None) -> None:
        self._polytope = polytope
        self._form = form = polytope.standard
        self._capped = np.flatnonzero(form.width < np.inf)
        self.count = len(form.free)
        self.x = form.point
        self._is_near = False
        if start is not None:
            x = form.coordinates(start.weights)
            if (x > 0).all() and (x < form.width).all():
                self.x, self._is_near = x, start.is_near
        self.distances = np.concatenate([self.x, (form.width - self.x)[self._capped]])
        self.multipliers = np.zeros(len(self.distances))
        self.y = np.zeros(len(form.f))

    def centre_multipliers(self, gradient: Array, gap: float) -> None:
        """Start with equal products of distance and multiplier, which add up to `gap`."""
        self.multipliers = gap / len(self.distances) / self.distances
        residual, room = gradient - self._fold(self.multipliers, -1.0), self.x
        if len(self._capped):
            room = np.minimum(room, self._form.width - room)
        self.y = self._form.normal.solver(room)(self._form.E @ (room * residual))
        if self._is_near:
            # A budget that was raised leaves slack, though its price is as high as before.
            reduced = gradient - self.y @ self._form.E
            wanted = np.concatenate([reduced, -reduced[self._capped]])
            self.multipliers = np.maximum(self.multipliers, wanted)

    @property
    def gap(self) -> float:
        return float(self.distances @ self.multipliers)

    @property
    def prices(self) -> Array:
        """The multipliers of the polytope's rows and total, for maximising minus the gradient."""
        return self._form.prices(-self.y)

    def costs(self) -> Array:
        """What a unit of each entry of x costs at the present multipliers."""
        costs: Array = -self.y @ self._form.E
        costs[self._capped] += self.multipliers[len(self.x) :]
        return costs

    def weights(self, x: Array | None = None) -> Array:
        return self._form.weights(self.x if x is None else x)

    def change_of_weights(self, step: PathStep) -> Array:
        change = np.zeros(self._polytope.count)
        change[self._form.free] = self._form.unit * step.x[: self.count]
        return change

    def in_x(self, gradient: Array) -> Array:
        """A gradient in the weights, as one in x."""
        converted = np.zeros(len(self.x))
        converted[: self.count] = self._form.unit * gradient[self._form.free]
        return converted

    @property
    def rows(self) -> NormalEquations:
        return self._form.normal

    def scaled(self, hessian: Hessian, scales: Array | float = 1.0) -> Scaled:
        """A Hessian in the weights as one in x, with its rows and columns scaled."""
        form, count = self._form, self._polytope.count
        scales = np.full(self.count, form.unit * scales)
        return Scaled(hessian, None if self.count == count else form.free, count, scales)

    def take_hessian(self, hessian: Hessian, scales: Array | float = 1.0) -> LinearSolver:
        """Make that the model's."""
        self.release()
        solver = cheapest_solver(self.scaled(hessian, scales), self.rows, self.experience)
        self.solver = solver
        return solver

    def release(self) -> None:
        """Let go of the Hessian, and learn from its solver."""
        if solver := vars(self).pop("solver", None):
            self.experience = solver.experience(self.experience)

    def _fold(self, by_bound: Array, sign: float) -> Array:
        """For each entry of x: that of its lower bound, plus `sign` times that of its upper."""
        if not len(self._capped):
            return by_bound
        folded = by_bound[: len(self.x)].copy()
        folded[self._capped] += sign * by_bound[len(self.x) :]
        return folded

    def factorise(self) -> None:
        self._ratios = self.multipliers / self.distances
        self.solver.factorise(self._fold(self._ratios, 1.0))

    def direction(self, gap: float, guess: PathStep | None, length: float) -> PathStep:
        form, centring = self._form, gap / len(self.distances) / self.distances
        if guess is not None:
            centring -= length * guess.distances * guess.multipliers / self.distances

        def allowed() -> Array:
            harmless = max(gap or self.gap, self.aim)
            return _OF_MULTIPLIER * self._fold(self.multipliers, 1.0) + harmless

        forces = self._fold(centring, -1.0) - self.gradient + self.y @ form.E
        dx, dy = self.solver.solve(forces, form.f - form.E @ self.x, allowed)
        moved = np.concatenate([dx, -dx[self._capped]]) if len(self._capped) else dx
        return PathStep(dx, moved, centring - self.multipliers - self._ratios * moved, dy)

    def longest(self, step: PathStep) -> tuple[float, float]:
        primal = -float((step.distances / self.distances).min())
        dual = -float((step.multipliers / self.multipliers).min())
        if not np.isfinite(primal + dual):
            raise Breakdown
        return 1 / max(primal, 1e-30), 1 / max(dual, 1e-30)

    def gap_after(self, step: PathStep, primal: float, dual: float) -> float:
        distances = self.distances + primal * step.distances
        return float(distances @ (self.multipliers + dual * step.multipliers))

    def step_fraction(self, length: float) -> float:
        """Ever closer to 1, so that the last steps converge faster than linearly."""
        return max(0.99, 1 - max(self.gap, 1e-6))

    def move(self, step: PathStep, primal: float, dual: float) -> None:
        self.x = self.x + primal * step.x
        self.distances = self.distances + primal * step.distances
        self.multipliers = self.multipliers + dual * step.multipliers
        self.y = self.y + dual * step.y

    def state(self) -> PathStep:
        """The point itself, as a step from zero."""
        return PathStep(self.x, self.distances, self.multipliers, self.y)

    def restore(self, state: PathStep) -> None:
        self.x, self.distances, self.multipliers, self.y = state
