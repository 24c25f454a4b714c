"""D-optimality: the volume of the confidence ellipsoid."""

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._information import BlockForm, Information, Problem, Target
from .._linalg import ranges
from .._types import Array, Sparse
from .base import ConicForm, Criterion, Derivatives, Witness
from .formulation import Formulation
from .targeted import TargetedCriterion


class DOptimal(TargetedCriterion):
    """det(KᵀM⁻K)^(1/k), computed through logarithms.

    Args:
        K: An m×k matrix of full column rank, dense or sparse. None is the identity.
    """

    @property
    def name(self) -> str:
        return "D"

    def prepare(self, problem: Problem) -> Criterion:
        self._basis_and_volume(problem)
        return self

    def _basis_and_volume(self, problem: Problem) -> tuple[Target, float]:
        """An orthonormal K with the same optimal designs, and the ratio of the two values."""
        target = problem.target(self.K)
        if target.orthonormal is None:
            raise InvalidInputError(
                f"D-optimality needs a K of full column rank, but its {target.width} columns are "
                "linearly dependent. Remove the redundant ones."
            )
        basis, log_volume = target.orthonormal
        return basis, float(np.exp(log_volume / basis.width))

    def value(self, information: Information) -> float:
        width = information.problem.target(self.K).width
        return float(np.exp(information.log_det(self.K) / width))

    def formulate(self, model: Formulation) -> ConicForm:
        """Maximise the geometric mean of diag J; the value is its reciprocal.

        J is lower triangular, A₀ᵀZ₀ + Σ AᵢᵀZᵢ = KJ, ‖Zᵢeⱼ‖² ≤ tᵢⱼwᵢ with w₀ = 1, and
        Σᵢ tᵢⱼ ≤ Jⱼⱼ. This is valid for whole weights too.
        """
        basis, volume = self._basis_and_volume(model.problem)
        K, width, builder = sparse.csc_array(basis.matrix), basis.width, model.builder
        Z = model.estimator(K)
        rows, columns = _lower_triangles(Z.blocks)
        J = builder.variable(len(rows))
        equality = builder.equal(Z.product, _times_triangle(K, rows, columns, Z.entries) @ J)
        pairs, groups = np.unique(
            Z.owners.astype(np.int64) * width + Z.columns, return_inverse=True
        )
        t = builder.variable(len(pairs))
        builder.square_at_most(Z.H, t, model.weight_of(pairs // width), groups)
        diagonal = J[rows == columns][np.argsort(rows[rows == columns])]
        budgets = builder.at_most(t.sum(pairs % width, width), diagonal)

        def witness(y: Array) -> Witness:
            multipliers = np.maximum(budgets.dual(y), 1e-300)
            U = Z.matrix(equality.dual(y) / np.sqrt(multipliers[Z.entries[1]]), K.shape)
            level = width * volume * np.exp(2 * _log_abs_det(K.T @ U) / width)
            return Witness(model.problem.gram(U), float(level))

        mean = builder.geometric_mean(diagonal)
        return ConicForm(-mean, lambda goal: volume / -goal if goal < 0 else np.inf, witness)

    def _gram(self, information: Information) -> tuple[BlockForm, int]:
        """UUᵀ for U = M⁻K·C^(−1/2), and k."""
        basis, _ = self._basis_and_volume(information.problem)
        if basis.width == information.problem.size:
            return information.inverse, basis.width
        values, form = information.spectrum(basis)
        return form([np.ones_like(part) for part in values]), basis.width

    def witness(self, information: Information) -> Witness:
        """Any U proves k·|det KᵀU|^(2/k) / h(U). This is U = M⁻K·C^(−1/2)."""
        N, width = self._gram(information)
        return Witness(N, width * self.value(information))

    def derivatives(self, information: Information) -> Derivatives:
        N, width = self._gram(information)

        def hessian() -> Array:
            V = information.inverse
            matrix = information.curvature(V, N)
            return (matrix if N is V else 2 * matrix - information.curvature(N, N)) / width

        return Derivatives(information.scores(N) / -width, hessian)


def _lower_triangles(blocks: Array) -> tuple[Array, Array]:
    """The entries of a lower triangular matrix that joins only the indices of one block."""
    order = np.argsort(blocks, kind="stable")
    below = np.searchsorted(blocks[order], blocks[order], side="right") - np.arange(len(order))
    return order[ranges(np.arange(len(order)), below)], np.repeat(order, below)


def _times_triangle(K: Sparse, rows: Array, columns: Array, entries: tuple[Array, Array]) -> Sparse:
    """The map from the entries of J to the given entries of KJ, which are in ascending order."""
    terms = K[:, rows].tocoo()
    width = np.int64(K.shape[1])
    places = np.searchsorted(
        entries[0] * width + entries[1], terms.row * width + columns[terms.col]
    )
    return sparse.csr_array((terms.data, (places, terms.col)), (len(entries[0]), len(rows)))


def _log_abs_det(matrix: Sparse) -> float:
    from scipy.sparse.linalg import splu

    try:
        return float(np.log(np.abs(splu(sparse.csc_array(matrix)).U.diagonal())).sum())
    except RuntimeError:  # exactly singular
        return -np.inf
