"""Sorting the rows of a problem into batches of blocks, each stored in the way that suits it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._clock import seconds_left
from .._linalg import dense, owners_of, pair_count
from .._parallel import thread_map
from .._types import Array, Matrix, Sparse
from .batches import Batch, SingleBatch, SparseBatch, StackedBatch
from .partition import Partition, is_light, with_prior

Result = TypeVar("Result")

_WORTH_THREADS = 2e7  # floating-point operations in one pass over the blocks


def single_batch(rows: Matrix, offsets: Array, prior: Matrix, transform: Array | None) -> Batch:
    """Store an M that is one block."""
    one_each = rows.shape[0] == len(offsets) - 1 and (offsets[1:] > offsets[:-1]).all()
    owners = None if one_each else owners_of(offsets)
    rows, prior = _dense_if_full(rows, 0.5), _dense_if_full(prior, 0.5)  # as if whitened
    return SingleBatch(rows, owners, prior, len(offsets), transform)


def diagonal_batches(
    partition: Partition, rows: Sparse, offsets: Array, prior: Matrix, work: float
) -> list[Batch]:
    """Store rows of one entry. They are in their owners' order, so one transposition sorts them."""
    if prior.shape[0]:
        rows = with_prior(rows, offsets, prior)[0]
    starts = rows.indptr[np.append(offsets, rows.shape[0])]
    shape = partition.size, len(offsets)
    lift = sparse.csc_array((rows.data, rows.indices, starts), shape).tocsr()
    lift.data *= lift.data
    lift.sum_duplicates()
    groups = partition.groups
    return map_batches(lambda at: SparseBatch.diagonal(lift[groups[at][:, 0]]), len(groups), work)


def split_batches(
    partition: Partition, rows: Sparse, owners: Array, blocks: Array, owner_count: int, work: float
) -> list[Batch]:
    """Store any rows, given the block of each. Those with a negative one are left out."""
    count = len(partition.groups)
    batch_of_block = np.repeat(np.arange(count), np.diff(partition.first_block))
    # Small keys sort in linear time, and a diagonal batch needs no order within it.
    keys = np.append(batch_of_block + 1, [0, 0]).astype(np.min_scalar_type(count))[blocks]
    order = np.argsort(keys, kind="stable")
    ends = np.cumsum(np.bincount(keys, minlength=count + 1))

    def build(index: int) -> Batch:
        group, chosen = partition.groups[index], order[ends[index] : ends[index + 1]]
        local = blocks[chosen] - np.int32(partition.first_block[index])
        shape = len(group), group.shape[1], owner_count
        if group.shape[1] == 1:
            return SparseBatch(rows[chosen], owners[chosen], local, shape)
        by_block = np.argsort(local, kind="stable")
        chosen, local = chosen[by_block], local[by_block]
        own = rows[chosen]
        entries = own.data, partition.place[own.indices], own.indptr
        own = sparse.csr_array(entries, (len(chosen), group.shape[1]))
        return _batch(own, owners[chosen], local, shape)

    return map_batches(build, count, work)


def _batch(rows: Sparse, owners: Array, blocks: Array, shape: tuple[int, int, int]) -> Batch:
    """Choose the storage for blocks of an order above one. The arguments are `SparseBatch`'s."""
    count, order, owner_count = shape
    if is_light(pair_count(rows), len(blocks), order):
        return SparseBatch(rows, owners, blocks, shape)
    if count > 1:
        return StackedBatch.of(rows, owners, blocks, shape, order)
    rows = _dense_if_full(rows, 0.1)
    own = np.searchsorted(owners, owner_count - 1)
    return SingleBatch(rows[:own], owners[:own], rows[own:], owner_count)


def map_batches(function: Callable[[int], Result], count: int, work: float) -> list[Result]:
    """Call a function on the index of each batch, on all cores if there is the work for it."""
    if work < _WORTH_THREADS:
        seconds_left()
        return [function(index) for index in range(count)]
    return thread_map(function, range(count))


def _dense_if_full(rows: Matrix, fraction: float) -> Matrix:
    is_full = sparse.issparse(rows) and rows.nnz > fraction * rows.shape[0] * rows.shape[1]
    return dense(rows) if is_full else rows
