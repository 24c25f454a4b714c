"""An objective that is made of others. `means.py` and `kinked.py` say how."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Self

import numpy as np

from .._cached import cached_property
from .._criteria import Form, Formulation
from .._feasible import Polytope
from .._information import Hessian
from .._types import Array
from ..conic import Builder, Expression
from .base import Embedding, Epigraph, Objective, Shape
from .groups import Group, Minorants, Points
from .masked import Masked, StandIn
from .minorant import Minorant
from .point import Duals, Point, Route
from .stacked import group_of
from .term import Term

_SIGNED = 4  # parts whose rows tell candidates apart


class Combination(Objective):
    """log(value) is a convex increasing function of the parts' logarithms.

    Its derivative in the logarithm of a part is that part's *share of the value*. For a mean or a
    maximum those add up to 1.

    Attributes:
        own_kinks: How many pieces that function is the largest of, if it is not smooth.
    """

    own_kinks = 0
    _is_part = False  # of the polytope that it was made for
    _whole: "tuple[Combination, Array] | None" = None  # what this is a face of, and where

    def __init__(self, name: str, group: Group) -> None:
        first = group.outline[0]
        self.name, self.group = name, group
        self.polytope, self.integer = first.polytope, first.integer
        self.rounding = max(part.rounding for part in group.outline)
        self.kinks = self.own_kinks + sum(part.kinks for part in group.outline)
        self._is_smooth = not self.kinks and all(part.is_smooth for part in group.outline)

    @abstractmethod
    def mix(self, logs: Array) -> Array:
        """log(value) from the parts', which are along the first axis."""

    @abstractmethod
    def shares(self, logs: Array, multipliers: Array | None) -> Array:
        """The derivatives of `mix`. At a kink the multipliers choose them, if there are any."""

    @abstractmethod
    def joined(self, minorants: Minorants, multipliers: Array | None) -> Minorant:
        """A minorant from those of the parts."""

    @abstractmethod
    def cones(
        self, builder: Builder, reciprocals: Expression, scales: Array
    ) -> tuple[Expression, float]:
        """The reciprocal and the scale of its `Embedding`, from those of the parts."""

    def multipliers_for(self, shares: Array) -> Array:
        """The multipliers at which the parts' shares are in these proportions."""
        return np.asarray(shares / shares.sum())

    def value_of(self, logs: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.mix(logs)))

    def bend(self, shares: Array, gradients: Array) -> Array | None:
        """Rows whose Gram matrix is the curvature of a smooth `mix`, if it has any."""
        return None

    def at(self, weights: Array, *, careful: bool = True) -> Point:
        return self._point(weights, self.group.at(weights, careful))

    def _point(self, weights: Array, points: Points, duals: Duals | None = None) -> Point:
        return Mixed(self, weights, points, duals)

    @cached_property
    def terms(self) -> Sequence[Term]:
        return list(chain.from_iterable(part.terms for part in self.group.parts))

    def fold(self, logs: Sequence[Array]) -> Array:
        ends = np.cumsum([0, *(len(part.terms) for part in self.group.parts)]).tolist()
        spans = zip(self.group.parts, ends, ends[1:], strict=False)
        return self.mix(np.array([part.fold(logs[start:end]) for part, start, end in spans]))

    @cached_property
    def shape(self) -> Shape:
        shapes = [part.shape for part in self.group.outline]
        evaluation, hessian = self.group.work(self.count)
        return Shape(
            max(shape.parameters for shape in shapes),
            sum(shape.entries for shape in shapes),
            2 * max(shape.support for shape in shapes),
            evaluation,
            hessian,
            sum(shape.conic for shape in shapes),
            all(shape.is_one_block for shape in shapes),
            least_hessian=sum(shape.least_hessian for shape in shapes),
        )

    @property
    def smooth(self) -> Objective | None:
        return self if self._is_smooth else None

    @cached_property
    def is_piecewise_smooth(self) -> bool:
        return all(part.is_piecewise_smooth for part in self.group.outline)

    def minorant_of(self, dual: Duals, weights: Array) -> Minorant | None:
        return self.at(weights, careful=False).given(dual).minorant()

    def _on(self, group: Group, polytope: Polytope) -> Self:
        other = copy.copy(self)
        for cached in ("terms", "shape"):
            vars(other).pop(cached, None)
        other.group, other.polytope, other.integer, other._is_part = group, polytope, False, True
        if self.integer:  # fractions of runs can do better than whole ones
            other.floor = 0.0
        return other

    def eigenvalues(self) -> dict[Route, Term]:
        """Its terms that are largest eigenvalues."""
        found: dict[Route, Term] = {}
        for place, outline in enumerate(self.group.outline):
            if outline.is_smooth:  # which spares a batch the making of its parts
                continue
            part = self.group.parts[place]
            if isinstance(part, Combination):
                found |= {(place, *route): term for route, term in part.eigenvalues().items()}
            elif isinstance(part, Term) and part.is_piecewise_smooth:
                found[place,] = part
        return found

    def masked(self, stand_ins: Mapping[Route, StandIn]) -> Self:
        """This objective with something else in place of some terms."""
        if not stand_ins:
            return self
        parts = list(self.group.parts)
        for place, part in enumerate(parts):
            if isinstance(part, Combination):
                within = {route[1:]: each for route, each in stand_ins.items() if route[0] == place}
                parts[place] = part.masked(within)
        own = {route[0]: each for route, each in stand_ins.items() if len(route) == 1}
        return self._on(Masked(parts, own), self.polytope)

    def within(self, polytope: Polytope) -> Objective:
        return self._on(self.group.within(polytope), polytope)

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None = None) -> Objective:
        other = self._on(self.group.face(chosen, polytope, fixed), polytope)
        other._whole = self, chosen
        return other

    def elsewhere(self, points: Array, polytope: Polytope) -> Objective:
        parts = [part.elsewhere(points, polytope) for part in self.group.parts]
        other = self._on(group_of(parts), polytope)
        other._whole = None
        return other

    def signatures(self, candidates: Array) -> Array | None:
        if self._whole is not None:
            return self._whole[0].signatures(self._whole[1][candidates])
        parts = self.group.outline[:: 1 + len(self.group.outline) // _SIGNED]
        signed = (part.signatures(candidates) for part in parts)
        found = [rows for rows in signed if rows is not None]
        return np.hstack(found) if found else None

    @property
    def has_epigraph(self) -> bool:
        return all(part.has_epigraph for part in self.group.outline)

    def embed(self, shared: Formulation) -> Embedding:
        parts = [part.embed(shared) for part in self.group.parts]
        builder, scales = shared.builder, np.array([part.scale for part in parts])
        reciprocals = builder.variable(len(parts))
        rows = builder.at_most(reciprocals, Expression.stack([p.reciprocal for p in parts]))
        readers = [part.minorant for part in parts if part.minorant is not None]

        def minorant(x: Array, y: Array) -> Minorant | None:
            """A part's reciprocal is at most scale·t/level, and `rows` price the reciprocals."""
            with np.errstate(all="ignore"):
                found = Minorants.of([read(x, y) for read in readers], shared.weights.at(x))
            if found is None:
                return None
            shares = rows.dual(y) * scales / np.where(found.levels > 0, found.levels, np.inf)
            own = self.multipliers_for(shares.clip(1e-100))
            dual = Duals(own, 0 * own, 0.0) if self.own_kinks else None
            return replace(self.joined(found, own), dual=dual)

        whole = self.cones(builder, reciprocals, scales)
        return Embedding(*whole, minorant if len(readers) == len(parts) else None)

    def epigraph(self, *, true_weights: bool = False, form: Form = None) -> Epigraph:
        shared = Formulation(self.terms[0].problem, true_weights=True, form=form)
        shared._share()
        reciprocal, scale, minorant = self.embed(shared)
        return Epigraph(
            shared.builder.minimise(-reciprocal),
            shared.weights,
            lambda goal: scale / -goal if goal < 0 else np.inf,
            minorant,
        )


class Mixed(Point):
    """A combination at one vector of weights."""

    def __init__(
        self, owner: Combination, weights: Array, points: Points, duals: Duals | None
    ) -> None:
        self._owner, self.weights, self._points, self._duals = owner, weights, points, duals
        finite = np.isfinite(points.logs).all()
        self._log = float(owner.mix(points.logs)) if finite else np.inf
        self.value = owner.value_of(points.logs) if finite else np.inf

    @property
    def log(self) -> float:
        return self._log

    @property
    def soft_log(self) -> float:
        return float(self._owner.mix(self._points.soft_logs)) if self._log < np.inf else np.inf

    @property
    def is_regular(self) -> bool:
        return self._points.is_regular

    @property
    def _multipliers(self) -> Array | None:
        count = self._owner.own_kinks
        return self._duals.multipliers[:count] if self._duals and count else None

    @cached_property
    def _shares(self) -> Array:
        return self._owner.shares(self._points.soft_logs, self._multipliers)

    @property
    def amplification(self) -> float:
        return float(self._shares.sum())

    @cached_property
    def gradient(self) -> Array:
        return np.asarray(self._shares @ self._points.gradients)

    def subgradient(self) -> Array | None:
        if self._owner.is_smooth and self.is_regular:
            return self.gradient
        total = np.zeros(len(self.weights))
        for place in np.flatnonzero(self._shares).tolist():
            if (own := self._owner.group.parts[place].at(self.weights).subgradient()) is None:
                return None
            total += self._shares[place] * own
        return total

    @property
    def hessian(self) -> Hessian:
        hessian, bend = self._points.hessian(self._shares), self._bend()
        return hessian if bend is None else hessian + Hessian.outer(bend.T)

    def _bend(self) -> Array | None:
        """Rows whose Gram matrix is what the mixing itself adds to the Hessian."""
        return self._owner.bend(self._shares, self._points.gradients)

    def minorant(self) -> Minorant | None:
        minorants = None if self._log == np.inf else self._minorants()
        if minorants is None:
            return None
        return replace(self._owner.joined(minorants, self._multipliers), dual=self._duals)

    def _minorants(self) -> Minorants | None:
        """Those of the parts, from their witnesses where the duals have any."""
        minorants = self._points.minorants()
        if minorants is None or self._duals is None:
            return minorants
        group, witnesses = self._owner.group, self._duals.witnesses
        of_parts = self._duals.part(slice(self._owner.own_kinks, None))
        for place in {route[0] for route, _ in witnesses}:
            within = {route[1:]: witness for route, witness in witnesses if route[0] == place}
            duals = of_parts.part(group.spans[place])._replace(witnesses=tuple(within.items()))
            minorant = group.parts[place].minorant_of(within.get((), duals), self.weights)
            if (own := Minorants.of([minorant], self.weights)) is None:
                return None
            minorants.levels[place], minorants.bases[place] = own.levels[0], own.bases[0]
            minorants.scores[place] = own.scores[0]
        return minorants

    def leverages(self) -> Array:
        return self._points.leverages()

    def first_slacks(self, room: float) -> tuple[Array, Array]:
        return self._points.first_slacks(room)

    def given(self, duals: Duals) -> Point:
        if self._owner.is_smooth:
            return self
        points = self._points.given(duals.part(slice(self._owner.own_kinks, None)))
        return self._owner._point(self.weights, points, duals)

    def aimed(self, centring: Array, softening: float) -> Array:
        return np.asarray(self._shares @ self._points.aimed(centring, softening))

    def slacks_after(self, centring: Array, change: Array) -> Array:
        return self._points.slacks_after(centring, change)
