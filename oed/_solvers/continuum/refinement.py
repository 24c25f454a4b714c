"""Support refinement: merging neighbours that stand for one point, and moving it to its peak.

To second order, moving a point is the same as giving signed weights to a stencil around it. The
objective's own gradient and Hessian on the stencil therefore give a Newton step in the places and
the weights together, for any criterion.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._errors import InfeasibleError, SolverError, UnboundedError
from ..._linalg import dense
from ..._objective import Duals, Objective, Outcome, Point, Task
from ..._rank import SEARCHED, matrix_rank
from ..._regions.points import Score, distinct
from ..._regions.space import Space
from ..._types import Array
from ..interior_point import follow_path
from .problem import Continuum

_RADII = 0.3, 1e-2, 1e-4  # within which points may be merged, from the boldest down
_NO_DIP = 1e-6  # of the sensitivity, which is no more exact than the weights
_STENCIL = 1e-3  # of a point's room: errors of 1e-7 from the third derivative and from rounding
_LARGEST_STENCIL = 2000
_ACCURACY = 1e-5  # of the tolerance, for the weights, so that the last steps still show
_MOST_STEPS = 25
_PROJECTIONS = 4
_LAST_STEP = 1e-2  # in lengths of the stencil: the next, its square, leaves seven digits alone
_TWINS = 1e-4  # of the largest entry of the rows
_NEGLIGIBLE = 1e-7  # of the total weight


class Support(NamedTuple):
    """A design, with its `Point.log` and the solver's result if it is regular."""

    points: Array
    weights: Array
    log: float
    solved: Outcome | None = None


def refined(
    task: Task, continuum: Continuum, given: Support, gain: Score, loss: float
) -> Support | None:
    """A design on as few points as possible, whose log(value) is at most `loss` larger."""
    tried = set()
    if continuum.prover is None:
        given = _without_twins(continuum, given)
    for radius in _RADII:
        points, weights = _merged(continuum.space, given.points, given.weights, gain, radius)
        if len(points) not in tried and not task.expired():
            tried.add(len(points))
            with suppress(SolverError, InfeasibleError, UnboundedError, np.linalg.LinAlgError):
                found = _moved(task, continuum, points, weights)
                # Moving may have brought points together.
                fewer = _merged(continuum.space, found.points, found.weights, gain, _RADII[-1])
                if len(fewer[0]) < len(found.points):
                    merged = _moved(task, continuum, *fewer)
                    found = merged if merged.log <= found.log + task.tol / 8 else found
                if found.log <= given.log + loss:
                    return found
    return None


def _without_twins(continuum: Continuum, given: Support) -> Support:
    """Where a model is flat, as beside a peak, one point can stand for all that tell the same."""
    from scipy.spatial.distance import cdist

    points, weights = given.points, given.weights
    problems = {id(term.problem): term.problem for term in continuum.priced(points).terms}
    parts = [dense(problem.rows).reshape(len(points), -1) for problem in problems.values()]
    if continuum.budgets is not None:
        parts.append(continuum.budgets.usage(points))
    rows = np.hstack([part / max(abs(part).max(), 1e-300) for part in parts])
    # The one that is furthest out on the flat has the most twins, and stands for them.
    distances = cdist(rows, rows, "chebyshev")
    order = np.lexsort((-weights, -(distances <= _TWINS**2).sum(axis=1)))
    totals = np.bincount(
        order[(distances[:, order] <= _TWINS).argmax(axis=1)], weights, len(points)
    )
    return given._replace(points=points[totals > 0], weights=totals[totals > 0])


def _merged(
    space: Space, points: Array, weights: Array, gain: Score, radius: float
) -> tuple[Array, Array]:
    """Neighbours are on one peak if the sensitivity does not dip between them."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    spread = space.spread(points)
    near = KDTree(spread).query(spread, 8, distance_upper_bound=radius)[1]
    first, place = np.nonzero((near < len(points)) & (near > np.arange(len(points))[:, None]))
    pairs = np.array([first, near[first, place]])
    pairs = pairs[:, space.allows(points[pairs].mean(axis=0))]
    if pairs.size:
        heights = gain(np.vstack([points, points[pairs].mean(axis=0)]))
        level = heights[pairs].min(axis=0) - _NO_DIP * abs(heights).max()
        pairs = pairs[:, heights[len(points) :] >= level]
    links = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(points),) * 2)
    groups = connected_components(links, directed=False)[1]
    totals = np.bincount(groups, weights)
    means = np.array([np.bincount(groups, weights * x) / totals for x in points.T]).T
    # A mean may lie outside a curved face. The heaviest point then stands for the group.
    order = np.lexsort((-weights, groups))
    heaviest = points[order[np.diff(groups[order], prepend=-1) > 0]]
    means = np.where(space.continuous, space.clipped(means), heaviest)
    allowed = space.allows(means)
    means[~allowed] = heaviest[~allowed]
    return means, totals


def _moved(task: Task, continuum: Continuum, points: Array, weights: Array) -> Support:
    """Newton's method on the places, with a new solve for the weights after each step."""
    is_regular = continuum.on(points).at(weights, careful=False).is_regular
    if not is_regular or _is_singular(continuum, points):
        return _made_estimable(continuum, points, weights)
    best = _weighed(task, continuum, points)
    for _ in range(_MOST_STEPS):
        stencil = _Stencil(continuum.space, best.points)
        if task.expired() or not 0 < len(stencil.owners) <= _LARGEST_STENCIL // 2:
            break
        lengths = _newton_step(continuum, stencil, best)
        for damping in (1.0, 0.3, 0.05):
            with suppress(SolverError, InfeasibleError):
                trial = _weighed(task, continuum, stencil.shifted(damping * lengths))
                if trial.log <= best.log + _ACCURACY * task.tol:
                    break
        else:
            break
        gain, best = best.log - trial.log, trial
        if abs(lengths).max() < _LAST_STEP or gain < 100 * _ACCURACY * task.tol:
            break
    return best


def _is_singular(continuum: Continuum, points: Array) -> bool:
    """Whether some M is singular but for the error in the places."""
    for term in continuum.priced(points).terms:
        rows = np.vstack([dense(term.problem.rows), dense(term.problem.prior)])
        if matrix_rank(rows, SEARCHED) < term.problem.size:
            return True
    return False


def _weighed(task: Task, continuum: Continuum, points: Array) -> Support:
    """Find the best weights on the points, and drop those that get none."""
    points = distinct(points)[0]
    objective = continuum.on(points)
    solved = follow_path(task.part(objective, max(_ACCURACY * task.tol, 1e-11)))
    used = solved.weights > _NEGLIGIBLE * solved.weights.sum()
    if not used.all():
        with suppress(SolverError, InfeasibleError):
            return _weighed(task, continuum, points[used])
    return Support(points, solved.weights, objective.at(solved.weights).log, solved)


class _Stencil:
    """A step to either side of each point, in each direction in which it is free.

    Attributes:
        owners: The point that each step belongs to.
        points: The points, then those after each step, then those after each step back.
    """

    def __init__(self, space: Space, points: Array) -> None:
        self._space, self.centres = space, points
        bases = [space.tangents(point) for point in points]
        owners = np.repeat(np.arange(len(points)), list(map(len, bases)))
        rooms = list(map(space.reach, points, bases))
        steps = np.vstack(bases) * (_STENCIL * np.concatenate(rooms).clip(1e-7, 0.25))[:, None]
        free = space.allows(points[owners] + steps) & space.allows(points[owners] - steps)
        self.owners, self.steps = owners[free], steps[free]
        self.points = np.vstack([points, *(points[self.owners] + s * self.steps for s in (1, -1))])

    def shifted(self, lengths: Array) -> Array:
        """The points after so many of each step, as far as they may go."""
        space, points = self._space, self.centres.copy()
        shifts = np.zeros(points.shape)
        np.add.at(shifts, self.owners, lengths[:, None] * self.steps)
        ahead = np.diagonal(space.chords(points[:, None], shifts)[1])
        moved = space.clipped(points + np.minimum(ahead, 1.0)[:, None] * shifts)
        return np.where(space.allows(moved)[:, None], moved, points)


def _newton_step(continuum: Continuum, stencil: _Stencil, at: Support) -> Array:
    """The lengths of the stencil's steps, with the weights free to follow."""
    owners, count, free = stencil.owners, len(at.points), len(stencil.owners)
    first, second = np.nonzero(np.triu(owners[:, None] == owners, 1))
    if len(first) > _LARGEST_STENCIL // 2:
        first = second = first[:0]
    corners = at.points[owners[first]] + stencil.steps[first] + stencil.steps[second]
    points = np.vstack([stencil.points, corners])
    point = _lagrangian(continuum.priced(points), at, len(points))
    ahead, back, own = count + np.arange(free), count + free + np.arange(free), at.weights[owners]
    lengths = count + np.arange(free)  # where they stand among the unknowns, after the weights

    J = np.eye(len(points), count + free) * np.append(at.weights, np.zeros(free))
    J[ahead, lengths], J[back, lengths] = own / 2, -own / 2
    held = _binding(continuum, points, at.weights)
    prices = np.linalg.lstsq((held @ J[:, :count]).T, -point.gradient @ J[:, :count], rcond=None)[0]
    g = point.gradient + prices @ held
    H = np.zeros((count + free, count + free))
    H[owners, lengths] = own * (g[ahead] - g[back]) / 2
    across = g[len(stencil.points) :] - g[ahead[first]] - g[ahead[second]] + g[owners[first]]
    H[count + first, count + second] = own[first] * across
    H += H.T + J.T @ point.hessian() @ J
    H[lengths, lengths] += own * (g[ahead] + g[back] - 2 * g[owners])

    scale = np.append(np.ones(count), np.full(free, 1 / _STENCIL))
    basis = scale[:, None] * linalg.null_space(held @ J * scale)
    values, vectors = np.linalg.eigh(basis.T @ H @ basis)
    # Where the optimum is not unique there is no curvature, and no reason to move.
    step = basis @ vectors @ (g @ J @ basis @ vectors / -np.maximum(abs(values), 1e-7))
    return np.asarray(step[count:] / max(1.0, _STENCIL * abs(step[count:]).max()))


def _lagrangian(objective: Objective, at: Support, count: int) -> Point:
    point = objective.at(np.append(at.weights, np.zeros(count - len(at.weights))), careful=False)
    dual = at.solved and at.solved.minorant and at.solved.minorant.dual
    return point.given(dual if isinstance(dual, Duals) else Duals(np.zeros(0), np.zeros(0), 1e-7))


def _binding(continuum: Continuum, points: Array, weights: Array) -> Array:
    """The rows of the total and of the budgets that these weights exhaust."""
    matrix, lower, upper = continuum.polytope(points).all_rows
    rows = dense(matrix)
    levels, sizes = rows[:, : len(weights)] @ weights, abs(rows[:, : len(weights)]) @ weights
    return np.asarray(rows[np.minimum(levels - lower, upper - levels) <= 1e-7 * sizes])


def _made_estimable(continuum: Continuum, points: Array, weights: Array) -> Support:
    """A singular design estimates K only from exactly the right places. Gauss–Newton finds them."""
    for _ in range(_PROJECTIONS):
        stencil = _Stencil(continuum.space, points)
        if not 0 < len(stencil.owners) <= _LARGEST_STENCIL // 2:
            break
        slopes, misses = [], []
        for term in continuum.priced(stencil.points).terms:
            if term.target is not None:
                rows = dense(term.problem.rows).reshape(len(stencil.points), -1, term.problem.size)
                own, ahead, back = np.split(rows, [len(points), len(points) + len(stencil.owners)])
                A = np.vstack([*own, dense(term.problem.prior)])
                inverse, K = np.linalg.pinv(A.T, SEARCHED), dense(term.target.matrix)
                outside = np.eye(len(K)) - A.T @ inverse
                H = (inverse @ K)[: own.shape[0] * own.shape[1]].reshape(*own.shape[:2], -1)
                moves = np.einsum("shm,shk->smk", (ahead - back) / 2, H[stencil.owners])
                slopes.append((outside @ moves).reshape(len(moves), -1).T / abs(K).max())
                misses.append((outside @ K).ravel() / abs(K).max())
        if not slopes or abs(np.hstack(misses)).max() < 1e-9:
            break
        points = stencil.shifted(np.linalg.lstsq(np.vstack(slopes), np.hstack(misses), 1e-6)[0])
    objective = continuum.on(points)
    weights = objective.polytope.repair(weights)
    return Support(points, weights, objective.at(weights).log)
