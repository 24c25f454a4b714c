"""`oed.Algorithm`: what it is given, how it is stopped, and what becomes of its mistakes."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import oed
from oed._information import Information
from oed.robust import bayesian, maximin

X = np.linspace(-1, 1, 5)
EQUAL, BEST = np.full(5, 0.2), np.array([1, 0, 1, 0, 1]) / 3
D = (27 / 4) ** (1 / 3)


def quadratic(criterion="D", **options):
    return oed.Design(oed.Candidates.from_rows(np.vander(X, 3)), criterion, **options)


class FrankWolfe(oed.Algorithm):
    name = "frank-wolfe"

    def iterate(self, design, start):
        w = start
        for step in itertools.count(2):
            vertex = design.total * (np.arange(len(w)) == design.gradient(w).argmin())
            w = w + (vertex - w) * 2 / (step + 1)
            yield w


class Scripted(oed.Algorithm):
    def __init__(self, script):
        self.script = script

    def iterate(self, design, start):
        return self.script(design, start)


def yielding(*proposals):
    return Scripted(lambda design, start: iter(proposals))


@pytest.mark.parametrize(
    "make",
    [
        lambda: quadratic("A", total=4),
        lambda: quadratic("D", prior=oed.Experiment([[1.0, 1, 1]])),
        lambda: bayesian([quadratic("A"), quadratic("D")]),
    ],
)
def test_frank_wolfe_is_stopped_at_the_tolerance(make):
    solution, optimum = make().solve(FrankWolfe(), tol=0.02), make().solve().value
    assert (solution.status, solution.solver) == ("optimal", "frank-wolfe")
    assert solution.lower_bound <= optimum <= solution.value <= optimum / 0.98
    assert len(solution.history) == solution.iterations + 2
    assert solution.history[-3].lower_bound < 0.982 * solution.history[-3].value
    assert pickle.loads(pickle.dumps(solution)).solver == "frank-wolfe"


def test_each_step_is_factorised_once_and_nothing_else_is_solved(monkeypatch):
    design, made, init = quadratic(), [], Information.__init__
    design.value(EQUAL)
    monkeypatch.setattr(Information, "__init__", lambda *a, **k: made.append(1) or init(*a, **k))
    solution = design.solve(FrankWolfe(), tol=0.02)
    assert solution.iterations < len(made) <= solution.iterations + 4


def test_the_bound_is_that_of_the_equivalence_theorem_at_its_own_weights():
    weights = np.array([0.3, 0.05, 0.3, 0.05, 0.3])
    with pytest.warns(oed.ConvergenceWarning, match="ended after 1 step"):
        solution = quadratic().solve(yielding(weights))
    rows = np.vander(X, 3)
    M = rows.T * weights @ rows
    largest = np.einsum("ij,jk,ik->i", rows, np.linalg.inv(M), rows).max()
    assert solution.value == pytest.approx(np.linalg.det(M) ** (-1 / 3))
    assert solution.efficiency_bound == pytest.approx(3 / largest)


def test_it_gets_the_users_design_and_start():
    design, seen = quadratic(total=2), []
    script = Scripted(lambda *given: seen.extend(given) or [2 * BEST])
    assert design.solve(script, start={0: 1, 1: 1, 4: 2}).status == "optimal"
    assert seen[0] is design
    assert_allclose(seen[1], [0.5, 0.5, 0, 0, 1])


def test_under_a_budget():
    def script(design, w):
        for step in itertools.count(3):
            vertex = linprog(design.gradient(w), [X**2], [0.5], [np.ones(5)], [1]).x
            w += (vertex - w) * 2 / step
            yield w

    design = quadratic()
    solution = design.subject_to(X**2 @ design.w <= 0.5).solve(Scripted(script), tol=0.02)
    assert solution.lower_bound <= 2 <= solution.value <= 2 / 0.98  # det M = 1/8


def test_at_a_kink_the_bound_is_weak_but_true():
    design = maximin([quadratic("A"), quadratic("D")])
    steps = Scripted(lambda *given: itertools.islice(FrankWolfe().iterate(*given), 60))
    with pytest.warns(oed.ConvergenceWarning):
        solution = design.solve(steps)
    assert solution.lower_bound <= design.solve().value <= solution.value < 1.06


def test_whole_runs():
    design = quadratic(total=6, integer=True)
    assert design.solve(yielding(6 * EQUAL, 6 * BEST)).counts.tolist() == [2, 0, 2, 0, 2]
    with pytest.raises(oed.SolverError, match="not whole numbers"):
        design.solve(yielding(6 * EQUAL))


def test_changing_what_it_has_yielded_changes_no_result():
    def script(design, w):
        w[:] = [0.3, 0.05, 0.3, 0.05, 0.3]
        yield w
        w[:] = np.nan

    with pytest.warns(oed.ConvergenceWarning):
        solution = quadratic().solve(Scripted(script))
    assert_allclose(solution.weights, [0.3, 0.05, 0.3, 0.05, 0.3])


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (yielding(EQUAL, EQUAL * np.nan), "nan as weight 0 in step 2"),
        (yielding(EQUAL[:4]), r"shape \(4,\) in step 1.*5 candidates"),
        (yielding(EQUAL[:, None]), r"shape \(5, 1\)"),
        (yielding((EQUAL, 1.0)), "a tuple that is no vector"),
        (yielding(None), "NoneType"),
        (yielding(EQUAL + 0j), "no vector of real numbers"),
        (yielding(2 * EQUAL), "step 1 sum to 2, and not to 1"),
        (yielding([0.6, -0.2, 0.2, 0.2, 0.2]), "go down to -0.2"),
        (yielding([1, 0, 0, 0, 0]), "estimate too little"),
        (Scripted(lambda design, w: itertools.repeat(2 * w)), "in 601 steps can be used"),
        (yielding(), "yielded no weights"),
        (Scripted(lambda design, w: w), "returned one ndarray. It must `yield`"),
        (Scripted(lambda design, w: None), "returned None"),
        (
            Scripted(lambda design, w: (w + 1 // n - 1 for n in (1, 0))),
            "ZeroDivisionError in step 2",
        ),
    ],
)
def test_a_fault_is_named_and_keeps_the_best_design(algorithm, words):
    with pytest.raises(oed.SolverError, match=f"(?s)'Scripted'.*{words}") as caught:
        quadratic().solve(algorithm)
    assert caught.value.solution.stop_reason == "failed"
    assert caught.value.solution.value == pytest.approx(quadratic().value(EQUAL))


def test_weights_that_are_not_allowed_are_passed_over():
    design = quadratic()
    good = np.array([0.24, 0.02, 0.48, 0.02, 0.24])
    with pytest.warns(oed.ConvergenceWarning, match="step 1 break a constraint"):
        solution = design.subject_to(X**2 @ design.w <= 0.5).solve(yielding(BEST, good))
    assert_allclose(solution.weights, good)
    limited = quadratic("A").subject_to(design.efficiency >= 0.99)
    with pytest.raises(oed.SolverError, match="break a limit"):
        limited.solve(yielding(good))


def test_one_that_never_improves_is_stopped_and_closed():
    closed = []

    def script(design, w):
        try:
            yield from itertools.repeat(w)
        finally:
            closed.append(True)

    with pytest.warns(oed.ConvergenceWarning, match="stalled.*never improved on its start"):
        solution = quadratic().solve(Scripted(script))
    assert solution.iterations < 1000
    assert closed


def test_the_time_limit_stops_one_that_never_yields():
    def script(design, w):
        while True:
            design.gradient(w)

    with pytest.warns(oed.ConvergenceWarning, match="time_limit"):
        solution = quadratic().solve(Scripted(script), time_limit=0.02)
    assert_allclose(solution.weights, EQUAL)


class Unconstrained(FrankWolfe):
    def unsupported(self, design):
        return "constraints" if design.constraints else None


def test_refusals():
    design = quadratic()
    with pytest.raises(oed.SolverError, match="'frank-wolfe' does not take constraints"):
        design.subject_to(design.w <= 0.3).solve(Unconstrained())
    region = oed.Candidates.from_formula("x", oed.Region({"x": (0, 1)}))
    for other in (oed.Design(region), quadratic(integer=True, blocks=oed.Blocks([3, 3]))):
        with pytest.raises(oed.SolverError, match="needs listed candidates without blocks"):
            other.solve(FrankWolfe())
    with pytest.raises(oed.InvalidInputError, match=r"Pass an object of it: FrankWolfe\(\)"):
        design.solve(FrankWolfe)
    with pytest.raises(oed.SolverError, match="another solver's work"):
        quadratic("A").solve(oed.AveragedC(2, solver=FrankWolfe()))


def test_in_a_comparison():
    design = quadratic()
    designs = {"free": design, "capped": design.subject_to(design.w <= 0.3)}
    table = oed.compare(designs, [Unconstrained(), yielding()], tol=0.02).to_frame()
    assert table["status"].tolist() == ["optimal", "failed", "unsupported", "failed"]
    assert table["value"].iloc[0] == pytest.approx(D, 0.02)
