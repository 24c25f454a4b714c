"""The behaviour of Design and Solution around the numerics."""

import copy
import pickle
import re
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxopt.solvers
import numpy as np
import oracle
import pandas as pd
import pytest
import threadpoolctl
from oracle import polynomial, rows_design
from scipy import sparse

import oed
from oed import _memory
from oed._solvers import backends
from oed._solvers.interior_point import loop, smooth
from oed._solvers.newton import Newton
from oed.conic import ConicResult, StopReason
from oed_backends import SCS, Clarabel

QUADRATIC = polynomial([-1, 0, 1], 2)


@pytest.fixture
def design():
    return oed.Design(oed.Candidates.from_rows(QUADRATIC, names=["low", "middle", "high"]))


def test_certify_gives_the_true_efficiency_and_leaves_the_plan_alone(design):
    plan = np.full(3, 1 / 3)
    solution = design.certify(plan)
    assert (solution.status, solution.value) == ("feasible", pytest.approx(9))
    assert solution.efficiency_bound == pytest.approx(8 / 9, rel=1e-6)
    assert (solution.weights == plan).all()
    assert not np.shares_memory(solution.weights, plan)


def test_certify_finds_a_witness_for_a_multiple_eigenvalue():
    assert rows_design(np.diag([1, 2]), "E").certify([0.8, 0.2]).status == "optimal"


def test_certify_a_plan_that_estimates_nothing(design):
    solution = design.certify([1, 0, 0])
    assert (solution.value, solution.efficiency_bound, solution.status) == (np.inf, 0, "feasible")


@pytest.mark.parametrize(
    "plan",
    [
        {"middle": 0.5, "low": 0.25, "high": 0.25},
        pd.Series([0.5, 0.25, 0.25], ["middle", "low", "high"]),
        pd.Series([0.25, 0.5, 0.25]),
    ],
)
def test_weights_by_name_or_in_a_series(design, plan):
    assert design.value(plan) == pytest.approx(8)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ([0.3, 0.3, 0.3], "sum to 0.9"),
        ([0.2, 0.7, 0.1], "constraint 1 for 'middle'"),
        ([0.45, 0.5, 0.05], "constraint 2"),
        ([-0.1, 0.6, 0.5], "'low'.*negative"),
        ([0.5, 0.5], "length 3"),
        ([0.5, np.nan, 0.5], "finite"),
        ({"lo": 1}, "Did you mean 'low'"),
    ],
)
def test_certify_says_what_is_wrong_with_a_plan(design, plan, message):
    design = design.subject_to(design.w <= 0.6, design.w[0] <= 2 * design.w[2])
    with pytest.raises(oed.InvalidInputError, match=message):
        design.certify(plan)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: oed.Design(d.candidates, "Z"), "Unknown criterion"),
        (lambda d: oed.Design(d.candidates, total=0), "total"),
        (lambda d: oed.Design(d.candidates, total=2.5, integer=True), "number of runs"),
        (lambda d: oed.Design(d.candidates, prior=oed.Experiment([1, 2])), "2 in the prior"),
        (lambda d: oed.Design(d.candidates, oed.COptimal([1, 2])).solve(), "3 parameters"),
        (lambda d: oed.Design(d.candidates, oed.DOptimal(np.ones((3, 2)))).solve(), "column rank"),
        (lambda d: oed.AOptimal([[np.nan]]), "finite"),
        (lambda d: oed.COptimal([0, 0]), "all zero"),
        (lambda d: oed.Kiefer(1), "below 1"),
        (lambda d: oed.IOptimal([[1, 2], [2, 1]]), "semidefinite"),
        (lambda d: d.subject_to(True), "Constraint 1 is a bool"),
        (lambda d: d.subject_to(rows_design(np.eye(2)).w <= 1), "on 2 weights"),
        (lambda d: d.subject_to(oed.Design(d.candidates[::-1]).w[0] == 0), "other candidates"),
        (lambda d: oed.Design(d.candidates, integer="no"), "True or False"),
        (lambda d: d.solve("clarabell"), "Did you mean 'clarabel'"),
        (lambda d: d.solve(object()), "not a solver"),
        (lambda d: d.solve(tol=0), "tol"),
        (lambda d: d.solve(time_limit=-1), "time_limit"),
        (lambda d: d.compile().recover(ConicResult(StopReason.CONVERGED, np.ones(1))), "recover"),
    ],
)
def test_bad_input_is_named(design, call, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        call(design)


def test_a_prior_must_name_its_parameters_in_the_same_order():
    first, second = (oed.Candidates.from_rows(np.eye(2), parameters=list(p)) for p in ("ab", "ba"))
    with pytest.raises(oed.InvalidInputError, match="'b' in the prior"):
        oed.Design(first, prior=second)


def test_information_includes_the_prior():
    model = oracle.dense_model(np.random.default_rng(0), prior=True)
    weights = np.linspace(0, 1, 9)
    np.testing.assert_allclose(model.design("A").information(weights), model.information(weights))


def test_everything_is_immutable_and_picklable(design):
    K = np.eye(3)
    design = oed.Design(design.candidates, oed.AOptimal(K)).subject_to(design.w <= 0.5)
    K[:] = 0
    solution = design.solve()
    for duplicate in (lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy):
        assert duplicate(design).solve().value == pytest.approx(8)
        assert duplicate(solution).support == solution.support
        assert not duplicate(solution).weights.flags.writeable
        assert duplicate(design.compile()).program.cones == design.compile().program.cones
    for thing, name in ((design, "total"), (solution, "value"), (design.criterion, "K")):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(thing, name, 2)


def test_subject_to_leaves_a_solved_design_as_it_was(design):
    assert design.solve().value == pytest.approx(8)
    assert design.subject_to(design.w[1] <= 1 / 3).solve().value == pytest.approx(9)
    assert design.solve().value == pytest.approx(8)


def test_compile_solve_recover(design):
    compiled = design.compile()
    assert compiled.program.cones.second_order == (4, 4, 4)  # the paper's (2): a cone each
    solution = compiled.recover(Clarabel().solve(compiled.program))
    assert (solution.status, solution.solver) == ("optimal", "clarabel")
    assert solution.support == pytest.approx({"low": 0.25, "middle": 0.5, "high": 0.25}, abs=1e-6)


def test_a_diagonal_model_needs_only_small_cones():
    rows = sparse.vstack([sparse.eye_array(5)] * 3)
    assert rows_design(rows, "A").compile().program.cones.second_order == (3,) * 5
    cones = rows_design(rows, "E").compile().program.cones
    assert cones.second_order == cones.psd == ()


def test_a_lying_backend_gains_nothing(design):
    compiled = design.compile()
    rows, variables = compiled.program.A.shape
    for y in np.random.default_rng(0).normal(size=(20, rows)) * 1e6:
        lie = ConicResult(StopReason.CONVERGED, np.ones(variables), y, bound=1e9)
        solution = compiled.recover(lie)
        assert (solution.status, solution.value) == ("feasible", pytest.approx(9))
        assert solution.lower_bound <= 8


@pytest.mark.parametrize("total", [1, 30])
def test_to_picos_takes_a_constraint_of_its_own(design, total):
    """With ‖w‖² ≤ 1/3 only the uniform design is left; a little more room gives w₀ = 0.4."""
    problem, w = oed.Design(design.candidates, total=total).to_picos()
    problem.add_constraint(abs(w) <= total * 0.34**0.5)
    problem.solve(solver="cvxopt")
    np.testing.assert_allclose(np.ravel(w.value) / total, [0.3, 0.4, 0.3], atol=1e-5)


@pytest.mark.parametrize(
    ("solver", "options", "reason"),
    [("newton", {"time_limit": 0}, "time limit"), (SCS(max_iters=5), {}, "iteration limit")],
)
def test_ending_short_warns_once_and_keeps_a_true_bound(solver, options, reason):
    design = rows_design(polynomial(np.linspace(-1, 1, 21), 2))
    with pytest.warns(oed.ConvergenceWarning, match=reason) as caught:
        solution = design.solve(solver, **options)
    assert len(caught) == 1
    assert (solution.status, solution.stop_reason) == ("feasible", reason)
    assert 0 < solution.lower_bound <= 8 <= solution.value


def test_auto_falls_back_when_newton_falls_short(monkeypatch):
    monkeypatch.setattr(loop, "_MOST_ITERATIONS", 1)
    solution = rows_design(polynomial(np.linspace(-1, 1, 21), 2)).solve()
    assert solution.status == "optimal"
    assert solution.solver in ("clarabel", "mosek")


def test_a_solver_that_cannot_take_a_criterion_says_which_can(design):
    with pytest.raises(oed.SolverError, match=r"no conic form.*These do: auto, newton\.$"):
        oed.Design(design.candidates, oed.Kiefer(-3)).solve("SCS")


def test_unlicensed_mosek_is_not_available(design):
    if "mosek" in oed.available_solvers():
        pytest.skip("MOSEK has a licence here")
    with pytest.raises(oed.SolverUnavailableError, match=r"licence|install"):
        design.solve("mosek")


def test_register_backend(design, monkeypatch):
    monkeypatch.setattr(backends, "_registered", {})
    oed.register_backend("Patient", Clarabel(max_iter=500))
    assert "patient" in oed.available_solvers()
    assert design.solve("PATIENT").solver == "patient"
    with pytest.raises(oed.InvalidInputError, match="cannot be named"):
        oed.register_backend("newton", Clarabel())


@pytest.mark.parametrize(
    ("solver", "criterion"), [("auto", "G"), ("clarabel", "A"), ("exchange", "A")]
)
def test_work_that_cannot_fit_is_refused_with_its_size(monkeypatch, solver, criterion):
    design = rows_design(QUADRATIC, criterion, [1, 2, 4])
    design.value([1, 1, 1])
    monkeypatch.setattr(_memory, "physical_memory", lambda: 100.0)
    with pytest.raises(oed.SolverError, match=r"would need about .* GB.*Use "):
        design.solve(solver)


def test_a_block_too_large_for_any_machine_is_refused_before_it_is_formed():
    chain = sparse.eye_array(10**6) - sparse.eye_array(10**6, k=1)
    with pytest.raises(oed.SolverError, match="1,000,000 parameters, would need about"):
        rows_design(chain).solve()


def test_progress_shows_the_certified_efficiency_only_when_wanted(design, capsys):
    design.solve()
    assert capsys.readouterr() == ("", "")
    design.solve(progress=True)
    assert re.search(r"at least (99.9999|100.0000)% efficient", capsys.readouterr().err)


def blas_threads():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]


def test_ctrl_c_stops_a_solve_and_restores_the_threads(monkeypatch):
    design = rows_design(polynomial(np.linspace(-1, 1, 21), 2))
    design.solve()
    before = blas_threads()
    monkeypatch.setattr(
        smooth.SmoothSearch, "advance", lambda *_: signal.default_int_handler(2, None)
    )
    with pytest.raises(KeyboardInterrupt):
        design.solve(Newton())
    assert blas_threads() == before


def test_solves_in_threads_do_not_disturb_each_other():
    rows = polynomial(np.linspace(-1, 1, 21), 2)
    jobs = [(rows_design(rows, total=t), s) for t in (1, 2, 4) for s in (*oracle.SOLVERS, "picos")]
    for design, solver in jobs[:5]:
        design.solve(solver)  # loads each solver's own BLAS
    before = blas_threads(), dict(cvxopt.solvers.options), list(warnings.filters)
    with ThreadPoolExecutor(6) as pool:
        values = list(pool.map(lambda job: job[0].solve(job[1]).value * job[0].total, jobs * 2))
    assert values == pytest.approx([8] * len(values), rel=1e-6)
    assert (blas_threads(), dict(cvxopt.solvers.options), list(warnings.filters)) == before
