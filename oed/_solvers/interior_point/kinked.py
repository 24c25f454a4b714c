"""Sequential quadratic programming along an interior path, for maxima and limits.

Each kink has a slack and a multiplier, as each bound on a weight has. The objective eliminates them
from the Newton system, so a step costs what it does for a smooth objective.
"""

from typing import NamedTuple

import numpy as np

from ..._objective import Duals, Objective, Point
from ..._types import Array
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, Step
from .search import Iterate

_FIRST_ROOM = 0.3  # in log(value): a start near a kink would allow only short steps
_WARM_ROOM = 0.03
_AHEAD = 0.03  # of the true gap: a barrier further below it would pin the path to wrong kinks
_SOFTENING = 0.2  # the most by which an eigenvalue's barrier, which has no multiplier, can fall


class _Move(NamedTuple):
    step: Step
    multipliers: Array
    slacks: Array
    gap: float


class KinkedSearch:
    """A `Search`, and the `System` of its own steps."""

    def __init__(self, objective: Objective, start: Array | None) -> None:
        self._objective, self._path = objective, Path(objective.polytope, start)
        self._exact = objective.at(self._path.weights(), careful=False)
        if not (self._exact.is_regular and self._exact.log < np.inf):
            raise Breakdown
        room = _FIRST_ROOM if start is None else _WARM_ROOM
        self._duals = Duals(*self._exact.first_slacks(room), room)
        self._point, self._length = self._exact.given(self._duals), 1.0
        self._is_soft = self._point.soft_log != self._point.log
        if len(self._path.x):
            gradient = self._path.in_x(self._point.gradient)
            self._path.centre_multipliers(gradient, max(self._kinks_gap, room))

    @property
    def _kinks_gap(self) -> float:
        return float(self._duals.multipliers @ self._duals.slacks)

    @property
    def gap(self) -> float:
        return self._path.gap + self._kinks_gap

    def iterate(self) -> Iterate:
        """The minorant's denominator is about 1 here, and log(reach) ≤ reach − 1."""
        point, prices = self._point, self._path.prices
        if (minorant := point.minorant()) is None:
            raise Breakdown
        reach = minorant.base + self._objective.polytope.maximum(minorant.scores, prices).bound
        self._known = max(point.log - float(np.log(minorant.level)) + reach - 1, 0.0)
        return Iterate(point.weights, self._known, lambda: (minorant, prices))

    def advance(self, aim: float) -> None:
        if len(self._path.x) == 0 and not (self._is_soft or len(self._duals.slacks)):
            raise Breakdown
        floor = max(aim / 4, _AHEAD * min(self._known, 1.0))
        if self._is_soft:
            floor = max(floor, self.gap * (_SOFTENING if self._length == 1 else 1.0))
        self._path.aim = aim / 2
        predict_and_correct(self, min(floor, self.gap))

    def factorise(self) -> None:
        if len(self._path.x):
            self._path.take_hessian(self._point.hessian)
            self._path.factorise()

    def direction(self, gap: float, guess: _Move | None, length: float) -> _Move:
        path, (multipliers, slacks, softness) = self._path, self._duals
        product = gap / max(len(path.distances) + len(slacks), 1)
        if len(slacks):  # however many bounds there are, they get only half of the gap
            product = gap / (2 if len(path.x) else 1) / len(slacks)
        pull = product / slacks
        if guess is not None:
            pull -= length * guess.multipliers * guess.slacks / slacks
        step = path.state()
        if len(path.x):
            path.gradient = path.in_x(self._point.aimed(pull, min(gap / softness, 1.0)))
            step = path.direction(gap - product * len(slacks), guess and guess.step, length)
        moved = self._point.slacks_after(pull, path.change_of_weights(step)) - slacks
        return _Move(step, pull - multipliers - multipliers / slacks * moved, moved, gap)

    def longest(self, move: _Move) -> tuple[float, float]:
        """One length for both, since the multipliers are part of the Hessian."""
        multipliers, slacks, _ = self._duals
        ratios = np.append(move.multipliers / multipliers, move.slacks / slacks)
        if not np.isfinite(ratios).all():
            raise Breakdown
        lengths = self._path.longest(move.step) if len(self._path.x) else ()
        length = min([1 / max(-ratios.min(initial=0.0), 1e-30), *lengths])
        return length, length

    def gap_after(self, move: _Move, primal: float, dual: float) -> float:
        multipliers, slacks, _ = self._moved(move, primal)
        return float(multipliers @ slacks) + self._path.gap_after(move.step, primal, dual)

    def _moved(self, move: _Move, length: float) -> Duals:
        multipliers, slacks, softness = self._duals
        softness += length * (min(move.gap, softness) - softness)
        return Duals(
            multipliers + length * move.multipliers, slacks + length * move.slacks, softness
        )

    def share(self, length: float) -> float:
        return 0.99

    def move(self, move: _Move, primal: float, dual: float) -> None:
        """Shorten the step until the value rises by no more than the barrier may make it."""
        path, allowance = self._path, self.gap / 2 + 1e-13
        path.release()
        for factor in (1.0, 0.8, *0.5 ** np.arange(1, 19)):
            duals, x = self._moved(move, factor * primal), path.x + factor * primal * move.step.x
            exact = self._objective.at(path.weights(x), careful=False)
            if exact.is_regular and exact.log < np.inf:
                point = exact.given(duals)
                if self._merit(point) <= self._merit(self._exact.given(duals)) + allowance:
                    path.move(move.step, factor * primal, factor * primal)
                    self._exact, self._point, self._duals = exact, point, duals
                    self._length = float(factor * primal)
                    return
        raise Breakdown

    def _merit(self, point: Point) -> float:
        return point.soft_log if self._is_soft else point.log
