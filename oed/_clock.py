"""The deadline of the solve in progress, for work too deep down to be handed it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ._errors import SolverError

GRACE = 1.0  # seconds more for finding any allowed design, without which there is nothing to return

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed. Whoever set it catches this, and keeps the best result so far."""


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


def nothing_in_time() -> SolverError:
    return SolverError(
        "The time_limit ended before any design was found that satisfies the constraints. Raise it."
    )
