"""The optimum of a design that another one is measured against."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import singledispatch
from typing import NamedTuple, TypeVar

import numpy as np

from .._objective import Group, Objective, Task
from .._objective.stacked import Stacked
from .._parallel import single_threaded_blas
from .._types import Array
from .auto import Auto
from .dispatch import run
from .together import optimal_weights

Item = TypeVar("Item")
Found = TypeVar("Found")

_TOL = 1e-9  # far below any tolerance of the design that refers to it
_FEWEST_IN_STEP = 8
_WELL_CONDITIONED = 1e5  # so that a value keeps eleven digits
_ENOUGH = 1 - 1e-7  # at which no backend is asked for the last digits


class Optimum(NamedTuple):
    """It lies between `bound` and `value`, which is that of `weights`."""

    value: float
    bound: float
    weights: Array


def optimum_of(objective: Objective, deadline: float = math.inf) -> Optimum:
    found = run(Task(objective, _TOL, deadline), Auto(_ENOUGH))
    return Optimum(found.value, found.proof.bound, found.weights)


@singledispatch
def optima_on_simplex(group: Group, deadline: float) -> list[Optimum]:
    """That of each part. A batch is solved in step, and what that leaves unproved alone."""
    found: dict[int, Optimum] = {}
    first = group.outline[0]
    if isinstance(group, Stacked) and len(group.outline) >= _FEWEST_IN_STEP:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError), single_threaded_blas():
            weights = optimal_weights(group, first.polytope.mass, _TOL / 2, deadline)
            batch = group.each_at(None, weights)
            levels, bases, scores, _ = batch.minorants()
            bounds = levels / (bases + first.polytope.mass * scores.max(axis=1))
            bounds *= 1 - np.array([part.rounding for part in group.outline])
            values, hurried = np.exp(batch.logs), time.perf_counter() > deadline
            proved = (bounds >= values * (1 - 2 * _TOL)) | hurried
            for at in np.flatnonzero(proved & (batch.conditions < _WELL_CONDITIONED)).tolist():
                found[at] = Optimum(float(values[at]), float(bounds[at]), weights[at])
    rest = [at for at in range(len(group.outline)) if at not in found]
    alone = in_turn(optimum_of, [group.parts[at] for at in rest], deadline)
    found.update(zip(rest, alone, strict=True))
    return [found[at] for at in sorted(found)]


def in_turn(
    solve: Callable[[Item, float], Found], items: Sequence[Item], deadline: float
) -> list[Found]:
    """Solve for each item, with an equal part of the time that is left."""
    found = []
    for done, item in enumerate(items):
        now = time.perf_counter()
        found.append(solve(item, now + (deadline - now) / (len(items) - done)))
    return found
