"""Each fast path against a dense calculation."""

import numpy as np
import oracle
import pytest
from internals import task_of
from scipy import sparse

import oed
from oed._information import Information, layout
from oed._information.batches import SingleBatch, SparseBatch, StackedBatch


def tall(rng):
    X = [rng.normal(size=(40, 3)) for _ in range(6)]
    return oracle.Model(X, [np.eye(40)] * 6)


def large_sparse_blocks(rng):
    X = [np.kron(np.eye(2), np.ones((70, 70))) * (rng.random((140, 140)) < 0.08) for _ in range(8)]
    X = [x * rng.normal(size=x.shape) for x in X]
    return oracle.Model(X, [np.eye(140)] * 8, 0.1 * np.eye(140), as_sparse=True)


MODELS = {
    "dense": (lambda rng: oracle.dense_model(rng, prior=True), SingleBatch),
    "tall": (tall, SingleBatch),
    "diagonal": (lambda rng: oracle.block_model(rng, [1] * 12, prior=True), SparseBatch),
    "blocks": (lambda rng: oracle.block_model(rng, [1, 1, 3, 3, 3, 5], prior=True), StackedBatch),
    "large blocks": (large_sparse_blocks, SingleBatch),
    "diagonal + rows": (lambda rng: oracle.block_model(rng, [1] * 210, joining=4), SparseBatch),
    "blocks + rows": (lambda rng: oracle.block_model(rng, [3] * 70, joining=4), StackedBatch),
    "blocks + prior": (
        lambda rng: oracle.block_model(rng, [1, 2] * 70, prior=True, joining=4),
        StackedBatch,
    ),
}


def target(kind, rng, size):
    picks = np.eye(size)[:, rng.permutation(size)[: size // 2 + 1]] * 1.5
    wide = rng.normal(size=(size, 2))
    return {
        "identity": None,
        "local": picks,
        "wide": wide,
        "mixed": np.c_[picks, wide[:, 0]],
        "vector": wide[:, :1],
    }[kind]


def dense_derivatives(letter, model, weights, K):
    """Of log(value), from the textbook formulas."""
    V = np.linalg.inv(model.information(weights))
    K = np.eye(len(V)) if K is None else K
    C, parts = K.T @ V @ K, model.informations
    N = V @ K @ (np.eye(len(C)) if letter == "A" else np.linalg.inv(C)) @ K.T @ V
    scores = np.einsum("iab,ab->i", parts, N)
    mixed = np.einsum("iab,jba->ij", parts @ V, parts @ N)
    if letter == "A":
        total = np.trace(C)
        return -scores / total, 2 * mixed / total - np.outer(scores, scores) / total**2
    return -scores / len(C), (2 * mixed - np.einsum("iab,jba->ij", parts @ N, parts @ N)) / len(C)


@pytest.mark.parametrize("kind", ["identity", "local", "wide", "mixed", "vector"])
@pytest.mark.parametrize("letter", "ADE")
@pytest.mark.parametrize("name", MODELS)
def test_value_and_derivatives_match_dense_formulas(name, letter, kind):
    rng = np.random.default_rng(1)
    make, batch_type = MODELS[name]
    model = make(rng)
    K = target(kind, rng, model.X[0].shape[1])
    design = model.design(oracle.CRITERIA[letter](K))
    weights = rng.dirichlet(np.full(len(model.X), 5.0))
    task = task_of(design)
    assert any(isinstance(batch, batch_type) for batch in task.objective.problem.layout.batches)
    assert (task.objective.problem.layout.joining is not None) == ("+" in name)
    expected = oracle.value(letter, model.information(weights), K)
    assert design.value(weights) == pytest.approx(expected, rel=1e-9)
    if letter != "E":
        gradient, hessian = task.objective.criterion.derivatives(
            Information(task.objective.problem, weights)
        )
        expected_gradient, expected_hessian = dense_derivatives(letter, model, weights, K)
        np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-7, atol=1e-10)
        np.testing.assert_allclose(hessian(), expected_hessian, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("p", [0.6, 1e-3, -0.5, -8])
@pytest.mark.parametrize("name", ["dense", "blocks", "blocks + rows"])
def test_kiefer_derivatives_match_finite_differences(name, p):
    rng = np.random.default_rng(2)
    model = MODELS[name][0](rng)
    weights, direction = rng.dirichlet(np.full(len(model.X), 5.0)), rng.normal(size=len(model.X))

    def log_value(step):
        eigenvalues = np.linalg.eigvalsh(model.information(weights + step * direction))
        return -np.log(np.mean(eigenvalues**p)) / p

    design = model.design(oed.Kiefer(p))
    gradient, hessian = oed.Kiefer(p).derivatives(
        Information(task_of(design).objective.problem, weights)
    )
    low, middle, high = map(log_value, (-1e-4, 0, 1e-4))
    assert np.log(design.value(weights)) == pytest.approx(middle, abs=1e-10)
    assert gradient @ direction == pytest.approx((high - low) / 2e-4, rel=1e-4)
    assert direction @ hessian() @ direction == pytest.approx(
        (high - 2 * middle + low) / 1e-8, rel=1e-3
    )


@pytest.mark.parametrize("tiny", [1e-5, 1e-11, 0.0])
@pytest.mark.parametrize("order", [1, 3])
def test_woodbury_survives_blocks_that_only_the_joining_rows_reveal(order, tiny):
    rng = np.random.default_rng(3)
    model = oracle.block_model(rng, [order] * (210 // order), joining=6)
    for X in model.X[1:-1]:
        X[:, :2] = 0
    weights = np.full(len(model.X), 0.1)
    weights[0] = tiny
    design = model.design("A")
    assert task_of(design).objective.problem.layout.joining is not None
    assert design.value(weights) == pytest.approx(
        oracle.value("A", model.information(weights)), rel=1e-9
    )
    gradient, hessian = oed.AOptimal().derivatives(
        Information(task_of(design).objective.problem, weights)
    )
    expected_gradient, expected_hessian = dense_derivatives("A", model, weights, None)
    np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-6)
    np.testing.assert_allclose(hessian(), expected_hessian, rtol=1e-5, atol=1e-7)
    weights[[0, -1]] = 0
    assert design.value(weights) == np.inf


@pytest.mark.parametrize("letter", "ADE")
@pytest.mark.parametrize("name", ["diagonal", "blocks", "diagonal + rows", "blocks + prior"])
def test_structure_does_not_change_the_optimum(name, letter):
    rng = np.random.default_rng(4)
    model = MODELS[name][0](rng)
    rotation = np.linalg.qr(rng.normal(size=(model.X[0].shape[1],) * 2))[0]
    prior = None if model.prior is None else model.prior @ rotation
    rotated = oracle.Model([X @ rotation for X in model.X], model.covariances, prior)
    solution, expected = (
        model.design(letter).solve("newton"),
        rotated.design(letter).solve("newton"),
    )
    assert solution.value == pytest.approx(expected.value, rel=2e-6)
    assert solution.value == pytest.approx(
        oracle.value(letter, model.information(solution.weights))
    )


def test_blocks_too_large_to_keep_are_recomputed(monkeypatch):
    model = MODELS["blocks"][0](np.random.default_rng(5))
    expected = model.design("A").solve("clarabel").value
    monkeypatch.setattr(layout, "_KEPT_ENTRIES", 0)
    monkeypatch.setattr("oed._information.batching._WORTH_THREADS", 0)
    assert model.design("A").solve("newton").value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("letter", "AD")
def test_working_set_meets_the_equivalence_theorem_on_all_candidates(letter, stored):
    F = np.random.default_rng(6).normal(size=(40_000, 6))
    solution = oracle.rows_design(stored(F), letter).solve("newton")
    V = np.linalg.inv(F.T @ (F * solution.weights[:, None]))
    N, limit = (V @ V, np.trace(V)) if letter == "A" else (V, 6)
    assert ((F @ N) * F).sum(axis=1).max() <= limit * (1 + 1e-5)
    assert len(solution.support) <= 21


@pytest.mark.parametrize("letter", "ADE")
def test_working_set_with_budgets_agrees_with_a_conic_backend(letter):
    rng = np.random.default_rng(7)
    candidates = oed.Candidates.from_rows(rng.normal(size=(2400, 3)), groups=np.arange(2400) // 2)
    design = oed.Design(candidates, letter)
    design = design.subject_to(design.w <= 0.05, rng.uniform(size=(2, 1200)) @ design.w <= 0.2)
    assert design.solve("newton").value == pytest.approx(design.solve("clarabel").value, rel=2e-6)


def test_working_set_with_a_budget_in_place_of_a_total():
    """Dividing each row by the root of its cost turns the budget into a total."""
    rng = np.random.default_rng(9)
    F, cost = rng.normal(size=(40_000, 4)), rng.uniform(1, 5, 40_000)
    design = oracle.rows_design(F, total=None)
    expected = oracle.rows_design(F, variance=cost, total=100).solve().value
    assert design.subject_to(cost @ design.w <= 100).solve().value == pytest.approx(expected, 2e-6)


def test_g_on_a_fine_grid_uses_the_working_set():
    solution = oracle.rows_design(oracle.polynomial(np.linspace(-1, 1, 50_001), 4), "G").solve()
    assert solution.value == pytest.approx(5, rel=1e-6)


def test_working_set_finds_the_one_candidate_that_reveals_a_parameter():
    F = np.c_[np.random.default_rng(8).normal(size=(50_000, 3)), np.zeros(50_000)]
    F[31_337] = [0, 0, 0, 1e-3]
    assert oracle.rows_design(F, "D").solve("newton").weights[31_337] == pytest.approx(
        0.25, abs=1e-5
    )


def test_fine_grid_gives_the_known_design():
    """A cubic's D-optimal design has weight 1/4 on ±1 and ±1/√5 (Guest, 1958)."""
    x = np.linspace(-1, 1, 100_001)
    solution = oracle.rows_design(oracle.polynomial(x, 3), "D").solve()
    best = oracle.polynomial([-1, -(5**-0.5), 5**-0.5, 1], 3)
    assert solution.value == pytest.approx(oracle.value("D", best.T @ best / 4), rel=1e-6)
