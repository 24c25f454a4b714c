"""Hessians in the weights, as operators that are formed only if a solver finds that cheapest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import (
    ENTRY_WORK,
    row_products,
)
from .._types import Array, Sparse

_LEFT_OUT = 4  # columns of an outer product, each of which costs a sample one more product


class Costs(NamedTuple):
    """What each way of using a Hessian costs; infinite where it is not on offer.

    Attributes:
        formed: Floating-point operations to form the matrix.
        product: Those of one product.
        rank: The number of columns in `factors`.
        diagonal: The operations of `diagonal`, where that does not form the matrix.
        sampled: Those of `_sampled`.
    """

    formed: float
    product: float = np.inf
    rank: float = np.inf
    diagonal: float = np.inf
    sampled: float = np.inf


class Hessian(ABC):
    """A symmetric matrix with a row for each candidate. Calling it forms the matrix.

    Hessians can be added, subtracted, and multiplied or divided by numbers. `Information.hessian`
    and `Hessian.outer` make them, and the built-in criteria's `derivatives` return them.
    """

    __array_ufunc__ = None  # so that a NumPy number times this comes to __rmul__

    @staticmethod
    def outer(vector: Array) -> "Hessian":
        """vector·vectorᵀ, or the sum of those for the columns of a matrix."""
        return _Outer(np.reshape(vector, (len(vector), -1)))

    @abstractmethod
    def __call__(self) -> Array: ...

    @property
    @abstractmethod
    def costs(self) -> Costs:
        """What forming it, a product and its factors cost."""

    def times(self, vector: Array) -> Array:
        """The product with a vector."""
        return np.asarray(self() @ vector)

    def diagonal(self) -> Array:
        """The diagonal, or an estimate that is good enough to precondition with."""
        return self().diagonal()

    def factors(self) -> list[tuple[Array, Array]]:
        """Pairs of a tall F and a small C, such that the F·C·Fᵀ add up to the matrix."""
        raise NotImplementedError

    def _sampled(self, probes: Array) -> list[Sparse]:
        """Rows whose Gram matrices add up to an estimate that is good enough to precondition with.

        Parts that are negative or of low rank are left out. `probes` is as for `sampled_rows`.
        """
        return []

    def __add__(self, other: "Hessian") -> "Hessian":
        return (
            WeightedSum([(1.0, self), (1.0, other)])
            if isinstance(other, Hessian)
            else NotImplemented
        )

    def __radd__(self, other: int) -> "Hessian":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` starts

    def __sub__(self, other: "Hessian") -> "Hessian":
        return self + -1.0 * other

    def __mul__(self, factor: float) -> "Hessian":
        return WeightedSum([(float(factor), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Hessian":
        return self * (1 / divisor)


class WeightedSum(Hessian):
    """Some Hessians, each times a number."""

    def __init__(self, parts: Sequence[tuple[float, Hessian]]) -> None:
        self.parts: list[tuple[float, Hessian]] = []
        for factor, part in parts:
            inner = part.parts if isinstance(part, WeightedSum) else [(1.0, part)]
            self.parts += [(factor * own, each) for own, each in inner]

    def __call__(self) -> Array:
        total = None
        for factor, part in self.parts:
            matrix = part()
            matrix *= factor
            total = matrix if total is None else np.add(total, matrix, out=total)
        assert total is not None
        return total

    @property
    def costs(self) -> Costs:
        return Costs(*map(sum, zip(*(part.costs for _, part in self.parts), strict=True)))

    def times(self, vector: Array) -> Array:
        return np.asarray(sum(factor * part.times(vector) for factor, part in self.parts))

    def diagonal(self) -> Array:
        return np.asarray(sum(factor * part.diagonal() for factor, part in self.parts))

    def factors(self) -> list[tuple[Array, Array]]:
        merged: dict[int, tuple[Array, Array]] = {}
        for factor, part in self.parts:
            for F, C in part.factors():
                merged[id(F)] = F, factor * C + (merged[id(F)][1] if id(F) in merged else 0.0)
        return list(merged.values())

    def _sampled(self, probes: Array) -> list[Sparse]:
        positive = ((factor, part) for factor, part in self.parts if factor > 0)
        return [factor**0.5 * rows for factor, part in positive for rows in part._sampled(probes)]


class _Outer(Hessian):
    def __init__(self, columns: Array) -> None:
        self._F = columns

    def __call__(self) -> Array:
        return np.asarray(self._F * self._F.T if self._F.shape[1] == 1 else self._F @ self._F.T)

    @property
    def costs(self) -> Costs:
        count, rank = self._F.shape
        one_pass = ENTRY_WORK * self._F.size
        sampled = 0.0 if rank <= _LEFT_OUT else np.inf
        return Costs((ENTRY_WORK + rank) * count**2, one_pass, rank, one_pass, sampled)

    def times(self, vector: Array) -> Array:
        return np.asarray(self._F @ (vector @ self._F))

    def diagonal(self) -> Array:
        return row_products(self._F, self._F)

    def factors(self) -> list[tuple[Array, Array]]:
        return [(self._F, np.eye(self._F.shape[1]))]


class Formed(Hessian):
    """One that is only to be had as a matrix, at this work."""

    def __init__(self, form: Callable[[], Array], work: float) -> None:
        self._form, self._work = form, work

    def __call__(self) -> Array:
        return self._form()

    @property
    def costs(self) -> Costs:
        return Costs(self._work)
