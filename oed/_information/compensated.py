"""A matrix product in about twice the working precision, the same on every platform."""

import numpy as np
from scipy import sparse

from .._linalg import dense, scale_columns, scale_rows
from .._types import Array, Matrix


def accurate_product(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """left·right rounded to double precision, and what that rounding left out.

    Each factor is cut into slices of so few bits that products of slices have no rounding error
    (the error-free transformation of Ozaki, Ogita, Oishi and Rump, 2012). So ordinary dense or
    sparse products do all the work.
    """
    left, right = (sparse.csr_array(A) if sparse.issparse(A) else A for A in (left, right.T))
    # Balancing the inner dimension, by powers of two, keeps units from using up the bits.
    units = _powers_of_two(left, axis=0)
    left, right = scale_columns(left, 1 / units), scale_columns(right, units)
    bits = (52 - int(left.shape[1]).bit_length()) // 2
    (A1, A2, A3), (B1, B2, B3) = _sliced(left, bits), _sliced(right, bits)
    total, error = _two_sum(A1 @ B1.T, A1 @ B2.T + A2 @ B1.T)
    return _two_sum(total, error + (A1 @ B3.T + A2 @ (B2 + B3).T + A3 @ right.T))


def _powers_of_two(matrix: Matrix, axis: int) -> Array:
    """A power of two above the entries along an axis."""
    if 0 in matrix.shape:
        return np.ones(matrix.shape[1 - axis])
    largest = np.ravel(dense(abs(matrix).max(axis=axis)))
    return np.asarray(np.ldexp(1.0, np.frexp(largest)[1].clip(-900, 900)))


def _sliced(matrix: Matrix, bits: int) -> tuple[Matrix, Matrix, Matrix]:
    """The leading bits of each row, the next bits, and the rest. They add up exactly."""
    grid, parts = _powers_of_two(matrix, axis=1), []
    for _ in range(2):
        grid = grid / 2.0**bits
        multiples = scale_rows(matrix, 1 / grid)
        whole = multiples.rint() if sparse.issparse(multiples) else np.rint(multiples)
        parts.append(scale_rows(whole, grid))
        matrix = matrix - parts[-1]
    return parts[0], parts[1], matrix


def _two_sum(a: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
    """a + b rounded, and its exact error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
