"""The rows of a batch of equally large blocks, stored in the way that suits them.

Every batch offers the same four sums over its rows a. Each row has an owner: its experiment, or
the last index for the prior. Weights and scores have that extra last entry too.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._linalg import (
    CACHE_ENTRIES,
    dense,
    dense_panels,
    row_products,
    scale_rows,
    slices,
    transposed,
    triangular_factor,
    upper_factor,
)
from .._parallel import cores, thread_map
from .._types import Array, Matrix, Sparse

Sides = tuple[Array, Array]

_PANEL = 96
_SINGLE_PRECISION_WIDTH = 128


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
        return self.left @ (
            right.copy() if self.left.ndim == 3 and self.left.shape[1] < 200 else right
        )


class Batch(Protocol):
    def information(self, weights: Array) -> Array:
        """Σ w·aaᵀ for each block."""

    def factor(self, weights: Array) -> Array:
        """Square F with FᵀF the information, computed without forming it."""

    def scores(self, N: Product) -> Array:
        """Σ aᵀNa for each owner."""

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        """Add Σ (aᵀVb)(aᵀNb), over the rows a and b of each pair of owners.

        Only the symmetric part of `total` has a meaning.
        """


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

    def information(self, weights: Array) -> Array:
        blocks: Array = transposed(self.rows) @ (self.rows * weights[self.owners][:, :, None])
        return blocks

    def factor(self, weights: Array) -> Array:
        return upper_factor(self.rows * np.sqrt(weights)[self.owners][:, :, None])

    def _sides(self, N: Product) -> tuple[Array, Array]:
        left = self.rows @ N.left
        if N.right is None:
            return left, self.rows
        return left, left if N.right is N.left else self.rows @ N.right

    def scores(self, N: Product) -> Array:
        products = row_products(*self._sides(N))
        return np.bincount(self.owners.ravel(), products.ravel(), self.owner_count)

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        first = self._sides(V)
        second = first if N is V else self._sides(N)
        _scatter(total, self.owners, self.owners, _entrywise(first, second))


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

    def _row_weights(self, weights: Array) -> Array:
        return weights[:-1] if self.owners is None else weights[self.owners]

    def _weighted_panels(self, weights: Array) -> Iterator[Array]:
        rows, row_weights = self.rows, self._row_weights(weights)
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
        if (
            sparse.issparse(self.rows)
            and self.prior.shape[0] == 0
            and self.rows.shape[0] <= 8 * order
        ):
            weighted = self.rows.toarray()
            weighted *= self._row_weights(weights)[:, None]
            block: Array = self.rows.T @ weighted
            return block[None]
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
        scale = 1.0
        if second[0].shape[1] >= _SINGLE_PRECISION_WIDTH:
            (first, scale), same = _in_single_precision(first), N is V
            second, other = (first, scale) if same else _in_single_precision(second)
            scale *= other
        # The caller symmetrises, so the panels below the diagonal count twice.
        for part in slices(count, _PANEL if count < 8 * _PANEL else 2 * _PANEL):
            before = slice(0, part.stop)
            left = first[0][part], first[1][before]
            products = _entrywise(left, left if N is V else (second[0][part], second[1][before]))
            products = np.multiply(products, 2 * scale, dtype=np.float64)
            products[:, part] *= 0.5
            if self.owners is None:
                total[part, before] += products
            else:
                _scatter(total, owners[part], owners[before], products)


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


def _entrywise(first: Sides, second: Sides) -> Array:
    """The entrywise product of first₀·first₁ᵀ and second₀·second₁ᵀ."""
    if second[0].shape[-1] == 1:
        return Product(first[0] * second[0], first[1] * second[1]).formed()
    products = Product(*first).formed()
    products *= products if second is first else Product(*second).formed()
    return products


def _in_single_precision(sides: Sides) -> tuple[Sides, float]:
    """A Hessian only steers, and its large products take half the time in single precision."""
    sizes = [max(side.max(initial=0.0), -side.min(initial=0.0), 1e-300) for side in sides]

    def converted(index: int) -> Array:
        out = np.empty(sides[index].shape, dtype=np.float32)
        return np.multiply(sides[index], 1 / sizes[index], out=out, casting="same_kind")

    left = converted(0)
    return (left, left if sides[1] is sides[0] else converted(1)), float(sizes[0] * sizes[1])


def _scatter(total: Array, row_owners: Array, column_owners: Array, products: Array) -> None:
    places = (row_owners * np.int64(len(total)))[..., :, None] + column_owners[..., None, :]
    # The view restores NumPy's own float64, without which an unpickled array takes a slow path.
    np.add.at(total.reshape(-1), places.ravel(), products.ravel().view(np.float64))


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
