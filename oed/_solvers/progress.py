"""Showing the certified efficiency: as a bar on a terminal, and as lines in a log."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Final, Protocol

LINES: Final = "lines"  # as `progress`, for a standard error that is not a terminal

DELAY = 1.5  # seconds before a bar that nobody asked for appears
_LINE_SECONDS = 5.0

_inner: ContextVar[bool | str | None] = ContextVar("inner progress", default=None)


class Progress(Protocol):
    def __call__(self, efficiency: float, done: tuple[int, int] | None = None) -> None:
        """Take the certified efficiency so far and, for a fixed amount of work, the part done."""


@contextmanager
def inner_progress(wanted: bool | str | None) -> Iterator[None]:
    """Pass `progress` on to work that starts wherever it is first needed, such as routing.

    `None` leaves an outer choice as it is.
    """
    token = _inner.set(wanted_within() if wanted is None else wanted)
    try:
        yield
    finally:
        _inner.reset(token)


def wanted_within() -> bool | str | None:
    """The choice of the innermost `inner_progress`."""
    return _inner.get()


def progress_display(wanted: bool | str | None, tol: float) -> AbstractContextManager[Progress]:
    """Yields the function that takes each efficiency."""
    if wanted == LINES:
        return _lines()
    if someone_is_watching() if wanted is None else wanted:
        return _bar(bool(wanted), tol)
    return nullcontext(lambda efficiency, done=None: None)


@contextmanager
def _bar(asked: bool, tol: float) -> Iterator[Progress]:
    """It fills with the digits gained."""
    started = time.perf_counter()
    bar: Any = None

    def report(efficiency: float, done: tuple[int, int] | None = None) -> None:
        nonlocal bar
        if not asked and time.perf_counter() < started + DELAY:
            return
        if bar is None:
            from tqdm import tqdm

            bar = tqdm(total=1.0, bar_format="{desc} |{bar}| {elapsed}", leave=asked)
            bar.start_t -= time.perf_counter() - started
        digits = min(math.log(max(1 - efficiency, tol)) / math.log(tol), 1.0)
        bar.n = max(bar.n, digits if done is None else done[0] / done[1])
        bar.set_description_str(_described(efficiency, done))

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def _lines() -> Iterator[Progress]:
    """A thread writes them, because one iteration can take minutes."""
    started, ended, latest = time.perf_counter(), threading.Event(), "no bound yet"

    def report(efficiency: float, done: tuple[int, int] | None = None) -> None:
        nonlocal latest
        latest = _described(efficiency, done)

    def write() -> None:
        while not ended.wait(_LINE_SECONDS):
            print(f"{time.perf_counter() - started:.0f} s: {latest}", file=sys.stderr, flush=True)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield report
    finally:
        ended.set()
        writer.join()


def _described(efficiency: float, done: tuple[int, int] | None) -> str:
    count = "" if done is None else f"{done[0]} of {done[1]} done, "
    return f"{count}at least {percent(efficiency)} efficient"


def percent(efficiency: float) -> str:
    """Rounded down, so that "at least" stays true. Only rounding error is forgiven."""
    return f"{math.floor(efficiency * 1e6 + 1e-6) / 1e4:.4f}%"


def someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
