"""Tangents and Hessians of log(value), at many points at once."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._information import Information
from ..._linalg import row_products, transposed
from ..._types import Array
from ..task import Task
from .boxes import Tangent
from .dense import RIDGE, DenseModel
from .effort import FLOPS, evaluation_work

# Takes the positions of some of the points.
Hessians = Callable[[Array], Array]


class Tangents(Protocol):
    """Derivatives in the live candidates' counts; the others have none.

    A tangent at any point bounds every design. So it may be taken where a ridge keeps M regular,
    even in a box all of whose designs are singular.
    """

    work: float

    def at(self, points: Array) -> tuple[Tangent, Hessians]: ...


class DenseTangents:
    """A and D on a dense model. The bound is that of the witness U, however inexact U is."""

    def __init__(self, model: DenseModel, live: Array) -> None:
        self._model, self._live = model, live
        self._rows = model.rows[live].reshape(-1, model.size)
        height = len(self._rows)
        self.work = model.work + height**2 / 200 + 4 * height**2 * model.size / FLOPS

    def at(self, points: Array) -> tuple[Tangent, Hessians]:
        model, count = self._model, len(self._live)
        logs, R, S = model.whitening(model.informations(points, self._live))
        whitened = self._rows @ R
        seen = model.sensitivities(whitened, S)
        scores = row_products(seen, seen).reshape(len(points), count, -1).sum(axis=2)
        base = np.square(model.sensitivities(model.prior @ R, S)).sum(axis=(1, 2))

        def hessians(chosen: Array) -> Array:
            P = _gram(whitened[chosen])
            if S is None and model.width == model.size:
                P *= P / model.width
            else:
                Q = _gram(seen[chosen])
                P = Q * (2 * P if S is not None else 2 * P - model.width * Q)
            if (responses := model.rows.shape[1]) > 1:
                P = P.reshape(len(P), count, responses, -1).sum(axis=2)
                P = P.reshape(len(P), count, count, responses) @ np.ones(responses)
            return P if S is None else P - scores[chosen, :, None] * scores[chosen, None, :]

        return Tangent(np.exp(logs), base, scores), hessians


def _gram(stack: Array) -> Array:
    product: Array = stack @ np.ascontiguousarray(transposed(stack))
    return product


class CriterionTangents:
    """Any criterion with derivatives, on any structure."""

    def __init__(self, task: Task, live: Array) -> None:
        self._task, self._live = task, live
        self.work = 4 * evaluation_work(task.problem) + task.problem.layout.work / FLOPS

    def at(self, points: Array) -> tuple[Tangent, Hessians]:
        problem, criterion, live = self._task.problem, self._task.criterion, self._live
        levels, bases, scores, functions = [], [], [], []
        for point in points:
            weights = 10 * RIDGE * problem.polytope.centre
            weights[live] += point
            information = Information(problem, weights)
            levels.append(criterion.value(information))
            gradient, hessian = criterion.derivatives(information)
            bases.append(1 + gradient @ weights)
            scores.append(-gradient[live])
            functions.append(hessian)

        def hessians(chosen: Array) -> Array:
            return np.array([functions[place]()[np.ix_(live, live)] for place in chosen])

        return Tangent(np.array(levels), np.array(bases), np.array(scores)), hessians
