"""Newton's method in the weights."""

from contextlib import nullcontext
from dataclasses import replace

from ..._criteria import Criterion
from ..._parallel import single_threaded_blas
from ..certificate import certify
from ..task import Algorithm, Outcome, Proof, Task
from .direct import solve_directly
from .working_set import solve_by_working_set, worthwhile


class Newton(Algorithm):
    """Interior-point Newton on the blocks of M; on a working set if candidates are very many."""

    @property
    def name(self) -> str:
        return "newton"

    def _unsupported(self, task: Task) -> str | None:
        problem, criterion = task.problem, task.criterion
        if criterion.smooth_equivalent() is None and criterion.eigenvalue_target(problem) is None:
            return f"criterion {criterion.name}, which has no derivatives here"
        return None

    def _run(self, task: Task) -> Outcome:
        problem, criterion = task.problem, task.criterion.smooth_equivalent() or task.criterion
        own = task if criterion is task.criterion else replace(task, criterion=criterion)
        sifted = type(criterion).witness is not Criterion.witness and worthwhile(problem)
        one_large_matrix = problem.layout.partition.block_count == 1 and problem.size > 300
        threads_pay = one_large_matrix or (not sifted and problem.count > 1500)
        with nullcontext() if threads_pay else single_threaded_blas():
            outcome = solve_by_working_set(own, own is task) if sifted else solve_directly(own)
            if own is not task:
                outcome = replace(outcome, proof=Proof(), witness=None)
            return certify(task, outcome)
