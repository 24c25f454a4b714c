import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from oed import Candidates, Design, InvalidInputError

pytestmark = pytest.mark.filterwarnings("error")

X = np.linspace(-2, 3, 11)
F = np.c_[np.ones(11), X]
# The inverse link, and the information of one run about the linear predictor.
FAMILIES = {
    "binomial": (expit, lambda eta: expit(eta) * expit(-eta)),
    "poisson": (np.exp, np.exp),
    "gamma": (np.exp, np.ones_like),
}


def information(candidates):
    return Design(candidates).information(np.ones(len(candidates)))


def both(family, x, theta, variance=None):
    def mean(x, t):
        return FAMILIES[family][0](t[0] + t[1] * x)

    return [
        Candidates.from_formula("x", {"x": x}, variance, family=family, theta=theta),
        Candidates.from_model(mean, x, theta, variance, family=family),
        Candidates.from_model(mean, x, theta, variance, family=family, vectorized=True),
    ]


@pytest.mark.parametrize("variance", [1, 0.05, 3 + X])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_information_has_its_closed_form(family, variance):
    weights = FAMILIES[family][1](F @ [0.5, -1]) / variance
    for candidates in both(family, X, [0.5, -1], variance):
        assert_allclose(information(candidates), F.T * weights @ F, rtol=1e-8)


def test_the_logistic_design_is_not_disturbed_by_saturated_tails():
    """Its points are ±1.5434, where η·tanh(η/2) = 1."""
    x = np.r_[-2000, -700, np.arange(-50, 51), -1.5434, 1.5434, 700, 2000]
    for candidates in both("binomial", x, [0, 1]):
        solution = Design(candidates, "D").solve()
        assert_allclose(solution.weights[-4:-2], 0.5, atol=1e-4)


def test_a_formula_keeps_its_digits_in_both_tails():
    tails = Candidates.from_formula("0 + x", {"x": [-50, 50]}, family="binomial", theta=[1])
    assert_allclose(information(tails), 2 * 2500 * np.exp(-50))


def test_a_poisson_mean_of_zero():
    counts = Candidates.from_model(lambda x, t: t * x, [0, 3], 2.0, family="poisson")
    assert_allclose(information(counts), 9 / 6)
    with pytest.raises(InvalidInputError, match=r"point 0 is exactly 0.*infinite information"):
        Candidates.from_model(lambda x, t: t[0] + t[1] * x, [0, 3], [0, 2], family="poisson")


def test_a_dispersion_matrix_keeps_its_correlation():
    R = np.array([[1, 0.5], [0.5, 2]])
    pairs = Candidates.from_model(lambda x, t: t * x, [1, 4], [1, 9], R, family="poisson")
    covariances = [R * np.outer([1, 3], [1, 3]) * x for x in (1, 4)]
    assert_allclose(pairs[1].covariance, covariances[1])
    expected = np.linalg.inv(covariances[0]) + 16 * np.linalg.inv(covariances[1])
    assert_allclose(information(pairs), expected)


@pytest.mark.parametrize("theta", [{"x": -1, "Intercept": 2}, pd.Series({"x": -1, "Intercept": 2})])
def test_theta_goes_by_name(theta):
    counts = Candidates.from_formula("x", {"x": [5]}, family="poisson", theta=theta)
    assert_allclose(counts[0].covariance, np.exp(3))
    assert_allclose(counts.gradient(lambda t: -t["Intercept"] / t["x"]), [1, 2])


def logistic(formula, x, theta, variance=None, **columns):
    frame = {"x": x, **columns}
    return Candidates.from_formula(formula, frame, variance, family="binomial", theta=theta)


def test_theta_refers_to_the_coding_of_the_candidates():
    grid, made = logistic("center(x)", X, [1, 2]), np.array([2.0, 3, 3])
    G = np.c_[np.ones(3), made - X.mean()]
    expected = G.T * FAMILIES["binomial"][1](G @ [1, 2]) @ G / 0.1
    in_its_own = [1 + 2 * (made.mean() - X.mean()), 2]
    for prior in (
        logistic("center(x)", made, [1, 2], 0.1),
        logistic("center(x)", made, in_its_own, 0.1),
        grid.at({"x": made}, 0.1),
    ):
        design = Design(grid, prior=prior)
        assert_allclose(design.information(np.zeros(11)), expected)
        assert_allclose(information(design.prior.at({"x": made})), expected)


def test_what_would_be_a_guess_at_the_meaning_is_refused():
    grid = logistic("center(x)", X, [1, 2])
    with pytest.raises(InvalidInputError, match="unclear what theta means"):
        Design(grid, prior=logistic("center(x)", [2, 3], [0, 1]))
    with pytest.raises(InvalidInputError, match="none in the prior"):
        Design(grid, prior=Candidates.from_formula("center(x)", {"x": [2, 3]}))
    Design(grid, prior=Candidates.from_formula("center(x)", {"x": [2, 3]}, 1))
    with pytest.raises(InvalidInputError, match=r"no value for 'x\[T.c\]'"):
        logistic("x", ["a", "b"], [0, 1]) + logistic("x", ["a", "c"], [0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "logit", "theta": [0, 1]}, "family must be"),
        ({"family": "binomial"}, "needs theta.*'Intercept', 'x'"),
        ({"theta": [0, 1]}, "Give a family"),
        ({"family": "poisson", "theta": [1]}, "length 1.*2 parameters"),
        ({"family": "poisson", "theta": {"x": 1}}, "no entry for 'Intercept'"),
        ({"family": "poisson", "theta": {"x": 1, "b": 0}}, "'b', which is no parameter"),
        ({"family": "poisson", "theta": [0, 300]}, "too large"),
        ({"family": "binomial", "theta": [900, 1]}, "certain in every row"),
    ],
)
def test_bad_formulas(options, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_formula("x", {"x": X}, **options)


@pytest.mark.parametrize(("family", "x"), [("binomial", 1.5), ("poisson", -1), ("gamma", 0)])
def test_a_mean_outside_the_range(family, x):
    with pytest.raises(InvalidInputError, match=f"point 1 is .* a {family} mean must be"):
        Candidates.from_model(lambda x, t: t * x, [0.5, x], 1.0, family=family)
