"""A budget for which one dear run and several cheap ones compete."""

import numpy as np
import pytest
from internals import task_of

import oed
from oed._feasible import Lattice
from oed._objective import Proof
from oed._solvers.integer.search import TabuSearch
from oed._solvers.swaps.effort import SECOND, Effort
from oed._solvers.swaps.incumbent import Incumbent
from oed._solvers.swaps.structure import Structure


@pytest.mark.parametrize("has_rivals", [False, True])
def test_the_first_design_gives_up_a_dear_run_for_three_cheap_ones(has_rivals):
    """Each run halves one variance. The dear one gains most, for its price too, but fits badly."""
    variances, costs = np.array([32.0, 13, 13, 13, 2]), np.array([7.0, 3, 3, 3, 3])
    candidates = oed.Candidates.from_rows(np.diag(variances**-0.5))
    prior = oed.Experiment(np.eye(5), variances)
    design = oed.Design(candidates, "A", prior=prior, total=None, integer=True)
    limits = [design.w <= 1, costs @ design.w <= 9]
    if has_rivals:  # these must not count as a price
        limits += [design.w[[0, 4]].sum() <= 1, *(design.w[[i, 4]].sum() <= 1 for i in (1, 2, 3))]
    task = task_of(design.subject_to(limits))
    lattice = Lattice(task.objective.polytope)
    best = Incumbent(task, lattice, Proof())
    shares = task.objective.polytope.centre
    TabuSearch(best, Structure(task.objective, lattice), shares).construct(Effort(SECOND))
    assert best.value == pytest.approx(32 + 3 * 6.5 + 2)
