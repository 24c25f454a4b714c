"""The factor of a sparse M: a selected inverse for targets with many columns, solves for few."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._cached import cached_property
from .._linalg import ENTRY_WORK, dense, require_dense, row_products, slices, symmetrised
from .._rank import ELIMINATED
from .._types import Array, Matrix
from .block_factor import BlockFactor, Spectrum
from .dense_curvature import curvature
from .elimination import LDLFactor, TooDense
from .forms import BlockForm
from .hessian import Costs, Hessian
from .layout import Layout
from .partition import are_long
from .row_forms import DENSE_PANEL, RowForm, gram_form
from .target import FEW_COLUMNS, Target

_PROBES = 8  # random null vectors; each of them alone finds a given fault almost surely
_NARROW_SPECTRUM = 1e-6  # below it, the least eigenvalue of C keeps under ten digits


class Measured(NamedTuple):
    """A value, and a form N with a known trace(MN), by which its relative error is measured."""

    value: float
    form: RowForm
    error: float


class SparseFactor:
    """A `BlockFactor`. Any method may raise `TooDense`, and then the dense factor must answer.

    Args:
        dense_factor: Returns that one, for the dense blocks of a form.
    """

    def __init__(
        self, layout: Layout, weights: Array, dense_factor: Callable[[], BlockFactor]
    ) -> None:
        assert layout.elimination is not None
        self._layout, self._elimination = layout, layout.elimination
        self._system, self._dense_factor = layout.elimination.system, dense_factor
        self._factor = LDLFactor(self._system, layout.elimination.weights(weights))
        self._traces: dict[Target, Measured] = {}
        self._determinants: dict[Target, Measured] = {}

    def _form(
        self,
        values: Array,
        times: Callable[[Array], Array],
        dense_form: Callable[[BlockFactor], BlockForm],
    ) -> RowForm:
        make = self._dense_factor
        return RowForm(
            self._layout.partition, self._system, values, times, lambda: dense_form(make())
        )

    def _gram(self, U: Array) -> RowForm:
        return gram_form(self._layout.partition, self._system, U)

    def _result(self, value: float, form: RowForm, expected: float) -> Measured:
        """A negative xᵀNx shows lost digits too, even where its weight is too small to count."""
        error = abs(self._factor.weighted_sum(form.values) / expected - 1) if expected else 0.0
        error = max(error, -form.values.min() / max(form.values.max(), 1e-300))
        return Measured(value, form, error if self._factor.is_rank_sure and error < 1 else math.inf)

    @property
    def log_det(self) -> float:
        return self._factor.log_det

    @cached_property
    def inverse(self) -> RowForm:
        return self._form(self._factor.variances, self._factor.solve, lambda other: other.inverse)

    @cached_property
    def _null(self) -> Array:
        return self._factor.random_null_vectors(_PROBES)

    @property
    def null_projector(self) -> BlockForm:
        return self._gram(self._null / _PROBES**0.5)

    def estimates(self, target: Target, tolerance: float) -> bool:
        K, null = target.matrix, self._null
        sizes = np.sqrt(np.ravel((K * K).sum(axis=0)))
        terms = abs(K).T @ np.abs(null).max(axis=1)
        missed = np.abs(K.T @ null).max(axis=1)
        return bool((missed <= 4 * (tolerance + ELIMINATED) * np.maximum(sizes, terms)).all())

    def error_of_inverse(self) -> float:
        """That of the variance which is worst off."""
        return self._factor.worst_error

    def error_of_rank(self) -> float:
        return 0.0 if self._factor.is_rank_sure else math.inf

    # A-optimality.

    def traced(self, target: Target) -> Measured:
        """trace C and the sandwich."""
        if target not in self._traces:
            total, form = self._trace_and_sandwich(target)
            self._traces[target] = self._result(total, form, total)
        return self._traces[target]

    def _trace_and_sandwich(self, target: Target) -> tuple[float, RowForm]:
        """Long columns are solved for, and short ones are part of the selected inverse."""
        (short, long), solve = target.short_and_long, self._factor.solve
        if short is None:
            assert long is not None
            return self._solved_trace(long)
        total, values = self._factor.differentiate(short)
        Kt, of_long = short.matrix, None
        if long is not None:
            trace, of_long = self._solved_trace(long)
            total, values = total + trace, values + of_long.values

        def times(columns: Array) -> Array:
            product = solve(Kt.T @ (Kt @ solve(columns)))
            return product if of_long is None else product + of_long.times(columns)

        return total, self._form(values, times, lambda other: other.sandwich(target))

    def _solved_trace(self, K: Array) -> tuple[float, RowForm]:
        U = self._factor.solve(K)
        return float(np.vdot(K, U)), self._gram(U)

    def begin_with_trace(self, target: Target) -> float:
        """Like `error_of_rank`, but by the pass that `trace` will need anyway."""
        if target.short_and_long[0] is not None:
            self.traced(target)
        return self.error_of_rank()

    def trace(self, target: Target) -> float:
        return self.traced(target).value

    def sandwich(self, target: Target) -> BlockForm:
        return self.traced(target).form

    # D-optimality.

    def determined(self, target: Target) -> Measured:
        """log det C and the projection."""
        if target not in self._determinants:
            size = self._system.size
            if FEW_COLUMNS < target.width < size and target.completion is not None:
                value, form = self._by_nuisance(target)
            elif target.width == size:
                assert target.orthonormal is not None
                value, form = target.orthonormal[1] - self.log_det, self.inverse
            else:
                value, form = self._by_solves(target)
            expected = self._factor.rank if target.width == size else target.width
            self._determinants[target] = self._result(value, form, expected)
        return self._determinants[target]

    def _by_nuisance(self, target: Target) -> tuple[float, RowForm]:
        """The projection is M⁻¹ − Q(QᵀMQ)⁻¹Qᵀ, for the Q of the target's completion."""
        assert target.completion is not None
        if self.log_det == -np.inf:
            raise TooDense
        volume, Q = target.completion
        own, nuisance = self._factor, self._factor.on(Q)
        if nuisance.log_det == -np.inf:
            raise TooDense
        form = self._form(
            np.maximum(own.variances - nuisance.variances, 0.0),
            lambda B: own.solve(B) - Q @ nuisance.solve(Q.T @ B),
            lambda other: other.projection(target),
        )
        return volume + nuisance.log_det - self.log_det, form

    def _by_solves(self, target: Target) -> tuple[float, RowForm]:
        if 4 * target.width * self._layout.partition.size > self._layout.entries:
            raise TooDense
        assert target.orthonormal is not None
        basis, volume = target.orthonormal
        K = dense(basis.matrix)
        U = self._factor.solve(K)
        try:
            lower = np.linalg.cholesky(symmetrised(K.T @ U))
        except np.linalg.LinAlgError:
            return math.inf, self._gram(0 * U)
        value = volume + 2.0 * float(np.log(lower.diagonal()).sum())
        return value, self._gram(np.ascontiguousarray(solve_triangular(lower, U.T, lower=True).T))

    def log_det_of(self, target: Target) -> float:
        return self.determined(target).value

    def projection(self, target: Target) -> BlockForm:
        return self.determined(target).form

    # Estimates.

    def covariance(self, K: Array) -> Array:
        return symmetrised(K.T @ self._factor.solve(K))

    def spectrum(self, target: Target) -> Spectrum:
        """For a K with few columns."""
        K = dense(target.matrix)
        U = self._factor.solve(K)
        values, vectors = np.linalg.eigh(symmetrised(K.T @ U))
        if not values[0] > _NARROW_SPECTRUM * values[-1]:
            return self._dense_factor().spectrum(target)
        values, directions = values[::-1], U @ (vectors / np.sqrt(values))[:, ::-1]

        def form(factors: Sequence[Array]) -> BlockForm:
            if (factors[0] >= 0).all():
                return self._gram(directions * np.sqrt(factors[0]))
            return BlockForm(self._layout.partition, None, (directions * factors[0], directions))

        return Spectrum([values[None]], form)

    def variances(self, K: Matrix) -> Array:
        columns = sparse.csr_array(K.T)
        is_long = are_long(self._layout.partition, columns)
        found, long = np.zeros(K.shape[1]), np.flatnonzero(is_long)
        if not is_long.all():
            found[~is_long] = self._factor.quadratic_forms(columns[np.flatnonzero(~is_long)])
        for part in slices(len(long), DENSE_PANEL // K.shape[0]):
            panel = dense(columns[long[part]])
            found[long[part]] = row_products(panel, self._factor.solve(panel.T).T)
        return np.maximum(found, 0.0)

    def hessian(self, V: BlockForm, N: BlockForm) -> Hessian:
        if isinstance(V, RowForm) and isinstance(N, RowForm) and self._elimination.knows(V, N):
            return _Curvature(self._layout, V, N)
        return self._dense_factor().hessian(V, N)


class _Curvature(Hessian):
    """trace(Mᵢ V Mⱼ N). If N has a root of few columns, solves give it, and else dense blocks."""

    def __init__(self, layout: Layout, V: RowForm, N: RowForm) -> None:
        assert layout.elimination is not None
        self._layout, self._elimination, self._V, self._N = layout, layout.elimination, V, N

    @cached_property
    def _works(self) -> tuple[float, float]:
        """Of forming it by solves, and by dense blocks."""
        layout, root = self._layout, self._N.root
        by_blocks = layout.dense_work + layout.work + ENTRY_WORK * layout.owner_count**2
        if root is None:
            return math.inf, by_blocks
        return root.shape[1] * self._elimination.solve_work(layout.owner_count), by_blocks

    @property
    def costs(self) -> Costs:
        root = self._N.root
        product = math.inf if root is None else self._elimination.solve_work(root.shape[1])
        return Costs(min(self._works), product, diagonal=ENTRY_WORK * 4 * len(self._N.values))

    def __call__(self) -> Array:
        by_solves, by_blocks = self._works
        if self._N.root is None or by_blocks < by_solves:
            return curvature(self._layout, self._V, self._N)
        count = self._layout.owner_count
        require_dense(count, count, copies=3, what="The Hessian")
        return self._elimination.curvature(self._V, self._N.root)

    def times(self, vector: Array) -> Array:
        if self._N.root is None:
            return super().times(vector)
        return self._elimination.curvature_times(self._V, self._N.root, vector)

    def diagonal(self) -> Array:
        """Exact if no candidate has two rows in one block."""
        return self._elimination.sums_of_products(self._V.values, self._N.values)[:-1]
