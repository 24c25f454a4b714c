"""A progress bar that shows the certified efficiency."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._objective import Report

_DELAY = 1.5  # seconds before a bar that nobody asked for appears


@contextmanager
def progress_bar(wanted: bool | None, tol: float) -> Iterator[Report]:
    """Yield the function that takes each efficiency. The bar fills with the digits gained."""
    shown = _someone_is_watching() if wanted is None else wanted
    started = time.perf_counter()
    appears = started + (0.0 if wanted else _DELAY)
    bar: Any = None

    def report(efficiency: float, done: tuple[int, int] | None = None) -> None:
        nonlocal bar
        if not shown or time.perf_counter() < appears:
            return
        if bar is None:
            from tqdm import tqdm

            bar = tqdm(total=1.0, bar_format="{desc} |{bar}| {elapsed}", leave=bool(wanted))
            bar.start_t -= time.perf_counter() - started
        digits = min(math.log(max(1 - efficiency, tol)) / math.log(tol), 1.0)
        bar.n = max(bar.n, digits if done is None else done[0] / done[1])
        count = "" if done is None else f"{done[0]} of {done[1]} done, "
        bar.set_description_str(f"{count}at least {percent(efficiency)} efficient")

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def percent(efficiency: float) -> str:
    """Rounded down, so that "at least" stays true."""
    return f"{math.floor(efficiency * 1e6) / 1e4:.4f}%"


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
