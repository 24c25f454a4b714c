import sys
import traceback
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from internals import stack_of
from numpy.testing import assert_allclose, assert_array_equal

from oed import Candidates, Experiment, InvalidInputError


@pytest.fixture
def frame():
    return pd.DataFrame({"x": [-1, 0, 2, 3], "oil": ["a", "b", "c", "b"], "note": [None] * 4})


def columns(candidates):
    return dict(zip(candidates.parameters, stack_of(candidates).X.T.tolist(), strict=True))


def test_factors_interactions_and_powers(frame):
    assert columns(Candidates.from_formula("y ~ x * oil + I(x**2)", frame)) == {
        "Intercept": [1, 1, 1, 1],
        "x": [-1, 0, 2, 3],
        "oil[T.b]": [0, 1, 0, 1],
        "oil[T.c]": [0, 0, 1, 0],
        "I(x ** 2)": [1, 0, 4, 9],
        "x:oil[T.b]": [0, 0, 0, 3],
        "x:oil[T.c]": [0, 0, 2, 0],
    }


def test_orthogonal_polynomials_span_the_powers(frame):
    X = stack_of(Candidates.from_formula("poly(x, 2)", frame)).X
    powers = np.vander(frame["x"], 3)
    assert_allclose(X @ np.linalg.pinv(X), powers @ np.linalg.pinv(powers), atol=1e-12)


def test_integer_factors_do_not_overflow_and_levels_keep_their_names():
    table = {"x": np.array([100, 120], dtype=np.int8), "batch": [1, 2]}
    found = columns(Candidates.from_formula("I(x**2) + C(batch)", table))
    assert found["I(x ** 2)"] == [10_000, 14_400]
    assert found["C(batch)[T.2]"] == [0, 1]


@pytest.mark.parametrize("dtype", ["int16", "int64", "uint32", "Int64", "float32", object])
@pytest.mark.parametrize(
    "formula", ["I(y**6) + C(y)", "sixthC(y)", "np.power(y, 6) + C(y // 10)", "I(z**6) + y"]
)
def test_integers_do_not_overflow_however_else_they_are_used(formula, dtype):
    context = {"sixthC": lambda y: y**6, "z": np.array([2018, 2030])}
    table = {"y": pd.Series([2018, 2030], dtype=dtype)}
    found = Candidates.from_formula(formula, table, context=context)
    assert found[1].X[0, 1] == pytest.approx(2030**6)


@pytest.mark.parametrize(
    ("term", "level"),
    [
        ("C(y)", "2030"),
        ("C(y // 10)", "203"),
        ("C(y * y)", "4120900"),
        ("C(y**6 > 6.9e19)", "True"),
    ],
)
def test_levels_of_a_number_in_use_are_named_as_integers(term, level):
    found = Candidates.from_formula(f"y + {term}", {"y": [2018, 2030]})
    assert found.parameters[-1].endswith(f"[T.{level}]")


def test_other_types_of_columns_give_the_same_matrix(frame):
    frame = frame.assign(on=[True, False, True, True], z=[0.5, 1, 2, 4])
    expected = {"Intercept": [1] * 4, "x": [-1, 0, 2, 3], "z": [0.5, 1, 2, 4]}
    expected |= {"oil[T.b]": [0, 1, 0, 1], "oil[T.c]": [0, 0, 1, 0], "on": [1, 0, 1, 1]}
    for table in (
        frame.convert_dtypes(),
        frame.astype({"x": object, "z": object, "oil": object}),
        frame.assign(z=frame.z.map(Decimal)),
    ):
        before = table.copy()
        assert columns(Candidates.from_formula("x + z + oil + on", table)) == expected
        pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("values", [[1.5, 2, "n/a"], ["1.5", "2", "3"]])
@pytest.mark.filterwarnings("error")
def test_numbers_among_text_are_not_categories_in_silence(values):
    with pytest.warns(UserWarning, match=r"'x' holds text.*C\(x\)"):
        Candidates.from_formula("x", {"x": values})
    assert len(Candidates.from_formula("C(x)", {"x": values}).parameters) == 3


@pytest.mark.parametrize("formula", ["x + (", "x $ oil", "x + * oil)"])
def test_errors_have_no_colour_codes(frame, formula):
    with pytest.raises(InvalidInputError) as caught:
        Candidates.from_formula(formula, frame)
    assert "\x1b" not in "".join(traceback.format_exception(caught.value))


def test_context_and_variance(frame):
    candidates = Candidates.from_formula(
        "0 + twice(x)", frame, 4, context={"twice": lambda x: 2 * x}
    )
    assert_array_equal(stack_of(candidates).whitened.ravel(), frame["x"])


def test_settings_are_a_copy_and_follow_the_candidates(frame):
    candidates = Candidates.from_formula("x", frame)
    expected = frame.copy()
    frame.loc[0, "x"] = 99
    handed_out = candidates.settings
    handed_out.loc[1, "x"] = 99
    pd.testing.assert_frame_equal(candidates.settings, expected)
    assert candidates[[3, 0]].settings["x"].tolist() == [3, -1]
    assert_array_equal((Experiment([1, 5]) + candidates).settings["x"], [np.nan, -1, 0, 2, 3])


def test_a_repeated_index_loses_no_row(frame):
    candidates = Candidates.from_formula("x + oil", pd.concat([frame, frame]))
    assert candidates.names == range(8)
    assert columns(candidates)["x"] == [-1, 0, 2, 3] * 2


@pytest.mark.parametrize("formula", ["x", "poly(x, 2)", "C(x)", "I(x > 0)", "oil", "x:oil"])
def test_a_missing_value_is_an_error(frame, formula):
    frame = frame.astype({"x": float})
    frame.loc[2, ["x", "oil"]] = None
    with pytest.raises(InvalidInputError, match="no value in row 2"):
        Candidates.from_formula(formula, frame)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z", "`z`"),
        ("x + (", "cannot be evaluated"),
        ("np.sqrt(x)", "null"),
        ("I(1 / x)", r"inf at row 1, parameter 'I\(1 / x\)'"),
        ("C(oil, levels=['a', 'b'])", "categories"),
        ("x | oil", "one part"),
        ("0", "shape"),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_formula(formula, frame)


def test_the_missing_extra_is_named(frame, monkeypatch):
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match=r"oed\[tables\]"):
        Candidates.from_formula("x", frame)
