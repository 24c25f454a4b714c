"""Estimating Kᵀθ from the mean observation of each experiment, whose variance is known."""

from typing import Any

import numpy as np
from scipy import sparse

from .._candidates.curves import mean_guess
from .._candidates.experiments import Experiments
from .._candidates.model import WITHOUT_RESPONSES
from .._candidates.periods import Timeline
from .._checks import as_vector
from .._errors import InvalidInputError, NotEstimableError, warn
from .._feasible import Polytope
from .._frozen import changed
from .._information import Problem
from .._linalg import scale_rows
from .._tables.names import Names, take_names
from .._types import Array, Matrix
from .covariance import Covariance
from .observations import read_observations, read_prior, with_values
from .observed import Observed, likelihood_of
from .regression import regress
from .result import MOST_COVARIED, Estimate, of_contrasts

_MOST_ENTRIES = 2e7  # of M⁻K, which the whole covariance takes


def estimate(
    candidates: Experiments,
    prior_candidates: Experiments | None,
    K: Matrix | None,
    weights: Array,
    observations: Any,
    *,
    n: float | None = None,
    prior: Any = None,
) -> Estimate:
    """KᵀM⁻(A₀ᵀz₀ + Σ wᵢAᵢᵀzᵢ), with z the whitened observations. Its covariance is KᵀM⁻K / n.

    The mean observation of experiment i has covariance Σᵢ / (n·wᵢ). The prior has weight 1, so it
    too stands for n runs: n divides the design's predicted variance, and moves no estimate.
    A nonlinear mean or a family is fitted by maximum likelihood instead.
    """
    if not all(part.has_responses for part in (candidates, prior_candidates) if part is not None):
        raise InvalidInputError(
            f"{WITHOUT_RESPONSES} to estimate from. Fit the model by its own likelihood; "
            "`report()` gives the standard errors to expect."
        )
    runs = 1.0 if n is None else float(as_vector(n, "n", 1)[0])
    if runs <= 0:
        raise InvalidInputError(f"n, the number of runs per unit weight, must be positive: {n}.")
    if prior is not None and prior_candidates is None:
        raise InvalidInputError("Values were given for the prior, but the design has no prior.")
    used = np.flatnonzero(weights > 0)
    if used.size == 0:
        raise InvalidInputError("All weights are zero, so no experiment was observed.")
    K = K if K is None or K.ndim == 2 else K.reshape(-1, 1)

    values = read_observations(candidates, used, observations)
    if prior_candidates is not None:
        prior_candidates = with_values(prior_candidates, read_prior(prior_candidates, prior))
    if runs != 1 and prior_candidates is not None and prior_candidates.provenance.factors:
        warn(
            f"A weight of 1 stands for {runs:g} runs here, so each run of the prior counts "
            f"{runs:g} times too. To count them once, use design.fit; or give the design the "
            "number of new runs as its total, and leave n out."
        )
    is_linear = prior_candidates is None or prior_candidates.provenance.is_linear
    if not (is_linear and candidates.provenance.is_linear):
        names = take_names(candidates.names, used)
        made = Observed(candidates.copies(used), values, weights[used], "experiment", names)
        return _most_likely(candidates, made, prior_candidates, K, runs)
    return _least_squares(candidates, weights, values, prior_candidates, K, runs)


def _least_squares(
    candidates: Experiments,
    weights: Array,
    values: Array,
    prior: Experiments | None,
    K: Matrix | None,
    runs: float,
) -> Estimate:
    used = np.flatnonzero(weights > 0)
    stack = candidates.stack.take(used)
    roots = np.repeat(np.sqrt(weights[used]), np.diff(stack.offsets))
    observed = roots * stack.whiten(values)
    prior_rows, prior_observed = None, np.zeros(0)
    if prior is not None:
        prior_rows, prior_observed = prior.weighted.whitened, prior.weighted_values

    # A problem of the weighted rows alone is well conditioned at these weights, however uneven.
    try:
        problem = Problem(
            scale_rows(stack.whitened, roots),
            stack.offsets,
            prior_rows,
            Polytope.simplex(len(used), float(len(used))),
            parameters=candidates.parameters,
        )
        problem.target(K)
    except NotEstimableError as error:
        raise NotEstimableError(f"Among the experiments with a positive weight: {error}") from None
    covariance = Covariance(problem, np.ones(len(used)))
    values = covariance.least_squares(K, observed, prior_observed)
    found = Estimate(values, np.sqrt(covariance.variances(K) / runs), names_of(candidates, K))
    if len(values) > MOST_COVARIED or len(values) * problem.size > _MOST_ENTRIES:
        return found
    return changed(found, _covariance=covariance.matrix(K) / runs)


def _most_likely(
    candidates: Experiments,
    made: Observed,
    prior: Experiments | None,
    K: Matrix | None,
    runs: float,
) -> Estimate:
    parts = [made]
    if prior is not None and not prior.known.is_belief.all():
        chosen = np.flatnonzero(~prior.known.is_belief)
        own, names = prior.copies(chosen), take_names(prior.names, chosen)
        parts.append(Observed(own, own.known.values, own.known.runs, "the prior's", names))
    likelihood = likelihood_of(parts, prior, {}, is_dispersion_known=True)
    guesses = [guess for part in parts for guess in part.experiments.provenance.guesses]
    starts = [guess.values for guess in guesses[:1]] or [np.zeros(likelihood.size)]
    found = regress(likelihood, starts, candidates.parameters, K)._replace(scale=runs**-0.5)
    guess = mean_guess(candidates) if K is None else None
    return of_contrasts(found.contrasts(K), names_of(candidates, K), _guess=guess)


def names_of(candidates: Experiments, K: Matrix | None) -> Names:
    """Name the entries of Kᵀθ."""
    if K is None:
        return candidates.parameters
    columns, source = sparse.csc_array(K), candidates.source
    if (
        isinstance(source, Timeline)
        and source.states.shape == columns.shape
        and (source.states != columns).nnz == 0
    ):
        return source.state_names
    if (np.diff(columns.indptr) == 1).all() and (columns.data == 1).all():
        return take_names(candidates.parameters, columns.indices)
    return range(K.shape[1])
