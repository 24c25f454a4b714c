"""What must hold on any problem, checked on seeded random ones."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oed

seeded = settings(max_examples=30, deadline=None, derandomize=True, database=None)
letters = st.sampled_from("ADE")
SLACK = 1 + 2e-6


@st.composite
def models(draw, prior=None):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    prior = draw(st.booleans()) if prior is None else prior
    if draw(st.booleans()):
        return rng, oracle.dense_model(
            rng, draw(st.integers(5, 12)), draw(st.integers(1, 5)), prior
        )
    orders = draw(st.lists(st.integers(1, 3), min_size=1, max_size=4))
    return rng, oracle.block_model(rng, orders, prior=prior)


def random_target(rng, size):
    width = rng.integers(size + 1)
    return rng.normal(size=(size, width)) if width else None


def constrained(design, rng):
    """Random constraints that a random design, also returned, satisfies."""
    w, count = design.w, len(design.candidates)
    inside, R = rng.dirichlet(np.full(count, 3.0)), rng.uniform(-0.3, 1, size=(3, count))
    options = [
        w <= inside + 0.1,
        w[:2] >= inside[:2] / 2,
        R[:2] @ w <= R[:2] @ inside + 0.01,
        R[2] @ w == R[2] @ inside,
    ]
    return design.subject_to([option for option in options if rng.random() < 0.5]), inside


@seeded
@given(models(), letters)
def test_solvers_agree_with_each_other_and_with_numpy(drawn, letter):
    rng, model = drawn
    K = random_target(rng, model.X[0].shape[1])
    design, inside = constrained(model.design(oracle.CRITERIA[letter](K)), rng)
    solutions = [design.solve(solver) for solver in oracle.SOLVERS]
    values = [oracle.value(letter, model.information(s.weights), K) for s in solutions]
    for solution, value in zip(solutions, values, strict=True):
        assert solution.status == "optimal"
        assert solution.value == pytest.approx(value, rel=1e-7)
        assert solution.lower_bound <= min(values) * (1 + 1e-9)
        assert value <= min(values) * SLACK
        for constraint in design.constraints:
            at = constraint.matrix @ solution.weights
            assert ((constraint.lower - 1e-9 <= at) & (at <= constraint.upper + 1e-9)).all()
    plan = oracle.value(letter, model.information(inside), K)
    assert design.certify(inside).efficiency_bound == pytest.approx(min(values) / plan, rel=1e-5)


@seeded
@given(models(), st.sampled_from("IG"))
def test_prediction_criteria_agree_with_numpy(drawn, letter):
    rng, model = drawn
    design, _ = constrained(model.design(letter), rng)
    first, second = design.solve(), design.solve("cvxopt")
    V = np.linalg.inv(model.information(first.weights))
    variances = [np.trace(X @ V @ X.T) for X in model.X]
    assert first.value == pytest.approx(np.mean(variances) if letter == "I" else max(variances))
    assert first.value == pytest.approx(second.value, rel=2e-6)


@pytest.mark.filterwarnings("ignore::oed.ConvergenceWarning")
@seeded
@given(models(), st.sampled_from([*"ADEIG", oed.Kiefer(0.5), oed.Kiefer(-2)]), st.floats(1e-3, 0.5))
def test_no_bound_exceeds_a_feasible_value_however_loose_the_solve(drawn, criterion, tol):
    rng, model = drawn
    design, inside = constrained(model.design(criterion), rng)
    least = min(design.solve().value, design.value(inside))
    solutions = [design.solve(tol=tol), design.solve(time_limit=0)]
    solutions += [] if isinstance(criterion, oed.Kiefer) else [design.solve("scs", tol=tol)]
    assert max(solution.lower_bound for solution in solutions) <= least * (1 + 1e-9)


@seeded
@given(models(), letters)
def test_reordering_and_duplicating_candidates_changes_no_optimum(drawn, letter):
    rng, model = drawn
    order = rng.permutation(np.r_[np.arange(len(model.X)), 0, 0, 3])
    X, covariances = ([items[i] for i in order] for items in (model.X, model.covariances))
    shuffled = replace(model, X=X, covariances=covariances).design(letter).solve()
    assert shuffled.value == pytest.approx(model.design(letter).solve().value, rel=2e-6)


@seeded
@given(models())
def test_d_efficiency_does_not_depend_on_the_parametrisation(drawn):
    rng, model = drawn
    size, plan = model.X[0].shape[1], rng.dirichlet(np.ones(len(model.X)))
    T = rng.normal(size=(size, size)) * 10.0 ** rng.uniform(-6, 6, size)
    prior = None if model.prior is None else model.prior @ T
    other = replace(model, X=[X @ T for X in model.X], prior=prior)
    expected = model.design("D").certify(plan).efficiency_bound
    assert other.design("D").certify(plan).efficiency_bound == pytest.approx(expected, rel=1e-5)


@seeded
@given(models(prior=True), letters)
def test_a_prior_never_hurts_and_a_constraint_never_helps(drawn, letter):
    rng, model = drawn
    value = model.design(letter).solve().value
    assert value <= replace(model, prior=None).design(letter).solve().value * SLACK
    assert value <= constrained(model.design(letter), rng)[0].solve().value * SLACK
