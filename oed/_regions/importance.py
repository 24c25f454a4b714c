"""The measure of `masses` by importance sampling, where pieces cannot be cut into simplices.

A point of the unit cube maps into a polytope one coordinate at a time, each to a fraction of the
interval that is still possible. The Jacobian is its weight, and the mean weight is the volume. To
keep the weights even, each fraction has an exponential density, whose rate is fitted by the
cross-entropy method (Rubinstein, 1997). Poor rates make the error larger, but add no bias.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._rank import GIVEN, matrix_rank
from .._types import Array
from .cases import Cases
from .domain import MOST_PIECES, Domain
from .linear import Linear
from .masses import masses_of
from .piece import Piece
from .points import ON_FACE, WeightedPoints, distinct, members_of
from .sampling import spanning_points
from .simplices import verdicts

_PILOT = 256, 4096  # the fewest and the most points to fit one polytope's rates
_ALL_PILOTS = 200_000
_MOST_ROUNDS = 20
_EFFECTIVE = 0.15  # of the pilot, down to which its weights may thin it in one round
_RATES = np.sinh(np.linspace(-6.0, 6.0, 240))  # never 0
_MEANS = 1 / -np.expm1(-_RATES) - 1 / _RATES  # those of the fraction at these rates
_FEW_COMBINATIONS = 500  # of levels, of which the functions are asked one by one


class Sampler:
    """Weighted points of the polytope that some rows make, on their levels.

    Args:
        units: What a unit of each coordinate counts for in a volume.
        pilot: The number of points from which to fit and estimate.

    Attributes:
        dimensions: The ranges that the equations leave free.
        is_constant: Which coordinates have one value only.
        combinations: How many combinations of levels are allowed; an estimate.
        volume: The mean volume at one of those; an estimate.
    """

    def __init__(self, linear: Linear, units: Array, pilot: int) -> None:
        cube = sobol(len(units) + 1, pilot, 0)
        self._eliminate(linear, linear.A[linear.equal], linear.b[linear.equal])
        if not self._mapped(cube)[1].any():
            self._eliminate(linear, *_hidden_equations(linear))
        self._fit(cube)
        points, weights, counts, _ = self._mapped(cube)
        self._mean_weight, self.combinations = float(weights.mean()), float(counts.mean())
        edges = self._map[self._free.continuous] * units
        jacobian = math.sqrt(np.linalg.det(edges @ edges.T))
        self.dimensions = len(edges)
        self.volume = jacobian * self._mean_weight / max(self.combinations, 1e-300)
        self.is_constant = abs(points - points[weights.argmax()])[weights > 0].sum(0) <= ON_FACE

    def __call__(self, cube: Array) -> tuple[Array, Array]:
        """The images of points of the cube, and weights whose mean is 1. A dead end has none."""
        points, weights, *_ = self._mapped(cube)
        return points, weights / self._mean_weight

    def _eliminate(self, linear: Linear, E: Array, e: Array) -> None:
        """Solve E·x = e for some ranges, so that x = origin + y·map in the free coordinates y."""
        size, ranges = len(linear.coded_levels), np.flatnonzero(linear.continuous)
        rank = matrix_rank(E[:, ranges], GIVEN, size=1.0)
        pivots = linalg.qr(E[:, ranges], mode="r", pivoting=True)[1] if rank else ranges
        solved = ranges[pivots[:rank]]
        free = np.append(np.flatnonzero(~linear.continuous), np.setdiff1d(ranges, solved))
        inverse = np.linalg.pinv(E[:, solved])
        self._origin, self._map = np.zeros(size), np.eye(size)[free]
        self._origin[solved], self._map[:, solved] = inverse @ e, -(inverse @ E[:, free]).T
        A, b = linear.with_ends
        A, b = A @ self._map.T, b - A @ self._origin
        A[abs(A) <= GIVEN] = 0.0
        slack = np.full(len(b), linear.slack.max(initial=0.0))
        levels = tuple(linear.coded_levels[j] for j in free.tolist())
        rows = Linear(A, b, slack, np.zeros(len(b), bool), levels)
        self._free, self._box = rows.on(rows.is_tie, np.arange(len(free))), rows.intervals(b)
        self._rates = np.full(len(free), 1e-9)

    def _mapped(self, cube: Array) -> tuple[Array, Array, Array, Array]:
        """The points, their weights, the part of those that is due to levels, and the fractions."""
        rows, rates = self._free, self._rates
        fractions = np.log1p(cube[:, : len(rates)] * np.expm1(rates)) / rates
        widths = np.expm1(rates) / rates * np.exp(-rates * fractions)  # 1 over the density
        free, sums = np.zeros(fractions.shape), np.zeros((len(cube), len(rows.b)))
        for j, levels in enumerate(rows.coded_levels):
            later, (low, high) = list(range(j + 1, len(rates))), self._box[:, j]
            if levels is None:
                low, high = np.clip(rows.limits(sums, j, later, self._box), low, high)
                free[:, j] = low + fractions[:, j] * (high - low)
                widths[:, j] *= (high - low) * (high - low > ON_FACE)
            else:
                first, stop = rows.window(sums, j, levels, later, self._box)
                codes = first + (fractions[:, j] * (stop - first)).astype(int)
                free[:, j] = levels.take(codes, mode="clip")
                widths[:, j] *= stop - first
            sums += np.outer(free[:, j], rows.A[:, j])
        points = (self._origin + free @ self._map).clip(0, 1)
        return points, widths.prod(axis=1), widths[:, ~rows.continuous].prod(axis=1), fractions

    def _fit(self, cube: Array) -> None:
        """Match the means of the fractions. Weights that are too uneven for that are tempered."""
        for _ in range(_MOST_ROUNDS):
            _, weights, _, fractions = self._mapped(cube)
            weights, fractions, power = weights[weights > 0], fractions[weights > 0], 1.0
            if not len(weights):
                return
            weights /= weights.max()
            while weights.sum() ** 2 < _EFFECTIVE * len(weights) * weights @ weights:
                weights, power = weights**0.7, power * 0.7
            self._rates = np.interp(weights @ fractions / weights.sum(), _MEANS, _RATES)
            self._rates[abs(self._rates) < 1e-9] = 1e-9
            if power == 1:
                return


class SampledMeasure(NamedTuple):
    """Pieces whose masses add up to 1. It serves where a `Measure` does, but has no patches."""

    pieces: list[Piece]
    samplers: dict[Piece, Sampler]
    masses: Array
    is_pinned: Array
    is_complete: bool

    @property
    def pinned_mass(self) -> float:
        return float(self.masses @ self.is_pinned)

    def at(self, cube: Array) -> WeightedPoints:
        """Map points of the unit cube. The first axis picks the piece, and favours small ones."""
        chances = np.sqrt(self.masses) / np.sqrt(self.masses).sum()
        chosen, parts = np.searchsorted(np.cumsum(chances)[:-1], cube[:, 0]), []
        for k, members in enumerate(members_of(chosen)):
            piece, own = self.pieces[k], cube[members, 1:]
            points = np.zeros((len(own), len(piece.coded_levels)))
            points[:, piece.tied], weights = self.samplers[piece](own)
            for j, fractions in zip(piece.loose, own.T[len(piece.tied) :], strict=False):
                points[:, j] = piece.along(j, fractions)
            weights *= self.masses[k] / chances[k]
            parts.append(WeightedPoints.of(points, weights, self.is_pinned[k]).only(weights > 0))
        return WeightedPoints.joined(parts)


def sampled_measure(region: Domain, seed: int = 0) -> SampledMeasure | None:
    """None if no point of any piece was found. `seed` chooses among very many."""
    split = region.rules.linear.levels_beside_ranges
    asks_functions = bool(region.functions) and region.combinations <= _FEW_COMBINATIONS
    cases = Cases(region.rules, MOST_PIECES, split | asks_functions, seed)
    weights, units = dict(cases.weighted()), region.rules.units
    pieces = [*weights]
    if pieces and asks_functions:
        pieces = list(compress(pieces, verdicts(region, _first_levels(pieces)) != 0))
    samplers = _samplers(pieces, units)
    pieces = [piece for piece in pieces if samplers[piece].volume > 0]
    if not pieces:
        return None
    dimensions, sizes, counts = np.zeros((3, len(pieces)))
    varies = np.array([piece.continuous for piece in pieces])
    for k, piece in enumerate(pieces):
        sampler, loose = samplers[piece], [j for j in piece.loose if piece.continuous[j]]
        widths = (piece.ends[1] - piece.ends[0]) * units
        dimensions[k] = sampler.dimensions + len(loose)
        sizes[k] = weights[piece] * sampler.volume * widths[loose].prod()
        counts[k] = sampler.combinations * piece.at_first(piece.tied.tolist()).combinations
        varies[k, piece.tied] &= ~sampler.is_constant
    # Pieces of one case in which the same ranges vary are one polytope.
    levels = _first_levels(pieces) * ~region.continuous
    firsts = np.unique(distinct(np.hstack([levels, varies]))[1], return_index=True)[1]
    sizes *= np.isin(np.arange(len(pieces)), firsts)
    masses, is_pinned = masses_of(levels, dimensions, sizes, counts)
    return SampledMeasure(pieces, samplers, masses, is_pinned, cases.is_complete)


def _samplers(pieces: list[Piece], units: Array) -> dict[Piece, Sampler]:
    """Pieces with the same rows in the same units share one."""
    kinds = {piece: (piece.rows, tuple(units[piece.tied])) for piece in pieces}
    different = set(kinds.values())
    pilot = int(np.clip(_ALL_PILOTS / max(len(different), 1), *_PILOT))
    known = {(rows, own): Sampler(rows.linear, np.array(own), pilot) for rows, own in different}
    return {piece: known[kind] for piece, kind in kinds.items()}


def sobol(dimensions: int, count: int, seed: int) -> Array:
    """Scrambled points in the unit cube, as many as the nearest power of 2."""
    from scipy.stats.qmc import Sobol

    return np.asarray(Sobol(dimensions, seed=seed).random_base2(round(math.log2(count))))


def _first_levels(pieces: list[Piece]) -> Array:
    return np.array([[p.axis(j, 1)[0] for j in range(len(p.coded_levels))] for p in pieces])


def _hidden_equations(linear: Linear) -> tuple[Array, Array]:
    """The rows and the ends of ranges that hold with equality at every point."""
    A, b = linear.with_ends
    is_tight = (b - spanning_points(linear) @ A.T <= ON_FACE).all(axis=0)
    return A[is_tight], b[is_tight]
