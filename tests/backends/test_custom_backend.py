"""The example of a backend in a package of its own."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from oed.conic import conformance

EXAMPLE = Path(__file__).parents[2] / "examples" / "custom_backend"


@pytest.mark.parametrize("name", conformance.CHECKS)
def test_conformance(name, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    from oed_highs import HiGHS

    conformance.check(HiGHS(), name)


def test_found_by_its_entry_point(tmp_path):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    installed = tmp_path / "oed_highs-0.1.0.dist-info"  # what an installer would write
    installed.mkdir()
    (installed / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\n")
    ((name, target),) = project["entry-points"]["oed.backends"].items()
    (installed / "entry_points.txt").write_text(f"[oed.backends]\n{name} = {target}\n")

    # With M = diag(w₁, 4w₂), the least eigenvalue is greatest at w = (0.8, 0.2).
    code = (
        "import oed\n"
        "solution = oed.Design(oed.Candidates.from_rows([[1, 0], [0, 2]]), 'E').solve('highs')\n"
        "print(solution.solver, solution.status, solution.weights.round(6))"
    )
    path = os.pathsep.join([str(tmp_path), str(EXAMPLE), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.stdout == "highs optimal [0.8 0.2]\n", done.stderr
