"""Moves at the edge of what a function allows, of which nothing is known but yes and no.

A refused move is bisected back to the edge. From a point that is on the edge already, it is
bisected towards the allowed moves along the other lines. It then ends further along the edge, and
the ends of all such moves surround the point there.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array

Allows = Callable[[Array], Array]

_AT_EDGE = 1e-3  # of a move


def bisected(allows: Allows, inner: Array, outer: Array, bisections: int) -> Array:
    """The last allowed point on the way from each inner point to its outer one."""
    for _ in range(bisections if len(inner) else 0):
        middle = (inner + outer) / 2
        is_allowed = allows(middle)[:, None]
        inner, outer = np.where(is_allowed, middle, inner), np.where(is_allowed, outer, middle)
    return inner


def along_edge(
    allows: Allows, starts: Array, ends: Array, passed: Array, refused: Array, bisections: int
) -> Array:
    """Where each refused move ends instead.

    Args:
        ends: starts × moves × coordinates. Each line has a move back, and then one ahead.
        passed, refused: starts × moves. A move that a linear constraint blocks is neither.
    """
    start, move = np.nonzero(refused)
    own, outer = starts[start], ends[start, move]
    opposite = np.arange(passed.shape[1]) ^ 1
    is_other = (np.arange(passed.shape[1]) // 2 != move[:, None] // 2) & passed[start]
    inward = is_other & refused[start][:, opposite]
    # In a corner, the only way along the edge leads away from a linear constraint.
    is_corner = ~inward.any(axis=1)
    inward[is_corner] = (is_other & ~passed[start][:, opposite])[is_corner]
    counts = inward.sum(axis=1, keepdims=True)
    means = own + np.einsum("ij,ijk->ik", inward / counts.clip(1), ends[start] - own[:, None])
    is_inside = allows(own + _AT_EDGE * (outer - own))
    slides = ~is_inside & (counts[:, 0] > 0)
    slides[slides] = allows(means[slides])
    found, moves = np.where(slides[:, None], means, own), slides | is_inside
    found[moves] = bisected(allows, found[moves], outer[moves], bisections)
    return found
