"""Whole runs under a large sparse prior, against dense algebra, enumeration and greedy."""

import itertools

import networkx as nx
import numpy as np
import pytest
from internals import task_of
from numpy.testing import assert_allclose
from scipy import sparse

import oed
from oed._feasible import Lattice
from oed._information import measurements
from oed._objective import Proof
from oed._solvers.integer.bounds import bound_by_gains, counting, slicing
from oed._solvers.swaps import by_solves, structure
from oed._solvers.swaps.effort import Effort
from oed._solvers.swaps.incumbent import Incumbent


@pytest.fixture(autouse=True)
def small_fields_count_as_large(monkeypatch, sparse_factor):
    monkeypatch.setattr(measurements, "_LARGEST_ROOT", 60)
    monkeypatch.setattr(counting, "_FEW_COLUMNS", 10)
    monkeypatch.setattr("oed._objective.Term.dense", lambda *_: None)


class Field:
    """Sensors of a cell and, if `tall`, of its differences from its neighbours."""

    def __init__(self, kind, variance=1.0, tall=False, step=1):
        grid, rng = nx.grid_2d_graph(8, 9), np.random.default_rng(0)
        steps, cells = nx.incidence_matrix(grid, oriented=True).T.toarray(), np.eye(72)
        self.prior = np.vstack([steps * rng.uniform(0.5, 2, (len(steps), 1)), 0.1 * cells])
        self.X = [np.vstack([cell, steps[(steps @ cell != 0) & tall]]) for cell in cells[::step]]
        self.X = [X / variance**0.5 for X in self.X]
        self.letter, self.K = kind[0], cells[:, 5:45] if "some" in kind else cells

    def design(self, total):
        candidates = oed.Candidates([oed.Experiment(sparse.csr_array(X)) for X in self.X])
        criterion = {"A": oed.AOptimal, "D": oed.DOptimal}[self.letter](sparse.csr_array(self.K))
        prior = oed.Experiment(sparse.csr_array(self.prior))
        design = oed.Design(candidates, criterion, prior=prior, total=total, integer=True)
        return design.subject_to(design.w <= 1)

    def value(self, runs):
        rows = np.vstack([self.prior, *(self.X[run] for run in runs if run < len(self.X))])
        whitened = np.linalg.solve(np.linalg.qr(rows, mode="r").T, self.K)
        if self.letter == "A":
            return np.square(whitened).sum()
        return np.exp(2 * np.log(np.linalg.svd(whitened, compute_uv=False)).mean())

    def least(self, total):
        return min(map(self.value, itertools.combinations(range(len(self.X)), total)))

    def parts(self, total):
        task = task_of(self.design(total))
        lattice = Lattice(task.objective.polytope)
        return Incumbent(task, lattice, Proof()), structure.Structure(task.objective, lattice)


KINDS = ["A", "A of some", "D", "D of some"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("variance", "tall"), [(1.0, False), (1e-7, False), (0.01, True)])
def test_every_exchange_along_a_walk(kind, variance, tall, monkeypatch):
    monkeypatch.setattr(by_solves, "_KEPT_ENTRIES", 200)
    monkeypatch.setattr(by_solves, "_MOST_UPDATED", 12)
    field = Field(kind, variance, tall)
    best, views = field.parts(4)
    exchanges, into = by_solves.BySolves(best, Effort(np.inf), views.solves), np.array([3, 41, 72])
    for runs in [[], [9], [9, 0, 30], [9, 0, 31], [9, 9, 31], [8, 31], [1, 2, 50, 71], [1, 2, 51]]:
        level = exchanges.move_to(np.bincount(np.array(runs, int), minlength=73).astype(float))
        assert level == pytest.approx(np.log(field.value(runs)), abs=1e-8)
        padded = [*runs, 72]
        rests = [padded[:place] + padded[place + 1 :] for place in range(len(padded))]
        expected = [[np.log(field.value([*rest, new])) - level for new in into] for rest in rests]
        assert_allclose(exchanges.every(np.array(padded), into), expected, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_few_sites_on_a_large_field_are_proved(kind):
    field = Field(kind, 0.1, step=8)
    solution = field.design(3).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(field.least(3), rel=1e-6)


@pytest.mark.parametrize(("letter", "source"), [("A", "rank"), ("D", "factorisation")])
def test_greedy_is_finished_whatever_the_effort(letter, source, monkeypatch):
    monkeypatch.setattr(structure, "_MOST_SOLVED", 0)
    monkeypatch.setattr("oed._solvers.integer.solve._SEARCH", 0.0)
    monkeypatch.setattr("oed._solvers.integer.solve._CONSTRUCTION", 0.0)
    monkeypatch.setattr("oed._solvers.integer.solve.PATIENCE", 0.0)
    monkeypatch.setattr("oed._solvers.integer.solve._PROOF", 1e3)
    field, runs = Field(letter, 1e-3, step=2), []
    for _ in range(4):
        runs.append(min(range(36), key=lambda run: field.value([*runs, run])))
    solution = field.design(4).solve()
    assert solution.value == pytest.approx(field.value(np.flatnonzero(solution.weights)))
    assert solution.value <= field.value(runs) * (1 + 1e-12)
    assert solution.bound_source == source


@pytest.mark.parametrize("source", ["submodularity", "factorisation"])
@pytest.mark.parametrize("tall", [False, True])
def test_each_bound_on_d_is_below_every_design(source, tall, monkeypatch):
    if source == "factorisation":
        monkeypatch.setattr(by_solves.Solves, "most_gains", lambda *_: (np.inf, None))
    else:
        monkeypatch.setattr(counting, "bound_by_subspace", lambda *_: None)
    field = Field("D", 0.01, tall, step=6)
    best, views = field.parts(3)
    best.offer(1.0 * (np.arange(12) < 3))
    bound_by_gains(best, views, 0.0)
    least = field.least(3)
    assert least * (least / field.value([])) ** 0.3 < best.proof.bound <= least
    assert best.proof.source == source


def test_some_parameters_gain_no_more_than_all():
    field, whole = Field("D of some", 0.01, step=9), Field("D", 0.01, step=9)
    best, views = field.parts(2)
    best.offer(1.0 * (np.arange(8) < 2))
    bound_by_gains(best, views, 0.0)
    of_all = field.value([]) * (whole.least(2) / whole.value([])) ** (72 / 40)
    assert 0.95 * of_all < best.proof.bound <= of_all <= field.least(2)


@pytest.mark.parametrize("kind", ["A", "A of some"])
@pytest.mark.parametrize("rank", [1, 6, 20])
def test_slicing_comes_close_to_the_eigenvalues_from_the_safe_side(kind, rank):
    field = Field(kind)
    values = np.linalg.eigvalsh(field.K.T @ np.linalg.inv(field.prior.T @ field.prior) @ field.K)
    prior, K = sparse.csr_array(field.prior), sparse.csc_array(field.K)
    found = slicing.least_remainder(prior, K, values.sum(), rank, 0.0, lambda: False)
    assert 0.9 * values[:-rank].sum() < found <= values[:-rank].sum()


def test_no_inertia_is_read_from_factors_that_have_grown():
    assert slicing._most_negative(sparse.csc_array([[1e-3, 1], [1, 1e-3]]))[0] == 1
    assert slicing._most_negative(sparse.csc_array([[1e-9, 1], [1, 1e-9]]))[0] is None
