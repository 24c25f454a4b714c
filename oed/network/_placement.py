"""Where a network's monitors can stand, and what each of them reads."""

from collections.abc import Hashable, Iterable
from itertools import compress

import numpy as np

from .._candidates.stack import Stack
from .._errors import InvalidInputError
from .._types import Array
from ._demands import mean_volumes
from ._monitor_rows import monitor_rows
from ._noise import NoiseModel
from ._sites import Sites
from ._state import NetworkState

# For the noise, a flow's volume is at least this share of its mean over the periods.
_VOLUME_FLOOR = 1e-3


def monitor_stacks(
    network: NetworkState,
    observe: str,
    at: str,
    noise: NoiseModel | None,
    periods: Iterable[int | None],
    connectors: bool,
    sites: Sites | None,
) -> tuple[tuple[Hashable, ...], list[Stack]]:
    """The monitors' names, and their rows with the noise of each period."""
    names = network._links if at == "links" else network._nodes
    monitor_of = np.arange(len(names)) if at == "links" else network._heads
    if not connectors:
        existing = network._mask(sites.existing if sites else (), at)
        kept = existing | ~(network._is_connector() if at == "links" else network._rule.closed)
        if not kept.any():
            raise InvalidInputError(f"Without connectors, no {at} are left. Allow them.")
        read = (monitor_of >= 0) & (existing[monitor_of] | ~network._is_connector())
        monitor_of = np.where(read, np.cumsum(kept)[monitor_of] - 1, -1)
        names = tuple(compress(names, kept))
    rows = monitor_rows(network, monitor_of, len(names), observe)
    if noise is None:
        return names, [rows.stack() for _ in periods]
    return names, [rows.noisy_stack(noise, _volumes(network, period)) for period in periods]


def _volumes(network: NetworkState, period: int | None) -> Array:
    """Those that set the noise."""
    volumes = mean_volumes(network._volumes)
    if period is None:
        return volumes
    return np.maximum(network._volumes[:, period], _VOLUME_FLOOR * volumes)
