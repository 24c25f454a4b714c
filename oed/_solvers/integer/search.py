"""Improving a design by exchanges: tabu search, restarted from seeded random designs."""

import numpy as np

from ..._types import Array
from ..swaps.choice import fastest_exchanges
from ..swaps.effort import SECOND, Effort
from ..swaps.exchanges import Exchanges
from ..swaps.incumbent import Incumbent
from ..swaps.structure import Structure
from ..swaps.violations import NO_EXCESS, Violations
from ..swaps.walks import TIE, Walks

_MOST_OUT = 100  # runs whose removal is tried in one step
_MOST_PAIRS = 5_000_000  # that one step of the first descent prices
_SURE_RUNS = 5000  # for which an incremental greedy is finished, whatever that takes
_PATIENCE = 50  # steps without a better design that end a walk
_DEAR = 1.99  # a run whose price buys two others, whatever the rounding
_BETWEEN_SUBMISSIONS = SECOND / 2  # so that a long walk shows its progress


class TabuSearch(Walks):
    """Walks through designs that differ by one run.

    A walk takes the best exchange even if it is a loss, and may not undo it for a few steps. It
    may break the rows at a price, which rises until they hold again: that carries it between
    designs that equalities or a tight budget keep several exchanges apart.

    Args:
        shares: The relaxation's run counts, around which the walks start.
    """

    def __init__(self, best: Incumbent, structure: Structure, shares: Array) -> None:
        lattice = best.lattice
        self._best, self._structure, self.shares = best, structure, shares
        self._random = np.random.default_rng(0)
        self._rows = None if lattice.rows is None else Violations(lattice)
        self._lower, self._upper = best.box()
        self._movable = np.flatnonzero(self._upper > self._lower)
        self._spread = best.task.objective.polytope.centre / best.unit

    def construct(self, effort: Effort) -> None:
        """Add the best run again and again, then make the best swap while there is a gain.

        Without a total, the best run for its cost is tried too, and so is giving up a dear run
        for several cheaper ones, which no swap can do.
        """
        exchanges, prices = fastest_exchanges(self._best, self._structure, effort), self._prices()
        lattice = self._best.lattice
        is_sure = exchanges.is_incremental and lattice.most_runs <= min(lattice.count, _SURE_RUNS)
        for price in [np.ones(lattice.count), *prices]:
            counts = self._greedy(exchanges, effort.unlimited() if is_sure else effort, price)
            if counts is None:
                continue
            self._best.offer(counts[:-1])
            self._best.offer(self._descend(counts, exchanges, effort)[:-1])
            traded = self._trade_down(counts, exchanges, effort, prices[-1]) if prices else counts
            if traded is not counts:
                self._best.offer(traded[:-1])
                self._best.offer(self._descend(traded, exchanges, effort)[:-1])

    def _prices(self) -> list[Array]:
        """The fraction of the budgets that a run of each candidate uses, where those differ.

        A row on a few candidates, such as one station for each site, can hide the cost in money.
        So the second price leaves those rows out.
        """
        lattice = self._best.lattice
        if lattice.rows is None or lattice.total is not None:
            return []
        costs, budgets = lattice.rows.budgets()
        weights = 1 / np.maximum(budgets, 1e-300)
        is_broad = 2 * np.diff(costs.indptr) > lattice.count
        choices = [weights] if is_broad.all() else [weights, weights * is_broad]
        prices = [choice @ costs for choice in choices]
        return [price + 1e-9 * price.mean() for price in prices if np.ptp(price) > 0]

    def _trade_down(
        self, counts: Array, exchanges: Exchanges, effort: Effort, price: Array
    ) -> Array:
        """Spend the price of the dear run that is worth least on cheaper ones, while that gains."""
        nobody, prices = np.array([len(price)]), np.append(price, 0.0)
        cheapest = prices[np.setdiff1d(self._movable, nobody)].min(initial=np.inf)
        is_dear = prices >= _DEAR * cheapest
        while not self._is_done(effort):
            dear = np.flatnonzero(is_dear & (counts > self._lower))
            if not len(dear):
                break
            level = exchanges.move_to(counts)
            losses = np.expm1(np.minimum(exchanges.every(dear, nobody)[:, 0], 300.0))
            sold = dear[np.argmin(losses / prices[dear])]
            rest = counts.copy()
            rest[sold] -= 1
            cheaper = self._movable[_DEAR * prices[self._movable] <= prices[sold]]
            traded = self._greedy(exchanges, effort, price, rest, cheaper)
            if traded is None or not exchanges.move_to(traded) < level - TIE:
                break
            counts = traded
        return counts

    def _priced(
        self,
        counts: Array,
        out: Array,
        exchanges: Exchanges,
        effort: Effort,
        among: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """The candidates that have room, and for all pairs the change and the rows' excess."""
        among = self._movable if among is None else among
        into = among[counts[among] < self._upper[among]]
        exchanges.move_to(counts)
        excess = np.zeros((len(out), len(into)))
        if len(into) == 0:
            return into, excess.copy(), excess
        if self._rows is not None:
            self._rows.move_to(counts)
            excess = self._rows.after(out, into, effort)
        # Only the moves that break the rows least are ever made.
        real = into != self._best.lattice.count
        wanted = excess <= max(excess[:, real].min(initial=np.inf), 0.0) + NO_EXCESS
        return into, exchanges.every(out, into, wanted), excess

    def _greedy(
        self,
        exchanges: Exchanges,
        effort: Effort,
        price: Array,
        start: Array | None = None,
        among: Array | None = None,
    ) -> Array | None:
        lattice = self._best.lattice
        counts = np.append(lattice.lower, 0.0) if start is None else start
        nobody = np.array([lattice.count])
        while counts.sum() < lattice.most_runs:
            if effort.is_spent or self._best.task.expired():
                return None
            into, (changes,), (excess,) = self._priced(counts, nobody, exchanges, effort, among)
            real = into != nobody
            least = excess[real].min(initial=np.inf)
            if not real.any() or (not real.all() and least > excess[-1] + NO_EXCESS):
                break
            changes = np.minimum(changes, 300.0)  # the penalty of a broken limit has no bound
            gains = -np.expm1(changes) / np.append(price, 1)[into]
            is_eligible = real & (excess <= least + NO_EXCESS)
            counts[into[np.where(is_eligible, gains, -np.inf).argmax()]] += 1
        return counts

    def _descend(self, counts: Array, exchanges: Exchanges, effort: Effort) -> Array:
        level = np.inf
        while not self._is_done(effort) and (counts > self._lower).any():
            out = self._removable(counts, max(_MOST_PAIRS // len(self._movable), 1))
            into, changes, excess = self._priced(counts, out, exchanges, effort)
            changes[(excess > NO_EXCESS) | (out[:, None] == into)] = np.inf
            if not changes.min(initial=0.0) < -TIE:
                break
            row, column = np.unravel_index(changes.argmin(), changes.shape)
            moved = counts.copy()
            moved[[out[row], into[column]]] += -1, 1
            moved[-1] = 0
            # Rounding errors may promise a gain that is not there.
            level, before = exchanges.move_to(moved), level
            if level >= before:
                break
            counts = moved
        return counts

    def _removable(self, counts: Array, most: int) -> Array:
        """The candidates that can lose a run, or so many of them at random."""
        out = np.flatnonzero(counts > self._lower)
        return out if len(out) <= most else self._random.choice(out, most, replace=False)

    def run(self, start: Array, effort: Effort, patience: int = 1) -> None:
        self._neighbourhood = fastest_exchanges(self._best, self._structure, effort)
        super().run(start, effort, patience)

    def restart(self, *, near_best: bool = False) -> Array:
        """A random rounding of the relaxation, blended with the best or the central design."""
        other = self._best.counts if near_best and self._best.counts is not None else self._spread
        blend = self._random.uniform(0.4, 0.8) if near_best else self._random.random() ** 2
        # However many runs there are, a walk should be able to undo the difference.
        blend = min(blend, 4 * _PATIENCE / max(np.abs(other - self.shares).sum(), 1.0))
        shares = self.shares + blend * (other - self.shares)
        return self._best.lattice.apportion(shares, self._random)

    def _is_done(self, effort: Effort) -> bool:
        return self._best.is_proved or effort.is_spent or self._best.is_out_of_time

    def _walk(self, start: Array, effort: Effort) -> float:
        counts, reached, exchanges = np.append(start, 0.0), np.inf, self._neighbourhood
        no_adding, no_removing = np.zeros((2, len(counts)), dtype=np.int64)
        price, pool, pooled_at = 3.0 / max(start.sum(), 1.0), None, np.inf
        step = last_gain = 0
        favourite = start, np.inf
        next_submission = effort.spent + _BETWEEN_SUBMISSIONS
        while step - last_gain <= _PATIENCE and not self._is_done(effort):
            step += 1
            level = exchanges.move_to(counts)
            broken = self._rows is not None and self._rows.move_to(counts)
            price = min(price * 1.6, 1e12) if broken else price / 1.3
            if not broken and level < reached - TIE:
                reached, last_gain, favourite = level, step, (counts[:-1].copy(), level)
                no_adding[:] = no_removing[:] = 0
                if self._best.counts is None or effort.spent >= next_submission:
                    self._submit(*favourite, effort)
                    next_submission = effort.spent + _BETWEEN_SUBMISSIONS
            out = self._removable(counts, _MOST_OUT)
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
                records = (excess <= NO_EXCESS) & (changes < reached - level - 10 * TIE)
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
        if level < self._record - TIE / 10:
            effort.spend(self._best.work)
            if self._best.offer(counts) or level >= np.log(self._best.value) - 1e-6:
                self._record = level

    def _pool(self, counts: Array, out: Array, exchanges: Exchanges) -> Array:
        """Of very many candidates: the promising, the relaxation's, and some at random."""
        movable, size = self._movable, exchanges.pool
        if len(movable) <= size:
            return movable
        promise = np.where(counts < self._upper, exchanges.promise(out), -np.inf)[movable]
        shares = np.append(self.shares, np.inf)[movable]
        chosen = [
            np.argpartition(-promise, size // 2)[: size // 2],
            np.argpartition(-shares, size // 4)[: size // 4 + 1],
            self._random.integers(len(movable), size=size // 4),
        ]
        return np.union1d(movable[np.concatenate(chosen)], out)


def _not_tabu(candidates: Array, until: Array, step: int) -> Array:
    allowed: Array = candidates[until[candidates] < step]
    return allowed if len(allowed) else candidates
