"""The continuous problem behind an integer one."""

import time
from dataclasses import replace

import numpy as np

from ..._errors import SolverError
from ..._feasible import Polytope
from ..._objective import Proof, Task
from ..._objective.certificate import ContradictionError
from ..._types import Array
from ..auto import Auto, without_backend
from ..solver import solved_by

_ENOUGH = 0.99  # an efficiency, beyond which a conic backend adds little to a bound on whole runs
_ROUGH = 1e-3  # a tolerance for a relaxation whose bound no branching will build on
_LARGEST_CONIC = 1000  # candidates; beyond, a conic relaxation takes longer than all the rest


def relax(task: Task, polytope: Polytope, *, is_rough: bool = False) -> tuple[Array, Proof]:
    """Optimal weights in a polytope and their bound, in at most half of the time that is left.

    A criterion that no solver takes gets the central weights. Its bound is then the value of
    giving every candidate all the weight that it may have.
    """
    objective = task.objective.within(polytope)
    part = task.part(objective, _ROUGH if is_rough else min(task.tol / 4, 1e-4))
    if (seconds := task.seconds_left()) is not None:
        part = replace(part, deadline=time.perf_counter() + seconds / 2)
    slow = objective.smooth is None and objective.count > _LARGEST_CONIC
    try:
        if slow and objective.stand_in:
            found = without_backend(part)
        else:
            found = solved_by(Auto(_ENOUGH), part)
    except ContradictionError:
        raise
    except SolverError:
        weights = np.array(polytope.centre)
    else:
        if found.proof.bound > 0:
            return found.weights, found.proof
        weights = found.weights
    richest = objective.at(np.minimum(polytope.ceiling, polytope.mass))
    return weights, Proof(richest.value, "monotonicity")
