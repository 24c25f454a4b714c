"""Calling a user's mean, point by point or on all points at once."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import numpy as np

from ..._cached import cached_property
from ..._checks import as_numbers, as_vector, is_pandas
from ..._errors import InvalidInputError
from ..._tables.alignment import aligned, axis_lookup
from ..._tables.lookup import Lookup
from ..._types import Array
from ..guess import Guess
from .calls import count_call, expect_calls
from .points import POINTWISE, count, require_pointwise, spread, take

_SAMPLE = 6  # points: a mean is noisy at most of them or at none, so a few will do
# A mean is slow if one point takes the first of some pair's seconds, and careful derivatives at all
# the points would take the second. Only a clock can tell, so both ways must give the same design.
_SLOW = (5e-5, 8.0), (2e-4, 1.0)
_CAREFUL_CALLS = 40  # for each parameter and point


class Mean:
    """A function of θ at fixed points. Away from the guess, any failure gives NaN.

    Args:
        least_width: Room for so many responses, even if none of these points has them.
        is_slow: Whether it has been found so at other points.

    Attributes:
        centre: The values at the guess, by point and response. Zeros follow a point's last.
        lengths: The number of responses at each point.
        indices: For each such number, the responses' names, if they come with labels.
        is_slow: Whether calls must be saved, at the cost of some digits.
    """

    centre: Array
    lengths: Array
    indices: dict[int, Lookup | None]

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        points: Any,
        guess: Guess,
        least_width: int = 0,
        is_slow: bool = False,
    ) -> None:
        self.function, self.points, self.guess, self.indices = function, points, guess, {}
        self.centre, self.lengths, seconds = self._at_guess(least_width)
        if self.centre.size == 0:
            raise InvalidInputError("mean returns no response. Return a number or a vector.")
        calls = _CAREFUL_CALLS * len(guess.values) * len(self.centre)
        self.is_slow = is_slow or any(seconds >= max(one, every / calls) for one, every in _SLOW)

    @property
    def is_measured(self) -> Array:
        """Which entries of `centre` are responses."""
        return np.asarray(np.arange(self.centre.shape[1]) < self.lengths[:, None])

    def check_pointwise(self) -> None:
        """Refuse a function whose value at one point depends on the other points."""

    def spread(self, most: int) -> Array:
        """Up to that many rows, from the first to the last."""
        return spread(len(self.centre), most)

    def only(self, rows: Array) -> Self:
        points, width = take(self.points, rows), self.centre.shape[1]
        return type(self)(self.function, points, self.guess, width, self.is_slow)

    @cached_property
    def sample(self) -> Self:
        """The mean at a few of the points."""
        return self.only(self.spread(_SAMPLE))

    def moved(self, columns: Array, arguments: Array, rows: Array | None = None) -> Array:
        """Evaluate the mean with one parameter at a time moved to each of its `arguments`.

        The values go by parameter, argument, point and response.
        """
        thetas = np.empty((*arguments.shape, len(self.guess.values)))
        thetas[:] = self.guess.values
        thetas[np.arange(len(columns)), :, columns] = arguments
        values = self._values(thetas.reshape(arguments.size, -1), rows)
        return values.reshape(*arguments.shape, *values.shape[1:])

    def at(self, thetas: Array) -> Array:
        """The values at any θs, by θ, point and response."""
        return self._values(thetas.copy(), None)

    def along(self, column: int, rows: Array, arguments: Array) -> Array:
        """The values with one parameter at an argument for each row."""
        values = np.empty((len(rows), self.centre.shape[1]))
        for argument in np.unique(arguments):
            same = arguments == argument
            values[same] = self.moved(np.array([column]), np.array([[argument]]), rows[same])[0, 0]
        return values

    def _at_guess(self, least_width: int) -> tuple[Array, Array, float]:
        """The values, their number at each point, and the seconds that a point takes."""
        values: list[Array] = []
        seconds = []
        expect_calls(len(self.points))
        for row, point in enumerate(self.points):
            theta, started = self.guess.as_given(), time.perf_counter()
            what, value = f"The mean at point {row}", self.function(point, theta)
            seconds.append(time.perf_counter() - started)
            count_call()
            vector = as_vector(value, what)
            if vector.size not in self.indices:
                is_series = is_pandas(value, "Series")
                labels = axis_lookup(value.index, "response") if is_series else None
                self.indices[vector.size] = labels
            elif self.indices[vector.size] is not None:
                vector = as_vector(aligned(value, self.indices[vector.size], what), what)
            values.append(vector)
        lengths = np.array(list(map(len, values)))
        centre = np.zeros((len(values), max(lengths.max(), least_width)))
        centre[np.arange(centre.shape[1]) < lengths[:, None]] = np.concatenate(values)
        # The lower of two middle times, since a first call may have had to compile or import.
        return centre, lengths, sorted(seconds)[(len(seconds) - 1) // 2]

    def _values(self, thetas: Array, rows: Array | None) -> Array:
        points = self.points if rows is None else take(self.points, rows)
        chosen = slice(None) if rows is None else rows
        lengths = self.lengths[chosen].tolist()
        values = np.tile(np.where(self.is_measured[chosen], np.nan, 0.0), (len(thetas), 1, 1))
        expect_calls(len(thetas) * len(lengths))
        for theta, found in zip(thetas, values, strict=True):
            for slot, (point, length) in enumerate(zip(points, lengths, strict=True)):
                with suppress(Exception):  # `mean` may say in any way that the step left its domain
                    value = self.function(point, self.guess.packed(theta.copy()))
                    value = np.asarray(aligned(value, self.indices[length], "The mean"))
                    if value.dtype.kind != "c":
                        found[slot, :length] = value.reshape(length)
                count_call()
        return values


class VectorisedMean(Mean):
    """One call gives the values at all points."""

    def check_pointwise(self) -> None:
        def is_same_alone() -> bool:
            middle = np.array([len(self.centre) // 2])
            alone = np.concatenate([self.sample.centre, self.only(middle).centre])
            together = self.centre[[*self.spread(_SAMPLE), *middle]]
            return bool((abs(alone - together) <= POINTWISE * abs(self.centre).max(axis=0)).all())

        require_pointwise(is_same_alone, "mean", "a row")

    def _at_guess(self, least_width: int) -> tuple[Array, Array, float]:
        rows, seconds = count(self.points), math.inf
        for _ in range(2):  # a first call may have had to compile or import
            if seconds >= _SLOW[0][0]:
                started = time.perf_counter()
                value = self.function(self.points, self.guess.as_given())
                seconds = min(seconds, (time.perf_counter() - started) / rows)
        labels = axis_lookup(value.columns, "response") if is_pandas(value, "DataFrame") else None
        values = as_numbers(value, "The mean")
        if values.ndim > 2 or (values.shape or (1,))[0] != rows:
            raise InvalidInputError(
                f"With vectorized=True, mean must return shape ({rows},), or ({rows}, responses) "
                f"as np.column_stack gives, but it returns shape {values.shape}."
            )
        values = values.astype(np.float64).reshape(rows, values.size // rows)
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).all(axis=1).argmin())
            as_vector(values[row], f"The mean at point {row}")  # raises, in the usual words
        self.indices[values.shape[1]] = labels
        return values, np.full(rows, values.shape[1]), seconds

    def _values(self, thetas: Array, rows: Array | None) -> Array:
        if self.is_slow and rows is not None and len(rows) < len(self.centre):
            return self.only(rows)._values(thetas, None)  # noqa: SLF001  (its own kind)
        shape, packed = self.centre.shape, self.guess.packed
        expect_calls(len(thetas))
        values = np.empty((len(thetas), self.centre.size))
        for slot, theta in enumerate(thetas):
            try:
                value = np.asarray(self.function(self.points, packed(theta)))
                fits = value.dtype.kind != "c" and value.size == values.shape[1]
                values[slot] = value.ravel() if fits else np.nan
            except Exception:  # as above
                values[slot] = np.nan
            count_call()
        return values.reshape(-1, *shape)[:, slice(None) if rows is None else rows]
