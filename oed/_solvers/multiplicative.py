"""The multiplicative algorithm: every weight grows or shrinks with its candidate's gain."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from .._objective import Task, Term
from .._types import Array
from .classical import Classical, Priced, may_be_singular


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

    def _points(self, task: Task) -> Iterator[tuple[int, Priced]]:
        objective = task.objective
        updates = objective.updates if isinstance(objective, Term) else None
        exponent = 0.5 if updates is None or updates.is_trace or may_be_singular(objective) else 1.0
        # A floor keeps M regular, and lets a weight that fell too far come back soon.
        floor = max(task.tol, 1e-10) / (100 * objective.count)

        def normalised(logarithms: Array) -> Array:
            shares = np.exp(logarithms - logarithms.max())
            return objective.polytope.repair(np.maximum(shares / shares.sum(), floor))

        weights = updated = np.array(objective.polytope.centre)
        last_value, run = np.inf, 0
        for iteration in count():
            point = Priced.at(objective, weights)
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
