"""Choosing a solver, and trying the next when its certificate falls short."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from .._clock import FLOP_RATE
from .._errors import SolverError
from .._objective import Certified, Outcome, Step, Task, certify
from ..conic import ConicProgram, StopReason
from . import backends
from .conic import Compilation
from .newton import Newton
from .solver import Solver, solved_by, unsupported

_FALLBACK_SECONDS = 30.0  # with a design in hand, the last digits are not worth hours
_LARGE_PSD = 3e10  # floating-point operations of an interior-point iteration on the PSD cones
_LARGE_PROGRAM = 3e5  # entries; a first-order method is faster beyond
_ENTRIES = 2e5  # of a program, that a second is enough to compile and for a backend to set up
_GRACE = 0.5  # seconds by which a set-up may pass the deadline
_UNPROVABLE = 1e-11  # a tolerance at which double precision lets no backend prove more
_WITHIN_RESIDUALS = 1 - 1e-4  # at a limit of 100%, a residual of 1e-8 costs its square root


class Auto(Solver):
    """For continuous weights: the cheapest route, then others while the proof falls short.

    Args:
        enough: An efficiency at which Newton's answer is kept, even if it misses the tolerance.
    """

    _takes_any_objective = True

    def __init__(self, enough: float = math.inf) -> None:
        self._enough = enough

    @property
    def name(self) -> str:
        return "auto"

    def _unsupported(self, task: Task) -> str | None:
        return None

    def _uses_start(self, task: Task) -> bool:
        return task.objective.integer or unsupported(Newton(), task) is None

    def _run(self, task: Task) -> Certified:
        """Newton's method first: it solves the same linear systems in far fewer unknowns."""
        started, found, failures = time.perf_counter(), None, []
        if unsupported(Newton(), task) is None:
            try:
                found = solved_by(Newton(), task)
            except SolverError as error:
                failures.append(error)
        if found is not None:
            if self._is_enough(task, found):
                return found
            task.report(Step.of(found, found.value))
            task = _briefly(task, started)
        for route in _routes(task, failures):
            try:
                other = solved_by(route, task)
            except SolverError as error:
                failures.append(error)
                continue
            if found is None:
                found, task = other, _briefly(task, started)
            else:
                found = found.improved_by(other)
            if found.meets(task.tol) or task.objective.is_delicate:
                break
        if found is None and failures:
            raise failures[0]
        if found is None and not task.objective.has_epigraph:
            raise SolverError(
                f"No solver here takes criterion {task.objective.name}. "
                "Give it a conic form (`formulate`) or `derivatives`."
            )
        return found or without_backend(task)

    def _is_enough(self, task: Task, found: Certified) -> bool:
        """Whether no backend need be asked, or none could prove more."""
        if found.meets(task.tol) or found.efficiency >= self._enough or task.tol < _UNPROVABLE:
            return True
        return task.objective.is_delicate and found.efficiency >= _WITHIN_RESIDUALS


def _briefly(task: Task, started: float) -> Task:
    allowance = max(_FALLBACK_SECONDS, 10 * (time.perf_counter() - started))
    return replace(task, deadline=min(task.deadline, started + allowance))


def _routes(task: Task, failures: list[SolverError]) -> Iterator[Solver]:
    """The backends in order, as long as there is time for them to set up."""

    def has_time(seconds: float) -> bool:
        left = task.seconds_left()
        return left is None or (left > 0 and seconds <= left + _GRACE)

    if not (task.objective.has_epigraph and has_time(task.objective.shape.conic / _ENTRIES)):
        return
    try:
        compilation = Compilation(task.objective)
    except SolverError as error:  # the conic program does not fit in memory
        failures.append(error)
        return
    for name, seconds in _order(compilation.program):
        if has_time(seconds) and (route := backends.fallback(name, compilation)):
            yield route


def _order(program: ConicProgram) -> list[tuple[str, float]]:
    """Backends, each with the seconds that may pass before it first looks at the clock."""
    psd = sum((order * order / 2) ** 3 / 3 for order in program.cones.psd)
    first_order = program.A.nnz / _ENTRIES
    dense = len(program.c) ** 3 / 3 / FLOP_RATE
    seconds = {"scs": first_order, "cvxopt": first_order + dense}
    names = ["clarabel", "cvxopt", "scs"]
    if psd > _LARGE_PSD:
        names = ["cvxopt", "scs"] if dense < 1 else ["scs"]
    elif program.A.nnz > _LARGE_PROGRAM and max(program.cones.second_order, default=0) > 100:
        names = ["scs", "clarabel"]
    return [(name, seconds.get(name, first_order + psd / FLOP_RATE)) for name in ["mosek", *names]]


def without_backend(task: Task) -> Certified:
    """Without the time for a conic program: a smooth stand-in's optimum, or else the centre."""
    objective = task.objective
    found = Outcome(objective.polytope.centre.copy(), "auto")
    if (stand_in := objective.stand_in) is not None:
        found = solved_by(Newton(), task.part(stand_in, task.tol))
    outcome = Outcome(found.weights, found.solver, StopReason.TIME_LIMIT, proof=found.proof)
    return certify(task, outcome)
