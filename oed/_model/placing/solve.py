"""Solving an open design."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._criteria import DOptimal, GOptimal
from ..._errors import InfeasibleError, InvalidInputError, NotEstimableError, OEDError, SolverError
from ..._objective import PROVED, SEARCHED, Certified, Outcome, Proof, Task, certify
from ..._objective.task import Report, no_report
from ..._parallel import single_threaded_blas
from ..._solvers.algorithm import Algorithm
from ..._solvers.auto import Auto
from ..._solvers.continuum import Continuum, Spread, distinct, rough_weights, spread_weights
from ..._solvers.dispatch import run
from ..._solvers.optimum import Optimum
from ..._types import Array
from ...conic import StopReason
from .digits import shortened
from .finite import Placer, leaves
from .sources import QUICK
from .spaces import many_seeds
from .whole_runs import find_runs

if TYPE_CHECKING:
    from ..design import Design

_REFERENCE = 2e-7  # the gap of an optimum that other designs refer to
_RELAXATION = 1e-4  # the gap of a bound on whole runs, which itself is rarely that tight
_SMALL = 30  # parameters, up to which the relaxation of whole runs is solved to the end
_DRAWN = 40  # points for each parameter
_MOST_WATCHES = 30
_INTACT = 1e-10  # what tidying the weights may cost
_DIGITS = 5, 8


def solve(
    design: "Design", algorithm: Algorithm, tol: float, deadline: float, report: Report = no_report
) -> tuple["Design", Certified]:
    """The finite design on the points found, and its result with a bound on the open one."""
    if algorithm.name not in ("auto", "newton"):
        raise SolverError(
            f'Solver {algorithm.name!r} needs listed candidates without blocks. Use "auto", or '
            "make the candidates from region.grid(n)."
        )
    placer = Placer(design)
    with single_threaded_blas():
        return _solved(placer, tol, deadline, report)


def _solved(
    placer: Placer, tol: float, deadline: float, report: Report
) -> tuple["Design", Certified]:
    if not (design := placer.design).integer:
        return _first_intact(placer, _weights(placer, tol, deadline, report), tol)
    third = (2 * time.perf_counter() + deadline) / 3
    relaxed = _relaxation(placer, tol if design.blocks else max(tol, _RELAXATION), third)
    try:
        return _certified(placer, find_runs(placer, relaxed, tol, deadline, report), tol)
    except NotEstimableError:
        raise _too_few(design) from None


def optimum(design: "Design", deadline: float) -> Optimum:
    finite, found = solve(design, Auto(), _REFERENCE, deadline)
    return Optimum(found.value, found.proof.bound, found.weights, found.proof.source, finite)


def relaxed_bound(design: "Design", tol: float, deadline: float) -> Proof:
    """A lower bound on the value of any weights, whole or not."""
    if not design._is_open:
        task = design._with(integer=False)._until(deadline)
        return run(replace(task, tol=tol, deadline=deadline), Auto(1 - tol)).proof
    placer = Placer(design)
    with single_threaded_blas():
        return _honest(placer, _relaxation(placer, tol, deadline).outcome.proof)


def _relaxation(placer: Placer, tol: float, deadline: float) -> Spread:
    if placer.region is not None:
        return _weights(placer, tol, deadline, no_report, rough=not _is_small(placer))
    task = placer.working(placer.cells.points, relaxed=True)._until(deadline)
    return Spread(
        placer.cells.points, run(replace(task, tol=tol / 4, deadline=deadline), Auto(0.999))
    )


def _weights(
    placer: Placer, tol: float, deadline: float, report: Report, rough: bool = False
) -> Spread:
    design, points = placer.design, np.vstack([placer.space.seeds, *_near_limits(placer, deadline)])
    if (least := _kiefer_wolfowitz(placer)) is not None:
        other = Placer(design._with(criterion=DOptimal(), _source=placer.sources[0]))
        return _with_proof(_weights(other, tol / 4, deadline, report, rough), Proof(least, PROVED))
    is_large = not _is_small(placer) and not isinstance(design.criterion, GOptimal)
    if is_large and not (design.limits or design._budgets):
        points = many_seeds(placer.sources, placer.space) if rough else _drawn(placer, deadline)
    for _ in range(_MOST_WATCHES):
        base = (
            placer.working(points := distinct(points)[0], relaxed=True)._until(deadline).objective
        )
        continuum = Continuum(
            placer.space, base, points, design.total, placer.budgets, placer.prover
        )
        _require_portable(continuum)
        task = Task(base, tol / 2 if placer.watched else tol, deadline, report)
        found = (rough_weights if rough else spread_weights)(task, continuum)
        if task.expired() or design.blocks or not _watch_more(placer, found, tol / 4):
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
    points, outcome, _ = _weights(placer, _RELAXATION, deadline, no_report, rough=True)
    if np.ptp(weights := outcome.weights) == 0:
        return placer.space.seeds
    count = _DRAWN * len(placer.design.candidates.parameters)
    chosen = np.random.default_rng(0).choice(len(points), count, p=weights / weights.sum())
    return np.vstack([points[chosen], placer.space.seeds[::4]])


def _with_proof(found: Spread, proof: Proof) -> Spread:
    smeared = found.smeared and _with_proof(found.smeared, proof)
    return Spread(found.points, replace(found.outcome, proof=proof), smeared)


def _first_intact(placer: Placer, found: Spread, tol: float) -> tuple["Design", Certified]:
    """With few digits if that costs nothing, and with merged points if they still estimate K."""
    assert placer.region is not None
    best, trials = None, [found, found.smeared or found]
    if placer.space.is_sliding.any():
        trials[:0] = (
            found._replace(points=shortened(placer.region, placer.space, found.points, digits))
            for digits in _DIGITS
        )
    for points, outcome, _ in trials:
        points, places = np.unique(points, axis=0, return_inverse=True)
        outcome = replace(outcome, weights=np.bincount(places.ravel(), outcome.weights))
        try:
            design, certified = _certified(placer, Spread(points, outcome), tol)
        except (NotEstimableError, InfeasibleError) as error:
            failure = error
            continue
        if best is None or certified.value < best[1].value * (1 - tol):
            best = design, certified
        if certified.meets(tol):
            return design, certified
    if best is None:
        raise failure
    return best


def _near_limits(placer: Placer, deadline: float) -> list[Array]:
    """The points that come nearest to meeting the limits, which a grid may miss."""
    from ..combined import Combined

    design, half = placer.design, (time.perf_counter() + deadline) / 2
    if not design.limits:
        return []
    parts = {k: c.design._with(limits=(), _budgets=()) for k, c in enumerate(design.limits)}
    caps = np.array([c.design._optimum(half).value / c.share for c in design.limits])
    worst = Combined(parts, "plain")._with(_budgets=design._budgets, references=caps)
    return [_weights(Placer(worst), _REFERENCE, half, no_report).points]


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


def _watch_more(placer: Placer, found: Spread, tol: float) -> bool:
    """Let each G predict where the variance is largest, if that is not near a watched point."""
    if not placer.watched:
        return False
    grown, weights = False, found.outcome.weights
    pairs = (leaves(d) for d in (placer.design, placer.final(found.points)))
    for leaf, finite in zip(*pairs, strict=True):
        if (watched := placer.watched.get(id(leaf))) is not None:
            value = finite._without_limits().value(weights)
            assert finite._anchor is not None
            assert finite._anchor.predicted is not None
            own = Placer(leaf._with(limits=(), _budgets=(), _source=placer.source(leaf)))
            own.watched[id(own.design)] = watched
            if value > own.working(found.points, relaxed=True, constrained=False).value(weights) * (
                1 + tol
            ):
                peaks = finite._anchor.predicted.peaks
                placer.watched[id(leaf)], grown = distinct(np.vstack([watched, peaks]))[0], True
    return grown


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


def _certified(placer: Placer, found: Spread, tol: float) -> tuple["Design", Certified]:
    """The few points' own minorant says nothing of the others, so the proof is the outcome's."""
    points, outcome, _ = found
    design, certified = _evaluated(placer, points, outcome)
    if not (used := certified.weights > 0).all():
        with suppress(OEDError):
            fewer = _evaluated(
                placer, points[used], replace(outcome, weights=certified.weights[used])
            )
            design, certified = (
                fewer if fewer[1].value <= certified.value * (1 + 1e-9) else (design, certified)
            )
    if certified.value == math.inf:
        raise _too_few(placer.design)
    proof = _honest(placer, outcome.proof)
    if not all(
        d._anchor and d._anchor.predicted and d._anchor.predicted.is_proved for d in leaves(design)
    ):
        proof = proof._replace(source=SEARCHED)
    certified = replace(certified, proof=consistent(proof, certified.value))
    if certified.meets(tol):
        return design, replace(certified, stop_reason=StopReason.CONVERGED)
    stalled = certified.stop_reason is StopReason.CONVERGED
    return design, replace(certified, stop_reason=StopReason.STALLED) if stalled else certified


def _evaluated(placer: Placer, points: Array, outcome: Outcome) -> tuple["Design", Certified]:
    design = placer.final(points)
    task = replace(design._task, tol=_INTACT)
    return design, certify(task, replace(outcome, proof=Proof()))


def _honest(placer: Placer, proof: Proof) -> Proof:
    """A bound that refers to an optimum rests on whatever that does."""

    def is_searched(design: "Design") -> bool:
        parts = list(getattr(design, "designs", {}).values())
        referred = parts if getattr(design, "kind", None) == "relative" else []
        referred = [*referred, *(limit.design for limit in design.limits)]
        known = (part._known_optimum for part in referred)
        return any(o and o.source == SEARCHED for o in known) or any(map(is_searched, parts))

    return proof._replace(source=SEARCHED) if is_searched(placer.design) else proof


def consistent(proof: Proof, value: float) -> Proof:
    if proof.source != SEARCHED and proof.bound > value * (1 + 1e-6):
        raise SolverError(
            f"The lower bound {proof.bound:.9g} contradicts the value {value:.9g} of a design on "
            "the region. Centre and scale the model's factors."
        )
    return proof._replace(bound=min(proof.bound, value))


def _too_few(design: "Design") -> NotEstimableError:
    size, blocks = len(design.candidates.parameters), design.blocks
    more = ""
    if blocks is not None and blocks.hard_to_change:
        more = " Each term in only hard-to-change factors, and the intercept, needs a block."
    elif blocks is not None and blocks.variance_ratio is None:
        more = f" The fixed block effects take {len(blocks.sizes) - 1} more."
    return NotEstimableError(
        f"No design in so few runs was found that estimates the target. The model has {size} "
        f"parameters.{more} Allow more runs, or use a smaller model."
    )
