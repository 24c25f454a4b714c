"""The worst of several objectives, and limits on some while another is minimised.

Both come down to a maximum t of pieces fₖ that are linear in the parts' logarithms. With slacks
dₖ = t − fₖ and multipliers zₖ that add up to 1, a Newton step for zₖdₖ = μ can be solved for t, d
and z in terms of the change of the weights. That leaves a system in the weights alone.
"""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from .._cached import cached_property
from .._errors import InfeasibleError, OEDError
from .._feasible import FEASIBILITY
from .._types import Array
from ..conic import Builder, Expression
from .combination import Combination, Mixed
from .groups import Group, Minorants, Points
from .minorant import Minorant
from .point import Duals, Point

_MARGIN = 1e-13  # by which steps aim inside a limit, so that rounding does not break it


class _Kinked(Combination):
    """A combination that has such a maximum in it."""

    @abstractmethod
    def linear(self, rows: Array) -> Array:
        """The pieces' linear map, on anything with a row for each part."""

    @abstractmethod
    def pieces(self, logs: Array) -> Array: ...

    @abstractmethod
    def spent(self, multipliers: Array) -> Array:
        """The parts' shares at these multipliers of the pieces."""

    def shares(self, logs: Array, multipliers: Array | None) -> Array:
        if multipliers is None:
            multipliers = 1.0 * (np.arange(self.own_kinks) == self.pieces(logs).argmax())
        return self.spent(multipliers / multipliers.sum())

    def _point(self, weights: Array, points: Points, duals: Duals | None = None) -> Point:
        return _AtKinks(self, weights, points, duals)


class _AtKinks(Mixed):
    _owner: _Kinked

    @cached_property
    def _gaps(self) -> Array:
        pieces = self._owner.pieces(self._points.soft_logs)
        return np.asarray(pieces.max() - pieces)

    @cached_property
    def _stiffness(self) -> Array:
        assert self._duals is not None
        return np.asarray(self._duals.multipliers / self._duals.slacks)[: len(self._gaps)]

    @cached_property
    def _centred(self) -> Array:
        """The pieces' gradients, less that of t."""
        gradients = self._owner.linear(self._points.gradients)
        return np.asarray(gradients - self._stiffness @ gradients / self._stiffness.sum())

    def _bend(self) -> Array:
        return np.asarray(np.sqrt(self._stiffness)[:, None] * self._centred)

    def first_slacks(self, room: float) -> tuple[Array, Array]:
        slacks = self._gaps + max(room, room * float(self._gaps.mean()))
        inner = self._points.first_slacks(room)
        return np.append(1 / slacks / (1 / slacks).sum(), inner[0]), np.append(slacks, inner[1])

    def _at_rest(self, centring: Array) -> tuple[Array, Array]:
        """The multipliers and slacks after a step that leaves the weights as they are."""
        assert self._multipliers is not None
        most, stiffness = centring[: len(self._gaps)] + self._multipliers, self._stiffness
        slacks = self._gaps + (most.sum() - stiffness @ self._gaps - 1) / stiffness.sum()
        return most - stiffness * slacks, slacks

    def aimed(self, centring: Array, softening: float) -> Array:
        change = self._owner.spent(self._at_rest(centring)[0]) - self._shares
        inner = super().aimed(centring[len(self._gaps) :], softening)
        return np.asarray(inner + change @ self._points.gradients)

    def slacks_after(self, centring: Array, change: Array) -> Array:
        own = self._at_rest(centring)[1] - self._centred @ change
        return np.append(own, super().slacks_after(centring[len(own) :], change))


class Maximum(_Kinked):
    """max valueₛ/referenceₛ. Its multipliers are the least favourable mix of the scenarios."""

    def __init__(self, name: str, group: Group, references: Array) -> None:
        self.own_kinks, self._references = len(references), references
        super().__init__(name, group)

    def linear(self, rows: Array) -> Array:
        return rows

    def pieces(self, logs: Array) -> Array:
        return np.asarray(logs.T - np.log(self._references)).T

    def spent(self, multipliers: Array) -> Array:
        return multipliers

    def mix(self, logs: Array) -> Array:
        return np.asarray(self.pieces(logs).max(axis=0))

    def joined(self, minorants: Minorants, multipliers: Array | None) -> Minorant:
        """tₛ ≥ levelₛ/valueₛ ≥ levelₛ/(referenceₛ·value), and so does any mix of those."""
        levels, bases, scores, source = minorants
        shares = self.shares(np.log(levels + 1e-300), multipliers)
        level = float(shares @ (levels / self._references))
        return Minorant(level, float(shares @ bases), shares @ scores, source)

    def cones(
        self, builder: Builder, reciprocals: Expression, scales: Array
    ) -> tuple[Expression, float]:
        least, ratios = builder.variable(), scales / self._references
        builder.at_most(least, reciprocals * (ratios.max() / ratios))
        return least, float(ratios.max())


class Limited(_Kinked):
    """The first part, where each other one is at most its cap; and infinity elsewhere.

    Solvers see log(value) + ρ·max(0, the logarithms of the others over their caps). For a ρ above
    the sum of the limits' multipliers, that has the same optimum.

    Args:
        inside: Weights that keep all the limits, with as much room as possible.
        penalty: ρ.
        room: The fraction of each cap that `inside` is sure to leave.
    """

    def __init__(
        self, group: Group, caps: Array, inside: Array, penalty: float, room: float
    ) -> None:
        self.own_kinks, self._caps = len(group.outline), caps
        # Values, bounds and steps all take the allowance. Near 100% it is worth more than `tol`.
        self._ceilings = np.log(caps) + FEASIBILITY
        self._inside, self._penalty = inside, penalty
        super().__init__(group.outline[0].name, group)
        self.floor, self.is_delicate = group.outline[0].floor, room < 10 * FEASIBILITY

    def linear(self, rows: Array) -> Array:
        return np.concatenate([np.zeros_like(rows[:1]), self._penalty * rows[1:]])

    def pieces(self, logs: Array) -> Array:
        return self.linear((logs.T - np.append(0.0, self._ceilings - _MARGIN)).T)

    def spent(self, multipliers: Array) -> Array:
        return np.append(1.0, self._penalty * multipliers[1:])

    def mix(self, logs: Array) -> Array:
        excess = self.pieces(logs).max(axis=0) - self._penalty * _MARGIN
        return np.asarray(logs[0] + excess.clip(0.0))

    def _excess(self, logs: Array) -> float:
        return float((logs[1:] - self._ceilings).max())

    def value_of(self, logs: Array) -> float:
        return float(np.exp(logs[0])) if self._excess(logs) <= 0 else np.inf

    def joined(self, minorants: Minorants, multipliers: Array | None) -> Minorant:
        """Where a limit holds, tₛ ≥ levelₛ/capₛ ≥ 1 + log(levelₛ/capₛ). Add the surplus to t₀."""
        levels, bases, scores, source = minorants
        logs = np.log(levels + 1e-300)
        shares = self.shares(logs, multipliers)
        needed = (1 + logs[1:] - self._ceilings).clip(0.0)
        base = float(shares @ bases - shares[1:] @ needed)
        return Minorant(float(levels[0]), base, shares @ scores, source)

    def cones(
        self, builder: Builder, reciprocals: Expression, scales: Array
    ) -> tuple[Expression, float]:
        builder.at_most(1.0, reciprocals[1:] * (self._caps / scales[1:]))
        return reciprocals[:1], float(scales[0])

    def multipliers_for(self, shares: Array) -> Array:
        own = shares[1:] / shares[0] / self._penalty
        return np.append(max(1 - own.sum(), 1e-300), own)

    def limit_on(self, place: int) -> tuple[float, float]:
        """The cap that steps aim at for a part after the first, and the penalty beyond it."""
        return float(np.exp(self._ceilings[place - 1] - _MARGIN)), self._penalty

    @property
    def in_limits(self) -> Array:
        """Which kinks lie within the limits' own objectives."""
        return np.arange(self.kinks) >= self.own_kinks + self.group.outline[0].kinks

    def with_shares(self, duals: Duals, known: Mapping[int, float]) -> tuple[Duals, float]:
        """The duals with other shares for some parts, and the main part's, which divides them."""
        count = self.own_kinks
        shares = self.spent(duals.multipliers[:count] / duals.multipliers[:count].sum())
        shares[list(known)] = list(known.values())
        own = shares[1:] / shares[0] / self._penalty
        multipliers = np.concatenate([[1 - own.sum()], own, duals.multipliers[count:]])
        return duals._replace(multipliers=multipliers), float(shares[0])

    def repair(self, weights: Array) -> Array:
        """Go part of the way to `inside`. By convexity, the excess falls at least in proportion."""
        if self._is_part:  # `inside` may lie elsewhere
            return weights
        room = None
        for least in (0.0, 1e-7, 1e-4):  # a singular M first needs any step at all
            if (excess := self._excess(self.group.at(weights, True).logs)) <= 0:
                return weights
            room = room or max(-self._excess(self.group.at(self._inside, True).logs), 1e-300)
            step = least if excess == np.inf else min((excess + _MARGIN) / (excess + room), 1.0)
            weights = weights + step * (self._inside - weights)
        allowed = self._excess(self.group.at(weights, True).logs) <= 0
        return weights if allowed else self._inside.copy()

    def without_whole_runs(self) -> OEDError:
        return InfeasibleError(
            "No design in so many whole runs was found that estimates the targets and has the "
            "required efficiencies, though fractional weights do. Lower them, or allow more runs."
        )
