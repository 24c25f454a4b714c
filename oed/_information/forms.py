"""Symmetric m×m matrices that are block diagonal plus low rank, and are never formed."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._clock import require_time
from .._linalg import symmetrised, transposed
from .._types import Array
from .batches import Product
from .partition import Partition

Item = TypeVar("Item")


class OnDemand(Sequence[Item]):
    """A list whose items are recomputed at each use, because together they would fill memory."""

    def __init__(self, function: Callable[[int], Item], length: int) -> None:
        self._function = function
        self._length = length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Item:  # type: ignore[override]  # it takes no slices
        return self._function(range(self._length)[index])


class BlockForm:
    """The symmetric matrix blockdiag(left·rightᵀ) + (XYᵀ + YXᵀ)/2, with X and Y thin.

    M⁻¹ and every witness UUᵀ have this form. `Problem.gram` and `Information` make them. They can
    be added, subtracted, and multiplied or divided by numbers.
    """

    __array_ufunc__ = None  # so that a NumPy number times this comes to __rmul__

    def __init__(
        self,
        partition: Partition,
        blocks: Sequence[Product] | None,
        thin: tuple[Array, Array] | None = None,
        *,
        symmetric: bool = False,
        times: Callable[[Array], Array] | None = None,
    ) -> None:
        self.partition = partition
        self.blocks = blocks
        self.thin = thin
        self._times = times  # an accurate product, for parts that nearly cancel
        self._symmetric = symmetric or thin is None or thin[0] is thin[1]  # XYᵀ = YXᵀ

    def __mul__(self, factor: float) -> "BlockForm":
        factor, blocks, times = float(factor), self.blocks, self._times

        def block(index: int) -> Product:
            assert blocks is not None
            left, right = blocks[index]
            if right is None:
                return Product(left * factor, None)
            return Product(*scaled_sides(left, right, factor))

        return BlockForm(
            self.partition,
            None if blocks is None else OnDemand(block, len(blocks)),
            None if self.thin is None else scaled_sides(*self.thin, factor),
            symmetric=self._symmetric,
            times=None if times is None else lambda columns: factor * times(columns),
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "BlockForm":
        return self * (1 / divisor)

    def __add__(self, other: "BlockForm") -> "BlockForm":
        if not isinstance(other, BlockForm):
            return NotImplemented
        first, second, thin = self.blocks, other.blocks, self.thin or other.thin
        if self.thin is not None and other.thin is not None:
            (X, Y), (U, V) = self.thin, other.thin
            left = np.hstack([X, U])
            thin = left, (left if X is Y and U is V else np.hstack([Y, V]))
        blocks = first or second
        if first and second:
            blocks = OnDemand(
                lambda at: Product(first[at].formed() + second[at].formed(), None), len(first)
            )
        return BlockForm(
            self.partition,
            blocks,
            thin,
            symmetric=self._symmetric and other._symmetric,
            times=lambda columns: self.times(columns) + other.times(columns),
        )

    def __radd__(self, other: int) -> "BlockForm":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` starts

    def __sub__(self, other: "BlockForm") -> "BlockForm":
        return self + -1.0 * other

    def without_blocks(self) -> "BlockForm":
        """The low-rank part, as a product XYᵀ that is itself symmetric."""
        if self.thin is None or self._symmetric:
            return BlockForm(self.partition, None, self.thin, symmetric=True)
        X, Y = self.thin
        return BlockForm(self.partition, None, (np.hstack([X, Y]) / 2, np.hstack([Y, X])))

    def on(self, batch: int) -> Product:
        """The diagonal blocks of one batch, low-rank part included."""
        group = self.partition.groups[batch]
        if self.thin is None:
            if self.blocks is None:
                nothing = np.zeros((*group.shape, 1))
                return Product(nothing, nothing)
            return self.blocks[batch]
        X, Y = self.thin
        left = X[group]
        if self.blocks is None and X is Y and X.shape[1] <= group.shape[1]:
            return Product(left, left)
        total = symmetrised(left @ transposed(left if X is Y else Y[group]))
        return Product(total if self.blocks is None else total + self.blocks[batch].formed(), None)

    def times(self, columns: Array) -> Array:
        """The product with a dense m×q matrix."""
        if self._times is not None:
            return self._times(columns)
        blocks = ([A] if B is None else [A, transposed(B)] for A, B in self.blocks or ())
        result = self.partition.times(blocks, columns)
        if self.thin is not None:
            X, Y = self.thin
            require_time((4.0 if self._symmetric else 8.0) * X.size * columns.shape[1])
            half = X @ (Y.T @ columns)
            result += half if self._symmetric else (half + Y @ (X.T @ columns)) / 2
        return result


def scaled_sides(left: Array, right: Array, factors: Array | float) -> tuple[Array, Array]:
    """Multiply the columns in left·rightᵀ. A square stays one, unless a factor is negative."""
    if left is right and np.all(factors >= 0):
        root = left * np.sqrt(factors)
        return root, root
    return left * factors, right
