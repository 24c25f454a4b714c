"""Real networks, against figures that were computed without this library.

The backbones are the Internet Topology Zoo's, with hop-count ECMP and access links.
"""

import networkx as nx
import numpy as np
import pytest

import oed
from oed.network import Network, TollEvasion, read_network

# Network, observe, at; experiments, rows, parameters, nonzeros; the A-optimal value.
BACKBONES = [
    ("Abilene", "od", "links", (50, 576, 121, 576), 1315.7119),
    ("Abilene", "od", "nodes", (11, 455, 121, 455), 535.7942),
    ("Abilene", "destination", "links", (50, 257, 121, 576), 1328.1832),
    ("Abilene", "destination", "nodes", (11, 246, 121, 455), 748.2237),
    ("Dfn", "od", "links", (290, 20812, 3364, 20812), 155863.1361),
    ("Dfn", "od", "nodes", (58, 17448, 3364, 17448), 31338.6356),
    ("Dfn", "destination", "links", (290, 7508, 3364, 20812), 191014.279),
    ("Dfn", "destination", "nodes", (58, 7450, 3364, 17448), 73922.2227),
    ("Geant2010", "od", "links", (186, 9070, 1369, 9070), 42917.0725),
    ("Geant2010", "od", "nodes", (37, 7701, 1369, 7701), 11753.5422),
    ("Geant2010", "destination", "links", (186, 3003, 1369, 9070), 49836.8058),
    ("Geant2010", "destination", "nodes", (37, 2966, 1369, 7701), 22810.13),
]


@pytest.fixture
def backbone(request):
    def load(name):
        if name == "Dfn":  # topohub drops its nodes without coordinates
            path = request.getfixturevalue("data") / "zoo/gml/Dfn.gml"
            return read_network(path, access_links=True)
        listing = pytest.importorskip("topohub").get(f"topozoo/{name}")
        graph = nx.Graph((edge["source"], edge["target"]) for edge in listing["edges"])
        return Network(graph, access_links=True)

    return load


@pytest.mark.parametrize(("name", "observe", "at", "sizes"), [case[:4] for case in BACKBONES])
def test_sizes(backbone, name, observe, at, sizes):
    monitors = backbone(name).monitors(observe, at)
    rows, nonzeros = np.sum([(each.X.shape[0], each.X.nnz) for each in monitors], axis=0)
    assert (len(monitors), rows, len(monitors.parameters), nonzeros) == sizes


@pytest.mark.parametrize(("name", "observe", "at", "value"), [(*c[:3], c[4]) for c in BACKBONES])
def test_a_optimal_values(backbone, name, observe, at, value):
    solution = oed.Design(backbone(name).monitors(observe, at), "A").solve()
    assert solution.value == pytest.approx(value, rel=2e-6)


def test_link_counts_as_one_more_candidate(backbone):
    net = backbone("Abilene")
    solution = oed.Design(net.monitors() + net.link_counts(), "A").solve()
    assert len(solution.weights) == 51
    assert solution.value == pytest.approx(1029.5448, rel=2e-6)


def test_figure_1_of_sagnol_2012():
    """The graph is reconstructed from the text; the A-optimal weights are recomputed."""
    edges = list(map(tuple, ["AB", "BA", "CB", "BC", "BD", "DC", "CD", "DE", "ED"]))
    net = Network(nx.DiGraph(edges))
    order = [net.links.index(edge) for edge in edges]
    assert list(net.loads[order]) == [4, 4, 6, 2, 4, 6, 2, 4, 4]

    monitors = net.monitors(noise=TollEvasion(rate=0.5, checks=0.25))
    fifth = monitors[order[4]]
    assert ["".join(net.pairs[j]) for j in fifth.X.indices] == ["AD", "AE", "BD", "BE"]
    weights = [0.1123765, 0.1103598, 0.145812, 0.0736338, 0.1156359, 0.145812, 0.0736338]
    weights += weights[:2]
    chosen = [monitors[i] for i in order]
    diagonal = sum(w * (m.X.T @ (1 / m.covariance)) for w, m in zip(weights, chosen, strict=True))
    assert np.sum(1 / diagonal) == pytest.approx(487.540193, rel=1e-6)
