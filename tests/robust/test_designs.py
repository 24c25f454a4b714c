"""What users do with a robust design, against closed forms."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest

import oed
from oed.conic import Builder
from oed.robust import bayesian, maximin, trade_off
from oed_backends import Clarabel

AXES = oed.Candidates.from_rows(np.eye(2), names=["a", "b"])


def variance(of, scale=1.0, **options):
    """scale²/w for one of two weights."""
    return oed.Design(AXES, oed.COptimal(scale * np.eye(2)[of]), **options)


@pytest.mark.parametrize("solver", ["newton", "clarabel", "scs", "cvxopt"])
def test_closed_forms(solver):
    designs, p = {"first": variance(0), "second": variance(1, 2.0)}, 1 / np.pi
    mean = bayesian(designs, {"second": 1 - p, "first": p}).solve(solver)
    assert mean.weights == pytest.approx([p, 1 - p], abs=1e-3)
    assert mean.value == pytest.approx(p**-p * (4 / (1 - p)) ** (1 - p), rel=1e-6)
    assert bayesian(designs, mean="arithmetic").solve(solver).value == pytest.approx(4.5, rel=1e-6)
    assert maximin(designs).solve(solver).value == pytest.approx(2, rel=1e-6)
    worst = maximin(designs, relative=False).solve(solver)
    assert worst.scenarios.to_frame().loc["second"].tolist() == pytest.approx(
        [5, 4, 0.8, 0.8], 1e-3
    )
    limited = variance(0).subject_to(variance(1).efficiency >= 0.75).solve(solver)
    assert limited.value == pytest.approx(4, rel=1e-6)
    assert limited.weights[1] >= 0.75 * (1 - 2e-9)


@pytest.mark.parametrize("weights", [[1.0], [0.2, 0.8], [0.5, 0, 0.5], np.exp(-np.arange(7))])
def test_a_geometric_mean_with_any_weights(weights):
    weights, builder = np.array(weights) / np.sum(weights), Builder()
    sides = builder.variable(len(weights))
    builder.equal(sides, values := 2.0 + np.arange(len(weights)))
    mean = builder.geometric_mean(sides, weights)
    x = Clarabel().solve(builder.minimise(-mean)).x
    assert mean.at(x)[0] == pytest.approx(np.prod(values**weights), rel=1e-6)


def test_rounding_certifying_and_storing():
    design = maximin([variance(0), variance(1, 2.0)], relative=False)
    solution = pickle.loads(pickle.dumps(design.solve()))
    assert solution.round(10).counts.tolist() == [2, 8]
    assert solution.design.certify({"a": 0.5, "b": 0.5}).efficiency_bound == pytest.approx(
        5 / 8, 1e-6
    )
    assert [row.name for row in solution.scenarios] == [0, 1]
    limited = variance(0).subject_to(variance(1).efficiency >= 0.72)
    assert limited.solve().round(10).counts.tolist() == [2, 8]
    assert limited.value([0.5, 0.5]) == pytest.approx(2)
    with pytest.raises(oed.InvalidInputError, match=r"their efficiency is 0\.5,"):
        limited.certify([0.5, 0.5])


def test_compare_and_picos():
    design = bayesian([variance(0), variance(1)], [1, 3])
    rows = oed.compare(design, ["newton", "clarabel", "multiplicative"])
    assert [row.status for row in rows] == ["optimal", "optimal", "unsupported"]
    problem, w = design.to_picos()
    problem.solve(solver="cvxopt")
    assert np.ravel(w.value) == pytest.approx([0.25, 0.75], abs=1e-3)


def test_the_constraints_of_all_apply_by_name():
    backwards = oed.Design(AXES.loc[["b", "a"]], oed.COptimal([0, 1]))
    design = bayesian([variance(0), backwards.subject_to(backwards.w[0] <= 0.1)])
    assert design.solve().support == pytest.approx({"a": 0.9, "b": 0.1}, abs=1e-5)


def test_a_budget_in_place_of_the_total():
    design = maximin([variance(0, total=None), variance(1, total=None)], relative=False)
    assert design.subject_to([1, 3] @ design.w <= 8).solve().value == pytest.approx(0.5, rel=1e-6)


def test_a_limit_of_one_and_one_that_holds_anyway():
    line = oracle.rows_design(oracle.polynomial(np.linspace(-1, 1, 5), 2), "A")
    exact = line.subject_to(oed.Design(line.candidates, "D").efficiency >= 1).solve(tol=1e-3)
    assert exact.value == pytest.approx(9, rel=1e-3)
    loose = line.subject_to(oed.Design(line.candidates, "D").efficiency >= 0.5)
    assert loose.solve().value == pytest.approx(8, rel=1e-6)


def test_criteria_that_only_backends_take_and_time_models():
    """G of a line on ±1 is 1/min(w); the filter's variance is 1/t for t² = w·(t + 1/q)."""
    G, steady = oed.Design(AXES, "G"), oed.temporal.steady_state(AXES, [1.0, 1.0])
    solution = bayesian([G, steady]).solve()
    assert solution.value == pytest.approx(np.sqrt(2 * 1.0), rel=1e-5)
    periods = [oed.temporal.ar1([AXES] * 2, P, [1.0, 1.0], "A") for P in (0.2, 0.9)]
    newton, conic = (maximin(periods).solve(solver) for solver in ("newton", "clarabel"))
    assert newton.value == pytest.approx(conic.value, rel=2e-6)
    assert newton.by_period().sum() == pytest.approx(1)


def test_many_scenarios_get_the_optima_that_each_has_alone():
    """For e^(−θx) with a free factor, the D-optimal points are 0 and 1/θ."""
    rates, x = 1 / np.arange(1, 13), np.arange(0, 20, 0.05)
    rows = [np.column_stack([x**0, x]) * np.exp(-rate * x)[:, None] for rate in rates]
    solution = maximin([oracle.rows_design(F, "D") for F in rows]).solve()
    assert [row.optimum for row in solution.scenarios] == pytest.approx(2 * np.e * rates, rel=1e-8)
    assert solution.status == "optimal"


def test_a_time_limit_covers_the_optima():
    designs = [variance(0), variance(1)]
    with pytest.warns(oed.ConvergenceWarning):
        hurried = maximin([*designs, variance(1, 3.0)]).solve(time_limit=0)
    assert hurried.lower_bound <= 2 <= maximin(designs).value(hurried.weights) * (1 + 1e-8)


def test_limits_that_cannot_be_met():
    both = variance(0).subject_to(variance(0).efficiency >= 0.9, variance(1).efficiency >= 0.6)
    with pytest.raises(
        oed.InfeasibleError, match=r"90% and 60%.* is (60|59\.99)% and (40|39\.99)%"
    ):
        both.solve()
    one = variance(0).subject_to(variance(0).w[1] <= 0.305, variance(1).efficiency >= 0.5)
    with pytest.raises(oed.InfeasibleError, match=r"can be had is 30\.(5|49)%"):
        one.solve()
    whole = [variance(at, total=3, integer=True) for at in (0, 1)]
    with pytest.raises(oed.InfeasibleError, match="whole runs"):
        whole[0].subject_to([design.efficiency >= 0.45 for design in whole]).solve()


def test_a_scenario_that_cannot_be_estimated_is_named():
    with pytest.raises(oed.NotEstimableError, match="In scenario 'blind'"):
        bayesian({"fine": variance(0), "blind": oed.Design(AXES[:1], "A")}).solve()


def on_grid(points):
    return oed.Design(oed.Candidates.from_model(lambda x, t: t[0] * x, points, [1.0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bayesian([variance(0), variance(1)], [1.5, -0.5]), "scenario 1 is -0.5"),
        (lambda: bayesian([variance(0), variance(1)], [1]), "probabilities"),
        (lambda: bayesian({"x": variance(0)}, {"y": 1}), "differ in their names"),
        (lambda: bayesian([variance(0)], [0]), "All the probabilities are zero"),
        (lambda: bayesian([variance(0)], mean="harmonic"), "mean must be"),
        (lambda: maximin([variance(0), variance(1, total=2)]), "Scenario 1 has total=2"),
        (lambda: maximin([variance(0), variance(1, integer=True)]), "integer=True"),
        (lambda: maximin([]), "no scenarios"),
        (lambda: maximin(variance(0)), "list of designs"),
        (lambda: maximin([AXES]), "Make an oed.Design"),
        (lambda: maximin([on_grid([1, 2]), on_grid([1, 3])]), "same points|in common"),
        (lambda: maximin([variance(0), oracle.rows_design(np.eye(3))]), "names to match"),
        (lambda: variance(0).efficiency >= 90, "between 0 and 1"),
        (lambda: variance(0).efficiency <= 0.9, "at least"),
        (lambda: variance(0).subject_to(variance(1, total=2).efficiency >= 0.5), "total=2"),
        (lambda: maximin([variance(0)]).solve().estimate([1.0]), "one model"),
        (lambda: trade_off([variance(0)]), "two designs"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        make()


def test_pictures():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    curve = trade_off([variance(0), variance(1)], 5)
    assert curve.plot().lines[0].get_xydata().sum(axis=1) == pytest.approx(1, abs=1e-6)
    ax = maximin([variance(0), variance(1)]).solve().plot(kind="scenarios")
    nominal, robust = (line.get_ydata() for line in ax.lines)
    assert [*nominal, *robust] == pytest.approx([0, 1, 0.5, 0.5], abs=1e-5)
    pyplot.close("all")


def test_every_method_keeps_the_candidates_that_the_first_scenario_lacks():
    """Each scenario needs its own candidate, so the mean 1/√(w₁w₂) is 2/total at best."""
    shared = oed.Experiment([[0.0]], name="shared")
    design = bayesian([oed.Design([shared, oed.Experiment([[1.0]], name=n)]) for n in "ab"])
    compared = oed.compare(design, ["auto", "clarabel"])
    for solution in (design.solve(), *(row.solution for row in compared)):
        assert solution.support == pytest.approx({"a": 0.5, "b": 0.5}, abs=1e-3)
        assert solution.value == pytest.approx(2, rel=1e-5)
    assert design.enough(value=0.5).support == pytest.approx({"a": 2, "b": 2}, abs=1e-2)


def test_scenarios_on_different_grids_keep_the_settings_of_all_their_candidates():
    def line(*grid):
        table = pd.DataFrame({"x": grid}, index=[f"at {x}" for x in grid])
        return oed.Design(oed.Candidates.from_formula("x", table), "D", total=4, integer=True)

    # A line through one run at each of a and b has det M = (a − b)², so the values are 1/2 and 1/8.
    design = bayesian([line(-1, 0, 1), line(-4, 0, 4)])
    solution = design.solve()
    assert sorted(solution.run_sheet()["x"]) == [-4, -1, 1, 4]
    assert design.value(solution.to_frame()) == pytest.approx(1 / 4)
    assert design.value({"x": [-4, -1, 1, 4]}) == pytest.approx(1 / 4)
