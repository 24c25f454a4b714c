"""A sparse solver for the Newton equations of CVXOPT's `conelp`.

With A the equality rows, G the cone rows and S = W⁻ᵀG their scaled form, the equations are

    Aᵀy + Sᵀz = bx,    Ax = by,    Sx − z = W⁻ᵀbz.

Eliminating z leaves H = SᵀS in the corner of [H Aᵀ; A 0]. That matrix is regularised, which
admits redundant equalities and unused variables, and factored. Iterative refinement on the exact
equations then removes the error.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from cvxopt import matrix, misc
from scipy import sparse

from oed.conic import Cones, ConicProgram

from ._adapter import Array, Sparse
from ._cvxopt_factor import (
    Inverse,
    bordered,
    diagonal,
    elimination_order,
    factor_in_order,
    factor_with_pivoting,
)
from ._cvxopt_scaling import Scaling, VectorCones, matrix_cones

_LONG_ROW = 40  # a row of S with more entries borders the matrix, so as not to fill H
_MOST_REFINEMENTS = 12

# Regularisation: a fraction of each pivot's estimated size, or a constant where that is zero.
_VARIABLE_SHIFT, _EQUALITY_SHIFT, _EMPTY_SHIFT = 1e-15, 1e-12, 1e-8
_CAREFUL_SHIFT = 1e-12


class KKTSolver:
    """Factors the equations at each iteration of one solve.

    The fast factorisation keeps one order and never pivots. Once refinement cannot mend its error,
    the solve goes on with a careful one, which pivots and never forms SᵀS.

    Attributes:
        unpack: Maps cone rows to CVXOPT's layout, in which a matrix has all its entries.
        pack: The inverse map. Like CVXOPT, it reads only the lower triangles.
    """

    def __init__(self, program: ConicProgram, tol: float) -> None:
        cones, rows = program.cones, program.A.tocsr()
        self.A, self.G = rows[: cones.zero], rows[cones.zero :]
        self.unpack, self.pack = _layout(cones)
        self._At, self._Gt = self.A.T, self.G.T
        self._vectors, self._batches = VectorCones(cones, self.G), matrix_cones(cones, self.G)
        self._size = size = len(program.c)
        self._tol, self._careful = tol, False
        # Errors are measured in the units in which CVXOPT measures its residuals.
        norms = np.linalg.norm(program.c), np.linalg.norm(program.b[: cones.zero])
        self._units = np.repeat(np.maximum(norms, 1.0), [size, cones.zero])

        pairs = [b.variables[:, :, None] * size + b.variables[:, None, :] for b in self._batches]
        keys = np.concatenate([np.zeros(0, np.int64), *(pair.ravel() for pair in pairs)])
        keys, self._gram_slots = np.unique(keys, return_inverse=True)
        self._gram_entries = np.divmod(keys, size)

        pattern = self._vectors.pattern()
        self._long = np.diff(pattern.indptr) > _LONG_ROW
        self._long[cones.psd_start - cones.zero :] = True  # the low-rank rows of large cones
        short = pattern[~self._long]
        H = short.T @ short + self._gram(np.ones(len(self._gram_slots)))
        self._order = elimination_order(H, sparse.vstack([self.A, pattern[self._long]]), cones.zero)

    def factor(self, scaling: Scaling, allowed: float) -> Callable[[Any, Any, Any], None]:
        """The function with which `conelp` overwrites bx, by and bz by x, y and z.

        Args:
            scaling: CVXOPT's W.
            allowed: The error beyond which a solution would undo the progress made so far.
        """
        inverse: Inverse | None = None
        if not self._careful:
            with suppress(ArithmeticError):
                inverse = self._factor_fast(scaling)
        self._careful = inverse is None
        current = inverse or self._factor_carefully(scaling)

        def solve(*vectors: Any) -> None:
            nonlocal current
            bx, by, bz = (np.asarray(vector)[:, 0] for vector in vectors)
            right = np.concatenate([bx, by]), self.pack @ bz
            xy, z, error = self._solve(current, scaling, *right)
            if not (error <= allowed or self._careful):
                self._careful, current = True, self._factor_carefully(scaling)
                xy, z, _ = self._solve(current, scaling, *right)
            bx[:], by[:], bz[:] = xy[: self._size], xy[self._size :], self.unpack @ z

        return solve

    def _solve(
        self, inverse: Inverse, scaling: Scaling, bxy: Array, bz: Array
    ) -> tuple[Array, Array, float]:
        """Solve and refine by conjugate residuals, keeping the third equation exact throughout."""
        size, units = self._size, self._units

        def scale(z: Array, trans: str) -> Array:
            full = matrix(self.unpack @ z)
            misc.scale(full, scaling, trans=trans, inverse="I")
            scaled: Array = self.pack @ np.asarray(full)[:, 0]
            return scaled

        def image(xy: Array, z: Array) -> Array:
            top = self._At @ xy[size:] + self._Gt @ scale(z, "N")
            return np.concatenate([top, self.A @ xy[:size]])

        xy = inverse(bxy + image(np.zeros_like(bxy), scale(bz, "T")))
        z = scale(self.G @ xy[:size] - bz, "T")
        residual = bxy - image(xy, z)
        error = float(np.linalg.norm(residual / units))
        earlier: list[tuple[Array, Array, Array]] = []
        while error > self._tol / 100 and len(earlier) < _MOST_REFINEMENTS:
            dxy = inverse(residual)
            dz = scale(self.G @ dxy[:size], "T")
            change = image(dxy, dz) / units
            for old_dxy, old_dz, old_change in earlier:
                overlap = (change @ old_change) / (old_change @ old_change)
                dxy, dz = dxy - overlap * old_dxy, dz - overlap * old_dz
                change = change - overlap * old_change
            earlier.append((dxy, dz, change))
            length = (residual / units) @ change / (change @ change)
            trial = xy + length * dxy, z + length * dz
            residual = bxy - image(*trial)
            trial_error = float(np.linalg.norm(residual / units))
            if not trial_error < 0.9 * error:
                break
            (xy, z), error = trial, trial_error
        return xy, z, error

    def _gram(self, values: Array) -> Sparse:
        """Add up the semidefinite cones' dense parts of H."""
        summed = np.bincount(self._gram_slots, values).astype(np.float64, copy=False)
        return sparse.csr_array((summed, self._gram_entries), shape=(self._size, self._size))

    def _factor_fast(self, scaling: Scaling) -> Inverse:
        rows, signs, long = self._vectors.rows(scaling), self._vectors.signs, self._long
        short = rows[~long]
        H = short.T @ short
        if self._batches:
            blocks = (batch.columns(scaling) for batch in self._batches)
            H = H + self._gram(np.concatenate([(S @ S.swapaxes(1, 2)).ravel() for S in blocks]))
        pivots = H.diagonal()
        shift = np.where(pivots > 0, _VARIABLE_SHIFT * pivots, _EMPTY_SHIFT)
        schur = self.A.power(2) @ (1 / (pivots + shift))
        below = np.r_[np.where(schur > 0, _EQUALITY_SHIFT * schur, _EMPTY_SHIFT), signs[long]]
        K = bordered(H + diagonal(shift), sparse.vstack([self.A, rows[long]]), below)
        return factor_in_order(K, self._order)

    def _factor_carefully(self, scaling: Scaling) -> Inverse:
        rows = [self.A, self._vectors.rows(scaling)]
        below = [np.full(self.A.shape[0], _CAREFUL_SHIFT), self._vectors.signs]
        for batch in self._batches:
            R = np.asarray(np.linalg.qr(batch.columns(scaling).swapaxes(1, 2), mode="r"))
            cone, i, j = R.nonzero()
            entries, count = (cone * R.shape[1] + i, batch.variables[cone, j]), R[..., 0].size
            rows.append(sparse.csr_array((R[cone, i, j], entries), shape=(count, self._size)))
            below.append(np.ones(count))
        H = diagonal(np.full(self._size, _CAREFUL_SHIFT))
        return factor_with_pivoting(bordered(H, sparse.vstack(rows), np.concatenate(below)))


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
