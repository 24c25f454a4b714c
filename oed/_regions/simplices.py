"""Cutting a region into simplices, for proofs and for integrals."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .._tables.settings import Setting
from .._types import Array
from .domain import Domain
from .lattice import TooManyPoints
from .piece import Piece
from .points import ON_FACE, distinct, members_of

_MOST_CORNERS = 2e6
_MOST_DIMENSIONS = 6  # a cube of d dimensions has d! simplices
_SPARE = 3  # vertices beyond those of a simplex, up to which any dimension will do
_MOST_ROWS = 12


def cover(region: Domain) -> list[Array] | None:
    """For each dimension, an array of simplices × vertices × coordinates; None if too many.

    They cover the pieces, or the hull of very many. A combination of levels is left out if a
    function forbids it without looking at a range.
    """
    cut = simplices(region.pieces or [region.hull])
    if cut is None:
        return None
    found: dict[int, list[Array]] = {}
    for _, stack in cut:
        found.setdefault(stack.shape[1], []).append(stack)
    stacks = (np.concatenate(parts) for parts in found.values())
    stacks = (stack[verdicts(region, stack[:, 0]) != 0] for stack in stacks)
    return [stack for stack in stacks if len(stack)]


def simplices(pieces: Sequence[Piece]) -> list[tuple[int, Array]] | None:
    """Arrays of simplices of one dimension, each with the place of its piece; None if too many."""
    found, known, left = [], dict[tuple[int, bytes], Array](), _MOST_CORNERS
    for place, piece in enumerate(pieces):
        is_large = piece.dimensions > _MOST_DIMENSIONS
        most = (piece.dimensions + 1 + _SPARE) * piece.combinations if is_large else left
        if not piece.rows.is_simple and (is_large or piece.rows.faces > _MOST_ROWS):
            return None
        try:
            points = piece.lattice(2, min(4 * most, left))
        except TooManyPoints:
            return None
        if not piece.continuous.any():
            found.append((place, points[:, None]))
            left -= len(points)
            continue
        faces, own = piece.faces(points, ON_FACE), dict[int, list[Array]]()
        for members in _by_levels(piece, points):
            if is_large and len(members) > piece.dimensions + 1 + _SPARE:
                return None
            key = len(members), faces[members].tobytes()
            if key not in known:
                known[key] = _pulled(faces[members])
            own.setdefault(known[key].shape[1], []).append(points[members][known[key]])
            left -= len(known[key]) + len(members)
            if left < 0:
                return None
        found += [(place, np.concatenate(parts)) for parts in own.values()]
    return found


def _by_levels(piece: Piece, points: Array) -> list[Array]:
    """The places of the points at each combination of levels."""
    if piece.combinations == 1:
        return [np.arange(len(points))]
    return members_of(distinct(points[:, ~piece.continuous])[1])


def _pulled(incidence: Array) -> Array:
    """The pulling triangulation: a face is the cone from one point over the facets without it."""
    sides = [frozenset(np.flatnonzero(column).tolist()) for column in incidence.T]

    @cache
    def cut(face: frozenset[int]) -> list[tuple[int, ...]]:
        proper = {face & side for side in sides} - {face, frozenset()}
        facets = [part for part in proper if not any(part < other for other in proper)]
        apex = min(face)
        cones = [(apex, *rest) for facet in facets if apex not in facet for rest in cut(facet)]
        return sorted(cones) or [(apex,)]

    return np.array(cut(frozenset(range(len(incidence)))))


class _LooksAtRange(BaseException):
    """No `except Exception` of a user's catches it."""


class _Levels(Setting):
    """A point that stops whoever wants more than its levels."""

    def __missing__(self, name: Any) -> Any:
        raise _LooksAtRange

    def __getattr__(self, name: str) -> Any:
        return self[name]

    def _stop(self, *_: Any, **__: Any) -> Any:
        raise _LooksAtRange

    __iter__ = __len__ = __contains__ = __eq__ = __ne__ = __or__ = __ror__ = __repr__ = _stop
    get = keys = values = items = copy = _stop


def verdicts(region: Domain, points: Array) -> Array:
    """What the functions say of each point's levels: 1 yes, 0 no, and NaN if a range decides."""
    if not region.functions or not region.continuous.any():
        return 1.0 * region.passes(points)
    region.passes(points[:0])  # refuses functions that a pickle has lost
    levels, places = distinct(points * ~region.continuous)
    return np.array([_verdict(region, named) for named in region.named(levels)])[places]


def _verdict(region: Domain, named: Setting) -> float:
    verdict = 1.0
    for function in region.functions.values():
        try:
            if not function(_Levels({f.name: named[f.name] for f in region.factors if f.levels})):
                return 0.0
        except _LooksAtRange:
            verdict = np.nan
    return verdict


def volumes(stack: Array) -> Array:
    edges = stack[:, 1:] - stack[:, :1]
    squares = np.linalg.det(edges @ edges.transpose(0, 2, 1))
    return np.asarray(np.sqrt(squares.clip(0.0)) / math.factorial(edges.shape[1]))
