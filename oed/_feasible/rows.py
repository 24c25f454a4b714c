"""Linear programs over the weights, solved by HiGHS."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InfeasibleError, SolverError, UnboundedError
from .._linalg import scale_rows
from .._types import Array, Sparse

_SIFTED_COLUMNS = 1500

INFEASIBLE = (
    "No weights satisfy all the constraints together with w ≥ 0 and the total. "
    "Relax or remove a constraint, or change the total."
)


class Rows(NamedTuple):
    """lower ≤ matrix·w ≤ upper, with infinite sides where there are none."""

    matrix: Sparse
    lower: Array
    upper: Array

    @classmethod
    def stack(cls, parts: Sequence["Rows"]) -> "Rows":
        matrices, lower, upper = zip(*parts, strict=True)
        matrix = sparse.csr_array(sparse.vstack(matrices, format="csr"))
        return cls(matrix, np.concatenate(lower), np.concatenate(upper))

    def extremes(self) -> tuple[Array, Array]:
        """The least and the largest coefficient of each row in size, rounding errors aside."""
        sizes, starts = np.abs(self.matrix.data), self.matrix.indptr[:-1]
        most = np.maximum.reduceat(sizes, starts)
        noise = sizes < 1e-13 * np.repeat(most, np.diff(self.matrix.indptr))
        return np.minimum.reduceat(np.where(noise, np.inf, sizes), starts), most

    def violations(self, weights: Array, mass: float) -> Array:
        """By how much each row is broken, relative to its terms or to its least coefficient."""
        values, filled = self.matrix @ weights, np.diff(self.matrix.indptr) > 0
        floor = np.ones(len(values))
        floor[filled] = (
            mass * self._replace(matrix=self.matrix[np.flatnonzero(filled)]).extremes()[0]
        )
        sizes = np.maximum(abs(self.matrix) @ weights, floor)
        return np.asarray(np.maximum(self.lower - values, values - self.upper) / sizes)

    def scaled(self) -> "Rows":
        if self.matrix.nnz == 0:
            return self
        least, most = self.extremes()
        sizes = np.sqrt(least * most)
        return Rows(scale_rows(self.matrix, 1.0 / sizes), self.lower / sizes, self.upper / sizes)


def maximise(gains: Array, rows: Rows, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The maximiser of gains·x and the rows' multipliers, positive where the upper side holds."""
    from scipy.optimize import linprog

    equal = rows.lower == rows.upper
    above, below = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (rows.upper, rows.lower))
    result: Any = None
    # The presolve can neither tell infeasible from unbounded nor always meet a tight tolerance.
    for presolve, tolerance in ((False, 1e-10), (True, 1e-9), (False, 1e-7)):
        result = linprog(
            -gains,
            A_ub=sparse.vstack([rows.matrix[above], -rows.matrix[below]]),
            b_ub=np.concatenate([rows.upper[above], -rows.lower[below]]),
            A_eq=rows.matrix[np.flatnonzero(equal)],
            b_eq=rows.upper[equal],
            bounds=np.column_stack([lower, upper]),
            method="highs-ipm" if len(gains) > 4 * _SIFTED_COLUMNS else "highs",
            options={
                "presolve": presolve,
                "primal_feasibility_tolerance": tolerance,
                "dual_feasibility_tolerance": tolerance,
            },
        )
        if result.status in (0, 2, 3):
            break
    if result.status == 2:
        raise InfeasibleError(INFEASIBLE)
    if result.status == 3:
        raise UnboundedError(
            "With total=None the constraints let the weights grow without limit. "
            "Give a total, or a budget such as `cost @ w <= 100` that covers every candidate."
        )
    if result.status != 0:
        raise SolverError(
            f"A linear program over the constraints failed ({result.message}). "
            "Bring the constraints' coefficients closer in size."
        )
    prices = np.zeros(len(equal))
    prices[equal] = -result.eqlin.marginals
    prices[above] -= result.ineqlin.marginals[: len(above)]
    prices[below] += result.ineqlin.marginals[len(above) :]
    return result.x, prices


def largest_total(rows: Rows, lower: Array, upper: Array) -> float:
    """An upper bound on Σw that is tight to rounding."""
    if rows.matrix.shape[0] == 0 and np.isfinite(upper).all():
        return float(upper.sum())
    sides = np.abs(np.concatenate([rows.lower, rows.upper, lower, upper]))
    sides = sides[np.isfinite(sides) & (sides > 0)]
    unit = float(np.median(sides)) if len(sides) else 1.0
    scaled = Rows(rows.matrix, rows.lower / unit, rows.upper / unit)
    weights, _ = maximise(np.ones(len(lower)), scaled, lower / unit, upper / unit)
    return unit * float(weights.sum()) * (1 + 1e-8)


def linear_optimum(
    scores: Array, rows: Rows, lower: Array, upper: Array, inside: Array
) -> tuple[Array, Array]:
    """Maximise scores·w, given one allowed point. Returns the weights and the multipliers.

    Very many columns are sifted: the LP sees the promising ones, and one more that stands for
    all the others at their share of `inside`, which keeps it feasible.
    """
    count = len(scores)
    scores = np.where(upper > 0, scores, 0.0)
    size, unit = float(np.abs(scores).max()) or 1.0, float(inside.sum()) or 1.0
    gains, room, shares = scores / size, (upper - lower) / unit, (inside - lower) / unit
    spent = rows.matrix @ lower
    sides = (rows.lower - spent) / unit, (rows.upper - spent) / unit
    columns = sparse.csc_array(rows.matrix)
    chosen = np.zeros(count, dtype=bool)
    reduced = gains
    while True:
        waiting = np.flatnonzero(~chosen)
        more = max(_SIFTED_COLUMNS, count - len(waiting))
        if len(waiting) > 2 * more:
            waiting = waiting[np.argpartition(-reduced[waiting], more)[:more]]
        chosen[waiting] = True
        rest = np.where(chosen, 0.0, shares)
        picked = np.flatnonzero(chosen)
        pooled = sparse.csc_array((rows.matrix @ rest)[:, None])
        matrix = sparse.csr_array(sparse.hstack([columns[:, picked], pooled]))
        x, prices = maximise(
            np.append(gains[picked], gains @ rest),
            Rows(matrix, *sides),
            np.zeros(len(picked) + 1),
            np.append(room[picked], 1.0),
        )
        reduced = gains - prices @ rows.matrix
        if not (reduced[~chosen & (room > 0)] > 1e-10).any():
            extra = rest * x[-1]
            extra[picked] = x[:-1]
            return lower + unit * extra, size * prices
