"""One verdict on what a design estimates, and advice that helps when no design does."""

import itertools

import numpy as np
import pandas as pd
import pytest
from oracle import rows_design
from scipy import sparse

import oed

YEARS = np.vander(np.arange(2018.0, 2031, 3), 5)


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("gap", [1e-6, 1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("criterion", ["A", "E", oed.COptimal([0, 1, 0])], ids=str)
def test_nearly_equal_rows_do_not_stand_in_for_a_third(criterion, gap, stored):
    rows = stored(np.array([[1, 0, 1], [0, 1, 1], [1, 0, 1 + gap]]))
    design = rows_design(rows, criterion)
    assert design.value([0.5, 0, 0.5]) == np.inf
    assert design.solve().weights.all()
    with pytest.raises(oed.NotEstimableError, match="too few runs"):
        rows_design(rows, criterion, total=2, integer=True).solve()


def test_a_very_precise_experiment_is_still_needed():
    design = rows_design([[1, 1], [1, -1]], oed.COptimal([1, 0]), [1, 1e-22])
    assert design.value([1, 0]) == np.inf
    assert design.solve().weights.all()


def test_four_years_estimate_their_own_means_and_no_other():
    plan = [0.25, 0.25, 0, 0.25, 0.25]
    assert rows_design(YEARS, oed.COptimal(YEARS[2])).value(plan) == np.inf
    assert rows_design(YEARS, oed.COptimal(YEARS[1])).value(plan) == pytest.approx(4)


def test_the_rounding_of_a_computed_target_is_forgiven():
    rows = np.vander([0.1, 0.7, 1.3, 2.9], 4)
    design = rows_design(rows, oed.COptimal(0.3 * rows[0] + rows[2] / 3))
    assert design.value([0.5, 0, 0.5, 0]) == pytest.approx(2 * (0.09 + 1 / 9))


def refusal(formula, frame):
    with pytest.raises(oed.NotEstimableError) as caught:
        oed.Design(oed.Candidates.from_formula(formula, frame), "D").solve()
    assert "Add a candidate" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("levels", "relation"),
    [([-1, 1], "'I(a ** 2)' = 'Intercept'."), ([2, 5], "'I(a ** 2)' = -10·'Intercept' + 7·'a'.")],
)
def test_the_square_of_a_two_level_factor_is_named(levels, relation):
    frame = pd.DataFrame(itertools.product(levels, [0, 1, 2]), columns=["a", "b"])
    message = refusal("a + b + I(a**2) + I(b**2)", frame)
    assert relation in message
    assert "Drop 'I(a ** 2)' from" in message


def test_the_intercept_of_a_mixture_is_named():
    shares = [p for p in itertools.product(range(4), repeat=3) if sum(p) == 3]
    message = refusal("a + b + c + a:b", pd.DataFrame(np.array(shares) / 3, columns=list("abc")))
    assert "'Intercept' = 'a' + 'b' + 'c'." in message
    assert "Drop 'Intercept' from" in message


def test_each_of_several_relations_costs_one_term():
    frame = pd.DataFrame(itertools.product([-1, 1], repeat=2), columns=["a", "b"])
    assert "Drop 'I(a ** 2)', 'I(b ** 2)' from" in refusal("a + b + I(a**2) + I(b**2)", frame)
