"""Improving a design by exchanges: tabu search, restarted from seeded random designs."""

import numpy as np
from scipy import sparse

from ..._criteria.dense import DenseModel
from ..._feasible import Lattice
from ..._linalg import ranges
from ..._types import Array
from .effort import Effort
from .exchanges import Exchanges, exchanges_for
from .incumbent import Incumbent

_TIE = 1e-8  # in log(value)
_NO_EXCESS = 1e-12  # what rounding leaves of a sum of corrections that cancel
_MOST_OUT = 100  # runs whose removal is tried in one step
_PATIENCE = 50  # steps without a better design that end a walk
_CONFIRMATIONS = 5  # walks that end at the best value, after which a better one is unlikely
_FRUITLESS_WALKS = 30


class Search:
    """Walks through designs that differ by one run.

    A walk takes the best exchange even if it is a loss, and may not undo it for a few steps. It
    may break the rows at a price, which rises until they hold again: that carries it between
    designs that equalities or a tight budget keep several exchanges apart.

    Args:
        shares: The relaxation's run counts, around which the walks start.
    """

    def __init__(self, best: Incumbent, model: DenseModel | None, shares: Array) -> None:
        lattice = best.lattice
        self._best, self._model, self._shares = best, model, shares
        self._random = np.random.default_rng(0)
        self._rows = None if lattice.rows is None else _Violations(lattice)
        # Working coordinates do not cover the candidates that the constraints shut out.
        upper = np.where(best.task.objective.polytope.centre > 0, lattice.upper, 0.0)
        free_total = np.inf if lattice.total is None else 0.0
        self._lower, self._upper = (
            np.append(lattice.lower, -free_total),
            np.append(upper, free_total),
        )
        self._movable = np.flatnonzero(self._upper > self._lower)
        self._spread = best.task.objective.polytope.centre / best.unit
        self._record = np.inf  # the incumbent's log(value), ridge included

    def run(self, start: Array, effort: Effort) -> None:
        """Walk from `start`, then from other designs, until more walks promise little."""
        best = self._best
        exchanges = exchanges_for(best, self._model, effort)
        walks = confirmations = fruitless = 0
        while not self._is_done(effort):
            before = self._record
            reached = self._walk(start, exchanges, effort)
            if self._record < before - _TIE:
                confirmations = fruitless = 0
            confirmations += walks % 3 != 2 and reached <= self._record + _TIE < np.inf
            fruitless += 1
            if confirmations >= _CONFIRMATIONS or fruitless > _FRUITLESS_WALKS:
                return
            walks += 1
            start = self.restart(near_best=walks % 3 == 2)
            effort.spend(200 + len(start) / 8)

    def restart(self, *, near_best: bool = False) -> Array:
        """A random rounding of the relaxation, blended with the best or the central design."""
        other = self._best.counts if near_best and self._best.counts is not None else self._spread
        blend = self._random.uniform(0.4, 0.8) if near_best else self._random.random() ** 2
        # However many runs there are, a walk should be able to undo the difference.
        blend = min(blend, 4 * _PATIENCE / max(np.abs(other - self._shares).sum(), 1.0))
        shares = self._shares + blend * (other - self._shares)
        return self._best.lattice.apportion(shares, self._random)

    def _is_done(self, effort: Effort) -> bool:
        return self._best.is_proved or effort.is_spent or self._best.is_out_of_time

    def _walk(self, start: Array, exchanges: Exchanges, effort: Effort) -> float:
        """Returns the least log(value) of the allowed designs on the way."""
        counts, reached = np.append(start, 0.0), np.inf
        no_adding, no_removing = np.zeros((2, len(counts)), dtype=np.int64)
        price, pool, pooled_at = 3.0 / max(start.sum(), 1.0), None, np.inf
        step = last_gain = 0
        favourite = start, np.inf
        while step - last_gain <= _PATIENCE and not self._is_done(effort):
            step += 1
            level = exchanges.move_to(counts)
            broken = self._rows is not None and self._rows.move_to(counts)
            price = min(price * 1.6, 1e12) if broken else price / 1.3
            if not broken and level < reached - _TIE:
                reached, last_gain, favourite = level, step, (counts[:-1].copy(), level)
                no_adding[:] = no_removing[:] = 0
                if self._best.counts is None:
                    self._submit(*favourite, effort)
            out = np.flatnonzero(counts > self._lower)
            if len(out) > _MOST_OUT:
                out = self._random.choice(out, _MOST_OUT, replace=False)
            if len(out) == 0:
                break
            if pool is None or (step - last_gain == 1 and reached < pooled_at):
                pool, pooled_at = self._pool(counts, out, exchanges), reached
            into = pool[counts[pool] < self._upper[pool]]
            if len(into) == 0:
                break
            out = _not_tabu(out, no_removing, step)
            into = _not_tabu(into, no_adding, step)
            penalties = np.where(out[:, None] == into, np.inf, 0.0)
            if self._rows is not None:
                excess = self._rows.after(out, into, effort)
                penalties += price * (excess - self._rows.excess)
            changes = exchanges.changes(out, into, penalties)
            merits = changes + penalties
            if self._rows is not None:
                records = (excess <= _NO_EXCESS) & (changes < reached - level - 10 * _TIE)
                merits[records] -= 1e6 if reached < np.inf else 0.0
            row, column = divmod(int(merits.argmin()), len(into))
            if not merits[row, column] < np.inf:
                break
            old, new = out[row], into[column]
            counts[old] -= 1
            counts[new] += 1
            draws = self._random.random(2)
            no_adding[old] = step + 2 + int(draws[0] * min(len(into) / 3, 12))
            no_removing[new] = step + 1 + int(draws[1] * min(len(out) / 3, 2))
            counts[-1] = no_adding[-1] = no_removing[-1] = 0
        self._submit(*favourite, effort)
        return reached

    def _submit(self, counts: Array, level: float, effort: Effort) -> None:
        if level < self._record - _TIE / 10:
            effort.spend(self._best.work)
            if self._best.offer(counts) or level >= np.log(self._best.value) - 1e-6:
                self._record = level

    def _pool(self, counts: Array, out: Array, exchanges: Exchanges) -> Array:
        """Of very many candidates: the promising, the relaxation's, and some at random."""
        movable, size = self._movable, exchanges.pool
        if len(movable) <= size:
            return movable
        promise = np.where(counts < self._upper, exchanges.promise(out), -np.inf)[movable]
        shares = np.append(self._shares, np.inf)[movable]
        chosen = [
            np.argpartition(-promise, size // 2)[: size // 2],
            np.argpartition(-shares, size // 4)[: size // 4 + 1],
            self._random.integers(len(movable), size=size // 4),
        ]
        return np.union1d(movable[np.concatenate(chosen)], out)


def _not_tabu(candidates: Array, until: Array, step: int) -> Array:
    allowed: Array = candidates[until[candidates] < step]
    return allowed if len(allowed) else candidates


class _Violations:
    """By how much, in sum, a design and its neighbours break the rows."""

    def __init__(self, lattice: Lattice) -> None:
        matrix, self._lower, self._upper = lattice.widened
        nobody = sparse.csc_array((matrix.shape[0], 1))
        self._columns = sparse.csc_array(sparse.hstack([matrix, nobody]))
        self._dense = self._columns.toarray() if np.prod(matrix.shape) <= 5e6 else None

    def move_to(self, counts: Array) -> bool:
        """Make this the current design, and say whether it breaks a row."""
        self._levels = self._columns @ counts
        self.excess = float(self._excess(np.arange(len(self._levels)), 0.0).sum())
        return self.excess > _NO_EXCESS

    def _excess(self, rows: Array, shifts: Array | float) -> Array:
        levels = self._levels[rows] + shifts
        excess: Array = np.maximum(self._lower[rows] - levels, levels - self._upper[rows])
        return np.maximum(excess, 0.0)

    def _entries(self, candidates: Array) -> tuple[Array, Array, Array]:
        """The rows, values and places in `candidates` of those columns' entries."""
        starts = self._columns.indptr[candidates]
        lengths = self._columns.indptr[candidates + 1] - starts
        at = ranges(starts, lengths)
        places = np.repeat(np.arange(len(candidates)), lengths)
        return self._columns.indices[at], self._columns.data[at], places

    def after(self, out: Array, into: Array, effort: Effort) -> Array:
        """The sum after adding a run, corrected on the rows that the removed run is in."""
        rows, values, places = self._entries(into)
        added = np.bincount(places, self._excess(rows, values) - self._excess(rows, 0.0), len(into))
        rows, values, places = self._entries(out)
        if self._dense is None:
            shifts = self._columns[:, into][rows].toarray()
        else:
            shifts = self._dense[rows[:, None], into]
        rows = rows[:, None]
        corrections = self._excess(rows, shifts - values[:, None]) - self._excess(rows, shifts)
        effort.spend(150 + corrections.size / 40 + self._columns.nnz / 500)
        total: Array = (np.arange(len(out))[:, None] == places) @ corrections + added + self.excess
        return total
