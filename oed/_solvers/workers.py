"""Calling one large function many times on an executor, without sending it along each time.

Threads share it. On Dask it is the result of a task, which the scheduler runs again if the workers
that hold it die. Any other worker reads it once from a temporary file, or, if it cannot see that
file, says so and gets it with a call.
"""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, TypeVar

from .._clock import seconds_left
from .._errors import InvalidInputError
from .executors import (
    CLOSED,
    POLL,
    ClosedClientError,
    LostCallsError,
    Watch,
    dask_client,
    has_closed_client,
    is_closed,
    require_open,
)

Result = TypeVar("Result")

_KEPT = 2  # functions that a worker remembers
_ATTEMPTS = 3  # at a call that was lost
_received: dict[str, Any] = {}
_lock = threading.Lock()


class _ClosedExecutor(BrokenExecutor):
    pass


class _Reply(Enum):
    UNKNOWN_FUNCTION = 1


class Submit(Protocol):
    def __call__(self, *arguments: Any, carry: bool = False) -> Future[Any]: ...


def results_in_order(
    executor: Executor | None,
    function: Callable[[int, float | None], Result],
    count: int,
    seconds_left: Callable[[], float | None],
) -> Generator[Result, None, None]:
    """Yield `function(index, seconds_left())` for each index whose call finishes in time.

    Closing the generator cancels the calls that have not begun.

    Raises:
        LostCallsError: After the last result, if calls were cancelled or died with their workers.
    """
    if executor is None:
        for index in range(count):
            if seconds_left() == 0:
                return
            yield function(index, seconds_left())
        return
    futures: dict[int, Future[Any]] = {}
    losses: list[BaseException] = []
    watch = Watch(executor)
    with delivery(executor, function) as submit:
        try:
            for index in range(count):
                if seconds_left() == 0:
                    break
                futures[index] = submit(index, seconds_left())
            for index in list(futures):
                _wait(futures[index], seconds_left, watch)
                if _turned_down(futures[index]) and seconds_left() != 0:
                    futures[index] = submit(index, seconds_left(), carry=True)
                    _wait(futures[index], seconds_left, watch)
                    for later in [i for i, future in futures.items() if _turned_down(future)]:
                        futures[later] = submit(later, seconds_left())
                if not futures[index].done() and has_closed_client(executor):
                    losses.append(CancelledError())
                if not futures[index].done() or _turned_down(futures[index]):
                    continue
                if loss := _loss(futures[index]):
                    losses.append(loss)
                else:
                    yield futures.pop(index).result()
        finally:
            if not has_closed_client(executor):
                for future in futures.values():
                    future.cancel()
    if losses:
        raise LostCallsError(
            f"The executor lost {len(losses)} of {count} calls ({type(losses[0]).__name__}). "
            f"{_advice(losses[-1], is_closed(executor))}"
        ) from losses[0]


def results_of(
    submits: Sequence[Submit], arguments: Sequence[Any], waiting: Callable[[], None]
) -> list[Any]:
    """Call each delivered function with its argument, and wait for all the results.

    Args:
        waiting: Is called a few times a second while a result is missing. It may raise.

    Raises:
        LostCallsError: If a call is lost again and again.
    """
    calls = list(zip(submits, arguments, strict=True))
    futures = [submit(argument) for submit, argument in calls]
    try:
        for index, (submit, argument) in enumerate(calls):
            for attempt in range(_ATTEMPTS + 1):
                while not _ends_within(futures[index], min(seconds_left(), POLL)):
                    waiting()
                loss = _loss(futures[index])
                if not (loss or _turned_down(futures[index])):
                    break
                if attempt == _ATTEMPTS:
                    raise LostCallsError(
                        f"The executor keeps losing a call ({type(loss).__name__}). {_advice(loss)}"
                    ) from loss
                futures[index] = submit(argument, carry=True)
        return [future.result() for future in futures]
    except ClosedClientError:
        futures.clear()
        raise
    finally:
        for future in futures:
            future.cancel()


def _ends_within(future: Future[Any], seconds: float) -> bool:
    with suppress(TimeoutError, CancelledError):
        future.exception(seconds)
    return future.done()


def _wait(future: Future[Any], seconds_left: Callable[[], float | None], watch: Watch) -> None:
    while True:
        left = seconds_left()
        if _ends_within(future, POLL if left is None else min(left, POLL)) or left == 0:
            return
        try:
            watch.look()
        except ClosedClientError:  # the calls that have finished are still of use
            return


def _advice(loss: BaseException | None, was_closed: bool = False) -> str:
    if was_closed or isinstance(loss, _ClosedExecutor):
        return CLOSED
    return "Check that its workers are running and have enough memory."


def _turned_down(future: Future[Any]) -> bool:
    returned = future.done() and not future.cancelled() and future.exception() is None
    return returned and future.result() is _Reply.UNKNOWN_FUNCTION


def _loss(future: Future[Any]) -> BaseException | None:
    """Why a call that is done has no result, unless it raised an error of its own."""
    error = CancelledError() if future.cancelled() else future.exception()
    killed = type(error).__name__ == "KilledWorker"  # Dask's, which may not be installed
    return error if killed or isinstance(error, BrokenExecutor | CancelledError) else None


def _submit(executor: Executor, *call: Any) -> Future[Any]:
    """A call that is refused counts as lost, because those before it may have finished."""
    failed: Future[Any] = Future()
    try:
        return executor.submit(*call)
    except BrokenExecutor as error:
        failed.set_exception(error)
    except Exception as error:
        # Executors have no type of error for this, only the standard library's words.
        if not (is_closed(executor) or "after shutdown" in str(error)):
            raise
        failed.set_exception(_ClosedExecutor(str(error)))
    return failed


@contextmanager
def delivery(executor: Executor, function: Any) -> Iterator[Submit]:
    require_open(executor)
    on_dask = dask_client(executor) is not None
    if on_dask or isinstance(executor, ThreadPoolExecutor):
        shared = _keep_on_dask(executor, function) if on_dask else function
        yield lambda *arguments, carry=False: _submit(executor, _call, shared, *arguments)
        return
    try:
        payload = pickle.dumps(function, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InvalidInputError(
            f"The work cannot be sent to this executor ({error}). Define your solver and the "
            "parameters' names at the top level of a module, or use threads."
        ) from error
    digest = hashlib.sha256(payload).hexdigest()
    with TemporaryDirectory(prefix="oed-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "work.pickle")
        path.write_bytes(payload)
        yield lambda *arguments, carry=False: _submit(
            executor, _call_by_digest, digest, payload if carry else str(path), *arguments
        )


def _keep_on_dask(executor: Any, value: Any) -> Any:
    """A Dask future of `value`. Unlike `scatter`, it needs no worker yet and outlives each one."""
    import cloudpickle
    import dask

    payload = cloudpickle.dumps(value)
    # Dask would warn of a large payload, and advise scattering it.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        # Its executor has no public way to the workers that it may use.
        return executor._client.submit(pickle.loads, payload, **executor._kwargs | {"pure": False})


def _call(function: Any, *arguments: Any) -> Any:
    return function(*arguments)


def _call_by_digest(digest: str, source: bytes | str, *arguments: Any) -> Any:
    with _lock:
        if digest not in _received:
            try:
                payload = source if isinstance(source, bytes) else Path(source).read_bytes()
            except OSError:
                return _Reply.UNKNOWN_FUNCTION
            # On another machine, that path may hold anything.
            if hashlib.sha256(payload).hexdigest() != digest:
                return _Reply.UNKNOWN_FUNCTION
            if len(_received) == _KEPT:
                del _received[next(iter(_received))]
            _received[digest] = pickle.loads(payload)
        function = _received[digest]
    return function(*arguments)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()  # another thread may have held it


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
