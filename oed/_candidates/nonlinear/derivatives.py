"""Numerical derivatives of many functions of one number, whose scale is unknown.

Central differences at shrinking steps are extrapolated to a step of zero (Ridders' method), and
each entry keeps the estimate of least error. Only real arguments are used: a complex step is
silently wrong for `abs`, `max` or a norm.

Steps stay within half of the number, since a model may be slow or undefined further out. Only where
rounding hides their effect, and while the functions stay straight, do they go beyond. They then
lead away from zero, so that the number keeps its sign.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._linalg import EPSILON
from ..._types import Array

# (rows, an argument for each) -> their values, rows × responses; NaN outside the domain.
Evaluate: TypeAlias = Callable[[Array, Array], Array]

SHRINK = 2.618033988749895  # irrational, so that no period of the function fits every step
_MOST_STEPS = 80
_ORDERS = 5
TOLERANCE = 1e-10
FIRST = 1 / 128  # the first step, as a fraction of the number
_NEAR = 1 / 2  # the widest step to both sides, likewise
_EFFECT = 1e-4  # a step should change a value by this fraction, which leaves 12 digits
_WIDEN = 8
_BENT = 1e-3  # a second difference of this fraction of the first ends the widening
_WIDEST_AT_ZERO = 1e30  # zero has no size, so its steps must find any scale


def derivative(
    evaluate: Evaluate, at: float, centre: Array, first: float = FIRST, noise: Array | float = 0.0
) -> tuple[Array, Array]:
    """The derivatives at `at`, where the values are `centre`, and an estimate of their errors.

    `first` is the first step as a fraction of `at`, and `noise` each response's known error.
    """
    best, least = np.zeros(centre.shape), np.full(centre.shape, np.inf)
    steps = _first_steps(evaluate, at, centre, first * (abs(at) or 1.0))
    outward = _is_far(at, steps.max())
    order = 1 if outward else 2  # of the error of a difference
    rows = np.arange(len(centre))
    tableau: list[Array] = []
    earlier: list[Array] = []
    for _ in range(_MOST_STEPS):
        steps = (abs(at) + steps) - abs(at)  # so that at ± step is exact
        middle, above, below = _stencil(evaluate, at, centre, rows, steps, outward)
        h = steps[:, None]
        rounding = EPSILON * (abs(above) + abs(below)) / h
        if not earlier:
            negligible = np.nan_to_num(100 * rounding + 1e-8 * abs(above - middle) / h, posinf=0.0)
        rounding += 2 * noise / h
        # The second difference must converge too: it reveals a kink, or a peak stepped over.
        column = [np.stack([(above - below) / (2 * h), (above + below - 2 * middle) / h / h])]
        for previous, wider in zip(tableau[:_ORDERS], earlier, strict=False):
            column.append(column[-1] + (column[-1] - previous) / ((wider / h) ** order - 1))
            change = abs(column[-1] - previous)
            error = change[0] + h * change[1] + rounding
            better = _is_better(column[-1][0], error, best[rows], least[rows])
            best[rows] = np.where(better, column[-1][0], best[rows])
            least[rows] = np.where(better, error, least[rows])

        settled = (least[rows] <= TOLERANCE * abs(best[rows])) | (least[rows] <= 2 * rounding)
        room = steps > 256 * EPSILON * abs(at)
        going = ~settled.all(axis=1) & room
        if not going.any():
            break
        going |= ~best[rows].any(axis=1) & room  # flat so far, but perhaps not from closer by
        tableau = [entry[:, going] for entry in column]
        earlier = [wider[going] for wider in [h, *earlier[: _ORDERS - 1]]]
        rows, steps = rows[going], steps[going] / SHRINK
    # Rounding noise must not pass for information about a parameter that has no effect.
    zero = (abs(best) <= least) & (least <= negligible)
    return np.where(zero, 0.0, best), np.where(zero, 0.0, least)


def _is_better(new: Array, error: Array, old: Array, old_error: Array) -> Array:
    # A function of few digits looks exactly flat from close by, which must not count as accuracy.
    flattened = (old_error < 1e-2 * abs(old)) & ~(error < 1e-2 * abs(new))
    # A narrow feature looks exactly flat from afar.
    revealed = (error < 1e-6 * abs(new)) & (abs(new - old) > 10 * (error + old_error))
    return np.asarray(((error < old_error) & ~flattened) | revealed)


def _is_far(at: float, step: float) -> bool:
    return bool(at != 0 and step > _NEAR * abs(at))


def _stencil(
    evaluate: Evaluate, at: float, centre: Array, rows: Array, steps: Array, outward: bool
) -> tuple[Array, Array, Array]:
    """The values at a point, a step above and a step below: around `at`, or `outward` from it."""
    if not outward:
        return centre[rows], evaluate(rows, at + steps), evaluate(rows, at - steps)
    middle, far = (evaluate(rows, at + np.copysign(k * steps, at)) for k in (1, 2))
    return (middle, far, centre[rows]) if at > 0 else (middle, centre[rows], far)


def _first_steps(evaluate: Evaluate, at: float, centre: Array, first: float) -> Array:
    """`first` for each row, or wider where rounding would hide its effect."""
    rows, sizes = np.arange(len(centre)), abs(centre)
    # Without any effect, go only as far as an intercept would need to show.
    blind = max(_NEAR * abs(at), FIRST, 1024 * EPSILON * sizes.max()) if at else _WIDEST_AT_ZERO
    step = first
    steps: Array = np.full(len(rows), first)
    while True:
        same = np.full(len(rows), step)
        middle, above, below = _stencil(evaluate, at, centre, rows, same, _is_far(at, step))
        rounding = 16 * EPSILON * np.maximum(sizes, np.maximum(abs(above), abs(below)))
        changes = np.maximum(abs(above - middle), abs(below - middle))
        if not (abs(above + below - 2 * middle) <= _BENT * changes.max(axis=0) + rounding).all():
            return steps
        slopes = np.where(changes > rounding, changes, 0.0).max(axis=0) / step
        if slopes.any():
            wanted = (_EFFECT * sizes / np.where(slopes > 0, slopes, np.inf)).max(axis=1)
            # Few distinct steps, since a vectorised mean takes a call for each.
            doublings = np.ceil(np.log2(np.clip(wanted, first, step) / first))
            steps = np.asarray(first * np.exp2(doublings))
            if wanted.max() <= step:
                return steps
        elif step >= blind:
            return steps
        step *= _WIDEN
