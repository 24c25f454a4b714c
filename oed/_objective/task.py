"""An objective, and when to stop working on it."""

import math
import time
from dataclasses import dataclass, replace
from typing import Protocol

from .base import Objective


class Report(Protocol):
    def __call__(self, efficiency: float, done: tuple[int, int] | None = None) -> None:
        """Take the certified efficiency so far and, for a fixed amount of work, the part done."""


def no_report(efficiency: float, done: tuple[int, int] | None = None) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Task:
    """What every way of solving is given.

    Attributes:
        tol: Stop at a certified efficiency of 1 − tol.
        deadline: Stop when `time.perf_counter()` passes this.
        report: Takes the certified efficiency so far, for the progress bar.
    """

    objective: Objective
    tol: float = 1e-6
    deadline: float = math.inf
    report: Report = no_report

    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline

    def seconds_left(self) -> float | None:
        return None if self.deadline == math.inf else max(self.deadline - time.perf_counter(), 0.0)

    def part(self, objective: Objective, tol: float) -> "Task":
        """A step towards this task, whose efficiency says nothing of the whole."""
        return replace(self, objective=objective, tol=tol, report=no_report)
