"""Hessians for criteria that give only a function for the matrix, or nothing."""

from collections.abc import Callable

import numpy as np

from .._information import Costs, Hessian
from .._types import Array

_STEP = 1e-6  # of each weight: balances the truncation error against the gradient's rounding


class Differences(Hessian):
    """Products by forward differences of the gradient, at positive weights.

    Args:
        formed: Returns the matrix; by default that is made of differences too.
        work: That of `formed`, and of one gradient.
    """

    def __init__(
        self,
        weights: Array,
        gradient: Array,
        gradient_at: Callable[[Array], Array],
        formed: Callable[[], Array] | None,
        work: tuple[float, float],
    ) -> None:
        self._weights, self._gradient, self._gradient_at = weights, gradient, gradient_at
        self._formed, self._work = formed, work

    @property
    def costs(self) -> Costs:
        formed, product = self._work
        return Costs(len(self._weights) * product if self._formed is None else formed, product)

    def __call__(self) -> Array:
        if self._formed is not None:
            return np.array(self._formed(), dtype=np.float64)
        # Column j is as accurate as its weight is large, so each pair is averaged by weight.
        columns = np.array([self.times(row) for row in np.diag(self._weights)])
        return np.asarray((columns + columns.T) / (self._weights + self._weights[:, None] + 1e-300))

    def times(self, vector: Array) -> Array:
        relative = np.abs(vector) / np.maximum(self._weights, 1e-300)
        if not relative.any():
            return np.zeros(len(vector))
        step = _STEP / relative.max()
        return np.asarray(
            (self._gradient_at(self._weights + step * vector) - self._gradient) / step
        )

    def diagonal(self) -> Array:
        """Exact up to a factor for D and one response, where it is m times the gradient squared."""
        return np.square(self._gradient) * 10


class Differenced(Differences):
    """A Hessian that has a matrix and a diagonal of its own, but no cheap products."""

    def __init__(
        self,
        own: Hessian,
        weights: Array,
        gradient: Array,
        gradient_at: Callable[[Array], Array],
        gradient_work: float,
    ) -> None:
        super().__init__(weights, gradient, gradient_at, own, (own.costs.formed, gradient_work))
        self._own = own

    @property
    def costs(self) -> Costs:
        return super().costs._replace(diagonal=self._own.costs.diagonal)

    def diagonal(self) -> Array:
        return self._own.diagonal()
