"""GML and GraphML, as the Internet Topology Zoo writes them. networkx does the parsing."""

import html
import re
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

import networkx as nx

from .contents import NetworkFile
from .markup import check_length
from .text import TextFile, tidy

_GML_TO_MEND = re.compile(
    r'"[^"]*"|#.*|(?P<graph>\bgraph\s*\[)|(?<=\s)(?P<mantissa>[-+]?\d+)(?=[eE][-+]?\d)'
)
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7});")


def parse_gml(file: TextFile) -> NetworkFile:
    """Read GML, allowing repeated labels and parallel edges that are not declared."""
    check_length(file)
    lines = _GML_TO_MEND.sub(_mend, file.text).split("\n")
    return NetworkFile(_named(_parse(file, "GML", lambda: nx.parse_gml(lines, label=None))))


def _mend(match: re.Match[str]) -> str:
    if match["graph"]:
        return match[0] + " multigraph 1 "
    # networkx reads an exponent only after a decimal point.
    return match[0] + ".0" if match["mantissa"] else match[0]


def parse_graphml(file: TextFile) -> NetworkFile:
    """Read GraphML that `parse_xml` has already accepted."""
    text = file.text.lstrip()
    options = {"force_multigraph": True, "edge_key_type": str}
    graph = _parse(file, "GraphML", lambda: nx.parse_graphml(text, **options))
    # An edge's id becomes its key. Some writers only count parallel edges with it.
    ids = Counter(key for *_, key in graph.edges(keys=True) if isinstance(key, str))
    are_ids = max(ids.values(), default=0) == 1
    for *_, key, attributes in graph.edges(keys=True, data=True):
        own = {"id": key} if are_ids and key in ids else {}
        attributes.update(graph.graph.get("edge_default", {}) | own | attributes)
    return NetworkFile(_named(graph))


def _parse(file: TextFile, form: str, parse: Callable[[], Any]) -> Any:
    try:
        return parse()
    except MemoryError:
        raise
    except Exception as error:  # on malformed input, networkx raises whatever it runs into
        reason = str(error)[:200] if isinstance(error, nx.NetworkXError) else repr(error)[:200]
        place = re.search(r" at \((\d+), \d+\)$", str(error))
        line = int(place[1]) if place else None
        reason = reason.removesuffix(place[0]) if place else reason
        raise file.error(f"not valid {form}: {reason}.", line) from None


def _named(graph: Any) -> Any:
    """The graph with labels for names, and its edges in an order that no format affects."""
    names = _names(graph)
    place = {node: i for i, node in enumerate(graph)}
    named = type(graph)()
    for node, attributes in graph.nodes(data=True):
        drawing = attributes.get("graphics")
        named.add_nodes_from([(names[node], drawing if isinstance(drawing, dict) else {})])
        named.nodes[names[node]].update(attributes)
    edges = sorted(graph.edges(data=True), key=lambda edge: (place[edge[0]], place[edge[1]]))
    for u, v, attributes in edges:
        key = named.add_edge(names[u], names[v])
        named.edges[names[u], names[v], key].update(attributes)
    return named


def _names(graph: Any) -> dict[Hashable, Hashable]:
    """Each node's label; `label (id)` where labels repeat; the id where there is none."""
    labels = {node: _label(value) for node, value in graph.nodes(data="label", default="")}
    if not any(labels.values()):
        return {node: node for node in graph}
    counts = Counter(labels.values())
    taken = set(counts)
    names: dict[Hashable, Hashable] = {}
    for node, label in labels.items():
        name = label
        if not label or counts[label] > 1:
            name = f"{label} ({node})" if label else str(node)
            while name in taken:
                name += "'"
            taken.add(name)
        names[node] = name
    return names


def _label(value: Any) -> str:
    # The Zoo's GraphML escapes some labels twice.
    text = str(value) if isinstance(value, str | int | float) else ""
    return tidy(_ENTITY.sub(lambda entity: html.unescape(entity[0]), text)).strip()
