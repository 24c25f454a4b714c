"""Solvers' own exceptions, their readings of a time limit, and what a fork leaves them."""

import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import cvxopt.solvers
import picos
import pytest

from oed.conic import Cones, ConicProgram, StopReason
from oed.conic._cases import cases, planted
from oed_backends import CVXOPT, PICOS, SCIP, SCS, Clarabel, _adapter, _picos

LINEAR = cases()["linear"].program
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.mark.parametrize(
    ("backend", "entry"),
    [
        (Clarabel(), "clarabel.DefaultSolver"),
        (SCS(), "scs.SCS"),
        (CVXOPT(), "cvxopt.solvers.conelp"),
        (SCIP(), "pyscipopt.Model"),
        (PICOS(), "picos.Problem.solve"),
        (PICOS("scip"), "picos.Problem.solve"),
        (PICOS("glpk"), "picos.Problem.solve"),
    ],
    ids=str,
)
def test_a_solvers_own_exception_is_a_failed_result(backend, entry, monkeypatch):
    class OwnError(Exception):
        pass

    def fail(*_, **__):
        raise OwnError("out of order")

    monkeypatch.setattr(_picos, "_found", lambda solver: True)
    monkeypatch.setattr(_picos, "_takes", lambda *_: True)
    monkeypatch.setattr(entry, fail)
    result = backend.solve(LINEAR)
    assert (result.stop_reason, result.raw_status) == (StopReason.FAILED, "OwnError: out of order")


@pytest.mark.parametrize("backend", [SCIP(), PICOS("scip")], ids=repr)
@pytest.mark.parametrize(("total", "reason"), [(7, "infeasible"), (8, "unbounded")])
def test_infeasible_or_unbounded_is_settled(backend, total, reason):
    # Minimise a free x₂. Whole x₀, x₁ ≥ 0 can make 3x₀ + 5x₁ equal to 8, but not to 7.
    A = [[3, 5, 0], [-1, 0, 0], [0, -1, 0]]
    program = ConicProgram([0, 0, 1], A, [total, 0, 0], Cones(1, 2), integer=[0, 1])
    assert backend.solve(program).stop_reason == reason


@pytest.mark.parametrize(
    ("solver", "options", "limit", "expected"),
    [
        ("scip", {}, 0.75, 0.75),
        ("scip", {"timelimit": 0.5}, None, 0.5),
        ("scip", {"scip_params": {"limits/time": 100.0}}, 0.75, 0.75),
        ("scip", {"scip_params": {"limits/time": 0.5}}, 0.75, 0.5),
        ("scip", {}, 1e30, None),
        ("glpk", {}, 0, 1),
        ("glpk", {}, 0.75, 1),
        ("glpk", {"timelimit": 2.5}, 100, 3),
        ("glpk", {}, 1e30, None),
    ],
)
def test_picos_never_rounds_a_time_limit_down(solver, options, limit, expected, monkeypatch):
    seen = []

    def solve(problem, **given):
        given = picos.Options(**given)
        seen.append(given.scip_params.get("limits/time", given.timelimit))

    monkeypatch.setattr(_adapter, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    monkeypatch.setattr(_picos, "_found", lambda solver: True)
    monkeypatch.setattr(_picos, "_takes", lambda *_: True)
    monkeypatch.setattr(picos.Problem, "solve", solve)
    PICOS(solver, **options).solve(LINEAR, time_limit=limit)
    assert seen == [expected]


@pytest.mark.parametrize("limit", [1.0, 1e30])
def test_scip_through_picos_has_its_time(limit, monkeypatch):
    case, ticks = cases()["integer linear"], iter([0.0])
    monkeypatch.setattr(_adapter, "time", SimpleNamespace(perf_counter=lambda: next(ticks, 0.01)))
    result = PICOS("scip").solve(case.program, time_limit=limit)
    assert case.program.objective(result.x) == pytest.approx(case.value)


@contextmanager
def another_thread_in_picos():
    turn = _picos._Turn.taken(_adapter.Deadline(None))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(turn.__enter__).result()
        cvxopt.solvers.options["maxiters"] = 10**6  # as PICOS leaves it
        try:
            yield
        finally:
            pool.submit(turn.__exit__, None, None, None).result()


def test_waiting_for_picos_counts_towards_the_time_limit():
    with another_thread_in_picos():
        assert PICOS().solve(LINEAR, time_limit=0.05).stop_reason is StopReason.TIME_LIMIT


def holds_in_a_forked_child(claim):
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(not claim()))
    child.start()
    child.join(60)  # reached only by a deadlock
    child.kill()
    return child.exitcode == 0


@needs_fork
def test_picos_in_a_child_forked_during_a_solve():
    before = dict(cvxopt.solvers.options)
    with another_thread_in_picos():
        assert holds_in_a_forked_child(lambda: PICOS().solve(LINEAR).stop_reason == "converged")
        assert holds_in_a_forked_child(lambda: cvxopt.solvers.options == before)


@needs_fork
def test_clarabel_in_a_child_forked_after_it_ran_threads():
    backend, program = Clarabel(max_threads=2), planted(Cones(0, 10, (), (25,)), 100, 0).program
    backend.solve(program, tol=1e-2)
    assert holds_in_a_forked_child(
        lambda: backend.solve(program, tol=1e-2).stop_reason == "converged"
    )
