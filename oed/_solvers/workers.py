"""Calling one large function many times on an executor, without sending it along each time.

Threads share it, and Dask scatters it. Any other worker reads it once from a temporary file, or,
if it cannot see that file, says so and gets it with a call.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, TypeVar

from .._errors import InvalidInputError

Result = TypeVar("Result")

_KEPT = 2  # functions that a worker remembers
_received: dict[str, Any] = {}
_lock = threading.Lock()


class _Reply(Enum):
    UNKNOWN_FUNCTION = 1


class _Submit(Protocol):
    def __call__(self, *arguments: Any, carry: bool = False) -> Future[Any]: ...


def results_in_order(
    executor: Executor | None,
    function: Callable[[int, float | None], Result],
    count: int,
    seconds_left: Callable[[], float | None],
) -> Generator[Result, None, None]:
    """Yield `function(index, seconds_left())` for each index, until the time is up.

    Closing the generator cancels the calls that have not begun.
    """
    if executor is None:
        for index in range(count):
            if seconds_left() == 0:
                return
            yield function(index, seconds_left())
        return
    futures: dict[int, Future[Any]] = {}
    with _delivery(executor, function) as submit:
        try:
            for index in range(count):
                if seconds_left() == 0:
                    break
                futures[index] = submit(index, seconds_left())
            for index in list(futures):
                if _finished(futures[index], seconds_left()) and _turned_down(futures[index]):
                    futures[index] = submit(index, seconds_left(), carry=True)
                    _finished(futures[index], seconds_left())
                    for later in [i for i, future in futures.items() if _turned_down(future)]:
                        futures[later] = submit(later, seconds_left())
                if not futures[index].done() or _turned_down(futures[index]):
                    return
                yield futures.pop(index).result()
        finally:
            for future in futures.values():
                future.cancel()


def _finished(future: Future[Any], seconds: float | None) -> bool:
    try:
        future.exception(seconds)
    except TimeoutError:
        return False
    return True


def _turned_down(future: Future[Any]) -> bool:
    return future.done() and future.result() is _Reply.UNKNOWN_FUNCTION


@contextmanager
def _delivery(executor: Executor, function: Any) -> Iterator[_Submit]:
    client = getattr(executor, "_client", None)  # Dask's executor has no public way to its client
    if isinstance(executor, ThreadPoolExecutor) or hasattr(client, "scatter"):
        if client is not None:
            [function] = client.scatter([function], broadcast=True, hash=False)
        yield lambda *arguments, carry=False: executor.submit(_call, function, *arguments)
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
        yield lambda *arguments, carry=False: executor.submit(
            _call_by_digest, digest, payload if carry else str(path), *arguments
        )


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
