"""The multiplicative algorithm: every weight grows or shrinks with its candidate's gain."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._objective import Objective, Point, Task, Term
from .._types import Array
from .classical import Classical, may_be_singular
from .following import Priced
from .starts import Warm, warmed


@dataclass(frozen=True)
class Multiplicative(Classical):
    """The update wᵢ ← wᵢ·dᵢ^λ, normalised, where d is minus the gradient of the criterion.

    λ is 1 for D-optimality of all parameters and ½ otherwise; with those, no update raises the
    value. It takes A, c, I and D, with any K and a prior, but no constraints and no whole runs.

    Args:
        max_iterations: The most updates to make. Each costs one factorisation of M.
        momentum: Whether to extrapolate the logarithms of the weights, by Nesterov's rule, for
            as long as that lowers the value. False gives the textbook algorithm.

    Examples:
        The D-optimal design for a parabola has equal weights at the ends and in the middle.

        >>> import numpy as np, oed
        >>> rows = np.vander([-1, -0.5, 0, 0.5, 1], 3)
        >>> design = oed.Design(oed.Candidates.from_rows(rows), "D")
        >>> design.solve(oed.Multiplicative(momentum=False)).weights.round(2).tolist()
        [0.33, 0.0, 0.33, 0.0, 0.33]
    """

    momentum: bool = True

    @property
    def name(self) -> str:
        return "multiplicative"

    def _points(self, task: Task) -> Iterator[tuple[int, Priced]]:
        objective = task.objective
        updates = objective.updates if isinstance(objective, Term) else None
        is_halved = updates is None or updates.is_trace or may_be_singular(objective)
        exponent = 0.5 if is_halved else 1.0
        points = updated_points(objective, exponent, task.tol, self.momentum, warmed(task))
        return enumerate(Priced.of(objective, point) for point in points)


def updated_points(
    objective: Objective,
    exponent: float,
    tol: float,
    momentum: bool = True,
    start: Warm | None = None,
) -> Iterator[Point]:
    """The iterates, by default from the centre on. Under constraints they are only projected."""
    polytope = objective.polytope
    # A floor keeps M regular, and lets a weight that fell too far come back soon.
    floor = polytope.centre * max(tol, 1e-10) / 100 + 1e-300

    def allowed(logarithms: Array) -> Array:
        shares = np.exp(logarithms - logarithms.max())
        shares = np.maximum(shares * (polytope.centre.sum() / shares.sum()), floor)
        return np.maximum(polytope.repair(shares), floor)

    weights = updated = np.array(polytope.centre) if start is None else start.weights
    last_value, run = np.inf, 0
    while True:
        point = objective.at(weights)
        yield point
        if run > 1 and not point.value <= last_value * (1 + 1e-14):
            weights, run = updated, 0  # the extrapolation went too far
            continue
        step = exponent * np.log(np.maximum(-point.gradient, 1e-300))
        previous, updated = updated, allowed(np.log(weights + 1e-300) + step)
        weights, last_value = updated, point.value
        del point  # the largest problems have room for one factorisation only
        if momentum:
            if run > 0:
                weights = allowed(np.log(updated) + run / (run + 3) * np.log(updated / previous))
            run += 1
