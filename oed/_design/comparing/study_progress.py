"""Showing how far a study is: as a bar on a terminal, and as lines in a log."""

import sys
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from ..._solvers.progress import DELAY, LINES, someone_is_watching
from ..._tables.display import duration, printable, shortened
from .trial import Trial

if TYPE_CHECKING:
    from tqdm import tqdm

Wanted = bool | str | Callable[[Trial], object] | None

_LABEL_LENGTH = 40


class StudyProgress:
    """Counts the runs.

    Attributes:
        within_runs: What each solve is to show of itself.
    """

    def __init__(self, wanted: Wanted, runs: int, counts_runs: bool) -> None:
        self._function = wanted if callable(wanted) else None
        shown = False if callable(wanted) else wanted
        self._has_lines = counts_runs and shown == LINES
        self.within_runs = shown if self._has_lines or not counts_runs else False
        self._runs, self._done, self._label = runs, 0, ""
        self._bar: tqdm[Any] | None = None
        has_bar = someone_is_watching() if shown is None else shown and shown != LINES
        if counts_runs and has_bar:
            import tqdm as bars

            layout = "{n} of {total} runs |{bar}| {elapsed} {desc}"
            delay = 0 if shown else DELAY
            self._bar = bars.tqdm(
                total=runs, bar_format=layout, leave=bool(shown), delay=delay, miniters=0
            )

    def begin(self, design: Hashable, solver: str) -> None:
        self._label = printable(solver if design is None else f"{design}, {solver}")
        if self._bar is not None:
            self._bar.set_description_str(shortened(self._label, _LABEL_LENGTH), refresh=False)
            self._bar.update(0)

    def end(self, trial: Trial) -> None:
        self.skip(1)
        if self._has_lines:
            took = "" if trial.seconds is None else f", {duration(trial.seconds)}"
            line = f"Run {self._done} of {self._runs}: {self._label}: {trial.status}{took}"
            print(line, file=sys.stderr, flush=True)
        if self._function is not None:
            self._function(trial)

    def skip(self, runs: int) -> None:
        self._done += runs
        if self._bar is not None:
            self._bar.update(runs)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
