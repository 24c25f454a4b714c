"""Turning what a user passes into finite float64 arrays that nobody else holds."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeGuard

import numpy as np
from scipy import sparse

from ._errors import InvalidInputError
from ._parallel import thread_map
from ._types import Array, Matrix, Sparse

_CHUNK = 1 << 15  # entries that are still in the cache when they are checked after the copy
_SLAB = 1 << 20  # entries that one thread takes at a time


def is_by_name(value: object) -> TypeGuard[Mapping[Any, Any]]:
    """Whether it holds its entries under names, as a mapping and a pandas Series do."""
    return hasattr(value, "items")


def is_pandas(value: object, kind: Literal["DataFrame", "Series", "Index"]) -> bool:
    """Whether `value` is that pandas type, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind, ()))


def as_numbers(value: Any, what: str) -> Array:
    """A dense array of real numbers, of any shape. It may be the caller's own, and hold NaN."""
    if sparse.issparse(value):
        value = value.toarray()
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InvalidInputError(f"{what} has masked entries. Fill or remove them.")
    elif is_pandas(value, "DataFrame") or is_pandas(value, "Series"):
        value = _from_pandas(value, what)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidInputError(
            f"{what} must be real numbers, in rows of equal length ({error})."
        ) from None
    if array.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text", "S": "text", "O": "None"}
        raise InvalidInputError(
            f"{what} must be real numbers, not {found.get(array.dtype.kind, array.dtype)}."
        )
    return array


def as_matrix(
    value: Any,
    what: str,
    *,
    vector: Literal["row", "column"] | None = None,
    locate: Callable[[int, int], str] = "row {}, column {}".format,
) -> Matrix:
    """A finite float64 copy: C-ordered if dense, a canonical `csr_array` if sparse.

    Args:
        value: The user's matrix.
        what: How errors call it.
        vector: How to read a one-dimensional value. By default it is an error.
        locate: How errors describe the entry at a row and a column.
    """
    matrix = value if sparse.issparse(value) else as_numbers(value, what)
    if matrix.ndim < 2 and vector is not None:
        matrix = matrix.reshape((1, -1) if vector == "row" else (-1, 1))
    if matrix.ndim != 2:
        raise InvalidInputError(f"{what} must be a matrix, but has shape {matrix.shape}.")
    copy, finite = _copy_sparse(matrix, what) if sparse.issparse(matrix) else _copy_dense(matrix)
    if not finite:
        row, column = _first_not_finite(copy)
        raise InvalidInputError(
            f"{what} holds {copy[row, column]} at {locate(row, column)}. "
            "Every entry must be finite."
        )
    return copy


def as_vector(value: Any, what: str, length: int | None = None) -> Array:
    """A finite one-dimensional float64 copy. A single row or column counts as a vector."""
    array = as_numbers(value, what)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InvalidInputError(f"{what} must be a vector, but has shape {array.shape}.")
    copy = array.astype(np.float64).reshape(-1)
    if length is not None and copy.size != length:
        raise InvalidInputError(f"{what} must have length {length}, but has length {copy.size}.")
    finite = np.isfinite(copy)
    if not finite.all():
        position = int(finite.argmin())
        raise InvalidInputError(
            f"{what} holds {copy[position]} at position {position}. Every entry must be finite."
        )
    return copy


def _from_pandas(table: Any, what: str) -> Any:
    columns = table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]
    plain = True
    for name, dtype in columns:
        if dtype.kind not in "biuf" and dtype != np.dtype(object):
            raise InvalidInputError(f"{what} must be real numbers, but {name!r} holds {dtype}.")
        plain = plain and isinstance(dtype, np.dtype) and dtype.kind in "iufO"
    return table.to_numpy() if plain else table.astype(np.float64).to_numpy()


def _copy_dense(source: Array) -> tuple[Array, bool]:
    if source.size <= _CHUNK:
        copy = np.array(source, dtype=np.float64, order="C")
        return copy, bool(np.isfinite(copy).all())
    copy = np.empty(source.shape)
    chunk = max(1, _CHUNK // source.shape[1])
    slab = chunk * (_SLAB // _CHUNK)

    def fill(first: int) -> bool:
        finite = True
        for start in range(first, min(first + slab, len(source)), chunk):
            part = copy[start : start + chunk]
            part[...] = source[start : start + chunk]
            finite &= bool(np.isfinite(part).all())
        return finite

    return copy, all(thread_map(fill, range(0, len(source), slab)))


def _copy_sparse(source: Sparse, what: str) -> tuple[Sparse, bool]:
    if source.dtype.kind not in "biuf":
        raise InvalidInputError(f"{what} must be real numbers, not {source.dtype}.")
    copy = sparse.csr_array(source.copy().astype(np.float64, copy=False))
    # A fresh wrapper forgets the flags that claim sorted indices, which edits can leave stale.
    copy = sparse.csr_array((copy.data, copy.indices, copy.indptr), shape=copy.shape)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy, bool(np.isfinite(copy.data).all())


def _first_not_finite(matrix: Matrix) -> tuple[int, int]:
    if not sparse.issparse(matrix):
        return divmod(int(np.isfinite(matrix).argmin()), int(matrix.shape[1]))
    entry = int(np.isfinite(matrix.data).argmin())
    return int(np.searchsorted(matrix.indptr, entry, "right")) - 1, int(matrix.indices[entry])
