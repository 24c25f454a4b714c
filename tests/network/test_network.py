import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from oed import InvalidInputError
from oed.network import OUTSIDE, Network

LINE = nx.path_graph("abc")


def test_parallel_edges_keep_the_least_weight_and_loops_go():
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([("a", "b", 3), ("b", "a", 2), ("a", "b", 4), ("a", "a", -1)])
    net = Network(graph, weight="weight")
    assert net.links == (("a", "b"), ("b", "a"))
    assert list(net.link_weights) == [2, 2]


def test_without_demands_every_reachable_pair_has_volume_one():
    net = Network(nx.path_graph("abc", nx.DiGraph))
    assert net.pairs == (("a", "b"), ("a", "c"), ("b", "c"))
    assert list(net.volumes) == [1, 1, 1]
    assert net.periods == ()


def test_demands_decide_the_pairs():
    demands = {("c", "a"): 2, ("a", "b"): 0, ("b", "b"): 5, ("a", "c"): 1}
    assert Network(LINE, demands).pairs == (("c", "a"), ("a", "c"))
    assert list(Network(LINE, pd.Series(demands)).loads) == [1, 2, 1, 2]
    assert Network(LINE, demands, access_links=True).pairs == (("c", "a"), ("b", "b"), ("a", "c"))


def test_access_links_cannot_be_taken_for_other_links():
    net = Network(nx.Graph([("<outside>", "ingress")]), access_links=True)
    assert len(set(net.links)) == 6
    assert len(net.pairs) == 4
    assert repr(net.links[3]) == "(<outside>, 'ingress')"


def test_nodes_may_be_tuples_or_of_mixed_types():
    assert Network(nx.grid_2d_graph(1, 2)).links == (((0, 0), (0, 1)), ((0, 1), (0, 0)))
    assert len(Network(nx.cycle_graph([1, "1", (1,), 2.5]), routing="single").pairs) == 12


def test_positions_come_from_attributes_or_the_option():
    graph = nx.path_graph(5)
    found = {0: {"pos": [1, 2]}, 1: {"Longitude": 3, "Latitude": 4}, 2: {"x": 0, "y": 0}}
    nx.set_node_attributes(graph, found | {3: {"Longitude": 7}})
    assert Network(graph).positions == {0: (1, 2), 1: (3, 4), 2: (0, 0)}
    assert Network(graph, positions={4: np.array([5, 6])}).positions == {4: (5, 6)}


def test_periods_merge_by_their_mean():
    demands = {("a", "c"): range(24), ("b", "a"): [0] * 23 + [3]}
    day = Network(LINE, demands, periods=[f"{hour}h" for hour in range(24)])
    merged = day.merge_periods(8)
    assert merged.volumes.tolist() == [[1, 4, 7, 10, 13, 16, 19, 22], [0] * 7 + [1]]
    assert merged.periods[:3] == ("0h", "3h", "6h")
    assert merged.loads[:, 7].tolist() == [22, 1, 22, 0]
    assert day.volumes.shape == (2, 24)
    assert Network(LINE, demands).merge_periods(2).periods == (0, 1)
    with pytest.raises(InvalidInputError, match="1, 2, 3, 4, 6, 8, 12, 24"):
        day.merge_periods(5)
    with pytest.raises(InvalidInputError, match="no periods"):
        Network(LINE).merge_periods(1)


def test_nothing_of_the_callers_is_kept():
    graph, volumes, position = nx.path_graph("abc"), np.array([1.0, 2.0]), [0, 1]
    net = Network(graph, {("a", "c"): volumes}, positions={"a": position})
    graph.clear()
    volumes[:] = position[1] = 9
    assert (net.nodes, net.positions) == (("a", "b", "c"), {"a": (0, 1)})
    assert net.volumes.tolist() == [[1, 2]]


@pytest.mark.parametrize("copy", [lambda net: net, lambda net: pickle.loads(pickle.dumps(net))])
def test_a_network_cannot_be_changed(copy):
    net = copy(Network(LINE, access_links=True))
    for array in (net.volumes, net.link_weights, net.routing_matrix.data):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7
    with pytest.raises(AttributeError):
        net.links = ()
    with pytest.raises(TypeError):
        net.positions["a"] = (0, 0)
    net.routing_matrix.data = np.zeros(net.routing_matrix.nnz)
    assert net.loads[net.links.index((OUTSIDE, "a"))] == 3
    assert net.routing_matrix.indices.dtype == np.int32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graph": [("a", "b")]}, "must be a networkx graph"),
        ({"graph": nx.empty_graph(3)}, "no edge"),
        ({"routing": "ospf"}, "'ecmp' or 'single'"),
        ({"demands": "trips.csv"}, "use read_network"),
        ({"demands": {"ab": 1}}, r"must be \(origin, destination\)"),
        ({"demands": {("a", "cc"): 1}}, "'cc' in demands.*Close names: 'c'"),
        ({"demands": {("a", "b"): 1, ("a", "c"): -1}}, r"volume of \('a', 'c'\) is -1"),
        ({"demands": {("a", "c"): [1, np.nan]}}, r"volume of \('a', 'c'\)"),
        ({"demands": {("a", "c"): "1"}}, r"volume of \('a', 'c'\)"),
        ({"demands": {("a", "c"): None}}, r"volume of \('a', 'c'\)"),
        ({"demands": {("a", "c"): [[1]]}}, r"volume of \('a', 'c'\)"),
        ({"demands": {("a", "b"): [1, 2], ("a", "c"): 1}}, "differ in their periods"),
        ({"demands": {}}, "no positive volume"),
        ({"demands": {("a", "a"): 1}}, "no positive volume"),
        ({"demands": {("a", "b"): [1, 2]}, "periods": ["x", "x"]}, "distinct label"),
        ({"periods": 8}, "merge_periods"),
        ({"no_through": "ab"}, "list of nodes"),
        ({"no_through": ["z"]}, "'z' in no_through"),
        ({"positions": {"a": (1, np.nan)}}, "position of node 'a'"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        Network(**{"graph": LINE} | arguments)


def test_importing_the_package_does_not_import_networkx():
    code = "import sys, oed.network; print('networkx' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
