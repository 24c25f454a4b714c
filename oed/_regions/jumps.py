"""Moves from one piece to another that no line makes."""

import numpy as np

from .._types import Array
from .rules import ZERO, Sparsity


def swapped(sparsity: Sparsity, groups: Array, units: Array) -> Array:
    """Each factor in use hands its amount to each that is zero. `units` is that of a coordinate.

    Returns groups × moves × members × coordinates. Where there is no such pair, nothing moves.
    """
    factors, zeros, most, _ = sparsity
    is_used = sparsity.sizes(groups) > ZERO
    slots, takers = np.divmod(np.arange(max(most, 0) * len(factors)), max(len(factors), 1))
    givers = np.argsort(~is_used, axis=2, kind="stable")[:, :, slots]
    is_swap = np.take_along_axis(is_used, givers, axis=2) & ~is_used[:, :, takers]
    group, member, move = np.nonzero(is_swap)
    giver, points = givers[group, member, move], groups[:, None].repeat(len(slots), axis=1)
    taker, ratios = takers[move], units[factors[giver]] / units[factors[takers[move]]]
    amounts = (groups[group, member, factors[giver]] - zeros[giver]) * ratios
    points[group, move, member, factors[taker]] = (zeros[taker] + amounts).clip(0, 1)
    points[group, move, member, factors[giver]] = zeros[giver]
    return points


def keeps_units(groups: Array, points: Array, hardness: Array, own: int) -> Array:
    """Which moves leave the runs that shared a hard-to-change setting sharing it.

    Args:
        own: The hardness of the factors that each group has to itself.
    """
    if not hardness.any():
        return np.ones(points.shape[:2], bool)
    shifts = points - groups[:, None]
    is_kept = (shifts == 0).all(axis=2)
    is_shared = (np.ptp(shifts, axis=2) == 0) | (np.ptp(points, axis=2) == 0)
    return np.asarray((is_kept | (hardness == 0) | (is_shared & (hardness <= own))).all(axis=2))
