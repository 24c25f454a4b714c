"""Readings as arrays: the name, the values and the errors of each."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._stored import stored
from .._tables.display import amount
from .._tables.lookup import Lookup
from .._tables.results import Column, ResultTable
from .._types import Array, Sparse
from ._demands import Periods
from ._routed import RoutedNetwork
from ._topology import Pair, as_objects

ANY = -1  # as an origin or a destination
# A relative error of nothing would make a reading exact. This fraction of the mean is the least.
_LEAST_EXPECTED = 1e-6


@stored("reading errors", "sd share rate packets_per_unit")
class ReadingErrors(NamedTuple):
    """A reading of the expected volume x has the variance sd² + (share·x)² + x/(rate·packets).

    Each is an array that broadcasts to readings × periods. A rate of 0 means no sampling.
    """

    sd: Array
    share: Array
    rate: Array
    packets_per_unit: Array

    @classmethod
    def of(
        cls, sd: Array | float = 0, share: float = 0, rate: float = 0, packets_per_unit: float = 1
    ) -> Self:
        """Errors that hold in every period. `sd` may differ from reading to reading."""
        parts = sd, share, rate, packets_per_unit
        return cls(*(np.asarray(part, float).reshape(-1, 1) for part in parts))


@stored("readings", "links nodes site origin destination values periods errors")
@dataclass(frozen=True, eq=False)
class ReadingTable:
    """What `Readings` shows. Names are kept as positions, since there may be millions.

    Attributes:
        site: Each reading's place in `links`; from `len(links)` on, in `nodes`. A node stands
            for all the links that enter it.
        origin: A position in `nodes`, or `ANY`.
        destination: Likewise.
        values: Readings × periods, with NaN for a gap. Without periods it has one column.
    """

    links: tuple[Pair, ...]
    nodes: tuple[Hashable, ...]
    site: Array
    origin: Array
    destination: Array
    values: Array
    periods: Periods
    errors: ReadingErrors

    def __len__(self) -> int:
        return len(self.site)

    @property
    def is_total(self) -> Array:
        return np.asarray((self.origin == ANY) & (self.destination == ANY))

    def rows(self, network: RoutedNetwork) -> Sparse:
        """Readings × pairs: the fraction of each flow that a reading counts, on these routes."""
        sites, site = np.unique(self.site, return_inverse=True)
        seen = sparse.coo_array(self._links_read(sites, network) @ network.routing)
        size = len(network.nodes) + 1
        origin, destination = (self._nodes_in(network, e) for e in (self.origin, self.destination))
        keys, reading = np.unique((site * size + origin) * size + destination, return_inverse=True)

        # An entry of the routing belongs to up to four readings: each of its ends may be open.
        rows, entries = [np.zeros(0, int)], [np.zeros(0, int)]
        for pattern in np.unique(2 * (origin > 0) + (destination > 0)).tolist():
            names_origin, names_destination = divmod(pattern, 2)
            wanted = seen.row.astype(np.int64) * size**2
            if names_origin:
                wanted += (network.origins[seen.col] + np.int64(1)) * size
            if names_destination:
                wanted += network.destinations[seen.col] + 1
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            entries.append(np.flatnonzero(keys[places] == wanted))
            rows.append(places[entries[-1]])
        row, entry = np.concatenate(rows), np.concatenate(entries)
        shape = len(keys), seen.shape[1]
        return sparse.csr_array((seen.data[entry], (row, seen.col[entry])), shape)[reading]

    def variances(self, period: int, expected: Array) -> Array:
        """Those in one period, given the volumes that the readings are expected to have.

        The volumes are raised to one sampled packet, so that no variance is zero.
        """
        in_period = (np.broadcast_to(part, self.values.shape)[:, period] for part in self.errors)
        sd, share, rate, packets_per_unit = in_period
        expected = np.maximum(expected, 0.0)
        least = _LEAST_EXPECTED * (expected.mean() if expected.any() else 1.0)
        packet = 1 / np.where(rate > 0, rate * packets_per_unit, np.inf)  # as a volume
        variances = np.maximum(expected, packet) * packet
        variances = variances + sd**2 + (share * np.maximum(expected, least)) ** 2
        return np.where(np.isnan(self.values[:, period]), 1.0, variances)

    def by_period(self, reading: Array, period: Array, periods: Periods) -> Self:
        """Pivot a table of one column, each of whose rows is some reading in some period."""
        first = np.unique(reading, return_index=True)[1]

        def spread(column: Array, blank: float = 0.0) -> Array:
            wide = np.full((len(first), len(periods) or 1), blank)
            wide[reading, period] = column.ravel()
            return wide

        sd, share, rate, per_unit = self.errors
        return replace(
            self,
            site=self.site[first],
            origin=self.origin[first],
            destination=self.destination[first],
            values=spread(self.values, np.nan),
            periods=periods,
            errors=ReadingErrors(spread(sd), spread(share), spread(rate), spread(per_unit, 1.0)),
        )

    def name(self, reading: int) -> tuple[Hashable, Hashable, Hashable]:
        """The monitor, the origin and the destination, where None is any."""
        site = int(self.site[reading])
        monitor = self.links[site] if site < len(self.links) else self.nodes[site - len(self.links)]
        ends = int(self.origin[reading]), int(self.destination[reading])
        origin, destination = (None if end == ANY else self.nodes[end] for end in ends)
        return monitor, origin, destination

    def label(self, reading: int) -> str:
        """A reading's name in a sentence."""
        _, origin, destination = self.name(reading)
        what = "the total" if origin is None and destination is None else "the traffic"
        what += "" if origin is None else f" from {origin}"
        what += "" if destination is None else f" to {destination}"
        site = int(self.site[reading])
        if site >= len(self.links):
            return f"{what} at {self.nodes[site - len(self.links)]}"
        return f"{what} on {self.links[site][0]} → {self.links[site][1]}"

    def _name_columns(self, readings: Array) -> list[Column]:
        """The names of some readings: a link's ends or a node, the origin and the destination."""
        site, no_node = self.site[readings], [None] * len(self.nodes)
        columns = []
        if (self.site < len(self.links)).any() or not len(self):
            for end, heading in enumerate(("source", "target")):
                ends = as_objects([*(link[end] for link in self.links), *no_node])
                columns.append(Column(heading, ends[site]))
        if (self.site >= len(self.links)).any():
            columns.append(
                Column("node", as_objects([*[None] * len(self.links), *self.nodes])[site])
            )
        nodes = as_objects([*self.nodes, None])
        columns.append(Column("origin", nodes[self.origin[readings]]))
        return [*columns, Column("destination", nodes[self.destination[readings]])]

    def table(self, most: int | None = None) -> ResultTable:
        """A row for each reading in each period, without the gaps."""
        period, reading = (part[:most] for part in np.nonzero(~np.isnan(self.values.T)))
        columns = self._name_columns(reading)
        if self.periods:
            columns.insert(0, Column("period", as_objects(self.periods)[period]))
        columns.append(Column("volume", self.values[reading, period], amount))
        for heading, part in self.errors._asdict().items():
            applies = self.errors.rate if heading == "packets_per_unit" else part
            if applies.any():
                whole = np.broadcast_to(part, self.values.shape)
                columns.append(Column(heading, whole[reading, period], amount))
        return ResultTable(columns)

    def _links_read(self, sites: Array, network: RoutedNetwork) -> Sparse:
        """Sites × the network's links."""
        lookup, heads = Lookup(network.links, "link"), network.heads
        links = [lookup.position(self.links[site]) for site in sites[sites < len(self.links)]]
        nodes = self._nodes_in(network, sites[len(links) :] - len(self.links))
        site_at = np.full(len(network.nodes) + 1, -1)
        site_at[nodes] = np.arange(len(links), len(sites))
        entering = np.flatnonzero(site_at[heads + 1] >= 0)
        rows = np.concatenate([np.arange(len(links)), site_at[heads[entering] + 1]])
        columns = np.concatenate([np.array(links, int), entering])
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(sites), len(heads)))

    def _nodes_in(self, network: RoutedNetwork, nodes: Array) -> Array:
        """Their positions in the network, counted from 1, with 0 for `ANY`."""
        positions = np.zeros(len(self.nodes) + 1, np.int64)
        for node in np.unique(nodes[nodes != ANY]).tolist():
            positions[node] = 1 + network.topology.locate(self.nodes[node], "the readings")
        return np.asarray(positions[nodes])


def stacked(tables: Sequence[ReadingTable]) -> ReadingTable:
    """Tables of one network and the same periods, one below the other."""
    first = tables[0]
    if len(tables) == 1:
        return first
    errors = []
    for parts in zip(*(table.errors for table in tables), strict=True):
        width = max(part.shape[1] for part in parts)
        whole = [np.broadcast_to(p, (len(t), width)) for p, t in zip(parts, tables, strict=True)]
        errors.append(np.concatenate(whole))
    return ReadingTable(
        first.links,
        first.nodes,
        np.concatenate([table.site for table in tables]),
        np.concatenate([table.origin for table in tables]),
        np.concatenate([table.destination for table in tables]),
        np.concatenate([table.values for table in tables]),
        first.periods,
        ReadingErrors(*errors),
    )
