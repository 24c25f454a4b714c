"""The measure on a region: simplices times boxes, each with its mass.

A combination of levels has the volume of its pieces of the highest dimension. If that dimension is
lower than other combinations have, it gets their mean mass instead.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .._types import Array
from .cases import Cases
from .domain import MOST_PIECES, Domain
from .piece import Piece
from .points import WeightedPoints, distinct
from .simplices import simplices, verdicts, volumes

_MOST_LISTED = 200_000  # simplices at all the combinations of levels


class Patches(NamedTuple):
    """Simplices of one dimension in the tied factors, times as many intervals of loose ones.

    Attributes:
        stack: patches × vertices × coordinates.
        edges: patches × intervals × coordinates.
        owners: The place of each one's piece.
        is_pinned: Whether they have a lower dimension than the region.
    """

    stack: Array
    edges: Array
    masses: Array
    owners: Array
    is_pinned: bool = False

    @property
    def powers(self) -> list[int]:
        """Along each axis of the unit cube that maps onto a patch, the density is (1 − u)^power."""
        return [*range(self.stack.shape[1] - 1), *[0] * self.edges.shape[1]]

    def at(self, places: Array, cube: Array) -> Array:
        """The images of points of that cube, each in its own patch (Stroud, 1971)."""
        vertices = self.stack.shape[1]
        points = self.stack[places, 0]
        for k in range(1, vertices):
            points = points + cube[:, k - 1, None] * (self.stack[places, k] - points)
        for k in range(self.edges.shape[1]):
            points = points + cube[:, vertices - 1 + k, None] * self.edges[places, k]
        return np.asarray(points.clip(0, 1))

    def only(self, kept: Array) -> "Patches":
        stack, edges, masses, owners, is_pinned = self
        return Patches(stack[kept], edges[kept], masses[kept], owners[kept], is_pinned)


class Measure(NamedTuple):
    """Patches whose masses add up to 1.

    Attributes:
        unlisted: For each piece, the loose levels that its patches stand for, by factor.
        is_cut: Whether functions may forbid points of the patches.
        is_complete: Whether they are of all the pieces, and not of a random choice.
    """

    patches: list[Patches]
    unlisted: list[dict[int, Array]]
    is_cut: bool
    is_complete: bool

    @property
    def pinned_mass(self) -> float:
        return float(sum(each.masses.sum() for each in self.patches if each.is_pinned))

    def at(self, cube: Array) -> WeightedPoints:
        """Map points of the unit cube. The first axis picks the patch, and the last ones levels."""
        ends = np.cumsum(np.hstack([each.masses for each in self.patches]))
        chosen, first, parts = np.searchsorted(ends, cube[:, 0] * ends[-1]), 0, []
        for patches in self.patches:
            is_own = (first <= chosen) & (chosen < first + len(patches.stack))
            places, own, powers = chosen[is_own] - first, cube[is_own, 1:], np.array(patches.powers)
            points = patches.at(places, 1 - own[:, : len(powers)] ** (1 / (powers + 1)))
            for owner in np.unique(patches.owners[places]).tolist() if self.unlisted else ():
                members = patches.owners[places] == owner
                for k, (j, levels) in enumerate(self.unlisted[owner].items(), len(powers)):
                    points[members, j] = levels[(own[members, k] * len(levels)).astype(int)]
            parts.append(WeightedPoints.of(points, np.ones(len(points)), patches.is_pinned))
            first += len(patches.stack)
        return WeightedPoints.joined(parts)


def measure(region: Domain, seed: int = 0) -> Measure | None:
    """None if the pieces cannot be cut into few simplices. `seed` chooses among very many."""
    if region.pieces is None:
        found = _measure_of(region, Cases(region.rules, MOST_PIECES, seed=seed))
    else:
        found = _measure(region, region.pieces, np.ones(len(region.pieces)), is_complete=True)
    split = region.rules.linear.levels_beside_ranges
    if found is None and split.any():  # at fixed levels, rows often turn into mere bounds
        return _measure_of(region, Cases(region.rules, MOST_PIECES, split, seed))
    return found


def _measure_of(region: Domain, cases: Cases) -> Measure | None:
    weights = dict(cases.weighted())
    return _measure(region, [*weights], np.array([*weights.values()]), cases.is_complete)


def _measure(
    region: Domain, pieces: list[Piece], weights: Array, is_complete: bool
) -> Measure | None:
    linear = region.rules.linear
    is_linked = linear.A[linear.is_tie].any(axis=0) & ~region.continuous
    free = [[j for j in piece.loose if not is_linked[j]] for piece in pieces]
    cut = simplices([piece.at_first(own) for piece, own in zip(pieces, free, strict=True)])
    if not cut:
        return None
    unlisted = [_several_levels(piece, own) for piece, own in zip(pieces, free, strict=True)]
    counts = np.array([math.prod(float(len(x)) for x in own.values()) for own in unlisted])
    is_listed = sum(len(stack) * counts[place] for place, stack in cut) <= _MOST_LISTED
    if is_listed:
        cut = [(place, _at_all(stack, unlisted[place])) for place, stack in cut]
        unlisted, counts = [], np.ones(len(pieces))
    patches, is_cut = _joined(region, pieces, cut), bool(region.functions)
    if is_listed and is_cut:
        said = [verdicts(region, each.stack[:, 0]) for each in patches]
        patches = [each.only(own != 0) for each, own in zip(patches, said, strict=True)]
        is_cut = bool(np.isnan(np.hstack(said)).any())
    patches = [each._replace(masses=each.masses * weights[each.owners]) for each in patches]
    return Measure(_weighed(region, patches, counts), unlisted, is_cut, is_complete)


def _several_levels(piece: Piece, factors: list[int]) -> dict[int, Array]:
    levels = {j: piece.coded_levels[j] for j in factors}
    return {j: own for j, own in levels.items() if own is not None and len(own) > 1}


def _at_all(stack: Array, levels: dict[int, Array]) -> Array:
    if not levels:
        return stack
    combinations = np.array(list(product(*levels.values())))
    copies = np.tile(stack, (len(combinations), 1, 1))
    copies[:, :, list(levels)] = combinations.repeat(len(stack), axis=0)[:, None]
    return copies


def _joined(region: Domain, pieces: list[Piece], cut: list[tuple[int, Array]]) -> list[Patches]:
    """Patches with their volumes for masses. One that two pieces share counts once."""
    units = region.rules.units
    kinds: dict[tuple[int, int], list[tuple[Array, Array, Array]]] = {}
    for place, stack in cut:
        piece = pieces[place]
        loose = [j for j in piece.loose if piece.continuous[j]]
        edges = np.diag(piece.ends[1] - piece.ends[0])[None, loose].repeat(len(stack), axis=0)
        part = stack, edges, np.full(len(stack), place)
        kinds.setdefault((stack.shape[1], len(loose)), []).append(part)
    found = []
    for parts in kinds.values():
        stack, edges, owners = map(np.concatenate, zip(*parts, strict=True))
        masses = volumes(stack * units) * (edges @ units).prod(axis=1)
        places = distinct(np.hstack([stack, edges]).reshape(len(stack), -1))[1]
        firsts = np.unique(places, return_index=True)[1]
        found.append(Patches(stack, edges, masses, owners).only(firsts))
    return found


def _weighed(region: Domain, patches: list[Patches], counts: Array) -> list[Patches]:
    """`counts` says for each piece how many combinations of levels one of its patches covers."""
    masses, is_pinned = masses_of(
        np.vstack([each.stack[:, 0] for each in patches]) * ~region.continuous,
        np.hstack([np.full(len(each.stack), len(each.powers)) for each in patches]),
        np.hstack([each.masses for each in patches]),
        counts[np.hstack([each.owners for each in patches])],
    )
    ends = np.cumsum([len(each.stack) for each in patches])[:-1]
    parts = zip(patches, np.split(masses, ends), np.split(is_pinned, ends), strict=True)
    return [
        each._replace(masses=own, is_pinned=bool(pinned.all())).only(own > 0)
        for each, own, pinned in parts
        if own.any()
    ]


def masses_of(levels: Array, dimensions: Array, sizes: Array, counts: Array) -> tuple[Array, Array]:
    """The mass of each part of a region, and whether it has a lower dimension than the region.

    Args:
        levels: A row for each part, with its first combination of levels.
        sizes: The volume of each at one combination.
        counts: How many combinations each covers.
    """
    combinations = distinct(levels)[1]
    highest, copies = np.zeros((2, combinations.max() + 1))
    np.maximum.at(highest, combinations, dimensions)
    copies[combinations] = counts
    sizes = sizes * (dimensions == highest[combinations])
    own, is_full = np.bincount(combinations, sizes), highest == highest.max()
    wanted = np.where(is_full, own, np.average(own[is_full], weights=copies[is_full])) * copies
    masses = sizes * (wanted / wanted.sum() / own.clip(1e-300))[combinations]
    return masses, dimensions < highest.max()
