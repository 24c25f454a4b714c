"""Fitting a model: least squares, REML or maximum likelihood, as its errors require.

A nonlinear mean in random blocks takes turns between θ at given ratios, and REML for the ratios in
the model that is linearised there.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._candidates.family import inverse_link, link
from .._errors import ConvergenceWarning, InvalidInputError, NotEstimableError, warn
from .._linalg import dense
from .._tables.names import Names, preview, take_names
from .._types import Array, Matrix
from .likelihood import Likelihood
from .precision import LinearModel, Precision
from .reml import Ratios, estimate_ratios, freedom_between, residual_squares
from .search import Minimum, minimise, score

_MOST_TURNS = 30
_SAME_RATIO = 1e-6
_OVERDISPERSED = 2.0  # times the variance of a family
_BY_CHANCE = 1e-6  # of a false warning of that
_CERTAIN = 1e-9  # the chance of any other outcome, below which a run tells nothing more


class Contrasts(NamedTuple):
    """The estimates of some contrasts.

    Attributes:
        standard_errors: Infinity where the runs do not determine one, and NaN where they leave no
            degrees of freedom for its variance.
    """

    values: Array
    standard_errors: Array
    covariance: Array
    degrees_of_freedom: Array


class Regression(NamedTuple):
    """A fitted model.

    Attributes:
        sigma: NaN if the runs cannot estimate it, and likewise each ratio.
        scale: What multiplies the errors of `precision`. Where σ and a ratio cannot be told apart,
            it still gives their joint effect.
        planned: The precision that the runs would have if no parameter had run away.
    """

    theta: Array
    precision: Precision
    planned: Precision
    scale: float
    sigma: float
    ratios: dict[Hashable, float]

    def contrasts(self, K: Matrix | None) -> Contrasts:
        values = self.theta if K is None else np.asarray(K.T @ self.theta)
        is_known, freedom = self.precision.estimates(K), self.precision.degrees_of_freedom(K)
        root = self.scale * self.precision.root_of(K)
        root = np.where((is_known & (freedom > 0))[:, None], root, np.nan)
        errors = np.linalg.norm(root, axis=1) if root.size else np.full(len(root), np.nan)
        covariance = root @ root.T if root.size else np.full((len(root), len(root)), np.nan)
        return Contrasts(
            np.where(self.planned.estimates(K) | is_known, values, np.nan),
            np.where(is_known, errors, np.inf),
            covariance,
            freedom,
        )


def regress(
    likelihood: Likelihood, guesses: Sequence[Array], names: Names, target: Matrix | None
) -> Regression:
    """Fit, and warn of whatever makes the result doubtful.

    Args:
        names: Those of the parameters.
        target: The contrasts that must be estimable; with None, all the parameters.
    """
    minimum = minimise(likelihood, guesses)
    ratios = Ratios(np.zeros(0))
    if likelihood.correlation is not None:
        likelihood, minimum, ratios = _with_ratios(likelihood, minimum)
    model, residuals = minimum.linearised
    is_certain = _certain_runs(likelihood, minimum.point)
    precision = planned = Precision(_without(model, is_certain) if is_certain.any() else model)
    if not precision.estimable.all() and (likelihood.has_family or not likelihood.is_linear):
        planned = _at_the_start(likelihood, guesses[0])
    if not precision.estimates(target).all():
        _require_estimable(planned, target, names)
    lost = take_names(names, np.flatnonzero(planned.estimable & ~precision.estimable))
    _warn_of_the_search(
        minimum.has_converged and ratios.has_converged, lost, bool(is_certain.any())
    )

    theta = minimum.point[: likelihood.size]
    if likelihood.is_dispersion_known:
        if likelihood.has_family:
            _warn_of_dispersion(likelihood, minimum)
        return Regression(theta, precision, planned, 1.0, 1.0, {})
    scale = _scale(model, residuals, ratios)
    sigma, *known = np.where(precision.estimates_variances(), [scale, *ratios.values], np.nan)
    by_stratum = {each.name: float(ratio) for each, ratio in zip(model.random, known, strict=True)}
    regression = Regression(theta, precision, planned, scale, float(sigma), by_stratum)
    _warn_of_variances(regression, names, ratios.is_at_limit)
    return regression


def _with_ratios(likelihood: Likelihood, minimum: Minimum) -> tuple[Likelihood, Minimum, Ratios]:
    """Take turns between REML for the ratios and scoring for θ, until the ratios settle."""
    assert likelihood.correlation is not None
    shifts = likelihood.correlation.shifts
    last = np.array([stratum.ratio for stratum in minimum.linearised.model.random])
    for _ in range(_MOST_TURNS):
        model, residuals = minimum.linearised
        fitted = dense(model.rows) @ minimum.point[: model.size]
        ratios = estimate_ratios(shifts, model.basis, fitted + residuals, last)
        likelihood = likelihood.with_ratios(ratios.values)
        minimum = score(likelihood, minimum.point)
        change = np.log1p(ratios.values * shifts.sizes) - np.log1p(last * shifts.sizes)
        is_same = abs(change).max() <= _SAME_RATIO
        if likelihood.is_linear or is_same or ratios.is_at_limit:
            return likelihood, minimum, ratios
        last = ratios.values
    return likelihood, minimum, ratios._replace(has_converged=False)


def _scale(model: LinearModel, residuals: Array, ratios: Ratios) -> float:
    """The estimate of σ at those ratios."""
    freedom = model.residual_freedom
    if ratios.is_at_limit and model.correlation is not None:  # the runs themselves add nothing
        freedom = freedom_between(model.correlation, model.basis, ratios.values)
    squares = residual_squares(model.correlation, model.basis, residuals)
    return float((squares / freedom) ** 0.5) if freedom > 0 else np.nan


def _certain_runs(likelihood: Likelihood, point: Array) -> Array:
    """Mark the runs whose outcome the fit predicts with certainty, as under separation."""
    if not likelihood.has_family:
        return np.zeros(len(likelihood.runs), bool)
    found = []
    for sample, eta in zip(likelihood.samples, likelihood.predictors(point), strict=True):
        family, is_certain = sample.curve.family, np.zeros(len(eta), bool)
        if family in ("binomial", "poisson"):
            means, trials = inverse_link(family, eta), sample.whiten(np.ones(len(eta))) ** 2
            is_extreme = (sample.y == 0) | ((sample.y == 1) & (family == "binomial"))
            is_certain = is_extreme & (abs(sample.y - means) * trials < _CERTAIN)
            if not sample.curve.is_linear:
                unshifted = sample.curve.values(point[: likelihood.size])[sample.measured]
                _require_possible(family, sample.y, unshifted)
        found.append(is_certain)
    return np.concatenate(found)


def _require_possible(family: str, y: Array, predictor: Array) -> None:
    """Refuse a response that the mean rules out, whatever θ."""
    never, always = link(family, np.array([0.0, 1.0]))
    is_impossible = (predictor <= never) & (y > 0)
    if family == "binomial":
        is_impossible |= (predictor >= always) & (y < 1)
    if is_impossible.any():
        row = int(is_impossible.argmax())
        raise InvalidInputError(
            f"A response is {y[row]:g} where the {family} mean is exactly "
            f"{int(predictor[row] > 0)}, which the model rules out. Give it a background rate, or "
            "start from a better guess."
        )


def _without(model: LinearModel, dropped: Array) -> LinearModel:
    kept = (~dropped).astype(float)
    return replace(model, rows=model.rows * kept[:, None], scales=model.scales * kept)


def _at_the_start(likelihood: Likelihood, guess: Array) -> Precision:
    """The runs' precision at the guess, or for a linear predictor at equal weights."""
    point = np.zeros(likelihood.size + likelihood.fixed.shape[1])
    if not likelihood.is_linear:
        point[: likelihood.size] = guess
    return Precision(likelihood.linearised(point).model)


def _require_estimable(precision: Precision, target: Matrix | None, names: Names) -> None:
    if precision.estimates(target).all():
        return
    unknown = preview(take_names(names, np.flatnonzero(~precision.estimable)))
    what = unknown if target is None else f"the target, since they leave {unknown} unknown"
    raise NotEstimableError(
        f"The runs that have a response do not determine {what}. Add runs, or fit a smaller model. "
        "`design.report(table)` shows what a table can estimate."
    )


def _warn_of_the_search(has_converged: bool, lost: Names, is_separated: bool) -> None:
    if lost and is_separated:
        warn(
            f"The responses show separation: the fit improves without end as {preview(lost)} grow, "
            "so those have no estimates. Their values are where the search stopped, and their "
            "standard errors are infinite. Add runs where the outcome is in doubt, or a prior."
        )
    elif lost:
        warn(
            f"The fit did not converge: it ended where the runs do not determine {preview(lost)}. "
            "Start from a better guess, or check that the model suits the responses.",
            ConvergenceWarning,
        )
    elif not has_converged:
        warn(
            "The fit did not converge, so its values and standard errors are only those at which "
            "the search stopped. Start from a better guess, or check that the model suits the "
            "responses and that no parameter is at the edge of its range.",
            ConvergenceWarning,
        )


def _warn_of_dispersion(likelihood: Likelihood, minimum: Minimum) -> None:
    """Warn if both Pearson's χ² and the deviance are large: with small counts, one may be."""
    model, residuals = minimum.linearised
    deviance = np.square(likelihood.residuals(minimum.point)[: len(residuals)]).sum()
    pearson, freedom = residuals @ residuals, model.residual_freedom
    least = min(pearson, deviance)
    if freedom and least > _OVERDISPERSED * freedom and special.chdtrc(freedom, least) < _BY_CHANCE:
        warn(
            f"The responses vary about the fit {pearson / freedom:.3g} times as much as their "
            "family allows, so the standard errors are too small. Check the model; or state that "
            "dispersion as the variance of the candidates."
        )


def _warn_of_variances(regression: Regression, names: Names, is_at_limit: bool) -> None:
    untested = np.flatnonzero(regression.precision.degrees_of_freedom() == 0)
    if untested.size:
        warn(
            "The runs leave no degrees of freedom for the variance of "
            f"{preview(take_names(names, untested))}, so there are no standard errors and no "
            f"tests for those. Add {'blocks or ' * bool(regression.ratios)}runs."
        )
    for name, ratio in regression.ratios.items():
        if ratio == 0:
            warn(
                f"The variance of the shifts by {name!r} is estimated as zero, as often happens "
                "with few blocks. The standard errors then allow for no such shifts, and may be "
                "too small for terms that are constant within a block."
            )
        elif np.isnan(ratio) and not untested.size:
            warn(f"The runs cannot tell the variance of the shifts by {name!r} from the others.")
    if is_at_limit:
        warn(
            "The variance of a run is estimated as zero beside that of its block, so standard "
            "errors within blocks are too small. Were the responses measured once for each block?"
        )
