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
from .simplices import simplices, verdicts, volumes
from .space import distinct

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
        error: That of taking a random choice of the pieces for them all.
    """

    patches: list[Patches]
    unlisted: list[dict[int, Array]]
    is_cut: bool
    error: float


def measure(region: Domain) -> Measure | None:
    """None if the pieces cannot be cut into few simplices."""
    A = region.rules.linear.A[~region.rules.is_bound]
    is_linked = A.any(axis=0) & ~region.continuous
    pieces = region.pieces or list(Cases(region.rules, MOST_PIECES))
    found = _measure(region, pieces, is_linked, region.pieces is not None)
    split = A[A[:, region.continuous].any(axis=1)].any(axis=0) & is_linked
    if found is None and split.any():  # at fixed levels, rows often turn into mere bounds
        cases = Cases(region.rules, MOST_PIECES, split)
        found = _measure(region, list(cases), is_linked, cases.is_complete)
    return found


def _measure(
    region: Domain, pieces: list[Piece], is_linked: Array, is_complete: bool
) -> Measure | None:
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
    error = 0.0 if is_complete else len(pieces) ** -0.5
    return Measure(_weighed(region, patches, counts), unlisted, is_cut, error)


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
    """With their volumes for masses, and without those that two pieces share."""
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
        found.append(
            Patches(stack, edges, masses, owners).only(np.unique(places, return_index=True)[1])
        )
    return found


def _weighed(region: Domain, patches: list[Patches], counts: Array) -> list[Patches]:
    """`counts` says for each piece how many combinations of levels one of its patches covers."""
    corners = np.vstack([each.stack[:, 0] for each in patches])
    combinations = distinct(corners * ~region.continuous)[1]
    dimensions = np.hstack([np.full(len(each.stack), len(each.powers)) for each in patches])
    highest, copies = np.zeros((2, combinations.max() + 1))
    np.maximum.at(highest, combinations, dimensions)
    copies[combinations] = counts[np.hstack([each.owners for each in patches])]
    masses = np.hstack([each.masses for each in patches]) * (dimensions == highest[combinations])
    own, is_full = np.bincount(combinations, masses), highest == highest.max()
    wanted = np.where(is_full, own, np.average(own[is_full], weights=copies[is_full])) * copies
    masses *= (wanted / wanted.sum() / own.clip(1e-300))[combinations]
    parts = np.split(masses, np.cumsum([len(each.stack) for each in patches])[:-1])
    return [
        each._replace(masses=part, is_pinned=len(each.powers) < highest.max()).only(part > 0)
        for each, part in zip(patches, parts, strict=True)
        if part.any()
    ]
