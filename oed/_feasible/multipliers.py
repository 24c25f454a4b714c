"""The Lagrange multipliers of a linear function at a point that maximises it."""

from typing import Any

import numpy as np
from scipy import sparse

from .._errors import SolverError
from .._linalg import dense
from .._rank import GIVEN, row_space
from .._types import Array, Sparse
from .linear_programs import SOLVED, UNBOUNDED
from .rows import Rows

_ACTIVE = 1e-6  # of a row's terms: a solver ends nearer than this to a bound that has a price
_UNUSED = 1e-7  # of the mean weight of the support
_MOST_PROGRAMS = 500
_LARGEST_RANK_TEST = 3000


def rising_prices(rows: Rows, weights: Array, scores: Array, asked: Array) -> Array:
    """How fast max scores·w over w ≥ 0 and the rows grows as the bound of each asked row rises.

    `weights` attain that maximum. The multipliers λ with scores ≤ λ·matrix, and equality on the
    support, are usually unique. Otherwise the maximum has a kink, and its slope to the right is
    the least of them (Gauvin, 1980); −∞ if the bound cannot rise at all.
    """
    support = weights > _UNUSED * weights[weights > 0].mean()
    levels, terms = rows.matrix @ weights, abs(rows.matrix) @ weights
    near = _ACTIVE * np.maximum(terms, rows.extremes()[1] * weights[support].mean())
    at_upper, at_lower = rows.upper - levels <= near, levels - rows.lower <= near
    active = np.flatnonzero(at_upper | at_lower)
    unit = float(np.average(scores, weights=weights))
    sizes = rows.extremes()[1][active]
    matrix = sparse.csr_array(sparse.diags_array(1 / sizes) @ rows.matrix[active])
    signs = np.column_stack([np.where(at_lower, -np.inf, 0), np.where(at_upper, np.inf, 0)])
    dual = _Dual(matrix, scores / unit, support, signs[active])

    multipliers, is_settled = np.array(dual.multipliers), _are_unique(matrix, support)
    idle, held = _bounds_of_unused(matrix, support)
    if np.delete(is_settled, idle).all():
        # Each such bound need only cover what its weight would gain beyond the other charges.
        multipliers[idle] = 0.0
        gains = (scores / unit - multipliers @ matrix)[held]
        needed = np.where(matrix.data[matrix.indptr[idle]] > 0, gains, -np.inf)
        multipliers[idle] = np.maximum(needed, signs[active[idle], 0])
        is_settled[idle] = True
    prices = np.zeros(len(levels))
    prices[active] = multipliers
    doubtful = np.flatnonzero(np.isin(active, asked) & ~is_settled)
    if len(doubtful) > _MOST_PROGRAMS:
        raise SolverError(
            f"More constraints bind than the optimum needs, so each of {len(doubtful):,} rows has "
            "a price of its own to be found. Remove the repeated ones, or ask for fewer rows."
        )
    prices[active[doubtful]] = [dual.least(row) for row in doubtful.tolist()]
    prices[active] *= unit / sizes
    return np.asarray(prices[asked])


class _Dual:
    """The multipliers that come nearest to the conditions, which rounding may leave unmet."""

    def __init__(self, matrix: Sparse, scores: Array, support: Array, signs: Array) -> None:
        charges = sparse.csr_array(matrix.T)
        sides = sparse.vstack([-charges, charges[support]])
        self._A = sparse.hstack([sides, -np.ones((sides.shape[0], 1))], format="csr")
        self._b = np.concatenate([-scores, scores[support]])
        self._bounds = np.vstack([signs, [0.0, np.inf]])
        *self.multipliers, error = self._minimise(len(signs)).x
        self._bounds[-1, 1] = 2 * error + 1e-9

    def least(self, row: int) -> float:
        found = self._minimise(row)
        return -np.inf if found.status == UNBOUNDED else float(found.fun)

    def _minimise(self, variable: int) -> Any:
        from scipy.optimize import linprog

        costs = np.zeros(len(self._bounds))
        costs[variable] = 1.0
        found = linprog(costs, self._A, self._b, bounds=self._bounds, options={"presolve": False})
        if found.status not in (SOLVED, UNBOUNDED):
            raise SolverError(f"The prices of the constraints were not found: {found.message}")
        return found


def _bounds_of_unused(matrix: Sparse, support: Array) -> tuple[Array, Array]:
    """The rows that are the only bound on a weight of zero, and those weights."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    held = matrix.indices[matrix.indptr[rows]]
    is_idle = ~support[held] & (np.bincount(held, minlength=len(support))[held] == 1)
    return rows[is_idle], held[is_idle]


def _are_unique(matrix: Sparse, support: Array) -> Array:
    """Whether the equations on the support determine each row's multiplier."""
    seen = sparse.csr_array(matrix[:, support])
    seen.eliminate_zeros()
    lengths = np.diff(seen.indptr)
    # A bound on one weight takes up that weight's equation, and leaves the others to the rest.
    singles = np.flatnonzero(lengths == 1)
    held = seen.indices[seen.indptr[singles]]
    bounds = np.bincount(held, minlength=seen.shape[1])
    general = np.flatnonzero(lengths > 1)
    is_determined = len(general) <= min(int((bounds == 0).sum()), _LARGEST_RANK_TEST)
    if is_determined and len(general):
        free = dense(seen[general][:, bounds == 0]).T
        is_determined = row_space(free, GIVEN).rank == len(general)
    unique = (lengths > 0) & is_determined
    unique[singles] &= bounds[held] == 1
    return np.asarray(unique)
