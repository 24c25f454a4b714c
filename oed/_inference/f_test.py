"""The F-test that the means of a term's levels are equal, or with several factors additive.

With the contrasts L of the means, and their covariance σ²LCLᵀ, effects μ give the noncentrality
λ = (Lμ)ᵀ(LCLᵀ)⁻¹Lμ / σ². If all that is known is that two levels differ by Δ, λ is at least Δ² over
the largest variance of a difference. The error's degrees of freedom join those of independent
contrasts as Fai and Cornelius (1996) do.
"""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy import linalg

from .._types import Array
from .power import f_test_power
from .precision import Precision


class FTest:
    """The test of one term, for a σ of 1.

    Args:
        means: As `CategoricalTerm` has them.

    Attributes:
        df: The number of contrasts.
        error_df: NaN if they are not all estimable.
    """

    def __init__(self, precision: Precision, means: Array) -> None:
        self._shape = means.shape[:-1]
        width, *sizes = self._shape
        self._contrasts = reduce(np.kron, [np.eye(width), *map(linalg.helmert, sizes)])
        K = (self._contrasts @ means.reshape(-1, means.shape[-1])).T
        self.df, self.error_df = K.shape[1], np.nan
        if precision.estimates(K).all():
            self._axes, self._deviations, _ = np.linalg.svd(precision.root_of(K), False)
            self.error_df = _joined(precision.degrees_of_freedom(K @ self._axes))

    def power(self, effect: Array, alpha: float) -> float:
        """The power for a difference between two levels, or else for an effect of each level."""
        if not self.error_df >= 1:
            return np.nan
        if effect.ndim:
            contrasts = self._axes.T @ self._contrasts @ effect.ravel()
            noncentrality = np.square(contrasts / self._deviations).sum()
        else:
            noncentrality = effect**2 / self._largest_variance()
        return f_test_power(noncentrality, self.df, self.error_df, alpha)

    def _largest_variance(self) -> float:
        """The largest variance of a difference of two levels, or of a difference of those."""
        root = self._contrasts.T @ (self._axes * self._deviations)
        variances = (root @ root.T).reshape(self._shape * 2)
        for remaining in range(len(self._shape), 0, -1):
            # Each pass turns one factor's pair of axes into a last axis for its pairs of levels.
            own = np.moveaxis(variances, (0, remaining), (-2, -1))
            variances = np.diagonal(own, axis1=-2, axis2=-1)
            if remaining < len(self._shape):
                first, second = np.array(list(combinations(range(own.shape[-1]), 2))).T
                variances = (
                    variances[..., first] + variances[..., second] - 2 * own[..., first, second]
                )
        return float(variances.max())


def _joined(freedoms: Array) -> float:
    """The degrees of freedom at which F has the mean of the independent squares of t."""
    if freedoms.min() <= 2 or freedoms.min() == freedoms.max():
        return float(freedoms.min())
    return float(2 + 1 / np.mean(1 / (freedoms - 2)))
