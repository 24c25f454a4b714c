from pathlib import Path

import pytest


def plan(result, key="experiment", amount="weight"):
    return {row[key]: row[amount] for row in result["support"]}


def test_rows_give_the_known_quadratic_design(oed):
    result = oed.json("solve rows.csv")
    assert (result["status"], result["value"]) == ("optimal", pytest.approx(8, rel=1e-6))
    assert plan(result) == pytest.approx({"low": 0.25, "mid": 0.5, "high": 0.25}, abs=1e-3)


def test_the_table_goes_to_stdout_and_progress_to_stderr(oed):
    status, out, err = oed("solve rows.csv --top 1")
    assert status == 0
    assert "mid" in out
    assert "and 2 more" in out
    assert "4 candidates; parameters one, x, xx; name from 'name'" in err
    assert oed("solve rows.csv -q")[2] == ""


@pytest.mark.parametrize("option", ["--runs", "--round"])
def test_a_formula_and_whole_runs(oed, option):
    result = oed.json(f"solve grid.csv --formula 'temp + I(temp**2)' -c d {option} 6")
    assert plan(result, "temp", "runs") == {10: 2, 20: 2, 30: 2}
    assert list(plan(result)) == [1, 3, 5]


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ("--columns one x", 2),
        ("--target x", 1),
        ("--target xx", 4),
        ("--total 4", 2),
        ("--columns x --max-weight 0.4", 1 / 0.85),
    ],
)
def test_design_options(oed, options, value):
    assert oed.json(f"solve rows.csv {options}")["value"] == pytest.approx(value, rel=1e-5)


def test_groups_variances_and_a_budget(oed):
    Path("f.csv").write_text("Group,x,Variance,cost\ng,1,0.5,4\nh,1,1,0\ng,1,0.5,4\n")
    result = oed.json("solve f.csv --budget 1")
    assert plan(result) == pytest.approx({"g": 0.25, "h": 0.75}, abs=1e-4)
    assert result["value"] == pytest.approx(1 / 1.75, rel=1e-5)


@pytest.mark.parametrize("heading", ["", "id", "No."])
def test_a_column_of_labels_is_no_regressor(oed, heading):
    labels = ("a", "b") if heading == "No." else ("007", "8")
    Path("f.csv").write_text(f"{heading},x\n{labels[0]},2\n{labels[1]},1\n")
    assert plan(oed.json("solve f.csv")) == {labels[0]: 1}


def test_levels_keep_their_spelling(oed):
    Path("f.csv").write_text("lot\n007\n7\nNA\n")
    assert list(plan(oed.json("solve f.csv --formula 'C(lot)'"), "lot")) == ["007", "7", "NA"]


def test_levels_that_look_alike_get_a_warning(oed):
    Path("f.csv").write_text("metal\nPt\nNi\npt.\n")
    status, _, err = oed("solve f.csv --formula metal -q")
    assert status == 0
    assert "warning: f.csv, line 4: 'pt.' and 'Pt' count as two levels" in err


def test_remarks_and_an_empty_column_of_names_are_left_out(oed):
    Path("f.csv").write_text("name,x,Remarks\n,1,see 2\n,2,\n")
    assert plan(oed.json("solve f.csv")) == {2: 1}


def test_a_file_saved_by_a_spreadsheet(oed):
    Path("f.csv").write_text("Plan\n\nName;X\nKöln;0,5\n;\nBonn;0,25\n", encoding="cp1252")
    assert "--encoding 'cp1252'" in oed("solve f.csv")[2]
    result = oed.json("solve f.csv --encoding cp1252")
    assert (plan(result), result["value"]) == ({"Köln": 1}, pytest.approx(4))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x\n1\n2\n3o\n", "", "line 4"),
        ("x\n1\n2\n3o\n", "--formula x", "line 4"),
        ("x\n1\n2o\n", "--formula x", "line 3: column 'x' mixes"),
        ("x\na\nb\n", "", "no column of numbers"),
        ("x,y\n1,1\n2o,2\n", "", "line 3"),
        ("name,x\na,1\na,2\n", "", "line 3: the name 'a' is on line 2 too"),
        ("x,variance\n1,1\n2,0\n", "", "line 3: a variance"),
        ("x,kind\n1,a\n2,b\n", "", "'kind' holds no numbers"),
        ("x,y\n1,1\n2,2\n", "", "reveals"),
        ("x,y\n1,1\n2,3\n", "--formula 'x + z'", "['x', 'y']"),
        ("x\n1\n2\n", "--formula 'x + ('", "cannot be evaluated"),
        ("x\n1\n2\n", "--budget 1", "column 'cost'"),
        ("x\n1\n2\n", "--target z", "no parameter 'z'"),
        ("x\n1\n2\n", "--max-weight 0.1", "Change --max-weight"),
        ("x\n1\n2\n", "--runs 0", "whole number"),
        ("x\n1\n2\n", "--runs 2 --total 3", "does not go with"),
        ("x\n1\n2\n", "--solver nweton", "Did you mean 'newton'"),
        ("x\n1\n2\n", "--plot p.png --plot-kind map", "network"),
        ("name,x\na,1\nb,2\nTotal:,3\n", "", "line 4: 'Total:' looks like a row of totals"),
        ("", "", "empty"),
    ],
)
def test_bad_input_is_one_line(oed, text, options, message):
    Path("f.csv").write_text(text)
    assert message in oed.error(f"solve f.csv {options}")


def test_compare_tells_candidates_from_networks(oed):
    for file, value in (("rows.csv", 8), ("links.csv", 4)):
        rows = oed.json(f"compare {file} --solvers newton,clarabel")["solvers"]
        values = {row["solver"]: row["value"] for row in rows}
        assert values == pytest.approx({"newton": value, "clarabel": value}, rel=1e-5)
    assert "is for a network" in oed.error("compare rows.csv --hops --formula x")
