"""The readings that a plan will take: the name and the errors of each row of its monitors."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.periods import periods_of
from .._candidates.stack import Stack
from .._design.recovery import Result
from .._errors import InvalidInputError
from .._linalg import ranges
from .._tables.display import counted
from .._types import Array, Sparse
from ._noise import PacketSampling, RelativeError, Traffic
from ._reading_table import ANY, ReadingErrors, ReadingTable
from ._sensor import Sensor
from ._source import MonitorSource, monitors_of


class Planned(NamedTuple):
    """The readings of some monitors of one kind in one period, with values of zero.

    Attributes:
        monitors: Those monitors, as positions among the design's candidates.
        sizes: How many readings each takes.
        kind: The position of their kind in the source's `sensors`.
    """

    table: ReadingTable
    monitors: Array
    sizes: Array
    kind: int
    period: int


def planned_readings(result: Result) -> Iterator[Planned]:
    """Those of the monitors in use. Each monitor's come in the order of its rows."""
    candidates, start = result.design.candidates, 0
    for period, monitors in enumerate(periods_of(candidates) or [candidates]):
        source = _described(monitors)
        weights = result.weights[start : start + len(monitors)]
        used = np.flatnonzero(weights)
        sites, kinds = source.locate([monitors.names[place] for place in used.tolist()])
        if (sites < 0).any():
            raise _foreign(monitors, used[sites.argmin()])
        for kind in np.unique(kinds).tolist():
            chosen = used[kinds == kind]
            stack = monitors.stack.take(chosen)
            table = _labelled(source, kind, sites[kinds == kind], stack)
            if table is None:
                raise _foreign(monitors, None)
            sizes = np.diff(stack.offsets)
            table = _weighted(table, np.repeat(weights[chosen], sizes)[:, None])
            yield Planned(table, start + chosen, sizes, kind, period)
        start += len(monitors)


def by_monitor(result: Result, readings: ReadingTable) -> dict[Hashable, Array]:
    """The values of readings, matched by name to the rows of the plan's monitors."""
    candidates = result.design.candidates
    count = len(periods_of(candidates)) or 1
    if readings.values.shape[1] != count:
        raise InvalidInputError(
            f"The plan is for {counted(count, 'period')}, but the readings have "
            f"{readings.values.shape[1]:,}. Use network.estimate(samples=...), which takes any."
        )
    # Two kinds of sensor on one site can take readings of the same name. Those go in order.
    unmatched = defaultdict[Hashable, deque[float]](deque)
    for reading, period in np.argwhere(~np.isnan(readings.values)).tolist():
        unmatched[readings.name(reading), period].append(readings.values[reading, period])
    observed: dict[Hashable, Array] = {}
    for part in planned_readings(result):
        values = np.empty(len(part.table))
        for row in range(len(values)):
            found = unmatched[part.table.name(row), part.period]
            if not found:
                raise InvalidInputError(
                    f"The plan reads {part.table.label(row)}, but the readings lack it. Use "
                    "network.estimate(samples=...), which allows gaps."
                )
            values[row] = found.popleft()
        names = (candidates.names[monitor] for monitor in part.monitors.tolist())
        observed.update(zip(names, np.split(values, np.cumsum(part.sizes)[:-1]), strict=True))
    if others := sum(map(len, unmatched.values())):
        raise InvalidInputError(
            f"The plan does not take {others:,} of these readings. Use "
            "network.estimate(samples=...), which needs no plan."
        )
    return observed


def _described(monitors: Experiments) -> MonitorSource:
    source = monitors_of(monitors)
    if source is None:
        raise _foreign(monitors, 0)
    if not source.sensors:
        raise InvalidInputError(
            "These monitors were stored by an earlier version, which did not keep what they "
            "observe. Make them again with network.monitors(...), and certify these weights."
        )
    return source


def _labelled(source: MonitorSource, kind: int, sites: Array, stack: Stack) -> ReadingTable | None:
    """The rows' readings with a weight of 1. None if the rows are not those of this sensor."""
    network, sensor, X = source.network, source.sensors[kind], sparse.csr_array(stack.X)
    links = _links_of(source, kind, sites)
    sizes = _row_counts(network.routing[links], sensor.observe, network.destinations)
    if X.shape != (sizes.sum(), len(network.pairs)) or not np.diff(X.indptr).all():
        return None
    pair, anywhere = X.indices[X.indptr[:-1]], np.full(X.shape[0], ANY, np.int32)
    table = ReadingTable(
        network.links,
        network.nodes,
        np.repeat(links, sizes),
        network.origins[pair] if sensor.observe == "od" else anywhere,
        anywhere if sensor.observe == "total" else network.destinations[pair],
        np.zeros((X.shape[0], 1)),
        (),
        _errors(sensor, stack),
    )
    # Joined lists keep the source of the first, which need not describe the others.
    if (table.rows(network) != X).nnz:
        return None
    if sensor.noise is None:
        return table
    expected = X @ network.noise_volumes(source.period)
    traffic = Traffic(network.links, network.pairs, table.site, pair, expected, expected)
    stated = sensor.noise.variances(traffic)
    return table if np.allclose(stack.variances, stated, rtol=1e-9, atol=0) else None


def _links_of(source: MonitorSource, kind: int, sites: Array) -> Array:
    """The links that these monitors read, monitor after monitor."""
    site_of = source.readers(kind)
    order = np.argsort(site_of, kind="stable")
    first, last = (np.searchsorted(site_of[order], sites, side) for side in ("left", "right"))
    return np.asarray(order[ranges(first, last - first)])


def _row_counts(routing: Sparse, observe: str, destinations: Array) -> Array:
    """How many rows each of these links has."""
    flows: Array = np.diff(routing.indptr)
    if observe == "od":
        return flows
    if observe == "total":
        return np.minimum(flows, 1)
    entries = np.ones(len(destinations)), (np.arange(len(destinations)), destinations)
    return np.asarray(np.diff((routing @ sparse.csr_array(entries)).indptr))


def _errors(sensor: Sensor, stack: Stack) -> ReadingErrors:
    """Two noise models follow the volume that is read. Any other keeps its planned variances."""
    noise = sensor.noise
    if isinstance(noise, PacketSampling):
        return ReadingErrors.of(rate=noise.rate, packets_per_unit=noise.packets_per_unit)
    if isinstance(noise, RelativeError):
        return ReadingErrors.of(share=noise.share)
    return ReadingErrors.of(sd=np.sqrt(stack.variances))


def _weighted(table: ReadingTable, weights: Array) -> ReadingTable:
    """A weight divides the variance."""
    sd, share, rate, packets_per_unit = table.errors
    roots = np.sqrt(weights)
    errors = ReadingErrors(sd / roots, share / roots, rate * weights, packets_per_unit)
    return replace(table, errors=errors)


def _foreign(monitors: Experiments, position: int | None) -> InvalidInputError:
    what = "some experiments are" if position is None else f"{monitors.names[position]!r} is"
    return InvalidInputError(
        f"This plan's readings have no names, since {what} not from the same call of "
        "network.monitors as its first candidate. To mix sensors, use station_design(kinds=...)."
    )
