"""Bounds from counting dimensions and single gains, where the stronger ones do not apply."""

import numpy as np
from scipy import sparse

from ...._feasible import Rows
from ...._feasible.linear_programs import maximise
from ...._information import Information, Problem, Target
from ...._information.counted_prior import CountedPrior
from ...._information.measurements import has_large_sparse_prior
from ...._information.row_covariances import relative_error, without_dense_factor
from ...._information.structure import has_only_coupling_rows, has_spectrum_by_block
from ...._objective import Proof, Term
from ...._types import Array
from ...classical import may_be_singular
from ...swaps.effort import SECOND, Effort
from ...swaps.incumbent import Incumbent
from ...swaps.structure import Structure
from ..estimability import touched_by
from .slicing import least_remainder
from .subspace import bound_by_subspace

_LARGEST_SPECTRUM = 3000
_FEW_COLUMNS = 300  # of K, for which the eigenvalues of C take one solve each
_SPARSE_TARGET = 100  # entries of KKᵀ for each parameter
_MOST_BASES = 6
_SUBSPACE = 3 * SECOND
_LARGEST_COVER = 200_000  # entries of the linear program


def bound_by_rank(best: Incumbent) -> None:
    """Under A and E: runs of rank r remove at most the r largest eigenvalues of the prior's C."""
    term = best.task.objective
    if not (isinstance(term, Term) and term.model and term.model.of_eigenvalues):
        return
    problem, target = term.problem, term.target
    if not problem.prior.shape[0] or target is None:
        return
    if term.updates and target.width > _FEW_COLUMNS and has_large_sparse_prior(problem):
        if not has_only_coupling_rows(problem):  # whose scores would need a dense matrix
            _bound_by_slicing(best, problem, target)
        elif counted := CountedPrior.of(problem):
            left = counted.least_remainder(target.matrix, _largest_rank(problem))
            best.raise_bound(Proof(left, "rank"))
        return
    prior = Information(problem, np.zeros(problem.count))
    if not prior.is_regular:
        return
    by_block = has_spectrum_by_block(prior, target)
    if not by_block and target.width * problem.size > _LARGEST_SPECTRUM**2:
        return
    rank = _largest_rank(problem)
    if rank >= target.width:
        return
    values = np.sort(np.concatenate([part.ravel() for part in prior.spectrum(target).values]))
    left = np.maximum(values[::-1][rank:] - 1e-9 * values[-1], 0.0)
    bound = term.model.of_eigenvalues(left)
    best.raise_bound(Proof(float(bound), "rank"))


def _bound_by_slicing(best: Incumbent, problem: Problem, target: Target) -> None:
    """The same for a trace, without the eigenvalues of a dense C."""
    K = sparse.csc_array(target.matrix)
    pairs = np.square(np.diff(K.indptr), dtype=float).sum()
    if pairs > _SPARSE_TARGET * problem.size:
        return
    rank = _largest_rank(problem)
    if rank >= target.width:
        return
    prior = without_dense_factor(problem, np.zeros(problem.count))
    if not prior.is_regular:
        return
    trace = prior.trace(target) * (1 - relative_error(prior))
    bound = least_remainder(problem.prior, K, trace, rank, best.proof.bound, best.task.expired)
    best.raise_bound(Proof(bound, "rank"))


def _largest_rank(problem: Problem) -> int:
    """No more than the runs have responses, nor than the parameters that they touch.

    The touched ones number at most Σⱼ (1 − λⱼ) + Σᵢ nᵢ·(the λ that i touches), for any λ in
    [0, 1]. A linear program for the widest cover gives the best λ.
    """
    polytope, size = problem.polytope, problem.size
    heights = np.diff(problem.offsets).astype(np.float64)
    if heights.max() <= 1:
        return int(polytope.mass + 1e-6)
    rank = polytope.maximum(heights).bound
    touched = touched_by(problem) if sparse.issparse(problem.rows) else None
    if touched is not None and touched.nnz <= _LARGEST_COVER:
        matrix, lower, upper = polytope.all_rows
        allowed = Rows(sparse.hstack([matrix, sparse.csr_array((len(lower), size))]), lower, upper)
        uncovered = sparse.hstack([-touched, sparse.eye_array(size)])
        _, prices = maximise(
            np.append(np.zeros(problem.count), np.ones(size)),
            Rows.stack([Rows(uncovered, np.full(size, -np.inf), np.zeros(size)), allowed]),
            np.append(polytope.lower, np.zeros(size)),
            np.append(polytope.upper, np.ones(size)),
        )
        prices = prices[:size].clip(0.0, 1.0)
        rank = min(rank, (1 - prices).sum() + polytope.maximum(prices @ touched).bound)
    return int(rank + 1e-6)


def bound_by_gains(best: Incumbent, structure: Structure, allowance: float) -> None:
    """Under D: log det M is submodular, so a run gains no more after other runs than before.

    For any design S, log det M(n) ≤ log det M(S) + Σ nᵢ·(the gain of one more run i after S),
    where candidates that S uses to their limit gain nothing. S is no runs, then the incumbent. In
    closed form it is also the first few of greedy's runs, which remove what all sites share.

    The allowance is for evaluating each gain, where there is no closed form.
    """
    lattice, term = best.lattice, best.task.objective
    if not (isinstance(term, Term) and term.updates and not term.updates.is_trace):
        return
    if best.counts is None:
        return
    view = structure.solves
    if view is not None and has_large_sparse_prior(term.problem):
        bound_by_subspace(best, view, _largest_rank(term.problem), Effort(_SUBSPACE))
    if may_be_singular(term) or (view is None and 2 * lattice.count * best.work > allowance):
        return
    bases = [np.zeros(lattice.count), best.counts]
    for base in bases:
        if best.task.expired() or best.is_proved:
            return
        value, gains = _evaluated_gains(best, base) if view is None else view.most_gains(base)
        if value == np.inf:
            continue
        gains = np.where(base < lattice.upper, gains, 0.0)
        bound = value * np.exp(-term.polytope.maximum(gains).bound)
        best.raise_bound(Proof(float(bound), "submodularity"))
        if view is not None and base is not best.counts and len(bases) < _MOST_BASES:
            bases.append(base + (np.arange(len(base)) == gains.argmax()))


def _evaluated_gains(best: Incumbent, base: Array) -> tuple[float, Array]:
    """A design's value and the gains. The value is infinite if they are not to be had."""
    value, gains = best.evaluate(base), np.zeros(len(base))
    for candidate in np.flatnonzero(base < best.lattice.upper) if value < np.inf else ():
        counts = base.copy()
        counts[candidate] += 1
        after = np.inf if best.task.expired() else best.evaluate(counts)
        if after == np.inf:
            return np.inf, gains  # too late, or too ill-conditioned to tell
        gains[candidate] = max(np.log(value / after), 0.0)
    return value, gains
