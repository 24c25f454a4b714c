"""SCS, a first-order solver."""

import copy
import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from oed.conic import ConicProgram, ConicResult, StopReason

from ._adapter import Adapter, Array, Deadline, after_fork, factorisation_seconds, pass_on_interrupt

_REASONS = {1: StopReason.CONVERGED, -1: StopReason.UNBOUNDED, -2: StopReason.INFEASIBLE}
_INTERRUPTED = -5
_QUICK_SET_UP = 500  # entries of a program whose set-up is over before a thread could start
_RECLAIM_SECONDS = 0.002
_SET_UP_PART = 0.25  # of an interior-point method's factorisation
_LONG_SET_UP = 0.25  # seconds
_SPELLS = 12  # into which the time is cut after a long set-up


@dataclass(frozen=True, eq=False)
class _Resumable(ConicResult):
    """With the rest of SCS's state: the slacks, and the scale to which it has adapted."""

    s: Array | None = None
    scale: float = 0.1


class SCS(Adapter):
    """SCS: operator splitting for every cone. Cheap iterations, but many at a tight `tol`.

    Args:
        verbose: Print the solver's log.
        **options: SCS's settings, such as `max_iters`. They override `tol`.

    Examples:
        >>> import oed, oed_backends
        >>> rows = oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]])
        >>> design = oed.Design(rows, "A", total=4)
        >>> design.solve(oed_backends.SCS(max_iters=50_000)).weights.round(3).tolist()
        [2.0, 0.0, 2.0]
    """

    _name = _module = _requirement = "scs"
    _start: _Resumable | None = None
    _keeps_state = False

    def _resumed(self, result: ConicResult | None) -> Self:
        """A copy that goes on from an earlier copy's result on the same program, if any."""
        resumed = copy.copy(self)
        resumed._keeps_state = True
        resumed._start = result if isinstance(result, _Resumable) else None
        return resumed

    def _step_seconds(self, program: ConicProgram) -> float:
        return _SET_UP_PART * factorisation_seconds(program)

    def _check_options(self) -> None:
        import scs

        data = {"A": sparse.csc_matrix(np.ones((1, 1))), "b": np.ones(1), "c": np.ones(1)}
        with self._blaming_options(TypeError, ValueError, OverflowError, ImportError):
            scs.SCS(data, {"l": 1}, verbose=False, **self._options)

    def _solve(self, program: ConicProgram, tol: float, deadline: Deadline) -> ConicResult:
        import scs

        cones = program.cones
        data = {"A": sparse.csc_matrix(program.A), "b": program.b, "c": program.c}
        sizes = cones.zero, cones.nonnegative, list(cones.second_order), list(cones.psd)
        native = dict(zip("zlqs", sizes, strict=True))
        settings = self._settings(tol, deadline)
        # SCS's clock starts after the set-up, and its limit cannot be changed then. So after a
        # long set-up it runs in short spells, unless the user has given it a shorter limit.
        is_ours = deadline.is_set and settings["time_limit_secs"] >= deadline.remaining()
        in_spells = is_ours and self._step_seconds(program) > _LONG_SET_UP
        if in_spells:
            settings["time_limit_secs"] /= _SPELLS
        with _Handler.noted():
            with _Handler.kept() if program.A.nnz > _QUICK_SET_UP else nullcontext():
                solver = scs.SCS(data, native, **settings)
            start = self._start
            solution = solver.solve(True, start.x, start.y, start.s) if start else solver.solve()
            if in_spells:
                solution = self._further_spells(solver, solution, deadline)
        info = solution["info"]
        if info["status_val"] == _INTERRUPTED:
            pass_on_interrupt()
        # At a limit SCS guesses at a status, and only the text tells which limit it was.
        if "time_limit" in info["status"]:
            reason = StopReason.TIME_LIMIT
        elif "max_iters" in info["status"]:
            reason = StopReason.ITERATION_LIMIT
        else:
            reason = _REASONS.get(info["status_val"], StopReason.FAILED)
        x, y = (solution["x"], solution["y"]) if info["status_val"] > 0 else (None, None)
        iterations = info["iter"] + ((start and start.iterations) or 0)
        result = ConicResult(reason, x, y, info["status"], iterations=iterations)
        if not self._keeps_state:
            return result
        return _Resumable(**vars(result), s=solution["s"], scale=info["scale"])

    def _further_spells(
        self, solver: Any, solution: dict[str, Any], deadline: Deadline
    ) -> dict[str, Any]:
        """Go on after each short time limit, until the true one or about `max_iters`."""
        most, done = self._options.get("max_iters", np.inf), solution["info"]["iter"]
        while "time_limit" in solution["info"]["status"] and not deadline.passed():
            if done + solution["info"]["iter"] > most:
                solution["info"]["status"] = "stopped before max_iters"
                break
            # A guess that the program is infeasible leaves no point to go on from.
            solution = solver.solve(warm_start=solution["info"]["status_val"] > 0)
            done += solution["info"]["iter"]
        solution["info"]["iter"] = done
        return solution

    def _settings(self, tol: float, deadline: Deadline) -> dict[str, Any]:
        settings = {"verbose": self._verbose, "eps_abs": tol, "eps_rel": tol, **self._options}
        if self._start is not None:
            settings["scale"] = self._start.scale
        if deadline.is_set:
            native = settings.get("time_limit_secs") or np.inf
            settings["time_limit_secs"] = min(native, deadline.remaining())
        return settings


class _Handler:
    """The process's own handler of Ctrl-C.

    SCS replaces it while it sets up, and then never looks whether the key was pressed. Python's
    `signal` module works only in the main thread, which may be the one inside SCS, so the handler
    is put back through Python's C interface.
    """

    lock = threading.Lock()
    solves = 0
    address: int | None = None

    @classmethod
    @contextmanager
    def noted(cls) -> Iterator[None]:
        """Surrounds each use of SCS. Only the first of several sees a handler that is not SCS's."""
        with cls.lock:
            if not cls.solves:
                get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)
                cls.address = get(("PyOS_getsig", ctypes.pythonapi))(signal.SIGINT)
            cls.solves += 1
        try:
            yield
        finally:
            with cls.lock:
                cls.solves = max(cls.solves - 1, 0)

    @classmethod
    @contextmanager
    def kept(cls) -> Iterator[None]:
        """Keep putting it back until the block ends, since SCS does not say when it takes it."""
        if sys.platform == "win32":  # there SCS listens to the console, ahead of any signal
            yield
            return
        kind = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
        install, ended = kind(("PyOS_setsig", ctypes.pythonapi)), threading.Event()

        def reclaim() -> None:
            while not ended.wait(_RECLAIM_SECONDS):
                install(signal.SIGINT, cls.address)

        thread = threading.Thread(target=reclaim, name="oed-scs", daemon=True)
        try:
            thread.start()
            yield
        finally:
            ended.set()
        thread.join()  # or it might take the handler from SCS's iterations, which do use it

    @classmethod
    def abandon(cls) -> None:
        cls.lock, cls.solves = threading.Lock(), 0


after_fork(_Handler.abandon)
