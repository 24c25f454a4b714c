"""Where the search of a region starts and how finely it moves, given the models on it."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._candidates.experiments import Experiments
from .._candidates.row_function import QUICK, RegionRows
from .._rank import ELIMINATED
from .._regions.adaptive import whitening
from .._regions.points import distinct
from .._regions.space import Space
from .._regions.starting_points import grid_steps, spread
from .._regions.thin import islands
from .._types import Array

_UNKNOWN_LEVELS = 9  # along a line, for a model that is no polynomial
_STARTS = 8  # for each parameter, where the grid is too large
_AMONG_PIECES = 6000  # in all, where the pieces are too many for a grid
_PASS = 5e7  # multiplications in one pass over the starting points
_UNSEEN = 1e3  # the variance at a point, in parameters, beyond which the starts miss something


def search_space(models: Sequence[Experiments], fine: bool = False) -> Space:
    """A polynomial needs only a few levels. `fine` keeps all the starting points of any model."""
    functions = [model.region_rows for model in models]
    domain, starts = functions[0].domain, functions[0].points
    steps = grid_steps(domain)
    if all(rows.has_polynomial_information for rows in functions):
        is_tied = not domain.rules.is_bound.all()
        degree = max((r.degree or 0) if is_tied else r.single_degree for r in functions)
        levels = max(degree + 1, 2) if degree <= 2 else 2 * degree + 1
        size = max(len(model.parameters) for model in models)
        if domain.few_pieces is None and not domain.functions:
            starts = spread(domain, levels, _AMONG_PIECES)
        elif steps is None and degree <= 2 and not (domain.functions or is_tied):
            starts = spread(domain, levels, _STARTS * size, _levels_needed(functions))
        elif steps is not None and steps > degree and not (fine or domain.functions):
            enough = 4 * degree + 1 if domain.dimensions < 3 else 2 * degree + 1
            starts = domain.grid(min(steps, enough) if degree > 1 else 2)
        for rows in functions:
            starts = _determining(rows, starts)
        if degree > 1 and domain.dimensions <= 3:
            levels = max(levels, 5)
    else:
        starts, levels = np.vstack([rows.fine_points for rows in functions]), _UNKNOWN_LEVELS
    starts, passes = distinct(starts)[0], domain.passes if domain.functions else None
    return Space(domain.rules, starts, levels, passes, steps is not None, islands(domain, starts))


def many_starts(models: Sequence[Experiments], space: Space) -> Array:
    """So many that the best weights on them are nearly the best of all, if that is cheap."""
    functions = [model.region_rows for model in models]
    domain, sizes = functions[0].domain, [len(model.parameters) for model in models]
    count = int(min(150 * max(sizes), _PASS / np.square(sizes).sum()))
    if count <= len(space.starts) or any(rows.work > QUICK for rows in functions):
        return space.starts
    more = spread(domain, space.levels, count, _levels_needed(functions))
    if space.levels > 3 or domain.where:
        return np.vstack([space.starts, more])
    for rows in functions:
        more = _determining(rows, more)
    return more


def _levels_needed(functions: Sequence[RegionRows]) -> Array | None:
    """Where a polynomial is linear in a factor, only its two ends can be best."""
    degrees = [rows.degrees for rows in functions if rows.degrees is not None]
    if len(degrees) < len(functions) or not all(r.has_polynomial_information for r in functions):
        return None
    highest = np.max(degrees, axis=0)
    return np.asarray(np.where(highest <= 2, np.maximum(highest + 1, 2), 2 * highest + 1))


def _determining(rows: RegionRows, starts: Array) -> Array:
    """With points of the discretisation, if those show more of the model than the starts do."""
    if starts is rows.points:
        return starts
    X, seen = rows.regressors(starts)[:, 0], rows.regressors(rows.points)
    whitened = seen[:, 0] @ whitening(X / len(X) ** 0.5, seen, ELIMINATED)
    if np.square(whitened).sum(axis=1).max() <= _UNSEEN * X.shape[1]:
        return starts
    pivots = linalg.qr(whitened.T, mode="r", pivoting=True)[1][: X.shape[1]]
    return np.vstack([starts, rows.points[pivots]])
