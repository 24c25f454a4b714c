"""What `compare` returns, and its tables."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InvalidInputError
from ..._objective import PROVED
from ..._solvers.progress import percent
from ..._stored import Stored, stored, unwrap
from ..._tables.display import block, duration
from ..._tables.results import Column, ResultTable, formatted
from ..._types import Axes, Frame
from ..design import Design
from ..solution import Solution
from .standings import Standings
from .trial import Trial, numbered


@stored("comparison", "design designs rows best time_limit")
class Comparison(Stored):
    """What `compare` found. Iterate over it, or index it by a solver's name or by position.

    One of several designs is a *study*. There `study[design]` is the comparison on the design of
    that name, and `study[design, solver]` is a row.

    Attributes:
        design: The design that was solved; None in a study.
        designs: In a study, the designs by name; else None.
        rows: For each design and solver, a `Trial`.
        best: The solution with the smallest value; None if no solver found one, and in a study.
        time_limit: The seconds that each run had, if they were limited.
    """

    design: Design | None
    rows: tuple[Trial, ...]
    best: Solution | None
    # Pickles of earlier releases lack these two.
    designs: dict[Hashable, Design] | None = None
    time_limit: float | None = None

    def __init__(
        self,
        design: Design | Mapping[Any, Design],
        trials: Iterable[Trial],
        *,
        time_limit: float | None = None,
    ) -> None:
        self._set(time_limit=time_limit)
        if not isinstance(design, Mapping):
            trials = list(trials)
            rows = _side_by_side(design, trials)
            self._set(design=design, designs=None, rows=tuple(rows), best=_best(trials))
            return
        by_design: dict[Hashable, list[Trial]] = {name: [] for name in design}
        for trial in trials:
            if trial.design not in by_design:
                raise InvalidInputError(
                    f"The trial of {trial.solver!r} has design={trial.design!r}, which is not "
                    "among the names of the designs."
                )
            by_design[trial.design].append(trial)
        rows = [row for name, own in by_design.items() for row in _side_by_side(design[name], own)]
        self._set(design=None, designs=dict(design), rows=tuple(rows), best=None)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Trial]:
        return iter(self.rows)

    def __getitem__(self, key: Any) -> Any:
        if self.designs is None:
            return self._of_solver(key) if isinstance(key, str) else self.rows[key]
        if not isinstance(key, slice) and key in self.designs:
            own = [row for row in self.rows if row.design == key]
            return Comparison(self.designs[key], own, time_limit=self.time_limit)
        if isinstance(key, tuple) and len(key) == 2 and key[0] in self.designs:
            return self[key[0]][key[1]]
        if isinstance(key, int | slice):
            return self.rows[key]
        raise InvalidInputError(
            f"There is no design {key!r}. Write study[design] or study[design, solver], with one "
            f"of these designs: {', '.join(map(str, self.designs))}."
        )

    def _of_solver(self, solver: str) -> Trial:
        alike = [row for row in self.rows if row.solver.lower() == solver.lower()]
        if not alike:
            compared = ", ".join(row.solver for row in self.rows)
            raise InvalidInputError(f"Solver {solver!r} was not compared. These were: {compared}.")
        return next((row for row in alike if row.solver == solver), alike[0])

    def to_frame(self) -> Frame:
        """A pandas table, indexed by solver. A study's has the columns `design` and `solver`."""
        table = trial_table(self).to_frame(indexed=self.designs is None)
        numbers = table.columns.difference(["design", "solver", "status", "reason"])
        counts = numbers.intersection(["iterations", "peak_bytes"])
        return table.astype(dict.fromkeys(numbers, float) | dict.fromkeys(counts, "Int64"))

    def summary(self) -> Frame:
        """A pandas table with a row for each solver that can run here.

        It counts the `designs`, those `solved` to within `tol`, and those on which the
        solver was `fastest`. The `shifted_geometric_mean` of its times t is
        exp(mean(log(t + 0.1 s))) − 0.1 s. An unsolved run counts there as the time limit, or as
        the longest solved run if that is longer; without a limit, as twice the longest run.
        Designs that are invalid, or that Ctrl-C left unfinished, count for no solver.
        """
        table = standings_of(self).table().to_frame()
        return table.astype({"shifted_geometric_mean": float})

    def plot(self, ax: Axes = None, *, kind: str | None = None) -> Axes:
        """Draw it, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            kind: "times" for a bar for each solver, which is the default for one design.
                "profile" for Dolan and Moré's performance profile, the default for a study.
                "convergence" for the proved gap against time.
        """
        from ..._plots import plot_comparison

        return plot_comparison(self, ax, kind)

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self._shown())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return block(*(table.html() for table in self._shown()))

    def _shown(self) -> list[ResultTable]:
        table, notes = trial_table(self), _notes(self)
        hidden = {"reason"}
        if self.designs is not None:
            hidden |= {"distance", "compile_seconds", "solve_seconds"}
        columns = [column for column in table.columns if column.name not in hidden]
        rows = ResultTable(columns, ["", *notes] if notes else [])
        return [rows] if self.designs is None else [rows, standings_of(self).table()]


def standings_of(comparison: Comparison) -> Standings:
    return Standings.of(comparison.rows, comparison.time_limit)


def trial_table(comparison: Comparison) -> ResultTable:
    rows = comparison.rows
    columns = [
        Column("solver", ()),
        Column("status", ()),
        Column("value", (), formatted(".7g")),
        Column("efficiency_bound", (), percent, "efficiency >="),
        Column("distance", (), lambda distance: f"{distance:.1e}" if distance else "0"),
        Column("compile_seconds", (), lambda time: duration(time) if time else "", "compile"),
        Column("solve_seconds", (), duration, "solve"),
        Column("iterations", (), formatted(",")),
        Column("reason", ()),
    ]
    if comparison.designs is not None:
        columns = [Column("design", ()), *columns, Column("seconds", (), duration, "time")]
    if any(row.peak_bytes is not None for row in rows):
        columns.append(Column("peak_bytes", (), lambda size: f"{size / 1e6:,.0f} MB", "memory"))
    columns = [c._replace(values=[getattr(row, str(c.name)) for row in rows]) for c in columns]
    if any(row.times for row in rows):
        least = [min(row.times, default=None) for row in rows]
        most = [max(row.times, default=None) for row in rows]
        columns.append(Column("min_seconds", least, duration, "min"))
        columns.append(Column("max_seconds", most, duration, "max"))
    return ResultTable(columns)


def _best(trials: Sequence[Trial]) -> Solution | None:
    solutions = [trial.solution for trial in trials if trial.solution is not None]
    return min(solutions, key=lambda solution: solution.value, default=None)


def _side_by_side(design: Design, trials: Sequence[Trial]) -> list[Trial]:
    """The trials of one design, with names that differ and their distances from the best."""
    best, names = _best(trials), numbered([trial.solver for trial in trials])
    is_listed = not unwrap(design).is_open  # or else each solution has points of its own
    rows = []
    for name, trial in zip(names, trials, strict=True):
        trial = replace(trial, solver=name)
        if best is not None and trial.solution is not None and is_listed:
            apart = np.abs(trial.solution.weights - best.weights).sum()
            trial = replace(trial, distance=float(apart / (best.weights.sum() or 1.0)))
        rows.append(trial)
    return rows


def _notes(comparison: Comparison) -> list[str]:
    """The reasons. In a study, what holds for a whole design or solver is said once."""

    def subject(row: Trial) -> str:
        if comparison.designs is None or row.status == "unavailable":
            return row.solver
        return str(row.design) if row.status == "invalid" else f"{row.design}, {row.solver}"

    notes = [f"{subject(row)}: {row.reason}" for row in comparison if row.reason]
    for row in comparison:
        if row.solution and row.solution.lower_bound and row.solution.bound_source != PROVED:
            notes.append(f"{subject(row)}: The bound is from {row.solution.bound_source}.")
    return list(dict.fromkeys(notes))
