"""What GML and GraphML share: from listed nodes and edges to a graph with names."""

import html
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx

from .contents import NetworkFile
from .messages import shown
from .text import TextFile, tidy

_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7});")
# No leading zeros, which mark a code.
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]{0,17})(\.[0-9]*)?|(\.[0-9]+))([eE][-+]?[0-9]{1,2})?")
_NAMING = re.compile(r"(?i:(?:^|[\W_]|osm|link|edge)id|^label|^name|^ref)$")
TRUTH = {"true": True, "1": True, "false": False, "0": False}


class FileEdge(NamedTuple):
    """An edge as its file lists it."""

    source: Hashable
    target: Hashable
    directed: bool
    attributes: dict[str, Any]


def is_directed(file: TextFile, value: Any, default: bool) -> bool:
    """What a `directed` entry says, if there is one."""
    if value is None:
        return default
    if (word := str(value).strip().lower()) not in TRUTH:
        raise file.error(f"directed is {shown(word)}; expected 1, 0, true or false.")
    return TRUTH[word]


def assemble(nodes: Mapping[Hashable, dict[str, Any]], edges: Sequence[FileEdge]) -> NetworkFile:
    """The graph with labels for names, and its edges in an order that no format affects."""
    names, place = _names(nodes), {node: i for i, node in enumerate(nodes)}
    any_directed = any(edge.directed for edge in edges)
    graph = nx.MultiDiGraph() if any_directed else nx.MultiGraph()
    graph.add_nodes_from((names[node], _typed(attributes)) for node, attributes in nodes.items())
    placed = []
    for u, v, directed, attributes in edges:
        if not any_directed and place[u] > place[v]:
            u, v = v, u
        placed.append((u, v, _typed(attributes)))
        if any_directed and not directed and u != v:
            placed.append((v, u, _typed(attributes)))
    placed.sort(key=lambda edge: (place[edge[0]], place[edge[1]]))
    graph.add_edges_from((names[u], names[v], attributes) for u, v, attributes in placed)
    return NetworkFile(graph)


def _typed(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """OSMnx and others write every number as text."""
    typed = dict(attributes)
    for name, value in attributes.items():
        match = _NUMBER.fullmatch(value.strip()) if isinstance(value, str) else None
        if match and not _NAMING.search(name):
            typed[name] = float(value) if any(match.groups()) else int(value)
    return typed


def _names(nodes: Mapping[Hashable, dict[str, Any]]) -> dict[Hashable, Hashable]:
    """Each node's label; `label (id)` where labels repeat; the id where there is none."""
    labels = {node: _label(attributes.get("label")) for node, attributes in nodes.items()}
    if not any(labels.values()):
        return {node: node for node in nodes}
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
