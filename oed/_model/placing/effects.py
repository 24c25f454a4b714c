"""Block effects, as nuisance parameters that follow the model's own.

Random effects of variance η are parameters with the prior information I/η. Eliminating them from
[X Z]ᵀ[X Z] + diag(0, I/η) leaves Xᵀ(I + ηZZᵀ)⁻¹X.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._types import Array
from ..blocks import Blocks
from .sources import Rows


class Effects(NamedTuple):
    """Further columns of the rows.

    Attributes:
        columns: Those at each point.
        prior: The rows of their prior information.
        pull: If positive, each run also observes its effect itself, scaled by this.
    """

    columns: Callable[[Array], Array]
    prior: Array
    pull: float = 0.0

    @classmethod
    def of_blocks(cls, blocks: Blocks) -> "Effects | None":
        """For points whose last coordinate is their block."""
        count, ratio = len(blocks.sizes), blocks.variance_ratio
        if ratio == 0 or (ratio is None and count == 1):
            return None
        if ratio is None:
            return cls(partial(_coded, null_space([blocks.sizes])), np.zeros((0, count - 1)))
        return cls(partial(_coded, np.eye(count)), np.eye(count) / ratio**0.5)

    @classmethod
    def relaxed(cls, blocks: Blocks, plots: Callable[[Array], Array] | None) -> "Effects | None":
        """Effects that leave at least as much information, whatever the runs' blocks.

        Eliminating the effects minimises over them, so tying them together can only add
        information. Here they are `plots(x)·γ` for some functions of the hard-to-change factors,
        or all the same. A block's prior information 1/η is then spread over its runs.
        """
        if not (ratio := blocks.variance_ratio):
            return None
        if plots is None:
            return cls(_constant, np.full((1, 1), (len(blocks.sizes) / ratio) ** 0.5))
        return cls(plots, np.zeros((0, 0)), (ratio * min(blocks.sizes)) ** -0.5)

    def added(self, rows: Rows, points: Array) -> Array:
        """The whitened rows with these columns."""
        columns = self.columns(points)[:, None]
        own = np.concatenate([rows.whitened, columns * rows.scales[..., None]], axis=2)
        if not self.pull:
            return own
        pulled = np.concatenate([0 * rows.whitened, self.pull * columns], axis=2)
        return np.concatenate([own, pulled], axis=1)


def _coded(coding: Array, points: Array) -> Array:
    return np.asarray(coding[points[:, -1].astype(int)])


def _constant(points: Array) -> Array:
    return np.ones((len(points), 1))
