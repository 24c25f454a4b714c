"""Random points that meet linear constraints, also where those leave no volume.

Levels are drawn one after another among those still possible. The continuous coordinates then take
hit-and-run steps (Smith's method) along differences of extreme points, which follow a thin or flat
region. The points are spread over all of it, but are not exactly uniform.
"""

import numpy as np

from .._types import Array
from .linear import TOLERANCE, Linear

_STEPS = 10  # for each dimension: enough to forget the start


def sample_levels(linear: Linear, box: Array, count: int, rng: np.random.Generator) -> Array:
    """At most `count` points, whose continuous coordinates are left at 0."""
    points = np.zeros((count, len(linear.coded_levels)))
    free = linear.continuous
    later = list(range(len(free)))
    for j in rng.permutation(np.flatnonzero(~free)).tolist():
        later.remove(j)
        coded_levels = linear.coded_levels[j]
        first, stop = linear.window(points @ linear.A.T, j, coded_levels, later, box)
        points, first, stop = (part[first < stop] for part in (points, first, stop))
        points[:, j] = coded_levels[rng.integers(first, stop)]
    return points


def sample(linear: Linear, box: Array, count: int, rng: np.random.Generator) -> Array:
    """At most `count` points, since a choice of levels may turn out to allow none."""
    points, free = sample_levels(linear, box, count, rng), linear.continuous
    if free.any() and len(points):
        rows = np.flatnonzero(linear.A[:, free].any(axis=1))
        ranges = linear.on(rows, np.flatnonzero(free))
        rooms = (linear.b - points @ linear.A.T)[:, rows]
        draw = _in_boxes if ranges.is_bound.all() else _walked
        points[:, free] = draw(ranges, rooms, rng)
    return np.asarray(points[linear.holds(points)])


def _in_boxes(ranges: Linear, rooms: Array, rng: np.random.Generator) -> Array:
    """Draw the ranges within rows that only bound them. `rooms` has each point's right sides."""
    low, high = ranges.intervals(rooms)
    return np.asarray((low + (high - low) * rng.random(low.shape)).clip(0, 1))


def _walked(ranges: Linear, rooms: Array, rng: np.random.Generator) -> Array:
    """Draw the ranges within any rows, by one walk for each distinct right side."""
    points = np.empty((len(rooms), len(ranges.coded_levels)))
    sides, groups = np.unique(rooms, axis=0, return_inverse=True)
    for group, b in enumerate(sides):
        members = np.flatnonzero(groups.ravel() == group)
        points[members] = _walk(ranges._replace(b=b), len(members), rng)
    return points


def spanning_points(linear: Linear) -> Array:
    """Extreme points with the region's own affine hull: two for each new direction."""
    size = len(linear.coded_levels)
    found: list[Array] = []
    done = np.zeros((0, size))
    for known in range(size):
        direction = np.linalg.svd(done)[2][known] if known else np.eye(size)[0]
        low, high = linear.lowest(direction), linear.lowest(-direction)
        if low is None or high is None:
            return np.zeros((0, size))
        found += [low, high]
        done = np.vstack([done, high - low if direction @ (high - low) > TOLERANCE else direction])
    return np.array(found)


def _walk(linear: Linear, count: int, rng: np.random.Generator) -> Array:
    """Hit-and-run from random mixtures of the corners. The points are NaN if there are none."""
    corners, size = spanning_points(linear), len(linear.coded_levels)
    if not len(corners):
        return np.full((count, size), np.nan)
    A, b = linear.with_ends
    points = rng.dirichlet(np.ones(len(corners)), count) @ corners
    chords = corners - corners.mean(axis=0)
    moving = abs(chords @ A.T).max(axis=0) > TOLERANCE  # the others are equations
    A, b = A[moving], b[moving]
    for _ in range(_STEPS * size if moving.any() else 0):
        directions = rng.standard_normal((count, len(chords))) @ chords
        rates, room = directions @ A.T, np.maximum(b - points @ A.T, 0.0)
        reach = np.divide(room, rates, out=np.zeros(room.shape), where=rates != 0)
        back = reach.max(axis=1, where=rates < 0, initial=-np.inf)
        ahead = reach.min(axis=1, where=rates > 0, initial=np.inf)
        points += rng.uniform(back, ahead)[:, None] * directions
    return np.asarray(points.clip(0, 1))
