"""Settings with no more digits than matter."""

import numpy as np

from .._rank import matrix_rank
from .._types import Array
from .domain import Domain
from .points import ON_FACE
from .space import Space


def shortened(region: Domain, space: Space, points: Array, digits: int) -> Array:
    """With so many digits of each range, and more near its ends. Tight constraints stay tight."""
    low, span = np.array([(factor.low, factor.span) for factor in region.factors]).T
    room = np.minimum(points, 1 - points)
    units = 10.0 ** (np.floor(np.log10(span * (100 * room).clip(1e-6, 1.0))) - digits)
    short = ((np.round((low + span * points) / units) * units - low) / span).clip(0, 1)
    short = np.where(space.continuous & (room > 0), space.clipped(short), points)
    short = np.where(space.continuous & (room < 1e-9), points.round(), short)
    A, b, *_ = space.rules.linear
    for point, own in zip(points, short, strict=True) if len(b) else ():
        tight = space.rules.room(point) <= ON_FACE
        movable = space.continuous & A[tight].any(axis=0) & ~space.rules.at_zero(point)
        rooms = np.minimum(own, 1 - own) * movable
        if rooms.any():  # the factors with the most room make up the difference
            free = np.argsort(-rooms)[: matrix_rank(A[tight])]
            rest = b[tight] - A[tight] @ own
            own[free] += np.linalg.lstsq(A[tight][:, free] * (rooms[free] > 0), rest, rcond=None)[0]
    return np.where(space.allows(short)[:, None], short, points)


def replicated(space: Space, points: Array, radius: float) -> Array:
    """With points that nearly agree, and lie on the same constraints, moved to their mean."""
    from scipy.cluster.hierarchy import fclusterdata

    if len(points) < 2:
        return points
    faces = np.hstack([space.rules.room(points), np.minimum(points, 1 - points)]) <= ON_FACE
    groups = fclusterdata(np.hstack([space.spread(points), faces]), radius, "distance") - 1
    means = np.array([np.bincount(groups, x) / np.bincount(groups) for x in points.T]).T[groups]
    means = np.where(space.continuous, space.clipped(means), points)
    return np.where(space.allows(means)[:, None], means, points)
