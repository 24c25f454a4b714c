"""Sequential quadratic programming along an interior path, for maxima and limits.

Each epigraph constraint of a maximum, and each limit, has a slack and a multiplier, as each bound
on a weight has. They are the objective's `kinks`. It eliminates them from the Newton system, so a
step costs what it does for a smooth objective. In a problem with limits, a largest eigenvalue is a
cone with a matrix for its multiplier. Elsewhere a barrier smooths it, which costs less, but leaves
errors that a limit's multiplier would magnify.
"""

from typing import NamedTuple

import numpy as np

from ..._objective import Duals, Limited, Minorant, Objective, Point
from ..._types import Array
from ..starts import Warm
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, PathStep
from .priced_cone import PricedCone, PricedStep
from .search import BACKTRACKING, Iterate

_FIRST_ROOM = 0.3  # in log(value): a start near a kink would allow only short steps
_WARM_ROOM = 0.03
_AHEAD = 0.03  # of the true gap: a barrier further below it would pin the path to wrong kinks
_CENTRED = 300.0  # the true gap over the softness, beyond which that waits for the weights
_SOFTENING = 0.2  # of the softness, that is left after a full step
_JAMMED = 0.3  # of a step: where the line search leaves less, the slacks are too hopeful


class _KinkedStep(NamedTuple):
    step: PathStep
    multipliers: Array
    slacks: Array
    gap: float
    cones: dict[PricedCone, PricedStep]


class KinkedSearch:
    """A `Search`, and the `System` of its own steps."""

    def __init__(self, objective: Objective, start: Warm | None) -> None:
        self._path = Path(objective.polytope, start)
        weights = self._path.weights()
        room = _FIRST_ROOM if start is None else min(_WARM_ROOM, start.inward)
        self._cones: list[PricedCone] = []
        self._in_limits = np.zeros(objective.kinks, dtype=bool)
        if isinstance(objective, Limited):
            terms = objective.eigenvalues().items()
            self._cones = [PricedCone(objective, route, term, weights) for route, term in terms]
            self._in_limits = objective.in_limits
            objective = objective.masked({cone.route: cone.stand_in for cone in self._cones})
        self._added = [cone for cone in self._cones if not cone.is_nested]
        self._objective, self._exact = objective, objective.at(weights, careful=False)
        if not (self._exact.is_regular and self._exact.log < np.inf):
            raise Breakdown
        self._duals = Duals(*self._exact.first_slacks(room), room)
        self._point, self._length = self._exact.given(self._duals), 1.0
        self._is_soft = self._point.soft_log != self._point.log
        self._weigh()
        if len(self._path.x):
            gradient = sum((cone.gradient for cone in self._added), self._point.gradient)
            self._path.centre_multipliers(self._path.in_x(gradient), max(self._kinks_gap, room))

    def _weigh(self) -> None:
        """What a gap counts for: within a limit, it is magnified by that limit's multiplier."""
        inner = self._point.amplification
        self._amplification = inner + sum(cone.spent for cone in self._added if cone.route[0])
        self._kink_weights = np.where(self._in_limits, inner, 1.0)
        self._cone_weights = {
            cone: inner if cone.is_nested and cone.route[0] else 1.0 for cone in self._cones
        }

    @property
    def _kinks_gap(self) -> float:
        in_cones = sum(weight * cone.gap for cone, weight in self._cone_weights.items())
        return self._products(self._duals) + in_cones

    def _products(self, duals: Duals) -> float:
        return float(self._kink_weights * duals.multipliers @ duals.slacks)

    @property
    def gap(self) -> float:
        return self._path.gap + self._kinks_gap

    def iterate(self) -> Iterate:
        """The minorant's denominator is about 1 here, and log(reach) ≤ reach − 1."""
        minorant, prices = self._evidence()
        if minorant is None:
            raise Breakdown
        reach = minorant.base + self._objective.polytope.maximum(minorant.scores, prices).bound
        log = self._point.log + sum(cone.cost for cone in self._added)
        self._known = max(log - float(np.log(minorant.level)) + reach - 1, 0.0)
        value = np.inf if self._cones else self._exact.value  # which lacks what the cones hold
        bound = minorant.level / reach if reach > 0 else 0.0
        return Iterate(self._point.weights, self._known, value, bound, lambda: (minorant, prices))

    def _evidence(self) -> tuple[Minorant | None, Array]:
        if not self._cones:
            return self._point.minorant(), self._path.prices
        assert isinstance(self._objective, Limited)
        shares = {cone.route[0]: cone.spent for cone in self._added}
        duals, unit = self._objective.with_shares(self._duals, shares)
        witnesses = tuple((cone.route, cone.witness()) for cone in self._cones)
        point = self._exact.given(duals._replace(witnesses=witnesses))
        return point.minorant(), self._path.prices / unit

    def advance(self, aim: float) -> None:
        if len(self._path.x) == 0 and not (self._is_soft or len(self._duals.slacks)):
            raise Breakdown
        self._path.aim = aim / 2
        self._weigh()
        if not self._is_soft:
            floor = max(aim / 4, _AHEAD * min(self._known, self._amplification))
            predict_and_correct(self, min(floor, self.gap))
            return
        # An eigenvalue's barrier has no multiplier, and so must fall slowly.
        softness = self._duals.softness
        centred = self._length > 0.9 and self._known < _CENTRED * softness
        self.factorise()
        move = self.direction(max(aim / 4, softness * (_SOFTENING if centred else 1.0)), None, 0.0)
        length = min(self.step_fraction(1.0) * self.longest(move)[0], 1.0)
        self.move(move, length, length)

    def factorise(self) -> None:
        for cone in self._cones:
            cone.factorise()
        if len(self._path.x):
            hessian = sum((cone.hessian() for cone in self._added), self._point.hessian)
            self._path.take_hessian(hessian)
            self._path.factorise()

    def _for_bounds(self, gap: float) -> float:
        """However many bounds there are, the kinks get half of the gap."""
        return gap * bool(len(self._path.x)) / (2 if len(self._duals.slacks) else 1)

    def direction(self, gap: float, guess: _KinkedStep | None, length: float) -> _KinkedStep:
        path, (multipliers, slacks, softness, _) = self._path, self._duals
        count = len(slacks) + sum(cone.order for cone in self._cones)
        barrier = (gap - self._for_bounds(gap)) / max(count, 1)
        centring = barrier / self._kink_weights / slacks
        if guess is not None:
            centring -= length * guess.multipliers * guess.slacks / slacks
        for cone, weight in self._cone_weights.items():
            cone.aim(barrier / weight, guess and guess.cones[cone], length)
        step = path.state()
        if len(path.x):
            gradient = self._point.aimed(centring, min(gap / softness, 1.0))
            path.gradient = path.in_x(sum((cone.aimed for cone in self._added), gradient))
            step = path.direction(self._for_bounds(gap), guess and guess.step, length)
        change = path.change_of_weights(step)
        moved = self._point.slacks_after(centring, change) - slacks
        cones = {cone: cone.step(change) for cone in self._cones}
        repriced = centring - multipliers - multipliers / slacks * moved
        return _KinkedStep(step, repriced, moved, gap, cones)

    def longest(self, move: _KinkedStep) -> tuple[float, float]:
        """One length for both, since the multipliers are part of the Hessian."""
        multipliers, slacks = self._duals.multipliers, self._duals.slacks
        ratios = np.append(move.multipliers / multipliers, move.slacks / slacks)
        if not np.isfinite(ratios).all():
            raise Breakdown
        lengths = [cone.longest(step) for cone, step in move.cones.items()]
        lengths += self._path.longest(move.step) if len(self._path.x) else ()
        length = min([1 / max(-ratios.min(initial=0.0), 1e-30), *lengths])
        return length, length

    def gap_after(self, move: _KinkedStep, primal: float, dual: float) -> float:
        gap = self._products(self._moved(move, primal))
        for cone, step in move.cones.items():
            gap += self._cone_weights[cone] * cone.gap_after(step, primal)
        return gap + self._path.gap_after(move.step, primal, dual)

    def _moved(self, move: _KinkedStep, length: float) -> Duals:
        multipliers, slacks, softness, _ = self._duals
        softness += length * (min(move.gap, softness) - softness)
        multipliers = multipliers + length * move.multipliers
        return Duals(multipliers, slacks + length * move.slacks, softness)

    def step_fraction(self, length: float) -> float:
        """A cone's boundary is curved, and needs a wider berth."""
        return 0.9 + 0.09 * length if self._cones else 0.99

    def move(self, move: _KinkedStep, primal: float, dual: float) -> None:
        """Shorten the step until the value rises by no more than the barrier may make it."""
        path, allowance, barrier = self._path, self.gap / 2, 0.0
        if self._is_soft:  # such steps cycle unless they lower the barrier function itself
            allowance = (self._kinks_gap + max(self._duals.softness - move.gap, 0.0)) / 2
            barrier = self._for_bounds(move.gap) / max(len(path.distances), 1)
        path.release()
        for part in BACKTRACKING:
            length = primal * part
            duals, x = self._moved(move, length), path.x + length * move.step.x
            exact = self._objective.at(path.weights(x), careful=False)
            if not (exact.is_regular and exact.log < np.inf):
                continue
            point = exact.given(duals)
            rise = point.soft_log - self._exact.given(duals).soft_log
            rise += sum(cone.rise(move.cones[cone], length) for cone in self._added)
            if barrier and len(x):
                rise -= barrier * np.log1p(length * move.step.distances / path.distances).sum()
            if rise <= allowance + 1e-13:
                break
        else:
            raise Breakdown
        path.move(move.step, length, length)
        for cone, step in move.cones.items():
            cone.move(step, exact.weights, length)
        if part < _JAMMED and len(duals.slacks) and not self._is_soft:
            duals = _with_true_slacks(duals, point)
            point = exact.given(duals)
        self._exact, self._point, self._duals, self._length = exact, point, duals, length


def _with_true_slacks(duals: Duals, point: Point) -> Duals:
    """Slacks follow a linear model, and may promise room that the curved pieces have used up."""
    mean_product = float(duals.multipliers @ duals.slacks) / len(duals.slacks)
    true = point.first_slacks(1e-100)[1]
    return duals._replace(slacks=np.minimum(duals.slacks, true + mean_product))
