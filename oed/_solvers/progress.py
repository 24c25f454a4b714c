"""A progress bar that shows the certified efficiency."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.5  # seconds before a bar that nobody asked for appears


@contextmanager
def progress_bar(wanted: bool | None, tol: float) -> Iterator[Callable[[float], None]]:
    """Yield the function that takes each efficiency. The bar fills with the digits gained."""
    shown = _someone_is_watching() if wanted is None else wanted
    appears = time.perf_counter() + (0.0 if wanted else _DELAY)
    bar: Any = None
    best = 0.0

    def report(efficiency: float) -> None:
        nonlocal bar, best
        best = max(best, efficiency)
        if not shown or time.perf_counter() < appears:
            return
        if bar is None:
            from tqdm import tqdm

            bar = tqdm(total=1.0, bar_format="{desc} |{bar}| {elapsed}", leave=bool(wanted))
            bar.start_t -= 0.0 if wanted else _DELAY
        bar.n = min(math.log(max(1 - best, tol)) / math.log(tol), 1.0)
        bar.set_description_str(f"at least {percent(best)} efficient")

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
