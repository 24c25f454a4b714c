"""The sparse factor on hard designs, against sixty digits.

Rows have small whole entries times powers of two, so that what depends on what is exact.
"""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from exact_arithmetic import Model
from internals import task_of
from numpy.testing import assert_allclose

import oed
from oed._information import Information

SIZE = 20
EYE = np.eye(SIZE)


@pytest.fixture(autouse=True)
def small_models_have_coupling_rows_and_subsystems(sparse_factor, monkeypatch):
    monkeypatch.setattr("oed._information.partition._LONG", 9)
    monkeypatch.setattr("oed._information.elimination.system._SUBSYSTEM", 8)


def edges(graph, spread=0):
    rows = nx.incidence_matrix(graph, oriented=True).T.toarray()
    return rows * 2.0 ** np.random.default_rng(0).integers(-spread, spread + 1, (len(rows), 1))


GRID, CHAIN = edges(nx.grid_2d_graph(4, 5), 3), edges(nx.path_graph(SIZE), 2)
FOREST = edges(nx.disjoint_union(nx.star_graph(9), nx.path_graph(10)))
COUNTS = np.random.default_rng(1).integers(4, size=(2, SIZE)).clip(max=2) * 1.0
MODELS = {
    "field": Model(EYE, prior=np.vstack([GRID, EYE / 64])),
    "D of a grid": Model(np.vstack([GRID, EYE[::3]]), "D"),
    "hub": Model(np.vstack([edges(nx.star_graph(SIZE - 1), 2), EYE[::2], COUNTS[:1]])),
    "precise counts": Model(np.vstack([FOREST, EYE]), prior=1024 * COUNTS),
    "counts reveal the levels": Model(np.vstack([FOREST, COUNTS]), "D", EYE[:, :3]),
    "nested": Model(np.vstack([np.tri(SIZE), EYE[::2]])),
    "contrasts": Model(GRID, K=GRID[:18].T),
    "D of most": Model(np.vstack([CHAIN, EYE]), "D", EYE[:, 1:18]),
    "c, singular at the optimum": Model(np.vstack([GRID, EYE[:2]]), K=EYE[:, [7]] - EYE[:, [13]]),
}


@cache
def designs(name):
    """Weights over many decades, the last with zeros, each with its exact value and scores."""
    rng, model = np.random.default_rng(0), MODELS[name]
    weights = 10.0 ** (-np.array([[1], [14], [4]]) * rng.random((3, len(model.rows))))
    weights[2, rng.random(len(model.rows)) < 0.15] = 0.0
    return [(each / each.sum(), *model.exact(each / each.sum())) for each in weights]


@pytest.mark.parametrize("careful", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_values_gradients_and_minorants(name, careful):
    objective = task_of(MODELS[name].design()).objective
    for number, (weights, value, scores) in enumerate(designs(name)):
        point = objective.at(weights, careful=careful)
        if number == 0:
            assert point.information._sparse is not None
        if careful or number == 0:
            assert point.value == pytest.approx(value, rel=1e-8)
        if not (value < np.inf and point.value < np.inf and point.is_regular):
            continue
        own, base = scores[: len(weights)], scores[len(weights) :].sum()
        if careful:
            assert_allclose(-point.gradient, own, atol=1e-6 * own.max())
        # The exact tangent is a minorant, and so is whatever lies below it.
        minorant = point.minorant()
        # Only the sparse factor rounds to one side. The dense one's tangent may be a nearby one.
        rounding = 1e-8 if point.information._sparse is None else objective.rounding + 1e-14
        for other in (weights, (weights + np.eye(len(own))[own.argmax()]) / 2, 0 * own + 1):
            tangent = value / (base + own @ other)
            assert minorant.level / minorant.at(other) <= tangent * (1 + rounding)


def assert_proved(solution, value, bound):
    """The exact bound is that of the solution's own weights, which may be the weaker one."""
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(value, rel=1e-9)
    assert bound * (1 - 2e-6) <= solution.lower_bound <= value


@pytest.mark.parametrize("name", ["field", "D of a grid", "hub", "precise counts"])
def test_solutions_under_caps(name):
    model = MODELS[name]
    design, count = model.design(), len(model.rows)
    solution = design.subject_to(design.w <= 1 / 10).solve()
    value, scores = model.exact(solution.weights)
    reach = scores[count:].sum() + np.sort(scores[:count])[-10:].mean()
    assert reach < 1.001
    assert_proved(solution, value, value / reach)


def test_a_singular_optimum_is_a_shortest_path():
    """By Elfving's theorem, a difference of potentials costs the square of its path's length."""
    graph = nx.Graph()
    for row in GRID:
        graph.add_edge(*np.flatnonzero(row), weight=1 / row.max())
    optimum = nx.shortest_path_length(graph, 7, 13, "weight") ** 2
    solution = Model(GRID, K=EYE[:, [7]] - EYE[:, [13]]).design().solve()
    assert solution.lower_bound <= optimum <= solution.value * (1 + 1e-12)
    assert solution.value == pytest.approx(optimum, rel=1e-6)


def test_two_scenarios():
    models = MODELS["field"], Model(EYE, prior=np.vstack([CHAIN, EYE / 4]))
    solution = oed.robust.bayesian([model.design() for model in models]).solve()
    values, scores = zip(*(model.exact(solution.weights) for model in models), strict=True)
    reach = np.mean([part[SIZE:].sum() for part in scores])
    reach += (scores[0][:SIZE] + scores[1][:SIZE]).max() / 2
    assert_proved(solution, np.prod(values) ** 0.5, np.prod(values) ** 0.5 / reach)


def test_a_null_vector_keeps_its_digits_beside_a_weak_link():
    """Without the only level, contrasts are still estimable. On a tree their variances add up."""
    rows = np.vstack([edges(nx.path_graph(SIZE)), EYE[:1]])
    rows[9] /= 2**11
    problem = task_of(Model(rows, K=rows[:18].T).design()).objective.problem
    information = Information(problem, np.append(np.full(19, 0.1), 0.0), careful=False)
    assert information.trace(rows[:18].T) == pytest.approx(180, rel=1e-6)
    assert information._sparse is not None


@pytest.mark.parametrize("precision", [1.0, 2.0**26])
def test_estimates_and_reports_beside_precise_counts(precision):
    model = Model(np.vstack([FOREST, EYE]), prior=precision * COUNTS[:1])
    rng = np.random.default_rng(0)
    truth, weights = rng.normal(size=SIZE), rng.dirichlet(np.ones(len(model.rows)))
    solution = model.design().certify(weights)
    estimate = solution.estimate(model.rows @ truth, n=1, prior=model.prior @ truth)
    covariance = model.directions(weights).astype(float)
    assert_allclose(estimate.values, truth, atol=1e-9)
    assert_allclose(estimate.covariance, covariance, atol=1e-8 * covariance.max())
    assert_allclose(estimate.standard_errors**2, covariance.diagonal(), rtol=1e-8)
    if precision == 1:
        assert_allclose(solution.report(runs=1).standard_errors ** 2, covariance.diagonal(), 1e-8)
