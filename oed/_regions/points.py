"""Arrays of points, each of which is a row of coordinates from 0 to 1."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array

Score = Callable[[Array], Array]  # a function's values at some points
Rows = Callable[[Array], Array]  # a model's there: points × responses × parameters

ON_FACE = 1e-9  # the distance within which a point lies on a constraint


class WeightedPoints(NamedTuple):
    """Points with weights, and whether each is in a part of a lower dimension than the region."""

    points: Array
    weights: Array
    is_pinned: Array

    @classmethod
    def of(cls, points: Array, weights: Array, is_pinned: bool = False) -> "WeightedPoints":
        return cls(points, weights, np.full(len(points), is_pinned))

    @classmethod
    def alike(cls, points: Array) -> "WeightedPoints":
        return cls.of(points, np.ones(len(points)) / len(points))

    @classmethod
    def joined(cls, parts: Sequence["WeightedPoints"]) -> "WeightedPoints":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, kept: Array) -> "WeightedPoints":
        return WeightedPoints(*(part[kept] for part in self))

    def weighted(self, rows: Rows) -> Array:
        """Rows whose Gram matrix is the weighted sum of XᵀX."""
        X = rows(self.points) * np.sqrt(self.weights)[:, None, None]
        return np.asarray(X.reshape(-1, X.shape[2]))


def distinct(points: Array) -> tuple[Array, Array]:
    """The first of each set of equal points, in order; and each point's place among those."""
    keys = np.ascontiguousarray(points.round(11) + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return points[first[order]], np.argsort(order)[places]


def members_of(labels: Array, count: int = 0) -> list[Array]:
    """The positions of each label from 0 up, for at least `count` labels."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def nearest_levels(coded_levels: Array, coordinates: Array) -> Array:
    """The position of the level that is nearest to each coordinate."""
    return np.searchsorted((coded_levels[:-1] + coded_levels[1:]) / 2, coordinates)
