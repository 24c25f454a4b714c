"""Symmetric matrices N that are known by xᵀNx for each row x, and Hessians made of those."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._linalg import ENTRY_WORK, row_products, slices, symmetrised, with_entries
from .._types import Array, Sparse
from .batches import Product
from .elimination import SparseSystem
from .forms import BlockForm
from .partition import Partition

DENSE_PANEL = 4_000_000  # entries of a dense matrix with a row for each row or parameter


class RowForm(BlockForm):
    """What a sparse factor gives. Its dense blocks are made only for those who ask for them.

    Attributes:
        values: xᵀNx for each row x of `system`.
        root: U, if N = UUᵀ and U has few columns.
    """

    def __init__(
        self,
        partition: Partition,
        system: SparseSystem,
        values: Array,
        times: Callable[[Array], Array],
        dense: Callable[[], BlockForm],
        root: Array | None = None,
    ) -> None:
        self.partition, self.system, self.values, self.root = partition, system, values, root
        self._times, self._make_dense = times, dense

    @cached_property
    def _dense(self) -> BlockForm:
        return self._make_dense()

    def __getattr__(self, name: str) -> object:
        if name not in ("blocks", "thin", "_symmetric"):
            raise AttributeError(name)
        return getattr(self._dense, name)

    def __mul__(self, factor: float) -> "RowForm":
        root = None if self.root is None or factor < 0 else self.root * factor**0.5
        return RowForm(
            self.partition,
            self.system,
            factor * self.values,
            lambda columns: factor * self.times(columns),
            lambda: self._dense * factor,
            root,
        )

    __rmul__ = __mul__

    def __add__(self, other: BlockForm) -> BlockForm:
        if not (isinstance(other, RowForm) and other.system is self.system):
            return super().__add__(other)
        return RowForm(
            self.partition,
            self.system,
            self.values + other.values,
            lambda columns: self.times(columns) + other.times(columns),
            lambda: self._dense + other._dense,
        )

    def on(self, batch: int) -> Product:
        return self._dense.on(batch)


def gram_form(partition: Partition, system: SparseSystem, U: Array) -> RowForm:
    """UUᵀ."""
    values = np.zeros(system.rows.shape[0])
    for part in slices(U.shape[1], DENSE_PANEL // len(values)):
        seen = system.rows @ U[:, part]
        values += row_products(seen, seen)
    form = BlockForm(partition, None, (U, U))
    return RowForm(partition, system, values, form.times, lambda: form, U)


class Elimination(NamedTuple):
    """How a problem uses a `SparseSystem`. Its faces share that, with the others held fixed.

    Attributes:
        multiples: For each candidate and last for the prior, the weights that it gives the rows.
    """

    system: SparseSystem
    multiples: Sparse

    def face(self, sources: Array, fixed: Array | None = None) -> "Elimination":
        """With candidate i the present `sources[i]`, or none for −1, and `fixed` in the prior."""
        count, used = self.multiples.shape[0], np.flatnonzero(sources >= 0)
        picked = np.ones(len(used)), (used, sources[used])
        prior = np.append(np.zeros(count - 1) if fixed is None else fixed, 1.0)
        parts = sparse.csr_array(picked, (len(sources), count)), sparse.csr_array(prior[None])
        return Elimination(self.system, sparse.vstack(parts, "csr") @ self.multiples)

    def weights(self, weights: Array, prior: float = 1.0) -> Array:
        """Those of the rows."""
        return np.asarray(self.multiples.T @ np.append(weights, prior))

    def sums(self, values: Array) -> Array:
        """Add up xᵀNx for each row x to trace(MᵢN) for each candidate, and last for the prior."""
        return np.asarray(self.multiples @ values)

    def sums_of_products(self, first: Array, second: Array) -> Array:
        """The same for (xᵀVx)(xᵀNx), which grows as the square of a row's multiple."""
        squares = with_entries(self.multiples, np.square(self.multiples.data))
        return np.asarray(squares @ (first * second))

    def knows(self, *forms: RowForm) -> bool:
        return all(form.system is self.system for form in forms)

    def values_of(self, N: BlockForm) -> Array | None:
        """xᵀNx for each row x, unless that takes N's dense blocks."""
        if isinstance(N, RowForm):
            return N.values if N.system is self.system else None
        if N.blocks is None and N.thin is not None and N.thin[0] is N.thin[1]:
            return gram_form(N.partition, self.system, N.thin[0]).values
        return None

    def curvature_times(self, V: BlockForm, U: Array, vector: Array) -> Array:
        """trace(Mᵢ V M(vector) UUᵀ) for each candidate i."""
        rows, seen = self.system.rows, self.system.rows @ U
        moved = V.times(rows.T @ (self.weights(vector, 0.0)[:, None] * seen))
        return self.sums(row_products(seen, rows @ moved))[:-1]

    def curvature(self, V: BlockForm, U: Array) -> Array:
        """trace(Mᵢ V Mⱼ UUᵀ): the sum of JᵀVJ over the columns u, where J has the columns Mᵢu."""
        rows, count = self.system.rows, self.multiples.shape[0] - 1
        owned = sparse.csr_array(self.multiples[:-1].T)
        total = np.zeros((count, count))
        for u in U.T:
            J = sparse.csc_array(rows.T @ owned.multiply((rows @ u)[:, None]))
            for part in slices(count, DENSE_PANEL // len(u)):
                total[:, part] += J.T @ V.times(J[:, part].toarray())
        return symmetrised(total)

    def solve_work(self, width: int) -> float:
        """Roughly that of M⁻ times so many columns, with a pass over the rows."""
        entries = 4.0 * self.system.entries + 4.0 * int(self.system.rows.nnz)
        return min(self.system.work / 2, entries * 10 * ENTRY_WORK) + ENTRY_WORK * entries * width
