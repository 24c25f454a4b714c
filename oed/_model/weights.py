"""Linear expressions in a design's weights, and the constraints that compare them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from .._checks import as_matrix, as_numbers, is_pandas
from .._errors import InvalidInputError
from .._frozen import Frozen, freeze, lend
from .._linalg import summing_matrix
from .._symmetric import diagonal
from .._types import Array, Sparse
from .alignment import aligned, aligned_mask, as_index, axis_lookup, order
from .candidates import Candidates
from .costs import costs_of
from .display import counted
from .effort import locations, period_numbers, required_periods
from .lookup import Lookup
from .names import Names, same_names
from .operand import Operand
from .selection import ByName, positions
from .tables import points_of

_LABEL = "label"  # the kind of names that an expression takes from a Series or a DataFrame


class Constraint(Frozen):
    """The rows `lower <= matrix @ w <= upper`, made by comparing expressions.

    Attributes:
        lower: A bound per row; −inf where there is none.
        upper: A bound per row; inf where there is none. An equality has `lower == upper`.
    """

    _matrix: Sparse
    _names: Names
    lower: Array
    upper: Array

    def __init__(self, matrix: Sparse, lower: Array, upper: Array, names: Names) -> None:
        self._set(_matrix=matrix, lower=lower, upper=upper, _names=names)

    @property
    def matrix(self) -> Sparse:
        """A read-only `csr_array` with a column per candidate."""
        return lend(self._matrix)

    def __bool__(self) -> NoReturn:
        raise InvalidInputError(
            "A constraint is neither true nor false, and `a <= w <= b` or `and` would drop half of "
            "it. Pass the parts one by one: subject_to(a <= w, w <= b)."
        )

    def __repr__(self) -> str:
        rows, columns = self._matrix.shape
        return f"<Constraint: {counted(rows, 'row')} on {counted(columns, 'weight')}>"


class Expression(Operand):
    """A number or a vector that is affine in the weights: `matrix @ w + constant`.

    It is indexed, added, scaled, multiplied by `@` and broadcast like a NumPy vector, and `<=`,
    `>=` or `==` makes a `Constraint` of it. A pandas operand that is labelled with the names of
    its entries is aligned with them.
    """

    _candidates: Candidates
    _matrix: Sparse
    _constant: Array  # has the expression's shape
    _lookup: Lookup | None

    def _new(self, matrix: Sparse, constant: Any, lookup: Lookup | None = None) -> "Expression":
        new = Expression()
        new._set(
            _candidates=self._candidates,
            _matrix=matrix,
            _constant=np.asarray(constant),
            _lookup=lookup,
        )
        return new

    def _times(self, left: Sparse) -> Sparse:
        return left @ self._matrix

    @property
    def shape(self) -> tuple[int, ...]:
        """`()` for a number and `(n,)` for a vector."""
        return self._constant.shape

    @property
    def loc(self) -> ByName:
        """Selects by name: `.loc["a"]` or `.loc[["a", "b"]]`."""
        if self._lookup is None:
            raise InvalidInputError("This expression has no names. Use .loc on the weights first.")
        return ByName(self, self._lookup)

    def sum(self) -> "Expression":
        """The sum of the entries."""
        return self.__rmatmul__(np.ones(self.shape)) if self.shape else self

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("This expression is a single number, and has no entries.")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, index: Any) -> "Expression":
        chosen = positions(aligned_mask(index, self._lookup), len(self), "weights")
        columns = np.atleast_1d(chosen)
        parts = (np.ones(len(columns)), columns, np.arange(len(columns) + 1))
        selection = sparse.csr_array(parts, shape=(len(columns), len(self)))
        lookup = None if isinstance(chosen, int) else self._lookup and self._lookup.take(chosen)
        return self._new(self._times(selection), self._constant[chosen], lookup)

    def __add__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return self._shifted(self._numbers(other, "A constant"), other)
        if not same_names(self._candidates.names, other._candidates.names):
            raise InvalidInputError("These weights belong to designs with different candidates.")
        left, right = self._following(other), other
        right = right._following(left) if left is self else right
        left, right = left._shifted(right._constant), right._shifted(left._constant)
        lookup = _common(left._lookup, right._lookup)
        return self._new(left._matrix + right._matrix, left._constant, lookup)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            return self + -other
        return self._shifted(-self._numbers(other, "A constant"), other)

    def __rsub__(self, other: Any) -> "Expression":
        return (-self).__add__(other)

    def __neg__(self) -> "Expression":
        return self._new(-self._matrix, -self._constant, self._lookup)

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> "Expression":
        if getattr(other, "ndim", 0) == 2:
            raise InvalidInputError("* multiplies entry by entry. For a matrix, write R @ w.")
        factors = self._numbers(other, "A factor")
        wide = self._shifted(np.zeros(factors.shape), other)
        scaling = diagonal(np.full(wide._constant.size, factors))
        return self._new(scaling @ wide._matrix, factors * wide._constant, wide._lookup)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Expression":
        divisors = self._numbers(other, "A divisor")
        if not divisors.all():
            raise InvalidInputError("The weights are divided by zero.")
        return self._shifted(np.zeros(divisors.shape), other) * (1 / divisors)

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise InvalidInputError("Constraints are linear: no power of weights, or division by them.")

    __pow__ = __rtruediv__

    def __rmatmul__(self, other: Any) -> "Expression":
        what = "The coefficient array"
        if callable(other):
            other = self._at_settings(other)
        given = other if sparse.issparse(other) else self._numbers(other, what, matrix=True)
        if not self.shape or given.shape[-1:] != self.shape:
            raise InvalidInputError(
                f"@ cannot multiply coefficients of shape {given.shape} by weights of shape "
                f"{self.shape}. It needs one coefficient per entry of a vector."
            )
        left = _compressed(as_matrix(given, what, vector="row"))
        constant = (left @ self._constant).reshape(given.shape[:-1])
        lookup = axis_lookup(other.index, _LABEL) if is_pandas(other, "DataFrame") else None
        return self._new(self._times(left), constant, lookup)

    def __matmul__(self, other: Any) -> "Expression":
        if callable(other):
            return self.__rmatmul__(other)
        if not sparse.issparse(other) and not is_pandas(other, "DataFrame"):
            other = self._numbers(other, "The coefficient array", matrix=True)
        return self.__rmatmul__(other.T)

    def __le__(self, other: Any) -> Constraint:
        return self._compared(other, below=False, above=True)

    def __ge__(self, other: Any) -> Constraint:
        return self._compared(other, below=True, above=False)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compared(other, below=True, above=True)

    def __lt__(self, other: Any) -> NoReturn:
        raise InvalidInputError("Weights cannot be compared by <, > or !=. Use <=, >= or ==.")

    __gt__ = __ne__ = __lt__

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.sum and len(args) == 1 and not kwargs:
            return self.sum()
        if function is np.dot and not kwargs:
            return self @ args[1] if args[0] is self else self.__rmatmul__(args[0])
        return NotImplemented

    def __repr__(self) -> str:
        weights = counted(len(self._candidates), "weight")
        return f"<{type(self).__name__} of shape {self.shape} in {weights}>"

    def _at_settings(self, function: Any) -> Array:
        if not isinstance(self, Weights) or (settings := self._candidates._settings) is None:
            raise InvalidInputError(
                "A function can only multiply design.w itself, on candidates that have settings. "
                "Give an array of coefficients."
            )
        return costs_of(function, list(points_of(settings)))

    def _following(self, other: "Expression") -> "Expression":
        """If pandas labelled this, as in `shares * w.sum()`, it takes the order of `other`."""
        if self._lookup is None or other._lookup is None or self._lookup.kind != _LABEL:
            return self
        places = order(as_index(self._lookup.names), other._lookup, "An expression")
        return self if places is None else self[places]

    def _numbers(self, value: Any, what: str, matrix: bool = False, bound: bool = False) -> Array:
        """The other operand as floats. Only a bound may be infinite."""
        if isinstance(value, Expression):
            raise InvalidInputError("Constraints are linear: weights cannot multiply each other.")
        value = aligned(value, self._lookup, what, axis=-1)
        numbers = np.asarray(as_numbers(value, what), dtype=np.float64)
        if numbers.ndim > 1 + matrix:
            raise InvalidInputError(f"{what} has shape {numbers.shape}: too many dimensions.")
        wrong = np.isnan(numbers) if bound else ~np.isfinite(numbers)
        if wrong.any():
            where = f" at position {np.argwhere(wrong)[0, -1]}" if numbers.ndim else ""
            raise InvalidInputError(f"{what} on the weights holds {numbers[wrong][0]}{where}.")
        return numbers

    def _shifted(self, constant: Array, given: Any = None) -> "Expression":
        """This plus a constant, broadcast to its length and labelled like a Series `given`."""
        try:
            total = np.asarray(self._constant + constant)
        except ValueError:
            raise InvalidInputError(
                f"An expression of length {len(self)} meets one of length {len(constant)}. "
                "The lengths must agree."
            ) from None
        if total.size == self._constant.size:
            return self._new(self._matrix, total, self._lookup)
        lookup = axis_lookup(given.index, _LABEL) if is_pandas(given, "Series") else None
        return self._new(self._matrix[np.zeros(total.size, dtype=int)], total, lookup)

    def _compared(self, other: Any, *, below: bool, above: bool) -> Constraint:
        if isinstance(other, Expression):
            difference = self - other
        else:
            difference = self._shifted(-self._numbers(other, "A bound", bound=True))
        bound = 0.0 - difference._constant.reshape(-1)
        if (below and np.isposinf(bound).any()) or (above and np.isneginf(bound).any()):
            raise InvalidInputError("No weights meet an infinite bound from that side.")
        lower = bound if below else np.broadcast_to(-np.inf, bound.shape)
        upper = bound if above else np.broadcast_to(np.inf, bound.shape)
        return Constraint(difference._matrix, lower, upper, self._candidates.names)


class Weights(Expression):
    """`design.w`: the vector of weights, in the candidates' order."""

    def __init__(self, candidates: Candidates) -> None:
        constant = np.broadcast_to(0.0, len(candidates))
        self._set(_candidates=candidates, _constant=constant, _lookup=candidates._lookup)

    @cached_property
    def _matrix(self) -> Sparse:
        return freeze(diagonal(np.ones(len(self))))

    def _times(self, left: Sparse) -> Sparse:
        return left

    def period(self, period: int) -> Expression:
        """The weights of one period of a time model; `.loc` takes the names within it."""
        periods = required_periods(self._candidates)
        number = positions(period, len(periods), "periods")
        if not isinstance(number, int):
            raise InvalidInputError(f"A period is one whole number, not {period!r}.")
        start = sum(map(len, periods[:number]))
        part = self[start : start + len(periods[number])]
        return self._new(part._matrix, part._constant, periods[number]._lookup)

    def by_period(self) -> Expression:
        """The total weight in each period of a time model."""
        numbers = period_numbers(self._candidates)
        return self._totals(numbers, Lookup(range(numbers[-1] + 1), "period"))

    def by_location(self) -> Expression:
        """The total weight of each location of a time model; `.loc` takes their names."""
        names, numbers = locations(self._candidates)
        return self._totals(numbers, Lookup(names, "location"))

    def _totals(self, numbers: Array, lookup: Lookup) -> Expression:
        matrix = sparse.csr_array(summing_matrix(numbers, len(lookup.names)))
        return self._new(matrix, np.zeros(matrix.shape[0]), lookup)


def _common(left: Lookup | None, right: Lookup | None) -> Lookup | None:
    """The names of a sum. That of two different selections, as in `w[1:] - w[:-1]`, has none."""
    if left is None or right is None:
        return left or right
    if left.kind == _LABEL or right.kind == _LABEL:
        return right if left.kind == _LABEL else left
    return left if left.whole is None or same_names(left.names, right.names) else None


def _compressed(matrix: Any) -> Sparse:
    """As `csr_array(matrix)`, several times faster on long dense rows."""
    if sparse.issparse(matrix):
        return matrix
    rows, columns = matrix.shape
    parts = (matrix.ravel(), np.tile(np.arange(columns), rows), columns * np.arange(rows + 1))
    compressed = sparse.csr_array(parts, shape=matrix.shape)
    compressed.eliminate_zeros()
    return compressed
