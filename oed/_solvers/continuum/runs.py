"""The value of a table of runs, and its change when some of them move."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._criteria.dense import RIDGE, UpdatableModel
from ..._information.views import rows_elsewhere
from ..._linalg import dense, transposed
from ..._objective import Objective, Term
from ..._types import Array
from ..swaps.effort import FLOPS, Effort
from .problem import Budgets

_CALL = 70.0  # microseconds of the calls to NumPy behind one batch of changes


class Runs:
    """Each M of an objective, as a sum over runs. Values only guide a search, and include a ridge.

    Args:
        row_work: The microseconds that it takes to get the rows at a few points, roughly.

    Attributes:
        work: The microseconds that it takes to value the move of one run, roughly.
    """

    def __init__(self, objective: Objective, effort: Effort, row_work: float) -> None:
        self._row_work = row_work
        self._parts, self._fold = [_Part(term) for term in objective.terms], objective.fold
        self._effort, self.work = effort, sum(part.work for part in self._parts)

    def rows(self, points: Array) -> list[Array]:
        """For each M, the rows at points in an array of any shape."""
        self._effort.spend(self._row_work * (1 + points.size / 3500))
        return [part.rows(points) for part in self._parts]

    def move_to(self, rows: list[Array]) -> float:
        """Make this the current design, and return its log(value)."""
        self._rows = rows
        self._levels = [np.array(p.move_to(own)) for p, own in zip(self._parts, rows, strict=True)]
        self._level = float(self._fold(self._levels))
        self._effort.spend(sum(_CALL + own.size * own.shape[2] / FLOPS for own in rows))
        return self._level

    @property
    def is_singular(self) -> bool:
        """Whether the current design leans on the ridge."""
        return any(np.linalg.eigvalsh(part.M)[0] < 100 * RIDGE for part in self._parts)

    def levels(self, rows: list[Array]) -> Array:
        """log(value) of several whole designs."""
        self._effort.spend(sum(_CALL + own.size * own.shape[3] / FLOPS for own in rows))
        self._effort.spend(len(rows[0]) * self.work)
        return self._fold([part.levels(own) for part, own in zip(self._parts, rows, strict=True)])

    def changes(self, members: Array, rows: list[Array]) -> Array:
        """The change of log(value) when a group of runs gets other rows.

        Args:
            members: groups × members.
            rows: For each M, groups × moves × members × responses × parameters.
        """
        groups, moves, size = rows[0].shape[:3]
        logs = []
        for part, level, old, new in zip(self._parts, self._levels, self._rows, rows, strict=True):
            old = old[members].reshape(groups, -1, old.shape[-1])
            logs.append(level + part.changes(old, new.reshape(groups, moves, *old.shape[1:])))
        each = self.work if size == 1 else max(self.work * size, len(logs) * size * size / 2)
        self._effort.spend(_CALL * len(logs) + groups * moves * each)
        return self._fold(logs) - self._level


class _Part:
    """One M, with the closed-form updates of its criterion if that has any."""

    def __init__(self, term: Term) -> None:
        problem, self._term = term.problem, term
        self._rows_at, self._T = rows_elsewhere(problem)
        self._model = None if term.model is None else term.model(problem, term.criterion, 1.0)
        self._updates = self._model if isinstance(self._model, UpdatableModel) else None
        if self._model is None:
            prior = dense(problem.prior)
            self._base, self.work = prior.T @ prior + RIDGE * np.eye(problem.size), 400.0
        else:
            self._T, self._base = self._T @ self._model.transform, self._model.base
            closed = self._updates is not None and problem.offsets[1] == 1
            self.work = 0.03 + problem.size**2 / 1.5e4 if closed else 2 * self._model.work

    def rows(self, points: Array) -> Array:
        rows = self._rows_at(points.reshape(-1, points.shape[-1]))
        flat = rows.reshape(-1, rows.shape[2]) @ self._T
        return np.asarray(flat.reshape(*points.shape[:-1], rows.shape[1], -1))

    def move_to(self, rows: Array) -> float:
        flat = rows.reshape(-1, rows.shape[2])
        self.M = self._base + flat.T @ flat
        if self._updates is None:
            self._level = float(self._logs(self.M[None])[0])
        else:
            logs, R, S = self._updates.whitening(self.M[None])
            self._level, self._R, self._S = float(logs[0]), R[0], None if S is None else S[0]
        return self._level

    def levels(self, rows: Array) -> Array:
        flat = rows.reshape(len(rows), -1, rows.shape[3])
        return self._logs(self._base + transposed(flat) @ flat)

    def _logs(self, stack: Array) -> Array:
        if self._model is None:
            return np.array([self._term.log_of(M) for M in stack]).clip(-700, 700)
        return self._model.log_values(stack)

    def changes(self, old: Array, new: Array) -> Array:
        model, (groups, moves, height, size) = self._updates, new.shape
        if model is None or (height > 1 and 2 * height > size):
            stack = self.M - (transposed(old) @ old)[:, None] + transposed(new) @ new
            return self._logs(stack.reshape(-1, size, size)).reshape(groups, moves) - self._level
        old, new = old @ self._R, (new.reshape(-1, size) @ self._R).reshape(new.shape)
        if height == 1:
            factors = model.swap_factors(old[:, 0], new[:, :, 0], self._S)
            return np.log(factors) / model.power(model.width)
        both = np.concatenate([new, np.broadcast_to(old[:, None], new.shape)], axis=2)
        return model.log_changes(both.reshape(-1, 2 * height, size), self._S).reshape(groups, moves)


class RunConstraints(NamedTuple):
    """The constraints on the runs, by how much a design breaks them.

    Attributes:
        budgets: With coefficients of about 1.
        counts: For a list of candidates: each point's place in it, and the least and the most
            runs of each.
    """

    budgets: Budgets | None = None
    counts: tuple[Callable[[Array], Array], Array, Array] | None = None

    def excess(self, points: Array) -> float:
        total = 0.0
        if self.budgets is not None:
            usage, lower, upper = self.budgets
            total += float(_outside(usage(points).sum(axis=0), lower, upper).sum())
        if self.counts is not None:
            place, lower, upper = self.counts
            total += _outside(np.bincount(place(points), None, len(lower)), lower, upper).sum()
        return total

    def changes(self, points: Array, members: Array, new: Array) -> Array:
        """The change of the excess, for groups × moves × members of new points.

        It may miscount where two members move to one candidate.
        """
        total, flat = np.zeros(new.shape[:2]), new.reshape(-1, new.shape[-1])
        if self.budgets is not None:
            usage, *sides = self.budgets
            own = usage(points)
            levels = own.sum(axis=0)
            after = usage(flat).reshape(*new.shape[:3], -1).sum(axis=2)
            after += (levels - own[members].sum(axis=1))[:, None]
            total += _outside(after, *sides).sum(axis=2) - _outside(levels, *sides).sum()
        if self.counts is not None:
            place, *sides = self.counts
            old = place(points)
            counts = np.bincount(old, None, len(sides[0]))
            more, fewer = (_outside(counts + k, *sides) - _outside(counts, *sides) for k in (1, -1))
            into, out = place(flat).reshape(new.shape[:3]), old[members][:, None]
            swapped = (np.sort(into) == np.sort(out)).all(axis=2)
            total += np.where(swapped, 0.0, more[into].sum(axis=2) + fewer[out].sum(axis=2))
        return total


def _outside(levels: Array, lower: Array, upper: Array) -> Array:
    excess = np.maximum(lower - levels, levels - upper)
    return np.asarray(excess * (excess > 1e-11 * abs(levels)))
