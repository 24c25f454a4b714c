"""Finished samples survive workers that die, never start, or run late."""

import os
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oed
from oed._solvers import workers
from oed_backends import Clarabel

DESIGN = oed.Design(oed.Candidates.from_rows(np.eye(3)), "A")


def mean_of(indices):
    """With a candidate for each parameter, the c-optimal weights are proportional to |c|."""
    seeds = [np.random.SeedSequence(0, spawn_key=(index,)) for index in indices]
    c = np.abs([np.random.default_rng(seed).standard_normal(3) for seed in seeds])
    return (c / c.sum(axis=1, keepdims=True)).mean(axis=0)


def solve(samples, executor, solver="clarabel", **limits):
    return DESIGN.solve(oed.AveragedC(samples, 0, executor, solver), tol=1e-8, **limits)


class Mishap(Executor):
    """Runs each call at once, apart from those that meet with `mishap(future)`."""

    def __init__(self, indices, mishap):
        self.indices, self.mishap = indices, mishap

    def submit(self, function, /, *arguments):
        future = Future()
        if arguments[-2] in self.indices:
            self.mishap(future)
        else:
            future.set_result(function(*arguments))
        return future


def refuse(future):
    raise BrokenExecutor


@pytest.mark.parametrize("late", [lambda future: None, lambda future: future.set_result(None)])
def test_a_late_sample_does_not_hide_those_after_it(late):
    solution = solve(4, Mishap([1], late), time_limit=1)
    assert (solution.iterations, solution.stop_reason) == (3, "time limit")
    assert_allclose(solution.weights, mean_of([0, 2, 3]), atol=1e-4)


@pytest.mark.parametrize(
    "mishap", [Future.cancel, lambda future: future.set_exception(BrokenExecutor()), refuse]
)
def test_lost_samples_are_left_out_with_a_warning(mishap):
    with pytest.warns(oed.ConvergenceWarning, match="only 3 samples.*lost 2 of 5") as caught:
        solution = solve(5, Mishap([0, 3], mishap))
    assert [warning.filename for warning in caught] == [__file__]
    assert (solution.iterations, solution.stop_reason) == (3, "failed")
    assert_allclose(solution.weights, mean_of([1, 2, 4]), atol=1e-4)
    with pytest.raises(oed.SolverError, match="lost 2 of 2"):
        solve(2, Mishap([0, 1], mishap))


@contextmanager
def dask_client(folder, count, allowed_failures=3):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
            "allowed_failures": allowed_failures,
        },
        local_directory=str(folder),
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def deadly(folder):
    """A backend that ends its worker in the fourth solve. Being local, it travels by value."""

    class Deadly(Clarabel):
        def solve(self, program, **limits):
            with open(folder / "solves", "a") as log:
                print(os.getpid(), file=log)
            if len((folder / "solves").read_text().split()) == 4:
                os._exit(1)
            return Clarabel().solve(program, **limits)

    return Deadly()


def test_dask_finishes_after_its_only_worker_is_killed(tmp_path):
    with dask_client(tmp_path, 1) as client:
        solution = solve(8, client.get_executor(), deadly(tmp_path), time_limit=120)
    assert len(set((tmp_path / "solves").read_text().split())) == 2
    assert solution.iterations == 8
    assert_allclose(solution.weights, mean_of(range(8)), atol=1e-4)


def test_samples_that_dask_gives_up_on_are_left_out(tmp_path):
    with (
        dask_client(tmp_path, 1, allowed_failures=0) as client,
        pytest.warns(oed.ConvergenceWarning, match="KilledWorker"),
    ):
        solution = solve(8, client.get_executor(), deadly(tmp_path), time_limit=120)
    assert 3 <= solution.iterations < 8


@pytest.mark.filterwarnings("error:Sending large graph")
def test_dask_without_a_worker_keeps_the_time_limit(tmp_path):
    backend = Clarabel()
    backend.ballast = np.zeros(2_000_000)
    with dask_client(tmp_path, 0) as client:
        solution = solve(4, client.get_executor(), backend, time_limit=0.5)
    assert (solution.iterations, solution.stop_reason) == (0, "time limit")
    assert_allclose(solution.weights, 1 / 3)


def test_a_time_limit_beyond_the_clock_is_no_limit():
    with ThreadPoolExecutor(1) as pool:
        assert solve(3, pool, time_limit=1e30).iterations == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_does_not_inherit_the_lock():
    with workers._lock:
        if (child := os.fork()) == 0:
            os._exit(workers._lock.locked())
    assert os.waitpid(child, 0)[1] == 0
