import pickle
import warnings

import numpy as np
import pytest

import oed
from oed.conic import ConicResult, StopReason


@pytest.fixture
def design():
    """Quadratic regression on [−1, 1]: the A-optimal weights are ¼, ½, ¼, and the value 8."""
    return oed.Design(oed.Candidates.from_rows(np.vander(np.linspace(-1, 1, 5), 3)))


class Stub:
    name = "stub"

    def __init__(self, missing=None, lacking=None, error=None):
        self.missing, self.lacking, self.error = missing, lacking, error
        self.limits = []

    def unavailable(self):
        return self.missing

    def unsupported(self, program):
        return self.lacking

    def solve(self, program, *, tol=1e-8, time_limit=None):
        warnings.warn("noisy", RuntimeWarning, stacklevel=1)
        self.limits.append(time_limit)
        if self.error:
            raise self.error
        return ConicResult(StopReason.TIME_LIMIT)


def test_solvers_agree_with_the_closed_form(design):
    comparison = oed.compare(design, ["newton", "Clarabel", "auto"])
    assert [row.solver for row in comparison] == ["newton", "clarabel", "auto"]
    for row in comparison:
        assert (row.status, row.reason) == ("optimal", "")
        assert row.value == pytest.approx(8, rel=1e-6)
        assert row.efficiency_bound >= 1 - 1e-6
        assert row.distance < 1e-2
        assert row.compile_seconds + row.solve_seconds == pytest.approx(row.solution.seconds)
    assert comparison["newton"].compile_seconds == 0 < comparison["CLARABEL"].compile_seconds
    assert comparison.best.weights == pytest.approx([0.25, 0, 0.5, 0, 0.25], abs=1e-3)


def test_by_default_every_usable_solver_has_a_row(design):
    comparison = oed.compare(design, tol=1e-3, time_limit=1)
    assert [row.solver for row in comparison] == oed.available_solvers()


def test_trouble_is_a_row_with_its_reason_and_nothing_warns(design, recwarn):
    stubs = [Stub(missing="No licence"), Stub(lacking="cones"), Stub(error=KeyError("<k>"))]
    comparison = oed.compare(design, [*stubs, "newton"])
    assert [(row.solver, row.status, row.reason) for row in comparison] == [
        ("stub", "unavailable", "No licence."),
        ("stub #2", "unsupported", "It does not take cones."),
        ("stub #3", "failed", "KeyError: '<k>'"),
        ("newton", "optimal", ""),
    ]
    assert not recwarn
    assert "stub: No licence." in str(comparison)
    assert "&lt;k&gt;" in comparison._repr_html_()
    frame = comparison.to_frame()
    assert frame["value"].isna().tolist() == [True, True, True, False]
    assert frame.loc["newton", "value"] == pytest.approx(8, rel=1e-6)


def test_a_solver_out_of_time_is_measured_against_the_best(design):
    stub = Stub()
    row = oed.compare(design, [stub, "newton"], tol=1e-9)["stub"]
    assert 0 < stub.limits[-1] <= 30
    assert row.status == "feasible"
    assert "time limit" in row.reason
    assert row.distance == pytest.approx(0.8, abs=1e-3)  # from equal weights


def test_an_interrupt_is_not_swallowed(design):
    with pytest.raises(KeyboardInterrupt):
        oed.compare(design, Stub(error=KeyboardInterrupt()))


def test_it_survives_a_pickle(design):
    comparison = oed.compare(design, "newton")
    assert str(pickle.loads(pickle.dumps(comparison))) == str(comparison)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"solvers": ["nweton"]}, "Did you mean"), ({"solvers": []}, "empty"), ({"tol": 2}, "tol")],
)
def test_bad_arguments_raise(design, options, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        oed.compare(design, **options)


def test_a_fault_of_the_design_raises():
    with pytest.raises(oed.NotEstimableError):
        oed.compare(oed.Design(oed.Candidates.from_rows([[1.0, 1.0]])), "newton")
