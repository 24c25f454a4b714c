"""The one place where weights get their value, and witnesses their bound. It trusts no solver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._criteria import Witness
from .._errors import SolverError
from .._information import Information
from .._types import Array
from .task import Outcome, Proof, Task

PROVED = "certificate"
_NEGLIGIBLE_SHARES = (1e-5, 1e-7, 1e-9)


@dataclass(frozen=True, eq=False)
class Certified(Outcome):
    """An outcome with feasible weights, and their value recomputed."""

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


def prove(
    task: Task, witness: Witness | None, scores: Array | None = None, prices: Array | None = None
) -> Proof:
    """Bound the optimum through h = trace(M₀N) + max Σ wᵢ·trace(MᵢN) over the allowed w.

    `scores` spares computing `layout.scores(witness.matrix)` a second time, and `prices`, any
    multipliers of the polytope's rows, spare a linear program.
    """
    if witness is None:
        return Proof()
    problem = task.problem
    scores = problem.layout.scores(witness.matrix) if scores is None else scores
    if not np.isfinite(scores.sum()):
        return Proof()
    reach = float(scores[-1]) + problem.polytope.maximum(scores[:-1], prices).bound
    bound = task.criterion.bound(witness, reach) if reach > 0 else 0.0
    return Proof(float(bound), PROVED) if 0 < bound < np.inf else Proof()


def certify(
    task: Task, outcome: Outcome, *, as_given: bool = False, own_witness: bool = True
) -> Certified:
    """Make the weights feasible and tidy, unless `as_given`, and evaluate them.

    If the outcome's proof falls short, the weights' own witness is tried, unless the task is
    only a part of the problem that the proof is about.
    """
    if isinstance(outcome, Certified):
        return outcome
    problem, weights, proof = task.problem, outcome.weights, outcome.proof
    if problem.integer and not as_given:
        weights = np.round(weights) + 0.0
        if not problem.polytope.contains(weights):
            raise SolverError(
                f"The run counts from {outcome.solver!r} break a constraint once rounded. "
                "Scale the constraints to similar sizes, or try another solver."
            )
    if as_given or problem.integer:
        value, own = _evaluate(task, weights, proof if own_witness else None)
        return _checked(outcome, weights, value, max(proof, own))
    weights, failed_at = problem.polytope.repair(weights), proof.bound / (1 - task.tol)
    if failed_at > 0 and (tidy := _tidy(task, weights, failed_at)):
        return _checked(outcome, *tidy, proof)
    value, own = _evaluate(task, weights, proof if own_witness else None)
    if value == np.inf:
        # A solver's zeros can hide weights that are tiny at the optimum and yet needed.
        weights, failed_at = weights + task.tol / 4 * (problem.polytope.centre - weights), 0.0
        value, own = _evaluate(task, weights, proof if own_witness else None)
    proof = max(proof, own)
    acceptable = max(value * (1 + 1e-12), proof.bound / (1 - task.tol))
    if acceptable > failed_at:
        weights, value = _tidy(task, weights, acceptable) or (weights, value)
    return _checked(outcome, weights, value, proof)


def _evaluate(task: Task, weights: Array, known: Proof | None) -> tuple[float, Proof]:
    information = Information(task.problem, weights)
    value = float(task.criterion.value(information))
    enough = known is None or (known.source == PROVED and known.bound >= value * (1 - task.tol))
    if enough or value == np.inf:
        return value, Proof()
    return value, prove(task, task.criterion.witness(information))


def _tidy(task: Task, weights: Array, acceptable: float) -> tuple[Array, float] | None:
    """Set negligible weights to zero, if the value stays acceptable: it can become infinite."""
    for tidied in _without_negligible(task, weights):
        value = float(task.criterion.value(Information(task.problem, tidied)))
        if value <= acceptable < np.inf:
            return tidied, value
    return None


def _without_negligible(task: Task, weights: Array) -> Iterator[Array]:
    polytope = task.problem.polytope
    kept_before = int(np.count_nonzero(weights))
    tried = {kept_before}
    for share in _NEGLIGIBLE_SHARES:
        kept = weights > polytope.mass * min(share, 1e3 * share / max(kept_before, 1))
        if (count := int(np.count_nonzero(kept))) not in tried:
            tried.add(count)
            yield polytope.repair(weights * kept)


def _checked(outcome: Outcome, weights: Array, value: float, proof: Proof) -> Certified:
    fields = {**vars(outcome), "weights": weights, "proof": _consistent(proof, value)}
    return Certified(**fields, value=value)


def _consistent(proof: Proof, value: float) -> Proof:
    """A bound may exceed a feasible value by rounding, or by a solver's tolerance, but no more."""
    if not value > 0:
        raise SolverError(
            f"The criterion has the value {value:g}, but efficiencies need a positive one. "
            "If it is your own, return for example exp(x) in place of a logarithm x."
        )
    if proof.bound > value * (1 + (1e-6 if proof.source == PROVED else 1e-4)):
        raise SolverError(
            f"The lower bound {proof.bound:.9g} ({proof.source}) contradicts the value "
            f"{value:.9g} of a feasible design. If the criterion is your own, check its witness "
            "and conic form; otherwise centre and scale the model's factors."
        )
    return proof._replace(bound=min(proof.bound, value))
