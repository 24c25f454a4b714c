"""Where to look for the thin parts of what a function allows, which random points never hit.

Such a part nearly always holds some factors at zero, at an end or in the middle.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._types import Array
from .factors import Factor
from .lattice import TooManyPoints, merged
from .piece import Piece
from .points import nearest_levels
from .rules import Rules

_MOST_PROBES = 60_000  # a fraction of a second for a simple function
_HELD = 4000  # random points, for each usual setting
_STEPS = 2, 3, 5, 11


def probes(rules: Rules, factors: Sequence[Factor], pieces: Sequence[Piece]) -> Array:
    """Coarse lattices, and points with many factors at one usual setting. Not all keep rules."""
    random, parts = np.random.default_rng(0), []
    with suppress(TooManyPoints):
        for steps in _STEPS if rules.linear.continuous.any() else _STEPS[:1]:
            most = _MOST_PROBES / max(len(pieces), 1) / (1 if steps == 2 else 10)
            parts += [piece.lattice(steps, most) for piece in pieces if piece.rows.is_simple]
    zeros = np.array([f.coded_zero if f.can_be_zero else 0.0 for f in factors])
    for usual in (zeros, 0.0, 0.5, 1.0):
        points = random.random((_HELD, len(factors)))
        is_held = random.random(points.shape) < random.random((_HELD, 1)) ** 0.3
        is_held[:, [f.is_category for f in factors]] &= random.random((_HELD, 1)) < 0.5
        for j, levels in enumerate(rules.linear.coded_levels):
            if levels is not None:
                points[:, j] = random.choice(levels, _HELD)
        parts.append(_on_levels(rules, np.where(is_held, usual, points)))
    return merged(parts)


def _on_levels(rules: Rules, points: Array) -> Array:
    for j, levels in enumerate(rules.linear.coded_levels):
        if levels is not None:
            points[:, j] = levels[nearest_levels(levels, points[:, j])]
    return points
