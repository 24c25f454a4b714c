"""The rows of a slow model on a region: evaluated at few points, and interpolated between them.

A search asks for rows at thousands of points. It gets them from the interpolant, and then has the
model itself evaluated at the points on which its answer rests. If that shows an error, the
interpolant takes those points in, and the search is repeated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg import upper_factor
from .._regions.domain import Domain
from .._regions.starting_points import discretisation
from .._types import Array
from .kriging import Kernel, Kriging
from .row_function import PointRows, RegionRows, RememberedRows
from .stack import Stack

# Errors are relative to the longest row, in coordinates in which all parameters count alike.
_WANTED, _USABLE = 3e-3, 5e-2
_FIRST_POINTS = 10  # for each factor
_GROWTH = 0.25
_MOST_POINTS = 1000
_NEAR_ENDS = 600
_MOST_FAILURES = 3  # verifications in a row
_UNMEASURED = 1e-5  # of the largest singular value: the noise of derivatives
_KNOWN = 1e-4  # a distance within which a point adds nothing but noise


class SampledRows(NamedTuple):
    """The rows at some points, and the `Kernel.tuning` that interpolates them, if any does."""

    points: Array
    stack: Stack
    tuning: Array | None


def sample_rows(
    domain: Domain, grid: Array, means: Array, evaluate: Callable[[Array], Stack]
) -> SampledRows:
    """Add points where the interpolant is most in doubt, until it is good enough.

    Args:
        grid: The region's discretisation.
        means: The mean there, by point and response. It is cheap beside its derivatives, and
            shows narrow features that the points would pass over.
    """
    pool, kernel = _pool(domain, grid), Kernel.plain(domain.factors)
    means = means / np.maximum(np.ptp(means, axis=0), 1e-9 * abs(means).max(axis=0) + 1e-300)
    most = min(len(grid), _MOST_POINTS)
    # The first points must meet each parameter's effect, since errors count against its size.
    count = min(_FIRST_POINTS * len(domain.factors), most)
    spread = _farthest(np.hstack([kernel.features(grid), means]), count)
    chosen = np.append(spread, np.arange(len(grid), len(pool))[: count // 2])
    stack = evaluate(pool[chosen])
    while True:
        values = _Scaling(PointRows.of(stack)).values
        kernel = kernel.tuned(pool[chosen], values)
        kriging = Kriging(kernel, pool[chosen], values)
        errors = kriging.errors(pool)
        on_grid = chosen[chosen < len(grid)]
        missed = abs(Kriging(kernel, grid[on_grid], means[on_grid])(grid) - means).max(axis=1)
        errors[: len(grid)] = np.maximum(errors[: len(grid)], missed)
        errors[chosen] = 0.0
        new = kriging.worst(pool, errors, int(_GROWTH * len(chosen)) + 1, _WANTED)
        if not len(new) or len(chosen) >= most:
            # A kernel that takes the rows for noise does not even pass through them.
            errors[chosen] = np.linalg.norm(kriging(pool[chosen]) - values, axis=1)
            tuning = kernel.tuning if errors.max() <= _USABLE else None
            return SampledRows(pool[chosen], stack, tuning)
        chosen, stack = np.append(chosen, new), Stack.concatenate([stack, evaluate(pool[new])])


class InterpolatedRows(RegionRows):
    """Stands in for a slow model, unless its rows are too rough for that, as at a jump.

    Args:
        exact: The model's own rows, which know those at the points of `sample_rows`.
        tuning: The one that `sample_rows` found.
    """

    def __init__(self, exact: RememberedRows, tuning: Array | None) -> None:
        super().__init__(exact.domain, discretisation(exact.domain))
        self.variance, self.work = exact.variance, exact.work
        self._exact, self._known = exact, exact.points
        self._scaling = _Scaling(exact(self._known))
        self._values = self._scaling.values
        self.is_interpolated, self._failures = tuning is not None, 0
        if tuning is not None:
            self._kriging = Kriging(Kernel(self.domain.factors, tuning), self._known, self._values)

    def __call__(self, points: Array) -> PointRows:
        if not self.is_interpolated:
            return self._exact(points)
        return self._scaling.rows(self._kriging(points[:, : len(self.domain.factors)]))

    def verify(self, points: Array) -> float:
        from scipy.spatial.distance import cdist

        if not self.is_interpolated:
            return 0.0
        points = points[:, : len(self.domain.factors)]
        kernel = self._kriging.kernel
        features = kernel.features(points)
        distances = cdist(features, kernel.features(self._known)).min(axis=1)
        repeats = np.triu(cdist(features, features) <= _KNOWN, 1).any(axis=0)
        points = points[(distances > _KNOWN) & ~repeats]
        if not len(points):
            return 0.0
        values = self._scaling.of(self._exact(points))
        error = float(np.linalg.norm(values - self._kriging(points), axis=1).max())
        self._known = np.vstack([self._known, points])
        self._values = np.vstack([self._values, values])
        self._kriging = Kriging(kernel, self._known, self._values)
        self._failures = self._failures + 1 if error > _WANTED else 0
        self.is_interpolated = self._failures < _MOST_FAILURES
        return error


class _Scaling:
    """Rows as one vector for each point, in which an error counts as it does for a design.

    Attributes:
        values: Those of the rows that fix the scaling.
    """

    def __init__(self, rows: PointRows) -> None:
        self._height = rows.X.shape[1]
        self._maps = [_whitening(part) for part in (rows.X, rows.whitened)]
        self._unit = abs(rows.scales).max() or 1.0
        self.values = self.of(rows)

    def of(self, rows: PointRows) -> Array:
        (there, _), (whitened, _) = self._maps
        parts = rows.X @ there, rows.whitened @ whitened, rows.scales[..., None] / self._unit
        return np.concatenate(parts, axis=2).reshape(len(rows.X), -1)

    def rows(self, values: Array) -> PointRows:
        (_, back), (_, whitened) = self._maps
        table, size = values.reshape(len(values), self._height, 2 * len(back) + 1), len(back)
        X, scaled = table[..., :size] @ back, table[..., size:-1] @ whitened
        return PointRows(X, scaled, table[..., -1] * self._unit)


def _whitening(rows: Array) -> tuple[Array, Array]:
    """The map to orthogonal columns, in which no point's rows are longer than 1/√2; and back."""
    flat = rows.reshape(-1, rows.shape[2])
    sizes = np.linalg.norm(flat, axis=0)
    sizes[sizes == 0] = 1.0
    _, values, vectors = np.linalg.svd(upper_factor(flat / sizes))
    values = np.pad(values, (0, len(vectors) - len(values))).clip(_UNMEASURED)
    there, back = vectors.T / values / sizes[:, None], values[:, None] * vectors * sizes
    longest = np.linalg.norm(rows @ there, axis=(1, 2)).max() * 2**0.5 or 1.0
    return there / longest, back * longest


def _pool(domain: Domain, grid: Array) -> Array:
    """The grid, and after it some of its points with a range moved close to one of its ends."""
    random = np.random.default_rng(0)
    moved = grid[random.integers(len(grid), size=_NEAR_ENDS)]
    ranges = random.choice(np.flatnonzero(domain.continuous), _NEAR_ENDS)
    distances = 10 ** random.uniform(-4, -1, _NEAR_ENDS)
    moved[np.arange(_NEAR_ENDS), ranges] = abs(random.integers(2, size=_NEAR_ENDS) - distances)
    return np.vstack([grid, domain.allowed(moved)])


def _farthest(points: Array, count: int) -> Array:
    """The places of so many points, each as far as possible from those before it."""
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1) + len(points)
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.unique(chosen)
