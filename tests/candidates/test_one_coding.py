"""Candidates that one formula makes from several tables."""

import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from internals import stack_of
from numpy.testing import assert_allclose, assert_array_equal

from oed import Candidates, Design, Experiment, InvalidInputError, NotEstimableError
from oed.temporal import ar1, independent

GRID = np.arange(0, 10.5, 0.5)
MADE = np.array([0.0, 0, 1, 1, 2, 2])


def coded(formula, x, **keywords):
    return Candidates.from_formula(formula, {"x": x}, **keywords)


def rows(candidates):
    return np.vstack([experiment.X for experiment in candidates])


def assert_same_model(X, plain):
    """One change of basis leads from all the plain regressors to X."""
    assert X.shape == plain.shape
    assert np.linalg.matrix_rank(X) == np.linalg.matrix_rank(plain)
    assert_allclose(plain @ np.linalg.lstsq(plain, X, rcond=None)[0], X, atol=1e-8 * abs(X).max())


def cubic_spline(x, *knots):
    return np.column_stack([np.vander(x, 4), *(np.maximum(x - knot, 0) ** 3 for knot in knots)])


@pytest.mark.parametrize(
    "formula",
    ["poly(x, 2)", "center(x) + I(center(x)**2)", "scale(x) + I(scale(x)**2)", "bs(x, degree=2)"],
)
def test_runs_already_made_are_augmented_as_by_enumeration(formula):
    def determinant(new):
        F = np.vander([*MADE, *new], 3)
        return np.linalg.det(F.T @ F)

    best = max(itertools.combinations_with_replacement(GRID, 4), key=determinant)
    design = Design(coded(formula, GRID), "D", prior=coded(formula, MADE), total=4, integer=True)
    assert tuple(np.repeat(GRID, design.solve().counts)) == best == (5.5, 5.5, 10, 10)


JOINS = {
    "+": lambda grid, made: grid + made,
    "list": lambda grid, made: Candidates([grid, made]),
    "experiments": lambda grid, made: Candidates([*grid, *made]),
    "experiment first": lambda grid, made: grid[0] + (grid[1:] + list(made)),
    "selections": lambda grid, made: grid[:3] + grid[3:] + made.loc[[0, 1]] + made[2:],
    "pickled": lambda grid, made: pickle.loads(pickle.dumps(grid)) + copy.deepcopy(made),
    "prior": lambda grid, made: [
        *(d := Design(grid, prior=[made[0], made[1:]])).candidates,
        *d.prior,
    ],
    "renamed": lambda grid, made: (
        Candidates(grid, parameters=["a", "b"]) + Candidates(made, parameters=["a", "b"])
    ),
}


@pytest.mark.parametrize("join", JOINS)
def test_every_way_to_join_keeps_the_first_coding(join):
    made = coded("y ~ center( x )", MADE)
    joined = JOINS[join](coded("1 + center(x)", GRID), made)
    assert_allclose(rows(joined)[:, 1], [*GRID - 5, *MADE - 5])
    assert_allclose(rows(made)[:, 1], MADE - 1)


def test_names_variances_and_settings_are_kept():
    made = pd.DataFrame({"x": [1, 2], "by": ["Ann", "Bo"]}, index=["first", "second"])
    prior = Candidates.from_formula("center(x)", made, [4, 9])
    design = Design(coded("center(x)", GRID), prior=prior)
    assert design.prior.names == ("first", "second")
    pd.testing.assert_frame_equal(design.prior.settings, made)
    F = np.array([[1, -4], [1, -3]]) / [[2], [3]]
    assert_allclose(design.information(np.zeros(len(GRID))), F.T @ F)


@pytest.mark.parametrize("made", [[3.0], [3.0, 3], [0.1, 0.1, 0.7], [-2.0, 4, 12]])
@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("poly(x, 3)", cubic_spline),
        ("scale(x)", lambda x: np.vander(x, 2)),
        ("bs(x, df=4)", lambda x: cubic_spline(x, 5)),
        ("bs(x, knots=[6])", lambda x: cubic_spline(x, 6)),
    ],
)
def test_runs_too_few_to_fit_or_outside_the_range(formula, plain, made):
    grid = coded(formula, GRID)
    joined = rows(grid + coded(formula, made))
    assert_array_equal(joined[: len(GRID)], rows(grid))
    assert_same_model(joined, plain(np.array([*GRID, *made])))
    assert_same_model(rows(coded(formula, made) + grid), plain(np.array([*made, *GRID])))


def test_too_few_runs_alone_estimate_nothing_and_together_do():
    with pytest.raises(NotEstimableError):
        Design(coded("poly(x, 2)", [0.1, 0.1, 0.7]), "D").solve()
    X = rows(Candidates([coded("poly(x, 2)", [x]) for x in GRID]))
    assert_same_model(X, np.vander(GRID, 3))
    assert_allclose(X[:, 1:].T @ X[:, 1:], np.eye(2), atol=1e-12)


def oils(letters, formula="oil", dtype=object):
    return Candidates.from_formula(formula, {"oil": pd.Series(list(letters), dtype=dtype)})


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_table_that_lacks_a_category_or_has_one_more(dtype):
    design = Design(oils("abc"), prior=oils("cb", dtype=dtype))
    assert_array_equal(rows(design.prior), [[1, 0, 1], [1, 1, 0]])
    design = Design(oils("bc", dtype=dtype), prior=oils("ac", dtype=dtype))
    assert design.candidates.parameters == ("Intercept", "oil[T.c]", "oil[T.a]")
    assert_array_equal(rows(design.candidates), [[1, 0, 0], [1, 1, 0]])
    assert_array_equal(rows(design.prior), [[1, 0, 1], [1, 1, 0]])
    design = Design(oils("bc"), prior=oils("abc", dtype=dtype)[2])
    assert design.candidates.parameters == ("Intercept", "oil[T.c]")


def test_levels_that_contrasts_rank_stay_in_order():
    joined = oils([1, 3], "C(oil, contr.poly)") + oils([2], "C(oil, contr.poly)")
    assert_allclose(rows(joined)[:, 1], np.array([-1, 1, 0]) / np.sqrt(2), atol=1e-12)


def test_terms_in_another_order():
    first = Candidates.from_formula("center(x) * z", {"x": [0, 4], "z": [1, 2]})
    second = Candidates.from_formula("z + z:center(x) + center(x)", {"z": [3, 5], "x": [7, 8]})
    assert_allclose(rows(first + second)[2:], [[1, 5, 3, 15], [1, 6, 5, 30]])


def test_other_formulas_with_the_same_columns():
    second = Candidates.from_formula("center(x) + oil", {"x": MADE, "oil": "corn"})
    assert_allclose(rows(coded("center(x)", GRID) + second)[-6:, 1], MADE - 5)


def test_periods_and_their_priors():
    periods = [coded("center(x)", GRID), coded("center(x)", MADE)]
    prior = [None, [coded("center(x)", [7, 9]), Experiment([0, 1])]]
    for design in (independent(periods, prior=prior), ar1(periods, 0.5, 1, prior=prior)):
        assert_allclose([e.X.toarray()[0, -1] for e in design.candidates][-6:], MADE - 5)
        assert_allclose([e.X.toarray()[0, -1] for e in design.prior][:3], [2, 4, 1])


def test_a_term_that_depends_on_the_whole_table():
    joined = coded("I(x / x.max())", GRID) + coded("I(x / x.max())", MADE)
    assert_allclose(rows(joined)[-6:, 1], MADE / 10)
    with pytest.raises(InvalidInputError, match=r"whole table.*center\(x\)"):
        Design(coded("I(x - x.mean())", GRID), prior=coded("I(x - x.mean())", MADE))
    with pytest.raises(InvalidInputError, match="whole table"):
        Candidates([coded("C(cut(x, 3))", x, context={"cut": pd.cut}) for x in (GRID, [11, 12])])


def test_each_table_keeps_its_own_context():
    scaled = [coded("I(k * x)", [k, 5], context={"k": k}) for k in (1, 2)]
    assert_array_equal(rows(Candidates(scaled))[:, 1], [1, 5, 4, 10])
    late = [coded("f(x)", [k, 5], context={"f": lambda x: k * x}) for k in (1, 2, 3)]  # noqa: B023
    assert_array_equal(rows(Candidates(late))[:, 1], [1, 5, 4, 10, 9, 15])
    arrays = [coded("center(x) + z", x, context={"z": x**2}) for x in (GRID, MADE)]
    assert_allclose(rows(arrays[0] + arrays[1][2:])[-4:], [[1, -4, 1]] * 2 + [[1, -3, 4]] * 2)


def test_a_lambda_in_the_context_pickles():
    def made(formula):
        tables = [coded(formula, x, context={"f": lambda x: 2 * x}) for x in (GRID, MADE)]
        return tables, pickle.loads(pickle.dumps(tables))

    fresh, loaded = made("center(f(x))")
    for joined in (fresh[0] + loaded[1], loaded[0] + fresh[1]):
        assert_allclose(rows(joined)[-6:, 1], 2 * MADE - 10)
    assert len(loaded[0][:3] + loaded[0][3:]) == len(GRID)
    with pytest.raises(InvalidInputError, match="from_formula on that table again"):
        Candidates(loaded)
    assert_allclose(rows(Candidates(made("f(x)")[1]))[-6:, 1], 2 * MADE)


def test_pickles_from_before_candidates_kept_their_formula():
    def stored(value):
        """With the attributes that the first release pickled."""
        old = Candidates.__new__(Candidates)
        state = {"_stack": stack_of(value), "_names": None, "_parameters": value.parameters}
        old.__setstate__(state | {"_settings": value.settings, "_source": None})
        return old

    grid, made = coded("center(x)", GRID), coded("center(x)", MADE)
    old_grid, old_made = stored(grid), stored(made)
    assert len(old_grid[:2] + old_grid[5] + Experiment([1, 2])) == 4
    for joined in (old_grid + made, grid + old_made):
        assert_allclose(rows(joined)[:, 1], [*GRID - 5, *MADE - 5])
    lookup = pickle.loads(b"coed._model.selection\nLookup\n((Va\nVb\ntVexperiment\ntR.")
    assert lookup.position("b") == 1


def test_what_cannot_be_joined_is_refused():
    grid, belief = coded("center(x)", GRID), Experiment([0, 1])
    assert len(grid + belief + coded("center(x)", MADE)) == len(GRID) + 7
    with pytest.raises(InvalidInputError, match=r"the prior.*given as matrices"):
        Design(grid, prior=coded("center(x)", MADE) + belief)
    with pytest.raises(InvalidInputError, match="both as text"):
        oils([1, 2], "C(oil)") + oils("12", "C(oil)")
    with pytest.raises(InvalidInputError, match="Parameter 1 is"):
        grid + coded("scale(x)", MADE)


TERMS = {
    "poly(x, 2)": lambda t: [t.x, t.x**2],
    "scale(z)": lambda t: [t.z],
    "I(center(u)**2) + center(u)": lambda t: [t.u, t.u**2],
    "bs(v, knots=[0.5])": lambda t: cubic_spline(t.v, 0.5).T[[0, 1, 2, 4]],
    "oil * center(s)": lambda t: [t.s, *((t.oil == o) * t.s**k for o in "bc" for k in (0, 1))],
    "C(batch, contr.sum)": lambda t: [t.batch == 2, t.batch == 3],
}


@pytest.mark.parametrize("seed", range(30))
def test_a_table_split_in_two_has_the_sensitivities_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((45, 5)), columns=list("xzuvs"))
    table = table.assign(oil=rng.permutation(list("abc") * 15), batch=np.arange(45) % 3 + 1)
    table = table.sort_values(rng.choice(table.columns))  # so that the parts differ
    terms = rng.choice(list(TERMS), rng.integers(1, 4), replace=False)
    variance, cut = rng.uniform(0.5, 2, 45), rng.choice([1, 2, 15, 25, 30, 43, 44])
    first, second = (
        Candidates.from_formula(" + ".join(rng.permutation(terms)), table[part], variance[part])
        for part in (slice(cut), slice(cut, None))
    )
    design, weights = Design(first, "D", prior=second), rng.random(cut)

    F = np.column_stack([np.ones(45), *(column for t in terms for column in TERMS[t](table))])
    M = F.T * (np.r_[weights, np.ones(45 - cut)] / variance) @ F
    X = np.vstack([rows(design.candidates), rows(design.prior)])
    found = X @ np.linalg.solve(design.information(weights), X.T)
    assert_allclose(found, F @ np.linalg.solve(M, F.T), atol=1e-6)
