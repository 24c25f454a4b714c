"""Showing how far the routing is: as a bar on a terminal, and as lines in a log."""

import sys
import time
from typing import TYPE_CHECKING, Any, Self

from .._solvers.progress import DELAY, LINES, someone_is_watching, wanted_within

if TYPE_CHECKING:
    from tqdm import tqdm

_LINE_SECONDS = 5.0
_LAYOUT = "{desc} |{bar}| {elapsed}"


class RoutingProgress:
    """A context that shows nothing unless the work takes a while."""

    def __init__(self) -> None:
        wanted = wanted_within()
        self._has_lines = wanted == LINES
        self._is_shown = someone_is_watching() if wanted is None else bool(wanted)
        self._started = time.perf_counter()
        self._due = _LINE_SECONDS if self._has_lines else DELAY
        self._bar: tqdm[Any] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, text: str, done: float) -> None:
        """Take what has been done, in words and as a fraction of the whole."""
        elapsed = time.perf_counter() - self._started
        if not self._is_shown or elapsed < self._due:
            return
        if self._has_lines:
            print(f"{elapsed:.0f} s: {text}", file=sys.stderr, flush=True)
            self._due = elapsed + _LINE_SECONDS
            return
        if self._bar is None:
            import tqdm as bars

            self._bar = bars.tqdm(desc=text, total=1.0, bar_format=_LAYOUT, leave=False)
            self._bar.start_t -= elapsed
        self._bar.n = max(self._bar.n, min(done, 1.0))
        self._bar.set_description_str(text)
        self._due = elapsed + self._bar.mininterval
