"""The exchange algorithm: weight moves from one candidate to another, as far as it helps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._information import Information
from .._memory import require_memory
from .._types import Array
from .classical import Classical, Point, target_width
from .pair_search import pair_search
from .task import Task

_LEAST_RESERVE = 1e-11
_FEW = 200  # candidates; of so few, all are worth keeping in play


@dataclass(frozen=True)
class Exchange(Classical):
    """A Wynn–Fedorov method with pairwise steps.

    Each step gives weight to the candidate that gains most, takes it from the one in the support
    that promises the largest decrease to second order, and searches that line for the best amount.
    It takes A, c, I and D, with any K and a prior, but no constraints and no whole runs.
    Convergence is slow where the optimal M is singular, as it often is for c.

    Args:
        max_iterations: The most exchanges to make.
    """

    @property
    def name(self) -> str:
        return "exchange"

    def _points(self, task: Task) -> Iterator[tuple[int, Point]]:
        # A reserve stays on the first design, so that no exchange makes M singular. It shrinks
        # with the gap, and only the `free` weights move. Where the optimum may be singular it
        # shrinks slowly, or the steps would jam at the kink that the criterion has there.
        share = 0.8 if target_width(task) < task.problem.size else 0.1
        first = _first_design(task)
        free, reserve, steps = first.copy(), 0.1, 0
        while True:
            point = Point.at(task, free + reserve * (first - free))
            yield steps, point
            gap = 1 - point.proof.bound / point.value
            reserve = max(min(reserve, share * gap), _LEAST_RESERVE)
            chosen = _working_set(task, point)
            movable = (1 - reserve) * free[chosen]
            face = task.problem._subset(chosen, task.problem.polytope.subset(chosen))
            budget = min(max(3 * len(chosen), 100), self.max_iterations - steps)
            steps += _sweep(
                replace(task, problem=face), movable, reserve * first[chosen], gap / 10, budget
            )
            free[chosen] = movable / (1 - reserve)


def _first_design(task: Task) -> Array:
    """Equal weights on few candidates, the best and some at random, that are not much worse."""
    problem = task.problem
    centre = np.array(problem.polytope.centre)
    if problem.count <= _FEW:
        return centre
    point = Point.at(task, centre)
    orders = np.argsort(-point.scores), np.random.default_rng(0).permutation(problem.count)
    size = problem.size
    while 4 * size < problem.count:
        chosen = np.union1d(*(order[:size] for order in orders))
        weights = np.zeros(problem.count)
        weights[chosen] = problem.polytope.mass / len(chosen)
        information = Information(problem, weights)
        if information.is_regular and task.criterion.value(information) < 10 * point.value:
            return weights
        size *= 2
    return centre


def _working_set(task: Task, point: Point) -> Array:
    """The support, and the candidates that gain most."""
    count = task.problem.count
    others = max(count - max(4 * task.problem.size, _FEW), 0)
    best = np.argpartition(point.scores, others)[others:]
    return np.union1d(np.flatnonzero(point.weights), best)


def _sweep(task: Task, movable: Array, fixed: Array, aim: float, budget: int) -> int:
    """Exchange in place until the gap on this face is below `aim`. Returns the number of steps."""
    require_memory(
        24.0 * len(movable) ** 2,
        f"Exchanging among {len(movable):,} candidates",
        'Use solver="multiplicative".',
    )
    derivatives = task.criterion.derivatives(Information(task.problem, movable + fixed))
    # The Hessian only picks the pairs and guesses the amounts, so it may grow stale.
    hessian = derivatives.hessian()
    diagonal = hessian.diagonal()
    least = 1e-14 * max(float(diagonal.max()), 1e-200)
    search = pair_search(task, movable + fixed)
    for step in range(budget):
        gains = search.gains
        taker = int(gains.argmax())
        slopes = gains[taker] - gains
        if step > 0 and (slopes @ movable <= aim or task.expired()):
            return step
        curvatures = np.maximum(diagonal[taker] + diagonal - 2 * hessian[taker], least)
        amounts = np.minimum(slopes / curvatures, movable)
        giver = int((amounts * (2 * slopes - amounts * curvatures)).argmax())
        if amounts[giver] <= 0:
            return step + 1
        amount = search.move(taker, giver, float(movable[giver]), float(amounts[giver]))
        movable[taker] += amount
        movable[giver] -= amount
    return budget
