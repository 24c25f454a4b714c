"""Reports and estimates that must know the model: its family, its mean and its target."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import oed
from oed import Blocks, Candidates, Design, Experiment, InvalidInputError, temporal

pytestmark = pytest.mark.filterwarnings("error")
THREE = {"x": [-1.0, 0.0, 1.0]}
INVERSES = {"binomial": expit, "poisson": np.exp, "gamma": np.exp}


def saturation(x, theta):
    return theta[0] * x / (theta[1] + x)


def test_an_estimate_fits_a_nonlinear_mean():
    x = np.array([5.0, 20.0, 100.0])
    plan = Design(Candidates.from_model(saturation, x, [2, 15], 4.0)).certify([0.5, 0.25, 0.25])
    found = plan.estimate(saturation(x, [3, 25]), n=8)
    assert_allclose(found.values, [3, 25], 1e-9)
    J = np.c_[x / (25 + x), -3 * x / (25 + x) ** 2]
    assert_allclose(found.covariance, 4 * np.linalg.inv(J.T * [4, 2, 2] @ J), 1e-7)


def test_an_estimate_fits_a_family_and_its_earlier_runs():
    model = Candidates.from_formula("x", THREE, family="binomial", theta=[0.3, 0.5])
    plan = Design(model, prior=model.at({"x": [2.0]})).certify([0.5, 0, 0.5])
    found = plan.estimate(expit([-1, 1]), prior=[expit(2)])
    assert_allclose(found.values, [0, 1], atol=1e-8)


def test_a_linear_estimate_has_its_covariance_and_z_tests():
    plan = Design(Candidates.from_rows([[1, 0], [1, 1]]), total=8).certify([4, 4])
    found = pickle.loads(pickle.dumps(plan.estimate([1, 3])))
    assert_allclose(found.covariance, [[0.25, -0.25], [-0.25, 0.5]])
    assert_allclose(found.p_values, 2 * stats.norm.sf([2, 8**0.5]))
    assert (found.sigma, found.variance_ratios, found.target) == (1, {}, found)


def test_responses_in_the_order_of_a_run_sheet_are_not_taken_for_the_candidates():
    model = Candidates.from_formula("x", {"x": [-1.0, -0.5, 0.5, 1.0]})
    plan = Design(model, total=4, integer=True).certify([2, 0, 0, 2])
    sheet = plan.run_sheet().eval("y = 10 + x")
    for given in (sheet["y"], sheet.set_index("experiment")["y"]):
        with pytest.raises(InvalidInputError, match=r"design\.fit"):
            plan.estimate(given)
    with pytest.warns(UserWarning, match=r"design\.fit"):
        plan.estimate(sheet["y"].to_numpy())
    assert_allclose(plan.design.fit(sheet, "y").values, [10, 1])


def test_the_columns_of_observations_go_by_the_names_of_the_responses():
    X = pd.DataFrame(np.eye(2), ["left", "right"])
    plan = Design([Experiment(X, name="a"), Experiment(X, name="b")]).certify([0.5, 0.5])
    given = pd.DataFrame({"right": [2, 2], "left": [1, 1]}, ["b", "a"])
    assert_allclose(plan.estimate(given).values, [1, 2])


@pytest.mark.parametrize(("variance", "runs"), [(None, 100), (0.01, 1)])
def test_the_power_of_a_binomial_slope_is_that_of_a_z_test(variance, runs):
    model = Candidates.from_formula("x", THREE, variance, family="binomial", theta=[0, 0.4])
    report = Design(model).report(THREE | {"runs": [runs] * 3}, effect=0.4)
    ratio = 0.4 * (200 * expit(0.4) * expit(-0.4)) ** 0.5
    assert report.power[1] == pytest.approx(
        stats.norm.sf(1.959964 + np.array([-ratio, ratio])).sum()
    )
    assert "z-tests" in str(report)


def test_a_term_between_plots_has_few_degrees_of_freedom_in_any_coding():
    """In a mixture no column is constant within the plots, but differences of columns are."""
    table = pd.DataFrame({"a": [1.0, 0, 0.5] * 4, "w": np.repeat([-1.0, 1, -1, 1], 3)})
    table = table.assign(b=1 - table["a"])
    model = Candidates.from_formula("0 + a + b + a:w + b:w", table)
    design = Design(model, integer=True, blocks=Blocks([3] * 4, 5, "w"))
    report = design.report(table.assign(block=np.repeat([1, 2, 3, 4], 3)))
    # Each coefficient is a mean of plots, on 2 d.f., plus half a slope within them, on 6.
    between, within = (5 + 1 / 3) / 4, 1 / 8
    assert_allclose(report.standard_errors**2, between + within)
    freedom = (between + within) ** 2 / (between**2 / 2 + within**2 / 6)
    assert_allclose(report.degrees_of_freedom, freedom)


@pytest.mark.parametrize("family", INVERSES)
@pytest.mark.parametrize("ratio", [None, 1.5])
def test_a_shift_acts_on_the_link(family, ratio):
    theta, x = np.array([0.2, 0.8]), np.array([-1.0, 0, 1, 0, 1, 1])
    table, X, Z = (
        {"x": x, "block": [1, 1, 1, 2, 2, 2]},
        np.c_[np.ones(6), x],
        np.eye(2).repeat(3, 0),
    )
    mean = INVERSES[family](X @ theta)
    W = np.diag({"binomial": mean * (1 - mean), "poisson": mean, "gamma": np.ones(6)}[family])
    if ratio is None:
        wide = np.c_[X, Z @ [1, -1]]
        C = np.linalg.inv(wide.T @ W @ wide)[:2, :2]
    else:
        C = np.linalg.inv(X.T @ np.linalg.solve(np.linalg.inv(W) + ratio * Z @ Z.T, X))
    for model in (
        Candidates.from_formula("x", THREE, family=family, theta=theta),
        Candidates.from_model(
            lambda p, b: INVERSES[family](b[0] + b[1] * p.x), THREE, theta, family=family
        ),
    ):
        design = Design(model, "A", integer=True, blocks=Blocks([3, 3], ratio))
        assert design.value(table) == pytest.approx(np.trace(C))
        assert_allclose(design.report(table).standard_errors ** 2, C.diagonal(), 1e-7)


def test_both_makers_of_a_logistic_model_find_the_same_blocks():
    blocks, options = Blocks([2, 2], 1), {"theta": [0.0, 1.0], "family": "binomial"}
    levels = {"x": [-3.0, -1.5, 0, 1.5, 3]}
    formula = Candidates.from_formula("x", levels, **options)
    mean = Candidates.from_model(lambda p, b: expit(b[0] + b[1] * p.x), levels, **options)
    first, second = (Design(m, "D", integer=True, blocks=blocks).solve() for m in (formula, mean))
    assert first.value == pytest.approx(second.value)


def test_a_report_labels_the_target_and_gives_it_a_row():
    design = Design(Candidates.from_formula("x + I(x**2)", THREE), oed.COptimal([1, 1, 1]))
    text = str(design.report({"x": [1.0] * 4}, sigma=2, effect={"target": 5}))
    assert "D 100.0%, A 100.0% for the target" in text
    power = stats.nct.sf(stats.t.isf(0.025, 3), 3, 5)
    assert text.splitlines()[-1].split() == ["target", "1", "5", "3", f"{power:.1%}"]
    assert text.count("not estimable") == 3


def test_a_report_says_what_sigma_makes_of_a_stated_variance():
    report = Design(Candidates.from_formula("x", THREE, variance=4)).report(THREE, sigma=3)
    assert "a run's standard deviation is 6: sigma times the stated 2" in str(report)
    assert report.standard_errors[0] == pytest.approx(6 / 3**0.5)


def test_a_steady_state_refuses_what_would_ignore_its_steps():
    design = temporal.steady_state(Candidates.from_rows(np.eye(2)), 1e-4)
    plan, table = design.certify([0.5, 0.5]), {"experiment": [0, 1], "y": [1, 2]}
    for ask in (plan.report, lambda: plan.estimate([1, 2]), lambda: design.fit(table, "y")):
        with pytest.raises(InvalidInputError, match="move by Q"):
            ask()


def test_a_time_model_remembers_what_its_periods_are_like():
    logistic = Candidates.from_formula("x", {"x": [-1, 1]}, family="binomial", theta=[0, 1])
    plan = temporal.independent([logistic] * 2, total=8).certify([2] * 4)
    assert np.isinf(pickle.loads(pickle.dumps(plan)).report().degrees_of_freedom).all()
    for model in (logistic, Candidates.from_model(saturation, [1.0, 50.0], [1, 10])):
        with pytest.raises(InvalidInputError, match="only the linearisation"):
            temporal.ar1([model] * 2, 0.5, 1).certify([0.25] * 4).estimate([0.3, 0.7] * 2)


def test_an_estimate_says_when_n_multiplies_earlier_runs():
    model = Candidates.from_formula("x", THREE)
    plan = Design(model, prior=model.at({"x": [0.0]})).certify([0.5, 0, 0.5])
    with pytest.warns(UserWarning, match="counts 10 times"):
        assert plan.estimate([1, 3], n=10, prior=[2]).standard_errors[0] ** -2 == pytest.approx(20)
