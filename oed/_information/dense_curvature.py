"""The curvature trace(Mᵢ V Mⱼ N) from the dense blocks of V and N: an operator, and its matrix."""

import threading
from collections.abc import Callable

import numpy as np

from .._cached import cached_property
from .._clock import require_time
from .._linalg import (
    ENTRY_WORK,
    dense,
    owners_of,
    pair_count,
    scale_rows,
    summing_matrix,
    symmetrised,
)
from .._types import Array, Sparse
from .batches import Product, SparseBatch, add_thin_curvature
from .forms import BlockForm
from .hessian import Costs, Hessian
from .layout import Layout
from .sampling import PAIR_WORK, sampled_rows, sampled_work


class Curvature(Hessian):
    """trace(Mᵢ V Mⱼ N) for each pair of candidates i and j.

    Its product with v is trace(Mᵢ·V M(v) N), where M(v) = Σ vⱼMⱼ: one M and one pass of scores.
    It is bilinear in Mᵢ and Mⱼ, so its rank is at most the m(m + 1)/2 entries of those.

    Args:
        entries: Returns R, and the upper triangle of RᵀMᵢR in a row for each candidate.
    """

    def __init__(
        self,
        layout: Layout,
        V: BlockForm,
        N: BlockForm,
        entries: Callable[[], tuple[Array, Array]] | None = None,
    ) -> None:
        self._layout, self._V, self._N, self._entries = layout, V, N, entries

    def __call__(self) -> Array:
        return curvature(self._layout, self._V, self._N)

    @property
    def costs(self) -> Costs:
        layout, size = self._layout, self._layout.partition.size
        single = layout.partition.block_count == 1
        # Two low-rank parts together would reach from one block into another.
        by_block = single or (layout.joining is None and None in (self._V.thin, self._N.thin))
        if by_block and (lifts := self._lifts):
            pairs = sum(pair_count(lift) for lift in lifts)
            formed = PAIR_WORK * pairs + ENTRY_WORK * layout.owner_count**2
            sampled = sampled_work(layout.pass_work, layout.owner_count)
            return Costs(formed, layout.pass_work, np.inf, layout.pass_work, sampled)
        return Costs(
            layout.work + ENTRY_WORK * layout.owner_count**2,
            layout.pass_work if by_block and layout.keeps_blocks else np.inf,
            size * (size + 1) // 2 if single and self._entries is not None else np.inf,
            layout.pass_work if layout.keeps_blocks else np.inf,
        )

    @property
    def _lifts(self) -> list[Sparse]:
        """The maps from the weights to a diagonal M, if it is one."""
        batches = self._layout.batches if self._layout.partition.is_diagonal else []
        return [batch.lift for batch in batches if isinstance(batch, SparseBatch)]

    def _sampled(self, probes: Array) -> list[Sparse]:
        return [sampled_rows(self._lifts, [(V * N).ravel() for V, N in self._blocks], probes)]

    @cached_property
    def _blocks(self) -> list[tuple[Array, Array]]:
        return self._layout.map(lambda at: (self._V.on(at).formed(), self._N.on(at).formed()))

    def times(self, vector: Array) -> Array:
        blocks, batches, weights = self._blocks, self._layout.batches, np.append(vector, 0.0)

        def product(index: int) -> Array:
            (V, N), M = blocks[index], batches[index].information(weights)
            return batches[index].scores(Product(V * M * N if M.shape[1] == 1 else V @ M @ N, None))

        return np.asarray(sum(self._layout.map(product)))[:-1]

    def diagonal(self) -> Array:
        blocks, batches = self._blocks, self._layout.batches
        return np.asarray(sum(self._layout.map(lambda at: batches[at].squares(*blocks[at]))))[:-1]

    def factors(self) -> list[tuple[Array, Array]]:
        assert self._entries is not None
        R, F = self._entries()
        back = np.linalg.pinv(R)
        V, N = (symmetrised(back @ part[0] @ back.T) for part in self._blocks[0])
        j, k = np.triu_indices(len(R))
        C = sum(V[a][:, b] * N[c][:, d] for a, c in ((j, k), (k, j)) for b, d in ((j, k), (k, j)))
        halves = np.where(j == k, 0.5, 1.0)
        return [(F, C * halves * halves[:, None])]


def upper_entries(rows: Array, owners: Array, count: int) -> Array:
    """The upper triangle of Σ aaᵀ over the rows a of each owner."""
    columns, (j, k) = np.ascontiguousarray(dense(rows).T), np.triu_indices(rows.shape[1])
    products = (columns[j] * columns[k]).T
    one_each = len(owners) == count and (owners == np.arange(count)).all()
    return products if one_each else np.asarray(summing_matrix(owners, count) @ products)


def curvature(layout: Layout, V: BlockForm, N: BlockForm) -> Array:
    """trace(Mᵢ V Mⱼ N) for each pair of experiments."""
    root = N.thin if N.blocks is None and layout.joining is not None else None
    if root is not None and root[0] is root[1] and root[0].shape[1] == 1:
        return _rank_one_curvature(layout, V, root[0][:, 0])
    total = _block_curvature(layout, V, N)
    if V.thin is not None and N.thin is not None and layout.partition.block_count > 1:
        # Only the two low-rank parts together reach from one block into another.
        thin = V.without_blocks()
        assert thin.thin is not None
        other = thin if N is V else BlockForm(layout.partition, None, N.thin)
        total -= _block_curvature(layout, thin, other)
        rows, owners = layout.block_rows
        first = _project(rows, thin.thin)
        add_thin_curvature(total, owners, first, first if N is V else _project(rows, N.thin))
    if layout.joining is not None:
        _add_joining_curvature(layout, total, V, N)
    return symmetrised(total[:-1, :-1])


def _rank_one_curvature(layout: Layout, V: BlockForm, u: Array) -> Array:
    """For N = uuᵀ it is JᵀVJ, where J has the columns Mᵢu."""
    summing = summing_matrix(owners_of(layout.offsets), layout.owner_count - 1)
    J = (summing @ scale_rows(layout.rows, layout.rows @ u)).toarray().T
    return symmetrised(J.T @ V.times(J))


def _block_curvature(layout: Layout, V: BlockForm, N: BlockForm) -> Array:
    totals: dict[int, Array] = {}

    def add(index: int) -> None:
        thread = threading.get_ident()
        if thread not in totals:
            totals[thread] = np.zeros((layout.owner_count, layout.owner_count))
        first = V.on(index)
        layout.batches[index].add_curvature(totals[thread], first, first if N is V else N.on(index))

    layout.map(add)
    total, *others = totals.values()
    for other in others:
        total += other
    return total


def _add_joining_curvature(layout: Layout, total: Array, V: BlockForm, N: BlockForm) -> None:
    chosen = layout.joining_owners < layout.owner_count - 1
    if not chosen.any():
        return
    owners, columns = layout.joining_owners[chosen], layout.joining_columns[:, chosen]
    require_time(4.0 * columns.size * columns.shape[1])
    left, right = V.times(columns), N.times(columns)
    for owner in np.unique(owners):
        own = owners == owner
        row = layout.block_scores(BlockForm(layout.partition, None, (left[:, own], right[:, own])))
        total[owner] += row
        total[:, owner] += row
    summing = summing_matrix(owners, layout.owner_count)
    total += summing @ (summing @ ((columns.T @ left) * (columns.T @ right))).T


def _project(rows: Sparse, thin: tuple[Array, Array]) -> tuple[Array, Array]:
    left = rows @ thin[0]
    return left, left if thin[1] is thin[0] else rows @ thin[1]
