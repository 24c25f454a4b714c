"""One run of one solver on one design, on equal terms with every other run."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ..._candidates.candidates import Candidates
from ..._candidates.experiments import Experiments
from ..._clock import GRACE
from ..._errors import InfeasibleError, NotEstimableError, UnboundedError
from ..._frozen import changed, freeze
from ..._solvers.auto import Auto
from ..._solvers.dispatch import run
from ..._solvers.progress import inner_progress
from ..._solvers.solver import Solver, unsupported
from ..._stored import unwrap, wrap
from ...conic import StopReason
from ..arguments import controls_of
from ..design import Design
from ..recovery import Result
from ..solution import Solution
from ..solving import lacking, lower, solve
from ..specification import Specification
from .trial import Trial, trial_of

_FAULTS = (InfeasibleError, NotEstimableError, UnboundedError)
_SET_UP = 5.0  # seconds beyond the time limit that a child has before its clock starts


class Run(NamedTuple):
    """What is to be timed. An error that is the design's fault is raised; a solver's is a row."""

    design: Design
    name: str
    algorithm: Solver
    tol: float
    time_limit: float | None

    def here(self, progress: bool | str | None) -> Trial:
        """Run in this process."""
        try:
            with inner_progress(progress):
                return self._row(self._timed(_prepared(unwrap(self.design)), progress))
        except KeyboardInterrupt as interrupt:
            best = getattr(interrupt, "solution", None)
            vars(interrupt)["solution"] = best and self._solution(unwrap(best))
            raise

    def isolated(self) -> Trial:
        """Run in a process of its own, which is killed if it overruns the time limit."""
        from ..._isolation import CannotIsolate, call_in_child

        limit = None if self.time_limit is None else self.time_limit + _SET_UP
        try:
            ending = call_in_child(partial(Run._in_child, self), time_limit=limit)
        except CannotIsolate as error:
            return Trial(self.name, "failed", reason=str(error))
        if isinstance(ending.error, Exception):
            raise ending.error
        found = ending.value or Trial(self.name, "failed", reason=f"It ended: {ending.reason}.")
        return replace(self._row(found), peak_bytes=ending.peak_memory or None)

    def _in_child(self, send: Callable[[object], None]) -> Result | Trial:
        from ..._isolation import NewLimit

        warnings.simplefilter("ignore")
        warm_up(self.algorithm, self.design)
        design = _prepared(unwrap(self.design))
        if self.time_limit is not None:
            send(NewLimit(self.time_limit + GRACE))
        found = self._timed(design, progress=False)
        if isinstance(found, Trial) or design.is_open:
            return found
        return changed(found, design=None)  # the parent has it

    def _timed(self, design: Specification, progress: bool | str | None) -> Result | Trial:
        """The result, or else the row that says why there is none."""
        started, controls = time.perf_counter(), controls_of(self.tol, self.time_limit)
        try:
            if missing := lacking(design, self.algorithm):
                return Trial(self.name, "unsupported", reason=f"It does not take {missing}.")
            result = solve(design, self.algorithm, controls, progress=progress)
        except Exception as error:  # a third party's solver may raise anything
            if design.is_open and isinstance(error, _FAULTS):  # only its solve can find those
                raise
            return Trial(self.name, "failed", reason=f"{type(error).__name__}: {error}")
        # To tell what it takes, a backend has compiled its program before the solve began.
        seconds = time.perf_counter() - started
        history = result.history + np.array([seconds - result.seconds, 0.0, 0.0])
        return replace(result, seconds=seconds, history=freeze(history))

    def _row(self, found: Result | Trial) -> Trial:
        if isinstance(found, Trial):
            return found
        reason = found.stop_reason
        ending = "ended" if reason is StopReason.CONVERGED else f"stopped ({reason})"
        is_short = found.efficiency_bound < 1 - self.tol
        why = f"It {ending} short of tol={self.tol:g}. {found.remark}".strip() if is_short else ""
        return trial_of(self.name, self._solution(found), why)

    def _solution(self, result: Result) -> Solution:
        """As one of the user's own design, so that the run's copy and its caches are freed."""
        own = unwrap(self.design)
        design = changed(result.design, parent=own) if own.is_open else own
        return wrap(Solution, changed(result, design=design))


def warm_up(algorithm: Solver, design: Design) -> None:
    """Solve a tiny design, so that the solver's imports are done before the clock starts."""
    line = Candidates.from_rows([[1.0, -1.0], [1.0, 0.0], [1.0, 2.0]])
    tiny = unwrap(Design(line, total=3, integer=design.integer))
    task = controls_of(1e-2, 1.0).task(lower(tiny))
    with suppress(Exception):  # the real solve reports what is wrong
        # If it does not apply, another stands in for the sake of the code that they share.
        run(task, algorithm if unsupported(algorithm, task) is None else Auto())


def _prepared(design: Specification) -> Specification:
    """A copy that no other run has worked on, in the standard form that every solver needs."""
    design = _Copier().design(design)
    _import_for(design)
    if design.is_open:
        for model in design.models():
            if model.candidates.domain is not None:
                _ = model.candidates.region_rows
    else:
        objective = lower(design)
        objective.at(objective.polytope.centre)
    return design


def _import_for(design: Specification) -> None:
    """Load what the library would load in the middle of the first solve of such a design."""
    if not design.is_plain:
        import_module("scipy.optimize")
    if design.is_open:
        import_module("oed._design.list_in_blocks")
        import_module("oed._design.on_region")
        import_module("oed._solvers.continuum.solve")
        import_module("scipy.cluster.hierarchy")
        if any(model.candidates.provenance.origin is not None for model in design.models()):
            import_module("oed._candidates.formulas")


class _Copier:
    """Copies records without their caches. Arrays are shared, and so is whatever was shared."""

    def __init__(self) -> None:
        self._designs: dict[Specification, Specification] = {}
        self._experiments: dict[Experiments, Experiments] = {}

    def design(self, design: Specification) -> Specification:
        if design not in self._designs:
            copy = design.with_parts(self.design, self._candidates)
            parent = design.parent and self.design(design.parent)
            self._designs[design] = changed(copy, parent=parent)
        return self._designs[design]

    def _candidates(self, design: Specification) -> Experiments:
        own = design.candidates
        if own.domain is None:  # only on a region do they remember what a solver asked for
            return own
        return self._experiments.setdefault(own, changed(own))
