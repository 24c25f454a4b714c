"""Points that are spread over a region, from which to start."""

import math
from contextlib import suppress
from itertools import product

import numpy as np

from .._types import Array
from .domain import Domain
from .lattice import TooManyPoints
from .piece import Piece
from .points import distinct
from .thin import with_every_level

_LISTABLE = 10_000  # combinations of levels that are quicker to list than to search
_MOST_GRID = 6000
_STEPS = {0: 2, 1: 151, 2: 31, 3: 11, 4: 7, 5: 5}  # values across a range, by dimension; else 3
_FINE = 7  # values that determine any usual model; a coarser grid gets random points too
_RANDOM = 400
_FOR_A_PIECE = 20
_LARGEST_LATTICE = 2e5
_MOSTLY_FACES = 0.5  # of a grid, which then follows the boundary and misses the inside


def is_listable(region: Domain) -> bool:
    return not region.continuous.any() and region.combinations <= _LISTABLE


def grid_steps(region: Domain) -> int | None:
    """The values across a range of the finest grid that is small enough, if any is."""
    pieces = region.few_pieces
    if pieces is None or not all(piece.rows.is_simple for piece in pieces):
        return None
    steps = _STEPS.get(region.dimensions, 3)
    while sum(steps**piece.dimensions * piece.combinations for piece in pieces) > _MOST_GRID:
        if steps <= 3:
            return None
        steps = max(steps * 3 // 4 - 1 | 1, 3)
    return steps


def discretisation(region: Domain) -> Array:
    """The points at which a model on the region is first evaluated, whatever the model."""
    if is_listable(region):
        return region.grid(2)
    count = max(_RANDOM, min(2 * len(region.factors) ** 2, _MOST_GRID))
    if region.few_pieces is None:
        count = _MOST_GRID // 2
    else:
        count = max(count, _FOR_A_PIECE * len(region.few_pieces))
    steps = grid_steps(region)
    if steps is None:
        return with_every_level(region, np.vstack([spread(region, 3, count), region.sample(count)]))
    grid = region.grid(steps)
    is_fine = steps >= _FINE and len(grid) >= _STEPS[1] - 1
    if region.functions or not is_fine or _is_hollow(region, steps):
        grid = np.vstack([grid, region.sample(count)])
    return with_every_level(region, grid)


def _is_hollow(region: Domain, steps: int) -> bool:
    """Whether the lattice of some piece lies mostly on its rows, as that of a strip does."""
    for rows in {piece.rows for piece in region.few_pieces or ()}:
        A, b, slack, equal, _ = rows.linear
        room = (b - rows.lattice(steps, np.inf) @ A.T)[:, ~equal]
        if (room <= 100 * slack[~equal]).any(axis=1).mean() > _MOSTLY_FACES:
            return True
    return False


def near_ends(region: Domain, points: Array) -> Array:
    """Copies of the points at the end of a range, at ever smaller distances from it.

    Times and doses often matter on a logarithmic scale, which an even grid passes over.
    """
    found, dimensions = [points[:0]], region.dimensions
    distances = np.logspace(-2.4, -6, 10 if dimensions == 1 else 3)
    for j in np.flatnonzero(region.continuous & (dimensions <= 2)).tolist():
        for end in (0.0, 1.0):
            moved = points[points[:, j] == end].repeat(len(distances), axis=0)
            moved[:, j] = abs(end - np.resize(distances, len(moved)))
            found.append(moved)
    return region.allowed(np.vstack(found))


def spread(region: Domain, steps: int, count: int, most_levels: Array | None = None) -> Array:
    """At least about `count` points of a grid that is too large to list.

    In each piece, the loose factors form an orthogonal array where that is small enough. Equal
    weights on it are then as good as those on the whole grid, for a model of low order.

    Args:
        most_levels: For each factor, how many of its levels to use, from end to end.
    """
    random, pieces = np.random.default_rng(0), region.few_pieces
    if pieces is None:
        points = region.drawn(count, random, steps)
    else:
        each = -(-count // len(pieces))
        parts = [_spread(piece, steps, each, most_levels, random) for piece in pieces]
        if len(parts) > 1:
            parts = [random.permutation(part)[: 3 * each] for part in parts]
        points = np.vstack(parts)
    points = distinct(points[region.passes(points)])[0]
    return points if len(points) else region.sample(count)


def _spread(
    piece: Piece, steps: int, count: int, most_levels: Array | None, random: np.random.Generator
) -> Array:
    axes = {j: piece.axis(j, steps) for j in piece.loose}
    for j, axis in axes.items():
        if most_levels is not None and len(axis) > most_levels[j] and not piece.continuous[j]:
            wanted = np.linspace(axis[0], axis[-1], most_levels[j])
            axes[j] = np.unique(axis[abs(axis - wanted[:, None]).argmin(axis=1)])
    codes = _orthogonal_array(list(map(len, axes.values())), count, random)
    points = np.zeros((len(codes), len(piece.coded_levels)))
    for (j, axis), own in zip(axes.items(), codes.T, strict=True):
        points[:, j] = axis[own]
    if len(piece.tied):
        corners = _tied_points(piece, steps, count, random)
        places = random.permutation(max(len(corners), len(points)))[: len(points)]
        points[:, piece.tied] = corners[places % len(corners)]
    return points


def _tied_points(piece: Piece, steps: int, count: int, random: np.random.Generator) -> Array:
    if piece.rows.is_simple:
        with suppress(TooManyPoints):
            return piece.rows.lattice(steps, _LARGEST_LATTICE)
    return np.asarray(piece.sample(max(count, _RANDOM), random)[:, piece.tied])


def _orthogonal_array(levels: list[int], count: int, random: np.random.Generator) -> Array:
    """About `count` rows of level numbers, of strength 2 at least; random if that is too large.

    Each prime digit of each factor is a linear form over its field, and no two are alike.
    """
    digits = [(j, prime) for j, n in enumerate(levels) for prime in _primes(n)]
    needed = {prime: sum(p == prime for _, p in digits) for _, prime in digits}
    ranks = {
        p: next(k for k in range(1, 64) if (p**k - 1) // (p - 1) >= n) for p, n in needed.items()
    }
    size = math.prod(p**k for p, k in ranks.items())
    while growing := [p for p in ranks if ranks[p] < needed[p]]:
        prime = min(growing, key=lambda p: p ** ranks[p])
        if size >= count or size * prime > 3 * count:
            break
        ranks[prime] += 1
        size *= prime
    if size > max(_MOST_GRID, 3 * count):
        return np.array([random.permutation(count) % n for n in levels]).T
    codes, rest = np.zeros((size, len(levels)), int), np.arange(size)
    for prime, rank in ranks.items():
        vectors = np.array(list(product(range(prime), repeat=rank)))
        rest, own = np.divmod(rest, len(vectors))
        forms = iter(_forms(vectors, needed[prime], random))
        for j in (j for j, p in digits if p == prime):
            codes[:, j] = codes[:, j] * prime + vectors[own] @ next(forms) % prime
    return np.tile(codes, (-(-count // size), 1))


def _forms(vectors: Array, count: int, random: np.random.Generator) -> list[Array]:
    """Choose linear forms greedily, each far from any short combination of those before it."""
    prime, rank = int(vectors.max()) + 1, vectors.shape[1]
    places = prime ** np.arange(rank)[::-1]
    lengths, forms = np.where(vectors.any(axis=1), rank + 1.0, 0.0), []
    for _ in range(count):
        form = vectors[(lengths + random.random(len(lengths)) / 2).argmax()]
        forms.append(form)
        shifted = [lengths[(vectors + k * form) % prime @ places] for k in range(1, prime)]
        lengths = np.minimum(lengths, 1 + np.min(shifted, axis=0))
    return forms


def _primes(n: int) -> list[int]:
    divisor = next((p for p in range(2, n + 1) if n % p == 0), None)
    return [] if divisor is None else [divisor, *_primes(n // divisor)]
