"""The multiplicative algorithm: every weight grows or shrinks with its candidate's gain."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from .._criteria import DOptimal
from .._types import Array
from .classical import Classical, Point, target_width
from .task import Task


@dataclass(frozen=True)
class Multiplicative(Classical):
    """The update wᵢ ← wᵢ·dᵢ^λ, normalised, where d is minus the gradient of the criterion.

    λ is 1 for D-optimality of all parameters and ½ otherwise; with those, no update raises the
    value. It takes A, c, I and D, with any K and a prior, but no constraints and no whole runs.

    Args:
        max_iterations: The most updates to make. Each costs one factorisation of M.
        momentum: Whether to extrapolate the logarithms of the weights, by Nesterov's rule, for
            as long as that lowers the value. False gives the textbook algorithm.
    """

    momentum: bool = True

    @property
    def name(self) -> str:
        return "multiplicative"

    def _points(self, task: Task) -> Iterator[tuple[int, Point]]:
        problem = task.problem
        whole = isinstance(task.criterion, DOptimal) and target_width(task) == problem.size
        exponent = 1.0 if whole else 0.5
        # A floor keeps M regular, and lets a weight that fell too far come back soon.
        floor = max(task.tol, 1e-10) / (100 * problem.count)

        def normalised(logarithms: Array) -> Array:
            shares = np.exp(logarithms - logarithms.max())
            return problem.polytope.repair(np.maximum(shares / shares.sum(), floor))

        weights = updated = np.array(problem.polytope.centre)
        last_value, run = np.inf, 0
        for iteration in count():
            point = Point.at(task, weights)
            yield iteration, point
            if run > 1 and not point.value <= last_value * (1 + 1e-14):
                weights, run = updated, 0  # the extrapolation went too far
                continue
            step = exponent * np.log(np.maximum(point.scores, 1e-300))
            previous, updated = updated, normalised(np.log(weights) + step)
            weights, last_value = updated, point.value
            if self.momentum:
                if run > 0:
                    drift = np.log(updated / previous)
                    weights = normalised(np.log(updated) + run / (run + 3) * drift)
                run += 1
