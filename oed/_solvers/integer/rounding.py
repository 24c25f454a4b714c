"""From optimal weights to whole runs."""

import heapq
from dataclasses import replace

import numpy as np

from ..._errors import InvalidInputError
from ..._feasible import Lattice, Polytope
from ..._objective import Certified, Outcome, Proof, Task, certify, require_feasible
from ..._parallel import single_threaded_blas
from ..._scalars import as_count
from ..._types import Array
from ...conic import StopReason
from ..swaps.effort import SECOND, Effort
from ..swaps.incumbent import Incumbent
from ..swaps.structure import Structure
from .descent import Descent
from .enumeration import enumerate_all
from .estimability import no_design, offer_cover, require_rank
from .search import TabuSearch

_NEGLIGIBLE = 1e-6  # a smaller share is what a solver left of a zero, and earns no run
_MOST_RUNS = 10**12
_NEARLY_OPTIMAL = 0.99


def rounded(task: Task, weights: Array, proof: Proof, runs: int) -> tuple[Certified, Array]:
    """A design in which each run weighs total/runs, and its run counts.

    It starts as the efficient rounding, if that exists and is allowed, and otherwise as the best
    that a search finds from the nearest allowed design. Runs are then swapped while that gains.
    """
    runs = as_count(runs, "runs must be a whole number from 1 to 10**12", most=_MOST_RUNS)
    polytope = task.objective.polytope
    total = float(weights.sum()) if polytope.total is None else polytope.total
    if task.objective.integer and runs != total:
        raise InvalidInputError(
            f"This solution already has {total:.0f} whole runs, and its bound holds only for "
            f"those. For {runs} runs, solve the design again with total={runs}."
        )
    if total == 0:
        raise InvalidInputError("All the weights are zero, so there are no runs to share out.")
    scaled, shares = polytope.scaled(runs / total), weights * (runs / total)
    lattice = Lattice(Polytope(scaled.lower, scaled.upper, float(runs), scaled.rows))
    best = Incumbent(task, lattice, proof, total / runs)
    counts = weights if task.objective.integer else efficient_rounding(shares, lattice)
    with single_threaded_blas():
        if counts is None or not best.offer(counts):
            _search(best, shares)
        # Weights that are far from optimal are somebody's own plan, and not a step to the best.
        if proof.bound >= min(1 - task.tol, _NEARLY_OPTIMAL) * task.objective.at(weights).value:
            Descent(best).run()
    assert best.counts is not None
    # Only the caller's bound is about all the designs that the problem allows.
    outcome = Outcome(best.unit * best.counts, "rounding", proof=proof)
    require_feasible(task.objective, outcome.weights, outcome.solver)
    found = certify(task, outcome, as_given=True)
    # The caller's bound has had its rounding error taken off already.
    found = replace(found, proof=proof._replace(bound=min(proof.bound, found.value)))
    reason = StopReason.CONVERGED if found.meets(task.tol) else StopReason.STALLED
    return replace(found, stop_reason=reason), best.counts


def efficient_rounding(shares: Array, lattice: Lattice) -> Array | None:
    """Pukelsheim and Rieder's apportionment, which maximises min nᵢ/sharesᵢ, within the bounds.

    None if the support has more points than there are runs, or no room for them all.
    """
    runs = lattice.most_runs
    support = np.flatnonzero(shares > min(_NEGLIGIBLE * runs, 0.1))
    if not 0 < len(support) <= runs:
        return None
    counts = np.zeros(len(shares))
    counts[support] = np.ceil(shares[support] * (1 - len(support) / (2 * runs)))
    counts = np.clip(counts, lattice.lower, lattice.upper)
    missing = int(runs - counts.sum())
    step, limits = (1, lattice.upper) if missing > 0 else (-1, lattice.lower)

    def claim(at: int) -> tuple[float, float, int]:
        """Add where n/share is least; remove where (n − 1)/share is greatest."""
        return step * (counts[at] + min(step, 0)) / shares[at], -step * shares[at], at

    claims = sorted(claim(at) for at in support.tolist() if counts[at] != limits[at])
    for _ in range(abs(missing)):
        if not claims:
            return None
        at = heapq.heappop(claims)[-1]
        counts[at] += step
        if counts[at] != limits[at]:
            heapq.heappush(claims, claim(at))
    return counts


def _search(best: Incumbent, shares: Array) -> None:
    task, lattice = best.task, best.lattice
    require_rank(task, lattice)
    start, structure = lattice.nearest(shares), Structure(task.objective, lattice, best.unit)
    best.offer(start)
    TabuSearch(best, structure, shares).run(start, Effort(SECOND))
    if best.counts is None:
        offer_cover(best, shares)
    if best.counts is None:
        complete = enumerate_all(best, structure, 2 * SECOND)
        if best.counts is None:
            raise no_design(best, is_proved=complete)
