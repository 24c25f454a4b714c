"""Counts and samples together, as rows of readings over the same periods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._types import Array, Sparse
from ._counts import LinkCounts
from ._demands import Periods, are_labelled
from ._noise import NoiseModel, Traffic, checked_variances
from ._reading_table import ReadingErrors, ReadingTable
from ._readings import Readings, reading_table
from ._routed import RoutedNetwork

# For its noise, a count is at least this fraction of the expected load, so that none is exact.
_LEAST_COUNT = 1e-3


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
    periods: Periods
    is_total: Array
    noise: NoiseModel | None

    @classmethod
    def of(
        cls, network: RoutedNetwork, counts: Any, samples: Any, noise: NoiseModel | None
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
            errors = ReadingErrors(*(_on(periods, table.periods, part, 0) for part in table.errors))
            sampled = _on(periods, table.periods, table.values, np.nan)
            table = replace(table, values=sampled, periods=periods, errors=errors)
            counted = [_on(periods, own, values, np.nan)] if len(links) else []
            values = np.vstack([*counted, sampled])
            is_total = np.concatenate([is_total, table.is_total])
        if not len(values):
            raise InvalidInputError("There is nothing to estimate from. Give counts or samples.")
        return cls(links, table, values, periods, is_total, noise)

    def rows(self, network: RoutedNetwork) -> Sparse:
        """Readings × pairs, on the network's routes."""
        counted = network.routing[self.links]
        if self.samples is None:
            return counted
        return sparse.csr_array(sparse.vstack([counted, self.samples.rows(network)], format="csr"))

    def count_variances(self, network: RoutedNetwork, volumes: Array) -> Array:
        """Counts × periods. A noise model sees these volumes, scaled to add up to each count."""
        variances = np.ones((len(self.links), self.values.shape[1]))
        rows = network.routing[self.links]
        if self.noise is None or not rows.nnz:
            return variances
        owner = np.repeat(np.arange(len(self.links)), np.diff(rows.indptr))
        loads = rows @ volumes
        fractions = rows.data * volumes[rows.indices] / loads[owner]
        names = network.links, network.pairs, self.links[owner], rows.indices
        for period, counts in enumerate(self.values[: len(self.links)].T):
            reading = np.fmax(counts, _LEAST_COUNT * loads)[owner]
            traffic = Traffic(*names, fractions * reading, reading, reading)
            variances[:, period] = np.bincount(
                owner, checked_variances(self.noise, traffic), len(self.links)
            )
        return variances

    def sample_variances(self, period: int, expected: Array) -> Array:
        """Those of one period's samples, given the volumes that all the readings should have."""
        assert self.samples is not None
        as_counted = np.fmax(self.values[:, period], _LEAST_COUNT * expected)
        expected = np.where(self.is_total, as_counted, expected)[len(self.links) :]
        return self.samples.variances(period, expected)

    def label(self, reading: int, network: RoutedNetwork) -> str:
        """A reading's name in a sentence."""
        if self.samples is not None and reading >= len(self.links):
            return self.samples.label(reading - len(self.links))
        return "the count on {} → {}".format(*network.links[self.links[reading]])


def _shared_periods(counted: Periods, sampled: Periods) -> Periods:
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
    spread = np.full((len(values), len(periods)), elsewhere, float)
    spread[:, [places[period] for period in own]] = values
    return spread
