"""The best weights for an open design, which also bound its whole runs."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._criteria import DOptimal, GOptimal
from ..._errors import InvalidInputError
from ..._feasible import Polytope
from ..._information import Information
from ..._objective import PROVED, Objective, Proof, Task
from ..._objective.task import Report, no_report
from ..._solvers.auto import Auto
from ..._solvers.continuum import Continuum, Spread, distinct, rough_weights, spread_weights
from ..._solvers.dispatch import run
from ..._types import Array
from .finite import Placer
from .predicted import Everywhere
from .sources import QUICK
from .spaces import many_seeds

RELAXATION = 1e-4  # the gap of a bound on whole runs, which itself is rarely that tight
REFERENCE = 2e-7  # the gap of an optimum that other designs refer to
_SMALL = 30  # parameters, up to which the relaxation of whole runs is solved to the end
_DRAWN = 40  # points for each parameter
_BINDING = 0.02  # of the largest variance
_MOST_WATCHES = 30


def relaxation(placer: Placer, tol: float, deadline: float) -> Spread:
    if placer.region is not None:
        return best_weights(placer, tol, deadline, no_report, rough=not _is_small(placer))
    task = placer.working(placer.cells.points, relaxed=True)._until(deadline)
    return Spread(
        placer.cells.points, run(replace(task, tol=tol / 4, deadline=deadline), Auto(0.999))
    )


def best_weights(
    placer: Placer, tol: float, deadline: float, report: Report, rough: bool = False
) -> Spread:
    design, points = placer.design, np.vstack([placer.space.seeds, *_near_limits(placer, deadline)])
    if (least := _kiefer_wolfowitz(placer)) is not None:
        other = Placer(design._with(criterion=DOptimal(), _source=placer.sources[0]))
        return _with_proof(
            best_weights(other, tol / 4, deadline, report, rough), Proof(least, PROVED)
        )
    is_large = not _is_small(placer) and not isinstance(design.criterion, GOptimal)
    if is_large and not (design.limits or design._budgets):
        points = many_seeds(placer.sources, placer.space) if rough else _drawn(placer, deadline)
    missed = 1.0
    for _ in range(_MOST_WATCHES):
        base = (
            placer.working(points := distinct(points)[0], relaxed=True)._until(deadline).objective
        )
        continuum = Continuum(
            placer.space, base, points, design.total, placer.budgets, placer.prover
        )
        _require_portable(continuum)
        # While G still misses much, the weights for the points that it watches need few digits.
        wanted = max(tol / 2, min(missed, 1.0) ** 2 / 30, missed / 300) if placer.watched else tol
        task = Task(base, wanted, deadline, no_report if placer.watched else report)
        found = (rough_weights if rough else spread_weights)(task, continuum)
        if task.expired() or design.blocks or not placer.watched:
            break
        missed = _watch_more(placer, found, base, prove=wanted <= tol)
        if missed <= tol / 4 and wanted <= tol:
            break
        points = np.vstack(
            [points, found.points[found.outcome.weights > 1e-6 * base.polytope.mass]]
        )
    bound, source = found.outcome.proof
    return _with_proof(found, Proof(max(bound * (1 - base.rounding), base.floor), source))


def _is_small(placer: Placer) -> bool:
    """Whether column generation from the seeds is quick."""
    few = len(placer.design.candidates.parameters) <= _SMALL
    return placer.space.is_covered or (few and all(s.work <= QUICK for s in placer.sources))


def _drawn(placer: Placer, deadline: float) -> Array:
    """Points like those of rough weights. Added peak by peak, so many would take minutes."""
    points, outcome, _ = best_weights(placer, RELAXATION, deadline, no_report, rough=True)
    if np.ptp(weights := outcome.weights) == 0:
        return placer.space.seeds
    count = _DRAWN * len(placer.design.candidates.parameters)
    chosen = np.random.default_rng(0).choice(len(points), count, p=weights / weights.sum())
    return np.vstack([points[chosen], placer.space.seeds[::4]])


def _with_proof(found: Spread, proof: Proof) -> Spread:
    smeared = found.smeared and _with_proof(found.smeared, proof)
    return Spread(found.points, replace(found.outcome, proof=proof), smeared)


def _near_limits(placer: Placer, deadline: float) -> list[Array]:
    """The points that come nearest to meeting the limits, which a grid may miss."""
    from ..combined import Combined

    design, half = placer.design, (time.perf_counter() + deadline) / 2
    if not design.limits:
        return []
    parts = {k: c.design._with(limits=(), _budgets=()) for k, c in enumerate(design.limits)}
    caps = np.array([c.design._optimum(half).value / c.share for c in design.limits])
    worst = Combined(parts, "plain")._with(_budgets=design._budgets, references=caps)
    return [best_weights(Placer(worst), REFERENCE, half, no_report).points]


def _kiefer_wolfowitz(placer: Placer) -> float | None:
    """The least G, where the D-optimal weights attain it: σ²m over the total."""
    design, source = placer.design, placer.sources[0]
    random = design.blocks is not None and design.blocks.variance_ratio
    plain = design.prior is None and not (design.limits or design._budgets or random)
    if not (plain and isinstance(design.criterion, GOptimal) and source.variance and design.total):
        return None
    size = len(design.candidates.parameters)
    X = design.candidates._stack.X
    is_full = np.linalg.matrix_rank(X / abs(X).max(axis=0).clip(1e-300)) == size
    return float(source.variance * size / design.total) if is_full else None


def _watch_more(placer: Placer, found: Spread, base: Objective, prove: bool) -> float:
    """Let each G predict where the variance peaks. Returns the largest share that it had missed."""
    missed, weights = 0.0, found.outcome.weights
    own = base.elsewhere(found.points, Polytope.simplex(len(weights), weights.sum())).terms
    for leaf in placer.leaves:
        if (watched := placer.watched.get(id(leaf))) is None:
            continue
        problem, predicted = next(
            (term.problem, at)
            for term in own
            if isinstance(at := term.problem._predicted, Everywhere)
            and at.candidates is leaf.candidates
        )
        variances = partial(problem._variances, Information(problem, weights).inverse)
        points, heights = predicted.peaks(variances, prove=prove)
        known = predicted.heights(variances, watched)
        missed = max(missed, gap := float(heights.max() / known.max() - 1))
        # Points that are far from binding only slow the next solve down.
        kept = watched[known >= known.max() * (1 - max(10 * gap, _BINDING))]
        placer.watched[id(leaf)] = distinct(np.vstack([kept, points[heights > known.max()]]))[0]
    return missed


def _require_portable(continuum: Continuum) -> None:
    """A criterion of one's own may average over the candidates, which means nothing here."""
    base, count = continuum.base, len(continuum.points)
    if all(term.criterion._is_built_in for term in base.terms):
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
