"""A list of candidates as a space, so that one search puts runs from either into blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tables.settings import group_numbers
from .._types import Array, Frame
from .points import distinct
from .rules import Rules
from .space import Space

_MOST_CELLS = 300  # listed settings that a run may move to


class Cells:
    """Each candidate has a coordinate for its settings in each stratum, and one for the rest.

    Args:
        settings: The candidates', which are needed only if some factors are `hard`.
        hard: For each stratum, the factors that are set for each of its blocks.

    Attributes:
        points: Each candidate's. Repeated settings count as different ones.
    """

    def __init__(
        self, count: int, settings: Frame, factors: Sequence[Any], hard: Sequence[Sequence[str]]
    ) -> None:
        plots, cells = [np.zeros(count, int) for _ in hard], np.arange(count)
        if any(hard):
            named = {name for names in hard for name in names}
            easy = [name for name in factors or settings.columns if name not in named]
            plots = [group_numbers(settings, names) for names in hard]
            cells = group_numbers(settings, easy)
            copies = settings.groupby([*plots, cells]).cumcount().to_numpy()
            cells = np.unique(cells + count * copies, return_inverse=True)[1]
        self.points = np.column_stack([*plots, cells]).astype(float)
        self._strides = np.cumprod(np.append(1.0, self.points.max(axis=0)[:-1] + 1))
        self._keys = self.points @ self._strides
        self._order = np.argsort(self._keys)

    def place(self, points: Array) -> Array:
        """The candidate at each point; −1 where there is none."""
        keys = points[:, : len(self._strides)] @ self._strides
        found = self._order[np.searchsorted(self._keys, keys, sorter=self._order) % len(self._keys)]
        return np.where(self._keys[found] == keys, found, -1)

    def space(self, promise: Array) -> Space:
        """Of very many settings, only the most promising and some at random."""
        *plots, cells = self.points.T
        if cells.max() >= _MOST_CELLS:
            noise = np.random.default_rng(0).random(len(cells)) * 1e-9 * promise.max()
            ranked = cells[np.argsort(-promise - noise)]
            count = max(_MOST_CELLS, len(np.unique(cells[promise > 0])))
            cells = distinct(ranked[:, None])[0][:count, 0]
        coded_levels = (*map(np.unique, plots), np.unique(cells))
        return Space(
            Rules.none(coded_levels), self.points, passes=lambda points: self.place(points) >= 0
        )
