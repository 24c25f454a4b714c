"""Checks the counts and samples that a user gives, and turns them into rows of readings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import as_numbers, is_pandas
from .._errors import InvalidInputError
from .._tables.lookup import Lookup
from .._tables.names import counts_from_zero
from .._types import Array, Sparse
from ._calendar import Periods, are_labelled
from ._monitors import checked_variances
from ._noise import NoiseModel, Traffic
from ._readings import Precision, Readings, ReadingTable, reading_table
from ._state import NetworkState
from ._topology import Pair

# For its noise, a count is at least this share of the expected load, so that none is exact.
_LEAST_COUNT = 1e-3


class LinkCounts(NamedTuple):
    """Counts on some links.

    Attributes:
        links: Positions in the network's links.
        values: Links × periods, with NaN for a gap. Without periods it has one column.
    """

    links: Array
    values: Array
    periods: tuple[int | str, ...]

    @classmethod
    def of(cls, network: NetworkState, counts: Any) -> "LinkCounts":
        if not hasattr(counts, "items"):
            raise InvalidInputError(
                f"counts must be a mapping {{(u, v): count}}, not {type(counts).__name__}. For an "
                "array, pass dict(zip(network.links, array)); for a file, use read_counts."
            )
        lookup = Lookup(network._links, "link")
        if is_pandas(counts, "DataFrame") and lookup.places.keys().isdisjoint(counts.columns):
            counts = counts if lookup.places.keys().isdisjoint(counts.index) else counts.T
        entries = list(counts.items())
        links = np.array([lookup.position(link) for link, _ in entries], dtype=np.int64)
        distinct, repeats = np.unique(links, return_counts=True)
        if (repeats > 1).any():  # pandas can repeat a key
            link = network._links[distinct[repeats.argmax()]]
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


def _periods(counts: Any, entries: list[tuple[Any, Any]], count: int) -> tuple[int | str, ...]:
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
    elif not is_pandas(counts, "Series"):
        labels = getattr(counts, "periods", ())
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


@dataclass(frozen=True, eq=False)
class Campaign:
    """All that was read: the counts, and after them the samples.

    Attributes:
        values: Readings × periods, with NaN for a gap. Without periods it has one column.
        is_total: Whether each reading adds up all the flows at its site.
    """

    links: Array
    samples: ReadingTable | None
    values: Array
    periods: tuple[int | str, ...]
    is_total: Array
    noise: NoiseModel | None

    @classmethod
    def of(
        cls, network: NetworkState, counts: Any, samples: Any, noise: NoiseModel | None
    ) -> "Campaign":
        if isinstance(counts, Readings):
            others = samples if isinstance(samples, list | tuple) else [samples]
            counts, samples = None, [counts, *(part for part in others if part is not None)]
        links, values, periods = LinkCounts.of(network, {} if counts is None else counts)
        is_total = np.ones(len(links), dtype=bool)
        table = None if samples is None else reading_table(samples)
        if table is not None:
            own = periods if len(links) else table.periods
            periods = _shared_periods(own, table.periods)
            precision = [_on(periods, table.periods, part, 0.0) for part in table.precision]
            sampled = _on(periods, table.periods, table.values, np.nan)
            table = replace(table, values=sampled, periods=periods, precision=Precision(*precision))
            values = (
                np.vstack([_on(periods, own, values, np.nan), sampled]) if len(links) else sampled
            )
            is_total = np.concatenate([is_total, table.is_total])
        if not len(values):
            raise InvalidInputError("There is nothing to estimate from. Give counts or samples.")
        return cls(links, table, values, periods, is_total, noise)

    def rows(self, network: NetworkState) -> Sparse:
        """Readings × pairs, on the network's routes."""
        counted = network._routing[self.links]
        if self.samples is None:
            return counted
        return sparse.csr_array(sparse.vstack([counted, self.samples.rows(network)], format="csr"))

    def count_variances(self, network: NetworkState, volumes: Array) -> Array:
        """Counts × periods. A noise model sees these volumes, scaled to add up to each count."""
        variances = np.ones((len(self.links), self.values.shape[1]))
        rows = network._routing[self.links]
        if self.noise is None or not rows.nnz:
            return variances
        owner = np.repeat(np.arange(len(self.links)), np.diff(rows.indptr))
        loads = rows @ volumes
        shares = rows.data * volumes[rows.indices] / loads[owner]
        names = network._links, network._pairs, self.links[owner], rows.indices
        for period, counts in enumerate(self.values[: len(self.links)].T):
            reading = np.fmax(counts, _LEAST_COUNT * loads)[owner]
            traffic = Traffic(*names, shares * reading, reading, reading)
            variances[:, period] = np.bincount(
                owner, checked_variances(self.noise, traffic), len(self.links)
            )
        return variances

    def sample_variances(self, period: int, expected: Array) -> Array:
        """Those of one period's samples, given the volumes that all the readings should have."""
        assert self.samples is not None
        as_counted = np.fmax(self.values[:, period], _LEAST_COUNT * expected)
        expected = np.where(self.is_total, as_counted, expected)[len(self.links) :]
        shape = self.samples.values.shape
        precision = [np.broadcast_to(part, shape)[:, [period]] for part in self.samples.precision]
        values = self.samples.values[:, [period]]
        one = replace(self.samples, values=values, precision=Precision(*precision))
        return one.variances(expected[:, None])[:, 0]

    def label(self, reading: int, network: NetworkState) -> str:
        """A reading's name in a sentence."""
        if self.samples is not None and reading >= len(self.links):
            return self.samples.label(reading - len(self.links))
        return "the count on {} → {}".format(*network._links[self.links[reading]])


def _shared_periods(
    counted: tuple[int | str, ...], sampled: tuple[int | str, ...]
) -> tuple[int | str, ...]:
    """With labels, those of the side that has them all. Without, they are matched in order."""
    labelled = [own for own in (counted, sampled) if are_labelled(own)]
    if len(labelled) < 2 and len(counted) != len(sampled):
        raise InvalidInputError(
            f"The counts have {len(counted) or 'no'} periods and the samples have "
            f"{len(sampled) or 'none'}. Give both the same periods, with NaN for a gap."
        )
    periods = max(labelled, key=len, default=counted)
    if not all(set(own) <= set(periods) for own in labelled):
        first, second = min(set(counted) - set(sampled)), min(set(sampled) - set(counted))
        raise InvalidInputError(
            f"Only the counts have the period {first!r}, and only the samples have {second!r}. "
            "Label both alike, and give one of them all the periods, with NaN for a gap."
        )
    return periods


def _on(periods: Periods, own: Periods, values: Array, elsewhere: float) -> Array:
    """Columns for one's own periods, as columns for all. One that serves for all stays."""
    if not are_labelled(own) or own == periods or values.shape[1] < len(own):
        return values
    places = {period: place for place, period in enumerate(periods)}
    spread = np.full((len(values), len(periods)), elsewhere)
    spread[:, [places[period] for period in own]] = values
    return spread
