"""A Kalman filter that keeps what it has read, and never a covariance of the parameters.

The deviation from the prior's mean is the stationary process δₜ = φ·δₜ₋₁ + wₜ with covariance S.
Such a process is reversible: δₜ₋₁ = φ·δₜ + w, where w has the covariance (1 − φ²)S and is
independent of δₜ. So an earlier reading v = Hδₜ₋₁ + ε is a reading of today's deviation, with the
rows φH and the noise I + (1 − φ²)HSHᵀ. All earlier readings are folded into one set of rows, as in
the square-root information filter (Bierman, 1977). These are the distinct rows that were read, or
the identity if that is smaller.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from .._linalg import dense, upper_factor
from .._memory import require_memory
from .._symmetric import diagonal
from .._types import Array, Matrix
from .gaussian import Evidence, Posterior


def carried(
    evidence: Sequence[Evidence], mean: Array, prior: Posterior, persistence: float
) -> list[Evidence]:
    """What the evidence on one period says about another.

    Args:
        mean: The mean of the period of the evidence, before that was seen.
        prior: What is known of the other period without it.
        persistence: The correlation φ of the two periods' deviations.
    """
    evidence = [part for part in evidence if len(part.values)]
    if not evidence or not persistence:
        return []
    rows, mixing, deviations = _folded(evidence, mean)
    drift = (1 - persistence**2) * mixing @ prior.among(rows) @ mixing.T
    # Rounding can leave the noise short of positive definite, where Cholesky would fail.
    variances, axes = linalg.eigh(drift)
    whitener = axes.T / np.sqrt(1 + np.maximum(variances, 0.0))[:, None]
    mixing = persistence * whitener @ mixing
    return [Evidence(rows, whitener @ deviations + mixing @ (rows @ prior.mean), False, mixing)]


def _folded(evidence: Sequence[Evidence], mean: Array) -> tuple[Matrix, Array, Array]:
    """Rows H, a mixing F and values v with the same information on δ, and no more than needed."""
    stacked = Evidence.joined([part._replace(mixing=None) for part in evidence]).rows
    rows, weights = _distinct(sparse.csr_array(stacked))
    order = rows.shape[0]
    require_memory(
        8.0 * order * (3 * stacked.shape[0] + 8 * order),
        f"A filter on {order:,} readings in each period",
        "Use filter=False.",
    )
    parts, start = [], 0
    for part in evidence:
        own = dense(weights[start : start + part.rows.shape[0]])
        parts.append(np.column_stack([part.mixed(own), part.misfit(mean)]))
        start += len(own)
    folded = upper_factor(np.concatenate(parts))[:order]
    return dense(rows) if isinstance(stacked, np.ndarray) else rows, folded[:, :-1], folded[:, -1]


def _distinct(rows: Matrix) -> tuple[Matrix, Matrix]:
    """H and W with rows = WH. Rows that are multiples of each other share one row of H."""
    count, size = rows.shape
    probes = rows @ np.random.default_rng(0).uniform(1, 2, (size, 4))
    sums = probes[:, 0]  # of positive entries, and so zero only for an empty row
    used = np.flatnonzero(sums)
    marks = np.round(probes[used, 1:] / sums[used, None], 11)
    _, first, kind = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    if len(first) >= size:
        return diagonal(np.ones(size)), rows
    kept, kind = used[first], kind.ravel()
    weights = sums[used] / sums[kept][kind], (used, kind)
    return rows[kept], sparse.csr_array(weights, (count, len(kept)))
