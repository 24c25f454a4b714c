"""I-optimality: the average variance of prediction."""

from collections.abc import Callable
from typing import Any

from .._checks import as_matrix, is_pandas
from .._information import Information, Problem
from .._symmetric import root
from .._types import Matrix
from .a_optimal import AOptimal
from .base import ConicForm, Criterion, Derivatives, StoredCriterion, Witness
from .formulation import Formulation


class IOptimal(StoredCriterion):
    """trace(moments·M⁻), which is A-optimality for a K with KKᵀ = moments.

    Args:
        moments: A positive semidefinite m×m matrix: the mean of XᵀX over the region in which
            to predict. By default, its mean over the candidates or over their `Region`.

    Examples:
        To predict a parabola all over [−1, 1], give the moments there. The value is 32/15.

        >>> import oed
        >>> quadratic = oed.Candidates.from_rows([[1, x, x**2] for x in (-1, 0, 1)])
        >>> moments = [[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]]
        >>> solution = oed.Design(quadratic, oed.IOptimal(moments)).solve()
        >>> solution.weights.round(2).tolist(), round(solution.value, 2)
        ([0.25, 0.5, 0.25], 2.13)
    """

    moments: Matrix | None
    _equivalent: AOptimal | None
    _labelled: Any = None

    def __init__(self, moments: Any = None) -> None:
        equivalent = None
        if is_pandas(moments, "DataFrame"):
            self._set(_labelled=moments.copy())
        if moments is not None:
            moments = as_matrix(moments, "The moment matrix")
            equivalent = AOptimal(root(moments, "The moment matrix").T)
        self._set(moments=moments, _equivalent=equivalent)

    @property
    def name(self) -> str:
        return "I"

    def _in_order(self, by_name: Callable[[Any, str], Any]) -> Criterion:
        if self._labelled is None:
            return self
        what = "The moment matrix"
        return self._with(**vars(IOptimal(by_name(by_name(self._labelled, what).T, what))))

    def prepare(self, problem: Problem) -> Criterion:
        return (self._equivalent or AOptimal(problem.moments)).prepare(problem)

    def value(self, information: Information) -> float:
        return self.prepare(information.problem).value(information)

    # These let a criterion of one's own be made of this one.

    def formulate(self, model: Formulation) -> ConicForm | None:
        return self.prepare(model.problem).formulate(model)

    def witness(self, information: Information) -> Witness | None:
        return self.prepare(information.problem).witness(information)

    def derivatives(self, information: Information) -> Derivatives:
        return self.prepare(information.problem).derivatives(information)
