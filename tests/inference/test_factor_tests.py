"""A report's F-tests of categorical terms, and its pictures of power and correlations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from oed import Blocks, Candidates, Design, InvalidInputError, Region

XS = [0.95, 0.01, 0.16, 0.92, -0.81, -0.89, 0.36, 0.58, 0.45]
XS += [-0.79, 0.13, -0.18, -0.43, 0.03, 0.74, -0.5, 0.69, 0.91]
RUNS = pd.DataFrame({"g": list("AAAAAABBBBCCCCCDDD"), "x": XS})
# From R 4.5.3's lm and pf. The fewest runs were checked with power.anova.test.
ERROR_DF, STATED_POWER, RANGE_POWER = 13, 0.8503228816, 0.4641925415
FEWEST_RUNS, THEIR_POWER = 27, 0.820604451


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def f_power(noncentrality, df, error_df):
    with np.errstate(all="ignore"):  # older SciPy raises flags
        return stats.ncf.sf(stats.f.isf(0.05, df, error_df), df, error_df, noncentrality)


def report(formula, runs, blocks=None, **options):
    model = Candidates.from_formula(formula, runs.drop(columns="block", errors="ignore"))
    design = Design(model, "D", total=len(runs), integer=True, blocks=blocks)
    return design.report(runs, **options)


@pytest.mark.parametrize("formula", ["g + x", "C(g, contr.sum) + x", "0 + x + C(g, contr.poly)"])
def test_the_power_is_that_of_r_whatever_the_contrasts(formula):
    by_range = report(formula, RUNS, effect={"g": 2.05})
    assert by_range.factors.loc["g", ["df", "error_df"]].tolist() == [3, ERROR_DF]
    assert by_range.factors.loc["g", "power"] == pytest.approx(RANGE_POWER)
    for effect in ([2, -2, 2, -2], {"A": 4, "C": 4}):
        stated = report(formula, RUNS, effect={"g": effect}, sigma=2).factors
        assert stated.loc["g", "power"] == pytest.approx(STATED_POWER)


def test_the_fewest_runs_for_an_f_test_are_those_of_r():
    design = Design(Candidates.from_formula("g", {"g": list("ABCD")}), "D", integer=True)
    found = design.enough(power=0.8, effect={"g": 2.05})
    assert found.counts.sum() == FEWEST_RUNS
    printed = str(found.report(effect={"g": 2.05})).splitlines()[-1]
    assert printed.split() == ["g", "3", "23", "2.05", f"{THEIR_POWER:.1%}"]


def test_a_balanced_split_plot_has_the_tests_of_its_analysis_of_variance():
    """Six plots of four runs. Each level of a has two plots, whose means have the variance 5/4."""
    rows = itertools.product("abc", range(2), "uv", [-1, 1])
    runs = pd.DataFrame(rows, columns=["a", "plot", "b", "x"])
    runs = runs.assign(block=np.arange(24) // 4).drop(columns="plot")
    found = report("a * b + b * x", runs, Blocks([4] * 6, 1, ["a"]), effect=2).factors
    assert found.index.tolist() == ["a", "b", "a:b", "b:x"]
    assert_allclose(found[["df", "error_df"]], [[2, 3], [1, 13], [2, 13], [1, 13]])
    variances = np.array([5 / 4, 2 / 12, 4 / 4, 2 / 12])
    assert_allclose(found["power"], f_power(4 / variances, found["df"], found["error_df"]))


def test_a_family_has_a_chi_squared_test():
    model = Candidates.from_formula("g", {"g": list("abc")}, family="poisson", theta=[0, 0, 0])
    found = Design(model).report({"g": list("abc") * 50}, effect={"g": 0.5}).factors
    assert found.loc["g", "power"] == pytest.approx(stats.ncx2.sf(5.991464547, 2, 0.25 / (2 / 50)))


def test_terms_that_cannot_be_tested_and_bad_effects():
    design = Design(Candidates.from_formula("g + x", RUNS))
    assert np.isnan(design.report(RUNS[RUNS["g"] != "D"]).factors.loc["g", "power"])
    assert report("x", RUNS).factors.empty
    for effect, message in [([1, 2], "4 numbers"), ([1] * 4, "nothing"), ({"E": 1}, "No level")]:
        with pytest.raises(InvalidInputError, match=message):
            design.report(RUNS, effect={"g": effect})


def test_the_power_curve_repeats_the_plan():
    runs = pd.DataFrame({"x": [-1, 1] * 4, "block": np.arange(8) // 2})
    for blocks, table in ((None, runs[["x"]]), (Blocks([2] * 4), runs)):
        ax = report("x", table, blocks, effect={"x": 0.5}).plot(kind="power")
        n, power = ax.lines[0].get_data()
        error_df = n - 2 if blocks is None else n / 2 - 1
        assert_allclose(power[n >= 4], f_power(n / 4, 1, error_df)[n >= 4])
        assert 8 in n
        assert power[-1] >= 0.9


def test_the_map_of_correlations():
    found = report("g + x", RUNS)
    X = np.c_[np.ones(len(RUNS)), pd.get_dummies(RUNS["g"], drop_first=True), RUNS["x"]]
    C = np.linalg.inv((X.T @ X).astype(float))
    drawn = found.plot(kind="correlations").images[0].get_array()
    assert_allclose(drawn, C / np.sqrt(np.outer(C.diagonal(), C.diagonal())))
    with pytest.raises(InvalidInputError, match="no plot of kind 'map'"):
        found.plot(kind="map")


def test_pictures_show_the_earlier_runs():
    model = Candidates.from_formula("a + b", Region({"a": [-1, 0, 1], "b": [-1, 0, 1]}))
    made = {"a": [0, 0, 1], "b": [0, 0, -1]}
    solution = Design(model, "D", total=3, integer=True).after(made).solve()
    for ax in (solution.plot(), solution.report().plot()):
        (rings,) = [c for c in ax.collections if not len(c.get_facecolors())]
        assert rings.get_offsets().tolist() == [[0, 0], [1, -1]]
        assert rings.get_sizes()[0] == 2 * rings.get_sizes()[1]
    line = Design(Candidates.from_formula("a", {"a": [-1, 0, 1]}), total=2, integer=True)
    solution = line.after(made).solve()
    for ax in (solution.plot(), solution.report().plot()):
        (rings,) = [each for each in ax.lines if each.get_markerfacecolor() == "none"]
        assert rings.get_xdata().tolist() == [0, 1]
