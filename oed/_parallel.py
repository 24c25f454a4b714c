"""Threads: spreading work over the cores, and keeping BLAS from competing with it."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8


def cores() -> int:
    """How many threads are worth running."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    # Freeing one large array makes glibc keep, not unmap, the many smaller temporaries to come.
    np.empty(3_000_000)
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The limit is process-wide: the first thread in sets it and the last one out restores it."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """NumPy and SciPy each bring a BLAS pool; on small blocks the two slow each other tenfold."""
    with _BlasLimit.lock:
        if _BlasLimit.users == 0:
            _BlasLimit.limiter = _blas().limit(limits=1)
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if _BlasLimit.users == 0:
                _BlasLimit.limiter.restore_original_limits()


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[function(item) for item in items]` on all cores. An error or Ctrl-C drops the rest."""
    workers = min(cores(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))
    stopped = threading.Event()

    def drain() -> None:
        try:
            for index in queue:
                if stopped.is_set():
                    return
                results[index] = function(items[index])
        except BaseException:
            stopped.set()
            raise

    with single_threaded_blas():
        others = [_pool().submit(drain) for _ in range(workers - 1)]
        try:
            drain()
        finally:
            # A worker that never started, because the pool is busy, must not be waited for.
            for other in [other for other in others if not other.cancel()]:
                other.result()
    return results


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="oed")


def _after_fork() -> None:
    _pool.cache_clear()
    _BlasLimit.lock = threading.Lock()  # another thread may have held it


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
