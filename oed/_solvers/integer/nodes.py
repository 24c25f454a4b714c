"""Bounding the nodes of a search tree by their continuous relaxations."""

from dataclasses import dataclass, fields, replace
from typing import Protocol, TypeAlias

import numpy as np

from ..._errors import InfeasibleError, SolverError
from ..._feasible import Polytope
from ..._objective.certificate import ContradictionError
from ..._types import Array
from ..interior_point import predict_and_correct
from ..swaps.effort import FLOPS, Effort
from ..swaps.incumbent import Incumbent
from .boxes import NodeConstraints, Relaxed, tightened
from .relaxation import relax
from .tangents import Tangents

_MOST_ITERATIONS = 30  # an unsettled box is branched on, so this only limits wasted work
_NODE_SHORTFALL = 0.3  # of the way from a relaxation to the cutoff, that its bound may fall short
_ROOT_SHORTFALL = 1e-5
_LEAST_CENTRING = 0.1  # of the gap: a bound needs two or three digits, not fast convergence

_Direction: TypeAlias = tuple[Array, Array, Array, Array]  # of x, below, above and prices


class Nodes(Protocol):
    """A solver of relaxations.

    Attributes:
        source: The name of a bound that rests on it.
        batch: How many boxes it is best given at once.
        work: Roughly the work for one.
        step: The part of that in which it cannot look at the clock.
    """

    source: str
    batch: int
    work: float
    step: float

    def relax(
        self, lower: Array, upper: Array, start: Array, effort: Effort, floor: float
    ) -> Relaxed:
        """`floor` is a bound to beat at the root, where more digits count, and 0 elsewhere."""


@dataclass
class _Iterates:
    """Interior points x = (counts, the rows' levels), with the multipliers of bounds and rows."""

    boxes: Array
    free: Array
    low: Array
    high: Array
    x: Array
    below: Array
    above: Array
    prices: Array

    def keep(self, chosen: Array) -> "_Iterates":
        return _Iterates(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def distances(self) -> tuple[Array, Array]:
        gaps = self.x - self.low, self.high - self.x
        lower, upper = (np.where(self.free, np.maximum(gap, 1e-14), 1.0) for gap in gaps)
        return lower, upper


class _NodeSystem:
    """The Newton systems of many boxes. One solve gives the affine and centring steps."""

    def __init__(
        self,
        points: _Iterates,
        region: NodeConstraints,
        scores: Array,
        hessian: Array,
        residuals: Array,
    ) -> None:
        self._points, self._A, self._data = points, region.all_matrix, (scores, hessian, residuals)
        self._low, self._high = points.distances()
        self.gap = (points.below * self._low + points.above * self._high).sum(1, keepdims=True)
        self.gap += 1e-300

    def factorise(self) -> None:
        points, A, (scores, hessian, residuals) = self._points, self._A, self._data
        free, count = points.free, scores.shape[1]
        barrier = np.where(free, points.below / self._low + points.above / self._high + 1e-13, 1e30)
        forces = np.stack([np.zeros(free.shape), free * (1 / self._low - 1 / self._high)], axis=2)
        forces[:, :count, 0] = scores - points.prices @ A
        forces[:, count:, 0] = points.prices
        # The levels are eliminated; their places in the system go to the rows' multipliers.
        system, right = np.zeros((len(free), free.shape[1], free.shape[1])), forces.copy()
        system[:, :count, :count], system[:, count:, :count] = hessian, A
        system[:, :count, count:] = A.T
        diagonal = np.arange(free.shape[1])
        on_rows = -1 / barrier[:, count:] - 1e-10
        system[:, diagonal, diagonal] += np.hstack([barrier[:, :count], on_rows])
        right[:, count:] /= barrier[:, count:, None]
        right[:, count:, 0] += residuals
        self._moves = np.nan_to_num(np.linalg.solve(system, right), posinf=0.0, neginf=0.0)
        self._prices = self._moves[:, count:].copy()
        self._moves[:, count:] = (forces[:, count:] + self._prices) / barrier[:, count:, None]

    def direction(self, gap: Array, guess: _Direction | None, length: Array) -> _Direction:
        points, free = self._points, self._points.free
        target = gap / np.maximum(2 * free.sum(axis=1, keepdims=True), 1)
        move = free * (self._moves[:, :, 0] + target * self._moves[:, :, 1])
        below = free * (target - points.below * move) / self._low - points.below
        above = free * (target + points.above * move) / self._high - points.above
        return move, below, above, self._prices[:, :, 0] + target * self._prices[:, :, 1]

    def longest(self, step: _Direction) -> tuple[Array, Array]:
        points, (move, below, above, _) = self._points, step
        primal = np.maximum(-move / self._low, move / self._high)
        dual = np.maximum(-below / (points.below + 1e-100), -above / (points.above + 1e-100))
        return 1 / primal.max(1, keepdims=True).clip(0.5), 1 / dual.max(1, keepdims=True).clip(0.5)

    def gap_after(self, step: _Direction, primal: Array, dual: Array) -> Array:
        """Cautious, since these steps have no corrector and no line search."""
        return np.asarray(self.gap * (1 - primal).clip(0.0, 0.7) ** (2 / 3))

    def step_fraction(self, length: Array) -> float:
        return 0.99

    def move(self, step: _Direction, primal: Array, dual: Array) -> None:
        points, (move, below, above, prices) = self._points, step
        points.x = np.clip(points.x + primal * move, points.low, points.high)
        points.below, points.above = points.below + dual * below, points.above + dual * above
        points.prices = points.prices + dual * prices


class NewtonNodes:
    """A primal-dual interior-point method on many boxes in step.

    It starts outside the rows, so a box needs no linear program. Every iterate gives a valid
    bound, and a box is left as soon as that reaches the cutoff or clearly never will.
    """

    def __init__(self, best: Incumbent, region: NodeConstraints, tangents: Tangents) -> None:
        self._best, self._region, self._tangents = best, region, tangents
        self.source = tangents.source
        order = len(region.live) + len(region.all_matrix)
        self.step = tangents.work + 4 + order / 3 + order**2 / 100 + order**3 / FLOPS
        self.work = 10 * self.step
        self.batch = int(np.clip(6000 / self.step, 2, 128))

    def relax(
        self, lower: Array, upper: Array, start: Array, effort: Effort, floor: float
    ) -> Relaxed:
        region, count, cutoff = self._region, lower.shape[1], self._best.cutoff
        points, local = self._start(lower, upper, start), self._tangents.within(lower, upper)
        unbounded, stiffness = np.zeros(len(lower)), np.ones(lower.shape)
        known = Relaxed(unbounded, start.copy(), stiffness, lower.copy(), upper.copy())
        for iteration in range(_MOST_ITERATIONS):
            boxes, counts = points.boxes, points.x[:, :count]
            effort.spend(400 + self.step * len(boxes))
            tangent, hessians = local(counts, boxes)
            box = known.lower[boxes], known.upper[boxes]
            reach, reduced = region.reach(tangent, points.prices[:, : len(region.matrix)], *box)
            known.bounds[boxes] = bounds = np.fmax(known.bounds[boxes], tangent.bounds(reach))
            surplus = np.nan_to_num(reach - tangent.reach_for(cutoff), nan=np.inf)
            known.lower[boxes], known.upper[boxes] = tightened(*box, reduced, surplus)
            known.points[boxes] = counts
            residuals = points.x[:, count:] - counts @ region.all_matrix.T
            inside = np.abs(residuals).max(axis=1, initial=0.0) < 1e-3
            shortfall = _ROOT_SHORTFALL if floor else _NODE_SHORTFALL
            enough = np.clip(shortfall * (cutoff / tangent.level - 1), 1e-10, 1e-2) * tangent.level
            is_tight = np.abs(tangent.level - bounds) <= enough
            settled = inside & (is_tight | (tangent.level < floor))
            going = np.flatnonzero((bounds < cutoff) & ~settled & np.isfinite(reach))
            if len(going) == 0 or self._best.task.expired():
                break
            points, hessian = points.keep(going), hessians(going)
            known.stiffness[points.boxes] = hessian.diagonal(axis1=1, axis2=2)
            if iteration == 0:
                self._centre(points, np.clip(reach[going] - 1, 1e-4, 1.0))
            system = _NodeSystem(points, region, tangent.scores[going], hessian, residuals[going])
            try:
                predict_and_correct(system, _LEAST_CENTRING * system.gap)
            except np.linalg.LinAlgError:
                break
            points = points.keep(np.abs(points.prices).sum(axis=1) < 1e12)  # the rest diverge
            if len(points.boxes) == 0:
                break
        return known

    def _start(self, lower: Array, upper: Array, start: Array) -> _Iterates:
        """The parent's optimum, drawn inside each box."""
        region, room = self._region, upper - lower
        extra = np.clip(start - lower, 0.0, room)
        spare = extra.sum(axis=1) if region.total is None else region.total - lower.sum(axis=1)
        even = np.minimum(room, 1.0)
        even *= np.clip(spare / np.maximum(even.sum(axis=1), 1.0), 1e-3, 0.5)[:, None]
        counts = lower + np.clip(extra, 0.2 * even, room - 0.2 * even)
        least, greatest = region.extremes(lower, upper)
        low, high = np.maximum(region.all_low, least), np.minimum(region.all_high, greatest)
        margin = np.clip(0.1 * (high - low), 0.0, 0.1)
        levels = np.clip(counts @ region.all_matrix.T, low + margin, high - margin)
        low, high = np.hstack([lower, low]), np.hstack([upper, high])
        x, is_free = np.hstack([counts, levels]), high - low > 1e-7
        zeros = np.zeros(x.shape)
        return _Iterates(np.arange(len(x)), is_free, low, high, x, zeros, zeros, 0 * levels)

    def _centre(self, points: _Iterates, gaps: Array) -> None:
        products = points.free * (0.3 * gaps / np.maximum(points.free.sum(axis=1), 1))[:, None]
        points.below, points.above = (products / distance for distance in points.distances())


class SolverNodes:
    """One box at a time, through the solvers of continuous designs. It takes any criterion."""

    source, batch, step = "", 2, 0.0

    def __init__(self, best: Incumbent, region: NodeConstraints) -> None:
        self._best, self._region = best, region
        objective = best.task.objective
        self.work = 100 * best.work + 20 * objective.shape.hessian / FLOPS
        if not objective.is_piecewise_smooth:
            self.work *= 5  # a conic program for each node

    def relax(
        self, lower: Array, upper: Array, start: Array, effort: Effort, floor: float
    ) -> Relaxed:
        effort.spend(self.work * len(lower))
        bounds, points = zip(*map(self._relax, lower, upper, start), strict=True)
        return Relaxed(np.array(bounds), np.array(points), np.ones(lower.shape), lower, upper)

    def _relax(self, lower: Array, upper: Array, start: Array) -> tuple[float, Array]:
        task, region, lattice = self._best.task, self._region, self._best.lattice
        floor = self._best.evaluate(region.embed(upper))
        if floor >= self._best.cutoff:
            return floor, start
        # A box widened a little still bounds its designs, and keeps M regular.
        widened = region.embed(upper) + 1e-7 * task.objective.polytope.centre
        rows = lattice.without_dense_system().rows
        polytope = Polytope(region.embed(lower), widened, lattice.total, rows)
        try:
            weights, proof = relax(replace(task, tol=max(task.tol, 1e-4)), polytope)
        except InfeasibleError:
            return np.inf, start
        except ContradictionError:
            raise
        except SolverError:
            return floor, start
        return max(floor, proof.bound), weights[region.live]
