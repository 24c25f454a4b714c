"""What the interior-point loop asks of a kind of objective."""

from typing import NamedTuple, Protocol

from ..._objective import Minorant
from ..._types import Array


class Iterate(NamedTuple):
    """A feasible design, with value/(1 + gap) a lower bound.

    Attributes:
        prices: The multipliers of the polytope's rows and total, in the minorant's units.
    """

    weights: Array
    value: float
    gap: float
    minorant: Minorant | None
    prices: Array


class Search(Protocol):
    def iterate(self) -> Iterate:
        """The present point."""

    def advance(self, aim: float) -> None:
        """Move on towards a gap of `aim`.

        Raises:
            Breakdown: If rounding allows no more progress.
        """
