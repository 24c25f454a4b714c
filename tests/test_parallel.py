"""The limit on BLAS threads leaves no trace, whichever threads set and restore it."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import oed
from oed import _parallel
from oed._parallel import single_threaded_blas, thread_map


def counts():
    return {library.num_threads for library in _parallel._blas()}


@pytest.fixture
def three_threads(monkeypatch):
    """The real libraries that can run threads, each with three and with no owner."""
    libraries = [b for b in _parallel._blas() if b.threading_layer in ("pthreads", "windows")]
    if not libraries:
        pytest.skip("needs a BLAS with one pool of threads")
    monkeypatch.setattr(_parallel, "_blas", lambda: libraries)
    before = [library.num_threads for library in libraries]
    for library in libraries:
        _parallel._set_threads(library, 3)
    yield
    for library, count in zip(libraries, before, strict=True):
        _parallel._set_threads(library, count)


@pytest.fixture
def elsewhere():
    """Calls a function in one other thread, which stays alive."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def overlap(elsewhere, look):
    """What both threads see while two uses overlap, when the first has ended, and after both."""
    first, second = single_threaded_blas(), single_threaded_blas()
    first.__enter__()
    elsewhere(second.__enter__)
    seen = [(look(), elsewhere(look))]
    first.__exit__(None, None, None)
    seen.append((look(), elsewhere(look)))
    elsewhere(second.__exit__, None, None, None)
    return [*seen, (look(), elsewhere(look))]


def test_the_users_limit_works_in_any_thread_after_a_solve(three_threads, elsewhere):
    def limited():
        with threadpool_limits(2):
            return counts()

    oed.Design(oed.Candidates.from_rows(np.vander(np.linspace(-1, 1, 9), 3)), "D").solve()
    assert (elsewhere(limited), limited(), counts()) == ({2}, {2}, {3})


def test_the_last_of_two_overlapping_solves_restores(three_threads, elsewhere):
    assert overlap(elsewhere, counts) == [({1}, {1}), ({1}, {1}), ({3}, {3})]


def test_a_solve_in_a_thread_works_under_the_users_limit(three_threads, elsewhere):
    with threadpool_limits(2):
        assert elsewhere(single_threaded_blas()(counts)) == {1}
        assert counts() == {2}
    assert counts() == {3}


def test_a_limit_lifted_during_a_solve_stays_lifted(three_threads, elsewhere):
    solve = single_threaded_blas()
    with threadpool_limits(2):
        elsewhere(solve.__enter__)
    elsewhere(solve.__exit__, None, None, None)
    assert counts() == {3}


class PerThread:
    """A library with a limit for each thread, as MKL and OpenMP builds have."""

    def __init__(self):
        self.local = threading.local()

    @property
    def num_threads(self):
        return getattr(self.local, "count", 3)

    def set_num_threads(self, count):
        self.local.count = count


def test_a_limit_for_each_thread_is_set_and_restored_in_each(monkeypatch, elsewhere):
    library = PerThread()
    monkeypatch.setattr(_parallel, "_blas", lambda: [library])
    assert overlap(elsewhere, counts) == [({1}, {1}), ({3}, {1}), ({3}, {3})]

    monkeypatch.setattr(_parallel, "cores", lambda: 2)
    both = threading.Barrier(2, timeout=60)
    assert thread_map(lambda _: (both.wait(), counts())[1], range(2)) == [{1}, {1}]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_another_threads_solve_gets_its_threads(three_threads, elsewhere):
    solve = single_threaded_blas()
    elsewhere(solve.__enter__)
    if (child := os.fork()) == 0:
        os._exit([counts(), single_threaded_blas()(counts)(), counts()] != [{3}, {1}, {3}])
    elsewhere(solve.__exit__, None, None, None)
    assert os.waitpid(child, 0)[1] == 0
