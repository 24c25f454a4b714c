"""GraphML, with nested graphs and mixed directions, whose edges networkx would drop or refuse."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

from .contents import NetworkFile, unknown_node
from .graphs import TRUTH, FileEdge, assemble, is_directed
from .messages import shown
from .text import TextFile

_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["int", "integer", "long"], int),
    **dict.fromkeys(["float", "double"], float),
    "boolean": lambda text: TRUTH[text.strip().lower()],
}
_UNREAD = {
    "hyperedge": "a hyperedge joins more than two nodes. Write it as edges.",
    "locator": "a locator points to a graph in another file. Copy that graph into this one.",
}


def parse_graphml(file: TextFile, root: Element) -> NetworkFile:
    """Read GraphML, given its root without namespaces. Nested graphs join the outer one."""
    keys = {key.get("id"): key for key in root.iterfind("key")}
    defaults = {
        _name(key): _value(key, text)
        for key in keys.values()
        if key.get("for", "all") in ("edge", "all") and (text := key.findtext("default"))
    }
    graphs = [graph for graph in root.iterfind("graph") if graph.find("*") is not None]
    if len(graphs) > 1:
        raise file.error(f"the file holds {len(graphs)} graphs. Save each in a file of its own.")

    nodes: dict[Hashable, dict[str, Any]] = {}
    edges: list[FileEdge] = []
    ids: list[str | None] = []
    pending = [(element, False) for element in reversed(root)]
    while pending:
        element, directed = pending.pop()
        if element.tag in _UNREAD:
            raise file.error(_UNREAD[element.tag])
        if element.tag == "graph":
            directed = _edge_default(file, element, directed)
        elif element.tag == "node":
            name = _required(file, element, "id")
            if name in nodes:
                raise file.error(f"the node {shown(name)} is listed twice.")
            nodes[name] = _data(file, element, keys)
        elif element.tag == "edge":
            u, v = (_required(file, element, end) for end in ("source", "target"))
            one_way = is_directed(file, element.get("directed"), directed)
            edges.append(FileEdge(u, v, one_way, defaults | _data(file, element, keys)))
            ids.append(element.get("id"))
        else:
            continue
        pending += [(child, directed) for child in reversed(element)]

    # Some writers only count parallel edges with the id.
    are_ids = len(set(filter(None, ids))) == sum(map(bool, ids))
    for edge, own in zip(edges, ids, strict=True):
        for end in edge[:2]:
            if end not in nodes:
                advice = unknown_node(str(end), list(map(str, nodes)))
                raise file.error(f"an edge ends at a node that no <node> declares: {advice}")
        if own and are_ids:
            edge.attributes.setdefault("id", own)
    return assemble(nodes, edges)


def _edge_default(file: TextFile, graph: Element, outer: bool) -> bool:
    word = graph.get("edgedefault", "").strip().lower()
    if word not in ("", "directed", "undirected"):
        raise file.error(f"edgedefault is {shown(word)}; expected 'directed' or 'undirected'.")
    return word == "directed" if word else outer


def _required(file: TextFile, element: Element, name: str) -> str:
    if (value := element.get(name)) is None:
        raise file.error(f"not valid GraphML: one <{element.tag}> has no {name}.")
    return value


def _data(file: TextFile, element: Element, keys: dict[str | None, Element]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for data in element.iterfind("data"):
        if (key := keys.get(data.get("key"))) is None:
            raise file.error(f"not valid GraphML: no <key> declares {shown(data.get('key', ''))}.")
        if len(data):  # yEd keeps the label and the position in a drawing
            if (box := data.find("*/Geometry")) is not None:
                found |= {"x": box.get("x"), "y": box.get("y")}
            if label := data.findtext("*/NodeLabel") or data.findtext("*/EdgeLabel"):
                found["label"] = label
        else:
            found[_name(key)] = _value(key, data.text or "")
    return found


def _name(key: Element) -> str:
    return key.get("attr.name") or key.get("id", "")


def _value(key: Element, text: str) -> Any:
    """A value that is not of its declared type stays text, which matters only if it is used."""
    with suppress(ValueError, KeyError):
        return _TYPES[key.get("attr.type", "")](text)
    return text
