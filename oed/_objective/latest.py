"""One factorisation for a user's algorithm and for the certificate of its steps.

An algorithm usually asks for the gradient at the weights that it has just yielded, or yields those
whose value it has just asked for. Without this it would take twice the time of a built-in one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._clock import seconds_left
from .._types import Array
from .accuracy import checked_error
from .base import Objective
from .point import Point


class LatestPoint:
    """Evaluates an objective, and remembers the last point."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._point: Point | None = None

    def at(self, weights: Array) -> Point:
        """The weights must not change afterwards."""
        if self._point is None or not np.array_equal(self._point.weights, weights):
            self._point = None  # the largest problems have room for one factorisation only
            self._point = self.objective.at(weights)
        return self._point


_latest: ContextVar[LatestPoint | None] = ContextVar("latest", default=None)


@contextmanager
def sharing(latest: LatestPoint) -> Iterator[None]:
    """Within this, `point_at` goes through `latest`, and watches the deadline."""
    token = _latest.set(latest)
    try:
        yield
    finally:
        _latest.reset(token)


def point_at(objective: Objective, weights: Array) -> Point:
    """For `design.gradient`."""
    if (latest := _latest.get()) is None:
        return objective.at(weights)
    seconds_left()  # which also stops an algorithm that never yields
    return latest.at(weights) if latest.objective is objective else objective.at(weights)


def checked_value(objective: Objective, weights: Array) -> float:
    """For `design.value`. It warns of lost digits, unless an algorithm asks on its way."""
    point = point_at(objective, weights)
    if _latest.get() is None:
        checked_error(objective, point)
    return point.value
