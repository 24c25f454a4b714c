"""Constraints that leave little room or none, and one test of whether they hold."""

import itertools

import numpy as np
import pytest
from oracle import rows_design
from scipy.optimize import linprog

import oed

QUADRATIC = np.vander(np.linspace(-1, 1, 5), 3)


@pytest.mark.parametrize("compare", ["__le__", "__ge__", "__eq__"])
@pytest.mark.parametrize(
    ("count", "left", "criterion", "value"),
    [
        (3000, 0.5, "D", 1),
        (6000, 0.5, "D", 1),
        (400, 0.3, "D", 0.84**-0.5),
        (4, 0.3, oed.Kiefer(-2), 1.264976),
    ],
)
def test_quotas_that_imply_an_equality(count, left, criterion, value, compare):
    design = rows_design(np.vander(np.linspace(-1, 1, count), 2), criterion)
    halves = design.w[: count // 2].sum(), design.w[count // 2 :].sum()
    quotas = [getattr(half, compare)(q) for half, q in zip(halves, (left, 1 - left), strict=True)]
    solution = design.subject_to(quotas).solve("newton")
    assert solution.value == pytest.approx(value, rel=1e-6)
    assert solution.iterations <= 15


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("digits", range(2, 17))
def test_a_band_of_any_width(digits, solver):
    design, width = rows_design(QUADRATIC, "D"), 10.0**-digits
    mean = np.arange(1.0, 6) @ design.w
    solution = design.subject_to(mean <= 3 + width, mean >= 3 - width).solve(solver)
    assert solution.value == pytest.approx(6.75 ** (1 / 3), rel=1e-6)


@pytest.mark.parametrize("digits", range(1, 9))
def test_a_band_of_negative_width_is_infeasible(digits):
    design, width = rows_design(QUADRATIC, "D"), 10.0**-digits
    mean = np.arange(1.0, 6) @ design.w
    with pytest.raises(oed.InfeasibleError):
        design.subject_to(mean <= 3 - width, mean >= 3 + width).solve()


def test_rounding_keeps_a_budget_with_one_enormous_cost():
    cost, design = np.array([1, 2, 1, 1e12]), rows_design(np.vander([-1, 0, 1, 0.5], 3), "D")
    solution = design.subject_to(cost @ design.w <= 1.25).solve("newton")
    assert solution.value == pytest.approx((4 * 0.375**2 * 0.25) ** (-1 / 3), rel=1e-6)
    plan = solution.round(1003)
    assert sorted(plan.counts) == [0, 250, 376, 377]
    assert (plan.status, plan.lower_bound) == ("feasible", solution.lower_bound)


@pytest.mark.parametrize("total", [None, 100_000])
def test_whole_runs_with_one_enormous_cost(total):
    design = rows_design(np.vander([-1, 0, 1, 0.5], 3), "D", total=total, integer=True)
    solution = design.subject_to(np.array([1, 1, 1, 1e9]) @ design.w <= 1e5).solve()
    assert sorted(solution.counts) == [0, 33333, 33333, 33334]


def test_a_cheap_run_counts_beside_an_enormous_one():
    design = rows_design([[1, 0], [0, 1], [0, 0.1]], total=2, integer=True)
    design = design.subject_to(np.array([1e10, 1, 0]) @ design.w <= 1e10)
    assert design.solve().counts.tolist() == [1, 0, 1]
    with pytest.raises(oed.InvalidInputError, match="break constraint 1"):
        design.certify([1, 1, 0])


def tight_rows(rng, inside):
    """Rows R·w ≤ b that hold at `inside`, several of them with no room or hardly any."""
    count, rows = len(inside), []
    for kind in rng.integers(6, size=rng.integers(1, 4)):
        a, b = rng.normal(size=(2, count)) * (rng.random((2, count)) < 0.7)
        groups = 1.0 * (rng.integers(3, size=count) == np.arange(3)[:, None])
        new = [[a, -a], [a, b, -a - b], groups, -groups, [1.0 * (inside == 0)], [a]][kind]
        room = rng.choice([0, 0, 1e-12, 1e-9, 1e-7, 1e-4, 0.1])
        rows += [
            (row * s, s * (row @ inside + room)) for row in new for s in 10 ** rng.uniform(-3, 3, 1)
        ]
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize("seed", range(80))
def test_constraints_that_are_tight_in_several_ways(seed):
    """Optimality is checked by the gradient and a linear program of our own."""
    rng = np.random.default_rng(seed)
    count = rng.choice([6, 15, 60, 700])
    inside = rng.dirichlet(np.ones(count)) * np.r_[1, 1, 1, 1, rng.random(count - 4) < 0.7]
    inside /= inside.sum()
    (R, b), F = tight_rows(rng, inside), rng.normal(size=(count, 3))
    caps = np.where(rng.random(count) < rng.choice([0, 0.5]), inside, 1.0)
    design = rows_design(F, "D")
    weights = design.subject_to(R @ design.w <= b, design.w <= caps).solve("newton").weights
    sizes = np.abs(R).max(axis=1) + 1e-300
    assert ((R @ weights - b) / sizes).max() <= 1e-9
    assert (weights <= caps + 1e-12).all()
    scores = ((F @ np.linalg.inv(F.T @ (F * weights[:, None]))) * F).sum(axis=1) / 3
    box = np.column_stack([0 * caps, caps])
    best = linprog(-scores, R / sizes[:, None], b / sizes + 1e-9, np.ones((1, count)), [1], box)
    assert -best.fun <= 1 + 2e-3  # the value is within 1e-6, and so the gradient within its root


@pytest.mark.parametrize("seed", range(25))
def test_whole_runs_under_costs_of_any_size_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    F, cost = rng.normal(size=(5, 2)), 10 ** rng.choice([0, 0, 1, 4, 9, 12], 5)
    plans = np.array([n for n in itertools.product(range(5), repeat=5) if sum(n) == 4])
    budget = np.median(plans @ cost) // 1 + rng.integers(2)
    dets = np.linalg.det(np.einsum("pi,ia,ib->pab", plans, F, F))[plans @ cost <= budget]
    design = rows_design(F, "D", total=4, integer=True)
    solution = design.subject_to(cost @ design.w <= budget).solve()
    assert cost @ solution.counts <= budget
    assert solution.value == pytest.approx(dets.max() ** -0.5)
