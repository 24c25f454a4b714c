"""What the built-in backends promise beyond the conformance suite."""

import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import cvxopt.solvers
import numpy as np
import pytest

from oed import InvalidInputError, SolverError, SolverUnavailableError
from oed.conic import Cones, ConicProgram, StopReason
from oed.conic._cases import cases, planted
from oed_backends import CVXOPT, MOSEK, PICOS, SCIP, SCS, Clarabel, _adapter

CONTINUOUS = [Clarabel, SCS, CVXOPT, PICOS]
CONIC = cases()["second-order cones"]


def market_split(rows=4, size=30):
    """Minimise the deviation from Ax = b over binary x: easy to satisfy, very hard to prove."""
    A = np.random.default_rng(0).integers(100, size=(rows, size))
    b, ones, box = A.sum(axis=1) // 2, np.eye(rows), np.eye(size, size + rows)
    return ConicProgram(
        np.repeat([0, 1], [size, rows]),
        np.vstack([np.c_[A, -ones], np.c_[-A, -ones], box, -box]),
        np.r_[b, -b, np.ones(size), np.zeros(size)],
        Cones(nonnegative=2 * (rows + size)),
        offset=7.0,
        integer=np.arange(size),
    )


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)


def test_solvers_are_imported_lazily():
    done = run_python(
        "import sys, oed_backends as b\n"
        "for name in b.__all__: getattr(b, name)()\n"
        "solvers = {'clarabel', 'cvxopt', 'mosek', 'picos', 'pyscipopt', 'scs'}\n"
        "print(solvers & set(sys.modules))"
    )
    assert done.stdout == "set()\n", done.stderr


@pytest.mark.parametrize("kind", CONTINUOUS)
def test_tolerance_is_honoured_with_a_dual_point(kind):
    program = cases()["every cone"].program
    loose, tight = (kind().solve(program, tol=tol) for tol in (1e-2, 1e-8))
    assert loose.iterations < tight.iterations
    assert tight.y is not None
    assert program.residuals(tight.x, tight.y).worst < 1e-7


@pytest.mark.parametrize(
    "backend",
    [Clarabel(max_iter=3), SCS(max_iters=3), CVXOPT(maxiters=3), PICOS(max_iterations=3)],
    ids=repr,
)
def test_iteration_limit_keeps_the_iterate(backend):
    result = pickle.loads(pickle.dumps(backend)).solve(CONIC.program)
    assert (result.stop_reason, result.iterations) == (StopReason.ITERATION_LIMIT, 3)
    assert (result.x.shape, result.y.shape) == (CONIC.x.shape, CONIC.y.shape)


@pytest.mark.parametrize("kind", [Clarabel, CVXOPT, PICOS])
def test_time_limit_keeps_the_iterate(kind, monkeypatch):
    monkeypatch.setattr(_adapter, "time", SimpleNamespace(perf_counter=count().__next__))
    result = kind().solve(CONIC.program, time_limit=6)  # a second passes at each look at the clock
    assert result.stop_reason is StopReason.TIME_LIMIT
    assert 1e-8 < CONIC.program.residuals(result.x, result.y).worst < 0.1


@pytest.mark.parametrize(
    "backend", [SCIP(**{"limits/nodes": 5}), PICOS("scip", scip_params={"limits/nodes": 5})]
)
def test_node_limit_keeps_the_best_solution_and_the_bound(backend):
    program = market_split()
    result = backend.solve(program)
    assert (result.stop_reason, result.raw_status) == (StopReason.ITERATION_LIMIT, "nodelimit")
    assert program.residuals(result.x).worst < 1e-6
    assert 7 - 1e-6 <= result.bound < program.objective(result.x)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (Clarabel, {"max_iters": 5}, "Did you mean max_iter"),
        (Clarabel, {"max_iter": "many"}, "max_iter"),
        (Clarabel, {"direct_solve_method": "guess"}, "direct_solve_method"),
        (SCS, {"max_iter": 5}, "max_iter"),
        (SCS, {"max_iters": -5}, "max_iters"),
        (CVXOPT, {"maxiter": 5}, "Did you mean maxiters"),
        (CVXOPT, {"maxiters": 0}, "positive integer"),
        (MOSEK, {"num_thread": 1}, "Did you mean num_threads"),
        (MOSEK, {"num_threads": "many"}, "num_threads"),
        (PICOS, {"max_iteration": 5}, "Did you mean max_iterations"),
        (PICOS, {"solver": "clarabel"}, "It knows .*cvxopt"),
        (PICOS, {"solver": None}, "needs a solver's name"),
        (SCIP, {"limits/node": 5}, "Did you mean limits/nodes"),
        (SCIP, {"limits/nodes": "many"}, "limits/nodes"),
    ],
)
def test_bad_options_are_refused_at_once(kind, options, message):
    with pytest.raises(InvalidInputError, match=message):
        kind(**options)


@pytest.mark.parametrize(
    "limits", [{"tol": 0}, {"tol": np.nan}, {"tol": "1e-6"}, {"time_limit": -1}]
)
def test_bad_limits(limits):
    with pytest.raises(InvalidInputError, match=next(iter(limits))):
        Clarabel().solve(CONIC.program, **limits)


@pytest.mark.parametrize("kind", CONTINUOUS)
def test_integers_are_never_silently_relaxed(kind):
    with pytest.raises(SolverError, match="does not take integer variables"):
        kind().solve(replace(CONIC.program, integer=[0]))


def test_missing_solver_names_the_extra(monkeypatch):
    monkeypatch.setattr(_adapter, "_installed", lambda module: False)
    with pytest.raises(SolverUnavailableError, match=r"pip install 'oed\[exact\]'"):
        SCIP(**{"limits/nodes": 5}).solve(CONIC.program)


@pytest.mark.parametrize("kind", [*CONTINUOUS, SCIP])
def test_verbose_prints(kind, capfd):
    kind(verbose=True).solve(cases()["linear"].program)
    assert len(capfd.readouterr().out.splitlines()) > 3


@pytest.mark.parametrize("kind", [*CONTINUOUS, SCIP])
def test_global_state_is_neither_used_nor_changed(kind, monkeypatch):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 1)
    before = dict(cvxopt.solvers.options), signal.getsignal(signal.SIGINT)
    assert kind().solve(cases()["linear"].program).stop_reason is StopReason.CONVERGED
    assert (cvxopt.solvers.options, signal.getsignal(signal.SIGINT)) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("backend", "make"),
    [
        (SCS(max_iters=10**9, eps_abs=0.0, eps_rel=0.0), lambda: CONIC.program),
        (SCIP(), lambda: market_split(6, 50)),
        (
            Clarabel(max_step_fraction=1e-7, min_terminate_step_length=0, max_iter=10**9),
            lambda: CONIC.program,
        ),
    ],
    ids=["scs", "scip", "clarabel"],
)
def test_ctrl_c_stops_an_endless_solve(backend, make):
    program = make()
    backend.solve(program, time_limit=0)  # so that the signal does not land in an import
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            backend.solve(program)
    finally:
        timer.cancel()


def test_scip_survives_many_threads():
    done = run_python(
        "import threading, oed_backends\n"
        "from oed.conic._cases import cases\n"
        "program = cases()['integer second-order'].program\n"
        "for _ in range(70):\n"
        "    thread = threading.Thread(target=oed_backends.SCIP().solve, args=[program])\n"
        "    thread.start(), thread.join()"
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("cones", "size"), [(Cones(5, 80), 45), (Cones(2, 4, (3, 6), (4, 1, 3, 2, 4)), 28)]
)
def test_clarabel_does_not_stall_just_short_of_the_optimum(cones, size, seed):
    case = planted(cones, size, seed)
    result = Clarabel().solve(case.program)
    assert result.stop_reason is StopReason.CONVERGED
    assert case.program.objective(result.x) == pytest.approx(case.value, rel=1e-6)


def test_picos_knows_what_its_solvers_lack():
    assert PICOS("scip").unsupported(cases()["integer second-order"].program) is None
    assert "semidefinite" in PICOS("scip").unsupported(cases()["every cone"].program)
    assert PICOS("mosek").unavailable() == MOSEK().unavailable()


def test_picos_passes_on_its_solvers_complaint():
    with pytest.raises(InvalidInputError, match="limits/node"):
        PICOS("scip", scip_params={"limits/node": 5}).solve(cases()["integer linear"].program)


def test_ctrl_c_still_works_after_scs_ran_in_threads():
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(SCS().solve, [cases()["every cone"].program] * 60))
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
