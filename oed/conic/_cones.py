"""The cone of a conic program, and the one definition of how PSD matrices are packed."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._types import Array, Sparse


@dataclass(frozen=True)
class Cones:
    """A product of cones, which take the rows of a program in the order of these fields.

    Attributes:
        zero: The number of equalities.
        nonnegative: The number of inequalities.
        second_order: The length of each cone {(t, u): ‖u‖ ≤ t}; the bound t comes first.
        psd: The order k of each semidefinite cone, which takes k(k+1)/2 rows (see `pack_psd`).

    Examples:
        >>> import oed
        >>> oed.conic.Cones(zero=1, second_order=(3, 3), psd=(4,)).size
        17
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        # Sizes become Python integers, because some solvers refuse NumPy's.
        for name in ("zero", "nonnegative"):
            object.__setattr__(self, name, _sizes(getattr(self, name), name, ndim=0))
        for name in ("second_order", "psd"):
            object.__setattr__(self, name, tuple(_sizes(getattr(self, name), name, ndim=1)))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.psd_start + sum(k * (k + 1) // 2 for k in self.psd)

    @property
    def psd_start(self) -> int:
        """The number of rows before the semidefinite cones."""
        return self.zero + self.nonnegative + sum(self.second_order)

    def second_order_offsets(self) -> Array:
        """Second-order cone i takes the rows `offsets[i]:offsets[i + 1]`."""
        return np.cumsum([self.zero + self.nonnegative, *self.second_order])

    def psd_offsets(self) -> Array:
        """Semidefinite cone i takes the rows `offsets[i]:offsets[i + 1]`."""
        return np.cumsum([self.psd_start, *(k * (k + 1) // 2 for k in self.psd)])

    def psd_entries(self) -> tuple[Array, Array, Array, Array]:
        """For each semidefinite row: its cone, its row and column there, and its factor."""
        offsets, orders = self.psd_offsets() - self.psd_start, np.array(self.psd, dtype=np.int64)
        cone = np.repeat(np.arange(len(orders)), np.diff(offsets))
        rows, columns, factors = np.empty_like(cone), np.empty_like(cone), np.empty(len(cone))
        for order in set(self.psd):
            at = offsets[:-1][orders == order, None] + np.arange(order * (order + 1) // 2)
            rows[at], columns[at], factors[at] = psd_indices(order)
        return cone, rows, columns, factors

    def __repr__(self) -> str:
        parts = [f"{name}={n}" for name in ("zero", "nonnegative") if (n := getattr(self, name))]
        for name in ("second_order", "psd"):
            sizes = getattr(self, name)
            if len(sizes) > 6:
                parts.append(f"{name}=<{len(sizes)} cones of size {min(sizes)} to {max(sizes)}>")
            elif sizes:
                parts.append(f"{name}={sizes}")
        return f"Cones({', '.join(parts)})"


def _sizes(value: Any, name: str, ndim: int) -> Any:
    sizes = np.asarray(value)
    if sizes.ndim != ndim or (sizes.size and (sizes.dtype.kind not in "iu" or sizes.min() < ndim)):
        wanted = "a sequence of integers, each at least 1" if ndim else "an integer, at least 0"
        raise InvalidInputError(f"Cones.{name} must be {wanted}; got {reprlib.repr(value)}.")
    return sizes.tolist()


def violation(cones: Cones, point: Array, *, dual: bool = False) -> float:
    """How far the lowest eigenvalue of any cone's part of `point` is below zero.

    Every cone is its own dual but the zero cone, whose dual is the whole space.
    """
    heads = cones.second_order_offsets()
    excess = [-point[cones.zero : heads[0]]]
    if not dual:
        excess.append(np.abs(point[: cones.zero]))
    if cones.second_order:
        tails = point[: heads[-1]].copy()
        tails[heads[:-1]] = 0.0
        excess.append(np.hypot.reduceat(tails, heads[:-1]) - point[heads[:-1]])
    starts, orders = cones.psd_offsets()[:-1], np.array(cones.psd)
    for order in set(cones.psd):
        rows = starts[orders == order, None] + np.arange(order * (order + 1) // 2)
        excess.append(-np.linalg.eigvalsh(unpack_psd(point[rows]))[:, 0])
    return float(np.concatenate(excess).max(initial=0.0))


def psd_indices(order: int) -> tuple[Array, Array, Array]:
    """The row, column and factor of each packed entry: the lower triangle, by columns."""
    columns, rows = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def pack_psd(matrix: Array) -> Array:
    """Pack symmetric matrices, off-diagonal entries times √2, so that inner products are kept.

    Examples:
        >>> import numpy as np, oed
        >>> oed.conic.pack_psd(np.array([[2.0, 1.0], [1.0, 3.0]])).round(3).tolist()
        [2.0, 1.414, 3.0]
    """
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


def unpacking(order: int) -> Sparse:
    """The map from a packed matrix to all its entries."""
    i, j, factors = psd_indices(order)
    values, packed = np.where(i == j, 0.5, 1 / factors), np.arange(len(i))
    entries = np.r_[i * order + j, j * order + i], np.r_[packed, packed]
    return sparse.csr_array((np.r_[values, values], entries), shape=(order**2, len(i)))
