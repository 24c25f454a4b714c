"""Executors without workers, closed ones, and those that break: a plan, or a clear error."""

import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import oed
from oed._solvers import distributed, executors
from oed.robust import bayesian, maximin


def mirrored():
    """Each has the value 1/w₀ + 4/w₁ or its mirror image, so equal weights are best, with 10."""
    rows = np.diag([1.0, 0.5]), np.diag([0.5, 1.0])
    designs = [oed.Design(oed.Candidates.from_rows(X), "A") for X in rows]
    return maximin(designs, relative=False)


@pytest.fixture
def deserted():
    """A client whose scheduler has no worker."""
    dask = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.LocalCluster(n_workers=0, host="127.0.0.1", silence_logs=100, **options) as cluster,
        dask.Client(cluster) as client,
    ):
        yield client


class Failing(Executor):
    """Answers so many calls. After that it breaks, or leaves them unanswered."""

    def __init__(self, answers, breaks=False):
        self.answers, self.breaks = answers, breaks

    def submit(self, function, /, *arguments):
        future, self.answers = Future(), self.answers - 1
        if self.answers >= 0:
            future.set_result(function(*arguments))
        elif self.breaks:
            raise BrokenExecutor
        return future


@pytest.mark.filterwarnings("ignore::oed.ConvergenceWarning")
def test_without_a_worker_a_time_limit_still_gives_a_plan(deserted):
    with pytest.warns(UserWarning, match="has no worker.*in this process"):
        solution = mirrored().solve(executor=deserted, time_limit=0.8)
    assert solution.value == pytest.approx(10)


def test_without_a_limit_the_wait_is_explained_and_ends_with_the_client(deserted, monkeypatch):
    said = []

    def close_client(message, **_):
        said.append(message)
        closing = threading.Thread(target=deserted.close)
        closing.start()
        closing.join()

    monkeypatch.setattr(executors, "_QUIET", 0.0)
    monkeypatch.setattr(executors.warnings, "warn", close_client)
    for _ in range(2):  # closed during the solve, and then before it
        with pytest.raises(oed.SolverError, match="closed or shut down"):
            mirrored().solve(executor=deserted)
    assert said[0].startswith("Waiting for a Dask worker")


def test_a_pool_that_is_shut_down_is_named():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(oed.SolverError, match="closed or shut down"):
        mirrored().solve(executor=pool)
    with pytest.raises(oed.SolverError, match="closed or shut down"):
        oed.Design(oed.Candidates.from_rows(np.eye(2))).solve(oed.AveragedC(2, executor=pool))


@pytest.mark.filterwarnings("ignore::oed.ConvergenceWarning")
def test_workers_that_fall_silent_do_not_hold_up_the_limit():
    with pytest.warns(UserWarning, match="no answer in time"):
        solution = mirrored().solve(executor=Failing(2), time_limit=0.1)
    assert solution.value == pytest.approx(10)


def test_a_pool_that_breaks_loses_no_work():
    with pytest.warns(UserWarning, match="keeps losing.*in this process"):
        solution = mirrored().solve(executor=Failing(4, breaks=True))
    assert (solution.status, solution.value) == ("optimal", pytest.approx(10))


def test_work_too_large_for_the_caller_ends_with_an_error(monkeypatch):
    monkeypatch.setattr(distributed, "_SMALL_WORK", 0.0)
    with pytest.raises(oed.SolverError, match=r"time_limit has ended.*no answer"):
        mirrored().solve(executor=Failing(0), time_limit=0)


def test_a_share_claims_about_the_bytes_of_its_rows():
    pytest.importorskip("cloudpickle")
    rows, sizes = np.random.default_rng(0).normal(size=(250, 40)), []

    class Weighing(ThreadPoolExecutor):
        def submit(self, function, share, request):
            sizes.append(sys.getsizeof(share))
            return super().submit(function, share, request)

    designs = [oed.Design(oed.Candidates.from_rows(X), "D") for X in (rows, 2 * rows)]
    with Weighing(2) as executor:
        bayesian(designs).solve(executor=executor, tol=0.5)
    assert rows.nbytes <= min(sizes) <= max(sizes) <= 6 * rows.nbytes
