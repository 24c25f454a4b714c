"""`auto` survives whatever a backend does."""

import numpy as np
import pytest

import oed
from oed._solvers import auto, backends
from oed_backends import Clarabel

ERRORS = [oed.SolverUnavailableError("no token"), RuntimeError("its own"), MemoryError()]


class Faulty:
    """Raises in one member, after some solves that end short of the tolerance."""

    name = "faulty"

    def __init__(self, member, error, good=0):
        self.member, self.error, self.good, self.raised = member, error, good, False

    def reach(self, member):
        if member == self.member:
            self.raised = True
            raise self.error

    def unavailable(self):
        self.reach("unavailable")

    def unsupported(self, program):
        self.reach("unsupported")

    def solve(self, program, **limits):
        self.good -= 1
        if self.good < 0:
            self.reach("solve")
        return Clarabel().solve(program, tol=1e-3)


@pytest.fixture
def design(monkeypatch):
    """Minimise the larger of 1/w₀ and 4/w₁ by backends alone: 5, at weights 0.2 and 0.8."""
    monkeypatch.setattr(backends, "_registered", {})
    monkeypatch.setattr(auto.Newton, "_unsupported", lambda *_: "anything")
    return oed.Design(oed.Candidates.from_rows(np.diag([1, 0.5])), "E")


@pytest.mark.parametrize("error", ERRORS, ids=repr)
@pytest.mark.parametrize("member", ["unavailable", "unsupported", "solve"])
def test_the_next_backend_takes_over(design, member, error):
    oed.register_backend("mosek", faulty := Faulty(member, error))
    solution = design.solve()
    assert faulty.raised
    assert (solution.solver, solution.value) == ("clarabel", pytest.approx(5))


@pytest.mark.parametrize("error", ERRORS, ids=repr)
def test_the_design_in_hand_is_kept(design, error):
    oed.register_backend("mosek", Faulty("solve", error, good=1))
    for name in ("clarabel", "cvxopt", "scs"):
        oed.register_backend(name, Faulty("solve", error))
    with pytest.warns(oed.ConvergenceWarning):
        solution = design.solve(tol=1e-9)
    assert solution.lower_bound <= 5 <= solution.value < 5.1


def test_without_any_design_the_first_cause_is_named(design):
    for name in ("mosek", "clarabel", "cvxopt", "scs"):
        oed.register_backend(name, Faulty("solve", RuntimeError(f"{name} broke")))
    with pytest.raises(oed.SolverError, match="RuntimeError: mosek broke"):
        design.solve()


def test_ctrl_c_is_no_fault(design):
    oed.register_backend("mosek", Faulty("solve", KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        design.solve()


def test_a_backend_whose_check_raises_is_unavailable(design):
    oed.register_backend("faulty", Faulty("unavailable", OSError("no library")))
    assert "faulty" not in oed.available_solvers()
    with pytest.raises(oed.SolverUnavailableError, match="no library"):
        design.solve("faulty")
