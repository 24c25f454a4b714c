"""`design.fit` against direct calculations, and what it does with tables as people keep them."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import oed
from oed import (
    Blocks,
    Candidates,
    ConvergenceWarning,
    Design,
    Experiment,
    InvalidInputError,
    NotEstimableError,
    robust,
    temporal,
)

pytestmark = pytest.mark.filterwarnings("error")

LINE = Candidates.from_formula("x", oed.Region({"x": (-1, 1)}))
LOGISTIC = Candidates.from_formula("x", {"x": [-1.0, 1.0]}, family="binomial", theta=[0, 1])
TABLE = pd.DataFrame(
    {"x": [-1, 1, 0, -1, 1, 0.5], "y": [1.1, 3.2, 1.7, 0.6, 2.9, 2.8]},
    pd.RangeIndex(1, 7, name="run"),
)
DOSES = np.array([2.0, 5, 10, 30, 100] * 2)


def saturation(x, theta):
    return theta[0] * x / (theta[1] + x)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def assert_is_line(fit, table, weights=None):
    weights = None if weights is None else np.sqrt(weights)
    values, covariance = np.polyfit(table["x"], table["y"], 1, w=weights, cov=True)
    assert_allclose(fit.values, values[::-1])
    assert_allclose(fit.covariance, covariance[::-1, ::-1], atol=1e-12)


def in_blocks(model, sizes, *options):
    return Design(model, "D", integer=True, blocks=Blocks(sizes, *options))


def test_a_fit_prints_tabulates_and_pickles():
    design = Design(LINE, oed.COptimal([1, 1]))
    fit = pickle.loads(pickle.dumps(design.fit(TABLE, "y")))
    assert_is_line(fit, TABLE)
    assert fit.p_values[1] == pytest.approx(stats.linregress(TABLE["x"], TABLE["y"]).pvalue)
    assert list(fit.to_frame()) == ["estimate", "standard_error", "degrees_of_freedom", "p_value"]
    assert_allclose(fit.target.values, fit.values.sum())
    assert_allclose(fit.target.standard_errors**2, fit.covariance.sum())
    assert str(fit).startswith(f"Fit to 6 runs, 2 terms\n  sigma       {fit.sigma:.4g}\n")
    assert str(fit).splitlines()[-2].startswith("target")


def test_blank_rows_are_named_and_left_out():
    table = TABLE.astype({"y": object})
    table.loc[2, "y"], table.loc[5, "y"], table.loc[5, "x"] = " ", None, np.nan
    with pytest.warns(UserWarning, match=r"2 rows whose response is blank: runs 2, 5\."):
        assert_is_line(Design(LINE).fit(table, "y"), TABLE.drop([2, 5]))


def test_a_response_is_the_mean_of_its_runs_and_has_its_stated_variance():
    counts = [3, 1, 2, 2, 5, 1]
    assert_is_line(Design(LINE).fit(TABLE.assign(runs=counts), "y"), TABLE, counts)
    growing = LINE.at(LINE.region, lambda point: 2 + point.x)
    assert_is_line(Design(growing).fit(TABLE, "y"), TABLE, 1 / (2 + TABLE["x"]))
    weighed = Design(LINE).fit(TABLE.rename(columns={"y": "weight"}), "weight")
    assert_is_line(weighed, TABLE)


def test_candidates_are_found_by_their_settings_and_else_by_name():
    x, variances = [-1.0, 1.0, 1.0], np.array([1.0, 2.0, 8.0])
    rows = Candidates.from_rows(np.c_[np.ones(3), x], variances, names=[("a", 1), "b", "c"])
    for model in (Candidates.from_formula("x", {"x": x}, variances), rows):
        design = Design(model, total=6, integer=True)
        sheet = design.certify([2, 2, 2]).run_sheet().assign(y=noise(6))
        places = [model.names.index(name) for name in sheet["experiment"]]
        fit = design.fit(pd.read_csv(io.StringIO(sheet.to_csv())), "y")
        assert_is_line(fit, sheet.assign(x=np.take(x, places)), 1 / variances[places])
        with pytest.raises(InvalidInputError, match="column 'experiment'"):
            design.fit(sheet.drop(columns="experiment"), "y")


def test_a_singular_plan_gives_its_target():
    table = {"x": [1, 1, 1], "y": [1, 2, 6]}
    fit = Design(LINE, oed.COptimal([1, 1])).fit(table, "y")
    assert_allclose([*fit.target.values, *fit.target.standard_errors], [3, (7 / 3) ** 0.5])
    assert np.isnan(fit.values).all()
    with pytest.raises(NotEstimableError, match="'Intercept', 'x'"):
        Design(LINE).fit(table, "y")


def test_parameters_that_only_act_together_are_not_estimable():
    model = Candidates.from_model(lambda x, b: np.exp(b[0] * b[1] * x), [0.0, 1.0], [1.0, 2.0])
    with pytest.raises(NotEstimableError):
        Design(model).fit(TABLE, "y")


def test_a_saturated_fit_has_no_standard_errors():
    with pytest.warns(UserWarning, match="no degrees of freedom"):
        fit = Design(LINE).fit(TABLE[:2], "y")
    assert_allclose(fit.values, [2.15, 1.05])
    assert np.isnan([fit.sigma, *fit.standard_errors, *fit.p_values]).all()


def test_two_whole_plots_leave_only_the_tests_within_them():
    table = pd.DataFrame({"w": [-1] * 3 + [1] * 3, "s": [-1, 0, 1] * 2, "y": noise(6)})
    design = in_blocks(Candidates.from_formula("w + s", table), [3, 3], 1, "w")
    with pytest.warns(UserWarning, match="no degrees of freedom .* 'Intercept', 'w',"):
        fit = design.fit(table.assign(block=table["w"]), "y")
    plain = Design(design.candidates).fit(table, "y")
    assert_allclose(fit.standard_errors, [np.nan, np.nan, plain.standard_errors[2]])
    assert_allclose(fit.degrees_of_freedom, [0, 0, 3])
    assert np.isnan(fit.variance_ratios["block"])


def test_variances_of_zero_are_announced():
    table = pd.DataFrame({"x": [-1, 1] * 3, "block": [1, 1, 2, 2, 3, 3]})
    design = in_blocks(LINE, [2, 2, 2], 1)
    with pytest.warns(UserWarning, match="by 'block' is estimated as zero"):
        fit = design.fit(table := table.assign(y=[0, 4, 1, 3, 2, 2.1]), "y")
    assert_is_line(fit, table)
    assert fit.variance_ratios == {"block": 0}
    with pytest.warns(UserWarning, match="variance of a run is estimated as zero"):
        fit = design.fit(table.assign(y=[1, 3, 2, 4, 6, 8]), "y")
    assert_allclose(fit.values, [4, 1])
    assert fit.standard_errors[0] == pytest.approx((7 / 3) ** 0.5, rel=1e-3)


def test_a_nonlinear_mean_in_blocks():
    Z = np.eye(5).repeat(4, 0)
    x = np.resize(DOSES, 20)
    y = saturation(x, [3, 25]) + Z @ noise(5, 1) * 0.1 + noise(20) * 0.05
    table = {"x": x, "y": y, "block": Z.argmax(1)}
    model = Candidates.from_model(saturation, DOSES, [2.0, 10.0], vectorized=True)
    shifted = lambda x, *b: saturation(x, b) + (Z[:, 1:] - 0.2) @ b[2:]  # noqa: E731
    values, covariance = optimize.curve_fit(shifted, x, y, [2, 10, 1, 1, 1, 1], ftol=1e-14)
    fixed = in_blocks(model, [4] * 5).fit(table, "y")
    assert_allclose(fixed.values, values[:2], 1e-6)
    assert_allclose(fixed.covariance, covariance[:2, :2], 1e-4)

    fit = in_blocks(model, [4] * 5, 1).fit(table, "y")
    H = np.eye(20) + fit.variance_ratios["block"] * Z @ Z.T
    curve = lambda x, *b: saturation(x, b)  # noqa: E731
    values, covariance = optimize.curve_fit(curve, x, y, [2, 10], H, ftol=1e-14)
    assert_allclose(fit.values, values, 1e-6)
    assert_allclose(fit.covariance, covariance, 1e-4)
    top, half = values
    J = np.c_[x / (half + x), -top * x / (half + x) ** 2]
    linear = in_blocks(Candidates.from_rows(J), [4] * 5, 1)
    again = linear.fit(table | {"experiment": range(20), "y": y - curve(x, *values)}, "y")
    assert again.variance_ratios == pytest.approx(fit.variance_ratios, rel=1e-4)


def test_several_responses_with_a_correlation_and_a_blank():
    def both(x, theta):
        return pd.Series({"left": theta[0] * np.exp(-theta[1] * x), "made": theta[1] * x})

    x, S = np.array([0.5, 1, 2, 3]), np.array([[1, 0.6], [0.6, 2]])
    exact = lambda _, *theta: np.ravel([both(each, theta) for each in x])  # noqa: E731
    y, kept = exact(x, 2, 0.5) + 0.05 * noise(8), np.arange(8) != 2
    table = {"x": x, "left": np.where(kept, y, np.nan)[::2], "made": y[1::2]}
    design = Design(Candidates.from_model(both, x, [1.0, 1.0], S))
    with pytest.warns(UserWarning, match="Some responses are blank in row 1"):
        fit = design.fit(table, ["made", "left"])
    covariances = np.kron(np.eye(4), S)[kept][:, kept]
    curve = lambda *arguments: exact(*arguments)[kept]  # noqa: E731
    values, covariance = optimize.curve_fit(curve, x, y[kept], [2, 0.5], covariances, ftol=1e-14)
    assert_allclose(fit.values, values, 1e-6)
    assert_allclose(fit.covariance, covariance, 1e-4)
    with pytest.raises(InvalidInputError, match="2 responses to a run, but 1 column"):
        design.fit(table, "made")


def test_counts_of_trials_and_single_outcomes_agree():
    grouped = Design(LOGISTIC).fit({"x": [-1, 1], "runs": [10, 20], "y": [0.2, 0.75]}, "y")
    outcomes = np.repeat([1, 0, 1, 0], [2, 8, 15, 5]) > 0
    single = Design(LOGISTIC).fit({"x": np.repeat([-1, 1], [10, 20]), "y": outcomes}, "y")
    for fit in (grouped, single):
        assert_allclose(fit.values, [np.log(3 / 4) / 2, np.log(12) / 2])
        assert_allclose(fit.standard_errors**2, (1 / 2 + 1 / 8 + 1 / 15 + 1 / 5) / 4)


@pytest.mark.parametrize("stated", [None, 0.01])
def test_a_gamma_dispersion_is_estimated_unless_it_is_stated(stated):
    model = Candidates.from_formula("x", {"x": [-1, 1]}, stated, family="gamma")
    fit = Design(model).fit({"x": [-1, -1, 1, 1], "y": [0.9, 1.1, 8, 12]}, "y")
    assert_allclose(fit.values, np.log(10) / 2)
    assert_allclose(fit.standard_errors**2, (stated or 0.05) / 4)
    assert_allclose(fit.degrees_of_freedom, np.inf if stated else 2)


def test_counts_in_fixed_blocks_and_not_in_random_ones():
    model = Candidates.from_formula("x", {"x": [0, 1]}, family="poisson", theta=[0, 0])
    table = {"x": [0, 1, 0, 1], "block": [1, 1, 2, 2], "y": [3, 9, 20, 37]}
    fit = in_blocks(model, [2, 2]).fit(table, "y")
    assert_allclose([fit.values[1], fit.standard_errors[1] ** 2], [np.log(2), 1 / 23 + 1 / 46])
    with pytest.raises(InvalidInputError, match="mixed model"):
        in_blocks(model, [2, 2], 1).fit(table, "y")


@pytest.mark.parametrize("y", [[0, 0, 0, 1, 1, 1], [0, 0, 1, 0, 1, 1], [1] * 6])
def test_separation_is_announced(y):
    curve = lambda p, b: expit(b[0] + b[1] * p.x)  # noqa: E731
    mean = Candidates.from_model(curve, {"x": [0, 1]}, [0, 1], family="binomial", vectorized=True)
    for model in (LOGISTIC, mean):
        with pytest.warns(UserWarning, match="separation"):
            fit = Design(model).fit({"x": [1, 2, 3, 3, 4, 5], "y": y}, "y")
        assert np.isinf(fit.standard_errors).all()
        assert np.isnan(fit.p_values).all()


def test_separation_spares_the_other_terms_and_a_belief_mends_it():
    table = {"x": [0, 0, 1, 1], "y": [0, 1, 1, 1]}
    with pytest.warns(UserWarning, match="as 'x' grow"):
        assert_allclose(Design(LOGISTIC).fit(table, "y").standard_errors, [2**0.5, np.inf])
    a, b = Design(LOGISTIC, prior=Experiment([0, 1], 4)).fit(table, "y").values
    assert_allclose([1 - 2 * expit(a), 2 * expit(-a - b)], [-b / 4, b / 4])  # the score is zero


def test_a_fit_that_runs_away_says_so():
    model = Candidates.from_model(saturation, DOSES, [2.0, 10.0], vectorized=True)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        Design(model).fit({"x": DOSES, "y": DOSES**1.1}, "y")


def test_scenarios_share_a_fit_only_if_they_share_the_model():
    def design(mean, theta):
        return Design(Candidates.from_model(mean, DOSES[:5], theta, vectorized=True), "D")

    table = {"x": DOSES, "y": saturation(DOSES, [3, 25])}
    guesses = robust.bayesian([design(saturation, [1.0, half]) for half in (5.0, 50.0)])
    assert_allclose(guesses.fit(table, "y").values, [3, 25])
    rising = design(lambda x, b: b[0] * -np.expm1(-x / b[1]), [1.0, 5.0])
    models = robust.maximin({"rising": rising, "saturating": design(saturation, [1.0, 5.0])})
    with pytest.raises(InvalidInputError, match=r"design\.designs\['rising'\]\.fit"):
        models.fit(table, "y")
    assert_allclose(models.solve().design.designs["saturating"].fit(table, "y").values, [3, 25])


def test_a_time_model_is_fitted_period_by_period():
    design = temporal.independent([Candidates.from_rows([[1.0]])] * 2, total=4, integer=True)
    sheet = design.certify([2, 2]).run_sheet().sort_values("experiment").assign(y=[1, 3, 6, 8])
    fit = design.fit(sheet, "y")
    assert list(fit.names) == [(0, 0), (1, 0)]
    assert_allclose([fit.values, fit.standard_errors], [[2, 7], [1, 1]])


@pytest.mark.parametrize("numbered", [True, False])
def test_earlier_runs_count_once_whichever_table_is_given(numbered):
    table = TABLE if numbered else TABLE.reset_index(drop=True)
    design = Design(LINE, prior=LINE.at(table[:3]), total=3)
    assert_is_line(design.fit(table[3:], "y"), table)
    assert_is_line(design.fit(table[::-1], "y"), table)
    unvalued = Design(LINE, prior=LINE.at(table[:3][["x"]]), total=3)
    assert_is_line(unvalued.fit(table, "y"), table)
    with pytest.warns(UserWarning, match="3 measurements without values"):
        assert_is_line(unvalued.fit(table[3:], "y"), table[3:])


def test_a_corrected_run_counts_once_and_repeated_outcomes_twice():
    corrected = TABLE.assign(y=TABLE["y"].replace(3.2, 2.3))
    assert_is_line(Design(LINE, prior=LINE.at(TABLE[:4]), total=2).fit(corrected, "y"), corrected)
    first = pd.DataFrame({"x": [-1, -1, 1, 1], "y": [0, 1, 0, 1]})
    design = Design(LOGISTIC, prior=LOGISTIC.at(first), total=8)
    for table in (pd.concat([first] * 2), pd.concat([first] * 3)):
        assert_allclose(design.fit(table, "y").standard_errors ** -2, 12 / 4)


def test_the_blocks_of_two_stages_stay_apart():
    both = pd.DataFrame({"x": [-1, 0, 1] * 4, "block": np.repeat([1, 2, 3, 4], 3)})
    both = both.assign(y=noise(12) + 3 * noise(4, 2).repeat(3))
    design = Design(LINE, prior=LINE.at(both[:6]), integer=True, blocks=Blocks([3, 3], 1))
    fit = design.fit(both[6:].assign(block=both["block"] - 2), "y")
    assert_allclose(
        fit.covariance, in_blocks(LINE, [3] * 4, 1).fit(both, "y").covariance, 1e-6, 1e-12
    )


def test_draws_follow_a_fit_in_the_form_of_its_guess():
    fit = Design(LINE).fit(TABLE, "y")
    drawn = pd.DataFrame(robust.draws(fit, 1024))
    assert list(drawn) == ["Intercept", "x"]
    assert_allclose(drawn.mean(), fit.values, 1e-3)
    assert_allclose(drawn.cov(), fit.covariance, atol=0.01 * fit.covariance.max())
    model = Candidates.from_model(saturation, DOSES, [2.0, 10.0])
    fit = Design(model).fit({"x": DOSES, "y": saturation(DOSES, [3, 25])}, "y")
    assert_allclose(robust.draws(fit, 2), [[3, 25]] * 2)
    with pytest.warns(UserWarning, match="degrees of freedom"):
        fit = Design(LINE).fit(TABLE[:2], "y")
    with pytest.raises(InvalidInputError, match="no standard error"):
        robust.draws(fit, 4)


@pytest.mark.parametrize(
    ("design", "table", "response", "message"),
    [
        (Design(LINE), TABLE, "yy", "Did you mean 'y'"),
        (Design(LINE), TABLE, "x", "is a factor"),
        (Design(LINE), TABLE, TABLE["y"], "name of a column"),
        (Design(LINE), TABLE.assign(z=1), ["y", "z"], "one at a time"),
        (Design(LINE), TABLE.assign(y=np.nan), "y", "is blank"),
        (Design(LINE), TABLE.assign(y=[1, 2, "3,5", 4, 5, 6]), "y", "'3,5' in run 3"),
        (Design(LINE), TABLE.assign(y=[1, np.inf, 3, 4, 5, 6]), "y", "inf in run 2"),
        (Design(LINE), TABLE.assign(runs=[2, 2, None, 2, 2, 2]), "y", "blank in run 3"),
        (Design(LINE), TABLE.assign(z=1).drop(columns="x"), "y", "also needs 'x'"),
        (Design(LOGISTIC), TABLE, "y", "run 1 is 1.1, .* proportion of successes"),
        (in_blocks(LINE, [3, 3]), TABLE, "y", "column 'block'"),
        (in_blocks(LINE, [3, 3]), TABLE.assign(block=[1, 1, 1, 2, None, 2]), "y", "run 5"),
        (Design(Candidates.from_information(lambda x: [[x]], [1.0])), TABLE, "y", "no responses"),
    ],
)
def test_bad_input(design, table, response, message):
    with pytest.raises(InvalidInputError, match=message):
        design.fit(table, response)


def test_counts_that_vary_too_much_are_announced():
    table = {"x": [0, 0, 1, 1], "y": [100, 300, 200, 600]}
    options = {"family": "poisson", "theta": [0, 0]}
    with pytest.warns(UserWarning, match="150 times as much"):
        Design(Candidates.from_formula("x", table, **options)).fit(table, "y")
    fit = Design(Candidates.from_formula("x", table, 150, **options)).fit(table, "y")
    assert fit.standard_errors[0] ** 2 == pytest.approx(150 / 400)


def test_a_mean_that_rules_an_outcome_out():
    hit = lambda x, b: -np.expm1(-b[0] * x)  # noqa: E731
    design = Design(Candidates.from_model(hit, [0.0, 1.0], [2.0], family="binomial"))
    table = {"x": [0, 1], "runs": [10, 10]}
    assert_allclose(design.fit(table | {"y": [0, 0.5]}, "y").values, np.log(2))
    with pytest.raises(InvalidInputError, match="rules out"):
        design.fit(table | {"y": [0.1, 0.5]}, "y")


def test_schedules_of_several_lengths():
    decay = lambda times, b: b[0] * np.exp(-b[1] * np.array(times))  # noqa: E731
    model = Candidates.from_model(decay, [(1.0,), (0.5, 3.0), (1.0, 2.0, 4.0)], [2, 0.5])
    sheet = Design(model, total=3, integer=True).certify([1, 2, 0]).run_sheet()
    sheet = sheet.assign(a=decay(sheet["x0"], [3, 0.3]), b=decay(sheet["x1"], [3, 0.3]))
    fit = Design(model).fit(sheet, ["a", "b"])
    assert_allclose([*fit.values, *fit.degrees_of_freedom], [3, 0.3, 3, 3])
    with pytest.raises(InvalidInputError, match="more are filled in"):
        Design(model).fit(sheet.assign(b=1.0), ["a", "b"])


def test_repeated_outcomes_that_nothing_explains_are_announced():
    first = pd.DataFrame({"x": [-1, -1, 1, 1], "y": [0, 1, 0, 1]})
    design = Design(LOGISTIC, prior=LOGISTIC.at(first))
    with pytest.warns(UserWarning, match="count once"):
        assert_allclose(design.fit(pd.concat([first] * 2), "y").standard_errors ** -2, 8 / 4)
    numbered = Design(LOGISTIC, prior=LOGISTIC.at(first.assign(run=[1, 2, 3, 4])))
    assert_allclose(numbered.fit(first.assign(run=[5, 6, 7, 8]), "y").standard_errors ** -2, 8 / 4)


def test_blocks_that_the_design_lacks_are_announced():
    table = TABLE.assign(block=[1, 1, 1, 2, 2, 2])
    with pytest.warns(UserWarning, match="count as independent"):
        assert_is_line(Design(Candidates.from_formula("x", table)).fit(table, "y"), table)
