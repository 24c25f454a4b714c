"""Monitors by destination come in sparse coordinates, and build their own rows only on demand."""

import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import oed
from oed import temporal
from oed._stored import unwrap
from oed.network import Network, PacketSampling, RelativeError, TollEvasion, _routing


def grid(**options):
    """With splits in two and in three, and volumes over twelve decades."""
    graph = nx.convert_node_labels_to_integers(nx.grid_graph([2, 3, 3]))
    share, random = options.pop("share", 1), np.random.default_rng(0)
    pairs = [(o, d) for o in graph for d in graph if random.random() < share]
    pairs = [pairs[place] for place in random.permutation(len(pairs))]
    volumes = 10 ** random.uniform(-6, 6, (len(pairs), 2))
    return Network(graph, dict(zip(pairs, volumes, strict=True)), **options)


def assert_same_rows(candidates):
    """X·T is the basis's rows, zero for zero, and T keeps volumes."""
    stack = unwrap(candidates).stack
    T, rows = stack.basis.transform, stack.basis.rows
    product = (stack.X @ T).toarray()
    np.testing.assert_allclose(rows.toarray(), product, atol=1e-14)
    assert rows.nnz == np.count_nonzero(abs(product) > 1e-14)
    assert (T.diagonal() == 1).all()
    assert nx.is_directed_acyclic_graph(nx.DiGraph(sparse.eye_array(T.shape[0]) - T))


@pytest.mark.parametrize(
    ("network", "monitors"),
    [
        ({}, {}),
        ({"access_links": True}, {}),
        ({"access_links": True}, {"at": "nodes"}),
        ({"routing": "single", "share": 0.5}, {}),
        ({"access_links": True, "share": 0.6, "no_through": [0, 7]}, {}),
        ({"no_through": [4]}, {"at": "nodes", "connectors": False}),
    ],
)
@pytest.mark.filterwarnings("ignore:No road is crossed")
def test_the_next_hops_give_the_rows_of_the_routing_matrix(network, monitors, monkeypatch):
    monkeypatch.setattr(_routing, "_BATCH", 100)
    assert_same_rows(grid(**network).monitors("destination", **monitors))


def test_a_link_reads_one_coordinate_if_every_node_is_an_origin():
    basis = unwrap(grid().monitors("destination")).stack.basis
    assert (np.diff(basis.rows.indptr) == 1).all()


class PerFlow:
    """The same noise, which is asked about each flow because it is the user's own."""

    def __init__(self, noise):
        self.variances = noise.variances


@pytest.mark.parametrize("noise", [PacketSampling(0.1), RelativeError(0.2), TollEvasion(0.1, 9)])
@pytest.mark.parametrize("observe", ["destination", "total"])
@pytest.mark.parametrize("at", ["links", "nodes"])
def test_the_variance_of_a_reading_is_the_sum_over_its_flows(noise, observe, at):
    net = grid(access_links=True, share=0.7)
    quick, slow = (net.monitors(observe, at, each, period=1) for each in (noise, PerFlow(noise)))
    variances = [unwrap(each).stack.noise.covariance for each in (quick, slow)]
    np.testing.assert_allclose(*variances, rtol=1e-12)


def test_a_subclass_of_a_noise_model_is_asked_about_each_flow():
    class Constant(PacketSampling):
        def variances(self, traffic):
            return np.ones(len(traffic.volume))

    monitor = Network(nx.path_graph(4)).monitors("destination", noise=Constant(1)).loc[2, 3]
    assert monitor.covariance.tolist() == [3]


COMBINED = {
    "selected": lambda net, monitors: monitors[np.arange(len(monitors))[::-3]],
    "with counts": lambda net, monitors: monitors + net.link_counts(),
    "with others": lambda net, monitors: net.monitors()[:3] + monitors[3:9] + net.monitors()[9:],
    "listed": lambda net, monitors: oed.Candidates(list(monitors)[:9]),
    "independent": lambda net, monitors: temporal.independent([monitors] * 2).candidates,
    "ar1": lambda net, monitors: temporal.ar1([monitors, net.monitors()], 0.5, 1.0).candidates,
}


@pytest.mark.parametrize("how", COMBINED)
def test_the_basis_outlasts_combinations_and_pickles(how):
    net = grid(access_links=True, share=0.5)
    combined = COMBINED[how](net, net.monitors("destination", noise=RelativeError(0.1)))
    assert_same_rows(pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(combined)))))
    assert_same_rows(combined)


def test_monitors_of_different_routes_share_no_basis():
    first, second = (grid(routing=way).monitors("destination") for way in ("ecmp", "single"))
    assert unwrap(first[:5] + second[5:]).stack.basis is None


def test_a_design_is_built_and_stored_without_the_routing_matrix(monkeypatch):
    monkeypatch.delattr(_routing.Router, "route")
    net = grid(access_links=True)
    periods = net.monitors_by_period("destination", noise=PacketSampling(0.1))
    design = pickle.loads(pickle.dumps(temporal.ar1(periods, 0.5, 1.0)))
    assert len(design.candidates) == 2 * len(net.links)


def test_totals_share_the_entries_of_the_routing_matrix():
    net = grid(share=0.02)
    stack = unwrap(net.monitors("total")).stack
    routing = net.routing_matrix.toarray()
    assert not routing.any(axis=1).all()
    np.testing.assert_array_equal(stack.X.toarray(), routing[routing.any(axis=1)])
    assert np.shares_memory(stack.X.data, net.routing_matrix.data)


def test_no_basis_is_kept_if_few_nodes_are_origins():
    """Each link of the trunk would add up all the twenty leaves."""
    graph = nx.DiGraph([*((f"leaf {i}", 0) for i in range(20)), *nx.utils.pairwise(range(20))])
    demands = {(node, 19): 1 for node in graph if isinstance(node, str) or node == 18}
    assert unwrap(Network(graph, demands).monitors("destination")).stack.basis is None
