"""The best linear unbiased estimate of Kᵀθ, once the experiments have been run."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.model import WITHOUT_RESPONSES
from .._candidates.periods import Timeline
from .._checks import as_vector
from .._errors import InvalidInputError, NotEstimableError
from .._feasible import Polytope
from .._information import Problem
from .._linalg import scale_rows
from .._stored import Stored, stored
from .._tables.names import Names, take_names
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Frame, Matrix
from .covariance import Covariance
from .observations import read_observations, read_prior, with_values

_MOST_SHOWN = 20


@stored("estimate", "values standard_errors names")
class Estimate(Stored):
    """An estimate of Kᵀθ, as `Solution.estimate` returns it.

    Attributes:
        values: One for each column of K, or for each parameter without a K.
        standard_errors: Their standard deviations, from the covariances that the design states.
        names: The parameters' names where K selects parameters, else the columns' positions.
    """

    values: Array
    standard_errors: Array
    names: Sequence[Any]

    def __init__(self, values: Array, standard_errors: Array, names: Sequence[Any]) -> None:
        self._set(values=np.array(values), standard_errors=np.array(standard_errors), names=names)

    def to_frame(self) -> Frame:
        """A DataFrame with the columns `estimate` and `standard_error`, indexed by name."""
        return self._table(len(self.values)).to_frame()

    def __repr__(self) -> str:
        return self._table(_MOST_SHOWN).text()

    def _table(self, most: int) -> ResultTable:
        hidden = len(self.values) - most
        columns = [
            Column("parameter", list(islice(self.names, most))),
            Column("estimate", self.values[:most], formatted(".6g")),
            Column(
                "standard_error", self.standard_errors[:most], formatted(".4g"), "standard error"
            ),
        ]
        return ResultTable(columns, [f"... and {hidden:,} more"] if hidden > 0 else [])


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

    stack = candidates.stack.take(used)
    roots = np.repeat(np.sqrt(weights[used]), np.diff(stack.offsets))
    observed = roots * stack.whiten(read_observations(candidates, used, observations))
    prior_rows, prior_observed = None, np.zeros(0)
    if prior_candidates is not None:
        prior_candidates = with_values(prior_candidates, read_prior(prior_candidates, prior))
    if prior_candidates is not None:
        prior_rows = prior_candidates.stack.whitened
        prior_observed = prior_candidates.stack.whiten(prior_candidates.known.values)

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
    return Estimate(values, np.sqrt(covariance.variances(K) / runs), _names(candidates, K))


def _names(candidates: Experiments, K: Matrix | None) -> Names:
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
