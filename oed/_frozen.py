"""Objects that cannot change, down to their arrays, even after a pickle or a deep copy."""

from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from ._types import Matrix


def freeze(value: Any) -> Any:
    """Make a dense or CSR array read-only, in place. Anything else passes through."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, sparse.csr_array):
        value.sum_duplicates()  # SciPy would otherwise try this later, on read-only memory
        for part in (value.data, value.indices, value.indptr):
            part.setflags(write=False)
    return value


def lend(matrix: Matrix) -> Matrix:
    """A view of a frozen matrix for a user, who could resize or add entries to the original."""
    if sparse.issparse(matrix):
        parts = (matrix.data, matrix.indices, matrix.indptr)
        return freeze(sparse.csr_array(parts, shape=matrix.shape))
    return matrix.view() if isinstance(matrix, np.ndarray) else matrix


class Frozen:
    """Base of the immutable classes, whose constructors set attributes through `_set`."""

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            self.__dict__[name] = freeze(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one instead.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one instead.")
