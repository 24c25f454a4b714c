"""Several strata in `oed plan`, `oed judge` and `oed fit`."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oed._cli import export

STUDY = """
model = "linear"
response = "y"
factors = { oven = [-1, 1], tray = [-1, 1], dose = [-1, 1] }
blocks = [
    { name = "day", sizes = "4x4", hard_to_change = "oven" },
    { name = "load", sizes = "8x2", hard_to_change = "tray" },
]
"""
NEXT = "--time-limit 0.05 --blocks day=2x2 load=4x1"


@pytest.fixture
def runs(oed):
    """Four days of two loads of two runs, in which the labels of the loads begin again."""
    Path("study.toml").write_text(STUDY)
    table = pd.DataFrame(product(range(1, 5), (1, 2), (-1, 1)), columns=["day", "load", "dose"])
    table = table.assign(oven=(-1) ** table.day, tray=(-1) ** table.load)
    random = np.random.default_rng(0)
    days, loads = random.normal(size=4).repeat(4), random.normal(size=8).repeat(2)
    table["y"] = 9 * days + 3 * loads + random.normal(size=16)
    table.to_csv("runs.csv", index=False)
    return table


def ratios_by_anova(table):
    def mean_square(groups, model, freedom):
        means = table.groupby(groups).y.transform("mean")
        X = pd.get_dummies(table[model].astype(str)).to_numpy(float)
        return np.sum((means - X @ np.linalg.lstsq(X, means, rcond=None)[0]) ** 2) / freedom

    table = table.assign(cell=table.index // 2)
    day, load = mean_square("day", ["oven"], 2), mean_square("cell", ["day", "tray"], 3)
    run = mean_square(table.index, ["cell", "dose"], 7)
    return {"day": (day - load) / 4 / run, "load": (load - run) / 2 / run}


def test_earlier_loads_stay_nested_when_the_next_blocks_have_other_sizes(oed, runs):
    found = oed.json(f"plan study.toml --made runs.csv {NEXT}")
    assert found["fit"]["variance_ratios"] == pytest.approx(ratios_by_anova(runs), rel=1e-4)
    assert [run["load"] for run in found["runs"]] == [9, 10, 11, 12]


def test_crossed_blocks_are_not_repeated_as_other_ones(oed, runs):
    line = "plan --formula oven*tray --hard-to-change day=oven load=tray --made runs.csv"
    assert "crossed" in oed.error(f"{line} --power 0.8")


def test_repeated_blocks_nest_whatever_the_order_of_the_rows(oed, runs):
    # Days of one load of 2 runs, or of loads of 3 and 1. The file lists the smallest loads first.
    loads = {"b2": 1, "d2": 1, "a1": 2, "c1": 2, "b1": 3, "d1": 3}
    rows = [(load[0], load) for load, size in loads.items() for _ in range(size)]
    table = pd.DataFrame(rows, columns=["day", "load"])
    table.assign(x=(-1) ** np.arange(12)).to_csv("uneven.csv", index=False)
    line = "plan --factor x=-1,1 --variance-ratio day=1 load=1 --made uneven.csv --power 0.8"
    found = pd.DataFrame(oed.json(f"{line} --effect x=0.65 --time-limit 0.05")["runs"])
    assert found.day.nunique() > 1
    assert (found.groupby("load").day.nunique() == 1).all()


def test_blocks_that_differ_in_case_are_a_warning(oed):
    Path("runs.csv").write_text("block,x,y\nMon,-1,1\nmon,1,3\nTue,-1,2\nTue,1,5\nTue,1,6\n")
    assert "count as two blocks" in oed("fit runs.csv --formula x --response y -q")[2]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_picture_of_the_blocks_agrees_with_the_sheet(oed, runs, monkeypatch, seed):
    drawn, plot = [], export.RunSheet.plot

    def recorded(sheet, kind):
        drawn.append(plot(sheet, kind))
        return drawn[-1]

    monkeypatch.setattr(export.RunSheet, "plot", recorded)
    assert oed(f"plan study.toml --seed {seed} -o sheet.csv --plot blocks.svg")[0] == 0
    sheet = pd.read_csv("sheet.csv")[["oven", "tray", "dose"]]
    assert np.array_equal(2 * drawn[0].images[0].get_array()[2:].T - 1, sheet)


def test_only_blocks_have_a_picture_of_blocks(oed):
    assert "needs runs in" in oed.error(
        "plan --factor x=0:1 --runs 4 --plot a.svg --plot-kind blocks"
    )


def test_two_strata_in_one_word_are_not_taken_for_one(oed):
    assert "quotes" in oed.error("plan --factor x=0:1 --blocks 'day=2x4 load=4x2'")
