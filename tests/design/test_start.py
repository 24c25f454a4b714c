"""`solve(start=)`: it saves iterations, is matched by name, and is never ignored in silence."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_own_algorithm import Scripted

import oed
from oed.robust import maximin

pytestmark = pytest.mark.filterwarnings("error")

FORMULA = "x + I(x**2)"
REGION = oed.Candidates.from_formula(FORMULA, oed.Region({"x": (-1, 1)}))
D = (27 / 4) ** (1 / 3)


def on_grid(factors, levels, criterion):
    points = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))
    pairs = itertools.combinations_with_replacement(points.T, 2)
    rows = np.column_stack([np.ones(len(points)), points, *(a * b for a, b in pairs)])
    candidates, cost = oed.Candidates.from_rows(rows), 1 + (points**2).sum(1) + 0.3 * points[:, 0]
    if criterion == "maximin":
        return maximin([oed.Design(candidates, letter) for letter in "AD"]), cost
    return oed.Design(candidates, criterion), cost


BUDGETED = {
    "D": lambda: on_grid(1, 21, "D"),
    "A": lambda: on_grid(2, 7, "A"),
    "E": lambda: on_grid(2, 7, "E"),
    "c": lambda: on_grid(2, 7, oed.COptimal(np.arange(1.0, 7))),
    "maximin": lambda: on_grid(2, 7, "maximin"),
    "column generation": lambda: on_grid(3, 9, "D"),
    "region": lambda: (oed.Design(REGION, "D"), lambda point: 1 + point["x"] ** 2),
}


@pytest.mark.parametrize("factor", [0.999, 1.001])
@pytest.mark.parametrize("name", BUDGETED)
def test_a_small_change_of_a_budget_takes_at_most_half_the_iterations(name, factor):
    design, cost = BUDGETED[name]()
    budget = 1.4 if callable(cost) else np.quantile(cost, 0.3)
    before = design.subject_to(cost @ design.w <= budget).solve()
    after = design.subject_to(cost @ design.w <= factor * budget)
    cold, warm = after.solve(), after.solve(start=before)
    assert warm.efficiency_bound >= 1 - 1e-6
    assert warm.value == pytest.approx(cold.value, 2e-6)
    assert warm.iterations <= cold.iterations / 2


@pytest.mark.parametrize("solver", ["multiplicative", "exchange"])
def test_the_classical_methods_gain_too(solver):
    candidates, prior = on_grid(2, 7, "A")[0].candidates, oed.Experiment(0.3 * np.eye(6))
    before = oed.Design(candidates, prior=prior).solve(solver)
    after = oed.Design(candidates, prior=prior, total=1.001)
    assert after.solve(solver, start=before).iterations <= after.solve(solver).iterations / 2


def listed(points, criterion="D", **options):
    return oed.Design(oed.Candidates.from_formula(FORMULA, {"x": points}), criterion, **options)


@pytest.mark.parametrize("solver", ["auto", "multiplicative", "exchange"])
@pytest.mark.parametrize("count", [11, 1001])
def test_a_poor_start_still_reaches_the_optimum(solver, count):
    design = listed(np.linspace(-1, 1, count))
    for start in ({1: 5.0}, {0: 1, 1: 1, 2: 1}):
        assert design.solve(solver, start=start, tol=1e-4).value == pytest.approx(D, 1e-4)


def start_of(design, start):
    seen = []
    with pytest.raises(oed.SolverError, match="no weights"):
        design.solve(Scripted(lambda design, w: seen.append(w) or []), start=start)
    return seen[0]


def test_it_is_matched_by_name_or_by_settings():
    def named(names):
        rows = {"a": [1.0, 0], "b": [0, 1.0], "c": [2.0, 2], "d": [0.1, 0.1]}
        return oed.Design(oed.Candidates.from_rows([rows[n] for n in names], names=list(names)))

    assert_allclose(start_of(named("cba"), named("ab").solve()), [0, 0.5, 0.5], atol=1e-5)
    with pytest.warns(UserWarning, match="Only 1 of the 2 points of start.*50.0%"):
        assert_allclose(start_of(named("dcb"), named("ab").solve()), [0, 0, 1])
    design, third = listed([1, 0.5, 0, -1], "A"), np.array([1, 0, 1, 1]) / 3
    for start in (listed([-1, 0, 1]).solve(), oed.Design(REGION, "D").solve(), {"x": [0, 1, -1]}):
        assert_allclose(start_of(design, start), third, atol=1e-4)


def test_a_region_begins_from_a_list_or_a_table():
    for start in (listed([-1, -0.3, 0.5]).solve(), {"x": [0.2]}):
        for criterion, optimum in (("D", D), ("G", 3), ("E", 5)):
            solution = oed.Design(REGION, criterion).solve(start=start)
            assert solution.value == pytest.approx(optimum, 1e-5)


@pytest.mark.parametrize("is_region", [False, True])
@pytest.mark.parametrize("blocks", [None, oed.Blocks([2, 3], 1.0)])
def test_whole_runs_begin_at_the_start(is_region, blocks):
    candidates = REGION if is_region else listed([-1, -0.5, 0, 0.5, 1]).candidates
    design = oed.Design(candidates, "A", total=5, integer=True, blocks=blocks)
    best = design.solve(tol=0.1)
    with pytest.warns(oed.ConvergenceWarning):
        hurried = design.solve(start=best, time_limit=0)
    assert hurried.value <= best.value * (1 + 1e-6)


@pytest.mark.parametrize("solver", ["clarabel", oed.AveragedC(2, 0)])
def test_a_solver_that_cannot_use_it_says_so(solver):
    with pytest.warns(UserWarning, match="cannot use start"):
        listed([-1, 0, 1], "A").solve(solver, start=np.ones(3))


def test_auto_says_so_where_only_backends_apply():
    design = listed([-1, 0, 1], "G", prior=oed.Experiment([[1.0, 1, 1]]))
    with pytest.warns(UserWarning, match="criterion 'G' cannot use start"):
        design.solve(start=np.ones(3))


@pytest.mark.parametrize(
    "start", [[1, 1], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], {"q": 1}, "abc", {"x": [7]}]
)
def test_a_bad_start_is_refused(start):
    with pytest.raises(oed.InvalidInputError, match="In start"):
        listed([-1, 0, 1]).solve(start=start)
    with pytest.raises(oed.InvalidInputError, match="In start"):
        oed.Design(REGION).solve(start=start)
