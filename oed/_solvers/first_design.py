"""A design within the time limit, where a single evaluation takes much of that limit."""

import math
import time

from .._clock import FLOP_RATE, GRACE, OutOfTime, current_deadline, interrupted_at, require_time
from .._errors import SolverError
from .._objective import Certified, Outcome, Task, certify
from ..conic import StopReason

_FEW_EVALUATIONS = 10  # with time for more, a method's own looks at the clock keep the limit
_TALL = 3  # candidates for each one that an optimum may need
_LEAST_PART = 0.25  # of the estimated work of an evaluation, below which none ever ends
_UNWATCHED = 2  # evaluations that no method can interrupt: its first, and its certificate


def only_design_in_time(task: Task, solver: str) -> Certified | None:
    """The central design with its bound, or None if there is time for a method to improve on it.

    Raises:
        SolverError: If even that design cannot be evaluated within the limit.
    """
    left, objective = task.seconds_left(), task.objective
    if left is None:
        return None
    if objective.shape.evaluation <= FLOP_RATE * max(left / _FEW_EVALUATIONS, GRACE):
        return None
    if objective.count > _TALL * objective.shape.support:
        return None  # a working set is much cheaper to evaluate than all the candidates
    started = time.perf_counter()
    # A solve within a larger one has only a part of the time, which it may exceed.
    deadline = current_deadline() if current_deadline() < math.inf else task.deadline + GRACE
    weights = objective.polytope.centre.copy() if task.start is None else task.start
    centre = Outcome(weights, solver, StopReason.TIME_LIMIT, 0)
    try:
        with interrupted_at(deadline):
            if objective.integer:  # the centre is no plan, so only the hopeless can be told
                require_time(_LEAST_PART * objective.shape.evaluation)
                return None
            found = certify(task, centre)
    except OutOfTime:
        raise SolverError(
            "The time_limit is too short to evaluate even one design on these "
            f"{objective.shape.parameters:,} parameters. Raise it, or use fewer parameters, "
            "periods or rows that span many parameters, such as link counts."
        ) from None
    now = time.perf_counter()
    return found if now + _UNWATCHED * (now - started) > task.deadline else None
