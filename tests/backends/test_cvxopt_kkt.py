"""The sparse linear algebra under CVXOPT, against CVXOPT's own dense solver and known optima."""

from dataclasses import replace

import numpy as np
import pytest
from cvxopt import matrix, misc
from scipy import sparse

from oed.conic import Cones, ConicProgram, StopReason
from oed.conic._cases import cases, planted
from oed_backends import CVXOPT, _cvxopt_kkt, _cvxopt_scaling
from oed_backends._cvxopt_kkt import KKTSolver


def singular(*_):
    raise ArithmeticError


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize(("size", "density"), [(12, 1.0), (60, 0.05), (60, 0.9)])
def test_one_factorisation_matches_the_dense_solver(size, density, careful, monkeypatch):
    # Without refinement, which would hide a wrong matrix.
    monkeypatch.setattr(_cvxopt_kkt, "_MOST_REFINEMENTS", 0)
    monkeypatch.setattr(_cvxopt_scaling, "_BATCH", 300)
    monkeypatch.setattr(KKTSolver, "_factor_fast" if careful else "_factor_carefully", singular)
    random, cones = np.random.default_rng(0), Cones(3, 4, (1, 3, 4, 5, 30), (3, 5, 3, 1, 3, 3))
    A = random.normal(size=(cones.size, size)) * (random.random((cones.size, size)) < density)
    A += np.eye(cones.size, size)
    kkt = KKTSolver(ConicProgram(np.ones(size), A, np.ones(cones.size), cones), 1e-9)

    def interior():
        point = random.normal(size=cones.size)
        point[cones.zero : cones.zero + cones.nonnegative] += 9
        point[cones.second_order_offsets()[:-1]] += 9
        _, i, j, _ = cones.psd_entries()
        point[cones.psd_start :] += 9 * (i == j)
        return matrix(kkt.unpack @ point[cones.zero :])

    dims = {"l": cones.nonnegative, "q": list(cones.second_order), "s": list(cones.psd)}
    scaling = misc.compute_scaling(interior(), interior(), matrix(0.0, (cones.size, 1)), dims)
    right = random.normal(size=size), random.normal(size=cones.zero), np.array(interior())
    ours, theirs = [matrix(part) for part in right], [matrix(part) for part in right]
    kkt.factor(scaling, allowed=np.inf)(*ours)
    misc.kkt_ldl(matrix(kkt.unpack @ A[3:]), dims, matrix(A[:3]))(scaling)(*theirs)
    np.testing.assert_allclose(np.vstack(ours[:2]), np.vstack(theirs[:2]), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(kkt.pack @ np.array(ours[2] - theirs[2]), 0, atol=1e-6)


@pytest.mark.parametrize("fault", [singular, lambda *_: lambda right: 0 * right])
def test_careful_factorisation_takes_over(fault, monkeypatch):
    monkeypatch.setattr(_cvxopt_kkt, "factor_in_order", fault)
    case = cases()["every cone"]
    result = CVXOPT().solve(case.program)
    assert result.stop_reason is StopReason.CONVERGED
    np.testing.assert_allclose(result.x, case.x, atol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_tight_tolerance_in_mixed_units(seed):
    random = np.random.default_rng(seed)
    cones = Cones(seed % 4, seed, random.integers(1, 12, 3), random.integers(1, 6, seed % 3))
    case = planted(cones, random.integers(1, cones.size + 3), seed)
    units = 10 ** random.uniform(-3, 3, len(case.x))
    program = replace(case.program, A=case.program.A.toarray() * units, c=case.program.c * units)
    result = CVXOPT().solve(program, tol=1e-9)
    assert result.stop_reason is StopReason.CONVERGED
    assert program.objective(result.x) == pytest.approx(case.value, rel=1e-7, abs=1e-7)


def test_unreachable_tolerance_gives_the_best_point():
    program = cases()["every cone"].program
    result = CVXOPT().solve(program, tol=1e-18)
    assert result.stop_reason is StopReason.STALLED
    assert program.residuals(result.x, result.y).worst < 1e-9


def test_large_cone_stays_sparse():
    """The shortest vector of n entries that sum to 1 has length 1/√n. Dense, this takes 20 GB."""
    n = 50_000
    A = sparse.vstack([np.r_[0, np.ones(n)][None], -sparse.eye_array(n + 1)])
    program = ConicProgram(np.eye(1, n + 1)[0], A, np.eye(1, n + 2)[0], Cones(1, 0, (n + 1,)))
    assert program.objective(CVXOPT().solve(program).x) == pytest.approx(n**-0.5, rel=1e-5)


def test_ctrl_c_is_not_taken_for_a_numerical_failure(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_cvxopt_kkt, "factor_in_order", interrupt)
    with pytest.raises(KeyboardInterrupt):
        CVXOPT().solve(cases()["linear"].program)
