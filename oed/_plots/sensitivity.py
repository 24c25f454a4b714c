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
from typing import TYPE_CHECKING

import numpy as np

from .._criteria import Witness
from .._errors import OEDError
from .._feasible import Polytope
from .._information import Information
from .._solvers.auto import Auto
from .._solvers.certificate import prove
from .._solvers.task import Task
from .._types import Array

if TYPE_CHECKING:
    from .._model.solution import Solution

_TIGHT = 0.99
_SECONDS = 5.0
_MOST_ENTRIES = 200_000  # rows × parameters of a model that is solved again for its witness


def sensitivity(solution: "Solution") -> Array | None:
    """One value for each candidate, or None where no witness can be had quickly."""
    task, weights = solution.design._task, solution.weights
    if solution.value == np.inf or (witness := _witness(solution, task)) is None:
        return None
    gains = task.problem.layout.scores(witness.matrix)[:-1]
    if not gains @ weights > 0:
        return None
    gains = gains * (weights.sum() / (gains @ weights))
    return np.asarray(1 + gains - _prices(task.problem.polytope, gains))


def _witness(solution: "Solution", task: Task) -> Witness | None:
    """The weights' own; but at a kink (E, or a singular M) only a solver's is tight."""
    information = Information(task.problem, solution.weights)
    own = task.criterion.witness(information)
    if solution.status != "optimal" or solution.counts is not None or _is_tight(solution, own):
        return own
    if task.problem.offsets[-1] * task.problem.size <= _MOST_ENTRIES:
        with suppress(OEDError):
            brief = replace(task, deadline=time.perf_counter() + _SECONDS)
            dual = Auto()._run(brief).witness
            return dual if _is_tight(solution, dual) else None
    return None


def _is_tight(solution: "Solution", witness: Witness | None) -> bool:
    return prove(solution.design._task, witness).bound >= _TIGHT * solution.lower_bound


def _prices(polytope: Polytope, gains: Array) -> Array | float:
    if polytope.is_simplex:
        return 1.0
    if polytope.rows is None and polytope.total is None:
        return 0.0
    return np.asarray(polytope.vertex(gains)[1] @ polytope.all_rows.matrix)
