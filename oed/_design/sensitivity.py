"""The sensitivity function of the equivalence theorem.

With N the witness, dᵢ = trace(MᵢN) is what more weight on candidate i would gain, and pᵢ is what
the total and the constraints charge for it. The sensitivity is 1 + (dᵢ − pᵢ)/d̄, where d̄ is the
mean of d under the weights. Without constraints pᵢ = d̄, prior or not, which leaves dᵢ/d̄.

A design is optimal exactly if the sensitivity is 1 wherever a weight lies between its bounds, at
most 1 where it is at its lower bound, and at least 1 where it is at its upper bound.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors import OEDError
from .._feasible import Polytope
from .._objective import Minorant, Task
from .._solvers.auto import Auto
from .._solvers.dispatch import run
from .._types import Array
from .recovery import Result
from .solving import lower

_TIGHT = 0.99
_SECONDS = 5.0
_MOST_ENTRIES = 200_000  # candidates × parameters of a model that is solved again for its witness


def sensitivity(result: Result) -> Array | None:
    """One value for each candidate, or None where no witness can be had quickly."""
    weights = result.weights
    minorant = None if result.value == np.inf else _minorant(result)
    if minorant is None:
        return None
    mean = minorant.scores @ weights / (weights.sum() or 1.0)
    if not mean > 0:
        return None
    gains = minorant.scores / mean
    return np.asarray(1 + gains - _prices(lower(result.design).polytope, gains))


def _minorant(result: Result) -> Minorant | None:
    """Take the weights' own. At a kink (E, or a singular M) only a solver's is tight."""
    task = Task(lower(result.design))

    def is_tight(minorant: Minorant | None) -> bool:
        bound = minorant.prove(task.objective.polytope).bound if minorant else 0.0
        return bound >= _TIGHT * result.lower_bound

    own = task.objective.at(result.weights).minorant()
    if result.efficiency_bound < 1 - result.tol or result.counts is not None or is_tight(own):
        return own
    if task.objective.count * task.objective.shape.parameters <= _MOST_ENTRIES:
        with suppress(OEDError):
            brief = replace(task, deadline=time.perf_counter() + _SECONDS)
            dual = run(brief, Auto()).minorant
            return dual if is_tight(dual) else None
    return None


def _prices(polytope: Polytope, gains: Array) -> Array | float:
    if polytope.is_simplex:
        return 1.0
    return polytope.charges(polytope.vertex(gains)[1])
