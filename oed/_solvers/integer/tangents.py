"""Tangents and Hessians of log(value), at many points at once."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._criteria.dense import RIDGE, UpdatableModel
from ..._linalg import row_products, transposed
from ..._objective import Objective
from ..._types import Array
from ..swaps.effort import FLOPS
from .boxes import Tangent

# Takes the positions of some of the points.
Hessians = Callable[[Array], Array]
# Takes points, and the box that each lies in.
Local = Callable[[Array, Array], tuple[Tangent, Hessians]]


class Tangents(Protocol):
    """Derivatives in the live candidates' counts; the others have none.

    A tangent at any point bounds every design. So it may be taken where a ridge keeps M regular,
    even in a box all of whose designs are singular.
    """

    source: str
    work: float

    def within(self, lower: Array, upper: Array) -> Local:
        """Tangents that need hold only in these boxes."""


class DenseTangents:
    """On a dense model, in closed form. The bound is a witness's, however inexact that is."""

    source = "newton"

    def __init__(self, model: UpdatableModel, live: Array) -> None:
        self._model, self._live = model, live
        self._rows = model.rows[live].reshape(-1, model.size)
        height = len(self._rows)
        self.work = model.work + height**2 / 200 + 4 * height**2 * model.size / FLOPS

    def within(self, lower: Array, upper: Array) -> Local:
        return lambda points, boxes: self.at(points)

    def at(self, points: Array) -> tuple[Tangent, Hessians]:
        model, count, responses = self._model, len(self._live), self._model.rows.shape[1]
        logs, R, S = model.whitening(model.informations(points, self._live))
        whitened = self._rows @ R
        seen = model.seen(whitened, S)
        scores = row_products(seen, seen).reshape(len(points), count, -1).sum(axis=2)
        base = np.square(model.seen(model.prior @ R, S)).sum(axis=(1, 2))

        def hessians(chosen: Array) -> Array:
            def summed(products: Array) -> Array:
                if responses == 1:
                    return products
                products = products.reshape(len(chosen), count, responses, -1).sum(axis=2)
                by_pair = products.reshape(-1, count, count, responses)
                return np.asarray(by_pair @ np.ones(responses))

            Q = _gram(seen[chosen])
            hessian: Array = model.hessian(
                model.width,
                model.size,
                lambda: summed(_gram(whitened[chosen]) * Q),
                lambda: summed(Q * Q),
                lambda: scores[chosen, :, None] * scores[chosen, None, :],
            )
            return hessian

        return Tangent(np.exp(logs), base, scores), hessians


def _gram(stack: Array) -> Array:
    product: Array = stack @ np.ascontiguousarray(transposed(stack))
    return product


class ObjectiveTangents:
    """Any smooth objective, on any structure."""

    source = "newton"

    def __init__(self, objective: Objective, live: Array) -> None:
        self._objective, self._live = objective, live
        self.work = (4 * objective.shape.evaluation + objective.shape.hessian) / FLOPS

    def within(self, lower: Array, upper: Array) -> Local:
        return lambda points, boxes: self.at(points)

    def at(self, points: Array) -> tuple[Tangent, Hessians]:
        objective, live = self._objective, self._live
        weights = np.tile(10 * RIDGE * objective.polytope.centre, (len(points), 1))
        weights[:, live] += points
        found = [objective.at(each) for each in weights]
        gradients = np.array([point.gradient for point in found])

        def hessians(chosen: Array) -> Array:
            return np.array([found[place].hessian()[np.ix_(live, live)] for place in chosen])

        levels = np.array([point.value for point in found])
        return Tangent(levels, 1 + row_products(gradients, weights), -gradients[:, live]), hessians
