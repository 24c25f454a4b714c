"""A- and c-optimality: the sum of the variances."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError
from .._information import Information, Problem, Target
from .._linalg import invert_lower, transposed
from .._types import Array, Matrix, Sparse
from .base import ConicForm, Criterion, Derivatives, Witness
from .dense import TINY, Matrices, Pairs, UpdatableModel
from .formulation import Formulation
from .separable import Separable
from .targeted import TargetedCriterion


class DenseTrace(UpdatableModel):
    """trace C, updated by Woodbury's identity."""

    is_trace = True
    of_eigenvalues = staticmethod(np.sum)
    _factorisations = 2.4

    @staticmethod
    def hessian(
        width: int,
        size: int,
        mixed: Callable[[], Matrices],
        own: Callable[[], Matrices],
        outer: Callable[[], Matrices],
    ) -> Matrices:
        hessian: Matrices = 2 * mixed() - outer()
        return hessian

    def log_values(self, stack: Array) -> Array:
        return self.whitening(stack)[0]

    def whitening(self, stack: Array) -> tuple[Array, Array, Array]:
        inverse = invert_lower(self.factor(stack))
        S = inverse @ self.K
        values = np.square(S).sum(axis=(1, 2))
        return np.log(values), transposed(inverse), S / np.sqrt(values)[:, None, None]

    def seen(self, whitened: Array, S: Array | None) -> Array:
        return np.asarray(whitened @ S)

    def companion(self, whitened: Array, S: Array | None) -> Array:
        return self.seen(whitened, S)

    @staticmethod
    def measured(rows: Matrix, target: Target, root: Matrix) -> Matrix:
        K = root.T @ target.matrix
        return rows @ K / np.sqrt((K * K).sum())

    @staticmethod
    def log_share(G: Array, other: Array | None, width: int) -> float:
        assert other is not None
        return float(np.log(max(1 - np.trace(np.linalg.solve(G, other)), TINY)))

    @staticmethod
    def swaps(P: Pairs, other: Pairs | None = None) -> Array:
        """1 − ((1 − Pᵢᵢ)Qⱼⱼ + 2PᵢⱼQᵢⱼ − (1 + Pⱼⱼ)Qᵢᵢ)/d, with d the factor on det M."""
        assert other is not None
        ratios, across = P.determinants(), -2 * P.across * other.across
        if P.new.ndim == 1:  # one product is faster than two outer ones
            across += np.array([-P.old, other.old]).T @ [other.new, P.new]
        else:
            across += other.old[:, None] * P.new - P.old[:, None] * other.new
        across /= ratios
        across += 1.0
        across[ratios <= TINY] = 1 / TINY  # where M turns singular, rounding can give any sign
        return np.asarray(np.maximum(across, TINY, out=across))

    @staticmethod
    def changes(P: Array, other: Array | None = None) -> Array:
        """The value is multiplied by 1 − trace(P⁻¹Q)."""
        assert other is not None
        try:
            ratios = 1 - np.trace(np.linalg.solve(P, other), axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            ratios = 1 - np.trace(np.linalg.pinv(P) @ other, axis1=1, axis2=2)
        return np.log(np.where(ratios > -1e-3, np.maximum(ratios, TINY), 1 / TINY))


class AOptimal(TargetedCriterion):
    """trace(KᵀM⁻K), the sum of the variances of the estimates of Kᵀθ.

    Args:
        K: An m×k matrix, dense or sparse. None is the identity.

    Examples:
        For a parabola, half of the effort goes to the centre.

        >>> import oed
        >>> quadratic = oed.Candidates.from_rows([[1, x, x**2] for x in (-1, 0, 1)])
        >>> solution = oed.Design(quadratic, oed.AOptimal()).solve()
        >>> solution.weights.round(2).tolist(), round(solution.value, 2)
        ([0.25, 0.5, 0.25], 8.0)
    """

    _model, _is_built_in = DenseTrace, True

    @property
    def name(self) -> str:
        return "A"

    def prepare(self, problem: Problem) -> Criterion:
        size = float(abs(problem.target(self.K).matrix).max())
        if not 1e-60 < size < 1e60:
            raise InvalidInputError(
                f"The standard errors to be minimised are of size {size:.0e}. Their fourth powers "
                "must be positive numbers in double precision: change the units."
            )
        return self

    def value(self, information: Information) -> float:
        return information.trace(self.K)

    def _separable(self, problem: Problem) -> Separable:
        K = problem.target(self.K).matrix
        return Separable(np.ravel((K * K).sum(axis=1)), -1.0, np.asarray)

    def formulate(self, model: Formulation) -> ConicForm:
        """The paper's SOCP (2) where it applies, and else a form of `Formulation.trace`.

        (2) minimises Σ μᵢ subject to Σ AᵢᵀHᵢ = K and ‖Hᵢ‖ ≤ μᵢ. Then w = μ/Σμ, with value (Σμ)².
        """
        problem, scale = model.problem, self.value(model.centre)
        # (2) has no weights that another criterion or constraint could share.
        alone = model._criterion is self and type(self).formulate is AOptimal.formulate
        has_other_form = model.is_diagonal or model._is_semidefinite(model._of_same_trace(self.K))
        mu = model.masses() if alone and not has_other_form else None
        if mu is None:
            objective, K, dual = model.trace(self.K, scale)
            return ConicForm(
                objective, lambda total: scale * total, lambda y: _witness(problem, K, dual(y))
            )
        estimator, K, dual = model.unbiased(self.K, scale)
        model.builder.norm_at_most(estimator.H, mu, estimator.owners)
        return ConicForm(
            mu.sum(), lambda total: scale * total**2, lambda y: _witness(problem, K, dual(y))
        )

    def witness(self, information: Information) -> Witness:
        """By Cauchy and Schwarz, trace C ≥ trace(KᵀU)² / trace(M·UUᵀ) for any U. Take U = M⁻K."""
        return Witness(
            information.sandwich(self.K), information.trace(self.K) * self.value(information)
        )

    def derivatives(self, information: Information) -> Derivatives:
        value, N = information.trace(self.K), information.sandwich(self.K)
        return self._derivatives(information, DenseTrace, N, value)


class COptimal(AOptimal):
    """cᵀM⁻c, the variance of the estimate of cᵀθ.

    Args:
        c: A vector with an entry for each parameter.

    Examples:
        To extrapolate a parabola to x = 2, the weights are in the ratio 1 : 3 : 3.

        >>> import oed
        >>> quadratic = oed.Candidates.from_rows([[1, x, x**2] for x in (-1, 0, 1)])
        >>> solution = oed.Design(quadratic, oed.COptimal([1, 2, 4])).solve()
        >>> solution.weights.round(2).tolist(), round(solution.value, 2)
        ([0.14, 0.43, 0.43], 49.0)
    """

    def __init__(self, c: Any) -> None:
        super().__init__(as_vector(c, "c"))
        self._keep_labels(c.iloc[0] if is_pandas(c, "DataFrame") and len(c) == 1 else c)

    @property
    def name(self) -> str:
        return "c"


def _witness(problem: Problem, K: Sparse, U: Sparse) -> Witness:
    return Witness(problem.gram(U), float((K * U).sum()) ** 2)
