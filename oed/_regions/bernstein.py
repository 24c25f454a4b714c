"""Proving an upper bound on a polynomial over a whole region.

On a simplex, a polynomial is a weighted mean of its Bernstein coefficients, so it never exceeds the
largest. Halving the longest edge, by de Casteljau's rule, brings the coefficients to its values as
the square of the size (Leroy, 2012). Simplices follow slanted constraints and mixtures exactly,
which boxes do not.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import seconds_left
from .._linalg import EPSILON, slices
from .._types import Array, Sparse
from .domain import Domain
from .points import Score
from .simplices import cover

_MOST_NODES = 2e6  # values of the polynomial, which take a few seconds
_LARGEST_BASIS = 1400  # coefficients on one simplex: a quintic model in four factors has 1,001
_MOST_WORK = 3e8  # coefficients computed, some seconds
_MOST_HELD = 3e7
_BATCH = 10_000  # nodes: few enough for the cache, and to look at the clock in time


class Ceiling(NamedTuple):
    """A proved upper bound on a function, and the highest point that was seen."""

    bound: float
    point: Array
    height: float


class Bernstein:
    """Bounds polynomials of up to this total degree in the ranges."""

    def __init__(self, region: Domain, degree: int) -> None:
        self._region, self._degree = region, max(degree, 1)

    @cached_property
    def _stacks(self) -> list[Array]:
        pieces = self._region.pieces or [self._region.hull]
        sizes = [math.comb(self._degree + piece.dimensions, self._degree) for piece in pieces]
        if max(sizes) > _LARGEST_BASIS or sum(sizes) > _MOST_NODES:
            return []
        stacks = cover(self._region) or []
        nodes = sum(len(s) * math.comb(self._degree + s.shape[1] - 1, self._degree) for s in stacks)
        return stacks if nodes <= _MOST_NODES else []

    def __call__(self, score: Score, reached: float, gap: float, noise: float) -> Ceiling | None:
        """Bound a function over the whole region, if possible to within `gap` of its maximum.

        Args:
            reached: A height that it is known to have.
            noise: The relative error of its values.
        """
        if not self._stacks:
            return None
        found = [self._on(stack, score, reached, gap, noise) for stack in self._stacks]
        _, point, height = max(found, key=lambda ceiling: ceiling.height)
        return Ceiling(max(ceiling.bound for ceiling in found), point, height)

    def _on(self, stack: Array, score: Score, reached: float, gap: float, noise: float) -> Ceiling:
        basis = _basis(stack.shape[1], self._degree)
        parts = []
        for part in slices(len(stack), 1 + _BATCH // len(basis.nodes)):
            seconds_left()
            parts.append(score((basis.nodes @ stack[part]).reshape(-1, stack.shape[2])))
        values = np.concatenate(parts).reshape(len(stack), -1)
        coefficients = values @ basis.inverse.T
        # Errors in the values grow by the Lebesgue constant, and the change of basis adds its own.
        growth = 2.0**self._degree / self._degree if stack.shape[1] > 1 else 1.0
        margin = (noise * growth + EPSILON * basis.condition) * abs(values).max()
        best, bound, work = Ceiling(0.0, stack[0, 0], reached), -np.inf, 0.0
        while True:
            corners = coefficients[:, basis.corners]
            simplex, corner = np.unravel_index(corners.argmax(), corners.shape)
            if corners[simplex, corner] > best.height:
                point = stack[simplex, corner][None]
                if not len(self._region.allowed(point)):
                    return best._replace(bound=max(bound, coefficients.max()) + margin)
                best = Ceiling(0.0, point[0], float(corners[simplex, corner]))
            tops, work = coefficients.max(axis=1), work + coefficients.size
            can_go_on = work < _MOST_WORK and coefficients.size < _MOST_HELD
            live = (tops > best.height + gap) & can_go_on
            bound = max(bound, tops[~live].max(initial=-np.inf))
            if not live.any():
                return best._replace(bound=float(bound + margin))
            seconds_left()
            stack, coefficients = basis.halved(stack[live], coefficients[live])


class _Basis:
    """The Bernstein polynomials of one degree on a simplex with so many vertices."""

    def __init__(self, vertices: int, degree: int) -> None:
        self._indices = list(_compositions(degree, vertices))
        powers = np.array(self._indices)
        self.nodes, self.corners = powers / degree, powers.argmax(axis=0)
        ways = [math.factorial(degree) / math.prod(map(math.factorial, p)) for p in self._indices]
        self.inverse = np.linalg.inv(ways * (self.nodes[:, None] ** powers).prod(axis=2))
        self.condition = float(abs(self.inverse).sum(axis=1).max())
        self._edges = list(combinations(range(vertices), 2))
        self._halves = cache(self._half)

    def _half(self, kept: int, moved: int) -> Sparse:
        """From the coefficients to those with one vertex moved halfway to another."""
        places, entries = {index: at for at, index in enumerate(self._indices)}, []
        for row, index in enumerate(self._indices):
            for r in range(index[moved] + 1):
                other = tuple(k + r * ((v == kept) - (v == moved)) for v, k in enumerate(index))
                entries.append((math.comb(index[moved], r) / 2 ** index[moved], row, places[other]))
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), (len(places),) * 2)

    def halved(self, stack: Array, coefficients: Array) -> tuple[Array, Array]:
        lengths = [np.square(stack[:, i] - stack[:, j]).sum(axis=1) for i, j in self._edges]
        longest, halves, parts = np.argmax(lengths, axis=0), [], []
        for number, edge in enumerate(self._edges):
            chosen = longest == number
            own = np.ascontiguousarray(coefficients[chosen].T)
            for kept, moved in (edge, edge[::-1]) if own.size else ():
                half = stack[chosen]
                half[:, moved] = (half[:, kept] + half[:, moved]) / 2
                halves.append(half)
                parts.append((self._halves(kept, moved) @ own).T)
        return np.concatenate(halves), np.concatenate(parts)


_basis = cache(_Basis)


def _compositions(total: int, parts: int) -> Iterator[tuple[int, ...]]:
    """All ways to write the total as an ordered sum of so many whole numbers."""
    if parts == 1:
        yield (total,)
        return
    for first in range(total, -1, -1):
        yield from ((first, *rest) for rest in _compositions(total - first, parts - 1))
