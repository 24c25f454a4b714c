"""Split-split plots and strip plots, against lme4 and against the runs' whole covariance."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oed import Blocks, Candidates, Design, Experiment, InvalidInputError, Region
from oed._solvers.continuum import whole_runs

SPLIT_SPLIT = {
    "whole": "11111122223333334444455555",
    "sub": "11122233345556667778899000",
    "a": "------++++++++++-----00000",
    "b": "---+++---+---+++---++--+++",
    "c": "-0+-0+-0+0-0+-0+-0+0+-+-0+",
}
STRIP = {
    "row": "111112222333444455555666",
    "column": "123451345135123512345124",
    "a": "-----++++---++++00000+++",
    "b": "-++-0-+-0-+0-++0-++-0-+-",
    "c": "-+++-+--+------+++-++---",
}
CUBE = Region(dict.fromkeys("abc", (-1, 1)))
CORNERS = CUBE.grid(2)
LINEAR = Candidates.from_formula("a + b + c", CUBE)
DAYS, LOADS = Blocks([4] * 4, 1, "a", name="day"), Blocks([2] * 8, 0.5, "b", name="load")


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(whole_runs, "_SEARCH", whole_runs._SEARCH / 30)


def decoded(columns):
    signs = {"-": -1, "0": 0, "+": 1}
    return pd.DataFrame(
        {k: list(map(signs.get if k in "abc" else int, cells)) for k, cells in columns.items()}
    )


def strata_of(table, **settings):
    return [
        Blocks(table.groupby(k, sort=False).size().tolist(), *own, name=k)
        for k, own in settings.items()
    ]


def covariance(table, strata):
    labels = [table[blocks.name].to_numpy() for blocks in strata]
    shared = [
        (b.variance_ratio or 0) * (k[:, None] == k) for b, k in zip(strata, labels, strict=True)
    ]
    return np.eye(len(table)) + sum(shared)


def d_value(table, strata):
    """Of the model a + b + c."""
    X = np.c_[np.ones(len(table)), table[list("abc")]]
    for blocks in (each for each in strata if each.variance_ratio is None):
        Z = pd.get_dummies(table[blocks.name]).to_numpy(float)
        X = np.c_[X, (Z - Z.mean(axis=0))[:, 1:]]
    C = np.linalg.pinv(X.T @ np.linalg.solve(covariance(table, strata), X))
    return np.linalg.det(C[:4, :4]) ** 0.25


def require_kept(sheet, strata):
    for blocks in strata:
        assert sheet[blocks.name].tolist() == np.repeat(blocks.names, blocks.sizes).tolist()
        assert (sheet.groupby(blocks.name)[list(blocks.hard_to_change)].nunique() == 1).all(
            axis=None
        )


@pytest.mark.parametrize(
    ("columns", "formula", "settings", "errors", "freedom"),
    [
        (
            SPLIT_SPLIT,
            "(a + b + c)**2",
            {"whole": (2, "a"), "sub": (0.5, "b")},
            [
                0.7013680206,
                0.7847088817,
                0.3039040532,
                0.2511851715,
                0.3402470117,
                0.282419293,
                0.2511851715,
            ],
            [
                2.993222146,
                3.000978613,
                2.899420748,
                13.22873922,
                2.896114285,
                13.18673038,
                13.22873922,
            ],
        ),
        (
            STRIP,
            "a + b + c + a:b",
            {"row": (1, "a"), "column": (0.5, "b")},
            [0.5672627515, 0.5148729703, 0.4268759282, 0.2630037949, 0.2762165879],
            [5.101697412, 3.810972374, 2.929777785, 15.97528871, 12.78492427],
        ),
    ],
    ids=["split-split plot", "strip plot"],
)
def test_reports_agree_with_lme4(columns, formula, settings, errors, freedom):
    """From R 4.5.3 with lme4 2.0.6 at these ratios, and Lb_ddf of pbkrtest 0.5.5."""
    table, model = decoded(columns), Candidates.from_formula(formula, CUBE)
    for strata in itertools.permutations(strata_of(table, **settings)):
        design = Design(model, "D", integer=True, blocks=strata)
        report = design.report(table.sample(frac=1, random_state=0))
        assert_allclose(report.standard_errors, errors, rtol=1e-6)
        assert_allclose(report.degrees_of_freedom, freedom, rtol=1e-6)


@pytest.mark.parametrize("model", [LINEAR, LINEAR.at(CORNERS)], ids=["region", "list"])
def test_an_orthogonal_split_split_plot_is_found_and_proved(model):
    solution = Design(model, "D", integer=True, blocks=[DAYS, LOADS]).solve()
    # A contrast has the variance 1 + 2·0.5 + 4·1 between days, 1 + 2·0.5 between loads, or 1.
    assert solution.value == pytest.approx((6 * 6 * 2 * 1) ** 0.25 / 16)
    assert solution.status == "optimal"
    solution = pickle.loads(pickle.dumps(solution))
    assert solution.design.blocks == (DAYS, LOADS)
    sheets = [solution.run_sheet(seed) for seed in range(6)]
    for sheet in sheets:
        require_kept(sheet, [DAYS, LOADS])
        assert d_value(sheet, [DAYS, LOADS]) == pytest.approx(solution.value)
    for factor in "abc":
        assert len({tuple(sheet[factor]) for sheet in sheets}) > 1


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        (([3, 4], 2, "a"), ([1, 2, 2, 2], 0.5, "b")),
        (([3, 4], 1, "a"), ([2, 2, 3], 3, "b")),
        (([4, 3], None), ([2, 2, 1, 2], 1, "b")),
        (([4, 3], 5), ([2, 2, 1, 2], 0, ["a", "b"])),
    ],
    ids=["uneven", "staggered", "fixed days", "no ratio"],
)
def test_the_search_matches_enumeration(outer, inner):
    strata = [Blocks(*outer, name="day"), Blocks(*inner, name="load")]
    table = pd.DataFrame({b.name: np.repeat(range(len(b.sizes)), b.sizes) for b in strata})
    choices = []
    for factor in "abc":
        units = next((table[b.name] for b in strata if factor in b.hard_to_change), table.index)
        signs = itertools.product([1], *[[-1, 1]] * units.max())
        choices.append(np.array(list(signs))[:, units])
    X = np.array(list(itertools.product([np.ones(7)], *choices))).swapaxes(1, 2)
    if outer[1] is None:
        X = np.dstack([X, np.tile(table["day"] - table["day"].mean(), (len(X), 1))])
    M = X.swapaxes(1, 2) @ np.linalg.inv(covariance(table, strata)) @ X
    best = np.linalg.det(np.linalg.inv(M[np.linalg.det(M) > 1e-9])[:, :4, :4]).min() ** 0.25
    solution = Design(LINEAR.at(CORNERS), "D", integer=True, blocks=strata).solve()
    require_kept(solution.run_sheet(3), strata)
    assert solution.lower_bound <= best * (1 + 1e-9)
    assert [solution.value, d_value(solution.run_sheet(3), strata)] == pytest.approx([best] * 2)


def test_the_picture_has_the_settings_block_by_block():
    table = decoded(SPLIT_SPLIT)
    strata = strata_of(table, sub=(0.5, "b"), whole=(2, "a"))
    ax = Design(LINEAR, "D", integer=True, blocks=strata).certify(table).plot()
    assert [label.get_text() for label in ax.get_yticklabels()][:3] == [
        "whole",
        "sub",
        "a (-1 to 1)",
    ]
    assert_allclose(ax.images[0].get_array()[2:], (table[list("abc")].T + 1) / 2)


def test_assign_keeps_the_runs_and_finds_the_orthogonal_blocks():
    runs = pd.concat([CORNERS] * 2).sample(frac=1, random_state=1)
    design = Design(LINEAR, "D", integer=True, blocks=[DAYS, LOADS])
    sheet = design.assign(runs).run_sheet()
    require_kept(sheet, [DAYS, LOADS])
    assert sheet.groupby(list("abc")).size().tolist() == [2] * 8
    assert d_value(sheet, [DAYS, LOADS]) == pytest.approx(72**0.25 / 16)


def test_a_crossed_table_is_judged_against_crossed_plans():
    """Cut in order, these strata would coincide, and no plan could be as good as this one."""
    row, column = np.divmod(np.arange(16), 4)
    table = pd.DataFrame({"row": row, "column": column, "a": (-1) ** row, "b": (-1) ** column})
    table["c"] = (-1) ** (row // 2 + column // 2)
    strata = strata_of(table, row=(1, "a"), column=(2, "b"))
    judged = Design(LINEAR, "D", integer=True, blocks=strata).certify(table)
    assert judged.value == pytest.approx((13 * 5 * 9 * 1) ** 0.25 / 16)
    assert judged.efficiency_bound == pytest.approx(1, abs=1e-5)
    sheet = pickle.loads(pickle.dumps(judged)).run_sheet(2)
    assert d_value(sheet, strata) == pytest.approx(judged.value)


def test_a_fit_has_the_analysis_of_variance_and_the_next_stage_goes_on_from_it():
    design = Design(LINEAR, "D", integer=True, blocks=[DAYS, LOADS])
    sheet, random = design.solve().run_sheet(), np.random.default_rng(0)
    noise = [random.normal(0, size**2, 16 // size).repeat(size) for size in (4, 2, 1)]
    sheet["y"] = sheet["a"] + sum(noise)
    days, loads = (sheet.groupby(name)["y"].transform("mean") for name in ("day", "load"))
    parts = {"a": (days - days.mean(), 2), "b": (loads - days, 3), "c": (sheet["y"] - loads, 7)}
    a, b, c = ((y @ y - (y @ sheet[k]) ** 2 / 16) / df for k, (y, df) in parts.items())
    expected = {"day": (a - b) / 4 / c, "load": (b - c) / 2 / c}
    begun_again = sheet.assign(load=(sheet["load"] - 1) % 2).rename(columns={"day": "Day"})
    for table in (sheet, begun_again):
        fit = design.fit(table, "y")
        assert fit.variance_ratios == pytest.approx(expected, rel=1e-4)
        assert_allclose(fit.degrees_of_freedom, [2, 2, 3, 7], rtol=1e-4)
        further = design.after(fit)
        assert {b.name: b.variance_ratio for b in further.blocks} == fit.variance_ratios
        second = further.solve()
        both = pd.concat([sheet.assign(load=-sheet["load"]), second.run_sheet()])
        assert second.value == pytest.approx(d_value(both, further.blocks))
        assert both["day"].nunique() == 8


def test_a_larger_crossed_table_than_was_planned_stays_crossed():
    table = decoded(STRIP).assign(y=np.sin(np.arange(24)))
    table["y"] += table["row"] % 3 + table["column"] % 3
    small = [Blocks([4, 4], 1, name="row"), Blocks([2] * 4, 1, name="column")]
    whole = strata_of(table, row=(1,), column=(1,))
    with pytest.warns(UserWarning, match="one block that crosses those"):
        first = Design(LINEAR, integer=True, blocks=small).fit(table, "y")
    second = Design(LINEAR, integer=True, blocks=whole).fit(table, "y")
    assert first.variance_ratios == pytest.approx(second.variance_ratios)
    inverse = np.linalg.inv(
        covariance(table, strata_of(table, **{k: (v,) for k, v in first.variance_ratios.items()}))
    )
    X = np.c_[np.ones(24), table[list("abc")]]
    assert_allclose(first.values, np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ table["y"]))


@pytest.mark.parametrize("departure", ["a blank in the largest load", "one more run"])
def test_labels_that_begin_again_each_day_survive_a_departure_from_the_plan(departure):
    sizes = [3] + [2] * 11
    load = np.repeat(range(12), sizes)
    day, random = load // 2, np.random.default_rng(1)
    y = 2 * random.normal(size=6)[day] + 2 * random.normal(size=12)[load] + random.normal(size=25)
    table = pd.DataFrame({"day": day, "load": load, "a": (-1) ** day, "b": (-1) ** load, "y": y})
    table = table[1:] if "blank" in departure else pd.concat([table, table[:1].assign(y=0.0)])
    model = Candidates.from_formula("a + b", Region({"a": [-1, 1], "b": [-1, 1]}))
    strata = [Blocks(np.bincount(day), 1, "a", name="day"), Blocks(sizes, 1, "b", name="load")]
    design = Design(model, integer=True, blocks=strata)
    through, again = design.fit(table, "y"), design.fit(table.assign(load=table["load"] % 2), "y")
    assert np.isfinite(through.standard_errors).all()
    assert again.standard_errors == pytest.approx(through.standard_errors)


def test_enough_grows_by_whole_days():
    design = Design(LINEAR, "D", integer=True, blocks=[LOADS, DAYS])
    solution = design.enough(standard_error={"a": (6 / 24) ** 0.5 * 1.001})
    assert [blocks.sizes for blocks in solution.design.blocks] == [(2,) * 12, (4,) * 6]


@pytest.mark.parametrize("ratio", [None, 2.0])
def test_a_block_shifts_all_the_responses_of_its_runs(ratio):
    random = np.random.default_rng(0)
    rows = [np.c_[np.ones(height), random.normal(size=height)] for height in (1, 2, 3, 2)]
    noises = [np.eye(len(X)) + 0.3 for X in rows]

    def variances(chosen):
        X, blocks = np.vstack([rows[k] for k in chosen]), np.array([0, 0, 1])
        runs = np.repeat(range(3), [len(rows[k]) for k in chosen])
        V = np.eye(len(X)) + 0.3 * (runs[:, None] == runs)
        V = V + (ratio or 0) * (blocks[runs, None] == blocks[runs])
        X = X if ratio else np.c_[X, blocks[runs] - blocks.mean()]
        M = X.T @ np.linalg.solve(V, X)
        return np.diag(np.linalg.inv(M))[:2] if np.linalg.cond(M) < 1e9 else np.full(2, np.inf)

    best = min(variances(chosen).sum() for chosen in itertools.product(range(4), repeat=3))
    experiments = [Experiment(X, covariance=noise) for X, noise in zip(rows, noises, strict=True)]
    solution = Design(experiments, "A", integer=True, blocks=Blocks([2, 1], ratio)).solve()
    assert solution.lower_bound <= solution.value == pytest.approx(best)
    expected = variances(solution.run_sheet()["experiment"])
    assert_allclose(solution.report().standard_errors ** 2, expected)


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        ([], "one for each stratum"),
        ([4, 4], "one for each stratum"),
        ([Blocks([4, 4]), Blocks([2] * 4)], "Two strata are called 'block'"),
        ([DAYS, Blocks([2] * 2, name="load")], "hold 16 runs, but those of 'load' hold 4"),
        ([DAYS, Blocks([16], name="c")], "'c' clashes"),
        ([Blocks([16], name="runs")], "own column"),
        ([DAYS, Blocks([5, 5, 6], 1, "a")], "Name it in one"),
    ],
)
def test_bad_strata_are_refused(strata, message):
    with pytest.raises(InvalidInputError, match=message):
        Design(LINEAR, integer=True, blocks=strata)


def test_bad_tables_are_refused():
    table = decoded(SPLIT_SPLIT)
    strata = strata_of(table, whole=(2, "a"), sub=(0.5, "b"))
    design = Design(LINEAR, integer=True, blocks=strata)
    for wrong, message in [
        (table.drop(columns="sub"), "a column 'sub'"),
        (table.assign(b=table["c"]), "'b' is hard to change, but varies within sub"),
        (table.assign(sub=table["whole"]), "blocks by 'sub' have"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            design.value(wrong)
    with pytest.warns(UserWarning, match="no such stratum"):
        design.value(table.assign(block=table.index % 2))
