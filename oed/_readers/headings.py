"""Finds the columns of a network's tables, by their usual headings or by the user's."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain

from .._errors import InvalidInputError
from .contents import LINK_ID
from .messages import listed, shown, warn
from .table import Table, column_key


class KnownColumn:
    """What a column is for, and groups of headings for it. An earlier group wins."""

    def __init__(self, role: str, *groups: str) -> None:
        self.role = role
        self.groups = [tuple(group.split(", ")) for group in groups]


_FROM = "from, src, tail, from node, source node, init node"
_TO = "to, dst, head, to node, target node, term node"
_OTHER_FROM, _OTHER_TO = "from node id, a node, start node", "to node id, b node, end node"
SOURCE = KnownColumn("source", f"source, origin, {_FROM}", _OTHER_FROM)
TARGET = KnownColumn("target", f"target, destination, {_TO}", _OTHER_TO)
# A file of routes has a link's ends beside the pair's.
ROUTE_SOURCE = KnownColumn("source", f"source, {_FROM}", _OTHER_FROM)
ROUTE_TARGET = KnownColumn("target", f"target, {_TO}", _OTHER_TO)
DIRECTED = KnownColumn("directed", "directed, oneway")
LINK = KnownColumn("link_id", *LINK_ID, "link")

ORIGIN = KnownColumn(
    "origin",
    "origin",
    "source, from, src",
    "o, orig, origin id, o node id, origin zone, from zone, o zone id, orig taz, o taz",
)
DESTINATION = KnownColumn(
    "destination",
    "destination",
    "target, to, dst, dest",
    "d, destination id, d node id, destination zone, to zone, d zone id, dest taz, d taz",
)
VOLUME = KnownColumn("volume", "volume, demand, flow, trips, traffic, value", "total")
TIME = KnownColumn("time", "time, period, hour, timestamp, datetime")
DATE = KnownColumn("date", "date, day")

NODE = KnownColumn("node", "node, node id")
X = KnownColumn("x", "x, longitude, lon, lng", "x coord, long, easting")
Y = KnownColumn("y", "y, latitude, lat", "y coord, northing")

SITE = KnownColumn("site_id", "site id", "station id", "site", "station")
STATUS = KnownColumn("status", "status, state, eligibility")
COST = KnownColumn("cost", "cost, costs, price")
RELATIVE = KnownColumn("share", "share, known to, relative error, uncertainty, cv")
ABSOLUTE = KnownColumn("sd", "sd, standard deviation, std")
KIND = KnownColumn("kind", "kind, sensor kind, sensor type, station type")
COUNT = KnownColumn(
    "count", "count, counts, observed", "volume, flow, load, traffic, value, vehicles, aadt, total"
)
MONITOR = KnownColumn("monitor", "monitor")
ROUTER = KnownColumn("node", "node, node id, router")
READING = KnownColumn("volume", "volume, reading, value, flow, traffic, trips, count")
PACKETS = KnownColumn("packets", "packets, sampled packets")
RATE = KnownColumn("rate", "rate, sampling rate")
INTERVAL = KnownColumn("one_in", "one in, 1 in, sampling interval")
PACKETS_PER_UNIT = KnownColumn("packets_per_unit", "packets per unit")
PATH = KnownColumn("path", "path, route, nodes, node sequence")
PATH_SHARE = KnownColumn("share", "share, fraction, proportion")
PATH_VOLUME = KnownColumn("volume", "volume, flow, trips")

ROLES = tuple(dict.fromkeys(c.role for c in list(globals().values()) if isinstance(c, KnownColumn)))


class Headings(dict[str, str | None]):
    """The user's heading for each role; `None` says that no column has that role.

    A heading counts in every table that has it. Other tables keep to the usual headings.
    """

    def __init__(self, columns: Mapping[str, str | None] | None = None) -> None:
        if not isinstance(columns, Mapping | None):
            raise InvalidInputError("columns must be a mapping such as {'volume': 'Tons'}.")
        super().__init__(columns or {})
        for role, heading in self.items():
            if role not in ROLES:
                raise InvalidInputError(
                    f"{role!r} is not the role of a column. The roles are {', '.join(ROLES)}."
                )
            if not isinstance(heading, str | None):
                raise InvalidInputError(f"The heading for {role!r} must be text, not {heading!r}.")
        self._unused = {role: "" for role, heading in self.items() if heading is not None}

    def use(self, column: KnownColumn) -> None:
        """Note that a file has the heading that the user gave for this role."""
        self._unused.pop(column.role, None)

    def named(self, table: Table, column: KnownColumn) -> int | None:
        """The column that the user named for this role, if the table has it."""
        if (heading := self.get(column.role)) is None:
            return None
        if (found := table.find(heading)) is not None:
            self.use(column)
        elif column.role in self._unused:
            self._unused[column.role] = f" {table.path} has {listed(table.columns)}."
        return found

    def find(
        self, table: Table, column: KnownColumn, taken: Collection[int | None] = ()
    ) -> int | None:
        """The column for this role. One that is `taken` must be named to count."""
        found = self.named(table, column)
        is_ruled_out = column.role in self and self[column.role] is None
        if found is not None or is_ruled_out:
            return found
        for group in column.groups:
            free = [i for i in table.matching(*group) if i not in taken]
            if len(free) > 1:
                first, second = (table.columns[i] for i in free[:2])
                raise table.error(
                    f"both {first!r} and {second!r} could be {column.role!r}. "
                    f"Rename one, or pass columns={ {column.role: first} }."
                )
            if free:
                return free[0]
        return None

    def require(self, table: Table, column: KnownColumn, taken: Collection[int | None] = ()) -> int:
        """As `find`, but a missing column is an error."""
        if (found := self.find(table, column, taken)) is None:
            raise table.error(
                f"there is no column {self.get(column.role) or column.role!r}; the header has "
                f"{listed(table.columns)}. Name it, as in columns={ {column.role: 'HEADING'} }."
            )
        return found

    def times(self, table: Table, taken: Collection[int | None] = ()) -> list[int]:
        """The columns of the date and of the time, as far as the table has them."""
        found = (self.find(table, column, taken) for column in (DATE, TIME))
        return [column for column in found if column is not None]

    def header(self, *columns: KnownColumn) -> Callable[[list[str]], bool]:
        """Tells whether a row has a heading for each of these columns."""
        keys = [
            {column_key(name) for name in chain([self.get(c.role)], *c.groups) if name}
            for c in columns
        ]
        return lambda cells: all(k.intersection(map(column_key, filter(None, cells))) for k in keys)

    def check_used(self) -> None:
        """A misspelt heading must not leave the usual column in its place."""
        for role, seen in self._unused.items():
            raise InvalidInputError(
                f"The heading {self[role]!r} was given for {role!r}, but no table that has this "
                f"role holds it.{seen}"
            )


def warn_of_guess(table: Table, column: KnownColumn, guess: int) -> None:
    """Say that the only column of numbers stands in for one that no heading names."""
    role, name = column.role, table.columns[guess]
    message = (
        f"there is no column {role!r}, so {shown(name)} is read as the {role}. "
        f"If that is right, columns={ {role: name} } ends this warning."
    )
    warn(table.error(message))


@contextmanager
def using(columns: Mapping[str, str | None] | None) -> Iterator[Headings]:
    """Headings that must all be used by the end, unless the caller keeps track of them."""
    if isinstance(columns, Headings):
        yield columns
    else:
        yield (headings := Headings(columns))
        headings.check_used()
