"""A polytope in standard form, and points strictly inside it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from .._errors import InfeasibleError
from .._linalg import dense
from .._types import Array, Matrix
from .rows import INFEASIBLE, Rows, maximise

_THIN = 1e-9  # less room than this, relative to the total, counts as none
_RESIDUAL = 1e-13


@dataclass(frozen=True, eq=False)
class StandardForm:
    """{x: Ex = f, 0 ≤ x ≤ width}, with independent rows and no entry of x that is fixed.

    x holds the free weights less their lower bounds, then a slack for each inequality, all in
    units of `unit`.

    Attributes:
        base: The weights at x = 0.
        free: The candidates that x moves.
        kept: The polytope's row behind each row of E.
        point: A point strictly inside.
    """

    E: Matrix
    f: Array
    width: Array
    base: Array
    free: Array
    unit: float
    kept: Array
    point: Array

    @classmethod
    def of_box(cls, lower: Array, upper: Array, total: float) -> "StandardForm":
        """Bounds and a total need no search."""
        spare = (total - lower.sum()) / total
        width = (upper - lower) / total
        free = np.flatnonzero(width > 0)
        room = np.minimum(width[free], 2 * spare)
        if spare <= 1e-14 or room.sum() <= spare * (1 + 1e-14):
            base = np.array(lower if spare <= 1e-14 else upper)
            nothing = np.zeros(0)
            return cls(np.zeros((0, 0)), nothing, nothing, base, free[:0], total, free[:0], nothing)
        width = np.where(width[free] < spare, width[free], np.inf)
        E, point = np.ones((1, len(free))), room * (spare / room.sum())
        return cls(E, np.array([spare]), width, lower, free, total, np.array([0]), point)

    def weights(self, x: Array) -> Array:
        weights = np.array(self.base)
        weights[self.free] += self.unit * x[: len(self.free)]
        return weights

    def coordinates(self, weights: Array) -> Array:
        """The x of some weights, moved into its bounds."""
        count = len(self.free)
        x = np.zeros(len(self.width))
        x[:count] = np.clip((weights - self.base)[self.free] / self.unit, 0.0, self.width[:count])
        if len(x) > count:
            x[count:] = (self.f - self.E @ x) @ self.E[:, count:]
        return np.clip(x, 0.0, self.width)

    def normal_solve(self, metric: Array, residual: Array) -> Array:
        """y with E·diag(metric)·Eᵀy = residual, in least squares if that is singular."""
        matrix = dense((self.E * metric) @ self.E.T)
        sizes = np.sqrt(matrix.diagonal())
        sizes = np.where(sizes > 0, sizes, 1.0)
        scaled = matrix / sizes / sizes[:, None] + 1e-14 * np.eye(len(sizes))
        solution: Array = np.linalg.solve(scaled, residual / sizes) / sizes
        return solution

    def error(self, x: Array) -> float:
        """The largest residual of Ex = f, relative to the terms of its row."""
        sizes = np.maximum(abs(self.E) @ x, 1e-300)
        return float((np.abs(self.f - self.E @ x) / sizes).max(initial=0.0))

    def project(self, x: Array) -> Array | None:
        """Restore Ex = f, moving each entry in proportion to its distance from its bounds."""
        for _ in range(20):
            if self.error(x) <= _RESIDUAL / 100:
                return x
            room = np.minimum(x, self.width - x)
            pull = self.normal_solve(room, self.f - self.E @ x) @ self.E
            x = np.clip(x + room * pull, 0.0, self.width)
        return x if self.error(x) <= 10 * _RESIDUAL else None

    def repair(self, weights: Array) -> Array:
        x = self.coordinates(weights)
        for share in (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 0.5):
            if (repaired := self.project(x + share * (self.point - x))) is not None:
                return self.weights(repaired)
        return self.weights(self.point)


def standard_form(rows: Rows, lower: Array, upper: Array, mass: float) -> StandardForm:
    """Add slacks, and fix whatever the constraints leave no room to move."""
    unit = mass or 1.0
    spent = rows.matrix @ lower
    low, high = (rows.lower - spent) / unit, (rows.upper - spent) / unit
    if (low > high + 1e-12).any():
        raise InfeasibleError(INFEASIBLE)
    count, bounded = len(lower), np.isfinite(high)
    slacks = sparse.diags_array(np.where(bounded, 1.0, -1.0), shape=(len(low), len(low)))
    E = sparse.csc_array(sparse.hstack([rows.matrix, slacks]))
    width = np.concatenate([(upper - lower) / unit, high - low])
    f = np.where(bounded, high, low)

    def restricted(at_zero: Array, at_width: Array) -> tuple[StandardForm | None, bool]:
        moving = np.flatnonzero(~at_zero & ~at_width)
        fixed = np.where(at_width, width, 0.0)
        part, rest = sparse.csr_array(E[:, moving]), f - E @ fixed
        kept = _independent_rows(part, has_slack=moving[moving >= count] - count)
        matrix = part[kept]
        if matrix.shape[0] * matrix.shape[1] <= max(5 * matrix.nnz, 200_000):
            matrix = matrix.toarray()
        base, free = np.where(at_width[:count], upper, lower), moving[moving < count]
        form = StandardForm(matrix, rest[kept], width[moving], base, free, unit, kept, fixed)
        point, central = _central_point(form)
        sizes = np.maximum(abs(part) @ point + np.abs(f), 1e-3)
        if (np.abs(part @ point - rest) > 1e-10 * sizes).any():
            return None, False
        return replace(form, point=point), central

    form, central = restricted(width <= 0, np.zeros(len(width), dtype=bool))
    if not central:
        form, _ = restricted(*_implicit_equalities(E, f, width))
    if form is None:
        raise InfeasibleError(INFEASIBLE)
    return form


def _independent_rows(E: Matrix, has_slack: Array) -> Array:
    equalities = np.setdiff1d(np.flatnonzero(np.diff(E.indptr)), has_slack)
    if len(equalities) > 1:
        used = np.unique(E[equalities].indices)
        upper, order = qr(E[equalities][:, used].toarray().T, mode="r", pivoting=True)
        pivots = np.abs(upper.diagonal())
        equalities = equalities[order[: np.count_nonzero(pivots > 1e-11 * pivots[0])]]
    return np.union1d(equalities, has_slack).astype(np.int64)


def _central_point(form: StandardForm) -> tuple[Array, bool]:
    """Solve E·x(Eᵀy) = f by Newton's method, for an increasing map x(t) onto (0, width).

    That has a solution exactly when the polytope has a point strictly inside its bounds, and
    each step solves only a system of the order of the rows. Also says whether one was found.
    """
    typical = np.full(len(form.width), 0.5)
    typical[: len(form.free)] = 1.0 / max(len(form.free), 1)
    typical = np.minimum(typical, form.width)

    def mapped(t: Array) -> tuple[Array, Array]:
        radius = np.sqrt(1.0 + t * t)
        grown = typical * np.where(t > 0, radius + t, 1.0 / (radius + np.abs(t)))
        damping = 1.0 / (1.0 + grown / form.width)
        return grown * damping, grown / radius * damping**2

    t = np.zeros(len(typical))
    x, slope = mapped(t)
    change = 0.0
    for _ in range(100):
        if form.error(x) <= _RESIDUAL / 10 or np.abs(t).max(initial=0.0) > 1e14:
            break
        residual = form.f - form.E @ x
        step = form.normal_solve(slope, residual)
        direction, descent = step @ form.E, step @ residual
        for _ in range(60):
            x, slope = mapped(t + direction)
            if step @ (form.f - form.E @ x) >= -0.5 * descent:
                break
            direction /= 2
        change = float((np.abs(direction) / (1 + np.abs(t))).max(initial=0.0))
        t += direction
    # Without an interior, the steps keep halving some distance to a bound.
    return x, change < 0.01 and bool(np.abs(t).max(initial=0.0) < 1e12)


def _implicit_equalities(E: Matrix, f: Array, width: Array) -> tuple[Array, Array]:
    """Which entries of x are 0, and which equal their width, at every point of the polytope.

    One LP tells: magnify the polytope by up to `zoom`, and give a unit of room to as many
    bounds as can have it.
    """
    count, zoom = len(width), 1e-3 / _THIN
    capped = np.flatnonzero(np.isfinite(width))
    identity = sparse.eye_array(count, format="csr")
    room = sparse.eye_array(len(capped), format="csr")
    # The variables: x = room below + the rest, the room above, and the magnification.
    matrix = sparse.block_array(
        [
            [E, E, None, sparse.csr_array(-f[:, None])],
            [identity[capped], identity[capped], room, sparse.csr_array(-width[capped, None])],
        ],
        format="csr",
    )
    lower = np.concatenate([np.zeros(len(f)), np.full(len(capped), -np.inf)])
    gains = np.concatenate([np.ones(count), np.zeros(count), np.ones(len(capped)), [0.0]])
    least = np.append(np.zeros(len(gains) - 1), 1.0)
    most = np.append(np.where(gains[:-1] > 0, 1.0 / count, np.inf), zoom)
    x, _ = maximise(gains, Rows(matrix, lower, np.zeros(len(lower))), least, most)
    at_zero = x[:count] * count < 1e-3
    at_width = np.zeros(count, dtype=bool)
    at_width[capped] = x[2 * count : -1] * count < 1e-3
    return at_zero, at_width & ~at_zero
