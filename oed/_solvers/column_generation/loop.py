"""The loop of column generation (Dantzig and Wolfe, 1960; for designs, Yang and others, 2013)."""

from dataclasses import replace
from typing import Protocol

from ..._clock import OutOfTime, interrupted_at, seconds_left
from ..._objective import Objective, Outcome, Step, Task
from ...conic import StopReason
from ..following import reason_for_ending
from ..interior_point import follow_path
from ..starts import Warm

_MOST_ROUNDS = 300  # several times what any problem has been seen to need
_FIRST_ACCURACY = 1e-2  # the first working set is far from the last, and worth little care
_FINER = 20  # times the tolerance, that the last masters are solved more finely


class Pricer(Protocol):
    """Knows all the candidates, and keeps the working set.

    Attributes:
        master: The objective on the working set.
        start: Strictly interior weights on it, or None.
        efficiency: What is proved of the last solution, on all candidates.
    """

    master: Objective
    start: Warm | None
    efficiency: float

    def price(self, solved: Outcome) -> float:
        """Look for candidates that would improve the master's solution. Returns their gap."""

    def exchange(self) -> bool:
        """Take those into the working set, and drop useless ones. False if there were none."""

    def latest(self) -> Step:
        """The last solution with the best proof so far, at no further cost."""

    def outcome(self) -> Outcome:
        """The last solution, for all candidates and with the best proof."""


def generate_columns(task: Task, pricer: Pricer, accuracy: float = _FIRST_ACCURACY) -> Outcome:
    """Each master is solved only as accurately as the gap outside it warrants."""
    reason, iterations = StopReason.ITERATION_LIMIT, 0
    solved = follow_path(task.part(pricer.master, accuracy), pricer.start)
    for _ in range(_MOST_ROUNDS):
        iterations += solved.iterations or 0
        gap = pricer.price(solved)
        task.report(pricer.latest()._replace(efficiency=pricer.efficiency))
        if pricer.efficiency >= 1 - task.tol / 2:
            break
        try:
            with interrupted_at(task.deadline):
                seconds_left()
                has_grown = pricer.exchange()
                if not has_grown and accuracy <= task.tol / _FINER:
                    reason = reason_for_ending(task, is_proved=False)
                    break
                is_whole = pricer.master.count == task.objective.count
                accuracy = _next_accuracy(accuracy, gap if has_grown else 0.0, task.tol, is_whole)
                solved = follow_path(task.part(pricer.master, accuracy), pricer.start)
        except OutOfTime:
            reason = StopReason.TIME_LIMIT
            break
    found = pricer.outcome()
    reason = StopReason.CONVERGED if pricer.efficiency >= 1 - task.tol else reason
    return replace(found, stop_reason=reason, iterations=iterations)


def _next_accuracy(last: float, gap: float, tol: float, is_whole: bool) -> float:
    """Well below the gap that the candidates outside the working set leave."""
    if is_whole and last > tol / 2:
        return tol / 2  # no candidate is left to add to the gap
    accuracy = min(last, gap * min(0.03, gap**0.5))
    return tol / _FINER if accuracy < 10 * tol else accuracy
