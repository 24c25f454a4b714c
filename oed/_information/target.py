"""An m×k matrix in working coordinates, split by the blocks that its columns touch."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._linalg import (
    EPSILON,
    block_columns,
    dense,
    positions_in_groups,
    row_products,
    squared_norm,
    svd,
    transposed,
    upper_factor,
    without_empty_columns,
)
from .._rank import significant
from .._types import Array, Matrix, Sparse
from .batches import Product
from .compensated import accurate_product
from .completion import Completion, completed
from .elimination import Columns
from .partition import Partition, are_long, block_of_rows

FEW_COLUMNS = 16  # that a sparse factor solves for
_LARGE = 200  # parameters, below which a singular value decomposition costs next to nothing
_ILL_CONDITIONED = 1e-3  # below it, a determinant from one factorisation keeps under 13 digits


class Target:
    """The K of a criterion, as `Problem.target` returns it.

    Attributes:
        matrix: K in the problem's working coordinates, dense or sparse.
        width: k.

    Args:
        factors: T and the user's K, if `matrix` is TᵀK rounded.
    """

    def __init__(
        self, partition: Partition, matrix: Matrix, factors: tuple[Matrix, Matrix] | None = None
    ) -> None:
        self.partition, self._factors = partition, factors
        self.matrix = matrix
        self.width = int(matrix.shape[1])

    @cached_property
    def _columns(self) -> tuple[Sparse, Array]:
        """Kᵀ, and the block of each of its rows as `block_of_rows` gives it."""
        columns = sparse.csr_array(self.matrix.T)
        return columns, block_of_rows(columns, self.partition.block)

    @cached_property
    def wide(self) -> Array | None:
        """The columns that span blocks."""
        if self.partition.block_count == 1:
            return None
        columns, blocks = self._columns
        return dense(columns[np.flatnonzero(blocks == -1)]).T if (blocks == -1).any() else None

    @cached_property
    def local(self) -> Sequence[Array] | None:
        """For each batch, the columns that lie within one block, padded with zeros.

        They are blocks × order × columns, or blocks × order if K is diagonal.
        """
        return self._by_batch[0] or None

    @property
    def counts(self) -> list[Array]:
        """How many of those columns are not padding."""
        return self._by_batch[1]

    @cached_property
    def _by_batch(self) -> tuple[list[Array], list[Array]]:
        partition = self.partition
        if partition.block_count == 1:
            return [dense(self.matrix)[None]], [np.array([self.width])]
        columns, blocks = self._columns
        if self.width == partition.size == columns.nnz and columns.diagonal().all():
            diagonal = columns.diagonal()
            counts = [np.full(len(group), group.shape[1]) for group in partition.groups]
            return [diagonal[group] for group in partition.groups], counts
        return self._gathered(columns, blocks) if (blocks >= 0).any() else ([], [])

    def _gathered(self, columns: Sparse, blocks: Array) -> tuple[list[Array], list[Array]]:
        order = np.argsort(blocks, kind="stable")
        ends = np.searchsorted(blocks[order], self.partition.first_block)
        stacks, widths = [], []
        for index, group in enumerate(self.partition.groups):
            chosen = order[ends[index] : ends[index + 1]]
            own = blocks[chosen] - self.partition.first_block[index]
            counts = np.bincount(own, minlength=len(group))
            entries = columns[chosen].tocoo()
            stack = np.zeros((*group.shape, max(counts.max(), 1)))
            places = self.partition.place[entries.col], positions_in_groups(own)[entries.row]
            stack[own[entries.row], *places] = entries.data
            stacks.append(stack)
            widths.append(counts)
        return stacks, widths

    @cached_property
    def short_and_long(self) -> tuple[Columns | None, Array | None]:
        """For a sparse factor: the columns that join its pattern, and those that it solves for."""
        if self.width <= FEW_COLUMNS:
            return None, dense(self.matrix)
        columns = sparse.csr_array(self.matrix.T)
        is_long = are_long(self.partition, columns)
        if not is_long.any():
            return Columns(columns), None
        short, long = (columns[np.flatnonzero(chosen)] for chosen in (~is_long, is_long))
        return Columns(short) if short.nnz else None, np.ascontiguousarray(dense(long).T)

    @cached_property
    def completion(self) -> Completion | None:
        """For a large sparse K, if it has one. Then it has full column rank."""
        is_large = self.partition.largest > 1 and self.partition.size > _LARGE
        return completed(self.matrix) if is_large and sparse.issparse(self.matrix) else None

    @property
    def is_a_basis(self) -> bool:
        """Whether K is square and regular, as far as is cheaply told."""
        if self.width != self.partition.size:
            return False
        return self.completion is not None or (self.wide is None and self.orthonormal is not None)

    def seen_from(self, batch: int, root: Array) -> Array:
        """rootᵀK on the blocks of one batch, for the local columns."""
        assert self.local is not None
        local = self.local[batch]
        if local.ndim == 2:
            return transposed(root * local[:, :, None])
        return np.asarray(transposed(root) @ local)

    def solved(self, batch: int, root: Array, seen: Array | None) -> Array:
        """root·rootᵀK on the blocks of one batch, for the local columns, given what `trace` saw."""
        assert self.local is not None
        local = self.local[batch]
        if local.ndim == 3:
            return np.asarray(root @ (transposed(root) @ local if seen is None else seen))
        product = Product(root, root).formed()
        product *= local[:, None, :]
        return product

    def trace(self, batch: int, root: Array) -> tuple[float, Array | None]:
        """‖rootᵀK‖² on the blocks of one batch, for the local columns, and rootᵀK if formed."""
        assert self.local is not None
        local = self.local[batch]
        if local.ndim == 3:
            seen = transposed(root) @ local
            return squared_norm(seen), seen
        return float(np.vdot(row_products(root, root), np.square(local))), None

    def stack(self, batch: int) -> Array:
        """The local columns of one batch, in full."""
        group = self.partition.groups[batch]
        if self.local is None:
            return np.zeros((*group.shape, 1))
        local = self.local[batch]
        return local[:, :, None] * np.eye(group.shape[1]) if local.ndim == 2 else local

    def local_gram_times(self, columns: Array) -> Array:
        """KKᵀ·columns, for the local columns of K."""
        stacks = map(self.stack, range(len(self.partition.groups)))
        return self.partition.times(([K, transposed(K)] for K in stacks), columns)

    @cached_property
    def uncertainty(self) -> float:
        """How far rounding the user's own entries may have moved a column, relative to its size."""
        if self._factors is None:
            return 0.0
        T, K = self._factors
        terms, matrix = abs(K).T @ abs(T), self.matrix
        sizes = np.ravel((matrix * matrix).sum(axis=0))
        ratios = np.ravel((terms * terms).sum(axis=1)) / np.where(sizes > 0, sizes, np.inf)
        return EPSILON * float(np.sqrt(ratios.max()))

    def on_blocks(self, batch: int) -> Array:
        """Every column that touches the blocks of one batch, cut to each block's rows."""
        if self.wide is None:
            return self.stack(batch)
        wide: Array = self.wide[self.partition.groups[batch]]
        return wide if self.local is None else np.concatenate([self.stack(batch), wide], axis=2)

    def block_root(self, batch: int) -> Array:
        """A root of the diagonal blocks of KKᵀ, with no more columns than rows."""
        stack = self.on_blocks(batch)
        if stack.shape[2] <= stack.shape[1]:
            return stack
        return transposed(upper_factor(transposed(stack)))

    @cached_property
    def widened(self) -> "Target":
        """The same K with all its columns dense, as if each spanned blocks."""
        other = copy.copy(self)
        other.local, other.wide = None, dense(self.matrix)
        return other

    @cached_property
    def by_blocks(self) -> Sparse:
        """A sparse K with the same trace(KᵀM⁻K) for every block diagonal M, and few columns."""
        groups = self.partition.groups
        roots = map(self.block_root, range(len(groups)))
        matrix = block_columns(groups, roots, self.partition.size)
        return without_empty_columns(matrix)

    @cached_property
    def orthonormal(self) -> tuple["Target", float] | None:
        """Q and log det(SᵀS) for K = QS with QᵀQ = I, or None without full column rank."""
        size = self.partition.size
        if self.width == size and self.completion is not None:
            return self._identity(), self.completion.log_volume
        if self.local is not None and self.local[0].ndim == 2:
            volume = 2.0 * sum(float(np.log(np.abs(local)).sum()) for local in self.local)
            return self._identity(), volume
        if self.wide is None:
            groups, stacks, counts = self.partition.groups, self.local, self.counts
        else:
            groups, stacks = [np.arange(size)[None]], [dense(self.matrix)[None]]
            counts = [np.array([self.width])]
        bases, volume, rank = [], 0.0, 0
        for group, stack, count in zip(groups, stacks or (), counts, strict=False):
            norms = np.linalg.norm(stack, axis=1, keepdims=True)
            norms[norms == 0] = 1.0
            basis, values, right = svd(stack / norms)
            kept = (np.arange(values.shape[1]) < count[:, None]) & significant(values, size=1.0)
            for block in np.flatnonzero((kept & (values < _ILL_CONDITIONED)).any(axis=1)):
                k = count[block]
                if kept[block].sum() == k:
                    inverse = right[block, :k, :k].T / values[block, :k] / norms[block, :, :k].T
                    basis[block, :, :k], rest = np.linalg.qr(self._times(group[block], inverse))
                    values[block, :k] *= np.abs(rest.diagonal())
            volume += 2.0 * float(np.log(values[kept]).sum() + np.log(norms).sum())
            rank += int(kept.sum())
            bases.append(basis * kept[:, None, :])
        if rank < self.width:
            return None
        if self.partition.block_count == 1:
            return Target(self.partition, np.eye(size) if rank == size else bases[0][0]), volume
        if rank == size:
            return self._identity(), volume
        matrix = block_columns(groups, bases, size)
        return Target(self.partition, without_empty_columns(matrix)), volume

    def _identity(self) -> "Target":
        return Target(self.partition, sparse.eye_array(self.partition.size, format="csc"))

    def _times(self, parameters: Array, right: Array) -> Array:
        """One block of K times a matrix that nearly inverts it, to all digits."""
        block = dense(self._by_rows[parameters])
        columns = np.flatnonzero(block.any(axis=0))
        parts = [block[:, columns]]
        if self._factors is not None:
            T, K = (A.tocsc() if sparse.issparse(A) else A for A in self._factors)
            parts = list(map(dense, accurate_product(T[:, parameters].T, K[:, columns])))
        return np.asarray(accurate_product(np.hstack(parts), np.vstack([right] * len(parts)))[0])

    @cached_property
    def _by_rows(self) -> Matrix:
        return sparse.csr_array(self.matrix) if sparse.issparse(self.matrix) else self.matrix
