import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oed import Candidates, Design, Experiment, InvalidInputError

pytestmark = pytest.mark.filterwarnings("error")

TABLE = pd.DataFrame({"x": np.arange(9.0), "oil": list("abc") * 3, "k": [1, 2, 3] * 3})
Pair = namedtuple("Pair", "u v")


def rows(candidates):
    return np.vstack([experiment.X for experiment in candidates])


def growth(x, theta):
    return np.exp(theta[0] * x)


def test_a_formula_keeps_its_coding():
    model = Candidates.from_formula("center(x) + oil + C(k)", TABLE, 2)
    frame = pd.DataFrame({"k": [3.0, 3], "oil": "b", "x": [20, 1], "note": 0}, index=["p", "q"])
    given = frame.copy()
    found = model[2:5].at(frame)
    assert_allclose(rows(found), [[1, 16, 1, 0, 0, 1], [1, -3, 1, 0, 0, 1]])
    assert (found.names, found.parameters) == (("p", "q"), model.parameters)
    assert_allclose(found[0].covariance, 2)
    assert frame.equals(given)
    assert found.settings.equals(given)
    assert_allclose(rows((found + model).at(frame)), rows(found))


@pytest.mark.parametrize("types", [{}, {"oil": "category", "k": "category"}])
@pytest.mark.parametrize(
    "formula",
    ["poly(x, 3) * oil", "bs(x, df=5) + k", "C(oil, contr.treatment('b')) + scale(x)", "1"],
)
def test_a_single_row_is_coded_as_in_its_table(formula, types):
    model = Candidates.from_formula(formula, TABLE.astype(types))
    assert_allclose(rows(model.at(TABLE[5:6])), model[5].X, atol=1e-12)


def test_variances_of_a_formula():
    model = Candidates.from_formula("x", TABLE, lambda p: 1 + p["x"] * p.k)
    assert_allclose(model.at({"x": [10], "k": [4]})[0].covariance, 41)
    loaded = pickle.loads(pickle.dumps(model))
    for unknown in (
        loaded,
        Candidates.from_formula("x", TABLE, TABLE.k),
        model + model.at(TABLE, 2),
    ):
        with pytest.raises(InvalidInputError, match="Pass variance"):
            unknown.at(TABLE)
        assert_allclose(unknown.at(TABLE, variance=5)[0].covariance, 5)


@pytest.mark.parametrize(
    ("formula", "frame", "message"),
    [
        ("x + oil", {"x": [1]}, "also needs 'oil'"),
        ("oil", {"oil": ["a", "z"]}, "'z' in row 1.*only the levels"),
        ("C(k)", {"k": [4]}, "cannot be evaluated"),
        ("x", {"x": ["low"]}, "must hold numbers"),
        ("x", {"x": [np.nan]}, "no value in row 0"),
        ("x", {"x": []}, "at least one row"),
        ("I(x - x.mean())", TABLE, "depends on the whole table"),
        ("I(x / x.max())", TABLE, "depends on the whole table"),
        ("I(1.0 * (x > x.median()))", TABLE, "depends on the whole table"),
        ("0 + I(1.0 * (x > x.median())) + k", TABLE, "depends on the whole table"),
    ],
)
def test_bad_frames_and_terms(formula, frame, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_formula(formula, TABLE).at(frame)


def test_a_function_that_has_changed_is_noticed():
    scale = [1]
    formula = Candidates.from_formula("f(x)", TABLE, context={"f": lambda x: scale[0] * x})
    model = Candidates.from_model(lambda x, t: scale[0] * t * x, [-1, 0, 1], 1.0)
    for candidates in (formula, model):
        candidates.at({"x": [1]})
    scale[0] = 2
    for candidates in (formula, model):
        with pytest.raises(InvalidInputError, match="has changed"):
            candidates.at({"x": [1]})


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_keeps_its_guess_family_and_covariance(vectorized):
    model = Candidates.from_model(
        growth, np.arange(3.0), [0.5], lambda x: 1 + x, family="poisson", vectorized=vectorized
    )
    for frame in ({"x": [4], "note": ["a"]}, pd.DataFrame({"dose": [4]}), [4]):
        (found,) = (model[1:] + model.at([7])).at(frame)
        assert_allclose([found.X[0], found.covariance], [[4 * np.e**2], [5 * np.e**2]])


@pytest.mark.parametrize(
    ("points", "product", "names"),
    [
        (pd.DataFrame({"u": [1], "v": [2]}), lambda p: p.iloc[0] / p.v, "uv"),
        ([{"u": 1, "v": 2}], lambda p: p["u"] / p["v"], "uv"),
        ([Pair(1, 2)], lambda p: p.u / p.v, "uv"),
        ([(1, 2)], lambda p: p[0] / p[1], ["x0", "x1"]),
        (np.array([[1, 2]]), lambda p: p[0] / (p @ [0, 1]), ["x0", "x1"]),
    ],
)
def test_points_reach_the_mean_in_their_first_form(points, product, names):
    model = Candidates.from_model(lambda p, t: t * product(p), points, 1.0)
    assert_allclose(rows(model.at({names[1]: [4], names[0]: [3]})), 0.75)


def test_points_where_the_mean_is_nearly_flat_are_judged_beside_the_others():
    model = Candidates.from_model(
        lambda x, t: 1 / (1 + np.exp(t - x)), [-1, 0, 1], 0.5, family="binomial"
    )
    for x in range(15, 45):
        assert_allclose(rows(model.at([x])), -np.exp(0.5 - x), atol=1e-10)


def test_pickles():
    loaded = pickle.loads(pickle.dumps(Candidates.from_model(growth, np.arange(3), [0.0])))
    assert_allclose(rows(loaded.at([5])), 5)
    assert loaded.settings.x.tolist() == [0, 1, 2]
    loaded = pickle.loads(pickle.dumps(Candidates.from_model(lambda x, t: t * x, [1], 3.0)))
    assert_allclose(loaded.gradient(lambda t: t**2), [6])
    with pytest.raises(InvalidInputError, match="could not hold their mean"):
        loaded.at([5])


class Study:
    def __init__(self):
        self.model = Candidates.from_model(self.mean, [1, 2], [1], self.variance)

    def mean(self, x, theta):
        return theta[0] * x

    def variance(self, x):
        return x


def test_a_mean_that_refers_to_its_own_candidates_pickles():
    assert_allclose(rows(pickle.loads(pickle.dumps(Study())).model), [[1], [2]])


def test_a_prior_is_evaluated_in_the_coding_that_it_took():
    made = Candidates.from_formula("center(x)", {"x": [0, 2]})
    assert_allclose(rows(made.at({"x": [5]})), [[1, 4]])
    prior = Design(Candidates.from_formula("center(x)", TABLE), prior=made).prior
    assert_allclose(rows(prior.at({"x": [5]})), [[1, 1]])


def test_candidates_without_one_model():
    model, formula = (
        Candidates.from_model(growth, [1, 2], [0]),
        Candidates.from_formula("0 + x", TABLE),
    )
    for candidates in (
        Candidates.from_rows([[1]]),
        model + Experiment([1]),
        model + Candidates.from_model(growth, [1, 2], [1]),
        formula + model,
    ):
        with pytest.raises(InvalidInputError, match="Call `at` on"):
            candidates.at({"x": [1]})
    with pytest.raises(InvalidInputError, match="point by point"):
        Candidates.from_model(growth, [1, 2], [0], [1, 4]).at([3])
