"""The least deviance: by Fisher's scoring, after a trust-region search if it is not convex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from .._candidates.family import starting_predictor
from .._errors import InvalidInputError
from .._rank import DIFFERENCED, ROUNDING, row_space
from .._types import Array
from .likelihood import Likelihood, Linearised

_MOST_STEPS = 100
_HALVINGS = 30
_LAST_HALVINGS = 2  # of a step that hardly matters, where only noise decides the deviance
_MOST_EVALUATIONS = 1500  # of a trust-region search: NIST's problem MGH10 takes some hundreds
_MOST_STARTS = 4
_SETTLED = 1e-8  # a step, in standard errors, that changes no digit that matters
_CONVERGED = 1e-2  # the same, for what may be left when the noise in a mean stops the search
_FAMILY_SIZE = 1e6  # stands for the size of the responses, so that separated runs settle too


class Minimum(NamedTuple):
    """Where a search has ended."""

    point: Array
    linearised: Linearised
    deviance: float
    has_converged: bool


def minimise(likelihood: Likelihood, guesses: Sequence[Array]) -> Minimum:
    """Find the least deviance. Only a nonlinear mean uses the guesses, and tries the best few."""
    if likelihood.is_linear:
        return score(likelihood, _linear_start(likelihood))
    starts = [np.append(guess, np.zeros(likelihood.fixed.shape[1])) for guess in guesses]
    starts = [start for start in starts if likelihood.deviance(start) < np.inf]
    if not starts:
        raise InvalidInputError("The mean is not finite at the guess, so no fit can start there.")
    found: list[tuple[bool, Minimum]] = []
    for start in sorted(starts, key=likelihood.deviance)[:_MOST_STARTS]:
        for by_slopes in (False, True):
            near = score(likelihood, _trust_region(likelihood, start, by_slopes), roughly=True)
            minimum = score(likelihood, near.point)
            is_regular = minimum.has_converged and _has_full_rank(likelihood, minimum)
            found.append((is_regular, minimum))
            if is_regular:
                break
    least = min(minimum.deviance for _, minimum in found)
    best = [each for each in found if each[1].deviance <= least * (1 + _SETTLED)]
    return max(best, key=lambda each: each[0])[1]


def score(likelihood: Likelihood, point: Array, *, roughly: bool = False) -> Minimum:
    """Scoring steps, halved until the deviance falls. For normal errors this is Gauss-Newton."""
    deviance, last, size = likelihood.deviance(point), np.inf, _size(likelihood)
    is_quadratic = likelihood.is_linear and not likelihood.has_family
    for taken in range(_MOST_STEPS + 1):
        linearised = likelihood.linearised(point, roughly=roughly)
        A, residuals = likelihood.scoring(point, linearised)
        step = _least_squares(A, residuals, linearised.model.tolerance)
        length, sigma = float(np.linalg.norm(A @ step)), (deviance / len(residuals)) ** 0.5
        if is_quadratic:
            point = point + step
            return Minimum(point, likelihood.linearised(point), likelihood.deviance(point), True)
        has_converged = bool(length <= _CONVERGED * sigma + DIFFERENCED * size)
        is_settled = length <= _SETTLED * sigma + ROUNDING / 10 * size
        if is_settled or (has_converged and length >= last) or taken == _MOST_STEPS:
            break
        lower = _descend(
            likelihood, point, step, deviance, _LAST_HALVINGS if has_converged else _HALVINGS
        )
        if lower is None:
            break
        (point, deviance), last = lower, length
    return Minimum(point, linearised, deviance, has_converged)


def _descend(
    likelihood: Likelihood, point: Array, step: Array, deviance: float, halvings: int
) -> tuple[Array, float] | None:
    for halving in range(halvings):
        trial = point + step / 2**halving
        found = likelihood.deviance(trial)
        if found <= deviance * (1 + ROUNDING):
            return trial, found
    return None


def _least_squares(A: Array, values: Array, tolerance: float) -> Array:
    lengths = np.linalg.norm(A, axis=0)
    lengths[lengths == 0] = 1.0
    return np.asarray(lstsq(A / lengths, values, tolerance, lapack_driver="gelsy")[0] / lengths)


def _size(likelihood: Likelihood) -> float:
    """The norm of the whitened responses, whose rounding limits a search."""
    if likelihood.has_family:
        return _FAMILY_SIZE
    return float(np.linalg.norm([np.linalg.norm(s.whiten(s.y)) for s in likelihood.samples]))


def _linear_start(likelihood: Likelihood) -> Array:
    """A generalised linear model starts from the responses themselves, however poor its guess."""
    zero = np.zeros(likelihood.size + likelihood.fixed.shape[1])
    if not likelihood.has_family:
        return zero
    predictors = [
        sample.y if family is None else starting_predictor(family, sample.y, sample.runs)
        for sample in likelihood.samples
        for family in [sample.curve.family]
    ]
    model, _ = likelihood.linearised(zero, predictors=predictors)
    pairs = zip(likelihood.samples, predictors, strict=True)
    working = np.concatenate([sample.whiten(sample.weights(eta) * eta) for sample, eta in pairs])
    start = _least_squares(*likelihood.scoring(zero, Linearised(model, working)), ROUNDING)
    return min(start, zero, key=likelihood.deviance)


@np.errstate(all="ignore")
def _trust_region(likelihood: Likelihood, start: Array, by_slopes: bool) -> Array:
    """Run SciPy's trust-region search, with steps scaled by the guess or else by the slopes."""
    from scipy.optimize import least_squares

    unit = likelihood.deviance(start) ** 0.5 or 1.0

    def jacobian(point: Array) -> Array:
        linearised = likelihood.linearised(point, roughly=True)
        A, pearson = likelihood.scoring(point, linearised)
        # A deviance residual d has the slope of the Pearson residual p, times p / d.
        own = likelihood.residuals(point) if likelihood.has_family else pearson
        factors = np.where(abs(own) > _SETTLED**0.5 * abs(own).max(), pearson / own, 1.0)
        return np.asarray(np.nan_to_num(-A * factors[:, None] / unit, posinf=0.0, neginf=0.0))

    found = least_squares(
        lambda point: likelihood.residuals(point) / unit,
        start,
        jacobian,
        x_scale="jac" if by_slopes else np.where(start == 0, 1.0, abs(start)),
        ftol=1e-10,
        xtol=1e-10,
        gtol=1e-15,
        max_nfev=_MOST_EVALUATIONS,
    )
    return np.asarray(found.x)


def _has_full_rank(likelihood: Likelihood, minimum: Minimum) -> bool:
    A = likelihood.scoring(minimum.point, minimum.linearised)[0]
    return bool(row_space(A, DIFFERENCED).rank == A.shape[1])
