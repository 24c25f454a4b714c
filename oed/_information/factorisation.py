"""A generalised inverse of M(w): block by block, then corrected for rows that join blocks."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._clock import require_time
from .._linalg import (
    SVD_WORK,
    diagonals,
    inverse_cholesky,
    invert_lower,
    require_dense,
    row_products,
    svd,
    transposed,
    upper_factor,
)
from .._rank import ELIMINATED, numerical_rank, significant
from .._types import Array
from .layout import Layout

_TRUSTED_CONDITION = 1e7  # beyond it, a Cholesky factor of M keeps fewer than nine digits
_STIFF = 1e6  # how much more a joining row tells than the blocks do
_NO_PIVOT = 1e-10  # of the diagonal
_HIGH_LEVERAGE = 0.99  # the fraction of a variance in the blocks that the joining rows take away


class Root(NamedTuple):
    """R with RRᵀ a generalised inverse of each block, and the blocks' null vectors, if any."""

    root: Array
    log_det: float
    null: Array | None = None


class Factorisation:
    """M⁻ = blockdiag(RRᵀ) + Z·diag(signs)·Zᵀ.

    Attributes:
        roots: The R of each batch.
        correction: Z and its signs, or None if no row joins blocks.
        null: An orthonormal basis of null vectors that span blocks, or None.
        log_det: log det M.
        is_stiff: Whether the two parts of M⁻ cancel so far that products need `solve`.
        is_from_rows: Whether M is so ill-conditioned that it was factorised from its rows.
    """

    correction: tuple[Array, Array] | None = None
    null: Array | None = None
    is_stiff = is_from_rows = False
    _basis: Array | None = None
    _second: Array | None = None

    def __init__(self, layout: Layout, weights: Array, noise: float, careful: bool) -> None:
        self._layout = layout
        self._weights = np.append(weights, 1.0)
        columns = layout.weighted_columns(self._weights)
        if columns is None:
            self.roots = layout.map(lambda index: self._invert(index, noise, careful))
            self.log_det = sum(root.log_det for root in self.roots)
            return
        weak, condition = self._woodbury(columns)
        if careful and (condition > _TRUSTED_CONDITION or not self._is_null_confirmed()):
            self._from_rows(columns, weak, noise)

    def _invert(self, index: int, noise: float, careful: bool) -> Root:
        batch = self._layout.batches[index]
        blocks = batch.information(self._weights)
        if (root := _cholesky_root(blocks)) is not None:
            if not careful or blocks.shape[1] == 1:
                return root
            sizes = row_products(root.root, root.root).sum(axis=1) * diagonals(blocks).max(axis=1)
            if sizes.max() < _TRUSTED_CONDITION:
                return root
        self.is_from_rows = True
        return _singular_root(batch.factor(self._weights), noise)

    def _woodbury(self, columns: Array) -> tuple[Array, float]:
        """Invert B + LᵀL. Returns the weak parameters, and by how much rounding errors have grown.

        Woodbury's identity cancels catastrophically on parameters that L reveals far better
        than the blocks B do. Those *weak* ones get a diagonal shift in B, of about the precision
        with which they are known, and a second correction undoes it.
        """
        layout = self._layout
        groups = layout.partition.groups
        blocks = layout.map(lambda index: layout.batches[index].information(self._weights))
        shift, pivots = np.zeros(len(columns)), np.zeros(len(columns))
        for group, stack in zip(groups, blocks, strict=True):
            pivots[group], shift[group] = diagonals(stack), _vanishing_pivots(stack)
        typical = layout.typical_diagonal * (self._weights[:-1].mean() or 1.0)
        shift *= np.where(pivots > 0, pivots, typical)
        for remaining in (2, 1, 0):
            self.roots = [_shifted_root(B, shift[g]) for g, B in zip(groups, blocks, strict=True)]
            W = self._roots_times(columns, transpose=True)
            self._basis, upper, self.is_stiff = _stacked_basis(W)
            top = self._basis[: len(W)]
            spare = np.maximum(1 - row_products(top, top), 1e-14)
            crowded = spare < 1 - _HIGH_LEVERAGE
            if not remaining or not crowded.any():
                break
            for group, (root, _, _) in zip(groups, self.roots, strict=True):
                pivots[group] = diagonals(root) ** -2.0
            shift += crowded * pivots / spare
        Z = self._roots_times(top, transpose=False)
        self.correction = Z, np.full(Z.shape[1], -1.0)
        self.log_det = _log_det(upper) + sum(root.log_det for root in self.roots)
        condition = max(
            float((row_products(root, root) * (diagonals(B) + shift[group])).max())
            for group, B, (root, _, _) in zip(groups, blocks, self.roots, strict=True)
        )
        if shift.any():
            condition *= self._undo_shift(shift)
        return shift > 0, condition

    def _undo_shift(self, shift: Array) -> float:
        """Take DDᵀ off the shifted M. Returns what the subtraction in I − DᵀM⁻¹D has cost."""
        weak = np.flatnonzero(shift)
        amounts = np.sqrt(shift[weak])
        solved = self.solve(_unit_columns(shift > 0) * amounts)
        values, vectors = np.linalg.eigh(np.eye(len(weak)) - amounts[:, None] * solved[weak])
        regular = significant(values, size=1.0)
        self._add_directions(solved @ vectors, values, regular)
        return 1 / float(values[regular].min(initial=1.0))

    def _add_directions(self, directions: Array, values: Array, regular: Array) -> None:
        """Add ddᵀ/value to M⁻ for each regular direction d. The others are null vectors."""
        assert self.correction is not None
        Z = self.correction[0]
        if regular.all():
            self.log_det += float(np.log(values).sum())
        else:
            self.log_det, self.null = -np.inf, np.linalg.qr(directions[:, ~regular])[0]
        self._second = directions[:, regular] / np.sqrt(values[regular])
        signs = np.repeat([-1.0, 1.0], [Z.shape[1], self._second.shape[1]])
        self.correction = np.hstack([Z, self._second]), signs

    def _is_null_confirmed(self) -> bool:
        """Whether the rows agree that the null vectors are not measured, rather than faintly."""
        if self.null is None:
            return True
        probe = self.null @ np.random.default_rng(0).standard_normal(self.null.shape[1])
        return self._layout.largest_response(probe, self._weights) <= ELIMINATED

    def _from_rows(self, columns: Array, is_weak: Array, noise: float) -> None:
        """Invert B + LᵀL again, by orthogonal transformations, which lose half as many digits.

        The weak parameters are held at zero, and Woodbury's identity inverts what remains. For
        each weak one, the others then follow it in the direction that M measures least. With
        these directions X, the Schur complement XᵀMX is a sum of squares, and no difference.
        """
        layout, partition = self._layout, self._layout.partition
        blocks = layout.map(
            lambda at: _weak_last(
                layout.batches[at].factor(self._weights), is_weak[partition.groups[at]]
            )
        )
        self.roots = [block.strong for block in blocks]
        self._basis, upper, _ = _stacked_basis(self._roots_times(columns, transpose=True))
        Z = self._roots_times(self._basis[: partition.size], transpose=False)
        self.correction = Z, np.full(Z.shape[1], -1.0)
        self.log_det = _log_det(upper) + sum(root.log_det for root in self.roots)
        self.null = self._second = None
        self.is_stiff = self.is_from_rows = True
        if not is_weak.any():
            return
        is_last = np.zeros(partition.size, dtype=bool)
        for group in partition.groups:
            is_last[group] = np.sort(is_weak[group], axis=1)
        last = _unit_columns(is_last)
        within = partition.times(([block.directions] for block in blocks), last)
        of_blocks = partition.times(([block.upper] for block in blocks), last)[is_last]
        whitener = invert_lower(upper.T[None])[0]
        of_coupling = whitener @ (columns.T @ within)
        directions = within - Z @ of_coupling
        # The rank is judged beside the terms that cancel in each direction.
        sizes = np.abs(within) + np.abs(directions)
        terms = layout.diagonal(self._weights) @ np.square(sizes)
        terms += np.square(np.abs(whitener) @ (np.abs(columns).T @ sizes)).sum(axis=0)
        scale = np.sqrt(np.where(terms > 0, terms, 1.0))
        root = np.vstack([of_blocks, of_coupling]) / scale
        directions, values = _conjugate(directions / scale, root, noise)
        regular = values > 0
        self.log_det += 2.0 * float(np.log(scale).sum())
        self._add_directions(directions, np.square(values), regular)

    def whiten(self, columns: Array) -> Array:
        """F·columns, where FᵀF = M⁻. As a least-squares residual, it loses half as many digits."""
        whitened = self._roots_times(columns, transpose=True)
        if self._basis is None:
            return whitened
        require_time(4.0 * self._basis.size * columns.shape[1])
        residual = self._basis @ (self._basis[: len(whitened)].T @ -whitened)
        residual[: len(whitened)] += whitened
        return residual if self._second is None else np.vstack([residual, self._second.T @ columns])

    def block_variances(self, columns: Array) -> Array:
        """What the blocks alone give for each column, which `whiten` takes a residual of."""
        return np.asarray(np.square(self._roots_times(columns, transpose=True)).sum(axis=0))

    def unwhiten(self, whitened: Array) -> Array:
        """Fᵀ·whitened."""
        if self._basis is None:
            return self._roots_times(whitened, transpose=False)
        size, height = self._layout.partition.size, len(self._basis)
        require_time(4.0 * self._basis.size * whitened.shape[1])
        projected = whitened[:size] - self._basis[:size] @ (self._basis.T @ whitened[:height])
        result = self._roots_times(projected, transpose=False)
        return result if self._second is None else result + self._second @ whitened[height:]

    def solve(self, columns: Array) -> Array:
        """M⁻·columns."""
        return self.unwhiten(self.whiten(columns))

    def _roots_times(self, columns: Array, *, transpose: bool) -> Array:
        roots = ([transposed(root) if transpose else root] for root, _, _ in self.roots)
        return self._layout.partition.times(roots, columns)


def undetermined_by_blocks(layout: Layout, weights: Array) -> int:
    """By how much M falls short of full rank without its coupling rows."""
    pivots = (_vanishing_pivots(batch.information(weights)) for batch in layout.batches)
    return sum(int(np.count_nonzero(each)) for each in pivots)


def _cholesky_root(blocks: Array) -> Root | None:
    if (inverse := inverse_cholesky(blocks)) is None:
        return None
    return Root(transposed(inverse), -2.0 * float(np.log(diagonals(inverse)).sum()))


def _singular_root(factor: Array, noise: float) -> Root:
    if factor.shape[1] == 1:
        values, vectors = np.abs(factor[:, 0]), np.ones_like(factor)
    else:
        _, values, vectors = svd(factor)
    kept = significant(values, noise)
    root = transposed(vectors) * (kept / np.where(kept, values, 1.0))[:, None, :]
    if kept.all():
        return Root(root, 2.0 * float(np.log(values).sum()))
    return Root(root, -np.inf, transposed(vectors) * ~kept[:, None, :])


class _WeakLast(NamedTuple):
    """The QR factors [[R₁₁, R₁₂], [0, R₂₂]] of some blocks, with their weak parameters last.

    Attributes:
        strong: R₁₁⁻¹, with zeros for the weak parameters, and its rows in the blocks' own order.
        directions: Likewise [[R₁₁⁻¹, −R₁₁⁻¹R₁₂], [0, I]].
    """

    upper: Array
    strong: Root
    directions: Array


def _weak_last(factor: Array, is_weak: Array) -> _WeakLast:
    order = np.argsort(is_weak, axis=1, kind="stable")
    upper = upper_factor(np.take_along_axis(factor, order[:, None, :], axis=2))
    is_last = np.sort(is_weak, axis=1)
    held = np.where(is_last[:, :, None], np.eye(upper.shape[1]), upper)
    inverse = transposed(invert_lower(transposed(held)))
    inverse = np.take_along_axis(inverse, np.argsort(order, axis=1)[:, :, None], axis=1)
    return _WeakLast(upper, Root(inverse * ~is_last[:, None, :], _log_det(held)), inverse)


def _conjugate(directions: Array, root: Array, noise: float) -> tuple[Array, Array]:
    """Combine directions X, where XᵀMX = rootᵀ·root, so that M is diagonal on them.

    Returns them and the roots of that diagonal, which are the pivots of a QR factorisation with
    column pivoting. Those within `noise` are zero. The change of basis has the determinant ±1.
    """
    root = root[root.any(axis=1)]
    values = np.zeros(root.shape[1])
    if not len(root):
        return directions, values
    require_time(SVD_WORK / 3 * root.size * min(root.shape))
    upper, order = qr(root, mode="r", pivoting=True)
    rank = numerical_rank(np.abs(upper.diagonal()), noise, size=1.0)
    values[:rank] = np.abs(upper.diagonal()[:rank])
    directions = directions[:, order]
    if rank:
        unit = upper[:rank] / upper.diagonal()[:rank, None]
        directions[:, :rank] = solve_triangular(unit[:, :rank], directions[:, :rank].T, trans="T").T
        directions[:, rank:] -= directions[:, :rank] @ unit[:, rank:]
    return directions, values


def _unit_columns(is_chosen: Array) -> Array:
    """Those of the identity for the weak parameters, if there is the time and room to use them."""
    size, chosen = len(is_chosen), np.flatnonzero(is_chosen)
    require_time(len(chosen) ** 2 * (6.0 * size + 6.0 * len(chosen)))
    require_dense(size, len(chosen), copies=6, what="Parameters that only coupling rows reveal")
    columns = np.zeros((size, len(chosen)))
    columns[chosen, np.arange(len(chosen))] = 1.0
    return columns


def _log_det(upper: Array) -> float:
    """log det RᵀR, for a triangular R or in all for a stack of them."""
    return 2.0 * float(np.log(np.abs(diagonals(upper))).sum())


def _plus_diagonal(blocks: Array, diagonal: Array) -> Array:
    shifted: Array = blocks + diagonal[:, :, None] * np.eye(blocks.shape[1])
    return shifted


def _vanishing_pivots(blocks: Array) -> Array:
    diagonal = diagonals(blocks)
    lower = np.linalg.cholesky(_plus_diagonal(blocks, np.where(diagonal > 0, 1e-13 * diagonal, 1)))
    # A pivot is seen to vanish in the inverse factor, which amplifies what the ridge leaves.
    inverse = invert_lower(lower)
    amplification = row_products(inverse * diagonal[:, None, :], inverse)
    vanishing: Array = (diagonal <= 0) | (amplification * _NO_PIVOT > 1)
    return vanishing


def _shifted_root(blocks: Array, shift: Array) -> Root:
    root = _cholesky_root(_plus_diagonal(blocks, shift))
    assert root is not None, "every vanishing pivot is shifted"
    return root


def _basis_work(height: int, width: int) -> float:
    """The floating-point operations of one pass of `_stacked_basis`."""
    return (3.0 * height + 4.0 * width) * width**2


def _stacked_basis(W: Array) -> tuple[Array, Array, bool]:
    """An orthonormal basis of [W; I], whose top Q has I − QQᵀ = (I + WWᵀ)⁻¹.

    Also returns the triangular factor, and whether W is large enough to cost many digits.
    """
    require_time(_basis_work(*W.shape))
    inner = W.T @ W
    identity = np.eye(len(inner))
    stacked, stiff = np.vstack([W, identity]), bool(inner.max() > _STIFF)
    if inner.max() > _STIFF**2:
        require_time(2 * _basis_work(*W.shape))
        basis, upper = np.linalg.qr(stacked)
    else:
        upper = np.linalg.cholesky(inner + identity).T
        basis = stacked @ solve_triangular(upper, identity)
        if stiff:  # a second pass restores the orthogonality, at less cost than Householder's QR
            require_time(_basis_work(*W.shape))
            again = np.linalg.cholesky(basis.T @ basis).T
            basis, upper = basis @ solve_triangular(again, identity), again @ upper
    return basis, upper, stiff
