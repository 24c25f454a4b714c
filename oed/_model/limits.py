"""Constraints on a design's efficiency under another criterion or model."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .._clock import nothing_in_time
from .._errors import InfeasibleError, InvalidInputError
from .._frozen import Frozen
from .._objective import Group, Limited, Maximum, Objective
from .._solvers.optimum import in_turn, optimum_of
from .lowering import Lowering, naming

if TYPE_CHECKING:
    from .design import Design

_UNDECIDED = 1e-7  # limits that are missed by less are met, as far as the optima are known
_LARGEST_PENALTY = 1e8


class Efficiency(Frozen):
    """`design.efficiency`. Compare it with a share, as in `design.efficiency >= 0.9`."""

    _design: "Design"
    __array_ufunc__ = None  # so that a NumPy number on the left comes to __ge__

    def __init__(self, design: "Design") -> None:
        self._set(_design=design)

    def __ge__(self, share: Any) -> "Limit":
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise InvalidInputError(
                f"An efficiency is a share between 0 and 1, such as 0.9 for 90%, not {share!r}."
            )
        return Limit(self._design, float(share))

    def __le__(self, share: Any) -> NoReturn:
        raise InvalidInputError(
            "An efficiency can only be required to be at least a share: use >=."
        )

    __lt__ = __gt__ = __eq__ = __le__

    def __repr__(self) -> str:
        return f"<The efficiency under {self._design!r}>"


class Limit(Frozen):
    """The constraint that `design`'s value is at most its optimum over `share`."""

    design: "Design"
    share: float

    def __init__(self, design: "Design", share: float) -> None:
        self._set(design=design, share=share)

    def __bool__(self) -> NoReturn:
        raise InvalidInputError(
            "A limit on an efficiency is neither true nor false. Pass it to subject_to."
        )

    def __repr__(self) -> str:
        return f"<Constraint: {self.design.criterion.name}-efficiency at least {self.share:g}>"


def limited(main: Objective, limits: Sequence[Limit], lowering: Lowering) -> Objective:
    """The objective under those limits.

    Raises:
        InfeasibleError: If no allowed weights keep them all.
    """
    others = []
    for number, limit in enumerate(limits, start=1):
        with naming(f"limit {number} on an efficiency"):
            others.append(limit.design._objective(lowering._replace(cluster=None)))
    optima = in_turn(lambda limit, end: limit.design._optimum(end), limits, lowering.halfway())
    shares, polytope = np.array([limit.share for limit in limits]), lowering.polytope
    caps = np.array([optimum.value for optimum in optima]) / shares
    nearest = optimum_of(
        Maximum("limits", Group(others), caps).within(polytope), lowering.halfway()
    )
    if nearest.value > 1 + _UNDECIDED:
        if nearest.bound <= 1 and lowering.deadline < math.inf:
            raise nothing_in_time()
        asked, reached = (
            " and ".join(f"{math.floor(1e4 * share / by) / 100:g}%" for share in shares)
            for by in (1 - 1e-12, nearest.value)
        )
        raise InfeasibleError(
            f"No allowed design has the required efficiency of {asked}. The most that can be had "
            f"{'together, in those proportions, ' * (len(limits) > 1)}is {reached}. Ask for less, "
            "or relax the other constraints."
        )
    # Half of the room goes to a step towards the centre, where the main value is finite.
    room = max(1 - nearest.value, _UNDECIDED / 1e3) / 2
    inside = nearest.weights + room * (polytope.centre - nearest.weights)
    caps *= max(nearest.value / (1 - room), 1.0)
    # Slater's bound on the multipliers: what `inside` loses, over the room that it has.
    minorant = main.at(polytope.centre).minorant()
    least = minorant.prove(polytope).bound if minorant else 0.0
    loss = min(main.at(inside).log - math.log(least), 30.0) if least else 30.0
    penalty = min(1 + 2 * loss / room, _LARGEST_PENALTY)
    return Limited(Group([main, *others]), caps, inside, penalty)
