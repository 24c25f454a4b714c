"""SCIP, a branch-and-bound solver, through PySCIPOpt."""

from itertools import pairwise
from typing import Any

import numpy as np

from oed.conic import ConicProgram, ConicResult, StopReason

from ._adapter import Adapter, Array, Deadline, InfeasibleOrUnbounded, deferred_interrupt

_REASONS = {
    "optimal": StopReason.CONVERGED,
    "gaplimit": StopReason.CONVERGED,
    "infeasible": StopReason.INFEASIBLE,
    "unbounded": StopReason.UNBOUNDED,
    "timelimit": StopReason.TIME_LIMIT,
    "userinterrupt": StopReason.STALLED,
    "memlimit": StopReason.STALLED,
}
_LEAST_FEASIBILITY_TOL = 1e-7  # below this, SCIP's LP solver fails and says so on the terminal
_BYTES_PER_ENTRY = 400.0  # each becomes an expression in Python, and then part of a constraint


class SCIP(Adapter):
    """SCIP: linear and second-order cone programs with integer variables. It gives no dual point.

    `tol` is the relative gap; the feasibility tolerance follows it between 1e-7 and 1e-6.

    Args:
        verbose: Print the solver's log.
        **options: SCIP's parameters, as in `SCIP(**{"limits/nodes": 1000})`. They override `tol`.

    Examples:
        >>> import oed, oed_backends
        >>> rows = oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]])
        >>> design = oed.Design(rows, "A", total=4, integer=True)
        >>> design.solve(oed_backends.SCIP()).weights.round(3).tolist()
        [2.0, 0.0, 2.0]
    """

    _name, _module, _requirement = "scip", "pyscipopt", "'oed[exact]'"
    _takes_integers = True

    def unsupported(self, program: ConicProgram) -> str | None:
        """What the solver lacks for this program, or None if nothing."""
        return "semidefinite cones" if program.cones.psd else None

    def _least_bytes(self, program: ConicProgram) -> float:
        return _BYTES_PER_ENTRY * int(program.A.nnz)

    def _check_options(self) -> None:
        from pyscipopt import Model

        model = Model()
        self._check_names(model.getParams())
        with self._blaming_options(TypeError, ValueError, OverflowError):
            model.setParams(self._options)

    def _solve(self, program: ConicProgram, tol: float, deadline: Deadline) -> ConicResult:
        from pyscipopt import SCIP_EVENTTYPE as EVENTS

        model, x = _model(program)
        model.hideOutput(not self._verbose)
        # SCIP's own Ctrl-C handler is process-wide, and prints.
        model.setParams(scip_parameters(tol) | {"misc/catchctrlc": False} | self._options)
        model.setParam("limits/time", min(model.getParam("limits/time"), deadline.remaining()))
        try:
            with deferred_interrupt() as interrupted:
                model.attachEventHandlerCallback(
                    lambda model, _: interrupted() and model.interruptSolve(),
                    [EVENTS.PRESOLVEROUND, EVENTS.LPEVENT, EVENTS.NODEEVENT, EVENTS.ROWADDEDLP],
                )
                model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            return ConicResult(StopReason.FAILED, _best(model, x), raw_status=str(error))
        return scip_outcome(model, _best(model, x))


def scip_parameters(tol: float) -> dict[str, Any]:
    return {
        "limits/gap": tol,
        "numerics/feastol": min(max(tol, _LEAST_FEASIBILITY_TOL), 1e-6),
        # These checks retry with tolerances that the LP solver refuses, aloud.
        "lp/checkprimfeas": False,
        "lp/checkdualfeas": False,
        # Cones need no NLP solver, and its derivative code crashes in the 65th thread to use it.
        "nlp/disable": True,
    }


def scip_outcome(model: Any, x: Array | None) -> ConicResult:
    """The result of a solved model, whose best solution is x."""
    status, nodes = model.getStatus(), model.getNTotalNodes()
    at_limit = status.endswith("limit")
    reason = _REASONS.get(status, StopReason.ITERATION_LIMIT if at_limit else StopReason.FAILED)
    if status == "inforunbd":
        return InfeasibleOrUnbounded(reason, raw_status=status)
    if status in ("infeasible", "unbounded"):
        return ConicResult(reason, raw_status=status, iterations=nodes)
    bound = model.getDualbound()
    bound = None if model.isInfinity(abs(bound)) else bound
    return ConicResult(reason, x, raw_status=status, iterations=nodes, bound=bound)


def _best(model: Any, x: list[Any]) -> Array | None:
    if not model.getNSols():
        return None
    best = model.getBestSol()
    return np.array([best[variable] for variable in x])


def _model(program: ConicProgram) -> tuple[Any, list[Any]]:
    from pyscipopt import Model, quicksum, sqrt

    model, cones, A = Model(), program.cones, program.A.tocsr()
    kinds = np.full(len(program.c), "C")
    kinds[program.integer] = "I"
    x = [
        model.addVar(vtype=kind, lb=None, obj=cost)
        for kind, cost in zip(kinds.tolist(), program.c.tolist(), strict=True)
    ]
    model.addObjoffset(program.offset)

    terms = [value * x[j] for value, j in zip(A.data.tolist(), A.indices.tolist(), strict=True)]
    rows = [quicksum(terms[start:stop]) for start, stop in pairwise(A.indptr.tolist())]
    b = program.b.tolist()
    for i in range(cones.zero + cones.nonnegative):
        model.addCons(rows[i] == b[i] if i < cones.zero else rows[i] <= b[i])
    # SCIP recognises a cone most surely when its entries are variables of their own.
    for start, stop in pairwise(cones.second_order_offsets().tolist()):
        slack = [model.addVar(lb=0.0 if i == start else None) for i in range(start, stop)]
        for i, entry in enumerate(slack, start):
            model.addCons(rows[i] + entry == b[i])
        if len(slack) > 1:
            model.addCons(sqrt(quicksum(entry * entry for entry in slack[1:])) <= slack[0])
    return model, x
