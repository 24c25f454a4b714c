"""The factors of a region: each a range, or a list of levels."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._errors import InvalidInputError
from .._linalg import EPSILON
from .._stored import stored
from .._tables.names import plain
from .._types import Array
from .points import nearest_levels

_SHORT = 11  # significant digits of a decimal that a user might have written
_NOISE = 16 * EPSILON  # of a factor's size: the rounding in a computed setting


@stored("factor", "name low high levels")
class Factor(NamedTuple):
    """A factor, whose settings are handled as coordinates from 0 to 1.

    Attributes:
        low: The setting at coordinate 0. Categories count from 0 in place of a setting.
        high: That at coordinate 1, unless there is one level only.
        levels: Numbers in rising order, or categories as given; `None` for a range.
    """

    name: str
    low: float
    high: float
    levels: tuple[Any, ...] | None = None

    @property
    def is_category(self) -> bool:
        return self.levels is not None and not _are_numbers(self.levels)

    @property
    def can_be_zero(self) -> bool:
        if self.levels is None:
            return self.low <= 0 <= self.high
        return not self.is_category and 0 in self.levels

    @property
    def span(self) -> float:
        return self.high - self.low or 1.0

    @property
    def coded_zero(self) -> float:
        """The coordinate of the setting 0."""
        return -self.low / self.span + 0.0

    @property
    def coded_levels(self) -> Array | None:
        """The coordinates of the levels."""
        if self.levels is None:
            return None
        values = range(len(self.levels)) if self.is_category else self.levels
        return (np.array(values, np.float64) - self.low) / self.span

    def codes(self, coordinates: Array) -> Array:
        """The positions of the nearest levels."""
        coded_levels = self.coded_levels
        assert coded_levels is not None
        return nearest_levels(coded_levels, coordinates)

    def column(self, coordinates: Array) -> Any:
        """The settings at those coordinates, for a DataFrame."""
        import pandas

        if not self.is_category:
            return self._numbers(coordinates)
        levels = pandas.Index(self.levels, tupleize_cols=False)
        column = pandas.Categorical.from_codes(self.codes(coordinates), levels)
        return column.remove_unused_categories()

    def settings(self, coordinates: Array) -> list[Any]:
        """The settings at those coordinates, as plain values."""
        if self.levels is not None and self.is_category:
            return [self.levels[code] for code in self.codes(coordinates).tolist()]
        return list(self._numbers(coordinates).tolist())

    def _numbers(self, coordinates: Array) -> Array:
        if self.levels is not None:
            return np.asarray(np.array(self.levels)[self.codes(coordinates)])
        values = self.low * (1 - coordinates) + self.high * coordinates
        size = max(abs(self.low), abs(self.high))
        short = values.round(_SHORT - math.ceil(math.log10(size))) + 0.0  # 0.3, and never -0.0
        values = np.where(abs(short - values) <= _NOISE * size, short, values)
        return np.asarray(values.clip(self.low, self.high))

    def coordinates(self, column: Any) -> Array:
        """The coordinates of a table's column. An unknown category gets NaN."""
        if self.levels is not None and self.is_category:
            places = {level: code / self.span for code, level in enumerate(self.levels)}
            return np.array([places.get(value, np.nan) for value in column.tolist()])
        return np.asarray((column.to_numpy(np.float64) - self.low) / self.span)


def read_factors(factors: Any) -> tuple[Factor, ...]:
    if not isinstance(factors, Mapping) or not factors:
        raise InvalidInputError(
            'factors must be a dict such as {"heat": (150, 200), "oil": ["olive", "corn"]}, not '
            f"{factors!r}."
        )
    return tuple(_factor(name, given) for name, given in factors.items())


def _factor(name: Any, given: Any) -> Factor:
    if not isinstance(name, str):
        raise InvalidInputError(f"A factor's name must be text, not {name!r}.")
    if isinstance(given, tuple):
        if len(given) == 2 and _are_numbers(given) and -math.inf < given[0] < given[1] < math.inf:
            return Factor(name, float(given[0]), float(given[1]))
        raise InvalidInputError(
            f"Factor {name!r} is the tuple {given!r}, but a range needs two finite numbers, the "
            "smaller first. For levels, or one fixed value, write a list."
        )
    unordered = isinstance(given, str | bytes | Mapping | set | frozenset)
    if unordered or not np.iterable(given) or getattr(given, "ndim", 1) != 1:
        raise InvalidInputError(
            f"Factor {name!r} must be a range (low, high) or a list of levels, not {given!r}."
        )
    levels = tuple(map(plain, given))
    try:
        valid = len(set(levels)) == len(levels) > 0 and None not in levels
    except TypeError:
        valid = False
    if not valid or any(isinstance(v, Real) and not math.isfinite(v) for v in levels):
        raise InvalidInputError(
            f"Factor {name!r} has the levels {list(levels)}. It needs one or more, all different, "
            "and each a finite number or a label."
        )
    if _are_numbers(levels):
        return Factor(name, float(min(levels)), float(max(levels)), tuple(sorted(levels)))
    return Factor(name, 0.0, len(levels) - 1.0, levels)


def _are_numbers(values: tuple[Any, ...]) -> bool:
    return all(isinstance(value, Real) for value in values)
