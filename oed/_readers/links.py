"""CSV files about a network: its links, its demands and its nodes' positions."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from types import EllipsisType
from typing import Any

import networkx as nx
import numpy as np

from .._errors import InvalidInputError
from .._types import Array
from .contents import LINK_ID, Demands, NetworkFile, check_volume_count
from .table import Table, column_key, read_table
from .text import TextFile, shown
from .times import read_periods

SOURCE = ("source", "origin", "from", "src", "tail", "from node", "source node", "init node")
TARGET = ("target", "destination", "to", "dst", "head", "to node", "target node", "term node")
ORIGIN = ("origin", "source", "from", "src")
DESTINATION = ("destination", "target", "to", "dst", "dest")
_VOLUME = ("volume", "demand", "flow", "trips", "traffic", "value")
_TIME = ("time", "period", "hour", "timestamp", "datetime")
_DATE = ("date", "day")
_ONE_WAY = ("directed", "oneway")
_NODE = ("node", "name", "id")
_X = ("x", "longitude", "lon", "lng")
_Y = ("y", "latitude", "lat")
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def has_links(file: TextFile) -> bool:
    """Whether the file has columns for the two ends of a link."""
    table = read_table(file)
    return table.find(*SOURCE) is not None and table.find(*TARGET) is not None


def parse_links(
    file: TextFile, *, weight: str | EllipsisType | None, directed: bool | None, decimal: str | None
) -> NetworkFile:
    """Read a list of links. `weight` names a column; `...` stands for the usual one."""
    table = read_table(file, decimal=decimal, is_header=has_columns(SOURCE, TARGET))
    ends = table.require(*SOURCE), table.require(*TARGET)
    links = list(zip(_names(table, ends[0]), _names(table, ends[1]), strict=True))
    column = _weight_column(table, weight, ends)
    weights = {} if column is None else {"weight": nonnegative(table, column).tolist()}

    graph = nx.MultiDiGraph()
    one_ways = _one_way(table, links, directed)
    columns = _attributes(table, ends) | weights
    for row, ((u, v), one_way) in enumerate(zip(links, one_ways, strict=True)):
        values = {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
        graph.add_edges_from([(u, v, values)] if one_way else [(u, v, values), (v, u, values)])
    return NetworkFile(graph, None if column is None else "weight")


def _attributes(table: Table, ends: tuple[int, int]) -> dict[str, list[Any]]:
    """The other columns: numbers where all cells are, else text, and None for an empty cell."""
    found: dict[str, list[Any]] = {}
    for column, name in enumerate(table.columns):
        if name and column not in ends:
            found[name] = [cell or None for cell in table.text(column, blank="")]
            if not _is_id(name) and table.is_numeric(column):
                with suppress(InvalidInputError):  # it stays text, which matters only if it is used
                    values = table.numbers(column, blank=np.nan)
                    found[name] = [None if math.isnan(v) else v for v in values.tolist()]
    return found


def _is_id(name: str) -> bool:
    return column_key(name) in map(column_key, LINK_ID)


def _weight_column(
    table: Table, weight: str | EllipsisType | None, ends: tuple[int, int]
) -> int | None:
    if weight is not ...:
        return None if weight is None else table.require(str(weight))
    if (column := table.find("weight", "weights")) is not None:
        return column
    if table.find("volume", "demand") is not None:
        raise table.error(
            "this looks like demands: pass it as demands, with a file of links. "
            "If these are links, pass weight=None to count hops."
        )
    explained = (*ends, table.find(*_ONE_WAY))
    for other, name in enumerate(table.columns):
        if name and other not in explained and not _is_id(name) and table.is_numeric(other):
            raise table.error(
                f"there is no column 'weight'. Pass weight={shown(name)} to route on that "
                "column, or weight=None to count hops."
            )
    return None


def _one_way(table: Table, links: list[tuple[str, str]], directed: bool | None) -> list[bool]:
    """Whether each row is a one-way link."""
    if directed is not None:
        return [directed] * len(links)
    if (column := table.find(*_ONE_WAY)) is not None:
        answers = [cell.lower() for cell in table.text(column)]
        for row, answer in enumerate(answers):
            if answer not in _ANSWERS:
                name = shown(table.columns[column])
                raise table.error(f"column {name} must be yes or no, not {shown(answer)}.", row)
        return [_ANSWERS[answer] for answer in answers]
    listed = set(links)
    for row, (u, v) in enumerate(links):
        if (v, u) not in listed:
            raise table.error(
                f"the link from {shown(u)} to {shown(v)} is not listed in reverse. Pass "
                "directed=True if each row is one-way, or directed=False if it goes both ways.",
                row,
            )
    return [True] * len(links)


def parse_demands(file: TextFile, nodes: Collection[str], decimal: str | None) -> Demands:
    """Read demands in long form, or as a square matrix over some of `nodes`."""
    is_long = has_columns(ORIGIN, DESTINATION)
    folded = set(map(str.casefold, nodes))

    def is_matrix(cells: list[str]) -> bool:
        known = sum(cell.casefold() in folded for cell in cells)
        return known >= 2 and 2 * known >= sum(map(bool, cells))

    table = read_table(file, decimal=decimal, is_header=lambda c: is_long(c) or is_matrix(c))
    header = list(table.columns)
    return _matrix(table) if is_matrix(header) and not is_long(header) else _long_form(table)


def _long_form(table: Table) -> Demands:
    origins = _names(table, table.require(*ORIGIN))
    destinations = _names(table, table.require(*DESTINATION))
    volumes = nonnegative(table, table.require(*_VOLUME))
    when = [c for c in (table.find(*_DATE), table.find(*_TIME)) if c is not None]
    labels, periods = read_periods(table, when) if when else (None, [0] * len(table))

    position: dict[tuple[str, str], int] = {}
    pairs = [position.setdefault(p, len(position)) for p in zip(origins, destinations, strict=True)]
    shape = len(position), len(labels) if labels else 1
    check_volume_count(table.path, *shape)
    if repeat := _first_repeat(np.ravel_multi_index((pairs, periods), shape)):
        first, row = repeat
        raise table.error(
            f"the pair {(origins[row], destinations[row])!r} already has a volume on line "
            f"{table.lines[first]}. Add them up, or tell them apart in a column 'time'.",
            row,
        )
    matrix = np.zeros(shape)
    matrix[pairs, periods] = volumes

    by_pair = dict(zip(position, matrix if labels else matrix[:, 0], strict=True))
    lines: dict[str, int | None] = {}
    for origin, destination, line in zip(origins, destinations, table.lines, strict=True):
        lines.setdefault(origin, line)
        lines.setdefault(destination, line)
    return Demands(table.path, by_pair, labels, lines)


def _matrix(table: Table) -> Demands:
    origins = _names(table, 0)
    # Headers get set in capitals; where names differ in case alone, the exact one wins.
    spelled = {name.casefold(): name for name in origins} | {name: name for name in origins}
    destinations = [spelled.get(n) or spelled.get(n.casefold(), n) for n in table.columns[1:]]
    if sorted(origins) != sorted(destinations):
        down, across = Counter(origins), Counter(destinations)
        odd = min((down - across) + (across - down))
        raise table.error(
            "expected the header origin,destination,volume, or a square matrix with each node "
            f"once across and once down, which {shown(odd)} is not."
        )
    columns = [nonnegative(table, c, blank=0.0) for c in range(1, len(table.columns))]
    demands = Demands(table.path)
    for origin, line, volumes in zip(origins, table.lines, np.transpose(columns), strict=True):
        for destination, volume in zip(destinations, volumes.tolist(), strict=True):
            demands.add(origin, destination, volume, line)
    return demands


def parse_positions(file: TextFile, decimal: str | None) -> dict[str, tuple[float, float]]:
    """Read a list of nodes with their coordinates."""
    table = read_table(file, decimal=decimal, is_header=has_columns(_X, _Y))
    names = _names(table, table.require(*_NODE))
    if repeat := _first_repeat(np.array(names)):
        raise table.error(f"the node {shown(names[repeat[1]])} is listed twice.", repeat[1])
    x, y = (table.numbers(table.require(*axis)).tolist() for axis in (_X, _Y))
    return dict(zip(names, zip(x, y, strict=True), strict=True))


def has_columns(*columns: tuple[str, ...]) -> Callable[[list[str]], bool]:
    keys = [set(map(column_key, names)) for names in columns]
    return lambda cells: all(names.intersection(map(column_key, cells)) for names in keys)


def _names(table: Table, column: int) -> list[str]:
    names = table.text(column)
    for row, name in enumerate(names):
        if "\n" in name:
            raise table.error("a node's name runs over several lines: check the quotes (\").", row)
    return names


def nonnegative(table: Table, column: int, blank: float | None = None) -> Array:
    values = table.numbers(column, blank=blank)
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        name = shown(table.columns[column])
        raise table.error(f"column {name} must be zero or more, not {values[row]:g}.", row)
    return values


def _first_repeat(keys: Array) -> tuple[int, int] | None:
    """The two rows of the first key that comes again."""
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(firsts[inverse] != np.arange(len(keys)))
    return (int(firsts[inverse[repeats[0]]]), int(repeats[0])) if repeats.size else None
