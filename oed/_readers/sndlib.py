"""SNDlib's native and XML formats: nodes, undirected links and demands."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import networkx as nx

from .contents import Demands, NetworkFile, number, number_or_text
from .messages import shown
from .text import TextFile, tidy

_SECTION = re.compile(r"([A-Z_]+)\s*\(")
_FORMS = {
    "NODES": "name ( longitude latitude )",
    "LINKS": "name ( source target ) capacity capacity_cost routing_cost setup_cost ( ... )",
    "DEMANDS": "name ( source target ) routing_unit value path_length",
}


class _Instance:
    """Collects the nodes, links and demands that either format lists."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.graph = nx.MultiGraph()
        self.demands = Demands(file.path)

    def node(self, name: str, point: list[str], line: int | None = None) -> None:
        if name in self.graph:
            raise self.file.error(f"the node {shown(name)} is listed twice.", line)
        self.graph.add_node(name, pos=list(map(number_or_text, point)))

    def link(
        self, name: str, ends: list[str], cost: str, setup: str, line: int | None = None
    ) -> None:
        for end in ends:
            if end not in self.graph:
                raise self.file.error(f"a link ends at {shown(end)}, which is no node.", line)
        self.graph.add_edge(
            *ends,
            id=name or None,
            routing_cost=number_or_text(cost),
            setup_cost=number_or_text(setup),
        )

    def demand(self, ends: list[str], unit: str, count: str, line: int | None = None) -> None:
        """A demand's value counts routing units, each of which takes `unit` of capacity."""
        size = number(self.file, unit, f"the routing unit of {ends}", line)
        if size <= 0:
            raise self.file.error(f"the routing unit of {ends} must be positive, not {unit}.", line)
        volume = size * number(self.file, count, f"the demand {ends}", line)
        self.demands.add(ends[0], ends[1], volume, line)

    def finish(self) -> NetworkFile:
        # Most instances leave every routing cost at zero, which means that they have none.
        costed = any(cost for *_, cost in self.graph.edges(data="routing_cost"))
        demands = self.demands if self.demands.volumes else None
        return NetworkFile(self.graph, "routing_cost" if costed else None, demands=demands)


def parse_native(file: TextFile) -> NetworkFile:
    """Read the native format, which has one entry on each line."""
    instance = _Instance(file)
    for section, line, text in _entries(file):
        match section, text.replace("(", " ( ").replace(")", " ) ").split():
            case "NODES", [name] | [name, "(", ")"] | [name, "(", ")", "(", *_, ")"]:
                instance.node(name, [], line)
            case "NODES", [name, "(", x, y, ")"] | [name, "(", x, y, ")", "(", *_, ")"]:
                instance.node(name, [x, y], line)
            case "LINKS", [name, "(", source, target, ")", _, _, cost, setup, *_]:
                instance.link(name, [source, target], cost, setup, line)
            case "DEMANDS", [_, "(", source, target, ")", unit, count, _]:
                instance.demand([source, target], unit, count, line)
            case _ if section in _FORMS:
                raise file.error(f"expected '{_FORMS[section]}', not {shown(text)}.", line)
    return instance.finish()


def _entries(file: TextFile) -> Iterator[tuple[str, int, str]]:
    """The section, number and text of each line inside a section."""
    section, start, depth = "", 0, 0
    for line, raw in enumerate(tidy(file.text).split("\n"), 1):
        text = raw.partition("#")[0].strip()
        if not text or text.startswith("?"):
            continue
        if depth <= 0:
            opening = _SECTION.match(text)
            if not opening or text[opening.end() :].strip() not in ("", ")"):
                raise file.error(f"expected a section such as 'NODES (', not {shown(text)}.", line)
            section, start, depth = opening[1], line, 0
        elif text != ")":
            yield section, line, text
        if section != "META" or line == start or text == ")":  # META holds free text
            depth += text.count("(") - text.count(")")
    if depth > 0:
        raise file.error(f"the section {section} is never closed. Is the file complete?", start)


def parse_xml_network(file: TextFile, root: Element) -> NetworkFile:
    """Read the XML format, given its root without namespaces."""

    def child(element: Element, path: str, default: str = "") -> str:
        text = tidy(element.findtext(path, "")).strip() or default
        if not text:
            raise file.error(f"the {element.tag} {shown(element.get('id', ''))} has no <{path}>.")
        return text

    instance = _Instance(file)
    for node in root.iterfind("networkStructure/nodes/node"):
        axes = "" if node.find("coordinates") is None else "xy"
        instance.node(
            tidy(node.get("id", "")).strip(), [child(node, f"coordinates/{a}") for a in axes]
        )
    for link in root.iterfind("networkStructure/links/link"):
        ends = [child(link, "source"), child(link, "target")]
        costs = child(link, "routingCost", "0"), child(link, "setupCost", "0")
        instance.link(link.get("id", "").strip(), ends, *costs)
    for demand in root.iterfind("demands/demand"):
        ends = [child(demand, "source"), child(demand, "target")]
        instance.demand(ends, child(demand, "routingUnit", "1"), child(demand, "demandValue"))
    return instance.finish()
