"""Where I and G predict, for a design whose own candidates are only a few points."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._cached import cached_property
from .._candidates.experiments import Experiments
from .._clock import interrupted_at
from .._frozen import changed
from .._linalg import dense, upper_factor
from .._rank import ROUNDING
from .._regions.bernstein import Bernstein
from .._regions.space import Space
from .._regions.starting_points import grid_steps, spread
from .._solvers.continuum.climbing import peaks
from .._types import Array
from .search_space import search_space

Variances = Callable[[Array, Array], Array]  # of the experiments with these rows and offsets

_MOST_WATCHED = 1500
_ACCURACY = 1e-8
# Interpolated rows are verified at peaks of this fraction of the highest, until they err so little.
_RIVAL, _VERIFIED, _MOST_VERIFICATIONS = 0.98, 1e-5, 3


class Prediction:
    """A `Predicted`: at all of some candidates, or everywhere in their region.

    Args:
        nuisance: The number of block effects, which follow the parameters and predict nothing.
        is_exact: Whether a maximum is over the whole region, or only over `watched`.
        is_average: Whether the criterion is one. G takes from `root` only what can be predicted.
        points: Those of `watched`, if not the usual ones.

    Attributes:
        is_proved: Whether it was proved that the last maximum missed no higher point, and
            that an average is exact.
        error: The likely relative error of an average over a region.
    """

    def __init__(
        self,
        candidates: Experiments,
        nuisance: int,
        *,
        is_exact: bool,
        is_average: bool,
        points: Array | None = None,
    ) -> None:
        self.candidates = candidates
        self.is_proved, self.error = True, 0.0
        self._nuisance, self._is_exact, self._points = nuisance, is_exact, points
        self._is_average = is_average

    def __getstate__(self) -> dict[str, Any]:
        """Workers get it without its caches, which may hold lambdas."""
        return vars(changed(self, candidates=changed(self.candidates)))

    @property
    def root(self) -> Array:
        root = self._root()
        # Terms that coincide leave rows of rounding alone, which no design could estimate.
        is_real = (abs(root) > ROUNDING * np.linalg.norm(root, axis=0)).any(axis=1)
        return self._padded(root[is_real] if is_real.any() else root)

    def _root(self) -> Array:
        candidates = self.candidates
        if candidates.domain is None:
            return np.asarray(upper_factor(dense(candidates.stack.X)) / len(candidates) ** 0.5)
        if not self._is_average:
            return candidates.region_rows.span
        root, self.error = candidates.region_rows.moments
        self.is_proved &= self.error == 0
        return root

    @property
    def watched(self) -> tuple[Array, Array]:
        if self._points is not None:
            return self._at(self._points)
        stack, domain = self.candidates.stack, self.candidates.domain
        if domain is None or len(stack) <= _MOST_WATCHED:
            return self._padded(dense(stack.X)), stack.offsets
        # The variance tends to peak at the corners and in the middle of the faces.
        coarse = domain.grid(3) if grid_steps(domain) else spread(domain, 2, _MOST_WATCHED)
        others = self.candidates.region_rows.points[:: 1 + 2 * len(stack) // _MOST_WATCHED]
        return self._at(np.vstack([coarse, others]))

    def largest(self, variances: Variances) -> float:
        if self.candidates.domain is None or not self._is_exact:
            return float(variances(*self.watched).max())
        return float(self.peaks(variances, prove=True)[1].max())

    def highest(self, variances: Variances) -> tuple[Array, Array]:
        if self.candidates.domain is None or not self._is_exact:
            return self.watched
        return self._at(self.peaks(variances, prove=True)[0])

    def peaks(self, variances: Variances, *, prove: bool) -> tuple[Array, Array]:
        """The local maxima on the region, and their heights."""
        space, score = self._space, partial(self.heights, variances)
        gap = _ACCURACY * float(score(space.starts[:: 1 + len(space.starts) // 50]).max())
        ceiling = None
        with interrupted_at(math.inf):  # a value is needed, whatever the time
            points, heights, _ = peaks(space, score, space.starts[:0], gap / 10)
            rows = self.candidates.region_rows
            for _ in range(_MOST_VERIFICATIONS * prove):
                if rows.verify(points[heights > _RIVAL * heights.max()]) <= _VERIFIED:
                    break
                points, heights, _ = peaks(space, score, points, gap / 10)
            if prove and self._prover is not None:
                ceiling = self._prover(score, heights.max(), gap, 1e-14)
        self.is_proved = ceiling is not None and ceiling.bound <= ceiling.height + 10 * gap
        if ceiling is None or ceiling.height <= heights.max():
            return points, heights
        return np.vstack([points, ceiling.point]), np.append(heights, ceiling.height)

    def heights(self, variances: Variances, points: Array) -> Array:
        return variances(*self._at(points))

    def _at(self, points: Array) -> tuple[Array, Array]:
        X = self.candidates.region_rows.regressors(points)
        return self._padded(X), X.shape[1] * np.arange(len(X) + 1)

    def _padded(self, rows: Array) -> Array:
        rows = rows.reshape(-1, rows.shape[-1])
        return np.hstack([rows, np.zeros((len(rows), self._nuisance))])

    @cached_property
    def _space(self) -> Space:
        return search_space([self.candidates], fine=True)

    @cached_property
    def _prover(self) -> Bernstein | None:
        rows = self.candidates.region_rows
        return None if rows.degree is None else Bernstein(rows.domain, 2 * rows.degree)
