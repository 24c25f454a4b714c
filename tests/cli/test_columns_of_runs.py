"""Tables of runs as other programs write them."""

from pathlib import Path

import pytest

# A 2³ factorial whose two blocks are confounded with temp:time.
CONFOUNDED = """StdOrder,RunOrder,CenterPt,{},temp,time,dose
1,1,1,1,-1,-1,-1
2,2,1,1,-1,-1,1
3,3,1,2,-1,1,-1
4,4,1,2,-1,1,1
5,5,1,2,1,-1,-1
6,6,1,2,1,-1,1
7,7,1,1,1,1,-1
8,8,1,1,1,1,1
"""
SPLIT_PLOT = "{},oven,speed\n1,-1,-1\n1,-1,1\n2,1,-1\n2,1,1\n3,1,-1\n3,1,1\n4,-1,-1\n4,-1,1\n"
FIVE_RUNS = "{},temp,time\n{},-1,-1\n{},1,-1\n{},-1,1\n{},1,1\n{},0,0\n"


def errors(result):
    return {row["term"]: row["standard_error"] for row in result["terms"]}


@pytest.mark.parametrize("heading", ["Blocks", "Block", "BLK"])
def test_blocks_are_found_and_named(oed, heading):
    Path("runs.csv").write_text(CONFOUNDED.format(heading))
    command = "judge runs.csv --formula 'temp*time + dose'"
    status, out, err = oed(command)
    assert status == 0
    assert f"{heading} as 2 blocks; not used: StdOrder, RunOrder, CenterPt" in err
    assert "8 runs in 2 blocks" in out
    found = errors(oed.json(command))
    assert found.pop("temp:time") is None
    assert list(found.values()) == pytest.approx([8**-0.5] * 4)


@pytest.mark.parametrize("heading", ["Whole Plots", "WP"])
def test_whole_plots_are_random_blocks(oed, heading):
    Path("runs.csv").write_text(SPLIT_PLOT.format(heading))
    command = "judge runs.csv --formula 'oven + speed'"
    assert "oven is hard to change, with a variance ratio of 1" in oed(command)[2]
    # A whole plot's mean has the variance ratio + 1/2, and there are four.
    for option, ratio in (("", 1), ("--variance-ratio 3", 3)):
        found = errors(oed.json(f"{command} {option}"))
        assert found["oven"] ** 2 == pytest.approx((ratio + 1 / 2) / 4)
        assert found["speed"] ** 2 == pytest.approx(1 / 8)


@pytest.mark.parametrize(
    ("column", "runs", "words"),
    [
        (["Runs", 1, 2, 3, 4, 5], 5, "only numbers the rows"),
        (["weight", 51.2, 48.7, 60.1, 72.9, 70.4], 5, "not used: weight"),
        (["runs", 2, 2, 2, 2, 4], 12, "runs as the number of runs in each row"),
    ],
)
def test_a_column_of_counts_is_told_from_others(oed, column, runs, words):
    Path("runs.csv").write_text(FIVE_RUNS.format(*column))
    status, out, err = oed("judge runs.csv --formula 'temp + time'")
    assert status == 0
    assert f"Report on {runs} runs" in out
    assert words in err


def test_runs_without_a_response_are_not_judged(oed):
    rows = ["-1,1,5.1", "1,1,7.2", "-1,1,", "1,2,6.9", "-1,2,4.8", "1,2,NA", ",,"]
    Path("runs.csv").write_text("\n".join(["x,block,y", *rows]))
    command = "judge runs.csv --formula x --response"
    assert errors(oed.json(f"{command} y"))["x"] == pytest.approx(4**-0.5)
    _, out, err = oed(f"{command} y")
    assert "Report on 4 runs" in out
    assert "'y' is blank in 2 rows, left out: lines 4, 7." in err
    assert "cannot be the response" in oed.error(f"{command} x")
    assert "no column 'z'" in oed.error(f"{command} z")
    Path("runs.csv").write_text("x,y\n-1,1\n1,2\n0,3\n1,burnt\n")
    assert "line 5" in oed.error(f"{command} y")
