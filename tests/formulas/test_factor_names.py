"""Factors may have the names of functions and keywords, and letters that Python normalises."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oed import Candidates, Design, InvalidInputError, Region
from oed._cli import main

MICRO, MU = "dose_\N{MICRO SIGN}g", "dose_\N{GREEK SMALL LETTER MU}g"
NAMES = ["C", "I", "class", MICRO]


def matrix(candidates):
    return np.vstack([experiment.X for experiment in candidates])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        status = main(list(words))
        out, err = capsys.readouterr()
        assert status == 0, err
        return out + err

    return command


@pytest.mark.parametrize("quote", ["", "`"])
@pytest.mark.parametrize("name", [*NAMES, MU, "lambda", "yield", "np", "contr", "t", "center"])
def test_in_python(name, quote):
    x = quote + name + quote
    formula = f"0 + {x} + I({x}**2) + np.log({x}) + center({x}) + C({x} > 1, contr.sum):{x}"
    candidates = Candidates.from_formula(formula, {name: [1, 2, 3]})
    assert candidates.parameters[:2] == (name, f"I({x} ** 2)")
    assert_allclose(matrix(candidates)[1], [2, 4, np.log(2), 0, -2])
    loaded = pickle.loads(pickle.dumps(candidates))
    assert_allclose(matrix(loaded.at({name: [5]})), [[5, 25, np.log(5), 3, -5]])


@pytest.mark.parametrize(("column", "written"), [(MICRO, MU), (MU, MICRO)])
def test_either_mu_finds_the_column(column, written):
    candidates = Candidates.from_formula(f"0 + {written} + I({written}**2)", {column: [2, 3]})
    assert_allclose(matrix(candidates), [[2, 4], [3, 9]])


def test_both_mus_are_two_factors():
    candidates = Candidates.from_formula(f"0 + I({MICRO} - {MU})", {MICRO: [5], MU: [3]})
    assert_allclose(matrix(candidates), [[2]])
    region = Region({MICRO: [0, 1], MU: [0, 1]}, where=[f"{MICRO} - {MU} >= 1"])
    with pytest.warns(UserWarning, match="No allowed point was found"):
        assert_allclose(matrix(Candidates.from_formula(f"0 + {MICRO} + {MU}", region)), [[1, 0]])


@pytest.mark.parametrize("name", NAMES)
def test_a_parabola_on_a_region_is_proved(name):
    region = Region({name: (0, 9)}, where=[f"{name} <= 2"])
    solution = Design(Candidates.from_formula(f"{name} + I({name}**2)", region), "D").solve()
    assert solution.status == "optimal"
    assert_allclose(sorted(solution.to_frame()[name]), [0, 1, 2], atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_plan_and_judge(run, name, tmp_path):
    study = f'runs = 3\nwhere = ["{name} <= 2"]\n[factors]\n"{name}" = "0:9"\n'
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    assert f"Intercept, {name}, {name}^2" in run("plan", "study.toml", "-o", "runs.csv")
    assert_allclose(sorted(pd.read_csv("runs.csv")[name]), [0, 1, 2], atol=1e-2)
    assert f"I({name} ** 2)" in run("judge", "runs.csv", "--formula", f"{name} + I({name}**2)")


def test_categories_in_the_default_model(run):
    factors = [f"{name}=u,v" for name in [*NAMES, "t", "contr"]]
    printed = run("plan", "--factor", *factors, "--model", "linear")
    assert f"Intercept, C[u], I[u], class[u], {MICRO}[u], t[u], contr[u]" in printed


def test_a_caret_in_a_constraint_gets_advice():
    with pytest.raises(InvalidInputError, match=r"write \*\*"):
        Region({"x": (0, 9)}, where=["x <= 2^3"])
