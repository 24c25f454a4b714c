"""Threads: spreading work over the cores, and keeping BLAS from competing with it."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ._clock import current_deadline, interrupted_at, seconds_left
from ._memory import cpu_quota

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8
_THREADED_ORDER = 300


def cores() -> int:
    """How many threads are worth running."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _MOST_THREADS
    return min(usable, _most_cores())


@cache
def _most_cores() -> int:
    import psutil

    process = psutil.Process()
    # Python itself tells the affinity on Linux, where `cores` follows its changes.
    ask = hasattr(process, "cpu_affinity") and not hasattr(os, "sched_getaffinity")
    count = len(process.cpu_affinity()) if ask else os.cpu_count() or 1
    return math.ceil(min(count, cpu_quota(), _MOST_THREADS))


@cache
def _blas() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    # Freeing one large array makes glibc keep, not unmap, the many smaller temporaries to come.
    np.empty(3_000_000)
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


_lock = threading.Lock()
_users: dict[object, int] = {}  # the thread of each open `single_threaded_blas`
_shared_counts: dict[Any, int] = {}  # what the last of them restores


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """NumPy and SciPy each bring a BLAS pool; on small blocks the two slow each other tenfold.

    Where a library has one limit for the process, the first thread in sets it and the last one
    out restores it. Where it has one for each thread, each thread looks after its own.
    """
    libraries, user = _blas(), object()
    own_counts: dict[Any, int] = {}
    try:
        with _lock:
            _users[user] = threading.get_ident()
            for library in libraries:
                count = 1 if library in _shared_counts else (library.num_threads or 1)
                if count > 1:
                    own_counts[library] = count
                    _set_threads(library, 1)
                    if _shares_its_limit(library):
                        _shared_counts[library] = own_counts.pop(library)
        yield
    finally:
        with _lock:
            _users.pop(user, None)
            _restore(own_counts)
            if not _users:
                _restore(_shared_counts)


def suitable_threads(order: int) -> AbstractContextManager[None]:
    """BLAS keeps its own threads only for work on one dense matrix of high order."""
    return nullcontext() if order > _THREADED_ORDER else single_threaded_blas()


def _set_threads(library: Any, count: int) -> None:
    # From threadpoolctl 3.8, the thread that sets OpenBLAS's limit owns it, and others are ignored.
    disown = getattr(library, "clear_controlling_thread", lambda force: None)
    disown(force=True)
    library.set_num_threads(count)
    disown(force=True)


def _restore(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        if library.num_threads == 1:  # otherwise the user has chosen a limit since
            _set_threads(library, count)
    counts.clear()


@cache
def _shares_its_limit(library: Any) -> bool:
    """Whether another thread sees the limit just set. That depends on the build and the version."""
    seen: list[int] = []
    other = threading.Thread(target=lambda: seen.append(library.num_threads))
    other.start()
    other.join()
    return seen == [1]


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[function(item) for item in items]` on all cores. An error or the clock stops it."""
    workers = min(cores(), len(items))
    if workers <= 1:
        return [function(item) for item in items if seconds_left()]  # which raises once it is 0
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))
    stopped = threading.Event()
    deadline = current_deadline()

    def drain() -> None:
        try:
            with interrupted_at(deadline):
                for index in queue:
                    if stopped.is_set():
                        return
                    seconds_left()
                    results[index] = function(items[index])
        except BaseException:
            stopped.set()
            raise

    with single_threaded_blas():
        others = [_pool().submit(single_threaded_blas()(drain)) for _ in range(workers - 1)]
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
    """Only the thread that forked lives on, so the others' solves will never end."""
    _lock.release()
    _pool.cache_clear()
    for user in [user for user, thread in _users.items() if thread != threading.get_ident()]:
        del _users[user]
    if not _users:
        _restore(_shared_counts)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )
