"""Picking a few good candidates out of very many."""

import numpy as np

from ..._errors import InfeasibleError, SolverError
from ..._information import Information, Problem
from ..._types import Array

_SHORTLIST = 1500
_ALIKE = 0.9  # the squared cosine above which two candidates count as near copies


def allowed(problem: Problem, gains: Array) -> Array:
    """The gains, but negative for candidates that the constraints shut out."""
    polytope = problem.polytope
    return gains if polytope.is_simplex else np.where(polytope.ceiling > 0, gains, -1.0)


def promising(gains: Array, count: int, taken: Array) -> Array:
    """About `count` new positions: half the very best, half the best of each stretch."""
    if len(gains) <= count:
        return np.setdiff1d(np.arange(len(gains)), taken, assume_unique=True)
    own, gains[taken] = gains[taken], -np.inf  # put back below; a copy would cost a pass
    length = -(-2 * len(gains) // count)
    whole = len(gains) // length * length
    leaders = gains[:whole].reshape(-1, length).argmax(axis=1) + np.arange(0, whole, length)
    # A sample puts the threshold close enough, at a fraction of the cost of a partition.
    sample = gains[:: max(len(gains) // 50_000, 1) | 1]
    rank = len(sample) - 1 - count * len(sample) // (2 * len(gains))
    best = np.flatnonzero(gains >= np.partition(sample, rank)[rank])
    if len(best) > count:
        best = best[np.argpartition(-gains[best], count)[:count]]
    gains[taken] = own
    return np.setdiff1d(np.union1d(leaders, best), taken, assume_unique=True)


def newcomers(problem: Problem, gains: Array, taken: Array) -> Array:
    """The best new candidates, without the near copies that fine grids are full of."""
    places = promising(gains, max(_SHORTLIST, len(taken)), taken)
    places = places[gains[places] > 0]
    ranked = places[np.argsort(-gains[places], kind="stable")]
    most = max(5 * problem.size, len(taken) // 2, 20)
    # Under tight upper bounds the support itself is made of near copies.
    capped = not problem.polytope.is_simplex and len(taken) > 10 * problem.size
    if capped or problem.layout.partition.block_count > 1 or len(ranked) <= 1:
        return ranked[:: -(-len(ranked) // most) or 1]
    return ranked[_dissimilar(problem._signatures(ranked), most)]


def _dissimilar(signatures: Array, most: int) -> list[int]:
    """Go down the list, passing over rows nearly parallel to one already taken."""
    signatures = signatures / np.maximum(np.linalg.norm(signatures, axis=1, keepdims=True), 1e-300)
    waiting = np.ones(len(signatures), dtype=bool)
    taken: list[int] = []
    while len(taken) < most and waiting[first := int(waiting.argmax())]:
        taken.append(first)
        waiting &= np.square(signatures @ signatures[first]) < _ALIKE
        waiting[first] = False
    return taken


def leverages(problem: Problem) -> Array:
    """The scores at the central design, where M is close to the identity."""
    groups = problem.layout.partition.groups
    identity = [np.tile(np.eye(group.shape[1]), (len(group), 1, 1)) for group in groups]
    return allowed(problem, problem.layout.scores(problem.layout.form(identity))[:-1])


def first_set(problem: Problem, scores: Array, feasible: Array) -> Array:
    """Add to a feasible set candidates of high score, until they can make M regular."""
    random = np.random.default_rng(0)
    chosen = np.union1d(feasible, random.integers(problem.count, size=problem.size))
    for attempt in range(60):
        chosen = np.union1d(chosen, newcomers(problem, scores, chosen))
        if attempt > 3:
            chosen = np.union1d(chosen, random.integers(problem.count, size=len(chosen)))
        part = problem._subset(chosen, problem.polytope.subset(chosen))
        try:
            information = Information(part, part.polytope.centre)
        except InfeasibleError:  # by a rounding error of the linear program
            continue
        if information.is_regular:
            return chosen
        scores = allowed(problem, problem.layout.scores(information._null_projector)[:-1])
    raise SolverError('No small set of candidates makes M regular. Try solver="clarabel".')
