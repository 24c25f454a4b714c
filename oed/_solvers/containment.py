"""Calling a backend so that it can neither overrun the time limit by far nor end the process.

Compiled solvers look at the clock and at Ctrl-C only between iterations, and some abort if they
cannot allocate. Where that matters they run in a child process, which takes about a second to
start. Only the built-in backends estimate their needs, so any other one stays in this process,
with whatever state it keeps.
"""

import math
import time
from contextlib import suppress
from functools import partial

from .._clock import GRACE
from .._errors import SolverError
from .._isolation import CannotIsolate, Send, call_in_child, is_child
from .._memory import require_memory, usable_memory
from ..conic import Backend, ConicProgram, ConicResult, StopReason

INSTEAD = 'Use solver="newton", or a target K with fewer columns.'

_OVERRUN = 0.1  # the fraction of the time limit by which a step in this process may pass it
_LONG = 10.0  # seconds of one step, beside which a child's start-up does not count
_LAST_CALL = 0.4  # seconds after the limit, in which a child may still hand in its point
_FILL = 30.0  # times the known need, that the fill of a factorisation may take
_SMALL_BYTES = 3e7


def require_backend_memory(backend: Backend, program: ConicProgram) -> None:
    require_memory(_least_bytes(backend, program), f"Solver {backend.name!r}", INSTEAD)


def _least_bytes(backend: Backend, program: ConicProgram) -> float:
    estimate = getattr(backend, "_least_bytes", None)
    return 0.0 if estimate is None else float(estimate(program))


def solve_contained(
    backend: Backend, program: ConicProgram, tol: float, time_limit: float | None
) -> ConicResult:
    """The backend's result, which has no point if the solver had to be killed at the limit.

    Raises:
        SolverError: If the solver crashed.
    """
    if _needs_child(backend, program, time_limit):
        started = time.perf_counter()
        with suppress(CannotIsolate):
            return _solve_in_child(backend, program, tol, time_limit)
        if time_limit is not None:
            time_limit = max(time_limit - (time.perf_counter() - started), 0.0)
    return backend.solve(program, tol=tol, time_limit=time_limit)


def _needs_child(backend: Backend, program: ConicProgram, time_limit: float | None) -> bool:
    step_seconds = getattr(backend, "_step_seconds", None)
    # Killing a search for whole runs would lose its best plan, and nothing could take its place.
    if step_seconds is None or len(program.integer) or is_child():
        return False
    bearable = _LONG if time_limit is None else min(max(_OVERRUN * time_limit, GRACE), _LONG)
    if step_seconds(program) > bearable:
        return True
    size = _least_bytes(backend, program)
    return size > _SMALL_BYTES and _FILL * size > usable_memory()


def _solve_in_child(
    backend: Backend, program: ConicProgram, tol: float, time_limit: float | None
) -> ConicResult:
    out_of_time = ConicResult(StopReason.TIME_LIMIT, iterations=0)
    if time_limit == 0:
        return out_of_time
    seconds = math.inf if time_limit is None else time_limit
    work = partial(_solve_until, backend, program, tol, time.time() + seconds)
    deadline = time.perf_counter() + seconds * (1 + _OVERRUN) + _LAST_CALL
    ending = call_in_child(work, deadline=deadline)
    if ending.error is not None:
        raise ending.error
    if ending.status == "crashed":
        raise SolverError(
            f"Solver {backend.name!r} crashed after taking {ending.peak_memory / 1e9:.1f} GB: "
            f'{ending.reason}. If memory ran out, allow more or use solver="newton".'
        )
    return ending.value or out_of_time


def _solve_until(
    backend: Backend, program: ConicProgram, tol: float, end: float, send: Send
) -> ConicResult:
    """The `end` is a `time.time()`, which unlike `perf_counter` all processes share."""
    time_limit = None if end == math.inf else max(end - time.time(), 0.0)
    return backend.solve(program, tol=tol, time_limit=time_limit)
