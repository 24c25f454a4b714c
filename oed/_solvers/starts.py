"""Beginning from given weights, which may lie on the boundary and be far from optimal."""

from typing import NamedTuple

from .._objective import Objective, Task
from .._types import Array

FAR = 0.1  # of the way to the centre, which puts any weights well inside
_NEAR = 1e-3  # the same, for weights whose gap cannot be told


class Warm(NamedTuple):
    """Strictly interior weights.

    Attributes:
        inward: The fraction of the way to the centre that they were moved. It is about their gap.
    """

    weights: Array
    inward: float = FAR

    @classmethod
    def of(cls, weights: Array, centre: Array, inward: float) -> "Warm":
        return cls(weights + inward * (centre - weights), inward)

    @property
    def is_near(self) -> bool:
        return self.inward < FAR


def warmed(task: Task) -> Warm | None:
    """The task's start, as far inside as the central path is at its gap."""
    if task.start is None:
        return None
    gap = _gap_of(task.objective, task.start, task.tol)
    return Warm.of(task.start, task.objective.polytope.centre, gap)


def _gap_of(objective: Objective, weights: Array, tol: float) -> float:
    least, polytope = tol / 10, objective.polytope
    point = objective.at(weights + least * (polytope.centre - weights), careful=False)
    if not point.is_regular:
        return FAR
    if not objective.is_smooth or not objective.at(weights, careful=False).is_regular:
        return _NEAR  # at a kink, the weights alone prove little
    gap = polytope.maximum(-point.gradient).bound + float(point.gradient @ point.weights)
    return min(max(gap, least), FAR)
