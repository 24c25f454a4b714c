"""What the text of a region's constraints says, in coordinates, for many points at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._types import Array
from .linear import Linear
from .points import nearest_levels

ZERO = 1e-15  # of a range: no more than `Factor` rounds away


class Test(NamedTuple):
    """Whether a factor is at one of the `chosen` levels, which is a mask."""

    factor: int
    coded_levels: Array
    chosen: Array


class Condition(NamedTuple):
    """All the tests pass, or, after an `else`, not all do. Without tests it always holds."""

    tests: tuple[Test, ...] = ()
    is_negated: bool = False

    def holds(self, points: Array) -> Array:
        passed = np.ones(points.shape[:-1], bool)
        for factor, coded_levels, chosen in self.tests:
            passed &= chosen[nearest_levels(coded_levels, points[..., factor])]
        return np.asarray(passed != self.is_negated)


class Sparsity(NamedTuple):
    """Under the condition, at most so many of some factors differ from zero.

    Attributes:
        factors: Those that can be zero. Any others have been taken off `most`.
        zeros: The coordinate of each at which it is.
    """

    factors: Array
    zeros: Array
    most: int
    condition: Condition

    def sizes(self, points: Array) -> Array:
        """How far each of its factors is from zero."""
        return np.asarray(abs(points[..., self.factors] - self.zeros))

    def holds(self, points: Array, tolerance: float = ZERO) -> Array:
        is_few = (self.sizes(points) > tolerance).sum(axis=-1) <= self.most
        return np.asarray(is_few | ~self.condition.holds(points))


@dataclass(frozen=True, eq=False)
class Rules:
    """Linear rows, each under its condition, and limits on how many factors differ from zero.

    Points may come in an array of any shape, and must be on their levels.
    """

    linear: Linear
    conditions: tuple[Condition, ...] = ()
    sparsities: tuple[Sparsity, ...] = ()

    @classmethod
    def none(cls, coded_levels: tuple[Array | None, ...]) -> "Rules":
        nothing = np.zeros(0)
        A = np.zeros((0, len(coded_levels)))
        return cls(Linear(A, nothing, nothing, nothing.astype(bool), coded_levels))

    @cached_property
    def is_conditional(self) -> Array:
        """Which rows have a condition."""
        return np.array([bool(condition.tests) for condition in self.conditions], bool)

    @property
    def is_union(self) -> bool:
        """Whether they can make more than one piece."""
        return bool(self.sparsities) or bool(self.is_conditional.any())

    @cached_property
    def tests(self) -> list[Test]:
        conditions = [*self.conditions, *(each.condition for each in self.sparsities)]
        return [test for condition in conditions for test in condition.tests]

    @cached_property
    def involved(self) -> Array:
        """Which factors any rule names."""
        involved = np.asarray(self.linear.A.any(axis=0))
        involved[[test.factor for test in self.tests]] = True
        for sparsity in self.sparsities:
            involved[sparsity.factors] = True
        return involved

    @cached_property
    def is_bound(self) -> Array:
        """Which rows are on one factor."""
        return self.linear.is_bound

    @cached_property
    def units(self) -> Array:
        """What a unit of each coordinate amounts to, so that the parts of a mixture compare."""
        units = np.ones(len(self.linear.coded_levels))
        for row in abs(self.linear.A[self.linear.equal & ~self.is_bound]):
            units = np.where(row > 0, row, units)
        return units

    def applying(self, points: Array) -> Array:
        """For each point, which rows are in force there."""
        if not self.is_conditional.any():
            return np.ones((*points.shape[:-1], len(self.conditions)), bool)
        factors, lows, highs, members, is_negated = self._refusals
        own = points[..., factors]
        is_refused = ((lows < own) & (own <= highs)).astype(np.float32) @ members > 0
        return np.asarray(is_refused == is_negated)

    @cached_property
    def _refusals(self) -> tuple[Array, Array, Array, Array, Array]:
        """The conditions of all the rows in one table, which spares a loop over them.

        It has the factor and the interval of each level that fails some test, and the rows whose
        tests it fails. Last comes which rows are negated.
        """
        rows: dict[tuple[int, float, float], list[int]] = {}
        for row, condition in enumerate(self.conditions):
            for factor, levels, chosen in condition.tests:
                borders = np.r_[-np.inf, (levels[:-1] + levels[1:]) / 2, np.inf]
                for k in np.flatnonzero(~chosen).tolist():
                    rows.setdefault((factor, borders[k], borders[k + 1]), []).append(row)
        members = np.zeros((len(rows), len(self.conditions)), np.float32)
        for place, own in enumerate(rows.values()):
            members[place, own] = 1
        factors, lows, highs = np.array(list(rows)).reshape(-1, 3).T
        is_negated = np.array([condition.is_negated for condition in self.conditions])
        return factors.astype(int), lows, highs, members, is_negated

    def room(self, points: Array) -> Array:
        """b − A·x, and infinity for the rows that are not in force."""
        room = self.linear.b - points @ self.linear.A.T
        return np.where(self.applying(points), room, np.inf) if self.is_union else np.asarray(room)

    def holds(self, points: Array, slack: Array | None = None, zero: float = ZERO) -> Array:
        slack = self.linear.slack if slack is None else slack
        holds = (self.room(points) >= -slack).all(axis=-1)
        for sparsity in self.sparsities:
            holds &= sparsity.holds(points, zero)
        return np.asarray(holds)

    def at_zero(self, points: Array) -> Array:
        """Which coordinates are zero under a limit that counts them."""
        found = np.zeros(points.shape, bool)
        for sparsity in self.sparsities:
            is_counted = sparsity.condition.holds(points)[..., None]
            found[..., sparsity.factors] |= is_counted & (sparsity.sizes(points) <= ZERO)
        return found
