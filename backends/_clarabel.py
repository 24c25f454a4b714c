"""Clarabel, an interior-point solver."""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from oed.conic import Cones, ConicProgram, ConicResult, StopReason

from ._adapter import (
    Adapter,
    Array,
    Deadline,
    after_fork,
    deferred_interrupt,
    factorisation_seconds,
)

_REASONS = {
    "Solved": StopReason.CONVERGED,
    "AlmostSolved": StopReason.STALLED,
    "InsufficientProgress": StopReason.STALLED,
    "NumericalError": StopReason.STALLED,
    "PrimalInfeasible": StopReason.INFEASIBLE,
    "DualInfeasible": StopReason.UNBOUNDED,
    "MaxIterations": StopReason.ITERATION_LIMIT,
    "MaxTime": StopReason.TIME_LIMIT,
    "CallbackTerminated": StopReason.TIME_LIMIT,
}
_USUAL_REGULARISATION, _FIRM_REGULARISATION = 1e-8, 1e-7
_QUICK = 0.05  # seconds of a step on a slow core: a whole solve is then over in a moment
_MOST_PSD_BYTES = 12e9
_BYTES_PER_ENTRY = 100.0  # of the program: its copies, the KKT matrix, and that matrix's factor
_FLOPS = 1e10  # a second
_forced: dict[str, Any] = {}  # settings that override even the user's


class Clarabel(Adapter):
    """Clarabel: a sparse interior-point method for every cone, without integer variables.

    Args:
        verbose: Print the solver's log.
        **options: Fields of `clarabel.DefaultSettings`, such as `max_iter`. They override `tol`.

    Examples:
        >>> import oed, oed_backends
        >>> rows = oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]])
        >>> design = oed.Design(rows, "A", total=4)
        >>> design.solve(oed_backends.Clarabel(max_iter=50)).weights.round(3).tolist()
        [2.0, 0.0, 2.0]
    """

    _name = _module = _requirement = "clarabel"

    def unsupported(self, program: ConicProgram) -> str | None:
        """What the solver lacks for this program, or None if nothing."""
        # Clarabel aborts the process if it cannot allocate the dense square of a packed cone.
        if (size := _psd_bytes(program)) > _MOST_PSD_BYTES:
            return f"semidefinite cones this large, which need about {size / 1e9:,.0f} GB"
        return super().unsupported(program)

    def _least_bytes(self, program: ConicProgram) -> float:
        return _psd_bytes(program) + _BYTES_PER_ENTRY * int(program.A.nnz)

    def _step_seconds(self, program: ConicProgram) -> float:
        dense = sum((order * (order + 1) / 2) ** 3 / 3 for order in program.cones.psd)
        return factorisation_seconds(program) + dense / _FLOPS

    def _check_options(self) -> None:
        import clarabel

        self._check_names([name for name in dir(clarabel.DefaultSettings()) if name[0] != "_"])
        one = sparse.csc_array(np.ones((1, 1)))
        with self._blaming_options(Exception):  # Clarabel raises nothing more specific
            cones = [clarabel.ZeroConeT(1)]
            clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), cones, self._settings(1e-8))

    def _settings(self, tol: float, regularisation: float = _USUAL_REGULARISATION) -> Any:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = self._verbose
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
        settings.static_regularization_constant = regularisation
        for name, value in (self._options | _forced).items():
            setattr(settings, name, value)
        return settings

    def _solve(self, program: ConicProgram, tol: float, deadline: Deadline) -> ConicResult:
        """With its usual regularisation, Clarabel's last factorisations may break down.

        Near a vertex they often do, so linear programs get a firmer one. On badly scaled cones
        that costs iterations and digits, so there it is a second attempt, if one is quick.
        """
        usual = self._settings(tol)
        firm = self._settings(tol, _FIRM_REGULARISATION)
        if not (program.cones.second_order or program.cones.psd):
            return self._attempt(program, firm, deadline)
        first = self._attempt(program, usual, deadline)
        if first.stop_reason is not StopReason.STALLED or self._step_seconds(program) > _QUICK:
            return first
        second = self._attempt(program, firm, deadline)
        return second if second.stop_reason is StopReason.CONVERGED else first

    def _attempt(self, program: ConicProgram, settings: Any, deadline: Deadline) -> ConicResult:
        import clarabel

        cones, size = program.cones, len(program.c)
        order = _row_order(cones)
        A = sparse.csc_array(program.A[order])
        A.sort_indices()
        native = [
            clarabel.ZeroConeT(cones.zero),
            clarabel.NonnegativeConeT(cones.nonnegative),
            *map(clarabel.SecondOrderConeT, cones.second_order),
            *map(clarabel.PSDTriangleConeT, cones.psd),
        ]
        try:
            # The set-up calls Python too, and there Ctrl-C would become a panic.
            with deferred_interrupt() as interrupted:
                solver = clarabel.DefaultSolver(
                    sparse.csc_array((size, size)), program.c, A, program.b[order], native, settings
                )
                solver.set_termination_callback(
                    lambda _: interrupted() or deadline.stops_iterations()
                )
                solution = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            return ConicResult(StopReason.FAILED, raw_status=f"panic: {error}")

        status = str(solution.status)
        reason = _REASONS.get(status, StopReason.FAILED)
        if status.startswith("Almost"):  # which takes the place of a limit's status
            if solution.iterations >= settings.max_iter:
                reason = StopReason.ITERATION_LIMIT
            elif deadline.has_stopped or solution.solve_time >= settings.time_limit:
                reason = StopReason.TIME_LIMIT
        if "Infeasible" in status:  # the vectors are then rays, not points
            return ConicResult(reason, raw_status=status, iterations=solution.iterations)
        y = np.empty(len(order))
        y[order] = solution.z
        return ConicResult(reason, solution.x, y, status, iterations=solution.iterations)


def _psd_bytes(program: ConicProgram) -> float:
    return 24.0 * sum((order * (order + 1) / 2) ** 2 for order in program.cones.psd)


def _do_without_threads() -> None:
    """Clarabel starts its threads once, so a forked child would wait for its parent's for ever."""
    if "clarabel" in sys.modules:
        _forced["max_threads"] = 1


after_fork(_do_without_threads)


def _row_order(cones: Cones) -> Array:
    """The program's rows in Clarabel's order, which has each lower triangle by rows."""
    cone, rows, columns, _ = cones.psd_entries()
    start = cones.psd_start
    return np.concatenate([np.arange(start), start + np.lexsort((columns, rows, cone))])
