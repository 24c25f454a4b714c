"""Optimal weights on a space, by column generation with the peaks of the sensitivity as columns."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._clock import GRACE, OutOfTime, interrupted_at
from ..._errors import InfeasibleError, SolverError
from ..._objective import SEARCHED, Minorant, Outcome, Proof, Step, Task, Term
from ..._regions.points import distinct
from ..._types import Array
from ..auto import Auto
from ..column_generation import generate_columns
from ..dispatch import run
from ..multiplicative import updated_points
from ..starts import Warm, warmed
from .climbing import peaks
from .problem import Continuum, PointDesign
from .refinement import Support, refined

_KEPT = 300  # points of a working set from which none is dropped: old cuts hold a singular design
_BESIDE = 0.03  # of the distance between starting points
_FEW_ROUNDS = 3
_ROUGH_STEPS = 10
_TIGHT = 0.999  # the efficiency of rough weights that needs no second try
_FEW_STARTS = 1100  # on which the best weights take a fraction of a second
_FIRST_ACCURACY = 1e-5  # on the starting points
_RIVAL = 0.05  # of the mean sensitivity: several times what interpolated rows may get wrong


def optimal_weights(task: Task, continuum: Continuum, most_rounds: float = math.inf) -> PointDesign:
    """Solve on the starting points, and generate columns. The task is on `continuum.base`."""
    base = continuum.base
    if not base.is_piecewise_smooth:
        raise SolverError(
            f"On a region, criterion {base.name} needs `derivatives`. Without them, make the "
            "candidates from region.grid(n)."
        )
    on_points = replace(task.part(base, max(task.tol / 2, _FIRST_ACCURACY)), start=task.start)
    first = run(on_points, Auto(0.99))
    used = first.weights > 0
    pricer = SpacePricer(task, continuum, continuum.points[used], most_rounds)
    if task.start is not None:
        pricer.begin_at(continuum.points[used], first.weights[used])
    task.report(Step(Outcome(first.weights, "newton"), value=first.value, points=continuum.points))
    outcome = generate_columns(task, pricer, task.tol / 20)
    found = pricer.refined()
    unmerged = PointDesign(pricer.points, outcome)
    return PointDesign(
        found.points, replace(outcome, weights=found.weights), unmerged, pricer.rivals
    )


def rough_weights(task: Task, continuum: Continuum) -> PointDesign:
    """For a bound in many factors: multiplicative steps on very many points, and one pricing."""
    base = continuum.base
    if not (base.is_smooth and base.polytope.is_simplex):
        return optimal_weights(task, continuum, _FEW_ROUNDS)
    found, space = _multiplied(task, continuum), continuum.space
    weights, bound = found.outcome.weights, found.outcome.proof.bound
    if task.expired() or bound >= _TIGHT * np.exp(base.at(weights, careful=False).log):
        return found
    if space.levels == 2 and len(space.starts) <= _FEW_STARTS:
        # Where only the ends of factors matter, the best weights on the starts are nearly optimal.
        few = continuum.moved_to(space.starts)
        other = optimal_weights(task.part(few.base, task.tol), few, _FEW_ROUNDS)
    else:
        other = _redrawn(task, continuum, weights) or found
    return max(found, other, key=lambda each: each.outcome.proof)


def _redrawn(task: Task, continuum: Continuum, weights: Array) -> PointDesign | None:
    """The few points that matter most leave a noisy witness. Draw more alike, factor by factor."""
    points, random = continuum.points, np.random.default_rng(0)
    drawn = np.array([random.choice(x, len(x), p=weights / weights.sum()) for x in points.T]).T
    other = continuum.moved_to(np.vstack([drawn[continuum.space.allows(drawn)], points[::20]]))
    is_regular = other.base.at(other.base.polytope.centre, careful=False).is_regular
    return _multiplied(task, other) if is_regular else None


def _multiplied(task: Task, continuum: Continuum) -> PointDesign:
    for point in islice(updated_points(continuum.base, 0.5, 1e-3), _ROUGH_STEPS):
        scores, weights = -point.gradient, point.weights
        if scores.max() * weights.sum() <= (1 + task.tol) * scores @ weights or task.expired():
            break
    pricer = SpacePricer(task, continuum, None, 0)
    pricer.price(Outcome(weights, "multiplicative", minorant=point.minorant()))
    return PointDesign(continuum.points, Outcome(weights, "multiplicative", proof=pricer.proof()))


class SpacePricer:
    """A `Pricer` that climbs to the peaks of the sensitivity, and proves its height if it can.

    Attributes:
        points: The working set.
        rivals: The peaks of the last search that came close to the highest.
    """

    def __init__(
        self, task: Task, continuum: Continuum, first: Array | None, most_rounds: float
    ) -> None:
        self._task, self._continuum, self._prover = task, continuum, continuum.prover
        self._rounds_left, self._log = most_rounds, math.inf
        self._proof, self._searched, self.efficiency = Proof(), 0.0, 0.0
        self.start: Warm | None = None
        self.points, self.master = continuum.points, continuum.base
        self.rivals = self.points[:0]
        if first is not None:
            self._take(first)

    def _take(self, points: Array) -> None:
        """Add starting points until the constraints can be met with every M regular."""
        continuum, random = self._continuum, np.random.default_rng(0)
        while True:
            self.points = distinct(points)[0]
            self.master = continuum.on(self.points)
            with suppress(InfeasibleError):
                if self.master.at(self.master.polytope.centre).is_regular:
                    return
            if len(points) > 4 * len(continuum.points):
                raise SolverError("No points of the region make M regular. Use region.grid(n).")
            more = random.integers(len(continuum.points), size=max(len(points), 8))
            points = np.vstack([points, continuum.points[more]])

    def begin_at(self, points: Array, weights: Array) -> None:
        """Start the master from a design, as far as its points are in the working set."""
        count = len(self.points)
        places = distinct(np.vstack([self.points, points]))[1][count:]
        allowed = self.master.polytope.repair(np.bincount(places, weights, count)[:count])
        self.start = warmed(replace(self._task, objective=self.master, start=allowed))

    def _minorant(self, points: Array, alone: bool = False) -> Minorant:
        """That of the master's solution, on the working set and then on these points.

        Args:
            alone: Whether the working set may be left out, as a witness allows.
        """
        dual = self._solved.minorant and self._solved.minorant.dual
        own = 0 if alone and dual and isinstance(self.master, Term) else len(self.points)
        objective = self._continuum.priced(np.vstack([self.points[:own], points]))
        weights = np.append(self._solved.weights[:own], np.zeros(len(points)))
        found = objective.minorant_of(dual, weights) if dual else objective.at(weights).minorant()
        if found is None:
            raise SolverError("M is singular at the points found. Use region.grid(n).")
        return found

    def _gain(self, points: Array) -> Array:
        """The sensitivity, less what the budgets charge."""
        scores = self._minorant(points, alone=True).scores[-len(points) :]
        budgets, prices = self._continuum.budgets, self._solved.prices
        if budgets is None or prices is None:
            return scores
        return np.asarray(scores - budgets.usage(points) @ prices[: len(budgets.lower)])

    def price(self, solved: Outcome) -> float:
        log = self.master.at(solved.weights, careful=False).log
        self._has_gained = log < self._log - self._task.tol / 20
        self._solved, self._log = solved, log
        self._priced = self.points, self.master
        assert solved.minorant is not None
        self._unit = float(np.average(solved.minorant.scores, 0, solved.weights))
        gains = self._gain(self.points)
        self._top = float(gains.max())
        shares = solved.weights / solved.weights.sum()
        self._used = shares > np.maximum(self._top - gains, 1e-9 * self._unit) / self._unit
        self._peaks, self._is_exact = self.points[:0], False
        with suppress(OutOfTime), interrupted_at(self._task.deadline + GRACE / 2):
            self._search(thorough=self._rounds_left <= 0 or self._task.expired())
        return 1 - self.efficiency

    def _search(self, *, thorough: bool) -> None:
        tol, value = self._task.tol, float(np.exp(self._log))
        enough = np.inf if thorough else self._top + tol * self._unit
        known = self.points[self._used]
        found, heights, self._is_exact = peaks(
            self._continuum.space, self._gain, known, tol * self._unit / 100, enough
        )
        self._peaks, self._height = found[heights > self._top], max(heights.max(), self._top)
        self.rivals = found[heights > self._height - _RIVAL * self._unit]
        if self._is_exact:
            points = np.vstack([self.points, found])
            minorant = self._minorant(found)
            bound = minorant.prove(self._continuum.polytope(points), self._solved.prices).bound
            if self._searched > value:  # a better design shows that a search has missed a peak
                self._searched = 0.0
            self._searched = min(max(self._searched, bound), value)
            if self._searched >= value * (1 - tol / 2):  # where the loop would stop
                self._prove(tol / 10)
        self.efficiency = min(max(self._proof.bound, self._searched) / value, 1.0)

    def _prove(self, gap: float) -> None:
        """Bound the sensitivity everywhere. A higher point that this finds voids the search."""
        if self._prover is None:
            return
        ceiling = self._prover(self._gain, self._height, gap * self._unit, self.master.rounding)
        if ceiling is None or ceiling.bound > ceiling.height + 3 * gap * self._unit:
            self._prover = None  # it would fail again
        if ceiling is not None:
            if ceiling.height > self._height + gap * self._unit:
                self._peaks, self._searched = np.vstack([self._peaks, ceiling.point]), 0.0
            minorant = self._minorant(self.points[:1], alone=True)
            level = replace(minorant, scores=np.full(len(self.points), ceiling.bound))
            self._proof = max(self._proof, level.prove(self.master.polytope))

    def refined(self) -> Support:
        """The last solution with its points merged and moved, if that is possible."""
        weights, used = self._solved.weights, self._used
        found = None
        if self._continuum.space.is_sliding.any() and self._is_exact:
            given = Support(self.points[used], weights[used], self._log)
            # Merging may raise log(value) by the unused part of `tol`. Keep 30% back for rounding
            # the settings, and for error in the scenarios' optima.
            loss = max(self._task.tol / 8, 0.7 * self._task.tol - (1 - self.efficiency))
            found = refined(self._task, self._continuum, given, self._gain, loss)
        return found or Support(self.points, weights, self._log)

    def exchange(self) -> bool:
        if self._rounds_left <= 0:
            raise OutOfTime
        self._rounds_left -= 1
        # Dropping points in a round without gain can make the same ones come and go for ever.
        most = _KEPT if self._has_gained else 5 * _KEPT
        kept = self.points if len(self.points) <= most else self.points[self._used]
        before = len(distinct(kept)[0])
        found, space = self.refined(), self._continuum.space
        moved = found.points[:0] if found.points is self.points else found.points
        if len(moved) and found.solved is None:
            # A singular design leaves its witness free. Points beside its own pin down the slopes.
            steps = _BESIDE * space.spacing(moved)
            moved = np.vstack([moved, *space.nearby(moved[:, None], steps).points[:, :, 0]])
        self._take(np.vstack([kept, moved, self._peaks]))
        is_warm, self.start = self.start is not None and self.start.is_near, None
        if is_warm and self.master.is_smooth:
            self.begin_at(found.points, found.weights)
        return len(self.points) > before

    def proof(self) -> Proof:
        """The best bound so far."""
        task, value = self._task, float(np.exp(self._log))
        if self._proof.bound < self._searched * (1 - task.tol):
            with suppress(OutOfTime), interrupted_at(task.deadline):
                self._prove(max(1 - self._searched / value, task.tol) / 8)
        return self._best_proof()

    def _best_proof(self) -> Proof:
        """A proof is preferred to a search, unless it leaves more than twice the gap."""
        value = float(np.exp(self._log))
        if value - self._proof.bound > max(2 * (value - self._searched), self._task.tol * value):
            return Proof(self._searched, SEARCHED)
        return self._proof

    def latest(self) -> Step:
        outcome = Outcome(self._solved.weights, "newton", proof=self._best_proof())
        bound = self._proof.bound * (1 - self.master.rounding)
        return Step(outcome, self.efficiency, float(np.exp(self._log)), bound, self.points)

    def outcome(self) -> Outcome:
        self.points, self.master = self._priced
        proof = self.proof()
        self.efficiency = min(proof.bound / np.exp(self._log), 1.0)
        return Outcome(self._solved.weights, "newton", proof=proof)
