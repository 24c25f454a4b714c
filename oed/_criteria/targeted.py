"""What the criteria of C = KᵀM⁻K have in common."""

from collections.abc import Callable
from typing import Any

from scipy import sparse

from .._checks import as_matrix, is_pandas
from .._errors import InvalidInputError
from .._frozen import freeze
from .._information import BlockForm, Hessian, Information, Problem, Target
from .._types import Matrix
from .base import Criterion, Derivatives, StoredCriterion
from .dense import UpdatableModel


class TargetedCriterion(StoredCriterion):
    """A criterion of the covariance C = KᵀM⁻K of the estimate of Kᵀθ."""

    K: Matrix | Target | None
    _labelled: Any = None

    def __init__(self, K: Any = None) -> None:
        self._keep_labels(K)
        if K is not None and not isinstance(K, Target):
            K = as_matrix(K, "K", vector="column")
            if not (K.data if sparse.issparse(K) else K).any():
                raise InvalidInputError("K is empty or all zero, so there is nothing to estimate.")
        self._set(K=K)

    def _keep_labels(self, K: Any) -> None:
        if is_pandas(K, "Series") or is_pandas(K, "DataFrame"):
            self._set(_labelled=K.copy())

    def _in_order(self, by_name: Callable[[Any, str], Any]) -> Criterion:
        if self._labelled is None:
            return self
        return self._with(K=freeze(as_matrix(by_name(self._labelled, "K"), "K", vector="column")))

    def prepare(self, problem: Problem) -> Criterion:
        problem.target(self.K)
        return self

    def _target(self, problem: Problem) -> Target:
        return problem.target(self.K)

    def _derivatives(
        self, information: Information, model: type[UpdatableModel], N: BlockForm, scale: float
    ) -> Derivatives:
        """For N/scale minus the gradient of log(value) in M."""
        problem, gradient = information.problem, information._scores(N)[:-1] / -scale
        hessian = model.hessian(
            problem.target(self.K).width,
            problem.size,
            lambda: information.hessian(information._rough_inverse, N) / scale,
            lambda: information.hessian(N, N) / scale**2,
            lambda: Hessian.outer(gradient),
        )
        return Derivatives(gradient, hessian)

    def __repr__(self) -> str:
        shape = getattr(self.K, "shape", None)
        return f"{type(self).__name__}({'' if shape is None else f'<{shape[0]}×{shape[1]}>'})"
