"""The interior-point loop: advance a search, keep its best point, and say when to stop."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._clock import OutOfTime, StepTooLong, interrupted_at
from ..._errors import SolverError
from ..._objective import Objective, Outcome, Proof, Step, Task, Term
from ...conic import StopReason
from ..following import reason_for_ending
from ..starts import FAR, Warm
from .eigenvalue import EigenvalueSearch
from .kinked import KinkedSearch
from .mehrotra import Breakdown
from .position import Position
from .quasi_newton import QuasiNewtonSearch, budget_if_cheaper
from .search import Iterate, Search
from .smooth import SmoothSearch

_MOST_ITERATIONS = 200  # several times what any problem has been seen to need
_PATIENCE = 25  # iterations in a row that do not take a tenth off the gap
_SPARE = 2  # iterations beyond the tolerance, to reach a smaller aim
_SLOW_AIM = 0.9  # of the tolerance, where each further digit costs several iterations
_KEPT_ENTRIES = 10_000_000  # of the blocks of M: some 300 MB for a point and its derivatives


class _Followed(NamedTuple):
    """Where one search ended, and whether it was the quasi-Newton one."""

    found: Outcome
    gap: float
    has_estimated: bool


Fallback: TypeAlias = Callable[[Task, Warm], Outcome]


def follow_path(
    task: Task,
    start: Warm | None = None,
    aim: float | None = None,
    fallback: Fallback | None = None,
) -> Outcome:
    """Solve on all the task's candidates, from strictly interior weights if given.

    Args:
        aim: A gap below half the tolerance that is worth a few more iterations.
        fallback: What goes on from where a quasi-Newton search stalls; by default `follow_newton`.
    """
    first, gap, has_estimated = _follow_anew_if_jammed(task, start, aim, may_estimate=True)
    if not (has_estimated and first.stop_reason is StopReason.STALLED):
        return first
    inside = Warm.of(first.weights, task.objective.polytope.centre, min(gap, FAR))
    try:
        second = (fallback or follow_newton)(task, inside)
    except SolverError:  # such as a Hessian that does not fit in memory
        return first
    iterations = (first.iterations or 0) + (second.iterations or 0)
    is_better = second.stop_reason is StopReason.CONVERGED or second.proof >= first.proof
    best = second if is_better else first
    return replace(best, iterations=iterations, stop_reason=second.stop_reason)


def follow_newton(task: Task, start: Warm | None) -> Outcome:
    """The same, with true Hessians whatever they cost."""
    return _follow_anew_if_jammed(task, start, None, may_estimate=False).found


def _follow_anew_if_jammed(
    task: Task, start: Warm | None, aim: float | None, may_estimate: bool
) -> _Followed:
    """From a start near the boundary Newton's method can jam. Then it begins from the centre."""
    if start is None or not start.is_near:
        return _follow(task, start, aim, may_estimate)
    spent = 0
    with suppress(SolverError):
        attempt = _follow(task, start, aim, may_estimate)
        if attempt.has_estimated or attempt.found.stop_reason is not StopReason.STALLED:
            return attempt
        spent = attempt.found.iterations or 0
    attempt = _follow(task, None, aim, may_estimate)
    iterations = (attempt.found.iterations or 0) + spent
    return attempt._replace(found=replace(attempt.found, iterations=iterations))


def _follow(task: Task, start: Warm | None, aim: float | None, may_estimate: bool) -> _Followed:
    objective, started = task.objective, time.perf_counter()
    try:
        search = _search(objective, start, may_estimate)
        best = _kept(search.iterate(), objective)
    except (Breakdown, np.linalg.LinAlgError) as error:
        raise SolverError(
            "Newton's method broke down at its first design, whose information matrix is too "
            'close to singular. Try solver="clarabel".'
        ) from error
    # The certificate will take about as long as that first point did.
    task = replace(task, deadline=task.deadline - (time.perf_counter() - started))
    estimates = isinstance(search, QuasiNewtonSearch)  # it watches its own progress
    aim = _SLOW_AIM * task.tol if estimates else (aim or task.tol / 2)
    count, waited, spare, milestone = 0, 0, _SPARE, np.inf
    while True:
        so_far = Outcome(best.weights, "newton", iterations=count)
        bound = best.bound * (1 - objective.rounding)
        task.report(Step(so_far, 1 / (1 + best.gap), best.value, bound))
        waited += 1
        if best.gap < 0.9 * milestone:
            milestone, waited = best.gap, 0
        spare -= best.gap <= task.tol / 2
        over = spare < 0 or waited > _PATIENCE or count == _MOST_ITERATIONS
        if best.gap <= aim or (over and not estimates) or task.expired():
            break
        try:
            with interrupted_at(task.deadline):
                search.advance(aim)
                best = _better(best, search.iterate(), objective)
        except StepTooLong:
            task = replace(task, deadline=-np.inf)
            break
        except (Breakdown, np.linalg.LinAlgError, OutOfTime):
            break
        count += 1
    reason = reason_for_ending(task, best.gap <= task.tol)
    minorant, prices = best.evidence()
    proof = minorant.prove(objective.polytope, prices) if minorant else Proof()
    found = Outcome(best.weights, "newton", reason, count, proof, minorant, prices)
    return _Followed(found, best.gap, estimates)


def _search(objective: Objective, start: Warm | None, may_estimate: bool) -> Search:
    if isinstance(objective, Term) and objective.eigenvalue_target is not None:
        return EigenvalueSearch(objective, start)
    if not objective.is_smooth:
        return KinkedSearch(objective, start)
    position = Position(objective, start)
    budget = budget_if_cheaper(objective, position.point) if may_estimate else None
    return SmoothSearch(position) if budget is None else QuasiNewtonSearch(position, budget)


def _better(best: Iterate, latest: Iterate, objective: Objective) -> Iterate:
    return _kept(latest, objective) if latest.gap < best.gap else best


def _kept(iterate: Iterate, objective: Objective) -> Iterate:
    """Only small problems have room for the factors of an earlier point."""
    if objective.shape.entries <= _KEPT_ENTRIES:
        return iterate
    minorant, prices = iterate.evidence()
    if minorant is not None and isinstance(objective, Term):
        minorant = replace(minorant, dual=None)
    return iterate._replace(evidence=lambda: (minorant, prices))
