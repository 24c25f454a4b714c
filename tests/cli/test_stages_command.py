"""`oed fit`, and `oed plan` with a response, earlier runs or a power."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

LINE = "--factor x=-1,1 --model linear"
# The means are 1.5 and 5.5, and the residuals ±0.5: sigma is √0.5, on 2 degrees of freedom.
MADE = "run,x,y\n1,-1,1\n2,1,5\n3,-1,2\n4,1,6\n5,1,\n"


def slope(found):
    return found["terms"][1]["estimate"], found["terms"][1]["standard_error"]


@pytest.mark.parametrize(
    "text",
    [
        MADE,
        "Run;X;Y (mm);Notes\r\n1;-1;1,0;\r\n2;1;5,0;ok\r\n3;-1;2,0;\r\n4;1;6,0;\r\n5;1;;spilt\r\n",
        MADE.replace("5,1,\n", "5,1\n"),
        MADE.replace("5,1,\n", "5,,NA\n"),
    ],
)
def test_a_filled_sheet_is_fitted(oed, text):
    Path("runs.csv").write_text(text)
    found = oed.json(f"fit runs.csv {LINE} --response y")
    assert (found["runs"], found["sigma"]) == (4, pytest.approx(0.5**0.5))
    assert slope(found) == pytest.approx((2, 0.5**0.5 / 2))
    assert "run 5" in oed(f"fit runs.csv {LINE} --response y -q")[2]


def test_the_next_sheet_has_the_power_at_the_fitted_sigma(oed):
    def power(n):
        shift = 0.6**2 / 0.5 * (n - n % 2 / n)
        with np.errstate(all="ignore"):  # older SciPy raises flags
            return stats.ncf.sf(stats.f.isf(0.05, 1, n - 2), 1, n - 2, shift)

    Path("runs.csv").write_text(MADE)
    found = oed.json(f"plan {LINE} --made runs.csv --response y --power 0.8 --effect x=0.6")
    further = next(n for n in range(4, 99) if power(n) >= 0.8) - 4
    assert [run["run"] for run in found["runs"]] == list(range(6, 6 + further))
    assert {run["y"] for run in found["runs"]} == {None}


def test_a_workbook_keeps_text_and_is_never_overwritten_once_filled(oed):
    study = "--factor lot=007,3-4,=A1,TRUE --model linear --response y"
    assert oed(f"plan {study} --runs 8 -o runs.xlsx")[0] == 0
    assert oed(f"plan {study} --runs 8 -o runs.xlsx -q")[2] == ""
    book = openpyxl.load_workbook("runs.xlsx")
    means = {"007": 1, "3-4": 2, "=A1": 3, "TRUE": 10}
    for _, lot, response in book.active.iter_rows(min_row=2):
        assert (lot.data_type, lot.number_format, response.value) == ("s", "@", None)
        response.value = means[lot.value]
    book.save("runs.xlsx")
    terms = oed.json(f"fit runs.xlsx {study}")["terms"]
    assert [term["estimate"] for term in terms] == pytest.approx([4, -3, -2, -1])
    assert "runs.kept-1.xlsx" in oed(f"plan {study} --runs 8 -o runs.xlsx")[2]
    assert openpyxl.load_workbook("runs.kept-1.xlsx").active["C2"].value in means.values()


def test_responses_under_the_sheets_own_heading_are_kept(oed):
    Path("runs.csv").write_text(MADE)
    assert "values under 'y'" in oed(f"plan {LINE} --runs 4 --response y -o runs.csv")[2]
    assert Path("runs.kept-1.csv").read_text() == MADE


def test_the_blocks_of_two_sheets_stay_apart(oed):
    """Within each pair, the differences are 4, 4, 2 and 6."""
    Path("a.csv").write_text("block,x,y\n1,-1,1\n1,1,5\n2,-1,2\n2,1,6\n")
    Path("b.csv").write_text("block,x,y\n1,-1,11\n1,1,13\n2,-1,30\n2,1,36\n")
    found = oed.json(f"fit a.csv b.csv {LINE} --response y")
    assert slope(found) == pytest.approx((2, np.std([2, 2, 1, 3], ddof=1) / 2))
    runs = oed.json(f"plan {LINE} --made a.csv --made b.csv --blocks 2")["runs"]
    assert [(run["run"], run["block"]) for run in runs] == [(9, 5), (10, 5)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit runs.csv", "--response"),
        ("fit runs.csv --response z", "no column 'z'"),
        ("fit runs.csv copy.csv --response y", "count twice"),
        ("fit runs.csv --response y -o runs.csv", "overwrite an input"),
        ("fit text.csv --response y", "'failed'"),
        ("plan --runs 4 --response x", "Rename the response"),
        ("plan --response y", "needs --runs"),
        ("plan --runs 4 --power 0.8", "does not go with --power"),
        ("plan --power 0.8 --effect z=1", "No term is named 'z'"),
        ("plan --power 0.8 --effect 1 --effect x=1", "one --effect"),
    ],
)
def test_mistakes(oed, line, message):
    full = MADE.replace("5,1,\n", "")
    for name, text in {"runs": full, "copy": full, "text": f"{full}5,1,failed\n"}.items():
        Path(f"{name}.csv").write_text(text)
    assert message in oed.error(f"{line} {LINE}")


STRATA = """model = "linear"
response = "y"
[factors]
oven = [-1, 1]
tray = [-1, 1]
[[blocks]]
name = "day"
sizes = "4x4"
hard_to_change = "oven"
[[blocks]]
name = "load"
sizes = "8x2"
variance_ratio = 0.5
hard_to_change = ["tray"]
"""


def test_a_split_split_plot_is_planned_judged_and_fitted(oed):
    Path("study.toml").write_text(STRATA)
    options = "--factor oven=-1,1 tray=-1,1 --model linear --hard-to-change day=oven load=tray"
    assert oed("plan study.toml -o runs.csv")[0] == 0
    assert oed(f"plan {options} --blocks day=4x4 load=8x2 --response y -o same.csv")[0] == 0
    assert Path("runs.csv").read_text().splitlines()[0].endswith("run,day,load,oven,tray,y")
    sheet = pd.read_csv("runs.csv")
    sheet["y"] = 3 * (sheet["day"] % 3) + sheet["load"] % 3 + np.sin(sheet["run"]) / 2
    sheet.to_csv("runs.csv", index=False)
    sheet.assign(load=sheet["load"] % 2).to_csv("again.csv", index=False)
    # A contrast has the variance 1 + 2·0.5 + 4·1 between days, and 1 + 2·0.5 between loads.
    for line in (f"same.csv {options} --variance-ratio load=0.5", "again.csv --study study.toml"):
        assert oed.json(f"judge {line}")["value"] == pytest.approx(72 ** (1 / 3) / 16)
    fitted = oed.json("fit again.csv --study study.toml")
    assert [term["degrees_of_freedom"] for term in fitted["terms"]] == pytest.approx(
        [2, 2, 3], 1e-3
    )
    assert oed("plan study.toml --made runs.csv -o next.csv")[0] == 0
    assert pd.read_csv("next.csv").iloc[0, :3].tolist() == [17, 5, 9]
    assert "Say which --variance-ratio is for" in oed.error("plan study.toml --variance-ratio 2")
    assert "'load' has none" in oed.error(f"plan {options} --blocks day=4x4")
    assert "no column 'shift'" in oed.error(f"judge runs.csv {options} --variance-ratio shift=1")


def test_a_dash_is_a_missing_response_and_a_row_of_sums_is_no_run(oed):
    Path("runs.csv").write_text(MADE.replace("5,1,\n", "5,1,-\n"))
    assert oed.json(f"fit runs.csv {LINE} --response y")["runs"] == 4
    Path("runs.csv").write_text(MADE.replace("5,1,\n", "Summe,0,14\n"))
    assert "row of totals" in oed.error(f"fit runs.csv {LINE} --response y")
