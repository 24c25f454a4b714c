"""The arithmetic of a sparse LDLᵀ factorisation and of its selected inverse, step by step.

A front holds the pivots' block A and the block B below it. Elimination leaves A⁻¹ and L = BA⁻¹ in
their place, and takes BA⁻¹Bᵀ off the border's entries. In reverse, the inverse Z on the border
gives Z_B = −ZL and Z_A = A⁻¹ − LᵀZ_B (Takahashi, Fagan and Chin 1973). Entries may be complex, with
a tiny imaginary part that carries a derivative. Nothing is ever conjugated.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._clock import require_time
from ..._linalg import cholesky, diagonals, invert_lower, transposed
from ..._types import Array
from .schedule import FrontGroup, front_work


class Triangle(NamedTuple):
    """A lower triangle, as a list of entries.

    Attributes:
        places: For each entry of the square, its place in the list or that of its mirror image.
        in_square: For each entry in the list, its place in the flattened square.
    """

    rows: Array
    columns: Array
    places: Array
    in_square: Array

    @classmethod
    def of(cls, order: int) -> "Triangle":
        rows, columns = np.tril_indices(order)
        places = np.empty((order, order), dtype=np.intp)
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        return cls(rows, columns, places, rows * order + columns)


class EliminationStep(ABC):
    """The fronts of one group, whose entries fill a span of one array.

    Attributes:
        sign: That of the pivots.
        lower: Where the lower triangle of each border is stored.
        square: Where each entry of each border is stored.
        work: That of eliminating and inverting them.
    """

    lower: Array
    square: Array

    def __init__(self, group: FrontGroup, start: int, sign: float) -> None:
        self.pivots, self.border, self.sign = group.pivots, group.border, sign
        self.count, self.width = group.pivots.shape
        self.height = group.border.shape[1]
        self.work = self.count * float(front_work(np.array(self.width), np.array(self.height)))
        self.span = slice(start, start + self.count * self.width * (self.width + self.height))

    @abstractmethod
    def places(self) -> tuple[Array, int]:
        """Where the column of each pivot starts, and the distance between its entries."""

    @abstractmethod
    def link(self, lower: Array, triangle: Triangle) -> None:
        """Take the places of the borders' lower triangles, a row for each front."""

    @abstractmethod
    def eliminate(self, entries: Array, pivots: Array, floors: Array | None) -> Array:
        """Write down the pivots' sizes, and return what to take off the entries at `lower`.

        Args:
            floors: For each node. A pivot that is no larger is replaced, and written down as 0.

        Raises:
            LinAlgError: Perhaps, if there are no floors and a pivot has the wrong sign.
        """

    @abstractmethod
    def invert(self, entries: Array) -> None: ...


class SingleStep(EliminationStep):
    """Fronts with one pivot. They lie side by side, so that each operation runs along all."""

    def places(self) -> tuple[Array, int]:
        return self.span.start + np.arange(self.count)[:, None], self.count

    def link(self, lower: Array, triangle: Triangle) -> None:
        by_entry = np.ascontiguousarray(lower.T)
        self.lower, self.square = by_entry.ravel(), by_entry[triangle.places]
        self._triangle, self._nodes = triangle, self.pivots[:, 0].astype(np.intp)

    def eliminate(self, entries: Array, pivots: Array, floors: Array | None) -> Array:
        panel = entries[self.span].reshape(-1, self.count)
        pivot, below = panel[0], panel[1:]
        sizes = self.sign * pivot.real
        if floors is not None:
            lost = ~(sizes > floors[self._nodes])
            sizes[lost], pivot[lost] = 0.0, self.sign * _replacement(floors[self._nodes[lost]])
        pivots[self._nodes] = sizes
        np.reciprocal(pivot, out=pivot)
        update = below.take(self._triangle.columns, axis=0)
        below *= pivot
        update *= below.take(self._triangle.rows, axis=0)
        return update.ravel()

    def invert(self, entries: Array) -> None:
        if self.height:
            panel = entries[self.span].reshape(-1, self.count)
            terms = entries.take(self.square)
            terms *= panel[1:]
            product = np.add.reduce(terms, axis=1)
            panel[0] += np.add.reduce(panel[1:] * product)
            np.negative(product, out=panel[1:])


class DenseStep(EliminationStep):
    """Fronts with several pivots, as a stack of matrices."""

    def places(self) -> tuple[Array, int]:
        firsts = np.arange(self.count) * self.width * (self.width + self.height)
        return self.span.start + firsts[:, None] + np.arange(self.width), self.width

    def link(self, lower: Array, triangle: Triangle) -> None:
        self.lower, self.square = lower.ravel(), lower.take(triangle.places, axis=1)
        self._in_square = triangle.in_square

    def panels(self, entries: Array) -> Array:
        """A view of the entries, as fronts × rows × pivots."""
        return entries[self.span].reshape(self.count, -1, self.width)

    def eliminate(self, entries: Array, pivots: Array, floors: Array | None) -> Array:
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
        update = np.empty((self.count, len(self._in_square)), dtype=entries.dtype)
        np.multiply(self._lower_part(W @ transposed(W)), self.sign, out=update.real)
        if np.iscomplexobj(entries):  # the derivatives, by fewer products than complex ones take
            dA = _mirrored(A.imag)
            LdA = L @ dA
            half = (B.imag - LdA / 2) @ transposed(L)
            update.imag = self._lower_part(half + transposed(half))
            A.imag, B.imag = -(inverse @ dA @ inverse), (B.imag - LdA) @ inverse
        A.real, B.real = inverse, L
        return update.ravel()

    def _lower_part(self, stack: Array) -> Array:
        return stack.reshape(self.count, -1).take(self._in_square, axis=1)

    def invert(self, entries: Array) -> None:
        if self.height:
            panels = self.panels(entries)
            A, B = panels[:, : self.width], panels[:, self.width :]
            product = entries.take(self.square) @ B
            A += transposed(B) @ product
            np.negative(product, out=B)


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
