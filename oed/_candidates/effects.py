"""Block effects, as nuisance parameters that follow the model's own.

Random effects of variance η are parameters with the prior information I/η. Eliminating them from
[X Z]ᵀ[X Z] + diag(0, I/η) leaves Xᵀ(I + ηZZᵀ)⁻¹X.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .._types import Array
from .row_function import PointRows

Columns = Callable[[Array], Array]  # a row for each point


class BlockEffects(NamedTuple):
    """Further columns of the rows.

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
        cls, sizes: Sequence[int], ratio: float | None, earlier_runs: float = 0.0
    ) -> "BlockEffects | None":
        """For points whose last coordinate is their block. Without a ratio, effects are fixed.

        Args:
            earlier_runs: How many the prior has in blocks. Fixed effects average to zero over those
                and the new runs together.
        """
        count = len(sizes)
        if ratio is None and earlier_runs:
            coding = null_space([[*sizes, earlier_runs]])
            return cls(partial(_coded, coding), np.zeros((0, count)), earlier=coding[-1])
        if ratio == 0 or (ratio is None and count == 1):
            return None
        if ratio is None:
            return cls(partial(_coded, null_space([sizes])), np.zeros((0, count - 1)))
        return cls(partial(_coded, np.eye(count)), np.eye(count) / ratio**0.5)

    @classmethod
    def relaxed(
        cls, sizes: Sequence[int], ratio: float | None, whole_plots: tuple[Columns, int] | None
    ) -> "BlockEffects | None":
        """Effects that leave at least as much information, whatever the runs' blocks.

        Eliminating the effects minimises over them, so tying them together can only add
        information. Here they are all the same, or else f(x)·γ for some functions f of the
        hard-to-change factors. A block's prior information 1/η is then spread over its runs.

        Args:
            whole_plots: Those functions, and their number.
        """
        if not ratio:
            return None
        if whole_plots is None:
            return cls(_constant, np.full((1, 1), (len(sizes) / ratio) ** 0.5))
        functions, count = whole_plots
        return cls(functions, np.zeros((0, count)), (ratio * min(sizes)) ** -0.5)

    @property
    def size(self) -> int:
        return int(self.prior.shape[1])

    def appended(self, rows: PointRows, points: Array) -> Array:
        """The whitened rows with these columns."""
        columns = self.columns(points)[:, None]
        own = np.concatenate([rows.whitened, columns * rows.scales[..., None]], axis=2)
        if not self.prior_per_run:
            return own
        prior = np.concatenate([0 * rows.whitened, self.prior_per_run * columns], axis=2)
        return np.concatenate([own, prior], axis=1)


def _coded(coding: Array, points: Array) -> Array:
    return np.asarray(coding[points[:, -1].astype(int)])


def _constant(points: Array) -> Array:
    return np.ones((len(points), 1))
