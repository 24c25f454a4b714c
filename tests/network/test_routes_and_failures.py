import pickle
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest

import oed
from oed import InvalidInputError
from oed._stored import unwrap
from oed.network import OUTSIDE, Network

# Two diamonds in a row: s to m by a or b, then m to t by c or d.
DIAMONDS = nx.Graph(map(tuple, ["sa", "sb", "am", "bm", "mc", "md", "ct", "dt"]))
ST, UPPER, LOWER = ("s", "t"), tuple("samct"), tuple("sbmdt")
SPLIT = dict.fromkeys(pairwise(UPPER), 0.75) | dict.fromkeys(pairwise(LOWER), 0.25)


def fractions(net, pair=ST):
    column = net.routing_matrix.toarray()[:, net.pairs.index(pair)]
    return {link: share for link, share in zip(net.links, column, strict=True) if share}


@pytest.mark.parametrize(
    ("route", "expected"),
    [
        (list(UPPER), dict.fromkeys(pairwise(UPPER), 1)),
        ([UPPER, LOWER], dict.fromkeys(SPLIT, 0.5)),
        ({UPPER: 0.75, LOWER: 0.25}, SPLIT),
        (SPLIT, SPLIT),
    ],
)
def test_each_form_of_route(route, expected):
    assert fractions(Network(DIAMONDS, routing={ST: route})) == expected


def test_nodes_that_are_tuples():
    path = [(0, 0), (0, 1), (1, 1)]
    for route in (path, [path]):
        net = Network(nx.grid_2d_graph(2, 2), routing={((0, 0), (1, 1)): route})
        assert set(fractions(net, net.pairs[0])) == set(pairwise(path))


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ({("t", "s"): UPPER[::-1]}, r"\('s', 't'\) has no route"),
        ({ST: list("smt")}, r"takes \('s', 'm'\), which is no link"),
        ({ST: list("samc")}, "does not lead from 's' to 't'"),
        ({ST: {UPPER: 0.5, LOWER: 0.3}}, "add up to 0.8"),
        ({ST: {UPPER: 1.5, LOWER: -0.5}}, "from 0 to 1"),
        ({ST: SPLIT | {("m", "c"): 0.5}}, "do not add up"),
        ({ST: "samct"}, "must be a path"),
        ({ST: []}, "must be a path"),
        ("fastest", "or a mapping"),
    ],
)
def test_bad_routes_are_explained(routes, message):
    with pytest.raises(InvalidInputError, match=message):
        Network(DIAMONDS, {ST: 1}, routing=routes)


def test_a_trip_that_passes_two_stations_counts_once():
    watched = [("s", "a"), ("m", "c")]
    assert Network(DIAMONDS, routing={ST: [UPPER, LOWER]}).coverage(watched) == [0.5]
    assert Network(DIAMONDS, {ST: 1}).coverage(watched) == pytest.approx([1 - 0.5**2])
    assert Network(DIAMONDS, {ST: 1}).coverage(["a", "c"], "nodes") == pytest.approx([0.75])
    assert Network(DIAMONDS, routing={ST: SPLIT}).coverage(watched) == pytest.approx([1 - 0.25**2])


def test_coverage_against_every_shortest_path():
    graph = nx.grid_2d_graph(4, 3)
    net = Network(graph, access_links=True)
    watched = {*net.links[:34:5], (OUTSIDE, (3, 2))}
    for (origin, destination), share in zip(net.pairs, net.coverage(watched), strict=True):
        paths, expected = list(nx.all_shortest_paths(graph, origin, destination)), 0.0
        hops = {hop for path in paths for hop in pairwise(path)}
        for path in paths:
            odds = np.prod([1 / sum(tail == node for tail, _ in hops) for node in path[:-1]])
            expected += odds * bool(watched & set(pairwise([OUTSIDE, *path])))
        assert share == pytest.approx(expected)


@pytest.mark.parametrize("routing", ["ecmp", "single"])
@pytest.mark.parametrize("access_links", [False, True])
def test_a_failure_is_the_network_of_the_smaller_graph(routing, access_links):
    graph = nx.lollipop_graph(4, 2)
    options = {"routing": routing, "access_links": access_links, "no_through": [0]}
    net = Network(graph, **options)
    assert list(net.failures()) == list(graph.edges)
    for edge, failed in net.failures().items():
        smaller = graph.copy()
        smaller.remove_edge(*edge)
        expected = Network(smaller, **options)
        assert (failed.links, failed.pairs) == (expected.links, expected.pairs)
        assert (failed.routing_matrix != expected.routing_matrix).nnz == 0
        assert set(failed.dropped_pairs) == set(net.pairs) - set(expected.pairs)
        assert failed.monitors().names == failed.links


def test_one_direction_goes_and_dropped_flows_add_up():
    net = Network(nx.path_graph("abc"), {tuple(p): [1, 2] for p in ("ab", "ba", "cb")})
    once = net.without([("a", "b")])
    assert (once.pairs, once.dropped_pairs) == ((("b", "a"), ("c", "b")), (("a", "b"),))
    twice = once.without([("c", "b")]).merge_periods(1)
    assert (twice.dropped_pairs, twice.volumes.tolist()) == ((("a", "b"), ("c", "b")), [[1.5]])
    assert ("b", "a") in net.failures()
    assert net.failures()["c", "b"].dropped_pairs == (("c", "b"),)
    assert net.failures().get(("a", "c")) is None


def test_own_routes_move_only_where_they_must():
    routes = {
        ("t", "c"): list("tdmc"),
        ("a", "s"): {tuple("am"): 1, tuple("mb"): 1, tuple("bs"): 1},
        ST: {UPPER: 0.9, LOWER: 0.1},
        ("s", "c"): list("samc"),
    }
    net = Network(DIAMONDS, routing=routes)
    failed = net.without([("s", "a"), ("t", "d"), ("t", "c")])
    assert failed.dropped_pairs == (("t", "c"),)
    assert fractions(failed, ("a", "s")) == routes["a", "s"]
    assert fractions(failed) == dict.fromkeys(pairwise(LOWER), 1)
    assert fractions(failed, ("s", "c")) == dict.fromkeys(pairwise("sbmc"), 1)
    assert failed.coverage([("m", "d")]).tolist() == [0, 1, 0]
    for links in combinations(net.links[::3], 2):
        assert net.without(links).routing_matrix.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (("a", "b"), "list of links"),
        ([("a", "c")], "No link is named"),
        ([(OUTSIDE, "a")], "access link"),
        ([("a", "b")], "no flow has a path"),
    ],
)
def test_bad_links_are_explained(links, message):
    with pytest.raises(InvalidInputError, match=message):
        Network(nx.path_graph("abc"), {("a", "c"): 1}, access_links=True).without(links)


def as_first_released(net):
    """Through a pickle, with only the attributes that version 0.1.0 stored."""
    names = "nodes positions links heads pairs destinations volumes periods routing"
    old = object.__new__(Network)
    state = {f"_{name}": getattr(unwrap(net), name) for name in names.split()}
    old.__setstate__(state | {"_link_weights": net.link_weights})
    return pickle.loads(pickle.dumps(old))


@pytest.mark.parametrize(
    "options", [{"access_links": True}, {"routing": "single"}, {"no_through": ["a"]}]
)
def test_a_network_from_the_first_release_loads_whole(options):
    net = Network(DIAMONDS, **options)
    old = as_first_released(net)
    assert (old.connectors, old.dropped_pairs) == (net.connectors, ())
    assert old.link_ids == (None,) * len(net.links)
    with pytest.warns(UserWarning, match="stored without its way of routing"):
        failed = old.failures()["m", "c"]
    assert (failed.routing_matrix != net.failures()["m", "c"].routing_matrix).nnz == 0

    counters = old.monitors("total")
    del vars(unwrap(counters).source)["sites"], vars(unwrap(counters).source)["connectors"]
    design = oed.Design(counters, prior=old.prior(0.5), total=1, integer=True)
    assert "1 new station" in str(design.subject_to(design.w <= 1).solve())


def test_a_loop_in_given_fractions_leaves_the_coverage_alone():
    fractions = dict.fromkeys(map(tuple, ["sa", "at", "sb", "bt", "xy", "yx"]), 0.5)
    net = Network(nx.DiGraph(list(fractions)), routing={("s", "t"): fractions})
    assert net.coverage([("s", "a"), ("b", "t")]) == pytest.approx([1])
