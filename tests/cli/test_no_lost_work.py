"""Ctrl-C, files that cannot be written, files with the user's own columns, and old consoles."""

import io
import json
import os
import sys
from pathlib import Path

import pytest

from oed import Design, Solution
from oed._cli import export
from oed._design.comparing import timed_run

PLAN = "plan --factor x=-1,1 --model linear --runs 4"
STATIONS = "network links.csv --known-to 1 --stations 1"


def interrupt(monkeypatch, owner, name, call=1, carrying=True):
    """Ctrl-C as that call ends. It carries the call's result as the best so far."""
    real, calls = getattr(owner, name), []

    def interrupted(*args, **options):
        calls.append(None)
        number, result = len(calls), real(*args, **options)
        if number != call:
            return result
        stop = KeyboardInterrupt()
        stop.solution = result if carrying else None
        raise stop

    monkeypatch.setattr(owner, name, interrupted)


def data_rows(name):
    return len(Path(name).read_text().splitlines()) - 1


@pytest.mark.parametrize(
    ("line", "method", "rows"),
    [
        ("solve rows.csv", "solve", 3),
        ("solve rows.csv --round 4", "solve", 3),
        (f"{STATIONS} --curve curve.csv", "solve", 1),
        (PLAN, "solve", 4),
        ("plan --factor x=-1,1 --model linear", "solve", 2),
        (f"{PLAN} --blocks 2x2 --assign given.csv", "assign", 4),
    ],
)
def test_ctrl_c_delivers_the_best_design(oed, monkeypatch, line, method, rows):
    Path("given.csv").write_text("x\n-1\n-1\n1\n1\n")
    interrupt(monkeypatch, Design, method)
    status, out, err = oed(f"{line} -o plan.csv")
    assert (status, data_rows("plan.csv")) == (130, rows)
    assert "status" in out
    assert "interrupted. The result is the best" in err
    assert not Path("curve.csv").exists()


def test_ctrl_c_in_the_curve_keeps_the_plan_itself(oed, monkeypatch):
    interrupt(monkeypatch, Design, "solve", call=2)  # which is for two stations
    status, _, err = oed(f"{STATIONS} --curve curve.csv -o plan.csv")
    assert (status, data_rows("plan.csv")) == (130, 1)
    assert "curve.csv is not written" in err


@pytest.mark.parametrize(
    ("line", "method", "key", "rows"),
    [(PLAN, "report", "runs", 4), ("solve rows.csv --round 4", "round", "support", 3)],
)
def test_ctrl_c_after_the_solve(oed, monkeypatch, line, method, key, rows):
    interrupt(monkeypatch, Solution, method, carrying=False)
    assert oed(f"{line} -o plan.json")[0] == 130
    assert len(json.loads(Path("plan.json").read_text())[key]) == rows


def test_a_rounding_that_fails_keeps_the_weights(oed):
    status, _, err = oed(
        "solve rows.csv --round 1 -o plan.json"
    )  # too few runs to estimate anything
    assert status == 1
    assert "error" in err
    assert len(json.loads(Path("plan.json").read_text())["support"]) == 3


def test_ctrl_c_keeps_the_finished_rows_of_a_comparison(oed, monkeypatch):
    interrupt(monkeypatch, timed_run, "solve", call=2, carrying=False)
    status, out, _ = oed("compare rows.csv --solvers newton multiplicative auto --format json")
    rows = [(row["solver"], row["status"]) for row in json.loads(out)["solvers"]]
    assert (status, rows) == (130, [("newton", "optimal"), ("multiplicative", "failed")])


def test_a_file_that_fails_loses_nothing_else(oed, monkeypatch):
    real = os.replace

    def locked(draft, path):
        if Path(path).name == "plan.csv":
            raise PermissionError(13, "It is open in another program")
        real(draft, path)

    Path("plan.csv").write_text("run,yield\n1,3.5\n")
    before = set(os.listdir())
    monkeypatch.setattr(os, "replace", locked)
    status, out, err = oed("solve rows.csv -q --top 1 -o plan.csv --plot plan.svg")
    assert status == 1
    assert all(name in out for name in ("low", "mid", "high"))
    assert err == "oed: error: plan.csv: cannot be written: It is open in another program.\n"
    assert Path("plan.csv").read_text() == "run,yield\n1,3.5\n"
    assert set(os.listdir()) == before | {"plan.svg"}


@pytest.mark.parametrize(("error", "expected"), [(ValueError("bad"), 1), (KeyboardInterrupt, 130)])
def test_a_picture_that_fails_loses_nothing_else(oed, monkeypatch, error, expected):
    def draw(*args):
        raise error

    monkeypatch.setattr(export, "as_picture", draw)
    status, out, err = oed(f"{STATIONS} --plot map.png --curve curve.csv")
    assert (status, data_rows("curve.csv")) == (expected, 3)
    assert "status" in out
    assert "writing map.png" in err


def test_an_impossible_name_is_refused_before_anything_is_read(oed):
    assert "cannot be written" in oed.error(f"solve missing.csv -o {'a' * 300}.csv")


@pytest.mark.parametrize("name", ["link.csv", "node.csv"])
def test_the_tables_of_a_gmns_folder_are_inputs(oed, name):
    Path("link.csv").write_text("from_node_id,to_node_id\n1,2\n2,1\n")
    Path("node.csv").write_text("node_id,x_coord,y_coord\n1,0,0\n2,1,1\n")
    assert "overwrite an input" in oed.error(f"network . -o {name}")


@pytest.mark.parametrize(
    ("old", "said"),
    [
        (b"run,x,yield\n1,-1,3.5\n", "the column 'yield'"),
        ("run;x;Größe\r\n1;-1;3,5\r\n".encode("cp1252"), "the column 'Größe'"),
        (b"run,x\n1,-1\n2,1,3.5\n", "a column without a heading"),
        (b"run,x,x\n1,-1,-0.98\n", "the column 'x'"),
        (b"Monday\nrun,x\n1,-1\n", "the column 'Monday'"),
        (b"\x00\x01\x02", "something other"),
    ],
)
def test_a_sheet_with_responses_is_kept(oed, old, said):
    Path("runs.csv").write_bytes(old)
    Path("runs.kept-1.csv").write_text("earlier")
    status, _, err = oed(f"{PLAN} -q -o runs.csv")
    assert (status, data_rows("runs.csv")) == (0, 4)
    assert f"runs.csv held {said}" in err
    assert "kept as runs.kept-2.csv" in err
    assert Path("runs.kept-2.csv").read_bytes() == old
    assert Path("runs.kept-1.csv").read_text() == "earlier"


@pytest.mark.parametrize("line", [PLAN, STATIONS, "compare rows.csv --solvers newton"])
@pytest.mark.parametrize("form", ["csv", "json"])
def test_an_earlier_result_is_simply_replaced(oed, line, form):
    for _ in range(2):
        assert oed(f"{line} -q -o out.{form}")[::2] == (0, "")
    assert list(Path().glob("out*")) == [Path(f"out.{form}")]


@pytest.mark.parametrize(
    ("option", "name", "rows"),
    [("-o", "a.json", "support"), ("--geojson", "a.geojson", "features")],
)
def test_json_with_keys_of_the_users_is_kept(oed, option, name, rows):
    Path("xy.csv").write_text("node,x,y\nA,0,0\nB,1,1\n")
    line = f"{STATIONS} --positions xy.csv {option} {name}"
    oed(line)
    document = json.loads(Path(name).read_text())
    document[rows][0]["counted"] = 120
    Path(name).write_text(json.dumps(document))
    assert "held the key 'counted'" in oed(line)[2]
    assert json.loads(Path(name.replace(".", ".kept-1.")).read_text()) == document


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_without_unicode(oed, monkeypatch, encoding):
    Path("f.csv").write_text("name,x\nŁódź,1\n", encoding="utf-8")
    names = ["network", "solve", "plan", "judge", "compare", "solvers"]
    statuses = {f"{name} --help": 0 for name in names}
    statuses |= {"": 2, "Łódź": 2, "solve Łódź.csv": 1, "solve f.csv -o Łódź.csv": 0, "solvers": 0}
    statuses |= {"compare f.csv --solvers newton": 0, "network links.csv --link-counts": 0}
    statuses |= {"plan --factor town=Łódź,Köln --runs 3 --report": 0}
    for line, status in statuses.items():
        for stream in ("stdout", "stderr"):
            monkeypatch.setattr(sys, stream, io.TextIOWrapper(io.BytesIO(), encoding))
        assert oed(line)[0] == status, line
        assert sys.stdout.buffer.getvalue() or sys.stderr.buffer.getvalue()
