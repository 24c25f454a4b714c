"""The best weights for an open problem, which also bound its whole runs.

A maximum over the region is handled by the exchange method of semi-infinite programming: solve with
the maximum over a few points, add the points at which it is higher, and solve again. The same loop
solves again where the interpolated rows of a slow model turn out wrong at the points found.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import InvalidInputError
from ..._feasible import Polytope
from ..._objective import PROVED, Objective, Proof, Step, Task
from ..._objective.task import Controls
from ..._regions.points import distinct
from ..._regions.space import Space
from ..._types import Array
from ..auto import Auto
from ..dispatch import run
from .pricing import optimal_weights, rough_weights
from .problem import Continuum, OpenProblem, PointDesign

RELAXATION = 1e-4  # the gap of a bound on whole runs, which itself is rarely that tight
REFERENCE = 2e-7  # the gap of an optimum that other designs refer to
_SMALL = 30  # parameters, up to which the relaxation of whole runs is solved to the end
_AMONG_PIECES = 12  # rounds of column generation for the same
_DRAWN = 40  # points for each parameter
_BINDING = 0.02  # of a maximum
_MOST_EXCHANGES = 30
_MOST_VERIFIED = 60
_NOISE = 1e-3  # the largest error of interpolated rows that may be the model's own
_BESIDE = 0.03  # of a point's distance to the nearest end of a range
_LEVERAGE = 30  # the error in the slope of interpolated rows, over that in their value


def relaxation(problem: OpenProblem, tol: float, deadline: float) -> PointDesign:
    """Weights whose bound holds for whole runs, for no more work than such a bound is worth."""
    if problem.domain is not None:
        # Among very many pieces the last digits take hundreds of rounds.
        rounds = _AMONG_PIECES if problem.domain.few_pieces is None else math.inf
        return best_weights(problem, Controls(tol, deadline), not _is_small(problem), rounds)
    points = problem.cells.points
    task = Task(problem.relaxation(points, deadline), tol / 4, deadline)
    return PointDesign(points, run(task, Auto(0.999)))


def best_weights(
    problem: OpenProblem, controls: Controls, rough: bool = False, rounds: float = math.inf
) -> PointDesign:
    """The best weights on a region.

    Args:
        rough: Asks only for a bound, from a fixed amount of work.
        rounds: The most rounds of column generation otherwise.
    """
    tol, deadline = controls.tol, controls.deadline
    equivalent = problem.equivalent()
    if equivalent is not None:
        smooth, optimum = equivalent
        proof = Proof(optimum, PROVED)
        found = best_weights(
            smooth, controls.with_proof(proof)._replace(tol=tol / 4), rough, rounds
        )
        return _with_proof(found, proof)
    points = _first_points(problem, deadline, rough)
    start = controls.start
    if start is not None:
        assert start.points is not None
        points = np.vstack([start.points, points])
    solve = rough_weights if rough else partial(optimal_weights, most_rounds=rounds)
    missed, errors = 1.0, [np.inf] * 3
    for _ in range(_MOST_EXCHANGES):
        points, places = distinct(points)
        base = problem.relaxation(points, deadline)
        continuum = Continuum(
            problem.space, base, points, problem.total, problem.budgets, problem.prover
        )
        _require_portable(continuum)
        task = controls.task(base)
        if problem.maxima:
            # While the maxima still miss much, their weights need few digits.
            wanted = max(tol / 2, min(missed, 1.0) ** 2 / 30, missed / 300)
            task = Task(base, wanted, deadline, partial(_report_bound, controls))
        if start is not None:
            weights = np.bincount(places[: len(start.weights)], start.weights, len(points))
            task, start = replace(task, start=weights), None
        found = solve(task, continuum)
        if task.expired():
            break
        is_settled = True
        if problem.maxima and problem.units is None:
            is_last = task.tol <= tol
            missed = _exchange_points(problem, found, base, prove=is_last)
            is_settled = missed <= tol / 4 and is_last
        if is_settled and (not problem.is_interpolated or _is_verified(errors, tol)):
            break
        if is_settled:
            errors.append(problem.verify(_decisive(problem.space, found)))
        used = found.outcome.weights > 1e-6 * base.polytope.mass
        points = np.vstack([points, found.points[used]])
    bound, source = found.outcome.proof
    return _with_proof(found, Proof(max(bound * (1 - base.rounding), base.floor), source))


def _is_verified(errors: list[float], tol: float) -> bool:
    """What an error costs is of second order; and one that no longer falls is noise."""
    return (_LEVERAGE * errors[-1]) ** 2 <= tol or errors[-3] / 3 < errors[-1] < _NOISE


def _decisive(space: Space, found: PointDesign) -> Array:
    """The heaviest points, others that fix the slopes there, and peaks that nearly get weight."""
    weights = found.outcome.weights
    heaviest = np.argsort(-weights)[:_MOST_VERIFIED]
    used = found.points[heaviest[weights[heaviest] > 1e-4 * weights.sum()]]
    beside = []
    for point in used:
        directions = space.tangents(point)
        beside.append(point + _BESIDE * space.reach(point, directions)[:, None] * directions)
    points = np.vstack([used, *beside, *([] if found.rivals is None else [found.rivals])])
    return np.asarray(points[space.allows(points)])


def _report_bound(controls: Controls, step: Step) -> None:
    """A maximum over a few points bounds the optimum, but understates the design's value."""
    controls.report(step._replace(efficiency=None, value=np.inf))


def _is_small(problem: OpenProblem) -> bool:
    """Whether column generation from the starting points is quick."""
    return problem.space.is_covered or (problem.parameters <= _SMALL and problem.is_quick)


def _first_points(problem: OpenProblem, deadline: float, rough: bool) -> Array:
    if problem.has_limits:
        # A grid may miss the few points that can meet the limits.
        half = (time.perf_counter() + deadline) / 2
        nearest = best_weights(problem.nearest_to_limits(half), Controls(REFERENCE, half))
        return np.vstack([problem.space.starts, nearest.points])
    if _is_small(problem) or problem.maxima or problem.is_constrained:
        return problem.space.starts
    return problem.many_starts() if rough else _drawn(problem, deadline)


def _drawn(problem: OpenProblem, deadline: float) -> Array:
    """Points like those of rough weights. Added peak by peak, so many would take minutes."""
    points, outcome, *_ = best_weights(problem, Controls(RELAXATION, deadline), rough=True)
    weights, starts = outcome.weights, problem.space.starts
    if np.ptp(weights) == 0:
        return starts
    random = np.random.default_rng(0)
    chosen = random.choice(len(points), _DRAWN * problem.parameters, p=weights / weights.sum())
    return np.vstack([points[chosen], starts[::4]])


def _with_proof(found: PointDesign, proof: Proof) -> PointDesign:
    unmerged = found.unmerged and _with_proof(found.unmerged, proof)
    return found._replace(outcome=replace(found.outcome, proof=proof), unmerged=unmerged)


def _exchange_points(
    problem: OpenProblem, found: PointDesign, base: Objective, prove: bool
) -> float:
    """Move each maximum to the peaks of its function. Returns the largest relative miss."""
    weights = found.outcome.weights
    objective = base.elsewhere(found.points, Polytope.simplex(len(weights), weights.sum()))
    missed = 0.0
    for maximum in problem.maxima:
        peaks, heights, known = maximum.survey(objective, weights, prove=prove)
        gap = float(heights.max() / known.max() - 1)
        missed = max(missed, gap)
        # Points that are far from binding only slow the next solve down.
        kept = maximum.points[known >= known.max() * (1 - max(10 * gap, _BINDING))]
        maximum.points = distinct(np.vstack([kept, peaks[heights > known.max()]]))[0]
    return missed


def _require_portable(continuum: Continuum) -> None:
    """A criterion of one's own may average over the candidates, which means nothing here."""
    base, count = continuum.base, len(continuum.points)
    if all(term.is_built_in for term in base.terms):
        return
    weights = base.polytope.centre * np.linspace(1, 2, count)
    more = continuum.priced(np.vstack([continuum.points, continuum.points[: count // 3]]))
    with suppress(ValueError, IndexError):
        if np.isclose(more.at(np.append(weights, np.zeros(count // 3))).log, base.at(weights).log):
            return
    raise InvalidInputError(
        f"Criterion {base.name} depends on the list of candidates itself, so it has no meaning on "
        "a region. Make the candidates from region.grid(n)."
    )
