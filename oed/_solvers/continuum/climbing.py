"""Finding the peaks of a function on a space. A search can miss one, and so proves nothing."""

import numpy as np

from ..._clock import seconds_left
from ..._regions.points import Score, distinct
from ..._regions.space import Moved, Space
from ..._types import Array

_MOST_STEPS = 100
_STARTS = 60  # besides the given ones
_SHRINK = 16.0
_SAME_PEAK = 0.01  # of the distance between starting points
_FIRST_STEP = 0.05
DAMPINGS = np.array([1.0, 0.5, 0.2])


def peaks(
    space: Space, score: Score, known: Array, accuracy: float, enough: float = np.inf
) -> tuple[Array, Array, bool]:
    """Local maxima, their heights, and whether they were climbed to the top.

    Args:
        known: Points to start from, besides the best starting points.
        accuracy: A gain that is not worth another step.
        enough: A height at which to stop with the levels of `Space.across`, where the starts do
            not cover the space. Its last digits are then not yet worth their cost.
    """
    starts, heights = space.starts, score(space.starts)
    ranked = np.argsort(-heights, kind="stable")
    if space.is_covered:
        ranked = ranked[(heights >= heights[space.adjacent].max(axis=1))[ranked]]
        points = np.vstack([known, starts[ranked[:_STARTS]]])
    else:
        points = np.vstack([starts[ranked[:_STARTS]], starts[:: 1 + len(starts) // (2 * _STARTS)]])
        points, heights = _jump(space, score, points, accuracy)
        if heights.max() > enough:
            return points, heights, False
        best = points[np.argsort(-heights, kind="stable")[:_STARTS]]
        points = np.vstack([best, known[:: 1 + len(known) // _STARTS]])
    points, heights = _thinned(space, *_slide(space, score, distinct(points)[0], accuracy))
    if space.is_covered and space.passes is not None:
        # The starts may miss the corners of what a function allows. Look along whole lines.
        jumped, reached = _jump(space, score, points.copy(), accuracy)
        higher = jumped[reached > heights.max() + accuracy]
        if len(higher):
            higher, reached = _slide(space, score, higher, accuracy)
            points, heights = np.vstack([higher, points]), np.append(reached, heights)
    return points, heights, True


def _thinned(space: Space, points: Array, heights: Array) -> tuple[Array, Array]:
    """Keep only the highest of the points that have reached one peak."""
    from scipy.spatial.distance import cdist

    order = np.argsort(-heights, kind="stable")
    points, heights = points[order], heights[order]
    radii = _SAME_PEAK * (space.spacing(points) if space.is_covered else _FIRST_STEP)
    near = cdist(space.spread(points), space.spread(points), "chebyshev") <= radii
    kept = ~np.triu(near, 1).any(axis=0)
    return points[kept], heights[kept]


def _jump(space: Space, score: Score, points: Array, accuracy: float) -> tuple[Array, Array]:
    """Change one coordinate at a time to its best level."""
    heights, active = score(points), np.arange(len(points))
    for _ in range(_MOST_STEPS):
        seconds_left()
        moved = space.across(points[active, None])
        before = heights[active]
        _take_best(points, heights, active, moved.points[:, :, 0], _scored(score, moved))
        active = active[heights[active] > before + accuracy]
        if not len(active):
            break
    kept, places = distinct(points)
    return kept, np.bincount(places, heights) / np.bincount(places)


def _slide(space: Space, score: Score, points: Array, accuracy: float) -> tuple[Array, Array]:
    """A pattern search, sped up by a parabola along each direction."""
    heights, active = score(points), np.arange(len(points) * space.is_sliding.any())
    steps, idle = np.full(len(points), _FIRST_STEP), np.zeros(len(points), int)
    if space.is_covered:
        steps = space.spacing(points).clip(1e-9, _FIRST_STEP)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        seconds_left()
        start, before = points[active], heights[active]
        moved = space.nearby(start[:, None], steps[active])
        found = _scored(score, moved)
        _take_best(points, heights, active, moved.points[:, :, 0], found)
        shifts = promising_shifts(moved, found - before[:, None])
        trials = space.clipped(start[:, None] + DAMPINGS[:, None] * shifts[:, None])
        allowed = space.allows(trials) & shifts[:, None].any(axis=2)
        _take_best(points, heights, active, trials, _where(score, trials, allowed))
        steps[active] = next_steps(steps[active], abs(points[active] - start).max(axis=1))
        idle[active] = (idle[active] + 1) * (heights[active] <= before + accuracy)
        active = active[idle[active] < 2]
    return points, heights


def promising_shifts(moved: Moved, gains: Array) -> Array:
    """For the moves of `Space.nearby`: the sum of the best steps along all the directions."""
    gains = np.where(moved.allowed, gains, 0.0).clip(-1e30, 1e30)
    (back, ahead), (behind, before) = ((a[:, ::2], a[:, 1::2]) for a in (moved.lengths, gains))
    lengths = np.where(before > behind, ahead, back) * (np.maximum(before, behind) > 0)
    with np.errstate(all="ignore"):
        bend = (before / ahead - behind / back) / (ahead - back)
        vertex = (ahead - before / ahead / bend) / 2
    lengths = np.where(bend < 0, vertex.clip(back, ahead), lengths)
    assert moved.lines is not None
    return np.asarray((lengths[:, None] @ moved.lines)[:, 0])


def next_steps(steps: Array, distances: Array) -> Array:
    return np.asarray(np.clip(2 * distances, steps / _SHRINK, 2 * steps).clip(1e-12, 0.25))


def _scored(score: Score, moved: Moved) -> Array:
    return _where(score, moved.points[:, :, 0], moved.allowed)


def _where(score: Score, points: Array, allowed: Array) -> Array:
    heights = np.full(allowed.shape, -np.inf)
    if allowed.any():
        heights[allowed] = score(points[allowed])
    return heights


def _take_best(points: Array, heights: Array, active: Array, trials: Array, found: Array) -> None:
    if found.size:
        rows = np.flatnonzero(found.max(axis=1) > heights[active])
        best = found[rows].argmax(axis=1)
        points[active[rows]], heights[active[rows]] = trials[rows, best], found[rows, best]
