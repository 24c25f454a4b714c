"""A- and c-optimality: the sum of the variances."""

from typing import Any

import numpy as np

from .._checks import as_vector
from .._errors import InvalidInputError
from .._information import Information, Problem
from .._types import Array, Sparse
from .base import ConicForm, Criterion, Derivatives, Witness
from .formulation import Formulation
from .targeted import TargetedCriterion


class AOptimal(TargetedCriterion):
    """trace(KᵀM⁻K), the sum of the variances of the estimates of Kᵀθ.

    Args:
        K: An m×k matrix, dense or sparse. None is the identity.
    """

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

    def formulate(self, model: Formulation) -> ConicForm:
        """The paper's SOCP (2) where it applies, and else `Formulation.trace`.

        (2) minimises Σ μᵢ subject to Σ AᵢᵀHᵢ = K and ‖Hᵢ‖ ≤ μᵢ. Then w = μ/Σμ, with value (Σμ)².
        """
        problem, scale = model.problem, self.value(model.centre)
        mu = None if model.is_diagonal else model.masses()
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
        """Any U proves trace(KᵀU)² / h(U). This is U = M⁻K."""
        return Witness(information.sandwich(self.K), self.value(information) ** 2)

    def derivatives(self, information: Information) -> Derivatives:
        value, N = self.value(information), information.sandwich(self.K)
        gradient = information.scores(N) / -value

        def hessian() -> Array:
            matrix = information.curvature(information.inverse, N) * (2 / value)
            matrix -= np.outer(gradient, gradient)
            return matrix

        return Derivatives(gradient, hessian)


class COptimal(AOptimal):
    """cᵀM⁻c, the variance of the estimate of cᵀθ.

    Args:
        c: A vector with an entry for each parameter.
    """

    def __init__(self, c: Any) -> None:
        super().__init__(as_vector(c, "c"))

    @property
    def name(self) -> str:
        return "c"


def _witness(problem: Problem, K: Sparse, U: Sparse) -> Witness:
    return Witness(problem.gram(U), float((K * U).sum()) ** 2)
