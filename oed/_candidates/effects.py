"""Block effects, as nuisance parameters that follow the model's own.

Random effects of variance η are parameters with the prior information I/η. Eliminating them from
[X Z]ᵀ[X Z] + diag(0, I/η) leaves Xᵀ(I + ηZZᵀ)⁻¹X. Each stratum adds its own columns and its own
term ηZZᵀ. A block shifts all the responses of its runs alike.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from .._types import Array
from .row_function import PointRows

Columns = Callable[[Array], Array]  # a row for each point


class Shifts(NamedTuple):
    """The effects of one stratum.

    Attributes:
        columns: Z at each point.
        prior: The rows of their prior information.
        prior_per_run: If positive, each run also observes its effect itself, scaled by this.
        earlier: The columns at earlier runs in fixed blocks, for the mean shift of those.
    """

    columns: Columns
    prior: Array
    prior_per_run: float = 0.0
    earlier: Array | None = None

    @classmethod
    def of(
        cls, coordinate: int, sizes: Sequence[int], ratio: float | None, earlier_runs: float = 0.0
    ) -> "Shifts":
        """Code the block that each point has in this coordinate. Without a ratio, it is fixed.

        Args:
            earlier_runs: How many the prior has in blocks. Fixed effects average to zero over those
                and the new runs together.
        """
        count, earlier = len(sizes), None
        if ratio is None:
            coding = null_space([[*sizes, earlier_runs] if earlier_runs else sizes])
            prior = np.zeros((0, coding.shape[1]))
            earlier = coding[-1] if earlier_runs else None
        elif ratio == 0:
            coding, prior = np.zeros((count, 0)), np.zeros((0, 0))
        else:
            coding, prior = np.eye(count), np.eye(count) / ratio**0.5
        return cls(partial(_coded, coding, coordinate), prior, earlier=earlier)

    @classmethod
    def relaxed(
        cls, sizes: Sequence[int], ratio: float | None, whole_plots: tuple[Columns, int] | None
    ) -> "Shifts":
        """Effects that leave at least as much information, whatever the runs' blocks.

        Eliminating the effects minimises over them, so tying them together can only add
        information. Here they are all the same, or else f(x)·γ for some functions f of the factors
        that are constant in each block. A block's prior information 1/η is then spread over its
        runs. This holds in each stratum by itself, be they nested or crossed.

        Args:
            whole_plots: Those functions, and their number.
        """
        if not ratio:
            return cls(_none, np.zeros((0, 0)))
        if whole_plots is None:
            return cls(_constant, np.full((1, 1), (len(sizes) / ratio) ** 0.5))
        functions, count = whole_plots
        return cls(functions, np.zeros((0, count)), (ratio * min(sizes)) ** -0.5)

    @property
    def size(self) -> int:
        return int(self.prior.shape[1])


class BlockEffects(NamedTuple):
    """Further columns of the rows, stratum after stratum."""

    strata: tuple[Shifts, ...]

    @classmethod
    def of(cls, strata: Iterable[Shifts]) -> "BlockEffects | None":
        """Join the strata, or return None if they have no columns."""
        effects = cls(tuple(strata))
        return effects if effects.size else None

    @property
    def size(self) -> int:
        return sum(shifts.size for shifts in self.strata)

    def appended(self, rows: PointRows, points: Array) -> Array:
        """Append the effects' columns to the whitened rows."""
        count, height, end = rows.whitened.shape
        further = sum(shifts.prior_per_run > 0 for shifts in self.strata)
        found = np.empty((count, height + further, end + self.size))
        found[:, :height, :end] = rows.whitened
        found[:, height:] = 0.0
        row = height
        for shifts in self.strata:
            own, columns = slice(end, end + shifts.size), shifts.columns(points)
            np.multiply(columns[:, None], rows.scales[..., None], out=found[:, :height, own])
            if shifts.prior_per_run:
                found[:, row, own] = shifts.prior_per_run * columns
                row += 1
            end = own.stop
        return found

    def with_prior(self, rows: Array, mean_shifts: Array) -> Array:
        """A prior's rows with these columns, and then the effects' own prior.

        Args:
            mean_shifts: For each stratum, what a shift of all the earlier blocks adds to the rows.
        """
        earlier = [
            np.outer(shift, np.zeros(shifts.size) if shifts.earlier is None else shifts.earlier)
            for shifts, shift in zip(self.strata, mean_shifts, strict=True)
        ]
        own = block_diag(rows[:0], *(shifts.prior for shifts in self.strata))
        return np.vstack([np.hstack([rows, *earlier]), own])


def _coded(coding: Array, coordinate: int, points: Array) -> Array:
    return np.asarray(coding[points[:, coordinate].astype(int)])


def _constant(points: Array) -> Array:
    return np.ones((len(points), 1))


def _none(points: Array) -> Array:
    return np.ones((len(points), 0))
