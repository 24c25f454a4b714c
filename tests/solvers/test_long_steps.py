"""Time limits where single steps are long, on a machine whose speed the test sets."""

import math
import time

import numpy as np
import pytest

import oed
from oed import _clock
from oed._parallel import thread_map
from oed._solvers import conic, first_design
from oed._solvers.interior_point import smooth
from oed.temporal import ar1

X = np.vander(np.linspace(-1, 1, 9), 3)


@pytest.fixture
def slow_machine(monkeypatch):
    """One operation a second."""
    monkeypatch.setattr(_clock, "_BRIEF", 1.0)
    monkeypatch.setattr(_clock, "_speed", lambda: 1.0)
    monkeypatch.setattr(first_design, "FLOP_RATE", 1.0)


def hours_with_counts():
    periods = [oed.Candidates.from_rows(np.eye(20))] * 12
    return ar1(periods, 0.5, 1.0, prior=[oed.Experiment(np.ones((1, 20)))] * 12)


@pytest.mark.parametrize("lowered", [False, True])
@pytest.mark.parametrize(
    "make", [hours_with_counts, lambda: oed.Design(oed.Candidates.from_rows(X), "E")]
)
def test_a_step_that_cannot_fit_is_not_begun(make, lowered, request):
    design = make()
    if lowered:
        design.value(np.ones(len(design.candidates)))
    request.getfixturevalue("slow_machine")
    with pytest.raises(oed.SolverError, match="time_limit"):
        design.solve(time_limit=10)


@pytest.mark.usefixtures("slow_machine")
def test_without_a_limit_every_step_is_taken():
    # The D-optimal design of a parabola has a third at each of −1, 0 and 1.
    solution = oed.Design(oed.Candidates.from_rows(X), "D").solve()
    assert solution.value == pytest.approx((27 / 4) ** (1 / 3), rel=1e-6)


def test_time_for_one_evaluation_gives_equal_weights_and_their_bound(monkeypatch):
    monkeypatch.setattr(first_design, "FLOP_RATE", 1.0)
    with pytest.warns(oed.ConvergenceWarning, match="time limit"):
        solution = oed.Design(oed.Candidates.from_rows(X), "D").solve(time_limit=0)
    variances = np.diag(X @ np.linalg.solve(X.T @ X / 9, X.T))
    np.testing.assert_allclose(solution.weights, 1 / 9)
    assert solution.efficiency_bound == pytest.approx(3 / variances.max())


def test_a_program_too_large_for_the_limit_is_not_compiled(monkeypatch):
    monkeypatch.setattr(conic, "_MOST_ENTRIES", 1e-3)
    monkeypatch.delattr(conic, "Compilation")
    with pytest.warns(oed.ConvergenceWarning, match="time limit"):
        solution = oed.Design(oed.Candidates.from_rows(X), "A").solve("scs", time_limit=10)
    assert solution.value == pytest.approx(np.trace(np.linalg.inv(X.T @ X / 9)))


def test_whole_runs_are_refused_if_no_plan_can_be_evaluated(request):
    design = oed.Design(oed.Candidates.from_rows(X), "D", total=3, integer=True)
    design.value(np.ones(9))
    request.getfixturevalue("slow_machine")
    with pytest.raises(oed.SolverError, match="too short to evaluate"):
        design.solve(time_limit=10)


def test_an_iteration_that_is_not_begun_counts_as_the_time_limit(monkeypatch):
    def too_long(*_):
        raise _clock.StepTooLong

    monkeypatch.setattr(smooth.SmoothSearch, "advance", too_long)
    with pytest.warns(oed.ConvergenceWarning, match="Raise time_limit"):
        solution = oed.Design(oed.Candidates.from_rows(X), "D").solve("newton", time_limit=100)
    assert solution.stop_reason == "time limit"


def test_every_thread_has_the_deadline():
    def deadline_here(_):
        time.sleep(0.005)  # so that no thread takes all the items
        return _clock.current_deadline()

    with _clock.interrupted_at(deadline := time.perf_counter() + 100):
        assert set(thread_map(deadline_here, range(8))) == {deadline}
    assert set(thread_map(deadline_here, range(8))) == {math.inf}
