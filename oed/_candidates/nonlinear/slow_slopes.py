"""The derivatives of a slow mean, such as one that solves an ODE, from as few calls as possible.

Such a mean carries its solver's noise, so the steps start wide, where noise weighs least. Three
central differences are extrapolated to a step of zero, as in `stencil`. Only where that leaves too
few digits is a shorter step added, for as long as the error falls as truncation makes it fall.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from .derivatives import SHRINK
from .mean import Mean
from .stencil import WEIGHTS

_FIRST = 1 / 16  # of the guess
_ENOUGH = 1e-5  # of the scale. The estimate is of the last but one step, and so is far too high
_FALL = 0.25  # truncation makes the error fall to a fiftieth with each step; noise makes it rise
_NOISE = 1e-3  # of the scale: a larger error that does not fall may be a feature still unresolved
_MOST_STEPS = 8


def slow_slopes(mean: Mean, scales_of: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The slopes and their errors, by parameter, point and response. NaN where there is none.

    Args:
        scales_of: From slopes to the size that errors count against, by parameter and response.
    """
    guess, centre = mean.guess.values, mean.centre
    first = _FIRST * mean.guess.sizes
    steps = first[:, None] * SHRINK ** -np.arange(_MOST_STEPS)
    offsets = np.hstack([steps[:, :3], -steps[:, :3]])
    changes = mean.moved(np.arange(len(guess)), guess[:, None] + offsets) - centre
    found = [_extrapolated(own, step) for own, step in zip(changes, first, strict=True)]
    slopes, errors = map(np.array, zip(*found, strict=True))
    scales = scales_of(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))

    for column, window in enumerate(changes):
        slope, error = slopes[column], errors[column]
        least = relative(error, scales[column])
        rows = np.flatnonzero(least > _ENOUGH)
        has_fallen = np.ones(len(centre), bool)
        for level in range(3, _MOST_STEPS):
            if not len(rows):
                break
            arguments = guess[column] + steps[column, level] * np.array([[1.0, -1.0]])
            window[:, rows] = np.roll(window[:, rows], -1, axis=0)
            new = mean.moved(np.array([column]), arguments, rows)[0] - centre[rows]
            window[2, rows], window[5, rows] = new
            new_slope, new_error = _extrapolated(window[:, rows], steps[column, level - 2])
            before, after = least[rows], relative(new_error, scales[column])
            better = after < before
            slope[rows[better]], error[rows[better]] = new_slope[better], new_error[better]
            least[rows] = np.minimum(before, after)
            # An error may have been small by chance, so one step without a fall is forgiven.
            falls = after < _FALL * before
            is_promising = falls | has_fallen[rows] | (least[rows] > _NOISE)
            has_fallen[rows] = falls
            rows = rows[is_promising & (least[rows] > _ENOUGH)]
    return slopes, errors


def relative(error: Array, scale: Array) -> Array:
    """By point, the worst of the responses' errors over their scales."""
    return np.asarray(np.where(error > 0, error / scale, 0.0).max(axis=-1))


def _extrapolated(changes: Array, step: float) -> tuple[Array, Array]:
    """From the changes at three steps ahead and three back, the widest of which is `step`."""
    slope, *doubts = np.tensordot(WEIGHTS, changes, axes=1) / step
    return slope, np.nan_to_num(abs(doubts[0]) + abs(doubts[1]), nan=np.inf, posinf=np.inf)
