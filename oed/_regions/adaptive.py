"""Integrating XᵀX by Gauss's rule on boxes, which are halved where the integral has not settled.

The error of a box is the change that halving it along each axis brings (as in van Dooren and
de Ridder, 1976). It is taken in coordinates in which the whole integral is the identity, and so is
the relative error of a mean variance, whatever the design.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from .._linalg import upper_factor
from .._rank import SEARCHED, significant
from .._types import Array
from .domain import Domain
from .masses import Measure, Patches
from .points import Rows, WeightedPoints

_ORDERS = {0: 1, 1: 6, 2: 5, 3: 4, 4: 4}  # nodes along each axis, by dimension; else 3
_FIRST = {1: 16, 2: 4, 3: 2}  # boxes along each axis; else 1
_SETTLED = {0: 1e-6, 1: 1e-6, 2: 1e-5}  # else, and along a function's edge, `_ROUGHLY`
_ROUGHLY = 1e-3
_MOST_FIRST, _MOST_MORE = 20_000, 40_000  # nodes
_MOST_CUT_DIMENSIONS = 3
_FAINT = 1e-5  # what the known points count for
_MISSED = 1e9  # a leverage that shows that no node has met a feature


@dataclass(eq=False)
class _Box:
    """Part of the unit cube that maps onto a patch.

    Attributes:
        rows: Weighted, with a column of ones, since a function may cut off some of the mass.
        halves: The two along each axis.
    """

    patches: Patches
    place: int
    low: Array
    widths: Array

    def __post_init__(self) -> None:
        cube, weights = _rule(len(self.low))
        cube, powers = self.low + self.widths * cube, np.array(self.patches.powers)
        density = ((powers + 1) * (1 - cube) ** powers).prod(axis=1)
        weights = self.patches.masses[self.place] * self.widths.prod() * weights * density
        points = self.patches.at(np.full(len(cube), self.place), cube)
        self.nodes = WeightedPoints.of(points, weights, self.patches.is_pinned)
        self.rows = np.zeros((0, 0))
        self.halves: list[list[_Box]] = []

    def halve(self) -> list["_Box"]:
        for step in np.diag(self.widths / 2):
            lows = self.low, self.low + step
            self.halves.append(
                [_Box(self.patches, self.place, x, self.widths - step) for x in lows]
            )
        return [half for pair in self.halves for half in pair]

    def changes(self, W: Array) -> Array:
        """What halving along each axis does to the integral."""
        own = _gram(self.rows @ W)
        finer = (_gram(first.rows @ W) + _gram(second.rows @ W) for first, second in self.halves)
        return np.array([np.linalg.norm(each - own) / W.shape[1] ** 0.5 for each in finer])


def cost_of_refining(found: Measure) -> float:
    """The fewest nodes that `refined` takes."""
    if found.is_cut and max(len(each.powers) for each in found.patches) > _MOST_CUT_DIMENSIONS:
        return np.inf
    return sum(len(each.stack) * _cost(len(each.powers)) for each in found.patches)


def refined(
    region: Domain, found: Measure, rows: Rows, known: Array
) -> tuple[WeightedPoints, float]:
    """Halve the worst boxes until the integral settles. Returns the nodes and their error."""

    def extended(points: Array) -> Array:
        X = rows(points)
        return np.concatenate([X, np.ones((*X.shape[:2], 1))], axis=2)

    def evaluate(boxes: list[_Box]) -> int:
        if found.is_cut:
            for box in boxes:
                box.nodes = box.nodes.only(region.passes(box.nodes.points))
        nodes = WeightedPoints.joined([box.nodes for box in boxes])
        X = nodes.weighted(extended) if len(nodes.points) else seen[0, :0]
        ends = np.cumsum([len(box.nodes.points) * seen.shape[1] for box in boxes])
        for box, own in zip(boxes, np.split(X, ends[:-1]), strict=True):
            box.rows = own
        return sum(len(_rule(len(box.low))[1]) for box in boxes)

    seen, dimensions = extended(known), max(len(each.powers) for each in found.patches)
    wanted = _ROUGHLY if found.is_cut and dimensions > 1 else _SETTLED.get(dimensions, _ROUGHLY)
    boxes, spent = _first_boxes(found), 0
    evaluate(boxes + [half for box in boxes for half in box.halve()])
    while True:
        halves = [half for box in boxes for half in (box.halves or [[box]])[0]]
        W = whitening(np.vstack([half.rows for half in halves]), seen)
        changes = [box.changes(W) for box in boxes]
        errors = np.array([own.sum() for own in changes])
        axes = [int(own.argmax()) if len(own) else 0 for own in changes]
        if errors.sum() <= wanted and np.square(seen @ W).sum(axis=2).max() > _MISSED:
            # The nodes miss a feature that the known points show. Halve the largest boxes.
            errors = np.array([box.widths.prod() * bool(box.halves) for box in boxes])
            axes = [int(box.widths.argmax()) if box.halves else 0 for box in boxes]
        if errors.sum() <= wanted or spent >= _MOST_MORE:
            break
        worst = np.argsort(-errors)[: 1 + (_MOST_MORE - spent) // (2 * _cost(dimensions))]
        worst = worst[errors[worst] > max(errors.max() / 30, wanted / len(boxes))]
        new = [half for k in worst for half in boxes[k].halves[axes[k]]]
        spent += evaluate([half for box in new for half in box.halve()])
        boxes = [boxes[k] for k in np.setdiff1d(np.arange(len(boxes)), worst)] + new
    best = (
        box.halves[axis] if box.halves else [box] for box, axis in zip(boxes, axes, strict=True)
    )
    return WeightedPoints.joined([box.nodes for pair in best for box in pair]), min(
        float(errors.sum()), 1.0
    )


def whitening(weighted: Array, seen: Array, tolerance: float = SEARCHED) -> Array:
    """The map after which some weighted rows are orthonormal, as far as they rise above noise.

    Args:
        seen: Rows by point. What they show and the others miss is magnified, and not dropped.
    """
    own = upper_factor(weighted)
    other = upper_factor(seen.reshape(-1, seen.shape[2])) / len(seen) ** 0.5
    both = np.vstack([own, other])
    sizes = np.linalg.norm(both, axis=0).clip(1e-100)
    _, values, vectors = np.linalg.svd(both / sizes, full_matrices=False)
    kept = significant(values, tolerance)
    W = (vectors[kept] / values[kept, None] / sizes).T
    _, values, vectors = np.linalg.svd(np.vstack([own, _FAINT * other]) @ W, full_matrices=False)
    return np.asarray(W @ vectors.T / values)


@cache
def gauss_rule(order: int, powers: tuple[int, ...]) -> tuple[Array, Array]:
    """Nodes and weights on the unit cube, for the density (1 − u)^power along each axis."""
    from scipy.special import roots_jacobi

    axes = [roots_jacobi(order, power, 0) for power in powers]
    cube = np.array(list(product(*((nodes + 1) / 2 for nodes, _ in axes))))
    weights = np.array(list(product(*(weights / weights.sum() for _, weights in axes))))
    return cube, weights.prod(axis=1)


def _rule(dimensions: int) -> tuple[Array, Array]:
    return gauss_rule(_ORDERS.get(dimensions, 3), (0,) * dimensions)


def _cost(dimensions: int) -> int:
    return int(_ORDERS.get(dimensions, 3) ** dimensions * (1 + 2 * dimensions))


def _first_boxes(found: Measure) -> list[_Box]:
    boxes = []
    for patches in found.patches:
        size = len(patches.powers)
        count = _FIRST.get(size, 1)
        while count > 1 and count**size * _cost(size) * len(patches.stack) > _MOST_FIRST:
            count //= 2
        lows = np.array(list(product(np.arange(count) / count, repeat=size)))
        widths = np.full(size, 1 / count)
        boxes += [_Box(patches, k, low, widths) for k in range(len(patches.stack)) for low in lows]
    return boxes


def _gram(X: Array) -> Array:
    return np.asarray(X.T @ X)
