"""Bounds from counting dimensions and single gains, where the stronger ones do not apply."""

import numpy as np
from scipy import sparse

from ...._feasible import Rows
from ...._feasible.linear_programs import maximise
from ...._information import Information, Problem
from ...._information.structure import has_spectrum_by_block
from ...._objective import Proof, Term
from ...classical import may_be_singular
from ...swaps.incumbent import Incumbent
from ..estimability import touched_by

_LARGEST_SPECTRUM = 3000
_LARGEST_COVER = 200_000  # entries of the linear program


def bound_by_rank(best: Incumbent) -> None:
    """Under A and E: runs of rank r remove at most the r largest eigenvalues of the prior's C."""
    term = best.task.objective
    if not (isinstance(term, Term) and term.model and term.model.of_eigenvalues):
        return
    if not (problem := term.problem).prior.shape[0] or (target := term.target) is None:
        return
    prior = Information(problem, np.zeros(problem.count))
    by_block = has_spectrum_by_block(prior, target)
    if not prior.is_regular or (
        not by_block and target.width * problem.size > _LARGEST_SPECTRUM**2
    ):
        return
    if (rank := _largest_rank(problem)) >= target.width:
        return
    values = np.sort(np.concatenate([part.ravel() for part in prior.spectrum(target).values]))
    left = np.maximum(values[::-1][rank:] - 1e-9 * values[-1], 0.0)
    bound = term.model.of_eigenvalues(left)
    best.raise_bound(Proof(float(bound), "rank"))


def _largest_rank(problem: Problem) -> int:
    """No more than the runs have responses, nor than the parameters that they touch.

    The touched ones number at most Σⱼ (1 − λⱼ) + Σᵢ nᵢ·(the λ that i touches), for any λ in
    [0, 1]. A linear program for the widest cover gives the best λ.
    """
    polytope, size = problem.polytope, problem.size
    heights = np.diff(problem.offsets).astype(np.float64)
    rank = polytope.mass if heights.max() <= 1 else polytope.maximum(heights).bound
    if (
        heights.max() > 1
        and sparse.issparse(problem.rows)
        and (touched := touched_by(problem)).nnz <= _LARGEST_COVER
    ):
        matrix, lower, upper = polytope.all_rows
        unseen = sparse.csr_array((len(lower), size))
        cover = Rows(
            sparse.hstack([-touched, sparse.eye_array(size)]),
            np.full(size, -np.inf),
            np.zeros(size),
        )
        _, prices = maximise(
            np.append(np.zeros(problem.count), np.ones(size)),
            Rows.stack([cover, Rows(sparse.hstack([matrix, unseen]), lower, upper)]),
            np.append(polytope.lower, np.zeros(size)),
            np.append(polytope.upper, np.ones(size)),
        )
        prices = prices[:size].clip(0.0, 1.0)
        rank = min(rank, (1 - prices).sum() + polytope.maximum(prices @ touched).bound)
    return int(rank + 1e-6)


def bound_by_gains(best: Incumbent, allowance: float) -> None:
    """Under D: log det M is submodular, so a run gains no more after other runs than before.

    For any design S, log det M(n) ≤ log det M(S) + Σ nᵢ·(the gain of one more run i after S),
    where candidates that S uses to their limit gain nothing. S is no runs, then the incumbent.
    """
    task, lattice, term = best.task, best.lattice, best.task.objective
    if not (isinstance(term, Term) and term.updates and not term.updates.is_trace):
        return
    if best.counts is None or may_be_singular(term) or 2 * lattice.count * best.work > allowance:
        return
    for base in (np.zeros(lattice.count), best.counts):
        if (value := best.evaluate(base)) == np.inf:
            continue
        gains = np.zeros(lattice.count)
        for candidate in np.flatnonzero(base < lattice.upper):
            if task.expired():
                return
            counts = base.copy()
            counts[candidate] += 1
            if (after := best.evaluate(counts)) == np.inf:  # too ill-conditioned to tell
                return
            gains[candidate] = max(np.log(value / after), 0.0)
        bound = value * np.exp(-task.objective.polytope.maximum(gains).bound)
        best.raise_bound(Proof(float(bound), "submodularity"))
