"""Many small scenarios of one shape, evaluated as a batch."""

import copy
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._cached import cached_property
from .._criteria import UpdatableModel
from .._feasible import Polytope
from .._information import Hessian
from .._information.hessian import Formed
from .._linalg import (
    CALL_WORK,
    ENTRY_WORK,
    diagonals,
    row_products,
    slices,
    transposed,
)
from .._types import Array
from .base import Objective
from .groups import Group, Minorants, Points
from .term import Term

_FEWEST = 3  # scenarios, for which a batch saves more calls than it costs to set up
_LARGEST = 12  # parameters; beyond, the arithmetic outweighs the calls
_MOST_ENTRIES = 6e7  # 480 MB of rows
_CONDITION = {True: 1e7, False: 1e12}  # of M, up to which it keeps nine digits, or four


def group_of(parts: Sequence[Objective]) -> Group:
    """A batch if all the parts are alike and small."""
    terms = [part for part in parts if isinstance(part, Term) and part.updates]
    if len(terms) < max(len(parts), _FEWEST):
        return Group(parts)
    kinds = {
        (t.updates, t.problem.size, t.target and t.target.width, np.diff(t.problem.offsets).max())
        for t in terms
    }
    (_, size, _, height), *others = kinds
    if others or size > _LARGEST or len(terms) * terms[0].count * size * height > _MOST_ENTRIES:
        return Group(parts)
    return Stacked(terms)


class Stacked(Group):
    """A or D for each scenario. An ill-conditioned M is left to the parts themselves."""

    def __init__(self, terms: Sequence[Term]) -> None:
        super().__init__(terms)
        kind = terms[0].updates
        assert kind is not None
        self._make: Callable[[], Sequence[Objective]] = partial(list, terms)
        self._model = kind.stacked([kind(term.problem, term.criterion, 1.0) for term in terms])
        self._rows, self._base = self._model.rows[:, :-1], self._model.base

    @cached_property
    def parts(self) -> Sequence[Objective]:
        return self._make()

    def work(self, count: int) -> tuple[float, float]:
        scenarios, _, height, size = self._rows.shape
        rows, products = scenarios * count * height, size * self._model.width
        evaluation = CALL_WORK + (rows + 50 * scenarios) * size * (size + ENTRY_WORK)
        return evaluation, rows * products * (2 * count + ENTRY_WORK)

    def _informations(self, weights: Array) -> Array:
        used = np.flatnonzero(weights)
        rows = self._rows if len(used) == len(weights) else self._rows[:, used]
        rows = (rows * np.sqrt(weights[used])[:, None, None]).reshape(len(rows), -1, rows.shape[3])
        return np.asarray(self._base + transposed(rows) @ rows)

    def at(self, weights: Array, careful: bool) -> Points:
        M = self._informations(weights)
        with np.errstate(all="ignore"):
            batch = StackedPoints(self._model, self._rows, self._base, weights, M)
        is_accurate = batch.conditions.min() > 0 and batch.conditions.max() < _CONDITION[careful]
        return batch if is_accurate else super().at(weights, careful)

    def each_at(self, chosen: Array | None, weights: Array) -> "StackedPoints":
        """With a row of weights for each scenario, on its own row of candidates or on all."""
        rows = self._rows if chosen is None else self._rows[np.arange(len(chosen))[:, None], chosen]
        weighted = (rows * np.sqrt(weights)[:, :, None, None]).reshape(len(rows), -1, rows.shape[3])
        M = self._base + transposed(weighted) @ weighted
        return StackedPoints(self._model, rows, self._base, weights, M)

    def _derived(self, make: Callable[[], Group]) -> "Stacked":
        other = copy.copy(self)
        vars(other).pop("parts", None)
        other._make = lambda: make().parts
        return other

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None) -> Group:
        other = self._derived(partial(Group.face, self, chosen, polytope, fixed))
        other._rows = self._rows[:, chosen]
        other._base = self._base if fixed is None else self._informations(fixed)
        return other

    def within(self, polytope: Polytope) -> Group:
        return self._derived(partial(Group.within, self, polytope))


class StackedPoints(Points):
    """With the whitened rows B and the rows Z of `UpdatableModel.seen`, P = BBᵀ and Q = ZZᵀ."""

    is_regular = True

    def __init__(
        self, model: UpdatableModel, rows: Array, base: Array, weights: Array, M: Array
    ) -> None:
        self._model, self._rows, self._base, self._weights = model, rows, base, weights
        self.logs, self._R, S = model.whitening(M)
        self._root = model.seen(self._R, S)
        self.conditions: Array = diagonals(M).sum(axis=1) * np.square(self._R).sum(axis=(1, 2))

    def _times(self, matrices: Array, part: slice = slice(None)) -> Array:
        rows = self._rows[part]
        product = rows.reshape(len(rows), -1, rows.shape[3]) @ matrices[part]
        return np.asarray(product.reshape(*rows.shape[:3], -1))

    def _scores(self, root: Array) -> Array:
        seen = self._times(root).reshape(*self._rows.shape[:2], -1)
        return row_products(seen, seen)

    @cached_property
    def gradients(self) -> Array:
        return -self._scores(self._root)

    def _curvature(self, first: Array, shares: Array) -> Array:
        """Σ share·(first's Gram matrix)∘Q, as one product of the rows' outer products."""
        scenarios, count = self._rows.shape[:2]
        total, second = np.zeros((count, count)), self._root * np.sqrt(shares)[:, None, None]
        for part in slices(scenarios, 1 + 1_000_000 // (count * first[0].size)):
            pairs = np.einsum(
                "siha,sihb->isab", self._times(first, part), self._times(second, part)
            )
            features = pairs.reshape(count, -1)
            total += features @ features.T
        return total

    def hessian(self, shares: Array) -> Hessian:
        model, G = self._model, self.gradients

        def formed() -> Array:
            mixed, own = (partial(self._curvature, root, shares) for root in (self._R, self._root))
            outer = partial(np.matmul, G.T * shares, G)
            return np.asarray(model.hessian(model.width, model.size, mixed, own, outer))

        return Formed(formed, 2.0 * G.size * G.shape[1] * model.size * model.width)

    def hessians(self) -> Array:
        """Each scenario's own."""
        (scenarios, count, height, _), G = self._rows.shape, self.gradients
        B, Z = (
            self._times(root).reshape(scenarios, count * height, -1)
            for root in (self._R, self._root)
        )
        Q = Z @ transposed(Z)

        def summed(products: Array) -> Array:
            return np.asarray(
                products.reshape(scenarios, count, height, count, -1).sum(axis=(2, 4))
            )

        parts = (
            lambda: summed(B @ transposed(B) * Q),
            lambda: summed(Q * Q),
            lambda: G[:, :, None] * G[:, None],
        )
        return np.asarray(self._model.hessian(self._model.width, self._model.size, *parts))

    def directions(self) -> Array:
        """A unit vector for each candidate, such that near copies have nearly parallel ones."""
        rows = self._times(self._R).sum(axis=2)
        return np.asarray(rows / np.sqrt(row_products(rows, rows) + 1e-300)[:, :, None])

    def minorants(self) -> Minorants:
        bases = ((self._base @ self._root) * self._root).sum(axis=(1, 2))
        reaches = bases - (self.gradients * self._weights).sum(axis=1)  # 1, but for rounding
        levels = np.exp(self.logs) * (1 - 2 * np.abs(reaches - 1))
        return Minorants(levels / reaches, bases / reaches, self.gradients / -reaches[:, None])

    def leverages(self) -> Array:
        return np.asarray(self._scores(self._R).sum(axis=0))
