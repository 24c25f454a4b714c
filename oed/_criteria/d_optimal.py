"""D-optimality: the volume of the confidence ellipsoid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._information import BlockForm, Information, Problem, Target
from .._information.structure import whitened_target
from .._linalg import dense, diagonals, invert_lower, ranges, transposed
from .._types import Array, Matrix, Sparse
from ..conic import Expression, psd_indices
from .base import ConicForm, Criterion, Derivatives, Witness
from .bordered import directions, require_bordered
from .dense import Matrices, Pairs, UpdatableModel
from .formulation import Formulation
from .separable import Separable
from .targeted import TargetedCriterion


class DenseDeterminant(UpdatableModel):
    """det C, in coordinates whose last k span K and whose others are nuisance parameters.

    The last block of a Cholesky factor of M is then a root of C⁻¹.
    """

    _factorisations, _of_target = 1, ("_log_volume",)

    @staticmethod
    def hessian(
        width: int,
        size: int,
        mixed: Callable[[], Matrices],
        own: Callable[[], Matrices],
        outer: Callable[[], Matrices],
    ) -> Matrices:
        return mixed() if width == size else 2 * mixed() - width * own()

    def _take_target(self, target: Target, T: Array) -> Array:
        assert target.orthonormal is not None
        basis, volume = target.orthonormal
        rotation, triangle = np.linalg.qr(T.T @ dense(basis.matrix), mode="complete")
        self._log_volume = volume + 2 * np.log(np.abs(triangle.diagonal())).sum()
        self.K = np.eye(self.size)[:, -self.width :]
        return np.asarray(T @ rotation[:, ::-1])

    def _of_factors(self, lower: Array) -> Array:
        logs = np.log(diagonals(lower)[..., -self.width :]).sum(axis=-1)
        return np.asarray((self._log_volume - 2 * logs) / self.width)

    def log_values(self, stack: Array) -> Array:
        return self._of_factors(self.factor(stack))

    def whitening(self, stack: Array) -> tuple[Array, Array, None]:
        lower = self.factor(stack)
        return self._of_factors(lower), transposed(invert_lower(lower)), None

    def seen(self, whitened: Array, S: Array | None) -> Array:
        return np.asarray(whitened[..., -self.width :] / np.sqrt(self.width))

    def companion(self, whitened: Array, S: Array | None) -> Array | None:
        """det C is the determinant of the nuisance parameters' block of M, over det M."""
        return None if self.width == self.size else whitened[..., : -self.width]

    @staticmethod
    def measured(rows: Matrix, target: Target, root: Matrix) -> Matrix | None:
        if target.width == root.shape[1]:
            return None
        basis = whitened_target(target, root).orthonormal
        assert basis is not None
        return rows - rows @ basis[0].matrix @ basis[0].matrix.T

    @staticmethod
    def log_share(G: Array, other: Array | None, width: int) -> float:
        nuisance = 0.0 if other is None else np.linalg.slogdet(other + np.eye(len(G)))[1]
        return float(nuisance - np.linalg.slogdet(G)[1]) / width

    @staticmethod
    def power(width: int) -> int:
        return width

    @staticmethod
    def swaps(P: Pairs, other: Pairs | None = None) -> Array:
        ratios = P.determinants()
        return np.divide(1.0 if other is None else other.determinants(), ratios, out=ratios)

    @staticmethod
    def changes(P: Array, other: Array | None = None) -> Array:
        nuisance = 0.0 if other is None else np.linalg.slogdet(other)[1].clip(np.log(1e-300), None)
        return np.asarray(nuisance - np.linalg.slogdet(P)[1].clip(np.log(1e-300), None))


class DOptimal(TargetedCriterion):
    """det(KᵀM⁻K)^(1/k), computed through logarithms.

    Args:
        K: An m×k matrix of full column rank, dense or sparse. None is the identity.

    Examples:
        A parabola takes equal weights at three points. The value is the cube root of 27/4.

        >>> import oed
        >>> quadratic = oed.Candidates.from_rows([[1, x, x**2] for x in (-1, 0, 1)])
        >>> solution = oed.Design(quadratic, oed.DOptimal()).solve()
        >>> solution.weights.round(2).tolist(), round(solution.value, 2)
        ([0.33, 0.33, 0.33], 1.89)
    """

    _model, _is_built_in = DenseDeterminant, True

    @property
    def name(self) -> str:
        return "D"

    def prepare(self, problem: Problem) -> Criterion:
        target = problem.target(self.K)
        if not problem._has_full_rank(target):
            raise _dependent_columns(target)
        return self

    def _basis_and_volume(self, problem: Problem) -> tuple[Target, float]:
        """An orthonormal K with the same optimal designs, and the ratio of the two values."""
        target = problem.target(self.K)
        if target.orthonormal is None:
            raise _dependent_columns(target)
        basis, log_volume = target.orthonormal
        return basis, float(np.exp(log_volume / basis.width))

    def value(self, information: Information) -> float:
        width = information.problem.target(self.K).width
        return float(np.exp(information.log_det(self.K) / width))

    def _separable(self, problem: Problem) -> Separable | None:
        basis, volume = self._basis_and_volume(problem)
        squares = np.ravel((basis.matrix * basis.matrix).sum(axis=1))
        if np.count_nonzero(squares) != basis.width:  # K mixes parameters
            return None
        return Separable(squares / basis.width, 0.0, lambda loss: volume * np.exp(loss))

    def formulate(self, model: Formulation) -> ConicForm:
        """Maximise the geometric mean of diag J, for a lower triangular J that M limits.

        The value is its reciprocal. Both forms are valid for whole weights too.
        """
        basis, volume = self._basis_and_volume(model.problem)
        K, width = sparse.csc_array(basis.matrix), basis.width
        limit = _by_matrix_inequality if model._is_semidefinite(K) else _by_second_order_cones
        diagonal, dual = limit(model, K)

        def witness(y: Array) -> Witness:
            U = dual(y)
            level = width * volume * np.exp(2 * _log_abs_det(K.T @ U) / width)
            return Witness(model.problem.gram(U), float(level))

        mean = model.builder.geometric_mean(diagonal)
        return ConicForm(-mean, lambda goal: volume / -goal if goal < 0 else np.inf, witness)

    def _gram(self, information: Information) -> tuple[BlockForm, int]:
        """UUᵀ for U = M⁻K·C^(−1/2), and k."""
        self.prepare(information.problem)
        return information._projection(self.K), information.problem.target(self.K).width

    def witness(self, information: Information) -> Witness:
        """Take N = UUᵀ for U = M⁻K·C^(−1/2).

        The arithmetic mean of eigenvalues is at least their geometric mean, and so any U has
        det(C)^(1/k) ≥ k·|det KᵀU|^(2/k) / trace(M·UUᵀ).
        """
        N, width = self._gram(information)
        return Witness(N, width * self.value(information))

    def derivatives(self, information: Information) -> Derivatives:
        return self._derivatives(information, DenseDeterminant, *self._gram(information))


def _dependent_columns(target: Target) -> InvalidInputError:
    return InvalidInputError(
        f"D-optimality needs a K of full column rank, but its {target.width} columns are "
        "linearly dependent. Remove the redundant ones."
    )


class _Triangle(NamedTuple):
    """The diagonal of J, and the way from a dual point to the witness's U."""

    diagonal: Expression
    dual: Callable[[Array], Sparse]


def _by_second_order_cones(model: Formulation, K: Sparse) -> _Triangle:
    """A₀ᵀZ₀ + Σ AᵢᵀZᵢ = KJ, ‖Zᵢeⱼ‖² ≤ tᵢⱼwᵢ with w₀ = 1, and Σᵢ tᵢⱼ ≤ Jⱼⱼ.

    The form is that of Sagnol and Harman (2015).
    """
    width, builder = K.shape[1], model.builder
    Z = model.estimator(K)
    rows, columns = _lower_triangles(Z.blocks)
    J = builder.variable(len(rows))
    equality = builder.equal(Z.product, _times_triangle(K, rows, columns, Z.entries) @ J)
    pairs, groups = np.unique(Z.owners.astype(np.int64) * width + Z.columns, return_inverse=True)
    t = builder.variable(len(pairs))
    builder.square_at_most(Z.H, t, model.weight_of(pairs // width), groups)
    diagonal = J[rows == columns][np.argsort(rows[rows == columns])]
    budgets = builder.at_most(t.sum(pairs % width, width), diagonal)

    def dual(y: Array) -> Sparse:
        multipliers = np.maximum(budgets.dual(y), 1e-300)
        return Z.matrix(equality.dual(y) / np.sqrt(multipliers[Z.entries[1]]), K.shape)

    return _Triangle(diagonal, dual)


def _by_matrix_inequality(model: Formulation, K: Sparse) -> _Triangle:
    """[[M, KJ], [JᵀKᵀ, Diag J]] ⪰ 0, block by block."""
    diagonals, cones = [], []
    for batch in model._batches(K):
        count, _, width = batch.K.shape
        rows, columns, _ = psd_indices(width)
        model._require(float(np.count_nonzero(batch.K, axis=(0, 1)) @ np.arange(1, width + 1)))
        J = model.builder.variable(count * len(rows))
        on_diagonal = np.tile(rows == columns, count)
        side, corner = _stack_times_triangles(batch.K) @ J, J * on_diagonal
        cone = require_bordered(model.builder, batch.M, side, corner, batch.K.shape)
        cones.append((batch, cone))
        diagonals.append(J[on_diagonal])
    return _Triangle(Expression.stack(diagonals), lambda y: directions(cones, y, K.shape))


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


def _stack_times_triangles(K: Array) -> Sparse:
    """The map from lower triangles J, each by columns, to the flattened stack of KJ."""
    count, order, width = K.shape
    rows, columns, _ = psd_indices(width)
    places = np.zeros((width, width), dtype=np.int64)
    places[rows, columns] = np.arange(len(rows))
    entries = np.nonzero(K)
    # Column i of K meets row i of J, which has the columns j ≤ i.
    lengths = entries[2] + 1
    block, row, i = (np.repeat(index, lengths) for index in entries)
    j = ranges(np.zeros_like(lengths), lengths)
    terms = (block * order + row) * width + j, block * len(rows) + places[i, j]
    return sparse.csr_array((K[block, row, i], terms), (K.size, count * len(rows)))


def _log_abs_det(matrix: Sparse) -> float:
    from scipy.sparse.linalg import splu

    try:
        return float(np.log(np.abs(splu(sparse.csc_array(matrix)).U.diagonal())).sum())
    except RuntimeError:  # exactly singular
        return -np.inf
