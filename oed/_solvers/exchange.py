"""The exchange algorithm: weight moves from one candidate to another, as far as it helps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._information import Hessian
from .._memory import require_memory
from .._objective import Objective, Point, Task
from .._types import Array
from .classical import Classical, may_be_singular
from .following import Priced
from .starts import warmed

_LEAST_RESERVE = 1e-11  # less would not keep M regular in double precision
_FEW = 200  # candidates; of so few, all are worth keeping in play
_LARGEST_FORMED = 2500  # candidates, whose Hessian takes about half a second
_FLAT = 0.1  # of the first slope: where a line search has gained all but 1% of what it could


@dataclass(frozen=True)
class Exchange(Classical):
    """A Wynn–Fedorov method with pairwise steps.

    Each step gives weight to the candidate that gains most, takes it from the one in the support
    that promises the largest decrease to second order, and searches that line for the best amount.
    It takes A, c, I and D, with any K and a prior, but no constraints and no whole runs.
    Convergence is slow where the optimal M is singular, as it often is for c.

    Args:
        max_iterations: The most exchanges to make.

    Examples:
        The D-optimal design for a parabola has equal weights at the ends and in the middle.

        >>> import numpy as np, oed
        >>> rows = np.vander([-1, -0.5, 0, 0.5, 1], 3)
        >>> design = oed.Design(oed.Candidates.from_rows(rows), "D")
        >>> design.solve(oed.Exchange()).weights.round(2).tolist()
        [0.33, 0.0, 0.33, 0.0, 0.33]
    """

    @property
    def name(self) -> str:
        return "exchange"

    def _points(self, task: Task) -> Iterator[tuple[int, Priced]]:
        # A reserve stays on the first design, so that no exchange makes M singular. It shrinks
        # with the gap, and only the `free` weights move. Where the optimum may be singular it
        # shrinks slowly, or the steps would jam at the kink that the criterion has there.
        objective = task.objective
        of_gap = 0.8 if may_be_singular(objective) else 0.1
        first = _first_design(objective)
        free, reserve, steps = first.copy(), 0.1, 0
        if task.start is not None and (start := warmed(task)):
            free, reserve = task.start.copy(), start.inward
        while True:
            point = Priced.of(objective, objective.at(free + reserve * (first - free)))
            yield steps, point
            gap = 1 - point.proof.bound / point.value
            reserve = max(min(reserve, of_gap * gap), _LEAST_RESERVE)
            chosen = _working_set(objective, point)
            movable = (1 - reserve) * free[chosen]
            face = task.part(objective.face(chosen, objective.polytope.face(chosen)), gap / 10)
            budget = min(max(3 * len(chosen), 100), self.max_iterations - steps)
            steps += _sweep(face, movable, reserve * first[chosen], budget)
            free[chosen] = movable / (1 - reserve)


def _first_design(objective: Objective) -> Array:
    """Equal weights on few candidates, the best and some at random, that are not much worse."""
    centre, count = np.array(objective.polytope.centre), objective.count
    if count <= _FEW:
        return centre
    point = Priced.of(objective, objective.at(centre))
    orders = np.argsort(-point.scores), np.random.default_rng(0).permutation(count)
    size = objective.shape.parameters
    while 4 * size < count:
        chosen = np.union1d(*(order[:size] for order in orders))
        weights = np.zeros(count)
        weights[chosen] = objective.polytope.mass / len(chosen)
        trial = objective.at(weights)
        if trial.is_regular and trial.value < 10 * point.value:
            return weights
        size *= 2
    return centre


def _working_set(objective: Objective, point: Priced) -> Array:
    """The support, and the candidates that gain most."""
    others = max(objective.count - max(4 * objective.shape.parameters, _FEW), 0)
    best = np.argpartition(point.scores, others)[others:]
    return np.union1d(np.flatnonzero(point.weights), best)


def _sweep(task: Task, movable: Array, fixed: Array, budget: int) -> int:
    """Exchange in place until the task's gap is reached. Returns the number of steps."""
    point = task.objective.at(movable + fixed)
    # The Hessian only picks the pairs and guesses the amounts, so it may grow stale.
    diagonal, row = _rows_of(point.hessian, len(movable))
    least = 1e-14 * max(float(diagonal.max()), 1e-200)
    for step in range(budget):
        taker = int(point.gradient.argmin())
        slopes = point.gradient - point.gradient[taker]
        if step > 0 and (slopes @ movable <= task.tol or task.expired()):
            return step
        curvatures = np.maximum(diagonal[taker] + diagonal - 2 * row(taker), least)
        amounts = np.minimum(slopes / curvatures, movable)
        giver = int((amounts * (2 * slopes - amounts * curvatures)).argmax())
        if amounts[giver] <= 0:
            return step + 1
        limits = float(amounts[giver]), float(movable[giver])
        amount, point = move_weight(task.objective, point, taker, giver, *limits)
        movable[taker] += amount
        movable[giver] -= amount
    return budget


def _rows_of(hessian: Hessian, count: int) -> tuple[Array, Callable[[int], Array]]:
    """The diagonal and any row. A large matrix is not formed: that could not be interrupted."""
    if count > _LARGEST_FORMED and hessian.costs.product < np.inf:
        return np.abs(hessian.diagonal()), lambda at: hessian.times(1.0 * (np.arange(count) == at))
    require_memory(
        24.0 * count**2, f"Exchanging among {count:,} candidates", 'Use solver="multiplicative".'
    )
    matrix = hessian()
    return matrix.diagonal(), matrix.__getitem__


def move_weight(
    objective: Objective, start: Point, taker: int, giver: int, guess: float, limit: float
) -> tuple[float, Point]:
    """Nearly the best amount up to `limit`, and the design there. One trial usually does."""

    @cache
    def trial(amount: float) -> Point:
        weights = start.weights.copy()
        weights[taker] += amount
        weights[giver] = max(weights[giver] - amount, 0.0)
        return objective.at(weights) if amount else start

    def slope(amount: float) -> float:
        point = trial(amount)
        if point.value == np.inf:
            return -slope(0.0)
        return float(point.gradient[giver] - point.gradient[taker])

    amount = guess
    if abs(slope(guess)) > _FLAT * slope(0.0) or trial(guess).value > start.value * (1 + 1e-13):
        amount = _root(slope, guess, limit) if slope(guess) > 0 else _root(slope, 0.0, guess)
    return amount, trial(amount)


def _root(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where a slope that changes sign once does so, or the nearer end."""
    from scipy.optimize import brentq

    if slope(high) >= 0:
        return high
    if slope(low) <= 0:
        return low
    return float(brentq(slope, low, high, xtol=1e-15 * high, rtol=_FLAT / 2, disp=False))
