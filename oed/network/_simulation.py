"""The readings that a plan would get from known volumes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._candidates import labels
from .._checks import as_numbers, is_pandas
from .._design.recovery import Result
from .._errors import InvalidInputError
from .._tables.names import counts_from_zero
from .._types import Array
from ._demands import demand_arrays, period_labels
from ._network import Network
from ._planned import Planned, planned_readings
from ._readings import Precision, ReadingTable, stacked
from ._source import monitors_of

_MOST_PACKETS = 1e18  # NumPy's Poisson numbers have 64 bits
_HIGHEST_RATE = 1 + 1e-6  # a solver's tolerance above every packet


class _Truth(NamedTuple):
    """Pairs × periods, on a network's routes. Without periods there is one column."""

    network: Network
    volumes: Array
    periods: tuple[int | str, ...]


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
    is_labelled = bool(periods) and isinstance(periods[0], str)
    table = _side_by_side(parts, periods if is_labelled else planned_periods)
    expected = table.rows(network) @ volumes + table.values  # NaN where a monitor is off
    return _drawn(table, expected, random)


def _drawn(table: ReadingTable, expected: Array, random: np.random.Generator) -> ReadingTable:
    sd, share, rate, packets_per_unit = table.precision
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


def _side_by_side(parts: Sequence[Planned], periods: tuple[int | str, ...]) -> ReadingTable:
    """A time model's readings, with one row for each and a gap where it is not taken."""
    long = stacked([part.table for part in parts])
    sizes = [len(part.table) for part in parts]
    period = np.repeat([part.period for part in parts], sizes)
    kind = np.repeat([part.kind for part in parts], sizes)
    names = np.column_stack([kind, long.site, long.origin, long.destination])
    _, first, reading = np.unique(names, axis=0, return_index=True, return_inverse=True)

    def spread(column: Array, blank: float = 0.0) -> Array:
        wide = np.full((len(first), len(periods)), blank)
        wide[reading.ravel(), period] = column[:, 0]
        return wide

    sd, share, rate, packets_per_unit = long.precision
    return replace(
        long,
        site=long.site[first],
        origin=long.origin[first],
        destination=long.destination[first],
        values=spread(long.values, np.nan),
        periods=periods,
        precision=Precision(spread(sd), spread(share), spread(rate), spread(packets_per_unit, 1.0)),
    )


def _as_truth(truth: Any, network: Network) -> _Truth:
    if isinstance(truth, Network):
        return _Truth(truth, truth.volumes.reshape(len(truth.pairs), -1), truth.periods)
    is_table = is_pandas(truth, "Series") or is_pandas(truth, "DataFrame")
    headings = truth.columns if is_pandas(truth, "DataFrame") else None
    if is_table and not counts_from_zero(truth.index):
        if not truth.index.is_unique:
            raise InvalidInputError("truth lists a pair more than once: add up its volumes first.")
        truth = dict(zip(truth.index, truth.to_numpy(), strict=True))
    volumes = _by_pair(truth, network) if isinstance(truth, Mapping) else _in_order(truth, network)
    is_labelled = headings is not None and not counts_from_zero(headings)
    periods = period_labels(headings if is_labelled else None, volumes)
    return _Truth(network, volumes.reshape(len(volumes), -1), periods)


def _by_pair(truth: Mapping[Any, Any], network: Network) -> Array:
    """As in any demands, a pair that is not listed has no traffic."""
    loops = network._rule.access_links
    origins, destinations, given = demand_arrays(truth, network._topology, loops=loops)
    size = np.int64(len(network.nodes))
    known, keys = network._origins * size + network._destinations, origins * size + destinations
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


def _in_order(truth: object, network: Network) -> Array:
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
