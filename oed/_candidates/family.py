"""Distributions whose variance follows from their mean μ (McCullagh and Nelder's families).

A response has variance φ·V(μ), where the dispersion φ is the variance that the user gave.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit, xlogy

from .._errors import InvalidInputError
from .._linalg import EPSILON
from .._types import Array

_MEANS = {"binomial": "a probability from 0 to 1", "poisson": "0 or more", "gamma": "positive"}
_LARGEST_PREDICTOR = 600.0  # its exponential leaves room for a dispersion before it overflows
_LEAST_MEAN = 1e-200  # stands for 0, whose link is infinite
_FLAT = 1e-8  # of a parameter's largest slope: what rounding leaves where a mean has saturated


def check_family(family: Any) -> None:
    if family is not None and not (isinstance(family, str) and family in _MEANS):
        raise InvalidInputError(
            f'family must be "binomial", "poisson" or "gamma", not {family!r}. For normal errors, '
            "leave it out."
        )


def variance_function(family: str, mean: Array) -> Array:
    """V(μ), which is negative outside the family's range."""
    if family == "binomial":
        mean = np.where(mean <= 1 + 4 * EPSILON, np.minimum(mean, 1.0), mean)  # a rounded sum
        return np.asarray(mean * (1 - mean))
    return mean if family == "poisson" else mean * abs(mean)


def mean_variances(family: str, mean: Array, slopes: Array, largest: Array) -> tuple[Array, Array]:
    """V(μ) by point and response, and the slopes, which are zero where the outcome is certain.

    `slopes` go by parameter, point and response, and `largest` by parameter and response.
    """
    variances = variance_function(family, mean)
    valid = (variances > 0 if family == "gamma" else variances >= 0) & (variances < np.inf)
    if not valid.all():
        row, response = np.argwhere(~valid)[0]
        raise InvalidInputError(
            f"The mean at point {row} is {mean[row, response]}, but a {family} mean must be "
            f"{_MEANS[family]}. Return the mean itself, not its logit or logarithm; or change the "
            "guess, or leave the point out."
        )
    certain = variances == 0
    if not certain.any():
        return variances, slopes
    moving = certain & (abs(slopes) > _FLAT * largest[:, None]).any(axis=0)
    if moving.any():
        row, response = np.argwhere(moving)[0]
        raise InvalidInputError(
            f"The {family} mean at point {row} is exactly {mean[row, response]:g}, yet changes "
            "with theta, so one run there would give infinite information. Move the guess, or "
            "leave the point out."
        )
    return np.where(certain, 1.0, variances), np.where(certain, 0.0, slopes)


def predictor_variances(family: str, predictor: Array) -> Array:
    """V(μ) / (dμ/dη)² at the linear predictor η, for the logit link or else the log link.

    It never goes through μ, which rounds to 1 in the upper tail of a logistic curve.
    """
    if family == "gamma":
        return np.ones(len(predictor))
    if family == "poisson" and predictor.max() > _LARGEST_PREDICTOR:
        raise InvalidInputError(
            f"The poisson mean in row {predictor.argmax()} is exp({predictor.max():.4g}), which is "
            "too large. theta is on the log scale; check it, and the units of the factors."
        )
    predictor = np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    return np.asarray(2 + 2 * np.cosh(predictor) if family == "binomial" else np.exp(-predictor))


def require_information(family: str, predictor: Array) -> None:
    """Refuse a predictor that is capped in every row: only beside others is that harmless."""
    if family != "gamma" and abs(predictor).min() > _LARGEST_PREDICTOR:
        raise InvalidInputError(
            f"The {family} outcome is certain in every row: the linear predictor is never nearer "
            f"to 0 than {abs(predictor).min():.4g}. Check theta, and the units of the factors."
        )


def link(family: str, mean: Array) -> Array:
    """The logit or the logarithm. It is finite at the ends of the range, and NaN beyond."""
    inside = np.where(variance_function(family, mean) >= 0, mean.clip(_LEAST_MEAN), np.nan)
    return np.asarray(
        logit(inside.clip(max=1 - EPSILON / 2)) if family == "binomial" else np.log(inside)
    )


def inverse_link(family: str, predictor: Array) -> Array:
    return np.asarray(expit(predictor) if family == "binomial" else np.exp(predictor))


def link_slopes(family: str, predictor: Array) -> Array:
    """dμ/dη."""
    mean = inverse_link(family, predictor)
    return np.asarray(mean * expit(-predictor)) if family == "binomial" else mean


def shift_slopes(family: str, mean: Array) -> Array:
    """dμ/dη at the mean μ. A block's shift acts on the link, as it does in a formula."""
    return variance_function(family, mean) if family == "binomial" else mean


def starting_predictor(family: str, y: Array, runs: Array) -> Array:
    """The link of the mean y of so many runs, moved away from where that is infinite."""
    if family == "binomial":
        return link(family, (runs * y + 0.5) / (runs + 1))
    return link(family, y + 0.1 / runs if family == "poisson" else y)


def pearson_residuals(family: str, y: Array, predictor: Array) -> Array:
    """(y − μ) / √V(μ), without the cancellation of 1 − μ."""
    half = np.exp(predictor.clip(-_LARGEST_PREDICTOR, _LARGEST_PREDICTOR) / 2)
    if family == "binomial":
        return np.asarray(y / half - (1 - y) * half)
    return np.asarray(y / half - half if family == "poisson" else y / half**2 - 1)


def deviance_residuals(family: str, y: Array, predictor: Array) -> Array:
    """The signed roots of twice the log-likelihood that each response loses against μ = y."""
    if family == "binomial":
        lost = xlogy(y, y) + y * np.logaddexp(0, -predictor)
        lost += xlogy(1 - y, 1 - y) + (1 - y) * np.logaddexp(0, predictor)
    elif family == "poisson":
        lost = xlogy(y, y) - y * predictor - y + np.exp(predictor)
    else:
        excess = np.log(y) - predictor
        lost = np.expm1(excess) - excess
    pearson = pearson_residuals(family, y, predictor)
    # Near μ = y the terms cancel, and the two residuals agree.
    is_near = lost < 1e-10 * {"binomial": y * (1 - y), "poisson": y, "gamma": 0.0}[family]
    return np.where(is_near, pearson, np.sign(pearson) * np.sqrt(2 * lost.clip(0)))


def outside_range(family: str, y: Array) -> tuple[Array, str]:
    """Which responses the family cannot have, and what they must be."""
    if family == "binomial":
        return (y < 0) | (y > 1), (
            "0 or 1, or the proportion of successes beside a column 'runs' that counts the trials"
        )
    return (y < 0, "0 or more") if family == "poisson" else (y <= 0, "positive")
