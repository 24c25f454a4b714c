"""Exchanges under a prior, which form no matrix of the order of the parameters."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ..._criteria.dense import Pairs
from ..._information.measurements import Gram, diagonal_products
from ..._linalg import transposed
from ..._types import Array
from .effort import FLOPS, Effort
from .exchanges import LARGEST_LOG, Exchanges, Screened
from .incumbent import Incumbent
from .measurement_space import MeasurementBlock, MeasurementSpace
from .ragged import RaggedMeasurements
from .structure import Diagonal


class _Conditioned:
    """A Gram matrix Σ of measurements, once a design's rows S have been observed with unit noise.

    With G = I + Σ[S,S] and Z = Σ[:,S]·G⁻¹, all rows have the covariance Σ − ZΣ[S,:]. Its columns S
    are Z, and its part on S is I − G⁻¹.

    Attributes:
        noise: The variance that a row's own noise adds to its entry.
    """

    noise = 1.0

    def __init__(self, gram: Gram, own: Array, slots: Array, rows: Array) -> None:
        columns, identity = gram.columns(rows).T, np.eye(len(rows))
        self.inverse = identity
        if len(rows):
            # A ridge as large as the rounding errors keeps G definite under very precise rows.
            G = columns[rows] + identity * (1 + 1e-15 * np.trace(columns[rows]))
            self.inverse = cho_solve(cho_factor(G), identity)
        self.Z = columns @ self.inverse
        self.across = self.Z[slots]
        self.new = own - diagonal_products(self.across, columns[slots])
        self.old = -self.inverse


class _Sandwiched:
    """The same for H = FFᵀ, whose F loses what the design explains: it becomes F − ZF[S]."""

    noise = 0.0

    def __init__(self, gram: Gram, own: Array, slots: Array, rows: Array, by: _Conditioned) -> None:
        columns = gram.columns(rows).T
        rest = columns - by.Z @ columns[rows]
        cross = diagonal_products(by.across, (columns + rest)[slots])
        self.new = own - (cross + transposed(cross)) / 2
        self.across, self.old = (rest @ by.inverse)[slots], by.inverse @ columns[rows] @ by.inverse


_Matrix = _Conditioned | _Sandwiched


class AmongMeasurements(Screened):
    """A and D, through the entries of P and Q that `UpdatableModel` defines."""

    def __init__(self, best: Incumbent, effort: Effort, sites: MeasurementSpace) -> None:
        self._sites, self._height = sites, sites.parts[0].slots.shape[1]
        super().__init__(best, effort, 1 + self._height**2 / 3 + self._height**3 / 300, chunk=128)
        self.pool = len(sites.whole.slots)
        self._own = [[gram.own(part.slots) for gram in part.grams] for part in sites.parts]

    def move_to(self, counts: Array) -> float:
        sites = self._sites
        parts = zip(sites.parts, self._own, strict=True)
        self._parts = [self._observed(part, own, counts) for part, own in parts]
        level = sites.log_value(counts)
        # A trace's Q is relative to the present value, and H to that of the prior.
        self._scale = sites.prior_value / np.exp(level) if sites.kind.is_trace else 1.0
        return level

    def _observed(self, part: MeasurementBlock, own: list[Array], counts: Array) -> list[_Matrix]:
        rows, self._runs = part.measurements.rows_of(counts)
        P = _Conditioned(part.covariance, own[0], part.slots, rows)
        self._effort.spend(400 + len(own) * P.Z.size * (100 + 4 * len(rows)) / FLOPS)
        if part.companion is None:
            return [P]
        given = part.companion, own[1], part.slots, rows
        return [P, _Sandwiched(*given, P) if self._sites.kind.is_trace else _Conditioned(*given)]

    def _places(self, out: Array) -> tuple[Array, Array]:
        """The rows of each candidate within the design, and whether it is a run at all."""
        first = np.searchsorted(self._runs, out).clip(max=max(len(self._runs) - 1, 0))
        return first[:, None] * self._height + np.arange(self._height), out != self._nobody

    def _entries(self, part: _Matrix, out: Array) -> tuple[Array, Array]:
        """For each of `out`: its block of a matrix, and its columns there."""
        places, real = self._places(out)
        empty = -part.noise * np.eye(self._height)
        if not real.any():
            return np.tile(empty, (len(out), 1, 1)), np.zeros((*part.new.shape[:2], *places.shape))
        old = np.where(real[:, None, None], part.old[places[:, :, None], places[:, None]], empty)
        return old, part.across[:, :, places] * real[:, None]

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        if self._height > 1:
            return super().changes(out, into, penalties)
        return self.every(out, into)

    def every(self, out: Array, into: Array, wanted: Array | None = None) -> Array:
        if self._height > 1:
            return super().every(out, into, wanted)
        return self._sites.joined(self._swaps(part, out, into) for part in self._parts)

    def _swaps(self, matrices: list[_Matrix], out: Array, into: Array) -> Array:
        self._effort.spend(150 + len(out) * len(into) * len(matrices) / 60)
        pairs = []
        for part in matrices:
            (old, across), new = self._entries(part, out), part.new[into, 0, 0].clip(0.0)
            entries = old[:, 0, 0], new, across[into, 0, :, 0].T
            if part.noise:
                pairs.append(Pairs(-entries[0], 1 + new, entries[2]))
            else:
                pairs.append(Pairs(*(self._scale * entry for entry in entries)))
        kind = self._sites.kind
        return np.asarray(np.log(kind.swaps(*pairs)) / kind.power(self._sites.width))

    def _pairs(self, out: Array, into: Array) -> Array:
        distinct, which = np.unique(out, return_inverse=True)
        blocks = []
        for part in self._parts[0]:
            old, across = self._entries(part, distinct)
            across = across[into, :, which]
            new = part.new[into] + part.noise * np.eye(self._height)
            block = np.block([[new, across], [transposed(across), old[which]]])
            blocks.append(block if part.noise else self._scale * block)
        kind = self._sites.kind
        return kind.changes(*blocks) / kind.power(self._sites.width)


class RaggedExchanges(Screened):
    """A and D, for runs of any height: condition on the design less one run, then add another."""

    def __init__(self, best: Incumbent, effort: Effort, view: RaggedMeasurements) -> None:
        super().__init__(best, effort, 0.0, chunk=256)
        self._view, self.pool = view, best.lattice.count + 1

    def move_to(self, counts: Array) -> float:
        self._counts = counts
        design = self._view.observe(counts)
        self._effort.spend(self._view.work(design, np.arange(0)))
        self._level = design.level
        return self._level

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        """A walk may break the budget, but not by so many rows that its steps become slow."""
        heights = np.append(self._view.heights, 0)
        growth = heights[into] - heights[out][:, None]
        room = max(1.25 * self._view.most_rows - heights @ (self._counts > 0), 0)
        return super().changes(out, into, np.where(growth > room, np.inf, penalties))

    def _pairs(self, out: Array, into: Array) -> Array:
        changes = np.full(len(out), LARGEST_LOG)
        for old in np.unique(out):
            if self._effort.is_spent or self._best.is_out_of_time:
                break
            counts = self._counts.copy()
            counts[old] -= 1
            design = self._view.observe(counts)
            changes[out == old] = design.level - self._level
            added = (out == old) & (into != self._nobody)
            if added.any():
                changes[added] += self._view.additions(design, into[added])
            self._effort.spend(self._view.work(design, into[added]))
        return changes


class OnDiagonal(Exchanges):
    """A diagonal M: one sparse pass prices all additions, and a removal revisits its own rows."""

    def __init__(self, best: Incumbent, effort: Effort, view: Diagonal) -> None:
        super().__init__(best, effort)
        self._view, self._columns, self.pool = view, sparse.csc_array(view.lift), view.lift.shape[1]

    def move_to(self, counts: Array) -> float:
        view = self._view
        self._diagonal = view.prior + view.lift @ counts
        self._loss = view.losses(self._diagonal).sum()
        self._additions = self._added(view.lift, np.arange(len(view.prior)), self._diagonal)
        self._level = float(np.log(view.criterion.value(self._loss)))
        return self._level

    def _added(self, lift: sparse.csr_array, parameters: Array, diagonal: Array) -> Array:
        """What each candidate adds to the loss of some parameters, which have these rows."""
        self._effort.spend(60 + lift.nnz / 40)
        lengths, losses = np.diff(lift.indptr), self._view.losses
        after = losses(np.repeat(diagonal, lengths) + lift.data, np.repeat(parameters, lengths))
        after -= np.repeat(losses(diagonal, parameters), lengths)
        return np.asarray(np.bincount(lift.indices, after, lift.shape[1]), dtype=np.float64)

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        view, columns, losses = self._view, self._columns, np.empty((len(out), len(into)))
        for row, candidate in zip(losses, out.tolist(), strict=True):
            own = slice(columns.indptr[candidate], columns.indptr[candidate + 1])
            parameters = columns.indices[own]
            lift, before = view.lift[parameters], self._diagonal[parameters]
            after = np.maximum(before - columns.data[own], view.prior[parameters])
            added = self._added(lift, parameters, after) - self._added(lift, parameters, before)
            removed = (view.losses(after, parameters) - view.losses(before, parameters)).sum()
            row[:] = self._loss + removed + (self._additions + added)[into]
        with np.errstate(invalid="ignore", divide="ignore"):  # a loss that cancels to nothing
            return np.nan_to_num(np.log(view.criterion.value(losses)) - self._level, nan=-30.0)

    def promise(self, out: Array) -> Array:
        return -self._additions
