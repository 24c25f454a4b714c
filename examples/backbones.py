"""Real backbone networks for the examples and benchmarks.

They come from the Internet Topology Zoo (Knight, Nguyen, Falkner, Bowden and Roughan, 2011) and
from SNDlib (Orlowski, Pióro, Tomaszewski and Wessäly), through the package `topohub`. That drops
the nodes without coordinates, so the Zoo's own files can be given instead.
"""

from pathlib import Path

import networkx as nx

import oed
from oed.network import Network, read_network

TABLE1_NETWORKS = (
    "Abilene",
    "Bellcanada",
    "Dfn",
    "Garr201012",
    "Geant2010",
    "GtsPoland",
    "Renater2010",
)
TABLE1_INSTANCES = tuple(
    f"{network.capitalize()}_{observed}_{at}"
    for network in TABLE1_NETWORKS
    for at in ("links", "nodes")
    for observed in ("OD", "D")
)


def backbone(name, zoo=None):
    """A network as an undirected graph with named nodes, whose coordinates are in "pos".

    Args:
        name: A Zoo network such as "Abilene", or any key of topohub such as "sndlib/geant".
            `graph.graph["demands"]` maps pairs to volumes where the source has any.
        zoo: A folder that holds the Zoo's GML or GraphML files, at any depth.
    """
    if zoo is None or "/" in name:
        return _from_topohub(name if "/" in name else f"topozoo/{name}")
    files = [path for form in ("gml", "graphml") for path in Path(zoo).rglob(f"{name}.{form}")]
    if not files:
        raise FileNotFoundError(f"There is no {name}.gml or {name}.graphml in {zoo}.")
    network = read_network(files[0])
    graph = nx.Graph(name=name, demands={})
    graph.add_nodes_from(network.nodes)
    graph.add_edges_from(network.links)
    nx.set_node_attributes(graph, dict(network.positions), "pos")
    return graph


def _from_topohub(key):
    try:
        import topohub
    except ImportError:
        raise ImportError("These networks need topohub: pip install 'oed[examples]'.") from None
    try:
        data = topohub.get(key)
    except KeyError:
        raise FileNotFoundError(f"topohub has no {key}. The Zoo's own files may have it.") from None
    labels = [node.get("name") for node in data["nodes"]]
    names = {
        node["id"]: label if label and labels.count(label) == 1 else f"{label} ({node['id']})"
        for node, label in zip(data["nodes"], labels, strict=True)
    }
    demands = {
        (names[origin], names[destination]): volume
        for origin, volumes in data["graph"]["demands"].items()
        for destination, volume in volumes.items()
    }
    graph = nx.Graph(name=key.partition("/")[2], demands=demands)
    graph.add_nodes_from((names[node["id"]], {"pos": tuple(node["pos"])}) for node in data["nodes"])
    graph.add_edges_from((names[edge["source"]], names[edge["target"]]) for edge in data["edges"])
    return graph


def table1_candidates(instance, zoo=None):
    """The experiments of one row of the paper's Table 1, such as "Abilene_OD_links".

    Routing is by hop count with even splits, every node has access links, and all variances are
    1. The "OD" rows have the link counts as one more candidate.
    """
    if instance not in TABLE1_INSTANCES:
        raise ValueError(f"Table 1 has no row {instance!r}. It has {', '.join(TABLE1_INSTANCES)}.")
    printed, observed, at = instance.split("_")
    name = next(name for name in TABLE1_NETWORKS if name.capitalize() == printed)
    graph = backbone(name, zoo)
    if name == "Renater2010":  # the paper's sizes are those without its six unplaced nodes
        graph.remove_nodes_from([node for node, pos in graph.nodes(data="pos") if pos is None])
    network = Network(graph, access_links=True)
    if observed == "D":
        return network.monitors("destination", at)
    return network.monitors("od", at) + oed.Candidates([network.link_counts()])
