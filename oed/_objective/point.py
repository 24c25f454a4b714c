"""An objective at one vector of weights: its value, its derivatives and its minorant."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

import numpy as np

from .._criteria import Witness
from .._information import Hessian
from .._types import Array
from .minorant import Minorant

# The way to a term: the place of a part, then the place in that, and so on.
Route: TypeAlias = tuple[int, ...]


class Duals(NamedTuple):
    """How an interior-point method sees the kinks of an objective: where pieces of a maximum tie.

    A maximum t of some fₛ has the slacks t − fₛ, which need only be right in the limit, and a
    multiplier for each. An objective lists its own before those of its parts.

    Attributes:
        softness: The gap that a barrier for a largest eigenvalue may leave.
        witnesses: For largest eigenvalues, by their routes, what proves more than that barrier.
    """

    multipliers: Array
    slacks: Array
    softness: float
    witnesses: tuple[tuple[Route, Witness], ...] = ()

    def part(self, span: slice) -> "Duals":
        return Duals(self.multipliers[span], self.slacks[span], self.softness)


class Point(ABC):
    """An objective at one vector of weights.

    Attributes:
        value: Infinity where a target is not estimable.
    """

    weights: Array
    value: float

    @property
    @abstractmethod
    def is_regular(self) -> bool:
        """Whether every M is invertible, as derivatives need."""

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """Of log(value), for a smooth objective."""

    @property
    @abstractmethod
    def hessian(self) -> Hessian:
        """Of log(value), for a smooth objective."""

    @abstractmethod
    def minorant(self) -> Minorant | None:
        """One that is tight if these weights are optimal, where one is known."""

    @abstractmethod
    def leverages(self) -> Array:
        """What each candidate tells that these weights do not: at all, if an M is singular."""

    def subgradient(self) -> Array | None:
        """Of log(value), where that is finite: also at a kink or a singular M, if one is known."""
        return self.gradient

    @property
    def log(self) -> float:
        """log(value), but with a finite penalty where a limit is broken."""
        return math.log(self.value) if self.value > 0 else -math.inf

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the value is known to have kept its digits."""
        return False

    @property
    def has_dear_gradient(self) -> bool:
        """Whether it has taken a matrix in all candidates, or a dense factor for a sparse one."""
        return False

    # The rest is for objectives with kinks, and trivial for smooth ones.

    @property
    def soft_log(self) -> float:
        """`log`, with barriers in place of largest eigenvalues."""
        return self.log

    @property
    def amplification(self) -> float:
        """The sum of `Combination.shares`. It is 1, plus the multipliers of any limits."""
        return 1.0

    def first_slacks(self, room: float) -> tuple[Array, Array]:
        """Multipliers and slacks to start from, the latter at least `room`."""
        return np.zeros(0), np.zeros(0)

    def given(self, duals: Duals) -> "Point":
        """This point with the derivatives of the Lagrangian, and the minorant of those duals."""
        return self

    def aimed(self, centring: Array, softening: float) -> Array:
        """The gradient of a Newton step's model, once the kinks' own variables are eliminated.

        Args:
            centring: For each kink, the product of slack and multiplier aimed at, over the slack.
            softening: The factor by which the softness is to fall.
        """
        return self.gradient

    def slacks_after(self, centring: Array, change: Array) -> Array:
        """The slacks after that step, which makes this change to the weights."""
        return np.zeros(0)
