"""The last step for whole runs: add or swap one run at a time until no such move gains."""

from collections import deque

import numpy as np

from ..._objective import Point
from ..._types import Array
from ..swaps.choice import fastest_exchanges
from ..swaps.effort import SECOND, Effort
from ..swaps.exchanges import Exchanges
from ..swaps.incumbent import Incumbent
from ..swaps.structure import Structure
from ..swaps.violations import NO_EXCESS, Violations
from ..swaps.walks import TIE

PATIENCE = 60 * SECOND  # without a time limit; only very large problems take nearly so long

_SETTLED = 1e-6  # a proved gap in which no move is looked for, however large the tolerance
_MOST_PAIRS = 1_000_000  # in one block
_MOST_CUTS = 100
_CUT_ENTRIES = 10_000_000

_Cut = tuple[float, float, Array]  # a minorant's level, its base, and the score of each run


class Descent:
    """Exchange algorithm over all pairs, whose end proves the design locally optimal.

    Unlike the tabu search it uses no pool. A minorant is a cutting plane, which rules out most
    pairs unseen. The others are priced in closed form, or else evaluated one by one, and then the
    minorant of each evaluation rules out more.

    Args:
        structure: The objective's views. By default they are built if any pair needs pricing.
    """

    def __init__(self, best: Incumbent, structure: Structure | None = None) -> None:
        self._best, self._structure = best, structure
        self._effort, self._work = Effort(0.0), best.work
        self._exchanges: Exchanges | None = None
        self._lower, self._upper = best.box()
        self._rows = None if best.lattice.rows is None else Violations(best.lattice)
        most_cuts = int(np.clip(_CUT_ENTRIES // len(self._upper), 2, _MOST_CUTS))
        self._cuts: deque[_Cut] = deque(maxlen=most_cuts)
        self._is_current = False  # whether the exchanges are at the incumbent
        self._recent = np.arange(0)
        self._settled = np.inf  # the value of the last design that no move improved

    def run(self, allowance: float = PATIENCE) -> None:
        """Improve the incumbent. The allowance ends the swaps, but never the additions."""
        best = self._best
        self._effort.allowance = self._effort.spent + allowance
        while best.counts is not None and best.value < self._settled and not best.is_out_of_time:
            if best.proof.bound >= best.value * (1 - min(best.task.tol, _SETTLED)):
                return
            if not self._step(np.append(best.counts, 0.0)):
                if not self._effort.is_spent:
                    self._settled = best.value
                return

    def _step(self, counts: Array) -> bool:
        """Make one move that gains, if there is any."""
        best = self._best
        nobody = best.lattice.count
        if self._rows is not None:
            self._rows.move_to(counts)
        self._is_current = False
        out = np.flatnonzero(counts[:-1] > self._lower[:-1])
        # The last move's block often has another, which spares a pass over all the candidates.
        recent = self._recent[counts[self._recent] < self._upper[self._recent]]
        if len(recent) and len(out) and self._try_block(counts, out, recent, is_addition=False):
            return True
        self._recent = recent[:0]
        scores = self._cut_at(self._point(counts))
        into = np.flatnonzero(counts[:-1] < self._upper[:-1])
        into = into[np.argsort(-scores[into], kind="stable")]
        if best.lattice.total is None and self._try_all(counts, np.array([nobody]), into):
            return True
        return len(out) > 0 and self._try_all(counts, out, into)

    def _try_all(self, counts: Array, out: Array, into: Array) -> bool:
        """Go through the pairs in growing blocks, from the most promising candidates on."""
        is_addition = out[0] == self._best.lattice.count
        start, width = 0, len(into) if is_addition else 256
        while start < len(into):
            width = max(min(width, _MOST_PAIRS // len(out)), 1)
            block = into[start : start + width]
            if self._try_block(counts, out, block, is_addition):
                if not is_addition and self._neighbourhood().has_closed_form:
                    self._recent = block
                return True
            start += width
            width *= 2
        return False

    def _try_block(self, counts: Array, out: Array, into: Array, is_addition: bool) -> bool:
        best, effort = self._best, self._effort

        def must_stop() -> bool:
            return best.is_out_of_time or (effort.is_spent and not is_addition)

        if must_stop():
            return False
        # The least that each move can multiply the value by, as a logarithm.
        changes = np.where(out[:, None] == into, np.inf, -np.inf)
        for cut in reversed(self._cuts):
            np.maximum(changes, self._bound(cut, counts, out, into), out=changes)
            kept = (changes < -TIE).any(axis=0)
            into, changes = into[kept], changes[:, kept]
            if len(into) == 0:
                return False
        if self._rows is not None:
            changes[self._rows.after(out, into, effort) > NO_EXCESS] = np.inf
        wanted = changes < -TIE
        if not wanted.any():
            return False
        used = wanted.any(axis=1)
        out, changes, wanted = out[used], changes[used], wanted[used]
        exchanges = self._neighbourhood()
        if exchanges.has_closed_form:
            if not self._is_current:
                exchanges.move_to(counts)
                self._is_current = True
            changes = np.where(wanted, exchanges.every(out, into, wanted), np.inf)
        while changes.min() < -TIE and not must_stop():
            row, column = np.unravel_index(changes.argmin(), changes.shape)
            changes[row, column] = np.inf
            moved = counts.copy()
            moved[out[row]] -= 1
            moved[into[column]] += 1
            point = self._point(moved)
            if point.value < best.value * (1 - TIE / 2) and best.offer(moved[:-1], point.value):
                return True
            if not exchanges.has_closed_form and self._cut_at(point).any():
                np.maximum(changes, self._bound(self._cuts[-1], counts, out, into), out=changes)
        return False

    def _neighbourhood(self) -> Exchanges:
        if self._exchanges is None:
            best = self._best
            structure = self._structure or Structure(best.task.objective, best.lattice, best.unit)
            # `every` must price all that it is asked to, so it spends but is never out of effort.
            self._exchanges = fastest_exchanges(best, structure, self._effort.unlimited())
            if self._exchanges.has_closed_form:  # only moves are evaluated then, and they are few
                self._work = min(self._work, PATIENCE / 1000)
        return self._exchanges

    def _point(self, counts: Array) -> Point:
        self._effort.spend(200 + self._work)
        return self._best.task.objective.at(self._best.unit * counts[:-1])

    def _cut_at(self, point: Point) -> Array:
        """Keep a point's minorant. Returns the score of each run, or zeros if it has none."""
        minorant = None
        if point.value < np.inf and not self._best.task.objective.shape.has_dear_minorant:
            self._effort.spend(2 * self._work)
            minorant = point.minorant()
        if minorant is None or minorant.curve is not None or not np.isfinite(minorant.scores).all():
            return np.zeros(len(self._upper))
        scores = np.append(self._best.unit * minorant.scores, 0.0)
        self._cuts.append((minorant.level, minorant.base, scores))
        return scores

    def _bound(self, cut: _Cut, counts: Array, out: Array, into: Array) -> Array:
        """A cut's lower bound on the change of log(value), for each pair."""
        level, base, scores = cut
        self._effort.spend(20 + len(out) * len(into) / 100 + len(counts) / 1000)
        reach = base + scores @ counts + scores[into] - scores[out][:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = np.log(level / self._best.value / reach)
        # Rounding errors can leave a denominator without a meaning.
        return np.where(reach > 0, bounds, -np.inf)
