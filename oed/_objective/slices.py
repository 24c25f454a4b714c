"""A face of a criterion that looks at all the candidates, and so is evaluated on all of them."""

from dataclasses import replace

import numpy as np

from .._criteria import Form, Witness
from .._errors import SolverError
from .._feasible import Polytope
from .._information import Hessian
from .._types import Array
from .base import Epigraph, Objective, Shape
from .differences import Differences
from .minorant import Minorant
from .point import Point

_LARGEST_FORMED = 4000  # candidates, for a Hessian over all of which only a face is used


class Slice(Objective):
    """`whole` as a function of the chosen weights, while the others are those of `fixed`."""

    def __init__(
        self, whole: Objective, chosen: Array, polytope: Polytope, fixed: Array | None
    ) -> None:
        self.whole, self.chosen, self.polytope = whole, chosen, polytope
        self.name, self.integer, self.rounding = whole.name, False, whole.rounding
        self.fixed = np.zeros(whole.count) if fixed is None else fixed

    @property
    def terms(self) -> tuple[()]:
        return ()

    @property
    def shape(self) -> Shape:
        return self.whole.shape

    @property
    def smooth(self) -> "Slice | None":
        return self if self.whole.is_smooth else None

    def _extended(self, weights: Array | float) -> Array:
        full = self.fixed.copy()
        full[self.chosen] = weights
        return full

    def at(self, weights: Array, *, careful: bool = True) -> Point:
        return _SlicePoint(self, weights, self.whole.at(self._extended(weights), careful=careful))

    def cut(self, minorant: Minorant) -> Minorant:
        return replace(minorant, base=minorant.at(self.fixed), scores=minorant.scores[self.chosen])

    def minorant_of(self, dual: Witness, weights: Array) -> Minorant | None:
        minorant = self.whole.minorant_of(dual, self.fixed)  # a term's does not depend on weights
        return minorant and self.cut(minorant)

    def within(self, polytope: Polytope) -> Objective:
        return Slice(self.whole, self.chosen, polytope, self.fixed)

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None = None) -> Objective:
        held = self._extended(0.0 if fixed is None else fixed)
        return Slice(self.whole, self.chosen[chosen], polytope, held)

    def epigraph(self, *, true_weights: bool = False, form: Form = None) -> Epigraph:
        raise SolverError(f"Criterion {self.name} has no conic form on a part of the candidates.")

    def signatures(self, candidates: Array) -> Array | None:
        return self.whole.signatures(self.chosen[candidates])


class _SlicePoint(Point):
    def __init__(self, part: Slice, weights: Array, whole: Point) -> None:
        self._part, self._whole, self.weights, self.value = part, whole, weights, whole.value

    @property
    def is_regular(self) -> bool:
        return self._whole.is_regular

    @property
    def gradient(self) -> Array:
        return self._whole.gradient[self._part.chosen]

    @property
    def hessian(self) -> Hessian:
        part, gradient, whole = self._part, self.gradient, self._whole
        # Where each gradient takes a matrix over all candidates, one more is the cheaper way.
        sliced = whole.has_dear_gradient and part.whole.count <= _LARGEST_FORMED
        formed = (lambda: whole.hessian()[np.ix_(part.chosen, part.chosen)]) if sliced else None
        work = 0.0, part.shape.evaluation
        return Differences(self.weights, gradient, lambda w: part.at(w).gradient, formed, work)

    def minorant(self) -> Minorant | None:
        minorant = self._whole.minorant()
        return minorant and self._part.cut(minorant)

    def leverages(self) -> Array:
        return self._whole.leverages()[self._part.chosen]
