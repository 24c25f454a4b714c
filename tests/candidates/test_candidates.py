import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from internals import stack_of
from numpy.testing import assert_allclose, assert_array_equal
from oracle import dense
from scipy import sparse

from oed import Candidates, Experiment, InvalidInputError

F = np.arange(10.0).reshape(5, 2)
S = np.array([[2.0, 0.5], [0.5, 1]])


def informations(candidates):
    A, offsets = dense(stack_of(candidates).whitened), stack_of(candidates).offsets
    return np.array([part.T @ part for part in np.split(A, offsets[1:-1])])


@pytest.fixture
def mixed():
    experiments = [
        Experiment(F[:2], S, name="full"),
        Experiment(np.empty((0, 2)), name="empty"),
        Experiment(sparse.csr_array(F[2:4]), [1, 4], name=("u", "v")),
        Experiment(F[4]),
    ]
    expected = [
        F[:2].T @ np.linalg.solve(S, F[:2]),
        np.zeros((2, 2)),
        F[2:4].T @ np.diag([1, 0.25]) @ F[2:4],
        np.outer(F[4], F[4]),
    ]
    return Candidates(experiments, parameters=["a", "b"]), np.array(expected)


def test_mixed_experiments_keep_their_information(mixed):
    candidates, expected = mixed
    assert candidates.names == ("full", "empty", ("u", "v"), 3)
    for same in (candidates, Candidates(list(candidates)), pickle.loads(pickle.dumps(candidates))):
        assert_allclose(informations(same), expected)
        assert same.parameters == ("a", "b")
    assert_array_equal(candidates[0].covariance, S)
    assert_array_equal(candidates.loc["u", "v"].covariance, [1, 4])


@pytest.mark.parametrize(
    "index", [slice(1, None), slice(None, None, -1), [2, 0], [-1], [True, False, False, True]]
)
def test_selection(mixed, index):
    candidates, expected = mixed
    assert_allclose(informations(candidates[index]), expected[index])
    assert list(candidates[index].names) == [candidates.names[i] for i in np.arange(4)[index]]


def test_copies_of_an_experiment_are_independent():
    twice = Candidates([Experiment(F[:2], S), Experiment(F[4])])[[0, 0]]
    assert_allclose(informations(twice), [F[:2].T @ np.linalg.solve(S, F[:2])] * 2)


def test_addition():
    rows, extra = Candidates.from_rows(F), Experiment([1, 1], 4, name="extra")
    assert (rows + rows).names == range(10)
    assert (rows + extra).names == (0, 1, 2, 3, 4, "extra")
    assert_allclose(informations(extra + rows)[0], np.full((2, 2), 0.25))
    nodes = Candidates.from_rows(F[:2], names=[2, 3])
    assert (nodes + Experiment([1, 1])).names == (2, 3, 4)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    "groups",
    [
        ["z", "a", "z", "m", "a"],
        np.array(["z", "a", "z", "m", "a"]),
        np.array([9, 1, 9, 5, 1]),
        pd.Series(["z", "a", "z", "m", "a"], dtype="category"),
        [(1, 2), 1, (1, 2), "1", 1],
    ],
)
def test_groups_come_in_order_of_first_appearance(form, groups):
    candidates = Candidates.from_rows(form(F), [1, 2, 3, 4, 5], groups=groups)
    assert list(candidates.names) == [groups[0], groups[1], groups[3]]
    assert_array_equal(dense(candidates[1].X), F[[1, 4]])
    assert_array_equal(candidates[1].covariance, [2, 5])


def test_a_frame_gives_names():
    candidates = Candidates.from_rows(pd.DataFrame(F, list("vwxyz"), ["slope", "level"]))
    assert candidates.names == tuple("vwxyz")
    assert candidates.parameters == ("slope", "level")
    assert_array_equal(stack_of(candidates.loc[["z", "v"]]).X, F[[4, 0]])


def test_many_rows_are_copied_once_and_checked_to_the_last():
    big = np.random.default_rng(0).random((120_001, 20))
    Candidates.from_rows(big)  # the first use of threads allocates for itself
    tracemalloc.start()
    candidates = Candidates.from_rows(big)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * big.nbytes
    assert_array_equal(stack_of(candidates).X, big)
    assert not np.shares_memory(stack_of(candidates).X, big)
    restored = stack_of(pickle.loads(pickle.dumps(candidates)))
    assert restored.whitened is restored.X
    assert not restored.X.flags.writeable
    big[-1, -1] = np.nan
    with pytest.raises(InvalidInputError, match="row 120000, parameter 19"):
        Candidates.from_rows(big)


def test_the_callers_arrays_stay_theirs():
    variance, names = np.ones(5) * 2, np.arange(5) + 10
    candidates = Candidates.from_rows(F, variance, names=names)
    variance[0] = names[0] = 99
    assert candidates[0].name == 10
    assert_array_equal(candidates[0].covariance, [2])


def framed(*columns):
    return Experiment(pd.DataFrame([[1, 2]], columns=columns))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Candidates([]), "empty"),
        (lambda: Candidates(F), "from_rows"),
        (
            lambda: Candidates([Experiment([1]), Experiment([1, 2], name="b")]),
            "2 in experiment 'b'",
        ),
        (lambda: Candidates([Experiment([1], name="a")] * 2), "both named 'a'"),
        (lambda: Candidates([framed("a", "b"), framed("b", "a")]), "'a' in experiment 0, but 'b'"),
        (lambda: Candidates.from_rows(F, names=np.array([1, 2, 3, 2, 5])), "both named 2"),
        (lambda: Candidates.from_rows(F, names=["a"]), "5 experiments, but 1 names"),
        (lambda: Candidates.from_rows(F, parameters=["a", "a"]), "both named 'a'"),
        (lambda: Candidates.from_rows(F, parameters="ab"), "must be a sequence"),
        (lambda: Candidates.from_rows(F[0]), "must be a matrix"),
        (lambda: Candidates.from_rows(F, np.eye(5)), "Correlated"),
        (lambda: Candidates.from_rows(F, [1, 1, 0, 1, 1], groups=list("aabbc")), "experiment 'b'"),
        (lambda: Candidates.from_rows(F, groups=[1, 2]), "2 labels"),
        (lambda: Candidates.from_rows(F, groups=[1, 1, None, 2, 2]), "no label for row 2"),
        (lambda: Candidates.from_rows(F, groups=np.array([1, 1, np.nan, 2, 2])), "row 2"),
        (lambda: Candidates.from_rows(F, groups=pd.Series([1, 1, None, 2, 2])), "row 2"),
        (lambda: Candidates.from_rows(F)[5], "outside the 5"),
        (lambda: Candidates.from_rows(F)[5:], "no candidate"),
        (lambda: Candidates.from_rows(F)["a"], "loc"),
        (lambda: Candidates.from_rows(F[:2], names=["north", "x"]).loc["nort"], "mean 'north'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InvalidInputError, match=message):
        build()
