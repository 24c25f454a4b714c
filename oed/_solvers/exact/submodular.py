"""A bound for D that holds only for whole runs.

Under a weak prior the relaxation sees everything by spreading tiny weights, and bounds little.
But log det M is submodular: a run gains no more after other runs than before them.
"""

import numpy as np

from ..._criteria.d_optimal import DOptimal
from ..task import Proof
from .incumbent import Incumbent, target_of


def bound_by_gains(best: Incumbent, allowance: float) -> None:
    """For any design S, log det M(n) ≤ log det M(S) + Σ nᵢ·(the gain of one more run i after S).

    Candidates that S uses to their limit gain nothing. S is the prior alone, and the incumbent.
    """
    task, lattice = best.task, best.lattice
    if type(task.criterion) is not DOptimal or best.counts is None:
        return
    target = target_of(task.problem, task.criterion)
    assert target is not None
    if target.width < task.problem.size or 2 * lattice.count * best.work > allowance:
        return
    for base in (np.zeros(lattice.count), best.counts):
        if (value := best.evaluate(base)) == np.inf:
            continue
        gains = np.zeros(lattice.count)
        for candidate in np.flatnonzero(base < lattice.upper):
            if task.expired():
                return
            counts = base.copy()
            counts[candidate] += 1
            if (after := best.evaluate(counts)) == np.inf:  # too ill-conditioned to tell
                return
            gains[candidate] = max(np.log(value / after), 0.0)
        bound = value * np.exp(-task.problem.polytope.maximum(gains).bound)
        best.raise_bound(Proof(float(bound), "submodularity"))
