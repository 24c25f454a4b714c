"""Numerical derivatives of many functions of one number, whose scale is unknown.

Central differences at shrinking steps are extrapolated to a step of zero (Ridders' method), and
each entry keeps the estimate of least error. Only real arguments are used: a complex step is
silently wrong for `abs`, `max` or a norm.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._problem.linalg import EPSILON
from .._types import Array

# (rows, an argument for each) -> their values, rows × responses; NaN outside the domain.
Evaluate: TypeAlias = Callable[[Array, Array], Array]

_SHRINK = 2.618033988749895  # irrational, so that no period of the function fits every step
_MOST_STEPS = 80
_ORDERS = 5
_TOLERANCE = 1e-10


def derivative(evaluate: Evaluate, at: float, centre: Array) -> tuple[Array, Array]:
    """The derivatives at `at`, where the values are `centre`, and an estimate of their errors."""
    best, least = np.zeros(centre.shape), np.full(centre.shape, np.inf)
    steps = _first_steps(evaluate, at, centre)
    rows = np.arange(len(centre))
    tableau: list[Array] = []
    earlier: list[Array] = []
    for _ in range(_MOST_STEPS):
        steps = (abs(at) + steps) - abs(at)  # so that at ± step is exact
        above, below = evaluate(rows, at + steps), evaluate(rows, at - steps)
        h = steps[:, None]
        rounding = EPSILON * (abs(above) + abs(below)) / h
        if not earlier:
            negligible = np.nan_to_num(100 * rounding + 1e-8 * abs(above - centre) / h, posinf=0.0)
        # The second difference must converge too: it reveals a kink, or a peak stepped over.
        column = [np.stack([(above - below) / (2 * h), (above + below - 2 * centre[rows]) / h / h])]
        for previous, wider in zip(tableau[:_ORDERS], earlier, strict=False):
            column.append(column[-1] + (column[-1] - previous) / ((wider / h) ** 2 - 1))
            change = abs(column[-1] - previous)
            error = change[0] + h * change[1] + rounding
            better = _is_better(column[-1][0], error, best[rows], least[rows])
            best[rows] = np.where(better, column[-1][0], best[rows])
            least[rows] = np.where(better, error, least[rows])

        settled = (least[rows] <= _TOLERANCE * abs(best[rows])) | (least[rows] <= 2 * rounding)
        room = steps > 256 * EPSILON * abs(at)
        going = ~settled.all(axis=1) & room
        if not going.any():
            break
        going |= ~best[rows].any(axis=1) & room  # flat so far, but perhaps not from closer by
        tableau = [entry[:, going] for entry in column]
        earlier = [wider[going] for wider in [h, *earlier[: _ORDERS - 1]]]
        rows, steps = rows[going], steps[going] / _SHRINK
    # Rounding noise must not pass for information about a parameter that has no effect.
    zero = (abs(best) <= least) & (least <= negligible)
    return np.where(zero, 0.0, best), np.where(zero, 0.0, least)


def _is_better(new: Array, error: Array, old: Array, old_error: Array) -> Array:
    # A function of few digits looks exactly flat from close by, which must not count as accuracy.
    flattened = (old_error < 1e-2 * abs(old)) & ~(error < 1e-2 * abs(new))
    # A narrow feature looks exactly flat from afar.
    revealed = (error < 1e-6 * abs(new)) & (abs(new - old) > 10 * (error + old_error))
    return np.asarray(((error < old_error) & ~flattened) | revealed)


def _first_steps(evaluate: Evaluate, at: float, centre: Array) -> Array:
    """Steps in proportion to `at`, or wider where rounding would hide their effect."""
    rows = np.arange(len(centre))
    first = step = (abs(at) or 1.0) / 128
    for _ in range(8):
        moved = np.array([evaluate(rows, np.full(len(rows), at + h)) for h in (step, -step)])
        changes = abs(moved - centre)
        changes[changes <= 16 * EPSILON * abs(centre)] = 0.0
        if changes.any():
            slopes = np.nan_to_num(changes, nan=0.0, posinf=0.0).max(axis=(0, 1)) / step
            wanted = 1e-3 * abs(centre) / np.where(slopes > 0, slopes, np.inf)
            return np.asarray(np.maximum(step, wanted.max(axis=1)))
        step *= 1e4
    return np.full(len(rows), first)
