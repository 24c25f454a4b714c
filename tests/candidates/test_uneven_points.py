"""Points with different numbers of responses, such as schedules of several lengths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oed
from oed import Candidates, Design, InvalidInputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

THETA = np.array([2.0, 0.5])
SCHEDULES = [(1,), (0.5, 3), (), (1, 2, 4)]


def decay(times, theta):
    return theta[0] * np.exp(-theta[1] * np.array(times, float))


def slopes(times, theta):
    t = np.array(times, float)
    return np.column_stack([np.exp(-theta[1] * t), -t * decay(t, theta)])


def correlated(times):
    return np.eye(len(times)) + 0.5


def information(times, covariance=lambda times: np.eye(len(times))):
    J = slopes(times, THETA)
    return J.T @ np.linalg.inv(covariance(times)) @ J


def a_value(schedules):
    return np.trace(np.linalg.inv(sum(map(information, schedules)) / len(schedules)))


def table_of(schedules):
    return pd.DataFrame([dict(enumerate(times)) for times in schedules]).add_prefix("x")


MAKERS = [
    lambda points: Candidates.from_model(decay, points, THETA),
    lambda points: Candidates.from_information(information, points),
]


@pytest.mark.parametrize(
    ("form", "options", "covariance"),
    [
        (tuple, {"jacobian": slopes}, lambda times: np.eye(len(times))),
        (list, {"covariance": 3}, lambda times: 3 * np.eye(len(times))),
        (np.array, {"covariance": correlated}, correlated),
        (tuple, {"family": "gamma"}, lambda times: np.diag(decay(times, THETA) ** 2)),
    ],
)
def test_each_schedule_has_its_own_responses(form, options, covariance):
    candidates = Candidates.from_model(decay, list(map(form, SCHEDULES)), THETA, **options)
    assert [len(each.X) for each in candidates] == [1, 2, 0, 3]
    longer = [(1, 2, 3, 4, 5), (2,)]
    for made, schedules in [
        (candidates, SCHEDULES),
        (candidates.at(candidates.settings), SCHEDULES),
        (candidates.at(longer), longer),
        (candidates.at({"x0": [2]}), [(2,)]),
        (candidates.at([()]), [()]),
    ]:
        for weights, times in zip(np.eye(len(made)), schedules, strict=True):
            assert_allclose(Design(made).information(weights), information(times, covariance), 1e-8)


@pytest.mark.parametrize("make", MAKERS)
def test_tables_of_runs(make):
    design = pickle.loads(pickle.dumps(Design(make(SCHEDULES), "A")))
    found = design.solve()
    assert design.value(found.to_frame()) == pytest.approx(found.value)
    for schedules in ([(1,), (0.5, 3, 5)], [(1,), (1, 2, 4, 8), (1, 2, 4)], [(1, 2)]):
        table = table_of(schedules)
        judged = design.certify(table)
        assert judged.value == pytest.approx(a_value(schedules))
        assert judged.design.solve().value <= judged.value
    assert design.value({"x0": [3]}) == np.inf
    short = Design(design.candidates[:2], "A")
    assert short.value({"x0": [0.5], "x1": [3]}) == pytest.approx(a_value([(0.5, 3)]))
    with pytest.raises(InvalidInputError, match="also needs 'x1'"):
        design.value({"x0": [1], "x2": [2]})


@pytest.mark.parametrize("make", MAKERS)
def test_a_join_reads_the_longest_points(make):
    schedules = [(1, 3), (1, 2, 5)]
    short = make([(1, 2)])
    for longer in (make([(1, 2, 4)]), short.at([(1, 2, 4)])):
        value = Design(short + longer, "A").value(table_of(schedules))
        assert value == pytest.approx(a_value(schedules))


def test_whole_numbers_stay_indices_and_schedules_may_be_cells():
    times = [0.5, 1, 4]
    by_index = Candidates.from_model(
        lambda chosen, theta: decay([times[k] for k in chosen], theta), [(0,), (1, 2)], THETA
    )
    assert_allclose(by_index.at(by_index.settings)[1].X, slopes([1, 4], THETA), 1e-8)
    cells = Candidates.from_model(
        lambda p, theta: decay(p.times, theta), {"times": SCHEDULES}, THETA
    )
    plan = [[1, 5], [2], [1, 5]]
    assert Design(cells).value({"times": plan}) == pytest.approx(a_value(plan))


def test_reports_and_estimates_count_the_responses():
    design = Design(Candidates.from_model(decay, SCHEDULES, THETA), "I", total=2)
    table = table_of([(1,), (0.5, 3, 5)])
    assert design.report(table).degrees_of_freedom.tolist() == [2, 2]
    C = np.linalg.inv(information((1, 0.5, 3, 5)))
    assert design.value(table) == pytest.approx(
        np.mean([(C * information(t)).sum() for t in SCHEDULES])
    )
    observed = [decay(times, [3, -1]) for times in [(1,), (0.5, 3, 5)]]
    assert_allclose(design.certify(table).estimate(observed).values, [3, -1], 1e-7)


def test_a_region_with_several_numbers_of_samples():
    def mean(point, theta):
        return decay([point["t"], 2 * point["t"]][: point["samples"]], theta)

    region = oed.Region({"t": (0, 4), "samples": [1, 2]})
    design = Design(Candidates.from_model(mean, region, THETA), "D", total=2)
    plan = design.solve().round(2).run_sheet()
    t = np.linspace(0, 4, 401)
    best = max(np.linalg.det(information((0, 0, s, 2 * s))) for s in t)
    assert design.value(plan) == pytest.approx(best**-0.5, 1e-4)


def test_more_responses_than_a_search_has_room_for():
    started = []

    def mean(point, theta):
        return decay([point["t"]] * (2 if started else 1), theta)

    candidates = Candidates.from_model(mean, oed.Region({"t": (0, 4)}), THETA)
    started.append(True)
    with pytest.raises(InvalidInputError, match=r"2 responses at \{'t'"):
        Design(candidates, "D").solve()


def test_uneven_points_share_no_covariance_matrix():
    with pytest.raises(InvalidInputError, match="from 0 to 3 responses"):
        Candidates.from_model(decay, SCHEDULES, THETA, np.eye(3))
