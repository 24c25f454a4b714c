"""All the rows of a problem, analysed for sparse elimination in independent subsystems."""

import numpy as np
from scipy import sparse

from ..._parallel import cores, thread_map
from ..._types import Array, Sparse
from ..partition import block_of_rows, components
from ..sparsifying import cancelling_product
from .storage import TooDense
from .subsystem import Columns, Membership, Subsystem, subsystems_of_rows

_SUBSYSTEM = (
    80_000  # parameters: enough to make each call to NumPy long, and few enough for the cache
)
_WORTH_A_THREAD = 40_000  # with fewer, the threads lose more by waiting than they gain


class SparseSystem:
    """M = Σ wxxᵀ over some rows x, each with a weight w.

    Attributes:
        subsystems: Each is replaced by a better one when a design or a target shows the need.
        work: That of one evaluation, in floating-point operations of a matrix product.

    Args:
        usual: A positive weight for each row, at which M is well conditioned.
        is_coupling: Which rows are so long that they would fill the factor.
        blocks: A label for each parameter, such that no row spans two, if those are known.

    Raises:
        TooDense: If that work would be more than `allowed_work`.
    """

    def __init__(
        self,
        rows: Sparse,
        usual: Array,
        is_coupling: Array,
        allowed_work: float,
        blocks: Array | None = None,
    ) -> None:
        self.rows, self.usual = rows, usual
        self.is_coupling, self.allowed_work = is_coupling, allowed_work
        self.size = int(rows.shape[1])
        self._other_rows = sparse.csr_array((0, self.size))
        self._reduced: list[tuple[Sparse, SparseSystem]] = []
        self._split(components(rows) if blocks is None else blocks, self._other_rows)

    def _split(self, blocks: Array, other_rows: Sparse) -> None:
        count = -(-self.size // _SUBSYSTEM)
        if self.size >= 2 * _WORTH_A_THREAD:
            count = -(-count // cores()) * cores()
        orders = np.bincount(blocks)
        subsystems = (np.cumsum(orders) - orders // 2 - 1) * count // self.size
        subsystem_of = np.unique(subsystems, return_inverse=True)[1].astype(np.int32)[blocks]
        order = np.argsort(blocks, kind="stable")
        place_of = np.empty(self.size, dtype=np.int32)
        members = np.split(order, np.cumsum(np.bincount(subsystem_of))[:-1])
        for parameters in members:
            place_of[parameters] = np.arange(len(parameters))
        row_subsystems = subsystems_of_rows(self.rows, subsystem_of)

        def analysed(number: int) -> Subsystem:
            membership = Membership(members[number], number, subsystem_of, place_of)
            chosen, rows = membership.rows_within(self.rows, row_subsystems)
            # Products with short rows are far faster if those of one length follow each other.
            lengths = np.diff(rows.indptr).clip(max=100).astype(np.int8)
            order = np.argsort(
                np.where(self.is_coupling[chosen], np.int8(101), lengths), kind="stable"
            )
            short, long = np.split(order, [len(order) - np.count_nonzero(self.is_coupling[chosen])])
            ordinary = chosen[short], rows[short]
            coupling = chosen[long], rows[long]
            others, delayed = (
                membership.rows_within(other_rows)[1],
                np.zeros(rows.shape[1], dtype=bool),
            )
            subsystem = Subsystem(
                membership, *ordinary, *coupling, others, delayed, self.allowed_work
            )
            if subsystem.work * len(members) > 4 * self.allowed_work:
                raise TooDense
            return subsystem

        found = thread_map(analysed, range(len(members)))
        if (work := sum(subsystem.work for subsystem in found)) > self.allowed_work:
            raise TooDense
        self.subsystems, self.work, self._other_rows = found, work, other_rows

    def cover(self, columns: Columns) -> None:
        """See that no column of K spans subsystems."""
        if columns.within is not self.subsystems[0].members.subsystem_of:
            if (block_of_rows(columns.matrix, self.subsystems[0].members.subsystem_of) == -1).any():
                others = sparse.vstack([self._other_rows, columns.matrix], "csr")
                self._split(components(sparse.vstack([self.rows, others], "csr")), others)
            columns.within = self.subsystems[0].members.subsystem_of

    def on(self, directions: Sparse) -> "SparseSystem":
        """That of QᵀMQ, for a sparse Q."""
        for known, system in self._reduced:
            if known is directions:
                return system
        rows = cancelling_product(self.rows, directions)
        system = SparseSystem(rows, self.usual, self.is_coupling, self.allowed_work)
        self._reduced.append((directions, system))
        return system

    @property
    def entries(self) -> int:
        """Those of the factor."""
        return sum(subsystem.storage.length for subsystem in self.subsystems)

    @property
    def largest_front(self) -> int:
        """The most pivots that are eliminated as one dense matrix."""
        return int(
            max(step.width for subsystem in self.subsystems for step in subsystem.storage.steps)
        )
