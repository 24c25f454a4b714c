"""The optima of many small scenarios on the simplex, all found in step.

It is column generation with Newton's method on each working set, as for one design. The calls to
NumPy, which are nearly all the cost of so small a problem, are shared.
"""

import time

import numpy as np

from .._objective.stacked import Stacked
from .._types import Array
from .interior_point.mehrotra import predict_and_correct

_ROUNDS = 15  # a scenario that needs more is solved alone
_STEPS = 25
_LEAST_CENTRING = 0.05  # of the gap: the steps have no line search
_ALIKE = 0.8  # the squared cosine above which a candidate adds little to a newcomer

_Direction = tuple[Array, Array]


class _Simplices:
    """A `System` with a row for each scenario: shares w that add up to 1, and multipliers z."""

    gradients: Array
    hessians: Array

    def __init__(self, w: Array, gaps: Array) -> None:
        self.w, self._z = w, gaps / w.shape[1] / w

    @property
    def gap(self) -> Array:
        return np.asarray((self.w * self._z).sum(axis=1, keepdims=True))

    def factorise(self) -> None:
        barrier = self._z / self.w + 1e-13 * self.hessians.diagonal(axis1=1, axis2=2)
        system = self.hessians + barrier[:, None] * np.eye(self.w.shape[1])
        # A constant in the gradient moves no share, and would only cost digits.
        slopes = self.gradients - (self.gradients * self.w).sum(axis=1, keepdims=True)
        right = np.stack([-slopes, 1 / self.w, np.ones(self.w.shape)], axis=2)
        *moves, level = np.linalg.solve(system, right).transpose(2, 0, 1)
        self._moves = [move - level * (move.sum(1) / level.sum(1))[:, None] for move in moves]

    def direction(self, gap: Array, guess: _Direction | None, length: Array) -> _Direction:
        product = gap / self.w.shape[1]
        move = self._moves[0] + product * self._moves[1]
        return move, (product - self._z * move) / self.w - self._z

    def longest(self, step: _Direction) -> tuple[Array, Array]:
        primal, dual = (-step[0] / self.w).max(axis=1), (-step[1] / self._z).max(axis=1)
        return 1 / primal[:, None].clip(0.5), 1 / dual[:, None].clip(0.5)

    def gap_after(self, step: _Direction, primal: Array, dual: Array) -> Array:
        return np.asarray(self.gap * (1 - primal).clip(0.0, 0.7) ** (2 / 3))

    def step_fraction(self, length: Array) -> float:
        return 0.95

    def move(self, step: _Direction, primal: Array, dual: Array) -> None:
        self.w, self._z = self.w + primal * step[0], self._z + dual * step[1]


def optimal_weights(group: Stacked, mass: float, tol: float, deadline: float) -> Array:
    """A row for each scenario. They prove nothing, and are to be certified."""
    count, size = group.outline[0].count, group.outline[0].shape.parameters
    every = np.arange(len(group.outline))[:, None]
    weights = np.full((len(every), count), mass / count)
    fresh, kept = min(2 * size, count), min(size * (size + 1) // 2 + 2, 3 * size, count)
    chosen, shares = np.zeros((len(every), 0), dtype=int), np.zeros((len(every), 0))
    for _ in range(_ROUNDS):
        batch = group.each_at(None, weights)
        scores = -batch.gradients
        gaps = (mass * scores.max(axis=1) - (scores * weights).sum(axis=1))[:, None]
        if not (gaps > tol).any() or time.perf_counter() > deadline:
            break
        best = np.argsort(-shares, axis=1)[:, :kept]
        chosen, shares = chosen[every, best], shares[every, best]
        scores[every, chosen] = -np.inf
        chosen = np.hstack([chosen, _newcomers(scores, batch.directions(), fresh)])
        gaps = np.nan_to_num(gaps, nan=1.0).clip(tol, 1.0)
        shares = np.pad(shares, ((0, 0), (0, fresh))) + gaps**0.5 / chosen.shape[1] / 3
        system = _Simplices(shares / shares.sum(axis=1, keepdims=True), gaps)
        aims = np.maximum(gaps**2 / 30, tol / 20)
        for _ in range(_STEPS):
            batch = group.each_at(chosen, mass * system.w)
            system.gradients, system.hessians = mass * batch.gradients, mass**2 * batch.hessians()
            own = (system.gradients * system.w).sum(axis=1) - system.gradients.min(axis=1)
            if not (own > 2 * aims[:, 0]).any():
                break
            floor = np.maximum(_LEAST_CENTRING * np.maximum(system.gap, own[:, None]), aims)
            predict_and_correct(system, np.minimum(floor, system.gap))
        shares, weights = system.w, np.zeros(weights.shape)
        np.add.at(weights, (every, chosen), mass * shares)
    return weights


def _newcomers(scores: Array, directions: Array, most: int) -> Array:
    """The best candidates, passing over those nearly parallel to one already taken."""
    every, scores, taken = np.arange(len(scores)), scores.copy(), []
    spread = 2 * np.abs(np.nan_to_num(scores, neginf=0.0)).max(axis=1, keepdims=True)
    for _ in range(most):
        best = scores.argmax(axis=1)
        taken.append(best)
        cosines = (directions @ directions[every, best, :, None])[:, :, 0]
        scores -= spread * (np.square(cosines) > _ALIKE)
        scores[every, best] = -np.inf
    return np.column_stack(taken)
