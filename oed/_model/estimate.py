"""The best linear unbiased estimate of Kᵀθ, once the experiments have been run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import as_vector
from .._errors import InvalidInputError, NotEstimableError, needs_extra
from .._feasible import Polytope
from .._frozen import Frozen
from .._information import BlockForm, Information, Problem
from .._linalg import block_columns, dense, row_products, scale_rows
from .._types import Array, Matrix
from .candidates import Candidates
from .effort import Timeline
from .names import Names, take_names
from .observations import read_observations, read_prior

_MOST_SHOWN = 20
_MOST_SOLVED = 2000


class Estimate(Frozen):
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

    def to_frame(self) -> Any:
        """A DataFrame with the columns `estimate` and `standard_error`, indexed by name."""
        with needs_extra("tables", "to_frame"):
            import pandas
        columns = {"estimate": self.values, "standard_error": self.standard_errors}
        index = pandas.Index(list(self.names), name="parameter", tupleize_cols=False)
        return pandas.DataFrame(columns, index=index, copy=True)

    def __repr__(self) -> str:
        shown = min(len(self.values), _MOST_SHOWN)
        names = [str(self.names[i]) for i in range(shown)]
        width = max(map(len, [*names, "parameter"]))
        lines = [f"{'parameter':<{width}}  {'estimate':>12}  {'standard error':>14}"]
        for name, value, error in zip(names, self.values, self.standard_errors, strict=False):
            lines.append(f"{name:<{width}}  {value:>12.6g}  {error:>14.4g}")
        if shown < len(self.values):
            lines.append(f"... and {len(self.values) - shown:,} more")
        return "\n".join(lines)


def estimate(
    candidates: Candidates,
    prior_candidates: Candidates | None,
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
    runs = 1.0 if n is None else float(as_vector(n, "n", 1)[0])
    if runs <= 0:
        raise InvalidInputError(f"n, the number of runs per unit weight, must be positive: {n}.")
    if prior is not None and prior_candidates is None:
        raise InvalidInputError("Values were given for the prior, but the design has no prior.")
    used = np.flatnonzero(weights > 0)
    if used.size == 0:
        raise InvalidInputError("All weights are zero, so no experiment was observed.")
    K = K if K is None or K.ndim == 2 else K.reshape(-1, 1)

    stack = candidates._stack.take(used)
    roots = np.repeat(np.sqrt(weights[used]), np.diff(stack.offsets))
    observed = roots * stack.whiten(read_observations(candidates, used, observations))
    prior_rows, prior_observed = None, np.zeros(0)
    if prior_candidates is not None:
        prior_rows = prior_candidates._stack.whitened
        prior_observed = prior_candidates._stack.whiten(read_prior(prior_candidates, prior))

    # A problem of the weighted rows alone is well conditioned at these weights, however uneven.
    try:
        problem = Problem(
            scale_rows(stack.whitened, roots),
            stack.offsets,
            prior_rows,
            Polytope.simplex(len(used), float(len(used))),
            parameters=candidates.parameters,
        )
        target = problem.target(K).matrix
    except NotEstimableError as error:
        raise NotEstimableError(f"Among the experiments with a positive weight: {error}") from None
    inverse = Information(problem, np.ones(len(used))).inverse

    rows, solution = problem.rows, np.zeros(problem.size)
    for _ in range(3):  # refinement restores the digits that the normal equations lose
        residual = rows.T @ (observed - rows @ solution)
        residual += problem.prior.T @ (prior_observed - problem.prior @ solution)
        solution += inverse.times(residual[:, None])[:, 0]
    errors = np.sqrt(_variances(inverse, target) / runs)
    return Estimate(target.T @ solution, errors, _names(candidates, K))


def _variances(inverse: BlockForm, K: Matrix) -> Array:
    """The diagonal of KᵀM⁻K alone, for M⁻ = blockdiag(RRᵀ) + XYᵀ."""
    assert inverse.blocks is not None
    if inverse.thin is not None and K.shape[1] <= _MOST_SOLVED:  # the two parts may cancel
        return row_products(dense(K).T, inverse.times(dense(K)).T)
    K = sparse.csr_array(K) if sparse.issparse(K) else K
    variances = np.zeros(K.shape[1])
    for group, (root, _) in zip(inverse.partition.groups, inverse.blocks, strict=True):
        places = np.arange(group.size).reshape(group.shape)
        R = root[0] if len(group) == 1 else block_columns([places], [root], group.size)
        part = K[group.ravel()]
        asked = np.unique(part.indices) if sparse.issparse(part) else slice(None)
        variances[asked] += ((part[:, asked].T @ R) ** 2).sum(axis=1)
    if inverse.thin is not None:
        variances += row_products(*(K.T @ side for side in inverse.thin))
    return np.maximum(variances, 0.0)


def _names(candidates: Candidates, K: Matrix | None) -> Names:
    if K is None:
        return candidates.parameters
    columns, source = sparse.csc_array(K), candidates._source
    if (
        isinstance(source, Timeline)
        and source.states.shape == columns.shape
        and (source.states != columns).nnz == 0
    ):
        return source.state_names
    if (np.diff(columns.indptr) == 1).all() and (columns.data == 1).all():
        return take_names(candidates.parameters, columns.indices)
    return range(K.shape[1])
