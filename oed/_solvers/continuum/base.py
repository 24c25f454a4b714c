"""An objective whose candidates may be anywhere in a space."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..._feasible import Polytope, Rows
from ..._objective import Objective
from ..._types import Array
from .climbing import Score
from .space import Space


class Ceiling(NamedTuple):
    """A proved upper bound on a function, and the highest point that was seen."""

    bound: float
    point: Array
    height: float


class Prover(Protocol):
    def __call__(self, score: Score, reached: float, gap: float, noise: float) -> Ceiling | None:
        """Bound a sensitivity over the whole space, if possible to within `gap` of its maximum.

        Args:
            reached: A height that it is known to have.
            noise: The relative error of its values.
        """


class Budgets(NamedTuple):
    """lower ≤ Σ wᵢ·usage(xᵢ) ≤ upper, where `usage` gives a row for each point."""

    usage: Callable[[Array], Array]
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Continuum:
    """What the solvers of this package are given.

    Attributes:
        base: The objective with a candidate at each of `points`.
        prover: None where only a search is possible.
    """

    space: Space
    base: Objective
    points: Array
    total: float | None
    budgets: Budgets | None = None
    prover: Prover | None = None

    def polytope(self, points: Array) -> Polytope:
        if self.budgets is None:
            return Polytope.simplex(len(points), self.total)
        usage, lower, upper = self.budgets
        rows = Rows(sparse.csr_array(usage(points).T), lower, upper)
        return Polytope(np.zeros(len(points)), np.full(len(points), np.inf), self.total, rows)

    def on(self, points: Array) -> Objective:
        return self.base.elsewhere(points, self.polytope(points))

    def priced(self, points: Array) -> Objective:
        """The same without the constraints, which spares the search for their interior."""
        return self.base.elsewhere(points, Polytope.simplex(len(points), self.base.polytope.mass))
