"""Small pieces of linear algebra, most of them on stacks of matrices."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ._clock import require_time, seconds_left
from ._memory import require_memory
from ._types import Array, Matrix, Sparse

EPSILON = float(np.finfo(np.float64).eps)
CACHE_ENTRIES = 65_536  # half a megabyte, which a core's own cache holds
PANEL_ENTRIES = 1_000_000  # of large sparse rows, which are copied so many at a time
ENTRY_WORK = 30.0  # floating-point operations of a matrix product in the time of one array entry
CALL_WORK = 1e6  # the same in the time of a few dozen calls to NumPy
SVD_WORK = 20.0  # times order³: the operations of a product in the time of a square SVD, at least
_MANY_ENTRIES = 1_000_000


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def symmetrised(stack: Array) -> Array:
    mean: Array = stack + transposed(stack)
    mean *= 0.5
    return mean


def dense(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    if (entries := math.prod(matrix.shape)) > _MANY_ENTRIES:
        require_dense(
            matrix.shape[0], entries // matrix.shape[0], copies=1, what="Converting a sparse matrix"
        )
    result: Array = matrix.toarray()
    return result


def require_dense(height: int, width: int, copies: int, what: str) -> None:
    """Refuse work that holds so many dense matrices of this shape at once, if they cannot fit."""
    require_memory(
        8.0 * copies * height * width,
        f"{what}, with {height:,} × {width:,} dense entries,",
        "Use fewer parameters or candidates, or a target K with fewer columns.",
    )


def gram(rows: Matrix) -> Matrix:
    """rowsᵀ·rows. A few long sparse rows, such as link counts, can fill all of it."""
    size = rows.shape[1]
    entries = float(size) ** 2
    if sparse.issparse(rows):
        entries = min(entries, pair_count(sparse.csr_array(rows)))
    require_memory(
        16.0 * entries,  # the values, and their indices or a second matrix to add them to
        f"The information matrix of {size:,} parameters",
        "Leave out the experiments that span many parameters, such as link counts.",
    )
    return rows.T @ rows


def row_products(left: Array, right: Array) -> Array:
    """The inner product of each row of `left` with the same row of `right`."""
    products: Array = np.einsum("...j,...j->...", left, right)
    return products


def squared_norm(array: Array) -> float:
    return float(np.vdot(array, array))


def slices(length: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def row_panels(matrix: Sparse, entries: int) -> list[slice]:
    """All the rows, in one or more slices with about so many stored entries each."""
    cuts = np.unique(np.searchsorted(matrix.indptr, np.arange(entries, matrix.nnz, entries)))
    starts = [0, *cuts[cuts < matrix.shape[0]].tolist()]
    return list(map(slice, starts, [*starts[1:], matrix.shape[0]]))


def longest_row(matrix: Sparse) -> int:
    """The most stored entries in one row."""
    parts = slices(matrix.shape[0], PANEL_ENTRIES)
    return max((int(np.diff(matrix.indptr[p.start : p.stop + 1]).max()) for p in parts), default=0)


def pair_count(matrix: Sparse) -> float:
    """The ordered pairs of stored entries within a row, summed over the rows."""
    return float(np.square(np.diff(matrix.indptr), dtype=float).sum())


def with_entries(matrix: Sparse, entries: Array) -> Sparse:
    """A CSR matrix with other numbers in the same places. It shares the indices."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def without_empty_columns(matrix: Sparse) -> Sparse:
    """The columns of a CSC matrix that have entries."""
    return matrix[:, np.flatnonzero(np.diff(matrix.indptr))]


def without_stored_zeros(matrix: Matrix) -> Matrix:
    """The matrix as canonical CSR, without the stored zeros that would join blocks.

    Scaled rows share its indices, which SciPy would otherwise sort under them at any time.
    """
    matrix = sparse.csr_array(matrix)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def column_counts(matrix: Sparse) -> Array:
    """The stored entries in each column. In panels, since NumPy widens all that it counts."""
    counts = np.zeros(matrix.shape[1], dtype=np.int64)
    for part in slices(matrix.nnz, PANEL_ENTRIES):
        counts += np.bincount(matrix.indices[part], minlength=len(counts))
    return counts


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of `arange(start, start + length)`."""
    ends = np.cumsum(lengths)
    indices: Array = np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())
    return indices


def owners_of(offsets: Array) -> Array:
    """The owner of each row, where owner i has the rows `offsets[i]:offsets[i + 1]`."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def positions_in_groups(labels: Array) -> Array:
    """For sorted labels, the position of each among its equals."""
    positions: Array = np.arange(len(labels)) - np.searchsorted(labels, labels)
    return positions


def summing_matrix(labels: Array, count: int) -> Sparse:
    """The matrix that adds up the rows with the same label."""
    size = len(labels)
    return sparse.csc_array((np.ones(size), labels, np.arange(size + 1)), shape=(count, size))


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    values = np.repeat(factors.astype(np.float64), np.diff(matrix.indptr))
    values *= matrix.data
    return with_entries(matrix, values)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    values = factors.astype(np.float64)[matrix.indices]
    values *= matrix.data
    return with_entries(matrix, values)


def dense_panels(matrix: Matrix) -> Iterator[Array]:
    """The rows, a few at a time and dense."""
    width = max(matrix.shape[1], 1)
    for part in slices(matrix.shape[0], max(CACHE_ENTRIES // width, 4 * width)):
        if part.start:
            seconds_left()
        require_time(float(part.stop - part.start) * width**2)  # the least that is done with one
        yield dense(matrix[part])


def upper_factor(stack: Array) -> Array:
    """The R of a QR factorisation."""
    require_time(2.0 * stack.size * min(stack.shape[-2:]))
    return np.asarray(np.linalg.qr(stack, mode="r"))


def triangular_factor(panels: Iterable[Array], width: int) -> Array:
    """A square R with RᵀR = Σ PᵀP over the panels, found without squaring their condition."""
    factor: Array = np.zeros((width, width))
    for panel in panels:
        factor = upper_factor(np.vstack([panel, factor]))
    return factor


def invert_lower(stack: Array) -> Array:
    """Invert lower triangular matrices. Matrix products do the work, and release the GIL."""
    count, order, _ = stack.shape
    if order == 1:
        return 1.0 / stack
    if order <= 64 and count <= 4 * order:
        return np.array([lapack.dtrtri(matrix.T)[0].T for matrix in stack])
    require_time(stack.size * order)
    half = order // 2
    inverse = np.zeros_like(stack)
    first = inverse[:, :half, :half] = invert_lower(stack[:, :half, :half])
    second = inverse[:, half:, half:] = invert_lower(stack[:, half:, half:])
    inverse[:, half:, :half] = -second @ (stack[:, half:, :half] @ first)
    return inverse


def cholesky(stack: Array) -> Array | None:
    """Lower Cholesky factors, or None if a matrix is not positive definite."""
    if stack.shape[-1] == 1:
        return np.sqrt(stack) if (stack > 0).all() else None
    require_time(stack.size * stack.shape[-1] / 2)
    try:
        return np.linalg.cholesky(transposed(stack))  # in the order that LAPACK wants
    except np.linalg.LinAlgError:
        return None


def inverse_cholesky(stack: Array) -> Array | None:
    """The inverses of the lower Cholesky factors, or None as for `cholesky`."""
    lower = cholesky(stack)
    return None if lower is None else invert_lower(lower)


def diagonals(stack: Array) -> Array:
    return stack.diagonal(axis1=-2, axis2=-1)


def psd_root(stack: Array) -> Array:
    """U with UUᵀ the nearest positive semidefinite matrix."""
    require_time(SVD_WORK / 3 * stack.size * stack.shape[-1])
    values, vectors = np.linalg.eigh(stack)
    root: Array = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return root


def svd(stack: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, if there are the memory and the time for it."""
    if stack.size > _MANY_ENTRIES:
        height, width = stack.shape[-2:]
        require_dense(stack.size // width, width, copies=4, what="A singular value decomposition")
        short = min(height, width)
        require_time(stack.size * short * (4 + (SVD_WORK - 4) * short / max(height, width)))
    vectors, values, right = np.linalg.svd(stack, full_matrices=False)
    return vectors, values, right


def graded_svd(stack: Array) -> tuple[Array, Array]:
    """Left vectors and singular values, the small ones accurate however the columns are scaled."""
    vectors, values, _ = svd(stack)
    if stack.shape[1] >= stack.shape[2]:
        spread = (values[:, -1] < 1e-7 * values[:, 0]) & np.all(np.any(stack, axis=1), axis=1)
        for block in np.flatnonzero(spread):
            scaled, left, _, scales, _, failed = lapack.dgejsv(stack[block], joba=0, jobv=3)
            if not failed:
                vectors[block], values[block] = left, scaled * scales[0] / scales[1]
    return vectors, values


def block_columns(groups: Iterable[Array], stacks: Iterable[Array], height: int) -> Sparse:
    """One sparse matrix in which each block has its own columns, on its parameters' rows."""
    parts = [sparse.csc_array((height, 0))]
    for parameters, stack in zip(groups, stacks, strict=True):
        count, order, width = stack.shape
        rows = np.broadcast_to(parameters[:, None, :], (count, width, order)).ravel()
        starts = np.arange(count * width + 1) * order
        parts.append(
            sparse.csc_array((transposed(stack).flatten(), rows, starts), (height, count * width))
        )
    matrix = sparse.csc_array(sparse.hstack(parts, format="csc"))
    matrix.eliminate_zeros()
    return matrix
