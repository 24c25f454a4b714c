"""Line searches along M(t) = M + t·(Mᵢ − Mⱼ), which move weight from candidate j to i."""

from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from .._criteria import AOptimal, DOptimal
from .._information import Information
from .._information.layout import owners_of
from .._linalg import (
    dense,
    dense_panels,
    row_products,
    squared_norm,
    triangular_factor,
    upper_factor,
)
from .._types import Array
from .task import Task

_DENSE_ENTRIES = 20_000_000
_SMALL_ENTRIES = 20_000  # rows this small are faster as one dense array, whatever their blocks


class PairSearch(Protocol):
    gains: Array  # minus the gradient of log(value) at the current weights

    def move(self, taker: int, giver: int, limit: float, guess: float) -> float:
        """Move the best amount up to `limit`, and return it."""


def pair_search(task: Task, weights: Array) -> PairSearch:
    """Low-rank updates would fill in the blocks of M, so they serve only where it has one."""
    problem = task.problem
    entries = (int(problem.offsets[-1]) + problem.size) * problem.size
    most = _DENSE_ENTRIES if problem.layout.partition.block_count == 1 else _SMALL_ENTRIES
    return LowRankSearch(task, weights) if entries <= most else BlockSearch(task, weights)


class LowRankSearch:
    """An exact search, in coordinates that are updated to keep M = I.

    There Mᵢ − Mⱼ = Q·diag(λ)·Qᵀ has low rank, and with W = QᵀK the covariance along the line is
    C(t) = C + Wᵀ·diag(1/(1 + tλ) − 1)·W. For D, K is kept orthonormal, so that C = I.
    """

    def __init__(self, task: Task, weights: Array) -> None:
        problem, criterion = task.problem, task.criterion
        assert isinstance(criterion, AOptimal | DOptimal)
        self._is_determinant = isinstance(criterion, DOptimal)
        self._offsets, self._owners = problem.offsets, owners_of(problem.offsets)
        panels = [*dense_panels(problem._weighted_rows(weights)), *dense_panels(problem.prior)]
        upper = triangular_factor(panels, problem.size)
        self._rows = solve_triangular(upper, dense(problem.rows).T, trans="T").T
        K = solve_triangular(upper, dense(problem.target(criterion.K).matrix), trans="T")
        # det M alone needs no K.
        self._is_whole = self._is_determinant and K.shape[1] == problem.size
        if not self._is_whole:
            self._K = np.linalg.qr(K)[0] if self._is_determinant else _narrow(K)
            self._seen = self._rows @ self._K
        self._price()

    def _price(self) -> None:
        seen = self._rows if self._is_whole else self._seen
        scale = seen.shape[1] if self._is_determinant else squared_norm(self._K)
        scores = np.bincount(self._owners, row_products(seen, seen), len(self._offsets) - 1)
        self.gains = scores / scale

    def move(self, taker: int, giver: int, limit: float, guess: float) -> float:
        more, less = (self._rows[self._offsets[i] : self._offsets[i + 1]] for i in (taker, giver))
        basis, factor = np.linalg.qr(np.vstack([more, less]).T)
        more, less = factor[:, : len(more)], factor[:, len(more) :]
        values, vectors = np.linalg.eigh(more @ more.T - less @ less.T)
        Q = basis @ vectors
        W = None if self._is_whole else Q.T @ self._K

        def shrinkage(amount: float) -> Array:
            factors: Array = 1 / np.maximum(1 + amount * values, 1e-15)
            return factors

        slope = self._slope(values, W)
        amount = _root(lambda t: slope(shrinkage(t)), 0.0, limit, 1e-8)
        self._update(Q, W, shrinkage(amount))
        return amount

    def _slope(self, values: Array, W: Array | None) -> Callable[[Array], float]:
        """The criterion's rate of decrease, up to a positive factor, given 1/(1 + tλ)."""
        if W is None:
            return lambda factors: float(values @ factors)
        if not self._is_determinant or W.shape[1] == 1:
            rates = values * row_products(W, W)
            return lambda factors: float(rates @ factors**2)
        narrow = _narrow(W)
        identity = np.eye(narrow.shape[1])

        def slope(factors: Array) -> float:
            C = identity + narrow.T * (factors - 1) @ narrow
            return float(np.linalg.solve(C, narrow.T * (values * factors**2) @ narrow).trace())

        return slope

    def _update(self, Q: Array, W: Array | None, factors: Array) -> None:
        along, change = self._rows @ Q, np.sqrt(factors) - 1
        self._rows += along * change @ Q.T
        if W is not None:
            self._seen += along * (factors - 1) @ W
            self._K += Q * change @ W
            if self._is_determinant:
                self._K, upper = np.linalg.qr(self._K)
                self._seen = self._seen @ np.linalg.inv(upper)
        self._price()


class BlockSearch:
    """A search that factorises the blocks of M afresh at each trial. One trial usually does."""

    def __init__(self, task: Task, weights: Array) -> None:
        self._task, self._weights = task, weights
        self._value, self.gains = self._evaluate(weights)

    def _evaluate(self, weights: Array) -> tuple[float, Array]:
        information, criterion = Information(self._task.problem, weights), self._task.criterion
        if (value := criterion.value(information)) == np.inf:
            return value, np.zeros(len(weights))
        return value, -criterion.derivatives(information).gradient

    def move(self, taker: int, giver: int, limit: float, guess: float) -> float:
        @cache
        def trial(amount: float) -> tuple[Array, float, Array]:
            if amount == 0:
                return self._weights, self._value, self.gains
            weights = self._weights.copy()
            weights[taker] += amount
            weights[giver] = max(weights[giver] - amount, 0.0)
            return weights, *self._evaluate(weights)

        def slope(amount: float) -> float:
            _, value, gains = trial(amount)
            return float(gains[taker] - gains[giver]) if value < np.inf else -slope(0.0)

        amount = guess
        if abs(slope(guess)) > 0.1 * slope(0.0) or trial(guess)[1] > self._value * (1 + 1e-13):
            low, high = (guess, limit) if slope(guess) > 0 else (0.0, guess)
            amount = _root(slope, low, high, 0.05)
        self._weights, self._value, self.gains = trial(amount)
        return amount


def _root(slope: Callable[[float], float], low: float, high: float, accuracy: float) -> float:
    """Where a slope that changes sign once does so, or the nearer end."""
    from scipy.optimize import brentq

    if slope(high) >= 0:
        return high
    if slope(low) <= 0:
        return low
    return float(brentq(slope, low, high, xtol=1e-15 * high, rtol=accuracy, disp=False))


def _narrow(matrix: Array) -> Array:
    """F with the same FFᵀ, and no more columns than rows."""
    if matrix.shape[1] <= len(matrix):
        return matrix
    return upper_factor(matrix.T).T
