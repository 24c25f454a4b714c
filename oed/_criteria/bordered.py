"""The matrix inequalities [[M, B], [Bᵀ, Y]] ⪰ 0, which say that Y ⪰ BᵀM⁻B (Schur)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg import psd_root, transposed
from .._types import Array, Sparse
from ..conic import Builder, Constraint, Expression, psd_indices, unpack_psd


class BorderedBlocks(NamedTuple):
    """Diagonal blocks of M that have one order, and are each met by as many columns of K.

    Attributes:
        parameters: Blocks × order.
        columns: Blocks × width.
        M: The packed blocks.
        K: Blocks × order × width.
    """

    parameters: Array
    columns: Array
    M: Expression
    K: Array


def batches(blocks: Sequence[tuple[Array, Expression]], K: Sparse) -> Iterator[BorderedBlocks]:
    """Sort the blocks of M by their columns of K, each of which is nonzero in just one of them."""
    entries = K.tocoo()
    for group, M in blocks:
        block, place = np.full((2, K.shape[0]), -1)
        block[group], place[group] = np.indices(group.shape)
        owners = block[K.indices[K.indptr[:-1]]]
        widths = np.bincount(owners[owners >= 0], minlength=len(group))
        packed = np.arange(len(M)).reshape(len(group), -1)
        for width in np.unique(widths[widths > 0]):
            chosen = np.flatnonzero(widths == width)
            own = np.flatnonzero(np.isin(owners, chosen))
            columns = own[np.argsort(owners[own], kind="stable")]
            slot = np.full(K.shape[1], -1)
            slot[columns] = np.arange(len(columns))
            inside = slot[entries.col] >= 0
            member, column = np.divmod(slot[entries.col[inside]], width)
            stack = np.zeros((len(chosen), group.shape[1], width))
            stack[member, place[entries.row[inside]], column] = entries.data[inside]
            yield BorderedBlocks(
                group[chosen], columns.reshape(-1, width), M[packed[chosen].ravel()], stack
            )


def require_bordered(
    builder: Builder,
    M: Expression,
    B: Expression | Array,
    Y: Expression,
    shape: tuple[int, ...],
) -> Constraint:
    """One inequality for each block. M and Y are packed, and B is a flattened stack of `shape`."""
    count, order, width = shape
    rows, columns, factors = psd_indices(order + width)
    side = (rows >= order) & (columns < order)
    # Packing goes down the columns, so each part meets its own entries in their own order.
    places = np.arange(count * len(rows)).reshape(count, -1)
    targets = [places[:, part].ravel() for part in (rows < order, side, columns >= order)]
    entries = Expression.stack([M, B, Y])[np.argsort(np.concatenate(targets))]
    scales = np.tile(np.where(side, factors, 1.0), count)
    return builder.semidefinite(entries * scales, order + width)


def directions(
    cones: Sequence[tuple[BorderedBlocks, Constraint]], y: Array, shape: tuple[int, int]
) -> Sparse:
    """The U with UUᵀ ⪯ N that makes KᵀU the largest, where N is the multiplier of M.

    With N = RRᵀ, that is R times the orthogonal factor in the polar decomposition of RᵀK.
    """
    values, rows, columns = [], [], []
    for batch, cone in cones:
        count, order = batch.parameters.shape
        R = psd_root(unpack_psd(cone.dual(y).reshape(count, -1))[:, :order, :order])
        left, _, right = np.linalg.svd(transposed(R) @ batch.K, full_matrices=False)
        values.append((R @ left @ right).ravel())
        rows.append(np.broadcast_to(batch.parameters[:, :, None], batch.K.shape).ravel())
        columns.append(np.broadcast_to(batch.columns[:, None, :], batch.K.shape).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csc_array((np.concatenate(values), places), shape)
