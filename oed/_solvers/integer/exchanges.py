"""The value of moving one run from one candidate to another.

Run counts here have one more entry than there are candidates. It stands for no run, so adding
and removing a run are exchanges too.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._information import Information
from ..._linalg import row_products, slices, transposed
from ..._types import Array
from .dense import RIDGE, DenseModel
from .effort import FLOPS, Effort
from .incumbent import Incumbent

_TINY = 1e-13


class Exchanges(ABC):
    """The neighbourhood of a design. Values only guide a search, and include a ridge.

    Attributes:
        pool: How many candidates are worth trying in one step.
    """

    pool: int

    def __init__(self, best: Incumbent, effort: Effort) -> None:
        self._best, self._effort = best, effort

    @abstractmethod
    def move_to(self, counts: Array) -> float:
        """Make this the current design, and return its log(value)."""

    @abstractmethod
    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        """The change of log(value) for each pair; infinity for those not worth evaluating."""

    @abstractmethod
    def promise(self, out: Array) -> Array:
        """A score for every candidate, larger if it may better replace one of `out`."""


def exchanges_for(best: Incumbent, model: DenseModel | None, effort: Effort) -> Exchanges:
    if model is None:
        return Afresh(best, effort)
    responses = model.rows.shape[1]
    if model.kind in ("A", "D") and responses == 1:
        return RankOne(best, effort, model)
    if model.kind in ("A", "D") and 3 * responses < model.size:
        return LowRank(best, effort, model)
    return Stacked(best, effort, model)


class RankOne(Exchanges):
    """A and D with one response: all pairs in closed form.

    With P = AM⁻¹Aᵀ and Q = AUUᵀAᵀ, moving a run from i to j multiplies det M by
    d = (1 − Pᵢᵢ)(1 + Pⱼⱼ) + Pᵢⱼ², and trace C by 1 − ((1 − Pᵢᵢ)Qⱼⱼ + 2PᵢⱼQᵢⱼ − (1 + Pⱼⱼ)Qᵢᵢ)/d.
    det C is the determinant of the nuisance parameters' block of M, over det M.
    """

    pool = 800

    def __init__(self, best: Incumbent, effort: Effort, model: DenseModel) -> None:
        super().__init__(best, effort)
        self._model, self._rows = model, model.rows[:, 0]

    def move_to(self, counts: Array) -> float:
        model = self._model
        logs, R, S = model.whitening(model.information(counts)[None])
        self._R, self._S = R[0], None if S is None else S[0]
        self._effort.spend(120 + 3 * model.work + len(counts) / 200)
        return float(logs[0])

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        return np.log(self._ratios(out, into)) / (self._model.width if self._S is None else 1)

    def promise(self, out: Array) -> Array:
        everyone = np.arange(len(self._rows))
        parts = slices(len(everyone), 50_000 // len(out))
        return -np.concatenate([self._ratios(out, everyone[part]).min(axis=0) for part in parts])

    def _ratios(self, out: Array, into: Array) -> Array:
        size, nuisance = self._model.size, self._model.size - self._model.width
        work = len(out) * len(into) / 120 + 2 * (len(out) + size) * len(into) * size / FLOPS
        self._effort.spend(work if self._S is None else 1.8 * work)
        old, new = self._rows[out] @ self._R, self._rows[into] @ self._R
        ratios, left, right, across = _determinant_ratios(old, new)
        if self._S is None:
            rest = _determinant_ratios(old[:, :nuisance], new[:, :nuisance])[0] if nuisance else 1.0
            return np.divide(rest, ratios, out=ratios)
        old, new = old @ self._S, new @ self._S
        across *= old @ (-2 * new.T)
        across += np.array([-left, row_products(old, old)]).T @ [row_products(new, new), right]
        across /= ratios
        across += 1.0
        # Where M turns singular, rounding errors can give any sign.
        across[ratios <= _TINY] = 1 / _TINY
        return np.maximum(across, _TINY, out=across)


def _determinant_ratios(old: Array, new: Array) -> tuple[Array, Array, Array, Array]:
    left, right = np.maximum(1 - row_products(old, old), 0.0), 1 + row_products(new, new)
    across = old @ new.T
    ratios = across * across
    ratios += left[:, None] * right
    return np.maximum(ratios, _TINY, out=ratios), left, right, across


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
        task = self._best.task
        information = self._information(self._counts)
        self._effort.spend(3 * self._best.work)
        usable = task.criterion.value(information) < np.inf
        witness = task.criterion.witness(information) if usable else None
        N = information.inverse if witness is None else witness.matrix
        return np.append(information.scores(N), np.inf)

    def _information(self, counts: Array) -> Information:
        problem = self._best.task.problem
        weights = self._best.unit * counts[:-1] + RIDGE * problem.polytope.centre
        return Information(problem, weights, careful=False)


def _places(values: Array) -> Array:
    places: Array = 1 + np.argsort(np.argsort(values, kind="stable"), kind="stable")
    return places


class LowRank(Screened):
    """A and D with several responses, by Woodbury's identity.

    For the rows B of both candidates, with signs J, P = J + BM⁻¹Bᵀ and Q = BUUᵀBᵀ, trace C is
    multiplied by 1 − trace(P⁻¹Q), and det C by det(P − kQ)/det P.
    """

    pool = 300

    def __init__(self, best: Incumbent, effort: Effort, model: DenseModel) -> None:
        responses = model.rows.shape[1]
        work = 1.5 + responses**2 / 3 + responses * model.size**2 / 1e3
        super().__init__(best, effort, work, chunk=128)
        self._model, self._signs = model, np.diag(np.repeat([1.0, -1.0], responses))

    def move_to(self, counts: Array) -> float:
        logs, R, S = self._model.whitening(self._model.information(counts)[None])
        self._counts, self._R, self._S = counts, R[0], None if S is None else S[0]
        self._effort.spend(200 + 3 * self._model.work)
        return float(logs[0])

    def _pairs(self, out: Array, into: Array) -> Array:
        model = self._model
        rows = np.concatenate([model.rows[into], model.rows[out]], axis=1) @ self._R
        P = rows @ transposed(rows) + self._signs * (1 + _TINY)
        seen = model.sensitivities(rows, self._S)
        Q = seen @ transposed(seen)
        if self._S is None:
            logs = np.linalg.slogdet(np.stack([P - model.width * Q, P]))[1].clip(-700, None)
            changes: Array = (logs[0] - logs[1]) / model.width
            return changes
        try:
            ratios = 1 - np.trace(np.linalg.solve(P, Q), axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            ratios = 1 - np.trace(np.linalg.pinv(P) @ Q, axis1=1, axis2=2)
        return np.log(np.where(ratios > -1e-3, np.maximum(ratios, _TINY), 1 / _TINY))


class Stacked(Screened):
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

    def __init__(self, best: Incumbent, effort: Effort) -> None:
        super().__init__(best, effort, best.work, chunk=8)
        self.pool = int(np.clip(effort.allowance / best.work / 4, 8, 200))

    def move_to(self, counts: Array) -> float:
        self._counts, self._level = counts, self._log_value(counts)
        self._effort.spend(100 + self._work)
        return self._level

    def _log_value(self, counts: Array) -> float:
        value = self._best.task.criterion.value(self._information(counts))
        return float(np.log(np.clip(value, 1e-300, 1e300)))

    def _pairs(self, out: Array, into: Array) -> Array:
        changes = np.full(len(out), 700.0)
        for place, (old, new) in enumerate(zip(out, into, strict=True)):
            if self._best.is_out_of_time:
                break
            counts = self._counts.copy()
            counts[old] -= 1
            counts[new] += 1
            changes[place] = self._log_value(counts) - self._level
        return changes
