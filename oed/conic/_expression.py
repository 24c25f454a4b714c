"""Vectors that are affine in the variables of a conic program."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._types import Array, Matrix, Sparse

Operand: TypeAlias = "Expression | Array | float"


class Expression:
    """The vector Fx + g. It has `+`, `-`, elementwise `*` and `/`, `matrix @`, and indexing.

    `Builder.variable` makes the first ones. A vector of length one is repeated where needed.
    """

    __array_ufunc__ = None  # makes NumPy hand `array @ expression` over to this class
    __array_priority__ = 100

    def __init__(self, matrix: Sparse, constant: Array) -> None:
        self._matrix = matrix
        self._constant = constant

    @classmethod
    def of(cls, value: Operand, length: int | None = None) -> "Expression":
        """An expression or a constant as an expression, repeated to `length` if it is a scalar."""
        if not isinstance(value, Expression):
            constant = np.array(value, dtype=np.float64).reshape(-1)
            value = cls(sparse.csr_array((len(constant), 0)), constant)
        if length is None or len(value) == length:
            return value
        if len(value) != 1:
            raise InvalidInputError(
                f"Expressions of lengths {len(value)} and {length} do not match."
            )
        return value[np.zeros(length, dtype=np.int64)]

    @classmethod
    def stack(cls, parts: Sequence[Operand]) -> "Expression":
        """The parts, one after the other."""
        expressions = [cls.of(part) for part in parts]
        width = max(part._matrix.shape[1] for part in expressions)
        matrices, constants = zip(*(part.coefficients(width) for part in expressions), strict=True)
        matrix = sparse.csr_array(sparse.vstack(matrices, format="csr"))
        return cls(matrix, np.concatenate(constants))

    def coefficients(self, variables: int) -> tuple[Sparse, Array]:
        """F and g, for a program with that many variables."""
        F = self._matrix
        widened = sparse.csr_array((F.data, F.indices, F.indptr), (len(self), variables))
        return widened, self._constant

    def at(self, x: Array) -> Array:
        """The value at a point of the program."""
        value: Array = self._matrix @ x[: self._matrix.shape[1]] + self._constant
        return value

    def sum(self, groups: Array | None = None, count: int | None = None) -> "Expression":
        """The sum of all entries, or for each of `count` labels the sum of those in that group."""
        size = len(self)
        if groups is None:
            groups, count = np.zeros(size, dtype=np.int64), 1
        shape = (groups.max() + 1 if count is None else count, size)
        return self.__rmatmul__(sparse.csr_array((np.ones(size), (groups, np.arange(size))), shape))

    def __len__(self) -> int:
        return len(self._constant)

    def __getitem__(self, key: Any) -> "Expression":
        chosen = np.atleast_1d(np.arange(len(self))[key])
        return Expression(self._matrix[chosen], self._constant[chosen])

    def __add__(self, other: Operand) -> "Expression":
        right = Expression.of(other, None if len(self) == 1 else len(self))
        left = Expression.of(self, len(right))
        width = max(left._matrix.shape[1], right._matrix.shape[1])
        (F, g), (G, h) = left.coefficients(width), right.coefficients(width)
        return Expression(F + G, g + h)

    __radd__ = __add__

    def __mul__(self, factors: Array | float) -> "Expression":
        this = self if np.size(factors) == 1 else Expression.of(self, np.size(factors))
        scale, F = np.broadcast_to(np.ravel(factors), len(this)), this._matrix
        values = F.data * np.repeat(scale, np.diff(F.indptr))
        scaled = sparse.csr_array((values, F.indices, F.indptr), F.shape)
        return Expression(scaled, this._constant * scale)

    __rmul__ = __mul__

    def __truediv__(self, divisors: Array | float) -> "Expression":
        return self * (1.0 / divisors)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Expression":
        return self + -Expression.of(other)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __rmatmul__(self, matrix: Matrix) -> "Expression":
        left = sparse.csr_array(matrix if sparse.issparse(matrix) else np.atleast_2d(matrix))
        return Expression(left @ self._matrix, left @ self._constant)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        # An opaque scalar is SciPy's cue to hand `sparse @ expression` over to this class.
        return np.empty((), dtype=object)

    def __repr__(self) -> str:
        return f"<Expression of length {len(self)}>"
