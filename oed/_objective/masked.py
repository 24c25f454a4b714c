"""A group in which something else stands for the parts that a solver treats by itself."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._information import Hessian
from .._types import Array
from .base import Objective
from .groups import Group
from .minorant import Minorant
from .point import Point

StandIn: TypeAlias = Callable[[Array], Point]


class Masked(Group):
    """`stand_ins` evaluate some of the parts, by their places."""

    def __init__(self, parts: Sequence[Objective], stand_ins: Mapping[int, StandIn]) -> None:
        super().__init__(parts)
        self._stand_ins = stand_ins

    def _point(self, place: int, weights: Array, careful: bool) -> Point:
        if place in self._stand_ins:
            return self._stand_ins[place](weights)
        return super()._point(place, weights, careful)


class Constant(Point):
    """A stand-in with a fixed value."""

    is_regular = True

    def __init__(self, value: float, weights: Array) -> None:
        self.value, self.weights = value, weights

    @property
    def gradient(self) -> Array:
        return np.zeros(len(self.weights))

    @property
    def hessian(self) -> Hessian:
        return Hessian.outer(self.gradient)

    def minorant(self) -> Minorant:
        """A placeholder, whose row a witness takes."""
        return Minorant(0.0, 1.0, np.zeros(len(self.weights)))

    def leverages(self) -> Array:
        return np.zeros(len(self.weights))
