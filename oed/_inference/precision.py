"""What runs tell about any contrasts cᵀθ: their covariance, and the freedom of their tests.

Reports ask this before the runs are made, and fits afterwards. With H as in `strata`, and the rows
B of beliefs, the covariance is σ²C with C = (XᵀH⁻¹X + BᵀB)⁻. Satterthwaite's (1946) degrees of
freedom are 2v² / Var(v̂) for v = σ²cᵀCc, where Var(v̂) follows from the expected information of REML.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._cached import cached_property
from .._errors import NotEstimableError
from .._feasible import Polytope
from .._information import Problem
from .._linalg import dense, upper_factor
from .._rank import DIFFERENCED, ROUNDING, RowSpace, row_space
from .._types import Array, Matrix
from .covariance import Covariance
from .reml import VarianceInformation
from .strata import Correlation, Stratum, correlation_of, fixed_columns

_DECIMALS = 9  # of degrees of freedom, so that those of a balanced plan are whole


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearModel:
    """Runs whose responses have been whitened, with a model that is linear or linearised.

    Attributes:
        rows: X, with a row for each response, which may be the mean of several runs.
        scales: What a block's shift of 1 adds to each of them.
        runs: How many runs each stands for.
        observations: How many responses the variances are estimated from.
        beliefs: B. They add information, but tell nothing about the variances.
        is_dispersion_known: Whether σ is given, so that tests are z-tests.
        is_differenced: Whether the rows are numerical derivatives, with half the digits.
    """

    rows: Matrix
    scales: Array
    runs: Array
    observations: float
    beliefs: Matrix
    strata: tuple[Stratum, ...] = ()
    is_dispersion_known: bool = False
    is_differenced: bool = False

    @cached_property
    def random(self) -> list[Stratum]:
        return [each for each in self.strata if each.is_random]

    @cached_property
    def widened(self) -> Matrix:
        """X, followed by the columns of the fixed shifts."""
        fixed = fixed_columns(self.strata, self.scales, self.runs)
        return np.hstack([dense(self.rows), fixed]) if fixed.size else self.rows

    @cached_property
    def widened_beliefs(self) -> Array:
        return np.pad(dense(self.beliefs), [(0, 0), (0, self.widened.shape[1] - self.size)])

    @cached_property
    def correlation(self) -> Correlation | None:
        return correlation_of(self.strata, self.scales)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span those of `widened`."""
        space = self._space
        directions = space.range / np.where(space.scale > 0, space.scale, 1.0)[:, None]
        return np.asarray(np.linalg.qr(self.widened @ directions)[0])

    @property
    def residual_freedom(self) -> float:
        return max(self.observations - self._space.rank, 0.0)

    @cached_property
    def _space(self) -> RowSpace:
        return row_space(self.widened, self.tolerance)

    @property
    def size(self) -> int:
        return int(self.rows.shape[1])

    @property
    def tolerance(self) -> float:
        return DIFFERENCED if self.is_differenced else ROUNDING


class Precision:
    """A model's covariance at σ = 1. Contrasts are the columns of a K, and None stands for I.

    Args:
        covariance: That of the model without its random shifts, if it is at hand.

    Attributes:
        root: R with C = RRᵀ, and a row for each parameter.
        estimable: Which parameters are.
    """

    def __init__(self, model: LinearModel, covariance: Covariance | None = None) -> None:
        self.model = model
        self._covariance = covariance or _without_random_shifts(model)
        width, correlation = model.widened.shape[1], model.correlation
        root, self.estimable = np.zeros((width, 0)), np.zeros(model.size, bool)
        if self._covariance is not None:
            root, self.estimable = self._covariance.root(model.size, width)
        if correlation is not None:
            # Random shifts hide nothing altogether, so they only stretch what is estimable.
            whitened, by_block = correlation.whiten(model.widened @ root)
            rows = np.vstack([whitened, model.widened_beliefs @ root])
            R = upper_factor(rows)
            inverse = solve_triangular(R, np.eye(len(R))) if R.size else R
            root, self._by_block = root @ inverse, by_block @ inverse
        self.root = root[: model.size]

    def estimates(self, K: Matrix | None = None) -> Array:
        """Which contrasts are estimable."""
        if K is None:
            return self.estimable
        if self._covariance is None or self.estimable.all():
            return np.full(K.shape[1], self._covariance is not None)
        nuisance = self.model.widened.shape[1] - self.model.size
        return self._covariance.estimates(np.pad(dense(K), [(0, nuisance), (0, 0)]))

    def root_of(self, K: Matrix | None = None) -> Array:
        """A root of KᵀCK. The rows of contrasts that are not estimable mean nothing."""
        return self.root if K is None else np.asarray(K.T @ self.root)

    def standard_errors(self, K: Matrix | None = None) -> Array:
        """The standard error of each contrast, or infinity if it is not estimable."""
        return np.where(self.estimates(K), np.linalg.norm(self.root_of(K), axis=1), np.inf)

    def degrees_of_freedom(self, K: Matrix | None = None) -> Array:
        """Satterthwaite's. They are infinite for a known σ, and 0 if a variance is inestimable."""
        root, model = self.root_of(K), self.model
        if model.is_dispersion_known:
            return np.full(len(root), np.inf)
        if model.correlation is None:
            return np.full(len(root), model.residual_freedom)
        units = root / np.linalg.norm(root, axis=1, keepdims=True).clip(1e-300)
        # The slope of log v is 1 in log σ², and ‖ZₖᵀH⁻¹XCc‖² / cᵀCc in a ratio.
        slopes = model.correlation.shifts.members @ np.square(self._by_block @ units.T)
        variances = self._information.variances(np.vstack([np.ones(len(root)), slopes]))
        return np.asarray((2 / variances).round(_DECIMALS))

    def estimates_variances(self) -> Array:
        """Whether the runs can estimate σ, and then the ratio of each random stratum."""
        if self.model.correlation is None:
            return np.array([self.model.residual_freedom > 0])
        each = np.eye(len(self.model.random) + 1)
        return np.asarray(self._information.variances(each) < np.inf)

    @cached_property
    def _information(self) -> VarianceInformation:
        model = self.model
        assert model.correlation is not None
        return VarianceInformation(model.correlation, model.basis, model.observations)


def _without_random_shifts(model: LinearModel) -> Covariance | None:
    """Return the covariance as if the runs were independent; None if all rows are 0."""
    rows = model.widened
    if sparse.issparse(rows):
        rows = sparse.csr_array(sparse.vstack([rows, sparse.csr_array(model.beliefs)]))
    else:
        rows = np.vstack([rows, model.widened_beliefs])
    tolerance = None
    if model.is_differenced:
        rows, tolerance = _without_noise(dense(rows)), 100 * DIFFERENCED
    offsets = np.array([0, rows.shape[0]])
    try:
        problem = Problem(rows, offsets, None, Polytope.simplex(1, 1.0), target_tolerance=tolerance)
    except NotEstimableError:
        return None
    return Covariance(problem, np.ones(1))


def _without_noise(rows: Array) -> Array:
    """Project out the directions that only the errors of numerical derivatives measure."""
    space = row_space(rows, DIFFERENCED)
    if space.rank == rows.shape[1]:
        return rows
    scale = np.where(space.scale > 0, space.scale, 1.0)
    directions = np.where(abs(space.range) > DIFFERENCED, space.range, 0.0)
    return np.asarray((rows / scale) @ directions @ directions.T * space.scale)
