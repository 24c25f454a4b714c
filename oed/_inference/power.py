"""The two-sided test of a coefficient: a t-test, or with infinite degrees of freedom a z-test."""

import numpy as np
from scipy import special

from .._types import Array

_NORMAL = 1e7  # degrees of freedom from which t is normal, and SciPy's noncentral F less accurate


def t_test_power(ratios: Array, freedom: Array, alpha: float) -> Array:
    """For effects of so many standard errors, by the noncentral F distribution of t²."""
    from scipy import stats

    critical = -special.ndtri(alpha / 2)
    power = special.ndtr(ratios - critical) + special.ndtr(-ratios - critical)
    valid = (freedom >= 1) & (ratios > 0)
    few = valid & (freedom < _NORMAL)
    limits = stats.f.isf(alpha, 1, freedom[few])
    with np.errstate(all="ignore"):  # older SciPy raises flags, though its result is right
        power[few] = stats.ncf.sf(limits, 1, freedom[few], np.minimum(ratios[few] ** 2, 1e8))
    return np.where(valid, power, np.nan)


@np.errstate(divide="ignore", invalid="ignore")
def p_values(values: Array, errors: Array, freedom: Array) -> Array:
    """NaN where there is no standard error."""
    tails = special.stdtr(np.minimum(freedom, _NORMAL), -abs(values / errors))
    tails = np.where(freedom < _NORMAL, tails, special.ndtr(-abs(values / errors)))
    return np.where(np.isfinite(errors), 2 * tails, np.nan)
