"""Where I and G predict, for a design whose own candidates are only a few points."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._cached import cached_property
from ..._clock import interrupted_at
from ..._linalg import dense, upper_factor
from ..._solvers.continuum import Space, peaks
from ..._types import Array
from ..candidates import Candidates
from ..regions.bernstein import Bernstein
from ..regions.seeds import grid_steps, spread
from .sources import OnRegion
from .spaces import region_space

Variances = Callable[[Array, Array], Array]

_MOST_WATCHED = 1500
_ACCURACY = 1e-8


class Everywhere:
    """A `Predicted`: at all of some candidates, or of their region.

    Args:
        extra: Columns of zeros to add, for block effects.
        is_exact: Whether a maximum is over the whole region, or only over `watched`.

    Attributes:
        watch: The points of `watched`, if not the candidates' own.
        is_proved: Whether it was proved that the last `largest` missed no higher point.
    """

    is_proved = True
    watch: Array | None = None

    def __init__(
        self, candidates: Candidates, source: OnRegion | None, extra: int, is_exact: bool
    ) -> None:
        self.candidates, self.extra, self.is_exact = candidates, extra, is_exact
        if source is not None:
            self.source = source

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("candidates", "extra", "is_exact")}

    @cached_property
    def source(self) -> OnRegion:
        return OnRegion(self.candidates)

    def _padded(self, rows: Array) -> Array:
        rows = rows.reshape(-1, rows.shape[-1])
        return np.hstack([rows, np.zeros((len(rows), self.extra))])

    @property
    def root(self) -> Array:
        if self.candidates._region is not None:
            return self._padded(self.source.root)
        return self._padded(
            upper_factor(dense(self.candidates._stack.X)) / len(self.candidates) ** 0.5
        )

    @property
    def watched(self) -> tuple[Array, Array]:
        if self.watch is not None:
            return self._at(self.watch)
        stack, region = self.candidates._stack, self.candidates._region
        if region is None or len(stack) <= _MOST_WATCHED:
            return self._padded(dense(stack.X)), stack.offsets
        # The variance tends to peak at the corners and in the middle of the faces.
        coarse = region._grid(3) if grid_steps(region) else spread(region, 2, _MOST_WATCHED)
        others = self.source.points[:: 1 + 2 * len(stack) // _MOST_WATCHED]
        return self._at(np.vstack([coarse, others]))

    def _at(self, points: Array) -> tuple[Array, Array]:
        X = self.source(points).X
        return self._padded(X), X.shape[1] * np.arange(len(X) + 1)

    def largest(self, variances: Variances) -> float:
        if self.candidates._region is None or not self.is_exact:
            return float(variances(*self.watched).max())

        return float(self.peaks(variances, prove=True)[1].max())

    def peaks(self, variances: Variances, *, prove: bool = False) -> tuple[Array, Array]:
        """The local maxima on the region, and their heights."""
        (space, prover), score = self._search, partial(self.heights, variances)
        gap = _ACCURACY * float(score(space.seeds[:: 1 + len(space.seeds) // 50]).max())
        with interrupted_at(math.inf):  # a value is needed, whatever the time
            points, heights, _ = peaks(space, score, space.seeds[:0], gap / 10)
            ceiling = prover(score, heights.max(), gap, 1e-14) if prover and prove else None
        self.is_proved = ceiling is not None and ceiling.bound <= ceiling.height + 10 * gap
        if ceiling is None or ceiling.height <= heights.max():
            return points, heights
        return np.vstack([points, ceiling.point]), np.append(heights, ceiling.height)

    def heights(self, variances: Variances, points: Array) -> Array:
        return variances(*self._at(points))

    @cached_property
    def _search(self) -> tuple[Space, Bernstein | None]:
        region, polynomial = self.source.region, self.source.polynomial
        space = region_space(region, [self.source], fine=True)
        return space, None if polynomial is None else Bernstein(region, 2 * polynomial.degree)
