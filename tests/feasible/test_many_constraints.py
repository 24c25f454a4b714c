"""Hundreds of strata or caps: dependent ones, sparse systems, and the last test of a result."""

import tracemalloc

import numpy as np
import pytest
from oracle import rows_design
from scipy import sparse

import oed
from oed import _memory
from oed._feasible import NormalEquations, Polytope, Rows, standard_form


def gaussian(count, size=4):
    return np.random.default_rng(0).normal(size=(count, size))


def groups(labels):
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def sensitivities(F, weights):
    return ((F @ np.linalg.inv(F.T @ (F * weights[:, None]))) * F).sum(axis=1) / F.shape[1]


def assert_optimal_in_strata(F, solution, strata):
    """By the equivalence theorem, the strata's largest sensitivities have a mean of 1."""
    weights = solution.weights
    assert solution.status == "optimal"
    assert solution.iterations <= 30
    assert weights.reshape(strata, -1).sum(axis=1) == pytest.approx(1 / strata, rel=1e-9)
    assert sensitivities(F, weights).reshape(strata, -1).max(axis=1).mean() <= 1 + 1e-5


@pytest.mark.parametrize(
    ("strata", "size", "compare", "total"),
    [
        (800, 3, "__eq__", 1),
        (2000, 10, "__eq__", 1),
        (800, 3, "__le__", 1),
        (800, 3, "__ge__", 1),
        (800, 3, "__eq__", None),
    ],
)
def test_strata_that_imply_the_total(strata, size, compare, total):
    F = gaussian(strata * size, 10)
    design = rows_design(F, "D", total=total)
    sums = groups(np.arange(len(F)) // size) @ design.w
    design = design.subject_to(getattr(sums, compare)(1 / strata))
    assert_optimal_in_strata(F, design.solve("newton"), strata)


@pytest.mark.parametrize("merged", [1, 20])
def test_strata_that_are_repeated_or_nested(merged):
    F, labels = gaussian(2400), np.arange(2400) // 3
    design = rows_design(F, "D")
    coarse = groups(labels // merged) @ design.w
    design = design.subject_to(groups(labels) @ design.w == 1 / 800, coarse == merged / 800)
    assert_optimal_in_strata(F, design.solve("newton"), 800)


def test_one_of_many_repeated_strata_that_disagrees():
    design, sizes = rows_design(gaussian(2400), "D", total=None), np.full(800, 1 / 800)
    sums = groups(np.arange(2400) // 3) @ design.w
    with pytest.raises(oed.InfeasibleError):
        design.subject_to(sums == sizes, sums == sizes + 1e-7 * (np.arange(800) == 700)).solve()


def test_nearly_repeated_strata_are_not_dropped():
    """Together the two families say that the first weight of each three equals the last."""
    design, G = rows_design(gaussian(2400), "D"), groups(np.arange(2400) // 3)
    tilted = G @ sparse.diags_array(1 + 1e-6 * np.tile([-1, 0, 1], 800))
    design = design.subject_to(G @ design.w == 1 / 800, tilted @ design.w == 1 / 800)
    solution = design.solve("newton")
    assert solution.status == "optimal"
    assert solution.weights[::3] == pytest.approx(solution.weights[2::3], abs=1e-9)


def test_both_margins_of_a_table():
    """M is the diagonal of the first margin, whatever the second is."""
    rows, columns = np.divmod(np.arange(4 * 300), 300)
    design = rows_design(np.eye(4)[rows], "D")
    margins = groups(rows) @ design.w == [0.1, 0.2, 0.3, 0.4], groups(columns) @ design.w == 1 / 300
    solution = design.subject_to(*margins).solve("newton")
    assert solution.status == "optimal"
    assert solution.value == pytest.approx((0.1 * 0.2 * 0.3 * 0.4) ** -0.25)
    assert groups(columns) @ solution.weights == pytest.approx(1 / 300, rel=1e-9)


def test_twenty_thousand_caps_take_little_memory():
    F = gaussian(40_000, 3)
    design = rows_design(F, "D")
    design = design.subject_to(groups(np.arange(40_000) // 2) @ design.w <= 1 / 10_000)
    tracemalloc.start()
    solution = design.solve("newton")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    best_of_pairs = sensitivities(F, solution.weights).reshape(-1, 2).max(axis=1)
    assert solution.status == "optimal"
    assert np.sort(best_of_pairs)[-10_000:].mean() <= 1 + 1e-5
    assert peak < 2e8


@pytest.mark.parametrize("overlap", ["random groups", "one shared candidate"])
def test_constraints_with_a_dense_system_are_refused_beforehand(overlap, monkeypatch):
    monkeypatch.setattr(_memory, "physical_memory", lambda: 5e8)
    design, rng = rows_design(gaussian(20_000), "D"), np.random.default_rng(0)
    caps = [design.w[1:] <= design.w[0]]
    if overlap == "random groups":
        caps = [groups(rng.permutation(20_000) // 4) @ design.w <= 3e-4 for _ in range(3)]
    with pytest.raises(oed.SolverError, match="overlapping constraints would need"):
        design.subject_to(caps).solve()


@pytest.mark.parametrize("solver", ["auto", "newton", "clarabel"])
def test_a_wrong_repair_gives_no_solution(solver, monkeypatch):
    design = rows_design(gaussian(12), "D")
    design = design.subject_to(design.w[:3].sum() == 0.9)
    monkeypatch.setattr(Polytope, "repair", lambda self, weights: np.full(12, 1 / 12))
    monkeypatch.setattr("oed._objective.certificate._EXACT", -1.0)
    with pytest.raises(oed.SolverError, match="break a constraint"):
        design.solve(solver)


def test_a_wrong_centre_gives_no_solution(monkeypatch):
    design = rows_design(gaussian(12), "D")
    design = design.subject_to(design.w[:3].sum() == 0.9)
    monkeypatch.setattr(standard_form.StandardForm, "weights", lambda *_: np.full(12, 1 / 12))
    with pytest.raises(oed.SolverError, match="break a constraint"):
        design.solve("newton")


def grid_neighbours(side):
    cells = np.arange(side**2).reshape(side, side)
    identity = sparse.eye_array(side**2, format="csr")
    steps = identity[np.append(cells[1:], cells[:, 1:])]
    return steps - identity[np.append(cells[:-1], cells[:, :-1])]


@pytest.mark.parametrize("kind", ["grid", "crossing"])
def test_overlapping_rows_are_solved_in_a_fraction_of_the_dense_work(kind):
    rng = np.random.default_rng(0)
    crossing = [groups(rng.permutation(3000) // size) for size in (10, 20)]
    rows = grid_neighbours(40) if kind == "grid" else sparse.vstack(crossing)
    E = sparse.hstack([rows, sparse.eye_array(rows.shape[0])], format="csr")
    normal, metric = NormalEquations(E), 10 ** rng.uniform(-2, 2, E.shape[1])
    y = rng.normal(size=(E.shape[0], 2))
    sides = E @ (metric[:, None] * (E.T @ y))
    assert normal.solver(metric)(sides) == pytest.approx(y, abs=1e-6)
    assert normal.solver(metric)(sides[:, 0]) == pytest.approx(y[:, 0], abs=1e-6)
    assert normal.work < E.shape[0] ** 3 / 3 / (50 if kind == "grid" else 20)


def test_what_tiny_weights_leave_under_a_binding_cap_stays_under_it():
    cap = Rows(sparse.csr_array([[1.0, 1.0, 0.0]]), np.array([-np.inf]), np.array([0.4]))
    polytope = Polytope(np.zeros(3), np.full(3, np.inf), 1.0, cap)
    weights = np.array([0.399, 0.001, 0.6])
    assert polytope.thinned(weights, weights * [1, 0, 1]) == pytest.approx([0.4, 0, 0.6])
