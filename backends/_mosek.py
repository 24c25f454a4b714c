"""MOSEK, a commercial solver, through its Optimizer API."""

import sys
from functools import cache
from typing import Any

import numpy as np

from oed import SolverError, SolverUnavailableError
from oed.conic import ConicProgram, ConicResult, StopReason

from ._adapter import Adapter, Deadline, InfeasibleOrUnbounded, deferred_interrupt

_VERDICTS = {
    "optimal": StopReason.CONVERGED,
    "integer_optimal": StopReason.CONVERGED,
    "prim_infeas_cer": StopReason.INFEASIBLE,
    "dual_infeas_cer": StopReason.UNBOUNDED,
    "prim_infeas": StopReason.INFEASIBLE,
    "dual_infeas": StopReason.UNBOUNDED,
    "prim_and_dual_infeas": StopReason.INFEASIBLE,
    "ill_posed": StopReason.FAILED,
    "prim_illposed_cer": StopReason.FAILED,
    "dual_illposed_cer": StopReason.FAILED,
}
# The stops that leave a point worth reading. Any other, such as trm_internal, is a failure.
_STOPS = {
    "ok": StopReason.STALLED,
    "trm_stall": StopReason.STALLED,
    "trm_numerical_problem": StopReason.STALLED,
    "trm_max_num_setbacks": StopReason.STALLED,
    "trm_objective_range": StopReason.STALLED,
    "trm_user_callback": StopReason.STALLED,
    "trm_server_max_memory": StopReason.STALLED,
    "trm_max_time": StopReason.TIME_LIMIT,
    "trm_server_max_time": StopReason.TIME_LIMIT,
    "trm_max_iterations": StopReason.ITERATION_LIMIT,
    "trm_mio_num_branches": StopReason.ITERATION_LIMIT,
    "trm_mio_num_relaxs": StopReason.ITERATION_LIMIT,
    "trm_num_max_num_int_solutions": StopReason.ITERATION_LIMIT,
}
_TOLERANCES = [f"intpnt_{co}tol_{of}" for co in ("", "co_") for of in ("pfeas", "dfeas", "rel_gap")]
_RETRY_SECONDS = 60.0  # a licence server that is down can be slow to say so
_NO_TOKEN = "err_license_max"
# By default a process keeps a floating licence's token until it ends.
RETURN_TOKEN = {"MSK_IPAR_CACHE_LICENSE": "MSK_OFF"}


class MOSEK(Adapter):
    """MOSEK: every cone, and integer variables unless a cone is semidefinite. Needs a licence.

    The translation is checked by MOSEK's own evaluators. For want of a licence, MOSEK's optimiser
    has never been run on it.

    Args:
        verbose: Print the solver's log.
        **options: MOSEK's parameters, as `num_threads` or as `MSK_IPAR_NUM_THREADS`. They
            override `tol`.
    """

    _name, _module, _requirement = "mosek", "mosek", "'oed[mosek]'"
    _takes_integers = True

    def unavailable(self) -> str | None:
        """Why the solver cannot run here and how to get it, or None if it can."""
        wait = self._options.get("license_wait", self._options.get("MSK_IPAR_LICENSE_WAIT"))
        if wait in (1, "MSK_ON"):  # the solve queues for a token, which the probe would not
            return super().unavailable()
        return super().unavailable() or _licence_problem()

    def unsupported(self, program: ConicProgram) -> str | None:
        """What the solver lacks for this program, or None if nothing."""
        mixed = len(program.integer) and program.cones.psd
        return "integer variables with semidefinite cones" if mixed else None

    def _check_options(self) -> None:
        import mosek

        self._check_names(_parameters())
        with mosek.Task() as task, self._blaming_options(mosek.Error, TypeError, ValueError):
            _set(task, self._options)

    def _solve(self, program: ConicProgram, tol: float, deadline: Deadline) -> ConicResult:
        import mosek

        try:
            with mosek.Task() as task:
                fill_task(task, program)
                self._configure(task, tol, deadline)
                with deferred_interrupt() as interrupted:
                    task.set_Progress(lambda *_: int(interrupted()))
                    termination = task.optimize()
                return read_result(task, program, termination)
        except mosek.Error as error:
            raise_if_unlicensed(error)
            raise SolverError(f"MOSEK refused the program: {error}") from error

    def _configure(self, task: Any, tol: float, deadline: Deadline) -> None:
        import mosek

        # By default MOSEK also calls a point optimal that is 1000 times outside the tolerances.
        defaults = dict.fromkeys([*_TOLERANCES, "mio_tol_rel_gap"], tol)
        _set(task, defaults | {"intpnt_co_tol_near_rel": 1.0} | RETURN_TOKEN)
        _set(task, self._options)
        native = task.getdouparam(mosek.dparam.optimizer_max_time)
        if deadline.is_set and not 0 <= native < deadline.remaining():
            _set(task, {"optimizer_max_time": deadline.remaining()})
        if self._verbose:
            task.set_Stream(mosek.streamtype.log, sys.stdout.write)


def fill_task(task: Any, program: ConicProgram) -> None:
    """State the program as Fx + g ∈ cones, with F = −A and g = b. MOSEK packs matrices as we do."""
    import mosek

    size, rows, cones, A = len(program.c), len(program.b), program.cones, program.A.tocoo()
    task.appendvars(size)
    task.putvarboundsliceconst(0, size, mosek.boundkey.fr, -np.inf, np.inf)
    if integer := program.integer.tolist():
        task.putvartypelist(integer, [mosek.variabletype.type_int] * len(integer))
    task.putobjsense(mosek.objsense.minimize)
    task.putcslice(0, size, program.c.copy())
    task.putcfix(program.offset)

    task.appendafes(rows)
    task.putafefentrylist(A.row.astype(np.int64), A.col.astype(np.int32), -A.data)
    task.putafegslice(0, rows, program.b.copy())
    domains = [task.appendrzerodomain(cones.zero)] if cones.zero else []
    domains += [task.appendrplusdomain(cones.nonnegative)] if cones.nonnegative else []
    domains += map(task.appendquadraticconedomain, cones.second_order)
    domains += (task.appendsvecpsdconedomain(k * (k + 1) // 2) for k in cones.psd)
    task.appendaccsseq(domains, rows, 0, None)


def read_result(task: Any, program: ConicProgram, termination: Any) -> ConicResult:
    """The result of a task whose `optimize` returned `termination`."""
    import mosek

    integer, code = bool(len(program.integer)), _word(termination)
    kind = mosek.soltype.itg if integer else mosek.soltype.itr
    stop = _STOPS.get(code, StopReason.FAILED)
    if not task.solutiondef(kind):
        is_stalled = stop is StopReason.STALLED
        return ConicResult(StopReason.FAILED if is_stalled else stop, raw_status=code)
    solution, problem = _word(task.getsolsta(kind)), _word(task.getprosta(kind))
    status = f"{solution} ({problem}, {code})"
    if problem == "prim_infeas_or_unbounded":
        return InfeasibleOrUnbounded(StopReason.FAILED, raw_status=status)
    reason = _VERDICTS.get(solution) or _VERDICTS.get(problem) or stop
    if reason in (StopReason.INFEASIBLE, StopReason.UNBOUNDED, StopReason.FAILED):
        return ConicResult(reason, raw_status=status)
    if not integer:
        x, y = np.array(task.getxx(kind)), np.array(task.getaccdotys(kind))
        return ConicResult(reason, x, y, status, iterations=_count(task, "intpnt_iter"))

    found = solution in ("integer_optimal", "prim_feas")
    bounded = _count(task, "mio_obj_bound_defined")
    return ConicResult(
        reason,
        np.array(task.getxx(kind)) if found else None,
        raw_status=status,
        iterations=_count(task, "mio_num_solved_nodes"),
        bound=task.getdouinf(mosek.dinfitem.mio_obj_bound) if bounded else None,
    )


def _word(constant: Any) -> str:
    return str(constant).rpartition(".")[2]


def _count(task: Any, item: str) -> int:
    import mosek

    return int(task.getintinf(getattr(mosek.iinfitem, item)))


@cache
def _parameters() -> dict[str, str]:
    """The full name of each parameter, by that name and by its short one."""
    import mosek

    names = {}
    for prefix, kind in (("IPAR", mosek.iparam), ("DPAR", mosek.dparam), ("SPAR", mosek.sparam)):
        for short in map(_word, kind.values):
            full = f"MSK_{prefix}_{short.upper()}"
            names[short] = names[full] = full
    return names


def _set(task: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        # MOSEK's symbolic constants and Python's booleans are integers underneath.
        task.putparam(_parameters()[name], str(int(value) if isinstance(value, int) else value))


class _Probe:
    """The last word on the licence, and how long it stands."""

    problem: str | None = None
    stands = Deadline(0)


def _licence_problem() -> str | None:
    """MOSEK imports without a licence, and asks for one only when it solves."""
    if not _Probe.stands.passed():
        return _Probe.problem
    try:
        import mosek
    except (ImportError, OSError) as error:
        return f"mosek does not import ({error}): reinstall it"
    try:
        with mosek.Task() as task:
            _set(task, RETURN_TOKEN)
            task.optimize()
    except mosek.Error as error:
        return _note_refusal(_word(error.errno))
    _Probe.problem, _Probe.stands = None, Deadline(None)
    return None


def raise_if_unlicensed(error: Exception) -> None:
    """Raise `SolverUnavailableError` if this is MOSEK's error about a licence."""
    code = _word(getattr(error, "errno", ""))
    if any(word in code for word in ("license", "flexlm")):
        raise SolverUnavailableError(f"{_note_refusal(code)}.") from error


def _note_refusal(code: str) -> str:
    if code == _NO_TOKEN:  # one may be returned at any moment
        seconds = 0.0
        problem = (
            f"All of MOSEK's licence tokens are in use ({code}): try again, queue for one with "
            "MOSEK(license_wait=True), or use the solver 'clarabel'"
        )
    else:
        seconds = _RETRY_SECONDS
        problem = (
            f"MOSEK has no usable licence ({code}): save one as ~/mosek/mosek.lic or name it in "
            "MOSEKLM_LICENSE_FILE and restart Python, or use the solver 'clarabel'"
        )
    _Probe.problem, _Probe.stands = problem, Deadline(seconds)
    return problem
