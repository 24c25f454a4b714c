"""How solvers rank over many designs: shifted geometric means, and performance ratios."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._tables.display import counted, duration
from ..._tables.results import Column, ResultTable
from ..._types import Array
from .trial import INTERRUPTED, Trial, is_solved

SHIFT = 0.1  # seconds, so that a ratio between two negligible times does not decide the mean
_TICK = 1e-9  # seconds; no clock tells less from nothing


class Standings(NamedTuple):
    """The times of the solvers that can run here, on the designs that all have had their turn at.

    Attributes:
        seconds: A row for each design and a column for each solver; infinity where unsolved.
        charge: The seconds that an unsolved run counts as. No solved run has more.
        charged_as: What that time is, in words.
        left_out: The designs that are invalid or unfinished.
    """

    solvers: list[str]
    seconds: Array
    charge: float
    charged_as: str
    left_out: list[Hashable]

    @classmethod
    def of(cls, trials: Sequence[Trial], time_limit: float | None) -> "Standings":
        by_design: dict[Hashable, dict[str, Trial]] = {}
        for trial in trials:
            if trial.status != "unavailable":
                by_design.setdefault(trial.design, {})[trial.solver] = trial
        solvers = list(dict.fromkeys(name for row in by_design.values() for name in row))
        left_out = [name for name, row in by_design.items() if not _counts(row, solvers)]
        rows = [row for name, row in by_design.items() if name not in left_out]
        runs = [row[solver] for row in rows for solver in solvers]
        times = np.array([run.seconds or 0.0 for run in runs])
        solved = np.array([is_solved(run) for run in runs], dtype=bool)
        seconds = np.where(solved, times, np.inf).reshape(len(rows), len(solvers))

        slowest_solved = float(times[solved].max(initial=0.0))
        if time_limit is None or time_limit == np.inf:
            charge, charged_as = 2 * float(times.max(initial=0.0)), "twice the longest run"
        elif slowest_solved > time_limit:
            charge, charged_as = slowest_solved, "the longest solved run"
        else:
            charge, charged_as = time_limit, "the time limit"
        return cls(solvers, seconds, charge, charged_as, left_out)

    @property
    def solved(self) -> Array:
        return np.asarray(np.isfinite(self.seconds).sum(axis=0))

    @property
    def means(self) -> Array:
        """exp(mean(log(t + shift))) − shift for each solver; NaN if no design counts."""
        if not len(self.seconds):
            return np.full(len(self.solvers), np.nan)
        charged = np.minimum(self.seconds, self.charge)
        return np.asarray(SHIFT * np.expm1(np.log1p(charged / SHIFT).mean(axis=0)))

    @property
    def ratios(self) -> Array:
        """Each time over the best on its design, as Dolan and Moré define it; else infinity."""
        seconds = np.maximum(self.seconds, _TICK)
        best = seconds.min(axis=1, keepdims=True, initial=np.inf)
        return np.asarray(seconds / np.where(np.isfinite(best), best, 1.0))

    def table(self) -> ResultTable:
        means = [None if np.isnan(mean) else float(mean) for mean in self.means]
        columns = [
            Column("solver", self.solvers),
            Column("solved", self.solved),
            Column("designs", [len(self.seconds)] * len(self.solvers), heading="of"),
            Column("fastest", (self.ratios == 1).sum(axis=0)),
            Column("shifted_geometric_mean", means, duration, "mean time"),
        ]
        notes = [
            "",
            f"Solved means within tol. The mean is geometric, with a shift of {SHIFT:g} s.",
            f"An unsolved run counts as {self.charged_as}, {self.charge:.3g} s.",
        ]
        if self.left_out:
            count, names = counted(len(self.left_out), "design"), map(str, self.left_out)
            notes.append(f"It leaves out {count}, as invalid or unfinished: {', '.join(names)}.")
        return ResultTable(columns, notes)


def _counts(row: dict[str, Trial], solvers: Sequence[str]) -> bool:
    """Whether a design tells anything about all of the solvers."""
    is_void = any(run.status == "invalid" or run.reason == INTERRUPTED for run in row.values())
    return len(row) == len(solvers) and not is_void
