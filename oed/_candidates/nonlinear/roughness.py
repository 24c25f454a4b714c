"""Finding the numerical noise that differences miss, because it is smooth or flat from close by.

An adaptive solver's error changes in small kinks and jumps with the parameters, and differences
between two of them converge to a wrong slope. Rounded values look flat. Over a wider window both
show as Chebyshev coefficients that stay level, where those of a smooth function die away.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Array
from .mean import Mean

_WINDOW = 0.25  # of the guess, to either side: wide enough to hold several kinks
_DEGREE = 16
_LEVEL = 0.1  # the last coefficients against the middle ones; a kink gives 0.25
_MOST_NOISE = 3e-4  # of a response's size: anything larger may be a feature of the model
# A value that moves by the first fraction of itself over half the window, but not at all over
# the second fraction of the window, is rounded: full precision would show that.
_SLOPING, _NUDGE = 1e-4, 1e-10


def roughness(mean: Mean) -> tuple[Array, Array, Array]:
    """Each response's noise; and by parameter, the slopes' error and whether it is rounding."""
    guess, centre = mean.guess.values, mean.centre
    widths = _WINDOW * np.where(guess == 0, _WINDOW, abs(guess))[:, None]
    columns, rows = np.arange(len(guess)), np.arange(len(centre))

    def moved(fractions: Array) -> Array:
        return mean.moved(columns, guess[columns, None] + widths[columns] * fractions, rows)

    values = moved(np.append(_nodes(_DEGREE)[0], 1 / 2 + _NUDGE))
    half, edge, nudged = values[:, _DEGREE // 2 - 1], values[:, -2], values[:, -1]
    sloping = np.minimum(abs(half - centre), abs(edge - half)) > _SLOPING * abs(half)
    rounded = sloping.any(axis=(1, 2)) & ~(sloping & (half != nudged)).any(axis=(1, 2))
    most = np.where(rounded[:, None, None], np.inf, _MOST_NOISE * abs(centre).max(axis=0))

    noise = np.full(edge.shape, np.inf)
    # One kink in the model itself is on one side only, and a sharp bend yields to a higher degree.
    for degree, side in product((_DEGREE, 2 * _DEGREE), (1, -1)):
        fractions, fit = _nodes(degree)
        values = values[:, :-1] if (degree, side) == (_DEGREE, 1) else moved(side * fractions)
        changes = (values - centre[rows]).reshape(len(columns), degree, -1)
        sizes = abs(fit @ changes).reshape(len(columns), -1, *values.shape[2:])
        last = sizes[:, -degree // 4 :].max(axis=1)
        middle = sizes[:, 3 * degree // 8 : 5 * degree // 8].max(axis=1)
        rounding = 16 * np.spacing(np.maximum(abs(values).max(axis=1), abs(centre[rows])))
        level = (last > _LEVEL * middle) & (last > rounding) & (last < most[columns])
        noise = np.where(level, np.minimum(noise, last) if degree == _DEGREE else noise, 0.0)
        noisy_columns, noisy_rows = noise.any(axis=(1, 2)), noise.any(axis=(0, 2))
        columns, rows = columns[noisy_columns], rows[noisy_rows]
        noise = noise[noisy_columns][:, noisy_rows]
        if not noise.size:
            break
    largest = np.zeros((len(guess), centre.shape[1]))
    largest[columns] = noise.max(axis=1, initial=0.0)
    # White noise spreads over all coefficients, and the last one has the slope degree / half-width.
    return np.sqrt(_DEGREE) * largest.max(axis=0), largest * 2 * _DEGREE / widths, rounded


@cache
def _nodes(degree: int) -> tuple[Array, Array]:
    """Chebyshev's points in (0, 1], and the map from changes since 0 to coefficients."""
    nodes = -np.cos(np.linspace(0, np.pi, degree + 1))
    return (nodes[1:] + 1) / 2, np.linalg.inv(chebyshev.chebvander(nodes, degree))[:, 1:]
