"""Counts by link: as `read_counts` returns them, and checked as arrays."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from .._checks import as_numbers, is_by_name, is_pandas
from .._errors import InvalidInputError
from .._tables.lookup import Lookup
from .._tables.names import counts_from_zero
from .._types import Array
from ._demands import Periods
from ._routed import RoutedNetwork
from ._topology import Pair


class Counts(dict[Pair, float | Array]):
    """What `read_counts` returns: a dict from each link to its count, or to one for each period.

    NaN is a gap. Change or delete entries as in any dict.

    Attributes:
        periods: The periods' labels; empty without periods. `copy` and `|` keep them.
    """

    def __init__(
        self, counts: Mapping[Pair, float | Array] | None = None, periods: Iterable[str] = ()
    ) -> None:
        super().__init__(counts or {})
        self.periods = tuple(periods)

    def copy(self) -> Self:
        return type(self)(self, self.periods)

    def __or__(self, other: Mapping[Any, Any]) -> Self:  # type: ignore[override]
        return type(self)({**self, **other}, self.periods)


class LinkCounts(NamedTuple):
    """Counts on some links.

    Attributes:
        links: Positions in the network's links.
        values: Links × periods, with NaN for a gap. Without periods it has one column.
    """

    links: Array
    values: Array
    periods: Periods

    @classmethod
    def of(cls, network: RoutedNetwork, counts: Any) -> "LinkCounts":
        lookup = Lookup(network.links, "link")
        if is_pandas(counts, "DataFrame"):
            known = lookup.places.keys()
            if known.isdisjoint(counts.columns) and not known.isdisjoint(counts.index):
                counts = counts.T  # it has a row for each link
        if not is_by_name(counts):
            raise InvalidInputError(
                f"counts must be a mapping {{(u, v): count}}, not {type(counts).__name__}. For an "
                "array, pass dict(zip(network.links, array)); for a file, use read_counts."
            )
        entries = list(counts.items())
        links = np.array([lookup.position(link) for link, _ in entries], dtype=np.int64)
        distinct, repeats = np.unique(links, return_counts=True)
        if (repeats > 1).any():  # pandas can repeat a key
            link = network.links[distinct[repeats.argmax()]]
            raise InvalidInputError(f"counts lists the link {link!r} more than once.")
        series = [_series(link, value) for link, value in entries]
        for (link, _), own in zip(entries, series, strict=True):
            if own.shape != series[0].shape:
                raise InvalidInputError(
                    f"The counts of {entries[0][0]!r} and {link!r} differ in their periods. Give "
                    "every link one number, or a sequence of the same length with NaN for a gap."
                )
        if not series or not series[0].ndim:
            return cls(links, np.array(series).reshape(-1, 1), ())
        return cls(links, np.array(series), _periods(counts, entries, len(series[0])))


def _series(link: Pair, value: Any) -> Array:
    what = f"The count of {link!r}"
    counts = as_numbers(np.nan if value is None else value, what).astype(np.float64)
    if counts.ndim > 1 or not counts.size:
        raise InvalidInputError(
            f"{what} must be a number, or one for each period, but has shape {counts.shape}."
        )
    wrong = counts[(counts < 0) | np.isinf(counts)]
    if wrong.size:
        raise InvalidInputError(
            f"{what} is {wrong[0]:g}. It must be finite, and zero or more. Use NaN for a gap."
        )
    return counts


def _periods(counts: Any, entries: list[tuple[Any, Any]], count: int) -> Periods:
    """The labels that came with the counts, as text; or else 0, 1, …"""
    indices = [value.index for _, value in entries if is_pandas(value, "Series")]
    if not all(index.equals(indices[0]) for index in indices):
        raise InvalidInputError(
            "The links' counts are indexed by different periods. Put them in one DataFrame, with "
            "a column for each link."
        )
    labels: Iterable[Any] = ()
    if indices:
        labels = () if counts_from_zero(indices[0]) else indices[0]
    elif isinstance(counts, Counts):
        labels = counts.periods
    texts = tuple(map(_text, labels))
    if not texts or tuple(labels) == tuple(range(count)):
        return tuple(range(count))
    if len(set(texts)) != count:
        raise InvalidInputError(f"The counts need a distinct label for each of {count} periods.")
    return texts


def _text(label: Any) -> str:
    """A time is written as files have it."""
    if not hasattr(label, "hour"):
        return str(label)
    return str(label.isoformat(timespec="auto" if label.second else "minutes"))
