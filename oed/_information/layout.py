"""The rows of a problem arranged by block, and the sums over them that every solver needs."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import require_time, seconds_left
from .._linalg import (
    ENTRY_WORK,
    column_counts,
    dense,
    diagonals,
    longest_row,
    owners_of,
    row_products,
    scale_rows,
    summing_matrix,
    symmetrised,
)
from .._memory import require_memory, usable_memory
from .._parallel import thread_map
from .._types import Array, Matrix, Sparse
from .batches import Batch, Product, SingleBatch, SparseBatch, StackedBatch, add_thin_curvature
from .distinct_rows import distinct_rows
from .elimination import SparseSystem, TooDense
from .forms import BlockForm, OnDemand
from .partition import Partition, are_long, block_of_rows, components, is_bulky, is_light
from .row_forms import Elimination

Result = TypeVar("Result")

_WORTH_THREADS = 2e7  # floating-point operations in one pass over the blocks
_KEPT_ENTRIES = 30_000_000  # 240 MB for each matrix with the blocks of M
_WORTH_ANALYSING = 3e8  # of a dense evaluation; below it, the calls to NumPy outweigh any gain
_LEAST_GAIN = 2.0  # for a sparse factor, which a solver may have to use more often
_FEW = 0.25  # of the rows
_CALLS = 1e6  # floating-point operations in the time of one batch's calls to NumPy


class Layout:
    """Rows within one block go to its batch. The few that join blocks are kept apart.

    Attributes:
        joining: The rows that touch several blocks, as a sparse matrix, or None.
        joining_owners: Their owners.
        entries: The entries of the blocks of M.
        filled: The stored entries of the rows.
        work: Roughly the floating-point operations of one curvature.
        elimination: The sparse factor's analysis, where that factor takes less work than the
            dense one. The batches are then made only if they are asked for.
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
        self._rows, self._offsets, self._prior, self._transform = rows, offsets, prior, transform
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
        if not (self.partition.is_diagonal and isinstance(self._rows, sparse.csr_array)):
            return False
        return max(longest_row(self._rows), longest_row(sparse.csr_array(self._prior))) <= 1

    @cached_property
    def _blocks(self) -> Array:
        """`block_of_rows` for the rows and then the prior's, with −1 for all `joining` ones."""
        parts = map(sparse.csr_array, (self._rows, self._prior))
        return np.concatenate([block_of_rows(part, self.partition.block) for part in parts])

    def _find_joining(self, rows: Sparse, prior: Sparse) -> None:
        partition, height = self.partition, rows.shape[0]
        blocks = self._blocks
        parts = blocks[:height], blocks[height:]
        owners = owners_of(np.append(self._offsets, len(blocks)))
        is_shared = is_bulky(self._rows) and (parts[0] >= 0).mean() < _FEW
        if is_shared and not (parts[1] == -1).any():
            blocks[:height] = -1  # the other rows may as well count as joining, which saves a copy
            self.joining, self.joining_owners = self._rows, owners[:height]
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
        rows, offsets, prior = self._rows, self._offsets, self._prior
        require_blocks(self.entries, self.partition.largest)
        if self.partition.block_count > 1:
            if self._is_subvector:
                return self._diagonal_batches()
            if self.joining is rows:
                rows, offsets = self._rows[:0], 0 * offsets
            return self._split(*with_prior(rows, offsets, prior))
        one_each = rows.shape[0] == len(offsets) - 1 and (offsets[1:] > offsets[:-1]).all()
        owners = None if one_each else owners_of(offsets)
        rows, prior = _dense_if_full(rows, 0.5), _dense_if_full(prior, 0.5)  # as if whitened
        return [SingleBatch(rows, owners, prior, self.owner_count, self._transform)]

    def _diagonal_batches(self) -> list[Batch]:
        """The entries are in their owners' order already, so one transposition sorts them all."""
        rows = self._rows
        if self._prior.shape[0]:
            rows = with_prior(rows, self._offsets, self._prior)[0]
        starts = rows.indptr[np.append(self._offsets, rows.shape[0])]
        shape = self.partition.size, self.owner_count
        lift = sparse.csc_array((rows.data, rows.indices, starts), shape).tocsr()
        lift.data *= lift.data
        lift.sum_duplicates()
        groups = self.partition.groups

        def build(index: int) -> Batch:
            return SparseBatch.diagonal(lift[groups[index][:, 0]])

        return _map(build, len(groups), self._block_work)

    def _split(self, rows: Sparse, owners: Array) -> list[Batch]:
        partition, blocks = self.partition, self._blocks[len(self._blocks) - len(owners) :]
        batch_of_block = np.repeat(np.arange(len(partition.groups)), np.diff(partition.first_block))
        # Small keys sort in linear time, and a diagonal batch needs no order within it.
        batch_of_row = np.append(batch_of_block + 1, [0, 0]).astype(
            np.min_scalar_type(len(partition.groups))
        )[blocks]
        order = np.argsort(batch_of_row, kind="stable")
        ends = np.cumsum(np.bincount(batch_of_row, minlength=len(partition.groups) + 1))

        def build(index: int) -> Batch:
            chosen = order[ends[index] : ends[index + 1]]
            local = blocks[chosen] - np.int32(partition.first_block[index])
            if partition.groups[index].shape[1] > 1:
                by_block = np.argsort(local, kind="stable")
                chosen, local = chosen[by_block], local[by_block]
            return self._batch(partition.groups[index], rows[chosen], owners[chosen], local)

        return _map(build, len(partition.groups), self._block_work)

    def _batch(self, group: Array, rows: Sparse, owners: Array, blocks: Array) -> Batch:
        count, order = group.shape
        shape = count, order, self.owner_count
        if order > 1:
            entries = rows.data, self.partition.place[rows.indices], rows.indptr
            rows = sparse.csr_array(entries, (len(blocks), order))
        if order == 1 or is_light(
            np.square(np.diff(rows.indptr), dtype=float).sum(), len(blocks), order
        ):
            return SparseBatch(rows, owners, blocks, shape)
        if count > 1:
            return StackedBatch.of(rows, owners, blocks, shape, order)
        rows = _dense_if_full(rows, 0.1)
        own = np.searchsorted(owners, self.owner_count - 1)
        return SingleBatch(rows[:own], owners[:own], rows[own:], self.owner_count)

    def map(self, function: Callable[[int], Result]) -> list[Result]:
        """Call a function on the index of each batch, on all cores if that pays."""
        return _map(function, len(self.batches), self.work)

    def each(self, function: Callable[[int], Result]) -> Sequence[Result]:
        """Like `map`, but results too large to keep are computed when they are used."""
        return self.map(function) if self.keeps_blocks else OnDemand(function, len(self.batches))

    @property
    def keeps_blocks(self) -> bool:
        """Whether there is room for a few more matrices with the blocks of M."""
        return self.entries <= _KEPT_ENTRIES or len(self.partition.groups) == 1

    @property
    def has_room_for_blocks(self) -> bool:
        """Whether the dense factor would fit in memory."""
        joining = 0 if self.joining is None else self.joining.shape[0]
        size = _block_bytes(self.entries, self.partition.largest)
        size += _joining_bytes(joining, self.partition.size, self._rows.shape[0])
        return 3 * size < usable_memory()

    def evaluation_work(self, most_rows: float) -> float:
        """Roughly the floating-point operations of factorising M, and of a criterion's value."""
        if self.elimination is not None:
            return self.elimination.system.work / 2  # the other half is the gradient's
        work = self.pass_work / 2 + sum(
            4.0 * g.size * g.shape[1] ** 2 for g in self.partition.groups
        )
        return float(work + self._joining_work(most_rows) + _CALLS)

    def _joining_work(self, most_rows: float) -> float:
        if self.joining is None:
            return 0.0
        always = np.count_nonzero(self.joining_owners == self.owner_count - 1)
        count, size = min(self.joining.shape[0], always + most_rows), self.partition.size
        each = 12.0 * size * (count + self.partition.largest + ENTRY_WORK)
        return float(5 * _CALLS + count * each)

    @cached_property
    def dense_work(self) -> float:
        """That of a value and a gradient by the dense factor, from the blocks' orders alone."""
        blocks = sum(
            8.0 * g.size * g.shape[1] * (g.shape[1] + ENTRY_WORK) for g in self.partition.groups
        )
        return blocks + self._joining_work(np.inf)

    def analyse(self, centre: Array, most_rows: float = np.inf) -> None:
        """Choose the sparse factor if it takes clearly less work. `centre` has usual weights."""
        work = self.dense_work - self._joining_work(np.inf) + self._joining_work(most_rows)
        if not sparse.issparse(self._rows) or work < _WORTH_ANALYSING:
            return
        joining = 0 if self.joining is None else self.joining.shape[0]
        if joining > most_rows and self.partition.is_diagonal:
            return  # the dense factor takes only the few rows that a design uses
        stacked = with_prior(self._rows, self._offsets, self._prior)
        rows, shares = distinct_rows(*stacked, self.owner_count)
        del stacked
        usual = shares.T @ np.append(np.where(centre > 0, centre, centre.max()), 1.0)
        blocks = self.partition.block if self.joining is None else None
        with suppress(TooDense):
            is_long = are_long(self.partition, rows)
            system = SparseSystem(rows, usual, is_long, work / _LEAST_GAIN, blocks)
            self.elimination = Elimination(system, shares)

    def inherit(self, whole: "Layout", sources: Array, fixed: Array | None = None) -> None:
        """For some of the candidates of `whole`: share its analysis, if that still pays."""
        if whole.elimination and _LEAST_GAIN * whole.elimination.system.work <= self.dense_work:
            self.elimination = whole.elimination.face(sources, fixed)

    @cached_property
    def pass_work(self) -> float:
        """Roughly the floating-point operations of M, two products of blocks, and the scores."""
        blocks = sum(4.0 * group.size * group.shape[1] ** 2 for group in self.partition.groups)
        return blocks + sum(batch.pass_work + _CALLS for batch in self.batches)

    def scores(self, N: BlockForm) -> Array:
        """trace(MᵢN) for each experiment, and last for the prior."""
        if self.elimination is not None and (values := self.elimination.values_of(N)) is not None:
            return self.elimination.sums(values)
        scores = self._block_scores(N)
        if self.joining is not None:
            columns = self.joining_columns
            products = row_products(columns.T, N.times(columns).T)
            scores += np.bincount(self.joining_owners, products, self.owner_count)
        return scores

    def _block_scores(self, N: BlockForm) -> Array:
        first, *others = self.map(lambda index: self.batches[index].scores(N.on(index)))
        for other in others:
            first += other
        return first

    def curvature(self, V: BlockForm, N: BlockForm) -> Array:
        """trace(Mᵢ V Mⱼ N) for each pair of experiments."""
        root = N.thin if N.blocks is None and self.joining is not None else None
        if root is not None and root[0] is root[1] and root[0].shape[1] == 1:
            return self._rank_one_curvature(V, root[0][:, 0])
        total = self._block_curvature(V, N)
        if V.thin is not None and N.thin is not None and self.partition.block_count > 1:
            # Only the two low-rank parts together reach from one block into another.
            thin = V.without_blocks()
            assert thin.thin is not None
            other = thin if N is V else BlockForm(self.partition, None, N.thin)
            total -= self._block_curvature(thin, other)
            rows, owners = self._block_rows
            first = _project(rows, thin.thin)
            add_thin_curvature(total, owners, first, first if N is V else _project(rows, N.thin))
        if self.joining is not None:
            self._add_joining_curvature(total, V, N)
        return symmetrised(total[:-1, :-1])

    def _rank_one_curvature(self, V: BlockForm, u: Array) -> Array:
        """For N = uuᵀ it is JᵀVJ, where J has the columns Mᵢu."""
        summing = summing_matrix(owners_of(self._offsets), self.owner_count - 1)
        J = (summing @ scale_rows(self._rows, self._rows @ u)).toarray().T
        return symmetrised(J.T @ V.times(J))

    def _block_curvature(self, V: BlockForm, N: BlockForm) -> Array:
        totals: dict[int, Array] = {}

        def add(index: int) -> None:
            thread = threading.get_ident()
            if thread not in totals:
                totals[thread] = np.zeros((self.owner_count, self.owner_count))
            first = V.on(index)
            self.batches[index].add_curvature(
                totals[thread], first, first if N is V else N.on(index)
            )

        self.map(add)
        total, *others = totals.values()
        for other in others:
            total += other
        return total

    def _add_joining_curvature(self, total: Array, V: BlockForm, N: BlockForm) -> None:
        chosen = self.joining_owners < self.owner_count - 1
        if not chosen.any():
            return
        owners, columns = self.joining_owners[chosen], self.joining_columns[:, chosen]
        require_time(4.0 * columns.size * columns.shape[1])
        left, right = V.times(columns), N.times(columns)
        for owner in np.unique(owners):
            own = owners == owner
            row = self._block_scores(BlockForm(self.partition, None, (left[:, own], right[:, own])))
            total[owner] += row
            total[:, owner] += row
        summing = summing_matrix(owners, self.owner_count)
        total += summing @ (summing @ ((columns.T @ left) * (columns.T @ right))).T

    def largest_response(self, direction: Array, weights: Array) -> float:
        """The largest |xᵀd| over the rows x that have a weight, relative to ‖x‖₁·max|d|."""
        is_used = np.repeat(weights[:-1] > 0, np.diff(self._offsets))
        largest = 0.0
        for rows, chosen in ((self._rows, is_used), (self._prior, slice(None))):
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
        if self.joining is None or not (roots := np.sqrt(weights[self.joining_owners])).any():
            return None
        count = int(np.count_nonzero(roots))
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
        require_joining(rows.shape[0], self.partition.size, self._rows.shape[0])
        return np.asarray(rows.T.toarray(order="C"))

    @cached_property
    def _block_rows(self) -> tuple[Sparse, Array]:
        inside = np.flatnonzero(self._blocks[: self._rows.shape[0]] >= 0)
        return self._rows[inside], owners_of(self._offsets)[inside]

    def form(self, roots: Sequence[Array] | None, thin: Array | None = None) -> BlockForm:
        """UUᵀ, for U given as a root of each block and some columns that span blocks."""

        def square(index: int) -> Product:
            assert roots is not None
            return Product(root := roots[index], root)

        blocks = None if roots is None else OnDemand(square, len(roots))
        return BlockForm(self.partition, blocks, None if thin is None else (thin, thin))


def _map(function: Callable[[int], Result], count: int, work: float) -> list[Result]:
    if work < _WORTH_THREADS:
        seconds_left()
        return [function(index) for index in range(count)]
    return thread_map(function, range(count))


def _dense_if_full(rows: Matrix, share: float) -> Matrix:
    is_full = sparse.issparse(rows) and rows.nnz > share * rows.shape[0] * rows.shape[1]
    return dense(rows) if is_full else rows


def _block_bytes(entries: float, largest: int) -> float:
    return 8.0 * (entries + 6.0 * largest**2)


def _joining_bytes(count: int, size: int, height: int) -> float:
    return 8.0 * count * (8 * size + 2 * height)


def has_cheap_blocks(rows: Sparse) -> bool:
    """Whether the dense factor of these rows is so cheap that `Layout.analyse` would keep it."""
    orders = np.bincount(components(rows)).astype(float)
    return bool(8.0 * orders**2 @ (orders + ENTRY_WORK) < _WORTH_ANALYSING)


def require_blocks(entries: float, largest: int) -> None:
    """Refuse an M whose blocks, with so many entries in all, cannot be factorised in memory."""
    require_memory(
        _block_bytes(entries, largest),
        f"Factorising M, whose largest block joins {largest:,} parameters,",
        "Use fewer parameters, or observations that each involve fewer of them.",
    )


def require_joining(count: int, size: int, height: int) -> None:
    """The same for `count` rows that join the blocks, among `height` rows on `size` parameters."""
    require_memory(
        _joining_bytes(count, size, height),
        f"Treating {count:,} rows that join the blocks of M",
        "Leave out the experiments that span many parameters, such as link counts.",
    )


def _project(rows: Sparse, thin: tuple[Array, Array]) -> tuple[Array, Array]:
    left = rows @ thin[0]
    return left, left if thin[1] is thin[0] else rows @ thin[1]


def with_prior(rows: Matrix, offsets: Array, prior: Matrix) -> tuple[Sparse, Array]:
    """All rows as one sparse matrix, and their owners; the prior's index comes last."""
    rows = sparse.csr_array(rows)
    if prior.shape[0]:
        rows = sparse.csr_array(sparse.vstack([rows, sparse.csr_array(prior)], format="csr"))
    return rows, owners_of(np.append(offsets, rows.shape[0]))
