"""The factorisation bound on D for a large sparse prior, from a few solves at a time.

Let the measurements have the covariance Σ = FFᵀ, and let X = Fᵀdiag(n)F have rank k at most. Take
any Θ whose k least eigenvalues βₗ are positive. By von Neumann's trace inequality,

    log det(I + X) ≤ Σ (βₗ − 1 − log βₗ) + trace(ΘX),

which is linear in the runs n. The best Θ is β·I less a matrix on fewer than k leading eigenvectors
of X, at the optimum of `FactorisationBound`. Subspace iteration follows those while multiplicative
steps move the runs. Every iterate gives a bound, however far it is from them.
"""

from typing import NamedTuple

import numpy as np

from ...._information.row_covariances import relative_error
from ...._objective import Proof
from ...._types import Array
from ...swaps.by_solves import SOLVES, Solves
from ...swaps.effort import FLOPS, Effort
from ...swaps.incumbent import Incumbent

_MOST_DIRECTIONS = 60
_MOST_STEPS = 100
_BETWEEN_PROOFS = 5  # steps, since a proof may take a linear program
_INDEPENDENT = 1e-8  # the least eigenvalue of a basis's Gram matrix, on a unit diagonal
_ENOUGH = 0.05  # of the gap to the incumbent: what more steps could add to the bound at most


class _Subspace(NamedTuple):
    """Orthonormal Ritz vectors U of X.

    Attributes:
        values: Descending.
        seen: FU.
        condition: By how much making them orthonormal has amplified the errors of the solves.
    """

    values: Array
    seen: Array
    condition: float


def bound_by_subspace(best: Incumbent, view: Solves, rank: int, effort: Effort) -> None:
    """No allowed design has a larger rank. A part of the parameters gains no more than all do."""
    if not 0 < rank < best.task.objective.shape.parameters:
        return
    rows, polytope = view.rows, best.task.objective.polytope
    prior = rows.information(np.zeros(best.lattice.count))
    prior_value, error = view.criterion.value(prior), relative_error(prior)
    variances, shares = rows.most_variances(prior).sum(axis=1), np.array(polytope.centre)
    width = min(rank, _MOST_DIRECTIONS)
    seen = np.random.default_rng(0).normal(size=(len(rows.owners), width))
    for step in range(1, _MOST_STEPS + 1):
        weights = shares[rows.owners, None]
        sides = weights * seen
        subspace = _ritz(sides, rows.times(prior.inverse, sides), weights)
        seen = subspace.seen
        leading, others = _multipliers(subspace.values, float(variances @ shares), rank)
        explained = np.square(seen[:, : len(leading)]) @ (others - leading)
        scores = others * variances * (1 + 4 * width * error * subspace.condition)
        scores = np.maximum(scores - np.bincount(rows.owners, explained, len(scores)), 0.0)
        effort.spend(300 + (width + 12) * best.work / SOLVES + 10 * seen.size * width / FLOPS)
        is_last = effort.is_spent or best.task.expired()
        if is_last or step % _BETWEEN_PROOFS == 0:
            least = np.append(leading, np.full(rank - len(leading), others))
            base, most = (least - 1 - np.log(least)).sum(), polytope.maximum(scores).bound
            bound = prior_value * np.exp(-(base + most + 2 * error) / view.width)
            best.raise_bound(Proof(float(bound), "factorisation"))
            gap = view.width * np.log(best.cutoff / bound) if bound > 0 else np.inf
            if is_last or best.is_proved or most - scores @ shares <= _ENOUGH * gap:
                return
        shares = shares * np.square(scores / scores.max(initial=1e-300)) + 1e-300
        shares = polytope.repair(shares * (polytope.centre.sum() / shares.sum()))


def _ritz(sides: Array, products: Array, weights: Array) -> _Subspace:
    """In the span of FᵀY, given Y and ΣY."""
    gram = sides.T @ products
    scales = gram.diagonal().clip(1e-300) ** -0.5
    sizes, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    kept = sizes > _INDEPENDENT
    seen = products @ (scales[:, None] * vectors[:, kept] / np.sqrt(sizes[kept]))
    values, rotation = np.linalg.eigh(seen.T @ (weights * seen))
    condition = 1 / sizes[kept].min(initial=1.0)
    return _Subspace(values[::-1].clip(0.0), seen @ rotation[:, ::-1], float(condition))


def _multipliers(values: Array, trace: float, rank: int) -> tuple[Array, float]:
    """The βₗ = 1/(1 + λₗ) of the eigenvalues that stand above the mean of the rest, and its β."""
    values = values[: rank - 1]
    rests = (trace - np.append(0.0, np.cumsum(values))).clip(0.0)
    means = rests / (rank - np.arange(len(values) + 1))
    count = int(np.append(values > means[:-1], False).argmin())
    return 1 / (1 + values[:count]), 1 / (1 + float(means[count]))
