"""Restricted maximum likelihood (Patterson and Thompson 1971) for the variances of random shifts.

The responses have the mean Xθ and the covariance σ²H, where H = I + Σ γₖZₖZₖᵀ. With
P = H⁻¹ − H⁻¹X(XᵀH⁻¹X)⁻XᵀH⁻¹ and ν = observations − rank X, the best σ² is yᵀPy / ν. The ratios γ
then minimise log det H + log det XᵀH⁻¹X + ν·log yᵀPy.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._linalg import upper_factor
from .._rank import ROUNDING
from .._types import Array
from .strata import Correlation, RandomShifts

_LARGEST = 28.0  # of log(1 + ratio·size), at which a run's own variance is lost in rounding
_STARTS = (0.0, 0.5, 1.5, 3.0, 6.0, 12.0)  # of the same: the likelihood can have two peaks
_TRACE = 1e-9  # of the residuals' sum of squares
_FLAT = 1e-7  # a change of the objective that may be rounding
_STATIONARY = 1e-5  # a slope of the objective, for each degree of freedom
_UNKNOWN = 1e-10  # of the information that there would be without X: what its rounding leaves
_OUTSIDE = 1e-5  # of a gradient: the part that may lie where there is no information


class Ratios(NamedTuple):
    """The estimates of γ.

    Attributes:
        is_at_limit: Whether the runs vary by nothing but their blocks' shifts.
    """

    values: Array
    has_converged: bool = True
    is_at_limit: bool = False


def estimate_ratios(shifts: RandomShifts, basis: Array, y: Array, guess: Array) -> Ratios:
    """Minimise the REML objective by L-BFGS-B, in log(1 + ratio·size) for each stratum.

    `basis` is an orthonormal one of X. A ratio on which the data have no bearing keeps its guess.
    """
    freedom = len(y) - basis.shape[1]
    residuals = y - basis @ (basis.T @ y)
    size = np.linalg.norm(residuals)
    if freedom == 0:
        return Ratios(guess)
    if size <= ROUNDING * np.linalg.norm(y):  # an exact fit leaves nothing to the blocks
        return Ratios(0 * guess)
    objective = _Objective(shifts, np.column_stack([basis, residuals / size]), freedom)
    planned = np.minimum(np.log1p(guess * shifts.sizes), _LARGEST)
    logs, value, slopes = objective.least(planned)
    if logs.max() == _LARGEST:
        # The cap has cut off the strata's proportions. With a trace of noise they stay below it.
        logs = objective._replace(noise=_TRACE).least(planned)[0]
        return Ratios(np.expm1(logs) / shifts.sizes, is_at_limit=True)
    has_grown = (logs > np.maximum(planned, _LARGEST / 2)).any()
    is_at_limit = bool(has_grown and objective(logs + 2)[0] <= value + _FLAT)
    inwards = np.where(logs > 0, abs(slopes), -slopes)
    has_converged = is_at_limit or inwards.max() <= _STATIONARY * max(freedom, 100)
    return Ratios(np.expm1(logs) / shifts.sizes, bool(has_converged), is_at_limit)


class _Objective(NamedTuple):
    """REML's objective, as a function of log(1 + ratio·size) for each stratum.

    Attributes:
        columns: An orthonormal basis of X, and then the residuals of y at unit length.
        noise: A sum of squares to add to yᵀPy, as if each run had that much more error of its own.
    """

    shifts: RandomShifts
    columns: Array
    freedom: int
    noise: float = 0.0

    def __call__(self, logs: Array) -> tuple[float, Array]:
        """Return the value and its gradient."""
        sizes = self.shifts.sizes
        correlation = Correlation(self.shifts, np.expm1(logs) / sizes)
        diagonal, by_block = _orthonormalised(correlation, self.columns)
        explained = self.shifts.members @ np.square(by_block)
        squares = diagonal[-1] ** 2
        value = correlation.log_det + 2 * np.log(diagonal[:-1]).sum()
        value += self.freedom * np.log(squares + self.noise)
        slopes = correlation.traces() - explained[:, :-1].sum(axis=1)
        slopes -= self.freedom * explained[:, -1] * squares / (squares + self.noise)
        return float(value), slopes * np.exp(logs) / sizes

    def least(self, planned: Array) -> tuple[Array, float, Array]:
        """Search from the best of some starts. Return the point, its value and its gradient."""
        from scipy.optimize import minimize

        bounds, options = [(0.0, _LARGEST)] * len(planned), {"ftol": 1e-15, "gtol": 1e-8}
        descend = partial(
            minimize, self, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        starts = [planned, *(np.full(len(planned), start) for start in _STARTS)]
        values = np.array([self(start)[0] for start in starts])
        found = descend(starts[int(np.argmax(values <= values.min() + _FLAT))])
        # A stratum whose ratio has ended at zero may have lost its variance to another.
        for stratum in np.flatnonzero(found.x == 0) if found.x.any() else ():
            start = found.x.copy()
            start[stratum] = found.x.max()
            other = descend(start)
            if other.fun < found.fun - _FLAT:
                found = other
        return found.x, found.fun, found.jac


def residual_squares(correlation: Correlation | None, basis: Array, y: Array) -> float:
    """yᵀPy."""
    residuals = y - basis @ (basis.T @ y)
    if correlation is None or len(y) == basis.shape[1]:
        return float(residuals @ residuals)
    whitened = correlation.whiten(np.column_stack([basis, residuals]))[0]
    return float(upper_factor(whitened)[-1, -1] ** 2)


def freedom_between(correlation: Correlation, basis: Array, ratios: Array) -> float:
    """Σ γₖ·trace(ZₖᵀPZₖ): the part of ν that the shifts account for."""
    explained = np.square(_orthonormalised(correlation, basis)[1]).sum(axis=1)
    return float(ratios @ (correlation.traces() - correlation.shifts.members @ explained))


class VarianceInformation:
    """The expected information J on log σ² and the ratios, and what it lets the runs estimate.

    2J has the entries ν, trace(ZₖᵀPZₖ) and the sum of the squares of ZₖᵀPZₗ.
    """

    def __init__(self, correlation: Correlation, basis: Array, observations: float) -> None:
        shifts = correlation.shifts
        U = _orthonormalised(correlation, basis)[1]  # ZᵀPZ = ZᵀH⁻¹Z − UUᵀ
        parts = [U * member[:, None] for member in shifts.members]
        grams = np.array([(part.T @ part).ravel() for part in parts])
        products = [(U * correlation.by_block(shifts.Z @ part)).sum(axis=1) for part in parts]
        squares = correlation.squares()
        twice = np.empty((len(parts) + 1, len(parts) + 1))
        twice[0, 0] = max(observations - basis.shape[1], 0.0)
        twice[0, 1:] = twice[1:, 0] = correlation.traces() - shifts.members @ np.square(U).sum(1)
        twice[1:, 1:] = squares - 2 * shifts.members @ np.transpose(products) + grams @ grams.T
        self._scales = np.sqrt(np.append(observations, squares.diagonal())).clip(1e-150)
        values, vectors = np.linalg.eigh(twice / np.outer(self._scales, self._scales))
        kept = values > _UNKNOWN
        self._root, self._null = vectors[:, kept] / np.sqrt(values[kept] / 2), vectors[:, ~kept]

    def variances(self, gradients: Array) -> Array:
        """gᵀJ⁻g for each column g: the variance of an estimate that has this gradient."""
        scaled = gradients / self._scales[:, None]
        outside = np.linalg.norm(self._null.T @ scaled, axis=0)
        is_estimable = outside <= _OUTSIDE * np.linalg.norm(scaled, axis=0)
        return np.where(is_estimable, np.square(self._root.T @ scaled).sum(axis=0), np.inf)


def _orthonormalised(correlation: Correlation, columns: Array) -> tuple[Array, Array]:
    """With columnsᵀH⁻¹·columns = RᵀR: the sizes on R's diagonal, and ZᵀH⁻¹·columns·R⁻¹."""
    whitened, by_block = correlation.whiten(columns)
    if not columns.size:
        return np.zeros(0), by_block
    R = upper_factor(whitened)
    return abs(R.diagonal()), solve_triangular(R, by_block.T, trans="T", check_finite=False).T
