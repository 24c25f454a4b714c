"""Any strata, against the formulas with the runs' whole covariance; and seeded simulations."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

from oed import Blocks, Candidates, Design, SolverError
from oed._inference.precision import LinearModel, Precision
from oed._inference.reml import estimate_ratios
from oed._inference.strata import Stratum

TRIALS = 60  # examples/benchmarks/fitting.py makes 2,000
RUNS = np.arange(48)
LAYOUTS = {
    "one": [RUNS // 5],
    "nested": [RUNS // 12, RUNS // 2, RUNS // 6],
    "crossed": [RUNS // 6, RUNS % 5],
    "crossed within nested, and runs in no block": [
        RUNS // 16,
        np.where(RUNS % 7, RUNS // 4, -1),
        RUNS // 16 * 4 + RUNS % 3,
    ],
}


def problem(layout, ratios):
    random = np.random.default_rng(0)
    scales = random.uniform(0.5, 2, 48)
    X = np.c_[np.ones(48), random.normal(size=48)[layout[0]], random.normal(size=48)]
    Zs = [scales[:, None] * (units[:, None] == np.arange(48)) for units in layout]
    strata = tuple(Stratum(k, units, ratios[k]) for k, units in enumerate(layout))
    rows, beliefs = scales[:, None] * X, np.array([[0.0, 0.7, 0.2]])
    model = LinearModel(
        rows=rows, scales=scales, runs=np.ones(48), observations=48, beliefs=beliefs, strata=strata
    )
    return model, [np.eye(48), *(Z @ Z.T for Z in Zs)]


def projection(X, inverse):
    return inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)


@pytest.mark.parametrize("ratios", [[2, 0.5, 1], [0, 3, 0], [1e4, 0.1, 30]])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_covariance_and_degrees_of_freedom(layout, ratios):
    model, G = problem(layout, ratios)
    X, believed = model.rows, model.beliefs.T @ model.beliefs
    inverse = np.linalg.inv(sum(s * each for s, each in zip([1, *ratios], G, strict=False)))
    C, P = np.linalg.inv(X.T @ inverse @ X + believed), projection(X, inverse)
    J = np.array([[np.trace(P @ first @ P @ second) / 2 for first in G] for second in G])
    K = np.c_[np.eye(3), [1, -2, 3]]
    B = inverse @ X @ C @ K
    g = np.array([np.diag(B.T @ each @ B) for each in G])
    g[0] += np.diag(K.T @ C @ believed @ C @ K)  # a belief's variance is in units of σ²
    freedom = 2 * np.diag(K.T @ C @ K) ** 2 / np.diag(g.T @ np.linalg.solve(J, g))
    precision = Precision(model)
    assert_allclose(precision.root @ precision.root.T, C, 1e-7)
    assert_allclose(precision.degrees_of_freedom(K), freedom, 1e-5)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_reml_reaches_the_highest_likelihood(layout):
    model, G = problem(layout, [1, 1, 1])
    X, y = model.rows, np.linalg.cholesky(sum(G)) @ np.random.default_rng(1).normal(size=48)

    def deviance(ratios):
        inverse = np.linalg.inv(G[0] + np.tensordot(ratios, G[1:], 1))
        sizes = np.linalg.slogdet(X.T @ inverse @ X)[1] - np.linalg.slogdet(inverse)[1]
        return sizes + 45 * np.log(y @ projection(X, inverse) @ y)

    start = np.ones(len(layout))
    best = optimize.minimize(deviance, start, bounds=[(0, None)] * len(layout), tol=1e-12)
    found = estimate_ratios(model.correlation.shifts, model.basis, y, 100 * start)
    assert found.has_converged
    assert_allclose(found.values, best.x, 1e-3, 1e-4)


def test_reml_leaves_a_false_peak_at_a_ratio_of_zero():
    """Rows and columns crossed within days. The lower peak has the ratios 0, 1297 and 919."""
    columns = {
        "day": "000011111222222333",
        "row": "001122233444555666",
        "column": "1202345356786789ab",
        "a": "222211111111111222",
        "b": "110011111222111222",
        "c": "101221101102122120",
    }
    table = pd.DataFrame({name: [int(c, 16) for c in text] for name, text in columns.items()})
    first = [43.98, 25.09, 27.01, 13.21, 3.44, 0.77, 16.12, 4.94, 24.49]
    second = [22.33, -47.88, 6.79, 27.62, -33.36, 12.95, -44.52, -39.18, -43.86]
    y = np.array(first + second)
    X, names = np.c_[np.ones(18), table[list("abc")]], list(columns)[:3]
    G = [table[[name]].to_numpy() == table[name].to_numpy() for name in names]

    def deviance(logs):
        inverse = np.linalg.inv(np.eye(18) + np.tensordot(np.exp(logs), G, 1))
        sizes = np.linalg.slogdet(X.T @ inverse @ X)[1] - np.linalg.slogdet(inverse)[1]
        return sizes + 14 * np.log(y @ projection(X, inverse) @ y)

    best = optimize.minimize(deviance, np.log([4000, 300, 900]), method="Nelder-Mead")
    assert best.fun < deviance(np.log([1e-9, 1297, 919])) - 0.5
    blocks = [Blocks(np.bincount(table[name]), 1, name=name) for name in names]
    model = Candidates.from_formula("a + b + c", table[list("abc")])
    fit = Design(model, integer=True, blocks=blocks).fit(table.assign(y=y), "y")
    assert_allclose(list(fit.variance_ratios.values()), np.exp(best.x), 1e-2)


@pytest.mark.parametrize("spread", [2, 30])
def test_a_response_measured_once_for_each_load_has_the_loads_analysis_of_variance(spread):
    random, loads = np.random.default_rng(0), np.arange(12)
    days, a, b = loads // 2, (-1) ** (loads // 2), (-1) ** loads
    y = spread * random.normal(size=6)[days] + random.normal(size=12)
    means = y.reshape(6, 2).mean(axis=1)[days]
    between, within = means - y.mean(), y - means
    squares = [(e @ e - (e @ x) ** 2 / 12) / df for e, x, df in [(between, a, 4), (within, b, 5)]]
    table = pd.DataFrame({"day": days, "load": loads, "a": a, "b": b, "y": y})
    blocks = [Blocks([6] * 6, 1, name="day"), Blocks([3] * 12, 1, name="load")]
    design = Design(
        Candidates.from_formula("a + b", table[["a", "b"]]), integer=True, blocks=blocks
    )
    with pytest.warns(UserWarning, match="measured once for each block"):
        fit = design.fit(table.iloc[loads.repeat(3)], "y")
    assert_allclose(fit.standard_errors[1:], np.sqrt(np.divide(squares, 12)), 1e-4)
    assert_allclose(fit.degrees_of_freedom, [4, 4, 5], 1e-3)


def split_plot(random):
    plots, s = np.repeat(range(6), [4, 4, 3, 5, 4, 2]), np.resize([-1, 1], 22)
    model = Candidates.from_rows(np.c_[np.ones(22), plots % 3, s, plots % 3 * s])
    table = pd.DataFrame({"block": plots, "experiment": range(22)})
    design = Design(model, integer=True, blocks=Blocks([4, 4, 3, 5, 4, 2], 1))
    draw = lambda: 2 * random.normal(size=6)[plots] + random.normal(size=22)  # noqa: E731
    return design, table, np.zeros(4), draw


def logistic(random):
    x = np.array([-2.0, -1, 0, 1, 2])
    model = Candidates.from_formula("x", {"x": x}, family="binomial", theta=[0, 0.5])
    draw = lambda: random.binomial(20, expit(0.3 + x)) / 20  # noqa: E731
    return Design(model), pd.DataFrame({"x": x, "runs": 20}), [0.3, 1], draw


def kinetics(random):
    x, mean = np.array([5.0, 20, 100] * 2), lambda x, b: b[0] * x / (b[1] + x)
    model = Candidates.from_model(mean, x, [2.0, 15.0], vectorized=True)
    draw = lambda: mean(x, [3, 25]) + 0.05 * random.normal(size=6)  # noqa: E731
    return Design(model), pd.DataFrame({"x": x}), [3, 25], draw


@pytest.mark.parametrize("study", [split_plot, logistic, kinetics])
def test_intervals_cover(study):
    """The share of an estimate's own distribution that lies below the truth must be uniform."""
    design, table, truth, draw = study(np.random.default_rng(0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* estimated as zero")
        fits = [design.fit(table.assign(y=draw()), "y") for _ in range(TRIALS)]
    errors = np.array([(fit.values - truth) / fit.standard_errors for fit in fits])
    shares = stats.t.cdf(errors, [fit.degrees_of_freedom for fit in fits])
    covered = (abs(shares - 0.5) < 0.475).mean(axis=0)
    assert (abs(covered - 0.95) < 3 * (0.95 * 0.05 / TRIALS) ** 0.5).all()
    assert min(stats.kstest(column, "uniform").pvalue for column in shares.T) > 0.001  # 8 tests


def test_too_many_fixed_blocks_are_refused_before_their_columns_are_made(monkeypatch):
    design = Design(Candidates.from_formula("x", {"x": [0, 1]}), integer=True, blocks=Blocks([2]))
    runs = np.arange(6000)
    monkeypatch.setattr("oed._memory.physical_memory", lambda: 5e8)
    with pytest.raises(SolverError, match=r"3,000 fixed blocks.*variance_ratio"):
        design.fit({"block": runs // 2, "x": runs % 2, "y": np.sin(runs)}, "y")
