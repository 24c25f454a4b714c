"""Which of a prior's means belongs to each period of the counts, and how far apart those lie."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._stored import stored
from .._types import Array
from ._demands import Periods, are_labelled

OVERALL = -1  # the column of the mean over all the periods
_DAY_AND_WEEK = 86_400, 604_800  # in seconds


@stored("timetable", "labels")
class Timetable(NamedTuple):
    """The periods of a demand matrix, each of which has its own mean."""

    labels: Periods

    def columns(self, periods: Periods, after: int | None = None) -> Array:
        """By label; in order if either side has no labels; and otherwise the overall mean."""
        if are_labelled(periods) and are_labelled(self.labels):
            places = {label: column for column, label in enumerate(self.labels)}
            return np.array([places.get(period, OVERALL) for period in periods])
        if periods and len(periods) == len(self.labels):
            return np.arange(len(periods))
        return np.full(max(len(periods), 1), OVERALL)

    def lags(self, periods: Periods) -> Array:
        """The number of steps from each period to the next, which is always one."""
        return np.ones(len(periods) - 1)


@stored("cycle", "labels length")
class Cycle(NamedTuple):
    """The periods of a history, in which the traffic repeats after `length` of them."""

    labels: Periods
    length: int

    def columns(self, periods: Periods, after: int | None = None) -> Array:
        """The place of each period in the cycle. Those without labels follow the place `after`."""
        first = 0 if after is None else after + 1
        in_order = (first + np.arange(max(len(periods), 1))) % self.length
        if self.length == 1 or not (are_labelled(periods) and are_labelled(self.labels)):
            return in_order
        clock = self._clock(periods)
        if clock is not None:
            return self._places(*clock)
        places = {label: column % self.length for column, label in enumerate(self.labels)}
        if all(period in places for period in periods):
            return np.array([places[period] for period in periods])
        warn(
            f"The period {periods[0]!r} is taken to stand where {self.labels[in_order[0]]!r} does "
            "in the history's cycle, since their labels cannot be compared. To place them by the "
            "clock, label both with times such as 2025-03-01T08:00."
        )
        return in_order

    def lags(self, periods: Periods) -> Array:
        """The number of steps from each period to the next."""
        clock = self._clock(periods)
        if clock is None:
            return np.ones(len(periods) - 1)
        own, times = clock
        return np.asarray(abs(np.diff(times)) / np.diff(np.sort(own)).min())

    def _clock(self, periods: Periods) -> tuple[Array, Array] | None:
        """The times of the history and of these periods, if both can be read alike."""
        labels, count = (*self.labels, *periods), len(self.labels)
        if not all(isinstance(label, str) for label in labels):
            return None
        times = _dates(labels)
        if times is None:
            times = _numbers(labels)
            # Uneven numbers may be dates in disguise, such as 2025030123 and 2025030200.
            if times is None or not _are_equal(np.diff(times[:count])):
                return None
        own, times = np.split(times - times[:count].min(), [count])
        steps = np.diff(np.sort(own))
        if steps.min() <= 0:
            return None
        is_whole = np.allclose(steps / steps.min(), np.round(steps / steps.min()))
        return (own, times) if is_whole else None

    def _places(self, own: Array, times: Array) -> Array:
        """The place in the cycle of each of these times, given those of the history."""
        own = np.sort(own)
        step, spans = np.diff(own).min(), own[self.length :] - own[: -self.length]
        span, starts = step * self.length, step * np.arange(self.length)
        # A history may leave out every night or weekend, and then its cycle takes longer.
        if span not in _DAY_AND_WEEK and len(spans) >= self.length and _are_equal(spans):
            span, starts = spans[0], own[: self.length]
        offsets = (times + 1e-6 * step) % span
        return np.asarray(np.searchsorted(starts, offsets, side="right") - 1)


def _are_equal(values: Array) -> bool:
    return bool(np.allclose(values, values[0]))


def _dates(labels: Periods) -> Array | None:
    try:
        dates = [datetime.fromisoformat(str(label)) for label in labels]
    except ValueError:
        return None
    return np.array([date.replace(tzinfo=date.tzinfo or UTC).timestamp() for date in dates])


def _numbers(labels: Periods) -> Array | None:
    try:
        numbers = np.array([float(label) for label in labels])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None
