"""Newton's method in the weights: on all candidates, or by column generation."""

from dataclasses import replace

import numpy as np

from .._objective import Objective, Outcome, Proof, Task, certify
from .._types import Array
from .algorithm import Algorithm
from .._parallel import suitable_threads
from .column_generation import ListPricer, generate_columns
from .interior_point import follow_path, takes

_FEW = 300  # candidates whose dense Newton system costs less than choosing among them
_CHEAP = 3e7  # floating-point operations of an iteration that is over in a millisecond
_SAMPLE = 4096  # candidates whose M is within some per cent of that of all


class Newton(Algorithm):
    """The interior-point method, on a working set if the support is likely to be small."""

    @property
    def name(self) -> str:
        return "newton"

    def _unsupported(self, task: Task) -> str | None:
        if not takes(task.objective.smooth or task.objective):
            return f"criterion {task.objective.name}, which has no derivatives here"
        return None

    def _run(self, task: Task) -> Outcome:
        objective = task.objective.smooth or task.objective
        with suitable_threads(objective.shape.dense_order):
            outcome = _solve(replace(task, objective=objective))
            if objective is not task.objective:
                outcome = replace(outcome, proof=Proof(), minorant=None)
            return certify(task, outcome)


def _solve(task: Task) -> Outcome:
    objective = task.objective
    shape, polytope, count = objective.shape, objective.polytope, objective.count
    rows = 0 if polytope.rows is None else len(polytope.rows.lower)
    if count > max(_FEW, 3 * (shape.support + rows)):
        return generate_columns(task, ListPricer(task, _leverages(objective)))
    # Where it costs little, go further: the weights off the support then clearly vanish.
    return follow_path(task, aim=task.tol / 50 if shape.hessian + count**3 < _CHEAP else None)


def _leverages(objective: Objective) -> Array:
    """At the central design or, of very many candidates, at a sample of it."""
    centre, count = objective.polytope.centre, objective.count
    size = max(_SAMPLE, 10 * objective.shape.parameters)
    if count > 4 * size:
        chosen, weights = np.random.default_rng(0).integers(count, size=size), np.zeros(count)
        weights[chosen] = centre[chosen] * count / size
        if (point := objective.at(weights, careful=False)).is_regular:
            return point.leverages()
    return objective.at(centre, careful=False).leverages()
