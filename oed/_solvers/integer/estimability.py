"""Whether the runs can estimate the target at all."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ..._errors import NotEstimableError, OEDError, SolverError
from ..._feasible import Lattice, Rows
from ..._information import Problem, Target
from ..._linalg import dense, owners_of, summing_matrix
from ..._objective import Task, Term
from ..._rank import ROUNDING, SEARCHED, matrix_rank
from ..._types import Array, Sparse
from ..swaps.incumbent import Incumbent

_LARGEST_SVD = 2e9  # floating-point operations
_ADVICE = "Allow more runs, add a prior, or ask for less through the criterion's K."


def require_enough_runs(task: Task) -> None:
    """Refuse an integer design that has no allowed point, or too few runs for its target.

    Passing this does not prove that some design estimates the target.
    """
    if task.objective.integer:
        lattice = Lattice(task.objective.polytope)
        require_rank(task, lattice)
        if lattice.rows is not None:
            with suppress(SolverError):  # undecided, and the solver may do better
                lattice.nearest(task.objective.polytope.centre)


def require_rank(task: Task, lattice: Lattice) -> None:
    """Count dimensions: a run adds no more to the rank of M than it has responses."""
    for term in task.objective.terms:
        if term.target is not None:
            _require_rank(term.problem, term.target, lattice)


def _require_rank(problem: Problem, target: Target, lattice: Lattice) -> None:
    responses = np.diff(problem.offsets)
    optional = np.sort(responses[(lattice.lower == 0) & (lattice.upper > 0)])[::-1]
    spare = int(lattice.most_runs - lattice.lower.sum())
    supplied = int(responses[lattice.lower > 0].sum() + optional[:spare].sum())
    needed = _dimensions_lacking(problem, target) if supplied < problem.size else 0
    if supplied < needed:
        beyond = " beyond the prior" if problem.prior.shape[0] else ""
        raise _too_few(
            lattice,
            f"it needs {needed} independent observation{'s' * (needed > 1)}{beyond}, and the "
            f"runs give at most {supplied}",
        )


def _dimensions_lacking(problem: Problem, target: Target) -> int:
    """At most rank([A₀; Kᵀ]) − rank(A₀)."""
    height, size = problem.prior.shape[0], problem.size
    if (height + target.width) * size * min(size, height + target.width) > _LARGEST_SVD:
        return (target.width if problem._has_full_rank(target) else 0) - int(height)
    prior, asked = (_unit_rows(dense(part)) for part in (problem.prior, target.matrix.T))
    # Each tolerance errs towards a smaller answer.
    together = matrix_rank(np.vstack([prior, asked]), SEARCHED, size=1.0)
    return together - matrix_rank(prior, ROUNDING / 10, size=1.0)


def _unit_rows(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    scaled: Array = rows / np.maximum(sizes, 1e-6 * sizes.max(initial=1e-300))
    return scaled


def offer_cover(best: Incumbent, shares: Array) -> None:
    """In a sparse model, try a design that touches each parameter of the target.

    Raises:
        NotEstimableError: If there is provably none.
    """
    lattice = best.lattice
    parts = [part for term in best.task.objective.terms for part in _to_cover(term)]
    if not parts:
        return
    matrix = sparse.csr_array(sparse.vstack(parts, format="csr"))
    cover = Rows(matrix, np.ones(matrix.shape[0]), np.full(matrix.shape[0], np.inf))
    try:
        counts = lattice.closest_within(shares, Rows.stack([*filter(None, [lattice.rows]), cover]))
    except SolverError:
        return
    if counts is None:
        raise _too_few(lattice, "every allowed choice leaves some parameter unobserved")
    best.offer(counts)


def _to_cover(term: Term) -> list[Sparse]:
    """The rows of `touched_by` for the parameters of the target that the prior leaves out."""
    problem, target = term.problem, term.target
    if target is None or term.shape.is_one_block:
        return []
    asked = np.ravel(abs(target.matrix).sum(axis=1))
    wanted = (asked > 1e-6 * asked.max()) & (np.ravel(abs(problem.prior).sum(axis=0)) == 0)
    return [touched_by(problem)[np.flatnonzero(wanted)]] if wanted.any() else []


def touched_by(problem: Problem) -> Sparse:
    """parameters × candidates, with a 1 where some response of the candidate has the parameter."""
    sizes = summing_matrix(owners_of(problem.offsets), problem.count) @ abs(problem.rows)
    return sparse.csr_array(1.0 * (sparse.csr_array(sizes.T) > 0))


def no_design(best: Incumbent, *, is_proved: bool) -> OEDError:
    """The error for a search that has ended without a design of finite value."""
    if error := best.task.objective.without_whole_runs():
        return error
    if is_proved:
        return _too_few(best.lattice, "no allowed design does")
    return NotEstimableError(
        f"No design that estimates the target was found with these runs ({_runs(best.lattice)}), "
        f"though one may exist. {_ADVICE}"
    )


def _too_few(lattice: Lattice, why: str) -> NotEstimableError:
    return NotEstimableError(
        f"There are too few runs ({_runs(lattice)}) to estimate the target: {why}. {_ADVICE}"
    )


def _runs(lattice: Lattice) -> str:
    return f"{'at most ' if lattice.total is None else ''}{lattice.most_runs:.0f}"
