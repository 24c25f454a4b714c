"""More starting points where a model has a feature that is as narrow as the grid's steps."""

import numpy as np

from .._types import Array
from .adaptive import whitening
from .domain import Domain
from .points import Rows, distinct

_ALONE = 0.8  # of the information in some direction, in one slice of the grid
_MOST_ROUNDS = 12
_FEWEST_VALUES = 10  # across a range, below which even a smooth model leans on single slices
_MOST_ADDED = 3000
_CLOSEST = 1e-7


def resolved(region: Domain, points: Array, rows: Rows) -> Array:
    """Wherever one value of a range tells what no other does, add those halfway to the next."""
    most = len(points) + _MOST_ADDED
    X = rows(points)
    for _ in range(_MOST_ROUNDS):
        whitened = X @ whitening(X.reshape(-1, X.shape[2]), X)
        ranges = np.flatnonzero(region.continuous).tolist()
        new = np.vstack([points[:0], *(_beside(points, whitened, j) for j in ranges)])
        new = region.allowed(distinct(new)[0])
        if not len(new) or len(points) + len(new) > most:
            break
        points, X = np.vstack([points, new]), np.concatenate([X, rows(new)])
    return points


def _beside(points: Array, whitened: Array, j: int) -> Array:
    values, places = np.unique(points[:, j].round(12), return_inverse=True)
    leverages = np.bincount(places, np.square(whitened).sum(axis=(1, 2)))
    found = [points[:0]]
    for k in np.flatnonzero(leverages > _ALONE).tolist() if len(values) >= _FEWEST_VALUES else ():
        if np.linalg.norm(np.vstack(whitened[places == k]), 2) ** 2 > _ALONE:
            for other in values[max(k - 1, 0) : k + 2]:
                if abs(other - values[k]) > _CLOSEST:
                    found.append(points[places == k])
                    found[-1][:, j] = (other + values[k]) / 2
    return np.vstack(found)
