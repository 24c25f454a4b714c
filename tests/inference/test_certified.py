"""Fits and reports against R's and NIST's values. Each file of values names its sources."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from oed import Blocks, Candidates, Design
from oed._inference.precision import LinearModel, Precision
from oed._inference.strata import Stratum

R = json.loads(Path(__file__).with_name("from_r.json").read_text())
NIST = json.loads(Path(__file__).with_name("nist.json").read_text())
MEANS = {
    "Misra1a": lambda x, b: b[0] * (1 - np.exp(-b[1] * x)),
    "Thurber": lambda x, b: np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x),
    "MGH09": lambda x, b: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "BoxBOD": lambda x, b: b[0] * (1 - np.exp(-b[1] * x)),
    "MGH10": lambda x, b: b[0] * np.exp(b[1] / (x + b[2])),
    "Rat43": lambda x, b: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Eckerle4": lambda x, b: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Bennett5": lambda x, b: b[0] * (b[1] + x) ** (-1 / b[2]),
}
pytestmark = pytest.mark.filterwarnings("error")


def case(name):
    """The table, and the values as lists in the order of the terms."""
    values = R[name]["value"]
    listed = {k: list(v.values()) if isinstance(v, dict) else v for k, v in values.items()}
    return pd.DataFrame(R[name]["data"]), listed


def in_blocks(formula, table, *options):
    model = Candidates.from_formula(formula, table.drop(columns=["block", "y"], errors="ignore"))
    blocks = Blocks(table.groupby("block").size().to_dict(), *options)
    return Design(model, "D", integer=True, blocks=blocks)


def test_a_split_plot_by_reml():
    table, value = case("split-plot-fit")
    fit = in_blocks("w + s + t + w:s", table, 1, "w").fit(table, "y")
    assert_allclose(fit.values, value["estimate"], 1e-5)
    assert_allclose(fit.standard_errors, value["standard_error"], 1e-5)
    assert_allclose(fit.sigma**2, value["residual_variance"], 1e-5)
    assert_allclose(fit.sigma**2 * fit.variance_ratios["block"], value["block_variance"], 1e-5)
    freedom = value["satterthwaite_df_expected"]
    assert_allclose(fit.degrees_of_freedom, freedom, 1e-5)
    t = np.abs(value["estimate"]) / value["standard_error"]
    assert_allclose(fit.p_values, 2 * stats.t.sf(t, freedom), 1e-4)
    # lmerTest takes the observed information, which gives a few per cent more freedom.
    assert_allclose(fit.p_values[1:], value["p_value"][1:], 0.02)


def test_the_power_of_a_split_plot():
    table, value = case("split-plot-power")
    effect = {"Intercept": 1.4, "w": 1.5, "s": 0.6, "t": 0.9, "w:s": 0.7}
    report = in_blocks("w + s + t + w:s", table, 1, "w").report(table, effect=effect)
    assert_allclose(report.standard_errors, value["standard_error"], 1e-6)
    assert_allclose(report.degrees_of_freedom, value["satterthwaite_df"], 1e-6)
    assert_allclose(report.power, value["power"], 1e-6)


@pytest.mark.parametrize(
    ("name", "formula", "ratios"),
    [
        ("split-split-plot", "a + b + c + a:b + a:c + b:c", {"whole": 2, "sub": 0.5}),
        ("strip-plot", "a + b + c + a:b", {"row": 1, "column": 0.5}),
    ],
)
def test_nested_and_crossed_strata(name, formula, ratios):
    table, value = case(name)
    X, ones = np.vstack([e.X for e in Candidates.from_formula(formula, table)]), np.ones(len(table))
    strata = tuple(Stratum(key, table[key].to_numpy(), ratio) for key, ratio in ratios.items())
    precision = Precision(
        LinearModel(
            rows=X, scales=ones, runs=ones, observations=len(X), beliefs=X[:0], strata=strata
        )
    )
    assert_allclose(precision.standard_errors(), value["standard_error"], 1e-6)
    assert_allclose(precision.degrees_of_freedom(), value["satterthwaite_df"], 1e-6)


@pytest.mark.parametrize("maker", ["formula", "mean"])
@pytest.mark.parametrize(
    ("name", "family", "inverse", "theta"),
    [
        ("logistic", "binomial", stats.logistic.cdf, [-0.3, 1, 0.6]),
        ("poisson", "poisson", np.exp, [1, 0.3, -0.25]),
    ],
)
def test_generalised_linear_models(name, family, inverse, theta, maker):
    table, value = case(name)
    settings = table[["x", "z"]]
    if maker == "formula":
        model = Candidates.from_formula("x + z", settings, family=family, theta=theta)
    else:
        mean = lambda p, b: inverse(b[0] + b[1] * p.x + b[2] * p.z)  # noqa: E731
        model = Candidates.from_model(mean, settings, theta, family=family, vectorized=True)
    fit = Design(model).fit(table, "y")
    assert_allclose(fit.values, value["estimate"], 1e-6)
    assert_allclose(fit.standard_errors, value["standard_error"], 1e-6)
    assert_allclose(fit.p_values, value["p_value"], 1e-5)
    report = Design(model).report(table, effect=dict(zip(fit.names, np.abs(theta), strict=True)))
    assert_allclose(report.standard_errors, value["planned_standard_error"], 1e-6)
    assert_allclose(report.power, value["wald_power"], 1e-6)
    assert np.isinf([report.degrees_of_freedom, fit.degrees_of_freedom]).all()


def test_fixed_blocks():
    table, value = case("fixed-blocks")
    design = in_blocks("a * b", table)
    fit, report = design.fit(table, "y"), design.report(table, effect=0.75, sigma=0.7)
    assert_allclose(fit.values, value["estimate"], 1e-8)
    assert_allclose(fit.standard_errors, value["standard_error"], 1e-8)
    assert_allclose(fit.p_values, value["p_value"], 1e-6)
    assert_allclose(fit.sigma, value["sigma"], 1e-8)
    assert_allclose([fit.degrees_of_freedom, report.degrees_of_freedom], value["df"])
    assert_allclose(report.standard_errors, value["planned_standard_error"], 1e-8)
    assert_allclose(report.power, value["power"], 1e-6)
    assert fit.variance_ratios == {}


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", MEANS)
def test_nonlinear_least_squares(name, start):
    data, value = NIST[name]["data"], NIST[name]["value"]
    model = Candidates.from_model(MEANS[name], data["x"], data["start"][start], vectorized=True)
    fit = Design(model).fit({"x": data["x"], "y": data["y"]}, "y")
    assert_allclose(fit.values, value["b"], 3e-7)
    assert_allclose(fit.standard_errors, value["se"], 1e-5)
    assert_allclose(fit.sigma**2 * fit.degrees_of_freedom, value["rss"], 1e-8)


def test_longley():
    table = pd.DataFrame(NIST["Longley"]["data"]["rows"], columns=list("yabcdef"))
    value = NIST["Longley"]["value"]
    fit = Design(Candidates.from_formula("a + b + c + d + e + f", table)).fit(table, "y")
    assert_allclose(fit.values, value["b"], 1e-9)
    assert_allclose(fit.standard_errors, value["se"], 1e-9)
    assert_allclose(fit.sigma, value["sd"], 1e-9)
