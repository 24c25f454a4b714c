"""The points of a lattice that meet linear constraints, and those where it crosses their faces.

On a face where k constraints hold with equality, k coordinates are solved for while the others run
through the lattice. Doing so for every face and every choice of coordinates yields each vertex,
and points along each edge, however thin the region is.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._linalg import ranges
from .._rank import GIVEN, matrix_rank
from .._types import Array
from .linear import TOLERANCE, Linear

MOST_POINTS = 5_000_000  # a few hundred megabytes, and more than a design needs
_CELLS = 2.0**30  # along each coordinate: points in one cell are the same but for rounding


class TooManyPoints(Exception):
    """Its argument is a number that a lattice would reach."""


def lattice(
    linear: Linear, box: Array, n: int, most: float = MOST_POINTS, prune: bool = True
) -> Array:
    """The distinct points in lexicographic order, with `n` values across the `box` for a range.

    Args:
        prune: Whether a linear program for each face, which shows if it is empty, pays.
    """
    axes = [
        np.unique(np.linspace(box[0, j], box[1, j], n)) if coded_levels is None else coded_levels
        for j, coded_levels in enumerate(linear.coded_levels)
    ]
    equations: list[int] = []
    for row in np.flatnonzero(linear.equal).tolist():
        if _is_independent(linear, [*equations, row]):
            equations.append(row)
    points = np.empty((0, len(axes)))
    pending: list[Array] = []
    for rows in _faces(linear, equations, 0, prune):
        face = linear.tight(rows)
        solvable = np.flatnonzero(linear.continuous & linear.A[rows].any(axis=0)).tolist()
        for solved in map(list, combinations(solvable, len(rows))):
            if _rank(linear.A[rows][:, solved]) == len(rows):
                pending.append(_crossings(face, rows, solved, axes, box, most))
            if sum(map(len, pending)) > most:
                points, pending = merged([points, *pending], most), []
    return merged([points, *pending], most)


def require_few(count: float, most: float) -> None:
    if count > most:
        raise TooManyPoints(count)


def _faces(linear: Linear, rows: list[int], start: int, prune: bool) -> Iterator[list[int]]:
    yield rows
    is_bound = linear.is_bound  # and so an end of the box already
    for row in range(start, len(linear.b)):
        more = [*rows, row]
        if is_bound[row] or linear.equal[row] or not _is_independent(linear, more):
            continue
        if not prune or linear.tight(more).lowest() is not None:
            yield from _faces(linear, more, row + 1, prune)


def _is_independent(linear: Linear, rows: list[int]) -> bool:
    return _rank(linear.A[rows][:, linear.continuous]) == len(rows)


def _rank(matrix: Array) -> int:
    return matrix_rank(matrix, GIVEN, size=1.0)  # the largest coefficient of each row is 1


def _crossings(
    face: Linear, rows: list[int], solved: list[int], axes: list[Array], box: Array, most: float
) -> Array:
    """Extends points a coordinate at a time, dropping those that nothing can complete."""
    points = np.zeros((1, len(axes)))
    free = [j for j in range(len(axes)) if j not in solved]
    for place, j in enumerate(free):
        first, stop = face.window(points @ face.A.T, j, axes[j], free[place + 1 :] + solved, box)
        require_few((stop - first).sum(), most)
        points = points.repeat(stop - first, axis=0)
        points[:, j] = axes[j][ranges(first, stop - first)]
    if solved:
        rest = face.b[rows] - points @ face.A[rows].T
        found = np.linalg.solve(face.A[rows][:, solved], rest.T).T
        inside = (abs(found - found.clip(0, 1)) <= max(TOLERANCE, face.slack.max())).all(axis=1)
        points[:, solved] = found.clip(0, 1)
        points = points[inside]
    return np.asarray(points[face.holds(points)])


def merged(parts: list[Array], most: float = MOST_POINTS) -> Array:
    """The distinct points of all the parts, in lexicographic order."""
    points = np.concatenate(parts)
    cells = np.round(points * _CELLS)
    order = np.lexsort(cells.T[::-1])
    points = points[order][np.diff(cells[order], axis=0, prepend=-1).any(axis=1)]
    require_few(len(points), most)
    return np.asarray(points)
