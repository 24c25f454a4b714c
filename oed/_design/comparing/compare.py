"""Designs through several solvers, side by side."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..._errors import InvalidInputError, SolverUnavailableError
from ..._scalars import as_count, as_flag
from ..._solvers.registry import available_solvers, resolve
from ..._solvers.solver import Solver
from ..arguments import controls_of
from ..design import Design
from ..solution import Solution
from .comparison import Comparison
from .study_progress import StudyProgress, Wanted
from .timed_run import Run, warm_up
from .trial import INTERRUPTED, Trial, median_of, numbered, trial_of

TIME_LIMIT = 30.0

_Designs: TypeAlias = Design | Mapping[Any, Design] | Iterable[Design]


def compare(
    design: _Designs | None = None,
    solvers: Any = None,
    repeats: int = 1,
    isolate: bool = False,
    *,
    tol: float = 1e-6,
    time_limit: float | None = TIME_LIMIT,
    progress: Wanted = None,
    designs: _Designs | None = None,
) -> Comparison:
    """Solve a design, or each of several, with each of several solvers in turn.

    A solver that fails, does not apply or cannot run gets a row with the reason, and nothing
    warns. Each run gets a copy of the design on which nothing is cached. The times leave out
    imports and the standard form, which all solvers need.

    Args:
        design: One design; if it is infeasible or not estimable, that is raised. Or, for a
            *study*, a list of designs or a mapping from names. There such a design gets rows with
            the status "invalid".
        solvers: Names, "auto" among them, or solver objects: a list, or a mapping from the names
            that their rows are to have. By default `available_solvers()`.
        repeats: How often each solver runs on each design. The row is that of the median run.
        isolate: Whether each run has a process of its own. Its peak memory is then measured, it is
            killed a second after the time limit, and a crash is a row with the status "failed".
        tol: Each solver stops at a proved efficiency of 1 − tol.
        time_limit: Seconds for each run, or None. A solver checks it between iterations.
        progress: As for `Design.solve`, but a function is called with each run's `Trial`.
        designs: Another name for `design`.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its attribute `comparison` has the finished rows and one for
            the run that was cut short. It is None if nothing had been found yet.

    Examples:
        >>> import oed
        >>> design = oed.Design(oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]]), "A")
        >>> [(row.solver, round(row.value, 4)) for row in oed.compare(design, ["newton", "scs"])]
        [('newton', 2.0), ('scs', 2.0)]
    """
    if design is not None and designs is not None:
        raise InvalidInputError("designs is another name for design. Give only one of them.")
    problems = _named_designs(designs if design is None else design)
    repeats = as_count(repeats, "repeats must be a whole number from 1 up")
    isolate = as_flag(isolate, "isolate")
    controls_of(tol, time_limit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = _Study(problems, _entrants(solvers), repeats, isolate, tol, time_limit)
        try:
            study.run(progress)
        except KeyboardInterrupt as interrupt:
            best = vars(interrupt).setdefault("solution", None)
            vars(interrupt)["comparison"] = study.cut_short(best)
            raise
    return study.comparison()


@dataclass
class _Study:
    """The loop over designs, repeats and solvers, and what it has finished.

    Attributes:
        entrants: By name, each algorithm, or at once the row of one that cannot run.
    """

    problems: Design | dict[Hashable, Design]
    entrants: dict[str, Solver | Trial]
    repeats: int
    isolate: bool
    tol: float
    time_limit: float | None

    def __post_init__(self) -> None:
        self._finished: dict[tuple[Hashable, str], list[Trial]] = {}
        self._current: tuple[Hashable, str] | None = None
        self._warm: set[tuple[str, bool]] = set()

    def run(self, wanted: Wanted) -> None:
        designs = self.problems if isinstance(self.problems, dict) else {None: self.problems}
        each = self.repeats * len(self.entrants)
        counts_runs = isinstance(self.problems, dict) or self.repeats > 1 or self.isolate
        with closing(StudyProgress(wanted, each * len(designs), counts_runs)) as progress:
            for name, design in designs.items():
                # The solvers take turns, so that a drift in the machine's speed meets them all.
                for solver in [*self.entrants] * self.repeats:
                    self._take_turn(name, design, solver, progress)

    def _take_turn(
        self, name: Hashable, design: Design, solver: str, progress: StudyProgress
    ) -> None:
        earlier = self._finished.get((name, solver), [])
        if earlier and earlier[0].status in ("unavailable", "unsupported", "invalid"):
            progress.skip(1)
            return
        self._current = name, solver
        progress.begin(name, solver)
        try:
            trial = replace(self._trial(design, solver, progress), design=name)
        except Exception as error:  # the design's fault, whatever the solver
            if isinstance(self.problems, Design):
                raise
            trial = Trial(solver, "invalid", reason=f"{type(error).__name__}: {error}", design=name)
            for other in self.entrants:
                self._finished[name, other] = [replace(trial, solver=other)]
        else:
            self._finished[name, solver] = [*earlier, trial]
        progress.end(trial)

    def _trial(self, design: Design, solver: str, progress: StudyProgress) -> Trial:
        entrant = self.entrants[solver]
        if isinstance(entrant, Trial):
            return replace(entrant, solver=solver)
        run = Run(design, solver, entrant, self.tol, self.time_limit)
        if self.isolate:
            return run.isolated()
        if (solver, design.integer) not in self._warm:
            self._warm.add((solver, design.integer))
            warm_up(entrant, design)
        return run.here(progress.within_runs)

    def comparison(self) -> Comparison:
        rows = map(median_of, self._finished.values())
        return Comparison(self.problems, rows, time_limit=self.time_limit)

    def cut_short(self, best: Solution | None) -> Comparison | None:
        """After Ctrl-C, where `best` is what the current run had found."""
        if self._current is None or (best is None and not self._finished):
            return None
        name, solver = self._current
        trial = Trial(solver, "failed", reason=INTERRUPTED)
        if best is not None:
            trial = trial_of(solver, best, INTERRUPTED)
        self._finished.setdefault(self._current, [replace(trial, design=name)])
        return self.comparison()


def _named_designs(designs: object) -> Design | dict[Hashable, Design]:
    if isinstance(designs, Design):
        return designs
    if isinstance(designs, Mapping):
        named = dict(designs)
    elif isinstance(designs, Iterable) and not isinstance(designs, str):
        named = {f"design {number}": each for number, each in enumerate(designs, start=1)}
    else:
        raise InvalidInputError(
            "compare takes a Design, a list of designs or a mapping from names to designs, "
            f"not a {type(designs).__name__}."
        )
    if not named:
        raise InvalidInputError("designs is empty. Give at least one.")
    for name, design in named.items():
        if not isinstance(design, Design):
            raise InvalidInputError(
                f"compare takes a Design, or several, but {name!r} is a {type(design).__name__}."
            )
    return named


def _entrants(solvers: Any) -> dict[str, Solver | Trial]:
    if solvers is None:
        solvers = available_solvers()
    elif isinstance(solvers, str) or not isinstance(solvers, Iterable):
        solvers = [solvers]
    if isinstance(solvers, Mapping):
        entrants = [_entrant(solver) for solver in solvers.values()]
        names = [str(name) for name in solvers]
    else:
        entrants = [_entrant(solver) for solver in solvers]
        names = [each.solver if isinstance(each, Trial) else each.name for each in entrants]
    if not entrants:
        raise InvalidInputError("solvers is empty. Name at least one, or pass None for all.")
    return dict(zip(numbered(names), entrants, strict=True))


def _entrant(solver: Any) -> Solver | Trial:
    try:
        return resolve(solver)
    except SolverUnavailableError as error:
        name = solver.lower() if isinstance(solver, str) else str(solver.name)
        reason = str(error).removeprefix(f"Solver {name!r} cannot run. ")
        return Trial(name, "unavailable", reason=reason)
