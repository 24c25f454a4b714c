"""The Jacobian of a mean at many points, and how many of its digits are right."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import InvalidInputError, warn
from ..._tables.names import Names
from ..._types import Array
from .derivatives import FIRST, derivative
from .mean import Mean
from .roughness import roughness
from .slow_slopes import relative, slow_slopes
from .stencil import smooth_slopes

_FEW_DIGITS = 3e-6  # a relative error; noise is only sampled, and its worst may be 100 times more
_WORST_ERROR = 1e-2  # a relative error that is refused
_NOISY_STEP = (
    1 / 8
)  # a second try's first step, as a fraction of the guess: noise weighs less there
_OVERSTATED = 10  # how much too high the largest of many errors of `slow_slopes` is, at least
_UNSEEN = 3  # points at which to look further for the effect of a parameter that shows none


class Jacobian(NamedTuple):
    """Numerical derivatives.

    Attributes:
        slopes: By parameter, point and response.
        scales: By parameter and response, the slope that the errors are relative to.
        errors: By parameter and point.
        rough: The errors from noise, by parameter.
    """

    slopes: Array
    scales: Array
    errors: Array
    rough: Array

    def check(self, what: str, names: Names, guess: Array, place: Callable[[int], str]) -> None:
        """Refuses derivatives that do not exist, and warns of those with few digits."""
        worst = self.errors.max(axis=1)
        if worst.max() > _WORST_ERROR:
            column, row = np.argwhere(self.errors > _WORST_ERROR)[0].tolist()
            raise InvalidInputError(
                f"{what} has no derivative in parameter {names[column]!r}{place(row)}: it has a "
                f"kink, a jump or the edge of its domain at {guess[column]}, or too few correct "
                f"digits. Move the guess, {'leave the point out, ' if place(row) else ''}or "
                "compute it more accurately."
            )
        worst = np.maximum(worst, self.rough)
        if worst.max() > _FEW_DIGITS:
            warn(
                f"{what} is noisy: its derivatives in parameter {names[int(worst.argmax())]!r} "
                f"have few correct digits, with a relative error of {worst.max():.0e} or more. If "
                "it calls a solver, tighten the tolerances, as in solve_ivp(..., rtol=1e-8, "
                "atol=1e-10).",
            )


@np.errstate(all="ignore")
def differentiate(mean: Mean, known: Array | None = None) -> Jacobian:
    """Differentiate the mean numerically, with fewer calls if it is slow.

    Args:
        known: The largest slopes at other points, by parameter and response.
    """
    known = np.zeros((len(mean.guess.values), mean.centre.shape[1])) if known is None else known
    return _with_few_calls(mean, known) if mean.is_slow else _with_all_digits(mean, known)


def _with_few_calls(mean: Mean, known: Array) -> Jacobian:
    """Take wide steps. The points at which those fail get the full search all the same."""
    scales_of = partial(_scales, mean.guess.sizes, known)
    slopes, errors = slow_slopes(mean, scales_of)
    slopes = np.where(np.isfinite(errors), slopes, 0.0)
    scales = scales_of(slopes)
    doubts = relative(errors, scales[:, None])
    failed = doubts.max(axis=0) > _WORST_ERROR
    if not scales.any(axis=1).all():  # a parameter's effect may show only at still wider steps
        failed[mean.spread(_UNSEEN)] = True
    rows = np.flatnonzero(failed)
    doubts /= _OVERSTATED
    if len(rows):
        largest = np.maximum(known, abs(slopes[:, ~failed]).max(axis=1, initial=0.0))
        found = _with_all_digits(mean.only(rows), largest)
        if (found.scales.any(axis=1) > scales.any(axis=1)).any():
            return _with_all_digits(mean, known)
        slopes[:, rows], doubts[:, rows] = found.slopes, found.errors
    return Jacobian(slopes, scales_of(slopes), doubts, np.zeros(len(slopes)))


def _with_all_digits(mean: Mean, known: Array) -> Jacobian:
    """Try one fixed stencil, and search for steps in each parameter that it leaves in doubt."""
    guess, centre = mean.guess.values, mean.centre

    def search(
        column: int, first: float = FIRST, noise: Array | float = 0.0
    ) -> tuple[Array, Array]:
        return derivative(partial(mean.along, column), guess[column], centre, first, noise)

    noise, rough, rounded = roughness(mean.sample)
    coarse = rounded & noise.any()
    slopes, settled = smooth_slopes(mean, known)
    # Noise may be smooth from close by, so a noisy mean is never settled by short steps.
    doubtful = np.flatnonzero(~settled | noise.any()).tolist()
    errors = {}
    for j in doubtful:
        slopes[j], errors[j] = search(j, _NOISY_STEP, noise) if coarse[j] else search(j)

    scales = _scales(mean.guess.sizes, known, slopes)
    doubts = np.zeros(slopes.shape[:2])
    for j in doubtful:
        if not coarse[j] and relative(errors[j], scales[j]).max() > _FEW_DIGITS:
            slope, error = search(j, _NOISY_STEP)
            better = error < errors[j]
            slopes[j][better], errors[j][better] = slope[better], error[better]
        doubts[j] = relative(errors[j], scales[j])
    return Jacobian(slopes, scales, doubts, relative(np.where(scales > 0, rough, 0.0), scales))


def _scales(sizes: Array, known: Array, slopes: Array) -> Array:
    """By parameter and response, the slope that errors count against.

    A response's unit is the most that it moves with any parameter. Errors count against the
    response that their parameter moves most, since in others there may be nothing but noise.
    """
    largest = np.maximum(abs(slopes).max(axis=1), known)
    units = (sizes[:, None] * largest).max(axis=0)
    units[units == 0] = 1.0
    return np.asarray((largest / units).max(axis=1)[:, None] * units)
