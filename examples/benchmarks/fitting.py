"""How often a fit's intervals cover, and REML beside its textbook form. See docs/performance.md.

python examples/benchmarks/fitting.py [--trials 2000]
"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import header, new_parser, row, timed
from scipy import linalg, optimize, special, stats
from threadpoolctl import threadpool_limits

import oed

DOSES = np.array([5.0, 20.0, 100.0] * 4)
LEVELS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


def saturation(x, theta):
    return theta[0] * x / (theta[1] + x)


def split_plot(ratio, sizes=(4, 4, 3, 5, 4, 2)):
    plots = np.repeat(range(len(sizes)), sizes)
    table = pd.DataFrame({"block": plots, "w": plots % 3 - 1, "s": np.resize([-1, 1], len(plots))})
    model = oed.Candidates.from_formula("w * s", table[["w", "s"]].drop_duplicates())
    design = oed.Design(model, "D", integer=True, blocks=oed.Blocks(sizes, 1, "w"))

    def draw(random):
        return ratio**0.5 * random.normal(size=len(sizes))[plots] + random.normal(size=len(plots))

    return design, table, np.zeros(4), draw


def kinetics(ratio):
    days = np.arange(12) // 3
    model = oed.Candidates.from_model(saturation, DOSES[:3], [2.0, 15.0], vectorized=True)
    design, table = oed.Design(model), pd.DataFrame({"x": DOSES})
    if ratio:
        design = oed.Design(model, integer=True, blocks=oed.Blocks([3] * 4, 1))
        table["block"] = days

    def draw(random):
        errors = ratio**0.5 * random.normal(size=4)[days] + random.normal(size=12)
        return saturation(DOSES, [3, 25]) + 0.05 * errors

    return design, table, [3, 25], draw


def generalised(family, runs):
    model = oed.Candidates.from_formula("x", {"x": LEVELS}, family=family, theta=[0, 0.5])
    predictor = 0.3 + LEVELS

    def draw(random):
        if family == "binomial":
            return random.binomial(runs, special.expit(predictor)) / runs
        if family == "poisson":
            return random.poisson(runs * np.exp(predictor)) / runs
        return np.exp(predictor) * random.gamma(10 * runs, 0.1 / runs, len(LEVELS))

    return oed.Design(model), pd.DataFrame({"x": LEVELS, "runs": runs}), [0.3, 1], draw


STUDIES = {
    "Split plot, 22 runs in 6 uneven plots, ratio 4": partial(split_plot, 4),
    "The same, ratio 0.25": partial(split_plot, 0.25),
    "Michaelis-Menten, 12 runs": partial(kinetics, 0),
    "The same in 4 random blocks, ratio 2": partial(kinetics, 2),
    "Logistic, 100 trials": partial(generalised, "binomial", 20),
    "Poisson, 20 runs": partial(generalised, "poisson", 4),
    "Gamma, 5 runs, dispersion estimated": partial(generalised, "gamma", 1),
}


def coverage(study, trials):
    design, table, truth, draw = study()
    random, covered = np.random.default_rng(0), 0
    for _ in range(trials):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = design.fit(table.assign(y=draw(random)), "y")
        widths = stats.t.isf(0.025, fit.degrees_of_freedom) * fit.standard_errors
        covered += abs(fit.values - truth) <= widths
    return covered / trials


def textbook_ratio(X, plots, y):
    """REML by a search over the ratio, with a Cholesky factor of the runs' covariance each time."""
    together = plots[:, None] == plots

    def deviance(log_ratio):
        L = linalg.cholesky(np.eye(len(y)) + np.exp(log_ratio) * together, lower=True)
        R = np.linalg.qr(linalg.solve_triangular(L, np.c_[X, y], lower=True), mode="r")
        logs = np.log(abs(R.diagonal()))
        return np.log(L.diagonal()).sum() + logs[:-1].sum() + (len(y) - X.shape[1]) * logs[-1]

    return np.exp(optimize.minimize_scalar(deviance, bounds=(-8, 8)).x)


def speed(runs):
    design, table, _, draw = split_plot(4, [4] * (runs // 4))
    table["y"] = draw(np.random.default_rng(0))
    fit, own = timed(lambda: design.fit(table, "y"), clock=time.process_time)
    if runs > 4000:
        return [f"{runs:,}", f"{own:.2f}", "", ""]
    X = np.c_[np.ones(runs), table.eval("ws = w * s")[["w", "s", "ws"]]]
    plots, y = table[["block", "y"]].to_numpy().T
    ratio, other = timed(lambda: textbook_ratio(X, plots, y), clock=time.process_time)
    np.testing.assert_allclose(fit.variance_ratios["block"], ratio, 1e-4)
    return [f"{runs:,}", f"{own:.2f}", f"{other:.2f}", f"{other / own:.1f}"]


if __name__ == "__main__":
    parser = new_parser(__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    with threadpool_limits(1):
        header("Study", "Coverage, by parameter")
        for name, study in STUDIES.items():
            row(name, ", ".join(f"{fraction:.1%}" for fraction in coverage(study, trials)))
        print()
        header("Runs, in plots of 4", "`fit`", "Textbook", "Ratio")
        for runs in (400, 4000, 40_000):
            row(*speed(runs))
