"""Candidates from the information matrix of each point."""

import pickle
from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit, softmax

import oed
from oed import Candidates, Design, Experiment, InvalidInputError, NotEstimableError
from oed._stored import unwrap
from oed.robust import bayesian, maximin
from oed.temporal import independent

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINE = oed.Region({"x": (-1, 1)})
GRID = {"x": np.linspace(-1, 1, 5)}


def quadratic(point):
    f = point["x"] ** np.arange(3)
    return np.outer(f, f)


def logistic(points, middle=0.0):
    z = points["x"] - middle
    f = np.column_stack([np.ones(len(z)), z])
    return (expit(z) * expit(-z))[:, None, None] * f[:, :, None] * f[:, None]


def choice(X, beta):
    """As a user would write it, with rounding errors where the terms cancel."""
    X = np.array(X, float)
    p = softmax(X @ beta)
    return X.T @ np.diag(p) @ X - np.outer(p @ X, p @ X)


def listed(matrices, **options):
    return Candidates.from_information(matrices.__getitem__, range(len(matrices)), **options)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, np.ndarray.tolist, pd.DataFrame])
def test_ranks_differ_and_do_not_depend_on_units(form):
    random, units = np.random.default_rng(0), np.array([1e-12, 1, 1e9, 3])
    rows = [random.normal(size=(rank, 4)) * 10.0 ** (-8 * rank) for rank in (2, 0, 4, 1, 3)]
    candidates = listed([form((F * units).T @ (F * units)) for F in rows])
    for experiment, F in zip(candidates, rows, strict=True):
        assert experiment.X.shape == F.shape
        assert sparse.issparse(experiment.X) == (form is sparse.csr_array)
        R = sparse.csr_array(experiment.X).toarray() / units
        assert_allclose(R.T @ R, F.T @ F, atol=1e-13 * np.square(F).sum())


def test_many_matrices_take_one_decomposition(monkeypatch):
    calls, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda M: calls.append(M.shape) or eigh(M))
    Candidates.from_information(logistic, {"x": np.linspace(-4, 4, 2000)}, vectorized=True)
    assert calls == [(2000, 2, 2)]


def test_one_small_matrix_keeps_its_blocks_apart():
    M = np.kron([[2, 1], [1, 2]], np.eye(3))
    R = Experiment.from_information(M).X
    assert_allclose(R.T @ R, M, atol=1e-14)
    assert np.count_nonzero(R, axis=1).tolist() == [2] * 6


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([[1, 2], [2, 1]], "negative eigenvalue"),
        ([[1e20, 2], [2, 1e-20]], "negative eigenvalue"),
        ([[1, 0], [0, -1e-3]], "not positive semidefinite"),
        ([[1, 1e-3], [1e-3, 0]], "not positive semidefinite"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        (np.diag([1, np.nan]), "holds nan at row 1, column 1"),
        (sparse.csr_array(np.diag([1, np.inf])), "holds inf"),
        (sparse.csr_array([[1.0, 2], [2, 1]]), "negative eigenvalue"),
        (np.eye(3), r"that at point 0 has shape \(2, 2\)"),
        (np.ones((2, 3)), "a row and a column per parameter"),
        ([1, 2], "np.outer"),
        (1j * np.eye(2), "complex"),
        (None, "not None"),
    ],
)
def test_a_bad_matrix_is_named(value, message):
    with pytest.raises(InvalidInputError, match=rf"at point 1 \(high\) .*{message}"):
        Candidates.from_information({"low": np.eye(2), "high": value}.get, ["low", "high"])


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (np.ones((3, 2, 2)), {}, "must be a function"),
        (lambda x: np.eye(2), {"parameters": ["a"]}, "there are 1 parameters"),
        (lambda x: np.eye(2), {"vectorized": True}, r"shape \(3, m, m\)"),
        (lambda x: np.eye(3)[:, :, None] * x, {"vectorized": True}, "on a few of the points"),
        (lambda x: x / x.sum(), {"vectorized": True}, "gives other values"),
        (lambda x: 2 - x, {"vectorized": True}, r"at point 2 \(3.0\) is not positive"),
    ],
)
def test_bad_functions(function, options, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_information(function, [1.0, 2.0, 3.0], **options)


def test_labels_and_a_reused_array():
    table = pd.DataFrame([[2.0, 1], [1, 3]], index=["a", "b"], columns=["a", "b"])
    candidates = listed([table, table.iloc[::-1, ::-1]])
    assert list(candidates.parameters) == ["a", "b"]
    assert_allclose(Design(candidates).information([0, 1]), table)
    buffer = np.empty((1, 1))
    filled = Candidates.from_information(lambda x: np.add(x, 0, out=buffer), [1.0, 4.0, 9.0])
    assert [abs(each.X.item()) for each in filled] == [1, 2, 3]


def test_cancellation_is_no_error_and_no_information():
    profiles = [np.eye(3)[[a, b]].ravel() for a, b in product(range(3), repeat=2)]
    sets = list(combinations(profiles, 3))
    function = partial(choice, beta=np.array([-3.1, 0.2, 2.9, 0.7, 0, -4.3]))
    assert min(function(each).diagonal().min() for each in sets) < 0
    candidates = Candidates.from_information(function, sets)
    with pytest.raises(NotEstimableError):  # only differences between levels count
        Design(candidates, "D").solve()
    c, weights = np.array([1, -1, 0, 0, 0, 0]), np.full(len(sets), 1 / len(sets))
    M = np.mean([function(each) for each in sets], axis=0)
    value = Design(candidates, oed.COptimal(c)).value(weights)
    assert value == pytest.approx(c @ np.linalg.pinv(M, 1e-12) @ c)


def test_a_faint_point_keeps_its_information():
    design = Design(Candidates.from_information(quadratic, {"x": [0, 1e5]}), "D", total=3)
    # The determinant of Vandermonde's matrix is the product of the differences.
    assert design.value({"x": [-1e-3, 0, 1e-3]}) == pytest.approx(2e-9 ** (-2 / 3))


def test_no_information_at_all():
    with pytest.raises(NotEstimableError):
        Design(listed([np.zeros((2, 2))] * 2)).solve()
    assert Design(Candidates.from_information(abs, [0, 2]), "A").solve().value == pytest.approx(0.5)


def test_the_logistic_design_on_a_region():
    """Its points solve z·tanh(z/2) = 1."""
    region = oed.Region({"x": (-5, 6)})
    candidates = Candidates.from_information(logistic, region, vectorized=True)
    plan = Design(candidates, "D").solve().to_frame()
    assert_allclose(sorted(plan["x"]), [-1.5434046, 1.5434046], atol=1e-3)


@pytest.mark.parametrize("target", [0.0, 0.37])
def test_a_singular_design_on_a_region(target):
    """The mean at a point is best measured there. Refinement needs smooth roots to find it."""

    def two_curves(point):
        return np.kron([[2, point["x"]], [point["x"], 2]], quadratic(point)[:2, :2])

    K = np.kron(np.eye(2), [[1], [target]])
    candidates = Candidates.from_information(two_curves, oed.Region({"x": (-1, 1.3)}))
    found = Design(candidates, oed.AOptimal(K)).solve()
    assert found.value <= 4 / (4 - target**2) * (1 + 1e-6)
    single = Candidates.from_information(quadratic, oed.Region({"x": (-1, 1.3)}))
    found = Design(single, oed.COptimal(target ** np.arange(3))).solve()
    assert found.value == pytest.approx(1)
    assert found.to_frame()["x"].tolist() == pytest.approx([target], abs=1e-6)


def test_roots_on_a_region_are_smooth():
    def crossing(point):
        x = point["x"]
        return np.array([[1, x, 0], [x, 1, 0], [0, 0, 0]]) + quadratic(point)

    rows = unwrap(Candidates.from_information(crossing, LINE)).region_rows
    roots = rows(np.linspace(0.3, 0.7, 401)[:, None]).whitened
    assert abs(np.diff(roots, axis=0)).max() < 0.01


@pytest.mark.parametrize("points", [{"x": np.linspace(-4, 4, 9)}, oed.Region({"x": (-4, 4)})])
def test_scenarios_agree_with_the_same_model_as_a_formula(points):
    def designs(make):
        return [Design(make(middle), "D") for middle in (-1.0, 0.5)]

    def own(middle):
        function = partial(logistic, middle=middle)
        return Candidates.from_information(function, points, vectorized=True)

    def formula(middle):
        return Candidates.from_formula("x", points, family="binomial", theta=[-middle, 1])

    combine = maximin if isinstance(points, dict) else bayesian
    found, expected = (combine(designs(make)).solve().value for make in (own, formula))
    assert found == pytest.approx(expected, 1e-5)


def test_points_that_are_arrays():
    sets = np.random.default_rng(0).integers(3, size=(8, 2, 2))
    each = [partial(choice, beta=np.array([b, 0.4])) for b in (0.1, -0.3)]
    for points in (sets, sets.tolist()):
        design = bayesian([Design(Candidates.from_information(f, points), "D") for f in each])
        found = design.solve()
        M = [np.tensordot(found.weights, [f(X) for X in sets], 1) for f in each]
        assert design.value(found.to_frame()) == pytest.approx(np.linalg.det(M).prod() ** -0.25)


def test_other_points_as_a_prior_and_as_a_plan():
    candidates = Candidates.from_information(quadratic, GRID, parameters=["a", "b", "c"])
    made = candidates.at({"x": [0.3, 0.3]})
    assert list(made.parameters) == ["a", "b", "c"]
    X = np.vander([0.3, 0.3, -0.7, 0.9], 3, increasing=True)
    design = Design(candidates, "A", prior=made, total=2)
    assert design.value({"x": [-0.7, 0.9]}) == pytest.approx(np.trace(np.linalg.inv(X.T @ X)))
    assert design.value({"x": [0.9, 0.9]}) == np.inf
    assert candidates.at(LINE).region is not None
    with pytest.raises(InvalidInputError, match="no variance"):
        candidates.at(GRID, 2.0)


def test_a_function_that_changed_or_was_lost():
    size = 1
    candidates = Candidates.from_information(lambda point: size * quadratic(point), LINE)
    found = pickle.loads(pickle.dumps(Design(candidates, "D").solve()))
    assert found.value == pytest.approx((27 / 4) ** (1 / 3))
    with pytest.raises(InvalidInputError, match=r"could not hold their function.*from_information"):
        found.design.candidates.at(GRID)
    with pytest.raises(InvalidInputError, match="nothing to predict"):
        Design(found.design.candidates, "I").solve()
    size = 2
    with pytest.raises(InvalidInputError, match="no longer gives"):
        candidates.at(GRID)


@pytest.mark.parametrize("letter", "IG")
def test_nothing_predicts_from_roots(letter):
    own = Candidates.from_information(quadratic, GRID)
    for design in (
        Design(own[1:], letter),
        Design(list(own), letter, total=3, integer=True),
        Design(Experiment([1, 0, 0]) + own, letter),
        independent([own, own], letter),
        Design(own.at(LINE), letter, total=3, integer=True),
    ):
        with pytest.raises(InvalidInputError, match="nothing to predict"):
            design.solve()
    with pytest.raises(InvalidInputError, match="nothing to predict"):
        Design(own.at(LINE), letter).value({"x": [-1, 0.1, 1]})


def test_i_with_moments_and_predictions_beside_such_a_prior():
    own = Candidates.from_information(quadratic, GRID)
    assert Design(own, oed.IOptimal(np.eye(3))).solve().value == pytest.approx(8, 1e-5)
    X = np.vander(GRID["x"], 3, increasing=True)
    design = Design(Candidates.from_rows(X), "I", prior=own, total=5)
    report = design.report(np.ones(5))
    assert design.value(np.ones(5)) == pytest.approx(3 / 10)
    assert list(report.to_frame()) == ["standard_error"]


def test_a_report_has_standard_errors_and_no_tests():
    own = Candidates.from_information(quadratic, GRID)
    found = Design(own, "D", total=6, integer=True).solve()
    report = pickle.loads(pickle.dumps(found.report()))
    assert_allclose(report.standard_errors**2, [1 / 2, 1 / 4, 3 / 4])
    assert report.efficiencies == pytest.approx({"D": 1, "A": 8 / 9}, 1e-4)
    assert "power" not in str(report)
    for refused in (
        lambda: report.power,
        lambda: report.degrees_of_freedom,
        lambda: report.prediction_variance(GRID),
        report.plot,
        lambda: found.report(effect=2),
        lambda: found.report(alpha=0.1),
        lambda: found.estimate(np.ones(3)),
        lambda: Design(own, "D", integer=True, blocks=oed.Blocks([3, 3])),
    ):
        with pytest.raises(InvalidInputError, match="have no responses"):
            refused()
