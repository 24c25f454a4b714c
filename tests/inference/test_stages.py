"""`Design.after` and `Design.enough`: from one stage's runs to the next stage's sheet."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import oed
from oed import Blocks, Candidates, COptimal, Design, InvalidInputError, Region

pytestmark = pytest.mark.filterwarnings("error")

LINE = Candidates.from_formula("x", {"x": [-1.0, 0.0, 1.0]})
DOSES = np.linspace(0, 100, 21)


def emax(dose, theta):
    return theta["top"] * dose / (theta["half"] + dose)


def emax_rows(doses, top, half):
    doses = np.asarray(doses, float)
    return np.column_stack([doses / (half + doses), -top * doses / (half + doses) ** 2])


def slope_power(runs, effect, sigma=1.0):
    """Of a line, with the runs shared as evenly as possible between −1 and 1."""
    shift = effect / sigma * np.sqrt(runs - runs % 2 / runs)
    with np.errstate(all="ignore"):  # older SciPy raises flags
        return stats.ncf.sf(stats.f.isf(0.05, 1, runs - 2), 1, runs - 2, shift**2)


@pytest.fixture(scope="module")
def split_plot():
    model = Candidates.from_formula("w + s", Region({"w": [-1, 1], "s": [-1, 1]}))
    design = Design(model, "D", integer=True, blocks=Blocks([2] * 4, 1, ["w"]))
    sheet = design.solve().run_sheet()
    return design, sheet.assign(y=[3.1, 4.0, 7.2, 6.6, 0.4, 1.9, 4.4, 5.5])


def test_whole_plots_are_listed_in_order_and_placed_at_random(split_plot):
    solution = split_plot[0].solve()
    sheets = [solution.run_sheet(seed) for seed in range(8)]
    assert all(sheet["block"].tolist() == [1, 1, 2, 2, 3, 3, 4, 4] for sheet in sheets)
    assert all((sheet.groupby("block")["w"].nunique() == 1).all() for sheet in sheets)
    assert len({tuple(sheet["w"]) for sheet in sheets}) > 2


def test_a_second_stage_is_numbered_on_and_has_the_fitted_variances(split_plot):
    design, first = split_plot
    fit = design.fit(first, "y")
    further = pickle.loads(pickle.dumps(design.after(fit)))
    solution = further.solve()
    second = solution.run_sheet()
    assert second.index.tolist() == list(range(9, 17))
    assert second["block"].tolist() == [5, 5, 6, 6, 7, 7, 8, 8]

    both = pd.concat([first, second.assign(y=first["y"].to_numpy()[::-1] + 0.1)])
    X, Z = np.c_[np.ones(16), both[["w", "s"]]], pd.get_dummies(both["block"]).to_numpy(float)
    V = fit.sigma**2 * (np.eye(16) + fit.variance_ratios["block"] * Z @ Z.T)
    variances = np.linalg.inv(X.T @ np.linalg.solve(V, X)).diagonal()
    assert_allclose(solution.report().standard_errors ** 2, variances)

    # The third stage is the same, whether the fit was given the second sheet or both.
    for table in (both[8:], both):
        third = further.after(further.fit(table, "y"))
        assert (len(third.prior), third.blocks.names) == (16, (9, 10, 11, 12))
    with pytest.raises(InvalidInputError, match="earlier runs, which this design does not have"):
        design.after(further.fit(both[8:], "y"))


def test_runs_without_a_response_are_not_made_but_keep_their_numbers(split_plot):
    design, first = split_plot
    with pytest.warns(UserWarning, match="runs 7, 8"):
        fit = design.fit(first.assign(y=first["y"].where(first["block"] < 4)), "y")
    further = design.after(fit)
    assert len(further.prior) == 6
    assert further.certify(first.drop(columns="y")).run_sheet().index[0] == 9
    assert further.blocks.names[0] == 5


def test_sheets_that_were_not_chained_keep_their_blocks_apart(split_plot):
    design, first = split_plot
    other = first.drop(columns="y").assign(w=-first["w"])
    assert design.after(first).after(other).prior.settings["block"].nunique() == 8


@pytest.mark.parametrize("points", [{"dose": DOSES}, Region({"dose": (0, 100)})])
def test_a_fit_moves_the_guess_the_earlier_runs_and_the_target(points):
    model = Candidates.from_model(lambda p, t: emax(p["dose"], t), points, {"top": 3, "half": 25})
    K = model.gradient(lambda theta: theta["half"] / (theta["top"] - 1))  # the dose that gives 1
    belief = oed.Experiment([[1.0, 0.0]], 1e4)
    design = Design(model, COptimal(K), prior=belief, total=4)
    first = pd.DataFrame({"dose": [10, 10, 50, 100], "y": [0.9, 1.1, 2.8, 3.5]})
    fit = design.fit(first, "y")
    top, half = fit.values
    X = emax_rows([*first["dose"], 20, 20, 80, 80], top, half)
    c = np.array([-half / (top - 1) ** 2, 1 / (top - 1)])
    variance = c @ np.linalg.solve(X.T @ X + np.diag([1e-4, 0]), c)
    assert design.after(fit).value({"dose": [20, 20, 80, 80]}) == pytest.approx(variance)
    with pytest.warns(UserWarning, match="keeps its K"):
        Design(model, COptimal([1, 2]), prior=belief).after(fit)


@pytest.mark.parametrize("by_formula", [True, False])
def test_a_fit_moves_the_variances_of_a_family(by_formula):
    points, share = {"x": np.linspace(-3, 3, 7)}, 1 / 20
    if by_formula:
        model = Candidates.from_formula("x", points, share, family="binomial", theta=[0, 1])
    else:
        mean = lambda point, theta: expit(theta[0] + theta[1] * point["x"])  # noqa: E731
        model = Candidates.from_model(mean, points, [0, 1], share, family="binomial")
    design = Design(model, "D", total=2)
    fit = design.fit({"x": [-2, 0, 2], "y": [0.2, 0.65, 0.9]}, "y")
    X = np.c_[np.ones(5), [-2, 0, 2, -3, 1]]
    p = expit(X @ fit.values)
    further = design.after(fit)
    assert_allclose(further.information({"x": [-3, 1]}), X.T * (20 * p * (1 - p)) @ X, 1e-6)
    assert_allclose(
        further.candidates.at({"x": [1]})[0].covariance, further.candidates[4].covariance
    )


def test_scenarios_and_plain_rows_go_on_too():
    guesses = [{"top": 3, "half": half} for half in (10, 40)]
    designs = [Design(Candidates.from_model(emax, DOSES, g), "D", total=4) for g in guesses]
    made = {"x": [10, 100], "runs": [3, 5]}
    robust = oed.robust.bayesian(designs).after(made)
    assert robust.solve().round(4).run_sheet().index[0] == 9
    X = emax_rows([10] * 3 + [100] * 5 + [50] * 4, 3, 40)
    assert_allclose(robust.designs[1].information({"x": [50]}), X.T @ X, 1e-7)

    plain = Design(Candidates.from_rows(np.eye(2), names=["a", "b"]), total=3, integer=True)
    first = plain.solve()
    assert (first.counts + plain.after(first).solve().counts).tolist() == [3, 3]


@pytest.mark.parametrize(
    "model",
    [Candidates.from_formula("weight", {"weight": [1, 2]}), Candidates.from_rows(np.eye(2))],
)
def test_no_run_counts_twice(model):
    design = Design(model, "D", total=4, integer=True)
    first = design.solve().run_sheet().assign(y=[1.0, 2.5, 1.7, 3.1])
    further = design.after(design.fit(first, "y"))
    second = further.solve().run_sheet().assign(y=[1.2, 2.2, 1.9, 3.3])
    assert len(further.after(further.fit(pd.concat([first, second]), "y")).prior) == 8
    with pytest.warns(UserWarning, match="holds these runs already"):
        assert len(further.after(first).prior) == 4


def test_a_factor_called_weight_serves_in_a_prior():
    model = Candidates.from_formula("weight", {"weight": [10, 20]})
    solution = Design(model, "D", total=6, integer=True).solve()
    for table in (solution.run_sheet(), solution.to_frame()):
        for design in (Design(model, prior=model.at(table)), Design(model).after(table)):
            assert_allclose(design.information([0, 0]), [[6, 90], [90, 1500]])


@pytest.mark.parametrize(
    ("made", "message"),
    [
        ("runs.csv", "table of runs, not str"),
        ({"z": [1]}, "also needs"),
        (oed.Estimate([1, 2], [1, 1], ["Intercept", "x"]), "holds no table"),
    ],
)
def test_what_after_refuses(made, message):
    with pytest.raises(InvalidInputError, match=message):
        Design(LINE).after(made)


@pytest.mark.parametrize(("effect", "total"), [(0.6, 1), (1.5, 40)])
def test_the_fewest_runs_for_a_power(effect, total):
    least = next(runs for runs in range(3, 99) if slope_power(runs, effect) >= 0.8)
    design = Design(LINE, "D", total=total, integer=True)
    assert design.enough(power=0.8, effect={"x": effect}).counts.sum() == least


def test_the_least_total_of_weights():
    """With half of the weight at each end, both variances are σ² over the total."""
    assert Design(LINE).enough(value=0.01).design.total == pytest.approx(200, rel=2e-5)
    found = Design(LINE).enough(standard_error={"x": 0.1}, sigma=2)
    assert found.weights.sum() == pytest.approx(400, rel=2e-5)
    after = Design(LINE, COptimal([0, 1])).after({"x": [-1, 1], "runs": [30, 30]})
    assert after.enough(standard_error=0.1).weights.sum() == pytest.approx(40, rel=2e-5)
    assert Design(LINE, integer=True).enough(standard_error=0.25).counts.sum() == 16


def test_a_split_plot_grows_by_whole_plots(split_plot):
    """Half of k plots at each level leave w the variance (1 + 1/2) / k."""
    found = split_plot[0].enough(standard_error={"w": 0.5})
    assert found.design.blocks == Blocks([2] * 6, 1, ["w"])


def test_aims_that_are_met_already_or_never():
    design = Design(LINE, "D", total=4, integer=True)
    with pytest.warns(UserWarning, match="without any further runs"):
        found = design.after({"x": [-1, 1] * 20}).enough(power=0.8)
    assert found.counts.sum() == 1
    with pytest.raises(oed.InfeasibleError, match="With 9 runs, the power for x is"):
        design.subject_to(design.w <= 3).enough(power=0.9, effect={"x": 0.5})
    with pytest.raises(oed.InfeasibleError, match="out of reach"):
        design.enough(standard_error=1e-9)
    only_centre = Design(LINE[[1]], COptimal([1, 0]), total=2, integer=True)
    with pytest.raises(oed.NotEstimableError, match="x cannot be estimated"):
        only_centre.enough(standard_error={"x": 1})


@pytest.mark.parametrize(
    ("aim", "message"),
    [
        ({}, "an aim"),
        ({"power": 80}, "between 0 and 1"),
        ({"power": 0.01}, "above alpha"),
        ({"power": 0.8, "effect": {"y": 1}}, "No term is named 'y'"),
        ({"value": 1, "effect": 2}, "belong to a power"),
        ({"value": 1, "sigma": 2}, "no effect"),
        ({"standard_error": -1}, "positive"),
    ],
)
def test_bad_aims(aim, message):
    with pytest.raises(InvalidInputError, match=message):
        Design(LINE).enough(**aim)
