"""The `Space` of a region, and that of a list of candidates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._solvers.continuum import Space, distinct
from ..._types import Array
from ..candidates import Candidates
from ..regions.region import Region
from ..regions.seeds import grid_steps, near_ends, spread
from .sources import QUICK, OnRegion

_UNKNOWN_LEVELS = 9  # along a line, for a model that is no polynomial
_SEEDS = 8  # for each parameter, where the grid is too large
_PASS = 5e7  # multiplications in one pass over the seeds
_MOST_CELLS = 300  # listed settings that a run may move to


def region_space(region: Region, sources: Sequence[OnRegion], fine: bool = False) -> Space:
    """A polynomial needs only a few levels. `fine` gives all the seeds whatever the model."""
    polynomials = [s.polynomial for s in sources if s.polynomial and s.variance]
    seeds, levels, steps = sources[0].points, _UNKNOWN_LEVELS, grid_steps(region)
    if len(polynomials) < len(sources):
        seeds = np.vstack([seeds, near_ends(region, seeds)])
    else:
        degree = max(p.degree if len(region._tied) else p.single for p in polynomials)
        levels = max(degree + 1, 2) if degree <= 2 else 2 * degree + 1
        size = max(len(source.candidates.parameters) for source in sources)
        if steps is None and degree <= 2 and not region._where:
            seeds = spread(region, levels, _SEEDS * size)
        elif steps is not None and steps > degree and not (fine or region._functions):
            seeds = region._grid(
                min(steps, 4 * degree + 1 if region._dimensions < 3 else 2 * degree + 1)
                if degree > 1
                else 2
            )
        levels = max(levels, 5) if degree > 1 and region._dimensions <= 3 else levels
    stops, passes = (
        [f.stops for f in region._factors],
        region._passes if region._functions else None,
    )
    return Space(stops, distinct(seeds)[0], levels, region._rows, passes, steps is not None)


def many_seeds(sources: Sequence[OnRegion], space: Space) -> Array:
    """So many that the best weights on them are nearly the best of all, if that is cheap."""
    region, sizes = sources[0].region, [len(source.candidates.parameters) for source in sources]
    count = int(min(150 * max(sizes), _PASS / np.square(sizes).sum()))
    if count <= len(space.seeds) or any(source.work > QUICK for source in sources):
        return space.seeds
    more = spread(region, space.levels, count)
    return more if space.levels <= 3 and not region._where else np.vstack([space.seeds, more])


class Cells:
    """Listed candidates as points: their hard-to-change settings, and the rest.

    Attributes:
        points: Each candidate's. Repeated settings count as different ones.
    """

    def __init__(self, candidates: Candidates, hard: Sequence[str]) -> None:
        plots, cells = np.zeros(len(candidates), int), np.arange(len(candidates))
        if hard:
            settings = candidates._settings
            easy = [name for name in candidates._factors or settings.columns if name not in hard]
            plots, cells = group_numbers(settings, hard), group_numbers(settings, easy)
            copies = settings.groupby([plots, cells]).cumcount().to_numpy()
            cells = np.unique(cells + len(cells) * copies, return_inverse=True)[1]
        self.points = np.column_stack([plots, cells]).astype(float)
        self._keys = plots * float(len(cells)) + cells
        self._order = np.argsort(self._keys)

    def place(self, points: Array) -> Array:
        """The candidate at each point; −1 where there is none."""
        keys = points[:, 0] * len(self._keys) + points[:, 1]
        found = self._order[np.searchsorted(self._keys, keys, sorter=self._order) % len(self._keys)]
        return np.where(self._keys[found] == keys, found, -1)

    def space(self, promise: Array) -> Space:
        """Of very many settings, only the most promising and some at random."""
        plots, cells = self.points.T
        if cells.max() >= _MOST_CELLS:
            noise = np.random.default_rng(0).random(len(cells)) * 1e-9 * promise.max()
            ranked = cells[np.argsort(-promise - noise)]
            count = max(_MOST_CELLS, len(np.unique(cells[promise > 0])))
            cells = distinct(ranked[:, None])[0][:count, 0]
        stops = [np.unique(plots), np.unique(cells)]
        return Space(stops, self.points, passes=lambda points: self.place(points) >= 0)


def group_numbers(table: Any, columns: Sequence[Any]) -> Array:
    """The same number for rows that agree in those columns, in order of first appearance."""
    if not columns:
        return np.zeros(len(table), int)
    groups = table.reset_index(drop=True).groupby(
        list(columns), sort=False, observed=True, dropna=False
    )
    return np.asarray(groups.ngroup().to_numpy().astype(int))
