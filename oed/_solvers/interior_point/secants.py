"""A Hessian estimated from its diagonal and the last changes of the gradient.

With the steps as the columns of S, the changes of the gradient as those of Y, and a multiple D
of the diagonal,

    B = D − DS(SᵀDS)⁻¹SᵀD + Y(SᵀY)⁻¹Yᵀ.

This is the block form of BFGS (Schnabel, 1983). B is positive definite, and BS = Y where SᵀY is
symmetric, as it is for a quadratic. So its steps gain as much as conjugate gradients would.
"""

import numpy as np
from scipy.linalg import lapack

from ..._feasible import NormalEquations
from ..._linalg import ENTRY_WORK
from ..._types import Array
from .linear import STEP_CALLS, Allowed, DiagonalSystem, Experience
from .mehrotra import Breakdown

_MOST_ASYMMETRY = 0.3  # of SᵀY, relative to itself, beyond which older steps saw another Hessian
_BOLDNESS = 0.7  # new directions are the stiffest, and too long a step there is soon learnt from
_LEAST_NOVELTY = 1e-2  # the sine of the angle between a step and those after it


class Secants:
    """The last few steps with their changes of the gradient, scaled so that sᵀy = 1."""

    def __init__(self, order: int, memory: int) -> None:
        self._steps, self._changes = np.zeros((2, memory, order))
        self._products = np.zeros((memory, memory))
        self._slots: list[int] = []  # the newest first

    def learn(self, step: Array, change: Array) -> None:
        curvature, memory = float(step @ change), len(self._steps)
        if not curvature > 0:
            return
        kept = self._slots[: memory - 1]
        slot = min(set(range(memory)) - set(kept))
        self._steps[slot], self._changes[slot] = step / curvature**0.5, change / curvature**0.5
        self._products[slot] = self._changes @ self._steps[slot]
        self._products[:, slot] = self._steps @ self._changes[slot]
        self._slots = [slot, *kept]

    def __len__(self) -> int:
        return len(self._slots)

    def forget(self) -> None:
        self._slots = []

    def _consistent(self) -> tuple[list[int], Array]:
        """The newest pairs that one quadratic could have given, and their symmetric SᵀY."""
        products = self._products[np.ix_(self._slots, self._slots)]
        symmetric = (products + products.T) / 2
        if len(products) < 2:
            return self._slots, symmetric
        lower, failed = lapack.dpotrf(symmetric, lower=1)
        count = failed - 1 if failed else len(products)
        inverse = lapack.dtrtri(lower[:count, :count], lower=1)[0]
        skew = inverse @ (products - symmetric)[:count, :count] @ inverse.T
        is_stale = np.linalg.norm(np.tril(skew), axis=1) > _MOST_ASYMMETRY
        is_stale |= lower.diagonal()[:count] < _LEAST_NOVELTY
        count = int(is_stale.argmax()) if is_stale.any() else count
        return self._slots[:count], symmetric[:count, :count]

    def system(self, diagonal: Array, rows: NormalEquations) -> "SecantSystem":
        slots, products = self._consistent()
        count, steps = len(slots), self._steps[slots]
        W, C = np.empty((2 * count, len(diagonal))), np.zeros((2 * count, 2 * count))
        np.multiply(steps, diagonal, out=W[:count])
        np.take(self._changes, slots, axis=0, out=W[count:], mode="clip")
        expected = W[:count] @ steps.T
        scale = _BOLDNESS * _scale(expected, products)
        # The factor on D cancels between W and C.
        C[:count, :count], C[count:, count:] = expected / scale, -products
        return SecantSystem(scale * diagonal, W, C, rows)


def _scale(expected: Array, found: Array) -> float:
    """The true curvature over the diagonal's, in the part of the last step that was new.

    The diagonal matters only in new directions, and the next is likely to be like the last.
    """
    if not len(found):
        return 1.0
    _, new, failed = lapack.dposv(expected, np.eye(len(found), 1))
    if failed:
        raise Breakdown
    return float(new[:, 0] @ found @ new[:, 0] / new[0, 0])


class SecantSystem:
    """A `NewtonSystem` for D − WᵀC⁻¹W, by Woodbury's identity around the system for D alone."""

    def __init__(self, diagonal: Array, W: Array, C: Array, rows: NormalEquations) -> None:
        self._diagonal, self._W, self._C, self._rows = diagonal, W, C, rows

    @staticmethod
    def work(rows: NormalEquations, memory: int) -> float:
        """The floating-point operations of a predictor-corrector step."""
        rank, width = 2 * memory, rows.E.shape[1]
        passes = ENTRY_WORK * (width * (60 + 3 * rank) + rank * rows.E.size / 2)
        return float(STEP_CALLS + rows.work + passes + width * rank**2)

    def experience(self, before: Experience) -> Experience:
        return before

    def times(self, vector: Array) -> Array:
        W = self._W
        return np.asarray(self._diagonal * vector - np.linalg.solve(self._C, W @ vector) @ W)

    def factorise(self, barrier: Array) -> None:
        self._plain = plain = DiagonalSystem(self._rows, barrier, self._diagonal)
        if not len(self._W):
            return
        scaled = np.zeros((len(self._W), len(barrier)))
        order = len(self._diagonal)
        np.multiply(self._W, plain.inverse[:order], out=scaled[:, :order])
        levels = self._rows.E @ scaled.T
        inner = self._C - scaled[:, :order] @ self._W.T + levels.T @ plain.multipliers(levels)
        self._inner, self._pivots, failed = lapack.dgetrf(inner)
        if failed:
            raise Breakdown

    def solve(self, r: Array, s: Array, allowed: Allowed) -> tuple[Array, Array]:
        dx, dy = self._plain.solve(r, s)
        if not len(self._W):
            return dx, dy
        order, more = len(self._diagonal), np.zeros(len(r))
        amounts = lapack.dgetrs(self._inner, self._pivots, self._W @ dx[:order])[0]
        more[:order] = amounts @ self._W
        more_x, more_y = self._plain.solve(more, s - self._rows.E @ dx)
        return dx + more_x, dy + more_y
