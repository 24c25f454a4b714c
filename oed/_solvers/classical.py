"""What the multiplicative and the exchange algorithm share: their scope, and when they stop."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._criteria import AOptimal, COptimal, Criterion, DOptimal
from .._errors import InvalidInputError
from .._information import Information
from .._parallel import single_threaded_blas
from .._types import Array
from ..conic import StopReason
from .certificate import prove
from .task import Algorithm, Outcome, Proof, Task

_PATIENCE = 300  # points in a row that improve neither the value nor the bound


class Point(NamedTuple):
    """A design, with trace(MᵢN) for its witness N: each candidate's gain, up to one factor."""

    weights: Array
    value: float
    scores: Array
    proof: Proof

    @classmethod
    def at(cls, task: Task, weights: Array) -> "Point":
        information = Information(task.problem, weights)
        value = task.criterion.value(information)
        witness = task.criterion.witness(information)
        assert witness is not None
        scores = task.problem.layout.scores(witness.matrix)
        return cls(weights, value, np.maximum(scores[:-1], 0.0), prove(task, witness, scores))


def is_trace(criterion: Criterion) -> bool:
    """Whether a prepared criterion is trace C, as A, c and I are. A subclass might not be."""
    return type(criterion) in (AOptimal, COptimal)


def target_width(task: Task) -> int:
    """The number of columns of K."""
    assert isinstance(task.criterion, AOptimal | DOptimal)
    return task.problem.target(task.criterion.K).width


def require_count(value: object, what: str) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InvalidInputError(f"{what} must be a whole number, at least 1, not {value!r}.")


@dataclass(frozen=True)
class Classical(Algorithm):
    """A first-order method for A and D on the simplex, certified at each point that it yields."""

    max_iterations: int = 100_000

    def __post_init__(self) -> None:
        require_count(self.max_iterations, "max_iterations")

    @abstractmethod
    def _points(self, task: Task) -> Iterator[tuple[int, Point]]:
        """Designs without end, each after the number of iterations that it took to get there."""

    def _unsupported(self, task: Task) -> str | None:
        if task.problem.integer:
            return "whole-number weights"
        if not task.problem.polytope.is_simplex:
            return "constraints on the weights other than their total"
        if not is_trace(task.criterion) and type(task.criterion) is not DOptimal:
            return f"criterion {task.criterion.name}, only A, c, I and D"
        return None

    def _run(self, task: Task) -> Outcome:
        problem = task.problem
        threads_pay = problem.layout.partition.block_count == 1 and problem.size > 300
        with nullcontext() if threads_pay else single_threaded_blas():
            return self._iterate(task)

    def _iterate(self, task: Task) -> Outcome:
        weights, value, proof, waited = np.array(task.problem.polytope.centre), np.inf, Proof(), 0
        points = self._points(task)
        while True:
            iterations, point = next(points)
            waited = 0 if point.value < value or point.proof.bound > proof.bound else waited + 1
            if point.value < value:
                weights, value = point.weights, point.value
            proof = max(proof, point.proof)
            efficiency = min(proof.bound / value, 1.0)
            task.report(efficiency)
            # The margin leaves the certificate room to drop negligible weights.
            if efficiency >= 1 - 0.9 * task.tol:
                reason = StopReason.CONVERGED
            elif task.expired():
                reason = StopReason.TIME_LIMIT
            elif iterations >= self.max_iterations:
                reason = StopReason.ITERATION_LIMIT
            elif waited > _PATIENCE:
                reason = StopReason.STALLED
            else:
                continue
            return Outcome(weights, self.name, reason, iterations, proof)
