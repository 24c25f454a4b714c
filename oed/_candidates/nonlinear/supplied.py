"""A user's own Jacobian, read and checked against the mean."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._checks import as_numbers
from ..._errors import InvalidInputError
from ..._tables.alignment import aligned, by_parameter, is_labelled
from ..._tables.names import Names
from ..._types import Array
from .jacobian import differentiate
from .mean import Mean, VectorisedMean
from .points import one

_CHECKED = 12  # points: enough to meet each branch of a mean, and cheap if it calls a solver
_MISMATCH = 1e-3  # of a parameter's largest slope: a slip in algebra is larger, a solver's smaller
_DOUBT = 100  # times the estimated error of a numerical slope, as noise is only sampled
_HIDDEN = 1e-9  # a relative change of the mean with a parameter that rounding may hide


def supplied_slopes(
    function: Callable[[Any, Any], Any], mean: Mean, names: Names, *, is_trusted: bool
) -> Array:
    """The slopes by parameter, point and response. Trusted ones are not compared with the mean."""
    guess, (rows, width) = mean.guess, mean.centre.shape

    def read(points: Any, lead: tuple[int, ...], responses: int, what: str) -> Array:
        value = function(points, guess.as_given())
        value = by_parameter(value, names, what, axis=-1)
        if isinstance(value, Mapping):
            value = _stacked([as_numbers(entry, what) for entry in value.values()], what)
            if value.ndim == 1:  # constants
                value = np.broadcast_to(value, (*lead, responses, len(names)))
        elif not lead and is_labelled(value) and value.ndim == 2:
            value = aligned(value, mean.indices[responses], what)
        value = as_numbers(value, what)
        full = (*lead, responses, len(names))
        if [size for size in value.shape if size != 1] != [size for size in full if size != 1]:
            wanted = full if responses > 1 else (*lead, len(names))
            raise InvalidInputError(
                f"{what} has shape {value.shape}, but must have shape {wanted}, with the "
                "parameters along the last axis."
            )
        return value.astype(np.float64).reshape(full)

    if isinstance(mean, VectorisedMean):
        found = read(mean.points, (rows,), width, "jacobian")
    else:
        found = np.zeros((rows, width, len(names)))
        for row, length in enumerate(mean.lengths.tolist()):
            if length:
                found[row, :length] = read(mean.points[row], (), length, f"jacobian at point {row}")
    if not np.isfinite(found).all():
        row, response, column = np.argwhere(~np.isfinite(found))[0].tolist()
        raise InvalidInputError(
            f"jacobian holds {found[row, response, column]} for parameter {names[column]!r} at "
            f"point {row} ({one(mean.points, row)}). Return its limit there, or leave it out."
        )
    slopes = np.moveaxis(found, 2, 0)
    if not is_trusted:
        _compare(slopes, mean, names)
    return slopes


def _stacked(entries: list[Array], what: str) -> Array:
    try:
        return np.stack(np.broadcast_arrays(*entries), axis=-1)
    except ValueError:
        raise InvalidInputError(f"The entries of {what} must all have the mean's shape.") from None


@np.errstate(all="ignore")
def _compare(slopes: Array, mean: Mean, names: Names) -> None:
    """Check the slopes against differences, except where those are unreliable, as at a kink."""
    rows = mean.spread(_CHECKED)
    found = differentiate(mean.only(rows), abs(slopes).max(axis=1))
    tolerances = _MISMATCH + _DOUBT * (found.errors + found.rough[:, None])
    hidden = _HIDDEN * abs(mean.centre[rows]) / mean.guess.sizes[:, None, None]
    allowed = tolerances[..., None] * found.scales[:, None] + hidden
    wrong = abs(slopes[:, rows] - found.slopes) > allowed
    if wrong.any():
        column, slot, response = np.argwhere(wrong)[0].tolist()
        row = int(rows[slot])
        raise InvalidInputError(
            f"jacobian gives {slopes[column, row, response]:.6g} for parameter {names[column]!r} "
            f"at point {row} ({one(mean.points, row)}), but the slope of mean there is "
            f"{found.slopes[column, slot, response]:.6g}. It must be the derivative of the mean "
            "itself, in the order of theta. Correct it, or leave it out."
        )
