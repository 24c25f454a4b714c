"""A largest eigenvalue in a problem with limits: as the main value, a limit, or a part of one.

Its t minimises −factor·log t. A limit's factor is the penalty, and its t has a ceiling, at which
the limit holds. So the search may start anywhere, and ends at the ceiling if it can.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._criteria.base import Witness
from ..._information import Hessian
from ..._objective import Constant, Limited, Point, Route, Term
from ..._types import Array
from .cone import Cone, ConeStep


class PricedStep(NamedTuple):
    """The step of the cone, and of its ceiling's multiplier."""

    cone: ConeStep
    multiplier: Array


class PricedCone:
    """The distance to the ceiling and its multiplier are arrays, which are empty if there is none.

    Attributes:
        route: To its term in the objective.
        is_nested: Whether it lies in a mean or a maximum. Its derivatives then reach the search
            through that, as the term's. Otherwise they are added, and the term is a constant.
        aimed: Its gradient in the model of the latest `aim`.
        order: How many products of a distance and a multiplier its gap is made of.
    """

    def __init__(self, whole: Limited, route: Route, term: Term, weights: Array) -> None:
        self.route, self.is_nested, self._term = route, len(route) > 1, term
        self._cone = cone = Cone(term, weights)
        self._factor, self._idle, ceiling = 1.0, 1.0, np.zeros(0)
        if route[0] and not self.is_nested:
            cap, self._factor = whole.limit_on(route[0])
            self._idle, ceiling = cap / math.e, np.array([cone.scale / cap])
        t = float(ceiling.min(initial=1.0)) / 2
        self._distance = ceiling - t
        self.order = cone.order + len(ceiling)
        # Equal products, and multipliers that add up to what t is worth.
        cone.start(weights, t, 1.0)
        multiplier = cone.gap / cone.order / self._distance
        price = self._factor / t / (1 + float(multiplier.sum()))
        cone.start(weights, t, price)
        self._multiplier = price * multiplier

    def stand_in(self, weights: Array) -> Point:
        """What the objective is to see in place of the term."""
        if self.is_nested:
            return _Nested(self, self._term.at(weights, careful=False))
        return Constant(self._idle, weights)

    @property
    def gap(self) -> float:
        return self._cone.gap + float(self._distance @ self._multiplier)

    @property
    def gradient(self) -> Array:
        return self._cone.gradient

    @property
    def cost(self) -> float:
        """At least its part of log(value), with the penalty."""
        cone = self._cone
        if len(self._distance):
            return self._factor * math.log1p(float(self._distance[0]) / cone.t)
        return math.log(cone.scale / cone.t)

    @property
    def spent(self) -> float:
        """trace(MN), which is its weight in the Lagrangian."""
        return self._cone.gap + self._cone.t * self._cone.price

    def witness(self) -> Witness:
        return self._cone.evidence()[1]()

    def factorise(self) -> None:
        worth = self._cone.price + float(self._multiplier.sum())
        self._cone.factorise(worth / self._cone.t + float(self._stiffness.sum()))

    @property
    def _stiffness(self) -> Array:
        return np.asarray(self._multiplier / self._distance)

    def hessian(self) -> Hessian:
        return self._cone.hessian()

    def aim(self, barrier: float, guess: PricedStep | None, length: float) -> None:
        if not len(self._distance):  # its factor is 1, and cannot follow the limits' large gaps
            barrier = min(barrier, 1 / self.order)
        centring = barrier / self._distance
        if guess is not None:
            centring += length * guess.multiplier * guess.cone.t / self._distance
        price = self._factor / self._cone.t - float(centring.sum())
        self._aim = self._cone.aim(barrier, price, guess and guess.cone, length)
        self._centring = centring
        self.aimed = self._aim.gradient

    def step(self, change: Array) -> PricedStep:
        step = self._cone.step(self._aim, change)
        return PricedStep(step, self._centring - self._multiplier + self._stiffness * step.t)

    def longest(self, step: PricedStep) -> float:
        t = step.cone.t
        falls = [-t / self._cone.t, *(t / self._distance), *(-step.multiplier / self._multiplier)]
        return min(*self._cone.longest(step.cone), 1 / max(*falls, 1e-30))

    def gap_after(self, step: PricedStep, length: float) -> float:
        distance = self._distance - length * step.cone.t
        multiplier = self._multiplier + length * step.multiplier
        return self._cone.gap_after(step.cone, length, length) + float(distance @ multiplier)

    def rise(self, step: PricedStep, length: float) -> float:
        """The change of `cost`."""
        return -self._factor * math.log1p(length * step.cone.t / self._cone.t)

    def move(self, step: PricedStep, weights: Array, length: float) -> None:
        self._cone.move(step.cone, weights, length, length)
        self._distance = self._distance - length * step.cone.t
        self._multiplier = self._multiplier + length * step.multiplier


class _Nested(Constant):
    """The term's own value, with the derivatives that the cone has when they are asked for."""

    def __init__(self, cone: PricedCone, exact: Point) -> None:
        super().__init__(exact.value, exact.weights)
        self._cone, self.is_regular = cone, exact.is_regular

    @property
    def gradient(self) -> Array:
        return self._cone.gradient

    @property
    def hessian(self) -> Hessian:
        return self._cone.hessian()

    def aimed(self, centring: Array, softening: float) -> Array:
        return self._cone.aimed
