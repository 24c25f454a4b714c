"""The curvature of a diagonal M, estimated from a sample of its parameters.

There M = diag(Lw), and the curvature is H = Σ cⱼ·lⱼlⱼᵀ over the rows lⱼ of L. Rows drawn by their
leverage cⱼ·lⱼᵀH⁻¹lⱼ give an estimate that is good in every direction (Spielman and Srivastava,
2011). A row costs its length squared, so its chance is that leverage over its length.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._linalg import ENTRY_WORK, row_products, scale_rows
from .._types import Array, Sparse

PAIR_WORK = 6 * ENTRY_WORK  # of each pair of entries in a sparse product

_PAIRS = 1.0  # drawn for each entry of H
_ROUNDS = 5


def sampled_work(pass_work: float, count: int) -> float:
    """The floating-point operations of a sample and of its Gram matrix, for so many candidates."""
    return 2 * pass_work + (_PAIRS * PAIR_WORK + ENTRY_WORK) * count**2


def sampled_rows(lifts: Sequence[Sparse], factors: Sequence[Array], probes: Array) -> Sparse:
    """Rows whose Gram matrix is H on average.

    Args:
        lifts: Stretches of the rows of L, with a last column for the prior.
        factors: Their c.
        probes: A few random columns with a covariance like H⁻¹.
    """
    count, probes = len(probes), np.pad(probes, ((0, 1), (0, 0)))
    seen = (lift @ probes for lift in lifts)
    leverages = np.concatenate([row_products(part, part) for part in seen])
    leverages *= np.concatenate(factors).clip(0)
    lengths = np.concatenate([np.diff(lift.indptr) for lift in lifts]).clip(1).astype(float)
    chances = _chances(leverages / lengths, lengths**2, _PAIRS * count**2)
    is_drawn = np.random.default_rng(0).random(len(chances)) < chances
    parts, start = [], 0
    for lift, factor in zip(lifts, factors, strict=True):
        drawn = np.flatnonzero(is_drawn[start : start + len(factor)])
        parts.append(scale_rows(lift[drawn], np.sqrt(factor[drawn] / chances[start + drawn])))
        start += len(factor)
    return sparse.csr_array(sparse.vstack(parts, format="csr"))[:, :count]


def _chances(merits: Array, costs: Array, budget: float) -> Array:
    """min(1, t·merits), with a t at which the expected cost is nearly the budget."""
    chances = np.zeros(len(merits))
    for _ in range(_ROUNDS):  # each passes on what the certain rows have left over
        is_certain = chances == 1
        rest = float(np.where(is_certain, 0.0, merits) @ costs)
        if not rest > 0:
            break
        chances = np.minimum(merits * ((budget - costs[is_certain].sum()) / rest), 1.0)
    return chances
