"""Sequential quadratic programming along an interior path, for maxima and limits.

Each kink has a slack and a multiplier, as each bound on a weight has. The objective eliminates them
from the Newton system, so a step costs what it does for a smooth objective.
"""

from typing import NamedTuple

import numpy as np

from ..._objective import Duals, Objective
from ..._types import Array
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, Step
from .search import Iterate

_FIRST_ROOM = 0.3  # in log(value): a start near a kink would allow only short steps
_WARM_ROOM = 0.03
_AHEAD = 0.03  # of the true gap: a barrier further below it would pin the path to wrong kinks
_CENTRED = 300.0  # the true gap over the softness, beyond which that waits for the weights
_SOFTENING = 0.2  # of the softness, that is left after a full step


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
        self._path.aim = aim / 2
        if not self._is_soft:
            predict_and_correct(self, min(max(aim / 4, _AHEAD * min(self._known, 1.0)), self.gap))
            return
        # An eigenvalue's barrier has no multiplier, and so must fall slowly.
        softness = self._duals.softness
        centred = self._length > 0.9 and self._known < _CENTRED * softness
        self.factorise()
        move = self.direction(max(aim / 4, softness * (_SOFTENING if centred else 1.0)), None, 0.0)
        length = min(self.share(1.0) * self.longest(move)[0], 1.0)
        self.move(move, length, length)

    def factorise(self) -> None:
        if len(self._path.x):
            self._path.take_hessian(self._point.hessian)
            self._path.factorise()

    def _for_bounds(self, gap: float) -> float:
        """However many bounds there are, the kinks get half of the gap."""
        return gap * bool(len(self._path.x)) / (2 if len(self._duals.slacks) else 1)

    def direction(self, gap: float, guess: _Move | None, length: float) -> _Move:
        path, (multipliers, slacks, softness) = self._path, self._duals
        pull = (gap - self._for_bounds(gap)) / max(len(slacks), 1) / slacks
        if guess is not None:
            pull -= length * guess.multipliers * guess.slacks / slacks
        step = path.state()
        if len(path.x):
            path.gradient = path.in_x(self._point.aimed(pull, min(gap / softness, 1.0)))
            step = path.direction(self._for_bounds(gap), guess and guess.step, length)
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
        path, allowance, barrier = self._path, self.gap / 2, 0.0
        if self._is_soft:  # such steps cycle unless they lower the barrier function itself
            allowance = (self._kinks_gap + max(self._duals.softness - move.gap, 0.0)) / 2
            barrier = self._for_bounds(move.gap) / max(len(path.distances), 1)
        path.release()
        for length in primal * np.array([1.0, 0.8, *0.5 ** np.arange(1, 19)]):
            duals, x = self._moved(move, length), path.x + length * move.step.x
            exact = self._objective.at(path.weights(x), careful=False)
            if not (exact.is_regular and exact.log < np.inf):
                continue
            point = exact.given(duals)
            rise = point.soft_log - self._exact.given(duals).soft_log
            if barrier and len(x):
                rise -= barrier * np.log1p(length * move.step.distances / path.distances).sum()
            if rise <= allowance + 1e-13:
                path.move(move.step, length, length)
                self._exact, self._point, self._duals, self._length = exact, point, duals, length
                return
        raise Breakdown
