"""Finding the runs of an open problem: round its relaxation, and exchange coordinates."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError, SolverError, warn
from ..._feasible import Lattice
from ..._linalg import dense
from ..._objective import Outcome, Step, Task
from ..._objective.task import Controls, Start
from ..._regions.digits import replicated, shortened
from ..._regions.points import distinct
from ..._regions.space import Space
from ..._types import Array
from ...conic import StopReason
from ..integer import search_only
from ..swaps.effort import SECOND
from .exchange import CoordinateExchange
from .grouping import Grouping, run_order
from .packing import packed
from .problem import Budgets, OpenProblem, PointDesign
from .runs import RunConstraints

_SEARCH = 1.6 * SECOND
_SHORT_LIST = 130
_MOST_MOVED = 2000  # runs; so many lose next to nothing by the rounding of weights
_LOSS = 1e-6  # of the value, which shorter settings and exact replicates may cost


class _Start(NamedTuple):
    """Whole runs that keep the constraints, and those constraints as the search takes them.

    Attributes:
        is_given: Whether the constraints leave no choice of runs, but only one of their blocks.
    """

    points: Array
    counts: Array
    constraints: RunConstraints
    is_given: bool = False


def find_runs(problem: OpenProblem, relaxed: PointDesign, controls: Controls) -> PointDesign:
    """The distinct runs, with their counts as the weights."""
    deadline = controls.deadline
    shares = relaxed.outcome.weights / relaxed.outcome.weights.sum()
    space = problem.space if problem.domain is not None else problem.cells.space(shares)
    if problem.domain is None and controls.start is not None:
        places = controls.start.points
        controls = controls._replace(
            start=controls.start._replace(points=problem.cells.points[places])
        )
    start = _start(problem, relaxed, space, controls)
    outcome = Outcome(
        start.counts, "exchange", StopReason.ITERATION_LIMIT, proof=relaxed.outcome.proof
    )
    if problem.units is None and start.counts.sum() > _MOST_MOVED:
        if controls.start is not None:
            warn("start is not used: so many runs are rounded from the best weights.")
        used = start.counts > 0
        return PointDesign(start.points[used], replace(outcome, weights=start.counts[used]))

    count = int(start.counts.sum())
    units = np.zeros((count, 0), int) if problem.units is None else problem.units
    grouping = Grouping(units, problem.owners, start.is_given)
    space = space.in_blocks(grouping.hardness)

    def keep(runs: Array, value: float) -> None:
        points, counted, *_ = _counted(runs, units, outcome)
        # The search takes a broken limit for a penalty.
        _report(problem, controls, counted, points, value, is_exact=not problem.has_limits)

    runs = np.random.default_rng(0).permutation(start.points.repeat(start.counts.astype(int), 0))
    given = None if controls.start is None else _given_runs(controls.start, grouping)
    pool = distinct(np.vstack([space.starts, relaxed.points[shares > 0]]))[0]
    task = controls.task(problem.for_exchange(_in_turn(pool, units), len(runs), deadline))
    chances = np.append(np.full(len(space.starts), 1 / len(space.starts)), shares) / 2
    search = CoordinateExchange(
        task,
        space,
        grouping,
        start.constraints,
        outcome.proof.bound,
        (np.vstack([space.starts, relaxed.points]), chances),
        problem.row_work,
        keep,
    )
    if grouping.hard.any():
        in_plots = packed(runs, grouping)
        if in_plots is None and start.is_given:
            raise InfeasibleError(
                "The runs do not fill the blocks with one setting of the hard-to-change factors "
                "in each. Change the blocks' sizes, or the runs."
            )
        runs = search.drawn(len(runs)) if in_plots is None else in_plots
    search.search(runs, _SEARCH, until_deadline=deadline < math.inf, given=given)
    if search.best is None:
        raise InfeasibleError(
            "No runs were found that keep the constraints and fit the blocks. Relax one."
        )
    runs = _tidied(problem, space, grouping, search)
    if not grouping.holds(runs):
        raise SolverError("The search has let a hard-to-change factor vary within a block.")
    reason = StopReason.TIME_LIMIT if task.expired() else outcome.stop_reason
    return _counted(runs, units, replace(outcome, stop_reason=reason, iterations=search.walks))


def _given_runs(start: Start, grouping: Grouping) -> Array | None:
    """A user's start as so many runs, block by block if it says which run is in which."""
    assert start.points is not None
    counts = _rounded(start.weights, len(grouping.units)).astype(int)
    runs = start.points.repeat(counts, 0)
    if start.units is None:
        runs = np.random.default_rng(0).permutation(runs)
    else:
        runs = runs[run_order(start.units.repeat(counts, 0))]
    in_plots = runs if grouping.holds(runs) else packed(runs, grouping)
    if in_plots is None:
        warn(
            "start is not used: its runs do not fill the blocks with one setting of the "
            "hard-to-change factors in each."
        )
    return in_plots


def _report(
    problem: OpenProblem,
    controls: Controls,
    outcome: Outcome,
    points: Array,
    value: float,
    *,
    is_exact: bool = True,
) -> None:
    """The searches take a maximum over a few points only, so their value of it is too low."""
    step = Step.of(outcome, value)._replace(points=points)
    controls.report(step if is_exact and not problem.maxima else step._replace(value=math.inf))


def _counted(runs: Array, units: Array, outcome: Outcome) -> PointDesign:
    """The distinct runs in order, block by block."""
    points, places = distinct(np.column_stack([runs, units]))
    order = np.lexsort(np.roll(points, units.shape[1], axis=1).T[::-1])
    counts = np.bincount(places).astype(float)
    return PointDesign(points[order], replace(outcome, weights=counts[order]))


def _start(problem: OpenProblem, relaxed: PointDesign, space: Space, controls: Controls) -> _Start:
    points, weights = relaxed.points, relaxed.outcome.weights
    if problem.domain is None and problem.is_constrained:
        return _under_listed_constraints(problem, relaxed)
    # The search among listed points is the better one where those suffice, or where rows or
    # moves are slow.
    is_listed = space.is_covered or not problem.is_quick or bool(space.rules.sparsities)
    if problem.units is None and (is_listed or problem.is_constrained or problem.has_limits):
        return _by_listed_search(problem, relaxed, space, controls)
    assert problem.total is not None
    order = np.random.default_rng(0).permutation(len(points))
    counts = _rounded(weights[order], problem.total)[np.argsort(order)]
    return _Start(points, counts, RunConstraints(problem.budgets))


def _rounded(weights: Array, total: float) -> Array:
    """Systematic rounding, which gives each point its share to within one run."""
    ends = np.cumsum(weights)
    return np.asarray(np.diff(np.rint(ends * total / ends[-1]), prepend=0))


def _under_listed_constraints(problem: OpenProblem, relaxed: PointDesign) -> _Start:
    lattice = Lattice(problem.polytope(relaxed.points, integer=True))
    place, budgets = problem.cells.place, None
    if lattice.rows is not None:
        usage = dense(lattice.rows.matrix).T
        budgets = Budgets(lambda points: usage[place(points)], *lattice.rows[1:])
    constraints = RunConstraints(budgets, (place, lattice.lower, lattice.upper))
    is_given = problem.total in (lattice.lower.sum(), lattice.upper.sum())
    return _Start(relaxed.points, lattice.nearest(relaxed.outcome.weights), constraints, is_given)


def _by_listed_search(
    problem: OpenProblem, relaxed: PointDesign, space: Space, controls: Controls
) -> _Start:
    """The tabu search for listed candidates, on the relaxation's support and starting points."""
    weights, starts = relaxed.outcome.weights, space.starts
    used = weights > 0
    support = relaxed.points[used]
    # Without closed-form updates, a short list is searched far more thoroughly.
    is_free = not (problem.is_constrained or problem.has_limits)
    if problem.has_kinks and is_free and len(starts) > _SHORT_LIST:
        is_sparse = len(distinct(support)[0]) <= 2 * problem.parameters
        starts = starts[:: len(starts) // 50] if is_sparse else starts[:0]
    points, places = distinct(np.vstack([support, starts]))
    shares = np.bincount(places[: len(support)], weights[used], len(points))
    half = (time.perf_counter() + controls.deadline) / 2

    def report(step: Step) -> None:
        outcome = replace(step.outcome, proof=relaxed.outcome.proof)  # its own holds on the list
        _report(problem, controls, outcome, points, step.value)

    task = Task(problem.on_list(points, half), deadline=half, report=report)
    counts = search_only(task, task.objective.polytope.repair(shares), relaxed.outcome.proof)
    return _Start(points, counts, RunConstraints(problem.budgets))


def _in_turn(points: Array, units: Array) -> Array:
    """The points with blocks, so that every parameter and every block effect shows."""
    if not units.shape[1]:
        return points
    cells = np.unique(units, axis=0)
    count = len(cells)
    copies = np.tile(points, (min(count, max(2, 4000 // len(points))), 1))
    turns = (np.arange(len(copies)) // len(points) + np.arange(len(copies)) % len(points)) % count
    return np.vstack([np.c_[copies, cells[turns]], np.c_[points[[0] * count], cells]])


def _tidied(
    problem: OpenProblem, space: Space, grouping: Grouping, search: CoordinateExchange
) -> Array:
    """Make replicates exact and settings short, as far as that costs next to nothing."""
    assert search.best is not None
    runs = search.best
    if problem.domain is None or not space.is_sliding.any():
        return runs
    allowed = search.level(runs) + (1e-10 if search.is_proved else _LOSS)

    def is_as_good(trial: Array) -> bool:
        # Runs that share their hard-to-change settings must go on sharing them.
        for hard in (tier.own for tier in grouping.tiers[:-1]):
            pairs = distinct(np.column_stack([runs[:, hard], trial[:, hard]]))[0]
            if len(pairs) != len(distinct(runs[:, hard])[0]):
                return False
        return search.level(trial) <= allowed

    trials = (replicated(space, runs, radius) for radius in (1e-2, 1e-4))
    runs = next(filter(is_as_good, trials), runs)
    trials = (shortened(problem.domain, space, runs, digits) for digits in range(2, 8))
    return next(filter(is_as_good, trials), runs)
