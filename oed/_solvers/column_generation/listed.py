"""Pricing a finite list of candidates.

Outside the working set each weight is held at one of its bounds; those above zero join the prior.
A candidate's gain is its sensitivity less what the constraints charge for it, with the sign
reversed at an upper bound. Between passes over all candidates, only a pool of them is priced.
"""

from dataclasses import replace

import numpy as np

from ..._errors import InfeasibleError, SolverError
from ..._objective import Objective, Outcome, Proof, Step, Task
from ..._types import Array
from ..starts import FAR, Warm
from .selection import newcomers, promising, united

_POOL = 6000  # candidates, whose pricing takes about as long as one Newton step
_POOL_PROGRESS = 1e-3  # of the gap over all candidates, before they are all priced again
_CAPPED_SUPPORT = 100  # candidates that caps may force into use, and that still solve in a moment
_USELESS = 0.02  # of a typical weight, and of a typical sensitivity
_MOST_ATTEMPTS = 60
_WIDE_SUPPORT = 2000  # candidates, beyond which Newton's steps are by conjugate gradients
_WIDE_RATIO = 12  # times as many candidates make those steps only a few times as dear


class ListPricer:
    """A `Pricer` that knows every candidate's rows.

    Args:
        scores: How promising each candidate looks.
        first: Candidates to start with, and weights on them.
        inward: How far those weights are to move towards the centre.
    """

    def __init__(
        self, task: Task, scores: Array, first: Array | None = None, inward: float = FAR
    ) -> None:
        self._task, self._whole, self._polytope = task, task.objective, task.objective.polytope
        self._proof, self.efficiency, self._pool_aim = Proof(), 0.0, 0.0
        self._value_at_last_drop = self._gap = np.inf
        self._held: Array | None = None
        polytope = self._polytope
        self._highest = np.inf if polytope.is_simplex else polytope.ceiling.max() + 1e-300
        self.start: Warm | None = None
        self._inward = inward
        self._choose_first(scores, first)
        self._fill_pool(scores)

    def _most_newcomers(self, taken: int) -> int:
        held = 0 if self._held is None else np.count_nonzero(self._held > self._polytope.floor)
        return max(
            int(min(self._whole.shape.support / 2, self._whole.count / 16)),
            taken // 2,
            int(held) // 4,
            int(min(self._polytope.mass / self._highest, _CAPPED_SUPPORT)),
            20,
        )

    def _choose_first(self, scores: Array, first: Array | None) -> None:
        """Add candidates of high score until some allowed design on them makes M regular."""
        whole, polytope, random = self._whole, self._polytope, np.random.default_rng(0)
        chosen = united(random.integers(whole.count, size=min(whole.shape.parameters, 500)))
        chosen = chosen if first is None else np.flatnonzero(first)
        held = np.array(polytope.floor) if polytope.floor.any() else None
        gains = self._signed(scores, None)
        for attempt in range(_MOST_ATTEMPTS):
            most = self._most_newcomers(len(chosen))
            if attempt or first is None:
                chosen = united(chosen, newcomers(whole, gains, chosen, most, self._held is None))
            if attempt > 3:
                chosen = united(chosen, random.integers(whole.count, size=len(chosen)))
            try:
                if self._take(chosen, held, None if first is None else first[chosen]):
                    return
                weights = self._embedded(chosen, self._trial.polytope.centre, held)
                gains = self._signed(whole.at(weights).leverages(), None)
            except InfeasibleError:
                # A vertex is feasible. Its weights at the upper bounds may be very many.
                vertex, prices = polytope.vertex(scores)
                held = self._held = np.where(vertex >= polytope.ceiling, vertex, polytope.floor)
                nearness = -np.abs(scores - polytope.charges(prices))
                count = min(2 * self._most_newcomers(0), whole.count - 1)
                marginal = np.argpartition(-nearness, count)[:count]
                chosen = united(chosen, marginal, np.flatnonzero(vertex != held))
        raise SolverError('No small set of candidates makes M regular. Try solver="clarabel".')

    def _take(self, chosen: Array, held: Array | None, weights: Array | None) -> bool:
        """Make this the working set, unless M is singular on it.

        Raises:
            InfeasibleError: If no allowed design lies on it.
        """
        if held is not None:
            held = held.copy()
            held[chosen] = 0.0
        polytope = self._polytope.face(chosen, held)
        start = polytope.centre
        self._trial = master = self._whole.face(chosen, polytope, held)
        if not master.at(start).is_regular:
            return False
        if weights is not None:
            is_first = self._gap == np.inf
            inward = self._inward if is_first else min(FAR, self._gap**0.5)
            inside = polytope.repair(weights + inward * (start - weights))
            self.start = Warm(inside, inward if is_first else FAR)
        self.master, self._active, self._held = master, chosen, held
        return True

    def _embedded(self, chosen: Array, weights: Array, held: Array | None) -> Array:
        full = np.zeros(self._whole.count) if held is None else held.copy()
        full[chosen] = weights
        return full

    def _signed(self, gains: Array, members: Array | None) -> Array:
        """Reversed at an upper bound, and negative for candidates that cannot move."""
        if self._polytope.is_simplex:
            return gains
        places = slice(None) if members is None else members
        floor, ceiling = self._polytope.floor[places], self._polytope.ceiling[places]
        if self._held is not None:
            gains = np.where(self._held[places] > floor, -gains, gains)
        return np.where(ceiling > floor, gains, -np.inf)

    def _fill_pool(self, gains: Array) -> None:
        taken = self._active
        if self._held is not None:
            taken = united(taken, np.flatnonzero(self._held > 0))
        size = max(_POOL, 4 * len(taken))
        self._members, self._pool = np.arange(0), self._whole
        if self._whole.count > 5 * size:
            self._members = united(promising(gains, size, taken), taken)
            self._pool = self._whole.face(self._members, self._polytope.sample(self._members))

    def price(self, solved: Outcome) -> float:
        self._solved, self._value = solved, self.master.at(solved.weights, careful=False).value
        self._weights = self._embedded(self._active, solved.weights, self._held)
        gap = self._price(self._pool)
        done = gap <= max(self._pool_aim, self._task.tol / 2) or self._task.expired()
        return self._price(self._whole) if done and self._pool is not self._whole else gap

    def _price(self, objective: Objective) -> float:
        solved, members = self._solved, None if objective is self._whole else self._members
        weights = self._weights if members is None else self._weights[members]
        dual = solved.minorant and solved.minorant.dual
        if dual:
            minorant = objective.minorant_of(dual, weights)
        else:
            minorant = objective.at(weights).minorant()
        if minorant is None or solved.prices is None:
            raise SolverError('M is singular on the working set. Try solver="clarabel".')
        proof = minorant.prove(objective.polytope, solved.prices)
        gap = max(1 - proof.bound / self._value, 1e-16)
        gains = self._signed(minorant.scores - objective.polytope.charges(solved.prices), members)
        if members is None:
            self._proof, self._pool_aim = max(self._proof, proof), gap * _POOL_PROGRESS
            self.efficiency, self._last = min(self._proof.bound / self._value, 1.0), minorant
            if self.efficiency < 1 - self._task.tol / 2:
                self._fill_pool(gains)
            gains = gains if self._pool is self._whole else gains[self._members]
        self._gains, self._gap = gains, gap
        return gap

    @property
    def _is_outgrown(self) -> bool:
        """Whether the support is far wider than foreseen, as that of paths through a network is.

        The working set would then take many rounds to become nearly all the candidates.
        """
        whole, weights = self._whole, self._solved.weights
        used = np.count_nonzero(weights > _USELESS * weights.mean())
        is_wide = used > max(whole.shape.support / 2, _WIDE_SUPPORT, whole.count / _WIDE_RATIO)
        return bool(is_wide and self._held is None and len(weights) < whole.count)

    def exchange(self) -> bool:
        if self._is_outgrown:
            return self._take(np.arange(self._whole.count), None, self._weights)
        pooled, active = self._pool is not self._whole, self._active
        taken = np.searchsorted(self._members, active) if pooled else active
        most, diverse = self._most_newcomers(len(active)), self._held is None
        places = newcomers(self._pool, self._gains, taken, most, diverse)
        added = self._members[places] if pooled else places
        if not len(added) and self._polytope.rows is not None:
            added = self._unblocking()
        # Dropping only after progress rules out cycles.
        if len(places) and self._value < self._value_at_last_drop * (1 - self._task.tol):
            self._value_at_last_drop = self._value
            if self._drop_and_add(added, self._gains[taken], float(self._gains[places].max())):
                return True
        chosen = united(active, added)
        self._take(chosen, self._held, self._weights[chosen])
        return len(added) > 0

    def _unblocking(self) -> Array:
        """Where the working set has no interior, its multipliers mislead; an LP's do not."""
        self._price(self._whole)
        vertex, prices = self._polytope.vertex(self._last.scores)
        self._proof = max(self._proof, self._last.prove(self._polytope, prices))
        moved = np.flatnonzero(~np.isclose(vertex, self._weights, 1e-9, 0))
        return np.setdiff1d(moved, self._active, assume_unique=True)

    def _drop_and_add(self, added: Array, gains: Array, largest_gain: float) -> bool:
        """Hold weights that are nearly at a bound, and clearly pushed against it."""
        polytope, active, solved = self._polytope, self._active, self._solved
        assert solved.minorant is not None
        weights, floor, ceiling = solved.weights, polytope.floor[active], polytope.ceiling[active]
        margin = min(largest_gain, _USELESS * np.average(solved.minorant.scores, 0, weights))
        near = _USELESS * np.minimum(np.average(weights, 0, weights), ceiling - floor)
        low = (weights - floor <= near) & (gains <= -margin)
        high = (ceiling - weights <= near) & (gains >= margin) & ~low
        held = self._held
        if held is not None or high.any():
            held = self._embedded(active, np.where(high, ceiling, floor), held)
        chosen = united(active[~(low | high)], added)
        try:
            return self._take(chosen, held, self._weights[chosen])
        except InfeasibleError:
            return False

    def latest(self) -> Step:
        outcome = Outcome(self._weights, "newton", proof=self._proof)
        return Step.of(outcome, self._value, self._whole.rounding)

    def outcome(self) -> Outcome:
        if self._pool is not self._whole and self.efficiency < 1 - self._task.tol / 2:
            self._price(self._whole)
        return replace(self._solved, weights=self._weights, proof=self._proof, minorant=self._last)
