"""A prior knows its mean, and whether it is runs that were made or a belief."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oed import Blocks, Candidates, Design, Experiment, InvalidInputError, Region, temporal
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


@pytest.mark.parametrize("form", [lambda runs: runs, list, again])
def test_a_column_of_runs_counts_in_the_prior(form):
    made = LINE.at({"x": [-1, 0, 1], "runs": [30, 30, 30]})
    design = Design(LINE, prior=form(made), total=2)
    for each in (design, again(design), Design(LINE, prior=design.prior, total=2)):
        assert_allclose(each.information([1, 0, 1]), np.diag([92, 62]), atol=1e-12)
    report = design.report({"x": [-1, 1]})
    assert_allclose(report.standard_errors**-2, [92, 62])
    assert_allclose(report.degrees_of_freedom, 90)
    found = design.certify([1, 0, 1]).estimate([0, 0], prior=[0, 0, 1])
    assert_allclose(found.values, [30 / 92, 30 / 62])
    periods = temporal.independent([LINE], prior=[form(made)], total=2)
    assert_allclose(periods.information([1, 0, 1]), np.diag([92, 62]), atol=1e-12)


def test_a_column_that_only_numbers_the_runs_is_no_count():
    with pytest.warns(UserWarning, match="only numbers the rows"):
        design = Design(LINE, prior=LINE.at({"x": [-1, 1, -1, 1], "runs": [1, 2, 3, 4]}))
    assert_allclose(design.information([0, 0, 0]), 4 * np.eye(2))


@pytest.mark.parametrize("ratio", [None, 0.0, 2.0])
def test_earlier_runs_keep_their_blocks(ratio):
    model = Candidates.from_formula("w + s", Region({"w": (-1, 1), "s": (-1, 1)}))
    old = pd.DataFrame(
        {
            "w": [-1, -1, 1, 1, 0],
            "s": [-1, 1, 1, 0, 1],
            "block": [1, 1, 1, 2, 2],
            "runs": [1, 2, 1, 1, 3],
        }
    )
    design = Design(model, "A", prior=model.at(old), integer=True, blocks=Blocks([2, 2], ratio))
    solution = design.solve()
    new = solution.run_sheet()
    both = pd.concat([old.loc[old.index.repeat(old["runs"])], new.assign(block=new["block"] + 2)])
    X, Z = np.c_[np.ones(12), both[["w", "s"]]], pd.get_dummies(both["block"]).to_numpy(float)
    if ratio is None:
        wide = np.c_[X, Z[:, 1:] - Z[:, 1:].mean(axis=0)]
        C = np.linalg.inv(wide.T @ wide)[:3, :3]
    else:
        C = np.linalg.inv(X.T @ np.linalg.solve(np.eye(12) + ratio * Z @ Z.T, X))
    assert solution.value == pytest.approx(np.trace(C))
    assert solution.lower_bound <= solution.value
    assert_allclose(np.linalg.inv(design.information(new)), C, atol=1e-12)
    at_once = Design(model, integer=True, blocks=Blocks([4, 4, 2, 2], ratio))
    report = solution.report()
    assert_allclose(report.standard_errors**2, C.diagonal())
    expected = at_once.report(both.drop(columns="runs")).degrees_of_freedom
    assert_allclose(report.degrees_of_freedom, expected)


def test_blocks_in_the_prior_of_a_design_without_any_are_announced():
    with pytest.warns(UserWarning, match="count as independent"):
        Design(LINE, prior=LINE.at({"x": [-1, 1], "Block": ["a", "b"]}))


@pytest.mark.parametrize(
    "vague",
    [
        Experiment(np.eye(2), 1e12),
        Candidates.from_rows(np.eye(2), 1e12),
        LINE.at({"x": [0, 1]}, variance=1e12),
    ],
)
def test_a_vague_prior_changes_no_test(vague):
    runs = {"x": [-1, 0, 1]}
    with_it, without = (Design(LINE, prior=p).report(runs, effect=3) for p in (vague, None))
    assert_allclose(with_it.degrees_of_freedom, 1)
    assert_allclose(with_it.power, without.power)


def test_a_belief_adds_information_but_no_degrees_of_freedom():
    design = Design(LINE, prior=Experiment(np.eye(2)))
    table = {"x": [-1, -1, 1, 1], "y": [1.0, 3, 5, 7]}
    report, fit = design.report(table, sigma=2), design.fit(table, "y")
    assert_allclose([report.degrees_of_freedom, fit.degrees_of_freedom], 2)
    assert_allclose(report.standard_errors, 2 / 5**0.5)
    assert "sigma also multiplies" in str(report)
    assert_allclose([*fit.values, fit.sigma**2], [16 / 5, 8 / 5, 2])


def test_series_are_read_by_their_labels():
    net = Network(nx.path_graph(3), {(0, 2): 40.0, (1, 2): 10.0, (0, 1): 5.0})
    truth = pd.Series([30.0, 12.0, 7.0], pd.MultiIndex.from_tuples(net.pairs))
    monitors, backwards = net.monitors(), truth.iloc[::-1]
    seen = {
        name: backwards
        for name, monitor in zip(monitors.names, monitors, strict=True)
        if monitor.X.shape[0]
    }
    weights = dict.fromkeys(seen, 1 / len(seen))
    plan = Design(monitors, prior=net.prior(0.1)).certify(weights)
    assert_allclose(plan.estimate(seen, prior=backwards).values, truth)

    loads = pd.Series(net.link_counts().X @ truth.to_numpy(), list(net.links)).iloc[::-1]
    counted = Design(monitors, prior=net.link_counts(1.0)).certify(weights)
    assert_allclose(counted.estimate(seen, prior=loads).values, truth)
    day = temporal.ar1([monitors], 0.5, 1.0, prior=[net.prior(0.1)])
    by_period = {(0, name): values for name, values in seen.items()}
    plan = day.certify({(0, name): weight for name, weight in weights.items()})
    assert_allclose(plan.estimate(by_period, prior=backwards).values, truth)
    with pytest.raises(InvalidInputError, match="no entry for"):
        counted.estimate(seen, prior=loads.iloc[1:])
    with pytest.warns(UserWarning, match="read by position"):
        counted.estimate(seen, prior=loads.set_axis(list("abcd")))
