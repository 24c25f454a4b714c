"""What a design in whole runs offers to its search and its bounds. All is found from its rows."""

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._criteria.dense import UpdatableModel
from ..._criteria.separable import Separable
from ..._feasible import Lattice
from ..._information.counted_prior import CountedPrior
from ..._information.measurements import prior_root
from ..._linalg import owners_of, summing_matrix
from ..._objective import Objective, Term
from ..._types import Array, Sparse
from .by_solves import Solves
from .measurement_space import CALLS, Factors, MeasurementSpace, measured_factors
from .ragged import RaggedMeasurements

_MOST_ROWS = 600  # of one design, beyond which their own factorisation is the dear part
_MOST_WORK = 2e10  # floating-point operations of pricing every exchange
_MOST_SOLVED = 1000  # rows under a large prior, all of whose covariances are worth finding
_MOST_SOLVED_ENTRIES = 2e7  # of the right-hand sides for that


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
    def terms(self) -> list["Structure"]:
        """Those of an objective's terms, if it is made of others."""
        terms = () if isinstance(self._objective, Term) else self._objective.terms
        return [Structure(term, self._lattice, self._unit) for term in terms]

    @cached_property
    def diagonal(self) -> Diagonal | None:
        term = self._term
        criterion = None if term is None else term.separable
        if term is None or criterion is None:
            return None
        found = Diagonal(term, criterion)
        return found if found.prior.all() else None

    @cached_property
    def sites(self) -> MeasurementSpace | None:
        term = self._term
        if term is None or term.updates is None:
            return None
        runs, heights = self._lattice.most_runs, np.diff(term.problem.offsets)
        if runs > _MOST_ROWS or heights.sum() * runs**2 > _MOST_WORK:
            return None
        factors = self._factors(term, term.updates)
        if factors is None:
            return None
        sites = MeasurementSpace(term, term.updates, factors, self._lattice)
        height = sites.parts[0].slots.shape[1]
        fits = runs * height <= _MOST_ROWS and term.count * height**3 * runs**2 <= _MOST_WORK
        return sites if fits else None

    def _factors(self, term: Term, kind: type[UpdatableModel]) -> Factors | None:
        """From a root of the prior's covariance, held or implied; for few rows, from solves."""
        problem = term.problem
        if (root := prior_root(problem)) is not None:
            return measured_factors(term, kind, root)
        assert term.target is not None
        has_companion = kind.is_trace or term.target.width < problem.size
        if (kind.is_trace or not has_companion) and (counted := CountedPrior.of(problem)):
            companion = counted.explained(term.target.matrix) if has_companion else None
            return counted.covariance(), companion
        count = int(problem.offsets[-1])
        if count > min(_MOST_SOLVED, _MOST_SOLVED_ENTRIES / problem.size) or self.solves is None:
            return None
        return self.solves.factors()

    @cached_property
    def solves(self) -> Solves | None:
        term = self._term
        if term is None or term.updates is None:
            return None
        return Solves.of(term, term.updates)

    @cached_property
    def ragged(self) -> RaggedMeasurements | None:
        term = self._term
        if term is None or term.updates is None:
            return None
        return RaggedMeasurements.of(term, term.updates)

    @property
    def has_closed_form(self) -> bool:
        """Whether some view prices a swap for much less than an evaluation."""
        if self.terms:
            return all(view.has_closed_form for view in self.terms)
        return bool(self.dense or self.diagonal or self.sites or self.ragged or self.solves)

    @property
    def is_measured(self) -> bool:
        """Whether greedy selection has a closed form that needs no dense model."""
        if self.diagonal or self.sites:
            return True
        is_selection = self._lattice.most_runs <= self._lattice.count
        return self.dense is None and bool(self.ragged or (is_selection and self.solves))

    @property
    def is_among_measurements(self) -> bool:
        """Whether a design has so few rows that `sites` is faster than the dense model."""
        sites, model = self.sites, self.dense
        return sites is not None and (model is None or 2 * sites.whole.rank < model.size)

    @property
    def floor_work(self) -> float | None:
        """The work of `floors` for each design, or None unless a proof may rest on them."""
        if self.terms:
            works = [view.floor_work for view in self.terms]
            return None if None in works else sum(filter(None, works))
        if self._measured_floors is not None:
            return self._measured_floors.work
        model = self.dense
        if model is None:
            return None
        return model.work + self._lattice.count * (0.02 + model.size**2 / 5e3)

    @cached_property
    def _measured_floors(self) -> MeasurementSpace | None:
        if self.dense is not None and self.dense.work < CALLS:
            return None
        sites = self.sites if self.is_among_measurements else None
        if sites is None or not sites.is_well_conditioned:
            return None
        return sites if self.dense is None or sites.work < self.dense.work else None

    def floors(self, designs: Array) -> Array:
        """Values that are cheap to compute, and not above the true ones by more than rounding."""
        if self.terms:
            with np.errstate(all="ignore"):
                logs = [np.log(view.floors(designs) + 1e-300) for view in self.terms]
                return np.asarray(np.exp(self._objective.fold(logs)))
        if self._measured_floors is not None:
            return self._measured_floors.floors(designs)
        if (model := self.dense) is not None:
            used = np.flatnonzero(designs.any(axis=0) | (np.arange(designs.shape[1]) == 0))
            return np.asarray(np.exp(model.log_values(model.informations(designs[:, used], used))))
        if (view := self.diagonal or self.sites) is not None:
            return np.exp([view.log_value(counts) for counts in designs])
        return np.zeros(len(designs))
