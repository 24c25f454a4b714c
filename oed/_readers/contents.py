"""What the network parsers return, and the checks that they share."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._types import Array
from .messages import file_error, shown
from .text import TextFile

MAX_NODES = 1_000_000
MAX_VOLUMES = 50_000_000  # pairs × periods
LINK_ID = ("link id", "edge id", "id")  # what a link's id may be called, the likeliest first


@dataclass
class Demands:
    """Traffic as a file lists it, with nodes named by text.

    Attributes:
        volumes: For each pair, a number, or one for each period.
        periods: The periods' labels, if there are periods.
        lines: The line on which each node is first named, where known.
        between_zones: Whether the names may be those of zones rather than of nodes.
    """

    path: str
    volumes: dict[tuple[str, str], Any] = field(default_factory=dict)
    periods: Sequence[str] | None = None
    lines: dict[str, int | None] = field(default_factory=dict)
    between_zones: bool = False

    @classmethod
    def of_matrix(
        cls,
        path: str,
        origins: Sequence[str],
        destinations: Sequence[str],
        volumes: Array,
        lines: Sequence[int] | None = None,
        periods: Sequence[str] | None = None,
    ) -> "Demands":
        """The cells with traffic, of origins × destinations or of that × periods."""
        rows, columns = np.nonzero(np.atleast_3d(volumes).any(axis=2))
        down, across = np.array(origins, dtype=object), np.array(destinations, dtype=object)
        pairs = zip(down[rows], across[columns], strict=True)
        used = {*down[np.unique(rows)], *across[np.unique(columns)]}
        named = {n: lines[i] if lines else None for i, n in enumerate(origins) if n in used}
        return cls(
            path, dict(zip(pairs, volumes[rows, columns], strict=True)), periods, named, True
        )

    def add(self, origin: str, destination: str, volume: float, line: int | None = None) -> None:
        """Add traffic to a pair."""
        if volume < 0:
            pair = origin, destination
            raise file_error(self.path, f"the volume of {pair!r} is negative: {volume:g}.", line)
        if volume > 0:
            self.volumes[origin, destination] = self.volumes.get((origin, destination), 0) + volume
            self.lines.setdefault(origin, line)
            self.lines.setdefault(destination, line)


@dataclass(frozen=True)
class NetworkFile:
    """A network as a file describes it.

    Attributes:
        graph: A networkx graph.
        weight: The edge attribute that this format routes on; `None` counts hops.
        no_through: The nodes that carry no through traffic.
        demands: The file's own demands.
        zones: The zone that each node lies in, where the file says so.
        node_file: The file of the nodes' coordinates that the format keeps beside the links.
    """

    graph: Any
    weight: str | None = None
    no_through: Sequence[Hashable] = ()
    demands: Demands | None = None
    zones: Mapping[str, str] = field(default_factory=dict)
    node_file: str | None = None


def number_or_text(word: str) -> float | str:
    """A finite number, or else the word itself, which matters only if it is used."""
    try:
        value = float(word)
    except ValueError:
        return word
    return value if math.isfinite(value) and "_" not in word else word


def number(file: TextFile, word: str, what: str, line: int | None = None) -> float:
    """A finite number in a format that has no regional spellings."""
    if isinstance(value := number_or_text(word), str):
        raise file.error(f"{what} is {shown(word)}; expected a number such as 12.5.", line)
    return value


def unknown_node(name: str, nodes: Collection[str]) -> str:
    """What to say of a name that is no node."""
    folded = {_loosely(known): known for known in nodes}
    near = [folded[match] for match in get_close_matches(_loosely(name), folded)]
    if not nodes:
        return f"the node {shown(name)} is not in the network, which has none."
    hint = "Close names" if near else "Its nodes include"
    examples = ", ".join(map(shown, near or list(nodes)[:3]))
    return f"the node {shown(name)} is not in the network. {hint}: {examples}."


def _loosely(name: str) -> str:
    return name.casefold().lstrip("0")  # spreadsheets drop leading zeros


def check_volume_count(path: str, pairs: int, periods: int) -> None:
    """Refuse a table of volumes that would not fit in memory, before it is made."""
    if pairs * periods > MAX_VOLUMES:
        raise file_error(
            path,
            f"{pairs:,} pairs in {periods:,} periods are more than the limit of "
            f"{MAX_VOLUMES:,} volumes. Use fewer, longer periods.",
        )
