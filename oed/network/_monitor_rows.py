"""The rows and variances of a network's monitors, each by the cheapest way that gives it."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._candidates.stack import Stack, independent_noise
from .._information.sparsifying import SparseBasis
from .._linalg import ranges
from .._stored import stored
from .._types import Array, Sparse
from ._monitors import Observations, checked_variances, monitored_links
from ._noise import NoiseModel, PacketSampling, RelativeError, TollEvasion, Traffic
from ._state import NetworkState
from ._transit import Transit


@stored("monitor rows", "network monitor_of monitors observe")
@dataclass(frozen=True, eq=False)
class MonitorRows:
    """Rows taken from the routing matrix.

    Attributes:
        monitor_of: For each link, its monitor, or -1 for none.
        monitors: The number of monitors.
        observe: As for `Network.monitors`.
    """

    network: NetworkState
    monitor_of: Array
    monitors: int
    observe: str

    @cached_property
    def observations(self) -> Observations:
        destinations = self.network._destinations
        groups = {"od": None, "destination": destinations, "total": 0 * destinations}[self.observe]
        return Observations.of(self.network._routing, self.monitor_of, self.monitors, groups)

    def build(self) -> Sparse:
        return self.observations.X

    def stack(self, variances: Array | None = None) -> Stack:
        """The monitors, given the variance of each row."""
        return Stack.of_rows(self.observations.X, self.observations.offsets, variances)

    def noisy_stack(self, noise: NoiseModel, volumes: Array) -> Stack:
        """The monitors, when the flows have these volumes."""
        if self.observe != "od" and _is_proportional(noise):
            return self.stack(checked_variances(noise, self._traffic_by_reading(volumes)))
        network, rows = self.network, self.observations
        traffic = rows.traffic(network._links, network._pairs, volumes, network._routing @ volumes)
        return self.stack(rows.by_row(checked_variances(noise, traffic)))

    def _traffic_by_reading(self, volumes: Array) -> Traffic:
        """As if each reading were one flow."""
        X, links = self.observations.X, self.observations.links
        first_entries = X.indptr[:-1]
        places = np.searchsorted(np.cumsum(self.observations.entries), first_entries, side="right")
        return self._traffic(links[places], X.indices[first_entries], X @ volumes)

    def _traffic(self, links: Array, pairs: Array, readings: Array) -> Traffic:
        loads = np.bincount(links, readings)[links]
        names = self.network._links, self.network._pairs
        return Traffic(*names, links, pairs, readings, loads, readings)


@stored("transit rows", "network monitor_of monitors observe")
class TransitRows(MonitorRows):
    """Readings by destination, taken from the next hops. They need no routing matrix."""

    @property
    def _transit(self) -> Transit:
        transit = self.network._transit
        assert transit is not None
        return transit

    @cached_property
    def _selection(self) -> tuple[Array, Array, Array]:
        """The monitors' readings among all, the link of each, and the monitors' offsets."""
        links, first_links = monitored_links(self.monitor_of, self.monitors)
        counts = np.diff(self._transit.offsets)[links]
        readings = ranges(self._transit.offsets[links], counts)
        return readings, np.repeat(links, counts), np.append(0, np.cumsum(counts))[first_links]

    @cached_property
    def _basis(self) -> SparseBasis:
        basis = self._transit.basis
        if np.array_equal(self.monitor_of, np.arange(len(self.monitor_of))):
            return basis
        return basis.with_rows(basis.rows[self._selection[0]])

    def stack(self, variances: Array | None = None) -> Stack:
        noise = independent_noise(variances, self._basis.rows.shape[0])
        return Stack.in_basis(self._basis, self, self._selection[2], noise)

    def _traffic_by_reading(self, volumes: Array) -> Traffic:
        chosen, links, _ = self._selection
        readings = self._transit.readings(volumes)
        return self._traffic(links, self._transit.pairs[chosen], readings[chosen])


def monitor_rows(
    network: NetworkState, monitor_of: Array, monitors: int, observe: str
) -> MonitorRows:
    """Give each link's rows to its monitor."""
    from_hops = observe == "destination" and network._transit is not None
    return (TransitRows if from_hops else MonitorRows)(network, monitor_of, monitors, observe)


def _is_proportional(noise: NoiseModel) -> bool:
    """Whether flows that are read together have the variance of one flow with their volume.

    A subclass may have any `variances`, so it is not taken for granted.
    """
    if type(noise) is TollEvasion:
        return not isinstance(noise.rate, tuple)
    return type(noise) in (PacketSampling, RelativeError)
