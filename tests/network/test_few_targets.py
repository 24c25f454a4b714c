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


def test_no_large_null_space_is_formed_on_the_way(monkeypatch):
    orders, undo = [0], Factorisation._undo_shift

    def counted(self, shift):
        orders.append(np.count_nonzero(shift))
        return undo(self, shift)

    monkeypatch.setattr(Factorisation, "_undo_shift", counted)
    monkeypatch.setattr("oed._objective.certificate._TIDYING", 0.0)
    design, _ = few_flows(40, 3, seed=0)
    solution = design.solve("newton")
    assert solution.status == "optimal"
    assert max(orders) < 800  # half of the flows


def test_a_search_leaves_a_sparse_factor_that_has_lost_its_digits():
    design, K = few_flows(40, 30, seed=0)
    is_used = np.random.default_rng(0).random(len(design.candidates)) < 0.4
    weights = np.where(is_used, 0.03, 1e-8)
    solved = np.linalg.solve(design.information(weights), K.toarray())
    slopes = np.array([-np.square(each.X @ solved).sum() for each in design.candidates])
    searched = lower(unwrap(design)).at(weights, careful=False)
    assert searched.gradient * searched.value == pytest.approx(slopes, abs=-1e-3 * slopes.min())
    assert searched.minorant() is not None
