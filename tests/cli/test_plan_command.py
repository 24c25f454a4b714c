"""`oed plan` and `oed judge`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

STUDY = """
model = "linear"
forbid = [{ oil = "corn", pan = "steel" }]
[factors]
heat = { low = 150, high = 200 }
oil = ["olive", "corn"]
pan = "iron, steel"
[blocks]
sizes = "4x2"
hard_to_change = "heat"
"""
SQUARE = "--factor a=-1:1 b=-1:1"


def test_a_blocked_run_sheet_for_a_constrained_mixture(oed):
    factors = "--factor a=0.1:0.7 b=0.1:0.5 c=0:0.6 --where 'a + b + c == 1' 'a + b >= 0.5'"
    status, out, _ = oed(f"plan {factors} --blocks 3x4 -o runs.csv --plot v.png")
    sheet = pd.read_csv("runs.csv")
    assert (status, list(sheet.columns)) == (0, ["run", "block", "a", "b", "c"])
    assert sheet["block"].tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert_allclose(sheet[["a", "b", "c"]].sum(axis=1), 1)
    assert (sheet["a"] + sheet["b"] >= 0.5 - 1e-10).all()
    value = oed.json(f"judge runs.csv {factors}")["value"]
    assert f"{value:.7g}" in out
    assert Path("v.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_in_a_file(oed):
    Path("study.toml").write_text(STUDY)
    sheet = pd.DataFrame(oed.json("plan study.toml")["runs"])
    assert (sheet.groupby("block")["heat"].nunique() == 1).all()
    assert sheet.query("oil == 'corn' and pan == 'steel'").empty
    other = pd.DataFrame(oed.json("plan study.toml --seed 1 --blocks 2 2 3")["runs"])
    assert sorted(other["block"].value_counts()) == [2, 2, 3]


def test_factors_are_coded_so_that_terms_compare(oed):
    result = oed.json(
        "plan --factor 'oven heat=150:200' oil=olive,corn --model interactions --runs 8"
    )
    terms = {row["term"]: row["standard_error"] for row in result["terms"]}
    names = ["Intercept", "oven heat", "oil[olive]", "oven heat:oil[olive]"]
    assert terms == pytest.approx(dict.fromkeys(names, 8**-0.5))


def test_weights_without_runs(oed):
    support = oed.json("plan --factor x=0:10")["support"]
    assert_allclose(
        [[row["x"], row["weight"]] for row in support], [[x, 1 / 3] for x in (0, 5, 10)]
    )


def test_runs_already_made_are_completed(oed):
    Path("made.csv").write_text("Made on Monday\n\nA;B;yield\n-1;-1;3,5\n1;-1;2\n-1;1,0;4\n")
    (run,) = oed.json(f"plan {SQUARE} --model interactions --made made.csv --runs 1")["runs"]
    assert (run["a"], run["b"]) == (1, 1)
    assert "input" in oed.error(f"plan {SQUARE} --made made.csv --runs 4 -o made.csv")


def test_given_runs_are_put_into_blocks(oed):
    Path("given.csv").write_text("a,b\n-1,-1\n-1,1\n1,-1\n1,1\n")
    sheet = pd.DataFrame(
        oed.json(f"plan {SQUARE} --model linear --assign given.csv --blocks 2 2")["runs"]
    )
    assert ((sheet["a"] * sheet["b"]).groupby(sheet["block"]).nunique() == 1).all()


def test_judging_takes_the_ranges_from_the_runs(oed):
    Path("runs.csv").write_text("x,runs,y\n10,2,1\n20,1,2\n30,2,3\n")
    result = oed.json("judge runs.csv --formula x")
    assert result["efficiencies"]["D"] == pytest.approx(0.8**0.5, rel=1e-4)
    assert result["terms"][1]["standard_error"] == pytest.approx(1 / np.sqrt(400))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan --runs 4", "no factors"),
        ("plan --factor x", "time=360:720"),
        ("plan --factor x=0,5:1,5", "decimal points"),
        ("plan --factor x=2:1", "smaller first"),
        ("plan --factor x=0:1 --where 'y <= 1'", "'y'"),
        ("plan --factor x=0:1 --where 'x >= 2'", "empty"),
        ("plan --factor x=0:1 --blocks three", "3x4"),
        ("plan --factor x=0:1 --blocks 2x3 --runs 5", "hold 6 runs"),
        ("plan --factor x=0:1 --hard-to-change x --runs 5", "needs blocks"),
        ("plan --factor x=0:1 --report", "needs --runs"),
        ("plan --factor x=0:1 --runs 2", "3 parameters"),
        ("plan --factor x=a,b --forbid x=c", "not a level"),
        ("judge rows.csv --factor z=0:1", "no column 'z'"),
        ("judge rows.csv --factor name=low,high", "line 3"),
    ],
)
def test_mistakes_are_explained(oed, line, message):
    assert message in oed.error(line)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("runs = 4,5", "not valid TOML"),
        ("run = 4", "unlike runs"),
        ('runs = "many"', "whole number"),
        ("[factors]\nx = { from = 1 }", "low = 1"),
        ("[factors]\nx = [1, 2]\nruns = 4", "Move it above"),
    ],
)
def test_mistakes_in_a_study_name_the_file(oed, text, message):
    Path("study.toml").write_text(text)
    error = oed.error("plan study.toml")
    assert "study.toml" in error
    assert message in error


def test_conditions_and_limits_on_ingredients(oed):
    Path("study.toml").write_text("""
where = ["flow == 0 if water == 'off'", "flow >= 5 if water != 'off'"]
[factors]
water = ["off", "hot", "cold"]
flow = { low = 0, high = 7 }
""")
    status, _, err = oed("plan study.toml --runs 5 -o runs.csv --plot v.png")
    sheet = pd.read_csv("runs.csv")
    assert status == 0
    assert "goes without 'water:flow'" in err
    assert (sheet["flow"] >= 5).tolist() == (sheet["water"] != "off").tolist()
    parts = "--factor a=0:1 b=0:1 c=0:1 --where 'a + b + c == 1' 'nonzero(a, b, c) <= 1'"
    runs = pd.DataFrame(oed.json(f"plan {parts} --runs 3")["runs"])
    assert sorted(runs[list("abc")].to_numpy().tolist()) == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]


def test_a_mixture_beside_a_category_goes_without_its_last_part(oed):
    line = "plan --factor a=0:1 b=0:1 oil=corn,olive --where 'a + b == 1' --model interactions"
    assert "5 terms: Intercept, a, oil[corn], a^2, a:oil[corn]\n" in oed(line)[2]
