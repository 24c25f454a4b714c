"""Newton's method in the weights: on all candidates, or by column generation."""

import time
from dataclasses import replace

import numpy as np

from .._clock import FLOP_RATE
from .._feasible import Polytope
from .._objective import Objective, Outcome, Proof, Step, Task, certify
from .._objective.task import no_report
from .._parallel import suitable_threads
from .._types import Array
from ..conic import StopReason
from .column_generation import ListPricer, generate_columns
from .following import Priced
from .interior_point import beats_any_working_set, budget_if_cheaper, follow_newton, follow_path
from .multiplicative import updated_points
from .solver import Solver
from .starts import Warm, warmed

_FEW = 300  # candidates whose dense Newton system costs less than choosing among them
_FLAT = 2.0  # the largest leverage over the mean; on a grid for a quadratic it is some 5 to 10
_DEAR = 1e8  # floating-point operations of a dense iteration that is worth trying to spare
_SCOUTING = 6, 10  # fewer multiplicative steps show too little, and more add little
_FADING = 0.1  # of its central value, below which a weight is taken to be on its way out
_FIRST_INSIDE = 0.01  # of the way to the centre
_NEARLY = 0.97  # of the mean sensitivity, above which it may yet come back
_MOST_KEPT = 0.6  # beyond this fraction, a working set saves less than a second round would cost
_DENSE_FOR = 200.0  # evaluations, beyond which conjugate gradients beat a dense factorisation
_CHEAP = 1e7  # floating-point operations of an iteration that is over in a millisecond
_SELDOM = 50  # times the work of an evaluation that only the history needs, before the next
_SAMPLE = 4096  # candidates whose M is within some per cent of that of all
_RIVALS = 20  # candidates outside a start's support that join its working set
_MANY_ROWS = 100
_PER_ROW = 50  # candidates; with more, a working set pays for its linear programs
_LOW_RANK = 3e9  # floating-point operations of a step by Woodbury's identity


class Newton(Solver):
    """The interior-point method, on a working set if the support is likely to be small."""

    _takes_any_objective = True

    @property
    def name(self) -> str:
        return "newton"

    def _unsupported(self, task: Task) -> str | None:
        if not (task.objective.smooth or task.objective).is_piecewise_smooth:
            return f"criterion {task.objective.name}, which has no derivatives here"
        return None

    def _run(self, task: Task) -> Outcome:
        objective = task.objective.smooth or task.objective
        with suitable_threads(objective.shape.dense_order):
            if objective is task.objective:
                return certify(task, _solve(task))
            outcome = _solve(_smoothed(task, objective))
            return certify(task, replace(outcome, proof=Proof(), minorant=None))


def _smoothed(task: Task, objective: Objective) -> Task:
    """For an objective with the same optimal designs, whose values and bounds do not carry over.

    The history gets the true ones whenever their evaluation adds next to nothing to the time.
    """
    true, last = task.objective, time.perf_counter()
    interval = _SELDOM * (true.shape.evaluation + _CHEAP) / FLOP_RATE

    def report(step: Step) -> None:
        nonlocal last
        step = step.with_proof(Proof())
        if task.report is not no_report and time.perf_counter() > last + interval:
            point = Priced.of(true, true.at(step.outcome.weights))
            step = step._replace(value=point.value, bound=point.proof.bound * (1 - true.rounding))
            last = time.perf_counter()
        task.report(step)

    return replace(task, objective=objective, report=report)


def _solve(task: Task) -> Outcome:
    """Choose between all the candidates, a working set, and multiplicative steps first."""
    objective = task.objective
    shape, polytope, count = objective.shape, objective.polytope, objective.count
    rows = 0 if polytope.rows is None else len(polytope.rows.lower)
    if (start := warmed(task)) is not None:
        return _from_start(task, start, rows)
    if _is_spread_by_rows(objective, rows):
        return follow_path(task)
    if count > max(_FEW, 3 * (shape.support + rows)):
        leverages = _leverages(objective)
        if not (objective.is_smooth and _is_flat(objective, leverages)):
            return generate_columns(task, ListPricer(task, leverages))
    dense = shape.hessian + count**3 / 3
    if objective.is_smooth and dense > max(_DEAR, _SCOUTING[0] * shape.evaluation):
        return _after_scouting(task, min(int(dense / shape.evaluation), _SCOUTING[1]))
    # Where it costs little, go further: the weights off the support then clearly vanish.
    return follow_path(task, aim=task.tol / 50 if dense < _CHEAP else None)


def _from_start(task: Task, start: Warm, rows: int) -> Outcome:
    """On the start's support and a few more, if that is a small part of the candidates."""
    objective = task.objective
    assert task.start is not None
    is_sparse = objective.count > max(_FEW, 3 * (len(np.flatnonzero(task.start)) + rows))
    if not is_sparse or _is_spread_by_rows(objective, rows) or _is_too_few(objective, task.start):
        return follow_path(task, start)
    scores = objective.at(start.weights, careful=False).leverages()
    pricer = ListPricer(task, scores, _with_rivals(objective, task.start, scores), start.inward)
    return generate_columns(task, pricer, max(start.inward**2, task.tol / 20))


def _with_rivals(objective: Objective, weights: Array, scores: Array) -> Array:
    """With a trace of weight on the candidates that are nearest to being worth their price."""
    polytope = objective.polytope
    if not objective.is_smooth:
        return weights  # at a kink the scores do not tell
    gains = scores
    if polytope.rows is not None:
        gains = scores - polytope.charges(polytope.vertex(scores)[1])
    gains = np.where((weights > 0) | (polytope.centre == 0), -np.inf, gains)
    rivals = np.argpartition(-gains, _RIVALS)[:_RIVALS]
    first = weights.copy()
    first[rivals[np.isfinite(gains[rivals])]] = np.finfo(float).tiny
    return first


def _is_spread_by_rows(objective: Objective, rows: int) -> bool:
    """Whether so many constraints make a working set dearer than all candidates at a low rank.

    A working set must meet every row, and it takes linear programs to find one that does.
    """
    shape, count = objective.shape, objective.count
    is_cheap = shape.is_one_block and count * (shape.entries / 2) ** 2 < _LOW_RANK
    return objective.is_smooth and is_cheap and rows > max(_MANY_ROWS, count / _PER_ROW)


def _is_too_few(objective: Objective, weights: Array) -> bool:
    """Whether merely to find M singular on this support costs more than a step on all candidates.

    A working set must make M regular. That takes most candidates, though a target needs few.
    """
    return objective.singular_work(weights) > objective.shape.hessian + objective.count**3 / 3


def _is_flat(objective: Objective, leverages: Array) -> bool:
    """Whether many designs are about equally good, so that a working set would grow and grow.

    So it is where the candidates are, or where a symmetry ties very many of them at the top.
    """
    spread = leverages.max() / leverages.mean()
    if spread <= _FLAT:
        return True
    if spread > 2 * _FLAT or objective.shape.support <= _FEW:  # then a working set stays small
        return False
    exact = objective.at(objective.polytope.centre, careful=False).leverages()
    return bool(np.count_nonzero(exact >= exact.max() * (1 - 1e-9)) > _FEW / 3)


def _after_scouting(task: Task, steps: int) -> Outcome:
    """Multiplicative steps are cheap on all candidates, and show which of them matter."""
    objective, polytope = task.objective, task.objective.polytope
    centre, started = polytope.centre, time.perf_counter()
    for step, point in enumerate(updated_points(objective, 0.5, _FADING)):
        weights, scores = point.weights, -point.gradient
        seconds = (time.perf_counter() - started) / (step + 1)
        late = time.perf_counter() + 4 * seconds > task.deadline
        gap = scores.max() * polytope.mass - scores @ weights if polytope.is_simplex else np.inf
        if late or gap <= task.tol / 2:
            reason = StopReason.TIME_LIMIT if late else StopReason.CONVERGED
            # Rows take a linear program, which `certify` keeps within the time.
            proof = Priced.of(objective, point).proof if polytope.rows is None else Proof()
            return Outcome(weights, "newton", reason, step, proof)
        if polytope.is_simplex:
            so_far = Outcome(weights, "newton", iterations=step)
            bound = point.value / (1 + max(gap, 0.0)) * (1 - objective.rounding)
            task.report(Step(so_far, value=point.value, bound=bound))
        budget = budget_if_cheaper(objective, point) if step == 0 else None
        del point  # the largest problems have room for one factorisation only
        if budget is not None and beats_any_working_set(objective, budget):
            return follow_path(task, _first_update(polytope, scores), fallback=_newton_on_support)
        if step == steps:
            break
    kept = (weights >= _FADING * centre) | (scores >= _NEARLY * (scores @ weights) / weights.sum())
    if np.count_nonzero(kept) ** 3 / 3 > _DENSE_FOR * objective.shape.evaluation:
        kept = _undominated(objective, scores)
    if kept.mean() > _MOST_KEPT or _is_too_few(objective, centre * kept):
        inside = Warm(polytope.repair(weights + _FADING * (centre - weights)))
        found = follow_path(task, inside, fallback=_newton_on_support)
    else:
        found = generate_columns(task, ListPricer(task, scores, weights * kept), task.tol / 2)
    return replace(found, iterations=(found.iterations or 0) + steps)


def _first_update(polytope: Polytope, scores: Array) -> Warm:
    """The multiplicative step from the centre, kept inside."""
    centre = polytope.centre
    weights = centre * np.sqrt(np.maximum(scores, 0.0))
    weights = polytope.repair(weights * (centre.sum() / weights.sum()))
    return Warm(weights + _FIRST_INSIDE * (centre - weights))


def _newton_on_support(task: Task, start: Warm) -> Outcome:
    """A quasi-Newton search that has stalled still shows which candidates matter."""
    objective = task.objective
    kept = start.weights >= (start.inward + _FADING) * objective.polytope.centre
    saves_little = objective.shape.least_hessian > objective.shape.hessian / 4
    if kept.mean() > _MOST_KEPT or saves_little or _is_too_few(objective, start.weights * kept):
        return follow_newton(task, start)
    scores = -objective.at(start.weights, careful=False).gradient
    return generate_columns(task, ListPricer(task, scores, start.weights * kept), task.tol / 2)


def _undominated(objective: Objective, scores: Array) -> Array:
    """Of candidates with proportional Mᵢ, such as links in series, only the largest matters.

    They are found by having the same ratio of scores at a random design. Pricing checks the rest.
    """
    kept = np.ones(objective.count, dtype=bool)
    if objective.polytope.is_simplex:
        weights = objective.polytope.centre * np.random.default_rng(0).uniform(0.5, 1.5, len(kept))
        others = objective.at(weights, careful=False).leverages()
        ratios: Array = np.round(np.log(others / np.maximum(scores, 1e-300) + 1e-300), 11)
        order = np.lexsort((-scores, ratios))
        kept[order[1:][np.diff(ratios[order]) == 0]] = False
    return kept


def _leverages(objective: Objective) -> Array:
    """At the central design or, of very many candidates, at a sample of it."""
    centre, count = objective.polytope.centre, objective.count
    size = max(_SAMPLE, 10 * objective.shape.parameters)
    if count > 4 * size:
        chosen, weights = np.random.default_rng(0).integers(count, size=size), np.zeros(count)
        weights[chosen] = centre[chosen] * count / size
        if (point := objective.at(weights, careful=False)).is_regular:
            return point.leverages()
    return objective.at(centre, careful=False).leverages()
