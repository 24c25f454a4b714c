"""Running an interior-point method on all the candidates of a task at once."""

from typing import NamedTuple

import numpy as np

from ..._criteria import Witness
from ..._criteria.e_optimal import eigenvalue_witness
from ..._errors import SolverError
from ..._information import Information, Target
from ..._memory import require_memory
from ..._parallel import cores
from ..._types import Array
from ...conic import StopReason
from ..certificate import prove
from ..task import Outcome, Proof, Task
from . import eigenvalue, smooth
from .path import Breakdown

_KEPT_ENTRIES = 5_000_000  # a larger witness would hold on to the factors of M
_CHEAP = 3e7  # floating-point operations of an iteration


def solve_directly(task: Task, start: Array | None = None, *, proved: bool = True) -> Outcome:
    """Solve, from strictly interior weights if given. Unless `proved`, only return the witness."""
    problem = task.problem
    require_memory(
        8.0 * (3 + cores()) * problem.count**2,
        f"Newton's method on {problem.count:,} candidates",
        'Use solver="multiplicative", or fewer candidates.',
    )
    # Where it costs little, go further: the weights off the support then clearly vanish.
    aim = task.tol / (50 if proved and problem.layout.work + problem.count**3 < _CHEAP else 2)
    target = task.criterion.eigenvalue_target(problem)
    try:
        run = _smooth(task, aim, start) if target is None else _eigenvalue(task, target, aim)
    except (Breakdown, np.linalg.LinAlgError) as error:
        raise SolverError(
            "Newton's method broke down at its first design, whose information matrix is too "
            'close to singular. Try solver="clarabel".'
        ) from error
    if run.gap <= task.tol:
        reason = StopReason.CONVERGED
    else:
        reason = StopReason.TIME_LIMIT if task.expired() else StopReason.STALLED
    proof = prove(task, run.witness) if proved and run.witness is not None else run.claim
    kept = not proved or problem.layout.entries < _KEPT_ENTRIES
    return Outcome(
        run.weights, "newton", reason, run.iterations, proof, run.witness if kept else None
    )


class _Run(NamedTuple):
    weights: Array
    gap: float
    iterations: int
    witness: Witness | None
    claim: Proof


def _smooth(task: Task, aim: float, start: Array | None) -> _Run:
    gap, weights, value = np.inf, task.problem.polytope.centre, 0.0
    information, count, spare = None, -1, 2
    for iterate in smooth.iterates(task.problem, task.criterion, aim, start):
        count += 1
        if iterate.gap < gap:
            gap, weights, value = iterate.gap, iterate.information.weights, iterate.value
        task.report(1 / (1 + gap))
        spare -= gap <= task.tol / 2
        if gap <= aim or spare < 0 or task.expired():
            information = iterate.information if iterate.gap == gap else None
            break
        del iterate  # the largest problems have no room for two factorisations
    information = information or Information(task.problem, weights, careful=False)
    witness = task.criterion.witness(information)
    return _Run(weights, gap, count, witness, Proof(value / (1 + gap), "gradient"))


def _eigenvalue(task: Task, target: Target, aim: float) -> _Run:
    best, count = None, -1
    for iterate in eigenvalue.iterates(task.problem, target):
        count += 1
        best = iterate if best is None or iterate.gap < best.gap else best
        task.report(1 - best.gap)
        if best.gap <= aim or task.expired():
            break
    assert best is not None
    witness = eigenvalue_witness(task.problem, target, best.root(task.problem.size))
    return _Run(best.weights, best.gap, count, witness, Proof())
