"""The continuous problem behind an integer one."""

import time
from dataclasses import replace

import numpy as np

from ..._errors import SolverError
from ..._problem import Information, Problem
from ..._types import Array
from ..auto import Auto
from ..task import Proof, Task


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
        found = Auto()._run(part)
    except SolverError:
        weights = np.array(polytope.centre)
    else:
        if found.proof.bound > 0:
            return found.weights, found.proof
        weights = found.weights
    richest = Information(problem, np.minimum(polytope.ceiling, polytope.mass))
    return weights, Proof(float(task.criterion.value(richest)), "monotonicity")
