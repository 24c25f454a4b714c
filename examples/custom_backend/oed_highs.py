"""A backend in a package of its own: linear programs with HiGHS, which comes with SciPy."""

import time

import numpy as np
from scipy.optimize import linprog

from oed import SolverError
from oed.conic import ConicProgram, ConicResult, StopReason

REASONS = {0: StopReason.CONVERGED, 2: StopReason.INFEASIBLE, 3: StopReason.UNBOUNDED}


class HiGHS:
    """Solves the programs that have only equalities and inequalities."""

    name = "highs"

    def unavailable(self) -> str | None:
        return None

    def unsupported(self, program: ConicProgram) -> str | None:
        if program.cones.second_order or program.cones.psd:
            return "second-order or semidefinite cones"
        return "integer variables" if len(program.integer) else None

    def solve(
        self, program: ConicProgram, *, tol: float = 1e-8, time_limit: float | None = None
    ) -> ConicResult:
        if lacking := self.unsupported(program):
            raise SolverError(f"HiGHS does not take {lacking}; choose another solver.")
        start, tol = time.perf_counter(), max(tol, 1e-10)  # the least that HiGHS accepts
        A, b, zero = program.A.tocsr(), program.b, program.cones.zero
        options = {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}
        answer = linprog(
            program.c,
            A_eq=A[:zero],
            b_eq=b[:zero],
            A_ub=A[zero:],
            b_ub=b[zero:],
            bounds=(None, None),
            options={**options, "time_limit": time_limit},
        )
        reason, x, y = REASONS.get(answer.status, StopReason.FAILED), None, None
        if answer.status == 1:  # a limit, and the only one set is on time
            reason = StopReason.TIME_LIMIT
        if answer.success:
            # SciPy gives the objective's derivative in b, which is −y.
            x, y = answer.x, -np.r_[answer.eqlin.marginals, answer.ineqlin.marginals]
        seconds = time.perf_counter() - start
        return ConicResult(reason, x, y, answer.message, self.name, answer.nit, seconds)
