"""The continuous problem behind an integer one."""

import time
from dataclasses import replace

import numpy as np

from ..._criteria.a_optimal import AOptimal
from ..._criteria.g_optimal import GOptimal
from ..._errors import SolverError
from ..._information import Information, Problem
from ..._types import Array
from ..auto import Auto
from ..certificate import Certified, prove
from ..task import Proof, Task

_LARGEST_G = 1000  # candidates; beyond, G's own relaxation takes longer than all the rest


def relax(task: Task, problem: Problem) -> tuple[Array, Proof]:
    """Optimal weights and their bound, in at most half of the time that is left.

    A criterion that no solver takes gets the central weights. Its bound is then the value of
    giving every candidate all the weight that it may have.
    """
    part = task.part(problem, min(task.tol / 4, 1e-4))
    if (seconds := task.seconds_left()) is not None:
        part = replace(part, deadline=time.perf_counter() + seconds / 2)
    polytope = problem.polytope
    try:
        is_large_g = isinstance(task.criterion, GOptimal) and problem.count > _LARGEST_G
        found = _in_place_of_g(part) if is_large_g else Auto()._run(part)
    except SolverError:
        weights = np.array(polytope.centre)
    else:
        if found.proof.bound > 0:
            return found.weights, found.proof
        weights = found.weights
    richest = Information(problem, np.minimum(polytope.ceiling, polytope.mass))
    return weights, Proof(float(task.criterion.value(richest)), "monotonicity")


def _in_place_of_g(task: Task) -> Certified:
    """Solve for D where that is equivalent, and else for the mean variance, which bounds G."""
    problem, criterion = task.problem, task.criterion
    if (equivalent := criterion.smooth_equivalent()) is None:
        found = Auto()._run(replace(task, criterion=AOptimal(problem.moments)))
    else:
        found = replace(Auto()._run(replace(task, criterion=equivalent)), proof=Proof())
    own = prove(task, criterion.witness(Information(problem, found.weights)))
    return replace(found, proof=max(found.proof, own))
