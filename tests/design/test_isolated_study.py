"""A study whose runs have processes of their own, as a user's script starts it."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest

import oed

# It has no `if __name__ == "__main__"`, and its model is a lambda.
SCRIPT = """
import json, os, time
import numpy as np
import oed

class Classic(oed.Algorithm):
    def iterate(self, design, w):
        ballast = np.ones(20_000_000)
        while True:
            w = w * np.sqrt(-design.gradient(w))
            w /= w.sum()
            yield w

class Crashing(oed.Algorithm):
    def iterate(self, design, start):
        os._exit(7)

class Hanging(oed.Algorithm):
    def iterate(self, design, start):
        yield start
        time.sleep(600)

print("begun")
line = oed.Candidates.from_model(lambda x, t: t[0] + t[1] * x, [-1.0, 0.0, 1.0], [1.0, 1.0])
design = oed.Design(line)
study = oed.compare({"line": design}, [Crashing(), Classic()], isolate=True)
assert study["line"].best.design is design
assert len(study["line"].best.history) > 2
late = oed.compare(design, Hanging(), isolate=True, time_limit=0.01)
print(json.dumps([[row.status, row.reason, row.value, row.peak_bytes] for row in [*study, *late]]))
"""


def test_a_script_with_its_own_algorithms(tmp_path):
    """Half at each end of the line gives M = I, and so the value 2."""
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    begun, rows = done.stdout.splitlines()
    statuses, reasons, values, peaks = zip(*json.loads(rows), strict=True)
    assert (begun, statuses) == ("begun", ("failed", "optimal", "failed"))
    assert "exit code 7" in reasons[0]
    assert "killed at its time limit" in reasons[2]
    assert values[1] == pytest.approx(2, rel=1e-6)
    assert peaks[1] - peaks[2] == pytest.approx(160e6, rel=0.2)


def test_a_solver_that_cannot_be_sent_is_one_row():
    class Locked(oed.Algorithm):
        def __init__(self):
            self.lock = threading.Lock()

        def iterate(self, design, start):
            yield start

    design = oed.Design(oed.Candidates.from_rows(np.eye(2)))
    (row,) = oed.compare(design, Locked(), isolate=True)
    assert row.status == "failed"
    assert "cannot be sent to a child process" in row.reason
