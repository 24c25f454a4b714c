"""A prior from a history."""

from typing import NamedTuple

import numpy as np

from .._linalg import upper_factor
from .._types import Array


class History(NamedTuple):
    means: Array
    scales: Array
    loadings: Array
    persistence: float


def learn(volumes: Array, places: Array, cycle: int) -> History:
    level = volumes.mean(axis=1)
    own = np.column_stack([volumes[:, places == place].mean(axis=1) for place in range(cycle)])
    means = (own + np.outer(level, own.sum(axis=0) / level.sum())) / 2
    residuals = volumes - means[:, places]
    common = residuals / np.sqrt(volumes.shape[1] - 1 - 0.75 * (cycle - 1))
    level = np.maximum(level, 1e-3 * level.mean())
    scales = np.sqrt(0.7 * (common**2).sum(axis=1) + (0.3 * level) ** 2)
    loadings = np.sqrt(0.3) * common / scales[:, None]
    if loadings.shape[1] > len(loadings):
        loadings = upper_factor(loadings.T).T
    return History(means, scales, loadings, persistence(residuals / scales[:, None]))


def persistence(deviations: Array) -> float:
    """The correlation of neighbouring columns, from 0 to 0.95. NaN is a gap."""
    earlier, later = deviations[:, :-1], deviations[:, 1:]
    squares = np.nansum(earlier**2 + later**2) / 2
    return float(np.clip(np.nansum(earlier * later) / squares, 0, 0.95)) if squares else 0.0
