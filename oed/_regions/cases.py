"""From rules to pieces: one for each way in which conditions can fall and factors can be zero."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._clock import seconds_left
from .._types import Array
from .linear import TOLERANCE, Linear
from .piece import Piece, TiedRows
from .rules import ZERO, Rules

_BETWEEN_LOOKS = 200  # pieces that are made without a look at the clock


class Choice(NamedTuple):
    """Of these ranges, so many are zero."""

    zeros: dict[int, float]
    pinned: int

    @property
    def ways(self) -> int:
        return math.comb(len(self.zeros), self.pinned)


class Cases:
    """The pieces of a region, which are made only when they are asked for.

    A *case* is a class of levels for each factor, within which no rule can tell levels apart. It
    has a piece for each choice of the ranges that are zero. Those pieces share their boundaries,
    and those of different cases share nothing.

    Args:
        most: How many pieces to give. Of more, it gives a random choice from each case.
        split: Factors whose every level is a class of its own.

    Attributes:
        count: The number of pieces, empty ones too. It is estimated if the cases are too many.
        is_complete: Whether it gives all the pieces.
    """

    def __init__(self, rules: Rules, most: int, split: Array | None = None, seed: int = 0) -> None:
        self._rules, self._most, self._random = rules, most, np.random.default_rng(seed)
        split = np.zeros_like(rules.involved) if split is None else split
        self._classes = {
            j: _classes(rules, j, levels, split[j])
            for j, levels in enumerate(rules.linear.coded_levels)
            if levels is not None and (rules.involved[j] or split[j])
        }
        self._points, each_stands_for = self._first_levels()
        self._counts = [
            math.prod(choice.ways for choice in self._choices(point)) for point in self._points
        ]
        self.count = each_stands_for * float(sum(self._counts))
        self.is_complete = each_stands_for == 1 and self.count <= most

    def __iter__(self) -> Iterator[Piece]:
        return (piece for piece, _ in self.weighted())

    def weighted(self) -> Iterator[tuple[Piece, float]]:
        """Make the pieces that are not empty, each with how many of its case it stands for."""
        known: dict[bytes, TiedRows] = {}
        made = itertools.count(1)
        quota = self._most if self.is_complete else self._most // max(len(self._points), 1)
        for point, count in zip(self._points, self._counts, strict=True):
            levels = list(self._rules.linear.coded_levels)
            for j, classes in self._classes.items():
                levels[j] = classes[point[j]]
            linear = self._in_force(point)
            pinnings = self._pinnings(point, None if count <= quota else quota)
            for zeros in pinnings:
                if next(made) % _BETWEEN_LOOKS == 0:
                    seconds_left()
                own = (np.array([zeros[j]]) if j in zeros else x for j, x in enumerate(levels))
                piece = Piece.of(linear._replace(coded_levels=tuple(own)), known)
                if piece is not None:
                    yield piece, 1.0 if count <= quota else count / len(pinnings)

    def _first_levels(self) -> tuple[Array, float]:
        """A point for each case, and how many cases each stands for."""
        rules, weight = self._rules, 1.0
        points = np.zeros((1, len(rules.linear.coded_levels)))
        for sparsity in rules.sparsities:
            points[:, sparsity.factors] = sparsity.zeros
        for j, classes in self._classes.items():
            points = points.repeat(len(classes), axis=0)
            points[:, j] = np.resize(list(classes), len(points))
            for sparsity in rules.sparsities:
                if all(test.factor <= j for test in sparsity.condition.tests):
                    points = points[sparsity.holds(points)]
            if len(points) > self._most:
                # One from each stretch of the sorted points keeps the first factors in proportion.
                stretch = len(points) / self._most
                places = (np.arange(self._most) + self._random.random(self._most)) * stretch
                points, weight = points[places.astype(int)], weight * stretch
        for sparsity in rules.sparsities:
            points = points[sparsity.holds(points)]
        return points, weight

    def _in_force(self, point: Array) -> Linear:
        return self._rules.linear.on(self._rules.applying(point), np.arange(len(point)))

    def _choices(self, point: Array) -> list[Choice]:
        """One for each limit in force. A range whose bounds decide the matter is no choice."""
        sparsities = [each for each in self._rules.sparsities if each.condition.holds(point)]
        if not sparsities:
            return []
        linear = self._in_force(point)
        ends = np.where(linear.continuous, linear.intervals(linear.b), point)
        choices = []
        for factors, zeros, most, _ in sparsities:
            low, high = ends[:, factors]
            is_used = (zeros < low - TOLERANCE) | (zeros > high + TOLERANCE)
            is_open = ~is_used & (high - low > TOLERANCE)
            own = dict(zip(factors[is_open].tolist(), zeros[is_open], strict=True))
            choices.append(Choice(own, max(len(own) + int(is_used.sum()) - most, 0)))
        return choices

    def _pinnings(self, point: Array, drawn: int | None) -> list[dict[int, float]]:
        """The zeros of each piece of a case, or of so many at random."""
        choices = self._choices(point)
        zeros = {j: zero for choice in choices for j, zero in choice.zeros.items()}
        picks: Iterator[tuple[tuple[int, ...], ...]]
        if drawn is None:
            picks = itertools.product(
                *(itertools.combinations(each.zeros, each.pinned) for each in choices)
            )
        else:
            picks = (tuple(map(self._pick, choices)) for _ in range(drawn))
        pinned = dict.fromkeys(frozenset[int]().union(*pick) for pick in picks)
        return [{j: zeros[j] for j in own} for own in pinned]

    def _pick(self, choice: Choice) -> tuple[int, ...]:
        return tuple(self._random.permutation(list(choice.zeros))[: choice.pinned].tolist())


def _classes(rules: Rules, j: int, levels: Array, is_split: bool) -> dict[float, Array]:
    """The classes of a factor's levels, each under its first."""
    signs = [test.chosen for test in rules.tests if test.factor == j]
    for sparsity in rules.sparsities:
        signs += [abs(levels - zero) > ZERO for zero in sparsity.zeros[sparsity.factors == j]]
    signs.append(levels * is_split)
    groups = np.unique(np.array(signs).T, axis=0, return_inverse=True)[1].ravel()
    classes = (levels[groups == group] for group in dict.fromkeys(groups.tolist()))
    return {float(own[0]): own for own in classes}
