"""A few long rows on top of a diagonal prior, evaluated and searched without copies."""

import numpy as np
import pytest
from scipy import sparse

import oed
from oed._candidates.stack import taken_rows
from oed._information import factorisation, few_rows, partition
from oed._information.measurements import ProductGram

SIZE = 300


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(partition, "_BULKY_ENTRIES", 0)
    monkeypatch.setattr(partition, "_BULKY_ROW", 0)
    monkeypatch.setattr(few_rows, "_DENSE_ENTRIES", 0)


def counters():
    """Long rows, then a copy of the first, a row on one parameter, and an empty one."""
    random = np.random.default_rng(0)
    X = random.random((9, SIZE)) * (random.random((9, SIZE)) < 0.8)
    return np.vstack([X, X[0], np.eye(1, SIZE), np.zeros(SIZE)]), random.uniform(0.1, 10, SIZE)


def design_of(X, variances, criterion, noise):
    rows = oed.Candidates.from_rows(sparse.csr_array(X), noise * (1.0 + np.arange(len(X))))
    prior = oed.Experiment(sparse.eye_array(SIZE), variances)
    return oed.Design(rows, criterion, prior=prior, total=5, integer=True)


def covariance(X, variances, counts, noise):
    """From a QR factorisation of the stacked rows, which keeps its digits under precise ones."""
    rows = X * np.sqrt(counts / noise / (1.0 + np.arange(len(X))))[:, None]
    root = np.linalg.inv(np.linalg.qr(np.vstack([rows, np.diag(variances**-0.5)]), mode="r"))
    return root @ root.T


COUNTS = np.array([1.0, 0, 2, 0, 0, 0, 0, 0, 0, 1, 1, 0])


def test_values_need_no_dense_columns(monkeypatch):
    monkeypatch.delattr(factorisation.Factorisation, "_woodbury")
    X, variances = counters()
    C, K = covariance(X, variances, COUNTS, 1.0), np.random.default_rng(1).normal(size=(SIZE, 2))
    for criterion, value in [
        ("A", np.trace(C)),
        (oed.AOptimal(K), np.trace(K.T @ C @ K)),
        ("D", np.exp(np.linalg.slogdet(C)[1] / SIZE)),
    ]:
        design = design_of(X, variances, criterion, 1.0)
        assert design.value(COUNTS) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("repeated", [0, 1])
def test_precise_rows_keep_their_digits(repeated):
    """A repeated row makes G singular, and without it the trace is a difference of equals."""
    X, variances = counters()
    counts = COUNTS + (1 - repeated) * (np.eye(12)[1] - np.eye(12)[9])
    rows = np.vstack(
        [X * np.sqrt(counts / 1e-10 / np.arange(1, 13))[:, None], np.diag(variances**-0.5)]
    )
    log_det = 2 * np.log(abs(np.linalg.qr(rows, mode="r").diagonal())).sum()
    determinant = design_of(X, variances, "D", 1e-10).value(counts)
    assert determinant == pytest.approx(np.exp(-log_det / SIZE), rel=1e-9)
    variance = design_of(X, variances, oed.COptimal(X[2]), 1e-10).value(counts)
    assert variance == pytest.approx(1.5e-10, rel=1e-6, abs=0)  # two runs of variance 3e-10


def test_fractional_weights_count_every_row_once():
    X, variances = counters()
    weights = np.linspace(0.1, 0.7, len(X))
    value = design_of(X, variances, "A", 1.0).value(weights)
    assert value == pytest.approx(np.trace(covariance(X, variances, weights, 1.0)), rel=1e-12)


@pytest.mark.parametrize("bands", [[0], [0, 1]])
def test_a_product_that_is_never_formed_has_the_same_gram_matrix(bands):
    X, variances = counters()
    root = sparse.diags_array([variances[band:] for band in bands], offsets=bands, format="csr")
    gram, F = ProductGram(sparse.csr_array(X), root), np.vstack([X @ root, np.zeros(SIZE)])
    G, slots = F @ F.T, np.array([[0, 3], [5, 12]])
    np.testing.assert_allclose(gram.diagonal, G.diagonal())
    np.testing.assert_allclose(gram.columns(slots.ravel()), G[slots.ravel()])
    np.testing.assert_allclose(gram.own(slots), G[slots[:, :, None], slots[:, None]])


@pytest.mark.parametrize("rows", [[2, 0], [0, 1, 2, 2]])
@pytest.mark.parametrize("last", [1.0, 0.5])
def test_taken_rows_share_their_entries_only_if_all_are_alike(rows, last):
    X = sparse.csr_array(np.triu(np.ones((3, 3))) * [1, 1, last])
    taken = taken_rows(X, np.array(rows))
    np.testing.assert_array_equal(taken.toarray(), X.toarray()[rows])
    assert np.shares_memory(taken.data, X.data) == (last == 1 and len(rows) == 2)
