"""Mehrotra's predictor-corrector step (1992), for anything with distances and multipliers."""

from typing import Any, Protocol, TypeVar

import numpy as np

Direction = TypeVar("Direction")


class Breakdown(ArithmeticError):
    """Rounding has overtaken the method; the best point so far stands."""


class System(Protocol[Direction]):
    """A point inside some cones, with multipliers, and the Newton system there.

    Numbers may be arrays, with an entry for each of several problems that move in step.
    """

    @property
    def gap(self) -> Any:
        """The sum of the products of distance and multiplier."""

    def factorise(self) -> None:
        """Prepare the Newton system at the present point."""

    def direction(self, gap: Any, guess: Direction | None, length: Any) -> Direction:
        """Aim at equal products that add up to `gap`, less those of `length` times a guess."""

    def longest(self, step: Direction) -> tuple[Any, Any]:
        """The primal and the dual length at which a step reaches the boundary."""

    def gap_after(self, step: Direction, primal: Any, dual: Any) -> Any: ...

    def step_fraction(self, length: Any) -> Any:
        """How much of the way to the boundary to go, after a guess that got this far."""

    def move(self, step: Direction, primal: Any, dual: Any) -> None: ...


def predict_and_correct(system: System[Direction], floor: Any = 0.0) -> tuple[Direction, Any]:
    """Take one step, aiming at a gap of no less than `floor`. Returns it, and its primal length.

    The affine step shows how far the gap could fall; the less it can, the more the step centres.
    """
    system.factorise()
    gap, guess = system.gap, system.direction(0.0, None, 0.0)
    length = np.minimum(np.minimum(*system.longest(guess)), 1.0)
    left = np.maximum(system.gap_after(guess, length, length), 0.0) / gap
    step = system.direction(np.maximum(gap * left**3, floor), guess, length)
    fraction = system.step_fraction(length)
    primal, dual = (np.minimum(fraction * most, 1.0) for most in system.longest(step))
    system.move(step, primal, dual)
    return step, primal
