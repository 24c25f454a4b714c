"""The conic route: compile, call a backend, and read a design from its answer."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Literal, TypeAlias

from .._clock import GRACE
from .._errors import InvalidInputError, SolverError, SolverUnavailableError
from .._memory import within_memory
from .._objective import Certified, Form, Objective, Outcome, Proof, Step, Task, certify
from ..conic import Backend, ConicResult, StopReason
from .containment import INSTEAD, require_backend_memory, solve_contained
from .solver import Solver

Asked: TypeAlias = Literal["socp", "sdp"] | None

_TIGHTEST = 1e-12  # no backend's residuals get smaller in double precision
_TRUSTED_RESIDUAL = 1e-7  # a dual objective is a bound only at a feasible dual point
_MOST_ENTRIES = 2e6  # of a program, that a fast machine compiles and sets up in a second
_WARM_ENTRIES = 2e4  # of a program, beyond which iterations cost more than a further certificate
_LIMITS = (StopReason.TIME_LIMIT, StopReason.ITERATION_LIMIT)
_FORMS: tuple[Asked, ...] = ("socp", "sdp")


def checked_form(form: object) -> Asked:
    if form is None:
        return None
    for known in _FORMS:
        if isinstance(form, str) and form.lower() == known:
            return known
    raise InvalidInputError(f'form must be "socp", "sdp" or None; got {form!r}.')


class Compilation:
    """A conic program, and the way back from its points to a design."""

    def __init__(self, objective: Objective, true_weights: bool = False, form: Form = None) -> None:
        started = time.perf_counter()
        with within_memory("Building the conic program", INSTEAD):
            self.epigraph = objective.epigraph(true_weights=true_weights, form=form)
        self.objective = objective
        self.program, self.weights = self.epigraph.program, self.epigraph.weights
        self.seconds = time.perf_counter() - started

    def recover(self, task: Task, result: ConicResult) -> Certified:
        objective, minorant, proof = task.objective, None, Proof()
        if result.x is None or result.stop_reason in (StopReason.INFEASIBLE, StopReason.UNBOUNDED):
            if result.stop_reason not in _LIMITS or objective.integer:
                raise SolverError(
                    f"Solver {result.solver!r} ended without a design: {result.stop_reason} "
                    f'({result.raw_status}). Raise its limits, or use solver="auto".'
                )
            weights = objective.polytope.centre.copy()
        else:
            weights = self.weights.at(result.x)
        if result.bound is not None and objective.integer:
            proof = Proof(self._value(result.bound), f"{result.solver} branch and bound")
        elif result.x is not None and result.y is not None and self.epigraph.minorant is not None:
            minorant = self.epigraph.minorant(result.x, result.y)
            proof = minorant.prove(objective.polytope) if minorant else proof
        elif result.y is not None and result.stop_reason is StopReason.CONVERGED:
            dual = self.program.dual_objective(result.y)
            proof = Proof(self._value(dual), f"{result.solver} dual objective")
        outcome = Outcome(weights, result.solver, result.stop_reason, result.iterations, proof)
        return certify(task, replace(outcome, minorant=minorant, compile_seconds=self.seconds))

    def _value(self, objective: float) -> float:
        value = self.epigraph.value(objective)
        return value if 0 < value < float("inf") else 0.0


class ConicRoute(Solver):
    """A backend as a way of solving designs.

    Args:
        compilation: One that is at hand. The route keeps the last one that it used.
        form: The form to compile. None is the cheaper one that the backend takes.
    """

    def __init__(
        self,
        backend: Backend,
        name: str | None = None,
        compilation: Compilation | None = None,
        form: Asked = None,
    ) -> None:
        self.backend, self._name = backend, name or backend.name
        self._compilation, self._form = compilation, form

    @property
    def name(self) -> str:
        return self._name

    def _uses_start(self, task: Task) -> bool:
        return False

    def _compiled(self, objective: Objective) -> Compilation:
        if self._compilation is None or self._compilation.objective is not objective:
            self._compilation = self._in_suitable_form(objective)
        return self._compilation

    def _in_suitable_form(self, objective: Objective) -> Compilation:
        """Compile the form asked for, or else the cheaper one that the backend takes.

        Raises:
            SolverError: If only the form that was asked for keeps the backend from taking it.
        """
        chosen = Compilation(objective, form=self._form or "cheaper")
        lacking = self.backend.unsupported(chosen.program)
        if not lacking or not chosen.program.cones.psd:
            return chosen
        plain = Compilation(objective)
        if self._form is None:
            return plain
        if not self.backend.unsupported(plain.program):
            raise SolverError(
                f'Solver {self.name!r} cannot use form="{self._form}" here: it does not take '
                f'{lacking}. Use form="socp", or another solver.'
            )
        return chosen

    def _has_no_time(self, task: Task) -> bool:
        """Neither compiling nor a backend's set-up can be interrupted, so count their work."""
        left, objective = task.seconds_left(), task.objective
        if left is None or (self._compilation and self._compilation.objective is objective):
            return False
        return objective.shape.conic > _MOST_ENTRIES * (left + GRACE)

    def _unavailable(self) -> str | None:
        return self.backend.unavailable()

    def _unsupported(self, task: Task) -> str | None:
        if not task.objective.has_epigraph:
            return f"criterion {task.objective.name}, which has no conic form"
        if self._has_no_time(task):
            return None
        return self.backend.unsupported(self._compiled(task.objective).program)

    def _run(self, task: Task) -> Certified:
        """A backend's tolerance is on residuals, so tighten it until the certificate is met."""
        if self._has_no_time(task):
            if task.objective.integer:
                raise SolverError(
                    f"The time_limit is too short for solver {self.name!r} to set up a program "
                    'this large. Raise it, or use solver="auto".'
                )
            centre = task.objective.polytope.centre.copy()
            return certify(task, Outcome(centre, self.name, StopReason.TIME_LIMIT, 0))
        compilation, integer = self._compiled(task.objective), task.objective.integer
        backend, program = self.backend, compilation.program
        require_backend_memory(backend, program)
        # A solver that can go on from its last point is not asked for digits to spare.
        resume = getattr(backend, "_resumed", None) if program.A.nnz > _WARM_ENTRIES else None
        tol = task.tol / (10 if integer else 100)
        if resume:
            backend, tol = resume(None), task.tol
        if compilation.epigraph.minorant is None and not integer:
            tol = min(tol, _TRUSTED_RESIDUAL)
        best = None
        while True:
            try:
                result = solve_contained(backend, program, max(tol, _TIGHTEST), task.seconds_left())
                found = compilation.recover(task, replace(result, solver=self.name))
            except (SolverError, SolverUnavailableError):
                if best is None:
                    raise
                return best
            best = _or_centre(task, found) if best is None else best.improved_by(found)
            task.report(Step.of(best, best.value))
            settled = result.stop_reason is not StopReason.CONVERGED or tol <= _TIGHTEST
            if best.meets(task.tol) or settled or integer or task.expired():
                return best
            shortfall = task.tol / (1 - best.efficiency)
            if resume:
                backend, tol = resume(result), tol * min(max(shortfall / 2, 1e-2), 0.3)
            else:
                tol *= min(max(shortfall / 10, 1e-3), 0.1)


def _or_centre(task: Task, found: Certified) -> Certified:
    """An early iterate of a backend can be far worse than the central design, and prove less."""
    centre = task.objective.polytope.centre
    if found.meets(task.tol) or task.objective.integer or (found.weights == centre).all():
        return found
    start = Outcome(centre.copy(), found.solver, found.stop_reason, found.iterations)
    with suppress(SolverError):  # the centre may break a limit on an efficiency
        start = replace(start, compile_seconds=found.compile_seconds)
        return found.improved_by(certify(task, start))
    return found
