"""One large or tall block."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._linalg import (
    CACHE_ENTRIES,
    ENTRY_WORK,
    dense,
    dense_panels,
    owners_of,
    row_products,
    slices,
    triangular_factor,
)
from ..._parallel import cores, thread_map
from ..._types import Array, Matrix, Sparse
from .base import SPARSE_PRODUCT, Product
from .curvature import Panels, add_thin_curvature, in_single_precision, product_panels, scatter
from .sparse_rows import SparseRows

_PANEL = 96  # rows whose products with some thousand others stay in the cache
_SINGLE_PRECISION_WIDTH = 128  # below it, converting costs more than the products gain
_MOST_CANCELLATION = 1e5  # that leaves the worst entry of a single-precision curvature two digits
_FEW_ROWS = 1000  # among so few, picking out those with a weight does not pay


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
        self._sparse_rows = SparseRows.if_faster(rows) if transform is None else None
        self._sparse_prior = SparseRows.if_faster(prior)
        self.pass_work = 4.0 * np.prod(rows.shape) * (rows.shape[1] + ENTRY_WORK)
        if self._sparse_rows is not None:
            self.pass_work = self._sparse_rows.pass_work

    def _row_weights(self, weights: Array) -> Array:
        return weights[:-1] if self.owners is None else weights[self.owners]

    def _panels(self, weights: Array) -> Iterator[tuple[Array, Array]]:
        """The rows that have a weight, a few at a time, each beside its weight."""
        rows, row_weights = self.rows, self._row_weights(weights)
        if len(row_weights) > _FEW_ROWS:
            used = np.flatnonzero(row_weights)
            if len(used) < len(row_weights):
                rows, row_weights = rows[used], row_weights[used]
        start = 0
        for panel in dense_panels(rows):
            if self.transform is not None:
                panel = panel @ self.transform
            yield panel, row_weights[start : start + len(panel), None]
            start += len(panel)

    def information(self, weights: Array) -> Array:
        order = self.prior.shape[1]
        if self._sparse_rows is not None:
            total = self._sparse_rows.information(self._row_weights(weights))
        else:
            total = np.zeros((order, order))
            for panel, factors in self._panels(weights):
                total += panel.T @ (panel * factors)
        if weights[-1] and self._sparse_prior is not None:
            total += self._sparse_prior.information(np.full(self.prior.shape[0], weights[-1]))
        elif weights[-1]:
            for panel in dense_panels(self.prior):
                total += panel.T @ (panel * weights[-1])
        return total[None]

    def squares(self, V: Array, N: Array) -> Array:
        products = self._products(Product(V, None)) * self._products(Product(N, None))
        return products if self.owners is None else self._by_owner(products)

    def factor(self, weights: Array) -> Array:
        panels = (panel * np.sqrt(factors) for panel, factors in self._panels(weights))
        prior = (panel * np.sqrt(weights[-1]) for panel in dense_panels(self.prior))
        return triangular_factor(chain(panels, prior), self.prior.shape[1])[None]

    def _products(self, N: Product) -> Array:
        """aᵀNa for each row, and a zero."""
        if N.right is None and self._sparse_rows is not None and self._sparse_rows.keeps_pairs:
            return np.append(self._sparse_rows.products(N.left[0]), 0.0)
        count, width = self.rows.shape
        products, factors = np.zeros(count + 1), _factors(N, self.transform)

        def fill(parts: list[slice]) -> None:
            for part in parts:
                products[part] = row_products(*_sides(self.rows[part], *factors))

        if count * width <= CACHE_ENTRIES or count <= 4 * width:
            products[:-1] = row_products(*_sides(self.rows, *factors))
        else:
            parts = slices(count, max(CACHE_ENTRIES // width, width))
            threads = min(cores(), 1 + len(parts) // 8)
            thread_map(fill, [parts[thread::threads] for thread in range(threads)])
        return products

    def _by_owner(self, products: Array) -> Array:
        assert self.owners is not None
        return np.asarray(np.bincount(self.owners, products[:-1], self.owner_count), np.float64)

    def scores(self, N: Product) -> Array:
        scores = self._products(N) if self.owners is None else self._by_owner(self._products(N))
        if self.prior.shape[0]:
            scores[-1] = row_products(*_sides(self.prior, *_factors(N, None))).sum()
        return scores

    def add_curvature(self, total: Array, V: Product, N: Product) -> None:
        count = self.rows.shape[0]
        owners = np.arange(count) if self.owners is None else self.owners
        left = self._sparse_panels(V)
        right = left if N is V or left is None else self._sparse_panels(N)
        if left is None or right is None:
            first = _sides(self.rows, *_factors(V, self.transform))
            second = first if N is V else _sides(self.rows, *_factors(N, self.transform))
            width = first[0].shape[1]
            thin = (len(total) ** 2 + count) * width * second[0].shape[1] < count**2 * (width + 20)
            if count > 2 * len(total) and thin:
                add_thin_curvature(total, owners, first, second)
                return
            single = second[0].shape[1] >= _SINGLE_PRECISION_WIDTH
            left = product_panels(first, single)
            right = left if N is V else product_panels(second, single)
        # The caller symmetrises, so the panels off the diagonal count twice.
        for part in slices(count, _PANEL if count < 8 * _PANEL else 2 * _PANEL):
            products = left.panel(part)
            products *= products if right is left else right.panel(part)
            products = np.multiply(products, 2 * left.scale * right.scale, dtype=np.float64)
            products[part] *= 0.5
            if self.owners is None:
                total[: part.stop, part] += products
            else:
                scatter(total, owners[: part.stop], owners[part], products)

    def _sparse_panels(self, V: Product) -> "Panels | None":
        """AVAᵀ by sparse products with V formed, where that is faster and does not cancel."""
        rows, (count, order) = self.rows, self.rows.shape
        if not sparse.issparse(rows) or V.left.shape[2] < 2 * _SINGLE_PRECISION_WIDTH or not count:
            return None
        if SPARSE_PRODUCT * rows.nnz * (order + count / 2) > count**2 * order / 2:
            return None
        if V.right is None:
            (block, _), scale = in_single_precision((V.left[0],) * 2)
            scale **= 0.5
        else:
            root = V.left[0]
            sides, scale = in_single_precision((root, root if V.right is V.left else V.right[0]))
            block = sides[0] @ sides[1].T
        A, ends = self._single
        AV = A @ block
        own = np.add.reduceat(np.append(A.data * AV[ends, A.indices], 0), A.indptr[:-1])
        if (A.power(2) @ np.abs(block.diagonal()) > _MOST_CANCELLATION * np.abs(own)).any():
            return None

        def panel(part: slice) -> Array:
            entries = A.data, A.indices, A.indptr[: part.stop + 1]
            return np.asarray(sparse.csr_array(entries, (part.stop, order)) @ AV[part].T)

        return Panels(panel, scale)

    @cached_property
    def _single(self) -> tuple[Sparse, Array]:
        """The rows in single precision, and the row of each entry."""
        return self.rows.astype(np.float32), owners_of(self.rows.indptr)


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
