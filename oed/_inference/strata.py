"""Runs that share shifts, in any number of nested or crossed strata.

With a column of Z for each block and D the diagonal of their variance ratios, the runs have the
covariance σ²H, where H = I + ZDZᵀ. Nothing here has the order of the runs: with S = ZᵀZ and
T = (I + SD)⁻¹, ZᵀH⁻¹ = TZᵀ and H⁻¹ = I − ZDTZᵀ. S falls apart into the groups of blocks that share
runs. Within each, the stratum with the most blocks is diagonal, and is eliminated first.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from .._linalg import transposed
from .._memory import require_memory
from .._rank import ROUNDING
from .._types import Array, Sparse

_FIXED_BYTES = 48.0  # for an entry of the columns of fixed shifts, which are dense and often copied


class Stratum(NamedTuple):
    """One way in which runs are grouped.

    Attributes:
        units: The number of each row's block, or −1 for a row in none.
        ratio: The variance of a shift over that of a run. With None the shifts are fixed effects.
        shares: The part of a run that each row is, where runs have several responses.
    """

    name: Hashable
    units: Array
    ratio: float | None
    shares: Array | float = 1.0

    @property
    def is_random(self) -> bool:
        return self.ratio is not None and bool((self.units >= 0).any())


def correlation_of(strata: Sequence[Stratum], scales: Array) -> "Correlation | None":
    """Return H at the strata's ratios, or None if none is random. A shift of 1 adds `scales`."""
    random = [stratum for stratum in strata if stratum.is_random]
    if not random:
        return None
    return Correlation(RandomShifts(random, scales), np.array([each.ratio for each in random]))


def fixed_columns(strata: Sequence[Stratum], scales: Array, runs: Array) -> Array:
    """The columns of fixed shifts, which average to zero over the runs of each stratum.

    Args:
        scales: What a shift of 1 adds to each row.
        runs: How many each row stands for.
    """
    columns = [np.zeros((len(scales), 0))]
    for stratum in strata:
        if stratum.ratio is None and (stratum.units >= 0).any():
            sizes = _membership(stratum.units, np.ones(len(runs))).T @ (runs * stratum.shares)
            require_memory(
                _FIXED_BYTES * len(runs) * len(sizes),
                f"A model with {len(sizes):,} fixed blocks",
                "Give the blocks a variance_ratio: random shifts take far less.",
            )
            columns.append(_membership(stratum.units, scales) @ null_space(sizes[None]))
    return np.hstack(columns)


def without_shifts(rows: Array, strata: Sequence[Stratum], scales: Array, runs: Array) -> Array:
    """Rows whose Gram matrix is the information that these have once the shifts are eliminated."""
    fixed = fixed_columns(strata, scales, runs)
    both = np.hstack([rows, fixed])
    correlation = correlation_of([stratum for stratum in strata if stratum.ratio], scales)
    if correlation is not None:
        both = correlation.whiten(both)[0]
    left, fixed = np.split(both, [rows.shape[1]], axis=1)
    if fixed.size:
        left = left - fixed @ np.linalg.lstsq(fixed, left, rcond=None)[0]
    # What cancels must be zero, or else it would count towards a rank.
    return np.where(abs(left) > ROUNDING * abs(rows).max(axis=0), left, 0.0)


class _Groups(NamedTuple):
    """Groups of blocks that have one shape. Each array has a first axis for the group.

    Attributes:
        fine: The columns of Z of the stratum with the most blocks.
        coarse: Those of the others.
        diagonal, across, among: The parts of S: fine by fine, fine by coarse, coarse by coarse.
    """

    fine: Array
    coarse: Array
    diagonal: Array
    across: Array
    among: Array


class RandomShifts:
    """Z and the parts of S, which do not depend on the ratios.

    Attributes:
        members: A row for each stratum, with a 1 for each of its columns of Z.
        sizes: The mean diagonal entry of S in each stratum: its runs to a block, at unit variance.
    """

    def __init__(self, strata: Sequence[Stratum], scales: Array) -> None:
        parts = [_membership(stratum.units, scales) for stratum in strata]
        counts = np.array([part.shape[1] for part in parts])
        self.Z = sparse.csr_array(sparse.hstack(parts, format="csr"))
        self.transposed = sparse.csr_array(self.Z.T)
        self.members = np.eye(len(parts)).repeat(counts, axis=1)
        self.finest = int(counts.argmax())
        S = sparse.csr_array(self.transposed @ self.Z)
        self.sizes = self.members @ S.diagonal() / counts
        self.groups = _grouped(S, self.members[self.finest] > 0)


class _AtRatios(NamedTuple):
    """Some groups at given ratios, with a = 1 + ratio·diagonal for their fine blocks.

    Attributes:
        across: That of S, divided by a.
        among: That of S, less what the fine blocks explain.
        inverse: The coarse by coarse part of T.
    """

    groups: _Groups
    a: Array
    across: Array
    among: Array
    inverse: Array


class Correlation:
    """H, at a ratio for each stratum.

    Attributes:
        log_det: That of H.
    """

    def __init__(self, shifts: RandomShifts, ratios: Array) -> None:
        self.shifts = shifts
        self._ratios, self._fine_ratio = ratios @ shifts.members, float(ratios[shifts.finest])
        self._parts, self.log_det = [], 0.0
        for groups in shifts.groups:
            a = 1 + self._fine_ratio * groups.diagonal
            across = groups.across / a[..., None]
            among = groups.among - self._fine_ratio * transposed(across) @ groups.across
            complement = np.eye(among.shape[1]) + among * self._ratios[groups.coarse][:, None]
            self._parts.append(_AtRatios(groups, a, across, among, np.linalg.inv(complement)))
            self.log_det += np.log(a).sum() + np.linalg.slogdet(complement)[1].sum()

    def by_block(self, columns: Array) -> Array:
        """ZᵀH⁻¹·columns."""
        sums = self.shifts.transposed @ columns
        found = np.empty_like(sums)
        for groups, a, across, _, inverse in self._parts:
            fine = sums[groups.fine]
            coarse = inverse @ (sums[groups.coarse] - self._fine_ratio * transposed(across) @ fine)
            shifts = self._ratios[groups.coarse][..., None] * coarse
            found[groups.fine], found[groups.coarse] = fine / a[..., None] - across @ shifts, coarse
        return np.asarray(found)

    def whiten(self, columns: Array) -> tuple[Array, Array]:
        """Longer columns with the Gram matrix columnsᵀH⁻¹·columns; and `by_block` of those given.

        They are residuals of a penalised regression on Z, so a large ratio costs few digits.
        """
        by_block, ratios = self.by_block(columns), self._ratios[:, None]
        within = columns - self.shifts.Z @ (ratios * by_block)
        return np.vstack([within, np.sqrt(ratios) * by_block]), by_block

    def traces(self) -> Array:
        """trace(ZₖᵀH⁻¹Zₖ) for each stratum k."""
        diagonal = np.empty(len(self._ratios))
        for groups, a, across, among, inverse in self._parts:
            middle = self._ratios[groups.coarse][..., None] * inverse
            diagonal[groups.fine] = groups.diagonal / a - (across @ middle * across).sum(axis=2)
            diagonal[groups.coarse] = (inverse * among).sum(axis=2)
        return np.asarray(self.shifts.members @ diagonal)

    def squares(self) -> Array:
        """The sum of the squares of ZₖᵀH⁻¹Zₗ, for each pair of strata."""
        members, finest = self.shifts.members, self.shifts.finest
        found = np.zeros((len(members), len(members)))
        for groups, a, across, among, inverse in self._parts:
            owners = members.T[groups.coarse]
            found += (transposed(owners) @ np.square(inverse @ among) @ owners).sum(axis=0)
            mixed = np.einsum("gc,gck->k", np.square(inverse @ transposed(across)).sum(2), owners)
            found[finest] += mixed
            found[:, finest] += mixed
            # The fine by fine part is diag(own) − across·middle·acrossᵀ, which is never formed.
            own, middle = groups.diagonal / a, self._ratios[groups.coarse][..., None] * inverse
            small = middle @ (transposed(across) @ across)
            crossed = own[..., None] * (across @ middle) * across
            found[finest, finest] += (
                np.square(own).sum() - 2 * crossed.sum() + (small * transposed(small)).sum()
            )
        return found


def _membership(units: Array, scales: Array) -> Sparse:
    """A column for each block that has any rows."""
    rows = np.flatnonzero(units >= 0)
    labels, columns = np.unique(units[rows], return_inverse=True)
    return sparse.csr_array((scales[rows], (rows, columns)), shape=(len(units), len(labels)))


def _grouped(S: Sparse, is_fine: Array) -> list[_Groups]:
    """Split S into its connected components, and stack those that have the same shape."""
    count, labels = connected_components(S, directed=False)
    order = np.lexsort((~is_fine, labels))
    totals = np.bincount(labels, minlength=count)
    starts, fine_counts = np.cumsum(totals) - totals, np.bincount(labels[is_fine], minlength=count)
    diagonal, found = S.diagonal(), []
    for fine_count, total in np.unique(np.column_stack([fine_counts, totals]), axis=0):
        chosen = starts[(fine_counts == fine_count) & (totals == total)]
        columns = order[chosen[:, None] + np.arange(total)]
        fine, coarse = np.split(columns, [fine_count], axis=1)
        part = np.zeros((*columns.shape, coarse.shape[1]))
        if part.size:
            entries = sparse.coo_array(S[columns.ravel()][:, coarse.ravel()])
            part[(*np.divmod(entries.row, total), entries.col % coarse.shape[1])] = entries.data
        found.append(_Groups(fine, coarse, diagonal[fine], *np.split(part, [fine_count], axis=1)))
    return found
