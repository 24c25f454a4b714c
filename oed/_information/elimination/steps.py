"""The arithmetic of a sparse LDLᵀ factorisation and of its selected inverse, step by step.

A front holds the pivots' block A and the block B below it. Elimination leaves A⁻¹ and L = BA⁻¹ in
their place, and takes BA⁻¹Bᵀ off the border's entries. In reverse, the inverse Z on the border
gives Z_B = −ZL and Z_A = A⁻¹ − LᵀZ_B (Takahashi, Fagan and Chin 1973). Entries may be complex, with
a tiny imaginary part that carries a derivative. Nothing is ever conjugated.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from ..._cached import cached_property
from ..._clock import require_time
from ..._linalg import cholesky, diagonals, invert_lower, summing_matrix, transposed
from ..._types import Array, Sparse
from .schedule import Group


class Step(ABC):
    """The fronts of one group, whose entries fill a span of one array.

    Attributes:
        sign: That of the pivots.
        lower: Where the lower triangle of each border is stored.
        square: Where each entry of each border is stored.
    """

    lower: Array
    square: Array

    def __init__(self, group: Group, start: int, sign: float) -> None:
        self.pivots, self.border, self.sign = group.pivots, group.border, sign
        self.count, self.width = group.pivots.shape
        self.height = group.border.shape[1]
        self.span = slice(start, start + self.count * self.width * (self.width + self.height))

    @abstractmethod
    def places(self) -> tuple[Array, int]:
        """Where the column of each pivot starts, and the distance between its entries."""

    @abstractmethod
    def link(self, lower: Array) -> None:
        """Take the places of the borders' lower triangles, a row for each front."""

    @abstractmethod
    def eliminate(self, entries: Array, pivots: Array, floors: Array | None) -> None:
        """Also writes down the pivots' sizes.

        Args:
            floors: For each node. A pivot that is no larger is replaced, and written down as 0.

        Raises:
            LinAlgError: Perhaps, if there are no floors and a pivot has the wrong sign.
        """

    @abstractmethod
    def invert(self, entries: Array) -> None: ...

    @abstractmethod
    def panels(self, entries: Array) -> Array:
        """A view of the entries, as fronts × rows × pivots."""

    @cached_property
    def _summing(self) -> tuple[Array, Sparse]:
        nodes, labels = np.unique(self.border.ravel(), return_inverse=True)
        return nodes, summing_matrix(labels, len(nodes))

    def forward(self, entries: Array, columns: Array) -> None:
        if self.height:
            nodes, summing = self._summing
            L, known = self.panels(entries)[:, self.width :], columns[self.pivots]
            moved = L * known if self.width == 1 else L @ known
            columns[nodes] -= summing @ moved.reshape(-1, columns.shape[1])

    def backward(self, entries: Array, columns: Array) -> None:
        panels, own = self.panels(entries), columns[self.pivots]
        inverse, L, later = panels[:, : self.width], panels[:, self.width :], columns[self.border]
        if self.width == 1:
            columns[self.pivots] = inverse * own - np.einsum("fkp,fkq->fpq", L, later)
        else:
            columns[self.pivots] = inverse @ own - transposed(L) @ later


class SingleStep(Step):
    """Fronts with one pivot. They lie side by side, so that each operation runs along all."""

    def places(self) -> tuple[Array, int]:
        return self.span.start + np.arange(self.count)[:, None], self.count

    def link(self, lower: Array) -> None:
        by_entry = np.ascontiguousarray(lower.T)
        self.lower, self.square = by_entry.ravel(), by_entry[triangle(self.height)[2]]
        self._nodes = self.pivots[:, 0].astype(np.intp)

    def panels(self, entries: Array) -> Array:
        return entries[self.span].reshape(-1, self.count).T[:, :, None]

    def eliminate(self, entries: Array, pivots: Array, floors: Array | None) -> None:
        panel = entries[self.span].reshape(-1, self.count)
        pivot, below = panel[0], panel[1:]
        sizes = self.sign * pivot.real
        if floors is not None:
            lost = ~(sizes > floors[self._nodes])
            sizes[lost], pivot[lost] = 0.0, self.sign * _replacement(floors[self._nodes[lost]])
        pivots[self._nodes] = sizes
        np.reciprocal(pivot, out=pivot)
        if self.height:
            rows, columns, _ = triangle(self.height)
            update = below[columns]
            below *= pivot
            update *= below[rows]
            np.subtract.at(entries, self.lower, update.ravel())

    def invert(self, entries: Array) -> None:
        if self.height:
            panel = entries[self.span].reshape(-1, self.count)
            terms = entries.take(self.square)
            terms *= panel[1:]
            product = terms.sum(axis=1)
            panel[0] += (panel[1:] * product).sum(axis=0)
            np.negative(product, out=panel[1:])


class DenseStep(Step):
    """Fronts with several pivots, as a stack of matrices."""

    def places(self) -> tuple[Array, int]:
        firsts = np.arange(self.count) * self.width * (self.width + self.height)
        return self.span.start + firsts[:, None] + np.arange(self.width), self.width

    def link(self, lower: Array) -> None:
        self.lower, self.square = lower.ravel(), lower.take(triangle(self.height)[2], axis=1)

    def panels(self, entries: Array) -> Array:
        return entries[self.span].reshape(self.count, -1, self.width)

    def eliminate(self, entries: Array, pivots: Array, floors: Array | None) -> None:
        panels, width = self.panels(entries), self.width
        require_time(4.0 * panels.size * panels.shape[1])
        A, B = panels[:, :width], panels[:, width:]
        block = transposed(self.sign * _mirrored(A.real))
        if floors is None:
            if (factor := cholesky(block)) is None:
                raise np.linalg.LinAlgError
            pivots[self.pivots] = np.square(diagonals(factor))
        else:
            factor, pivots[self.pivots] = _guarded_cholesky(block, floors[self.pivots])
        root = invert_lower(factor)
        W = np.ascontiguousarray(B.real) @ transposed(root)
        inverse, L = self.sign * (transposed(root) @ root), W @ (self.sign * root)
        rows, columns, _ = triangle(self.height)
        straight = rows * self.height + columns
        update = np.empty((self.count, len(rows)), dtype=entries.dtype)
        update.real = self.sign * (W @ transposed(W)).reshape(self.count, -1).take(straight, axis=1)
        if np.iscomplexobj(entries):  # the derivatives, by fewer products than complex ones take
            dA = _mirrored(A.imag)
            LdA = L @ dA
            half = (B.imag - LdA / 2) @ transposed(L)
            update.imag = (half + transposed(half)).reshape(self.count, -1).take(straight, axis=1)
            A.imag, B.imag = -(inverse @ dA @ inverse), (B.imag - LdA) @ inverse
        A.real, B.real = inverse, L
        np.subtract.at(entries, self.lower, update.ravel())

    def invert(self, entries: Array) -> None:
        if self.height:
            panels = self.panels(entries)
            A, B = panels[:, : self.width], panels[:, self.width :]
            product = entries.take(self.square) @ B
            A += transposed(B) @ product
            np.negative(product, out=B)


@lru_cache(maxsize=64)
def triangle(order: int) -> tuple[Array, Array, Array]:
    """The rows and columns of a lower triangle, and the place in it of each entry of the square."""
    rows, columns = np.tril_indices(order)
    places = np.empty((order, order), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def _mirrored(lower: Array) -> Array:
    """Symmetric matrices, from ones that are zero above the diagonal."""
    full: Array = lower + transposed(lower)
    full.reshape(len(full), -1)[:, :: full.shape[1] + 1] /= 2
    return full


def _replacement(floors: Array) -> Array:
    """A pivot so large that the rounding errors below it are lost."""
    return np.asarray(np.maximum(1e20 * floors, 1.0))


def _guarded_cholesky(stack: Array, floors: Array) -> tuple[Array, Array]:
    """Factors in which pivots at or below their floors are replaced, and the others' sizes."""
    if (factor := cholesky(stack)) is not None:
        sizes = np.square(diagonals(factor))
        if (sizes > floors).all():
            return factor, sizes
    if (half := stack.shape[1] // 2) == 0:
        sizes = np.where(stack[:, 0] > floors, stack[:, 0], 0.0)
        return np.sqrt(np.where(sizes > 0, sizes, _replacement(floors)))[:, :, None], sizes
    factor = np.zeros(stack.shape)
    factor[:, :half, :half], first = _guarded_cholesky(stack[:, :half, :half], floors[:, :half])
    below = stack[:, half:, :half] @ transposed(invert_lower(factor[:, :half, :half]))
    rest = stack[:, half:, half:] - below @ transposed(below)
    factor[:, half:, :half] = below
    factor[:, half:, half:], second = _guarded_cholesky(rest, floors[:, half:])
    return factor, np.hstack([first, second])
