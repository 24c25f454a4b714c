"""The linear solver of least estimated work."""

import numpy as np

from ..._clock import seconds_left
from ..._feasible import NormalEquations
from ..._linalg import ENTRY_WORK
from ..._memory import require_memory, usable_memory
from ..._parallel import cores
from .linear import ConjugateGradients, Dense, Experience, LinearSolver, LowRank, LowRankOnRows
from .sampled import Sampled
from .scaled import Scaled

_ALWAYS_DENSE = 150  # an order at which choosing would cost more than it could save
_FLOPS = 2e10  # a second, on a slow machine: a factorisation cannot be interrupted


def cheapest_solver(hessian: Scaled, rows: NormalEquations, experience: Experience) -> LinearSolver:
    """Choose by counted work, among the solvers that fit the memory and the time left.

    Small systems are dense. A model of few parameters has a Hessian of low rank. Conjugate
    gradients suit the first steps on many candidates, and give way as their products grow.

    Raises:
        SolverError: If none fits.
    """
    order, count = hessian.order, rows.count
    if max(order, count) <= _ALWAYS_DENSE:
        return Dense(hessian, rows)
    works = _works(hessian, rows, experience.products)
    best = min(works, key=works.__getitem__)
    if best is Dense:
        what = f"Newton's method on {order:,} candidates"
        instead = 'Use solver="multiplicative", or fewer candidates.'
        if count > _ALWAYS_DENSE:
            what, instead = f"{what} under {count:,} constraints", "Use fewer of either."
        require_memory(_dense_bytes(order, rows), what, instead)
    return Sampled(hessian, rows, experience.probes) if best is Sampled else best(hessian, rows)


def least_work(hessian: Scaled, rows: NormalEquations, products: float) -> float:
    """The floating-point operations of that solver's iteration."""
    return min(_works(hessian, rows, products).values())


def _works(
    hessian: Scaled, rows: NormalEquations, products: float
) -> dict[type[LinearSolver], float]:
    order, rank, (count, width) = hessian.order, hessian.costs.rank, rows.E.shape
    solvers: list[type[LinearSolver]] = [Dense, LowRank, LowRankOnRows, ConjugateGradients, Sampled]
    works = {solver: sum(solver.work(hessian, products)) + rows.work for solver in solvers}
    # A `Direct` solver takes each row as a dense right-hand side, and has a dense Schur complement.
    schur = count**3 + ENTRY_WORK * count * width
    works[Dense] += schur + 2 * count * order**2
    works[Sampled] += schur + count * order**2
    works[LowRank] += schur + 4 * max(count, 1) * order * rank
    room = usable_memory() / 2
    if _dense_bytes(order, rows) > room or order**3 / 3 > _FLOPS * max(seconds_left() / 5, 1):
        works[Dense], works[Sampled] = float(np.finfo(np.float64).max), np.inf
    if 24.0 * order * rank + _schur_bytes(rows) > room:
        works[LowRank] = np.inf
    if 48.0 * width * rank > room:
        works[LowRankOnRows] = np.inf
    return works


def _dense_bytes(order: int, rows: NormalEquations) -> float:
    return 8.0 * (3 + cores()) * order**2 + _schur_bytes(rows)


def _schur_bytes(rows: NormalEquations) -> float:
    count, width = rows.E.shape
    return float(32.0 * count * (width + count))
