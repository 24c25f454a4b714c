import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from oed import Design, available_solvers


def test_files_hold_the_result(oed):
    assert oed("solve rows.csv -o plan.csv --plot plan.svg")[0] == 0
    rows = csv.DictReader(Path("plan.csv").read_text().splitlines())
    weights = {row["experiment"]: float(row["weight"]) for row in rows}
    assert weights == pytest.approx({"low": 0.25, "mid": 0.5, "high": 0.25}, abs=1e-3)
    assert "<svg" in Path("plan.svg").read_text()


def test_names_are_inert_in_csv_and_exact_in_json(oed):
    names = ["=1+1", "@a", "-b", "007", "3-4", "a;=b", "Köln", "12"]
    header = ",".join(f"x{i}" for i in range(8))
    rows = [f"{name},{'0,' * i}1{',0' * (7 - i)}" for i, name in enumerate(names)]
    Path("f.csv").write_text("\n".join([f"name,{header}", *rows]), encoding="utf-8")
    oed("solve f.csv -o plan.csv")
    oed("solve f.csv -o plan.json")
    text = Path("plan.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeff")
    assert '"a;=b"' in text
    written = [row[0] for row in csv.reader(text.splitlines()[1:])]
    assert written == [f"'{name}" for name in names[:5]] + names[5:]
    support = json.loads(Path("plan.json").read_text())["support"]
    assert [row["experiment"] for row in support] == names


@pytest.mark.parametrize("name", ["day.csv", "./links.csv", "soft.csv", "hard.csv"])
def test_an_input_is_never_overwritten(oed, name):
    os.symlink("day.csv", "soft.csv")
    os.link("day.csv", "hard.csv")
    before = Path(name).read_bytes()
    assert "overwrite an input" in oed.error(f"network links.csv --demands day.csv -o {name}")
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("-o a.ods", ".csv or .json or .xlsx"),
        ("--plot a", ".png"),
        ("-o no/a.csv", "does not exist"),
    ],
)
def test_outputs_are_checked_before_anything_is_read(oed, option, message):
    assert message in oed.error(f"solve missing.csv {option}")


def test_a_failed_write_leaves_the_old_file_and_no_other(oed, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("plan.csv").write_text("old")
    before = sorted(os.listdir())
    monkeypatch.setattr(os, "fsync", full)
    status, _, err = oed("solve rows.csv -o plan.csv")
    assert status == 1
    assert "No space left" in err
    assert Path("plan.csv").read_text() == "old"
    assert sorted(os.listdir()) == before


def test_an_interrupt_ends_quietly(oed, monkeypatch):
    def interrupted(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(Design, "solve", interrupted)
    assert oed("solve rows.csv -q -o plan.csv") == (130, "", "oed: error: interrupted.\n")
    assert not Path("plan.csv").exists()


def test_ending_short_is_a_warning(oed):
    status, out, err = oed("solve rows.csv -q --solver multiplicative --time-limit 1e-9")
    assert status == 0
    assert "feasible" in out
    assert err.startswith("oed: warning: ")
    assert "--time-limit" in err


def test_a_closed_pipe_keeps_the_file(oed):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "oed", "solve", "rows.csv", "-q", "-o", "plan.csv"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, timeout=60)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
    assert "mid" in Path("plan.csv").read_text()


def test_a_terminal_without_unicode(oed):
    command = [sys.executable, "-m", "oed", "network", "links.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"A -> B" in subprocess.check_output(command, env=environment, timeout=60)


def test_printed_csv_is_utf8_in_any_locale(oed, monkeypatch):
    Path("f.csv").write_text("name,x\nKöln,1\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    oed("solve f.csv --format csv")
    assert "Köln".encode() in sys.stdout.buffer.getvalue()


def test_solvers_lists_what_is_usable(oed):
    lines = oed("solvers")[1].splitlines()
    usable = [line.split()[0] for line in lines if line.endswith(" yes")]
    assert usable == ["auto", *available_solvers()]


@pytest.mark.parametrize("command", ["", "network", "solve", "compare", "solvers"])
def test_help(oed, command):
    status, out, _ = oed(f"{command} --help")
    assert status == 0
    assert out.startswith(f"usage: oed {command}")
