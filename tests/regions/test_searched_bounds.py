"""A bound that rests on a search anywhere is never called a proof."""

import numpy as np
import pytest

import oed
from oed.robust import maximin

LINE = oed.Region({"x": (-1, 1)})


def test_g_for_a_model_that_is_no_polynomial():
    design = oed.Design(oed.Candidates.from_formula("x + np.exp(x)", LINE), "G")
    solution = design.solve()
    assert solution.value == pytest.approx(3, 1e-5)  # Kiefer and Wolfowitz
    for found in (solution, design.certify(solution.to_frame())):
        assert (found.bound_source, found.status) == ("search", "feasible")


@pytest.mark.parametrize("refer", ["limit", "maximin"])
def test_a_reference_to_an_optimum_under_a_cost(refer):
    model = oed.Candidates.from_formula("x + I(x**2)", LINE)
    free = oed.Design(model, "D")
    priced = free.subject_to((lambda point: 1 + np.abs(point["x"])) @ free.w <= 1.5)
    other = oed.Design(model, "A")
    if refer == "limit":
        design = other.subject_to(priced.efficiency >= 0.9)
    else:
        design = maximin([other, priced])
    solution = design.solve()
    assert (solution.bound_source, solution.status) == ("search", "feasible")
    assert other.solve().bound_source == "certificate"
