"""A formula means what it says, or is refused: on a table, at other settings and on a region."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oed import AOptimal, Candidates, Design, InvalidInputError, Region

TABLE = pd.DataFrame(
    {
        "x": [1, 2, 3, 4],
        "p": [False, True, False, True],
        "q": [False, False, True, True],
        "u": np.array([1, 100, 200, 250], np.uint8),
        "a": ["a", "b", "a", "b"],
    }
)
SIZES = ["low", "mid", "high", "top"]


def matrix(candidates):
    return np.vstack([experiment.X for experiment in candidates])


def sizes(values, categories, ordered=True):
    return {"size": pd.Categorical(values, categories, ordered=ordered)}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("exp10(x)", [10, 100, 1000, 10_000]),
        ("I(p + q)", [0, 1, 1, 2]),
        ("I(p - q)", [0, 1, -1, 0]),
        ("I(-p)", [0, -1, 0, -1]),
        ("np.add(p, q)", [0, 1, 1, 2]),
        ("I((x > 1) + (x > 2))", [0, 1, 2, 2]),
        ("I(p.astype(object) + q)", [0, 1, 1, 2]),
        ("I(p | q)", [0, 1, 1, 1]),
        ("I(p ^ q)", [0, 1, 1, 0]),
        ("I(~p)", [1, 0, 1, 0]),
        ("exp(p)", [1, np.e, 1, np.e]),
        ("I(x.astype(int)**40)", [1, 2.0**40, 3.0**40, 4.0**40]),
        ("I(u.astype('uint8') - 2)", [-1, 98, 198, 248]),
        ("I(`a` == 'a')", [1, 0, 1, 0]),
        ("I(`x` + exp(0))", [2, 3, 4, 5]),
        ("I(center(x) * center(x))", [2.25, 0.25, 0.25, 2.25]),
        ("x.map(lambda v: v + 1)", [2, 3, 4, 5]),
        ("Q('x')", [1, 2, 3, 4]),
        ("2:x", [2, 4, 6, 8]),
    ],
)
def test_terms(term, expected):
    candidates = Candidates.from_formula(f"0 + {term}", TABLE)
    assert_allclose(matrix(candidates)[:, 0], expected, rtol=1e-14)
    assert_allclose(matrix(candidates.at(TABLE[2:]))[:, 0], expected[2:], rtol=1e-14)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x^2)", r"Write \*\*"),
        ("C(x^2)", r"Write \*\*"),
        ("I(2^3 * x)", r"Write \*\*"),
        ("x**0.5", r"I\(a\*\*0.5\)"),
        ("(x + p + q)**(2 + 3)", "one positive whole number"),
        ("(x + p + q)**2**2", "one positive whole number"),
        ("0 + 2:a", "multiplies categories"),
        ("y ~ .", "Name the factors"),
        ("hashed(a, 3, hash_func=len)", "no effect"),
        ("`1` + x", "intercept"),
        ("I(`x` 2)", r"I\( ?`x` +2\) is not a valid"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_formula(formula, TABLE)


@pytest.mark.parametrize("formula", ["x + x**2", "x + x^2"])
def test_a_bare_power_is_not_dropped_in_silence(formula):
    with pytest.warns(UserWarning, match=r"I\(x\*\*2\)"):
        assert Candidates.from_formula(formula, TABLE).parameters == ("Intercept", "x")


@pytest.mark.parametrize("term", ["p.astype(str)", "p.astype('string')", "np.where(p, '2', '1')"])
def test_text_is_categorical(term):
    assert_allclose(matrix(Candidates.from_formula(f"0 + {term}", TABLE)), [[1, 0], [0, 1]] * 2)


def test_numbers_turned_to_text_are_categorical():
    assert_allclose(matrix(Candidates.from_formula("0 + x.astype(str)", TABLE)), np.eye(4))


@pytest.mark.parametrize("other", ["dose -", "dose__"])
def test_names_that_differ_in_signs_have_their_own_states(other):
    table = {"dose +": [1, 2, 3], other: [30, 10, 20]}
    candidates = Candidates.from_formula(f"0 + scale(`dose +`) + scale(`{other}`)", table)
    assert_allclose(matrix(candidates), [[-1, 1], [0, -1], [1, 0]])
    assert_allclose(matrix(candidates.at({"dose +": [4], other: [50]})), [[2, 3]])


def test_a_series_in_the_context_follows_the_labels_of_the_frame():
    frame = pd.DataFrame({"x": [1, 2, 3]}, index=[2, 0, 1])
    for z in (10 * frame.x, 10 * frame.x.sort_index()):
        candidates = Candidates.from_formula("0 + I(x + z)", frame, context={"z": z})
        assert_allclose(matrix(candidates)[:, 0], [11, 22, 33])


def test_exp10_on_a_region():
    """With the regressor z from 1 to 10, the slope's least variance is 4 / (10 − 1)²."""
    model = Candidates.from_formula("exp10(x)", Region({"x": (0, 1)}))
    assert Design(model, AOptimal([0, 1])).solve().value == pytest.approx(4 / 81, rel=1e-5)


def test_a_sum_of_booleans_on_a_region():
    region = Region({"p": [False, True], "q": [False, True]})
    model = Candidates.from_formula("I(p + q)", region)
    assert Design(model, AOptimal([0, 1])).solve().value == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("first", "second", "ordered"),
    [
        (SIZES[:3], SIZES[2:], True),
        (SIZES[1:], SIZES[:2], True),
        (SIZES[::3], SIZES, True),
        (SIZES[::3], SIZES, False),
    ],
)
def test_joined_tables_keep_the_order_of_their_categories(first, second, ordered):
    formula = "C(size, contr.poly)"
    one = Candidates.from_formula(formula, sizes(first, first, ordered))
    other = Candidates.from_formula(formula, sizes(second, second, ordered))
    linear = dict(zip(SIZES, np.array([-3, -1, 1, 3]) / 20**0.5, strict=True))
    joined = one + other
    assert_allclose(matrix(joined)[:, 1], [linear[size] for size in first + second])
    assert_allclose(matrix(joined.at({"size": SIZES}))[:, 1], list(linear.values()))


def test_an_order_that_the_tables_leave_open_is_refused():
    one, other = (
        Candidates.from_formula("C(size, contr.poly)", sizes(own, own))
        for own in (["low", "high"], ["low", "mid"])
    )
    with pytest.raises(InvalidInputError, match="do not settle the order"):
        one + other


@pytest.mark.parametrize(
    ("term", "expected"), [("I(size > 'mid')", [1, 0]), ("I(size.cat.codes)", [2, 1])]
)
def test_other_settings_take_the_order_of_the_categories(term, expected):
    candidates = Candidates.from_formula(term, sizes(SIZES, SIZES))
    assert_allclose(matrix(candidates.at({"size": ["high", "mid"]}))[:, 1], expected)
    later = Candidates.from_formula(term, sizes(["high", "mid"], SIZES))
    assert_allclose(matrix(candidates + later)[4:, 1], expected)


def test_joined_settings_keep_the_order_of_their_categories():
    one, other = (Candidates.from_formula("size", sizes(v, v)) for v in (SIZES[1:], SIZES[:2]))
    assert (one + other).settings["size"].dtype == pd.CategoricalDtype(SIZES, ordered=True)
