"""One criterion of a block diagonal M, as a combination of criteria of its blocks."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from .._information import Problem
from .._information.structure import independent_blocks, spans_blocks
from .._linalg import owners_of
from .._types import Array
from .base import Objective
from .groups import Group
from .kinked import Maximum
from .means import ArithmeticMean, GeometricMean
from .term import Term


def split(
    term: Term, count: int, group: Callable[[Sequence[Objective]], Group]
) -> Objective | None:
    """In up to `count` parts: A is the sum of theirs, D their geometric mean and E the largest.

    None for any other criterion, or if rows or the columns of D's or E's K join the blocks.
    """
    problem, target, kind = term.problem, term.target, term.updates
    is_trace = kind is not None and kind.is_trace
    if target is None or not term.criterion._is_built_in or not (kind or term.eigenvalue_target):
        return None
    blocks = independent_blocks(problem)
    if blocks is None or (spans_blocks(target) and not is_trace):
        return None
    K, parts, widths = sparse.csr_array(target.matrix), [], []
    for turn in range(min(count, blocks.max() + 1)):
        own = np.flatnonzero(blocks % count == turn)
        columns = np.unique(K[own].indices)
        if len(columns):
            parts.append(Term(_on(problem, own), term.criterion._about(K[own][:, columns])))
            widths.append(len(columns))
    whole: Objective
    if kind is None:
        whole = Maximum(term.name, group(parts), np.ones(len(parts)))
    elif is_trace:
        whole = ArithmeticMean(term.name, group(parts), np.ones(len(parts)))
    else:
        whole = GeometricMean(term.name, group(parts), np.array(widths) / sum(widths))
    whole.rounding += term.rounding
    return whole


def _on(problem: Problem, parameters: Array) -> Problem:
    """The rows on some working parameters, which no other row touches."""
    rows, prior = (sparse.csr_array(part)[:, parameters] for part in (problem.rows, problem.prior))
    kept = np.flatnonzero(np.diff(rows.indptr))
    offsets = np.searchsorted(owners_of(problem.offsets)[kept], np.arange(problem.count + 1))
    return Problem(
        rows[kept], offsets, prior[np.flatnonzero(np.diff(prior.indptr))], problem.polytope
    )
