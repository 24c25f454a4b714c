"""Small programs whose answers are known by construction, for the conformance suite."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from .._types import Array
from ._backend import StopReason
from ._cones import Cones, pack_psd
from ._program import ConicProgram


@dataclass(frozen=True, eq=False)
class Case:
    """A program with its optimal value, and its primal and dual optima where those are unique."""

    program: ConicProgram
    value: float | None = None
    x: Array | None = None
    y: Array | None = None
    reason: StopReason = StopReason.CONVERGED


def planted(cones: Cones, size: int, seed: int = 0) -> Case:
    """Draw x, and a slack s and dual y that are strictly complementary; then fit b and c.

    The optimum is unique if `size` is at least the dimension of y's face of the cone, and at
    most the number of rows less the dimension of the face of s.
    """
    random = np.random.default_rng(seed)
    active, sizes = np.arange(cones.nonnegative) % 2, random.uniform(1, 2, cones.nonnegative)
    pairs = [(np.zeros(cones.zero), random.normal(size=cones.zero))]
    pairs.append(((1 - active) * sizes, active * sizes))
    for length in cones.second_order:
        tail = random.normal(size=length - 1)
        head = np.linalg.norm(tail)
        pairs.append((np.r_[head if length > 1 else 1.0, tail], np.r_[head, -tail] / 2))
    for order in cones.psd:
        basis = np.linalg.qr(random.normal(size=(order, order)))[0] * random.uniform(1, 2, order)
        left, right = np.hsplit(basis, [order // 2])
        pairs.append((pack_psd(left @ left.T), pack_psd(right @ right.T)))
    slack, y = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
    A, x = random.normal(size=(cones.size, size)), random.normal(size=size)
    program = ConicProgram(-A.T @ y, A, A @ x + slack, cones, offset=2.5)
    return Case(program, program.objective(x), x, y)


def _with_equalities(case: Case, mixture: list[list[float]], shift: float = 0.0) -> Case:
    """Add combinations of the first two equalities; a shift makes them contradict those."""
    old, rows = case.program, np.array(mixture, dtype=np.float64)
    program = replace(
        old,
        A=np.vstack([rows @ old.A[:2].toarray(), old.A.toarray()]),
        b=np.r_[rows @ old.b[:2] + shift, old.b],
        cones=replace(old.cones, zero=old.cones.zero + len(rows)),
    )
    if shift:
        return Case(program, reason=StopReason.INFEASIBLE)
    return Case(program, case.value, case.x)


def _with_free_variable(case: Case, cost: float) -> Case:
    old = case.program
    A = sparse.hstack([sparse.csc_array((len(old.b), 1)), old.A])
    program = replace(old, c=np.r_[cost, old.c], A=A)
    if cost:
        return Case(program, reason=StopReason.UNBOUNDED)
    return Case(program, case.value, y=case.y)


def _knapsack() -> Case:
    """Maximise a worth under a weight limit, with 0 to 3 of each item."""
    worth, weight = np.array([8.0, 11.5, 6.2, 4.1]), np.array([5.0, 7.0, 4.0, 3.0])
    A, b = np.vstack([weight, np.eye(4), -np.eye(4)]), np.repeat([23.0, 3.0, 0.0], [1, 4, 4])
    program = ConicProgram(-worth, A, b, Cones(nonnegative=9), offset=-1.5, integer=np.arange(4))
    points = np.array(list(product(range(4), repeat=4)))
    best = points[np.argmax(points @ worth * (points @ weight <= 23))]
    return Case(program, program.objective(best), best)


def _nearest_lattice_point() -> Case:
    """Minimise t with ‖B(z − centre)‖ ≤ t, over whole z. Rounding the centre is not the answer."""
    B, centre = np.array([[3.0, 2.6], [0.0, 0.7]]), np.array([-1.6, 2.4])
    A = -np.block([[np.ones((1, 1)), np.zeros((1, 2))], [np.zeros((2, 1)), B]])
    program = ConicProgram(
        np.eye(3)[0], A, np.r_[0, -B @ centre], Cones(second_order=(3,)), 1.0, np.array([1, 2])
    )
    points = np.array(list(product(range(-9, 10), repeat=2)))
    distances = np.linalg.norm((points - centre) @ B.T, axis=1)
    return Case(program, distances.min() + 1, np.r_[distances.min(), points[distances.argmin()]])


def _without_optimum(
    reason: StopReason, c: list[float], A: list[list[float]], b: list[float], cones: Cones
) -> Case:
    return Case(ConicProgram(np.array(c), np.array(A), np.array(b), cones), reason=reason)


@cache
def cases() -> dict[str, Case]:
    linear = planted(Cones(2, 8), 6)
    conic = planted(Cones(2, 4, (3, 7, 2, 1, 12)), 12)
    infeasible, unbounded = StopReason.INFEASIBLE, StopReason.UNBOUNDED
    interval = _without_optimum(infeasible, [1], [[-1], [1]], [-0.2, 0.8], Cones(0, 2)).program
    return {
        "linear": linear,
        "equalities only": planted(Cones(3), 3),
        "inequalities only": planted(Cones(0, 10), 5),
        "one second-order cone": planted(Cones(second_order=(5,)), 3),
        "second-order cones": conic,
        "two semidefinite cones": planted(Cones(psd=(3, 4)), 9),
        "every cone": planted(Cones(2, 4, (3, 6), (4, 1, 3, 2, 4)), 22),
        "redundant equalities": _with_equalities(linear, [[1, 0], [2, -3], [0, 0]]),
        "redundant equalities with cones": _with_equalities(conic, [[1, 0], [2, -3], [0, 0]]),
        "unused variable": _with_free_variable(linear, cost=0.0),
        "unused variable with cones": _with_free_variable(conic, cost=0.0),
        "contradictory equalities": _with_equalities(linear, [[1, 0]], shift=1.0),
        # 1 ≤ x ≤ 0
        "infeasible linear": _without_optimum(infeasible, [1], [[-1], [1]], [-1, 0], Cones(0, 2)),
        # 2 ≤ x and |x| ≤ 1
        "infeasible second-order": _without_optimum(
            infeasible, [1], [[-1], [0], [-1]], [-2, 1, 0], Cones(0, 1, (2,))
        ),
        # [x 1; 1 −x] ⪰ 0
        "infeasible semidefinite": _without_optimum(
            infeasible, [1], [[-1], [0], [1]], [0, np.sqrt(2), 0], Cones(psd=(2,))
        ),
        # minimise −x with 0 ≤ x
        "unbounded linear": _without_optimum(unbounded, [-1], [[-1]], [0], Cones(0, 1)),
        # minimise −x with |x| ≤ 2x
        "unbounded second-order": _without_optimum(
            unbounded, [-1], [[-2], [-1]], [0, 0], Cones(second_order=(2,))
        ),
        "unbounded unused variable": _with_free_variable(linear, cost=1.0),
        "integer linear": _knapsack(),
        "integer second-order": _nearest_lattice_point(),
        # 0.2 ≤ x ≤ 0.8
        "infeasible integer": Case(replace(interval, integer=np.array([0])), reason=infeasible),
    }
