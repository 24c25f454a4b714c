"""Symmetric m×m matrices that are block diagonal plus low rank, and are never formed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._linalg import symmetrised, transposed
from .._types import Array
from .batches import Product
from .partition import Partition


class OnDemand(Sequence[Any]):
    """A list whose items are recomputed at each use, because together they would fill memory."""

    def __init__(self, function: Callable[[int], Any], length: int) -> None:
        self._function = function
        self._length = length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._function(range(self._length)[index])


class BlockForm:
    """The symmetric matrix blockdiag(left·rightᵀ) + (XYᵀ + YXᵀ)/2, with X and Y thin.

    M⁻¹ and every witness UUᵀ have this form. `Problem.gram` and `Information` make them.
    """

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
        self._symmetric = symmetric or (thin is not None and thin[0] is thin[1])  # XYᵀ = YXᵀ

    def without_blocks(self) -> "BlockForm":
        return BlockForm(self.partition, None, self.thin)

    def on(self, batch: int) -> Product:
        """The diagonal blocks of one batch, low-rank part included."""
        group = self.partition.groups[batch]
        if self.thin is None:
            if self.blocks is None:
                return Product(nothing := np.zeros((*group.shape, 1)), nothing)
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
            half = X @ (Y.T @ columns)
            result += half if self._symmetric else (half + Y @ (X.T @ columns)) / 2
        return result
