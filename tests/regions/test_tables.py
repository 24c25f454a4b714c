"""Judging a table of runs, against NumPy and closed forms."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from oed import Blocks, Candidates, Design, InvalidInputError, Region
from oed.robust import maximin

LINE = Region({"x": (-1, 1)})
RUNS = pd.DataFrame({"x": [-1, -0.35, 0.2, 0.2, 0.9], "y": [3, 1, 4, 1, 5]})
FACTORIAL = Region({name: [-1, 1] for name in "abc"}).grid(2)


@pytest.fixture(params=["region", "grid"])
def parabola(request):
    return Candidates.from_formula(
        "x + I(x**2)", LINE if request.param == "region" else LINE.grid(5)
    )


def test_runs_are_scaled_to_the_total_and_need_not_be_candidates(parabola):
    X, before = np.vander(RUNS["x"], 3), RUNS.copy()
    expected = np.trace(np.linalg.inv(X.T @ X * 2 / 5))
    design = Design(parabola, "A", total=2)
    counted = pd.DataFrame({"x": [-1, -0.35, 0.2, 0.9, 0], "runs": [1, 1, 2, 1, 0]})
    assert_allclose([design.value(RUNS), design.value(counted)], expected)
    judged = design.certify(RUNS)
    assert judged.efficiency_bound == pytest.approx(4 / expected, rel=1e-5)
    assert judged.counts.sum() == 5
    assert RUNS.equals(before)


def test_i_and_g_predict_where_the_design_does_and_not_at_the_runs(parabola):
    X = np.vander(RUNS["x"], 3)
    V = np.linalg.inv(X.T @ X / 5)
    x, weights = np.polynomial.legendre.leggauss(4)
    x, weights = (x, weights) if parabola.region else (np.linspace(-1, 1, 5), None)
    F, fine = np.vander(x, 3), np.vander(np.linspace(-1, 1, 10001 if parabola.region else 5), 3)
    assert Design(parabola, "I").value(RUNS) == pytest.approx(
        np.average((F @ V * F).sum(1), 0, weights)
    )
    assert Design(parabola, "G").value(RUNS) == pytest.approx((fine @ V * fine).sum(1).max())


def test_too_few_runs_have_no_value(parabola):
    design, runs = Design(parabola, "D"), {"x": [0.1, 0.7]}
    assert design.value(runs) == np.inf
    assert design.certify(runs).efficiency_bound == 0
    report = design.report({"x": [0, 1, 1]})
    assert_allclose(report.standard_errors, [1, np.inf, np.inf])
    assert "not estimable" in str(report)


def test_a_table_of_another_size_is_not_held_to_the_bound_of_whole_runs():
    design = Design(
        Candidates.from_formula("x + I(x**2)", LINE.grid(3)), "D", total=4, integer=True
    )
    assert design.certify({"x": [-1, 0, 0, 1]}).status == "optimal"
    balanced = design.certify({"x": [-1, 0, 1]})
    assert balanced.lower_bound == pytest.approx((27 / 4) ** (1 / 3) / 4)


def test_a_frame_of_weights_is_still_weights():
    design = Design(Candidates.from_formula("x", LINE.grid(3)), "A")
    assert design.value(pd.DataFrame({"share": [0.5, 0, 0.5]})) == pytest.approx(2)


def test_a_factor_may_be_called_weight():
    design = Design(Candidates.from_formula("weight", Region({"weight": (1, 3)})), "D")
    assert design.value({"weight": [1, 3]}) == pytest.approx(1)
    assert design.value(design.solve().to_frame()) == pytest.approx(1)


def test_runs_that_break_a_rule_are_reported():
    design = Design(Candidates.from_formula("x", LINE), "D")
    with pytest.warns(UserWarning, match="outside the region"):
        design.certify({"x": [-1.2, 0.5]})
    with pytest.raises(InvalidInputError, match="break constraint 1"):
        design.subject_to((lambda p: p["x"]) @ design.w <= 0).certify({"x": [0, 1]})
    with pytest.raises(InvalidInputError, match="needs 'x'"):
        design.value(pd.DataFrame({"X": [0, 1], "y": [1, 2]}))
    listed = Design(design.candidates.at(LINE.grid(3)))
    with pytest.raises(InvalidInputError, match="constraint 1"):
        listed.subject_to(listed.w <= 0.4).certify({"x": [-1, 1]})


def test_the_report_on_an_orthogonal_design():
    design = Design(Candidates.from_formula("a + b + c", Region(dict.fromkeys("abc", (-1, 1)))))
    report = design.report(FACTORIAL, effect={"a": 1.5}, sigma=2, alpha=0.1)
    assert_allclose(list(report.efficiencies.values()), 1, rtol=1e-4)
    assert_allclose(report.standard_errors, 2 / 8**0.5)
    assert_allclose(report.correlations, np.eye(4), atol=1e-12)
    limit, shift = stats.t.isf(0.05, 4), 1.5 * 8**0.5 / 2
    power = stats.nct.sf(limit, 4, shift) + stats.nct.cdf(-limit, 4, shift)
    assert_allclose(report.to_frame()["power"], [np.nan, power, np.nan, np.nan])
    assert_allclose(report.prediction_variance({"a": [0, 1], "b": [0, 1], "c": [0, 1]}), [0.5, 2])


def test_the_report_counts_runs_already_made(parabola):
    design = Design(parabola, "D", prior=parabola.at({"x": [0, 0]}))
    report, X = design.report(RUNS), np.vander([*RUNS["x"], 0, 0], 3, increasing=True)
    V = np.linalg.inv(X.T @ X)
    assert_allclose(report.standard_errors, errors := np.diag(V) ** 0.5)
    assert_allclose(report.correlations, V / np.outer(errors, errors))
    assert report.degrees_of_freedom.tolist() == [4, 4, 4]


def test_the_efficiencies_of_three_equal_runs():
    report = Design(Candidates.from_formula("x + I(x**2)", LINE), "D").solve().report(runs=3)
    assert report.efficiencies == pytest.approx({"D": 1, "A": 8 / 9, "I": 8 / 9, "G": 1}, rel=1e-4)


def test_a_whole_plot_term_has_the_error_and_the_freedom_of_the_plots():
    runs = FACTORIAL.assign(block=2 * FACTORIAL["a"] + FACTORIAL["b"] * FACTORIAL["c"])
    model = Candidates.from_formula("a + b + c", FACTORIAL)
    report = Design(model, integer=True, blocks=Blocks([2] * 4, 3.0, "a")).report(runs)
    assert_allclose(report.standard_errors**2, [3 / 4 + 1 / 8] * 2 + [1 / 8] * 2)
    assert report.degrees_of_freedom.tolist() == [2, 2, 2, 2]
    twice = pd.concat([runs, runs])
    report = Design(model, integer=True, blocks=Blocks([4] * 4, 3.0, "a")).report(twice)
    assert report.degrees_of_freedom.tolist() == [2, 2, 10, 10]
    fixed = Design(
        Candidates.from_formula("b + c", FACTORIAL), integer=True, blocks=Blocks([4] * 4)
    )
    assert fixed.report(twice).degrees_of_freedom.tolist() == [10, 10, 10]


def test_the_pictures():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    model = Candidates.from_formula("x + I(x**2)", LINE)
    solution = Design(model, "D").solve()
    x, variances = solution.report(runs=3).plot().lines[0].get_data()
    assert_allclose(variances, 1 - 1.5 * x**2 + 1.5 * x**4, atol=1e-6)
    x, sensitivity = solution.plot().figure.axes[1].lines[0].get_data()
    assert_allclose(sensitivity, 1 - 1.5 * x**2 + 1.5 * x**4, atol=1e-6)
    cube = Design(Candidates.from_formula("a + b + c", Region(dict.fromkeys("abc", (-1, 1)))))
    variances = cube.report(FACTORIAL).plot().lines[0].get_ydata()
    assert variances.mean() == pytest.approx(2 / 8, rel=0.02)
    robust = maximin([Design(model, "D"), Design(model, "A")]).solve()
    assert_allclose(robust.plot(kind="scenarios").lines[0].get_ydata(), [8 / 9, 1], rtol=1e-4)
    pyplot.close("all")
