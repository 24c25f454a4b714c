"""What the multiplicative and the exchange algorithm share: their scope, and when they stop."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from .._objective import Objective, Outcome, Task, Term
from .._scalars import as_count
from .following import MOST_ITERATIONS, Priced, follow
from .solver import Solver


def may_be_singular(objective: Objective) -> bool:
    """Whether a design can leave M singular and still have a value."""
    return any(t.target is None or t.target.width < t.problem.size for t in objective.terms)


@dataclass(frozen=True)
class Classical(Solver):
    """A first-order method for A and D on the simplex, certified at each point that it yields."""

    max_iterations: int = MOST_ITERATIONS

    def __post_init__(self) -> None:
        count = as_count(self.max_iterations, "max_iterations must be a whole number, at least 1")
        object.__setattr__(self, "max_iterations", count)

    @abstractmethod
    def _points(self, task: Task) -> Iterator[tuple[int, Priced]]:
        """Designs without end, each after the number of iterations that it took to get there."""

    def _unsupported(self, task: Task) -> str | None:
        objective = task.objective
        if objective.integer:
            return "whole-number weights"
        if not objective.polytope.is_simplex:
            return "constraints on the weights other than their total"
        if not (isinstance(objective, Term) and objective.updates):
            return f"criterion {objective.name}, only A, c, I and D"
        return None

    def _run(self, task: Task) -> Outcome:
        return follow(task, self.name, self._points(task), self.max_iterations)
