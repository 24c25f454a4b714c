"""The Jacobian of a mean at many points, and how many of its digits are right."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from .derivatives import Evaluate, derivative
from .roughness import roughness

FEW_DIGITS = 3e-6  # a relative error; noise is only sampled, and its worst may be 100 times more
_NOISY_STEP = 1 / 8  # a second try's first step, as a share of the guess: noise weighs less there


def jacobian(
    functions: Sequence[Evaluate], guess: Array, centre: Array
) -> tuple[Array, Array, Array]:
    """The derivatives of the mean, given as a function of each parameter.

    Returns:
        The slopes, by parameter, point and response. Their errors by parameter and point, and
        those from noise by parameter, both relative to the parameter's largest slope.
    """
    pairs = list(zip(functions, guess, strict=True))
    noises, rough, rounded = zip(*(roughness(f, at, centre) for f, at in pairs), strict=True)
    noise = np.max(noises, axis=0)
    coarse = [is_rounded and noise.any() for is_rounded in rounded]
    found = [
        derivative(f, at, centre, _NOISY_STEP, noise) if is_coarse else derivative(f, at, centre)
        for (f, at), is_coarse in zip(pairs, coarse, strict=True)
    ]
    slopes, errors = np.moveaxis(np.array(found), 1, 0)

    # A response's unit is the most that it moves with any parameter. Errors count against the
    # response that their parameter moves most, since in others there may be nothing but noise.
    largest = abs(slopes).max(axis=1)
    units = (np.where(guess == 0, 1.0, abs(guess))[:, None] * largest).max(axis=0)
    units[units == 0] = 1.0
    effects = (largest / units).max(axis=1)

    def relative(error: Array, column: int) -> Array:
        return np.asarray(np.where(error > 0, error / units / effects[column], 0.0).max(axis=-1))

    for column, (function, at) in enumerate(pairs):
        if not coarse[column] and relative(errors[column], column).max() > FEW_DIGITS:
            slope, error = derivative(function, at, centre, _NOISY_STEP)
            better = error < errors[column]
            slopes[column][better], errors[column][better] = slope[better], error[better]
    shares = [relative(error, column) for column, error in enumerate(errors)]
    hidden = [relative(error, j) if effects[j] else 0.0 for j, error in enumerate(rough)]
    return slopes, np.array(shares), np.array(hidden)
