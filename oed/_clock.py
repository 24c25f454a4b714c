"""The deadline of the solve in progress, for work too deep down to be handed it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ._errors import SolverError

GRACE = 1.0  # seconds more for finding any allowed design, without which there is nothing to return
FLOP_RATE = 1e10  # floating-point operations a second, by which work is planned for a slow core

_BRIEF = 2e9  # floating-point operations that any machine does in a second
_TIMED_ORDER = 800  # a product of this order runs at full speed, and is over in some 30 ms
_TIMINGS = 4  # a single one may have had to wake the threads, or been kept waiting

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed. Whoever set it catches this, and keeps the best result so far."""


class StepTooLong(OutOfTime):
    """The deadline has not passed, but the next step cannot end before it."""


@contextmanager
def interrupted_at(deadline: float) -> Iterator[None]:
    """Within this, long work raises `OutOfTime` once `time.perf_counter()` passes the deadline."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """The time to the deadline.

    Raises:
        OutOfTime: If there is none.
    """
    if (seconds := _deadline.get() - time.perf_counter()) <= 0:
        raise OutOfTime
    return seconds


def current_deadline() -> float:
    """That of the innermost `interrupted_at`, to hand to another thread or a later step."""
    return _deadline.get()


def require_time(operations: float) -> None:
    """Do not begin a step that cannot be interrupted, such as a call of LAPACK, and would be late.

    No step is faster than a matrix product, so what this refuses could not have been in time.

    Raises:
        OutOfTime: If so many floating-point operations take longer than the time left.
    """
    if operations < _BRIEF:
        return
    seconds = seconds_left()
    if operations <= _BRIEF * seconds:
        return
    if all(operations > _speed() * seconds for _ in range(_TIMINGS)):
        raise StepTooLong


def _speed() -> float:
    """Floating-point operations a second, with the threads and the load of this moment."""
    left, right, product = np.ones((3, _TIMED_ORDER, _TIMED_ORDER))
    started = time.perf_counter()
    np.matmul(left, right, out=product)
    return 2.0 * _TIMED_ORDER**3 / max(time.perf_counter() - started, 1e-9)


def nothing_in_time() -> SolverError:
    return SolverError(
        "The time_limit ended before the set-up had found any allowed design. Raise it."
    )
