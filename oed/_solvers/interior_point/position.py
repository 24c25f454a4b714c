"""Where a search on a smooth objective stands, and the steps that its quadratic models propose."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._objective import Minorant, Objective, Point
from ..._types import Array
from ..starts import Warm
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, PathStep
from .search import Iterate

# Each of these saves iterations, and has a test that says so.
_WARM_UP = 2  # multiplicative steps, which cheaply find each weight's order of magnitude
_MOST_FLATTENING = 100.0  # how far below its optimum a weight is taken to be, at most

Stepper: TypeAlias = Callable[[Path, float], tuple[PathStep, float]]


class Position:
    """A point on the path, with the objective there.

    Attributes:
        gradient: Of log(value), in the path's coordinates.
        gap: The value is within a factor 1 + gap of the optimum.
    """

    gradient: Array
    gap: float

    def __init__(self, objective: Objective, start: Warm | None) -> None:
        self.objective, self.path = objective, Path(objective.polytope, start)
        self._warm_ups = _WARM_UP if start is None and objective.polytope.is_simplex else 0
        self._started = False
        self._most_gap = start.inward if start is not None and start.is_near else 1.0
        self._point: Point | None = None
        self.evaluate(self.path.x)
        self.differentiate()

    @property
    def point(self) -> Point:
        assert self._point is not None
        return self._point

    def iterate(self) -> Iterate:
        point, prices = self.point, self._prices

        def evidence() -> tuple[Minorant | None, Array]:
            minorant = point.minorant()
            return minorant, prices * (1.0 if minorant is None else minorant.at(point.weights))

        bound = point.value / (1 + self.gap)
        return Iterate(point.weights, self.gap, point.value, bound, evidence)

    def evaluate(self, x: Array) -> float:
        self._point = None  # the largest problems have room for one factorisation only
        self.path.release()
        self._point = self.objective.at(self.path.weights(x), careful=False)
        return self._point.value

    def differentiate(self) -> None:
        """By the concavity of 1/value, the gradient bounds the gap."""
        point, path = self.point, self.path
        if not point.value < np.inf:
            raise Breakdown
        self.gradient = path.in_x(point.gradient)
        polytope = self.objective.polytope
        if polytope.is_simplex:
            most = polytope.maximum(-point.gradient).bound
            self._prices = np.array([most / polytope.mass])
        else:
            if not self._started and len(path.x):
                path.centre_multipliers(self.gradient, 0.0)
            self._prices = path.prices
            most = polytope.maximum(-point.gradient, self._prices).bound
        self.gap = max(most + float(point.gradient @ point.weights), 0.0)

    def warm_up(self, aim: float) -> bool:
        """Take a multiplicative step if one is due. Otherwise be ready for a step of a model."""
        path = self.path
        path.aim = aim / 2
        if len(path.x) == 0:
            raise Breakdown
        if self._warm_ups > 0:
            self._warm_ups -= 1
            x = path.x * np.maximum(self.gradient / self.gradient.min(), 1e-12) ** 0.5
            path.x = path.distances = x / x.sum()
            self.evaluate(path.x)
            self.differentiate()
            return True
        if not self._started:
            path.centre_multipliers(self.gradient, max(min(self.gap, self._most_gap), aim))
            self._started = True
        return False

    def flattening(self) -> Array | float:
        """Factors on the Hessian, for weights that an earlier step left far too small.

        The value behaves like 1/w in such a weight, and Newton steps would only regain half of it
        at a time. The secant of 1/w regains it at once.
        """
        path = self.path
        if self.gap <= 3 * path.gap:
            return 1.0
        worth, cost = -self.gradient[: path.count], path.costs()[: path.count]
        excess = np.where(cost > 0, worth / np.maximum(cost, 1e-150), 1.0).clip(1, _MOST_FLATTENING)
        return np.asarray(np.sqrt((np.sqrt(excess) + 1) / (2 * excess)))

    def minimise_model(
        self, floor: float, steps: int, stepper: Stepper = predict_and_correct
    ) -> tuple[PathStep, float]:
        """A descent step for the barrier function, and the barrier's new weight.

        Args:
            floor: The least sum of the products of distance and multiplier to aim at.
            steps: The most steps on the model that the path holds.
            stepper: Takes one, and returns it with its primal length.
        """
        path, origin = self.path, self.path.state()
        path.gradient = self.gradient.copy()
        # The barrier never grows again: where the model overshot, the steps only recentre.
        floor = min(floor, path.gap)
        for remaining in reversed(range(steps)):
            step, primal = stepper(path, floor)
            if not remaining or (path.gap < 2 * floor and primal > 0.9):
                break
            path.gradient[: path.count] += primal * path.solver.times(step.x[: path.count])
        gap = path.gap
        step = PathStep(*(new - old for new, old in zip(path.state(), origin, strict=True)))
        path.restore(origin)
        if self.slope(step, gap / len(path.distances)) >= 0:
            path.gradient = self.gradient
            path.factorise()
            x, distances, multipliers, y = step = path.direction(gap, None, 0.0)
            primal, dual = (min(1.0, 0.99 * length) for length in path.longest(step))
            step = PathStep(primal * x, primal * distances, dual * multipliers, dual * y)
        return step, gap / len(path.distances)

    def slope(self, step: PathStep, barrier: float) -> float:
        """That of the barrier function along a step."""
        relative = step.distances / self.path.distances
        return float(self._net(self.gradient) @ step.x - barrier * relative.sum())

    def try_step(self, step: PathStep, length: float, barrier: float, before: float) -> float:
        """Evaluate a part of a step. Returns the change of the barrier function from `before`."""
        value = self.evaluate(self.path.x + length * step.x)
        relative = length * step.distances / self.path.distances
        return float(np.log(value / before) - barrier * np.log1p(relative).sum())

    def slope_at_trial(self, step: PathStep, length: float, barrier: float) -> float:
        """That of the barrier function at the point that was tried last."""
        relative = step.distances / (self.path.distances + length * step.distances)
        gradient = self._net(self.path.in_x(self.point.gradient))
        return float(gradient @ step.x - barrier * relative.sum())

    def _net(self, gradient: Array) -> Array:
        """Less the rows' part, by which the rounding of a step would outweigh its last slopes."""
        return np.asarray(gradient - self.path.y @ self.path.rows.E)

    def accept(self, step: PathStep, length: float) -> None:
        """Move to the point that was tried last."""
        self.path.move(step, length, length)
        self.differentiate()
