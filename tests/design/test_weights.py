import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from oed import Candidates, InvalidInputError, Weights

A = np.array([1.0, -2, 0, 4])
R = np.array([[1.0, 0, 2, 0], [0, 3, 1, -1]])
POINTS = np.random.default_rng(0).random((6, 4))


@pytest.fixture
def w():
    return Weights(Candidates.from_rows(np.eye(4), names=["north", 0, (1, 2), 7]))


# Each is evaluated on the weights and on plain vectors, so NumPy says what it means.
EXPRESSIONS = [
    lambda w: w,
    lambda w: w[-1],
    lambda w: w[np.int64(1)],
    lambda w: w[::-2],
    lambda w: w[[0, 0, 3]],
    lambda w: w[A > 0],
    lambda w: w[pd.Series(A) > 0].sum(),
    lambda w: w[[]].sum(),
    lambda w: (w + A)[1:][0],
    lambda w: (w - 1).sum(),
    lambda w: A @ w,
    lambda w: w @ A,
    lambda w: A.tolist() @ w,
    lambda w: pd.Series(A) @ w,
    lambda w: pd.Series(A[:1]) @ w[:1],
    lambda w: pd.Series(A) @ (2 * w + 1),
    lambda w: w @ pd.Series(A),
    lambda w: R @ (w + 1),
    lambda w: w @ R.T,
    lambda w: pd.DataFrame(R) @ w,
    lambda w: A.dot(w),
    lambda w: w @ R.T.tolist(),
    lambda w: sparse.csr_array(R) @ w,
    lambda w: sparse.coo_matrix(R) @ w,
    lambda w: w @ sparse.csr_array(R.T),
    lambda w: A * w,
    lambda w: pd.Series(A) * w,
    lambda w: np.float64(3) * w - w * 2,
    lambda w: w[0] * A,
    lambda w: w / [1, 2, 4, 8],
    lambda w: 3 - (-w) / 2,
    lambda w: A - w,
    lambda w: w - w.sum() / 4,
    lambda w: w[:1] + w,
    lambda w: sum(w),
    lambda w: sum(a * w[i] for i, a in enumerate(A)),
    lambda w: np.sum(w),
    lambda w: np.dot(A, w),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_expressions_mean_what_they_do_in_numpy(w, expression):
    assert expression(w).shape == np.shape(expression(POINTS[0]))
    constraint = expression(w) <= 0
    for point in POINTS:
        assert_allclose(constraint.matrix @ point - constraint.upper, expression(point), atol=1e-14)


@pytest.mark.parametrize("form", [list, np.array, pd.Series])
def test_comparisons_in_both_directions(w, form):
    bound, free = form(A), np.full(4, np.inf)
    for constraint, lower, upper in [
        (w <= bound, -free, A),
        (bound >= w, -free, A),
        (w >= bound, A, free),
        (bound <= w, A, free),
        (w == bound, A, A),
        (bound == w, A, A),
    ]:
        assert_array_equal(constraint.matrix.toarray(), np.eye(4))
        assert_array_equal(constraint.lower, lower)
        assert_array_equal(constraint.upper, upper)


def test_both_sides_may_hold_weights(w):
    constraint = w[0] + 1 >= 2 * w[1] + 3
    assert_array_equal(constraint.matrix.toarray(), [[1, -2, 0, 0]])
    assert_array_equal(constraint.lower, [2])


def test_an_infinite_bound_is_no_bound(w):
    assert_array_equal((w[:2] <= [1, np.inf]).upper, [1, np.inf])


def test_names_are_not_positions(w):
    assert (w.loc[0] <= 1).matrix.indices.tolist() == [1]
    assert (w.loc[1, 2] <= 1).matrix.indices.tolist() == [2]
    assert (w.loc[[7, "north"]] <= 1).matrix.indices.tolist() == [3, 0]
    assert (w.loc[A > 0] <= 1).matrix.indices.tolist() == [0, 3]


def test_constraints_are_immutable_and_unaliased(w):
    cost, cap = A.copy(), np.ones(1)
    constraint = cost[None] @ w <= cap
    cost[0] = cap[0] = 99
    for same in (constraint, pickle.loads(pickle.dumps(constraint))):
        assert_array_equal(same.matrix.toarray(), [A])
        assert_array_equal(same.upper, [1])
        assert not same.upper.flags.writeable
        assert not same.matrix.data.flags.writeable


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda w: 0 <= w <= 1, "drop half"),
        (lambda w: 0 <= w[0] <= 1, "drop half"),
        (lambda w: w < 1, "Use <="),
        (lambda w: w != 1, "Use <="),
        (lambda w: w * w, "linear"),
        (lambda w: w @ w, "linear"),
        (lambda w: 1 / w, "linear"),
        (lambda w: w**2, "linear"),
        (lambda w: w / 0, "zero"),
        (lambda w: R * w, "R @ w"),
        (lambda w: w <= [1, 2], "length 4 meets one of length 2"),
        (lambda w: [1, 2] @ w, "one coefficient per entry"),
        (lambda w: w <= [1, np.nan, 1, 1], "nan at position 1"),
        (lambda w: [1, np.inf, 1, 1] @ w, "inf at position 1"),
        (lambda w: w >= np.inf, "infinite"),
        (lambda w: w <= "1", "text"),
        (lambda w: w[4], "outside"),
        (lambda w: w[[True, False]], "mask"),
        (lambda w: w["north"], "loc"),
        (lambda w: w[1, 2], "loc"),
        (lambda w: w.loc["nrth"], "Did you mean 'north'"),
        (lambda w: w + Weights(Candidates.from_rows(np.eye(4))), "different candidates"),
        (lambda w: w.by_period(), "no periods"),
    ],
)
def test_bad_expressions(w, build, message):
    with pytest.raises(InvalidInputError, match=message):
        build(w)
