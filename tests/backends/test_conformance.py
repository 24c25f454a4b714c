"""The conformance suite on every backend, and on broken ones, which it must catch."""

from dataclasses import replace

import pytest

from oed import InvalidInputError
from oed.conic import StopReason, conformance
from oed_backends import CVXOPT, MOSEK, PICOS, SCIP, SCS, Clarabel

BACKENDS = [
    Clarabel(),
    SCS(),
    CVXOPT(),
    MOSEK(),
    PICOS(),
    PICOS("scip"),
    SCIP(),
]


@pytest.mark.parametrize("name", conformance.CHECKS)
@pytest.mark.parametrize("backend", BACKENDS, ids=lambda backend: backend.name)
def test_conformance(backend, name):
    conformance.check(backend, name)


class Tampered(Clarabel):
    def __init__(self, tamper):
        super().__init__()
        self.tamper = tamper

    def solve(self, program, **limits):
        return self.tamper(super().solve(program, **limits))


@pytest.mark.parametrize(
    ("name", "tamper", "complaint"),
    [
        ("linear", lambda r: replace(r, y=-r.y), "converged with"),
        ("linear", lambda r: replace(r, x=r.x.tolist()), "finite array"),
        ("linear", lambda r: replace(r, x=None), "without a point"),
        ("linear", lambda r: replace(r, bound=1e3), "the bound is"),
        (
            "two semidefinite cones",
            lambda r: replace(r, y=r.y[[0, 1, 3, 2, *range(4, 16)]]),
            "with",
        ),
        ("infeasible linear", lambda r: replace(r, stop_reason=StopReason.UNBOUNDED), "expected"),
        ("time limit", lambda r: replace(r, stop_reason=StopReason.CONVERGED), "nanosecond"),
        ("silence", lambda r: print("hello") or r, "hello"),
    ],
)
def test_suite_catches_a_broken_backend(name, tamper, complaint):
    with pytest.raises(AssertionError, match=complaint):
        conformance.check(Tampered(tamper), name)


def test_report_tells_passes_skips_and_failures_apart():
    outcomes = conformance.report(Tampered(lambda result: replace(result, y=None)))
    assert outcomes["linear"] == "passed"
    assert outcomes["dual point"] == "skipped: clarabel gives no dual point"
    assert outcomes["integer linear"] == "skipped: clarabel does not take integer variables"
    assert outcomes["pickling"].startswith("failed: ")


def test_unknown_check():
    with pytest.raises(InvalidInputError, match="Choose from: linear"):
        conformance.check(Clarabel(), "linaer")
