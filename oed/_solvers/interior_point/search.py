"""What the interior-point loop asks of a kind of objective."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..._objective import Minorant
from ..._types import Array

# Parts of a step to try. A full one that fails usually goes only a little too near the boundary.
BACKTRACKING = (1.0, 0.8, *(0.5**halvings for halvings in range(1, 19)))


class Iterate(NamedTuple):
    """A feasible design, whose value is within a factor 1 + gap of the optimum.

    Attributes:
        value: At least its value. Infinity if it may break a limit.
        bound: At most the optimum.
        evidence: Returns its minorant, and in the same units the multipliers of the polytope's
            rows and total.
    """

    weights: Array
    gap: float
    value: float
    bound: float
    evidence: Callable[[], tuple[Minorant | None, Array]]


class Search(Protocol):
    def iterate(self) -> Iterate:
        """The present point."""

    def advance(self, aim: float) -> None:
        """Move on towards a gap of `aim`.

        Raises:
            Breakdown: If rounding allows no more progress.
        """
