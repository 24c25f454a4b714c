"""Choosing a solver, and trying the next when its certificate falls short."""

import time
from collections.abc import Iterator
from dataclasses import replace

from .._errors import SolverError
from . import backends
from .certificate import Certified, certify
from .conic import ConicRoute, compilation_of
from .newton import Newton
from .task import Algorithm, Task

_FALLBACK_SECONDS = 30.0
_LARGE_PSD = 3e10  # floating-point operations of an interior-point iteration on the PSD cones
_LARGE_PROGRAM = 3e5  # entries; a first-order method is faster beyond


class Auto(Algorithm):
    """For continuous weights: the cheapest route, then others while the proof falls short."""

    @property
    def name(self) -> str:
        return "auto"

    def _unsupported(self, task: Task) -> str | None:
        return None

    def _run(self, task: Task) -> Certified:
        best: Certified | None = None
        failure: SolverError | None = None
        started, attempt = time.perf_counter(), task
        try:
            for algorithm in _routes(task):
                try:
                    found = certify(task, algorithm._run(attempt))
                except SolverError as error:
                    failure = failure or error
                    continue
                if best is None:
                    # With a design in hand, the last digits are not worth hours.
                    allowance = max(_FALLBACK_SECONDS, 10 * (time.perf_counter() - started))
                    attempt = replace(task, deadline=min(task.deadline, started + allowance))
                best = found if best is None else best.improved_by(found)
                if best.meets(task.tol) or attempt.expired() or _not_worth_a_fallback(task):
                    break
        except SolverError as error:  # the conic program does not fit in memory
            failure = failure or error
        if best is None:
            raise failure or SolverError(
                f"No solver here takes criterion {task.criterion.name}. "
                "Give it a conic form (`formulate`) or `derivatives`."
            )
        return best


def _routes(task: Task) -> Iterator[Algorithm]:
    """Newton's method first: it solves the same linear systems in far fewer unknowns."""
    if (newton := Newton())._unsupported(task) is None:
        yield newton
    if not ConicRoute.has_form(task):
        return
    program = compilation_of(task).program
    psd_cost = sum((order * order / 2) ** 3 / 3 for order in program.cones.psd)
    names = ["clarabel", "cvxopt", "scs"]
    if psd_cost > _LARGE_PSD:
        names = ["cvxopt", "scs"] if len(program.c) < 3000 else ["scs"]
    elif program.A.nnz > _LARGE_PROGRAM and max(program.cones.second_order, default=0) > 100:
        names = ["scs", "clarabel"]
    for name in ["mosek", *names]:
        if route := backends.fallback(name, program):
            yield route


def _not_worth_a_fallback(task: Task) -> bool:
    """Whether a backend's setup alone would be slow, or double precision could prove no more."""
    problem, layout = task.problem, task.problem.layout
    merged = 0.0 if layout.joining is None else float(problem.size) ** 2 * problem.offsets[-1]
    return task.tol < 1e-11 or max(layout.work, merged) > 1e9 or problem.count > 200_000
