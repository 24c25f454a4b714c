"""Constraints on a region, where weights have no places of their own and can only be added up."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .._errors import InvalidInputError
from .._frozen import Frozen
from .._types import Array
from .portable import Portable
from .tables import Point, ask

Terms = tuple[tuple[float, Portable], ...]  # factors, each with a cost or with nothing for 1


def costs_of(function: Callable[[Any], Any], points: Sequence[Point]) -> Array:
    """A user's function at each point, checked."""
    costs = np.empty(len(points))
    for row, point in enumerate(points):
        value = ask(function, "The cost", point)
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise InvalidInputError(f"The cost is {value!r} at {point}. It must be a number.")
        costs[row] = value
    return costs


class Budget(Frozen):
    """lower ≤ Σ wᵢ·cost(xᵢ) ≤ upper."""

    _terms: Terms
    lower: float
    upper: float

    def __init__(self, terms: Terms, lower: float, upper: float) -> None:
        self._set(_terms=terms, lower=lower, upper=upper)

    def _at(self, points: Sequence[Point]) -> Array:
        total = np.zeros(len(points))
        for factor, held in self._terms:
            if held and held["cost"] is None:
                raise InvalidInputError(
                    "This design comes from a pickle, which could not hold its cost. Make it "
                    "again, or use a function defined at the top level of a module."
                )
            total += factor * (costs_of(held["cost"], points) if held else 1.0)
        return total

    def __bool__(self) -> NoReturn:
        raise InvalidInputError("A constraint is neither true nor false. Pass it to subject_to.")

    def __repr__(self) -> str:
        return f"<Constraint: a cost between {self.lower:g} and {self.upper:g}>"


class Total(Frozen):
    """A sum over the runs of a region, such as `cost @ w`. Add, scale and compare these."""

    _terms: Terms
    _constant: float
    __array_ufunc__ = None

    def __init__(self, terms: Terms, constant: float = 0.0) -> None:
        self._set(_terms=terms, _constant=constant)

    def __add__(self, other: Any) -> "Total":
        other = other if isinstance(other, Total) else Total((), _number(other))
        return Total(self._terms + other._terms, self._constant + other._constant)

    def __mul__(self, other: Any) -> "Total":
        by = _number(other)
        return Total(tuple((by * factor, f) for factor, f in self._terms), by * self._constant)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Total":
        return self * -1

    def __sub__(self, other: Any) -> "Total":
        return -(-self).__add__(other)

    def __rsub__(self, other: Any) -> "Total":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "Total":
        return self * (1 / _number(other))

    def _compared(self, other: Any, lower: float, upper: float) -> Budget:
        difference = self - other
        return Budget(difference._terms, lower - difference._constant, upper - difference._constant)

    def __le__(self, other: Any) -> Budget:
        return self._compared(other, -math.inf, 0.0)

    def __ge__(self, other: Any) -> Budget:
        return self._compared(other, 0.0, math.inf)

    def __eq__(self, other: Any) -> Budget:  # type: ignore[override]
        return self._compared(other, 0.0, 0.0)

    def __lt__(self, other: Any) -> NoReturn:
        raise InvalidInputError("Weights cannot be compared by <, > or !=. Use <=, >= or ==.")

    __gt__ = __ne__ = __lt__


class Spending:
    """`design.w` on a region."""

    __array_ufunc__ = None

    def sum(self) -> Total:
        """The sum of the weights."""
        return Total(((1.0, Portable()),))

    def __matmul__(self, cost: Any) -> Total:
        return Total(((1.0, Portable(cost=cost)),)) if callable(cost) else self._refuse()

    __rmatmul__ = __matmul__

    def _refuse(self, *_: Any) -> NoReturn:
        raise InvalidInputError(
            "The points of a region are not listed, so its weights can only be added up: write "
            "`cost @ design.w` with a function cost(point), or `design.w.sum()`. To constrain "
            "single weights, make the candidates from region.grid(n)."
        )

    __le__ = __ge__ = __lt__ = __gt__ = __eq__ = __getitem__ = __len__ = _refuse
    __mul__ = __rmul__ = __add__ = __sub__ = _refuse
    loc = property(_refuse)


def _number(value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InvalidInputError(f"A sum of weights goes with finite numbers, not with {value!r}.")
    return float(value)
