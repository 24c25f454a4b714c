"""One dense block whose rows are sparse, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import oed
from oed._information.batches import Product, SingleBatch, sparse_rows
from oed._information.distinct_rows import distinct_rows
from oed._solvers.column_generation import listed


def scattered(rng, count, order):
    """Rows of up to six entries, unsorted and some of them repeated."""
    starts = np.append(0, np.cumsum(rng.integers(7, size=count)))
    entries = rng.normal(size=starts[-1]), rng.integers(order, size=starts[-1]), starts
    return sparse.csr_array(entries, (count, order))


@pytest.mark.parametrize("kept_pairs", [0, 10**6])
@pytest.mark.parametrize("used", [1.0, 0.05, 0.0])
def test_sums_over_sparse_rows(monkeypatch, kept_pairs, used):
    monkeypatch.setattr(sparse_rows, "_KEPT_PAIRS", kept_pairs)
    rng = np.random.default_rng(0)
    rows, prior = scattered(rng, 400, 90), scattered(rng, 200, 90)
    owners, weights = np.arange(400) // 2, rng.normal(size=201) * (rng.random(201) < used)
    weights[-1] = 0.5
    batch, A, B = SingleBatch(rows, owners, prior, 201), rows.toarray(), prior.toarray()
    assert batch._sparse_rows.keeps_pairs == bool(kept_pairs)
    assert batch._sparse_prior is not None
    expected = A.T * weights[owners] @ A + 0.5 * B.T @ B
    assert_allclose(batch.information(weights)[0], expected, atol=1e-12)
    N = rng.normal(size=(90, 90))
    scores = np.append(np.bincount(owners, (A @ N * A).sum(axis=1)), (B @ N * B).sum())
    assert_allclose(batch.scores(Product(N[None], None)), scores, atol=1e-11)


def test_a_working_set_gives_way_to_all_the_paths(monkeypatch):
    monkeypatch.setattr(listed, "_WIDE_SUPPORT", 100)
    sizes, take = [], listed.ListPricer._take
    monkeypatch.setattr(
        listed.ListPricer, "_take", lambda *given: sizes.append(len(given[1])) or take(*given)
    )
    rng, ancestors = np.random.default_rng(0), np.eye(70)
    for node in range(1, 70):
        ancestors[node] += ancestors[rng.integers(node)]
    first, last = np.triu_indices(70, 1)
    paths = np.abs(ancestors[first] - ancestors[last])[:, 1:]
    solution = oed.Design(oed.Candidates.from_rows(sparse.csr_array(paths)), "A").solve()
    assert len(sizes) < 5
    assert sizes[0] < sizes[-1] == len(paths)
    V = np.linalg.inv(paths.T * np.asarray(solution.weights) @ paths)
    assert solution.value == pytest.approx(np.trace(V))
    assert np.square(paths @ V).sum(axis=1).max() <= np.trace(V) * 1.001  # Kiefer's theorem


def test_proportional_rows_are_merged_and_others_are_not():
    rng = np.random.default_rng(0)
    base = np.array([[1.0, 3, 0], [0, 2, -7], [1, 3 + 1e-12, 0], [0, 0, 5], [0, 0, 0]])
    kinds, owners = np.arange(40) % 5, np.arange(40) // 7
    X = base[kinds] * rng.normal(size=(40, 1))
    rows, shares = distinct_rows(sparse.csr_array(X), owners, 7)
    assert np.count_nonzero(np.diff(rows.indptr)) == 3 + np.count_nonzero(kinds == 2)
    for owner, weights in enumerate(shares.toarray()):
        own = X[owners == owner]
        assert_allclose(rows.T @ (weights[:, None] * rows.toarray()), own.T @ own, rtol=1e-14)
