"""What monitors have read, with the name and the precision of each reading."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._readers.raw import PathLike
from .._stored import Facade, stored, unwrap
from .._tables.display import amount, counted
from .._tables.lookup import Lookup
from .._tables.names import LazyNames
from .._tables.results import Column, ResultTable
from .._types import Array, Frame, Sparse
from .._writers.saving import form_of, save
from .._writers.table import csv_text, encoded
from ._state import NetworkState
from ._topology import Pair

ANY = -1  # as an origin or a destination
_SHOWN = 10
# A relative error of nothing would make a reading exact. This share of the mean is the least.
_LEAST_EXPECTED = 1e-6


@stored("precision", "sd share rate packets_per_unit")
class Precision(NamedTuple):
    """A reading of the expected volume x has the variance sd² + (share·x)² + x/(rate·packets).

    Each is an array that broadcasts to readings × periods. A rate of 0 means no sampling.
    """

    sd: Array
    share: Array
    rate: Array
    packets_per_unit: Array


@stored("readings", "links nodes site origin destination values periods precision")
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
    periods: tuple[int | str, ...]
    precision: Precision

    def __len__(self) -> int:
        return len(self.site)

    @property
    def is_total(self) -> Array:
        return np.asarray((self.origin == ANY) & (self.destination == ANY))

    def rows(self, network: NetworkState) -> Sparse:
        """Readings × pairs: the fraction of each flow that a reading counts, on these routes."""
        sites, site = np.unique(self.site, return_inverse=True)
        seen = sparse.coo_array(self._links_read(sites, network) @ network._routing)
        size = len(network._nodes) + 1
        origin, destination = (self._nodes_in(network, e) for e in (self.origin, self.destination))
        keys, reading = np.unique((site * size + origin) * size + destination, return_inverse=True)

        # An entry of the routing belongs to up to four readings: each of its ends may be open.
        rows, entries = [np.zeros(0, int)], [np.zeros(0, int)]
        for pattern in np.unique(2 * (origin > 0) + (destination > 0)).tolist():
            wanted = seen.row.astype(np.int64) * size**2
            if pattern & 2:
                wanted += (network._origins[seen.col] + np.int64(1)) * size
            if pattern & 1:
                wanted += network._destinations[seen.col] + 1
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            entries.append(np.flatnonzero(keys[places] == wanted))
            rows.append(places[entries[-1]])
        row, entry = np.concatenate(rows), np.concatenate(entries)
        shape = len(keys), seen.shape[1]
        return sparse.csr_array((seen.data[entry], (row, seen.col[entry])), shape)[reading]

    def variances(self, expected: Array) -> Array:
        """Readings × periods, given the volumes that they are expected to read.

        Those are raised to one sampled packet, so that no variance is zero.
        """
        sd, share, rate, packets_per_unit = self.precision
        expected = np.maximum(expected, 0.0)
        least = _LEAST_EXPECTED * (expected.mean() if expected.any() else 1.0)
        packet = 1 / np.where(rate > 0, rate * packets_per_unit, np.inf)  # as a volume
        variances = np.maximum(expected, packet) * packet
        variances = variances + sd**2 + (share * np.maximum(expected, least)) ** 2
        return np.where(np.isnan(self.values), 1.0, variances)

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

    def columns(self, readings: Array | slice = slice(None)) -> list[Column]:
        """The names of some readings: a link's ends or a node, the origin and the destination."""
        site, no_node = self.site[readings], [None] * len(self.nodes)
        columns = []
        if (self.site < len(self.links)).any() or not len(self):
            for end, heading in enumerate(("source", "target")):
                ends = _objects([*(link[end] for link in self.links), *no_node])
                columns.append(Column(heading, ends[site]))
        if (self.site >= len(self.links)).any():
            columns.append(Column("node", _objects([*[None] * len(self.links), *self.nodes])[site]))
        nodes = _objects([*self.nodes, None])
        columns.append(Column("origin", nodes[self.origin[readings]]))
        return [*columns, Column("destination", nodes[self.destination[readings]])]

    def table(self, most: int | None = None) -> ResultTable:
        """A row for each reading in each period, without the gaps."""
        period, reading = (part[:most] for part in np.nonzero(~np.isnan(self.values.T)))
        columns = self.columns(reading)
        if self.periods:
            columns.insert(0, Column("period", _objects(self.periods)[period]))
        columns.append(Column("volume", self.values[reading, period], amount))
        is_sampled = self.precision.rate.any()
        for heading, part in self.precision._asdict().items():
            if is_sampled if heading == "packets_per_unit" else part.any():
                whole = np.broadcast_to(part, self.values.shape)
                columns.append(Column(heading, whole[reading, period], amount))
        return ResultTable(columns)

    def _links_read(self, sites: Array, network: NetworkState) -> Sparse:
        """Sites × the network's links."""
        lookup, heads = Lookup(network._links, "link"), network._heads
        links = [lookup.position(self.links[site]) for site in sites[sites < len(self.links)]]
        nodes = self._nodes_in(network, sites[len(links) :] - len(self.links))
        site_at = np.full(len(network._nodes) + 1, -1)
        site_at[nodes] = np.arange(len(links), len(sites))
        entering = np.flatnonzero(site_at[heads + 1] >= 0)
        rows = np.concatenate([np.arange(len(links)), site_at[heads[entering] + 1]])
        columns = np.concatenate([np.array(links, int), entering])
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(sites), len(heads)))

    def _nodes_in(self, network: NetworkState, nodes: Array) -> Array:
        """Their positions in the network, counted from 1, with 0 for `ANY`."""
        positions = np.zeros(len(self.nodes) + 1, np.int64)
        for node in np.unique(nodes[nodes != ANY]).tolist():
            positions[node] = 1 + network._topology.locate(self.nodes[node], "the readings")
        return np.asarray(positions[nodes])


class _Labels(LazyNames):
    table: ReadingTable

    def __init__(self, table: ReadingTable) -> None:
        self._set(table=table)

    def __len__(self) -> int:
        return len(self.table)

    def _at(self, position: int) -> Hashable:
        return self.table.name(position)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return tuple, (list(self),)


class Readings(Facade[ReadingTable], shows=ReadingTable):
    """What monitors have read. `Solution.simulate` and `read_samples` return it.

    Each reading knows its own precision. `Network.estimate` takes them as its `samples`.
    """

    def __init__(self) -> None:
        raise TypeError("Readings come from solution.simulate(truth) or read_samples(path, net).")

    @property
    def labels(self) -> Sequence[tuple[Hashable, Hashable, Hashable]]:
        """Each reading's link or node, origin and destination. `None` stands for any node."""
        return _Labels(self._record)

    @property
    def volumes(self) -> Array:
        """What each has read, in the volumes' unit; with periods, readings × periods.

        A sample is scaled up by its rate. NaN is a gap.
        """
        values = self._record.values
        volumes = values.view() if self.periods else values[:, 0]
        volumes.setflags(write=False)
        return volumes

    @property
    def periods(self) -> tuple[int | str, ...]:
        """The periods' labels; empty without periods."""
        return self._record.periods

    def to_frame(self) -> Frame:
        """A pandas row for each reading in each period, with the columns that `write` uses."""
        return self._record.table().to_frame(indexed=False)

    def write(self, path: PathLike) -> None:
        """Write a CSV file that `read_samples` reads back."""
        form_of(path, ["csv"])
        columns = for_file(self._record.table())
        for end in ("origin", "destination"):
            columns[end] = ["*" if node is None else node for node in columns[end]]
        save(path, encoded(csv_text(columns)))

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        table = self._record
        sites = counted(len(np.unique(table.site)), "site")
        periods = f", in {counted(len(table.periods), 'period')}" if table.periods else ""
        hidden = int(np.count_nonzero(~np.isnan(table.values))) - _SHOWN
        shown = ResultTable(table.table(_SHOWN).columns, [f"… and {hidden:,} more"] * (hidden > 0))
        return f"{counted(len(table), 'reading')} at {sites}{periods}\n\n{shown.text()}"


def for_file(table: ResultTable) -> dict[str, list[object]]:
    """The columns, in which a node that is no number is its text."""
    return {
        heading: [cell if type(cell) in (int, float, type(None)) else str(cell) for cell in cells]
        for heading, cells in table.to_dict().items()
    }


def reading_table(samples: object) -> ReadingTable:
    """The record of some `Readings`, or of a list of them one below the other."""
    parts = samples if isinstance(samples, list | tuple) and samples else [samples]
    tables = []
    for part in parts:
        if not isinstance(part, Readings):
            raise InvalidInputError(
                "samples must come from read_samples(path, network) or solution.simulate(truth), "
                f"not be a {type(part).__name__}."
            )
        tables.append(unwrap(part))
    first = tables[0]
    for table in tables[1:]:
        if (table.links, table.nodes) != (first.links, first.nodes):
            raise InvalidInputError("These samples are of different networks. Read them for one.")
        if list(map(str, table.periods)) != list(map(str, first.periods)):
            raise InvalidInputError("These samples differ in their periods. Put them in one file.")
    return stacked(tables)


def stacked(tables: Sequence[ReadingTable]) -> ReadingTable:
    """Tables of one network and the same periods, one below the other."""
    first = tables[0]
    if len(tables) == 1:
        return first
    precision = []
    for parts in zip(*(table.precision for table in tables), strict=True):
        width = max(part.shape[1] for part in parts)
        whole = [np.broadcast_to(p, (len(t), width)) for p, t in zip(parts, tables, strict=True)]
        precision.append(np.concatenate(whole))
    return ReadingTable(
        first.links,
        first.nodes,
        np.concatenate([table.site for table in tables]),
        np.concatenate([table.origin for table in tables]),
        np.concatenate([table.destination for table in tables]),
        np.concatenate([table.values for table in tables]),
        first.periods,
        Precision(*precision),
    )


def _objects(items: Sequence[object]) -> Array:
    """As an array, in which a tuple stays one item."""
    return np.fromiter(items, dtype=object, count=len(items))
