"""What the criteria of C = KᵀM⁻K have in common."""

from typing import Any

from scipy import sparse

from .._checks import as_matrix
from .._errors import InvalidInputError
from .._frozen import Frozen
from .._information import Problem, Target
from .._types import Matrix
from .base import Criterion


class TargetedCriterion(Criterion, Frozen):
    """A criterion of the covariance C = KᵀM⁻K of the estimate of Kᵀθ."""

    K: Matrix | Target | None

    def __init__(self, K: Any = None) -> None:
        if K is not None and not isinstance(K, Target):
            K = as_matrix(K, "K", vector="column")
            if not (K.data if sparse.issparse(K) else K).any():
                raise InvalidInputError("K is empty or all zero, so there is nothing to estimate.")
        self._set(K=K)

    def prepare(self, problem: Problem) -> Criterion:
        problem.target(self.K)
        return self

    def __repr__(self) -> str:
        shape = getattr(self.K, "shape", None)
        return f"{type(self).__name__}({'' if shape is None else f'<{shape[0]}×{shape[1]}>'})"
