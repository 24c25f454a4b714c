"""A design on a region answers as one on a list does, however a question is put."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oed
from oed import InvalidInputError

REGION = oed.Region({"x": (-1, 1)})
MODEL = oed.Candidates.from_formula("x + I(x**2)", REGION)
DESIGN = oed.Design(MODEL, "D")


def cost(point):
    return 1 + point["x"] ** 2


@pytest.mark.parametrize(
    "pick",
    [lambda m: m[:], list, lambda m: m[m.settings.x <= 0.5], lambda m: m[:9] + m.at({"x": [1]})],
)
def test_the_sample_that_a_region_lists_is_no_list_to_choose_from(pick):
    with pytest.raises(InvalidInputError, match=r"at\(region.grid\(n\)\)"):
        oed.Design(pick(MODEL), "I")


def test_the_sample_can_be_looked_at_and_a_point_of_it_can_be_a_prior():
    assert_allclose(MODEL[0].X, [[1, -1, 1]])
    made = oed.Design(MODEL, "D", prior=MODEL[0], total=2, integer=True).solve()
    assert made.to_frame()["x"].tolist() == [0, 1]
    assert oed.Design(MODEL, "I").solve().value == pytest.approx(32 / 15)


def test_a_plan_is_judged_alike_as_a_table_and_as_weights():
    judged = DESIGN.certify({"x": [-0.5, 0, 0.5]})  # det M shrinks by 2⁶
    for plan in (judged.to_frame(), judged.weights, judged.support):
        again = judged.design.certify(plan)
        assert (again.efficiency_bound, again.status) == (pytest.approx(0.25, 1e-5), "feasible")


def test_sums_of_weights_are_written_as_on_a_list():
    for model in (MODEL, MODEL.at(REGION.grid(5))):
        free = oed.Design(model, "D", total=None)
        w = free.w
        design = free.subject_to(np.sum(w) <= 1, cost @ w <= np.inf, 2 * (w @ cost) - w.sum() <= 2)
        assert [type(each) for each in design.constraints] == [oed.LinearConstraint] * 3
        assert [each.upper[0] for each in design.constraints] == [1, np.inf, 2]
        # At a total of 1 the second moment is at most 1/2, for a value of 2. Less total buys more.
        t = np.linspace(0.5, 1, 50001)
        moment = np.minimum((2 / t - 1) / 2, 2 / 3)
        best = ((moment**2 * (1 - moment)) ** (-1 / 3) / t).min()
        assert design.solve().value == pytest.approx(best, 1e-5)
        again = oed.Design(model, "D", total=None).subject_to(design.constraints)
        assert again.solve().value == pytest.approx(best, 1e-5)


@pytest.mark.parametrize("others", [[], [[1, -1]]])
@pytest.mark.parametrize("gap", [1e-6, 1e-11, -1e-11, 1e-12, 1e-13, 1e-14, 1e-16])
def test_value_and_report_agree_on_what_is_estimable(gap, others):
    design = oed.Design(oed.Candidates.from_rows([[1, 1], [1, 1 + gap], *others]), "A", total=2)
    weights = [1, 1, *[0] * len(others)]
    value, errors = design.value(weights), design.report(weights).standard_errors
    assert (errors**2).sum() == pytest.approx(value, 1e-6)
    if abs(gap) >= 1e-11:
        assert value == pytest.approx(4 / gap**2, 1e-3)


def test_whole_runs_warn_by_one_rule():
    square = oed.Region({"a": (-1, 1), "b": (-1, 1), "c": (-1, 1)})
    model = oed.Candidates.from_formula("(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)", square)
    for candidates in (model, model.at(square.grid(5))):
        design = oed.Design(candidates, "D", total=11, integer=True)
        with warnings.catch_warnings(action="error"):
            assert 0.9 < design.solve().efficiency_bound < 0.99
        with pytest.warns(oed.ConvergenceWarning, match="time limit"):
            design.solve(time_limit=0.01)


def test_counts_and_numbers_are_checked_alike_everywhere():
    assert len(REGION.grid(3.0)) == len(REGION.grid(np.int8(3))) == 3
    assert len(oed.robust.draws({"a": 1.0}, 2.0)) == 2
    assert oed.Multiplicative(max_iterations=1e3).max_iterations == 1000
    for wrong in (
        lambda: DESIGN.solve(time_limit=True),
        lambda: DESIGN.solve(time_limit=np.nan),
        lambda: REGION.grid(2.5),
        lambda: REGION.grid(np.inf),
        lambda: oed.Kiefer(False),
        lambda: oed.network.RelativeError(True),
        lambda: oed.robust.trade_off([DESIGN, DESIGN], points=True),
    ):
        with pytest.raises(InvalidInputError):
            wrong()


FIVE = {"x": [-1, -1, 0, 1, 1]}


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"runs": [1, 2, 3, 4, 5]}, "only numbers the rows"),
        ({"runs": [3, 0, 1, 4, 2]}, "only numbers the rows"),
        ({"weight": [51.2, 48.7, 60.1, 72.9, 70.4]}, "measured response"),
        ({"weight": [51, 48, 60, 72, 70]}, "measured response"),
        ({"Blocks": [1, 1, 1, 2, 2]}, "puts the runs into blocks"),
    ],
)
def test_a_column_that_is_no_count_is_named(extra, words):
    with pytest.warns(UserWarning, match=words):
        report = DESIGN.report(pd.DataFrame(FIVE | extra))
    assert report.runs == 5
    assert_allclose(report.standard_errors**2, [1, 1 / 4, 5 / 4])


@pytest.mark.parametrize(
    ("extra", "runs"),
    [
        ({"runs": [2, 2, 1, 7, 30]}, 42),
        ({"weight": [0.1, 0.15, 0.2, 0.25, 0.3]}, 1),
        ({"weight": [10, 15, 20, 25, 30]}, 100),
        ({"weight": [30] * 5}, 150),
        ({"Blocks": [1] * 5}, 5),
    ],
)
def test_counts_and_weights_are_taken_as_they_are(extra, runs):
    with warnings.catch_warnings(action="error"):
        assert DESIGN.report(pd.DataFrame(FIVE | extra)).runs == pytest.approx(runs)


@pytest.mark.parametrize("heading", ["block", "Block", "Blocks", "WP", "Whole Plots", "whole_plot"])
def test_blocks_go_by_the_headings_that_programs_give_them(heading):
    line = oed.Candidates.from_formula("x", REGION)
    design = oed.Design(line, "D", integer=True, blocks=oed.Blocks([2, 2], 1))
    report = design.report({"x": [-1, -1, 1, 1], heading: ["a", "a", "b", "b"]})
    assert_allclose(report.standard_errors**2, 3 / 4)  # each block's mean has a variance of 3/2
    with pytest.raises(InvalidInputError, match="both group the runs"):
        design.report({"x": [-1, -1, 1, 1], heading: [1, 1, 2, 2], "blk": [1, 2, 1, 2]})
