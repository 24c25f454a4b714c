"""The mean of XᵀX over a region, for rows X that depend on the point, and how accurate it is.

Gauss's rule is exact for polynomials. For other rows it is refined until it settles. In many
dimensions it gives way to quasi-random points.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._linalg import upper_factor
from .._types import Array
from .adaptive import cost_of_refining, gauss_rule, refined, whitening
from .domain import Domain
from .importance import SampledMeasure, sampled_measure, sobol
from .masses import Measure, Patches, measure
from .points import Rows, WeightedPoints, distinct, members_of
from .thin import are_thin

AnyMeasure = Measure | SampledMeasure

_MOST_NODES = 200_000
_SCATTERED, _REPLICATES = 2048, 4  # points of each, at first
_MOST_SCATTERED = 16_384
_SCATTERED_ERROR = 3e-3
_MOST_WORK = 2e7  # multiplications for the Gram matrix of one set
_GUESSED = 0.2  # the error where the points are all that is known of their part


class Integral(NamedTuple):
    """Rows whose Gram matrix is the mean, and the likely relative error of a mean variance."""

    root: Array
    error: float


def mean_square(region: Domain, rows: Rows, degree: int | None, known: Array) -> Integral:
    """Integrate XᵀX by the measure of `masses`.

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
    return Integral(upper_factor(WeightedPoints.joined(parts).weighted(rows)), error)


def evenly_spread(region: Domain, count: int) -> Array:
    """Up to so many allowed points, each of which stands for the same mass."""
    found = measure(region) or sampled_measure(region)
    nodes = None if found is None else _drawn(region, found, count, 0)
    if nodes is None or len(nodes.points) <= count / 10:
        return region.sample(count)
    steps = (np.arange(len(nodes.points)) + 0.5) / len(nodes.points)
    return np.asarray(nodes.points[np.searchsorted(np.cumsum(nodes.weights), steps)])


def _solid_parts(
    region: Domain, rows: Rows, degree: int | None, known: Array
) -> tuple[WeightedPoints, float]:
    """Of very many pieces it takes several random choices, whose disagreement adds to the error."""
    sets, errors = [], []
    for seed in range(_REPLICATES):
        found = measure(region, seed) or sampled_measure(region, seed)
        if found is None:
            return _sampled(region, rows, known)
        nodes, error = _integrated(region, found, rows, degree, known)
        if found.is_complete:
            return nodes, error
        sets.append(nodes)
        errors.append(error)
    nodes, error = _pooled(sets, rows, known)
    return nodes, max(error, *errors)


def _integrated(
    region: Domain, found: AnyMeasure, rows: Rows, degree: int | None, known: Array
) -> tuple[WeightedPoints, float]:
    """By the first rule that the measure allows, and that settles."""
    if isinstance(found, SampledMeasure) or found.unlisted:
        return _scattered(region, found, rows, known)
    if degree is not None and not found.is_cut:
        order = degree + 1
        if sum(len(p.stack) * order ** len(p.powers) for p in found.patches) <= _MOST_NODES:
            return WeightedPoints.joined([_exact(each, order) for each in found.patches]), 0.0
    elif cost_of_refining(found) <= _MOST_NODES:
        nodes, error = refined(region, found, rows, known)
        if len(nodes.points):
            best = _balanced(nodes, found), error
            if error <= _SCATTERED_ERROR:
                return best
            return min(best, _scattered(region, found, rows, known), key=lambda each: each[1])
    return _scattered(region, found, rows, known)


def _exact(patches: Patches, order: int) -> WeightedPoints:
    cube, weights = gauss_rule(order, tuple(patches.powers))
    places = np.arange(len(patches.stack)).repeat(len(cube))
    points = patches.at(places, np.tile(cube, (len(patches.stack), 1)))
    return WeightedPoints.of(points, np.outer(patches.masses, weights).ravel(), patches.is_pinned)


def _balanced(nodes: WeightedPoints, found: AnyMeasure) -> WeightedPoints:
    """Weights that add up to 1. What functions cut off leaves the pinned parts their mass."""
    kinds = nodes.is_pinned.astype(int)
    sums = np.bincount(kinds, nodes.weights, 2).clip(1e-300)
    weights = nodes.weights * (np.array([1 - found.pinned_mass, found.pinned_mass]) / sums)[kinds]
    return nodes._replace(weights=weights / weights.sum())


def _scattered(
    region: Domain, found: AnyMeasure, rows: Rows, known: Array
) -> tuple[WeightedPoints, float]:
    """Independent sets of quasi-random points, whose disagreement gives the error."""
    count, size = _SCATTERED, rows(known[:1]).shape[2]
    while True:
        sets = [_drawn(region, found, count, seed) for seed in range(_REPLICATES)]
        if min(len(each.points) for each in sets) < count / 100:
            return _sampled(region, rows, known)
        nodes, error = _pooled(sets, rows, known)
        if error <= _SCATTERED_ERROR or count >= _MOST_SCATTERED or count * size**2 > _MOST_WORK:
            return nodes, error
        count *= 2


def _sampled(region: Domain, rows: Rows, known: Array) -> tuple[WeightedPoints, float]:
    """Where nearly all is forbidden, a sample finds the rest. It is uniform only without text."""
    sets = [WeightedPoints.alike(region.sample(_SCATTERED, seed)) for seed in range(_REPLICATES)]
    nodes, error = _pooled(sets, rows, known)
    return nodes, max(error, _GUESSED) if region.rules.involved.any() else error


def _pooled(sets: list[WeightedPoints], rows: Rows, known: Array) -> tuple[WeightedPoints, float]:
    """The error is three standard errors of the trace with a matrix near the identity."""
    weighted = [each.weighted(rows) for each in sets]
    W = whitening(np.vstack(weighted) / len(sets) ** 0.5, rows(known))
    grams = np.array([(X @ W).T @ (X @ W) for X in weighted])
    error = 3 * math.sqrt(grams.var(axis=0, ddof=1).sum() / len(sets)) / max(W.shape[1], 1)
    nodes = WeightedPoints.joined(sets)
    return nodes._replace(weights=nodes.weights / len(sets)), error


def _drawn(region: Domain, found: AnyMeasure, count: int, seed: int) -> WeightedPoints:
    nodes = found.at(sobol(2 * len(region.factors) + 1, count, seed))
    nodes = nodes.only(region.passes(nodes.points))
    return _balanced(nodes, found) if len(nodes.points) else nodes


def _by_thickness(region: Domain, known: Array) -> tuple[list[Array], list[Array]]:
    """The points at each combination of levels that a function leaves no volume, and the others."""
    if not region.functions or not region.continuous.any():
        return [], [np.arange(len(known))]
    groups = members_of(distinct(known * ~region.continuous)[1])
    is_thin = are_thin(region, known, groups)
    return list(compress(groups, is_thin)), list(compress(groups, ~is_thin))


def _filled(region: Domain, points: Array, wanted: int) -> tuple[WeightedPoints, float]:
    """The box that some points span, if all of it is allowed; and otherwise only themselves."""
    low, widths = points.min(axis=0), np.ptp(points, axis=0)
    spread = low + widths * sobol(len(low), max(wanted, 8), 0)
    if len(region.allowed(spread)) == len(spread):
        return WeightedPoints.alike(spread), 1 / len(spread)
    return WeightedPoints.alike(distinct(points)[0]), _GUESSED
