"""Very many candidates: solve on a few, price all with the witness, and repeat.

Between passes over all candidates, the pricing runs on a pool of the most promising ones.
"""

from dataclasses import replace

import numpy as np

from ..._criteria import Witness
from ..._errors import InfeasibleError, SolverError
from ..._problem import Information, Polytope, Problem
from ..._types import Array
from ...conic import StopReason
from ..certificate import certify, prove
from ..task import Outcome, Proof, Task
from .direct import solve_directly

_POOL = 6000
_SHORTLIST = 1500
_MOST_ROUNDS = 300
_ALIKE = 0.9  # the squared cosine above which two candidates count as near copies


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
    proof, accuracy = Proof(), 1e-2
    reason = StopReason.ITERATION_LIMIT
    for _ in range(_MOST_ROUNDS):
        witness = search.solve(accuracy)
        gains, gap, found = search.price(witness, everywhere=False)
        if gap <= max(search.pool_aim, task.tol / 2) or task.expired() or not len(gains):
            if search.pool is not None:
                gains, gap, found = search.price(witness, everywhere=True)
            proof = max(proof, found)
            task.report(min(proof.bound / search.value, 1.0))
            if task.expired():
                reason = StopReason.TIME_LIMIT
                break
            if proof.bound >= search.value * (1 - task.tol / 2):
                reason = StopReason.CONVERGED
                break
        if not search.exchange(gains) and accuracy <= task.tol / 20:
            proof, reason = (
                max(proof, search.price(witness, everywhere=True)[2]),
                StopReason.STALLED,
            )
            break
        accuracy = min(accuracy, gap * min(0.03, gap**0.5))
        accuracy = task.tol / 20 if accuracy < 10 * task.tol else accuracy
    return search.outcome(proof, reason, certified)


class _Search:
    """The active candidates, the last solution on them, and the pool."""

    def __init__(self, task: Task) -> None:
        self.task, self.problem = task, task.problem
        self.pool: tuple[Array, Problem] | None = None
        self.pool_aim = np.inf
        self.iterations = self.passes = 0
        self.start: Array | None = None
        self._value_at_last_drop = np.inf
        self._begin()

    def _part(self, candidates: Array) -> Problem:
        return self.problem.subset(candidates, self.problem.polytope.subset(candidates))

    def _begin(self) -> None:
        """Start from candidates of high leverage, enough to be feasible and to make M regular."""
        problem, polytope = self.problem, self.problem.polytope
        groups = problem.layout.partition.groups
        N = problem.layout.form([np.tile(np.eye(g.shape[1]), (len(g), 1, 1)) for g in groups])
        scores = self._allowed(problem.layout.scores(N)[:-1])
        self.core = np.zeros(0, dtype=np.int64)
        if not polytope.is_simplex:
            self.core = np.flatnonzero(polytope.vertex(scores)[0] > 0)
        self._fill_pool(scores, self.core)
        spread = np.random.default_rng(0).integers(problem.count, size=problem.size)
        self.active = np.union1d(np.union1d(self.core, spread), self._choose(np.arange(0), scores))
        for attempt in range(60):
            try:
                part = self._part(self.active)
                information = Information(part, part.polytope.centre)
            except InfeasibleError:
                information = None
            if information is not None and information.is_regular:
                break
            if information is not None:
                N = information.null_projector
                scores = self._allowed(problem.layout.scores(N)[:-1])
            more = self._choose(self.active, scores)
            if attempt >= 3:
                extra = np.random.default_rng(attempt).integers(
                    problem.count, size=len(self.active)
                )
                more = np.union1d(more, extra)
            self.active = np.union1d(self.active, more)
        else:
            raise SolverError('No small set of candidates is feasible. Try solver="clarabel".')

    def _allowed(self, gains: Array) -> Array:
        polytope = self.problem.polytope
        return gains if polytope.is_simplex else np.where(polytope.ceiling > 0, gains, -1.0)

    def solve(self, accuracy: float) -> Witness:
        self.part = self._part(self.active)
        self.last = solve_directly(self.task.part(self.part, accuracy), self.start, proved=False)
        self.solved = self.active
        self.iterations += self.last.iterations or 0
        self.value = self.task.criterion.value(
            Information(self.part, self.last.weights, careful=False)
        )
        assert self.last.witness is not None
        scores = self.part.layout.scores(self.last.witness.matrix)[:-1]
        self.prices, self.threshold = _prices(self.part.polytope, scores, self.last.weights)
        self.own_gains = self._gains(self.part, scores)
        return self.last.witness

    def _gains(self, problem: Problem, scores: Array) -> Array:
        """The reduced costs: positive for candidates that would improve the design."""
        if self.prices is None:
            return scores - self.threshold
        gains: Array = scores - self.prices @ problem.polytope.all_rows.matrix
        return gains

    def price(self, witness: Witness, *, everywhere: bool) -> tuple[Array, float, Proof]:
        """The gains of the pool or of all candidates, the gap there, and the bound there."""
        problem = self.problem if everywhere or self.pool is None else self.pool[1]
        scores = problem.layout.scores(witness.matrix)
        proof = prove(self.task.part(problem, self.task.tol), witness, scores, self.prices)
        gap = max(1 - proof.bound / self.value, 1e-16)
        gains = self._gains(problem, scores[:-1])
        if problem is self.problem:
            self.passes += 1
            gains = self._allowed(gains)
            self._fill_pool(gains, self.active)
            self.pool_aim = np.inf if self.pool is None else gap * 1e-3
            if self.pool is not None:
                gains = gains[self.pool[0]]
        return gains, gap, proof

    def _fill_pool(self, gains: Array, active: Array) -> None:
        if len(gains) > 5 * _POOL:
            chosen = np.union1d(_promising(gains, _POOL), active)
            if not self.problem.polytope.is_simplex:
                chosen = chosen[self.problem.polytope.ceiling[chosen] > 0]
            polytope = self.problem.polytope.subset(chosen)
            # A pool is only priced, and needs no search for candidates that are shut out.
            polytope.ceiling = polytope.upper
            self.pool = chosen, self.problem.subset(chosen, polytope)
            self.pool_aim = 0.0

    def exchange(self, gains: Array) -> bool:
        """Add candidates that would improve the design, drop clearly useless ones."""
        candidates = None if self.pool is None else self.pool[0]
        added = self._choose(self.active, gains, candidates)
        weights, kept = self.last.weights, np.ones(len(self.active), dtype=bool)
        # Dropping only after progress rules out cycles.
        if len(added) and self.value < self._value_at_last_drop * (1 - self.task.tol):
            self._value_at_last_drop = self.value
            typical = weights @ weights / weights.sum()
            kept = (weights > 0.02 * typical) | (self.own_gains > -0.02 * self.threshold)
            kept |= np.isin(self.active, self.core)
            if not self._still_regular(kept):
                kept[:] = True
        self.active = np.union1d(self.active[kept], added)
        polytope = self.problem.polytope.subset(self.active)
        start = np.zeros(len(self.active))
        start[np.searchsorted(self.active, self.solved[kept])] = weights[kept]
        self.start = polytope.repair(start + 0.1 * (polytope.centre - start))
        return len(added) > 0

    def _still_regular(self, kept: Array) -> bool:
        if not self.part.polytope.is_simplex:
            try:
                polytope = self.part.polytope.subset(np.flatnonzero(kept))
                kept = kept.copy()
                kept[kept] = polytope.centre > 0
            except InfeasibleError:
                return False
        return Information(self.part, self.last.weights * kept).is_regular

    def _choose(self, active: Array, gains: Array, candidates: Array | None = None) -> Array:
        """The best new candidates, without the near copies that fine grids are full of."""
        places = _promising(gains, _SHORTLIST)
        places = places[gains[places] > 0]
        places = places[np.argsort(-gains[places], kind="stable")]
        ranked = places if candidates is None else candidates[places]
        ranked = ranked[~np.isin(ranked, active)]
        most = max(5 * self.problem.size, len(active) // 2, 20)
        if self.problem.layout.partition.block_count > 1 or len(ranked) <= 1:
            return ranked[:most]
        return ranked[_dissimilar(self.problem.signatures(ranked), most)]

    def outcome(self, proof: Proof, reason: StopReason, certified: bool) -> Outcome:
        found = replace(self.last, proof=proof, stop_reason=reason, iterations=self.iterations)
        if certified:
            found = certify(self.task.part(self.part, self.task.tol), found, own_witness=False)
        weights = np.zeros(self.problem.count)
        weights[self.solved] = found.weights
        return replace(found, weights=weights)


def _prices(polytope: Polytope, scores: Array, weights: Array) -> tuple[Array | None, float]:
    """The multipliers of the polytope's rows, and the score of a typical member of the support."""
    if polytope.is_simplex:
        return None, float(scores.max())
    return polytope.vertex(scores)[1], float(scores @ weights / weights.sum())


def _promising(gains: Array, count: int) -> Array:
    """About `count` positions: half the very best, half the best of each stretch of the list."""
    if len(gains) <= count:
        return np.arange(len(gains))
    length = -(-2 * len(gains) // count)
    whole = len(gains) // length * length
    leaders = gains[:whole].reshape(-1, length).argmax(axis=1) + np.arange(0, whole, length)
    # A sample puts the threshold close enough, at a fraction of the cost of a partition.
    sample = gains[:: max(len(gains) // 50_000, 1) | 1]
    rank = len(sample) - 1 - count * len(sample) // (2 * len(gains))
    best = np.flatnonzero(gains >= np.partition(sample, rank)[rank])
    if len(best) > count:
        best = best[np.argpartition(-gains[best], count)[:count]]
    return np.union1d(leaders, best)


def _dissimilar(signatures: Array, most: int) -> list[int]:
    """Go down the list, passing over rows nearly parallel to one already taken."""
    signatures = signatures / np.maximum(np.linalg.norm(signatures, axis=1, keepdims=True), 1e-300)
    waiting = np.ones(len(signatures), dtype=bool)
    taken: list[int] = []
    while len(taken) < most and waiting[first := int(waiting.argmax())]:
        taken.append(first)
        waiting &= np.square(signatures @ signatures[first]) < _ALIKE
        waiting[first] = False
    return taken
