"""From the points that were found to a finite design and its certified result."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import InfeasibleError, NotEstimableError, OEDError, SolverError
from ..._objective import SEARCHED, Certified, Outcome, Proof, certify
from ..._solvers.continuum import Spread
from ..._types import Array
from ...conic import StopReason
from .digits import shortened
from .finite import Placer, leaves

if TYPE_CHECKING:
    from ..design import Design


_INTACT = 1e-10  # what tidying the weights may cost
_DIGITS = 5, 8


def of_weights(placer: Placer, found: Spread, tol: float) -> tuple["Design", Certified]:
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
            design, certified = of_points(placer, Spread(points, outcome), tol)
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


def of_points(placer: Placer, found: Spread, tol: float) -> tuple["Design", Certified]:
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
        raise too_few(placer.design)
    proof = with_references(placer, outcome.proof)
    if not all(
        d._anchor and d._anchor.predicted and d._anchor.predicted.is_proved for d in leaves(design)
    ):
        proof = proof._replace(source=SEARCHED)
    certified = replace(certified, proof=_consistent(proof, certified.value))
    if certified.meets(tol):
        return design, replace(certified, stop_reason=StopReason.CONVERGED)
    stalled = certified.stop_reason is StopReason.CONVERGED
    return design, replace(certified, stop_reason=StopReason.STALLED) if stalled else certified


def _evaluated(placer: Placer, points: Array, outcome: Outcome) -> tuple["Design", Certified]:
    design = placer.final(points)
    task = replace(design._task, tol=_INTACT)
    return design, certify(task, replace(outcome, proof=Proof()))


def with_references(placer: Placer, proof: Proof) -> Proof:
    """A bound that refers to an optimum rests on whatever that does."""

    def is_searched(design: "Design") -> bool:
        parts = list(getattr(design, "designs", {}).values())
        referred = parts if getattr(design, "kind", None) == "relative" else []
        referred = [*referred, *(limit.design for limit in design.limits)]
        known = (part._known_optimum for part in referred)
        return any(o and o.source == SEARCHED for o in known) or any(map(is_searched, parts))

    return proof._replace(source=SEARCHED) if is_searched(placer.design) else proof


def _consistent(proof: Proof, value: float) -> Proof:
    if proof.source != SEARCHED and proof.bound > value * (1 + 1e-6):
        raise SolverError(
            f"The lower bound {proof.bound:.9g} contradicts the value {value:.9g} of a design on "
            "the region. Centre and scale the model's factors."
        )
    return proof._replace(bound=min(proof.bound, value))


def too_few(design: "Design") -> NotEstimableError:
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
