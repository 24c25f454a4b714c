import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from internals import stack_of
from numpy.testing import assert_allclose, assert_array_equal
from oracle import dense
from scipy import sparse

from oed import Experiment, InvalidInputError

X = np.array([[1.0, 0, 2], [0, 3, 1]])
S = np.array([[2.0, 0.5], [0.5, 1]])


def information(experiment):
    A = stack_of(experiment).whitened
    return dense(A.T @ A)


def read_only(array):
    array.setflags(write=False)
    return array


ODD_FORMS = {
    "list": X.tolist(),
    "integer": X.astype(np.int8),
    "float32": X.astype(np.float32),
    "object": X.astype(object),
    "fortran": np.asfortranarray(X),
    "read-only": read_only(X.copy()),
    "frame": pd.DataFrame(X),
    "nullable frame": pd.DataFrame(X).astype("Int64"),
    "csc": sparse.csc_matrix(X),
    "lil": sparse.lil_array(X),
    "repeated entries": sparse.coo_array(([1, 1, 1, 3, 1], ([0, 0, 0, 1, 1], [0, 2, 2, 1, 2]))),
    "unsorted csr": sparse.csr_matrix(([1.0, 1, 1, 0, 1, 3], [2, 0, 2, 1, 2, 1], [0, 4, 6])),
}


@pytest.mark.parametrize("form", ODD_FORMS)
def test_odd_forms_of_one_matrix(form):
    stored = Experiment(ODD_FORMS[form]).X
    assert_array_equal(dense(stored), X)
    assert stored.dtype == np.float64
    assert stored.nnz == 4 if sparse.issparse(ODD_FORMS[form]) else stored.flags.c_contiguous


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("covariance", "full"),
    [
        (None, np.eye(2)),
        (4, 4 * np.eye(2)),
        ([1, 4], np.diag([1, 4])),
        (np.diag([1, 4]), np.diag([1, 4])),
        (S, S),
        (sparse.csc_array(S), S),
    ],
)
def test_information_uses_variances(form, covariance, full):
    experiment = Experiment(form(X), covariance)
    assert_allclose(information(experiment), X.T @ np.linalg.solve(full, X))
    assert sparse.issparse(stack_of(experiment).whitened) == (form is not np.array)
    theta = np.array([1.0, -2, 3])
    assert_allclose(stack_of(experiment).whiten(X @ theta), stack_of(experiment).whitened @ theta)


def test_a_sparse_covariance_keeps_its_blocks_apart():
    order = np.random.default_rng(0).permutation(7)
    full = sparse.block_diag([S, [[3]], 2 * S, np.eye(2)]).toarray()[order][:, order]
    experiment = Experiment(sparse.identity(7), sparse.csr_array(full))
    assert_allclose(information(experiment), np.linalg.inv(full), atol=1e-14)
    assert stack_of(experiment).whitened.nnz == 9


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("units", [[1, 1], [1e-12, 1e-12], [1e12, 1e12], [1e-12, 1e12]])
def test_units_do_not_decide_what_is_a_covariance(form, units):
    scale = np.outer(units, units)
    good = Experiment(X * np.c_[units], form(S * scale))
    assert_allclose(information(good), X.T @ np.linalg.solve(S, X))
    for bad, message in [
        ([[2, 0.5], [0.6, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[0.1, 0.3], [0.3, 0.9]], "not positive definite"),
    ]:
        with pytest.raises(InvalidInputError, match=f"experiment 'e' is {message}"):
            Experiment(X, form(bad * scale), name="e")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, np.nan]],), "nan at row 0, column 1"),
        ((sparse.csr_array([[0, 0], [np.inf, 0]]),), "inf at row 1, column 0"),
        (([[1, 2], [3]],), "equal length"),
        (([1j, 2],), "complex"),
        ((sparse.csr_array([[1j]]),), "complex"),
        ((["1", "2"],), "text"),
        ((None,), "None"),
        ((np.ma.array([1, 2], mask=[0, 1]),), "masked"),
        ((pd.DataFrame({"a": [1, None]}, dtype="Int64"),), "nan at row 1"),
        ((pd.DataFrame({"a": pd.to_datetime(["2020-01-01"])}),), "'a' holds datetime"),
        ((np.ones((2, 2, 2)),), "shape"),
        (([],), "no columns"),
        ((X, 0), "positive"),
        ((X, [1, -1]), "-1.0 at response 1"),
        ((X, [1, np.inf]), "inf at response 1"),
        ((X, [1, 2, 3]), "a vector of 2"),
    ],
)
def test_bad_input_names_the_experiment(arguments, message):
    with pytest.raises(InvalidInputError, match=f"experiment 'e'.*{message}"):
        Experiment(*arguments, name="e")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    "clone", [lambda e: e, copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e, protocol=4))]
)
def test_immutable_and_unaliased(form, clone):
    given, covariance = form(X), S.copy()
    experiment = clone(Experiment(given, covariance))
    given[0, 0] = covariance[0, 0] = 99
    assert_array_equal(dense(experiment.X), X)
    assert_array_equal(experiment.covariance, S)
    for array in (experiment.X, experiment.covariance, stack_of(experiment).whitened):
        with pytest.raises(ValueError, match="read-only"):
            (array.data if sparse.issparse(array) else array)[0] = 5
    with pytest.raises(AttributeError, match="immutable"):
        experiment.name = "other"


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("rank", [1, 3, 6])
@pytest.mark.parametrize("spread", [0, 12])
def test_from_information_finds_the_rank_in_any_units(form, rank, spread):
    F = np.random.default_rng(rank).standard_normal((rank, 6))
    scale = np.outer(*[np.logspace(-spread, spread, 6)] * 2)
    experiment = Experiment.from_information(form(F.T @ F * scale))
    assert experiment.X.shape == (rank, 6)
    assert_allclose(information(experiment) / scale, F.T @ F, atol=1e-12)


@pytest.mark.parametrize("form", [np.array, np.diag, sparse.diags])
def test_diagonal_information_is_sparse(form):
    experiment = Experiment.from_information(form([4e-30, 0, 9]))
    assert_allclose(experiment.X.toarray(), [[2e-15, 0, 0], [0, 0, 3]])


@pytest.mark.parametrize(
    ("size", "stencil", "ridge", "rank"),
    [(20_000, [1, -1], 0.1, 20_000), (20_000, [1, -1], 0, 19_999), (300, [1, -2, 1], 0, 298)],
)
def test_banded_information_stays_sparse(size, stencil, ridge, rank):
    width = len(stencil)
    D = sparse.diags(stencil, range(width), shape=(size - width + 1, size), dtype=float)
    M = D.T @ D + ridge * sparse.identity(size)
    R = Experiment.from_information(M).X
    assert R.shape[0] == rank
    assert R.nnz < 6 * size
    assert abs(R.T @ R - M).max() < 1e-6


def test_information_keeps_its_blocks_and_skips_untouched_parameters():
    M = sparse.block_diag([S, [[0]], np.ones((2, 2)), S, [[4]]])
    R = Experiment.from_information(M).X
    assert (R.shape, R.nnz) == ((6, 8), 11)
    assert_allclose((R.T @ R).toarray(), M.toarray(), atol=1e-14)


def test_zero_information_is_an_experiment_without_responses():
    assert Experiment.from_information(np.zeros((2, 2))).X.shape == (0, 2)


@pytest.mark.parametrize(
    ("M", "message"),
    [
        ([[1, 2], [2, 1]], "negative eigenvalue"),
        ([[1e20, 2], [2, 1e-20]], "negative eigenvalue"),
        (sparse.diags([0.6, 1.0, 0.6], [-1, 0, 1], shape=(200, 200)), "negative eigenvalue"),
        ([[1, 1e-9], [1e-9, 0]], "for parameter 1"),
        ([1, -1e-30], "for parameter 1"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        (np.ones((2, 3)), "shape"),
    ],
)
def test_bad_information(M, message):
    with pytest.raises(InvalidInputError, match=message):
        Experiment.from_information(M)
