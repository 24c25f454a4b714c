"""SCS, a first-order solver."""

from typing import Any

import numpy as np
from scipy import sparse

from oed.conic import ConicProgram, ConicResult, StopReason

from ._adapter import Adapter, Deadline, pass_on_interrupt

_REASONS = {1: StopReason.CONVERGED, -1: StopReason.UNBOUNDED, -2: StopReason.INFEASIBLE}
_INTERRUPTED = -5


class SCS(Adapter):
    """SCS: operator splitting for every cone. Cheap iterations, but many at a tight `tol`.

    Args:
        verbose: Print the solver's log.
        **options: SCS's settings, such as `max_iters`. They override `tol`.
    """

    _name = _module = _requirement = "scs"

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
        solution = scs.SCS(data, native, **self._settings(tol, deadline)).solve()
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
        return ConicResult(reason, x, y, info["status"], iterations=info["iter"])

    def _settings(self, tol: float, deadline: Deadline) -> dict[str, Any]:
        settings = {"verbose": self._verbose, "eps_abs": tol, "eps_rel": tol, **self._options}
        if deadline.is_set:
            native = settings.get("time_limit_secs") or np.inf
            settings["time_limit_secs"] = min(native, deadline.remaining())
        return settings
