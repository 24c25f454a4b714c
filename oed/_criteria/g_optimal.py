"""G-optimality: the largest variance of prediction."""

import numpy as np
from scipy import sparse

from .._information import Information, Problem, Target
from .._information.partition import Partition
from .._information.structure import working_target
from .._information.views import largest_variance, predicted_of, worst_rows
from .._linalg import block_columns, invert_lower, owners_of, psd_root, transposed
from .._types import Array
from ..conic import Expression, unpack_psd
from .a_optimal import AOptimal
from .base import ConicForm, Criterion, StoredCriterion, Witness
from .bordered import require_bordered
from .d_optimal import DOptimal
from .dense import DenseModel, padded
from .formulation import Formulation, packed_grams


class _DenseVariances(DenseModel):
    def __init__(self, problem: Problem, criterion: Criterion, unit: float) -> None:
        super().__init__(problem, criterion, unit)
        predicted = padded(problem.predictions, self.transform)[:-1]
        self._moments = (transposed(predicted) @ predicted).reshape(len(predicted), -1)
        self.work += self._moments.size / 5e3

    @classmethod
    def _fits(cls, problem: Problem, height: int) -> bool:
        return super()._fits(problem, max(height, problem.size))

    def log_values(self, stack: Array) -> Array:
        inverse = invert_lower(self.factor(stack))
        V = (transposed(inverse) @ inverse).reshape(len(stack), -1)
        return np.asarray(np.log((V @ self._moments.T).max(axis=1)))


class GOptimal(StoredCriterion):
    """maxᵢ trace(XᵢM⁻Xᵢᵀ), the largest variance of the predicted mean at a candidate.

    On a region, the maximum is over all of it.

    Examples:
        With equal variances, the optimum is the number of parameters.

        >>> import oed
        >>> quadratic = oed.Candidates.from_rows([[1, x, x**2] for x in (-1, 0, 1)])
        >>> solution = oed.Design(quadratic, oed.GOptimal()).solve()
        >>> solution.weights.round(2).tolist(), round(solution.value, 2)
        ([0.33, 0.33, 0.33], 3.0)
    """

    _model, _is_built_in = _DenseVariances, True

    @property
    def name(self) -> str:
        return "G"

    def prepare(self, problem: Problem) -> Criterion:
        _ = problem.moments  # raises unless every candidate's mean is estimable
        variance = problem.common_variance
        if variance is None or problem.prior.shape[0] or predicted_of(problem) is not None:
            return self
        return _EqualVariances(problem, variance)

    def _target(self, problem: Problem) -> Target:
        return problem.moments

    def _stand_in(self, problem: Problem) -> Criterion:
        return AOptimal(problem.moments)

    def value(self, information: Information) -> float:
        problem = information.problem
        if not information.estimates(problem.moments):
            return np.inf
        return largest_variance(problem, information.inverse)

    def _subgradient(self, information: Information) -> Array:
        """The gradient of the variance where that is largest."""
        problem, inverse = information.problem, information.inverse
        return -information.scores(problem.gram(inverse.times(worst_rows(problem, inverse).T)))

    def formulate(self, model: Formulation) -> ConicForm:
        """Minimise t subject to trace(XᵢYXᵢᵀ) ≤ t for all i and [[M, I], [I, Y]] ⪰ 0.

        G is at least A for any K with KKᵀ a mean of the XᵢᵀXᵢ, so with such a K any U proves
        G ≥ (the sum of the singular values of KᵀU)² / trace(M·UUᵀ).
        """
        predictions, scale = model.problem.predictions, self.value(model.centre)
        X = sparse.csr_array(predictions.rows)
        groups, blocks = zip(*model.blocks(X), strict=True)
        owners, partition = owners_of(predictions.offsets), Partition(list(groups))
        moments = packed_grams(X, owners, predictions.count, partition)
        t, variances, cones = model.builder.variable(), Expression.of(0.0), []
        for group, M, moment in zip(groups, blocks, moments, strict=True):
            Y = model.builder.variable(len(M))
            identities = np.tile(np.eye(group.shape[1]), (len(group), 1, 1))
            cones.append(
                require_bordered(model.builder, M, identities.ravel(), Y, identities.shape)
            )
            variances += moment.T @ Y
        limits = model.builder.at_most(variances / scale, t)

        def witness(y: Array) -> Witness:
            shares = np.maximum(limits.dual(y), 0.0)
            roots, total = [], 0.0
            for group, cone, moment in zip(groups, cones, moments, strict=True):
                count, order = group.shape
                U = psd_root(unpack_psd(cone.dual(y).reshape(count, -1))[:, :order, :order])
                K = psd_root(unpack_psd((moment @ shares).reshape(count, -1) / shares.sum()))
                total += np.linalg.svd(transposed(K) @ U, compute_uv=False).sum()
                roots.append(U)
            U = block_columns(groups, roots, model.problem.size)
            return Witness(model.problem.gram(U), total**2)

        return ConicForm(t, lambda goal: scale * goal, witness)


class _EqualVariances(GOptimal):
    """Without a prior, Σ wᵢ·trace(XᵢM⁻¹Xᵢᵀ) = σ²m, so G ≥ σ²m/Σw.

    On the simplex the D-optimal designs attain that (Kiefer and Wolfowitz).
    """

    _least: float
    _equivalent: Criterion | None
    _has_plain_conic_witness = True

    def __init__(self, problem: Problem, variance: float) -> None:
        identity = working_target(problem, sparse.eye_array(problem.size, format="csr"))
        self._set(
            _least=variance * problem.size / problem.polytope.mass,
            _equivalent=DOptimal(identity) if problem.polytope.is_simplex else None,
        )

    def prepare(self, problem: Problem) -> Criterion:
        return GOptimal().prepare(problem)

    def witness(self, information: Information) -> Witness:
        return Witness(information.inverse, 0.0)

    def bound(self, witness: Witness, reach: float) -> float:
        return max(self._least, witness.level / reach)

    def smooth_equivalent(self) -> Criterion | None:
        return self._equivalent
