"""What an executor tells of itself: its workers, and whether it is closed.

`Executor` has no interface for this, so it is read from Dask's and the standard pools' attributes.
"""

import time
import warnings
from concurrent.futures import Executor
from typing import Any

from .._errors import SolverError

POLL = 0.2  # seconds between looks at the clock and the workers, while a result is missing
CLOSED = "It is closed or shut down. Pass a running one, and keep it open until the solve returns."

_QUIET = 3.0  # seconds without a worker, after which the wait is explained
_SCHEDULER_TIMEOUT = 1.0  # seconds


class LostCallsError(SolverError):
    """An executor gave up on some calls, through no error that they raised."""


class ClosedClientError(LostCallsError):
    """Its calls never end, and Dask logs a traceback for each one that is cancelled."""


def worker_count(executor: Executor) -> int:
    """How many workers to plan for; at least two, since more may be starting."""
    require_open(executor)
    running = _dask_workers(executor)
    return max(int(getattr(executor, "_max_workers", 0)) if running is None else running, 2)


def require_open(executor: Executor) -> None:
    if is_closed(executor):
        raise SolverError(f"The executor cannot take any work. {CLOSED}")


class Watch:
    """Looks after an executor while its results are awaited.

    Attributes:
        has_no_workers: Whether it had none at the last look. Only Dask tells.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor, self._looked = executor, time.perf_counter()
        self._started, self._has_warned = self._looked, False
        self.has_no_workers = False

    def look(self) -> None:
        """Say what the wait is for, if it may have no end.

        Raises:
            LostCallsError: If a Dask client has been closed, which leaves its calls unfinished.
        """
        if has_closed_client(self._executor):
            raise ClosedClientError(f"The executor will not finish its calls. {CLOSED}")
        now = time.perf_counter()
        if now < self._looked + POLL:
            return
        had_none, self._looked = self.has_no_workers, now
        self.has_no_workers = _dask_workers(self._executor) == 0
        self._started = self._started if had_none else now
        if self.has_no_workers and now >= self._started + _QUIET and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "Waiting for a Dask worker: the scheduler has none. Start one, or stop with Ctrl-C "
                "and solve without the executor.",
                stacklevel=1,
            )


def dask_client(executor: Executor) -> Any:
    """Dask's executor has no public way to its client. None for any other executor."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "scatter") else None


def is_closed(executor: Executor) -> bool:
    """As far as it tells beforehand: the standard pools and Dask keep these private flags."""
    flags = [getattr(executor, name, None) for name in ("_shutdown", "_shutdown_thread")]
    return True in flags or has_closed_client(executor)


def has_closed_client(executor: Executor) -> bool:
    client = dask_client(executor)
    return client is not None and client.status in ("closing", "closed")


def _dask_workers(executor: Executor) -> int | None:
    """How many are up, or None if it is not Dask's."""
    if (client := dask_client(executor)) is None:
        return None
    if client.status != "running":  # it is closed, or has lost its scheduler
        return 0
    try:
        return len(client.nthreads(callback_timeout=_SCHEDULER_TIMEOUT))
    except TimeoutError:  # a scheduler that is this busy has work under way
        return None
    except (OSError, RuntimeError, AttributeError):  # it was closed just now
        return 0
