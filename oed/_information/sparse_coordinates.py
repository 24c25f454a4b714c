"""Working coordinates for sparse rows, which stay sparse, and the choice of a factor for them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from .._clock import seconds_left
from .._linalg import (
    PANEL_ENTRIES,
    block_columns,
    column_counts,
    dense,
    diagonals,
    inverse_cholesky,
    longest_row,
    row_products,
    scale_columns,
    scale_rows,
    slices,
)
from .._rank import ROUNDING
from .._types import Array, Matrix, Sparse
from .coordinates import WELL_CONDITIONED, Coordinates, Unwhitened, by_factor, require_finite
from .elimination import LDLFactor, TooDense
from .factor_choice import elimination_for
from .factorisation import Factorisation, undetermined_by_blocks
from .layout import Layout
from .partition import (
    Partition,
    block_of_rows,
    find_blocks,
    has_only_few_joining,
    partition_by,
    with_prior,
)
from .room import require_blocks, require_joining
from .row_forms import Elimination

_WOODBURY_CONDITION = 1e5  # by how much the small system may magnify errors in a null vector
# The error of a sparse factor at the centre, beyond which the blocks are whitened. More is allowed
# where that would cost far more, but it must leave room for the usual tolerance of 1e-6.
_SPARSE_ERRORS, _ERROR_PER_GAIN = (2e-8, 2e-7), 2e-9
_ERROR_WITHOUT_CHOICE = 1e-4  # the same, where they would hardly fit

Factors = Literal["dense", "sparse", "either"]  # the kinds of `BlockFactor` that are allowed
_Repair = tuple[Sparse, Matrix, float]  # a change of parameters, null vectors, a condition
_Step = Callable[[Layout, Sparse, Array, Sparse, Array], _Repair | None]


def sparse_coordinates(
    rows: Sparse,
    offsets: Array,
    prior: Sparse,
    centre: Array,
    unwhitened: tuple[Unwhitened | None, Unwhitened | None],
    most_rows: float,
    factors: Factors,
) -> tuple[Coordinates, Sparse, Sparse, Layout | None]:
    """Scale the columns, which keeps the sparsity, and whiten only the blocks that need it.

    Returns the coordinates, and the rows, the prior and the layout in them.

    Raises:
        TooDense: If only the sparse factor is allowed, and it does not pay.
    """
    size = rows.shape[1]
    weights = np.append(centre, 1.0)
    partition, joining = _blocks(rows, offsets, prior, most_rows)
    squares = _column_squares(prior, np.array([0, prior.shape[0]]), np.ones(1))
    scale = np.sqrt(squares + _column_squares(rows, offsets, centre))
    require_finite(scale)
    inverse = 1.0 / np.where(scale > 0, scale, 1.0)
    given = rows, prior
    rows, prior = scale_columns(rows, inverse), scale_columns(prior, inverse)
    layout = Layout(partition, rows, offsets, prior)
    coordinates = Coordinates(sparse.diags_array(inverse, format="csr"), scale)
    change = sparse.eye_array(size, format="csr")  # of the scaled parameters
    central = None if factors == "dense" else _sparse_factor_if_better(layout, centre, most_rows)
    steps: Sequence[_Step]
    if central is not None:
        steps = (_drop_unmeasured,) if central.rank < size else ()
    elif factors == "sparse":
        raise TooDense
    else:
        # The sizes are known now, long before the work that needs the memory.
        require_blocks(layout.entries, partition.largest)
        require_joining(int(np.count_nonzero(weights[joining])), size, rows.shape[0])
        steps = _whiten_blocks, _drop_dependent
    for step in steps:
        if (repair := step(layout, rows, offsets, prior, weights)) is None:
            continue
        transform, null, condition = repair
        if step is _drop_dependent and null is not None:
            null = sparse.csr_array(np.linalg.qr(dense(change @ null))[0])
            null = null * (abs(null) > 10 * ROUNDING)
        change, condition = change @ transform, max(condition, coordinates.condition)
        coordinates = Coordinates(
            scale_rows(sparse.csr_array(change), inverse), scale, null, condition
        )
        rows, prior = map(coordinates.convert, given, unwhitened)
        if transform.shape[1] == 0:
            return coordinates, rows, prior, None
        columns = sparse.csc_array(transform)  # each lies within one block
        blocks = layout.partition.block[columns.indices[columns.indptr[:-1]]]
        labels = np.unique(blocks, return_inverse=True)[1]
        layout = Layout(
            partition_by(with_prior(rows, offsets, prior)[0], labels), rows, offsets, prior
        )
        if step is _drop_unmeasured:
            layout.elimination = elimination_for(layout, centre, most_rows)
    return coordinates, rows, prior, layout


def _blocks(
    rows: Sparse, offsets: Array, prior: Sparse, most_rows: float
) -> tuple[Partition, Array]:
    """The blocks of M, and the owners of the joining rows that every solve evaluates."""
    if max(longest_row(rows), longest_row(prior)) <= 1:
        heights = column_counts(rows) + column_counts(prior)
        return Partition.of_labels(np.arange(rows.shape[1]), heights), offsets[:0]
    if has_only_few_joining(rows, prior, most_rows):
        return partition_by(prior, np.arange(rows.shape[1])), offsets[:0]
    stacked, owners = with_prior(rows, offsets, prior)
    labels, joining = find_blocks(stacked, owners, len(offsets) - 1, most_rows)
    return partition_by(stacked, labels), joining


def _column_squares(rows: Sparse, offsets: Array, weights: Array) -> Array:
    """The diagonal of Σ wᵢAᵢᵀAᵢ."""
    total, starts = np.zeros(rows.shape[1]), rows.indptr[offsets]
    for part in slices(rows.nnz, PANEL_ENTRIES):
        squares = np.repeat(weights, np.diff(starts.clip(part.start, part.stop)))
        squares *= np.square(rows.data[part])
        total += np.bincount(rows.indices[part], squares, len(total))
    return total


def _sparse_factor_if_better(layout: Layout, centre: Array, most_rows: float) -> LDLFactor | None:
    """At the centre, if it takes less work and keeps enough digits. Whitening would fill M."""
    layout.elimination = elimination_for(layout, centre, most_rows)
    if layout.elimination is None:
        return None
    factor = _factor_at(layout.elimination, centre)
    allowed = _ERROR_WITHOUT_CHOICE
    if layout.has_room_for_blocks:
        gain = layout.dense_work / layout.elimination.system.work
        allowed = float(np.clip(_ERROR_PER_GAIN * gain, *_SPARSE_ERRORS))
    with suppress(TooDense):
        error = abs(factor.weighted_sum(factor.variances) / max(factor.rank, 1) - 1)
        if factor.is_rank_sure and error <= allowed:
            return factor
    layout.elimination = None
    return None


def _factor_at(elimination: Elimination, centre: Array) -> LDLFactor:
    return LDLFactor(elimination.system, elimination.weights(centre), may_be_singular=True)


def _drop_unmeasured(
    layout: Layout, rows: Sparse, offsets: Array, prior: Sparse, weights: Array
) -> _Repair | None:
    """For the sparse factor: fix a parameter at zero for each null vector."""
    assert layout.elimination is not None
    dropped, null = _factor_at(layout.elimination, weights[:-1]).null_space()
    null = scale_columns(sparse.csr_array(null), np.ravel((null * null).sum(axis=0)) ** -0.5)
    kept = np.setdiff1d(np.arange(null.shape[0]), dropped)
    return sparse.eye_array(null.shape[0], format="csr")[:, kept], null, _WOODBURY_CONDITION


def _ill_conditioned(blocks: Array) -> Array:
    """Which blocks are singular or nearly so, once scaled to a unit diagonal."""
    if blocks.shape[1] == 1:
        empty: Array = blocks.ravel() == 0
        return empty
    sizes = np.sqrt(diagonals(blocks)).clip(1e-150)
    blocks = blocks / sizes[:, :, None] / sizes[:, None, :]
    inverse = inverse_cholesky(blocks + 1e-10 * np.eye(blocks.shape[1]))
    assert inverse is not None, "the ridge is far above the rounding errors"
    traces = row_products(inverse, inverse).sum(axis=1)
    # A small block has little sparsity to lose, and first-order solvers gain much.
    limit = (WELL_CONDITIONED if blocks.shape[1] > 30 else 300) * blocks.shape[1]
    bad: Array = (traces > limit) | ~diagonals(blocks).all(axis=1)
    return bad


def _whiten_blocks(
    layout: Layout, rows: Sparse, offsets: Array, prior: Sparse, weights: Array
) -> _Repair | None:
    partition: Partition = layout.partition
    flags = layout.map(lambda index: _ill_conditioned(layout.batches[index].information(weights)))
    bad = np.concatenate(flags)
    if not bad.any():
        return None
    size, coupled, condition = partition.size, layout.joining is not None, 1.0
    stacked, owners = with_prior(rows, offsets, prior)
    weighted = scale_rows(stacked, np.sqrt(weights[owners]))
    blocks = block_of_rows(stacked, partition.block)
    order = np.argsort(blocks, kind="stable")
    ends = np.searchsorted(blocks[order], np.arange(partition.block_count + 1))
    # Coupling rows may reveal what a singular block does not, so then it stays as it is.
    single = np.bincount(partition.block) == 1
    bad &= ~(single & coupled)
    identity = sparse.eye_array(size, format="csc")
    transforms, nulls = [], [identity[:, np.flatnonzero((bad & single)[partition.block])]]
    for group, first in zip(partition.groups, partition.first_block, strict=False):
        for block in np.flatnonzero((bad & ~single)[first : first + len(group)]):
            seconds_left()
            own = order[ends[first + block] : ends[first + block + 1]]
            part = by_factor(weighted[own][:, group[block]], sure=not coupled)
            if coupled and part.null is not None:
                bad[first + block] = False
                continue
            condition = max(condition, part.condition)
            transforms.append(block_columns([group[block, None]], [part.transform[None]], size))
            if part.null is not None:
                nulls.append(block_columns([group[block, None]], [part.null[None]], size))
    if not bad.any():
        return None
    transforms.insert(0, identity[:, np.flatnonzero(~bad[partition.block])])
    null = sparse.csr_array(sparse.hstack(nulls))
    return sparse.csr_array(sparse.hstack(transforms)), null if null.shape[1] else None, condition


def _drop_dependent(
    layout: Layout, rows: Sparse, offsets: Array, prior: Sparse, weights: Array
) -> _Repair | None:
    """With coupling rows: fix a parameter at zero for each null vector, which keeps the blocks."""
    if layout.joining is None or not undetermined_by_blocks(layout, weights):
        return None
    if (null := Factorisation(layout, weights[:-1], ROUNDING, careful=True).null) is None:
        return None
    dropped = qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    kept = np.setdiff1d(np.arange(len(null)), dropped)
    return sparse.eye_array(len(null), format="csr")[:, kept], null, _WOODBURY_CONDITION
