"""What one solver made of one design."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from ..._stored import unwrap
from ..solution import Solution

INTERRUPTED = "It was interrupted."


@dataclass(frozen=True, eq=False)
class Trial:
    """One solver's row in a `Comparison`. Without a solution, the numbers are None.

    Of several repeats it is the median: they are ordered by time, with the unsolved ones last,
    and the later of two in the middle counts.

    Attributes:
        solver: Its name, numbered if several share one.
        status: "optimal", "feasible", "failed", "unsupported" or "unavailable". In a study it is
            "invalid" if the design itself is infeasible, unbounded or not estimable.
        value: The criterion at its weights.
        efficiency_bound: The efficiency that this solver itself certified.
        distance: Σ|w − w*| / Σw*, where w* are the weights with the best value. It can be large
            between optimal designs, because the optimum need not be unique.
        compile_seconds: The time spent on building a conic program.
        solve_seconds: The rest of the time, the certificate included.
        iterations: Iterations or nodes, if the solver counts any.
        reason: Why the status is not "optimal", or why that of a repeat was not; else empty.
        solution: The `Solution`, if there is one.
        design: In a study, the design's name.
        times: With repeats, the seconds of each that found a design, in the order of running.
        peak_bytes: With `isolate=True`, the most memory that the process of any repeat held.
    """

    solver: str
    status: str
    value: float | None = None
    efficiency_bound: float | None = None
    distance: float | None = None
    compile_seconds: float | None = None
    solve_seconds: float | None = None
    iterations: int | None = None
    reason: str = ""
    solution: Solution | None = None
    design: Hashable = None
    times: tuple[float, ...] = ()
    peak_bytes: int | None = None

    @property
    def seconds(self) -> float | None:
        """The time of compiling and solving."""
        if self.solve_seconds is None:
            return None
        return self.solve_seconds + (self.compile_seconds or 0.0)


def trial_of(solver: str, solution: Solution, reason: str) -> Trial:
    return Trial(
        solver,
        solution.status,
        solution.value,
        solution.efficiency_bound,
        compile_seconds=solution.compile_seconds,
        solve_seconds=max(solution.seconds - solution.compile_seconds, 0.0),
        iterations=solution.iterations,
        reason=reason,
        solution=solution,
    )


def is_solved(trial: Trial) -> bool:
    """Whether it reached its tolerance, if only by a bound that rests on a search of a region."""
    if trial.solution is None:
        return trial.status == "optimal"
    return trial.solution.efficiency_bound >= 1 - unwrap(trial.solution).tol


def median_of(repeats: Sequence[Trial]) -> Trial:
    """The row that stands for all of them."""
    if len(repeats) == 1:
        return repeats[0]
    ordered = sorted(
        repeats, key=lambda run: (not is_solved(run), run.solution is None, run.seconds or 0.0)
    )
    median, worst = ordered[len(ordered) // 2], ordered[-1]
    reason = median.reason
    if worst.status != median.status:
        count = sum(run.status == worst.status for run in repeats)
        others = f"{count} of {len(repeats)} repeats had the status {worst.status!r}."
        reason = " ".join(filter(None, [reason, others, worst.reason]))
    peaks = [run.peak_bytes for run in repeats if run.peak_bytes is not None]
    times = tuple(run.seconds for run in repeats if run.seconds is not None)
    return replace(median, reason=reason, times=times, peak_bytes=max(peaks, default=None))


def numbered(names: Sequence[str]) -> list[str]:
    """The names of solvers, with a number after each that repeats an earlier one."""
    distinct: list[str] = []
    for name in names:
        label, number = name, 1
        while label in distinct:
            number += 1
            label = f"{name} #{number}"
        distinct.append(label)
    return distinct
