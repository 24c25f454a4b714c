"""Guesses of the parameters that stand for a prior distribution."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from .._errors import InvalidInputError
from .._inference.result import Estimate, guess_of
from .._scalars import as_count, is_number
from .._tables.names import preview, take_names
from .._types import Array

_BITS = 30  # of a Sobol' point's coordinates


def draws(prior: Mapping[Any, Any] | Estimate, n: int, seed: int = 0) -> list[Any]:
    """`n` equally likely guesses of θ, each of which `from_model` and `from_formula` take.

    They are quantiles at scrambled Sobol' points, which cover a prior far more evenly than random
    numbers do, and best if `n` is a power of two. A larger `n` keeps the first guesses.

    Args:
        prior: For each parameter's name, a number or a `scipy.stats` distribution of one variable,
            such as `scipy.stats.uniform(100, 40)`. The parameters are independent, and each guess
            is a dict. Or a fit, which stands for the normal distribution with its values and its
            covariance. The guesses for a nonlinear mean then have the form of its own.
        n: How many guesses.
        seed: Chooses the scrambling.
    """
    if not isinstance(prior, Estimate) and (not isinstance(prior, Mapping) or not prior):
        raise InvalidInputError(
            "prior must be a dict with a number or a scipy.stats distribution for each parameter, "
            f"or a fit, not {prior!r}."
        )
    n = as_count(n, "n must be an integer from 1 up")
    seed = as_count(seed, "seed must be an integer from 0 up", least=0)
    if isinstance(prior, Estimate):
        return _around(prior, _sobol_points(len(prior.values), n, seed))
    uncertain = [name for name, value in prior.items() if not is_number(value)]
    levels = _sobol_points(max(len(uncertain), 1), n, seed)
    columns = [
        _quantiles(name, value, levels[:, uncertain.index(name)])
        if name in uncertain
        else np.full(n, float(value))
        for name, value in prior.items()
    ]
    for name, column in zip(prior, columns, strict=True):
        if not np.isfinite(column).all():
            raise InvalidInputError(
                f"The prior of {name!r} gives {column[~np.isfinite(column)][0]}. Check its "
                "arguments: a scale must be positive, and a number finite."
            )
    return [dict(zip(prior, row, strict=True)) for row in np.column_stack(columns).tolist()]


def _sobol_points(dimension: int, n: int, seed: int) -> Array:
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, bits=_BITS, seed=seed).random_base2(math.ceil(math.log2(n)))
    # The middle of each cell, since a quantile at 0 may be infinite.
    return np.asarray(points[:n] + 0.5 ** (_BITS + 1))


def _around(fit: Estimate, levels: Array) -> list[Any]:
    errors = fit.standard_errors
    if not np.isfinite(errors).all():
        unknown = preview(take_names(fit.names, np.flatnonzero(~np.isfinite(errors))))
        raise InvalidInputError(
            f"The fit has no standard error for {unknown}, so there is nothing to draw from. Give "
            "a dict of distributions instead."
        )
    units = np.where(errors > 0, errors, 1.0)
    values, vectors = np.linalg.eigh(fit.covariance / np.outer(units, units))
    # The symmetric root is unique, so a seed gives the same guesses on every machine.
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    thetas = fit.values + special.ndtri(levels) @ root * errors
    guess = guess_of(fit)
    if guess is not None:
        return [guess.packed(theta) for theta in thetas]
    return [dict(zip(fit.names, theta, strict=True)) for theta in thetas.tolist()]


def _quantiles(name: Any, distribution: Any, levels: Array) -> Array:
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    try:
        if quantile is not None and np.ndim(quantile(0.5)) == 0:
            return np.asarray(quantile(levels), np.float64)
    except TypeError:  # a family of distributions, whose arguments are missing
        pass
    raise InvalidInputError(
        f"The prior of {name!r} must be a number or a scipy.stats distribution of one variable, "
        f"such as scipy.stats.uniform(start, width), not {distribution!r}."
    )
