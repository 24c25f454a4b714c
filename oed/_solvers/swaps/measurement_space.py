"""A or D under a regular prior, in terms of the covariance of the measurements."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._cached import cached_property
from ..._criteria.dense import TINY, UpdatableModel
from ..._feasible import Lattice
from ..._feasible.linear_programs import fill
from ..._information.measurements import Gram, Measurements, ProductGram, as_gram
from ..._linalg import owners_of
from ..._objective import Term
from ..._types import Array, Matrix, Sparse

_MOST_PARTS = 2000  # each costs a few dozen calls to NumPy in every step
CALLS = 100  # the work of the calls to NumPy for one design's value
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
        return sum(CALLS + part.rank * (len(part.slots) / 200 + part.rank) for part in self.parts)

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


def measured_factors(term: Term, kind: type[UpdatableModel], root: Matrix) -> Factors:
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
    if not sparse.issparse(matrix):
        return None if matrix is None else matrix[rows]
    part = sparse.csr_array(matrix[rows])
    return part[:, np.union1d(part.indices, [0])]
