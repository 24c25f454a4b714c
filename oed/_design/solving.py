"""Solving a design: lower it, hand it to a solver, and recover the result."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from .._errors import InvalidInputError, NotEstimableError, OEDError, SolverError
from .._feasible import Polytope
from .._objective import SEARCHED, Objective, Outcome, Proof, Step, Task
from .._objective.latest import checked_value, point_at
from .._objective.task import Controls
from .._parallel import single_threaded_blas
from .._solvers.auto import Auto
from .._solvers.dispatch import run
from .._solvers.optimum import optimum_of
from .._solvers.progress import inner_progress, percent, progress_display
from .._solvers.proposals import AlgorithmFault, Proposals
from .._solvers.solver import Solver, is_heuristic, takes_any_objective, unsupported
from .._stored import Facade, wrap
from .._types import Array
from ..conic import StopReason
from .history import HistoryRow, Recorder
from .lowering import ListLowering, in_time, remembered
from .recovery import Recovered, Result, recover
from .specification import Reference, Specification

if TYPE_CHECKING:
    from .._solvers.distributed import Cluster
    from .open_design import OpenDesign

_SHARED = 3e-5  # the most by which the error of interpolated rows may raise a bound
_INTACT = 1e-10  # what tidying the weights of a restriction may cost


def lower(
    design: Specification, deadline: float = math.inf, cluster: "Cluster | None" = None
) -> Objective:
    """The objective of a listed design. It is kept, unless it is for this solve only."""
    memo = design.memo
    if memo.objective is not None and cluster is None:
        return memo.objective
    with in_time(deadline):
        polytope = design.polytope
        _ = polytope.centre
        lowering = ListLowering(design.candidates, polytope, design.integer, optimum, deadline)
        objective = lowering.lower(design, cluster)
    is_hurried = deadline < math.inf and bool(design.references)
    if cluster is None and not is_hurried:
        memo.objective = objective
    return objective


def lower_unconstrained(design: Specification) -> Objective:
    """The criterion for any weights, also on candidates that the constraints shut out."""
    if not (design.constraints or design.limits or design.total is None):
        return lower(design)
    if design.memo.unconstrained is None:
        simplex = Polytope.simplex(len(design.candidates), design.total or 1.0)
        lowering = ListLowering(design.candidates, simplex, design.integer, optimum)
        design.memo.unconstrained = lowering.without_limits(design)
    return design.memo.unconstrained


def value_at(design: Specification, weights: Array) -> float:
    """The criterion; infinity where the target is not estimable."""
    try:
        objective = lower_unconstrained(design)
    except NotEstimableError:
        return math.inf
    return checked_value(objective, weights)


def gradient_at(design: Specification, weights: Array) -> Array:
    """That of `value_at`; a subgradient where there is none."""
    objective = lower_unconstrained(design)
    point = point_at(objective, weights)
    if point.value == math.inf:
        raise NotEstimableError(
            "These weights do not estimate the target: M is singular, the value is infinite, and "
            "there is no gradient. Mix them with positive weights, such as equal ones."
        )
    if (slopes := point.subgradient()) is None:
        raise SolverError(
            f"Criterion {objective.name} has no gradient at these weights. Give it `derivatives`; "
            "or, for kinks and a singular M, a `witness` that is tight."
        )
    return point.value * slopes


def solve(
    design: Specification,
    algorithm: Solver,
    controls: Controls,
    executor: Any = None,
    progress: bool | str | Callable[[HistoryRow], object] | None = False,
) -> Result:
    """Ctrl-C, or a fault of a user's algorithm, gets the best design so far as its `solution`."""
    algorithm = _given(design, algorithm)
    function, wanted = (progress, False) if callable(progress) else (None, progress)
    with inner_progress(wanted), progress_display(wanted, controls.tol) as display:
        recorder = Recorder(display, function)
        result = _recorded(design, algorithm, controls, executor, recorder)
        display(result.efficiency_bound)
    return result


def lacking(design: Specification, algorithm: Solver) -> str | None:
    """What the solver cannot take in this design, if anything."""
    if design.is_open:
        return None if takes_any_objective(algorithm) else "designs on a region or in blocks"
    return unsupported(_given(design, algorithm), Task(lower(design)))


def _given(design: Specification, algorithm: Solver) -> Solver:
    """A user's algorithm is the one solver that sees the design."""
    return algorithm.given(wrap(Facade, design)) if isinstance(algorithm, Proposals) else algorithm


def _recorded(
    design: Specification,
    algorithm: Solver,
    controls: Controls,
    executor: Any,
    recorder: Recorder,
) -> Result:
    controls = controls._replace(report=recorder.report)
    objective = result = None

    def result_of(recovered: Recovered) -> Result:
        return Result.of(recovered, controls.tol, recorder.seconds, earlier=recorder.rows())

    try:
        with _cluster(design, algorithm, executor) as cluster:
            if design.is_open:
                result = result_of(_solve_open(design, algorithm, controls))
            else:
                task = controls.task(lower(design, controls.deadline, cluster))
                objective = task.objective if cluster is None else None  # the workers will be gone
                first = task.objective.polytope.centre if task.start is None else task.start
                if not design.integer:
                    task.report(Step(Outcome(first.copy(), algorithm.name)))
                result = result_of(recover(design, task, run(task, algorithm)))
        recorder.add(HistoryRow(result.seconds, result.value, result.lower_bound))
    except (KeyboardInterrupt, AlgorithmFault) as interrupt:
        is_fault = isinstance(interrupt, AlgorithmFault)
        reason = StopReason.FAILED if is_fault else StopReason.INTERRUPTED
        vars(interrupt)["solution"] = None
        with suppress(OEDError):
            if result is None and recorder.best is not None:
                result = result_of(
                    _salvaged(design, objective, recorder.best, controls.tol, reason)
                )
            vars(interrupt)["solution"] = result and wrap(Facade, result)
        raise
    return result


def shortfall(result: Result, algorithm: Solver) -> str:
    """The warning for a result that is short of its tolerance, if that is any news."""
    reason, is_whole = result.stop_reason, result.design.integer
    if result.efficiency_bound >= 1 - result.tol or is_heuristic(algorithm):
        return ""
    if is_whole and takes_any_objective(algorithm) and reason is not StopReason.TIME_LIMIT:
        return ""  # a search for whole runs usually leaves a gap
    advice = {
        StopReason.TIME_LIMIT: "Raise time_limit for more.",
        StopReason.ITERATION_LIMIT: "Raise its limits, or try another solver.",
    }.get(reason, "Try another solver, or a larger tol.")
    if is_whole:
        advice = "Raise time_limit to narrow the gap, or accept it with a larger tol."
    advice = result.remark or advice
    return (
        f"Solver {result.solver!r} stopped ({reason}) short of tol={result.tol:g}. The design is "
        f"feasible and at least {percent(result.efficiency_bound)} efficient. {advice}"
    )


def optimum(design: Specification, deadline: float = math.inf) -> Reference:
    """That of the design itself, or of the one that it restricts."""
    design = design.whole
    if design.memo.optimum is not None:
        return design.memo.optimum
    if not design.is_open:
        value, bound, weights = optimum_of(lower(design, deadline), deadline)
        return remembered(design, Reference(value, bound, weights), deadline)
    from .._solvers.continuum.relaxation import REFERENCE

    listed, found = _solve_open(design, Auto(), Controls(REFERENCE, deadline))
    bound, source = found.proof
    # The search and the restriction that follows it must refer to the same optimum.
    design.memo.optimum = Reference(found.value, bound, found.weights, listed, source == SEARCHED)
    return design.memo.optimum


def relaxed_bound(design: Specification, tol: float, deadline: float) -> Proof:
    """A lower bound on the value of any weights, whole or not."""
    if not design.is_open:
        relaxed = replace(design, integer=False) if design.integer else design
        return run(Task(lower(relaxed, deadline), tol, deadline), Auto(1 - tol)).proof
    from .._solvers.continuum.relaxation import relaxation

    with single_threaded_blas():
        return relaxation(_opened(design), tol, deadline).outcome.proof


def _cluster(
    design: Specification, algorithm: Solver, executor: Any
) -> "AbstractContextManager[Cluster | None]":
    if executor is None:
        return nullcontext()
    if design.integer or design.is_open or not takes_any_objective(algorithm):
        raise InvalidInputError(
            'An executor works with the solvers "auto" and "newton", on listed candidates whose '
            "weights need not be whole. For averaged c-optimal designs, pass it to oed.AveragedC."
        )
    from .._solvers.distributed import cluster_of

    return cluster_of(executor)


def _salvaged(
    design: Specification, objective: Objective | None, best: Step, tol: float, reason: StopReason
) -> Recovered:
    """The result of an interrupted solve, for the price of an evaluation or two."""
    if best.points is not None:
        design, found = _recover_points(_opened(design), tol, best.points, best.outcome)
    else:
        expired = Task(objective or lower(design), tol, time.perf_counter())
        design, found = recover(design, expired, best.outcome)
    return Recovered(design, replace(found, stop_reason=reason))


def _opened(design: Specification) -> "OpenDesign":
    # These load the searches, which most scripts never need.
    from .list_in_blocks import ListInBlocks
    from .on_region import OnRegion

    kind = ListInBlocks if design.candidates.domain is None else OnRegion
    return kind(design, optimum)


def _solve_open(design: Specification, algorithm: Solver, controls: Controls) -> Recovered:
    from .._solvers.continuum.solve import solve_open

    if not takes_any_objective(algorithm):
        raise SolverError(
            f'Solver {algorithm.name!r} needs listed candidates without blocks. Use "auto", or '
            "make the candidates from region.grid(n)."
        )
    problem = _opened(design)
    with single_threaded_blas():
        return solve_open(problem, controls, partial(_recover_points, problem, controls.tol))


def _recover_points(
    problem: "OpenDesign", tol: float, points: Array, outcome: Outcome
) -> Recovered:
    """On the restriction to those of the points that keep any weight."""

    def recovered(points: Array, weights: Array) -> Recovered:
        listed = problem.restricted(points)
        task = Task(lower(listed), _INTACT)
        bound, searched = outcome.proof, problem.as_searched(points)
        if searched is not None:
            # The bound and this design's value share the last error of the interpolation.
            ratio = task.objective.at(weights).value / value_at(searched, weights)
            if ratio > 0:
                bound = bound._replace(bound=bound.bound * min(ratio, 1 + _SHARED))
        return recover(listed, task, replace(outcome, weights=weights), bound=bound)

    best = recovered(points, outcome.weights)
    used = best.found.weights > 0
    if not used.all():
        with suppress(OEDError):
            fewer = recovered(points[used], best.found.weights[used])
            if fewer.found.value <= best.found.value * (1 + 1e-9):
                best = fewer
    if best.found.value == math.inf:
        raise problem.too_few_runs()
    reason = best.found.stop_reason
    if best.found.meets(tol):
        reason = StopReason.CONVERGED
    elif reason is StopReason.CONVERGED:
        reason = StopReason.STALLED
    return best._replace(found=replace(best.found, stop_reason=reason))
