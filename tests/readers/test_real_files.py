"""Published files, against figures that were computed without this library."""

import csv
import re

import networkx as nx
import numpy as np
import pytest

from oed._readers.formats import Reader
from oed.network import read_network

pytestmark = pytest.mark.filterwarnings("ignore:.*(parallel edges|to itself)")

# Links, pairs, total demand, and the sum over pairs of demand × shortest time.
ROADS = {
    "SiouxFalls": (76, 528, 360600.0, 3176000.0),
    "Anaheim": (914, 1406, 104694.4, 1248129.4349),
    "Berlin-Friedrichshain": (523, 506, 11205.1, 564471.3213),
    "Berlin-Mitte-Prenzlauerberg-Friedrichshain-Center": (2184, 9505, 23648.499, 2285093.5835),
    "Chicago-Sketch": (2950, 93135, 1137493.44, 16049642.6987),
    "Braess-Example": (5, 1, 6, 6 * (10 + 2e-8)),
}


@pytest.mark.parametrize("routing", ["ecmp", "single"])
@pytest.mark.parametrize("name", ROADS)
def test_roads(data, name, routing):
    files = {path.stem.rpartition("_")[2]: path for path in (data / "tntp" / name).iterdir()}
    net = read_network(files["net"], files["trips"], routing=routing)
    found = len(net.links), len(net.pairs), net.volumes.sum(), net.loads @ net.link_weights
    assert found == pytest.approx(ROADS[name], rel=1e-9)
    assert len(net.positions) == (len(net.nodes) if "node" in files else 0)


def test_both_formats_of_the_zoo_agree(data):
    """Compares the graphs, since routing the largest twice would take long."""

    def describe(path):
        graph = Reader().network(path, None, None).graph
        places = [(node, a.get("Longitude"), a.get("Latitude")) for node, a in graph.nodes.items()]
        return places, list(graph.edges())

    paths = sorted((data / "zoo/gml").glob("*.gml"))
    assert len(paths) == 276
    for path in paths:
        nodes, edges = describe(path)
        assert (nodes, edges) == describe(data / f"zoo/graphml/{path.stem}.graphml"), path.stem
        blocks = re.findall(r"^  (node|edge) \[", path.read_text(), re.MULTILINE)
        assert (len(nodes), len(edges)) == (blocks.count("node"), blocks.count("edge"))


@pytest.mark.parametrize("name", ["abilene", "geant", "germany50", "polska", "ta1"])
def test_both_formats_of_sndlib_agree(data, name):
    native, xml = (read_network(data / f"sndlib/{name}.{suffix}") for suffix in ("txt", "xml"))
    assert (native.links, native.pairs, native.positions) == (xml.links, xml.pairs, xml.positions)
    listed = re.findall(r"<demandValue>(.*)<", (data / f"sndlib/{name}.xml").read_text())
    assert native.volumes.sum() == pytest.approx(sum(map(float, listed)))
    assert list(native.volumes) == list(xml.volumes)


def test_an_sndlib_demand_matrix(data):
    demands = data / "sndlib/demandMatrix-abilene-zhang-5min-20040302-0000.xml"
    net = read_network(data / "traffic/abilene_links.csv", demands)
    assert (net.pairs[0], net.volumes[0]) == (("ATLAM5", "ATLAng"), 0.504816)


@pytest.mark.parametrize(("name", "day"), [("abilene", "2004-03-02"), ("geant", "2005-05-05")])
def test_a_day_of_traffic(data, name, day):
    demands = data / f"traffic/{name}_{day}_hourly.csv"
    net = read_network(data / f"traffic/{name}_links.csv", demands).merge_periods(8)
    assert net.periods == tuple(f"{day}T{hour:02}:00" for hour in range(0, 24, 3))
    listed = np.loadtxt(demands, delimiter=",", skiprows=1, usecols=3)
    assert net.volumes.sum(axis=0) == pytest.approx(listed.reshape(8, -1).sum(axis=1) / 3)


def test_gmns_lima(data):
    """Against networkx's shortest paths, on the files as the csv module reads them."""
    folder = data / "gmns/Lima"
    with pytest.warns(UserWarning, match="read as one-way|node of the same number"):
        net = read_network(folder, folder / "demand.csv")
    graph = nx.DiGraph()
    for row in csv.DictReader((folder / "link.csv").read_text().splitlines()):
        time = float(row["length"]) / float(row["free_speed"])
        graph.add_edge(row["from_node_id"], row["to_node_id"], weight=time)
    _, *trips = csv.reader((folder / "demand.csv").read_text().splitlines())
    times = {o: nx.single_source_dijkstra_path_length(graph, o) for o in {t[0] for t in trips}}
    assert (len(net.links), len(net.positions)) == (6095, 2232)
    expected = sum(float(volume) * times[o][d] for o, d, volume in trips)
    assert net.loads @ net.link_weights == pytest.approx(expected)


def test_osmnx(data):
    net = read_network(data / "osmnx/west-oakland.graphml", weight="length")
    assert net.loads @ net.link_weights == pytest.approx(929621.0998, abs=1e-3)
    assert net.positions["1556168716"] == (-122.2987602, 37.8085596)


def test_geojson_positions(data):
    folder = data / "tntp/Anaheim"
    net = read_network(
        folder / "Anaheim_net.tntp", {(1, 2): 1}, positions=folder / "anaheim_nodes.geojson"
    )
    assert len(net.positions) == 416
    assert net.positions[1] == pytest.approx((-117.8801417, 33.8711555))
