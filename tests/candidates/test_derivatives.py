"""Vectorised means, a user's own Jacobian, and gradients of functions of the parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oed import Candidates, COptimal, Design, InvalidInputError
from oed._tables.alignment import by_parameter

pytestmark = pytest.mark.filterwarnings("error")

DOSES = np.linspace(0.5, 500, 40)
THETA = [6, 7.5, 120, 7]


def rows(candidates):
    return np.vstack([experiment.X for experiment in candidates])


def emax(x, t):
    return t[0] + t[1] * x ** t[3] / (x ** t[3] + t[2] ** t[3])


def slopes(x, t):
    share = x ** t[3] / (x ** t[3] + t[2] ** t[3])
    bend = t[1] * share * (1 - share)
    return np.stack([x**0, share, -bend * t[3] / t[2], bend * np.log(x / t[2])], axis=-1)


def test_a_smooth_vectorised_mean_takes_few_calls():
    sizes = []

    def counted(x, t):
        sizes.append(len(x))
        return emax(x, t)

    found = Candidates.from_model(counted, DOSES, THETA, vectorized=True)
    assert_allclose(rows(found), slopes(DOSES, THETA), atol=1e-9)
    assert sizes.count(len(DOSES)) == 1 + 6 * 4
    assert len(sizes) < 100


def test_a_vectorised_mean_gets_the_same_care():
    x = np.linspace(0, 3, 13)
    with pytest.raises(InvalidInputError, match="no derivative in parameter 0 at point 4"):
        Candidates.from_model(lambda x, t: abs(x - t), x, 1.0, vectorized=True)
    with pytest.warns(UserWarning, match="few correct digits") as caught:
        Candidates.from_model(lambda x, t: np.exp(-t * x).round(6), x, 1.0, vectorized=True)
    assert caught[0].filename == __file__
    steep = Candidates.from_model(lambda x, t: t[0] + np.exp(t[1] * x), x, [1, 12], vectorized=True)
    assert_allclose(rows(steep), np.c_[x**0, x * np.exp(12 * x)], rtol=1e-8)


def test_a_vectorised_mean_of_a_table_with_two_responses():
    frame = pd.DataFrame({"x": [1.0, 2, 3], "arm": list("aba")})
    found = Candidates.from_model(
        lambda p, t: np.column_stack([t["u"] * p.x, t["v"] * (p["arm"] == "b")]),
        frame,
        {"u": 1, "v": 2},
        lambda p: np.column_stack([p["x"], 2 * p["x"]]),
        vectorized=True,
    )
    for experiment in (found[1], found.at({"arm": ["b"], "x": [2]})[0]):
        assert_allclose(experiment.X, [[2, 0], [0, 1]])
        assert_allclose(experiment.covariance, [2, 4])


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda x, t: t * x.sum(), r"must return shape \(3,\)"),
        (lambda x, t: [t * x, x], r"returns shape \(2, 3\)"),
        (lambda x, t: [t * x, x, 5 * x], "any number of points"),
        (lambda x, t: t * x / x.max(), "gives other values"),
        (lambda x, t: np.where(x == 2, np.nan, t), "point 1 holds nan"),
    ],
)
def test_bad_vectorised_means(mean, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_model(mean, [1, 2, 3], 1.0, vectorized=True)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_jacobian_is_used_as_it_is(vectorized):
    def by_name(x, t):
        return dict(zip("dcb", slopes(x, t).T[::-1], strict=False), a=1)

    for jacobian in (slopes, by_name):
        found = Candidates.from_model(
            emax, DOSES, THETA, parameters=list("abcd"), jacobian=jacobian, vectorized=vectorized
        )
        assert_allclose(rows(found), slopes(DOSES, THETA), rtol=1e-13, atol=1e-14)
        assert_allclose(rows(found.at([1e6])), [slopes(1e6, THETA)], atol=1e-14)


def test_a_jacobian_settles_a_kink_or_a_noisy_mean():
    kinked = Candidates.from_model(
        lambda x, t: max(x - t, 0), [0, 1, 2], 1.0, jacobian=lambda x, t: -1.0 * (x > t)
    )
    assert rows(kinked).ravel().tolist() == [0, 0, -1]
    Candidates.from_model(lambda x, t: emax(x, t).round(4), DOSES, THETA, jacobian=slopes)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("jacobian", "message"),
    [
        (lambda x, t: slopes(x, t) * [1, 1, -1, 1], "for parameter 2 at point"),
        (lambda x, t: slopes(x, t) * [1, 1, 1, 1.01], "for parameter 3 at point"),
        (lambda x, t: slopes(x, t) * [1, 0, 1, 1], "gives 0 for parameter 1"),
        (lambda x, t: slopes(x, t)[..., ::-1], "in the order of theta"),
        (lambda x, t: slopes(x, t)[..., :3].T, r"must have shape \((40, 4|4,)\)"),
        (lambda x, t: slopes(x, t) * np.nan, "holds nan for parameter 0 at point 0"),
        ("exact", "must be a function"),
    ],
)
def test_bad_jacobians(jacobian, message, vectorized):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_model(emax, DOSES, THETA, jacobian=jacobian, vectorized=vectorized)


def test_gradients_have_their_closed_form():
    model = Candidates.from_model(lambda x, t: t["s"] * x, [1], {"a": 4.0, "e": 0.5, "s": 20.0})

    def area(t):
        return t["s"] * (1 / t["e"] - 1 / t["a"])

    assert_allclose(model.gradient(area), [1.25, -80, 1.75])
    assert_allclose(model.gradient(lambda t: [area(t), t["a"]]), [[1.25, 1], [-80, 0], [1.75, 0]])
    assert_allclose(model.gradient(area, {"s": 1, "e": 1, "a": 2}), [0.25, -1, 0.5])


def test_the_design_for_a_minimum_effective_dose():
    """Dette, Bretz, Pepelyshev and Pinheiro (2008), Table 2, as DoseFinding's tests quote it."""
    model = Candidates.from_model(
        lambda x, t: t[0] + t[1] * x / (t[2] + x), np.arange(0, 151, 6.25), [0, 2 / 3, 25]
    )
    design = Design(model, COptimal(model.gradient(lambda t: 0.2 * t[2] / (t[1] - 0.2))))
    assert_allclose(design.solve().weights[[0, 3, -1]], [0.442, 0.5, 0.058], atol=1e-3)


def test_bad_gradients():
    model = Candidates.from_model(emax, DOSES, THETA)
    with pytest.raises(InvalidInputError, match="f has no derivative in parameter 3"):
        model.gradient(lambda t: abs(t[3] - 7))
    with pytest.raises(InvalidInputError, match="f at theta holds nan"):
        model.gradient(lambda t: np.nan)
    with pytest.raises(InvalidInputError, match="several guesses"):
        (model + Candidates.from_model(emax, DOSES, [1, 1, 1, 1])).gradient(sum)
    with pytest.raises(InvalidInputError, match="no guess"):
        Candidates.from_rows(np.eye(2)).gradient(sum)


def test_a_labelled_target_is_put_in_the_parameters_order():
    candidates = Candidates.from_rows(np.eye(2), parameters=["a", "b"])
    K = pd.DataFrame({"c": [1, 2]}, index=["b", "a"])
    assert by_parameter(K, candidates.parameters, "K").c.tolist() == [2, 1]
    with pytest.raises(InvalidInputError, match="no entry for 'a'"):
        by_parameter(K[:1], candidates.parameters, "K")
