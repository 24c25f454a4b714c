"""The mean of XᵀX over a region, for rows X that depend on the point, and how accurate it is.

Gauss's rule is exact for polynomials. For other rows it is refined until it settles. In many
dimensions it gives way to quasi-random points.
"""

import math
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from .._linalg import upper_factor
from .._types import Array
from .adaptive import Nodes, Rows, cost_of_refining, gauss, refined, whitening
from .domain import Domain
from .masses import Measure, Patches, measure
from .space import distinct
from .thin import are_thin

_MOST_NODES = 200_000
_SCATTERED, _REPLICATES = 2048, 4  # points of each, at first
_MOST_SCATTERED = 16_384
_SCATTERED_ERROR = 3e-3
_GUESSED = 0.2  # the error where the points are all that is known of their part


class Integral(NamedTuple):
    """Rows whose Gram matrix is the mean, and the likely relative error of a mean variance."""

    root: Array
    error: float


def mean_square(region: Domain, rows: Rows, degree: int | None, known: Array) -> Integral:
    """Over the measure of `masses`.

    Args:
        degree: The total degree of the rows in the ranges, if they are polynomials.
        known: Allowed points that show all of the region, and the narrow features of the rows.
    """
    thin, solid = _by_thickness(region, known)
    each, parts, error = 1 / (len(thin) + len(solid)), [], 0.0
    for members in thin:  # each has the mean mass of the others
        nodes, own_error = _filled(region, known[members], _SCATTERED // len(thin))
        parts.append(nodes._replace(weights=each * nodes.weights))
        error += each * own_error
    if solid:
        nodes, own_error = _solid_parts(region, rows, degree, known[np.hstack(solid)])
        parts.append(nodes._replace(weights=each * len(solid) * nodes.weights))
        error += own_error
    return Integral(upper_factor(Nodes.joined(parts).weighted(rows)), error)


def evenly_spread(region: Domain, count: int) -> Array:
    """Up to so many allowed points, each of which stands for the same mass."""
    points = _drawn(region, measure(region), 2 ** round(math.log2(count)), 0).points
    return points if len(points) > count / 10 else region.sample(count)


def _solid_parts(
    region: Domain, rows: Rows, degree: int | None, known: Array
) -> tuple[Nodes, float]:
    found = measure(region)
    if found is not None and not found.unlisted:
        if degree is not None and not found.is_cut:
            order = degree + 1
            if sum(len(p.stack) * order ** len(p.powers) for p in found.patches) <= _MOST_NODES:
                return Nodes.joined([_exact(each, order) for each in found.patches]), found.error
        elif cost_of_refining(found) <= _MOST_NODES:
            nodes, error = refined(region, found, rows, known)
            if len(nodes.points):
                return _balanced(nodes, found), error + found.error
    nodes, error = _scattered(region, found, rows, known)
    if found is not None:
        return _balanced(nodes, found), error + found.error
    linked = region.rules.linear.A.any(axis=0) & ~region.continuous
    has_one_volume = not (region.rules.is_union or linked.any())
    return nodes, error if has_one_volume else _GUESSED


def _exact(patches: Patches, order: int) -> Nodes:
    rules = [gauss(order, power) for power in patches.powers]
    cube, shares = (np.array(list(product(*(rule[k] for rule in rules)))) for k in (0, 1))
    places = np.arange(len(patches.stack)).repeat(len(cube))
    points = patches.at(places, np.tile(cube, (len(patches.stack), 1)))
    return Nodes.on(patches, points, np.outer(patches.masses, shares.prod(axis=1)).ravel())


def _balanced(nodes: Nodes, found: Measure) -> Nodes:
    """Weights that add up to 1. What functions cut off leaves the pinned parts their share."""
    pinned = sum(each.masses.sum() for each in found.patches if each.is_pinned)
    kinds = nodes.is_pinned.astype(int)
    sums = np.bincount(kinds, nodes.weights, 2).clip(1e-300)
    weights = nodes.weights * (np.array([1 - pinned, pinned]) / sums)[kinds]
    return nodes._replace(weights=weights / weights.sum())


def _scattered(
    region: Domain, found: Measure | None, rows: Rows, known: Array
) -> tuple[Nodes, float]:
    """Independent sets of points, whose disagreement gives the error."""
    count = _SCATTERED
    while True:
        sets = [_drawn(region, found, count, seed) for seed in range(_REPLICATES)]
        if min(len(each.points) for each in sets) < count / 100:
            sets = [Nodes.alike(region.sample(_SCATTERED, seed)) for seed in range(_REPLICATES)]
            count = _MOST_SCATTERED
        weighted = [each.weighted(rows) for each in sets]
        W = whitening(np.vstack(weighted) / _REPLICATES**0.5, rows(known))
        grams = np.array([(X @ W).T @ (X @ W) for X in weighted])
        # Three standard errors of the trace with a matrix near the identity.
        error = 3 * math.sqrt(grams.var(axis=0, ddof=1).sum() / _REPLICATES) / max(W.shape[1], 1)
        if error <= _SCATTERED_ERROR or count >= _MOST_SCATTERED or count * W.size > 2e7:
            nodes = Nodes.joined(sets)
            return nodes._replace(weights=nodes.weights / _REPLICATES), error
        count *= 2


def _drawn(region: Domain, found: Measure | None, count: int, seed: int) -> Nodes:
    """Quasi-random points, but random ones along rows that could not be cut into simplices."""
    from scipy.stats.qmc import Sobol

    cube = Sobol(2 * len(region.factors) + 1, seed=seed).random(count)
    nodes = Nodes.alike(_on_rows(region, cube, seed)) if found is None else _on_patches(found, cube)
    nodes = nodes.only(region.passes(nodes.points))
    return nodes._replace(weights=nodes.weights / nodes.weights.sum())


def _on_rows(region: Domain, cube: Array, seed: int) -> Array:
    points = region.drawn(len(cube), np.random.default_rng(seed))[: len(cube)]
    for j in np.flatnonzero(~region.rules.involved).tolist():
        levels, own = region.factors[j].coded_levels, cube[: len(points), j]
        points[:, j] = own if levels is None else levels[(own * len(levels)).astype(int)]
    return points


def _on_patches(found: Measure, cube: Array) -> Nodes:
    """The first coordinate picks the patch, and the last ones pick any levels."""
    ends = np.cumsum(np.hstack([each.masses for each in found.patches]))
    chosen, first, parts = np.searchsorted(ends, cube[:, 0] * ends[-1]), 0, []
    for patches in found.patches:
        is_own = (first <= chosen) & (chosen < first + len(patches.stack))
        places, own, powers = chosen[is_own] - first, cube[is_own, 1:], np.array(patches.powers)
        points = patches.at(places, 1 - own[:, : len(powers)] ** (1 / (powers + 1)))
        for owner in np.unique(patches.owners[places]).tolist() if found.unlisted else ():
            members = patches.owners[places] == owner
            for k, (j, levels) in enumerate(found.unlisted[owner].items(), len(powers)):
                points[members, j] = levels[(own[members, k] * len(levels)).astype(int)]
        parts.append(Nodes.on(patches, points, np.ones(len(points))))
        first += len(patches.stack)
    return Nodes.joined(parts)


def _by_thickness(region: Domain, known: Array) -> tuple[list[Array], list[Array]]:
    """The points at each combination of levels that a function leaves no volume, and the others."""
    if not region.functions or not region.continuous.any():
        return [], [np.arange(len(known))]
    places = distinct(known * ~region.continuous)[1]
    groups = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])
    is_thin = are_thin(region, known, groups)
    return list(compress(groups, is_thin)), list(compress(groups, ~is_thin))


def _filled(region: Domain, points: Array, wanted: int) -> tuple[Nodes, float]:
    """The box that some points span, if all of it is allowed; and otherwise only themselves."""
    from scipy.stats.qmc import Sobol

    low, widths = points.min(axis=0), np.ptp(points, axis=0)
    spread = low + widths * Sobol(len(low), seed=0).random_base2(max(wanted, 8).bit_length() - 1)
    if len(region.allowed(spread)) == len(spread):
        return Nodes.alike(spread), 1 / len(spread)
    return Nodes.alike(distinct(points)[0]), _GUESSED
