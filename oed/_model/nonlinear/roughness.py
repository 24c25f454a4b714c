"""Finding the numerical noise that differences miss, because it is smooth or flat from close by.

An adaptive solver's error changes in small kinks and jumps with the parameters, and differences
between two of them converge to a wrong slope. Rounded values look flat. Over a wider window both
show as Chebyshev coefficients that stay level, where those of a smooth function die away.
"""

from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Array
from .derivatives import Evaluate

_WINDOW = 0.25  # of the guess, to either side: wide enough to hold several kinks
_DEGREE = 16
_POINTS = 6  # a mean is noisy at most points, so a few will do
_LEVEL = 0.1  # the last coefficients against the middle ones; a kink gives 0.25
_MOST_NOISE = 3e-4  # of a response's size: anything larger may be a feature of the model
# A value that moves by the first share of itself over half the window, but not at all over the
# second share of the window, is rounded: full precision would show that.
_SLOPING, _NUDGE = 1e-4, 1e-10


def roughness(evaluate: Evaluate, at: float, centre: Array) -> tuple[Array, Array, bool]:
    """Each response's noise, the error that it puts into a slope, and whether it is rounding."""
    width = _WINDOW * (abs(at) or _WINDOW)
    rows = np.unique(np.linspace(0, len(centre) - 1, _POINTS).round().astype(np.int64))

    def moved(step: float) -> Array:
        return evaluate(rows, np.full(len(rows), at + step))

    half, edge = moved(width / 2), moved(width)
    sloping = np.minimum(abs(half - centre[rows]), abs(edge - half)) > _SLOPING * abs(half)
    rounded = bool(sloping.any() and (half == moved(width * (1 / 2 + _NUDGE)))[sloping].all())
    most = np.inf if rounded else _MOST_NOISE * abs(centre).max(axis=0)

    noise = np.full(edge.shape, np.inf)
    # One kink in the model itself is on one side only, and a sharp bend yields to a higher degree.
    for degree, side in product((_DEGREE, 2 * _DEGREE), (width, -width)):
        nodes = -np.cos(np.linspace(0, np.pi, degree + 1))
        values = np.array([centre[rows], *map(moved, side * (nodes[1:] + 1) / 2)])
        fit = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        sizes = abs(np.tensordot(fit, values - centre[rows], 1))
        last = sizes[-degree // 4 :].max(axis=0)
        middle = sizes[3 * degree // 8 : 5 * degree // 8].max(axis=0)
        rounding = 16 * np.spacing(abs(values).max(axis=0))
        level = (last > _LEVEL * middle) & (last > rounding) & (last < most)
        noise = np.where(level, np.minimum(noise, last) if degree == _DEGREE else noise, 0.0)
        rows, noise = rows[noise.any(axis=1)], noise[noise.any(axis=1)]
    largest = noise.max(axis=0, initial=0.0)
    # White noise spreads over all coefficients, and the last one has the slope degree / half-width.
    return np.sqrt(_DEGREE) * largest, largest * 2 * _DEGREE / width, rounded
