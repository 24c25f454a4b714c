"""The rounding error in the value of a user's weights, where those span very many decades.

A careful factor loses half as many digits as the condition of M has. Twenty decades can leave
few, but only if the target depends on the faint directions. Further evaluations tell.
"""

import math

import numpy as np

from .._errors import warn
from .base import Objective
from .point import Point

_WIDE = 1e12  # the ratio of two positive weights, up to which a value keeps about nine digits
_NUDGE = 1e-12  # a relative change of the weights that gives every operation a new rounding error
_NUDGES = 3
_FALSE_WEIGHT = 1e-28  # what the rounding errors of a heavy row seem to tell of other directions
_MARGIN = 5.0  # the errors may also have a part in common
_WORTH_A_WARNING = 1e-6


def checked_error(objective: Objective, point: Point) -> float:
    """Estimate the relative error of `point.value`, and warn if it is large."""
    weights = point.weights
    positive = weights[weights > 0]
    if not len(positive) or positive.max() / _WIDE <= positive.min():
        return 0.0
    decades = math.log10(positive.max()) - math.log10(positive.min())
    cause = f"The weights span {decades:.0f} decades, so that M is"
    if point.log == math.inf:
        if objective.at(positive.mean() * (weights > 0)).log < math.inf:
            warn(
                f"{cause} singular in double precision. The value is given as infinity, though in "
                "exact arithmetic it is finite. Raise the smallest weights."
            )
        return 0.0
    if point.is_well_conditioned:
        return 0.0
    nudged = weights * (1 + _NUDGE * np.random.default_rng(0).random((_NUDGES, len(weights))))
    nudged += _FALSE_WEIGHT * positive.max() * (weights > 0)
    error = _MARGIN * max(abs(objective.at(each).log - point.log) for each in nudged)
    if not error > _WORTH_A_WARNING:
        return 0.0
    error = min(error, 1.0)
    warn(
        f"{cause} nearly singular. The value may have a relative error of about {error:.0e}. "
        "Raise the smallest weights."
    )
    return error
