"""The analysis of some connected components of M, which are eliminated together."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._linalg import pair_count
from ..._ordering import minimum_degree, pattern_of
from ..._types import Array, Sparse
from ..partition import components
from .schedule import late_groups, scheduled, work_of
from .storage import Storage, TooDense

PAIR_WORK = 100.0  # for each pair of entries in a row, in M and in the scores
_LEAST_UPDATE_WORK = 6.0  # of one pair in a pivot's border, even within a large dense front


class TargetEntries(NamedTuple):
    """Which columns of K lie in a subsystem, their quadratic forms, and the sum of those."""

    chosen: Array
    forms: Sparse
    total: Array


class Columns:
    """The columns of a sparse K, as the rows of `matrix`, and what has been worked out for them.

    Attributes:
        within: The `Membership.subsystem_of` whose subsystems no column spans.
        entries: By a subsystem's number, its latest storage and K's entries in that.
    """

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix
        self.within: Array | None = None
        self.entries: dict[int, tuple[Storage, TargetEntries | None]] = {}


class Membership(NamedTuple):
    """The parameters of one subsystem.

    Attributes:
        number: That of this subsystem.
        subsystem_of: The subsystem of each parameter of M.
        place_of: The place of each parameter of M in its subsystem.
    """

    parameters: Array
    number: int
    subsystem_of: Array
    place_of: Array

    def rows_within(self, rows: Sparse, subsystems: Array | None = None) -> tuple[Array, Sparse]:
        """Which of some rows begin in this subsystem, and those rows on its parameters alone."""
        subsystems = (
            subsystems_of_rows(rows, self.subsystem_of) if subsystems is None else subsystems
        )
        chosen = np.flatnonzero(subsystems == self.number)
        taken = rows[chosen]
        entries = taken.data, self.place_of[taken.indices], taken.indptr
        own = sparse.csr_array(entries, (len(chosen), len(self.parameters)))
        own.sum_duplicates()  # or else SciPy would reorder the entries at some later call
        return chosen, own


def subsystems_of_rows(rows: Sparse, subsystem_of: Array) -> Array:
    """The subsystem in which each row begins, or −1 if it is empty."""
    subsystems = np.full(rows.shape[0], -1, dtype=np.int32)
    is_filled = np.diff(rows.indptr) > 0
    subsystems[is_filled] = subsystem_of[rows.indices[rows.indptr[:-1][is_filled]]]
    return subsystems


@dataclass(frozen=True, eq=False)
class Subsystem:
    """M = B + LᵀL, where L has the coupling rows, is eliminated as [[B, Lᵀ], [L, −I]].

    So a coupling row is one more node, and not a clique. The inverse has M⁻¹ in B's place.

    Attributes:
        ordinary, coupling: Which rows of the problem make up B and L.
        rows, coupling_rows: The rows themselves.
        other_rows: Rows that are not in M, but whose pairs of entries the pattern must hold.
        delayed: The parameters that are eliminated after the coupling rows' nodes.
    """

    members: Membership
    ordinary: Array
    rows: Sparse
    coupling: Array
    coupling_rows: Sparse
    other_rows: Sparse
    delayed: Array
    allowed_work: float

    @property
    def size(self) -> int:
        return len(self.members.parameters)

    @cached_property
    def components(self) -> Array:
        return components(sparse.vstack([self.rows, self.coupling_rows, self.other_rows], "csr"))

    @cached_property
    def _analysis(self) -> tuple[Storage, float]:
        size, count = self.size, len(self.coupling)
        rows = sparse.vstack([self.rows, self.other_rows], "csr")
        work = PAIR_WORK * pair_count(rows)
        if work > self.allowed_work:
            raise TooDense
        pattern, early = pattern_of(rows), np.flatnonzero(~self.delayed)
        late, added = np.flatnonzero(self.delayed), np.arange(size, size + count)
        nodes, last = np.concatenate([early, late, added, [-1]]).astype(np.int32), []
        if count:
            pattern = sparse.hstack([pattern, self.coupling_rows.T.astype(bool)], "csr")
            pattern = pattern[early][:, nodes[:-1]]
            firsts = self.coupling_rows.indices[self.coupling_rows.indptr[:-1]]
            labels = np.append(self.components, self.components[firsts])
            last = late_groups(added, late, labels, size)
            last += late_groups(late, late[:0], labels, size + 1)
            if work_of(last) > self.allowed_work:
                raise TooDense
        if (fronts := minimum_degree(pattern, self.allowed_work / _LEAST_UPDATE_WORK)) is None:
            raise TooDense
        fronts = fronts._replace(pivots=nodes[fronts.pivots], borders=nodes[fronts.borders])
        groups = scheduled(fronts, size + count) + last
        if (work := work + work_of(groups)) > self.allowed_work:
            raise TooDense
        return Storage(groups, np.repeat([1.0, -1.0], [size, count])), work

    @property
    def storage(self) -> Storage:
        return self._analysis[0]

    @property
    def work(self) -> float:
        """That of one evaluation. Asking for it does the analysis, and may raise `TooDense`."""
        return self._analysis[1]

    @cached_property
    def forms(self) -> Sparse:
        """The quadratic forms of the ordinary rows."""
        return self.storage.quadratic_forms(self.rows)

    @cached_property
    def links(self) -> tuple[Array, Array]:
        """For each entry of the coupling rows, its row and its place."""
        entries = self.coupling_rows.tocoo()
        return entries.row, self.storage.places(self.size + entries.row, entries.col)

    @cached_property
    def is_coupled(self) -> Array:
        """Which parameters lie in a component with coupling rows."""
        if not len(self.coupling):
            return np.zeros(self.size, dtype=bool)
        return np.isin(self.components, self.components[self.coupling_rows.indices])

    def entries_of(self, columns: Columns) -> TargetEntries | None:
        """None if the pattern does not hold KKᵀ."""
        storage, found = columns.entries.get(self.members.number, (None, None))
        if storage is not self.storage:
            chosen, rows = self.members.rows_within(columns.matrix)
            forms = self.storage.quadratic_forms(rows)
            found = None if forms is None else TargetEntries(chosen, forms, forms.sum(axis=0))
            columns.entries[self.members.number] = self.storage, found
        return found

    def covering(self, columns: Columns) -> "Subsystem":
        """This subsystem, or one on a pattern that holds KKᵀ too."""
        if self.entries_of(columns) is not None:
            return self
        rows = self.members.rows_within(columns.matrix)[1]
        return replace(self, other_rows=sparse.vstack([self.other_rows, rows], "csr"))

    def delaying(self, parameters: Array) -> "Subsystem":
        return replace(self, delayed=self.delayed | parameters)
