"""What SciPy and pandas get when they stand to the left of `@`, and make an array of the weights.

SciPy leaves the product to the expression if that array says that it has no dimensions. pandas
never does: it multiplies the entries by its bare values. Their labels are lost by then, so a Series
in another order could not be told from a right one, and the entries refuse.
"""

from typing import Any, NoReturn

import numpy as np

from .._errors import InvalidInputError
from .._types import Array


def placeholder(length: int) -> Array:
    """What `numpy.asarray(expression)` holds. It takes no memory, whatever the length."""
    return np.broadcast_to(np.array(_Entry()), (length,)).view(_Dimensionless)


class _Dimensionless(np.ndarray[Any, Any]):
    @property
    def ndim(self) -> int:
        return 0


class _Entry:
    def __init__(self) -> None:
        # Made in advance: NumPy goes on to a matrix's next row with the error still pending.
        self._refusal = InvalidInputError(
            "A Series or a DataFrame cannot stand to the left of @, where pandas drops its labels. "
            "Write w @ series, or frame.to_numpy() @ w."
        )

    def __rmul__(self, coefficient: object) -> NoReturn:
        raise self._refusal
