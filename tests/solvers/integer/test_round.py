"""`Solution.round`."""

import itertools

import numpy as np
import pytest

import oed

QUADRATIC = np.vander(np.linspace(-1, 1, 11), 3)


def plan(weights, rows=None, criterion="A", rules=lambda w: [], **options):
    rows = np.eye(len(weights)) if rows is None else rows
    design = oed.Design(oed.Candidates.from_rows(rows), criterion, **options)
    return design.subject_to(*rules(design.w)).certify(weights)


def designs(count, runs):
    chosen = itertools.combinations_with_replacement(range(count), runs)
    return np.array([np.bincount(each, minlength=count) for each in chosen])


@pytest.mark.parametrize("runs", [4, 5, 7, 12, 19])
@pytest.mark.parametrize("seed", range(3))
def test_efficient_rounding_maximises_the_least_ratio(seed, runs):
    """That property defines it (Pukelsheim and Rieder, 1992)."""
    weights = np.random.default_rng(seed).dirichlet(np.full(4, 0.7))
    counts = plan(weights).round(runs).counts
    assert counts.sum() == runs
    assert (counts / weights).min() == pytest.approx((designs(4, runs) / weights).min(axis=1).max())


def test_each_run_weighs_total_over_runs():
    prior = oed.Experiment(np.eye(3))
    solution = oed.Design(oed.Candidates.from_rows(QUADRATIC), prior=prior, total=6).solve()
    result = solution.round(8)
    assert result.weights == pytest.approx(0.75 * result.counts)
    M = np.eye(3) + QUADRATIC.T @ (result.weights[:, None] * QUADRATIC)
    assert result.value == pytest.approx(np.trace(np.linalg.inv(M)))
    assert result.lower_bound == solution.lower_bound


def test_an_optimum_in_whole_runs_stays_optimal():
    result = oed.Design(oed.Candidates.from_rows(QUADRATIC), "D").solve().round(9)
    assert result.counts.tolist() == [3, 0, 0, 0, 0, 3, 0, 0, 0, 0, 3]
    assert result.status == "optimal"


def test_fewer_runs_than_support_points():
    result = plan(np.full(11, 1 / 11), QUADRATIC, "D").round(3)
    assert np.flatnonzero(result.counts).tolist() == [0, 5, 10]


@pytest.mark.parametrize("runs", [4, 6, 10, 50])
@pytest.mark.parametrize("total", [1.0, None])
def test_constraints_hold(runs, total):
    costs = np.linspace(1, 3, 11)
    design = oed.Design(oed.Candidates.from_rows(QUADRATIC), "D", total=total)
    w = design.w
    solution = design.subject_to(w <= 0.27, costs @ w <= 1.8, w[3] >= 0.05).solve()
    result = solution.round(runs)
    assert result.counts.sum() == runs
    assert result.weights.sum() == pytest.approx(solution.weights.sum())
    assert result.weights.max() <= 0.27 + 1e-9
    assert result.weights[3] >= 0.05
    assert costs @ result.weights <= 1.8 + 1e-9
    assert solution.lower_bound <= result.value < np.inf


def test_an_equality_that_the_runs_cannot_meet():
    solution = plan([0.25, 0.25, 0.5], rules=lambda w: [w[0] + w[1] == 0.5])
    assert solution.round(8).counts.tolist() == [2, 2, 4]
    with pytest.raises(oed.InfeasibleError, match="7 whole runs"):
        solution.round(7)


def test_too_few_runs():
    with pytest.raises(oed.NotEstimableError, match="too few runs"):
        plan([0.2, 0.3, 0.5]).round(2)


def test_very_many_runs():
    assert plan([0.25, 0.75]).round(10**12).counts.tolist() == [25 * 10**10, 75 * 10**10]


@pytest.mark.parametrize("runs", [0, -3, 2.5, np.nan, np.inf, "7", None, True, 10**400])
def test_runs_must_be_a_count(runs):
    with pytest.raises(oed.InvalidInputError, match="runs must be a whole number"):
        plan([0.5, 0.5]).round(runs)


def test_an_integer_solution_rounds_only_to_itself():
    solution = oed.Design(oed.Candidates.from_rows(QUADRATIC), total=7, integer=True).solve()
    again = solution.round(np.int64(7))
    assert np.array_equal(again.counts, solution.counts)
    assert again.status == "optimal"
    with pytest.raises(oed.InvalidInputError, match="total=8"):
        solution.round(8)
