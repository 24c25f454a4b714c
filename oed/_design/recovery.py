"""From what a solver has found to a result. Only here is a bound called proved or searched."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .._cached import cached_property
from .._frozen import freeze
from .._objective import SEARCHED, Certified, Duals, Outcome, Proof, Task, certify
from .._stored import Facade, stored, unwrap
from .._types import Array
from ..conic import StopReason
from .prediction import Prediction
from .specification import Specification


class Recovered(NamedTuple):
    """Certified weights, with the listed design whose candidates they are for."""

    design: Specification
    found: Certified


def recover(
    design: Specification,
    task: Task,
    outcome: Outcome,
    *,
    as_given: bool = False,
    bound: Proof | None = None,
) -> Recovered:
    """Certify an outcome of the task that a design was lowered to.

    Args:
        as_given: Whether the weights are the user's, and must not be tidied.
        bound: That of the design's parent. The few points' own says nothing of the others.
    """
    if bound is None:
        found = certify(task, outcome, as_given=as_given)
    else:
        found = certify(task, replace(outcome, proof=Proof()), as_given=as_given)
        found = found.bounded_by(bound, may_be_outside=as_given)
    return Recovered(design, replace(found, proof=with_its_source(design, found.proof)))


def with_its_source(design: Specification, proof: Proof) -> Proof:
    """A bound is no proof if the value, or an optimum that it refers to, comes from a search."""
    optima = [other.whole.memo.optimum for other in design.references]
    is_value_searched = not all(each.is_proved for each in _predictions(design))
    is_optimum_searched = any(each is not None and each.is_searched for each in optima)
    return proof._replace(source=SEARCHED) if is_value_searched or is_optimum_searched else proof


@stored(
    "solution",
    "design weights value lower_bound efficiency_bound bound_source status stop_reason solver "
    "iterations seconds compile_seconds counts tol least_favourable history "
    "integration_error",
)
@dataclass(frozen=True, eq=False)
class Result:
    """What `Solution` shows.

    Attributes:
        least_favourable: For a maximin design, the solver's mix of the scenarios, if it has one.
        history: A row of seconds, value and bound for each step.
        integration_error: The likely relative error of a value that is an average over a region.
        remark: For the warning of a solve that falls short. Pickles do not keep it.
    """

    design: Specification
    weights: Array
    value: float
    lower_bound: float
    efficiency_bound: float
    bound_source: str
    status: Literal["optimal", "feasible"]
    stop_reason: StopReason
    solver: str
    iterations: int | None
    seconds: float
    compile_seconds: float
    counts: Array | None
    tol: float
    least_favourable: Array | None
    history: Array
    integration_error: float = 0.0
    remark: str = ""

    @classmethod
    def of(
        cls,
        recovered: Recovered,
        tol: float,
        seconds: float,
        counts: Array | None = None,
        earlier: Array | None = None,
    ) -> "Result":
        """`earlier` is the history before its last row."""
        design, found = recovered
        counts = found.weights if counts is None and design.integer else counts
        is_proved = found.proof.source != SEARCHED and found.value < math.inf
        last = np.array([[seconds, found.value, found.proof.bound]])
        return cls(
            design=design,
            weights=freeze(found.weights),
            value=float(found.value),
            lower_bound=float(found.proof.bound),
            efficiency_bound=float(found.efficiency),
            bound_source=found.proof.source,
            status="optimal" if is_proved and found.meets(tol) else "feasible",
            stop_reason=found.stop_reason,
            solver=found.solver,
            iterations=found.iterations,
            seconds=seconds,
            compile_seconds=found.compile_seconds,
            counts=None if counts is None else freeze(np.round(counts).astype(np.int64)),
            tol=tol,
            integration_error=max((each.error for each in _predictions(design)), default=0.0),
            remark=found.remark,
            least_favourable=_least_favourable(design, found),
            history=freeze(last if earlier is None else np.vstack([earlier, last])),
        )

    @cached_property
    def used(self) -> Array:
        """The positions of the support."""
        return np.flatnonzero(self.weights)

    @property
    def support(self) -> dict[Any, float]:
        names = self.design.candidates.names
        return {names[place]: float(self.weights[place]) for place in self.used.tolist()}


def result_in(given: object) -> Result | None:
    """That of a `Solution`; None for anything else."""
    record = unwrap(given) if isinstance(given, Facade) else None
    return record if isinstance(record, Result) else None


def _predictions(design: Specification) -> list[Prediction]:
    return [model.prediction for model in design.models() if model.prediction is not None]


def _least_favourable(design: Specification, found: Certified) -> Array | None:
    """A maximin design's own multipliers, which follow those of its limits."""
    duals = found.minorant and found.minorant.dual
    if not (design.is_worst_case and isinstance(duals, Duals)):
        return None
    start, count = len(design.limits) + bool(design.limits), len(design.scenarios)
    own = duals.multipliers[start : start + count]
    return own / own.sum() if len(own) == count else None
