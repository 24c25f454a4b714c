"""All the subsystems of M at one design."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._linalg import positions_in_groups, require_dense
from ..._parallel import thread_map
from ..._types import Array, Sparse
from .numeric import SLACK, SubsystemFactor, Sums
from .subsystem import Columns
from .system import SparseSystem

Result = TypeVar("Result")

_NULL = 1e-9  # what the rows may leave of a null vector, whose pivot would be its square
_ROUNDING = 1e-12  # of a null vector's largest entry
_WORTH_THREADS = 2e8


class LDLFactor:
    """M = Σ wxxᵀ over the rows x of a system. Nothing is computed before it is asked for.

    Args:
        weights: For each row.
        side: −1 to have the variances too small rather than too large.
        may_be_singular: Even though all weights are positive.
    """

    def __init__(
        self,
        system: SparseSystem,
        weights: Array,
        side: float = 1.0,
        *,
        may_be_singular: bool = False,
    ) -> None:
        self._is_regular = not may_be_singular and bool(weights.all())
        self._system, self._weights, self._side = system, weights, side
        self._subsystems = system.subsystems
        self._parts: list[SubsystemFactor] = []
        self._latest: list[Sums] = []

    def _map(self, function: Callable[[int], Result]) -> list[Result]:
        indices = range(len(self._parts))
        if self._system.work < _WORTH_THREADS:
            return [function(index) for index in indices]
        return thread_map(function, indices)

    def _run(self, columns: Columns | None = None, *, differentiate: bool = True) -> list[Sums]:
        system = self._system
        if columns is not None:
            system.cover(columns)
        if not self._parts or self._subsystems is not system.subsystems:
            self._subsystems = system.subsystems
            usual = None if self._is_regular else system.usual * (self._weights > 0)
            self._parts = [
                SubsystemFactor(subsystem, self._weights, usual, self._side)
                for subsystem in self._subsystems
            ]
        parts = self._parts
        self._latest = self._map(lambda at: parts[at].sums(columns, differentiate=differentiate))
        for index, part in enumerate(parts):
            # Many are delayed only at a design that is far from regular, and so of little use.
            if np.count_nonzero(part.subsystem.delayed) <= 2 * len(part.subsystem.coupling):
                self._subsystems[index] = part.subsystem
        return self._latest

    @property
    def _sums(self) -> list[Sums]:
        return self._latest or self._run()

    def _by_row(self, values: list[Array]) -> Array:
        found = np.zeros(len(self._weights))

        def fill(index: int) -> None:
            subsystem = self._parts[index].subsystem
            found[subsystem.ordinary], found[subsystem.coupling] = np.split(
                values[index], [len(subsystem.ordinary)]
            )

        self._map(fill)
        return found

    @property
    def rank(self) -> int:
        return sum(sums.rank for sums in self._sums)

    @property
    def log_det(self) -> float:
        if self.rank < self._system.size:
            return -np.inf
        return sum(sums.log_det for sums in self._sums)

    @cached_property
    def variances(self) -> Array:
        """xᵀM⁻x for each row x."""
        return self._by_row([sums.variances for sums in self._sums])

    @property
    def worst_error(self) -> float:
        """The relative rounding error of the variance that is worst off, roughly."""
        worst = SLACK * max(sums.condition for sums in self._sums)
        return worst if self.is_rank_sure else math.inf

    def weighted_sum(self, values: Array) -> float:
        """trace(MN), given xᵀNx for each row x."""
        return float(self._weights @ values)

    def differentiate(self, columns: Columns) -> tuple[float, Array]:
        """trace(KᵀM⁻K), and ‖KᵀM⁻x‖² for each row x."""
        found = self._run(columns)
        total = sum(float(sums.of_target.sum()) for sums in found)
        return total, self._by_row([sums.sensitivities for sums in found])

    def quadratic_forms(self, rows: Sparse) -> Array:
        """xᵀM⁻x for other short rows."""
        columns, found = Columns(rows), np.zeros(rows.shape[0])
        for sums, part in zip(self._run(columns, differentiate=False), self._parts, strict=True):
            found[part.subsystem.members.rows_within(rows)[0]] = sums.of_target
        return found

    def on(self, directions: Sparse) -> "LDLFactor":
        """That of QᵀMQ, whose variances are to be subtracted from these."""
        return LDLFactor(self._system.on(directions), self._weights, -self._side)

    def _by_subsystem(
        self, function: Callable[[SubsystemFactor, Array], Array], columns: Array
    ) -> Array:
        found = np.zeros(columns.shape)

        def fill(index: int) -> None:
            parameters = self._parts[index].subsystem.members.parameters
            if (own := columns[parameters]).any():
                found[parameters] = function(self._parts[index], own)

        if self._sums:
            self._map(fill)
        return found

    def solve(self, columns: Array) -> Array:
        """M⁻·columns."""
        return self._by_subsystem(SubsystemFactor.solve, columns)

    def random_null_vectors(self, count: int) -> Array:
        values = np.random.default_rng(0).standard_normal((self._system.size, count))
        return self._by_subsystem(SubsystemFactor.null_vectors, values)

    @cached_property
    def is_rank_sure(self) -> bool:
        """Whether the rows themselves confirm that what was dropped is not measured."""
        if self.rank == self._system.size:
            return True
        if any(part.has_lost_digits for part in self._parts):
            return False
        system, null = self._system, self.random_null_vectors(1)[:, 0]
        weights = system.usual * (self._weights > 0)
        terms = abs(system.rows) @ np.maximum(np.abs(null), 1.0)
        return bool((np.abs(system.rows @ null) <= _NULL * terms)[weights > 0].all())

    def null_space(self) -> tuple[Array, Sparse]:
        """The dropped parameters, and for each a null vector that has none of the others."""
        size, dropped, vectors = self._system.size, [], []
        for _, part in zip(self._sums, self._parts, strict=True):
            subsystem, own = part.subsystem, np.flatnonzero(part.dropped)
            # One solve serves all the components, and a parameter in no row needs none.
            labels = subsystem.components
            own = own[np.argsort(labels[own], kind="stable")]
            turns = positions_in_groups(labels[own])
            width = int(turns.max(initial=-1)) + 1
            require_dense(subsystem.size, width, copies=4, what="The null space of the model")
            values = np.zeros((subsystem.size, width))
            values[own, turns] = 1.0
            solved = part.null_vectors(values) if width else values
            rows, turn = np.nonzero(np.abs(solved) > _ROUNDING)
            columns = np.searchsorted(labels[own], labels[rows]) + turn
            entries = solved[rows, turn], (subsystem.members.parameters[rows], columns)
            vectors.append(sparse.csc_array(entries, (size, len(own))))
            dropped.append(subsystem.members.parameters[own])
        return np.concatenate(dropped), sparse.hstack(vectors, "csc")
