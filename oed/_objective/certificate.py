"""The one place where a result is built: on the whole problem, and trusting no solver."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._clock import FLOP_RATE, GRACE, OutOfTime, interrupted_at
from .._errors import SolverError
from .._feasible import Polytope
from .._parallel import suitable_threads
from .._types import Array
from .accuracy import checked_error
from .base import Objective
from .minorant import PROVED, SEARCHED, Minorant, Proof
from .outcome import Outcome
from .point import Point
from .task import Task

_NEGLIGIBLE_SHARES = (1e-5, 1e-7, 1e-9)  # of the total, tried from the boldest down
_TIDYING = 1e12  # floating-point operations that exact zeros are worth
_PROVED_EXCESS = 1e-6  # by which a bound may pass a value before one of them must be wrong
_CLAIMED_EXCESS = 1e-4  # the same, for a bound that rests on a solver's own tolerances
_EXACT = 1e-4  # of a constraint's allowance: a violation that no repair would improve


class ContradictionError(SolverError):
    """A bound is above the value of an allowed design, so one of the two is wrong."""


@dataclass(frozen=True, eq=False)
class Certified(Outcome):
    """An outcome with feasible weights, and their value recomputed. Only `certify` makes one."""

    value: float = np.inf

    @property
    def efficiency(self) -> float:
        return min(self.proof.bound / self.value, 1.0)

    def meets(self, tol: float) -> bool:
        return self.efficiency >= 1 - tol

    def improved_by(self, other: "Certified") -> "Certified":
        """The better design of the two, with the better bound."""
        best = other if other.value < self.value else self
        proof = _consistent(max(self.proof, other.proof), best.value)
        return replace(best, proof=proof, stop_reason=other.stop_reason)

    def bounded_by(self, proof: Proof, *, may_be_outside: bool) -> "Certified":
        """With the bound of a larger problem, of whose candidates these weights use a few.

        Args:
            may_be_outside: Whether they may also use others, and so be better than the bound.
        """
        if may_be_outside or proof.source == SEARCHED:
            proof = proof._replace(bound=min(proof.bound, self.value))
        return replace(self, proof=_consistent(proof, self.value))


def certify(task: Task, outcome: Outcome, *, as_given: bool = False) -> Certified:
    """Make the weights feasible and tidy, unless `as_given`, and evaluate them.

    If the outcome's proof falls short, the weights' own minorant is tried. An estimate of the
    rounding error comes off the bound.

    Raises:
        SolverError: If the weights cannot be made feasible. The caller tests those `as_given`.
    """
    if isinstance(outcome, Certified):
        return outcome
    objective, weights, proof = task.objective, outcome.weights, outcome.proof
    polytope = objective.polytope
    with suitable_threads(objective.shape.dense_order):
        if as_given or objective.integer:
            weights = weights if as_given else np.round(weights) + 0.0
            point = objective.at(weights)
            value = point.value
            proof = _proof_at(task, point, proof, checked_error(objective, point))
        else:
            if not (polytope.violation(weights)[0] <= _EXACT and weights.min() >= 0):
                weights = polytope.repair(weights)
            weights, value, proof = _tidy(task, objective.repair(weights), proof)
    if not as_given:
        require_feasible(objective, weights, outcome.solver)
    if objective.floor:
        proof = max(proof, Proof(objective.floor, "scenario optima"))
    proof = _consistent(proof._replace(bound=proof.bound * (1 - objective.rounding)), value)
    return Certified(**{**vars(outcome), "weights": weights, "proof": proof}, value=value)


def require_feasible(objective: Objective, weights: Array, solver: str) -> None:
    """The last word on any weights that the library itself has made, whatever repaired them."""
    size, kind = objective.polytope.violation(weights, whole=objective.integer)
    if size <= 1:
        return
    if objective.integer:
        raise SolverError(
            f"The run counts from {solver!r} break a constraint once rounded. "
            "Scale the constraints to similar sizes, or try another solver."
        )
    broken = {"bound": "a bound", "total": "the total", "row": "a constraint"}[kind]
    raise SolverError(
        f"The weights from {solver!r} break {broken} by {size:.3g} times what rounding may leave, "
        "and could not be repaired. Remove constraints that nearly repeat or contradict others, "
        "and scale the rest to similar sizes."
    )


def _evaluate(task: Task, weights: Array, known: Proof) -> tuple[float, Proof]:
    point = task.objective.at(weights)
    return point.value, _proof_at(task, point, known)


def _proof_at(task: Task, point: Point, known: Proof, error: float = 0.0) -> Proof:
    """The better of a known proof and the point's own, which shares its value's `error`."""
    enough = known.bound >= point.value * (1 - task.tol)
    # For whole runs the minorant bounds only the relaxation, which is not worth much work.
    dear = task.objective.integer and task.objective.shape.has_dear_minorant
    if (enough and known.source == PROVED) or (known.bound and task.expired()) or dear:
        return known
    if (minorant := point.minorant()) is None or (enough and minorant.source != PROVED):
        return known
    own = _proved_in_time(task, minorant)
    return max(known, own._replace(bound=own.bound * (1 - error)) if error < 1 else Proof())


def _proved_in_time(task: Task, minorant: Minorant) -> Proof:
    """The rows' best multipliers take a linear program. Without the time for it, they are zero."""
    polytope = task.objective.polytope
    if polytope.rows is None or task.deadline == np.inf:
        return minorant.prove(polytope)
    try:
        with interrupted_at(max(task.deadline, time.perf_counter() + GRACE)):
            return minorant.prove(polytope)
    except OutOfTime:
        return minorant.prove(polytope, np.zeros(len(polytope.rows.lower)))


def _tidy(task: Task, weights: Array, proof: Proof) -> tuple[Array, float, Proof]:
    """Set negligible weights to zero where that does no harm: the value can become infinite."""
    objective = task.objective
    affordable = min(_TIDYING, (task.deadline - time.perf_counter()) * FLOP_RATE)

    def tidied(acceptable: float) -> tuple[Array, float] | None:
        if task.expired() or acceptable == np.inf:
            return None
        for fewer in _without_negligible(objective.polytope, weights):
            if objective.singular_work(fewer) > affordable:
                continue
            value = objective.at(fewer).value
            if value <= acceptable:
                return fewer, value
        return None

    tried = proof.bound / (1 - task.tol)
    found = tidied(tried) if tried > 0 else None
    if found is not None:
        return *found, proof
    value, proof = _evaluate(task, weights, proof)
    if value == np.inf:
        # A solver's zeros can hide weights that are tiny at the optimum and yet needed.
        weights, tried = weights + task.tol / 4 * (objective.polytope.centre - weights), 0.0
        value, proof = _evaluate(task, weights, proof)
    acceptable = max(value * (1 + 1e-12), proof.bound / (1 - task.tol))
    found = tidied(acceptable) if acceptable > tried else None
    return (weights, value, proof) if found is None else (*found, proof)


def _without_negligible(polytope: Polytope, weights: Array) -> Iterator[Array]:
    used = np.flatnonzero(weights > 0)
    tried = {len(used)}
    for share in _NEGLIGIBLE_SHARES:
        # Among very many weights, even a typical one is a small share.
        kept = used[weights[used] > polytope.mass * share * min(1.0, 1e3 / max(len(used), 1))]
        if len(kept) not in tried:
            tried.add(len(kept))
            fewer = np.zeros(len(weights))
            fewer[kept] = weights[kept]
            fewer = polytope.thinned(weights, fewer)
            if polytope.violation(fewer)[0] <= 1:
                yield fewer


def _consistent(proof: Proof, value: float) -> Proof:
    if not value > 0:
        raise SolverError(
            f"The criterion has the value {value:g}, but efficiencies need a positive one. "
            "If it is your own, return for example exp(x) in place of a logarithm x."
        )
    if proof.bound > value * (1 + (_PROVED_EXCESS if proof.source == PROVED else _CLAIMED_EXCESS)):
        raise ContradictionError(
            f"The lower bound {proof.bound:.9g} ({proof.source}) contradicts the value "
            f"{value:.9g} of a feasible design. If the criterion is your own, try it with "
            "oed.testing.check_criterion; otherwise centre and scale the model's factors."
        )
    return proof._replace(bound=min(proof.bound, value))
