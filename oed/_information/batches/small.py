"""Many small blocks together."""

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._linalg import (
    CACHE_ENTRIES,
    ENTRY_WORK,
    positions_in_groups,
    ranges,
    row_products,
    scale_rows,
    slices,
    transposed,
    upper_factor,
)
from ..._types import Array, Sparse
from .base import SPARSE_PRODUCT, Product, Sides
from .curvature import scatter


class SparseBatch:
    """Blocks whose rows have few entries, as one sparse map from the weights to M.

    Attributes:
        lift: A row for each entry of the blocks, and a column for each owner.
    """

    def __init__(
        self, rows: Sparse, owners: Array, blocks: Array, shape: tuple[int, int, int]
    ) -> None:
        """`rows` has the columns of its block. `shape` is (blocks, their order, owners)."""
        count, order, self.owner_count = shape
        self._shape = count, order, order
        places, values, holders = blocks, np.square(rows.data), owners
        if order > 1:
            self._rows = rows, owners, blocks
            lengths = np.diff(rows.indptr)
            row = np.repeat(np.arange(len(lengths)), lengths)
            first = np.repeat(np.arange(rows.nnz), lengths[row])
            second, row = ranges(rows.indptr[row], lengths[row]), row[first]
            places = (blocks[row] * order + rows.indices[first]) * order + rows.indices[second]
            values, holders = rows.data[first] * rows.data[second], owners[row]
            self._pairs = places, values, row
        kind = sparse.csr_array if order == 1 else sparse.csc_array  # whichever has longer runs
        indices = (part.astype(np.int32) for part in (places, holders))
        self._set_lift(kind((values, tuple(indices)), (count * order**2, self.owner_count)))

    @classmethod
    def diagonal(cls, lift: Sparse) -> "SparseBatch":
        """Blocks of order one, given their `lift`."""
        batch = cls.__new__(cls)
        batch.owner_count, batch._shape = lift.shape[1], (lift.shape[0], 1, 1)
        batch._set_lift(lift)
        return batch

    def _set_lift(self, lift: Sparse) -> None:
        self.lift, self._by_owner = lift, lift.T
        self.pass_work = ENTRY_WORK * (2 * lift.nnz + lift.shape[0])

    def information(self, weights: Array) -> Array:
        return np.asarray(self.lift @ weights).reshape(self._shape)

    def scores(self, N: Product) -> Array:
        return np.asarray(self._by_owner @ N.formed().ravel())

    def factor(self, weights: Array) -> Array:
        if self._shape[1] == 1:
            return np.asarray(np.sqrt(self.information(weights)))
        return self._stacked(weights[self._rows[1]] > 0, self._shape[1]).factor(weights)

    def squares(self, V: Array, N: Array) -> Array:
        if self._shape[1] == 1:
            return np.asarray(self._by_owner.power(2) @ (V * N).ravel())
        places, values, row = self._pairs
        first, second = (np.bincount(row, values * A.ravel()[places]) for A in (V, N))
        return np.bincount(self._rows[1], first * second, self.owner_count)

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        if self._shape[1] > 1:
            self._candidates.add_curvature(total, V, N)
            return
        scaled = scale_rows(self.lift, (V.formed() * N.formed()).ravel())
        product = (self._rows_by_owner @ scaled).tocoo()
        total[product.row, product.col] += product.data

    @cached_property
    def _rows_by_owner(self) -> Sparse:
        return self._by_owner.tocsr()

    @cached_property
    def _candidates(self) -> "StackedBatch":
        return self._stacked(self._rows[1] < self.owner_count - 1, 1)

    def _stacked(self, chosen: Array, least_height: int) -> "StackedBatch":
        rows, owners, blocks = (part[np.flatnonzero(chosen)] for part in self._rows)
        shape = (*self._shape[:2], self.owner_count)
        return StackedBatch.of(rows, owners, blocks, shape, least_height)


class StackedBatch:
    """Small blocks as one dense array, padded with zero rows."""

    _flat: Sparse | None = None  # the same rows side by side, if products are faster so

    def __init__(self, rows: Array, owners: Array, owner_count: int) -> None:
        self.rows = rows
        self.owners = owners
        self.owner_count = owner_count
        self.pass_work = 4 * rows.size * (rows.shape[2] + ENTRY_WORK)

    @classmethod
    def of(
        cls, rows: Sparse, owners: Array, blocks: Array, shape: tuple[int, int, int], height: int
    ) -> "StackedBatch":
        """With arguments as for `SparseBatch`, and at least that many rows in each block."""
        (count, order, owner_count), places = shape, positions_in_groups(blocks)
        height, lengths = max(places.max(initial=0) + 1, height), np.diff(rows.indptr)
        stack = np.zeros((count, height, order))
        stack[np.repeat(blocks, lengths), np.repeat(places, lengths), rows.indices] = rows.data
        stacked_owners = np.full((count, height), owner_count - 1)
        stacked_owners[blocks, places] = owners
        batch = cls(stack, stacked_owners, owner_count)
        if SPARSE_PRODUCT * rows.nnz < stack.size:
            flat_rows = np.repeat(blocks * height + places, lengths)
            flat_columns = np.repeat(blocks * order, lengths) + rows.indices
            entries = rows.data, (flat_rows, flat_columns)
            batch._flat = sparse.csr_array(entries, (count * height, count * order))
        return batch

    def squares(self, V: Array, N: Array) -> Array:
        products = row_products(self.rows @ V, self.rows) * row_products(self.rows @ N, self.rows)
        return np.bincount(self.owners.ravel(), products.ravel(), self.owner_count)

    def information(self, weights: Array) -> Array:
        blocks: Array = transposed(self.rows) @ (self.rows * weights[self.owners][:, :, None])
        return blocks

    def factor(self, weights: Array) -> Array:
        return upper_factor(self.rows * np.sqrt(weights)[self.owners][:, :, None])

    def _sides(self, N: Product) -> tuple[Array, Array]:
        left = self._times(N.left)
        if N.right is None:
            return left, self.rows
        return left, left if N.right is N.left else self._times(N.right)

    def _times(self, blocks: Array) -> Array:
        if self._flat is None:
            return np.asarray(self.rows @ blocks)
        product: Array = self._flat @ blocks.reshape(-1, blocks.shape[2])
        return product.reshape(*self.owners.shape, -1)

    def scores(self, N: Product) -> Array:
        products = row_products(*self._sides(N))
        return np.bincount(self.owners.ravel(), products.ravel(), self.owner_count)

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        first = self._sides(V)
        second = first if N is V else self._sides(N)
        for part in slices(len(self.rows), 4 * CACHE_ENTRIES // self.rows.shape[1] ** 2):
            one = _of_blocks(first, part)
            products = _entrywise(one, one if N is V else _of_blocks(second, part))
            scatter(total, self.owners[part], self.owners[part], products)


def _of_blocks(sides: Sides, part: slice) -> Sides:
    left = sides[0][part]
    return left, (left if sides[1] is sides[0] else sides[1][part])


def _entrywise(first: Sides, second: Sides) -> Array:
    """The entrywise product of first₀·first₁ᵀ and second₀·second₁ᵀ."""
    if second[0].shape[-1] == 1:
        return Product(first[0] * second[0], first[1] * second[1]).formed()
    products = Product(*first).formed()
    products *= products if second is first else Product(*second).formed()
    return products
