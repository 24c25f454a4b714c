"""The factor of M as dense blocks, with a low-rank correction for the rows that join them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import require_time
from .._errors import SolverError
from .._linalg import (
    SVD_WORK,
    block_columns,
    dense,
    graded_svd,
    invert_lower,
    owners_of,
    require_dense,
    row_products,
    squared_norm,
    transposed,
    upper_factor,
)
from .._rank import ELIMINATED
from .._types import Array, Matrix
from .batches import Product
from .block_factor import Spectrum
from .dense_curvature import Curvature, upper_entries
from .factorisation import Factorisation
from .few_rows import FewRows
from .forms import BlockForm, scaled_sides
from .hessian import Hessian
from .problem import Problem
from .target import Target

_MOST_SOLVED = 2000  # columns whose variances are worth a product each
_INDEPENDENT = 1e-6  # the fraction of a variance that the other columns leave unexplained
_MOST_GAIN = 1e24  # in a variance, by the coupling rows; its relative error is this times ε²
_SPECTRUM_COPIES = 8  # K, its whitened form, LAPACK's copy and workspace, and the vectors


class DenseFactor:
    """A `BlockFactor`, which alone can also give a root of M⁻.

    Args:
        careful: Whether a nearly singular M is factorised from the rows, to keep all digits.
    """

    def __init__(self, problem: Problem, weights: Array, careful: bool) -> None:
        self._problem, self._layout, self._is_careful = problem, problem.layout, careful
        self._factorise = partial(Factorisation, self._layout, weights, problem.noise, careful)
        # A search for whole runs seldom asks for more than the value.
        self._few_rows = FewRows.of(self._layout, weights) if problem.integer else None
        self.log_det = (self._few_rows or self._factors).log_det
        self._traces: dict[Target, tuple[Target, float]] = {}
        self._spectra: dict[Target, Spectrum] = {}
        self._seen: dict[tuple[Target, int], Array] = {}  # RᵀK by batch, from a trace to a sandwich
        self._bases: dict[Target, tuple[Target, float]] = {}
        self._sandwiches: dict[Target, BlockForm] = {}

    @cached_property
    def _factors(self) -> Factorisation:
        return self._factorise()

    @property
    def roots(self) -> list[Array] | None:
        """For each batch, R with RRᵀ the blocks of M⁻, unless rows that join them have weight."""
        return None if self._factors.correction else [root.root for root in self._factors.roots]

    @property
    def is_ill_conditioned(self) -> bool:
        return self._factors.is_from_rows or self._factors.is_stiff

    def whiten(self, columns: Array) -> Array:
        """F·columns, where FᵀF = M⁻."""
        return self._factors.whiten(columns)

    def estimates(self, target: Target, tolerance: float) -> bool:
        if (null := self._factors.null) is not None:
            columns = target.matrix.T
            sizes = np.sqrt((columns * columns).sum(axis=1))
            allowed = (tolerance + ELIMINATED) * sizes
            return bool((np.linalg.norm(columns @ null, axis=1) <= allowed).all())
        for index, (root, _, null) in enumerate(self._factors.roots):
            if null is not None:
                stack = target.on_blocks(index)
                relative = root / np.linalg.norm(root[:, :, :1], axis=1, keepdims=True).clip(1e-150)
                missed, sizes, terms = (
                    np.linalg.norm(part, axis=1)
                    for part in (transposed(null) @ stack, stack, transposed(relative) @ stack)
                )
                if (missed > tolerance * sizes + 8 * self._problem._rounding * terms).any():
                    return False
        return True

    @property
    def null_projector(self) -> BlockForm:
        """The projection on the null space of M."""
        if self._factors.correction is not None:
            return self._layout.form(None, self._factors.null)
        roots = self._factors.roots
        return self._layout.form([0 * root if null is None else null for root, _, null in roots])

    @cached_property
    def inverse(self) -> BlockForm:
        """M⁻, in working coordinates."""
        blocks = [Product(root, root) for root, _, _ in self._factors.roots]
        if self._factors.correction is None:
            return BlockForm(self._layout.partition, blocks)
        Z, signs = self._factors.correction
        times = self._factors.solve if self._factors.is_stiff else None
        return BlockForm(
            self._layout.partition, blocks, (Z * signs, Z), symmetric=True, times=times
        )

    def _root(self, batch: int) -> Array:
        return self._factors.roots[batch].root

    def trace(self, target: Target) -> float:
        quick = None if self._few_rows is None else self._few_rows.trace(target.matrix)
        return self._split(target)[1] if quick is None else quick

    def _split(self, target: Target) -> tuple[Target, float]:
        """K with its columns kept by block only if that keeps the digits, and trace C."""
        if target not in self._traces:
            split, total = target, 0.0
            if target.local is not None:
                total = blocks = sum(self._layout.map(partial(self._block_trace, target)))
                if self._factors.correction is not None:
                    Z, signs = self._factors.correction
                    total += float(np.vdot(Z * signs, target.local_gram_times(Z)))
                    if total < 1e-3 * blocks:
                        split, total = target.widened, 0.0
            if split.wide is not None:
                total += squared_norm(self._factors.whiten(split.wide))
                if self._is_careful and self._factors.is_stiff:
                    _require_digits(total, self._factors.block_variances(split.wide).sum())
            self._traces[target] = split, total
        return self._traces[target]

    def _block_trace(self, target: Target, batch: int) -> float:
        trace, seen = target.trace(batch, self._root(batch))
        if seen is not None and self._layout.keeps_blocks:
            self._seen[target, batch] = seen
        return trace

    def log_det_of(self, target: Target) -> float:
        if target.orthonormal is None:
            return -np.inf
        if target.width == self._problem.size:
            return target.orthonormal[1] - self.log_det
        basis, volume = self._basis_of(target)
        values = self.spectrum(basis).values
        return volume + sum(float(np.log(part[part > 0]).sum()) for part in values)

    def projection(self, target: Target) -> BlockForm:
        if target.width == self._problem.size:
            return self.inverse
        values, form = self.spectrum(self._basis_of(target)[0])
        return form([np.ones_like(part) for part in values])

    def _basis_of(self, target: Target) -> tuple[Target, float]:
        """Columns with the span of K that keep the digits of det C, and the difference in its log.

        Those are orthonormal ones, unless coupling rows are far more precise than the blocks. They
        may then reveal one column far better than another, and a rotation would mix the two.
        """
        assert target.orthonormal is not None
        if not self._factors.is_stiff:
            return target.orthonormal
        if target not in self._bases:
            self._bases[target] = self._stiff_basis(target, *target.orthonormal)
        return self._bases[target]

    def _stiff_basis(self, target: Target, basis: Target, volume: float) -> tuple[Target, float]:
        factors, K = self._factors, dense(target.matrix)
        whitened = factors.whiten(K)
        given_others = _conditional_variances(whitened)
        if (given_others > _INDEPENDENT * row_products(whitened.T, whitened.T)).all():
            if self._is_careful:
                _require_digits(given_others, factors.block_variances(K))
            return target, 0.0
        if self._is_careful:  # the rotation has left a rounding error on every parameter
            noise = factors.block_variances(np.ones((len(K), 1))) / len(K)
            K = dense(basis.matrix)
            given_others = _conditional_variances(factors.whiten(K))
            _require_digits(given_others, noise + factors.block_variances(K))
        return basis, volume

    def covariance(self, K: Array) -> Array:
        whitened = self._factors.whiten(K)
        return whitened.T @ whitened

    def variances(self, K: Matrix) -> Array:
        inverse = self.inverse
        assert inverse.blocks is not None
        if inverse.thin is not None and K.shape[1] <= _MOST_SOLVED:  # the two parts may cancel
            return row_products(dense(K).T, inverse.times(dense(K)).T)
        K = sparse.csr_array(K) if sparse.issparse(K) else K
        found = np.zeros(K.shape[1])
        for group, (root, _) in zip(inverse.partition.groups, inverse.blocks, strict=True):
            places = np.arange(group.size).reshape(group.shape)
            R = root[0] if len(group) == 1 else block_columns([places], [root], group.size)
            part = K[group.ravel()]
            asked = np.unique(part.indices) if sparse.issparse(part) else slice(None)
            found[asked] += ((part[:, asked].T @ R) ** 2).sum(axis=1)
        if inverse.thin is not None:
            found += row_products(*(K.T @ side for side in inverse.thin))
        return np.maximum(found, 0.0)

    def sandwich(self, target: Target) -> BlockForm:
        if target not in self._sandwiches:
            self._sandwiches[target] = self._sandwich(self._split(target)[0])
        return self._sandwiches[target]

    def _sandwich(self, target: Target) -> BlockForm:
        factors, seen, roots = self._factors, self._seen, None
        if target.local is not None:
            roots = self._layout.each(
                lambda index: target.solved(
                    index, factors.roots[index].root, seen.pop((target, index), None)
                )
            )
        wide = None if target.wide is None else self._factors.solve(target.wide)
        form = self._layout.form(roots, wide)
        if self._factors.correction is None or target.local is None:
            return form
        Z, signs = self._factors.correction
        require_time(4.0 * Z.size * Z.shape[1])
        GZ = target.local_gram_times(Z * signs)
        X = 2 * BlockForm(form.partition, self.inverse.blocks).times(GZ) + Z * signs @ (Z.T @ GZ)
        thin = (X, Z) if wide is None else (np.hstack([X, wide]), np.hstack([Z, wide]))
        solve = self._factors.solve

        def times(columns: Array) -> Array:
            product = solve(target.local_gram_times(solve(columns)))
            return product if wide is None else product + wide @ (wide.T @ columns)

        return BlockForm(
            form.partition, form.blocks, thin, times=times if self._factors.is_stiff else None
        )

    def spectrum(self, target: Target) -> Spectrum:
        if target not in self._spectra:
            by_block = target.wide is None and self._factors.correction is None
            decompose = self._spectrum_by_block if by_block else self._dense_spectrum
            self._spectra[target] = decompose(target)
        return self._spectra[target]

    def _spectrum_by_block(self, target: Target) -> Spectrum:
        def decompose(index: int) -> tuple[Array, Array]:
            vectors, values = graded_svd(target.seen_from(index, self._root(index)))
            real = np.arange(values.shape[1]) < target.counts[index][:, None]
            return values**2 * real, self._root(index) @ (vectors * real[:, None, :])

        values, directions = zip(*self._layout.map(decompose), strict=True)
        partition = self._layout.partition

        def form(factors: Sequence[Array]) -> BlockForm:
            pairs = zip(directions, factors, strict=True)
            blocks = [Product(*scaled_sides(U, U, own[:, None, :])) for U, own in pairs]
            return BlockForm(partition, blocks)

        return Spectrum(values, form)

    def _dense_spectrum(self, target: Target) -> Spectrum:
        size = self._problem.size
        require_dense(size, target.width, _SPECTRUM_COPIES, "The eigenvalues of KᵀM⁻K")
        require_time(SVD_WORK * min(size, target.width) ** 3)
        vectors, values = graded_svd(self._factors.whiten(dense(target.matrix))[None])
        directions = self._factors.unwhiten(vectors[0])
        partition = self._layout.partition

        def form(factors: Sequence[Array]) -> BlockForm:
            return BlockForm(partition, None, scaled_sides(directions, directions, factors[0][0]))

        return Spectrum([values**2], form)

    def hessian(self, V: BlockForm, N: BlockForm) -> Hessian:
        return Curvature(self._layout, V, N, lambda: self._entries)

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        problem, R = self._problem, self._root(0)[0]
        return R, upper_entries(problem.rows @ R, owners_of(problem.offsets), problem.count)


def _conditional_variances(whitened: Array) -> Array:
    """1/(C⁻¹)ⱼⱼ for C = whitenedᵀ·whitened: the variance of each column given all the others."""
    with np.errstate(all="ignore"):
        inverse = invert_lower(upper_factor(whitened).T[None])[0].T
        return np.asarray(1 / row_products(inverse, inverse))


def _require_digits(variances: Array | float, of_blocks: Array | float) -> None:
    if np.any(variances * _MOST_GAIN < of_blocks):
        raise SolverError(
            "Observations that span many parameters, such as link counts, reveal the target over "
            f"{_MOST_GAIN:.0e} times as precisely as the others do, which double precision cannot "
            "resolve. Give them a larger variance, or raise the smallest weights."
        )
