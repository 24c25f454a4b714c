"""E-optimality: the largest variance in any direction."""

from functools import partial

import numpy as np
from scipy import sparse

from .._information import Information, Problem, Target
from .._information.partition import Partition
from .._linalg import block_columns, psd_root
from .._types import Array, Sparse
from ..conic import unpack_psd
from .base import ConicForm, Witness
from .dense import DenseModel
from .formulation import Formulation, packed_grams
from .targeted import TargetedCriterion


class _DenseLargest(DenseModel):
    of_eigenvalues = staticmethod(partial(np.max, initial=0.0))

    def log_values(self, stack: Array) -> Array:
        return np.asarray(np.log(self.spectra(stack)[:, -1]))


class EOptimal(TargetedCriterion):
    """λmax(KᵀM⁻K), the largest variance of uᵀKᵀθ over unit vectors u.

    Args:
        K: An m×k matrix, dense or sparse. None is the identity.

    Examples:
        For a parabola, no direction then has a variance above 5.

        >>> import oed
        >>> quadratic = oed.Candidates.from_rows([[1, x, x**2] for x in (-1, 0, 1)])
        >>> solution = oed.Design(quadratic, oed.EOptimal()).solve()
        >>> solution.weights.round(2).tolist(), round(solution.value, 2)
        ([0.2, 0.6, 0.2], 5.0)
    """

    _model, _is_built_in = _DenseLargest, True

    @property
    def name(self) -> str:
        return "E"

    def value(self, information: Information) -> float:
        if not information.estimates(self.K):
            return np.inf
        return max(float(part.max()) for part in information.spectrum(self.K).values)

    def formulate(self, model: Formulation) -> ConicForm:
        """Maximise t subject to M(w) − t·KKᵀ ⪰ 0, block by block. The value is 1/t."""
        problem, scale = model.problem, self.value(model.centre)
        target = problem.target(self.K)
        columns = sparse.csr_array(target.matrix.T)
        groups, blocks = zip(*model.blocks(columns), strict=True)
        grams = packed_grams(columns, np.zeros(target.width, int), 1, Partition(list(groups)))
        t = model.builder.variable()
        cones = [
            model.builder.semidefinite(M - G @ t / scale, group.shape[1])
            for group, M, G in zip(groups, blocks, grams, strict=True)
        ]

        def witness(y: Array) -> Witness:
            packed = (
                cone.dual(y).reshape(len(g), -1) for g, cone in zip(groups, cones, strict=True)
            )
            U = block_columns(groups, map(psd_root, map(unpack_psd, packed)), problem.size)
            return _witness(problem, target, U)

        return ConicForm(-t, lambda goal: scale / -goal if goal < 0 else np.inf, witness)

    def witness(self, information: Information) -> Witness:
        """The leading eigenvectors, which are tight only if their eigenvalue is simple."""
        values, form = information.spectrum(self.K)
        largest = self.value(information)
        leading = [1.0 * (part >= largest * (1 - 1e-9)) for part in values]
        level = sum(
            float(np.vdot(part, chosen)) for part, chosen in zip(values, leading, strict=True)
        )
        return Witness(form(leading), level)

    def eigenvalue_target(self, problem: Problem) -> Target:
        return problem.target(self.K)


def _witness(problem: Problem, target: Target, U: Sparse) -> Witness:
    """M ⪰ KKᵀ/λmax(C), and so λmax(C) ≥ ‖KᵀU‖² / trace(M·UUᵀ) for any U."""
    product = target.matrix.T @ U
    return Witness(problem.gram(U), float((product * product).sum()))
