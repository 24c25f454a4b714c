"""One objective under limits on the efficiencies of others."""

import math
import time
from collections.abc import Sequence

import numpy as np

from .._clock import nothing_in_time
from .._errors import InfeasibleError
from .._feasible import FEASIBILITY, Polytope
from .._objective import Group, Limited, Maximum, Objective
from .._types import Array
from .optimum import Optimum, optimum_of

_UNDECIDED = 1e-7  # limits that are missed by less are met, as far as the optima are known
_LARGEST_PENALTY = 1e8


def under_limits(
    main: Objective,
    others: Sequence[Objective],
    efficiencies: Array,
    optima: Sequence[Optimum],
    polytope: Polytope,
    deadline: float,
) -> Objective:
    """`main`, where each of `others` is at most its optimum over its efficiency.

    Raises:
        InfeasibleError: If no allowed weights keep all the limits.
    """
    caps = np.array([optimum.value for optimum in optima]) / efficiencies
    halfway = (time.perf_counter() + deadline) / 2
    nearest = _nearest(others, caps, polytope, halfway)
    if nearest.value > 1 + _UNDECIDED:
        if nearest.bound <= 1 and deadline < math.inf:
            raise nothing_in_time()
        asked = _percentages(efficiencies, 1 - 1e-12)
        reached = _percentages(efficiencies, nearest.value)
        together = "together, in those proportions, " if len(others) > 1 else ""
        raise InfeasibleError(
            f"No allowed design has the required efficiency of {asked}. The most that can be had "
            f"{together}is {reached}. Ask for less, or relax the other constraints."
        )
    # Half of the room goes to a step towards the centre, where the main value is finite.
    used = nearest.value / (1 + FEASIBILITY)
    room = max(1 - used, _UNDECIDED / 1e3) / 2
    inside = nearest.weights + room * (polytope.centre - nearest.weights)
    caps *= max(used / (1 - room), 1.0)
    # Slater's bound on the multipliers: what `inside` loses, over the room that it has.
    minorant = main.at(polytope.centre).minorant()
    least = minorant.prove(polytope).bound if minorant else 0.0
    loss = min(main.at(inside).log - math.log(least), 30.0) if least else 30.0
    penalty = min(1 + 2 * loss / room, _LARGEST_PENALTY)
    return Limited(Group([main, *others]), caps, inside, penalty, room)


def _percentages(efficiencies: Array, divisor: float) -> str:
    return " and ".join(f"{math.floor(1e4 * each / divisor) / 100:g}%" for each in efficiencies)


def _nearest(
    others: Sequence[Objective], caps: Array, polytope: Polytope, deadline: float
) -> Optimum:
    """The least of the largest ratio of a value to its cap."""
    if len(others) > 1:
        return optimum_of(Maximum("limits", Group(others), caps).within(polytope), deadline)
    alone, cap = optimum_of(others[0].within(polytope), deadline), float(caps[0])
    return alone._replace(value=alone.value / cap, bound=alone.bound / cap)
