import json
import shlex

import pytest

from oed._cli import main

FILES = {
    "rows.csv": "name,one,x,xx\nlow,1,-1,1\nhalf,1,0.5,0.25\nmid,1,0,0\nhigh,1,1,1\n",
    "grid.csv": "Temp (C),note\n10,cold\n15,\n20,\n25,\n30,hot\n",
    "links.csv": "source,target\nA,B\nB,A\n",
    "day.csv": "time,origin,destination,volume\n0,A,B,1\n0,B,A,2\n1,A,B,3\n1,B,A,4\n",
}


class Shell:
    """Runs `oed` with the arguments of one line."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, line):
        return main(shlex.split(line)), *self.capsys.readouterr()

    def json(self, line):
        status, out, err = self(f"{line} --format json")
        assert status == 0, err
        return json.loads(out)

    def error(self, line):
        status, out, err = self(f"{line} --quiet")
        assert status in (1, 2)
        assert not out
        assert err.startswith("oed: error: ")
        assert err.count("\n") == 1
        return err


@pytest.fixture
def oed(capsys, tmp_path, monkeypatch):
    """The command, in a folder that holds FILES."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return Shell(capsys)
