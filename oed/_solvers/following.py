"""The loop around any method that only yields designs: keep the best, prove it, and stop."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._objective import Objective, Outcome, Point, Proof, Step, Task
from .._parallel import suitable_threads
from .._types import Array
from ..conic import StopReason

MOST_ITERATIONS = 100_000
_PATIENCE = 300  # points in a row that improve neither the value nor the bound


class Priced(NamedTuple):
    """A design, with each candidate's sensitivity up to one factor, and the bound they prove."""

    weights: Array
    value: float
    scores: Array
    proof: Proof

    @classmethod
    def of(cls, objective: Objective, point: Point) -> "Priced":
        weights = point.weights
        if (minorant := point.minorant()) is None:
            return cls(weights, point.value, np.zeros(len(weights)), Proof())
        scores = np.maximum(minorant.scores, 0.0)
        return cls(weights, point.value, scores, minorant.prove(objective.polytope))


def reason_for_ending(task: Task, is_proved: bool) -> StopReason:
    """Why a method has ended, if it has no limit on its iterations."""
    if is_proved:
        return StopReason.CONVERGED
    return StopReason.TIME_LIMIT if task.expired() else StopReason.STALLED


def follow(
    task: Task,
    name: str,
    points: Iterable[tuple[int, Priced]],
    most_iterations: float,
    leniency: float = 0.0,
) -> Outcome:
    """The best of some allowed designs, with the best bound that any of them proves.

    Args:
        points: Each after the number of iterations that it took to get there.
        leniency: The fraction of all iterations that may pass without progress, beyond a few.
    """
    objective = task.objective
    weights, value, proof = np.array(objective.polytope.centre), math.inf, Proof()
    iterations = waited = 0
    with suitable_threads(objective.shape.dense_order):
        for iterations, point in points:
            waited = 0 if point.value < value or point.proof.bound > proof.bound else waited + 1
            if point.value < value:
                weights, value = point.weights, point.value
            proof = max(proof, point.proof)
            so_far = Outcome(weights, name, iterations=iterations, proof=proof)
            if value < math.inf:
                task.report(Step.of(so_far, value, objective.rounding))
            # The margin leaves the certificate room to drop negligible weights.
            if proof.bound >= value * (1 - 0.9 * task.tol):
                reason = StopReason.CONVERGED
            elif task.expired():
                reason = StopReason.TIME_LIMIT
            elif iterations >= most_iterations:
                reason = StopReason.ITERATION_LIMIT
            elif waited > _PATIENCE + leniency * iterations:
                reason = StopReason.STALLED
            else:
                continue
            break
        else:
            reason = reason_for_ending(task, proof.bound >= value * (1 - task.tol))
    return Outcome(weights, name, reason, iterations, proof)
