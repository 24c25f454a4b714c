"""What a design in whole runs offers to its search and its bounds. All is found from its rows."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._criteria.dense import UpdatableModel
from ..._criteria.separable import Separable
from ..._feasible import Lattice
from ..._feasible.linear_programs import fill
from ..._information.layout import owners_of
from ..._information.measurements import Gram, Measurements
from ..._linalg import summing_matrix
from ..._objective import Objective, Term
from ..._types import Array, Sparse

_MOST_ROWS = 600  # of one design, beyond which their own factorisation is the dear part
_MOST_WORK = 2e10  # floating-point operations of pricing every exchange


class Sites:
    """A or D under a regular prior, among the measurements.

    Attributes:
        kind: The criterion's formulas.
        companion: The second Gram matrix that those need, if any.
        rank: The most rows that a design can have.
    """

    def __init__(
        self, term: Term, kind: type[UpdatableModel], seen: Measurements, rank: int
    ) -> None:
        assert term.target is not None
        self.kind, self.measurements, self.rank = kind, seen, rank
        self.covariance, self.slots, self.width = seen.covariance, seen.slots, term.target.width
        self.prior_value = term.at(np.zeros(term.count)).value
        rows = kind.measured(seen.rows, term.target, seen.root)
        self.companion = None if rows is None else Gram(rows)

    def log_value(self, counts: Array) -> float:
        rows = self.measurements.rows_of(counts)[0]
        G = self.covariance.columns(rows)[:, rows] + np.eye(len(rows))
        other = None if self.companion is None else self.companion.columns(rows)[:, rows]
        return float(np.log(self.prior_value) + self.kind.log_share(G, other, self.width))


class Diagonal:
    """A separable criterion of M = diag(prior + lift·n).

    Attributes:
        lift: parameters × (candidates and no run), for the parameters that the criterion weighs.
    """

    def __init__(self, term: Term, criterion: Separable) -> None:
        problem, kept = term.problem, np.flatnonzero(criterion.weights)
        summing = summing_matrix(owners_of(problem.offsets), problem.count + 1)
        self.lift: Sparse = sparse.csr_array((summing @ (problem.rows * problem.rows)).T)[kept]
        self.prior = np.ravel((problem.prior * problem.prior).sum(axis=0))[kept]
        self.criterion = criterion._replace(weights=criterion.weights[kept])

    def losses(self, diagonal: Array, parameters: Array | slice = slice(None)) -> Array:
        return np.asarray(self.criterion.weights[parameters] * self.criterion.loss(diagonal))

    def log_value(self, counts: Array) -> float:
        diagonal = self.prior + self.lift @ np.append(counts[: self.lift.shape[1] - 1], 0.0)
        return float(np.log(self.criterion.value(self.losses(diagonal).sum())))


class Structure:
    """The faster views of an objective, each None where it does not apply.

    Args:
        unit: The weight of one run. The views that need a prior take only a unit of 1.
    """

    def __init__(self, objective: Objective, lattice: Lattice, unit: float = 1.0) -> None:
        self._objective, self._lattice, self._unit = objective, lattice, unit
        self._term = objective if isinstance(objective, Term) and unit == 1 else None
        self.dense = objective.dense(unit)

    @cached_property
    def diagonal(self) -> Diagonal | None:
        if self._term is None or (criterion := self._term.separable) is None:
            return None
        found = Diagonal(self._term, criterion)
        return found if found.prior.all() else None

    @cached_property
    def sites(self) -> Sites | None:
        if (term := self._term) is None or (kind := term.updates) is None:
            return None
        heights, runs = np.diff(term.problem.offsets), self._lattice.most_runs
        rows, many = runs * heights.max(), term.count * heights.max()
        if rows > _MOST_ROWS or many * rows**2 > _MOST_WORK:
            return None
        if (seen := Measurements.of(term.problem)) is None:
            return None
        used, shares = fill(heights, self._lattice.upper, runs)
        return Sites(term, kind, seen, int(heights[used] @ shares))

    def floors(self, designs: Array) -> Array:
        """Values that are cheap to compute, and not above the true ones by more than rounding."""
        if (model := self.dense) is not None:
            used = np.flatnonzero(designs.any(axis=0) | (np.arange(designs.shape[1]) == 0))
            return np.asarray(np.exp(model.log_values(model.informations(designs[:, used], used))))
        if (view := self.diagonal or self.sites) is not None:
            return np.exp([view.log_value(counts) for counts in designs])
        return np.zeros(len(designs))
