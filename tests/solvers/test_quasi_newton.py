"""The quasi-Newton search: its estimate, each kind of polytope, and Newton's method behind it."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from internals import task_of
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import oed
from oed._feasible import NormalEquations
from oed._solvers import newton
from oed._solvers.column_generation import generate_columns
from oed._solvers.interior_point import loop, path, quasi_newton
from oed._solvers.interior_point.choice import cheapest_solver
from oed._solvers.interior_point.secants import Secants

SIDE = 8
COUNT = SIDE**2
COST = np.linspace(1, 3, COUNT)
STRIPS = np.kron(np.eye(SIDE), np.ones(SIDE))

# Each is A·w ≤ b, with a total.
POLYTOPES = {
    "simplex": (np.zeros((0, COUNT)), np.zeros(0), 20.0),
    "bounds": (np.vstack([np.eye(COUNT), -np.eye(COUNT)]), np.repeat([0.4, -0.25], COUNT), 20.0),
    "budget": (COST[None], np.array([35.0]), 20.0),
    "budgets and no total": (STRIPS, np.arange(1.0, SIDE + 1), None),
    "chain": (np.diff(np.eye(COUNT), axis=0), np.full(COUNT - 1, 0.01), 20.0),
}


def field_prior(side, damping=0.1):
    """The rows of a Markov field: the differences between neighbours, and each cell."""
    steps, cells = sparse.csr_array(np.diff(np.eye(side), axis=0)), sparse.eye_array(side)
    parts = [sparse.kron(steps, cells), sparse.kron(cells, steps)]
    return sparse.vstack([*parts, damping * sparse.eye_array(side**2)], format="csr")


def field(letter, total, side=SIDE, damping=0.1):
    sensors, prior = sparse.eye_array(side**2, format="csr"), field_prior(side, damping)
    return oracle.rows_design(sensors, letter, prior=oed.Experiment(prior), total=total)


def log_gradient(letter, weights, damping=0.1):
    prior = field_prior(SIDE, damping).toarray()
    V = np.linalg.inv(prior.T @ prior + np.diag(weights))
    return -(V @ V).diagonal() / np.trace(V) if letter == "A" else -V.diagonal() / COUNT


@pytest.fixture
def hessians(monkeypatch):
    """Chooses the quasi-Newton search whatever the size, and lists the true Hessians taken."""
    taken = []

    def counted(*arguments):
        taken.append(None)
        return cheapest_solver(*arguments)

    monkeypatch.setattr(loop, "budget_if_cheaper", lambda *_: quasi_newton.Budget(1.0, 1e3))
    monkeypatch.setattr(path, "cheapest_solver", counted)
    # Zeros in place of tiny weights keep the value, but not the equivalence theorem's bound.
    monkeypatch.setattr("oed._objective.certificate._NEGLIGIBLE_SHARES", ())
    return taken


def test_on_a_quadratic_the_estimate_keeps_every_secant_and_solves_its_system():
    rng, order = np.random.default_rng(0), 12
    root, steps = rng.normal(size=(order, 2 * order)), rng.normal(size=(7, order))
    H, E, secants = root @ root.T, rng.normal(size=(2, order + 1)), Secants(order, 5)
    for step in steps:
        secants.learn(step, H @ step)
    system = secants.system(H.diagonal(), NormalEquations(E))
    B = np.array([system.times(column) for column in np.eye(order)])
    assert_allclose(steps[2:] @ B, steps[2:] @ H, atol=1e-9)
    assert np.linalg.eigvalsh(B)[0] > 0

    barrier, r, s = rng.uniform(size=order + 1), rng.normal(size=order + 1), rng.normal(size=2)
    system.factorise(barrier)
    whole = np.block([[np.pad(B, (0, 1)) + np.diag(barrier), -E.T], [E, np.zeros((2, 2))]])
    assert_allclose(np.append(*system.solve(r, s, None)), np.linalg.solve(whole, np.append(r, s)))


def test_pairs_from_another_hessian_are_left_out():
    secants = Secants(2, 5)
    secants.learn(np.array([1.0, 0.0]), np.array([1.0, 0.9]))
    secants.learn(np.array([0.0, 1.0]), np.array([-0.9, 1.0]))
    system = secants.system(np.ones(2), NormalEquations(np.ones((1, 2))))
    assert_allclose(system.times(np.array([0.0, 1.0])), [-0.9, 1.0])


@pytest.mark.parametrize("name", POLYTOPES)
@pytest.mark.parametrize("letter", "AD")
def test_it_reaches_the_optimum_without_a_hessian(letter, name, hessians):
    A, b, total = POLYTOPES[name]
    design = field(letter, total)
    solution = (design.subject_to(A @ design.w <= b) if len(b) else design).solve("newton")
    gradient = log_gradient(letter, solution.weights)
    summed = {} if total is None else {"A_eq": np.ones((1, COUNT)), "b_eq": [total]}
    best = optimize.linprog(gradient * 1e3, A, b, **summed).x
    assert gradient @ (solution.weights - best) <= 2e-6
    assert solution.status == "optimal"
    assert not hessians


def test_a_mean_of_scenarios(hessians):
    dampings = (0.1, 0.5)
    design = oed.robust.bayesian([field("D", 20.0, damping=each) for each in dampings])
    weights = design.solve("newton").weights
    gradient = np.mean([log_gradient("D", weights, each) for each in dampings], axis=0)
    assert gradient @ weights - 20 * gradient.min() <= 2e-6
    assert not hessians


def test_newton_takes_over_when_it_stalls(hessians, monkeypatch):
    """Neighbours on a fine grid are near copies. The optimum is on −1, 0 and 1."""
    monkeypatch.setattr(loop, "budget_if_cheaper", lambda *_: quasi_newton.Budget(1.0, 5.0))
    monkeypatch.setattr(quasi_newton, "_WINDOW", 5)
    monkeypatch.setattr(quasi_newton, "_STILL_FALLING", np.inf)
    solution = oracle.rows_design(oracle.polynomial(np.linspace(-1, 1, 201), 2)).solve("newton")
    assert solution.value == pytest.approx(8, rel=1e-6)
    assert (solution.status, bool(hessians)) == ("optimal", True)


def test_after_a_stall_newton_goes_on_with_the_support(hessians, monkeypatch):
    """Three of the rows are ten times as long as the others, and are all that is used."""
    monkeypatch.setattr(loop, "budget_if_cheaper", lambda *_: quasi_newton.Budget(1.0, 0.0))
    monkeypatch.setattr(quasi_newton, "_WINDOW", 4)
    F = np.vstack([np.diag([10.0, 20.0, 40.0]), np.random.default_rng(0).uniform(size=(300, 3))])
    task, orders = task_of(oracle.rows_design(F)), []
    monkeypatch.setattr(
        newton,
        "generate_columns",
        lambda *a: orders.append(a[1].master.count) or generate_columns(*a),
    )
    found = loop.follow_path(task, fallback=newton._newton_on_support)
    assert found.weights[:3] == pytest.approx(np.array([4, 2, 1]) / 7, rel=1e-3)
    assert orders == [3]


@pytest.mark.parametrize("workers", [0, 2])
def test_large_sparse_scenarios_choose_it(workers, monkeypatch):
    monkeypatch.setattr(path, "cheapest_solver", None)
    design = oed.robust.bayesian([field("A", 3.0, 30, damping) for damping in (0.1, 0.2)])
    with ThreadPoolExecutor(2) as executor:
        solution = design.solve("newton", executor=executor if workers else None)
    assert solution.status == "optimal"
    assert solution.iterations <= 40


def test_a_failed_step_only_empties_the_memory(hessians, monkeypatch):
    search_line, calls = quasi_newton.QuasiNewtonSearch._search_line, itertools.count()

    def failing_once(self, *arguments):
        length = search_line(self, *arguments)
        if next(calls) == 2:
            raise quasi_newton.Breakdown
        return length

    monkeypatch.setattr(quasi_newton.QuasiNewtonSearch, "_search_line", failing_once)
    assert field("A", 20.0).solve("newton").status == "optimal"
    assert (next(calls) > 3, hessians) == (True, [])
