"""A prior knows its mean, and whether it is runs that were made or a belief."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oed import Candidates, Design, Experiment, temporal
from oed.network import Network

LINE = Candidates.from_formula("x", {"x": [-1.0, 0.0, 1.0]})
ENDS = [0.5, 0, 0.5]


def again(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("form", [lambda runs: runs, list, again, lambda runs: runs[:1] + runs[1:]])
def test_runs_without_values_are_left_out(form):
    plan = Design(LINE, prior=form(LINE.at({"x": [0, 1, 2]}))).certify(ENDS)
    with pytest.warns(UserWarning, match="3 measurements without values"):
        found = plan.estimate([9, 11])
    assert_allclose([found.values, found.standard_errors], [[10, 1], [1, 1]])
    assert_allclose(plan.estimate([9, 11], prior=[10, 11, 12]).values, [10, 1])


def test_a_plain_experiment_beside_runs_stays_a_belief_about_zero():
    prior = LINE.at({"x": [2.0]}) + Experiment(np.eye(2))
    with pytest.warns(UserWarning, match="1 measurement without"):
        assert_allclose(Design(LINE, prior=prior).certify(ENDS).estimate([9, 11]).values, [5, 0.5])


def test_the_prior_of_a_network_is_centred_on_its_volumes():
    net = Network(nx.path_graph(3), {(0, 2): 40.0, (1, 2): 10.0})
    monitors, prior = net.monitors(), net.prior(0.2)
    exact = [monitor.X @ net.volumes for monitor in monitors]
    weights = np.full(len(monitors), 1 / len(monitors))
    both = Candidates([net.link_counts(1.0), prior])
    for form in (prior, again(prior), both[1], again(both)[[1]]):
        found = Design(monitors, prior=form).certify(weights).estimate(exact)
        assert_allclose(found.values, net.volumes)
    with pytest.warns(UserWarning, match="link counts"):
        assert_allclose(
            Design(monitors, prior=both).certify(weights).estimate(exact).values, net.volumes
        )
    days = again(temporal.ar1([monitors] * 2, 0.5, 1.0, prior=[prior, prior], total=2))
    assert_allclose(days.certify([*weights] * 2).estimate(exact * 2).values, [*net.volumes] * 2)
