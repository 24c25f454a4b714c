"""The readings that a plan would get from known volumes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._candidates import labels
from .._checks import as_numbers, is_pandas
from .._design.recovery import Result
from .._errors import InvalidInputError
from .._stored import unwrap
from .._tables.names import counts_from_zero
from .._types import Array
from ._demands import Periods, are_labelled, demand_arrays, period_labels, truth_by_pair
from ._network import Network
from ._planned import Planned, planned_readings
from ._reading_table import ReadingTable, stacked
from ._routed import RoutedNetwork
from ._source import monitors_of

_MOST_PACKETS = 1e18  # NumPy's Poisson numbers have 64 bits
_HIGHEST_RATE = 1 + 1e-6  # a solver's tolerance above every packet


class _Truth(NamedTuple):
    """Pairs × periods, on a network's routes. Without periods there is one column."""

    network: RoutedNetwork
    volumes: Array
    periods: Periods


def simulate(result: Result, truth: object, seed: int | None) -> ReadingTable:
    """Sampled packets are Poisson numbers. All other errors are normal."""
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidInputError(f"seed must be a whole number from 0 up, not {seed!r}.") from None
    source = monitors_of(result.design.candidates)
    assert source is not None
    network, volumes, periods = _as_truth(truth, source.network)
    parts = list(planned_readings(result))
    if not parts:
        raise InvalidInputError("All weights are zero, so this plan reads nothing.")
    planned_periods = tuple(labels.period_labels(result.design.candidates))
    if not planned_periods:
        table = stacked([part.table for part in parts])
        return _drawn(replace(table, periods=periods), table.rows(network) @ volumes, random)
    if periods and len(periods) != len(planned_periods):
        raise InvalidInputError(
            f"The plan has {len(planned_periods):,} periods, but the truth has {len(periods):,}. "
            "Give a volume for each of the plan's periods, as merge_periods does."
        )
    table = _side_by_side(parts, periods if are_labelled(periods) else planned_periods)
    expected = table.rows(network) @ volumes + table.values  # NaN where a monitor is off
    return _drawn(table, expected, random)


def _drawn(table: ReadingTable, expected: Array, random: np.random.Generator) -> ReadingTable:
    sd, share, rate, packets_per_unit = table.errors
    if (rate > _HIGHEST_RATE).any():
        reading = int(np.argmax(rate.max(axis=1)))
        raise InvalidInputError(
            f"The plan samples {table.label(reading)} at a rate of {rate.max():.4g}, which is "
            "more than every packet. Limit the weights to 1/rate, as packet_budget does."
        )
    values = expected + np.hypot(sd, share * expected) * random.standard_normal(expected.shape)
    scale = np.broadcast_to(rate * packets_per_unit, expected.shape)
    sampled = (scale > 0) & (scale * expected < _MOST_PACKETS)
    values[sampled] = random.poisson(scale[sampled] * expected[sampled]) / scale[sampled]
    return replace(table, values=values)


def _side_by_side(parts: Sequence[Planned], periods: Periods) -> ReadingTable:
    """A time model's readings, with one row for each and a gap where it is not taken."""
    long = stacked([part.table for part in parts])
    sizes = [len(part.table) for part in parts]
    period = np.repeat([part.period for part in parts], sizes)
    kind = np.repeat([part.kind for part in parts], sizes)
    names = np.column_stack([kind, long.site, long.origin, long.destination])
    reading = np.unique(names, axis=0, return_inverse=True)[1].ravel()
    return long.by_period(reading, period, periods)


def _as_truth(truth: Any, network: RoutedNetwork) -> _Truth:
    if isinstance(truth, Network):
        return _Truth(unwrap(truth), truth.volumes.reshape(len(truth.pairs), -1), truth.periods)
    has_headings = is_pandas(truth, "DataFrame") and not counts_from_zero(truth.columns)
    given = truth_by_pair(truth)
    volumes = _by_pair(given, network) if isinstance(given, Mapping) else _in_order(given, network)
    periods = period_labels(truth.columns if has_headings else None, volumes)
    return _Truth(network, volumes.reshape(len(volumes), -1), periods)


def _by_pair(truth: Mapping[Any, Any], network: RoutedNetwork) -> Array:
    """As in any demands, a pair that is not listed has no traffic."""
    loops = network.rule.access_links
    origins, destinations, given = demand_arrays(truth, network.topology, loops=loops)
    size = np.int64(len(network.nodes))
    known, keys = network.origins * size + network.destinations, origins * size + destinations
    if (unknown := np.flatnonzero(~np.isin(keys, known))).size:
        pair = network.nodes[origins[unknown[0]]], network.nodes[destinations[unknown[0]]]
        raise InvalidInputError(
            f"The truth has traffic for {pair!r}, which has no route in the plan's network. "
            "Pass a Network with these demands as the truth."
        )
    order = np.argsort(known)
    volumes = np.zeros((len(known), *given.shape[1:]))
    volumes[order[np.searchsorted(known, keys, sorter=order)]] = given
    return volumes


def _in_order(truth: object, network: RoutedNetwork) -> Array:
    volumes = as_numbers(truth, "truth").astype(np.float64)
    if volumes.ndim not in (1, 2) or len(volumes) != len(network.pairs) or not volumes.size:
        raise InvalidInputError(
            f"truth must have a volume for each of the {len(network.pairs):,} pairs, or a row of "
            f"them with one for each period, but has shape {volumes.shape}."
        )
    if (wrong := np.argwhere(~(np.isfinite(volumes) & (volumes >= 0)))).size:
        raise InvalidInputError(
            f"The true volume of {network.pairs[wrong[0, 0]]!r} is {volumes[tuple(wrong[0])]:g}. "
            "It must be a finite number, zero or more."
        )
    return volumes
