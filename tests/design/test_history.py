"""`solution.history` and `progress=function`, for every kind of solve."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import oed
from oed.robust import bayesian, maximin

X = np.linspace(-1, 1, 401)
REGION = oed.Candidates.from_formula("x + I(x**2)", oed.Region({"x": (-1, 1)}))
D = (27 / 4) ** (1 / 3)


def quadratic(criterion="D", every=20, **options):
    rows = np.vander(X[::every], 3, increasing=True)
    return oed.Design(oed.Candidates.from_rows(rows), criterion, **options)


def priced(design):
    return design.subject_to(X[::20] ** 2 @ design.w <= 0.5)


# The design, the solver, the optimum in closed form, and the least number of rows.
CASES = {
    "interior point": (quadratic, "auto", D, 4),
    "column generation": (lambda: quadratic("A", 1), "newton", 8, 3),
    "a budget": (lambda: priced(quadratic()), "auto", 2, 4),
    "G through D": (lambda: quadratic("G"), "auto", 3, 1),
    "E": (lambda: quadratic("E"), "auto", 5, 4),
    "multiplicative": (quadratic, "multiplicative", D, 4),
    "exchange": (quadratic, "exchange", D, 2),
    "a backend": (quadratic, "clarabel", D, 2),
    "averaged c": (lambda: quadratic("A"), oed.AveragedC(5, 0), 8, 6),
    "a mean": (lambda: bayesian([quadratic(), quadratic()]), "auto", None, 4),
    "maximin": (lambda: maximin([quadratic("A"), quadratic("A")]), "auto", 1, 4),
    "a limit": (lambda: quadratic().subject_to(quadratic("E").efficiency >= 0.1), "auto", D, 4),
    "whole runs": (lambda: quadratic(total=6, integer=True), "auto", D / 6, 2),
    "region": (lambda: oed.Design(REGION, "A"), "auto", 8, 3),
    "G on a region": (lambda: oed.Design(REGION, "G"), "auto", 3, 2),
    "runs on a region": (lambda: oed.Design(REGION, "A", total=4, integer=True), "auto", 2, 2),
    "blocks": (
        lambda: oed.Design(REGION, "D", integer=True, blocks=oed.Blocks([3, 3])),
        "auto",
        None,
        2,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_row_brackets_the_optimum_and_reaches_the_function(case, capsys):
    make, solver, optimum, least = CASES[case]
    seen = []
    solution = make().solve(solver, progress=seen.append)
    history = solution.history
    assert list(history) == seen
    assert len(history) >= least
    assert history[-1] == (solution.seconds, solution.value, solution.lower_bound)
    seconds, values, bounds = np.array(history).T
    assert (np.diff(seconds) >= 0).all()
    assert (values[1:-1] <= values[:-2]).all()
    assert (bounds <= (optimum or solution.value) * (1 + 1e-6)).all()
    assert (values >= (optimum or solution.lower_bound) * (1 - 1e-6)).all()
    assert capsys.readouterr().err == ""


def test_the_history_is_a_table_and_is_pickled():
    solution = quadratic().solve(oed.Multiplicative(momentum=False), tol=1e-3)
    history, frame = solution.history, solution.history.to_frame()
    assert list(frame.columns) == ["seconds", "value", "lower_bound"]
    assert frame["value"].tolist() == [row.value for row in history]
    assert history[0].value == pytest.approx(quadratic().value(np.full(21, 1 / 21)))
    assert len(history[1:3]) == 2
    assert "not shown" in repr(history)
    assert pickle.loads(pickle.dumps(solution)).history == history
    stored = pickle.dumps((history, history[0]))
    assert pickle.loads(stored) == (history, history[0])
    assert b"oed._" not in stored


def test_results_without_steps_have_their_last_row():
    design = quadratic()
    for solution in (design.certify(np.full(21, 1 / 21)), design.solve().round(6)):
        assert solution.history == [(solution.seconds, solution.value, solution.lower_bound)]


def test_an_old_pickle_has_an_empty_history():
    stored = gzip.decompress((Path(__file__).parents[1] / "stored/0.2.0.pickle.gz").read_bytes())
    history = pickle.loads(stored)["solutions"]["list"].history
    assert len(history) == len(history.to_frame()) == 0


def test_the_function_can_stop_the_solve_as_ctrl_c_does():
    def stop(row):
        if row.lower_bound > 0.9 * row.value:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        quadratic().solve("multiplicative", progress=stop)
    solution = caught.value.solution
    assert 0.9 < solution.efficiency_bound < 0.999
    assert solution.history[-2].value == pytest.approx(solution.value)
