"""The optimum of a design that another one is measured against."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from .._objective import Objective, Task
from .._types import Array
from .auto import Auto
from .dispatch import run

Item = TypeVar("Item")

_TOL = 1e-9  # far below any tolerance of the design that refers to it
_ENOUGH = 1 - 1e-7  # at which no backend is asked for the last digits


class Optimum(NamedTuple):
    """It lies between `bound` and `value`, which is that of `weights`."""

    value: float
    bound: float
    weights: Array


def optimum_of(objective: Objective, deadline: float = math.inf) -> Optimum:
    found = run(Task(objective, _TOL, deadline), Auto(_ENOUGH))
    return Optimum(found.value, found.proof.bound, found.weights)


def in_turn(
    solve: Callable[[Item, float], Optimum], items: Sequence[Item], deadline: float
) -> list[Optimum]:
    """Solve for each item, with an equal share of the time that is left."""
    found = []
    for done, item in enumerate(items):
        now = time.perf_counter()
        found.append(solve(item, now + (deadline - now) / (len(items) - done)))
    return found
