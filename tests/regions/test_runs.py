"""Whole runs on a region and in blocks, against publications and enumeration."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oed
from oed import Blocks, Candidates, Design, InvalidInputError, Region
from oed.robust import bayesian

FULL = "(w + a + b)**2 + I(w**2) + I(a**2) + I(b**2)"
CUBE = Region({name: [-1, 0, 1] for name in "wab"})


def full(table):
    x = table[list("wab")].to_numpy(float)
    return np.column_stack(
        [np.ones(len(x)), x, *(x[:, i] * x[:, j] for i in range(3) for j in range(i + 1))]
    )


def information(X, blocks, ratio):
    """Generalised least squares; fixed effects average to zero over the runs."""
    Z = 1.0 * (np.asarray(blocks)[:, None] == np.unique(blocks))
    if ratio is not None:
        return X.T @ np.linalg.solve(np.eye(len(X)) + ratio * Z @ Z.T, X)
    return X.T @ (np.eye(len(X)) - Z @ np.linalg.pinv(Z) + 1 / len(X)) @ X


def test_the_constrained_cubic_of_goos_and_jones():
    cuts = ["v <= 0.28 - 1.08 * u", "v >= -0.76 - 0.36 * u"]
    formula = "u * v + I(u**2) + I(v**2) + I(u**3) + I(v**3) + I(u**2 * v) + I(u * v**2)"
    model = Candidates.from_formula(formula, Region({"u": (-1, 1), "v": (-1, 1)}, where=cuts))
    solution = Design(model, "D", total=15, integer=True).solve()
    u, v = solution.run_sheet().to_numpy().T
    X = np.column_stack([u**i * v**j for i in range(4) for j in range(4 - i)])
    assert np.linalg.det(X.T @ X) ** 0.1 == pytest.approx(1 / solution.value)
    assert 1 / solution.value > 0.828138
    assert (v <= 0.28 - 1.08 * u + 1e-10).all()
    assert (v >= -0.76 - 0.36 * u - 1e-10).all()


def test_the_six_runs_of_box_and_draper():
    model = Candidates.from_formula(
        "a * b + I(a**2) + I(b**2)", Region(dict.fromkeys("ab", (-1, 1)))
    )
    sheet = Design(model, "D", total=6, integer=True).solve().run_sheet()
    assert_allclose(
        np.sort(abs(sheet.to_numpy()).ravel()), [0.1315] * 2 + [0.3944] * 2 + [1] * 8, atol=2e-3
    )


def test_a_hadamard_matrix_is_found_without_a_list_and_proved_by_a_search():
    names = [f"x{i}" for i in range(11)]
    model = Candidates.from_formula(" + ".join(names), Region(dict.fromkeys(names, (0, 2))))
    solution = Design(model, "D", total=12, integer=True).solve()
    X = np.column_stack([np.ones(12), solution.run_sheet() - 1])
    assert_allclose(X.T @ X, 12 * np.eye(12))
    assert (solution.status, solution.bound_source) == ("feasible", "search")


def test_very_many_combinations_of_levels_are_searched_and_bounded():
    region = Region({name: list("xyz") for name in "abcdefghi"})
    solution = Design(
        Candidates.from_formula(" + ".join("abcdefghi"), region), "D", total=81, integer=True
    ).solve()
    assert solution.bound_source == "certificate"
    # In an orthogonal array each factor adds det = (1/3)³ to that of the mean.
    assert solution.lower_bound == pytest.approx(27 ** (9 / 19) / 81)
    assert solution.efficiency_bound > 0.995


def test_runs_within_a_budget_beat_those_on_a_grid():
    def best(points):
        model = Candidates.from_model(
            lambda p, t: t[0] * np.exp(-t[1] * p["x"]), points, [1, 1], vectorized=True
        )
        design = Design(model, "D", total=None, integer=True)
        return design.subject_to((lambda p: 1 + p["x"]) @ design.w <= 8.5).solve(tol=0.2)

    region = Region({"x": (0, 4)})
    solution = best(region)
    assert (1 + solution.run_sheet()["x"]).sum() <= 8.5 + 1e-9
    assert solution.value < best(region.grid(9)).value


def test_the_split_plot_of_goos_and_vandebroek():
    blocks = Blocks([3] * 9, 1.0, ["w"])
    design = Design(Candidates.from_formula(FULL, CUBE), "D", integer=True, blocks=blocks)
    solution = design.solve()
    sheet = solution.run_sheet()
    M = information(full(sheet), sheet["block"], 1.0)
    assert np.linalg.det(M) ** 0.1 == pytest.approx(1 / solution.value)
    assert 1 / solution.value >= 7.95318
    assert (sheet.groupby("block")["w"].nunique() == 1).all()
    assert design.value(sheet) == pytest.approx(solution.value)
    assert np.linalg.det(design.information(sheet)) == pytest.approx(np.linalg.det(M))


@pytest.mark.parametrize("way", ["assign", "constraint"])
def test_the_factorial_is_blocked_as_by_its_sum_modulo_three(way):
    design = Design(
        Candidates.from_formula(FULL, CUBE), "D", total=27, integer=True, blocks=Blocks([9] * 3)
    )
    runs = CUBE.grid(3)
    solution = design.assign(runs) if way == "assign" else design.subject_to(design.w <= 1).solve()
    sheet = solution.run_sheet()
    assert len(sheet[list("wab")].drop_duplicates()) == 27
    expected = information(full(runs), runs.sum(axis=1) % 3, None)
    assert_allclose(information(full(sheet), sheet["block"], None), expected, atol=1e-10)
    assert solution.status == "optimal"


@pytest.mark.parametrize("criterion", "ADEIG")
@pytest.mark.parametrize(("ratio", "hard"), [(None, []), (0.7, []), (2.0, ["w"])])
def test_blocks_against_enumeration(criterion, ratio, hard):
    sizes, table = [2, 3], Region({"w": [-1, 1], "x": [-1, 0.3, 1]}).grid(2)
    F = np.column_stack([np.ones(6), table])

    def value(runs):
        M = information(F[list(runs)], np.repeat([0, 1], sizes), ratio)
        if np.linalg.eigvalsh(M)[0] < 1e-9:
            return np.inf
        V = np.linalg.inv(M)
        predicted = (F @ V * F).sum(axis=1)
        values = (
            np.trace(V),
            np.linalg.det(V) ** (1 / 3),
            np.linalg.eigvalsh(V)[-1],
            predicted.mean(),
            predicted.max(),
        )
        return values["ADEIG".index(criterion)]

    each = (
        [
            c
            for c in itertools.combinations_with_replacement(range(6), n)
            if not hard or np.ptp(F[list(c), 1]) == 0
        ]
        for n in sizes
    )
    best = min(value(first + second) for first, second in itertools.product(*each))
    model = Candidates.from_formula("w + x", table)
    solution = Design(model, criterion, integer=True, blocks=Blocks(sizes, ratio, hard)).solve()
    assert solution.value == pytest.approx(best)
    assert 0.5 * best < solution.lower_bound <= best * (1 + 1e-12)


def test_a_split_plot_of_a_mixture_with_runs_made_keeps_every_rule():
    factors = {"a": (0.1, 0.6), "b": (0.1, 0.6), "c": (0.1, 0.6), "heat": (150, 200)}
    model = Candidates.from_formula(
        "0 + (a + b + c):heat + a + b + c", Region(factors, where="a + b + c == 1")
    )
    made = pd.DataFrame({"a": [0.3], "b": [0.3], "c": [0.4], "heat": [160]})
    blocks = Blocks({"Mon": 3, "Tue": 3, "Wed": 2}, 1, "heat")
    solution = Design(model, "A", prior=model.at(made), integer=True, blocks=blocks).solve()
    sheet = solution.run_sheet()
    assert sheet["block"].value_counts().to_dict() == {"Mon": 3, "Tue": 3, "Wed": 2}
    assert (sheet.groupby("block")["heat"].nunique() == 1).all()
    assert_allclose(sheet[list("abc")].sum(axis=1), 1, atol=1e-12)
    X, X0 = (
        np.hstack([x := t[list("abc")].to_numpy(), x * t[["heat"]].to_numpy()])
        for t in (sheet, made)
    )
    M = information(X, sheet["block"], 1) + X0.T @ X0
    assert solution.value == pytest.approx(np.trace(np.linalg.inv(M)))
    assert pickle.loads(pickle.dumps(solution)).run_sheet().equals(sheet)


def test_scenarios_in_blocks():
    region, blocks = Region({"x": (-3, 3)}), Blocks([2, 2], 0.5)
    models = [
        Candidates.from_formula("x", region, family="poisson", theta=[0, b]) for b in (-0.5, 1)
    ]
    solution = bayesian(
        [Design(model, "D", integer=True, blocks=blocks) for model in models]
    ).solve()
    sheet = solution.run_sheet()
    X, Z = np.vander(sheet["x"], 2), pd.get_dummies(sheet["block"]).to_numpy(float)
    for row, b in zip(solution.scenarios, (-0.5, 1), strict=True):
        V = np.diag(np.exp(-b * sheet["x"])) + 0.5 * Z @ Z.T
        assert row.value == pytest.approx(np.linalg.det(X.T @ np.linalg.solve(V, X)) ** -0.5)


def test_plain_rows_in_blocks_keep_their_names_and_a_budget():
    rows = Candidates.from_rows(np.vander([-1, 0, 1], 2), names=["low", "mid", "high"])
    design = Design(rows, "D", integer=True, blocks=Blocks([2, 2]))
    sheet = design.subject_to([0, 1, 3] @ design.w <= 4).solve().run_sheet()
    assert sorted(sheet.groupby("block")["experiment"].agg(sorted)) == [
        ["high", "low"],
        ["low", "mid"],
    ]


def test_a_run_sheet_is_seeded_and_keeps_blocks_together():
    design = Design(
        Candidates.from_formula("w + a + b", CUBE), "D", integer=True, blocks=Blocks([4] * 4)
    )
    solution = design.solve()
    sheet = solution.run_sheet(seed=3)
    assert sheet.equals(solution.run_sheet(seed=3))
    assert not sheet.equals(solution.run_sheet(seed=4))
    assert sheet.index.tolist() == list(range(1, 17))
    assert sheet["block"].tolist() == np.repeat([1, 2, 3, 4], 4).tolist()
    with pytest.raises(InvalidInputError, match="round"):
        Design(design.candidates).solve().run_sheet()


def test_blocks_that_cannot_work_are_explained():
    model = Candidates.from_formula(FULL, CUBE)

    def design(*arguments, **options):
        return Design(model, "D", **{"integer": True} | options, blocks=Blocks(*arguments))

    for wrong, message in [
        (lambda: Blocks(3), "three blocks of four"),
        (lambda: Blocks([2, 0]), "number of runs"),
        (lambda: Blocks([2, 2], -1), "from 0 up"),
        (lambda: Blocks([2, 2], hard_to_change="w"), "variance_ratio"),
        (lambda: design([6, 6], 1, ["v"]), "'v'"),
        (lambda: design([6, 6], total=10), "hold 12 runs"),
        (lambda: design([6, 6], integer=False), "integer=True"),
        (lambda: design([6, 6]).assign(CUBE.grid(3)), "27 runs"),
        (lambda: design([9] * 3).value(CUBE.grid(3)), "column 'block'"),
        (lambda: design([9] * 3, 1, "a").value(CUBE.grid(3).eval("block = w")), "varies within"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            wrong()
    with pytest.raises(oed.NotEstimableError, match="take 4 more"):
        design([2] * 5).solve()
    with pytest.raises(oed.NotEstimableError, match="needs a block"):
        design([8, 8], 1, "w").solve()
    with pytest.raises(oed.InfeasibleError, match="fill the blocks"):
        design([13, 14], 1, "w").assign(CUBE.grid(3))
    with pytest.raises(oed.NotEstimableError, match="3 parameters"):
        Design(
            Candidates.from_formula("x + I(x**2)", Region({"x": (0, 1)})), total=2, integer=True
        ).solve()


@pytest.mark.parametrize("blocks", [None, Blocks([4, 4]), Blocks([4, 4], 2.0)])
@pytest.mark.parametrize("criterion", "DG")
def test_runs_that_match_the_best_weights_are_proved(criterion, blocks):
    model = Candidates.from_formula("x + I(x**2) + I(x**3)", Region({"x": (-1, 1)}))
    solution = Design(model, criterion, total=8, integer=True, blocks=blocks).solve()
    X = np.vander([-1, -(0.2**0.5), 0.2**0.5, 1] * 2, 4)
    V = np.linalg.inv(information(X, np.repeat([0, 1], 4), blocks and blocks.variance_ratio))
    if criterion == "D":
        assert solution.value == pytest.approx(np.linalg.det(V) ** 0.25)
        assert solution.status == "optimal"
    else:
        assert solution.lower_bound <= (X @ V * X).sum(axis=1).max() * (1 + 1e-9)
        assert solution.efficiency_bound > 0.98


def test_a_search_without_time_does_not_blame_the_runs_alone():
    design = Design(Candidates.from_formula(FULL, CUBE), integer=True, blocks=Blocks([2] * 5))
    with pytest.raises(oed.SolverError, match="time_limit"):
        design.solve(time_limit=0)


def test_assign_says_which_rules_it_does_not_keep():
    model = oed.Candidates.from_formula("x", {"x": [-1, 0, 1]})
    design = oed.Design(model, "D", integer=True, blocks=oed.Blocks([2, 2]))
    runs = {"x": [-1, -1, 1, 1]}
    with warnings.catch_warnings(action="error"):
        design.subject_to(design.w <= 2).assign(runs)
    with pytest.warns(UserWarning, match="constraints do not allow these runs"):
        assert design.subject_to(design.w <= 1).assign(runs).value == pytest.approx(1 / 4)
    with pytest.warns(UserWarning, match="limits on efficiencies"):
        design.subject_to(design.efficiency >= 0.5).assign(runs)
