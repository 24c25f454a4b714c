from fractions import Fraction
from functools import partial

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oed
from oed import InvalidInputError
from oed._cli import main
from oed._solvers.progress import inner_progress
from oed.network import OUTSIDE, Network, _progress, _routing
from oed.network._topology import Topology


def weighted(edges, kind=nx.DiGraph):
    graph = kind()
    graph.add_weighted_edges_from(edges)
    return graph


def route(graph, origin="s", destination="t", **options):
    """The fraction of one flow on each link that it uses."""
    net = Network(graph, {(origin, destination): 1}, **{"weight": "weight"} | options)
    fractions = net.routing_matrix.toarray()[:, 0]
    return {f"{u}{v}": share for (u, v), share in zip(net.links, fractions, strict=True) if share}


THREE_PATHS = ["sa", "sb", "ac", "ad", "be", "ct", "dt", "et"]


def test_flow_splits_per_hop_not_per_path():
    halves, quarters = ["sa", "sb", "be", "et"], ["ac", "ad", "ct", "dt"]
    expected = dict.fromkeys(halves, 0.5) | dict.fromkeys(quarters, 0.25)
    assert route(nx.Graph(map(tuple, THREE_PATHS)), weight=None) == expected


@pytest.mark.parametrize("edges", [THREE_PATHS, THREE_PATHS[::-1]])
def test_single_path_does_not_depend_on_the_order_of_the_edges(edges):
    graph = nx.Graph(map(tuple, edges))
    assert route(graph, weight=None, routing="single") == {"sa": 1, "ac": 1, "ct": 1}


@pytest.mark.parametrize(
    "number", [float, np.float32, Fraction, lambda x: x * 1e-20, lambda x: x * 1e20]
)
def test_rounding_does_not_break_a_tie(number):
    graph = weighted([("s", "a", number(0.1)), ("a", "t", number(0.2)), ("s", "t", number(0.3))])
    assert route(graph) == {"sa": 0.5, "at": 0.5, "st": 0.5}


def test_a_small_real_difference_is_no_tie():
    assert route(weighted([("s", "a", 1), ("a", "t", 1e10), ("s", "t", 1e10)])) == {"st": 1}


@pytest.mark.parametrize("routing", ["ecmp", "single"])
@pytest.mark.parametrize("zero", [0, 1e-30])
def test_zero_length_edges_and_cycles_carry_the_flow_once(routing, zero):
    line = weighted([("s", "a", 1), ("a", "b", zero), ("b", "t", 1)], nx.Graph)
    assert route(line, routing=routing) == {"sa": 1, "ab": 1, "bt": 1}
    ring = [("a", "b", zero), ("b", "c", zero), ("c", "a", zero)]
    cycle = weighted([("s", "a", 1), *ring, ("c", "t", 1)])
    assert route(cycle, routing=routing) == {"sa": 1, "ab": 1, "bc": 1, "ct": 1}


def test_a_zero_length_link_off_any_cycle_takes_its_share():
    graph = weighted([("s", "a", 0), ("a", "t", 1), ("s", "t", 1)])
    assert route(graph) == {"sa": 0.5, "at": 0.5, "st": 0.5}


def test_two_zones_joined_only_by_the_first_through_node():
    graph = weighted([(1, 3, 0), (3, 2, 0)], nx.Graph)
    assert route(graph, 1, 2, no_through=[1, 2]) == {"13": 1, "32": 1}


def test_no_path_passes_through_a_zone():
    graph = weighted([("s", "z", 1), ("z", "t", 1), ("s", "a", 5), ("a", "t", 5)])
    assert route(graph, no_through=["z"]) == {"sa": 1, "at": 1}
    assert route(graph, "s", "z", no_through=["z"]) == {"sz": 1}
    with pytest.raises(InvalidInputError, match=r"\('s', 't'\) has no path that avoids"):
        route(graph, no_through=["z", "a"])


def test_traffic_within_a_zone_uses_its_access_links_alone():
    net = Network(nx.path_graph(2), {(0, 0): 3}, no_through=[0], access_links=True)
    used = {link: load for link, load in zip(net.links, net.loads, strict=True) if load}
    assert used == {(OUTSIDE, 0): 3, (0, OUTSIDE): 3}


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, None, "3", 10**400, 1j])
def test_a_bad_weight_names_its_edge(weight):
    with pytest.raises(InvalidInputError, match=r"Edge \('a', 't'\) has 'weight' ="):
        route(weighted([("s", "a", 1), ("a", "t", weight)]))


def test_a_missing_weight_names_its_edge():
    graph = nx.Graph([("s", "a", {"weight": 1}), ("a", "t", {"km": 2})])
    with pytest.raises(InvalidInputError, match=r"\('a', 't'\) has no attribute 'weight'.*km"):
        route(graph)


def test_lengths_that_overflow_are_not_taken_for_missing_paths():
    with pytest.raises(InvalidInputError, match="overflow"):
        Network(weighted([("s", "a", 1e308), ("a", "t", 1e308)]), weight="weight")


def test_demand_without_a_path_names_the_pair():
    with pytest.raises(InvalidInputError, match=r"\('t', 's'\) has no path"):
        Network(nx.DiGraph([("s", "t")]), {("s", "t"): 1, ("t", "s"): 1})


def test_too_many_flows_are_refused(monkeypatch):
    large = nx.star_graph(3000)
    with pytest.raises(InvalidInputError, match="limit is 3,000 nodes"):
        Network(large)
    assert Network(large, {(1, 2): 1}).loads.sum() == 2
    monkeypatch.setattr(_routing, "MAX_NONZEROS", 100)
    with pytest.raises(InvalidInputError, match="90 flows would take about 330 matrix entries"):
        Network(nx.path_graph(10)).routing_matrix  # noqa: B018


def test_many_batches_match_hop_by_hop_forwarding(monkeypatch):
    monkeypatch.setattr(_routing, "_BATCH", 50)
    graph = nx.gnp_random_graph(20, 0.2, seed=1, directed=True)
    for u, v in graph.edges:
        graph[u][v]["weight"] = 1 + (u * v) % 3
    net = Network(graph, weight="weight")

    expected = np.zeros((len(net.links), len(net.pairs)))
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))

    def forward(u, t, share, column):
        via = {v: graph[u][v]["weight"] + distance[v].get(t, np.inf) for v in graph[u]}
        hops = [v for v in via if via[v] == distance[u][t]]
        for v in hops:
            expected[net.links.index((u, v)), column] += share / len(hops)
            forward(v, t, share / len(hops), column)

    for column, pair in enumerate(net.pairs):
        forward(*pair, 1.0, column)
    assert ((expected > 0) & (expected < 1)).any()
    np.testing.assert_allclose(net.routing_matrix.toarray(), expected)


NODES = st.integers(0, 6)
EDGES = st.tuples(NODES, NODES, st.sampled_from([0, 0, 1e-17, 0.1, 0.2, 0.3, 1]))


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(
    edges=st.lists(EDGES, max_size=20),
    kind=st.sampled_from([nx.MultiGraph, nx.MultiDiGraph]),
    routing=st.sampled_from(["ecmp", "single"]),
    zones=st.sets(NODES, max_size=3),
)
def test_flow_is_conserved_along_shortest_paths(edges, kind, routing, zones):
    graph = weighted([(0, 1, 1), *edges], kind)
    graph.add_nodes_from(range(7))
    net = Network(graph, weight="weight", routing=routing, no_through=zones, access_links=True)
    R = net.routing_matrix.toarray()

    lengths = {}
    for s in graph:
        allowed = nx.MultiDiGraph(graph)
        allowed.remove_edges_from(list(allowed.out_edges(zones - {s})))
        found = nx.single_source_dijkstra_path_length(allowed, s)
        lengths |= {(s, t): length for t, length in found.items()}
    assert set(net.pairs) == set(lengths)
    np.testing.assert_allclose(net.link_weights @ R, [lengths[p] for p in net.pairs], atol=1e-12)

    for node in graph:
        entering = R[[v == node for _, v in net.links]].sum(axis=0)
        leaving = R[[u == node for u, _ in net.links]].sum(axis=0)
        np.testing.assert_allclose(entering, leaving)
        assert entering.max() <= 1 + 1e-12
        assert list(R[net.links.index((OUTSIDE, node))]) == [s == node for s, _ in net.pairs]
        if node in zones:
            assert not entering[[node not in pair for pair in net.pairs]].any()
    if routing == "single":
        assert set(R.ravel()) <= {0, 1}


@pytest.mark.parametrize(("zones", "seed"), [(0, 0), (0, 1), (4, 2), (12, 3)])
def test_which_pairs_have_a_path_agrees_with_networkx(zones, seed):
    graph = nx.gnp_random_graph(12, 0.18, seed=seed, directed=True)
    router = _routing.Router(Topology.of(graph, None), np.arange(12) < zones, single_path=False)
    pairs = [(o, d) for o in graph for d in graph]
    expected = [nx.has_path(graph.subgraph([o, d, *range(zones, 12)]), o, d) for o, d in pairs]
    assert router.connects(*np.array(pairs).T).tolist() == expected


@pytest.mark.parametrize(
    ("wanted", "watching", "shown"),
    [
        (None, True, "pairs |"),
        (None, False, ""),
        (False, True, ""),
        ("lines", False, "0 s: routed 20 of 20 pairs"),
    ],
)
def test_a_long_routing_shows_its_progress(wanted, watching, shown, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "someone_is_watching", lambda: watching)
    with inner_progress(wanted):
        Network(nx.path_graph(5)).monitors()
        assert not capsys.readouterr().err  # it was quick
        monkeypatch.setattr(_progress, "DELAY", 0)
        monkeypatch.setattr(_progress, "_LINE_SECONDS", 0)
        Network(nx.path_graph(5)).monitors()
    errors = capsys.readouterr().err
    assert shown in errors if shown else not errors


@pytest.mark.parametrize("progress", [None, False])
@pytest.mark.parametrize("run", [oed.Design.solve, partial(oed.compare, solvers=["newton"])])
def test_routing_within_a_solve_is_hidden_with_its_progress(run, progress, monkeypatch, capsys):
    design = oed.Design(Network(nx.path_graph(4)).monitors("destination"), "A")
    monkeypatch.setattr(_progress, "someone_is_watching", lambda: True)
    monkeypatch.setattr(_progress, "DELAY", 0)
    run(design, progress=progress)
    assert ("routed" in capsys.readouterr().err) == (progress is None)


def test_a_long_equilibrium_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_LINE_SECONDS", 0)
    graph = nx.DiGraph([(0, 1), (1, 2), (0, 2)])
    nx.set_edge_attributes(graph, 1.0, "free_flow_time")
    nx.set_edge_attributes(graph, 1.0, "capacity")
    with inner_progress("lines"):
        Network(graph, {(0, 2): 2.0}, routing="equilibrium")
    # The direct link takes 1 + 0.15·2⁴ = 3.4, and the detour 2.
    assert f"step 1: quicker paths would save {1.4 / 3.4:.3%}" in capsys.readouterr().err


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_the_command_logs_its_routing_unless_quiet(quiet, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_LINE_SECONDS", 0)
    nx.write_gml(nx.path_graph(3), tmp_path / "line.gml")
    assert main(["network", str(tmp_path / "line.gml"), *quiet]) == 0
    assert ("routed" in capsys.readouterr().err) == (not quiet)
