"""The mean of c-optimal designs for random c, as a stand-in for the A-optimal design."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._criteria.formulation import Formulation
from .._errors import ConvergenceWarning, InvalidInputError, SolverError, warn
from .._information import Problem, Target
from .._information.structure import working_target
from .._objective import Outcome, Proof, Step, Task, Term
from .._scalars import as_count
from .._types import Array
from ..conic import Backend, StopReason
from .conic import ConicRoute
from .containment import require_backend_memory
from .executors import LostCallsError
from .following import Priced
from .registry import DIRECT, resolve
from .solver import Solver, solved_by, unsupported
from .workers import results_in_order

_CHECKPOINTS = 20  # how often the running mean is certified


@dataclass(frozen=True)
class AveragedC(Solver):
    """The heuristic of Sagnol, Gaubert and Bouhtou: average c-optimal designs for c ~ N(0, KKᵀ).

    The mean of cᵀM⁻c is trace(KᵀM⁻K), so it takes A, c and I, with a prior and constraints. The
    result is not optimal, and its status is "feasible" without a warning. Its bound is proved but
    loose: `design.certify(solution.weights)` gives the true efficiency. `tol` applies to each
    sample. At a time limit, the samples done so far are averaged; `iterations` is their number.
    So they are, with a warning, if the executor loses the others for good.

    Args:
        samples: The number of vectors c.
        seed: Fixes them, whatever the executor. With None, each solve draws new ones.
        executor: Any `concurrent.futures.Executor`, such as a process pool or Dask's
            `client.get_executor()`. Each worker receives the problem once. It is left running.
        solver: The name or solver object for the c-optimal designs.

    Examples:
        >>> import oed
        >>> design = oed.Design(oed.Candidates.from_rows([[1, -1], [1, 1]]), "A")
        >>> solution = design.solve(oed.AveragedC(samples=40, seed=0))
        >>> solution.status, solution.iterations
        ('feasible', 40)
    """

    samples: int = 100
    seed: int | None = None
    executor: Executor | None = None
    solver: Any = "auto"
    _is_heuristic = True

    def __post_init__(self) -> None:
        samples = as_count(self.samples, "samples must be a whole number, at least 1")
        object.__setattr__(self, "samples", samples)
        if self.seed is not None:
            seed = as_count(self.seed, "seed must be a whole number from 0 up, or None", least=0)
            object.__setattr__(self, "seed", seed)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InvalidInputError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}. "
                "For Dask, pass client.get_executor()."
            )
        resolve(self.solver)

    @property
    def name(self) -> str:
        return "averaged-c"

    def _uses_start(self, task: Task) -> bool:
        return False

    def _unsupported(self, task: Task) -> str | None:
        objective = task.objective
        if objective.integer:
            return "whole-number weights"
        if not (isinstance(objective, Term) and objective.updates and objective.updates.is_trace):
            return f"criterion {objective.name}, only A, c and I"
        inner = resolve(self.solver)
        # A backend is asked once its program exists, which is not the one for this task's K.
        lacking = None if isinstance(inner, ConicRoute) else unsupported(inner, task)
        return lacking and f"{lacking}, with solver={inner.name!r}"

    def _run(self, task: Task) -> Outcome:
        sampler = _Sampler(task, resolve(self.solver), self.seed)
        total, done, proof = np.zeros(task.objective.count), 0, Proof()
        value = math.inf  # at the last checkpoint
        designs = results_in_order(self.executor, sampler, self.samples, task.seconds_left)
        try:
            for weights in designs:
                if weights is None:
                    continue
                total += weights
                done += 1
                if done % math.ceil(self.samples / _CHECKPOINTS) == 0:
                    point = Priced.of(task.objective, task.objective.at(total / done))
                    if point.value < np.inf:
                        proof = max(proof, point.proof)
                        value = point.value
                so_far = Outcome(total / done, self.name, iterations=done, proof=proof)
                step = Step.of(so_far, value, task.objective.rounding)
                task.report(step._replace(done=(done, self.samples)))
            reason = StopReason.ITERATION_LIMIT if done == self.samples else StopReason.TIME_LIMIT
        except LostCallsError as error:
            if not done:
                raise
            message = f"The design is the mean of only {done} samples. {error}"
            warn(message, ConvergenceWarning)
            reason = StopReason.FAILED
        finally:
            designs.close()
        mean = total / done if done else np.array(task.objective.polytope.centre)
        seconds = 0.0 if sampler.program is None else sampler.program.seconds
        return Outcome(mean, self.name, reason, done, proof, compile_seconds=seconds)


DIRECT["averaged-c"] = AveragedC


class _Sampler:
    """All that a worker needs to turn the number of a sample into its c-optimal weights."""

    def __init__(self, task: Task, solver: Solver, seed: int | None) -> None:
        term = task.objective
        assert isinstance(term, Term)
        assert term.target is not None
        self.problem, self.tol, self.solver = term.problem, task.tol, solver
        self.K, self.trace = term.target.matrix, term.criterion._about(None)
        self.entropy = np.random.SeedSequence(seed).entropy
        self.program = None
        if isinstance(solver, ConicRoute):
            self.program = _ProgramForAnyC(term.problem, solver.backend)

    def __call__(self, index: int, seconds: float | None) -> Array | None:
        """The weights, or None if the time ran out."""
        deadline = math.inf if seconds is None else time.perf_counter() + seconds
        rng = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(index,)))
        c = self.K @ rng.standard_normal((self.K.shape[1], 1))
        # A problem remembers the matrices that it converts, but not a ready Target.
        target = working_target(self.problem, c)
        task = Task(Term(self.problem, self.trace._about(target)), self.tol, deadline)
        if self.program is None:
            outcome: Outcome = solved_by(self.solver, task)
        else:
            outcome = self.program.solve(task, target)
        return None if outcome.stop_reason is StopReason.TIME_LIMIT else outcome.weights


class _ProgramForAnyC:
    """The c-optimal SOCP, in which c is only the right-hand side of A₀ᵀh₀ + Σ Aᵢᵀhᵢ = c.

    It minimises Σ μᵢ with ‖hᵢ‖ ≤ μᵢ, or, given a prior or constraints, with ‖hᵢ‖² ≤ μᵢwᵢ.
    """

    def __init__(self, problem: Problem, backend: Backend) -> None:
        started = time.perf_counter()
        model = Formulation(problem)
        builder, h = model.builder, model.estimator(np.ones((problem.size, 1)))
        equality = builder.equal(h.product, 0.0)
        mu = model.masses()
        if mu is not None:
            builder.norm_at_most(h.H, mu, h.owners)
        else:
            owners, groups = np.unique(h.owners, return_inverse=True)
            mu = builder.variable(len(owners))
            builder.square_at_most(h.H, mu, model.weight_of(owners), groups)
        self.backend, self.weights = backend, model.weights
        self.program = builder.minimise(mu.sum())
        self.rows = equality.dual(np.arange(len(self.program.b)))
        self.seconds = time.perf_counter() - started
        if lacking := backend.unsupported(self.program):
            raise SolverError(f"Solver {backend.name!r} does not take {lacking}. Choose another.")
        require_backend_memory(backend, self.program)

    def solve(self, task: Task, c: Target) -> Outcome:
        polytope = task.objective.polytope
        scale = task.objective.at(polytope.centre).value
        b = self.program.b.copy()
        b[self.rows] = -np.ravel(c.matrix) / np.sqrt(scale)
        result = self.backend.solve(
            replace(self.program, b=b),
            tol=max(task.tol / 10, 1e-12),
            time_limit=task.seconds_left(),
        )
        if result.stop_reason is StopReason.TIME_LIMIT:
            return Outcome(polytope.centre, result.solver, result.stop_reason)
        failed = (StopReason.INFEASIBLE, StopReason.UNBOUNDED, StopReason.FAILED)
        if result.x is None or result.stop_reason in failed:
            raise SolverError(
                f"Solver {result.solver!r} found no c-optimal design: {result.stop_reason} "
                f'({result.raw_status}). Raise its limits, or use AveragedC(solver="auto").'
            )
        return Outcome(polytope.repair(self.weights.at(result.x)), result.solver)
