"""A model's rows at any points of a space, for searches that ask many thousands of times."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._clock import interrupted_at
from .._errors import InvalidInputError, warn
from .._linalg import dense, ranges, upper_factor
from .._regions.domain import Domain
from .._regions.quadrature import Integral, mean_square
from .._regions.resolution import resolved
from .._regions.starting_points import near_ends
from .._types import Array
from .stack import Stack

QUICK = 70.0  # microseconds of a call that only indexes or multiplies
_ROUGH = 0.03  # the error of an average that is worth a warning
_REMEMBERED = 200_000  # points of a slow model


class PointRows(NamedTuple):
    """Arrays by point and response. A point with fewer responses than others has rows of zeros.

    Attributes:
        scales: What whitening makes of a shift of 1 in the response.
    """

    X: Array
    whitened: Array
    scales: Array

    @classmethod
    def of(cls, stack: Stack, least_height: int = 1) -> "PointRows":
        count, heights = len(stack), np.diff(stack.offsets)
        height = max(int(heights.max()), least_height)

        def by_point(rows: Array) -> Array:
            if len(rows) < count * height:
                padded = np.zeros((count * height, *rows.shape[1:]))
                padded[ranges(height * np.arange(count), heights)] = rows
                rows = padded
            return rows.reshape(count, height, *rows.shape[1:])

        scales = stack.scales
        return cls(by_point(dense(stack.X)), by_point(dense(stack.whitened)), by_point(scales))

    def as_stack(self) -> Stack:
        """Stack the rows and their whitened form, though without the noise between them."""
        count, height, size = self.X.shape
        X, whitened = (np.array(part.reshape(-1, size)) for part in (self.X, self.whitened))
        return Stack(X, height * np.arange(count + 1), None, whitened, shifts=self.scales.flatten())


class RowFunction(ABC):
    """Gives the rows at any points. It ignores further coordinates, such as a block's number.

    Attributes:
        degree: The total degree of X in the ranges, if it is known to be a polynomial.
        single_degree: Its largest degree in one range.
        degrees: Its degree in each factor, ranges and levels alike.
        variance: That of every response, if it is the same everywhere.
        work: The microseconds of a call for a few points, roughly.
        is_interpolated: Whether it only stands in for a model that is too slow to search.
    """

    degree: int | None = None
    single_degree = 0
    degrees: Array | None = None
    variance: float | None = None
    work = QUICK
    is_interpolated = False

    @abstractmethod
    def __call__(self, points: Array) -> PointRows: ...

    def regressors(self, points: Array) -> Array:
        """X alone, which a polynomial has outside its region too."""
        return self(points).X

    def verify(self, points: Array) -> float:
        """Make the rows exact at these points, and return the largest relative error they had."""
        return 0.0

    @property
    def has_polynomial_information(self) -> bool:
        return self.degree is not None and self.variance is not None


class ListedRows(RowFunction):
    """The rows of listed candidates, of which `place` finds the one at each point."""

    def __init__(self, stack: Stack, place: Callable[[Array], Array]) -> None:
        self._rows = PointRows.of(stack)
        self._place = place

    def __call__(self, points: Array) -> PointRows:
        places = self._place(points)
        return PointRows(*(part[places] for part in self._rows))


class RegionRows(RowFunction):
    """The rows of a model on a region.

    Attributes:
        points: The region's discretisation.
    """

    def __init__(self, domain: Domain, points: Array) -> None:
        self.domain = domain
        self.points = points

    @cached_property
    def fine_points(self) -> Array:
        """The points, with more near the ends of ranges and around any narrow feature."""
        points = np.vstack([self.points, near_ends(self.domain, self.points)])
        return resolved(self.domain, points, lambda some: self(some).whitened)

    @property
    def _telling(self) -> Array:
        """Points that show all there is to the rows."""
        return self.fine_points if self.degree is None else self.points

    @cached_property
    def span(self) -> Array:
        """Rows whose Gram matrix is the mean of XᵀX over those points, which takes no integral."""
        X = self.regressors(self._telling)
        return np.asarray(upper_factor(X.reshape(-1, X.shape[2])) / len(X) ** 0.5)

    @cached_property
    def moments(self) -> Integral:
        """The mean of XᵀX over the region."""
        with interrupted_at(math.inf):  # no value can be had without it
            found = mean_square(self.domain, self.regressors, self.degree, self._telling)
        if found.error > _ROUGH:
            warn(
                f"The average over the region has not settled: a value of I may be off by about "
                f"{found.error:.0%}. Narrow the ranges, give constraints as text, or say where to "
                "predict with IOptimal(moments)."
            )
        return found


class RememberedRows(RegionRows):
    """Caches the rows of any model, and calls `evaluate` for the points that are new.

    Args:
        stack: The experiments at `points`.
    """

    def __init__(
        self,
        domain: Domain,
        points: Array,
        stack: Stack,
        evaluate: Callable[[Array], Stack],
        variance: float | None,
    ) -> None:
        super().__init__(domain, points)
        self.variance = variance
        self._size = stack.X.shape[1]
        self._height = max(int(np.diff(stack.offsets).max()), 1)
        self.work = QUICK + 100.0 * self._size  # many calls find their rows remembered
        self._evaluate = evaluate
        self._known: dict[bytes, Array] = {}
        self._remember(points, stack)

    def __call__(self, points: Array) -> PointRows:
        points = np.ascontiguousarray(points[:, : len(self.domain.factors)])
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        keys = list(map(bytes, points))
        unknown = {key: place for place, key in enumerate(keys) if key not in self._known}
        if unknown:
            new = points[list(unknown.values())]
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # said already
                self._remember(new, self._evaluate(new))
        table = np.array([self._known[key] for key in keys])
        return PointRows(table[..., : self._size], table[..., self._size : -1], table[..., -1])

    def _remember(self, points: Array, stack: Stack) -> None:
        rows = PointRows.of(stack, self._height)
        if rows.X.shape[1] > self._height:
            point = self.domain.named(points[[np.diff(stack.offsets).argmax()]])[0]
            raise InvalidInputError(
                f"The mean has {rows.X.shape[1]} responses at {point}, but at most {self._height} "
                "at the points where the search of the region began. Return as many everywhere, "
                "with zeros for those that are not measured."
            )
        table = np.concatenate([rows.X, rows.whitened, rows.scales[..., None]], axis=2)
        self._known.update(zip(map(bytes, np.ascontiguousarray(points)), table, strict=True))
