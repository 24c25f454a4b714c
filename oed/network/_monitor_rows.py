"""The rows and variances of a network's monitors, each by the cheapest way that gives it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._candidates.stack import Stack, independent_noise, taken_rows
from .._information.sparsifying import SparseBasis
from .._linalg import ranges
from .._stored import stored
from .._types import Array, Sparse
from ._noise import (
    NoiseModel,
    PacketSampling,
    RelativeError,
    TollEvasion,
    Traffic,
    checked_variances,
)
from ._routed import RoutedNetwork
from ._transit import Transit


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of all monitors, which are the same in every period.

    Attributes:
        X: The rows, link after link. Each stored entry is one flow's fraction on one link.
        links: The monitored links, in that order, as rows of the routing matrix.
        entries: How many entries of X belong to each of those links.
        offsets: Monitor i has the rows offsets[i]:offsets[i + 1].
    """

    X: Sparse
    links: Array
    entries: Array
    offsets: Array

    @classmethod
    def of(
        cls, routing: Sparse, monitor_of: Array, monitors: int, groups: Array | None
    ) -> "Observations":
        """Give each link's rows to its monitor.

        Args:
            routing: Links × pairs.
            monitor_of: For each link, its monitor, or -1 for none.
            monitors: The number of monitors.
            groups: A number for each pair, if a link adds up the flows that share one.
        """
        links, first_links = _monitored_links(monitor_of, monitors)
        if not np.array_equal(links, np.arange(routing.shape[0])):
            routing = taken_rows(routing, links)
        if groups is None:
            X, first_rows = _row_per_flow(routing), routing.indptr
        else:
            X = _row_per_group(routing, groups) if groups.any() else _row_per_link(routing)
            first_rows = np.searchsorted(X.indptr, routing.indptr)
        X.has_canonical_format = True
        return cls(X, links, np.diff(routing.indptr), first_rows[first_links].astype(np.int64))

    def traffic(self, network: RoutedNetwork, volumes: Array) -> Traffic:
        """What a noise model needs to know of each entry of X."""
        pair = self.X.indices.view()
        link = np.repeat(self.links.astype(np.int32), self.entries)
        volume = volumes[pair]
        volume *= self.X.data
        pair.flags.writeable = link.flags.writeable = False
        loads = network.routing @ volumes
        load, reading = np.repeat(loads[self.links], self.entries), volume
        if self.X.shape[0] < self.X.nnz:
            reading = np.repeat(self.X @ volumes, np.diff(self.X.indptr))
        return Traffic(network.links, network.pairs, link, pair, volume, load, reading)

    def by_row(self, variances: Array) -> Array:
        """The variance of each row of X, given that of each entry."""
        if self.X.shape[0] == self.X.nnz:
            return variances
        return np.add.reduceat(variances, self.X.indptr[:-1])


@stored("monitor rows", "network monitor_of monitors observe")
@dataclass(frozen=True, eq=False)
class MonitorRows:
    """Rows taken from the routing matrix.

    Attributes:
        monitor_of: For each link, its monitor, or -1 for none.
        monitors: The number of monitors.
        observe: As for `Network.monitors`.
    """

    network: RoutedNetwork
    monitor_of: Array
    monitors: int
    observe: str

    @cached_property
    def observations(self) -> Observations:
        destinations = self.network.destinations
        groups = {"od": None, "destination": destinations, "total": 0 * destinations}[self.observe]
        return Observations.of(self.network.routing, self.monitor_of, self.monitors, groups)

    def build(self) -> Sparse:
        return self.observations.X

    def stack(self, variances: Array | None = None) -> Stack:
        """The monitors, given the variance of each row."""
        return Stack.of_rows(self.observations.X, self.observations.offsets, variances)

    def in_period(self, noise: NoiseModel | None, period: int | None) -> Stack:
        """The monitors, with the variances that this noise gives the period's volumes."""
        if noise is None:
            return self.stack()
        volumes = self.network.noise_volumes(period)
        if self.observe != "od" and _is_proportional(noise):
            return self.stack(checked_variances(noise, self._traffic_by_reading(volumes)))
        rows = self.observations
        traffic = rows.traffic(self.network, volumes)
        return self.stack(rows.by_row(checked_variances(noise, traffic)))

    def _traffic_by_reading(self, volumes: Array) -> Traffic:
        """The traffic as it would be if each reading were one flow."""
        X, links = self.observations.X, self.observations.links
        first_entries = X.indptr[:-1]
        places = np.searchsorted(np.cumsum(self.observations.entries), first_entries, side="right")
        return self._traffic(links[places], X.indices[first_entries], X @ volumes)

    def _traffic(self, links: Array, pairs: Array, readings: Array) -> Traffic:
        loads = np.bincount(links, readings)[links]
        names = self.network.links, self.network.pairs
        return Traffic(*names, links, pairs, readings, loads, readings)


@stored("transit rows", "network monitor_of monitors observe")
class TransitRows(MonitorRows):
    """Readings by destination, taken from the next hops. They need no routing matrix."""

    @property
    def _transit(self) -> Transit:
        transit = self.network.routes.transit
        assert transit is not None
        return transit

    @cached_property
    def _selection(self) -> tuple[Array, Array, Array]:
        """The monitors' readings among all, the link of each, and the monitors' offsets."""
        links, first_links = _monitored_links(self.monitor_of, self.monitors)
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
    network: RoutedNetwork, monitor_of: Array, monitors: int, observe: str
) -> MonitorRows:
    """Give each link's rows to its monitor."""
    from_hops = observe == "destination" and network.routes.transit is not None
    return (TransitRows if from_hops else MonitorRows)(network, monitor_of, monitors, observe)


def _is_proportional(noise: NoiseModel) -> bool:
    """Whether flows that are read together have the variance of one flow with their volume.

    A subclass may have any `variances`, so it is not taken for granted.
    """
    if type(noise) is TollEvasion:
        return not isinstance(noise.rate, tuple)
    return type(noise) in (PacketSampling, RelativeError)


def _monitored_links(monitor_of: Array, monitors: int) -> tuple[Array, Array]:
    """The links that have a monitor, sorted by it, and where each monitor's start among them."""
    links = np.argsort(monitor_of, kind="stable")[np.count_nonzero(monitor_of < 0) :]
    return links, np.searchsorted(monitor_of[links], np.arange(monitors + 1))


def _row_per_flow(routing: Sparse) -> Sparse:
    offsets = np.arange(routing.nnz + 1, dtype=routing.indices.dtype)
    shape = routing.nnz, routing.shape[1]
    return sparse.csr_array((routing.data, routing.indices, offsets), shape=shape)


def _row_per_link(routing: Sparse) -> Sparse:
    """The links that carry anything. They share the entries of the routing matrix."""
    offsets = np.unique(routing.indptr)
    shape = len(offsets) - 1, routing.shape[1]
    return sparse.csr_array((routing.data, routing.indices, offsets), shape=shape)


def _row_per_group(routing: Sparse, groups: Array) -> Sparse:
    # Transposing twice sorts every link's flows by group in linear time.
    order = np.argsort(groups, kind="stable").astype(routing.indices.dtype)
    grouped = routing.tocsc()[:, order].tocsr()
    columns = order[grouped.indices]
    targets = groups[columns]
    starts_row = np.ones(routing.nnz + 1, dtype=bool)
    starts_row[1:-1] = targets[1:] != targets[:-1]
    starts_row[routing.indptr] = True
    offsets = np.flatnonzero(starts_row).astype(columns.dtype)
    shape = len(offsets) - 1, routing.shape[1]
    return sparse.csr_array((grouped.data, columns, offsets), shape=shape)
