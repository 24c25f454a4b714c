"""What the network parsers return, and the checks that they share."""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from .text import TextFile, file_error, shown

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
    """

    path: str
    volumes: dict[tuple[str, str], Any] = field(default_factory=dict)
    periods: Sequence[str] | None = None
    lines: dict[str, int | None] = field(default_factory=dict)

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
    """

    graph: Any
    weight: str | None = None
    no_through: Sequence[Hashable] = ()
    demands: Demands | None = None


def number(file: TextFile, word: str, what: str, line: int | None = None) -> float:
    """A finite number in a format that has no regional spellings."""
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in word:
        raise file.error(f"{what} is {shown(word)}; expected a number such as 12.5.", line)
    return value


def unknown_node(name: str, nodes: Collection[str]) -> str:
    """What to say of a name that is no node."""
    folded = {_loosely(known): known for known in nodes}
    near = [folded[match] for match in get_close_matches(_loosely(name), folded)]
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
