"""Moving the runs of a design between the levels, by ever smaller steps."""

import math

import numpy as np

from ..._objective import Task
from ..._regions.space import Moved, Space
from ..._types import Array
from ..swaps.effort import Effort
from .climbing import DAMPINGS, next_steps, promising_shifts
from .grouping import Grouping, Tier
from .runs import RunConstraints, Runs

_MOST_POLISHING = 150
_TRIALS = 50  # joint moves at a time
_PERTURBATIONS = 0.05, 3e-4, 80  # their first and last size, and how many rounds


class Polisher:
    """Values and improves designs, which are arrays with a row for each run.

    Args:
        row_work: As for `Runs`.
    """

    def __init__(
        self,
        task: Task,
        space: Space,
        grouping: Grouping,
        constraints: RunConstraints,
        row_work: float,
    ) -> None:
        self._task, self._space, self._grouping = task, space, grouping
        self._constraints = None if constraints == RunConstraints() else constraints
        self._random, self._effort = np.random.default_rng(0), Effort(math.inf)
        self._runs = Runs(task.objective, self._effort, row_work)
        *plots, runs = grouping.tiers
        self._easy = self._directions_of(runs)
        # Blocks of one size, their directions, and the coordinates that they may change.
        self._plots: list[tuple[Array, Array, Array]] = []
        for tier in plots:
            chosen = self._directions_of(tier)
            if len(chosen):
                self._plots += [(members, chosen, tier.free) for members in tier.groups]

    def _directions_of(self, tier: Tier) -> Array:
        changes = self._space.directions != 0
        return np.flatnonzero(
            changes[:, tier.own].any(axis=1) & ~changes[:, ~tier.free].any(axis=1)
        )

    def _rows(self, points: Array, members: Array) -> list[Array]:
        """`members` says which run each point stands for, and is broadcast."""
        units = self._grouping.units
        if not units.shape[1]:
            return self._runs.rows(points)
        labels = np.broadcast_to(units[members], (*points.shape[:-1], units.shape[1]))
        return self._runs.rows(np.concatenate([points, labels], axis=-1))

    def level(self, points: Array) -> float:
        """log(value); infinity where a constraint is broken."""
        if self._constraints is not None and self._constraints.excess(points) > 0:
            return np.inf
        return self._runs.move_to(self._rows(points, np.arange(len(points))))

    def _polished(self, points: Array, accuracy: float, work: float) -> tuple[Array, float]:
        """Slide all the runs at once, each as its own small moves advise."""
        space, everyone = self._space, np.arange(len(points))
        kinds = [(everyone[:, None], self._easy), *(plot[:2] for plot in self._plots)]
        kinds = [(members, chosen) for members, chosen in kinds if space.is_sliding[chosen].any()]
        steps, idle = [np.full(len(members), 0.05) for members, _ in kinds], 0
        if kinds and not self._task.objective.is_smooth and self._constraints is None:
            points = self._cross_entropy(points, kinds, work)
        level, end = self.level(points), self._effort.spent + work
        for _ in range(_MOST_POLISHING * bool(kinds)):
            if idle >= 3 or self._effort.spent > end or self._task.expired():
                break
            before = level
            for (members, chosen), own in zip(kinds, steps, strict=True):
                start = points
                points, level = self._slid(
                    points, members, space.nearby(points[members], own, chosen)
                )
                own[:] = next_steps(own, abs(points - start)[members].max(axis=(1, 2)))
                own[:] = np.maximum(own, own.max() / 30)  # the others' moves disturb a settled run
            idle = (idle + 1) * (level >= before - accuracy)
        return points, level

    def _slid(self, points: Array, members: Array, moved: Moved) -> tuple[Array, float]:
        """Move all the groups together if that gains as much as the best one alone; else that."""
        level = self.level(points)
        gains = -self._runs.changes(members, self._rows(moved.points, members[:, None]))
        if self._constraints is not None:
            moved.allowed[self._constraints.changes(points, members, moved.points) > 0] = False
            moved.lengths[~moved.allowed] = 0.0
        gains[~moved.allowed] = -np.inf
        shifts, best = promising_shifts(moved, gains), gains.argmax(axis=1)
        own = points[members]
        alone = moved.points[np.arange(len(best)), best]
        alone = np.where((gains.max(axis=1) > 0)[:, None, None], alone, own)
        leader = np.arange(len(best)) == gains.max(axis=1).argmax()
        shifted = (self._space.clipped(own + damping * shifts[:, None]) for damping in DAMPINGS)
        trials = [self._where_allowed(trial, alone) for trial in shifted]
        for trial in (*trials, np.where(leader[:, None, None], alone, own)):
            other = points.copy()
            other[members] = trial
            found = self.level(other)
            if found < level - max(gains.max(), 0.0) * 0.999:
                return other, found
        return points, level

    def _where_allowed(self, groups: Array, otherwise: Array) -> Array:
        """Each group of points if all its members are allowed, and else its replacement."""
        is_allowed = np.asarray(self._space.allows(groups).all(axis=-1))
        return np.where(is_allowed[..., None, None], groups, otherwise)

    def _cross_entropy(self, points: Array, kinds: list[tuple[Array, Array]], work: float) -> Array:
        """Cross-entropy search for E and G, where moving one run cannot lower a tied maximum.

        It perturbs all the runs many times, moves to the mean of the best fifth, shrinks the step,
        and repeats.
        """
        space, everyone, end = self._space, np.arange(len(points)), self._effort.spent + work
        best, level = points, self.level(points)
        for size in np.geomspace(*_PERTURBATIONS):
            if self._effort.spent > end or self._task.expired():
                break
            trials = points[None].repeat(_TRIALS, axis=0)
            for members, chosen in kinds:
                lines = space.directions[chosen[space.is_sliding[chosen]]]
                lengths = self._random.normal(0, size, (_TRIALS, len(members), 1, len(lines)))
                own = trials[:, members]
                moved = np.where(space.continuous, (own + lengths @ lines).clip(0, 1), own)
                trials[:, members] = self._where_allowed(moved, own)
            levels = self._runs.levels(self._rows(trials, everyone))
            ranked = trials[np.argsort(levels)[: _TRIALS // 5]]
            if levels.min() < level:
                best, level = ranked[0], levels.min()
            mean = np.where(space.continuous, ranked.mean(axis=0), points)
            points = mean if space.allows(mean).all() else ranked[0]
        return best
