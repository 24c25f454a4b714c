"""The candidate monitors of a network: where they stand, and what they are called."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from .._candidates.candidates import Candidates
from .._candidates.experiments import Experiments
from .._candidates.stack import Stack
from .._errors import InvalidInputError
from .._scalars import check_choice
from .._stored import wrap
from .._types import Array
from ._monitor_rows import monitor_rows
from ._routed import RoutedNetwork
from ._sensor import Sensor, as_kept
from ._sites import Sites
from ._source import PLACES, MonitorSource


def monitor_lists(
    network: RoutedNetwork,
    kinds: Sensor | Mapping[str, Sensor],
    at: str,
    connectors: bool,
    sites: Sites | None = None,
    periods: Iterable[int | None] = (None,),
) -> list[Candidates]:
    """For each period, the monitors of one sensor by site, or of several as `(site, kind)`.

    Without `connectors`, only the existing stations of `sites` still read any.
    """
    check_choice("at", at, PLACES)
    kind_names: tuple[str, ...]
    if isinstance(kinds, Sensor):
        sensors, kind_names = [kinds], ()
    else:
        sensors, kind_names = list(kinds.values()), tuple(kinds)
    kept = tuple(map(as_kept, sensors))
    source = MonitorSource(network, at, None, bool(connectors), sites, kept, kind_names)
    names, rows = [], []
    for kind, sensor in enumerate(sensors):
        places, monitor_of = _placed(source, kind)
        rows.append(monitor_rows(network, monitor_of, len(places), sensor.observe))
        names.append([(place, kind_names[kind]) for place in places] if kind_names else places)
    all_names = tuple(chain(*names) if kind_names else names[0])

    def in_period(period: int | None) -> Candidates:
        each = zip(rows, sensors, strict=True)
        stack = Stack.concatenate([own.in_period(sensor.noise, period) for own, sensor in each])
        timed = replace(source, period=period)
        return wrap(Candidates, Experiments(stack, all_names, network.pairs, source=timed))

    return list(map(in_period, periods))


def _placed(source: MonitorSource, kind: int) -> tuple[tuple[Hashable, ...], Array]:
    """The places that get a monitor, and for each link the monitor that reads it, or −1."""
    network, place_of = source.network, source.readers(kind)
    if source.connectors:
        return source.places, place_of
    is_off_road = network.is_connector if source.at == "links" else network.rule.closed
    kept = network.mask(source.existing(kind), source.at) | ~is_off_road
    if not kept.any():
        raise InvalidInputError(f"Without connectors, no {source.at} are left. Allow them.")
    is_read = (place_of >= 0) & kept[place_of]
    monitor_of = np.where(is_read, np.cumsum(kept)[place_of] - 1, -1)
    return tuple(compress(source.places, kept)), monitor_of
