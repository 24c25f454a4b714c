"""What every batch offers."""

from typing import NamedTuple, Protocol

from ..._linalg import transposed
from ..._types import Array

Sides = tuple[Array, Array]

SPARSE_PRODUCT = 12  # how much slower each operation of a sparse product is than a dense one


class Product(NamedTuple):
    """Symmetric matrices left·rightᵀ, one for each block. No `right` means the identity."""

    left: Array
    right: Array | None

    def formed(self) -> Array:
        if self.right is None:
            return self.left
        right = transposed(self.right)
        if self.left.shape[-1] == 1:
            outer: Array = self.left * right
            return outer
        # On small matrices the plain product beats the symmetric one, and a transposed one.
        is_small = self.left.ndim == 3 and self.left.shape[1] < 200
        return self.left @ (right.copy() if is_small else right)


class Batch(Protocol):
    @property
    def pass_work(self) -> float:
        """Roughly the floating-point operations of `information` and `scores` together."""

    def information(self, weights: Array) -> Array:
        """Σ w·aaᵀ for each block. Weights may be negative."""

    def squares(self, V: Array, N: Array) -> Array:
        """Σ (aᵀVa)(aᵀNa) for each owner."""

    def factor(self, weights: Array) -> Array:
        """Square F with FᵀF the information, computed without forming it."""

    def scores(self, N: Product) -> Array:
        """Σ aᵀNa for each owner."""

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        """Add Σ (aᵀVb)(aᵀNb), over the rows a and b of each pair of owners.

        Only the symmetric part of `total` has a meaning.
        """
