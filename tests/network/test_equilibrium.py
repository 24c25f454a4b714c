import networkx as nx
import numpy as np
import pytest

from oed import ConvergenceWarning, InvalidInputError
from oed.network import OUTSIDE, Network, _equilibrium, read_network


def linear(free, slope):
    """The time free + slope × load."""
    return {"free_flow_time": free, "capacity": 1, "b": slope / free, "power": 1}


def braess():
    """Braess (1968): six travellers, on links of time 10x, 50 + x and 10 + x."""
    steep, long = linear(1e-9, 10), linear(50, 1)
    edges = [("s", "a", steep), ("b", "t", steep), ("s", "b", long), ("a", "t", long)]
    return nx.DiGraph([*edges, ("a", "b", linear(10, 1))])


def loads(net):
    return {f"{u}{v}": load for (u, v), load in zip(net.links, net.loads, strict=True)}


def test_the_paradox_of_braess():
    net = Network(braess(), {("s", "t"): 6}, routing="equilibrium")
    assert loads(net) == pytest.approx({"sa": 4, "sb": 2, "at": 2, "ab": 2, "bt": 4}, rel=1e-3)
    assert list(loads(net.without([("a", "b")])).values()) == pytest.approx([3] * 4, rel=1e-3)
    assert net.coverage([("s", "a"), ("a", "b")]) == pytest.approx([4 / 6], rel=1e-3)


def test_parallel_edges_congest_separately():
    """Together, the two edges of time 1 + x are one of 1 + x/2, against a detour of 3."""
    graph = nx.MultiDiGraph([("s", "t", linear(1, 1))] * 2)
    graph.add_edges_from(["sa", "at"], **linear(1.5, 0))
    net = Network(graph, {("s", "t"): 10}, routing="equilibrium")
    assert loads(net) == pytest.approx({"st": 4, "sa": 6, "at": 6}, rel=1e-3)


@pytest.mark.parametrize("batch", [100, _equilibrium._BATCH])
def test_no_traveller_can_save_time(monkeypatch, batch):
    monkeypatch.setattr(_equilibrium, "_BATCH", batch)
    random, graph, zone = np.random.default_rng(1), nx.grid_2d_graph(4, 4).to_directed(), (1, 1)
    for *_, edge in graph.edges(data=True):
        edge.update({"minutes": random.uniform(1, 3), "Capacity (veh/h)": random.uniform(5, 20)})
    net = Network(graph, weight="minutes", routing="equilibrium", no_through=[zone])
    for link, load in zip(net.links, net.loads, strict=True):
        edge = graph.edges[link]
        edge["time"] = edge["minutes"] * (1 + 0.15 * (load / edge["Capacity (veh/h)"]) ** 4)
    least = sum(
        nx.dijkstra_path_length(graph.subgraph(set(graph) - {zone} | set(pair)), *pair, "time")
        for pair in net.pairs
    )
    times = [graph.edges[link]["time"] for link in net.links]
    assert net.loads @ times == pytest.approx(least, rel=1e-4)


def test_access_links_and_periods():
    demands = {("s", "t"): [4, 8], ("a", "a"): [1, 1]}
    net = Network(braess(), demands, routing="equilibrium", access_links=True)
    by_link = dict(zip(net.links, net.loads.tolist(), strict=True))
    assert by_link["a", "b"] == pytest.approx([4 / 3, 8 / 3], rel=1e-3)
    assert (by_link[OUTSIDE, "s"], by_link["a", OUTSIDE]) == ([4, 8], [1, 1])


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr(_equilibrium, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="not reached"):
        Network(braess(), {("s", "t"): 6}, routing="equilibrium")


@pytest.mark.parametrize(
    ("edge", "message"),
    [
        ({"capacity": 1}, "needs each edge's free-flow time"),
        ({"free_flow_time": 1}, r"\('s', 't'\) has no capacity"),
        ({"free_flow_time": 1, "capacity": "many"}, "capacity = 'many'"),
        ({"free_flow_time": 1, "capacity": 0}, "capacity of 0"),
        ({"free_flow_time": 1, "capacity": 1e-200}, "overflow"),
    ],
)
def test_bad_curves_are_explained(edge, message):
    with pytest.raises(InvalidInputError, match=message):
        Network(nx.DiGraph([("s", "t", edge)]), routing="equilibrium")


def test_a_demand_needs_a_path():
    with pytest.raises(InvalidInputError, match=r"\('t', 's'\) has no path"):
        Network(braess(), {("t", "s"): 1}, routing="equilibrium")


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_published_equilibria(data, name):
    stem = data / "tntp" / name / name
    net = read_network(f"{stem}_net.tntp", f"{stem}_trips.tntp", routing="equilibrium")
    published = {(u, v): load for u, v, load, _ in np.loadtxt(f"{stem}_flow.tntp", skiprows=1)}
    expected = np.array([published[link] for link in net.links])
    assert np.abs(net.loads - expected).sum() < 0.01 * expected.sum()


def test_traces_on_slow_paths_are_dropped():
    random, graph = np.random.default_rng(1), nx.DiGraph(nx.grid_2d_graph(3, 3))
    for *_, edge in graph.edges(data=True):
        edge.update(free_flow_time=random.uniform(1, 3), capacity=random.uniform(1, 5))
    assert Network(graph, routing="equilibrium").routing_matrix.data.min() >= 1e-4


def test_a_direction_that_is_nearly_all_old_is_not_taken():
    """The conjugate mixture descends, but would hold 1 part of the newest paths in 50,001."""
    loads, newest, times = np.ones(3), np.array([0.0, 2.0, 1.0]), np.array([3.0, 1.0, 2.0])
    aim = loads + 1e-5 * np.array([1, 0, -1])
    assert _equilibrium._conjugate(newest, [aim], loads, times, np.ones(3)) is newest
