"""A sparse solver for the Newton equations of CVXOPT's `conelp`.

With A the equality rows, G the cone rows and S = W⁻ᵀG their scaled form, the equations are

    Aᵀy + Sᵀz = bx,    Ax = by,    Sx − z = W⁻ᵀbz.

Eliminating z leaves H = SᵀS in the corner of [H Aᵀ; A 0]. A regularised form of that matrix is
factored, and iterative refinement on the exact equations removes the error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from cvxopt import amd, matrix, misc, spmatrix
from scipy import sparse
from scipy.sparse.linalg import splu

from oed.conic import Cones, ConicProgram

from ._adapter import Array, Sparse
from ._cvxopt_scaling import VectorCones, matrix_cones

_LONG_ROW = 12  # a row with more entries borders the matrix, so as not to fill H
_REFINEMENTS = 12
_REG, _REGY, _FREE, _GOAL, _BAD = 1e-14, 1e-13, 1e-8, 1e-3, 1.0
STATS = {}


class KKTSolver:
    """Factors the equations at each iteration of one solve.

    The fast factorisation keeps one fill-reducing order and never pivots. Once refinement cannot
    mend its error, the solve goes on with a careful one, which pivots and never forms SᵀS.

    Attributes:
        unpack: Maps cone rows to CVXOPT's layout, where a matrix has all its entries.
        pack: The inverse map. Like CVXOPT, it reads only the lower triangles.
    """

    def __init__(self, program: ConicProgram, tol: float) -> None:
        cones, rows = program.cones, program.A.tocsr()
        self.A, self.G = rows[: cones.zero], rows[cones.zero :]
        self.unpack, self.pack = _layout(cones)
        self._At, self._Gt = self.A.T.tocsr(), self.G.T.tocsr()
        self._vectors, self._batches = VectorCones(cones, self.G), matrix_cones(cones, self.G)
        self._size = size = len(program.c)
        self._careful = False
        self._tolerated = tol * np.repeat(
            [max(1.0, np.linalg.norm(part)) for part in (program.c, program.b[: cones.zero])],
            [size, cones.zero],
        )

        pattern = self._vectors.pattern()
        self._long = np.diff(pattern.indptr) > _LONG_ROW
        pairs = [b.variables[:, :, None] * size + b.variables[:, None, :] for b in self._batches]
        keys = np.concatenate([np.zeros(0, np.int64), *(pair.ravel() for pair in pairs)])
        keys, self._gram_slots = np.unique(keys, return_inverse=True)
        self._gram_entries = np.divmod(keys, size)
        short = pattern[~self._long]
        H = short.T @ short + self._gram(np.ones(len(self._gram_slots)))
        self._order = _elimination_order(H, self.A, pattern[self._long])

    def factor(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """The function with which `conelp` overwrites bx, by and bz by x, y and z."""
        inverse: Callable[[Array], Array] | None = None

        def solve(*vectors: Any) -> None:
            nonlocal inverse
            bx, by, bz = (np.asarray(vector)[:, 0] for vector in vectors)
            right = np.r_[bx, by], self._scale(self.pack @ bz, scaling, "T")
            first, error = inverse is None, np.inf
            if first and not self._careful:
                try:
                    inverse = self._factor_fast(scaling)
                except ArithmeticError:
                    self._careful = True
            if inverse is None:
                inverse = self._factor_carefully(scaling)
            xy, z, error = self._refine(inverse, scaling, *right)
            if not (error <= _BAD or self._careful):
                self._careful, inverse = True, self._factor_carefully(scaling)
                xy, z, error = self._refine(inverse, scaling, *right)
            STATS.setdefault("e", []).append(error)
            bx[:], by[:], bz[:] = xy[: self._size], xy[self._size :], self.unpack @ z

        return solve

    def _scale(self, z: Array, scaling: dict[str, Any], trans: str) -> Array:
        """W⁻¹z, or W⁻ᵀz if `trans` is "T"."""
        full = matrix(self.unpack @ z)
        misc.scale(full, scaling, trans=trans, inverse="I")
        scaled: Array = self.pack @ np.asarray(full)[:, 0]
        return scaled

    def _refine(
        self, inverse: Callable[[Array], Array], scaling: dict[str, Any], bxy: Array, bz: Array
    ) -> tuple[Array, Array, float]:
        """Solve by conjugate residuals. The error is 1 where it would just spoil the tolerance."""
        size = self._size

        def image(xy: Array, z: Array) -> Array:
            top = self._At @ xy[size:] + self._Gt @ self._scale(z, scaling, "N")
            product: Array = np.concatenate([top, self.A @ xy[:size]]) / self._tolerated
            return product

        def step(residual: Array) -> tuple[Array, Array]:
            STATS["n"] = STATS.get("n", 0) + 1
            xy = inverse(residual * self._tolerated)
            return xy, self._scale(self.G @ xy[:size], scaling, "T")

        target = bxy / self._tolerated
        xy, z = step(target + image(np.zeros_like(bxy), bz))
        z -= bz
        residual = target - image(xy, z)
        error = float(np.linalg.norm(residual))
        earlier: list[tuple[Array, Array, Array]] = []
        while error > _GOAL and len(earlier) < _REFINEMENTS:
            dxy, dz = step(residual)
            change = image(dxy, dz)
            for old_xy, old_z, old_change in earlier:
                overlap = change @ old_change
                dxy, dz = dxy - overlap * old_xy, dz - overlap * old_z
                change -= overlap * old_change
            norm = np.linalg.norm(change)
            dxy, dz, change = dxy / norm, dz / norm, change / norm
            earlier.append((dxy, dz, change))
            length = residual @ change
            new_xy, new_z = xy + length * dxy, z + length * dz
            residual = target - image(new_xy, new_z)
            previous, new_error = error, float(np.linalg.norm(residual))
            if new_error < error:
                xy, z, error = new_xy, new_z, new_error
            if not new_error < 0.9 * previous:
                break
        return xy, z, error

    def _gram(self, values: Array) -> Sparse:
        summed = np.bincount(self._gram_slots, values)
        return sparse.csr_array((summed, self._gram_entries), shape=(self._size, self._size))

    def _factor_fast(self, scaling: dict[str, Any]) -> Callable[[Array], Array]:
        STATS["fast"] = STATS.get("fast", 0) + 1
        rows, signs, long = self._vectors.rows(scaling), self._vectors.signs, self._long
        short = rows[~long]
        H = short.T @ (_diagonal(signs[~long]) @ short)
        if self._batches:
            blocks = (batch.columns(scaling) for batch in self._batches)
            H = H + self._gram(np.concatenate([(S @ S.swapaxes(1, 2)).ravel() for S in blocks]))
        diagonal = abs(H.diagonal())
        shift = np.where(diagonal > 0, _REG * diagonal, _FREE)
        schur = self.A**2 @ (1 / (diagonal + shift))
        below = np.r_[np.where(schur > 0, _REGY * schur, _FREE), signs[long]]
        K = _bordered(H + _diagonal(shift), sparse.vstack([self.A, rows[long]]), below)
        order = self._order
        return _inverse(K[order][:, order], order, permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def _factor_carefully(self, scaling: dict[str, Any]) -> Callable[[Array], Array]:
        STATS["slow"] = STATS.get("slow", 0) + 1
        rows = [self.A, self._vectors.rows(scaling)]
        for batch in self._batches:
            R = np.linalg.qr(batch.columns(scaling).swapaxes(1, 2), mode="r")
            cone, i, j = R.nonzero()
            entries = cone * R.shape[1] + i, batch.variables[cone, j]
            shape = len(R) * R.shape[1], self._size
            rows.append(sparse.csr_array((R[cone, i, j], entries), shape=shape))
        border = sparse.vstack(rows)
        below = np.r_[np.full(self.A.shape[0], 1e-13), self._vectors.signs]
        below = np.r_[below, np.ones(border.shape[0] - len(below))]
        K = _bordered(_diagonal(np.full(self._size, 1e-13)), border, below)
        return _inverse(K, np.arange(K.shape[0]), permc_spec="COLAMD", diag_pivot_thresh=0.1)


def _layout(cones: Cones) -> tuple[Sparse, Sparse]:
    vectors = cones.psd_start - cones.zero
    cone, rows, columns, factors = cones.psd_entries()
    orders = np.array(cones.psd, dtype=np.int64)
    starts = vectors + np.r_[0, np.cumsum(orders**2)]
    places = np.r_[:vectors, starts[cone] + columns * orders[cone] + rows]
    factors = np.r_[np.ones(vectors), factors]
    packed, shape = np.arange(len(places)), (len(places), starts[-1])
    unpack = sparse.csr_array((1 / factors, (places, packed)), shape=shape[::-1])
    return unpack, sparse.csr_array((factors, (packed, places)), shape=shape)


def _diagonal(values: Array) -> Sparse:
    count = len(values)
    return sparse.csr_array((values, np.arange(count), np.arange(count + 1)), shape=(count, count))


def _bordered(H: Sparse, border: Sparse, below: Array) -> Sparse:
    return sparse.block_array([[H, border.T], [border, _diagonal(-below)]], format="csc")


def _elimination_order(H: Sparse, A: Sparse, long_rows: Sparse) -> Array:
    """Minimum degree, but an equality waits for its variables: until then its pivot is tiny."""
    size, border = H.shape[0], sparse.vstack([A, long_rows])
    lower = sparse.tril(_bordered(H, border, np.ones(border.shape[0])), format="coo")
    pattern = spmatrix(
        1.0, matrix(lower.row.astype(int)), matrix(lower.col.astype(int)), lower.shape
    )
    turn = np.argsort(np.asarray(amd.order(pattern))[:, 0]).astype(float)
    rows, columns = A.nonzero()
    np.maximum.at(turn, size + rows, turn[columns] + 0.5)
    return np.argsort(turn, kind="stable")


def _inverse(K: Sparse, order: Array, **options: Any) -> Callable[[Array], Array]:
    """Factor K, whose rows are in `order`, for right-hand sides that end in zeros."""
    K = sparse.csc_array(K)
    K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
    try:
        factors = splu(K, **options, options={"SymmetricMode": options["permc_spec"] == "NATURAL"})
    except RuntimeError as error:
        raise ArithmeticError("singular KKT matrix") from error
    place = np.argsort(order)
    STATS["nnz"] = max(STATS.get("nnz", 0), factors.nnz)

    def inverse(right: Array) -> Array:
        padded = np.zeros(len(place))
        padded[place[: len(right)]] = right
        solution: Array = factors.solve(padded)[place[: len(right)]]
        return solution

    return inverse
