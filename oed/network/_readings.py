"""What monitors have read, as users see it."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._errors import InvalidInputError
from .._readers.raw import PathLike
from .._stored import Facade, unwrap
from .._tables.display import counted
from .._tables.names import LazyNames
from .._tables.results import ResultTable
from .._types import Array, Frame
from .._writers.saving import form_of, save
from .._writers.table import csv_text, encoded, for_file
from ._reading_table import ReadingTable, stacked

_SHOWN = 10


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
        notes = [f"… and {hidden:,} more"] if hidden > 0 else []
        shown = ResultTable(table.table(_SHOWN).columns, notes)
        return f"{counted(len(table), 'reading')} at {sites}{periods}\n\n{shown.text()}"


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
