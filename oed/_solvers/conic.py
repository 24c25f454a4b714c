"""The conic route: compile, call a backend, and read a design from its answer."""

import time
from dataclasses import replace
from weakref import WeakKeyDictionary

from .._criteria import Criterion, Formulation
from .._errors import SolverError
from .._information import Problem
from ..conic import Backend, ConicResult, StopReason
from .certificate import Certified, certify, prove
from .task import Algorithm, Outcome, Proof, Task

_TIGHTEST = 1e-12


class Compilation:
    """A conic program, and the way back from its points to weights and a witness."""

    def __init__(self, problem: Problem, criterion: Criterion, true_weights: bool = False) -> None:
        started = time.perf_counter()
        model = Formulation(problem, true_weights=true_weights)
        form = criterion.formulate(model)
        if form is None:
            raise SolverError(f'Criterion {criterion.name} has no conic form. Use solver="newton".')
        self.form = form
        self.weights = model.weights
        self.program = model.builder.minimise(form.objective)
        self.seconds = time.perf_counter() - started

    def recover(self, task: Task, result: ConicResult) -> Certified:
        if result.x is None or result.stop_reason in (StopReason.INFEASIBLE, StopReason.UNBOUNDED):
            if result.stop_reason is not StopReason.TIME_LIMIT or task.problem.integer:
                raise SolverError(
                    f"Solver {result.solver!r} ended without a design: {result.stop_reason} "
                    f'({result.raw_status}). Raise its limits, or use solver="auto".'
                )
            weights = task.problem.polytope.centre
        else:
            weights = self.weights.at(result.x)
        witness, proof = None, Proof()
        if result.bound is not None and task.problem.integer:
            proof = Proof(self._value(result.bound), f"{result.solver} branch and bound")
        elif result.y is not None and self.form.witness is not None:
            witness = self.form.witness(result.y)
            proof = prove(task, witness)
        elif result.y is not None and result.stop_reason is StopReason.CONVERGED:
            objective = self.program.dual_objective(result.y)
            proof = Proof(self._value(objective), f"{result.solver} dual objective")
        outcome = Outcome(
            weights,
            result.solver,
            result.stop_reason,
            result.iterations,
            proof,
            witness,
            self.seconds,
        )
        return certify(task, outcome)

    def _value(self, objective: float) -> float:
        value = self.form.value(objective)
        return value if 0 < value < float("inf") else 0.0


class ConicRoute(Algorithm):
    """A backend as a way of solving designs."""

    def __init__(self, backend: Backend, name: str | None = None) -> None:
        self.backend = backend
        self._name = name or backend.name

    @property
    def name(self) -> str:
        return self._name

    @staticmethod
    def has_form(task: Task) -> bool:
        return type(task.criterion).formulate is not Criterion.formulate

    def _unavailable(self) -> str | None:
        return self.backend.unavailable()

    def _unsupported(self, task: Task) -> str | None:
        if not self.has_form(task):
            return f"criterion {task.criterion.name}, which has no conic form"
        return self.backend.unsupported(compilation_of(task).program)

    def _run(self, task: Task) -> Certified:
        """A backend's tolerance is on residuals, so tighten it until the certificate is met."""
        compilation, best = compilation_of(task), None
        tol = task.tol / (10 if task.problem.integer else 100)
        if compilation.form.witness is None and not task.problem.integer:
            tol = min(tol, 1e-7)  # a dual objective is a bound only at a feasible dual point
        while True:
            result = self.backend.solve(
                compilation.program, tol=max(tol, _TIGHTEST), time_limit=task.seconds_left()
            )
            if best is not None and result.x is None:
                return best
            found = compilation.recover(task, replace(result, solver=self.name))
            best = found if best is None else best.improved_by(found)
            task.report(best.efficiency)
            settled = result.stop_reason is not StopReason.CONVERGED or tol <= _TIGHTEST
            if best.meets(task.tol) or settled or task.problem.integer or task.expired():
                return best
            tol *= min(max(0.1 * task.tol / (1 - best.efficiency), 1e-3), 0.1)


_compilations: WeakKeyDictionary[Task, Compilation] = WeakKeyDictionary()


def compilation_of(task: Task) -> Compilation:
    """Compiled once for a task, however many backends are asked about it."""
    if task not in _compilations:
        _compilations[task] = Compilation(task.problem, task.criterion)
    return _compilations[task]
