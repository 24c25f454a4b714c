"""Each linear solver, each route to a large support, each heuristic, and the clock."""

import itertools
import math
import time
import warnings

import networkx as nx
import numpy as np
import oracle
import pytest
from internals import task_of
from oracle import polynomial, rows_design

import oed
from oed import _clock
from oed._solvers import auto, newton, progress
from oed._solvers.column_generation import selection
from oed._solvers.interior_point import choice, linear, path, position, sampled, smooth
from oed.network import Network, TollEvasion

GAUSSIAN = np.random.default_rng(0).normal(size=(40_000, 5))


def sensitivities(F, weights, letter):
    """Scaled so that their mean under the weights is 1."""
    V = np.linalg.inv(F.T @ (F * weights[:, None]))
    scores = ((F @ (V @ V if letter == "A" else V)) * F).sum(axis=1)
    return scores / (scores @ weights)


@pytest.mark.parametrize("solver", [linear.Dense, linear.LowRank, linear.ConjugateGradients])
@pytest.mark.parametrize("letter", "AD")
def test_every_linear_solver_reaches_the_optimum(solver, letter, monkeypatch):
    monkeypatch.setattr(path, "cheapest_solver", lambda hessian, E, _: solver(hessian, E))
    F, cost = GAUSSIAN[:250], np.linspace(1, 3, 250)
    design = rows_design(F, letter)
    design = design.subject_to(design.w <= 0.02, cost @ design.w <= 1.7)
    assert design.solve("newton").value == pytest.approx(design.solve("clarabel").value, rel=2e-6)


def test_e_turns_to_a_direct_solver_once_conjugate_gradients_fall_short(monkeypatch):
    monkeypatch.setattr(linear, "_MOST_PRODUCTS", 3)
    F, groups = np.random.default_rng(0).normal(size=(600, 5)), np.tile(np.eye(200), 3)
    design = rows_design(F, "E")
    design = design.subject_to(groups @ design.w <= 0.01)
    solution = design.solve("newton")
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(design.solve("clarabel").value, rel=2e-6)


@pytest.mark.parametrize("letter", "AD")
def test_a_sample_of_a_diagonal_model_preconditions_its_system(letter, monkeypatch):
    """Two budgets, on 1,600 flows that the sample has no room for."""
    products = []

    class Counted(sampled.Sampled):
        def _times(self, vector):
            products.append(None)
            return super()._times(vector)

    monkeypatch.setattr(path, "cheapest_solver", lambda H, E, past: Counted(H, E, past.probes))
    graph = nx.connected_watts_strogatz_graph(40, 3, 0.3, seed=0)
    monitors = Network(graph, access_links=True).monitors("od")
    design, is_first = oed.Design(monitors, letter), np.arange(len(monitors)) < 30
    solution = design.subject_to(design.w[is_first].sum() == 0.5).solve("newton")
    L = np.array([np.ravel((each.X * each.X).sum(axis=0)) for each in monitors])
    scores = L @ (solution.weights @ L) ** (-2.0 if letter == "A" else -1.0)
    best = (scores[is_first].max() + scores[~is_first].max()) / 2
    assert best <= scores @ solution.weights * (1 + 1e-5)
    assert 0 < len(products) <= 15 * solution.iterations


@pytest.mark.parametrize("letter", "AD")
def test_choosing_thousands_of_rows(letter):
    design = rows_design(GAUSSIAN, letter, total=4000)
    solution = design.subject_to(design.w <= 1).solve("newton")
    assert np.sort(sensitivities(GAUSSIAN, solution.weights, letter))[-4000:].sum() <= 1 + 1e-5


def test_tight_caps_on_a_fine_grid():
    """For a line, a cap of twice the mean leaves the outer quarters."""
    x = np.linspace(-1, 1, 20_000)
    design = rows_design(polynomial(x, 1), "D")
    solution = design.subject_to(design.w <= 1e-4).solve("newton")
    assert solution.value == pytest.approx(np.mean(x[np.abs(x) > 0.5] ** 2) ** -0.5, rel=1e-6)


def test_a_floor_under_every_weight():
    design = rows_design(GAUSSIAN, "D")
    weights = design.subject_to(design.w >= 0.5 / 40_000).solve("newton").weights
    scores = sensitivities(GAUSSIAN, weights, "D")
    assert (scores.mean() + scores.max()) / 2 <= 1 + 1e-5


@pytest.mark.parametrize("left_out", [0, 300])
def test_a_factorial_is_solved_whole(left_out):
    codes = np.array(list(itertools.product(range(4), range(5), range(12), range(15))))[left_out:]
    F = np.column_stack([np.ones(len(codes)), *(np.eye(c.max() + 1)[c, 1:] for c in codes.T)])
    solution = rows_design(F, "D").solve("newton")
    assert sensitivities(F, solution.weights, "D").max() <= 1 + 1e-5
    assert solution.iterations <= (20 if left_out else 0)


def toll_network(periods):
    rng, graph = np.random.default_rng(0), nx.convert_node_labels_to_integers(nx.grid_graph((4, 4)))
    pairs = list(itertools.permutations(graph, 2))[::3]
    return Network(graph, dict(zip(pairs, rng.lognormal(4, 1, (80, periods)), strict=True)))


@pytest.mark.parametrize("capped", [False, True])
def test_scouting_changes_no_optimum(capped, monkeypatch):
    periods = toll_network(16).monitors_by_period(noise=TollEvasion(0.05, 100))
    design = oed.temporal.ar1(periods, 0.5, 10.0)
    design = design.subject_to(design.w.by_period() <= 0.1) if capped else design
    scouted = design.solve("newton")
    monkeypatch.setattr(newton, "_DEAR", math.inf)
    whole = design.solve("newton")
    assert scouted.iterations != whole.iterations
    assert scouted.value == pytest.approx(whole.value, rel=2e-6)


def test_of_proportional_candidates_only_the_largest_is_kept():
    objective = task_of(rows_design(np.vstack([GAUSSIAN[:9], 2 * GAUSSIAN[:3]]))).objective
    scores = -objective.at(objective.polytope.centre).gradient
    assert np.flatnonzero(~newton._undominated(objective, scores)).tolist() == [0, 1, 2]


def backbones():
    for seed, observe, letter in itertools.product(range(2), ["od", "destination"], "AD"):
        graph = nx.connected_watts_strogatz_graph(24, 4, 0.3, seed=seed)
        yield oed.Design(Network(graph, access_links=True).monitors(observe), letter)


def uneven_variances():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows = np.eye(40)[rng.integers(40, size=(200, 3))].reshape(-1, 40)
        variances, groups = 10 ** rng.uniform(-4, 4, 600), np.arange(600) // 3
        yield oed.Design(oed.Candidates.from_rows(rows, variances, groups=groups))


def singular_optima():
    for x in np.random.default_rng(0).uniform(-1, 1, 8):
        yield rows_design(polynomial(np.linspace(-1, 1, 101), 4), oed.COptimal(polynomial([x], 4)))


def fine_grids():
    for degree, letter in itertools.product((3, 5), "AD"):
        yield rows_design(polynomial(np.linspace(-1, 1, 20_001), degree), letter)


@pytest.mark.parametrize(
    ("module", "name", "off", "designs"),
    [
        (position, "_WARM_UP", 0, uneven_variances),
        (smooth, "_MOST_INNER_STEPS", 1, backbones),
        (position, "_MOST_FLATTENING", 1.0, singular_optima),
        (selection, "_ALIKE", 2.0, fine_grids),
    ],
)
def test_each_heuristic_saves_iterations(module, name, off, designs, monkeypatch):
    """Only Newton's iterations count, each with its Hessian."""
    hessians = []

    def counted(*arguments):
        hessians.append(getattr(module, name))
        return choice.cheapest_solver(*arguments)

    monkeypatch.setattr(path, "cheapest_solver", counted)
    for setting in (on := getattr(module, name), off):
        monkeypatch.setattr(module, name, setting)
        assert all(design.solve("newton").status == "optimal" for design in designs())
    assert hessians.count(on) < 0.95 * hessians.count(off)


@pytest.fixture
def slow_clock(monkeypatch):
    """Each look at the clock takes a millisecond, so that no test depends on the machine."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks) / 1000)


@pytest.mark.parametrize("limit", [0, 0.02, 0.05, 0.1, 0.2])
@pytest.mark.parametrize("kind", ["A", "E", "capped", "whole", "scouted"])
def test_a_time_limit_anywhere_leaves_a_design_and_a_true_bound(kind, limit, request):
    if kind == "scouted":
        design = oed.temporal.ar1(toll_network(16).monitors_by_period(), 0.5, 10.0)
    elif kind == "whole":
        design = rows_design(GAUSSIAN[:30, :3], "D", total=5, integer=True)
    else:
        design = rows_design(GAUSSIAN[:3000], "D" if kind == "capped" else kind)
        design = design.subject_to(design.w <= 0.004) if kind == "capped" else design
    optimum = design.solve("newton").value
    request.getfixturevalue("slow_clock")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oed.ConvergenceWarning)
        solution = design.solve(time_limit=limit)
    assert 0 < solution.lower_bound <= optimum * (1 + 1e-9) <= solution.value * (1 + 2e-6)
    assert solution.seconds <= limit + 0.05


def test_presolve_watches_the_clock(slow_clock, monkeypatch):
    monkeypatch.setattr("oed._design.lowering.GRACE", 0.002)
    design = rows_design(GAUSSIAN[:50])
    design = design.subject_to(design.w[:25].sum() <= 0.3, design.w[25:].sum() <= 0.7)
    with pytest.raises(oed.SolverError, match="time_limit ended before"):
        design.solve(time_limit=0)
    assert _clock.seconds_left() == math.inf
    assert design.solve().status == "optimal"


def test_auto_starts_no_backend_that_cannot_set_up_in_time(monkeypatch):
    monkeypatch.setattr(auto, "_ENTRIES", 1e-3)
    design = rows_design(np.eye(2), "G", [1, 4])
    with pytest.warns(oed.ConvergenceWarning, match="time limit"):
        solution = design.solve(time_limit=100)
    assert (solution.solver, solution.lower_bound) == ("newton", pytest.approx(4.5))  # that of I
    assert design.solve().value == pytest.approx(5)


def test_a_log_gets_lines(monkeypatch, capsys):
    class Slow(oed.AOptimal):
        def witness(self, information):
            time.sleep(0.03)
            return super().witness(information)

    monkeypatch.setattr(progress, "_LINE_SECONDS", 0.01)
    rows_design(oracle.polynomial([-1, 0, 0.5, 1], 2), Slow()).solve(progress="lines")
    written = capsys.readouterr().err
    assert "% efficient\n" in written
    assert "\r" not in written
