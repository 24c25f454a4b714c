"""Inputs that break other design tools, on every solver that applies."""

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import full_quadratic, polynomial, rows_design
from scipy import sparse

import oed

pytestmark = pytest.mark.parametrize("solver", ["auto", *oracle.SOLVERS])
GRID = np.linspace(-1, 1, 21)
LINE = polynomial([-1, 0, 1], 1)


def solved(design, solver):
    solution = design.solve(solver)
    assert solution.status == "optimal"
    assert solution.bound_source == "certificate"
    return solution


def in_raw_units():
    five = np.linspace(0, 1, 5)
    return {
        "cubic": (polynomial(500 * (GRID + 1), 3), polynomial(GRID, 3)),
        "factors": (full_quadratic(55 * five, 0.006 + 0.004 * five), full_quadratic(five, five)),
        "years": (polynomial(2010 + 10 * GRID, 3), polynomial(GRID, 3)),
    }


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", in_raw_units())
def test_units_do_not_decide_the_answer(solver, name, stored):
    raw, coded = in_raw_units()[name]
    weights = solved(rows_design(stored(raw), "D"), solver).weights
    V = np.linalg.inv(coded.T @ (coded * weights[:, None]))
    assert ((coded @ V) * coded).sum(axis=1).max() == pytest.approx(len(V), rel=1e-3)
    for letter in "AE":
        solution = solved(rows_design(stored(raw), letter), solver)
        scale = np.linalg.norm(raw, axis=0)
        root = np.linalg.inv(np.linalg.qr(raw / scale * np.sqrt(solution.weights)[:, None], "r"))
        expected = np.linalg.norm(root / scale[:, None], "fro" if letter == "A" else 2) ** 2
        assert solution.value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("variance", "total"), [(1e12, 1), (1e-12, 1), (1, 1e6), (1e12, 1e-6)])
@pytest.mark.parametrize(
    ("letter", "value", "middle"), [("A", 8, 0.5), ("D", 6.75 ** (1 / 3), 1 / 3), ("E", 5, 0.6)]
)
def test_variances_and_total_only_scale_the_value(solver, variance, total, letter, value, middle):
    solution = solved(rows_design(polynomial(GRID, 2), letter, variance, total=total), solver)
    assert solution.value / variance * total == pytest.approx(value, rel=1e-6)
    assert solution.weights[10] / total == pytest.approx(middle, abs=1e-3)


@pytest.mark.parametrize("size", [1000, 0.001])
def test_determinants_do_not_overflow(solver, size):
    design = oed.Design([oed.Experiment.from_information(size * np.eye(200))], "D")
    assert solved(design, solver).value == pytest.approx(1 / size)


def test_a_fine_grid_is_not_singular(solver):
    F = full_quadratic(*[np.linspace(-1, 1, 11)] * 3)
    # Atkinson, Donev and Tobias's 3³ support, solved densely by the multiplicative algorithm.
    support, weights = full_quadratic(*[[-1, 0, 1]] * 3), np.full(27, 1 / 27)
    for _ in range(3000):
        V = np.linalg.inv(support.T @ (support * weights[:, None]))
        weights *= np.linalg.norm(support @ V, axis=1)
        weights /= weights.sum()
    assert solved(rows_design(F), solver).value == pytest.approx(np.trace(V), rel=2e-6)


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("letter", "ADE")
@pytest.mark.parametrize("extra", [np.ones(3), np.zeros(3)], ids=["repeated", "unobserved"])
def test_rank_deficiency_matters_only_if_the_target_needs_it(solver, extra, letter, stored):
    rows = oed.Candidates.from_rows(
        stored(np.c_[LINE, extra]), parameters=["one", "slope", "extra"]
    )
    criterion = oracle.CRITERIA[letter]
    assert solved(oed.Design(rows, criterion([0, 1, 0])), solver).value == pytest.approx(1)
    for K in (None, [0, 1, 1]):
        with pytest.raises(oed.NotEstimableError, match="'extra'") as error:
            oed.Design(rows, criterion(K)).solve(solver)
        assert "slope" not in str(error.value)


@pytest.mark.parametrize("letter", "ADE")
def test_singular_optimum(solver, letter):
    design = rows_design(polynomial(GRID, 2), oracle.CRITERIA[letter]([1, 0.5, 0.25]))
    solution = solved(design, solver)
    assert solution.value == pytest.approx(1, rel=1e-6)
    assert solution.weights[15] == pytest.approx(1, abs=1e-4)
    assert design.certify(np.eye(21)[15]).status == "optimal"


def test_a_variance_is_not_a_deviation(solver):
    solution = solved(rows_design(np.eye(2), "A", [1, 4]), solver)
    np.testing.assert_allclose(solution.weights, [1 / 3, 2 / 3], atol=1e-4)


DEGENERATE = {
    "repeated": (
        lambda w: [w[1] == 0.5, 2 * w[1] == 1, w[0] + w[2] == 0.5, w.sum() == 1],
        [0.25, 0.5, 0.25],
    ),
    "zero": (lambda w: [w[0] == 0], [0, 2 - 2**0.5, 2**0.5 - 1]),
    "one point below": (lambda w: [w >= 1 / 3], [1 / 3] * 3),
    "one point above": (lambda w: [w <= [0.2, 0.1, 0.7]], [0.2, 0.1, 0.7]),
    "opposite rows": (lambda w: [w[0] <= w[1], w[1] <= w[2], w[2] <= w[0]], [1 / 3] * 3),
    "implied zero": (lambda w: [w[1] + w[2] >= 1], [0, 2 - 2**0.5, 2**0.5 - 1]),
    "empty row": (lambda w: [np.zeros(3) @ w <= 1], [0.5, 0, 0.5]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_constraints(solver, name):
    constraints, expected = DEGENERATE[name]
    design = rows_design(LINE)
    solution = solved(design.subject_to(*constraints(design.w)), solver)
    np.testing.assert_allclose(solution.weights, expected, atol=1e-4)


@pytest.mark.parametrize("shut", [lambda w: w[2] == 0, lambda w: w[0] + w[1] >= 1])
def test_constraints_that_shut_out_a_needed_experiment(solver, shut):
    design = oed.Design(oed.Candidates.from_rows(np.eye(3), parameters=["a", "b", "c"]))
    design = design.subject_to(shut(design.w))
    with pytest.raises(oed.NotEstimableError, match=r"constraints allow.*'c'"):
        design.solve(solver)
    assert design.value([0.25, 0.25, 0.5]) == pytest.approx(10)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda w: [w >= 0.5],
        lambda w: [w <= 0.3333333],
        lambda w: [w[0] >= 0.6, w[0] <= 0.5],
        lambda w: [w[0] + w[1] >= 0.7, w[1] + w[2] >= 0.7, w[1] <= 0.39999],
        lambda w: [w[0] + w[1] == 0.5, w[0] + w[1] == 0.6],
        lambda w: [np.zeros(3) @ w >= 1],
    ],
)
def test_infeasible_is_never_answered(solver, constraints):
    design = rows_design(LINE)
    with pytest.raises(oed.InfeasibleError):
        design.subject_to(*constraints(design.w)).solve(solver)


@pytest.mark.parametrize(
    "constraints", [lambda w: [], lambda w: [w[0] + w[1] <= 1], lambda w: [w[0] <= w[1]]]
)
def test_unbounded_weights(solver, constraints):
    design = rows_design(LINE, total=None)
    with pytest.raises(oed.UnboundedError):
        design.subject_to(*constraints(design.w)).solve(solver)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_budget_in_place_of_a_total(solver, unit):
    """With costs c and orthogonal rows, A gives w ∝ c^(−1/2) and the value (Σ√c)²/budget."""
    design = rows_design(np.eye(3), total=None)
    solution = solved(design.subject_to(np.array([1, 4, 9]) @ design.w <= 12 * unit), solver)
    assert solution.value * unit == pytest.approx(3, rel=1e-6)
    np.testing.assert_allclose(solution.weights / unit, [2, 1, 2 / 3], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::oed.ConvergenceWarning")
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_loose_solver_keeps_a_tight_budget(solver, tol):
    rng = np.random.default_rng(0)
    cost, design = rng.uniform(1, 300, 40), rows_design(rng.normal(size=(40, 5)))
    design = design.subject_to(cost @ design.w <= 60, design.w <= 0.2)
    weights = design.solve(solver, tol=tol).weights
    assert 59 < cost @ weights <= 60 + 1e-9
    assert abs(weights.sum() - 1) <= 1e-9
    assert 0 <= weights.min() <= weights.max() <= 0.2 + 1e-9
    assert design.certify(weights).efficiency_bound >= 1 - 2 * tol


def read_only(rows):
    rows = rows.copy()
    rows.setflags(write=False)
    return rows


def with_repeated_entries(rows):
    entries = sparse.coo_array(rows / 2)
    return sparse.coo_array(
        (np.tile(entries.data, 2), (np.tile(entries.row, 2), np.tile(entries.col, 2)))
    )


ODD = {
    "duplicates": lambda rows: np.vstack([rows, rows]),
    "zero rows": lambda rows: np.vstack([0 * rows, rows]),
    "lists": lambda rows: rows.tolist(),
    "integers": lambda rows: rows.astype(np.int8),
    "float32": lambda rows: rows.astype(np.float32),
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "frame": pd.DataFrame,
    "repeated entries": with_repeated_entries,
}


@pytest.mark.parametrize(("letter", "value"), [("A", 8), ("D", 6.75 ** (1 / 3)), ("E", 5)])
@pytest.mark.parametrize("name", ODD)
def test_odd_but_ordinary_data(solver, name, letter, value):
    rows = ODD[name](polynomial([-1, 0, 1], 2))
    assert solved(rows_design(rows, letter), solver).value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("letter", "ADEIG")
def test_one_candidate_and_one_parameter(solver, letter):
    alone = solved(rows_design([[2.0]], letter), solver)
    assert alone.value == pytest.approx(1 if letter in "IG" else 0.25)
    several = solved(rows_design([[1.0], [-3.0], [2.0]], letter), solver)
    np.testing.assert_allclose(several.weights, [0, 1, 0], atol=1e-5)


def test_nothing_but_zero_rows(solver):
    with pytest.raises(oed.NotEstimableError):
        rows_design(np.zeros((3, 2))).solve(solver)
    assert solved(
        rows_design(np.zeros((3, 2)), prior=oed.Experiment(np.eye(2))), solver
    ).value == pytest.approx(2)
