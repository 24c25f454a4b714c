"""The one routine for what a plan will tell: the covariance M⁻ of the parameters' estimates.

Reports, estimates and the errors of stations all ask it. It rests on the factorisation that gives
a criterion its value, so all of them agree on what a plan can estimate.
"""

import numpy as np

from .._information import Information, Problem
from .._information.variances import (
    estimable_columns,
    estimable_parameters,
    inverse_root,
    variances,
)
from .._linalg import dense
from .._types import Array, Matrix

_REFINEMENTS = 3  # which restore the digits that the normal equations lose


class Covariance:
    """C = KᵀM(w)⁻K. Each K is in the user's parameters, and None stands for the identity."""

    def __init__(self, problem: Problem, weights: Array) -> None:
        self._problem = problem
        self._information = Information(problem, weights)

    def trace(self, K: Matrix | None) -> float:
        """The sum of the variances; infinity if one is not estimable."""
        return self._information.trace(K)

    def variances(self, K: Matrix | None) -> Array:
        """The diagonal of C, for a K that is estimable."""
        return variances(self._information, self._problem.target(K).matrix)

    def matrix(self, K: Matrix | None) -> Array:
        """C itself, for a K that is estimable."""
        target = dense(self._problem.target(K).matrix)
        product = target.T @ self._information.inverse.times(target)
        return np.asarray((product + product.T) / 2)

    def root(self, count: int, rows: int) -> tuple[Array, Array]:
        """The first rows of an R with C = RRᵀ, and which of the first parameters are estimable."""
        R = inverse_root(self._information)[:rows]
        return R, estimable_parameters(self._information, count)

    def estimates(self, K: Array) -> Array:
        """Which columns of K are estimable. It is about the parameters, whatever the criterion."""
        return estimable_columns(self._information, K)

    def least_squares(self, K: Matrix | None, observed: Array, prior_observed: Array) -> Array:
        """KᵀM⁻(A₀ᵀz₀ + Σ wᵢAᵢᵀzᵢ), for the whitened observations z of each row."""
        problem, inverse = self._problem, self._information.inverse
        rows = problem.rows
        weights = self._information.weights.repeat(np.diff(problem.offsets))
        solution = np.zeros(problem.size)
        for _ in range(_REFINEMENTS):
            residual = rows.T @ (weights * (observed - rows @ solution))
            residual += problem.prior.T @ (prior_observed - problem.prior @ solution)
            solution += inverse.times(residual[:, None])[:, 0]
        return np.asarray(problem.target(K).matrix.T @ solution)
