"""`ConicProgram`, its cones, and its restatement in PICOS."""

import copy
import pickle
from dataclasses import FrozenInstanceError, astuple

import numpy as np
import pytest
from scipy import sparse

from oed import InvalidInputError
from oed.conic import Cones, ConicProgram, pack_psd, unpack_psd
from oed.conic._cases import cases

GOOD = {"c": [1, 2], "A": [[1, 0], [0, 1], [1, 1]], "b": [1, 2, 3], "cones": Cones(1, 2)}


@pytest.mark.parametrize(
    "clone", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_program_cannot_be_changed(clone):
    program = clone(ConicProgram(**GOOD, integer=[1]))
    with pytest.raises(FrozenInstanceError):
        program.offset = 1.0
    A = program.A
    for array in (program.c, program.b, program.integer, A.data, A.indices, A.indptr):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True
    A.data = 2 * A.data
    np.testing.assert_array_equal(program.A.toarray(), GOOD["A"])


def test_arguments_are_copied_and_made_canonical():
    A, c = sparse.csc_array(([1.0, 2.0, 0.0], [0, 0, 0], [0, 2, 3]), shape=(1, 2)), np.ones(2)
    program = ConicProgram(c, A, [1], Cones(1), integer=[1, 0, 1])
    assert A.nnz == 3
    c[:] = A.data[:] = 9
    assert (program.A.data.tolist(), program.c.tolist()) == ([3], [1, 1])
    assert program.integer.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, np.nan]}, r"c\[1\] is nan"),
        ({"c": [[1, 2]]}, "c must be a vector"),
        ({"c": [1j, 2]}, "c must hold real numbers"),
        ({"c": [1, 2, 3]}, "A is 3×2"),
        ({"b": [1, np.inf, 3]}, r"b\[1\] is inf"),
        ({"A": sparse.csr_array([[1, 0], [0, 1], [np.nan, 1]])}, r"A\[2, 0\] is nan"),
        ({"A": None}, "A must hold real numbers"),
        ({"offset": np.nan}, "offset is nan"),
        ({"cones": Cones(psd=[3])}, "takes 6 rows"),
        ({"cones": {"l": 3}}, "must be a Cones"),
        ({"integer": [2]}, "from 0 to 1"),
        ({"integer": [True, False]}, "flatnonzero"),
        ({"c": [], "A": np.zeros((3, 0))}, "at least one variable"),
    ],
)
def test_bad_program(change, message):
    with pytest.raises(InvalidInputError, match=message):
        ConicProgram(**GOOD | change)


@pytest.mark.parametrize(
    "sizes", [{"zero": -1}, {"nonnegative": 1.5}, {"second_order": 3}, {"psd": [2, 0]}]
)
def test_bad_cones(sizes):
    with pytest.raises(InvalidInputError, match=next(iter(sizes))):
        Cones(**sizes)


def test_repr_is_short():
    program = ConicProgram([1], np.ones((301, 1)), np.ones(301), Cones(1, 0, [3] * 100))
    assert repr(program) == (
        "<ConicProgram: 1 variables, 301 rows, 301 nonzeros, "
        "Cones(zero=1, second_order=<100 cones of size 3 to 3>)>"
    )


def test_packing():
    matrix, root = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]]), np.sqrt(2)
    np.testing.assert_allclose(pack_psd(matrix), [1, 2 * root, 3 * root, 4, 5 * root, 6])
    np.testing.assert_allclose(unpack_psd(pack_psd(matrix)), matrix)


@pytest.mark.parametrize(
    ("cones", "point", "violation"),
    [
        (Cones(zero=2), [0.1, -0.3], 0.3),
        (Cones(nonnegative=2), [0.5, -0.2], 0.2),
        (Cones(0, 1, (1, 3, 2)), [1, 0.5, 0.1, -0.3, 0.4, 0.2, -0.3], 0.4),
        (Cones(second_order=(2, 1)), [0.2, 0.1, -0.3], 0.3),
        (Cones(psd=(1, 2)), [1, 0.1, 0.5 * np.sqrt(2), 0.1], 0.4),  # eigenvalues 0.1 ± 0.5
        (Cones(0, 1, (2,), (1,)), [1, 1, 0.5, 1], 0.0),
    ],
)
def test_cone_violations(cones, point, violation):
    program = ConicProgram([0], np.zeros((cones.size, 1)), point, cones)
    residuals = program.residuals([0], point)
    assert residuals.primal == pytest.approx(violation)
    assert residuals.dual == pytest.approx(0 if cones.zero else violation)


def test_residuals_by_hand():
    program = ConicProgram(**GOOD, offset=10, integer=[0])
    # The slack is (−0.25, 2, 1.75), Aᵀy + c = (1, 3), cᵀx = 1.25 and bᵀy = 2.
    x, y = [1.25, 0], [0, 1, 0]
    assert astuple(program.residuals(x, y)) == pytest.approx((0.25 / 3, 3 / 2, 3.25 / 2, 0.25))
    assert (program.residuals(x).worst, program.residuals(x).gap) == (0.25, None)
    assert (program.objective(x), program.dual_objective(y)) == (11.25, 8)
    with pytest.raises(InvalidInputError, match="y has 2 entries"):
        program.residuals(x, x)


def test_picos_problem_takes_further_constraints():
    case = cases()["integer second-order"]
    problem, x = case.program.to_picos()
    problem.add_constraint(x[2] <= 0)
    problem.solve(solver="scip")
    # With z₂ = 0, B(z − centre) = (3z₁ − 1.44, −1.68), which is shortest at z₁ = 0.
    np.testing.assert_allclose(x.np, [np.hypot(1.44, 1.68), 0, 0], atol=1e-5)
    assert problem.value == pytest.approx(1 + np.hypot(1.44, 1.68), rel=1e-5)
