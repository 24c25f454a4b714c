"""The loop of restarts that every search for whole runs uses."""

from abc import ABC, abstractmethod

import numpy as np

from ..._types import Array
from .effort import Effort

TIE = 1e-8  # in log(value)
_CONFIRMATIONS = 5  # walks that end at the best value, after which a better one is unlikely
_FRUITLESS_WALKS = 30


class Walks(ABC):
    """Local searches from one design after another."""

    _record = np.inf  # the best design's log(value), ridge included
    _tie = TIE

    def run(self, start: Array, effort: Effort, patience: int = 1) -> None:
        """Walk from `start`, then from other designs, until more walks promise little."""
        walks = confirmations = fruitless = 0
        while not self._is_done(effort):
            before = self._record
            reached = self._walk(start, effort)
            if self._record < before - self._tie:
                confirmations = fruitless = 0
            # A walk that began near the best design confirms nothing by ending there.
            if not self._is_near(walks) and reached <= self._record + self._tie < np.inf:
                confirmations += 1
            fruitless += 1
            is_confirmed = confirmations >= patience * _CONFIRMATIONS
            if is_confirmed or fruitless > patience * _FRUITLESS_WALKS:
                return
            walks += 1
            start = self.restart(near_best=self._is_near(walks))
            effort.spend(200 + len(start) / 8)

    def _is_near(self, walk: int) -> bool:
        return walk % 3 == 2

    @abstractmethod
    def restart(self, *, near_best: bool = False) -> Array:
        """A random design."""

    @abstractmethod
    def _walk(self, start: Array, effort: Effort) -> float:
        """Returns the least log(value) of the allowed designs on the way."""

    @abstractmethod
    def _is_done(self, effort: Effort) -> bool: ...
