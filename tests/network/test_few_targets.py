"""A few flows beside link counts, whose optimum leaves most of M undetermined."""

import networkx as nx
import numpy as np
import pytest

import oed
from oed._design.solving import lower
from oed._information.factorisation import Factorisation
from oed._stored import unwrap
from oed.network import Network


def few_flows(nodes, count, seed):
    net = Network(nx.connected_watts_strogatz_graph(nodes, 4, 0.3, seed=seed), access_links=True)
    chosen = np.random.default_rng(seed).choice(len(net.pairs), count, replace=False)
    K = net.select([net.pairs[place] for place in chosen])
    return oed.Design(net.monitors("destination"), oed.AOptimal(K), prior=net.link_counts()), K


def variance(design, K, weights):
    K = K.toarray()
    return np.vdot(K, np.linalg.lstsq(design.information(weights), K, rcond=1e-14)[0])


def test_no_large_null_space_is_formed_on_the_way(monkeypatch):
    orders, undo = [0], Factorisation._undo_shift

    def counted(self, shift):
        orders.append(np.count_nonzero(shift))
        return undo(self, shift)

    monkeypatch.setattr(Factorisation, "_undo_shift", counted)
    monkeypatch.setattr("oed._objective.certificate._TIDYING", 0.0)
    design, K = few_flows(30, 3, seed=0)
    solution = design.solve("newton")
    assert solution.status == "optimal"
    assert max(orders) < 450  # half of the flows
    assert solution.value == pytest.approx(variance(design, K, solution.weights), rel=1e-5)


def test_a_search_leaves_a_sparse_factor_that_has_lost_its_digits(sparse_factor):
    design, K = few_flows(12, 8, seed=0)
    weights = design.solve().weights + 1e-11
    searched = lower(unwrap(design)).at(weights, careful=False)
    assert searched.value == pytest.approx(variance(design, K, weights), rel=1e-5)
    assert searched.gradient * searched.value == pytest.approx(design.gradient(weights), abs=1e-2)
    assert searched.minorant() is not None
