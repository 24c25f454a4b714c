"""Hessians in the weights, as operators that are formed only if a solver finds that cheapest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._linalg import ENTRY_WORK, dense, row_products, summing_matrix, symmetrised
from .._types import Array, Sparse
from .batches import Product, SparseBatch
from .forms import BlockForm
from .layout import Layout
from .sampling import PAIR_WORK, sampled_rows, sampled_work

_LEFT_OUT = 4  # columns of an outer product, each of which costs a sample one more product


class Costs(NamedTuple):
    """What each way of using a Hessian costs; infinite where it is not on offer.

    Attributes:
        formed: Floating-point operations to form the matrix.
        product: Those of one product.
        rank: The number of columns in `factors`.
        diagonal: The operations of `diagonal`, where that does not form the matrix.
        sampled: Those of `_sampled`.
    """

    formed: float
    product: float = np.inf
    rank: float = np.inf
    diagonal: float = np.inf
    sampled: float = np.inf


class Hessian(ABC):
    """A symmetric matrix with a row for each candidate. Calling it forms the matrix.

    Hessians can be added, subtracted, and multiplied or divided by numbers. `Information.hessian`
    and `Hessian.outer` make them, and the built-in criteria's `derivatives` return them.
    """

    __array_ufunc__ = None  # so that a NumPy number times this comes to __rmul__

    @staticmethod
    def outer(vector: Array) -> "Hessian":
        """vector·vectorᵀ, or the sum of those for the columns of a matrix."""
        return _Outer(np.reshape(vector, (len(vector), -1)))

    @staticmethod
    def _sum(parts: Sequence[tuple[float, "Hessian"]]) -> "Hessian":
        return _Sum(parts)

    @abstractmethod
    def __call__(self) -> Array: ...

    @property
    @abstractmethod
    def costs(self) -> Costs:
        """What forming it, a product and its factors cost."""

    def times(self, vector: Array) -> Array:
        """The product with a vector."""
        return np.asarray(self() @ vector)

    def diagonal(self) -> Array:
        """The diagonal, or an estimate that is good enough to precondition with."""
        return self().diagonal()

    def factors(self) -> list[tuple[Array, Array]]:
        """Pairs of a tall F and a small C, such that the F·C·Fᵀ add up to the matrix."""
        raise NotImplementedError

    def _sampled(self, probes: Array) -> list[Sparse]:
        """Rows whose Gram matrices add up to an estimate that is good enough to precondition with.

        Parts that are negative or of low rank are left out. `probes` is as for `sampled_rows`.
        """
        return []

    def __add__(self, other: "Hessian") -> "Hessian":
        return _Sum([(1.0, self), (1.0, other)]) if isinstance(other, Hessian) else NotImplemented

    def __radd__(self, other: int) -> "Hessian":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` starts

    def __sub__(self, other: "Hessian") -> "Hessian":
        return self + -1.0 * other

    def __mul__(self, factor: float) -> "Hessian":
        return _Sum([(float(factor), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Hessian":
        return self * (1 / divisor)


class _Sum(Hessian):
    def __init__(self, parts: Sequence[tuple[float, Hessian]]) -> None:
        self.parts: list[tuple[float, Hessian]] = []
        for factor, part in parts:
            inner = part.parts if isinstance(part, _Sum) else [(1.0, part)]
            self.parts += [(factor * own, each) for own, each in inner]

    def __call__(self) -> Array:
        total = None
        for factor, part in self.parts:
            matrix = part()
            matrix *= factor
            total = matrix if total is None else np.add(total, matrix, out=total)
        assert total is not None
        return total

    @property
    def costs(self) -> Costs:
        return Costs(*map(sum, zip(*(part.costs for _, part in self.parts), strict=True)))

    def times(self, vector: Array) -> Array:
        return np.asarray(sum(factor * part.times(vector) for factor, part in self.parts))

    def diagonal(self) -> Array:
        return np.asarray(sum(factor * part.diagonal() for factor, part in self.parts))

    def factors(self) -> list[tuple[Array, Array]]:
        merged: dict[int, tuple[Array, Array]] = {}
        for factor, part in self.parts:
            for F, C in part.factors():
                merged[id(F)] = F, factor * C + (merged[id(F)][1] if id(F) in merged else 0.0)
        return list(merged.values())

    def _sampled(self, probes: Array) -> list[Sparse]:
        positive = ((factor, part) for factor, part in self.parts if factor > 0)
        return [factor**0.5 * rows for factor, part in positive for rows in part._sampled(probes)]


class _Outer(Hessian):
    def __init__(self, columns: Array) -> None:
        self._F = columns

    def __call__(self) -> Array:
        return np.asarray(self._F * self._F.T if self._F.shape[1] == 1 else self._F @ self._F.T)

    @property
    def costs(self) -> Costs:
        count, rank = self._F.shape
        one_pass = ENTRY_WORK * self._F.size
        sampled = 0.0 if rank <= _LEFT_OUT else np.inf
        return Costs((ENTRY_WORK + rank) * count**2, one_pass, rank, one_pass, sampled)

    def times(self, vector: Array) -> Array:
        return np.asarray(self._F @ (vector @ self._F))

    def diagonal(self) -> Array:
        return row_products(self._F, self._F)

    def factors(self) -> list[tuple[Array, Array]]:
        return [(self._F, np.eye(self._F.shape[1]))]


class Formed(Hessian):
    """One that is only to be had as a matrix, at this work."""

    def __init__(self, form: Callable[[], Array], work: float) -> None:
        self._form, self._work = form, work

    def __call__(self) -> Array:
        return self._form()

    @property
    def costs(self) -> Costs:
        return Costs(self._work)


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
        return self._layout.curvature(self._V, self._N)

    @property
    def costs(self) -> Costs:
        layout, size = self._layout, self._layout.partition.size
        single = layout.partition.block_count == 1
        # Two low-rank parts together would reach from one block into another.
        by_block = single or (layout.joining is None and None in (self._V.thin, self._N.thin))
        if by_block and (lifts := self._lifts):
            pairs = sum(np.square(np.diff(lift.indptr), dtype=float).sum() for lift in lifts)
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
