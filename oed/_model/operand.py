"""Letting NumPy, SciPy and pandas stand to the left of `@` with an expression on the right.

NumPy steps aside when asked to. The other two first convert the right operand to an array. SciPy
then steps aside if the array says that it has no dimensions. pandas never does: it strips the
array's class and sums `a[i] * operand[i]` in order, so the entries collect the `a[i]`.
"""

import sys
from typing import Any

import numpy as np

from .._types import Array


def as_operand(expression: Any, length: int) -> Array:
    """What `numpy.asarray(expression)` holds. It takes no memory, whatever the length."""
    return np.broadcast_to(np.array(_Terms(expression, length, [])), (length,)).view(_Opaque)


def left_operand() -> Any:
    """From within `__array__`: the object whose `dot` asked for the array, if one did.

    pandas hands over a Series' values alone, and this is the only way to see their labels.
    """
    frame = sys._getframe(2)
    return frame.f_locals.get("self") if frame.f_code.co_name == "dot" else None


class _Opaque(np.ndarray[Any, Any]):
    @property
    def ndim(self) -> int:
        return 0


class _Terms:
    """The coefficients of a dot product so far. With the last one it becomes the product."""

    def __init__(self, expression: Any, length: int, coefficients: list[float]) -> None:
        self._expression, self._length, self._coefficients = expression, length, coefficients

    def __rmul__(self, coefficient: float) -> Any:
        return _Terms(self._expression, self._length, [coefficient])._result()

    def __add__(self, other: "_Terms") -> Any:
        self._coefficients += other._coefficients
        return self._result()

    def _result(self) -> Any:
        complete = len(self._coefficients) == self._length
        return self._coefficients @ self._expression if complete else self
