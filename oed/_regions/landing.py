"""Taking points into the piece that their levels and their zeros select, many at a time.

No piece is made for this. A point is clipped to the bounds in force, and then projected onto the
rows that it breaks, with more rows and bounds held in each round. That can fail in a sharp corner,
so whoever lands points must test them afterwards.
"""

import math
from itertools import combinations

import numpy as np

from .._types import Array
from .rules import Rules, Sparsity

_ROUNDS = 8
_CHAINED = 3  # levels, each of which changes because the one before it has
_RIDGE = 1e-13  # for rows that depend on each other, as the halves of an equation do
_MET = 1e-15


def landed(rules: Rules, points: Array) -> Array:
    """Nearby points that keep the rules. A level changes only to meet a bound on it, or to zero."""
    low, high = _bounds(rules, points)
    tested = sorted({test.factor for test in rules.tests})
    for _ in range(_CHAINED):
        before, points = points[:, tested], points.clip(low, high)
        for sparsity in rules.sparsities:
            factors, zeros, *_ = sparsity
            dropped = _dropped(sparsity, points, sparsity.sizes(points))
            points[:, factors] = np.where(dropped, zeros, points[:, factors])
        changed = (points[:, tested] != before).any(axis=1)
        if not changed.any():
            break
        low[changed], high[changed] = _bounds(rules, points[changed])
    return _projected(rules, points, low, high, rules.linear.continuous & ~rules.at_zero(points))


def scattered(rules: Rules, points: Array, steps: int | None, rng: np.random.Generator) -> Array:
    """Points with these levels all over the pieces, as far as they can be landed.

    Args:
        steps: How many values across its bounds a range may have before it lands; None for any.
    """
    fractions = rng.random(points.shape)
    if steps is not None:
        fractions = np.floor(fractions * steps) / (steps - 1)
    low, high = _bounds(rules, points)
    points = np.where(rules.linear.continuous, low + fractions * (high - low), points)
    free = rules.linear.continuous & (low < high)
    for sparsity in rules.sparsities:
        factors, zeros, *_ = sparsity
        is_needed = (zeros < low[:, factors]) | (zeros > high[:, factors])
        dropped = _dropped(sparsity, points, _supports(sparsity, len(points), rng) + 2 * is_needed)
        points[:, factors] = np.where(dropped, zeros, points[:, factors])
        free[:, factors] &= ~dropped
    if steps is not None:
        # One range after another makes up for what the rows lack, and the rest keep their values.
        free &= rules.linear.A[~rules.is_bound].any(axis=0)
        turns = np.argsort(np.argsort(rng.random(points.shape) - free, axis=1), axis=1)
        for turn in range(free.sum(axis=1).max(initial=0)):
            points = _projected(rules, points, low, high, free & (turns == turn))
    points = landed(rules, points)
    return np.asarray(points[rules.holds(points)])


def _bounds(rules: Rules, points: Array) -> tuple[Array, Array]:
    """The least and the greatest coordinates that the rows on one factor allow each point."""
    A, b, slack, _, coded_levels = rules.linear
    low, high = np.zeros(points.shape[::-1]), np.ones(points.shape[::-1])
    applying = rules.applying(points).T
    for row in np.flatnonzero(rules.is_bound).tolist():
        j = int(abs(A[row]).argmax())
        end, levels = b[row] / A[row, j], coded_levels[j]
        if levels is not None:
            left = levels[A[row, j] * levels <= b[row] + slack[row]]
            if not len(left):
                continue
            end = left[-1] if A[row, j] > 0 else left[0]
        side, tighter = (high, np.minimum) if A[row, j] > 0 else (low, np.maximum)
        side[j] = np.where(applying[row], tighter(side[j], min(max(end, 0.0), 1.0)), side[j])
    return low.T, high.T


def _supports(sparsity: Sparsity, count: int, rng: np.random.Generator) -> Array:
    """Scores whose highest say which factors to keep. Few choices are taken in turn."""
    size, most = len(sparsity.factors), max(sparsity.most, 0)
    scores = rng.random((count, size)) / 2
    if 0 < math.comb(size, most) <= count and most:
        choices = np.array(list(combinations(range(size), most)))
        np.put_along_axis(scores, choices[rng.permutation(count) % len(choices)], 1.0, axis=1)
    return scores


def _dropped(sparsity: Sparsity, points: Array, scores: Array) -> Array:
    """Which of its factors must be zero, if those of the highest scores are kept."""
    ranks = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1)
    return np.asarray((ranks >= sparsity.most) & sparsity.condition.holds(points)[:, None])


def _projected(rules: Rules, points: Array, low: Array, high: Array, free: Array) -> Array:
    rows = ~rules.is_bound & rules.linear.A[:, rules.linear.continuous].any(axis=1)
    A, b = rules.linear.A[rows], rules.linear.b[rows]
    applying, points = rules.applying(points)[:, rows], points.copy()
    free, held = free & (low < high), applying & rules.linear.equal[rows]
    for _ in range(_ROUNDS):
        room = b - points @ A.T
        is_broken = applying & (room < -_MET)
        some = np.flatnonzero(is_broken.any(axis=1))
        if not len(some):
            break
        held |= is_broken
        normals = A * held[some, :, None] * free[some, None, :]
        grams = normals @ normals.transpose(0, 2, 1) + _RIDGE * np.eye(len(A))
        multipliers = np.linalg.solve(grams, (room * held)[some, :, None])
        moved = points[some] + (multipliers * normals).sum(axis=1)
        points[some] = np.where(free[some], moved.clip(low[some], high[some]), points[some])
        free[some] &= points[some] == moved
    return points
