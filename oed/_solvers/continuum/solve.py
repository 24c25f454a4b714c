"""Solving an open problem, in weights or in whole runs."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from ..._errors import InfeasibleError, NotEstimableError, SolverError
from ..._objective import Certified, Outcome
from ..._objective.task import Controls
from ..._regions.digits import shortened
from ..._types import Array
from .problem import OpenProblem, PointDesign
from .relaxation import RELAXATION, best_weights, relaxation
from .whole_runs import find_runs

_FOR_MAXIMA = 1e-2  # the gap of a relaxation in which every further digit takes rounds of solves
_DIGITS = 5, 8
_MISLED = 1e-2  # an error of interpolated rows that is worth another search for whole runs


class _Recovered(Protocol):
    @property
    def found(self) -> Certified: ...


R = TypeVar("R", bound=_Recovered)


def solve_open(
    problem: OpenProblem, controls: Controls, recover: Callable[[Array, Outcome], R]
) -> R:
    """The best of what `recover` makes of the points and outcomes that are found.

    It evaluates them exactly, and raises `NotEstimableError` where their value is infinite.
    """
    solve = _in_whole_runs if problem.integer else _in_weights
    return solve(problem, controls, recover)


def _in_weights(
    problem: OpenProblem, controls: Controls, recover: Callable[[Array, Outcome], R]
) -> R:
    """With few digits if that costs nothing, and with merged points if they still estimate K."""
    best, tol = None, controls.tol
    for points, outcome, *_ in _simplest_first(problem, best_weights(problem, controls)):
        points, places = np.unique(points, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), outcome.weights)
        try:
            result = recover(points, replace(outcome, weights=weights))
        except (NotEstimableError, InfeasibleError) as error:
            failure = error
            continue
        if result.found.meets(tol):
            return result
        if best is None or result.found.value < best.found.value * (1 - tol):
            best = result
    if best is None:
        raise failure
    return best


def _simplest_first(problem: OpenProblem, found: PointDesign) -> Iterator[PointDesign]:
    assert problem.domain is not None
    for digits in _DIGITS if problem.space.is_sliding.any() else ():
        yield found._replace(points=shortened(problem.domain, problem.space, found.points, digits))
    yield found
    if found.unmerged is not None:
        yield found.unmerged


def _in_whole_runs(
    problem: OpenProblem, controls: Controls, recover: Callable[[Array, Outcome], R]
) -> R:
    tol, deadline = controls.tol, controls.deadline
    loose = tol
    if problem.domain is not None:
        loose = max(tol, _FOR_MAXIMA if problem.maxima else RELAXATION)
    relaxed = relaxation(problem, loose, (2 * time.perf_counter() + deadline) / 3)
    try:
        points, outcome, *_ = find_runs(problem, relaxed, controls)
        if problem.verify(points) > _MISLED and time.perf_counter() < deadline:
            points, outcome, *_ = find_runs(problem, relaxed, controls)
            problem.verify(points)
        result = recover(points, outcome)
    except NotEstimableError:
        if time.perf_counter() < deadline:
            raise problem.too_few_runs() from None
        raise SolverError(
            "The time_limit ended before any runs were found that estimate the target. Raise it; "
            "if that does not help, allow more runs."
        ) from None
    if result.found.meets(tol) or not result.found.meets(2 * loose):
        return result
    # The runs may be optimal, which only a tighter bound can show.
    proof = relaxation(problem, tol / 2, deadline).outcome.proof
    if proof.bound <= outcome.proof.bound:
        return result
    return recover(points, replace(outcome, proof=proof))
