"""Coordinate exchange (Meyer and Nachtsheim, 1995), in blocks too (Jones and Goos, 2007).

A move changes one factor of one run, changes a hard-to-change factor of a whole block, or lets two
runs, or two blocks of an inner stratum, trade places. Each step takes the best move even if it is a
loss, and may not undo it for a few steps. The best design of a walk is then polished between the
levels.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._objective import Task
from ..._regions.space import Moved, Space
from ..._types import Array
from ..swaps.effort import Effort
from ..swaps.walks import TIE, Walks
from .grouping import Grouping
from .polishing import Polisher
from .runs import RunConstraints

_STEP = 600.0  # microseconds of work on the moves of one kind in one step
_WORTH_POLISHING = 0.02  # in log(value): more than polishing gains on a good design
_ROUGH, _FINE = 3e-6, 1e-12  # gains at which polishing ends, to compare walks and at the end
_VAST = 400  # coordinates of a design
_MANY, _LITTLE = 100, 5e-4  # runs, whose walks are slow, and a gap that is not worth another
_LARGEST_LEVEL = 700.0  # whose exponential is still a float
_NO_MOVE = 1e-11  # a change that only trades a design for its mirror image


class _Move(NamedTuple):
    merit: float
    members: Array
    points: Array
    direction: int


class CoordinateExchange(Polisher, Walks):
    """A tabu search over the settings of the runs, with restarts.

    Args:
        bound: The relaxation's, at which to stop.
        draw: Points from which to make random designs, and the probability of each.
        keep: Takes each design that is the best so far, and its value.

    Attributes:
        best: The best design that keeps the constraints, or None.
    """

    _tie = 1e-5  # polishing is rough until the end

    def __init__(
        self,
        task: Task,
        space: Space,
        grouping: Grouping,
        constraints: RunConstraints,
        bound: float,
        draw: tuple[Array, Array],
        row_work: float,
        keep: Callable[[Array, float], None],
    ) -> None:
        super().__init__(task, space, grouping, constraints, row_work)
        self._goal = math.log(bound / (1 - task.tol / 2)) if bound > 0 else -math.inf
        self._draw, self._rough_record, self.walks = draw, np.inf, 0
        self.best: Array | None = None
        self._keep = keep

    def search(
        self, start: Array, allowance: float, *, until_deadline: bool, given: Array | None = None
    ) -> None:
        """Walk from a user's runs, from `start` and from other designs, then polish the best."""
        self._start, self._allowance = start, allowance
        self._effort.allowance = math.inf if until_deadline else allowance
        if given is not None:
            self._walk(given, self._effort)
        self.run(start, self._effort, 20 if until_deadline else 2)
        if self.best is not None:
            self.best = self._polished(self.best, _FINE, allowance / 2)[0]

    @property
    def is_proved(self) -> bool:
        return self._record <= self._goal

    def _is_done(self, effort: Effort) -> bool:
        if self.best is None:
            return effort.is_spent or (self.walks > 0 and self._task.expired())
        is_close = len(self.best) > _MANY and self._record < self._goal + _LITTLE
        if is_close and effort.allowance < math.inf:
            return True
        return self.is_proved or effort.is_spent or self._task.expired()

    def _is_near(self, walk: int) -> bool:
        """Among very many designs, no fresh start catches up with the best."""
        return walk % 8 != 0 if self._start.size > _VAST else walk % 2 == 1

    def restart(self, *, near_best: bool = False) -> Array:
        random, count = self._random, len(self._start)
        points = (self._start if self.best is None else self.best).copy()
        grouping = self._grouping
        if grouping.is_given:
            for _ in range(3 if near_best else 3 * count):
                for pairs, free in grouping.trades:
                    pair = pairs[random.integers(len(pairs), size=1)]
                    traded, allowed = self._traded(points, pair, free)
                    if allowed.all() and not np.ptp(points[pair[0]][..., ~free], axis=0).any():
                        points[pair.ravel()] = traded[0, 0]
            return points
        fresh, clusters = self.drawn(count), grouping.clusters
        if not near_best:
            return fresh
        chosen = np.isin(np.arange(count), random.integers(count, size=2 + count // 20))
        if grouping.hard.any():
            some = random.integers(count, size=1 + random.integers(2))
            chosen = np.isin(clusters, clusters[some])
        return np.where(chosen[:, None], fresh, points)

    def drawn(self, count: int) -> Array:
        """Random runs that agree on the hard-to-change factors within each block."""
        pool, probabilities = self._draw
        draws = pool[self._random.choice(len(pool), count, p=probabilities)]
        clusters = self._grouping.clusters
        points = draws[np.unique(clusters, return_index=True)[1][clusters]]
        for tier in self._grouping.tiers if self._grouping.hard.any() else ():
            trial = np.where(tier.free, draws[tier.leaders], points)
            is_refused = np.isin(tier.leaders, tier.leaders[~self._space.allows(trial)])
            points = np.where(is_refused[:, None], points, trial)
        return np.asarray(points)

    def _walk(self, start: Array, effort: Effort) -> float:
        """Broken constraints cost a price, which rises while they are broken and else falls."""
        self.walks += 1
        points, everyone = start.copy(), np.arange(len(start))
        rows, singles = self._rows(points, everyone), self._singles(points, everyone)
        banned = np.zeros((len(points), len(self._space.directions) + 1), int)
        reached, favourite, price = np.inf, None, 1 / len(points)
        step = last_gain = 0
        while step - last_gain <= 20 + len(points):
            if step and self._is_done(effort) and not self._must_go_on(step - last_gain):
                break
            step += 1
            level = self._runs.move_to(rows)
            broken = self._constraints is not None and self._constraints.excess(points) > 0
            price = min(price * 1.6, 1e9) if broken else max(price / 1.3, 1e-3 / len(points))
            if not broken and level < reached - TIE:
                reached, last_gain, favourite = level, step, points.copy()
                if reached <= self._goal:
                    break
            best = _Move(np.inf, everyone[:0], points[:0], 0)
            for members, moved, new in self._moves(points, singles):
                merits = self._runs.changes(members, new)
                extra: Array | float = 0.0
                if self._constraints is not None:
                    extra = self._constraints.changes(points, members, moved.points)
                is_record = (merits < reached - level - TIE) & (not broken) & (extra <= 0)
                is_banned = (banned[members][:, :, moved.directions] > step).any(axis=1)
                merits = merits + price * extra
                is_barred = ~moved.allowed | (is_banned & ~is_record) | (abs(merits) < _NO_MOVE)
                merits[is_barred] = np.inf
                group, move = np.unravel_index(merits.argmin(), merits.shape)
                if merits[group, move] < best.merit:
                    found = members[group], moved.points[group, move], moved.directions[move]
                    best = _Move(merits[group, move], *found)
                # Moves of several runs cost far more, and are tried when they are most needed.
                if best.merit < -TIE or (best.merit < np.inf and (step - last_gain) % 4):
                    break
            if best.merit == np.inf:
                continue
            points[best.members] = best.points
            banned[best.members, best.direction] = step + self._tenure(len(points))
            for whole, part in zip(rows, self._rows(best.points, best.members), strict=True):
                whole[best.members] = part
            fresh = self._singles(best.points, best.members)
            if singles is not None and fresh is not None:
                for whole, part in zip(_arrays(*singles), _arrays(*fresh), strict=True):
                    whole[best.members] = part
        return np.inf if favourite is None else self._submit(favourite, reached)

    def _must_go_on(self, idle: int) -> bool:
        """The first descent is worth finishing, and past a deadline at least to full rank."""
        if self.walks > 1 or idle >= 5 or self._effort.spent > 10 * self._effort.allowance:
            return False
        return not self._task.expired() or self._runs.is_singular

    def _tenure(self, runs: int) -> int:
        return 2 + int(self._random.integers(2 + runs // 3))

    def _submit(self, points: Array, level: float) -> float:
        """Polish a walk's best design if it could then be the best of all, and keep it if it is."""
        self._rough_record = min(self._rough_record, level)
        if self._goal < level < self._rough_record + _WORTH_POLISHING / max(points.size / 40, 1):
            points, level = self._polished(points, _ROUGH, self._allowance / 4)
        if level < self._record:
            self.best, self._record = points, level
            self._keep(points, math.exp(min(level, _LARGEST_LEVEL)))
        return level

    def _singles(self, points: Array, members: Array) -> tuple[Moved, list[Array]] | None:
        """The moves of each run by itself, and the rows after them."""
        if self._grouping.is_given or not len(self._easy):
            return None
        moved = self._space.across(points[:, None], self._easy)
        return moved, self._rows(moved.points, members[:, None, None])

    def _some(self, count: int, work: float) -> Array | slice:
        """As many groups as one step has time for, if each takes this work."""
        most = int(_STEP * len(self._task.objective.terms) / work) + 1
        return slice(None) if count <= 1.5 * most else self._random.choice(count, most, False)

    def _moves(
        self, points: Array, singles: tuple[Moved, list[Array]] | None
    ) -> Iterator[tuple[Array, Moved, list[Array]]]:
        """For each kind of move: the groups of runs, their new points, and the rows there."""
        if singles is not None:
            moved, rows = singles
            some = self._some(len(points), self._runs.work * len(moved.directions))
            moved = Moved(moved.points[some], moved.allowed[some], moved.lengths, moved.directions)
            yield np.arange(len(points))[some, None], moved, [part[some] for part in rows]
        for members, chosen, free in () if self._grouping.is_given else self._plots:
            moved = self._space.across(points[members], chosen)
            # A move that lands in another piece may change more than its direction does.
            is_foreign = (moved.points != points[members][:, None])[..., ~free].any(axis=(2, 3))
            moved.allowed[is_foreign] = False
            yield members, moved, self._rows(moved.points, members[:, None])
        for pairs, free in self._grouping.trades:
            size = pairs[0].size
            pairs = pairs[self._some(len(pairs), size * size / 4 + size * self._runs.work)]
            traded, allowed = self._traded(points, pairs, free)
            moved = Moved(traded, allowed, np.zeros(allowed.shape), np.array([-1]))
            members = pairs.reshape(len(pairs), -1)
            yield members, moved, self._rows(traded, members[:, None])

    def _traded(self, points: Array, pairs: Array, free: Array) -> tuple[Array, Array]:
        """The runs of each pair with these coordinates swapped, and whether that is allowed."""
        old = points[pairs]
        new = np.where(free, old[:, ::-1], old).reshape(len(pairs), -1, len(free))
        old = old.reshape(new.shape)
        allowed = np.asarray((new != old).any(axis=(1, 2)))
        if not free.all():
            allowed &= self._space.allows(new).all(axis=1)
        return np.where(allowed[:, None, None], new, old)[:, None], allowed[:, None]


def _arrays(moved: Moved, rows: list[Array]) -> list[Array]:
    return [moved.points, moved.allowed, *rows]
