"""CVXOPT's `conelp`, an interior-point solver, with sparse linear algebra."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from oed.conic import ConicProgram, ConicResult, StopReason

from ._adapter import Adapter, Array, Deadline, factorisation_seconds

_REASONS = {
    "optimal": StopReason.CONVERGED,
    "primal infeasible": StopReason.INFEASIBLE,
    "dual infeasible": StopReason.UNBOUNDED,
}
_TOLERANCES = {"abstol", "reltol", "feastol"}
_OPTIONS = {"maxiters", "refinement", "show_progress", *_TOLERANCES}
_FLOPS = 2e9  # a second, in scaling the semidefinite cones
_TOUCHED = 10_000  # variables, at most, in one of those

# A solve has stalled once it has been this near the optimum, and then no nearer for so long.
_NEAR = 1e-5
_PATIENCE = 4


class CVXOPT(Adapter):
    """CVXOPT: an interior-point method for every cone, without integer variables.

    Its dense linear algebra is replaced by a sparse one, which also accepts redundant equalities
    and unused variables. `cvxopt.solvers.options` is neither read nor changed.

    Args:
        verbose: Print the solver's log.
        **options: `maxiters`, `abstol`, `reltol`, `feastol` or `refinement`. They override `tol`.

    Examples:
        >>> import oed, oed_backends
        >>> rows = oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]])
        >>> design = oed.Design(rows, "A", total=4)
        >>> design.solve(oed_backends.CVXOPT(maxiters=50)).weights.round(3).tolist()
        [2.0, 0.0, 2.0]
    """

    _name = _module = _requirement = "cvxopt"

    def _step_seconds(self, program: ConicProgram) -> float:
        dense = sum(order**3 for order in program.cones.psd) * min(len(program.c), _TOUCHED)
        return factorisation_seconds(program) + dense / _FLOPS

    def _check_options(self) -> None:
        from cvxopt import matrix, solvers

        self._check_names(_OPTIONS)
        with self._blaming_options(ValueError):
            options = {**self._options, "show_progress": False}
            solvers.conelp(matrix(1.0), matrix(-1.0), matrix(1.0), options=options)

    def _solve(self, program: ConicProgram, tol: float, deadline: Deadline) -> ConicResult:
        options: dict[str, Any] = {"maxiters": 100, "refinement": 0, "show_progress": self._verbose}
        options |= dict.fromkeys(_TOLERANCES, tol) | self._options
        # With a native tolerance, CVXOPT alone decides when it has converged.
        enough = 0.0 if self._options.keys() & _TOLERANCES else tol
        return _Run(program, options, enough, deadline).result()


class _Stop(Exception):
    """Ends `conelp` from inside one of the functions that it calls."""


class _Run:
    """One call of `conelp`, which has no callback, no time limit and no memory of its best point.

    It does take its linear algebra as functions. Each iteration passes them x, y, z and the
    homogeneous scale τ to form the residuals, and then asks for a factorisation.

    Near the optimum, rounding makes CVXOPT's slack variables drift from b − Ax, and it can then
    run past a point that meets the tolerance. So each point is also measured on the program, and
    one whose residuals are small `enough` counts as converged.
    """

    def __init__(
        self, program: ConicProgram, options: dict[str, Any], enough: float, deadline: Deadline
    ) -> None:
        from cvxopt import matrix

        from ._cvxopt_kkt import KKTSolver

        self.program, self.options, self.deadline = program, options, deadline
        self.enough = enough
        self.kkt = KKTSolver(program, options["feastol"])
        self.c = matrix(program.c.copy())
        self.seen: dict[str, Any] = {}
        self.iteration = -1
        self.best: tuple[Array | None, Array | None] = (None, None)
        self.best_error, self.best_iteration = np.inf, 0

    def result(self) -> ConicResult:
        try:
            with np.errstate(all="ignore"):
                answer = self.conelp()
        except _Stop as stop:
            return self.stopped(*stop.args)
        except (ArithmeticError, ValueError) as error:  # rounding took an iterate out of its cone
            return self.stopped(StopReason.STALLED, f"unknown ({error})")
        status, self.iteration = answer["status"], answer["iterations"]
        if status == "unknown":
            self.consider(*self.point(answer["x"], answer["y"], answer["z"]))
            at_limit = self.iteration >= self.options["maxiters"]
            return self.stopped(StopReason.ITERATION_LIMIT if at_limit else StopReason.STALLED)
        x, y = self.point(*(answer[k] for k in "xyz")) if status == "optimal" else (None, None)
        return ConicResult(_REASONS[status], x, y, status, iterations=self.iteration)

    def stopped(self, reason: StopReason, status: str = "unknown") -> ConicResult:
        if self.best_error <= self.enough:
            reason, status = StopReason.CONVERGED, "residuals within tolerance"
        elif reason is StopReason.STALLED and self.best[0] is None:
            reason = StopReason.FAILED
        return ConicResult(reason, *self.best, status, iterations=max(self.iteration, 0))

    def conelp(self) -> Any:
        from cvxopt import matrix, solvers

        cones, b, kkt = self.program.cones, self.program.b, self.kkt
        return solvers.conelp(
            self.c,
            self.operator(sparse.csr_array(kkt.unpack @ kkt.G), kkt.G.T @ kkt.pack, "x", "z"),
            matrix(kkt.unpack @ b[cones.zero :]),
            {"l": cones.nonnegative, "q": list(cones.second_order), "s": list(cones.psd)},
            self.operator(kkt.A, kkt.A.T, "x", "y"),
            matrix(b[: cones.zero].copy()),
            kktsolver=self.factor,
            xaxpy=self.axpy,
            options=self.options,
        )

    def operator(self, forward: Any, adjoint: Any, primal: str, dual: str) -> Callable[..., None]:
        def apply(u: Any, v: Any, trans: str = "N", alpha: float = 1.0, beta: float = 0.0) -> None:
            source, target = np.asarray(u)[:, 0], np.asarray(v)[:, 0]
            self.seen[primal if trans == "N" else dual] = u
            product = (forward if trans == "N" else adjoint) @ source
            target[:] = alpha * product + beta * target

        return apply

    def axpy(self, u: Any, v: Any, alpha: float = 1.0) -> None:
        if u is self.c and alpha < 0:
            self.seen["tau"] = -alpha
        np.asarray(v)[:] += alpha * np.asarray(u)

    def factor(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        if "tau" in self.seen:  # the first factorisation only finds a starting point
            self.iteration += 1
            x, y = self.point(*(self.seen[k] for k in "xyz"))
            self.consider(x / self.seen["tau"], y / self.seen["tau"])
            if self.best_error <= self.enough / 10:
                raise _Stop(StopReason.CONVERGED)
            if self.deadline.stops_iterations():
                raise _Stop(StopReason.TIME_LIMIT)
            if self.best_error < _NEAR and self.iteration >= self.best_iteration + _PATIENCE:
                raise _Stop(StopReason.STALLED)
        return self.kkt.factor(scaling, allowed=min(self.best_error, 1.0))

    def point(self, x: Any, y: Any, z: Any) -> tuple[Array, Array]:
        return np.array(x)[:, 0], np.r_[np.array(y)[:, 0], self.kkt.pack @ np.array(z)[:, 0]]

    def consider(self, x: Array, y: Array) -> None:
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return
        error = self.program.residuals(x, y).worst
        if error < self.best_error or self.best_error >= _NEAR:
            self.best, self.best_error, self.best_iteration = (x, y), error, self.iteration
