"""The rows of a problem arranged by block, and the sums over them that every solver needs."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import require_time
from .._linalg import (
    CALL_WORK,
    ENTRY_WORK,
    column_counts,
    diagonals,
    longest_row,
    owners_of,
    row_products,
    scale_rows,
)
from .._types import Array, Matrix, Sparse
from .batches import Batch, Product
from .batching import diagonal_batches, map_batches, single_batch, split_batches
from .forms import BlockForm, OnDemand
from .partition import Partition, block_of_rows, is_bulky, with_prior
from .room import has_room, require_blocks, require_joining
from .row_forms import Elimination

Result = TypeVar("Result")

_KEPT_ENTRIES = 30_000_000  # 240 MB for each matrix with the blocks of M
_FEW = 0.25  # of the rows


class Layout:
    """Rows within one block go to its batch. The few that join blocks are kept apart.

    Attributes:
        rows, offsets, prior: As in `Problem`. The rows stand for rows·transform, if there is one.
        owner_count: The candidates, and one more for the prior.
        joining: The rows that touch several blocks, as a sparse matrix, or None.
        joining_owners: Their owners.
        entries: The entries of the blocks of M.
        filled: The stored entries of the rows.
        work: Roughly the floating-point operations of one curvature.
        elimination: The sparse factor's analysis, where that factor takes less work than the
            dense one. `factor_choice` decides. The batches are then made only on demand.
    """

    joining: Sparse | None = None
    joining_owners: Array
    elimination: Elimination | None = None

    def __init__(
        self,
        partition: Partition,
        rows: Matrix,
        offsets: Array,
        prior: Matrix,
        transform: Array | None = None,
    ) -> None:
        self.partition = partition
        self.owner_count = len(offsets)
        self.rows, self.offsets, self.prior, self._transform = rows, offsets, prior, transform
        self.entries = sum(group.size * group.shape[1] for group in partition.groups)
        self.filled = rows.size + prior.size
        if partition.block_count == 1:
            height = min(rows.shape[0], len(offsets) * partition.size)
            self.work = float(height + partition.size) ** 2 * (partition.size + 20)
        elif self._is_subvector:
            self.work = self._block_work = 21 * float(np.square(column_counts(rows) + 1.0).sum())
        else:
            self._find_joining(sparse.csr_array(rows), sparse.csr_array(prior))

    @cached_property
    def _is_subvector(self) -> bool:
        """Whether M is diagonal because no row has more than one entry."""
        if not (self.partition.is_diagonal and isinstance(self.rows, sparse.csr_array)):
            return False
        return max(longest_row(self.rows), longest_row(sparse.csr_array(self.prior))) <= 1

    @cached_property
    def _blocks(self) -> Array:
        """`block_of_rows` for the rows and then the prior's, with −1 for all `joining` ones."""
        parts = map(sparse.csr_array, (self.rows, self.prior))
        return np.concatenate([block_of_rows(part, self.partition.block) for part in parts])

    def _find_joining(self, rows: Sparse, prior: Sparse) -> None:
        partition, height = self.partition, rows.shape[0]
        blocks = self._blocks
        parts = blocks[:height], blocks[height:]
        owners = owners_of(np.append(self.offsets, len(blocks)))
        is_shared = is_bulky(self.rows) and (parts[0] >= 0).mean() < _FEW
        if is_shared and not (parts[1] == -1).any():
            blocks[:height] = -1  # the other rows may as well count as joining, which saves a copy
            self.joining, self.joining_owners = self.rows, owners[:height]
        elif (blocks == -1).any():
            chosen = [rows[np.flatnonzero(parts[0] == -1)], prior[np.flatnonzero(parts[1] == -1)]]
            self.joining = sparse.csr_array(sparse.vstack(chosen, format="csr"))
            self.joining_owners = owners[blocks == -1]
        own = (blocks >= 0) & (owners < self.owner_count - 1)
        heights = np.bincount(blocks[own], minlength=partition.block_count).astype(float)
        orders = np.bincount(partition.block)
        self._block_work = float(((heights + orders) ** 2 * (orders + 20)).sum())
        joining = np.count_nonzero(blocks == -1)
        self.work = self._block_work + joining**2 * (10.0 * partition.size + self.owner_count**2)

    @cached_property
    def batches(self) -> list[Batch]:
        partition, rows, offsets, prior = self.partition, self.rows, self.offsets, self.prior
        require_blocks(self.entries, partition.largest)
        if partition.block_count == 1:
            return [single_batch(rows, offsets, prior, self._transform)]
        if self._is_subvector:
            return diagonal_batches(partition, rows, offsets, prior, self._block_work)
        blocks = self._blocks
        if self.joining is self.rows:
            rows, offsets, blocks = rows[:0], 0 * offsets, blocks[rows.shape[0] :]
        stacked, owners = with_prior(rows, offsets, prior)
        return split_batches(partition, stacked, owners, blocks, self.owner_count, self._block_work)

    def map(self, function: Callable[[int], Result]) -> list[Result]:
        """Call a function on the index of each batch, on all cores if that pays."""
        return map_batches(function, len(self.batches), self.work)

    def each(self, function: Callable[[int], Result]) -> Sequence[Result]:
        """Like `map`, but results too large to keep are computed when they are used."""
        return self.map(function) if self.keeps_blocks else OnDemand(function, len(self.batches))

    @property
    def joining_count(self) -> int:
        return 0 if self.joining is None else int(self.joining.shape[0])

    @property
    def keeps_blocks(self) -> bool:
        """Whether there is room for a few more matrices with the blocks of M."""
        return self.entries <= _KEPT_ENTRIES or len(self.partition.groups) == 1

    @property
    def has_room_for_blocks(self) -> bool:
        """Whether the dense factor would fit in memory."""
        partition, height = self.partition, self.rows.shape[0]
        return has_room(self.entries, partition.largest, self.joining_count, partition.size, height)

    def evaluation_work(self, most_rows: float) -> float:
        """Roughly the floating-point operations of factorising M, and of a criterion's value."""
        if self.elimination is not None:
            return self.elimination.system.work / 2  # the other half is the gradient's
        work = self.pass_work / 2 + self._product_work
        return float(work + self.joining_work(most_rows) + CALL_WORK)

    def joining_work(self, most_rows: float) -> float:
        """That of Woodbury's identity, where a design uses so many of the candidates' rows."""
        if self.joining is None:
            return 0.0
        always = np.count_nonzero(self.joining_owners == self.owner_count - 1)
        count, size = min(self.joining_count, always + most_rows), self.partition.size
        each = 12.0 * size * (count + self.partition.largest + ENTRY_WORK)
        return float(5 * CALL_WORK + count * each)

    @cached_property
    def dense_work(self) -> float:
        """That of a value and a gradient by the dense factor, from the blocks' orders alone."""
        blocks = sum(
            8.0 * g.size * g.shape[1] * (g.shape[1] + ENTRY_WORK) for g in self.partition.groups
        )
        return blocks + self.joining_work(np.inf)

    @cached_property
    def pass_work(self) -> float:
        """Roughly the floating-point operations of M, two products of blocks, and the scores."""
        return self._product_work + sum(batch.pass_work + CALL_WORK for batch in self.batches)

    @property
    def _product_work(self) -> float:
        """That of two products of matrices with the blocks of M."""
        return float(sum(4.0 * g.size * g.shape[1] ** 2 for g in self.partition.groups))

    def scores(self, N: BlockForm) -> Array:
        """trace(MᵢN) for each experiment, and last for the prior."""
        if self.elimination is not None:
            values = self.elimination.values_of(N)
            if values is not None:
                return self.elimination.sums(values)
        scores = self.block_scores(N)
        if self.joining is not None:
            columns = self.joining_columns
            products = row_products(columns.T, N.times(columns).T)
            scores += np.bincount(self.joining_owners, products, self.owner_count)
        return scores

    def block_scores(self, N: BlockForm) -> Array:
        """The same without the joining rows."""
        first, *others = self.map(lambda index: self.batches[index].scores(N.on(index)))
        for other in others:
            first += other
        return first

    def largest_response(self, direction: Array, weights: Array) -> float:
        """The largest |xᵀd| over the rows x that have a weight, relative to ‖x‖₁·max|d|."""
        is_used = np.repeat(weights[:-1] > 0, np.diff(self.offsets))
        largest = 0.0
        for rows, chosen in ((self.rows, is_used), (self.prior, slice(None))):
            sizes = np.ravel(abs(rows).sum(axis=1)).clip(1e-300)
            largest = max(largest, (np.abs(rows @ direction) / sizes)[chosen].max(initial=0.0))
        return float(largest / np.abs(direction).max())

    def diagonal(self, weights: Array) -> Array:
        """That of the blocks, given a weight for each candidate and last for the prior."""
        diagonal = np.zeros(self.partition.size)
        for group, batch in zip(self.partition.groups, self.batches, strict=True):
            diagonal[group] = diagonals(batch.information(weights))
        return diagonal

    @cached_property
    def typical_diagonal(self) -> Array:
        """The blocks' diagonal at unit weights, with its least positive entry for any zero."""
        diagonal = self.diagonal(np.append(np.ones(self.owner_count - 1), 0.0))
        return np.where(diagonal > 0, diagonal, diagonal[diagonal > 0].min(initial=1.0))

    @cached_property
    def joining_columns(self) -> Array:
        assert self.joining is not None
        return self._as_columns(self.joining)

    def weighted_columns(self, weights: Array) -> Array | None:
        """The coupling rows that have a weight, times its root and transposed; None if none has."""
        if self.joining is None:
            return None
        roots = np.sqrt(weights[self.joining_owners])
        if not (count := int(np.count_nonzero(roots))):
            return None
        require_time(3.0 * self.partition.size * count**2)  # the least of Woodbury's identity
        if roots.all():
            return np.asarray(self.joining_columns * roots)
        return self._as_columns(self.weighted_rows(weights))

    def weighted_rows(self, weights: Array) -> Sparse:
        """The coupling rows that have a weight, times its root."""
        assert self.joining is not None
        used = np.flatnonzero(weights[self.joining_owners])
        return scale_rows(self.joining[used], np.sqrt(weights[self.joining_owners[used]]))

    def _as_columns(self, rows: Sparse) -> Array:
        require_joining(rows.shape[0], self.partition.size, self.rows.shape[0])
        return np.asarray(rows.T.toarray(order="C"))

    @cached_property
    def block_rows(self) -> tuple[Sparse, Array]:
        """The candidates' rows that lie within a block, and their owners."""
        inside = np.flatnonzero(self._blocks[: self.rows.shape[0]] >= 0)
        return self.rows[inside], owners_of(self.offsets)[inside]

    def form(self, roots: Sequence[Array] | None, thin: Array | None = None) -> BlockForm:
        """UUᵀ, for U given as a root of each block and some columns that span blocks."""

        def square(index: int) -> Product:
            assert roots is not None
            root = roots[index]
            return Product(root, root)

        blocks = None if roots is None else OnDemand(square, len(roots))
        return BlockForm(self.partition, blocks, None if thin is None else (thin, thin))
