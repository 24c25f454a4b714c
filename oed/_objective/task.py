"""An objective, and when to stop working on it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from .._types import Array
from .base import Objective
from .minorant import SEARCHED, Proof
from .outcome import Outcome


class Step(NamedTuple):
    """What a loop has to show: its best design so far, and what it knows of that for nothing.

    Attributes:
        outcome: The design, in case of an interrupt.
        efficiency: For the bar. It may rest on a search, or on an equivalent objective.
        value: The design is allowed, and its value in the whole problem is at most this.
        bound: A proved bound on the whole problem.
        points: On a region, where the weights are.
        done: For a fixed amount of work, the part done and the whole.
    """

    outcome: Outcome
    efficiency: float | None = None
    value: float = math.inf
    bound: float = 0.0
    points: Array | None = None
    done: tuple[int, int] | None = None

    @classmethod
    def of(cls, outcome: Outcome, value: float, rounding: float = 0.0) -> "Step":
        """With the outcome's own proof, less the objective's `rounding`."""
        bound, source = outcome.proof
        proved = 0.0 if source == SEARCHED else bound * (1 - rounding)
        return cls(outcome, min(bound / value, 1.0) if value > 0 else None, value, proved)

    def with_proof(self, proof: Proof) -> "Step":
        """From another objective with the same optimal designs, whose numbers do not carry over."""
        known = Step.of(replace(self.outcome, proof=proof), math.inf)
        return known._replace(efficiency=self.efficiency, points=self.points)


class Start(NamedTuple):
    """A user's weights to begin from, which need not be allowed.

    Attributes:
        points: For an open problem, where they are: in the region, or their places in the list.
        units: The number of each point's block in each stratum, if that is known.
    """

    weights: Array
    points: Array | None = None
    units: Array | None = None


Report: TypeAlias = Callable[[Step], None]


def no_report(step: Step) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Task:
    """What every way of solving is given.

    Attributes:
        tol: Stop at a certified efficiency of 1 − tol.
        deadline: Stop when `time.perf_counter()` passes this.
        report: Takes each step, for the bar, the history and Ctrl-C.
        start: Weights in the polytope to begin from, which need not be whole.
    """

    objective: Objective
    tol: float = 1e-6
    deadline: float = math.inf
    report: Report = no_report
    start: Array | None = None

    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline

    def seconds_left(self) -> float | None:
        return None if self.deadline == math.inf else max(self.deadline - time.perf_counter(), 0.0)

    def part(self, objective: Objective, tol: float) -> "Task":
        """A step towards this task, whose efficiency says nothing of the whole."""
        return replace(self, objective=objective, tol=tol, report=no_report, start=None)


class Controls(NamedTuple):
    """A `Task` without its objective, for a solve that will have several."""

    tol: float
    deadline: float = math.inf
    report: Report = no_report
    start: Start | None = None

    def task(self, objective: Objective) -> Task:
        """With the start of a listed design, brought to the total and into the polytope."""
        task = Task(objective, self.tol, self.deadline, self.report)
        if self.start is None or self.start.points is not None:
            return task
        weights, polytope = self.start.weights, objective.polytope
        if polytope.total is not None:
            weights = weights * (polytope.total / weights.sum())
        return replace(task, start=polytope.repair(weights))

    def with_proof(self, proof: Proof) -> "Controls":
        """For another objective with the same optimal designs."""
        return self._replace(report=lambda step: self.report(step.with_proof(proof)))
