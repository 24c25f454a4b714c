"""Several objectives at the same weights, evaluated one by one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._clock import seconds_left
from .._feasible import Polytope
from .._information import Hessian
from .._information.hessian import WeightedSum
from .._types import Array
from .base import Objective
from .minorant import PROVED, Minorant
from .point import Duals, Point


class Minorants(NamedTuple):
    """A row for each objective, scaled so that its denominator is 1 at the present weights."""

    levels: Array
    bases: Array
    scores: Array
    source: str = PROVED

    @classmethod
    def of(cls, minorants: Sequence[Minorant | None], weights: Array) -> "Minorants | None":
        """One that is of no use, as a backend leaves for a slack scenario, becomes value ≥ 0."""
        table, source = np.zeros((len(minorants), 2 + len(weights))), PROVED
        table[:, 1] = 1.0
        for row, minorant in zip(table, minorants, strict=True):
            if minorant is None or minorant.curve is not None:
                return None
            reach = minorant.at(weights)
            if 0 < reach < np.inf and 0 < minorant.level < np.inf:
                row[:] = np.concatenate([[minorant.level, minorant.base], minorant.scores]) / reach
            source = source if minorant.source == PROVED else minorant.source
        return cls(table[:, 0], table[:, 1], table[:, 2:], source)


class Points(ABC):
    """What `Point` offers, with a row for each objective. The defaults are for smooth ones."""

    logs: Array
    is_regular: bool

    @property
    def soft_logs(self) -> Array:
        return self.logs

    @property
    @abstractmethod
    def gradients(self) -> Array: ...

    @abstractmethod
    def hessian(self, shares: Array) -> Hessian:
        """The sum of the Hessians, each times its entry of `Combination.shares`."""

    @abstractmethod
    def minorants(self) -> Minorants | None: ...

    @abstractmethod
    def leverages(self) -> Array:
        """Their sum."""

    def first_slacks(self, room: float) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros(0)

    def given(self, duals: Duals) -> "Points":
        return self

    def aimed(self, centring: Array, softening: float) -> Array:
        return self.gradients

    def slacks_after(self, centring: Array, change: Array) -> Array:
        return np.zeros(0)


class Group:
    """Objectives on one polytope. Subclasses evaluate them together, or elsewhere."""

    def __init__(self, parts: Sequence[Objective]) -> None:
        self._parts = parts

    @property
    def parts(self) -> Sequence[Objective]:
        return self._parts

    @property
    def outline(self) -> Sequence[Objective]:
        """The parts, or those that they are faces of, which are of the same kinds."""
        return self._parts

    def work(self, count: int) -> tuple[float, float]:
        """That of one evaluation and of one Hessian, on so many candidates."""
        shapes = [part.shape for part in self.outline]
        fraction = count / self.outline[0].count
        return sum(s.evaluation for s in shapes), fraction**2 * sum(s.hessian for s in shapes)

    def at(self, weights: Array, careful: bool) -> Points:
        points = [self._point(place, weights, careful) for place in range(len(self.parts))]
        return _Each(points, self.spans)

    def _point(self, place: int, weights: Array, careful: bool) -> Point:
        seconds_left()
        return self.parts[place].at(weights, careful=careful)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each part's kinks stand among those of all."""
        ends = np.cumsum([0, *(part.kinks for part in self.outline)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None) -> "Group":
        return Group([part.face(chosen, polytope, fixed) for part in self.parts])

    def within(self, polytope: Polytope) -> "Group":
        return Group([part.within(polytope) for part in self.parts])


class _Each(Points):
    def __init__(self, points: list[Point], spans: list[slice]) -> None:
        self._points, self._spans = points, spans
        self.logs = np.array([point.log for point in points])
        self.is_regular = all(point.is_regular for point in points)

    @property
    def soft_logs(self) -> Array:
        return np.array([point.soft_log for point in self._points])

    @cached_property
    def gradients(self) -> Array:
        return np.array([point.gradient for point in self._points])

    def hessian(self, shares: Array) -> Hessian:
        pairs = zip(shares.tolist(), self._points, strict=True)
        return WeightedSum([(share, point.hessian) for share, point in pairs])

    def minorants(self) -> Minorants | None:
        return Minorants.of([point.minorant() for point in self._points], self._points[0].weights)

    def leverages(self) -> Array:
        lacking = [point for point in self._points if not point.is_regular]
        return np.asarray(sum(point.leverages() for point in lacking or self._points))

    def first_slacks(self, room: float) -> tuple[Array, Array]:
        multipliers, slacks = zip(*(p.first_slacks(room) for p in self._points), strict=True)
        return np.concatenate(multipliers), np.concatenate(slacks)

    def given(self, duals: Duals) -> Points:
        points = [point.given(duals.part(span)) for point, span in self._each()]
        return self if points == self._points else _Each(points, self._spans)

    def aimed(self, centring: Array, softening: float) -> Array:
        return np.array([point.aimed(centring[span], softening) for point, span in self._each()])

    def slacks_after(self, centring: Array, change: Array) -> Array:
        return np.concatenate(
            [point.slacks_after(centring[at], change) for point, at in self._each()]
        )

    def _each(self) -> "zip[tuple[Point, slice]]":
        return zip(self._points, self._spans, strict=True)
