"""The derivatives of a smooth mean from six values for each parameter, all points at once.

The steps are the same for every point, so extrapolating the central differences to a step of zero
is one product with fixed weights. A parameter that leaves any doubt at any point is not settled
here, and goes to the search for steps in `derivatives`.
"""

import numpy as np

from ..._linalg import EPSILON
from ..._types import Array
from .derivatives import SHRINK, TOLERANCE
from .mean import Mean

_FIRST = 1 / 2048  # of the guess: truncation and rounding both leave about eleven digits
_STEPS = SHRINK ** -np.arange(3.0)
_OFFSETS = np.concatenate([_STEPS, -_STEPS])
_MOST_ROUNDING = 1e-9  # of a parameter's largest slope: beyond it, wider steps are needed
_ULPS = 4  # the rounding error of a mean that takes a few operations


def _weights() -> Array:
    """Of the slope, of its change without the last step, and of that of the second difference."""
    full = np.linalg.inv(np.vander(_STEPS**2, increasing=True))[0]
    change = full - np.append(np.linalg.inv(np.vander(_STEPS[:2] ** 2, increasing=True))[0], 0)
    odd, even = np.array([full, change]) / (2 * _STEPS), change * _STEPS[-1] / _STEPS**2
    return np.vstack([np.hstack([odd, -odd]), np.tile(even, 2)])


WEIGHTS = _weights()
_ROUNDING = _ULPS * EPSILON * abs(WEIGHTS[0]).sum()


def smooth_slopes(mean: Mean, known: Array) -> tuple[Array, Array]:
    """The slopes by parameter, point and response, and which parameters they settle.

    `known` holds the largest slopes at other points, by parameter and response.
    """
    guess, centre = mean.guess.values, mean.centre
    # A power of two, so that dividing by it is exact.
    steps = _FIRST * np.exp2(np.round(np.log2(mean.guess.sizes)))[:, None]
    values = mean.moved(np.arange(len(guess)), guess[:, None] + steps * _OFFSETS)
    values -= centre
    found = WEIGHTS @ values.reshape(len(guess), len(_OFFSETS), -1)
    # All is in units of the step. The second difference reveals a kink, or a peak stepped over.
    sizes = abs(found)
    size, error = sizes[:, 0], sizes[:, 1] + sizes[:, 2]
    rounding = _ROUNDING * abs(centre).ravel()
    settled = (error <= TOLERANCE * size + 4 * rounding).all(axis=1)
    # Rounding noise must not pass for information about a parameter that has no effect.
    slopes = np.where(size > rounding, found[:, 0] / steps, 0.0).reshape(-1, *centre.shape)
    largest = np.maximum(abs(slopes).max(axis=1), known) * steps
    seen = (largest == 0) | (rounding.reshape(centre.shape).max(axis=0) <= _MOST_ROUNDING * largest)
    return slopes, settled & seen.all(axis=1) & largest.any(axis=1)
