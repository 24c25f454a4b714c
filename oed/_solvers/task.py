"""What every way of solving is given, and what it returns."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from .._criteria import Criterion, Witness
from .._information import Problem
from .._types import Array
from ..conic import StopReason


class Report(Protocol):
    def __call__(self, efficiency: float, done: tuple[int, int] | None = None) -> None:
        """Take the certified efficiency so far and, for a fixed amount of work, the part done."""


def _ignore(efficiency: float, done: tuple[int, int] | None = None) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, its prepared criterion, and when to stop.

    Attributes:
        tol: Stop at a certified efficiency of 1 − tol.
        deadline: Stop when `time.perf_counter()` passes this.
        report: Takes the certified efficiency so far, for the progress bar.
    """

    problem: Problem
    criterion: Criterion
    tol: float = 1e-6
    deadline: float = math.inf
    report: Report = _ignore

    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline

    def seconds_left(self) -> float | None:
        return None if self.deadline == math.inf else max(self.deadline - time.perf_counter(), 0.0)

    def part(self, problem: Problem, tol: float) -> "Task":
        """A step towards this task, whose efficiency says nothing of the whole."""
        return replace(self, problem=problem, tol=tol, report=_ignore)


class Proof(NamedTuple):
    """A lower bound on the optimum, and what it rests on."""

    bound: float = 0.0
    source: str = "none"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's weights, which need only be nearly feasible, and the evidence for them.

    Attributes:
        proof: A bound from `certificate.prove`, or one that names its own source.
        witness: The witness behind that bound, if it is small enough to keep.
        compile_seconds: The part of the time that went into a conic program.
    """

    weights: Array
    solver: str
    stop_reason: StopReason = StopReason.CONVERGED
    iterations: int | None = None
    proof: Proof = Proof()  # noqa: RUF009  (immutable)
    witness: Witness | None = None
    compile_seconds: float = 0.0


class Algorithm(ABC):
    """A way from a `Task` to an `Outcome`."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that solutions and comparisons report."""

    @property
    def _is_heuristic(self) -> bool:
        """Whether ending short of the tolerance is expected, and so worth no warning."""
        return False

    def _unavailable(self) -> str | None:
        """Why this cannot run here and how to get it, or None if it can."""
        return None

    @abstractmethod
    def _unsupported(self, task: Task) -> str | None:
        """What this cannot take, such as "whole-number weights", or None if it takes the task."""

    @abstractmethod
    def _run(self, task: Task) -> Outcome:
        """Solve a task that `_unsupported` accepts."""
