"""Ways to solve the Newton system (H + D)·dx − Eᵀdy = r, E·dx = s.

H is the Hessian, on the leading entries of x; the others are slacks. D is the barrier's diagonal.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy.linalg import lapack

from ..._cached import cached_property
from ..._clock import seconds_left
from ..._feasible import NormalEquations
from ..._linalg import ENTRY_WORK, dense
from ..._types import Array
from .mehrotra import Breakdown
from .scaled import Scaled

STEP_CALLS = 4e6  # floating-point operations in the time of one step's calls to NumPy

_RIDGES = (1e-14, 1e-11, 1e-8, 1e-5, 1e-2)  # on H's diagonal, for when it has lost digits
_WOODBURY_RIDGE = 1e-10  # Woodbury's identity loses as many digits as D is smaller than H
_ROUNDING = 1e-13  # of a row, where the weights add up to 1: not worth a product
_MOST_PRODUCTS = 500  # in one solve; any iterate is a descent direction
_FIRST_PRODUCTS = 15.0  # far from the optimum the barrier dominates, and a diagonal fits it well
_MORE_PRODUCTS = 1.5  # from one step to the next, as the barrier fades

Allowed: TypeAlias = Callable[[], Array]


class Experience(NamedTuple):
    """What the systems so far tell of the next.

    Attributes:
        products: How many conjugate gradients would take for a step, on the Hessian's diagonal.
        probes: Random columns whose covariance is the inverse of H + D.
        has_run_out: Whether conjugate gradients last reached their limit without converging.
    """

    products: float = _FIRST_PRODUCTS
    probes: Array | None = None
    has_run_out: bool = False


class NewtonSystem(Protocol):
    """That of one quadratic model, for one barrier after another."""

    def experience(self, before: Experience) -> Experience:
        """With what this system has shown."""

    def times(self, vector: Array) -> Array:
        """The product with H."""

    def factorise(self, barrier: Array) -> None: ...

    def solve(self, r: Array, s: Array, allowed: Allowed) -> tuple[Array, Array]:
        """dx and dy. An iterative method may leave residuals as large as `allowed` returns."""


class LinearSolver(ABC):
    """A `NewtonSystem` with the true Hessian."""

    def __init__(self, hessian: Scaled, rows: NormalEquations) -> None:
        self.hessian, self._rows, self._E = hessian, rows, rows.E

    @staticmethod
    @abstractmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        """Floating-point operations for each Hessian, and for a step of so many products."""

    def times(self, vector: Array) -> Array:
        return self.hessian.times(vector)

    def experience(self, before: Experience) -> Experience:
        return before

    @abstractmethod
    def factorise(self, barrier: Array) -> None: ...

    @abstractmethod
    def solve(self, r: Array, s: Array, allowed: Allowed) -> tuple[Array, Array]: ...


class Direct(LinearSolver):
    """Applies (H + D)⁻¹, and finds dy from the Schur complement E(H + D)⁻¹Eᵀ."""

    @abstractmethod
    def _factorise(self, barrier: Array) -> None: ...

    @abstractmethod
    def _inverse_times(self, columns: Array) -> Array: ...

    def factorise(self, barrier: Array) -> None:
        self._slack_barrier = barrier[self.hessian.order :, None]
        self._factorise(barrier[: self.hessian.order])
        if self._E.shape[0]:
            self._solved_rows = self._solve(dense(self._E).T)
            schur = self._E @ self._solved_rows
            schur.reshape(-1)[:: len(schur) + 1] *= 1 + _RIDGES[0]
            self._schur, self._pivots, failed = lapack.dgetrf(schur)
            if failed:
                raise Breakdown

    def _solve(self, columns: Array) -> Array:
        order = self.hessian.order
        leading = self._inverse_times(columns[:order])
        if order == len(columns):
            return leading
        return np.concatenate([leading, columns[order:] / self._slack_barrier])

    def solve(self, r: Array, s: Array, allowed: Allowed | None = None) -> tuple[Array, Array]:
        dx, dy = self._solve(r[:, None])[:, 0], s
        if len(s):
            dy = lapack.dgetrs(self._schur, self._pivots, s - self._E @ dx)[0]
            dx += self._solved_rows @ dy
        return dx, dy


class Dense(Direct):
    """Cholesky's factorisation."""

    @staticmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        passes = ENTRY_WORK * hessian.order**2  # such as scaling and copying, which miss the cache
        return hessian.costs.formed + 20 * passes, hessian.order**3 / 3 + 8 * passes

    def _factorise(self, barrier: Array) -> None:
        H = self.hessian.formed
        for ridge in _RIDGES:
            matrix = H.copy()
            matrix.reshape(-1)[:: len(H) + 1] += barrier + ridge * np.abs(H.diagonal())
            self._factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return
        raise Breakdown

    def _inverse_times(self, columns: Array) -> Array:
        return np.asarray(lapack.dpotrs(self._factor, columns, lower=1)[0])


class LowRank(Direct):
    """Woodbury's identity for H = FCFᵀ: D⁻¹ − D⁻¹F·(I + C·FᵀD⁻¹F)⁻¹C·FᵀD⁻¹."""

    def __init__(self, hessian: Scaled, rows: NormalEquations) -> None:
        super().__init__(hessian, rows)
        self._F, self._C = hessian.factors()
        self._ridge = _WOODBURY_RIDGE * hessian.diagonal()

    @staticmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        order, rank = hessian.order, hessian.costs.rank
        step = order * rank * (rank + 5 * ENTRY_WORK) + 3 * rank**3
        return ENTRY_WORK * (4 * order * rank + 30 * rank**2) + 1e7, step

    def _factorise(self, barrier: Array) -> None:
        self._root = (barrier + self._ridge)[:, None] ** -0.5
        self._G = G = self._F * self._root
        self._inner, self._order, failed = lapack.dgetrf(np.eye(G.shape[1]) + self._C @ (G.T @ G))
        if failed:
            raise Breakdown

    def _inverse_times(self, columns: Array) -> Array:
        columns = columns * self._root
        inner = lapack.dgetrs(self._inner, self._order, self._C @ (self._G.T @ columns))[0]
        return np.asarray((columns - self._G @ inner) * self._root)


class DiagonalSystem:
    """The system with a diagonal in place of H + D. Its Schur complement is as sparse as EEᵀ."""

    def __init__(self, rows: NormalEquations, barrier: Array, leading: Array) -> None:
        diagonal = barrier.copy()
        diagonal[: len(leading)] += leading
        self.inverse, self._E = 1 / diagonal, rows.E
        self.multipliers = rows.solver(self.inverse)

    def solve(self, r: Array, s: Array) -> tuple[Array, Array]:
        dx = self.inverse * r
        dy = self.multipliers(s - self._E @ dx)
        return dx + self.inverse * (dy @ self._E), dy


class LowRankOnRows(LinearSolver):
    """Woodbury's identity around the system without H, so that many sparse rows stay sparse."""

    def __init__(self, hessian: Scaled, rows: NormalEquations) -> None:
        super().__init__(hessian, rows)
        F, self._C = hessian.factors()
        self._F = np.vstack([F, np.zeros((self._E.shape[1] - len(F), F.shape[1]))])
        self._ridge = _WOODBURY_RIDGE * hessian.diagonal()

    @staticmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        once, step = LowRank.work(hessian, products)
        return once, 3 * step

    def factorise(self, barrier: Array) -> None:
        self._diagonal = diagonal = DiagonalSystem(self._rows, barrier, self._ridge)
        inverse = diagonal.inverse[:, None]
        self._charged = diagonal.multipliers(self._E @ (inverse * self._F))
        projected = self._F - self._E.T @ self._charged
        self._moved = inverse * projected
        inner = np.eye(len(self._C)) + self._C @ (projected.T @ self._moved)
        self._inner, self._order, failed = lapack.dgetrf(inner)
        if failed:
            raise Breakdown

    def solve(self, r: Array, s: Array, allowed: Allowed) -> tuple[Array, Array]:
        dx, dy = self._diagonal.solve(r, s)
        inner = lapack.dgetrs(self._inner, self._order, self._C @ (dx @ self._F))[0]
        dx, dy = dx - self._moved @ inner, dy + self._charged @ inner
        # The two terms cancel, and what that loses would break the rows.
        more_x, more_y = self._diagonal.solve(0 * r, s - self._E @ dx)
        return dx + more_x, dy + more_y


class ConjugateGradients(LinearSolver):
    """Conjugate gradients projected on E·dx = s (Gould, Hribar and Nocedal, 2001).

    The preconditioner is the same system with a diagonal H, so every iterate keeps the rows.
    """

    _products = 0
    _has_run_out = False

    def experience(self, before: Experience) -> Experience:
        products = max(_MORE_PRODUCTS * self._products, _FIRST_PRODUCTS)
        return before._replace(products=products, has_run_out=self._has_run_out)

    @cached_property
    def _leading(self) -> Array:
        return self.hessian.diagonal()

    @staticmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        product = hessian.costs.product + 15 * ENTRY_WORK * hessian.order
        return product, products * product

    def factorise(self, barrier: Array) -> None:
        self._barrier, self._last = barrier, np.zeros(len(barrier))
        self._last_product = np.zeros(len(barrier))
        self._preconditioner = self._preconditioner_for(barrier)

    def _preconditioner_for(self, barrier: Array) -> "DiagonalSystem | Direct":
        return DiagonalSystem(self._rows, barrier, self._leading)

    def _times(self, vector: Array) -> Array:
        product, order = self._barrier * vector, self.hessian.order
        self._products += 1
        product[:order] += self.hessian.times(vector[:order])
        return np.asarray(product)

    def solve(self, r: Array, s: Array, allowed: Allowed) -> tuple[Array, Array]:
        # The corrector is near the predictor, and so starts from it.
        missed = s - self._E @ self._last
        moved = self._preconditioner.solve(0 * r, missed)[0]
        is_rounding = np.abs(missed).max(initial=0.0) <= _ROUNDING
        total = self._last_product + (self._barrier * moved if is_rounding else self._times(moved))
        dx, residual, dy, nothing = self._last + moved, r - total, 0 * s, 0 * s
        direction, size, scales = 0 * r, 1.0, 1 / allowed()
        for count in range(_MOST_PRODUCTS):
            seconds_left()
            projected, change = self._preconditioner.solve(residual, nothing)
            dy, residual = dy + change, residual + change @ self._E
            previous, size = size, float(residual @ projected)
            # The bound depends on the largest residual, however small its weight.
            if not size > 0 or (count and np.abs(residual * scales).max() <= 1):
                break
            direction = projected + size / previous * direction
            product = self._times(direction)
            curvature = float(direction @ product)
            if not curvature > 0:
                break
            product *= size / curvature
            dx = dx + size / curvature * direction
            residual, total = residual - product, total + product
        else:
            self._has_run_out = True
        self._last, self._last_product = dx, total
        return dx, dy
