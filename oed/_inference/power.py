"""The power and the p-values of t- and F-tests, which with a known σ are z- and χ²-tests."""

import numpy as np
from scipy import special

from .._types import Array

_NORMAL = 1e7  # degrees of freedom from which t is normal, and SciPy's noncentral F less accurate
_LEAST, _LARGEST = 1e-12, 1e8  # noncentralities between which SciPy's distributions are reliable


def t_test_power(ratios: Array, freedom: Array, alpha: float) -> Array:
    """The two-sided power for effects of so many standard errors, from the distribution of t²."""
    critical = -special.ndtri(alpha / 2)
    power = special.ndtr(ratios - critical) + special.ndtr(-ratios - critical)
    valid = (freedom >= 1) & (ratios > 0)
    few = valid & (freedom < _NORMAL)
    power[few] = _noncentral_f(ratios[few] ** 2, 1, freedom[few], alpha)
    return np.where(valid, power, np.nan)


def f_test_power(noncentrality: float, df: int, error_df: float, alpha: float) -> float:
    from scipy import stats

    if error_df < _NORMAL:
        return float(_noncentral_f(noncentrality, df, error_df, alpha))
    noncentrality = np.clip(noncentrality, _LEAST, _LARGEST)
    return float(stats.ncx2.sf(stats.chi2.isf(alpha, df), df, noncentrality))


@np.errstate(all="ignore")  # older SciPy raises flags, though its result is right
def _noncentral_f(
    noncentrality: Array | float, df: int, error_df: Array | float, alpha: float
) -> Array:
    from scipy import stats

    limit = stats.f.isf(alpha, df, error_df)
    return np.asarray(stats.ncf.sf(limit, df, error_df, np.clip(noncentrality, _LEAST, _LARGEST)))


@np.errstate(divide="ignore", invalid="ignore")
def p_values(values: Array, errors: Array, freedom: Array) -> Array:
    """The two-sided p-values, which are NaN where there is no standard error."""
    tails = special.stdtr(np.minimum(freedom, _NORMAL), -abs(values / errors))
    tails = np.where(freedom < _NORMAL, tails, special.ndtr(-abs(values / errors)))
    return np.where(np.isfinite(errors), 2 * tails, np.nan)
