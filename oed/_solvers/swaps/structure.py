"""What a design in whole runs offers to its search and its bounds. All is found from its rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._cached import cached_property
from ..._criteria.dense import TINY, UpdatableModel
from ..._criteria.separable import Separable
from ..._feasible import Lattice
from ..._feasible.linear_programs import fill
from ..._information.counted_prior import CountedPrior
from ..._information.measurements import Gram, Measurements, ProductGram, as_gram, prior_root
from ..._linalg import owners_of, summing_matrix
from ..._objective import Objective, Term
from ..._types import Array, Matrix, Sparse
from .by_solves import Solves
from .ragged import RaggedMeasurements

_MOST_ROWS = 600  # of one design, beyond which their own factorisation is the dear part
_MOST_PARTS = 2000  # each costs a few dozen calls to NumPy in every step
_MOST_WORK = 2e10  # floating-point operations of pricing every exchange
_MOST_SOLVED = 1000  # rows under a large prior, all of whose covariances are worth finding
_MOST_SOLVED_ENTRIES = 2e7  # of the right-hand sides for that
_CALLS = 100  # the work of the calls to NumPy for one design's value
_LARGEST_CONDITION = 1e5
_ROUNDING = 1e-10

# The measurements' covariance FFᵀ and its companion, or their F.
Factors = tuple[Matrix | Gram, Matrix | Gram | None]


class MeasurementBlock:
    """Some measurements, which tell nothing of the others.

    Attributes:
        companion: The second Gram matrix that the criterion's formulas need, if any.
        rank: The most of these rows that a design can have.
    """

    def __init__(
        self, rows: Matrix | Gram, other: Matrix | Gram | None, owners: Array, lattice: Lattice
    ) -> None:
        self.measurements = seen = Measurements(rows, owners, lattice.count)
        self.covariance, self.slots, self.heights = seen.covariance, seen.slots, seen.heights
        self.companion = None if other is None else as_gram(other)
        self.grams = [self.covariance, *filter(None, [self.companion])]
        used, shares = fill(self.heights, lattice.upper, lattice.most_runs)
        self.rank = int(self.heights[used] @ shares)


class MeasurementSpace:
    """A or D under a regular prior, among the measurements.

    Attributes:
        kind: The criterion's formulas.
        whole: All the measurements.
        parts: The same, split into blocks if each site has at most one row in each, as a monitor
            has for each destination.
    """

    def __init__(
        self, term: Term, kind: type[UpdatableModel], factors: Factors, lattice: Lattice
    ) -> None:
        assert term.target is not None
        self.kind, self.width = kind, term.target.width
        self.prior_value = term.at(np.zeros(term.count)).value
        (rows, other), owners = factors, owners_of(term.problem.offsets)
        self.whole = MeasurementBlock(rows, other, owners, lattice)
        self.parts = [self.whole]
        if self.whole.slots.shape[1] > 1 and sparse.issparse(rows):
            # A trace has no terms across blocks, whatever K is.
            joined = rows if other is None or kind.is_trace else sparse.hstack([rows, other], "csr")
            self.parts = [
                MeasurementBlock(_columns_of(rows, at), _columns_of(other, at), owners[at], lattice)
                for at in _blocks_with_one_row_each(joined, owners)
            ] or self.parts

    def joined(self, logs: Iterable[Array]) -> Array:
        """The change of log(value), from the change that each part alone would make."""
        if len(self.parts) == 1 or not self.kind.is_trace:
            return np.asarray(sum(logs))
        return np.asarray(np.log(np.maximum(1 + sum(map(np.expm1, logs)), TINY)))

    @property
    def work(self) -> float:
        """That of one `log_value`."""
        return sum(_CALLS + part.rank * (len(part.slots) / 200 + part.rank) for part in self.parts)

    @cached_property
    def is_well_conditioned(self) -> bool:
        """Whether a value's rounding error stays below `_ROUNDING` of the prior's value."""
        variances = self.whole.covariance.diagonal
        return bool(self.whole.rank * variances.max() < _LARGEST_CONDITION)

    def floors(self, designs: Array) -> Array:
        """The values, less the rounding error of a well-conditioned problem."""
        values = np.exp([self.log_value(counts) for counts in designs])
        scale = self.prior_value if self.kind.is_trace else values
        return np.asarray(np.maximum(values - _ROUNDING * scale, 0.0))

    def log_value(self, counts: Array) -> float:
        def log_share(part: MeasurementBlock) -> Array:
            rows = part.measurements.rows_of(counts)[0]
            G, *other = (gram.columns(rows)[:, rows] for gram in part.grams)
            G += np.eye(len(rows))
            return np.array(self.kind.log_share(G, other[0] if other else None, self.width))

        return float(np.log(self.prior_value) + self.joined(map(log_share, self.parts)))


def _measured_factors(term: Term, kind: type[UpdatableModel], root: Matrix) -> Factors:
    """F = AR for the measurements' covariance, and its companion's factor, which is linear in F."""
    assert term.target is not None
    rows = term.problem.rows
    if ProductGram.suits(rows, root):
        other = kind.measured(root, term.target, root)
        return ProductGram(rows, root), None if other is None else ProductGram(rows, other)
    factor = rows @ root
    return factor, kind.measured(factor, term.target, root)


def _blocks_with_one_row_each(rows: Sparse, owners: Array) -> list[Array]:
    """The rows of each block. There are none if a site has two rows in one of them."""
    graph = sparse.block_array([[None, rows], [rows.T, None]], format="csr")
    labels = connected_components(graph, directed=False)[1][: len(owners)]
    filled = np.flatnonzero(np.diff(rows.indptr))
    order = filled[np.argsort(labels[filled], kind="stable")]
    same = np.diff(labels[order]) == 0
    if (same & (np.diff(owners[order]) == 0)).any() or (~same).sum() >= _MOST_PARTS:
        return []
    return np.split(order, 1 + np.flatnonzero(~same))


def _columns_of(matrix: Any, rows: Array) -> Any:
    """Those rows, without the columns that are empty in them."""
    if matrix is None or not sparse.issparse(matrix):
        return None if matrix is None else matrix[rows]
    part = sparse.csr_array(matrix[rows])
    return part[:, np.union1d(part.indices, [0])]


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
        if self._term is None or (criterion := self._term.separable) is None:
            return None
        found = Diagonal(self._term, criterion)
        return found if found.prior.all() else None

    @cached_property
    def sites(self) -> MeasurementSpace | None:
        if (term := self._term) is None or (kind := term.updates) is None:
            return None
        runs, heights = self._lattice.most_runs, np.diff(term.problem.offsets)
        if runs > _MOST_ROWS or heights.sum() * runs**2 > _MOST_WORK:
            return None
        if (factors := self._factors(term, kind)) is None:
            return None
        sites = MeasurementSpace(term, kind, factors, self._lattice)
        height = sites.parts[0].slots.shape[1]
        fits = runs * height <= _MOST_ROWS and term.count * height**3 * runs**2 <= _MOST_WORK
        return sites if fits else None

    def _factors(self, term: Term, kind: type[UpdatableModel]) -> Factors | None:
        """From a root of the prior's covariance, held or implied; for few rows, from solves."""
        problem = term.problem
        if (root := prior_root(problem)) is not None:
            return _measured_factors(term, kind, root)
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
        if self.dense is not None and self.dense.work < _CALLS:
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
