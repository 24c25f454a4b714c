"""What every way of solving looks like from outside."""

from abc import ABC, abstractmethod

from .._objective import Certified, Outcome, Task, certify


class Solver(ABC):
    """A way from a `Task` to an `Outcome`.

    Some solvers are public classes, so their members are private. The library asks for them through
    the functions below.
    """

    _takes_any_objective = False  # also one on a region, or on workers
    _is_heuristic = False  # ending short of the tolerance is expected, and so worth no warning

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that solutions and comparisons report."""

    def _uses_start(self, task: Task) -> bool:
        return True

    def _unavailable(self) -> str | None:
        """Why this cannot run here and how to get it, or None if it can."""
        return None

    @abstractmethod
    def _unsupported(self, task: Task) -> str | None:
        """What this cannot take, such as "whole-number weights", or None if it takes the task."""

    @abstractmethod
    def _run(self, task: Task) -> Outcome:
        """Solve a task that `_unsupported` accepts."""


def solved_by(algorithm: Solver, task: Task) -> Certified:
    return certify(task, algorithm._run(task))


def uses_start(algorithm: Solver, task: Task) -> bool:
    return algorithm._uses_start(task)


def unavailable(algorithm: Solver) -> str | None:
    return algorithm._unavailable()


def unsupported(algorithm: Solver, task: Task) -> str | None:
    return algorithm._unsupported(task)


def is_heuristic(algorithm: Solver) -> bool:
    return algorithm._is_heuristic


def takes_any_objective(algorithm: Solver) -> bool:
    return algorithm._takes_any_objective
