"""The cone of a conic program, and the one definition of how PSD matrices are packed."""

from dataclasses import dataclass

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Cones:
    """A product of cones, which take the rows of a program in the order of these fields.

    Attributes:
        zero: The number of equalities.
        nonnegative: The number of inequalities.
        second_order: The length of each cone {(t, u): ‖u‖ ≤ t}; the bound t comes first.
        psd: The order k of each semidefinite cone, which takes k(k+1)/2 rows (see `pack_psd`).
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        # Some solvers refuse NumPy integers.
        for name in ("zero", "nonnegative"):
            object.__setattr__(self, name, int(getattr(self, name)))
        for name in ("second_order", "psd"):
            sizes = np.asarray(getattr(self, name), dtype=np.int64)
            object.__setattr__(self, name, tuple(sizes.tolist()))

    @property
    def size(self) -> int:
        """The number of rows."""
        packed = sum(k * (k + 1) // 2 for k in self.psd)
        return self.zero + self.nonnegative + sum(self.second_order) + packed


def psd_indices(order: int) -> tuple[Array, Array, Array]:
    """The row, column and factor of each packed entry: the lower triangle, by columns."""
    columns, rows = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def pack_psd(matrix: Array) -> Array:
    """Pack symmetric matrices, off-diagonal entries times √2, so that inner products are kept."""
    rows, columns, factors = psd_indices(matrix.shape[-1])
    packed: Array = matrix[..., rows, columns] * factors
    return packed


def unpack_psd(packed: Array) -> Array:
    """The inverse of `pack_psd`."""
    order = round((np.sqrt(8 * packed.shape[-1] + 1) - 1) / 2)
    rows, columns, factors = psd_indices(order)
    matrix = np.empty((*packed.shape[:-1], order, order))
    matrix[..., rows, columns] = matrix[..., columns, rows] = packed / factors
    return matrix
