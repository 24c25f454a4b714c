"""Hessians as operators, and sums of block forms, against dense matrices."""

import numpy as np
import oracle
import pytest
from internals import task_of
from numpy.testing import assert_allclose
from scipy import sparse

import oed
from oed._information import Information
from oed._information.batches import SparseBatch


def chains(rng):
    """Light blocks: each row has two entries."""
    blocks = [np.eye(10) + np.roll(np.eye(10), 1, 1) * rng.normal(size=10) for _ in range(36)]
    X = [sparse.block_diag(blocks[3 * i : 3 * i + 3]).toarray()[i % 2 :: 2] for i in range(12)]
    return oracle.Model(X, [np.eye(15)] * 12, 0.3 * np.eye(30), as_sparse=True)


MODELS = {
    "dense": lambda rng: oracle.dense_model(rng, prior=True),
    "diagonal": lambda rng: oracle.block_model(rng, [1] * 12, prior=True),
    "blocks": lambda rng: oracle.block_model(rng, [1, 3, 3, 5]),
    "chains": chains,
    "coupled": lambda rng: oracle.block_model(rng, [3] * 70, joining=4),
}


def setting(name):
    rng = np.random.default_rng(0)
    model = MODELS[name](rng)
    weights = rng.dirichlet(np.full(len(model.X), 5.0))
    information = Information(task_of(model.design("A")).objective.problem, weights)
    return rng, model, information, np.linalg.inv(model.information(weights))


@pytest.mark.parametrize("name", ["dense", "diagonal", "blocks", "chains"])
def test_products_diagonals_and_factors(name):
    rng, model, information, V = setting(name)
    parts, hessian = model.informations, oed.AOptimal().derivatives(information).hessian
    scores = np.einsum("iab,ab->i", parts, V @ V) / np.trace(V)
    expected = 2 * np.einsum("iab,jba->ij", parts @ V, parts @ V @ V) / np.trace(V)
    expected -= np.outer(scores, scores)
    vector = rng.normal(size=len(parts))
    assert_allclose(hessian(), expected, atol=1e-10)
    assert_allclose(hessian.times(vector), expected @ vector, atol=1e-10)
    if name == "diagonal":
        assert_allclose(hessian.diagonal(), expected.diagonal(), atol=1e-10)
    if name == "dense":
        assert_allclose(sum(F @ C @ F.T for F, C in hessian.factors()), expected, atol=1e-10)
    if name == "chains":
        assert all(isinstance(batch, SparseBatch) for batch in information._layout.batches)


@pytest.mark.parametrize("name", MODELS)
def test_block_forms_add_and_scale(name):
    rng, model, information, V = setting(name)
    c, parts = rng.normal(size=len(V)), model.informations
    form = (
        np.float64(2) * information.sandwich() - information.inverse / 3 + information.sandwich(c)
    )
    N = 2 * V @ V - V / 3 + np.outer(V @ c, V @ c)
    assert_allclose(information.scores(form), np.einsum("iab,ab->i", parts, N), rtol=1e-8)
    expected = np.einsum("iab,jba->ij", parts @ N, parts @ N)
    assert_allclose(information.curvature(form, form), expected, atol=1e-8 * expected.max())


def test_large_sparse_blocks_in_single_precision(dense_factor):
    """Trees of 300 nodes, with a row for each node's ancestors and one for the node itself."""
    rng = np.random.default_rng(0)
    paths = np.eye(300)
    for node in range(1, 300):
        paths[node] += paths[rng.integers(node)]
    A = sparse.block_diag([np.vstack([paths, np.eye(300)])] * 2).toarray()
    problem = task_of(oracle.rows_design(sparse.csr_array(A))).objective.problem
    information, P = Information(problem, np.ones(1200)), A @ np.linalg.inv(A.T @ A) @ A.T
    assert problem.layout.batches[0]._sparse_panels(information.inverse.on(0)) is not None
    assert_allclose(
        information.curvature(information.inverse, information.inverse), P * P, atol=1e-5
    )
