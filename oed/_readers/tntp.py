"""TNTP, the format of the Transportation Networks for Research: networks, trips and nodes."""

import math
import re
from collections.abc import Iterator

import networkx as nx

from .contents import MAX_NODES, Demands, NetworkFile, number, number_or_text
from .messages import listed, shown, warn
from .text import TextFile
from .tntp_header import link_fields

_METADATA = re.compile(r"<([^<>]*)>(.*)")


def parse_network(file: TextFile, weight: str | None) -> NetworkFile:
    """Read a `_net` file, to be routed on `weight`. Its nodes are those that its links use."""
    metadata = _metadata(file)
    nodes = _declared(file, metadata, "NUMBER OF NODES", MAX_NODES)
    if nodes > MAX_NODES:
        line = metadata["NUMBER OF NODES"][0]
        raise file.error(f"{nodes:,} nodes are more than the limit of {MAX_NODES:,}.", line)
    first_through = _declared(file, metadata, "FIRST THRU NODE", 0)

    links = _links(file, weight)
    declared = _declared(file, metadata, "NUMBER OF LINKS", len(links))
    if declared != len(links):
        raise file.error(
            f"{declared:,} links are declared, but {len(links):,} are listed. "
            "If the file is complete, correct this line.",
            metadata["NUMBER OF LINKS"][0],
        )

    graph = nx.MultiDiGraph()
    graph.add_nodes_from(sorted({node for link in links for node in link[:2]}))
    graph.add_edges_from(links)
    closed = [node for node in graph if node < first_through]
    return NetworkFile(graph, weight, closed or _dead_end_zones(graph, metadata))


def _links(file: TextFile, weight: str | None) -> list[tuple[int, int, dict[str, float | str]]]:
    rows = []
    for line, text in _body(file):
        words = text.replace(";", " ").split()
        if words[0].lower() == "origin":
            raise file.error("this file holds trips: pass it as demands, with a network.", line)
        if ";" in text.rstrip("; \t"):
            raise file.error(f"expected one link on a line, not {shown(text)}.", line)
        rows.append((line, words))
    fields = link_fields(file, rows[0][0], max(len(words) for _, words in rows)) if rows else []
    if rows and weight is not None and weight not in (*fields, "id"):
        raise file.error(
            f"the links have no {weight!r}, but {listed(fields)}. Name one of these as the "
            "weight, or pass weight=None to count hops."
        )

    links: list[tuple[int, int, dict[str, float | str]]] = []
    for line, words in rows:
        if len(words) < len(fields[:5]):
            found = shown(" ".join(words))
            raise file.error(
                f"expected one link ({', '.join(fields[:5])}, ...), not {found}.", line
            )
        given = dict(zip(fields, words, strict=False))
        tail, head = (_whole(file, given.pop(e, ""), e, line) for e in ("init_node", "term_node"))
        values = {name: number_or_text(word) for name, word in given.items()}
        length = values.get(weight or "", 0.0)
        if isinstance(length, str) or length < 0:
            raise file.error(
                f"{weight} is {shown(given[weight or ''])}; expected a finite number that is not "
                "negative. Correct it, or pass weight=None to count hops.",
                line,
            )
        links.append((tail, head, {"id": len(links) + 1, **values}))
    return links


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
    positions, axes = {}, [1, 2]
    for count, (line, text) in enumerate(_body(file)):
        words = text.replace(";", " ").split()
        if count == 0 and not words[0].isdigit():
            initials = [word[:3].lower() for word in words[1:3]]
            axes = [2, 1] if initials in (["y", "x"], ["lat", "lon"]) else axes
            continue
        if len(words) < 3:
            raise file.error(f"expected a node and two coordinates, not {shown(text)}.", line)
        x, y = (number(file, words[axis], "a coordinate", line) for axis in axes)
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
    stated = number_or_text(word)
    if isinstance(stated, float) and not math.isclose(stated, total, rel_tol=1e-3):
        message = f"the trips add up to {total:g}, not {word}. Is the file complete?"
        warn(file.error(message, line))
