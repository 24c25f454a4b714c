"""The rows of a polynomial formula anywhere in a region, without formulaic."""

from collections.abc import Callable

import numpy as np

from ..._cached import cached_property
from ..._linalg import upper_factor
from ..._regions.domain import Domain
from ..._regions.quadrature import Integral
from ..._tables.settings import Setting
from ..._types import Array
from ..noise import as_covariance
from ..row_function import QUICK, PointRows, RegionRows
from .coding import Coding
from .polynomial import Polynomial

Variance = float | Callable[[Setting], float] | None  # as `from_formula` got it


def constant_variance(coding: Coding, given: Variance) -> float | None:
    """The variance of every response, if it is the same everywhere."""
    if callable(given) or coding.response.family not in (None, "gamma"):
        return None
    return 1.0 if given is None else float(given)


class PolynomialRows(RegionRows):
    def __init__(
        self, domain: Domain, points: Array, polynomial: Polynomial, coding: Coding, given: Variance
    ) -> None:
        super().__init__(domain, points)
        self._polynomial, self._coding, self._given = polynomial, coding, given
        self.degree, self.single_degree = polynomial.degree, polynomial.single
        self.degrees = polynomial.degrees
        self.variance = constant_variance(coding, given)
        self.work = QUICK * (4 if callable(given) else 1)

    def regressors(self, points: Array) -> Array:
        return self._polynomial(points[:, : len(self.domain.factors)])[:, None]

    def __call__(self, points: Array) -> PointRows:
        X = self.regressors(points)
        if self.variance == 1:
            return PointRows(X, X, np.ones((len(X), 1)))
        given = self._given_at(points)
        variances = self._coding.response.variances(X[:, 0], self._coding.columns, given)
        scales = variances[:, None] ** -0.5
        return PointRows(X, X * scales[:, :, None], scales)

    def _given_at(self, points: Array) -> Array | float:
        if not callable(self._given):
            return 1.0 if self._given is None else self._given
        settings = self.domain.named(points)
        values = list(map(self._given, settings))
        return np.asarray(
            as_covariance(values, len(values), "variance", lambda i: f"{settings[i]}")
        )

    @cached_property
    def moments(self) -> Integral:
        if self.domain.where:
            return super().moments
        # The polynomial's basis is orthonormal over the whole box.
        return Integral(upper_factor(self._polynomial.coefficients), 0.0)
