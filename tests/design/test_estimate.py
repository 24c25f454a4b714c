import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from oed import AOptimal, Candidates, Design, Experiment, InvalidInputError, NotEstimableError
from oed._candidates.candidates import as_parts
from oed._candidates.joining import join
from oed._inference import estimate as inference

WEIGHTS = np.array([0.5, 0, 0.3, 0.2])
NAMES = ["a", "b", "c", "d"]


def estimate(candidates, observed, *arguments, **options):
    observed = observed and join(as_parts(observed))
    return inference.estimate(join(as_parts(candidates)), observed, *arguments, **options)


def model(form=np.array, units=1.0):
    """Four candidates and a prior, each of two correlated responses on three parameters."""
    rng = np.random.default_rng(0)
    X, roots = rng.standard_normal((5, 2, 3)), rng.standard_normal((5, 2, 4))
    S = roots @ roots.transpose(0, 2, 1)
    names = [*NAMES, "old"]
    experiments = [Experiment(form(X[i] * units), S[i], name=names[i]) for i in range(5)]
    candidates = Candidates(experiments[:4], parameters=["p", "q", "r"])
    return candidates, Candidates(experiments[4:]), X, S, rng.standard_normal((5, 2))


def least_squares(X, S, y, weights):
    terms = [w * x.T @ np.linalg.inv(s) for x, s, w in zip(X, S, weights, strict=True)]
    C = np.linalg.inv(sum(term @ x for term, x in zip(terms, X, strict=True)))
    return C @ sum(term @ v for term, v in zip(terms, y, strict=True)), C


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-9, 1, 1e9])])
@pytest.mark.parametrize("K", [None, np.array([[1.0, 0], [2, 1], [0, -1]])])
def test_generalised_least_squares_in_any_units(form, units, K):
    candidates, prior, X, S, y = model(form, units)
    theta, C = least_squares(X, S, y, [*WEIGHTS, 1])
    target = None if K is None else form(K * units[:, None])
    found = estimate(candidates, prior, target, WEIGHTS, y[:4], n=25, prior=y[4])
    K = np.diag(1 / units) if K is None else K
    assert_allclose(found.values, K.T @ theta)
    assert_allclose(found.standard_errors, np.sqrt(np.diag(K.T @ C @ K) / 25))


@pytest.mark.parametrize(
    "arrange",
    [
        lambda y: {"d": y[3], "a": y[0], "c": y[2]},
        lambda y: dict(zip(NAMES, y, strict=False)),
        lambda y: y[[0, 2, 3]],
        lambda y: y[[0, 2, 3]].ravel(),
        lambda y: [y[0], None, y[2], y[3].tolist()],
        lambda y: pd.DataFrame(y[[3, 2, 0]], index=["d", "c", "a"]),
    ],
)
def test_ways_to_give_observations_and_a_prior_of_zero(arrange):
    candidates, prior, X, S, y = model()
    y[4] = 0
    expected, _ = least_squares(X, S, y, [*WEIGHTS, 1])
    assert_allclose(estimate(candidates, prior, None, WEIGHTS, arrange(y)).values, expected)


def test_singular_information():
    candidates = Candidates.from_rows(np.vander([-1, 0.5, 1], 3), 4, parameters=["x2", "x", "1"])
    weights = np.array([0, 1.0, 0])
    found = estimate(candidates, None, np.array([[0.25], [0.5], [1]]), weights, [7.0], n=100)
    assert_allclose([found.values, found.standard_errors], [[7], [0.2]])
    with pytest.raises(NotEstimableError, match="'x2'"):
        estimate(candidates, None, None, weights, [7.0])


def test_a_cubic_in_raw_units_is_recovered():
    F = np.vander(np.linspace(900, 1000, 9), 4)
    theta = np.array([1e-9, -2e-6, 3e-3, 4])
    found = estimate(Candidates.from_rows(F), None, None, np.full(9, 1 / 9), F @ theta)
    assert_allclose(found.values, theta, rtol=1e-8)


def test_many_blocks_joined_by_a_total():
    pairs, block = 20_000, np.array([[1.0, 1], [0, 2]])
    X = sparse.kron(sparse.identity(pairs), block, "csr")
    total = Candidates([Experiment(sparse.csr_array(np.ones((1, 2 * pairs))), 1000)])
    theta = np.random.default_rng(0).random(2 * pairs)
    candidates = Candidates([Experiment(X)])
    found = estimate(candidates, total, None, np.ones(1), [X @ theta], prior=theta.sum())
    assert_allclose(found.values, theta, atol=1e-9)
    C = np.linalg.inv(block.T @ block)
    sherman_morrison = np.diag(C) - C.sum(axis=1) ** 2 / (1000 + pairs * C.sum())
    assert_allclose(found.standard_errors**2, np.tile(sherman_morrison, pairs))


def test_simulated_error_is_the_designs_value_over_n():
    candidates, prior, X, S, _ = model()
    K, theta, n = np.array([[1.0, 0], [2, 1], [0, -1]]), np.array([3.0, -1, 2]), 50
    solution = Design(candidates, AOptimal(K), prior=prior, total=2).solve()
    weights, rng = np.append(solution.weights, 1), np.random.default_rng(1)
    errors = []
    for _ in range(500):
        y = [
            rng.multivariate_normal(X[i] @ theta, S[i] / (n * w)) if w else None
            for i, w in enumerate(weights)
        ]
        found = solution.estimate(y[:4], n=n, prior=y[4])
        errors.append(found.values - K.T @ theta)
    assert np.sum(found.standard_errors**2) == pytest.approx(solution.value / n)
    assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), found.standard_errors, rtol=0.1)


def test_names_text_table_and_immutability():
    candidates, _, _, _, y = model()
    found = estimate(candidates, None, np.eye(3)[:, [2, 0]], WEIGHTS, y[:4])
    assert found.names == ("r", "p")
    assert repr(found).splitlines()[1].split()[:2] == ["r", f"{found.values[0]:.6g}"]
    assert found.to_frame().loc["p"].tolist() == [found.values[1], found.standard_errors[1]]
    assert not pickle.loads(pickle.dumps(found)).values.flags.writeable


@pytest.mark.parametrize(
    ("observations", "options", "message"),
    [
        ({"a": [1, 2], "c": [1, 2]}, {}, "nothing for experiment 'd'"),
        ({"dd": [1, 2]}, {}, "Did you mean 'd'"),
        ([[1, 2], [1], [1, 2]], {}, "experiment 'c' must have length 2"),
        ([[1, 2], [1, np.nan], [1, 2]], {}, "experiment 'c' holds nan"),
        ([[1, 2]], {}, "each of the 3 experiments used"),
        (np.ones((3, 2)), {"n": 0}, "positive"),
        (np.ones((3, 2)), {"prior": [1, 2]}, "has no prior"),
    ],
)
def test_bad_observations(observations, options, message):
    with pytest.raises(InvalidInputError, match=message):
        estimate(model()[0], None, None, WEIGHTS, observations, **options)
