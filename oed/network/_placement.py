"""Where a network's monitors can stand, and what each of them reads."""

from collections.abc import Hashable, Iterable
from itertools import compress

import numpy as np

from .._candidates.stack import Stack
from .._errors import InvalidInputError
from .._types import Array
from ._demands import mean_volumes, positive_volumes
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
    existing = sites.existing if sites else ()
    monitor_of = links_read(network, at, connectors, existing)
    if not connectors:
        is_unreal = network._is_connector() if at == "links" else network._rule.closed
        kept = network._mask(existing, at) | ~is_unreal
        if not kept.any():
            raise InvalidInputError(f"Without connectors, no {at} are left. Allow them.")
        monitor_of = np.where(monitor_of >= 0, np.cumsum(kept)[monitor_of] - 1, -1)
        names = tuple(compress(names, kept))
    rows = monitor_rows(network, monitor_of, len(names), observe)
    if noise is None:
        return names, [rows.stack() for _ in periods]
    means = positive_volumes(mean_volumes(network._volumes))
    volumes = (_floored(network._volumes, means, period) for period in periods)
    return names, [rows.noisy_stack(noise, each) for each in volumes]


def links_read(
    network: NetworkState, at: str, connectors: bool, existing: Iterable[Hashable]
) -> Array:
    """For each link, the link or node whose monitor would read it; −1 if none would."""
    site_of = np.arange(len(network._links)) if at == "links" else network._heads
    if connectors:
        return site_of
    is_read = network._mask(existing, at)[site_of] | ~network._is_connector()
    return np.where(is_read, site_of, -1)


def noise_volumes(network: NetworkState, period: int | None) -> Array:
    """The volumes that set the noise."""
    return _floored(network._volumes, positive_volumes(mean_volumes(network._volumes)), period)


def _floored(volumes: Array, means: Array, period: int | None) -> Array:
    return means if period is None else np.maximum(volumes[:, period], _VOLUME_FLOOR * means)
