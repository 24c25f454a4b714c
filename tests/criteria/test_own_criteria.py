"""Criteria written on the public names alone."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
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


class Compound(oed.Criterion):
    """√(A·D), with a Hessian that is an operator, a matrix or missing."""

    def __init__(self, hessian="operator"):
        self.parts, self.kind = (oed.AOptimal(), oed.DOptimal()), hessian

    def value(self, information):
        return np.sqrt(np.prod([part.value(information) for part in self.parts]))

    def derivatives(self, information):
        (g, G), (h, H) = (part.derivatives(information) for part in self.parts)
        hessians = {"operator": (G + H) / 2, "matrix": lambda: (G() + H()) / 2, "none": None}
        return oed.Derivatives((g + h) / 2, hessians[self.kind])


class WitnessedCompound(Compound):
    def witness(self, information):
        """The geometric mean of two traces is at most their arithmetic mean."""
        pairs = [(part.witness(information), part.value(information)) for part in self.parts]
        N = sum(witness.matrix * (value / witness.level) for witness, value in pairs) / 2
        return oed.Witness(N, self.value(information))


@pytest.mark.parametrize(
    "criterion", [Compound(), Compound("matrix"), Compound("none"), WitnessedCompound()]
)
def test_a_compound_criterion_on_very_many_candidates(criterion):
    """On −1, 0, 1 with weights a, 1 − 2a, a: det M = 4a²(1 − 2a) and trace M⁻¹ = 1/(a(1 − 2a))."""
    a = np.linspace(0.25, 1 / 3, 100_001)
    optimum = np.sqrt((4 * a**2 * (1 - 2 * a)) ** (-1 / 3) / (a * (1 - 2 * a))).min()
    design = oracle.rows_design(oracle.polynomial(np.linspace(-1, 1, 100_001), 2), criterion)
    solution = design.solve()
    assert solution.lower_bound <= optimum <= solution.value * (1 + 1e-10)
    assert solution.status == "optimal"


class MeanPrediction(oed.Criterion):
    """I-optimality, written as an average over the candidates."""

    def value(self, information):
        return information.scores(information.inverse).mean()

    def derivatives(self, information):
        N, value = information.sandwich(information.problem.moments), self.value(information)
        return oed.Derivatives(-information.scores(N) / value)


class MeanPredictionByPairs(MeanPrediction):
    def derivatives(self, information):
        V, value = information.inverse, self.value(information)
        gradient = -information.curvature(V, V).mean(axis=0) / value
        N = information.sandwich(information.problem.moments)
        return oed.Derivatives(
            gradient, lambda: 2 * information.curvature(V, N) / value - np.outer(gradient, gradient)
        )


@pytest.mark.parametrize(
    ("criterion", "count"), [(MeanPrediction, 3001), (MeanPredictionByPairs, 401)]
)
def test_a_criterion_sees_all_the_candidates(criterion, count):
    F = oracle.polynomial(np.linspace(-1, 1, count), 2)
    design = oracle.rows_design(F, criterion())
    solution = design.solve()
    N = (V := np.linalg.inv(design.information(solution.weights))) @ F.T @ F @ V / count
    assert solution.value == design.value(solution.weights)
    assert solution.value == pytest.approx(((F @ V) * F).sum() / count)
    assert ((F @ N) * F).sum(axis=1).max() <= solution.value * (1 + 1e-3)


class WorseOfBuiltIn(oed.Criterion):
    def __init__(self, *parts):
        self.parts = parts

    def value(self, information):
        return max(part.value(information) for part in self.parts)

    def formulate(self, model):
        t = model.builder.variable()
        for form in (part.formulate(model) for part in self.parts):
            model.builder.at_most(form.objective * form.value(1.0), t)
        return oed.ConicForm(t)


def test_built_in_conic_forms_share_their_weights():
    """The variances are 1/w₀ and 4/w₁, which meet at 5."""
    criterion = WorseOfBuiltIn(oed.COptimal([1, 1]), oed.COptimal([2, -2]))
    solution = oracle.rows_design([[1, 1], [1, -1]], criterion).solve()
    assert solution.value == pytest.approx(5)


class TwoSetsOfWeights(SmoothTrace):
    def formulate(self, model):
        return oed.ConicForm(model.masses().sum() + model.w.sum())


def test_two_sets_of_weights_are_refused():
    with pytest.raises(oed.InvalidInputError, match=r"Use model\.w throughout"):
        oracle.rows_design(np.eye(2), TwoSetsOfWeights()).compile()


class OnCovariance(oed.Criterion):
    def value(self, information):
        return np.trace(information.covariance())


class OnInverse(oed.Criterion):
    def value(self, information):
        return information.scores(information.inverse).max()


@pytest.mark.parametrize("criterion", [OnCovariance(), OnInverse()])
def test_a_singular_design_has_no_value_whatever_the_criterion_computes(criterion):
    design = oracle.rows_design(
        oracle.polynomial([-1, -0.5, 0, 1], 2), criterion, total=3, integer=True
    )
    assert design.value([2, 0, 0, 1]) == np.inf
    assert design.solve().counts.tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("criterion", "parts"),
    [
        (oed.AOptimal(), {"gradient", "hessian", "concavity", "witness", "conic form"}),
        (
            oed.DOptimal(np.eye(3)[:, :2]),
            {"gradient", "hessian", "concavity", "witness", "conic form"},
        ),
        (oed.EOptimal(), {"witness", "conic form"}),
        (oed.Kiefer(-3), {"gradient", "hessian", "concavity", "witness"}),
        (WitnessedCompound(), {"gradient", "hessian", "concavity", "witness"}),
        (WorstOf([1, 0, 0], [0, 2, 0]), {"conic form"}),
        (OnCovariance(), set()),
    ],
)
def test_check_criterion_passes_what_is_right(criterion, parts):
    assert set(oed.testing.check_criterion(criterion)) == {"value", *parts}


class GradientOfTheValue(SmoothTrace):
    def derivatives(self, information):
        return oed.Derivatives(-information.scores(information.sandwich()))


class HalfAHessian(SmoothTrace):
    def derivatives(self, information):
        gradient, hessian = super().derivatives(information)
        return oed.Derivatives(gradient, lambda: hessian() / 2)


class Squared(SmoothTrace):
    def value(self, information):
        return information.trace() ** 2

    def derivatives(self, information):
        return oed.Derivatives(2 * super().derivatives(information).gradient)


class Backwards(oed.Criterion):
    def value(self, information):
        return 1 / information.trace()


@pytest.mark.parametrize(
    ("criterion", "part"),
    [
        (GradientOfTheValue(), "gradient"),
        (HalfAHessian(), "hessian"),
        (Squared(), "concavity"),
        (Boastful(), "witness"),
        (Inflated([1, 0, 0], [0, 2, 0]), "conic form"),
        (Negative(), "value"),
        (Backwards(), "value"),
    ],
)
def test_check_criterion_names_the_one_mistake(criterion, part):
    with pytest.raises(oed.testing.CriterionError) as caught:
        oed.testing.check_criterion(criterion)
    assert [line.split(":")[0].strip() for line in str(caught.value).splitlines()[1:]] == [part]


@pytest.mark.parametrize(
    "build",
    [
        lambda c: oed.COptimal(c),
        lambda c: oed.COptimal(c.to_frame().T),
        lambda c: oed.DOptimal(c.to_frame()),
        lambda c: oed.IOptimal(pd.DataFrame(np.outer(c, c), c.index, c.index)),
    ],
)
def test_a_labelled_target_goes_by_name(build):
    candidates = oed.Candidates.from_rows(np.diag([1, 2]), parameters=["a", "b"])
    design = oed.Design(candidates, build(pd.Series({"b": 1.0, "a": 0.0})))
    assert design.value([1, 1]) == pytest.approx(1 / 4)
