"""Linear programs over the weights: by sorting where that will do, and else by HiGHS."""

import numpy as np
from scipy import sparse

from .._clock import seconds_left
from .._errors import InfeasibleError, SolverError, UnboundedError
from .._types import Array
from .rows import INFEASIBLE, Rows

SOLVED, EMPTY, UNBOUNDED = 0, 2, 3  # SciPy's statuses

_SIFTED_COLUMNS = 1500  # HiGHS solves this many in the time of a few passes over a million
_FIRST_SORTED = 256  # sorting this many costs less than the call itself


def fill(gains: Array, room: Array, amount: float) -> tuple[Array, Array]:
    """Share out an amount, the largest gains first. Returns the positions used and their parts."""
    best = np.array([gains.argmax()])
    if room[best[0]] >= amount:
        return best, np.array([amount])
    count = max(_FIRST_SORTED, int(2 * amount / max(room[best[0]], amount / len(gains))))
    while True:
        order = np.arange(len(gains))
        if count < len(gains):
            order = np.argpartition(-gains, count)[:count]
        order = order[np.argsort(-gains[order])]
        rooms = np.minimum(room[order], amount)
        spent = np.cumsum(rooms)
        if count >= len(gains) or spent[-1] >= amount:
            used = slice(int(np.searchsorted(spent, amount)) + 1)
            return order[used], np.clip(amount - (spent - rooms), 0.0, rooms)[used]
        count *= 8


def maximise(gains: Array, rows: Rows, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The maximiser of gains·x and the rows' multipliers, positive where the upper side holds."""
    from scipy.optimize import linprog

    equal = rows.lower == rows.upper
    above, below = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (rows.upper, rows.lower))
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
                "time_limit": seconds_left(),
                "presolve": presolve,
                "primal_feasibility_tolerance": tolerance,
                "dual_feasibility_tolerance": tolerance,
            },
        )
        if result.status in (SOLVED, EMPTY, UNBOUNDED):
            break
    if result.status == EMPTY:
        raise InfeasibleError(INFEASIBLE)
    if result.status == UNBOUNDED:
        raise UnboundedError(
            "With total=None the constraints let the weights grow without limit. "
            "Give a total, or a budget such as `cost @ w <= 100` that covers every candidate."
        )
    if result.status != SOLVED:
        seconds_left()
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
    """An upper bound on Σw. It is tight, unless very many candidates have several rows."""
    if rows.matrix.shape[0] == 0 and np.isfinite(upper).all():
        return float(upper.sum())
    bound = _knapsack_total(rows, lower, upper) if len(lower) > _SIFTED_COLUMNS else np.inf
    if bound < np.inf:
        return bound * (1 + 1e-8)
    sides = np.abs(np.concatenate([rows.lower, rows.upper, lower, upper]))
    sides = sides[np.isfinite(sides) & (sides > 0)]
    unit = float(np.median(sides)) if len(sides) else 1.0
    scaled = Rows(rows.matrix, rows.lower / unit, rows.upper / unit)
    weights, _ = maximise(np.ones(len(lower)), scaled, lower / unit, upper / unit)
    return unit * float(weights.sum()) * (1 + 1e-8)


def _knapsack_total(rows: Rows, lower: Array, upper: Array) -> float:
    """The most that the tightest of the budgets buys, or that they buy as one."""
    costs, budgets = rows.budgets()
    left = np.maximum(budgets - costs @ lower, 1e-300)
    if len(left) == 0:
        return float(upper.sum())
    tightest = np.arange(len(left)) == np.argmax(costs.sum(axis=1) / left)
    room, least = upper - lower, np.inf
    mixtures = [tightest / left, 1 / left / len(left)] if len(left) > 1 else [tightest / left]
    for mixture in mixtures:
        prices = mixture @ costs
        free = prices == 0
        yields = np.divide(1.0, prices, out=np.zeros(len(prices)), where=~free)
        used, spent = fill(yields, prices * np.minimum(room, yields), 1.0)
        least = min(least, yields[used] @ spent + room[free].sum())
    return float(lower.sum() + least)


def linear_optimum(
    scores: Array, rows: Rows, lower: Array, upper: Array, inside: Array
) -> tuple[Array, Array]:
    """Maximise scores·w, given one allowed point. Returns the weights and the multipliers.

    Very many columns are sifted: the LP sees the promising ones, and one more that stands for
    all the others as they are in `inside`, which keeps it feasible.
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
