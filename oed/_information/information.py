"""The information matrix of one design, factorised, and what criteria ask of it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._linalg import dense
from .._types import Array, Matrix
from .block_factor import BlockFactor, Spectrum
from .dense_curvature import curvature
from .dense_factor import DenseFactor
from .elimination import TooDense
from .forms import BlockForm
from .hessian import Hessian
from .problem import Problem
from .sparse_factor import Measured, SparseFactor
from .target import FEW_COLUMNS, Target

# The relative error that is accepted from a sparse factor, before the dense one is asked instead.
# It grows with what that would cost. A bound is lowered by the error in any case.
_ACCEPTED_ERROR, _CHEAP_WORK, _LARGEST_ERROR = 1e-9, 1e10, 1e-6
_COUPLED_ERROR = 1e-7  # if rows join the blocks, since the dense factor then takes two passes
_SEARCH_ERROR = 1e-7
_NO_DIGITS = 1e-3  # an error that is not accepted even if the dense factor cannot fit

_Measuring = Callable[[SparseFactor, Target], Measured]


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
        self._layout, self._is_careful = problem.layout, careful
        self._dense = _Once(partial(DenseFactor, problem, weights, careful))
        self._sparse: SparseFactor | None = None
        if self._layout.elimination is None:
            self._dense()
        else:
            self._sparse = SparseFactor(self._layout, weights, self._dense)
        self._scored: tuple[BlockForm, Array] | None = None
        # Whether a criterion has tested a target, used M⁻ as it is, or used an inestimable target.
        self._checked = self._assumed = self._misused = False
        self._has_formed_curvature, self._worst_error = False, 0.0

    def _factor(self, error: Callable[[SparseFactor], float]) -> BlockFactor:
        """The sparse factor if there is one, until it first fails to give the digits asked for."""
        if self._sparse is not None:
            with suppress(TooDense):
                if self._accepts(error(self._sparse)):
                    return self._sparse
            self._sparse = None
        return self._dense()

    def _accepts(self, error: float) -> bool:
        layout, self._worst_error = self._layout, max(self._worst_error, error)
        if error <= _ACCEPTED_ERROR:
            return True
        if not layout.has_room_for_blocks:
            return error <= _NO_DIGITS or not self._is_careful
        if not self._is_careful:  # a search needs fewer digits, but cannot close a gap without any
            return error <= _SEARCH_ERROR * max(layout.dense_work / _CHEAP_WORK, 1.0)
        accepted = min(_ACCEPTED_ERROR * layout.dense_work / _CHEAP_WORK, _LARGEST_ERROR)
        return error <= (accepted if layout.joining is None else max(accepted, _COUPLED_ERROR))

    @property
    def _has_left_sparse_factor(self) -> bool:
        return self._sparse is None and self._layout.elimination is not None

    @property
    def _can_prove(self) -> bool:
        """Whether a bound may rest on the results so far, which may be rough without care."""
        return self._sparse is None or self._worst_error <= _NO_DIGITS

    @property
    def _is_ill_conditioned(self) -> bool:
        """Whether results may have lost digits unseen. A sparse factor measures its own errors."""
        return self._sparse is None and self._dense().is_ill_conditioned

    @property
    def _ranked(self) -> BlockFactor:
        return self._factor(SparseFactor.error_of_rank)

    def estimates(self, K: Matrix | Target | None = None) -> bool:
        """Whether the range of M holds K. Every verdict on a design's estimability is this one.

        A column may miss the range by what rounding explains: that of the user's own entries,
        and that of the rows which make up the column.
        """
        target, self._checked = self.problem.target(K), True
        if self.is_regular:
            return True
        if target.is_a_basis:
            return False
        tolerance = self.problem._parameters.tolerance + 4 * target.uncertainty
        return self._ranked.estimates(target, tolerance)

    def _assuming_estimable(self, K: Matrix | Target | None) -> Target:
        """Convert K for a result that has no way to say "not estimable", and note if it is not."""
        self._misused |= not self.estimates(K)
        return self.problem.target(K)

    @property
    def _is_meaningful(self) -> bool:
        """Whether a value made of the results so far stands, although M may be singular."""
        return self.is_regular or not (self._misused or (self._assumed and not self._checked))

    @property
    def is_regular(self) -> bool:
        """Whether M is invertible in working coordinates."""
        return self._ranked.log_det > -np.inf

    @property
    def _null_projector(self) -> BlockForm:
        return self._ranked.null_projector

    @property
    def inverse(self) -> BlockForm:
        """M⁻, in working coordinates."""
        self._assumed = True
        return self._factor(SparseFactor.error_of_inverse).inverse

    @property
    def _rough_inverse(self) -> BlockForm:
        """For Hessians and leverages, which only steer a search."""
        return self._ranked.inverse

    def _if_estimable(self, target: Target, result: _Measuring) -> BlockFactor | None:
        """The factor for a result. A verdict is the factor's own, so a new factor gives another."""
        while self.estimates(target):
            before, factor = self._sparse, self._factor_for(target, result)
            if self._sparse is before:
                return factor
        return None

    def _factor_for(self, target: Target, result: _Measuring) -> BlockFactor:
        return self._factor(lambda factor: result(factor, target).error)

    def trace(self, K: Matrix | Target | None = None) -> float:
        """trace C, or infinity if K is not estimable."""
        target = self.problem.target(K)
        if self._sparse is not None:
            self._factor(lambda factor: factor.begin_with_trace(target))
        factor = self._if_estimable(target, SparseFactor.traced)
        return np.inf if factor is None else factor.trace(target)

    def sandwich(self, K: Matrix | Target | None = None) -> BlockForm:
        """UUᵀ for U = M⁻K."""
        target = self._assuming_estimable(K)
        return self._factor_for(target, SparseFactor.traced).sandwich(target)

    def log_det(self, K: Matrix | Target | None = None) -> float:
        """log det C for K of full column rank, or infinity if K is not estimable."""
        target = self.problem.target(K)
        if not self.problem._has_full_rank(target):
            return -np.inf
        if target.width == self.problem.size and not self.is_regular:
            return np.inf
        factor = self._if_estimable(target, SparseFactor.determined)
        return np.inf if factor is None else factor.log_det_of(target)

    def _projection(self, K: Matrix | Target | None) -> BlockForm:
        """UUᵀ for U = M⁻K·C^(−1/2), where K has full column rank."""
        target = self._assuming_estimable(K)
        return self._factor_for(target, SparseFactor.determined).projection(target)

    def covariance(self, K: Matrix | Target | None = None) -> Array:
        """C as a dense matrix. It has a meaning only if `estimates(K)`."""
        columns = dense(self._assuming_estimable(K).matrix)
        return self._factor(SparseFactor.error_of_inverse).covariance(columns)

    def _variances(self, K: Matrix) -> Array:
        """The diagonal of C alone, for an estimable K in working coordinates."""
        try:
            return self._factor(SparseFactor.error_of_inverse).variances(K)
        except TooDense:
            return self._dense().variances(K)

    def spectrum(self, K: Matrix | Target | None = None) -> Spectrum:
        """The eigenvalues of C. They have a meaning only if `estimates(K)`."""
        target = self.problem.target(K)
        if target.width > FEW_COLUMNS:
            self._sparse = None
        return self._factor(SparseFactor.error_of_inverse).spectrum(
            self._assuming_estimable(target)
        )

    def scores(self, N: BlockForm) -> Array:
        """trace(MᵢN) for each candidate i: minus the gradient of trace C if N is `sandwich(K)`."""
        return self._scores(N)[:-1].copy()

    def _scores(self, N: BlockForm) -> Array:
        """With the prior's last. A gradient and a witness usually share their N."""
        if self._scored is None or self._scored[0] is not N:
            self._scored = N, self._layout.scores(N)
        return self._scored[1]

    def curvature(self, V: BlockForm, N: BlockForm) -> Array:
        """trace(Mᵢ V Mⱼ N) for each pair: half the Hessian of trace C for M⁻ and `sandwich(K)`."""
        self._has_formed_curvature = True
        return curvature(self._layout, V, N)

    def hessian(self, V: BlockForm, N: BlockForm) -> Hessian:
        """`curvature` as an operator, which a solver need not form."""
        return (self._sparse or self._dense()).hessian(V, N)


class _Once:
    """The dense factor, made on the first call. Forms keep this, and so make no cycle."""

    def __init__(self, make: Callable[[], DenseFactor]) -> None:
        self._make = make
        self._made: DenseFactor | None = None

    def __call__(self) -> DenseFactor:
        if self._made is None:
            self._made = self._make()
        return self._made
