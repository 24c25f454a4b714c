"""Very many candidates: solve on a few, price all with the witness, and repeat.

Between passes over all candidates, the pricing runs on a pool of the most promising ones.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._criteria import Witness
from ..._errors import InfeasibleError
from ..._information import Information, Problem
from ..._types import Array
from ...conic import StopReason
from ..certificate import certify, prove
from ..task import Outcome, Proof, Task
from .direct import solve_directly
from .selection import allowed, first_set, leverages, newcomers, promising

_POOL = 6000
_MOST_ROUNDS = 300
_POOL_PROGRESS = 1e-3  # of the gap over all candidates, before they are all priced again
_USELESS = 0.02  # of a typical weight, and of a typical score


def worthwhile(problem: Problem) -> bool:
    """Whether the support is likely to be a small part of the candidates."""
    polytope, count = problem.polytope, problem.count
    if count <= 300:
        return False
    forced = 0.0
    if not polytope.is_simplex:
        largest = np.minimum(polytope.upper, polytope.mass).mean()
        forced = np.count_nonzero(polytope.lower) + polytope.mass / max(largest, 1e-300)
        forced += len(polytope.all_rows.lower)
    support = min((problem.layout.entries + problem.size) / 2, 10 * problem.size)
    return bool(count > 3 * (support + forced))


def solve_by_working_set(task: Task, certified: bool) -> Outcome:
    """If `certified`, tidy and evaluate the weights on the working set, where that is cheap."""
    search = _Search(task)
    accuracy, finest = 1e-2, task.tol / 20
    reason = StopReason.ITERATION_LIMIT
    for _ in range(_MOST_ROUNDS):
        search.solve(accuracy)
        gains, gap = search.price(search.pool)
        if search.pool is not task.problem and (
            gap <= max(search.pool_aim, task.tol / 2) or task.expired()
        ):
            gains, gap = search.price(task.problem)
        efficiency = min(search.proof.bound / search.value, 1.0)
        task.report(efficiency)
        if efficiency >= 1 - task.tol / 2 or task.expired():
            reason = StopReason.CONVERGED if efficiency >= 1 - task.tol else StopReason.TIME_LIMIT
            break
        if not search.exchange(gains) and accuracy <= finest:
            search.price(task.problem)
            reason = StopReason.STALLED
            break
        accuracy = min(accuracy, gap * min(0.03, gap**0.5))
        accuracy = finest if accuracy < 10 * task.tol else accuracy
    return search.outcome(reason, certified)


class _Search:
    """The active candidates, the last solution on them, and the pool, which includes them."""

    def __init__(self, task: Task) -> None:
        self.task, self.problem = task, task.problem
        self.proof, self.iterations, self.pool_aim = Proof(), 0, 0.0
        self._start: Array | None = None
        self._value_at_last_drop = np.inf
        scores, polytope = leverages(self.problem), self.problem.polytope
        self._feasible = np.zeros(0, dtype=np.int64)
        if not polytope.is_simplex:
            self._feasible = np.flatnonzero(polytope.vertex(scores)[0] > 0)
        self._active = first_set(self.problem, scores, self._feasible)
        self._fill_pool(scores)

    def _fill_pool(self, gains: Array) -> None:
        problem = self.problem
        if problem.count <= 5 * _POOL:
            self._members, self.pool = np.arange(problem.count), problem
            return
        self._members = np.union1d(promising(gains, _POOL, self._active), self._active)
        polytope = problem.polytope.subset(self._members)
        polytope.ceiling = polytope.upper  # a pool is only priced, and needs no interior point
        self.pool = problem._subset(self._members, polytope)

    def solve(self, accuracy: float) -> None:
        """Solve on the active candidates, and find what the constraints charge there."""
        polytope = self.problem.polytope.subset(self._active)
        self._solved, self._part = self._active, self.problem._subset(self._active, polytope)
        self._last = solve_directly(self.task.part(self._part, accuracy), self._start, proved=False)
        self.iterations += self._last.iterations or 0
        weights = self._last.weights
        self.value = self.task.criterion.value(Information(self._part, weights, careful=False))
        scores = self._part.layout.scores(self._witness.matrix)[:-1]
        self._prices = None if polytope.is_simplex else polytope.vertex(scores)[1]
        self._typical_score = (
            scores.max() if polytope.is_simplex else np.average(scores, 0, weights)
        )
        self._own_gains = self._gains(self._part, scores)

    @property
    def _witness(self) -> Witness:
        assert self._last.witness is not None
        return self._last.witness

    def _gains(self, problem: Problem, scores: Array) -> Array:
        """The reduced costs: positive for candidates that would improve the design."""
        rows = None if self._prices is None else problem.polytope.all_rows.matrix
        return allowed(
            problem, scores - (self._typical_score if rows is None else self._prices @ rows)
        )

    def price(self, problem: Problem) -> tuple[Array, float]:
        """Price the pool or all candidates. Returns the pool's gains, and the gap."""
        scores = problem.layout.scores(self._witness.matrix)
        proof = prove(self.task.part(problem, self.task.tol), self._witness, scores, self._prices)
        gains, gap = self._gains(problem, scores[:-1]), max(1 - proof.bound / self.value, 1e-16)
        if problem is not self.problem:
            return gains, gap
        self.proof, self.pool_aim = max(self.proof, proof), gap * _POOL_PROGRESS
        self._fill_pool(gains)
        return gains[self._members], gap

    def exchange(self, gains: Array) -> bool:
        """Add candidates that would improve the design, and drop clearly useless ones."""
        taken = np.searchsorted(self._members, self._active)
        places = newcomers(self.pool, gains, taken)
        added = self._members[places]
        kept = np.ones(len(self._active), dtype=bool)
        # Dropping only after progress rules out cycles.
        if len(added) and self.value < self._value_at_last_drop * (1 - self.task.tol):
            self._value_at_last_drop = self.value
            kept = self._still_useful(
                min(float(gains[places].max()), _USELESS * self._typical_score)
            )
        self._active = np.union1d(self._active[kept], added)
        polytope = self.problem.polytope.subset(self._active)
        start = np.zeros(len(self._active))
        start[np.searchsorted(self._active, self._solved[kept])] = self._last.weights[kept]
        self._start = polytope.repair(start + 0.1 * (polytope.centre - start))
        return len(added) > 0

    def _still_useful(self, margin: float) -> Array:
        """Which active candidates to keep; all, if the others could not make M regular."""
        weights, part = self._last.weights, self._part
        kept: Array = weights > _USELESS * np.average(weights, 0, weights)
        kept |= self._own_gains > -margin
        kept |= np.isin(self._active, self._feasible)
        centre = np.zeros(part.count)
        with suppress(InfeasibleError):
            centre[kept] = part.polytope.subset(np.flatnonzero(kept)).centre
            if Information(part, centre).is_regular:
                return kept
        return np.ones_like(kept)

    def outcome(self, reason: StopReason, certified: bool) -> Outcome:
        found = replace(
            self._last, proof=self.proof, stop_reason=reason, iterations=self.iterations
        )
        if certified:
            found = certify(self.task.part(self._part, self.task.tol), found, own_witness=False)
        weights = np.zeros(self.problem.count)
        weights[self._solved] = found.weights
        return replace(found, weights=weights)
