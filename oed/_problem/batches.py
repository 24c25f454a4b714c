"""The rows of a batch of equally large blocks, stored in the way that suits them.

Every batch offers the same four sums over its rows a. Each row has an owner: its experiment, or
the last index for the prior. Weights and scores have that extra last entry too.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._parallel import cores, thread_map
from .._types import Array, Matrix, Sparse
from .linalg import (
    CACHE_ENTRIES,
    dense,
    dense_panels,
    row_products,
    scale_rows,
    slices,
    summing_matrix,
    transposed,
    triangular_factor,
)


class Product(NamedTuple):
    """Symmetric matrices left·rightᵀ, one for each block. No `right` means the identity."""

    left: Array
    right: Array | None

    def formed(self) -> Array:
        return self.left if self.right is None else self.left @ transposed(self.right)


class Batch(Protocol):
    def information(self, weights: Array) -> Array:
        """Σ w·aaᵀ for each block."""

    def factor(self, weights: Array) -> Array:
        """Square F with FᵀF the information, computed without forming it."""

    def scores(self, N: Product) -> Array:
        """Σ aᵀNa for each owner."""

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        """Add Σ (aᵀVb)(aᵀNb), over the rows a and b of each pair of owners."""


class DiagonalBatch:
    """Blocks of order one, where only the squares of the entries matter."""

    def __init__(self, squares: Sparse) -> None:
        self.squares = squares  # parameters × owners

    def information(self, weights: Array) -> Array:
        diagonal: Array = self.squares @ weights
        return diagonal[:, None, None]

    def factor(self, weights: Array) -> Array:
        root: Array = np.sqrt(self.information(weights))
        return root

    def scores(self, N: Product) -> Array:
        scores: Array = N.formed().ravel() @ self.squares
        return scores

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        scaled = scale_rows(self.squares, (V.formed() * N.formed()).ravel())
        product = (self._by_owner @ scaled).tocoo()
        total[product.row, product.col] += product.data

    @cached_property
    def _by_owner(self) -> Sparse:
        return self.squares.T.tocsr()


class StackedBatch:
    """Small blocks as one dense array, padded with zero rows."""

    def __init__(self, rows: Array, owners: Array, owner_count: int) -> None:
        self.rows = rows
        self.owners = owners
        self.owner_count = owner_count

    def _weighted(self, weights: Array) -> Array:
        weighted: Array = self.rows * np.sqrt(weights)[self.owners][:, :, None]
        return weighted

    def information(self, weights: Array) -> Array:
        weighted = self._weighted(weights)
        return transposed(weighted) @ weighted

    def factor(self, weights: Array) -> Array:
        return np.linalg.qr(self._weighted(weights), mode="r")

    def _sides(self, N: Product) -> tuple[Array, Array]:
        left = self.rows @ N.left
        if N.right is None:
            return left, self.rows
        return left, left if N.right is N.left else self.rows @ N.right

    def scores(self, N: Product) -> Array:
        products = row_products(*self._sides(N))
        return np.bincount(self.owners.ravel(), products.ravel(), self.owner_count)

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        products = Product(*self._sides(V)).formed()
        products *= products if N is V else Product(*self._sides(N)).formed()
        _scatter(total, self.owners, self.owners, products)


class SingleBatch:
    """One large or tall block, dense or sparse, worked through in panels of rows.

    The rows stand for `rows @ transform`, which is never formed: there may be millions.
    """

    def __init__(
        self,
        rows: Matrix,
        owners: Array | None,
        prior: Matrix,
        owner_count: int,
        transform: Array | None = None,
    ) -> None:
        self.rows = rows
        self.owners = owners  # ascending; None where row i is experiment i
        self.prior = prior
        self.owner_count = owner_count
        self.transform = transform

    def _weighted_panels(self, weights: Array) -> Iterator[Array]:
        row_weights = weights[:-1] if self.owners is None else weights[self.owners]
        rows = self.rows
        if len(row_weights) > 1000 and not row_weights.all():
            used = np.flatnonzero(row_weights > 0)
            rows, row_weights = rows[used], row_weights[used]
        start = 0
        for panel in dense_panels(rows):
            if self.transform is not None:
                panel = panel @ self.transform
            yield panel * np.sqrt(row_weights[start : start + len(panel), None])
            start += len(panel)
        for panel in dense_panels(self.prior):
            yield panel * np.sqrt(weights[-1])

    def information(self, weights: Array) -> Array:
        order = self.prior.shape[1]
        total = np.zeros((order, order))
        for panel in self._weighted_panels(weights):
            total += panel.T @ panel
        return total[None]

    def factor(self, weights: Array) -> Array:
        return triangular_factor(self._weighted_panels(weights), self.prior.shape[1])[None]

    def scores(self, N: Product) -> Array:
        count, width = self.rows.shape
        scores = np.zeros(self.owner_count)
        products = scores[:-1] if self.owners is None else np.empty(count)
        factors = _factors(N, self.transform)

        def fill(parts: list[slice]) -> None:
            for part in parts:
                products[part] = row_products(*_sides(self.rows[part], *factors))

        if count * width <= CACHE_ENTRIES or count <= 4 * width:
            products[:] = row_products(*_sides(self.rows, *factors))
        else:
            parts = slices(count, max(CACHE_ENTRIES // width, width))
            shares = min(cores(), 1 + len(parts) // 8)
            thread_map(fill, [parts[share::shares] for share in range(shares)])
        if self.owners is not None:
            scores += np.bincount(self.owners, products, self.owner_count)
        if self.prior.shape[0]:
            scores[-1] = row_products(*_sides(self.prior, *_factors(N, None))).sum()
        return scores

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        first = _sides(self.rows, *_factors(V, self.transform))
        second = first if N is V else _sides(self.rows, *_factors(N, self.transform))
        count, width = first[0].shape
        owners = np.arange(count) if self.owners is None else self.owners
        pairs = width * second[0].shape[1]
        if count > 2 * len(total) and (len(total) ** 2 + count) * pairs < count**2 * (width + 20):
            add_thin_curvature(total, owners, first, second)
            return
        for part in slices(count, max(4_000_000 // max(count, 1), 64)):
            products = first[0][part] @ first[1].T
            products *= products if N is V else second[0][part] @ second[1].T
            if self.owners is None:
                total[part, :-1] += products
            elif count > 2 * len(total):
                by_row = summing_matrix(owners[part], len(total)) @ products
                total += by_row @ summing_matrix(owners, len(total)).T
            else:
                _scatter(total, owners[part], owners, products)


def _factors(N: Product, transform: Array | None) -> tuple[Array, Array | None]:
    left = N.left[0] if transform is None else transform @ N.left[0]
    if N.right is N.left:
        return left, left
    if N.right is None:
        return left, transform
    return left, N.right[0] if transform is None else transform @ N.right[0]


def _sides(rows: Matrix, left: Array, right: Array | None) -> tuple[Array, Array]:
    product = rows @ left
    if right is None:
        return product, dense(rows)
    return product, product if right is left else rows @ right


def _scatter(total: Array, row_owners: Array, column_owners: Array, products: Array) -> None:
    places = (row_owners * np.int64(len(total)))[..., :, None] + column_owners[..., None, :]
    np.add.at(total.reshape(-1), places.ravel(), products.ravel())


def add_thin_curvature(
    total: Array, owners: Array, V: tuple[Array, Array], N: tuple[Array, Array]
) -> None:
    """The curvature for V and N of low rank, given as their two factors times the rows.

    It is the inner product of the small matrices V₀ᵀMᵢN₁ and V₁ᵀMⱼN₀, so its cost grows with the
    number of rows and not with its square. The owners are ascending.
    """
    present, starts, counts = np.unique(owners, return_index=True, return_counts=True)
    height, width = V[0].shape[1], N[0].shape[1]
    symmetric = V[0] is V[1] and N[0] is N[1]

    def moments(left: Array, right: Array) -> Array:
        result = np.empty((len(present), left.shape[1], width))
        for out, start, count in zip(result, starts.tolist(), counts.tolist(), strict=True):
            np.dot(left[start : start + count].T, right[start : start + count], out=out)
        return result.reshape(len(present), -1)

    def part_of_sum(part: slice) -> Array:
        first = moments(V[0][:, part], N[1])
        return first @ (first if symmetric else moments(V[1][:, part], N[0])).T

    parts = slices(height, max(4_000_000 // max(len(present) * width, 1), 1))
    for wave in slices(len(parts), cores()):
        total[np.ix_(present, present)] += sum(thread_map(part_of_sum, parts[wave]))


def diagonal_batch(rows: Sparse, owners: Array, owner_count: int, size: int) -> DiagonalBatch:
    """From rows that have one entry each."""
    entries = (np.square(rows.data), (rows.indices, owners.astype(rows.indices.dtype)))
    return DiagonalBatch(sparse.csr_array(entries, shape=(size, owner_count)))
