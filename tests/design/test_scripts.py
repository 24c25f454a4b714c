"""Shadow prices, and designs inside CVXPY models."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_combinations import SPACES, Options

import oed
from oed.robust import maximin
from oed.temporal import steady_state

ROWS = np.random.default_rng(3).normal(size=(9, 3))
COSTS = np.linspace(1, 3, 9)
APART = oed.Candidates.from_rows(np.eye(3), [1, 4, 9], names=list("abc"))  # A = Σ σ²/w


def difference(make, step=1e-3):
    """Of optima, to the right and of second order."""
    values = [make(k * step).solve(tol=1e-9).value for k in range(3)]
    return np.dot(values, [-3, 4, -1]) / (2 * step)


@pytest.mark.parametrize("solver", ["auto", "scs", "clarabel", oed.AveragedC(3, 0)])
def test_the_price_of_a_budget_has_its_closed_form_for_any_solver(solver):
    free = oed.Design(APART, "A", total=None)
    budget, idle = [4, 1, 1] @ free.w <= 14, free.w <= 100
    solution = pickle.loads(pickle.dumps(free.subject_to(budget, idle).solve(solver)))
    # The optimum is (Σ σ√c)²/b = 49/b.
    assert solution.shadow_price(budget) == pytest.approx(-49 / 14**2, 1e-5)
    assert solution.shadow_price([4, 1, 1] @ free.w <= 14) == pytest.approx(-49 / 14**2, 1e-5)
    assert solution.shadow_price(idle).tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    "criterion", ["A", "D", "E", "I", "G", oed.Kiefer(-2), oed.COptimal(ROWS[0] + ROWS[8])]
)
def test_prices_of_each_kind_of_row_are_differences_of_optima(criterion):
    free = oed.Design(oed.Candidates.from_rows(ROWS), criterion, total=2)
    w = free.w
    busiest = np.eye(9)[free.solve().weights.argmax()]

    def constraints(budget=0.0, least=0.0, equal=0.0, cap=0.0):
        return [
            COSTS @ w <= 3.4 + budget,
            w[4] >= 0.2 + least,
            w[1] - w[2] == 0.1 + equal,
            w <= 0.55 + cap * busiest,
        ]

    solution = free.subject_to(constraints()).solve()
    *prices, caps = map(solution.shadow_price, constraints())
    for name, price in zip(
        ("budget", "least", "equal", "cap"), [*prices, caps @ busiest], strict=True
    ):
        expected = difference(lambda step, name=name: free.subject_to(constraints(**{name: step})))
        assert price == pytest.approx(expected, 2e-3, abs=1e-4 * solution.value), name


@pytest.mark.parametrize("name", ["region", "Bayesian", "minimax", "time", "network"])
def test_prices_on_every_kind_of_space(name):
    space = SPACES[name](Options("A", prior=True))
    free = space.design()
    budget = 0.98 * space.spent(space.plan_of(free.solve()))
    solution = free.subject_to(space.spending(free) <= budget).solve()
    expected = difference(lambda step: free.subject_to(space.spending(free) <= budget + step), 5e-3)
    assert expected < 0
    assert solution.shadow_price(solution.design.constraints[0]) == pytest.approx(expected, 5e-3)


def test_prices_with_scenarios_in_other_orders_a_limit_and_a_filter():
    first, second = oed.Design(APART, "A"), oed.Design(APART[::-1], "D")
    cap = second.w.loc["c"] <= 0.3
    solution = maximin([first, second.subject_to(cap)], relative=False).solve()
    assert solution.shadow_price(cap) == pytest.approx(9 / 0.7**2 - 9 / 0.3**2, 1e-4)

    limited = first.subject_to(second.efficiency >= 0.97).solve()
    expected = difference(lambda step: first.subject_to(second.efficiency >= 0.97 + step), 1e-4)
    assert limited.shadow_price(limited.design.limits[0]) == pytest.approx(expected, 2e-3)

    walk = steady_state(APART, 1.0, total=None)
    price = walk.subject_to(walk.w.sum() <= 2).solve().shadow_price(walk.w.sum() <= 2)
    # A variance v takes a weight of σ²/(v² + v), so v² + v = 14/b.
    assert price == pytest.approx(-14 / 2**2 / np.sqrt(1 + 4 * 7), 1e-4)


def test_at_a_kink_the_price_is_that_of_a_rise():
    free = oed.Design(APART, "A", total=3)
    caps = free.subject_to(free.w <= 1).solve()
    # More of one comes from the one that gains least from its weight.
    assert_allclose(caps.shadow_price(free.w <= 1), [0, -3, -8], atol=1e-5)
    floors = free.subject_to(free.w >= 1).solve()
    assert floors.shadow_price(free.w >= 1).tolist() == [np.inf] * 3
    twice = free.subject_to(free.w[2] <= 1, 2 * free.w[2] <= 2).solve()
    assert twice.shadow_price(free.w[2] <= 1) == pytest.approx(0, abs=1e-6)


def test_the_prices_of_many_candidates_that_are_shut_out():
    x = np.linspace(-2, 2, 801)
    free = oed.Design(oed.Candidates.from_rows(x[:, None]), "A")  # 1 / Σ w·x²
    outside = abs(x) > 1
    rules = free.w[outside] <= 0, free.w[~outside] >= 0
    solution = free.subject_to(rules).solve()
    assert_allclose(solution.shadow_price(rules[0]), 1 - x[outside] ** 2, atol=1e-6)
    assert_allclose(solution.shadow_price(rules[1]), 1 - x[~outside] ** 2, atol=1e-6)


def test_what_has_no_price_is_refused():
    whole = oed.Design(APART, "A", total=6, integer=True)
    with pytest.raises(oed.InvalidInputError, match="whole runs"):
        whole.subject_to(whole.w <= 2).solve().shadow_price(whole.w <= 2)
    free = oed.Design(APART, "A")
    for wrong in (free.w <= 0.5, free.efficiency >= 0.5, "total"):
        with pytest.raises(oed.InvalidInputError, match=r"not one of|takes a constraint"):
            free.subject_to(free.w <= 0.4).solve().shadow_price(wrong)


def test_the_least_cost_of_a_given_precision():
    w, value, constraints = oed.Design(APART, "A", total=None).to_cvxpy()
    problem = cp.Problem(cp.Minimize(np.array([4, 1, 1]) @ w), [value <= 0.1, *constraints])
    assert problem.solve("CLARABEL") == pytest.approx(49 / 0.1, 1e-5)
    assert_allclose(w.value, np.array([1 / 2, 2, 3]) * 7 / 0.1, 1e-3)


@pytest.mark.parametrize(
    ("letter", "form"), [*itertools.product("AD", ["socp", "sdp"]), ("E", None)]
)
def test_a_bound_on_the_norm_of_the_weights(letter, form):
    design = oed.Design(oed.Candidates.from_rows(ROWS), letter, total=2)
    w, value, constraints = design.to_cvxpy(form=form)
    assert any(isinstance(cone, cp.constraints.PSD) for cone in constraints) == (form != "socp")
    found = cp.Problem(cp.Minimize(value), [cp.norm(w) <= 0.75, *constraints]).solve("CLARABEL")
    v = cp.Variable(9, nonneg=True)
    M = ROWS.T @ cp.diag(v) @ ROWS
    goal = {"A": cp.tr_inv(M), "D": -cp.log_det(M) / 3, "E": -cp.lambda_min(M)}[letter]
    best = cp.Problem(cp.Minimize(goal), [cp.sum(v) == 2, cp.norm(v) <= 0.75]).solve("CLARABEL")
    assert found == pytest.approx({"A": best, "D": np.exp(best), "E": -1 / best}[letter], 1e-5)
    assert np.linalg.norm(w.value) == pytest.approx(0.75, 1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("list", Options(letter, prior=True)) for letter in "IGc"),
        ("list", Options("A", target=True, constrained=True, limited=True)),
        *(
            (name, Options("D", constrained=True))
            for name in ("Bayesian", "minimax", "time", "network")
        ),
    ],
)
def test_the_value_is_in_true_units(name, options):
    space = SPACES[name](options)
    w, value, constraints = space.design().to_cvxpy()
    found = cp.Problem(cp.Minimize(value), constraints).solve("CLARABEL")
    assert found == pytest.approx(space.value(np.maximum(w.value, 0)), 1e-4)
    assert found == pytest.approx(space.best(options, space.rules()), 1e-4)


def test_whole_runs_and_refusals_in_cvxpy():
    w, value, constraints = oed.Design(APART, "A", total=7, integer=True).to_cvxpy()
    assert cp.Problem(cp.Minimize(value), constraints).solve("SCIP") == pytest.approx(5.25, 1e-4)
    assert_allclose(w.value, [1, 2, 4], atol=1e-5)
    with pytest.raises(oed.InvalidInputError, match="on a region"):
        SPACES["region"](Options()).design().to_cvxpy()
    with pytest.raises(oed.SolverError, match="no conic form"):
        oed.Design(APART, oed.Kiefer(-2)).to_cvxpy()
