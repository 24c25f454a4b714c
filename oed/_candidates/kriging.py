"""Interpolating smooth functions of a region's point by kriging (Sacks and others, 1989).

The functions are taken for independent Gaussian processes with one Matérn 9/2 correlation. Each
factor has its own length, and each range a logarithmic warp towards one end, since times and doses
often matter on that scale. Those and the noise maximise the likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._regions.factors import Factor
from .._types import Array

_RATES, _WARPS, _NOISES = (-3.0, 4.0), (-9.0, 9.0), (-27.0, -12.0)  # as logarithms
_START_RATES = (0.0, 1.5, 3.0)  # the likelihood has a false peak, at which all is noise
_MOST_TUNED = 250  # points
_TUNING_STEPS = 15
_NEIGHBOURS = 4


class Kernel(NamedTuple):
    """The correlation between points.

    Attributes:
        tuning: The logarithms of each factor's inverse length, of how much more each range is
            stretched at its low end than at its high end, and of the noise's relative variance.
    """

    factors: Sequence[Factor]
    tuning: Array

    @classmethod
    def plain(cls, factors: Sequence[Factor], log_rate: float = 0.0) -> "Kernel":
        """The kernel with one length for all factors, no warps and little noise."""
        ranges = sum(factor.levels is None for factor in factors)
        return cls(factors, np.array([*[log_rate] * len(factors), *[0.0] * ranges, -20.0]))

    def tuned(self, points: Array, values: Array) -> "Kernel":
        """Maximise the likelihood, from this kernel or from a plain one if that is likelier."""
        from scipy.optimize import minimize

        some = slice(None, None, -(-len(points) // _MOST_TUNED))
        points, values = points[some], values[some] - values.mean(axis=0)

        def deviance(tuning: Array) -> float:
            root = Kernel(self.factors, tuning).root(points)
            squares = np.square(linalg.solve_triangular(root, values, lower=True)).sum()
            return float(np.log(squares + 1e-300) + 2 * np.log(root.diagonal()).mean())

        ranges = len(self.tuning) - len(self.factors) - 1
        bounds = [*[_RATES] * len(self.factors), *[_WARPS] * ranges, _NOISES]
        options = {"maxiter": _TUNING_STEPS, "eps": 1e-2, "ftol": 1e-3}
        starts = [self.tuning, *(Kernel.plain(self.factors, rate).tuning for rate in _START_RATES)]
        start = min(starts, key=deviance)
        found = minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options=options)
        return Kernel(self.factors, found.x)

    def features(self, points: Array) -> Array:
        """Coordinates in which the correlation depends on the distance alone."""
        warps, columns = iter(self.tuning[len(self.factors) : -1]), []
        for factor, x, log_rate in zip(self.factors, points.T, self.tuning, strict=False):
            own = x[:, None]
            if factor.levels is None:
                own = _warped(own.clip(0, 1), next(warps))
            elif factor.is_category:
                own = np.eye(len(factor.levels))[factor.codes(x)]
            columns.append(np.exp(log_rate) * own)
        return np.hstack(columns)

    def root(self, points: Array) -> Array:
        """The lower Cholesky factor of their correlations, noise included."""
        features = self.features(points)
        matrix = _correlations(features, features)
        matrix[np.diag_indices(len(points))] += np.exp(self.tuning[-1])
        return np.asarray(linalg.cholesky(matrix, lower=True, check_finite=False))


class Kriging:
    """The interpolant of `values`, which have a row for each point."""

    def __init__(self, kernel: Kernel, points: Array, values: Array) -> None:
        self.kernel, self._features = kernel, kernel.features(points)
        self._root, self._mean = kernel.root(points), values.mean(axis=0)
        self._weights = linalg.cho_solve((self._root, True), values - self._mean)

    def __call__(self, points: Array) -> Array:
        across = _correlations(self.kernel.features(points), self._features)
        return np.asarray(across @ self._weights + self._mean)

    def errors(self, points: Array) -> Array:
        """An estimate of the norm of each point's error."""
        return np.asarray(np.prod(self._doubts(self.kernel.features(points))[1:], axis=0))

    def worst(self, points: Array, errors: Array, count: int, enough: float) -> Array:
        """The places of up to `count` points to evaluate, so that `errors` fall to `enough`.

        Each is where the error is largest once those before it are known, which does not depend
        on their values.
        """
        features = self.kernel.features(points)
        explained, deviations, _ = self._doubts(features)
        variances = np.square(deviations)
        chosen: list[int] = []
        while len(chosen) < count:
            left = errors * np.sqrt(variances.clip(0)) / deviations
            place = int(left.argmax())
            if left[place] <= enough:
                break
            own = _correlations(features[[place]], features)[0] - explained[:, place] @ explained
            row = own / np.sqrt(variances[place] + np.exp(self.kernel.tuning[-1]))
            explained, variances = np.vstack([explained, row]), variances - np.square(row)
            variances[place] = 0.0
            chosen.append(place)
        return np.array(chosen, int)

    def _doubts(self, features: Array) -> tuple[Array, Array, Array]:
        """What the known points explain, the deviation that is left, and its local scale.

        The scale comes from leaving out each of the nearest points (Dubrule, 1983).
        """
        across = _correlations(self._features, features)
        explained = linalg.solve_triangular(self._root, across, lower=True)
        deviations = np.sqrt((1 - np.square(explained).sum(axis=0)).clip(1e-14))
        inverse = linalg.solve_triangular(self._root, np.eye(len(across)), lower=True)
        surprises = np.square(self._weights).sum(axis=1) / np.square(inverse).sum(axis=0)
        nearest = np.argsort(-across, axis=0)[:_NEIGHBOURS]
        return explained, deviations, np.sqrt(surprises[nearest].mean(axis=0))


def _warped(x: Array, warp: float) -> Array:
    if abs(warp) < 1e-9:
        return x
    return np.asarray(np.log1p(x * np.expm1(warp)) / warp)


def _correlations(first: Array, second: Array) -> Array:
    from scipy.spatial.distance import cdist

    r = 3 * cdist(first, second)
    return np.asarray((1 + r * (1 + r * (3 / 7 + r * (2 / 21 + r / 105)))) * np.exp(-r))
