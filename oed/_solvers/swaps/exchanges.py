"""The value of moving one run from one candidate to another.

Run counts here have one more entry than there are candidates. It stands for no run, so adding
and removing a run are exchanges too.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._clock import seconds_left
from ..._criteria.dense import RIDGE, DenseModel, UpdatableModel
from ..._linalg import slices
from ..._objective import Point
from ..._types import Array
from .effort import FLOPS, Effort
from .incumbent import Incumbent

LARGEST_LOG = 700.0  # stands for an infinite value, and can still be subtracted


class Exchanges(ABC):
    """The neighbourhood of a design. Values only guide a search, and include a ridge.

    Attributes:
        pool: How many candidates are worth trying in one step.
        has_closed_form: Whether a pair costs much less than an evaluation of the objective.
        is_incremental: Whether one more run costs a few solves, however many there are already.
    """

    pool: int
    has_closed_form = True
    is_incremental = False

    def __init__(self, best: Incumbent, effort: Effort) -> None:
        self._best, self._effort = best, effort

    @abstractmethod
    def move_to(self, counts: Array) -> float:
        """Make this the current design, and return its log(value)."""

    @abstractmethod
    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        """The change of log(value) for each pair; infinity for those not worth evaluating."""

    def every(self, out: Array, into: Array, wanted: Array | None = None) -> Array:
        """`changes`, with no pair left out; or with none of those that are `wanted`."""
        return self.changes(out, into, np.zeros((len(out), len(into))))

    @abstractmethod
    def promise(self, out: Array) -> Array:
        """A score for every candidate, larger if it may better replace one of `out`."""


class RankOneExchanges(Exchanges):
    """One response for each candidate: all pairs in closed form."""

    pool = 800

    def __init__(self, best: Incumbent, effort: Effort, model: UpdatableModel) -> None:
        super().__init__(best, effort)
        self._model, self._rows = model, model.rows[:, 0]

    def move_to(self, counts: Array) -> float:
        model = self._model
        logs, R, S = model.whitening(model.information(counts)[None])
        self._R, self._S = R[0], None if S is None else S[0]
        self._effort.spend(120 + 3 * model.work + len(counts) / 200)
        return float(logs[0])

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        return np.log(self._ratios(out, into)) / self._model.power(self._model.width)

    def promise(self, out: Array) -> Array:
        everyone = np.arange(len(self._rows))
        parts = slices(len(everyone), 50_000 // len(out))
        return -np.concatenate([self._ratios(out, everyone[part]).min(axis=0) for part in parts])

    def _ratios(self, out: Array, into: Array) -> Array:
        size = self._model.size
        work = len(out) * len(into) / 120 + 2 * (len(out) + size) * len(into) * size / FLOPS
        self._effort.spend(work if self._S is None else 1.8 * work)
        old, new = self._rows[out] @ self._R, self._rows[into] @ self._R
        return self._model.swap_factors(old, new, self._S)


class Screened(Exchanges):
    """Pairs are evaluated a few at a time, the most promising first, until one is an improvement.

    Promise is the effect of only removing the one run, and of only adding the other.
    """

    def __init__(self, best: Incumbent, effort: Effort, work: float, chunk: int) -> None:
        super().__init__(best, effort)
        self._work, self._chunk = work, chunk
        self._nobody = best.lattice.count
        self._gains = np.full(self._nobody + 1, -np.inf)  # from earlier designs, where known
        self._counts, self._level = np.zeros(0), 0.0

    @abstractmethod
    def _pairs(self, out: Array, into: Array) -> Array:
        """The change of log(value) for each out[k], into[k]."""

    def _evaluate(self, out: Array | int, into: Array | int) -> Array:
        pairs = np.broadcast_arrays(out, into)
        self._effort.spend(100 + self._work * len(pairs[0]))
        return self._pairs(*pairs)

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        pairs = np.flatnonzero(penalties < np.inf)
        if len(pairs) > self._chunk + len(out) + min(len(into), 2 * self._chunk):
            pairs = pairs[np.argsort(self._ranks(out, into, penalties).flat[pairs], kind="stable")]
        changes = np.full(penalties.shape, np.inf)
        for part in slices(min(len(pairs), 8 * self._chunk), self._chunk):
            rows, columns = np.divmod(pairs[part], len(into))
            changes[rows, columns] = found = self._evaluate(out[rows], into[columns])
            improves = (found + penalties[rows, columns]).min() < -1e-9
            if improves or self._effort.is_spent or self._best.is_out_of_time:
                break
        return changes

    def every(self, out: Array, into: Array, wanted: Array | None = None) -> Array:
        changes = np.full((len(out), len(into)), np.inf)
        pairs = np.arange(changes.size) if wanted is None else np.flatnonzero(wanted)
        for part in slices(len(pairs), 8 * self._chunk):
            if self._effort.is_spent or self._best.is_out_of_time:
                break
            seconds_left()  # a caller that can do without a design may have set a deadline
            rows, columns = np.divmod(pairs[part], len(into))
            changes[rows, columns] = self._evaluate(out[rows], into[columns])
        return changes

    def _ranks(self, out: Array, into: Array, penalties: Array) -> Array:
        unknown = np.count_nonzero(self._gains[into] == -np.inf)
        stale = into[np.argsort(self._gains[into], kind="stable")[: max(unknown, 2 * self._chunk)]]
        self._gains[stale] = self._evaluate(self._nobody, stale)
        guesses = self._gains[into] + penalties
        leading = self._evaluate(out, self._nobody) + guesses.min(axis=1)
        # A sum of the two effects would try all partners of one run before any of the next.
        ranks: Array = _places(leading)[:, None] * _places(guesses)
        return ranks

    def promise(self, out: Array) -> Array:
        point = self._point(self._counts)
        self._effort.spend(3 * self._best.work)
        minorant = point.minorant()
        return np.append(point.leverages() if minorant is None else minorant.scores, np.inf)

    def _point(self, counts: Array) -> Point:
        objective = self._best.task.objective
        weights = self._best.unit * counts[:-1] + RIDGE * objective.polytope.centre
        return objective.at(weights, careful=False)


def _places(values: Array) -> Array:
    places: Array = 1 + np.argsort(np.argsort(values, kind="stable"), kind="stable")
    return places


class LowRankExchanges(Screened):
    """Several responses, in closed form: the rows of both candidates are one signed update."""

    pool = 300

    def __init__(self, best: Incumbent, effort: Effort, model: UpdatableModel) -> None:
        responses = model.rows.shape[1]
        work = 1.5 + responses**2 / 3 + responses * model.size**2 / 1e3
        super().__init__(best, effort, work, chunk=128)
        self._model = model

    def move_to(self, counts: Array) -> float:
        logs, R, S = self._model.whitening(self._model.information(counts)[None])
        self._counts, self._R, self._S = counts, R[0], None if S is None else S[0]
        self._effort.spend(200 + 3 * self._model.work)
        return float(logs[0])

    def _pairs(self, out: Array, into: Array) -> Array:
        model = self._model
        rows = np.concatenate([model.rows[into], model.rows[out]], axis=1) @ self._R
        return model.log_changes(rows, self._S)


class BatchedExchanges(Screened):
    """Few parameters: factorise the M of many pairs in one call."""

    pool = 300

    def __init__(self, best: Incumbent, effort: Effort, model: DenseModel) -> None:
        super().__init__(best, effort, 1.3 * model.work, int(np.clip(2e3 / model.work, 8, 256)))
        self._model = model

    def move_to(self, counts: Array) -> float:
        self._counts, self._M = counts, self._model.information(counts)
        self._level = float(self._model.log_values(self._M[None])[0])
        self._effort.spend(200 + self._work)
        return self._level

    def _pairs(self, out: Array, into: Array) -> Array:
        model = self._model
        return model.log_values(self._M + model.grams(into) - model.grams(out)) - self._level


class Afresh(Screened):
    """Any criterion and any structure: ask the criterion about each design."""

    has_closed_form = False

    def __init__(self, best: Incumbent, effort: Effort) -> None:
        super().__init__(best, effort, best.work, chunk=8)
        self.pool = int(np.clip(effort.allowance / best.work / 4, 8, 200))

    def move_to(self, counts: Array) -> float:
        self._counts, self._level = counts, self._log_value(counts)
        self._effort.spend(100 + self._work)
        return self._level

    def _log_value(self, counts: Array) -> float:
        return float(np.clip(self._point(counts).log, -LARGEST_LOG, LARGEST_LOG))

    def _pairs(self, out: Array, into: Array) -> Array:
        changes = np.full(len(out), LARGEST_LOG)
        for place, (old, new) in enumerate(zip(out, into, strict=True)):
            if self._best.is_out_of_time:
                break
            counts = self._counts.copy()
            counts[old] -= 1
            counts[new] += 1
            changes[place] = self._log_value(counts) - self._level
        return changes


class Joint(Exchanges):
    """Several terms, each with its own neighbourhood."""

    def __init__(self, best: Incumbent, effort: Effort, parts: list[Exchanges]) -> None:
        super().__init__(best, effort)
        self._parts, self._fold = parts, best.task.objective.fold
        self.is_incremental = all(part.is_incremental for part in parts)
        self.pool = max(min(part.pool for part in parts) // (1 + len(parts) // 100), 100)

    def move_to(self, counts: Array) -> float:
        self._levels = [np.array(part.move_to(counts)) for part in self._parts]
        self._level = float(self._fold(self._levels))
        return self._level

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        return self.every(out, into)

    def every(self, out: Array, into: Array, wanted: Array | None = None) -> Array:
        logs = [
            level + np.minimum(part.every(out, into, wanted), LARGEST_LOG)
            for level, part in zip(self._levels, self._parts, strict=True)
        ]
        return self._fold(logs) - self._level

    def promise(self, out: Array) -> Array:
        """The best place that a candidate takes in any of a few terms."""
        parts = self._parts[:: 1 + len(self._parts) // 10]
        return np.asarray(np.max([_places(part.promise(out)) for part in parts], axis=0) + 0.0)
