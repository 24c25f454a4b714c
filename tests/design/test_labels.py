"""pandas objects go by their labels."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from oed import Candidates, Design, Experiment, InvalidInputError
from oed.temporal import ar1, independent, steady_state

A = np.array([1.0, -2, 3, 4])
R = np.array([[1.0, 0, 2, 0], [0, 3, 1, -1]])
SHUFFLE = [2, 0, 3, 1]
NAMES = {
    "text": list("abcd"),
    "mixed": ["north", 0, (1, 2), 7],
    "integers": [10, 30, 20, 40],
    "floats": [0.5, 0.0, 1.0, 2.5],
    "pairs": [("a", 1), ("a", 2), ("b", 1), ("b", 2)],
    "dates": list(pd.date_range("2030-01-01", periods=4)),
    "none": None,
}

# With a shuffled Series `s` and frame `f`, and then with the arrays in order.
FORMS = [
    (lambda w, s, f: s @ w, lambda w: A @ w),
    (lambda w, s, f: s.dot(w), lambda w: A @ w),
    (lambda w, s, f: np.dot(s, w), lambda w: A @ w),
    (lambda w, s, f: w @ s, lambda w: A @ w),
    (lambda w, s, f: s @ w[:], lambda w: A @ w),
    (lambda w, s, f: s @ w[1:], lambda w: A[1:] @ w[1:]),
    (lambda w, s, f: s @ pickle.loads(pickle.dumps(w[::-1])), lambda w: A @ w),
    (lambda w, s, f: s * w - s, lambda w: A * w - A),
    (lambda w, s, f: s + w / s, lambda w: A + w / A),
    (lambda w, s, f: (2 * w[[3, 0]] + 1) - s, lambda w: 2 * w[[3, 0]] + 1 - A[[3, 0]]),
    (lambda w, s, f: w[s > 2], lambda w: w[A > 2]),
    (lambda w, s, f: w.loc[s > 2], lambda w: w[A > 2]),
    (lambda w, s, f: w[1:][s.convert_dtypes() > 2], lambda w: w[A > 2]),
    (lambda w, s, f: f @ w, lambda w: R @ w),
    (lambda w, s, f: w @ f.T, lambda w: R @ w),
    (lambda w, s, f: f @ w - pd.Series({"y": 2, "x": 1}), lambda w: R @ w - [1, 2]),
    (lambda w, s, f: w - s * w.sum(), lambda w: w - A * w.sum()),
    (lambda w, s, f: w.sum() / s - w, lambda w: w.sum() / A - w),
    (lambda w, s, f: (w[0] + s) + w, lambda w: w[0] + A + w),
]


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize(("labelled", "plain"), FORMS)
def test_operations_on_weights(names, labelled, plain):
    candidates = Candidates.from_rows(np.eye(4), names=NAMES[names])
    index = pd.Index(list(candidates.names))
    s = pd.Series(A, index).iloc[SHUFFLE]
    f = pd.DataFrame(R, ["x", "y"], index).iloc[:, SHUFFLE]
    constraint = labelled(Design(candidates).w, s, f) <= 0
    for point in np.random.default_rng(0).random((5, 4)):
        assert_allclose(constraint.matrix @ point - constraint.upper, plain(point))


@pytest.fixture
def named():
    return Candidates.from_rows(np.vander(A, 2), names=list("abcd"), parameters=["p", "q"])


def test_bounds_on_a_selection(named):
    chosen, caps = Design(named).w.loc[["a", "b"]], pd.Series({"b": 0.2, "a": 0.1})
    for constraint in (chosen <= caps, caps >= chosen, chosen == caps):
        assert_array_equal(constraint.upper, [0.1, 0.2])


def test_labels_that_are_not_the_names_go_by_position(named):
    for candidates in (named, Candidates.from_rows(np.eye(4))):
        w = Design(candidates).w
        for index in (range(4), [0, 2, 5, 7], [0, 1, 0, 1], list("wxyz")):
            assert_array_equal((w[::-1] <= pd.Series(A, index)).upper, A)
    assert_array_equal(
        (Design(named).w[1:] - Design(named).w[:3] <= pd.Series(A[1:], list("bcd"))).upper, A[1:]
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda w: w <= pd.Series({"a": 0.1}), "no entry for 'b'"),
        (lambda w: pd.Series(A, list("abxd")) @ w, "no entry for 'c'"),
        (lambda w: w[:2] <= pd.Series({"c": 1, "d": 2}), "no entry for 'a'"),
        (lambda w: w[:2] <= pd.Series(A[:3], list("abb")), "two entries for 'b'"),
        (lambda w: w[pd.Series([True, None, True, True], list("abcd"), "boolean")], "for 'b'"),
    ],
)
def test_labels_that_fit_in_part_are_refused(named, build, message):
    with pytest.raises(InvalidInputError, match=message):
        build(Design(named).w)


def test_integers_that_fit_in_part_are_warned_of():
    w = Design(Candidates.from_rows(np.eye(3), names=[10, 20, 30])).w
    with pytest.warns(UserWarning, match="no entry for 10"):
        assert_array_equal((w <= pd.Series({30: 1, 20: 2, 11: 3})).upper, [1, 2, 3])


def test_pandas_is_unchanged_for_others_and_never_loses_labels_in_silence():
    script = """
import oed, pytest
w = oed.Design(oed.Candidates.from_rows([[1], [2]], names=["a", "b"])).w
import pandas
cost = pandas.Series({"b": 2, "a": 1})
with pytest.warns(UserWarning, match="Import pandas first"):
    cost @ w
assert (cost @ w <= 1).matrix.data.tolist() == [1, 2]
assert cost @ cost.sort_index() == cost.dot(other=[2, 1]) == 5
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_masks_on_candidates(named):
    mask = pd.Series({"d": True, "c": False, "b": False, "a": False})
    assert named[mask].names == named.loc[mask].names == ("d",)


def test_periods_and_locations(named):
    w, s = independent([named, named]).w, pd.Series(A, list("abcd")).iloc[SHUFFLE]
    assert_array_equal((w.by_location() <= s).upper, A)
    assert_array_equal((w.period(1) - w.period(0) <= s).upper, A)
    assert_array_equal((w.by_period() <= pd.Series({1: 0.7, 0: 0.4})).upper, [0.4, 0.7])
    assert_array_equal((w <= pd.concat({1: 2 * s, 0: s})).upper, [*A, *2 * A])


def test_a_plan(named):
    plan, F = pd.Series(abs(A), list("abcd")).iloc[SHUFFLE], np.vander(A, 2)
    for given in (plan, plan.to_frame(), plan.to_frame().T):
        assert_allclose(Design(named).information(given), F.T * abs(A) @ F)
    with pytest.raises(InvalidInputError, match="two entries for 'a'"):
        Design(named).value(pd.Series([1, 2, 3], list("aab")))


@pytest.mark.parametrize("index", [list("abcd"), range(4), [3, 1, 0, 2]])
def test_a_value_for_each_row_of_a_table(index):
    table = pd.DataFrame({"x": A, "variance": [1, 2, 3, 4], "group": list("uuvv")}, index)
    other = table.sort_values("x").sort_index() if index[0] == 3 else table.iloc[SHUFFLE]
    for candidates in (
        Candidates.from_rows(table[["x"]], other.variance),
        Candidates.from_rows(table[["x"]], other.variance, names=other.x),
        Candidates.from_formula("x", table, other.variance),
        Candidates.from_model(lambda p, t: t * p.x, table, 1.0, other.variance),
    ):
        assert [experiment.covariance[0] for experiment in candidates] == [1, 2, 3, 4]
    assert list(Candidates.from_rows(table[["x"]], names=other.x).names) == list(A)
    assert_array_equal(Candidates.from_rows(table[["x"]], groups=other.group).loc["u"].X.T, [A[:2]])


def test_variances_by_the_names_given():
    found = Candidates.from_rows(np.eye(2), pd.Series({"b": 2, "a": 3}), names=["a", "b"])
    assert found.loc["a"].covariance == 3


def test_covariances_by_response():
    S = pd.DataFrame([[4.0, 1], [1, 9]], list("uv"), list("uv"))
    X = pd.DataFrame(np.eye(2), list("uv"))
    for given in (S.iloc[::-1, ::-1], S.iloc[::-1], S.iloc[:, ::-1]):
        assert_array_equal(Experiment(X, given).covariance, S)
        model = Candidates.from_model(lambda x, t: pd.Series({"u": t, "v": x}), [1], 1.0, given)
        assert_array_equal(model[0].covariance, S)
    assert_array_equal(Experiment(X, pd.Series({"v": 9, "u": 4})).covariance, [4, 9])
    root = Experiment.from_information(S.iloc[::-1]).X
    assert_allclose(root.T @ root, S)


def test_values_by_parameter(named):
    by_name, nothing = pd.Series({"q": 4.0, "p": 1}), np.zeros(4)
    assert_array_equal(Design(named, prior=Experiment(by_name)).prior[0].X, [[1, 4]])
    informed = Design(named, prior=Experiment.from_information(by_name))
    assert_allclose(informed.information(nothing), np.diag([1, 4]))
    # Each parameter's equation P·d₀ − d₁ has variance Q.
    M = ar1([named] * 2, by_name / 8, by_name).information(np.zeros(8))
    assert_allclose(M.diagonal()[2:], [1 / 64, 1 / 16, 1, 1 / 4])
    direct = Candidates.from_rows(np.eye(2), parameters=["p", "q"])
    # 1/v = 1/2 + 1/(v + 4) gives v = 2·√3 − 2, and p is known far better.
    assert steady_state(direct, by_name).value([100, 0.5]) == pytest.approx(2 * np.sqrt(3) - 2)


def test_responses_labelled_with_their_experiments():
    pairs = Candidates.from_rows(np.eye(4), groups=list("aabb"))
    estimate = Design(pairs).certify([0.5, 0.5]).estimate(pd.Series([3, 1, 4, 2], list("baba")))
    assert_allclose(estimate.values, [1, 2, 3, 4])
