"""Criteria written on the public names alone."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import oracle
import pytest

import oed

EXAMPLE = Path(__file__).parents[2] / "examples" / "custom_criterion.py"
WorstOf = runpy.run_path(str(EXAMPLE))["WorstOf"]


class WithoutBound(WorstOf):
    def formulate(self, model):
        return dataclasses.replace(super().formulate(model), witness=None)


class SmoothTrace(oed.Criterion):
    def value(self, information):
        return information.trace()

    def derivatives(self, information):
        N, value = information.sandwich(), information.trace()
        gradient = -information.scores(N) / value
        curvature = information.curvature(information.inverse, N)
        return oed.Derivatives(
            gradient, lambda: 2 * curvature / value - np.outer(gradient, gradient)
        )


class Boastful(SmoothTrace):
    def witness(self, information):
        return oed.Witness(information.sandwich(), 2 * information.trace() ** 2)


@pytest.mark.parametrize("solver", ["auto", *oracle.BACKENDS, "picos"])
@pytest.mark.parametrize(
    "rows", [np.eye(3), np.eye(3)[[0, 1, 2]] @ [[1, 1, 0], [0, 1, 1], [1, 0, 2]]]
)
def test_the_example_gets_every_backend(solver, rows):
    """The variances are 1/w₀ and 4/w₁ + 9/w₂ ≥ 25/(1 − w₀), which meet at 26."""
    criterion = WorstOf(rows[0], rows[1:].T * [2, 3])
    solution = oracle.rows_design(rows, criterion).solve(solver)
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
    assert solution.value == pytest.approx(26)
    np.testing.assert_allclose(solution.weights, np.array([1, 10, 15]) / 26, atol=1e-4)


def test_the_example_gets_whole_runs():
    design = oracle.rows_design(np.eye(2), WorstOf([1, 0], [0, 2]), total=10, integer=True)
    for solver in ("auto", "scip"):
        assert design.solve(solver).counts.tolist() == [2, 8]


def test_without_a_witness_the_bound_is_the_dual_objective_and_says_so():
    solution = oracle.rows_design(np.eye(2), WithoutBound([1, 0], [0, 2])).solve("clarabel")
    assert solution.bound_source == "clarabel dual objective"
    assert solution.lower_bound == pytest.approx(5)


def test_derivatives_unlock_newton():
    solution = oracle.rows_design(oracle.polynomial([-1, -0.5, 0, 1], 2), SmoothTrace()).solve()
    assert (solution.solver, solution.bound_source) == ("newton", "gradient")
    assert solution.value == pytest.approx(8)


def test_a_bound_above_a_feasible_value_is_an_error():
    with pytest.raises(oed.SolverError, match="contradicts"):
        oracle.rows_design(np.eye(2), Boastful()).solve()


def test_a_time_model_takes_a_criterion_of_your_own():
    periods = [oed.Candidates.from_rows(np.eye(2), [1, 3])] * 2
    own, built_in = (oed.temporal.ar1(periods, 0.5, 1.0, c) for c in (WorstOf(np.eye(4)), "A"))
    assert own.solve().value == pytest.approx(built_in.solve().value, rel=2e-6)


class Inflated(WithoutBound):
    def formulate(self, model):
        return dataclasses.replace(super().formulate(model), value=lambda objective: 1e3)


class Negative(oed.Criterion):
    def value(self, information):
        return information.log_det() - 10


def test_a_mistaken_criterion_is_never_called_optimal():
    with pytest.raises(oed.SolverError, match="contradicts"):
        oracle.rows_design(np.eye(2), Inflated([1, 0], [0, 2])).solve("clarabel")
    with pytest.raises(oed.SolverError, match="positive"):
        oracle.rows_design(np.eye(2), Negative()).certify([0.9, 0.1])
