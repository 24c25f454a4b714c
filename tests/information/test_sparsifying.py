"""Coordinates that make nested rows short, found from the rows alone."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from oed._information import sparsifying
from oed._information.sparsifying import SparseBasis, cancelling_product, find_basis
from oed.network import Network


def upstream_sums(size, seed):
    """What passes each node of a random river, in which every fifth node splits a third off."""
    random, onward = np.random.default_rng(seed), np.zeros((size, size))
    for node in range(1, size):
        below = random.choice(np.arange(max(node - 4, 0), node), 2)
        np.add.at(onward[:, node], below, [1 / 3, 2 / 3] if node % 5 == 0 else [1, 0])
    differences = np.eye(size) - onward
    return np.triu(np.linalg.inv(differences)), differences


@pytest.mark.parametrize("panel", [50, 10**6])
def test_a_river_with_shuffled_and_rescaled_rows_gives_back_its_differences(panel, monkeypatch):
    monkeypatch.setattr(sparsifying, "PANEL_ENTRIES", panel)
    sums, differences = upstream_sums(150, seed=0)
    random = np.random.default_rng(1)
    rows, columns = random.permutation(300), random.permutation(150)
    scales = 10 ** random.uniform(-6, 6, (300, 1))
    X = (np.vstack([sums, np.eye(150)]) * scales)[rows][:, columns]

    basis = find_basis(sparse.csr_array(X))

    expected = (np.vstack([np.eye(150), differences]) * scales)[rows][:, columns]
    np.testing.assert_allclose(basis.transform.toarray(), differences[columns][:, columns], 1e-13)
    np.testing.assert_allclose(basis.rows.toarray(), expected, rtol=1e-13)  # so zeros are exact


def test_parameters_that_lead_no_row_stay_as_they_are():
    X = np.tril(np.ones((200, 200)))[1::2]
    basis = find_basis(sparse.csr_array(X))
    T = basis.transform.toarray()
    assert basis.rows.nnz == 100
    assert np.linalg.det(T) == pytest.approx(1)
    np.testing.assert_array_equal(basis.rows.toarray(), X @ T)


def test_flows_between_leaves_are_nested_although_none_passes_an_origin():
    tree = nx.balanced_tree(2, 5)
    leaves = [node for node in tree if tree.degree(node) == 1]
    net = Network(tree, {(o, d): 1 for o in leaves for d in leaves[:3]})
    X = sparse.csr_array(sparse.vstack([monitor.X for monitor in net.monitors("destination")]))
    basis = find_basis(X)
    assert np.diff(basis.rows.indptr).max() <= 5 < np.diff(X.indptr).max()
    np.testing.assert_array_equal(basis.rows.toarray(), (X @ basis.transform).toarray())


WITHOUT_GAIN = {
    "short rows": lambda: sparse.eye_array(50) + sparse.eye_array(50, k=1),
    "no entries": lambda: sparse.csr_array((3, 4)),
    "a band": lambda: sparse.diags_array([1.0] * 12, offsets=range(12), shape=(400, 411)),
    "random": lambda: sparse.random(600, 300, density=0.05, random_state=0),
    "paths": lambda: Network(nx.grid_2d_graph(7, 7), routing="single").routing_matrix.T,
    "huge entries": lambda: np.tril(2.0 ** np.subtract.outer(np.arange(60), np.arange(60))),
}


@pytest.mark.parametrize("kind", WITHOUT_GAIN)
def test_rows_that_gain_nothing_have_no_basis(kind):
    assert find_basis(sparse.csr_array(WITHOUT_GAIN[kind]())) is None


def test_the_search_gives_up_on_a_sample(monkeypatch):
    tried, parents = [], sparsifying._parents
    monkeypatch.setattr(sparsifying, "_parents", lambda S, c: tried.extend(c) or parents(S, c))
    find_basis(sparse.csr_array(sparse.random(2000, 1000, density=0.02, random_state=0)))
    assert 0 < len(tried) < 100


def test_a_prior_that_the_basis_would_fill_counts_against_it():
    X = sparse.csr_array(np.tril(np.ones((30, 30))))
    assert find_basis(X) is not None
    assert find_basis(X, sparse.csr_array(np.tile(np.arange(30) % 3 == 0, (50, 1)) * 1.0)) is None


def test_a_product_drops_rounding_errors_and_nothing_else():
    left = sparse.csr_array([[0.1, 0.2, -0.3], [1.0, 1e-12, -1.0], [1e-200, 0, 0], [0, 0, 0]])
    right = sparse.csr_array([[1.0, -1.0], [1.0, 0.0], [1.0, 0.0]])
    assert (left @ right)[0, 0] != 0
    product = cancelling_product(left, right)
    expected = [[0, -0.1], [1e-12, -1], [1e-200, -1e-200], [0, 0]]
    np.testing.assert_allclose(product.toarray(), expected, rtol=1e-3)
    assert product.nnz == 5


def test_dense_rows_and_no_rows_convert():
    T = sparse.csr_array(np.eye(4) - np.eye(4, k=1))
    basis = SparseBasis(T, T)
    assert basis.convert(np.ones((1, 4))).toarray().tolist() == [[1, 0, 0, 0]]
    assert basis.convert(np.zeros((0, 4))).shape == (0, 4)
