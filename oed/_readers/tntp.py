"""TNTP, the format of the Transportation Networks for Research: networks, trips and nodes."""

import math
import re
import warnings
from collections.abc import Iterator

import networkx as nx

from .contents import MAX_NODES, Demands, NetworkFile, number
from .text import TextFile, shown

# The format fixes the order of a link's numbers, whatever the comment above them says.
_FIELDS = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")
_METADATA = re.compile(r"<([^<>]*)>(.*)")


def parse_network(file: TextFile) -> NetworkFile:
    """Read a `_net` file. Its nodes are the numbers that its links use."""
    metadata = _metadata(file)
    nodes = _declared(file, metadata, "NUMBER OF NODES", MAX_NODES)
    if nodes > MAX_NODES:
        line = metadata["NUMBER OF NODES"][0]
        raise file.error(f"{nodes:,} nodes are more than the limit of {MAX_NODES:,}.", line)
    first_through = _declared(file, metadata, "FIRST THRU NODE", 0)

    links: list[tuple[int, int, dict[str, float]]] = []
    for line, text in _body(file):
        words = text.replace(";", " ").split()
        if words[0].lower() == "origin":
            raise file.error("this file holds trips: pass it as demands, with a network.", line)
        if len(words) < 5 or ";" in text.rstrip("; \t"):
            raise file.error(
                f"expected one link (tail, head, capacity, length, time, …), not {shown(text)}.",
                line,
            )
        tail, head = (_whole(file, word, "a node", line) for word in words[:2])
        fields = zip(_FIELDS, words[2:], strict=False)
        attributes = {name: number(file, word, name, line) for name, word in fields}
        if attributes["free_flow_time"] < 0:
            raise file.error("the free-flow time is negative.", line)
        links.append((tail, head, {"id": len(links) + 1, **attributes}))
    if (declared := _declared(file, metadata, "NUMBER OF LINKS", len(links))) != len(links):
        raise file.error(
            f"{declared:,} links are declared, but {len(links):,} are listed. "
            "If the file is complete, correct this line.",
            metadata["NUMBER OF LINKS"][0],
        )

    graph = nx.MultiDiGraph()
    graph.add_nodes_from(sorted({node for link in links for node in link[:2]}))
    graph.add_edges_from(links)
    closed = [node for node in graph if node < first_through]
    return NetworkFile(graph, "free_flow_time", closed or _dead_end_zones(graph, metadata))


def _dead_end_zones(graph: nx.MultiDiGraph, metadata: dict[str, tuple[int, str]]) -> list[int]:
    """Some files close no zone, because each hangs on one node and cannot be passed anyway."""
    _, word = metadata.get("NUMBER OF ZONES", (0, ""))
    zones = [node for node in graph if word.isdecimal() and node <= float(word)]
    neighbours = [set(nx.all_neighbors(graph, zone)) for zone in zones]
    hang = all(len(near) == 1 and min(near) > zones[-1] for near in neighbours)
    return zones if hang else []


def parse_trips(file: TextFile) -> Demands:
    """Read a `_trips` file: blocks of `destination : volume;` below `Origin n`."""
    demands = Demands(file.path)
    origin = None
    for line, text in _body(file):
        if text[:6].lower() == "origin":
            word, text, *_ = [*text[6:].split(None, 1), "", ""]
            origin = str(_whole(file, word.rstrip(";"), "the origin", line))
        for entry in filter(str.strip, text.split(";")):
            destination, colon, volume = entry.partition(":")
            if origin is None or not colon:
                expected = "'destination : volume;'" if origin else "'Origin' and a node"
                raise file.error(f"expected {expected}, not {shown(entry.strip())}.", line)
            destination = str(_whole(file, destination.strip(), "a destination", line))
            demands.add(origin, destination, number(file, volume.strip(), "a volume", line), line)
    _check_total(file, sum(demands.volumes.values()))
    return demands


def parse_nodes(file: TextFile) -> dict[str, tuple[float, float]]:
    """Read a `_node` file: a node, x and y on each line, below an optional header."""
    positions = {}
    for count, (line, text) in enumerate(_body(file)):
        words = text.replace(";", " ").split()
        if count == 0 and not words[0].isdigit():
            continue
        if len(words) < 3:
            raise file.error(f"expected a node and two coordinates, not {shown(text)}.", line)
        x, y = (number(file, word, "a coordinate", line) for word in words[1:3])
        positions[str(_whole(file, words[0], "a node", line))] = x, y
    return positions


def _lines(file: TextFile) -> Iterator[tuple[int, str]]:
    for line, raw in enumerate(file.text.split("\n"), 1):
        text = raw.partition("~")[0].strip()
        if text.replace(";", " ").strip():
            yield line, text


def _body(file: TextFile) -> Iterator[tuple[int, str]]:
    return ((line, text) for line, text in _lines(file) if not _METADATA.match(text))


def _metadata(file: TextFile) -> dict[str, tuple[int, str]]:
    """The line and the value of each `<KEY> value`."""
    matches = ((line, _METADATA.match(text)) for line, text in _lines(file))
    return {" ".join(m[1].upper().split()): (line, m[2].strip("; \t")) for line, m in matches if m}


def _declared(file: TextFile, metadata: dict[str, tuple[int, str]], key: str, default: int) -> int:
    if key not in metadata:
        return default
    line, word = metadata[key]
    return _whole(file, word, f"<{key}>", line)


def _whole(file: TextFile, word: str, what: str, line: int) -> int:
    if not (word.isascii() and word.isdigit() and len(word) <= 18):
        raise file.error(f"{what} is {shown(word)}; expected a whole number.", line)
    return int(word)


def _check_total(file: TextFile, total: float) -> None:
    """Warn rather than refuse, because people scale the trips and leave the header."""
    line, word = _metadata(file).get("TOTAL OD FLOW", (0, ""))
    if word and not math.isclose(number(file, word, "<TOTAL OD FLOW>", line), total, rel_tol=1e-3):
        message = f"the trips add up to {total:g}, not {word}. Is the file complete?"
        warnings.warn(str(file.error(message, line)), stacklevel=2)
