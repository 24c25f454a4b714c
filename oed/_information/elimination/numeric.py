"""One subsystem of M at one design: its factor, and sums over its inverse Z on the pattern.

For a target K, the matrix that is inverted is M + iεKKᵀ. Its inverse has the imaginary part −εN,
where N = M⁻¹KKᵀM⁻¹, to all digits: this is the complex step of Squire and Trapp (1998).

Rounding moves an entry of a positive definite matrix by a few units in the last place of the
geometric mean of two diagonal entries. So diagonals are moved by a little more than that, on the
way in and on the way out, and each xᵀZx and xᵀNx is then too large rather than too small. A bound
that rests on them holds, and trace(MZ) and trace(MN) show by how much they are off.
"""

from typing import NamedTuple

import numpy as np

from ..._cached import cached_property
from ..._linalg import EPSILON
from ..._types import Array
from .storage import TooDense
from .subsystem import Columns, Subsystem, TargetEntries
from .waves import Substitution

SLACK = 8 * EPSILON
_STEP = 1e-40
_LEAST_ROOT = 1e-50  # of a coupling row's weight: it adds nothing, but can be divided by
_DROPPED = 1e30  # a pivot that fixes its parameter at zero
_NO_PIVOT = 1e-9  # of the diagonal, at weights of the usual sizes
_NO_DIGITS = 1e-15  # of the diagonal, at any weights
_WEAK, _NEARLY_WEAK = 3e-3, 5e-2  # a variance, over that without the coupling rows
_ATTEMPTS = 12
_REFINEMENTS = 2
_SETTLED = 1e-9  # a correction of a null vector that leaves errors of about its square


class Sums(NamedTuple):
    """What one inversion gives.

    Attributes:
        variances: xᵀZx for each ordinary row, and then for each coupling row.
        sensitivities: xᵀNx likewise, or nothing without a target.
        of_target: kᵀZk for each column k of K that lies in the subsystem, or with N only their sum.
        condition: The largest product of a diagonal entry of M with that of Z.
    """

    variances: Array
    sensitivities: Array
    of_target: Array
    log_det: float
    rank: int
    condition: float


class _Factorised(NamedTuple):
    """Entries after elimination; for each node, its pivot, and its diagonal entry before that."""

    entries: Array
    pivots: Array
    diagonal: Array


class SubsystemFactor:
    """Parameters that depend on the others are fixed at zero, which gives a generalised inverse.

    Where coupling rows reveal a parameter far better than the others do, its variance would be a
    small difference of large numbers. Such a parameter is eliminated after those rows instead.

    Attributes:
        subsystem: It changes if parameters are delayed, or a target needs a larger pattern.
        dropped: The parameters that are fixed.
        has_lost_digits: Whether some are fixed only because their pivots drowned in rounding.

    Args:
        weights: For each row of the system.
        usual: Weights with the same zeros, and so the same rank, but all of the usual size.
            None if M is known to be regular.
        side: −1 to have xᵀZx too small rather than too large.
    """

    def __init__(
        self, subsystem: Subsystem, weights: Array, usual: Array | None, side: float = 1.0
    ) -> None:
        self.subsystem, self._slack = subsystem, side * SLACK
        self._weights = weights
        self._usual = weights if usual is None else usual
        self.dropped = np.zeros(subsystem.size, dtype=bool)
        self.has_lost_digits = False
        self._is_rank_known = usual is None
        self._uses_threads = subsystem.size == len(
            subsystem.members.subsystem_of
        )  # or else the subsystems do
        self._kept: tuple[Subsystem, Array | None] = subsystem, None

    def sums(self, columns: Columns | None = None, *, differentiate: bool = True) -> Sums:
        for _ in range(_ATTEMPTS):
            target = None
            if columns is not None:
                self.subsystem = self.subsystem.covering(columns)
                if (target := self.subsystem.entries_of(columns)) is None:
                    continue
            gram = target.total if target is not None and differentiate else None
            with np.errstate(all="ignore"):
                if (eliminated := self._eliminate(self._weights, gram)) is None:
                    self._mend()
                elif (sums := self._inverted(eliminated, target)) is not None:
                    return sums
        raise TooDense

    def _roots(self, weights: Array) -> Array:
        return np.maximum(np.sqrt(weights[self.subsystem.coupling]), _LEAST_ROOT)

    def _assembled(self, weights: Array, gram: Array | None) -> Array:
        subsystem, storage = self.subsystem, self.subsystem.storage
        own = storage.diagonal[: subsystem.size]
        real = subsystem.forms.T @ weights[subsystem.ordinary]
        real[own] *= 2.0 if gram is not None else 2 - 2 * self._slack
        entries = np.empty(len(real), dtype=float if gram is None else complex)
        np.multiply(real, 0.5, out=entries.real)
        if gram is not None:
            np.multiply(gram, _step_for(gram) / 2, out=entries.imag)
            entries.imag[own] *= 2 + 2 * SLACK
        if self.dropped.any():
            entries[own[self.dropped]] = _DROPPED * max(weights.max(), 1.0)
        entries[storage.padding] = storage.padding_signs
        if len(subsystem.coupling):
            rows, places = subsystem.links
            entries[places] = self._roots(weights)[rows] * subsystem.coupling_rows.data
            entries[storage.diagonal[subsystem.size :]] = -1.0
        return entries

    def _eliminate(
        self, weights: Array, gram: Array | None = None, floor: float | None = None
    ) -> _Factorised | None:
        """None if a pivot is lost. Given a floor, pivots below floor × the diagonal are 0."""
        subsystem, storage = self.subsystem, self.subsystem.storage
        entries = self._assembled(weights, gram)
        diagonal = np.append(entries.real[storage.diagonal], 0.0)
        pivots = np.empty(storage.size + 1)
        if subsystem.delayed.any():
            squares = subsystem.coupling_rows.power(2).T @ np.square(self._roots(weights))
            diagonal[: subsystem.size] += squares * subsystem.delayed
        floors = None if floor is None else floor * np.maximum(diagonal, 0.0)
        added, sign = slice(subsystem.size, storage.size), 1.0
        try:
            for wave in storage.waves:
                if wave.sign < sign:  # by now the coupling rows' nodes have gathered their size
                    diagonal[added], sign = -entries.real[storage.diagonal[added]], wave.sign
                wave.eliminate(entries, pivots, floors, self._uses_threads)
        except np.linalg.LinAlgError:
            return None
        if floor is None and not (pivots > _NO_DIGITS * diagonal)[:-1].all():
            return None
        return _Factorised(entries, pivots[:-1], diagonal[:-1])

    def _mend(self) -> None:
        """After a lost pivot: by the rank at the usual weights, or else at these."""
        if not self._is_rank_known and self.find_rank():
            return
        before = np.count_nonzero(self.dropped)
        if not self._repair(self._weights, _NO_DIGITS):
            raise TooDense
        self.has_lost_digits |= bool(np.count_nonzero(self.dropped) > before)

    def find_rank(self) -> bool:
        """Drop the parameters that depend on the others. Returns whether anything changed."""
        changed, self._is_rank_known = False, True
        for _ in range(_ATTEMPTS):
            subsystem = self.subsystem
            with np.errstate(all="ignore"):
                changed |= self._repair(self._usual, _NO_PIVOT)
            if self.subsystem is subsystem:
                return changed
        raise TooDense

    def _repair(self, weights: Array, floor: float) -> bool:
        """Delay the lost pivots that coupling rows may yet make up for, and drop the others."""
        subsystem, eliminated = self.subsystem, self._eliminate(weights, floor=floor)
        assert eliminated is not None
        lost = eliminated.pivots[: subsystem.size] == 0
        seen = abs(subsystem.coupling_rows).T @ weights[subsystem.coupling] > 0
        hopeful = (
            subsystem.is_coupled
            & ~subsystem.delayed
            & (seen | (eliminated.diagonal[: len(seen)] > 0))
        )
        self.dropped |= lost & ~hopeful
        if (lost & hopeful).any():
            self.subsystem = subsystem.delaying(lost & hopeful)
        return bool(lost.any())

    def _inverted(self, eliminated: _Factorised, target: TargetEntries | None) -> Sums | None:
        """None if the inverse shows that parameters must be delayed or dropped first."""
        subsystem, storage, (entries, pivots, diagonal) = (
            self.subsystem,
            self.subsystem.storage,
            eliminated,
        )
        kept = None if np.iscomplexobj(entries) else entries.copy()  # in case there are solves
        for wave in reversed(storage.waves):
            wave.invert(entries, self._uses_threads)
        Z, own = np.ascontiguousarray(entries.real), storage.diagonal[: subsystem.size]
        variances = Z[storage.diagonal]
        conditions = np.abs(variances) * diagonal
        condition = float(conditions[: subsystem.size].max())
        if not self._is_rank_known and not condition < 1 / _NO_PIVOT and self.find_rank():
            return None
        spare = 0.0
        if len(subsystem.coupling):
            fractions = np.where(subsystem.delayed, 1.0, (variances * pivots)[: subsystem.size])
            if not fractions.min() > _WEAK:
                self.subsystem = subsystem.delaying(~(fractions > _NEARLY_WEAK))
                return None
            spare = fractions.min() ** -2 + conditions[subsystem.size :].sum() / subsystem.size
        is_differentiated = np.iscomplexobj(entries)
        of_target = np.zeros(0)
        if target is not None:
            of_target = np.array([target.total @ Z]) if is_differentiated else target.forms @ Z
        Z[own] *= 1 + self._slack
        z = self._row_variances(Z, 1 + self._slack * spare)
        s = np.zeros(0)
        if target is not None and is_differentiated:
            N = entries.imag * (-1 / _step_for(target.total))
            N[own] += SLACK * np.abs(N[own])
            s = self._row_sensitivities(N, 1 + SLACK * spare)
        self._kept = subsystem, kept
        rank = subsystem.size - int(np.count_nonzero(self.dropped))
        return Sums(z, s, of_target, float(np.log(pivots).sum()), rank, condition)

    def _row_variances(self, Z: Array, factor: float) -> Array:
        """Beside M⁻¹, the inverse has M⁻¹Lᵀ."""
        subsystem = self.subsystem
        ordinary: Array = subsystem.forms @ Z
        if not len(subsystem.coupling):
            return ordinary
        rows, places = subsystem.links
        terms = subsystem.coupling_rows.data * Z[places]
        coupling = np.bincount(rows, terms + self._slack * np.abs(terms))
        return np.append(ordinary, coupling / self._roots(self._weights)) * factor

    def _row_sensitivities(self, N: Array, factor: float) -> Array:
        """In the corner, the inverse has LM⁻¹Lᵀ − I."""
        subsystem = self.subsystem
        ordinary: Array = subsystem.forms @ N
        if not len(subsystem.coupling):
            return ordinary
        corner = np.abs(N[subsystem.storage.diagonal[subsystem.size :]])
        return np.append(ordinary, corner / np.square(self._roots(self._weights))) * factor

    @cached_property
    def _solver(self) -> Substitution:
        subsystem, entries = self._kept
        if entries is None:
            return self._solver_at(self._weights)
        return Substitution(subsystem.storage.waves, entries, subsystem.storage.size)

    def _solver_at(self, weights: Array) -> Substitution:
        with np.errstate(all="ignore"):
            eliminated = self._eliminate(weights, floor=0.0)
        assert eliminated is not None
        return Substitution(
            self.subsystem.storage.waves, eliminated.entries, self.subsystem.storage.size
        )

    def solve(self, columns: Array) -> Array:
        """M⁻·columns. Call `sums` first, which settles what is delayed and dropped."""
        if not len(self.subsystem.coupling):
            return self._solver.solve(columns)
        # The coupling rows' part of a solution cancels, and refinement restores the digits. It is
        # on the system with their nodes, since a product with LᵀL would magnify what is left.
        right = np.vstack([columns, np.zeros((len(self.subsystem.coupling), columns.shape[1]))])
        solved = self._solver.solve(right)
        for _ in range(_REFINEMENTS):
            solved += self._solver.solve(right - self._times(self._weights, solved))
        return solved[: len(columns)]

    def _times(self, weights: Array, columns: Array) -> Array:
        """The product with [[B, Lᵀ], [L, −I]], from the rows."""
        subsystem, roots = self.subsystem, self._roots(weights)[:, None]
        own, added = columns[: subsystem.size], columns[subsystem.size :]
        product = subsystem.rows.T @ (weights[subsystem.ordinary, None] * (subsystem.rows @ own))
        product += subsystem.coupling_rows.T @ (roots * added)
        return np.vstack([product, roots * (subsystem.coupling_rows @ own) - added])

    def null_vectors(self, values: Array) -> Array:
        """Those that have these values, a row for each parameter, on the dropped parameters."""
        weights = self._weights if self.has_lost_digits else self._usual
        pivot, solver = _DROPPED * max(weights.max(), 1.0), self._solver_at(weights)
        right = np.zeros((self.subsystem.storage.size, values.shape[1]))
        right[: len(values)] = values * (pivot * self.dropped)[:, None]
        vectors = solver.solve(right)
        # They have errors of the order of M's condition, and the rows leave only its square root.
        for _ in range(_ATTEMPTS):
            errors = solver.solve(self._times(weights, vectors))
            vectors -= errors
            if np.abs(errors).max() <= _SETTLED * np.abs(vectors).max():
                break
        return vectors[: len(values)]


def _step_for(gram: Array) -> float:
    return _STEP / (float(gram.max()) or 1.0)
