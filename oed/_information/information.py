"""The information matrix of one design, factorised, and what criteria ask of it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._linalg import dense, graded_svd, squared_norm, transposed
from .._types import Array, Matrix
from .batches import Product
from .factorisation import Factorisation
from .forms import BlockForm
from .problem import Problem
from .target import Target


class Spectrum(NamedTuple):
    """The eigenvalues of C = KᵀM⁻K, with directions U = M⁻K·(eigenvectors)·C^(−1/2).

    Attributes:
        values: Arrays of eigenvalues, one row for each diagonal block of C, padded with zeros.
        form: Turns one factor f for each eigenvalue into U·diag(f)·Uᵀ.
    """

    values: Sequence[Array]
    form: Callable[[Sequence[Array]], BlockForm]


class Information:
    """M(w) for one vector of weights. Below, C = KᵀM⁻K.

    Each `K` is a matrix in the user's parameters, None for the identity, or a `Target`.

    Args:
        problem: The problem.
        weights: One for each candidate.
        careful: Whether a nearly singular M is factorised from the rows, to keep all digits.
    """

    def __init__(self, problem: Problem, weights: Array, *, careful: bool = True) -> None:
        self.problem = problem
        self.weights = weights
        self._layout = problem.layout
        self._factors = Factorisation(self._layout, weights, problem.noise, careful)
        self._traces: dict[Target, tuple[Target, float]] = {}
        self._spectra: dict[Target, Spectrum] = {}

    def estimates(self, K: Matrix | Target | None = None) -> bool:
        """Whether the range of M holds K."""
        target = self.problem.target(K)
        if self.is_regular:
            return True
        tolerance = 1e3 * self.problem.noise
        if (null := self._factors.null) is not None:
            columns = target.matrix.T
            sizes = np.sqrt((columns * columns).sum(axis=1))
            return bool((np.linalg.norm(columns @ null, axis=1) <= 1e-8 * sizes).all())
        for index, (_, _, null) in enumerate(self._factors.roots):
            if null is not None:
                stack = target.on_blocks(index)
                missed = np.linalg.norm(transposed(null) @ stack, axis=1)
                if (missed > tolerance * np.linalg.norm(stack, axis=1)).any():
                    return False
        return True

    @property
    def is_regular(self) -> bool:
        """Whether M is invertible in working coordinates."""
        return self._factors.log_det > -np.inf

    @property
    def _null_projector(self) -> BlockForm:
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

    def trace(self, K: Matrix | Target | None = None) -> float:
        """trace C, or infinity if K is not estimable."""
        target = self.problem.target(K)
        return self._split(target)[1] if self.estimates(target) else np.inf

    def _split(self, target: Target) -> tuple[Target, float]:
        """K with its columns kept by block only if that keeps the digits, and trace C."""
        if target not in self._traces:
            split, total = target, 0.0
            if target.local is not None:
                total = blocks = sum(self._layout.map(lambda i: target.trace(i, self._root(i))))
                if self._factors.correction is not None:
                    Z, signs = self._factors.correction
                    total += float(np.vdot(Z * signs, target.local_gram_times(Z)))
                    if total < 1e-3 * blocks:
                        split, total = target.widened, 0.0
            if split.wide is not None:
                total += squared_norm(self._factors.whiten(split.wide))
            self._traces[target] = split, total
        return self._traces[target]

    def log_det(self, K: Matrix | Target | None = None) -> float:
        """log det C for K of full column rank, or infinity if K is not estimable."""
        target = self.problem.target(K)
        if target.orthonormal is None:
            return -np.inf
        basis, volume = target.orthonormal
        if basis.width == self.problem.size:
            return volume - self._factors.log_det
        if not self.estimates(target):
            return np.inf
        values = self.spectrum(basis).values
        return volume + sum(float(np.log(part[part > 0]).sum()) for part in values)

    def covariance(self, K: Matrix | Target | None = None) -> Array:
        """C as a dense matrix. It has a meaning only if `estimates(K)`."""
        whitened = self._factors.whiten(dense(self.problem.target(K).matrix))
        return whitened.T @ whitened

    def sandwich(self, K: Matrix | Target | None = None) -> BlockForm:
        """UUᵀ for U = M⁻K."""
        target, _ = self._split(self.problem.target(K))
        roots = None
        if target.local is not None:
            roots = self._layout.each(lambda index: target.solved(index, self._root(index)))
        wide = None if target.wide is None else self._factors.solve(target.wide)
        form = self._layout.form(roots, wide)
        if self._factors.correction is None or target.local is None:
            return form
        Z, signs = self._factors.correction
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

    def spectrum(self, K: Matrix | Target | None = None) -> Spectrum:
        """The eigenvalues of C. They have a meaning only if `estimates(K)`."""
        target = self.problem.target(K)
        if target not in self._spectra:
            by_block = target.wide is None and self._factors.correction is None
            self._spectra[target] = (self._by_block if by_block else self._dense)(target)
        return self._spectra[target]

    def _by_block(self, target: Target) -> Spectrum:
        def decompose(index: int) -> tuple[Array, Array]:
            vectors, values = graded_svd(target.seen_from(index, self._root(index)))
            real = np.arange(values.shape[1]) < target.counts[index][:, None]
            return values**2 * real, self._root(index) @ (vectors * real[:, None, :])

        values, directions = zip(*self._layout.map(decompose), strict=True)
        partition = self._layout.partition

        def form(factors: Sequence[Array]) -> BlockForm:
            return BlockForm(partition, list(map(_scaled, directions, factors)))

        return Spectrum(values, form)

    def _dense(self, target: Target) -> Spectrum:
        vectors, values = graded_svd(self._factors.whiten(dense(target.matrix))[None])
        directions = self._factors.unwhiten(vectors[0])
        partition = self._layout.partition

        def form(factors: Sequence[Array]) -> BlockForm:
            thin: Any = tuple(_scaled(directions, factors[0][0]))
            return BlockForm(partition, None, thin)

        return Spectrum([values**2], form)

    def scores(self, N: BlockForm) -> Array:
        """trace(MᵢN) for each candidate i: minus the gradient of trace C if N is `sandwich(K)`."""
        return self._layout.scores(N)[:-1]

    def curvature(self, V: BlockForm, N: BlockForm) -> Array:
        """trace(Mᵢ V Mⱼ N) for each pair: half the Hessian of trace C for M⁻ and `sandwich(K)`."""
        return self._layout.curvature(V, N)


def _scaled(directions: Array, factors: Array) -> Product:
    if (factors >= 0).all():
        root = directions * np.sqrt(factors)[..., None, :]
        return Product(root, root)
    return Product(directions * factors[..., None, :], directions)
