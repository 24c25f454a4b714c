"""What the solvers of this package are given. They know no design and no criterion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._errors import NotEstimableError
from ..._feasible import Polytope, Rows
from ..._objective import Objective, Outcome
from ..._regions.bernstein import Bernstein
from ..._regions.cells import Cells
from ..._regions.domain import Domain
from ..._regions.space import Space
from ..._types import Array


class PointDesign(NamedTuple):
    """An outcome whose weights are on these points, and whose proof is for the whole space.

    Attributes:
        unmerged: The same before its points were merged, should that spoil a singular design.
        rivals: The peaks of the sensitivity that come close to the highest.
    """

    points: Array
    outcome: Outcome
    unmerged: "PointDesign | None" = None
    rivals: Array | None = None


class Budgets(NamedTuple):
    """lower ≤ Σ wᵢ·usage(xᵢ) ≤ upper, where `usage` gives a row for each point."""

    usage: Callable[[Array], Array]
    lower: Array
    upper: Array


class Survey(NamedTuple):
    """The local maxima of a function on a region, and its values at the points in use."""

    peaks: Array
    heights: Array
    known: Array


class SemiInfinite(ABC):
    """A maximum over the region within the objective, which a relaxation takes over `points`."""

    points: Array

    @abstractmethod
    def survey(self, objective: Objective, weights: Array, *, prove: bool) -> Survey:
        """The function whose maximum this is, for a relaxation at these weights."""


class OpenProblem(ABC):
    """An objective whose candidates may be anywhere in a region, or must be put into blocks.

    With blocks, the points of whole runs end in their block's number in each stratum.

    Attributes:
        domain: The region; None for a list, whose candidates are the points of `cells`.
        units, owners: As for `Grouping`; without blocks, `units` is None.
        is_constrained: Whether there are linear constraints on the weights.
        has_kinks: Whether a criterion is a maximum, and so has no closed form for a swap.
        is_quick: Whether rows at new points cost next to nothing.
    """

    domain: Domain | None
    cells: Cells
    parameters: int
    total: float | None
    integer: bool
    units: Array | None
    owners: Array
    is_constrained: bool
    has_limits: bool
    has_kinks: bool
    is_quick: bool

    @property
    @abstractmethod
    def row_work(self) -> float:
        """The microseconds that the rows, costs and tests at a few points take, roughly."""

    @property
    @abstractmethod
    def space(self) -> Space:
        """That of a region."""

    @property
    @abstractmethod
    def prover(self) -> Bernstein | None:
        """What bounds the sensitivity on a region; None where only a search is possible."""

    @property
    @abstractmethod
    def budgets(self) -> Budgets | None:
        """The constraints on a region, with coefficients of about 1."""

    @property
    @abstractmethod
    def maxima(self) -> Sequence[SemiInfinite]: ...

    @abstractmethod
    def many_starts(self) -> Array:
        """As many starting points as a few passes can afford."""

    @property
    @abstractmethod
    def is_interpolated(self) -> bool:
        """Whether the rows of a slow model are, so that what is found must be verified."""

    @abstractmethod
    def verify(self, points: Array) -> float:
        """Make the rows exact at these points, and return the largest relative error they had."""

    @abstractmethod
    def polytope(self, points: Array, integer: bool) -> Polytope: ...

    @abstractmethod
    def relaxation(self, points: Array, deadline: float) -> Objective:
        """For any weights on these points. No runs in any blocks do better than their weights."""

    @abstractmethod
    def on_list(self, points: Array, deadline: float) -> Objective:
        """For whole runs on these points, without blocks. A maximum is over these points alone."""

    @abstractmethod
    def for_exchange(self, points: Array, runs: int, deadline: float) -> Objective:
        """For so many runs anywhere, without constraints. The points only fix its coordinates."""

    @abstractmethod
    def equivalent(self) -> "tuple[OpenProblem, float] | None":
        """A smooth problem with the same optimal weights, and this one's optimum, if known."""

    @abstractmethod
    def nearest_to_limits(self, deadline: float) -> "OpenProblem":
        """The problem of keeping all the limits on efficiencies with the most room."""

    @abstractmethod
    def too_few_runs(self) -> NotEstimableError: ...


@dataclass(frozen=True, eq=False)
class Continuum:
    """A relaxation on a region, from which column generation can go to any points.

    Attributes:
        base: The objective with a candidate at each of `points`.
    """

    space: Space
    base: Objective
    points: Array
    total: float | None
    budgets: Budgets | None = None
    prover: Bernstein | None = None

    def polytope(self, points: Array) -> Polytope:
        if self.budgets is None:
            return Polytope.simplex(len(points), self.total)
        usage, lower, upper = self.budgets
        rows = Rows(sparse.csr_array(usage(points).T), lower, upper)
        return Polytope(np.zeros(len(points)), np.full(len(points), np.inf), self.total, rows)

    def on(self, points: Array) -> Objective:
        return self.base.elsewhere(points, self.polytope(points))

    def moved_to(self, points: Array) -> "Continuum":
        return replace(self, base=self.on(points), points=points)

    def priced(self, points: Array) -> Objective:
        """The same without the constraints, which spares the search for their interior."""
        return self.base.elsewhere(points, Polytope.simplex(len(points), self.base.polytope.mass))
