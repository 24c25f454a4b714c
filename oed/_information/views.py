"""What the layers above need of a `Problem` beyond its public attributes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._feasible import Polytope
from .._linalg import dense
from .._types import Array
from .forms import BlockForm
from .information import Information
from .problem import Predicted, Problem


def on_polytope(problem: Problem, polytope: Polytope, integer: bool) -> Problem:
    """With other allowed weights, on as many of its first candidates as those are for."""
    if polytope.count < problem.count:
        problem = problem._face(np.arange(polytope.count), polytope)
    return problem._with_polytope(polytope, integer=integer)


def rows_elsewhere(problem: Problem) -> tuple[Callable[[Array], Array], Array]:
    """Its whitened rows as a function of points, and the map to its working coordinates."""
    assert problem._rows_at is not None
    return problem._rows_at, dense(problem._parameters.transform)


def predicted_of(problem: Problem) -> Predicted | None:
    return problem._predicted


def prediction_variances(problem: Problem, weights: Array) -> Callable[[Array, Array], Array]:
    """trace(X·M⁻·Xᵀ) as a function of the rows and offsets of some experiments."""
    return partial(_variances_at, problem, Information(problem, weights).inverse)


def largest_variance(problem: Problem, V: BlockForm) -> float:
    """The largest trace(X·V·Xᵀ) wherever there is to predict."""
    if problem._predicted is None:
        return float(problem.predictions.layout.scores(V)[:-1].max())
    return problem._predicted.largest(partial(_variances_at, problem, V))


def worst_rows(problem: Problem, V: BlockForm) -> Array:
    """The X at which that is reached, in working coordinates."""
    where = problem.predictions
    if problem._predicted is not None:
        where = problem._predicting(*problem._predicted.highest(partial(_variances_at, problem, V)))
    worst = int(where.layout.scores(V)[:-1].argmax())
    return dense(where.rows[where.offsets[worst] : where.offsets[worst + 1]])


def _variances_at(problem: Problem, V: BlockForm, X: Array, offsets: Array) -> Array:
    return problem._predicting(X, offsets).layout.scores(V)[:-1]
