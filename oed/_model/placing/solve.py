"""Solving an open design."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from ..._criteria import GOptimal
from ..._errors import NotEstimableError, SolverError
from ..._objective import Certified, Proof
from ..._objective.task import Report, no_report
from ..._parallel import single_threaded_blas
from ..._solvers.algorithm import Algorithm
from ..._solvers.auto import Auto
from ..._solvers.dispatch import run
from ..._solvers.optimum import Optimum
from .finite import Placer
from .relaxation import REFERENCE, RELAXATION, best_weights, relaxation
from .results import of_points, of_weights, too_few, with_references
from .whole_runs import find_runs

if TYPE_CHECKING:
    from ..design import Design

_FOR_G = 1e-2  # the gap of a relaxation in which every further digit takes rounds of solves


def solve(
    design: "Design", algorithm: Algorithm, tol: float, deadline: float, report: Report = no_report
) -> tuple["Design", Certified]:
    """The finite design on the points found, and its result with a bound on the open one."""
    if algorithm.name not in ("auto", "newton"):
        raise SolverError(
            f'Solver {algorithm.name!r} needs listed candidates without blocks. Use "auto", or '
            "make the candidates from region.grid(n)."
        )
    placer = Placer(design)
    with single_threaded_blas():
        return _solved(placer, tol, deadline, report)


def _solved(
    placer: Placer, tol: float, deadline: float, report: Report
) -> tuple["Design", Certified]:
    if not (design := placer.design).integer:
        return of_weights(placer, best_weights(placer, tol, deadline, report), tol)
    third = (2 * time.perf_counter() + deadline) / 3
    is_dear = any(isinstance(leaf.criterion, GOptimal) for leaf in placer.leaves)
    loose = tol if placer.region is None else max(tol, _FOR_G if is_dear else RELAXATION)
    relaxed = relaxation(placer, loose, third)
    try:
        found = find_runs(placer, relaxed, tol, deadline, report)
        result = of_points(placer, found, tol)
        if result[1].meets(tol) or not result[1].meets(2 * loose):
            return result
        # The runs may be optimal, which only a tighter bound can show.
        proof = relaxation(placer, tol / 2, deadline).outcome.proof
        if proof.bound <= found.outcome.proof.bound:
            return result
        return of_points(placer, found._replace(outcome=replace(found.outcome, proof=proof)), tol)
    except NotEstimableError:
        if time.perf_counter() < deadline:
            raise too_few(design) from None
        raise SolverError(
            "The time_limit ended before any runs were found that estimate the target. Raise it; "
            "if that does not help, allow more runs."
        ) from None


def optimum(design: "Design", deadline: float) -> Optimum:
    finite, found = solve(design, Auto(), REFERENCE, deadline)
    return Optimum(found.value, found.proof.bound, found.weights, found.proof.source, finite)


def relaxed_bound(design: "Design", tol: float, deadline: float) -> Proof:
    """A lower bound on the value of any weights, whole or not."""
    if not design._is_open:
        task = design._with(integer=False)._until(deadline)
        return run(replace(task, tol=tol, deadline=deadline), Auto(1 - tol)).proof
    placer = Placer(design)
    with single_threaded_blas():
        return with_references(placer, relaxation(placer, tol, deadline).outcome.proof)
