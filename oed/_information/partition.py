"""Finding the diagonal blocks of M from the sparsity of the rows."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import seconds_left
from .._linalg import PANEL_ENTRIES, owners_of, positions_in_groups, ranges, row_panels
from .._types import Array, Matrix, Sparse

_SMALL_BLOCK = 200  # below this order a merged block costs less than Woodbury's identity
_SHORT, _LONG = 8, 100  # entries of a row
_LIGHT = 9  # pairs of entries in a row
_BULKY_ENTRIES, _BULKY_ROW = 4_000_000, 100
_BATCH_ENTRIES = 200_000  # a few stacks of this size stay in the cache
_DIAGONAL_BATCH_ROWS = 200_000


class Partition:
    """The parameters split into blocks, and the blocks gathered into batches of equal order.

    Attributes:
        groups: For each batch, the parameters of its blocks, as a blocks × order array.
        block: The block of each parameter. Blocks are numbered batch by batch.
        place: The position of each parameter within its block.
        first_block: The number of each batch's first block, and then the number of blocks.
    """

    def __init__(self, groups: list[Array]) -> None:
        self.groups = groups
        self.size = sum(group.size for group in groups)
        self.largest = max(group.shape[1] for group in groups)
        self.first_block = np.cumsum([0, *map(len, groups)])
        self.block = np.empty(self.size, dtype=np.int32)
        self.place = np.empty(self.size, dtype=np.int32)
        for group, first in zip(groups, self.first_block, strict=False):
            self.block[group] = np.arange(first, first + len(group))[:, None]
            self.place[group] = np.arange(group.shape[1])

    @classmethod
    def whole(cls, size: int) -> "Partition":
        return cls([np.arange(size)[None]])

    @classmethod
    def of_labels(
        cls, labels: Array, heights: Array | None = None, light: Array | None = None
    ) -> "Partition":
        """Batch the blocks; given their numbers of rows, keep each batch within the cache."""
        orders = np.bincount(labels)
        rows = orders if heights is None else np.maximum(heights, orders)
        # A light block is never stored with all its rows, so its height only sorts it.
        by_height, rows = rows, rows if light is None else np.where(light, orders, rows)
        ranked = np.lexsort((by_height, rows, orders))
        members = np.argsort(np.argsort(ranked)[labels], kind="stable")
        orders, rows = orders[ranked], rows[ranked]
        # Blocks of very different heights are kept apart, or most of a batch would be padding.
        classes = orders * 256 + np.where(orders == 1, 0, _height_class(rows, orders))
        _, starts, counts = np.unique(classes, return_index=True, return_counts=True)
        ends = np.cumsum(orders)
        groups = []
        for start, count in zip(starts, counts, strict=True):
            order, last = orders[start], start + count - 1
            blocks = members[ends[start] - order : ends[last]].reshape(count, order)
            if heights is None:
                step = count
            elif order == 1:
                step = max(
                    _DIAGONAL_BATCH_ROWS * count // rows[start : last + 1].sum(), count // 16
                )
            else:
                step = _BATCH_ENTRIES // rows[last] ** 2
            groups += np.array_split(blocks, -(-count // max(step, 1)))
        return cls(groups)

    def times(self, factors: Iterable[Sequence[Array]], columns: Array) -> Array:
        """A block diagonal matrix times dense columns. Each batch gives its blocks as factors."""
        diagonal, larger = np.zeros(self.size), []
        for group, parts in zip(self.groups, factors, strict=False):
            if group.shape[1] == 1:
                diagonal[group[:, 0]] = reduce(np.matmul, parts).ravel()
            else:
                larger.append((group, reduce(lambda x, A: A @ x, reversed(parts), columns[group])))
        result: Array = diagonal[:, None] * columns
        for group, product in larger:
            result[group] = product
        return result

    @property
    def block_count(self) -> int:
        return int(self.first_block[-1])

    @property
    def is_diagonal(self) -> bool:
        return self.block_count == self.size


def _height_class(rows: Array, orders: Array) -> Array:
    """Heights within a factor of 1.5 of the least for their order share class 0, and so on."""
    least = rows[np.searchsorted(orders, orders)]
    return np.asarray(np.log((rows + 16) / (least + 16)) / np.log(1.5), dtype=np.int64)


def components(rows: Sparse) -> Array:
    """Label the columns, two being joined when one row touches both."""
    from scipy.sparse.csgraph import connected_components

    lengths = np.diff(rows.indptr)
    size = rows.shape[1]
    if lengths.max(initial=0) <= 1:
        return np.arange(size)
    if 4 * np.count_nonzero(lengths <= 1) > rows.nnz:  # they join nothing
        rows = rows[np.flatnonzero(lengths > 1)]
    # A graph on columns and rows together is the CSR structure itself, with no copy to sort.
    starts = np.concatenate([np.zeros(size, dtype=rows.indptr.dtype), rows.indptr])
    nodes = size + rows.shape[0]
    graph = sparse.csr_array((np.ones(rows.nnz), rows.indices, starts), shape=(nodes, nodes))
    labels = connected_components(graph, directed=False)[1][:size]
    compact: Array = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    return compact


def block_of_rows(rows: Sparse, labels: Array) -> Array:
    """The label that each row lies in: −1 if it spans several, −2 if it is empty."""
    if is_bulky(rows):
        panels = row_panels(rows, PANEL_ENTRIES)
        return np.concatenate([_block_of_rows(rows[panel], labels) for panel in panels])
    return _block_of_rows(rows, labels)


def _block_of_rows(rows: Sparse, labels: Array) -> Array:
    filled = np.diff(rows.indptr) > 0
    result = np.full(rows.shape[0], -2, dtype=np.int32)
    touched = labels[rows.indices]
    if rows.nnz == filled.sum():
        result[filled] = touched
    else:
        starts = rows.indptr[:-1][filled]
        low, high = np.minimum.reduceat(touched, starts), np.maximum.reduceat(touched, starts)
        result[filled] = np.where(low == high, low, -1)
    return result


def find_blocks(
    rows: Sparse, owners: Array, prior_owner: int, most_rows: float
) -> tuple[Array, Array]:
    """Split M into blocks, leaving out a few rows that join them if that is much cheaper.

    Such rows (link counts) belong to the prior or to the largest experiments, or are long.
    If a design uses no more than `most_rows` rows, they may be all the candidates' rows.

    Returns each parameter's block, and the owners of the joining rows that every solve evaluates.
    """
    whole, labels, cost, joining = _Connected(rows), None, np.inf, owners[:0]
    if not whole.has_block_above(_SMALL_BLOCK):
        return whole.labels, joining
    if whole.has_block_above(most_rows) and (owners == prior_owner).sum() >= rows.shape[1]:
        trial = components(rows[np.flatnonzero(owners == prior_owner)])
        trial_cost, spanning = _cost(np.bincount(trial), int(most_rows)), joining
        # The prior's own sums, such as an earlier campaign's counts, may join single parameters.
        sums = owners[(owners == prior_owner) & (np.diff(rows.indptr) > 1)]
        apart_cost = _cost(np.ones(rows.shape[1]), int(most_rows) + len(sums))
        if 4 * apart_cost < trial_cost and (owners == prior_owner).sum() >= len(trial) + len(sums):
            trial, trial_cost, spanning = np.arange(rows.shape[1]), apart_cost, sums
        if whole.is_much_dearer_than(trial_cost):
            return trial, spanning
    hopeless = None  # rows of which so many join blocks that no larger set of rows can pay
    for suspect in _suspects(rows, owners, prior_owner):
        if not 0 < np.count_nonzero(suspect) < len(suspect):
            continue
        if hopeless is not None and suspect[hopeless].all():
            continue
        seconds_left()
        trial = components(rows[np.flatnonzero(~suspect)])
        spans = block_of_rows(rows[np.flatnonzero(suspect)], trial) == -1
        trial_orders, spanning = np.bincount(trial), owners[suspect][spans]
        trial_cost = _cost(trial_orders, len(spanning))
        if not whole.is_much_dearer_than(2.0 * rows.shape[1] * len(spanning) ** 2):
            hopeless = suspect
        if trial_cost < cost and whole.is_much_dearer_than(trial_cost):
            labels, cost, joining = trial, trial_cost, spanning
            if trial_orders.max() <= max(_SMALL_BLOCK, len(joining)):
                break
    if most_rows < len(joining):
        joining = joining[joining == prior_owner]
    return whole.labels if labels is None else labels, joining


def has_only_few_joining(rows: Sparse, prior: Sparse, most_rows: float) -> bool:
    """Whether `find_blocks` would leave out all of some bulky rows, told without stacking them."""
    size = rows.shape[1]
    if not is_bulky(rows) or prior.shape[0] < size or np.diff(prior.indptr).max() > 1:
        return False
    longest = float(np.diff(rows.indptr).max())
    if longest <= max(most_rows, _SMALL_BLOCK):
        return False
    return 4 * _cost(np.ones(size), int(most_rows)) < longest**3


def _suspects(rows: Sparse, owners: Array, prior_owner: int) -> Iterator[Array]:
    """Masks of the rows to try without: the prior and the largest experiments, then long rows."""
    lengths = np.diff(rows.indptr)
    entries = np.bincount(owners, lengths, prior_owner + 1)
    entries[prior_owner] = np.inf
    rank = np.argsort(np.argsort(-entries, kind="stable"))[owners]
    for count in (1, 2, 3, 5, 9, 17, 33, 65):
        if count <= prior_owner:
            yield rank < count
    if np.count_nonzero(owners == prior_owner) >= rows.shape[1] / 2:
        yield (owners != prior_owner) & (lengths > 2)
        yield lengths > 2 * np.median(lengths)


class _Connected:
    """The blocks with no row left out. A long row often answers for them, which saves a search."""

    def __init__(self, rows: Sparse) -> None:
        self._rows = rows
        self._longest = float(np.diff(rows.indptr).max(initial=0))

    @cached_property
    def labels(self) -> Array:
        return components(self._rows)

    def has_block_above(self, order: float) -> bool:
        if order >= self._rows.shape[1]:
            return False
        return self._longest > order or bool(np.bincount(self.labels).max() > order)

    def is_much_dearer_than(self, cost: float) -> bool:
        return 4 * cost < self._longest**3 or 4 * cost < _cost(np.bincount(self.labels), 0)


def partition_by(rows: Sparse, labels: Array) -> Partition:
    blocks = block_of_rows(rows, labels)
    inside, orders = blocks >= 0, np.bincount(labels)
    heights = np.bincount(blocks[inside], minlength=len(orders))
    light = None
    if orders.max() > 1:
        pairs = np.bincount(blocks[inside], np.diff(rows.indptr)[inside] ** 2.0, len(orders))
        light = is_light(pairs, heights, orders)
    return Partition.of_labels(labels, heights, light)


def are_long(partition: Partition, rows: Sparse) -> Array:
    """Which rows would fill a sparse factor: those that join blocks, or much of their own."""
    lengths = np.diff(rows.indptr)
    long: Array = lengths > _SHORT
    if long.any():
        blocks = block_of_rows(rows[np.flatnonzero(long)], partition.block)
        orders = np.bincount(partition.block)[blocks.clip(0)]
        long[long] = (blocks == -1) | (lengths[long] > np.maximum(_LONG, 3 * np.sqrt(orders)))
    return long


def is_bulky(rows: Matrix) -> bool:
    """Whether sparse rows are so long and so many that their copies decide the memory needed."""
    least = max(_BULKY_ENTRIES, _BULKY_ROW * rows.shape[0])
    return bool(sparse.issparse(rows) and rows.nnz > least)


def is_light(pairs: Array | float, heights: Array | int, orders: Array | int) -> Array:
    """Whether a block's rows have so few pairs of entries that M is best made from those."""
    return np.asarray((pairs <= _LIGHT * heights) & (orders >= _LIGHT))


def _cost(orders: Array, joining: int) -> float:
    return float((orders.astype(float) ** 3).sum() + 2.0 * orders.sum() * joining**2)


def rows_of(offsets: Array, experiments: Array) -> tuple[Array, Array]:
    """The rows of some experiments, and the offsets of those experiments within them."""
    starts = offsets[experiments]
    lengths = offsets[experiments + 1] - starts
    return ranges(starts, lengths), np.concatenate([[0], np.cumsum(lengths)])


def with_prior(rows: Matrix, offsets: Array, prior: Matrix) -> tuple[Sparse, Array]:
    """All rows as one sparse matrix, and their owners; the prior's index comes last."""
    rows = sparse.csr_array(rows)
    if prior.shape[0]:
        rows = sparse.csr_array(sparse.vstack([rows, sparse.csr_array(prior)], format="csr"))
    return rows, owners_of(np.append(offsets, rows.shape[0]))


def slots_of(owners: Array, count: int) -> Array:
    """The rows of each owner and then of none, padded with the index after the last row."""
    places = positions_in_groups(owners)
    slots = np.full((count + 1, places.max(initial=0) + 1), len(owners))
    slots[owners, places] = np.arange(len(owners))
    return slots
