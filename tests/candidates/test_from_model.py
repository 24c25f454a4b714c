import math
import sys

import numpy as np
import pandas as pd
import pytest
from internals import stack_of
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from oed import Candidates, COptimal, Design, InvalidInputError

pytestmark = pytest.mark.filterwarnings("error")

GRID = np.linspace(0, 3, 13)


def rows(candidates):
    return np.vstack([experiment.X for experiment in candidates])


def bump(u):
    return np.exp(-(u**2))


def decay(scale, size):
    return (
        lambda x, t: t[0] * math.exp(-t[1] * x),
        GRID / scale,
        [size, scale],
        lambda x, t: [np.exp(-t[1] * x), -t[0] * x * np.exp(-t[1] * x)],
    )


def from_zero(scale):
    return (
        lambda x, t: 5 + math.exp(t[0] * x),
        GRID * scale,
        [0.0],
        lambda x, t: [x],
    )


# mean, points, guess, gradient in closed form
MODELS = {
    "decay": decay(1, 2),
    "fast and faint": decay(1e12, 1e-15),
    "slow and huge": decay(1e-12, 1e15),
    "zero guess, tiny scale": from_zero(1e12),
    "zero guess, huge scale": from_zero(1e-20),
    "tiny intercept": (lambda x, t: t[0] + t[1] * x, GRID + 1, [1e-18, 7], lambda x, t: [1, x]),
    "intercept under growth": (
        lambda x, t: t[0] + math.exp(t[1] * x),
        GRID,
        [1, 12],
        lambda x, t: [1, x * np.exp(t[1] * x)],
    ),
    "narrow peak far out": (
        lambda x, t: bump(x - t[0]),
        1e6 + GRID - 1.5,
        [1e6],
        lambda x, t: [2 * (x - t[0]) * bump(x - t[0])],
    ),
    "narrow wiggle far out": (
        lambda x, t: (x - t[0]) * bump(x - t[0]),
        1e6 + GRID - 1.5,
        [1e6],
        lambda x, t: [(2 * (x - t[0]) ** 2 - 1) * bump(x - t[0])],
    ),
    "phase": (
        lambda x, t: math.sin(2 * math.pi * (x - t[0])),
        GRID / 1.1,
        [1024],
        lambda x, t: [-2 * np.pi * np.cos(2 * np.pi * x)],
    ),
    "abs beside its kink": (
        lambda x, t: abs(t[0]) * abs(x - t[1]),
        GRID,
        [-2, 1.0001],
        lambda x, t: [-abs(x - t[1]), -2 * np.sign(x - t[1])],
    ),
    "beside the domain's edge": (
        lambda x, t: math.log(t[0] - x),
        GRID,
        [3.00001],
        lambda x, t: [1 / (t[0] - x)],
    ),
    "hinge": (
        lambda x, t: 1 + max(x - t[0], 0) ** 2,
        GRID,
        [1.0],
        lambda x, t: [-2 * max(x - t[0], 0)],
    ),
    "stationary": (lambda x, t: x * t[0] ** 3 + t[1] ** 2, GRID, [0, 0], lambda x, t: [0, 0]),
    "unused parameter": (lambda x, t: t[0] * x, GRID, [2, 3], lambda x, t: [x, 0]),
}


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_the_closed_form(name):
    mean, points, theta, gradient = MODELS[name]
    expected = np.array([gradient(x, theta) for x in points], dtype=float)
    scale = np.where(expected.any(axis=0), abs(expected).max(axis=0), 1)
    found = rows(Candidates.from_model(mean, points, theta))
    assert_allclose(found / scale, expected / scale, atol=1e-7 if name == "hinge" else 1e-9)


def test_a_mean_in_single_precision_is_not_taken_for_flat():
    with pytest.warns(UserWarning, match="few correct digits"):
        found = rows(Candidates.from_model(lambda x, t: np.float32(np.exp(-t * x)), GRID, 0.7))
    assert_allclose(found.ravel(), -GRID * np.exp(-0.7 * GRID), atol=2e-4)


TIMES = [0, 0.25, 0.5, 1, 2, 4]


def chain(time, k):
    """A and B in A → B → C."""
    A = np.exp(-k[0] * time)
    return np.array([A, k[0] / (k[1] - k[0]) * (A - np.exp(-k[1] * time))])


def chain_jacobian(k):
    """By a complex step, which is exact for this function."""
    steps = np.array(k) + 1e-30j * np.eye(2)
    return np.vstack([np.array([chain(t, step).imag for step in steps]).T for t in TIMES]) * 1e30


def integrated(**tolerances):
    def mean(time, k):
        def slope(_, y):
            return [-k[0] * y[0], k[0] * y[0] - k[1] * y[1]]

        return solve_ivp(slope, (0, time), [1.0, 0], **tolerances).y[:, -1]

    return mean


def watched(mean, guess):
    """The mean, and a list of the ratios to the guess at which it is called."""
    ratios = []

    def watcher(point, theta):
        ratios.extend(theta / guess)
        return mean(point, theta) if abs(theta).max() < 1e3 else np.nan  # rather than hang

    return watcher, ratios


@pytest.mark.parametrize("method", ["RK45", "LSODA"])
def test_a_mean_from_an_ode_solver(method):
    mean, ratios = watched(integrated(method=method, rtol=1e-8, atol=1e-10), [3, 1])
    found = rows(Candidates.from_model(mean, TIMES, [3, 1]))
    assert_allclose(found, chain_jacobian([3, 1]), atol=1e-7)
    assert 0.5 <= min(ratios) <= max(ratios) <= 1.5
    assert len(ratios) / 2 < 1500


@pytest.mark.parametrize(
    "mean", [integrated(), integrated(method="LSODA"), lambda t, k: chain(t, k).round(6)]
)
def test_noise_that_leaves_few_digits_is_warned_of(mean):
    with pytest.warns(UserWarning, match="few correct digits.*rtol"):
        found = rows(Candidates.from_model(mean, TIMES, [3, 1]))
    assert_allclose(found, chain_jacobian([3, 1]), atol=3e-4)


def test_a_parameter_seen_only_through_noise_is_warned_of():
    both = integrated(rtol=1e-6, atol=1e-9)
    with pytest.warns(UserWarning, match="parameter 1 have few correct digits"):
        Candidates.from_model(lambda t, k: both(t, k)[0], TIMES, [3, 1])


def test_a_mean_rounded_to_nothing_is_refused():
    with pytest.raises(InvalidInputError, match="too few correct digits"):
        Candidates.from_model(lambda t, k: chain(t, k).round(3), TIMES, [3, 1])


@pytest.mark.parametrize("guess", [1e-12, -1e-12])
def test_a_tiny_guess_keeps_its_sign(guess):
    mean, ratios = watched(lambda x, t: 5 + np.exp(t[0] * x), [guess])
    assert_allclose(rows(Candidates.from_model(mean, GRID, [guess])).ravel(), GRID, atol=1e-8)
    assert min(ratios) > 0


def test_a_parameter_without_effect_stays_near_its_guess():
    mean, ratios = watched(lambda x, t: t[0] * x, [2, 3])
    Candidates.from_model(mean, GRID, [2, 3])
    assert 0.5 <= min(ratios) <= max(ratios) <= 1.5


@pytest.mark.parametrize("failure", [lambda: [], lambda: [1, 2, 3], lambda: None, lambda: [][0]])
def test_a_mean_that_fails_away_from_the_guess(failure):
    def mean(x, t):
        return [t * x, t**2] if abs(t - 1) < 1e-3 else failure()

    assert_allclose(rows(Candidates.from_model(mean, [3], 1.0)), [[3], [2]])


def test_rounding_noise_is_not_information():
    candidates = Candidates.from_model(lambda x, t: [t * x, (x + t) - t], GRID / 1.1, 0.3)
    assert_allclose(rows(candidates)[::2, 0], GRID / 1.1)
    assert not rows(candidates)[1::2].any()


def test_vector_mean_with_correlated_responses():
    S = np.array([[2, 0.5], [0.5, 1]])
    candidates = Candidates.from_model(
        lambda x, t: [t["a"] * x, 1e-9 * np.exp(t["b"] * x)], GRID, {"a": 1, "b": 0.5}, S
    )
    assert candidates.parameters == ("a", "b")
    J = np.array([[3, 0], [0, 3e-9 * np.exp(1.5)]])
    assert_allclose(candidates[-1].X, J, rtol=1e-9)
    assert_allclose(candidates[-1].covariance, S)
    A = stack_of(candidates).whitened[-2:]
    assert_allclose(A.T @ A, J.T @ np.linalg.solve(S, J), rtol=1e-8)


@pytest.mark.parametrize("covariance", [1 + GRID, lambda x: 1 + x])
def test_a_variance_per_point(covariance):
    candidates = Candidates.from_model(lambda x, t: t[0] * x, GRID, [1], covariance)
    assert_allclose(stack_of(candidates).whitened.ravel(), GRID / np.sqrt(1 + GRID))


def test_settings_come_from_the_points():
    frame = pd.DataFrame({"dose": [1.0, 2.0], "arm": ["a", "b"]}, index=["low", "high"])
    candidates = Candidates.from_model(lambda p, t: t[0] * p["dose"], frame, [1])
    pd.testing.assert_frame_equal(candidates.settings, frame)
    assert candidates.names == ("low", "high")
    pairs = Candidates.from_model(lambda p, t: t @ p, np.array([[1, 2], [3, 4]]), [1, 1])
    assert pairs.settings.to_dict("list") == {"x0": [1, 3], "x1": [2, 4]}
    single = Candidates.from_model(lambda x, t: t * x, [5, 6], 1.0)
    assert single.settings.to_dict("list") == {"x": [5, 6]}


def test_works_without_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert Candidates.from_model(lambda x, t: t[0] * x, [1, 2], [1]).settings is None


def test_a_mean_that_writes_to_theta_does_no_harm():
    def mean(x, theta):
        theta *= 2
        return theta[0] * x

    theta = np.array([1.0])
    assert_allclose(rows(Candidates.from_model(mean, [1, 2], theta)), [[2], [4]])
    assert theta[0] == 1


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda x, t: abs(x - t[0]), "no derivative in parameter 0 at point 1"),
        (lambda x, t: 3 + max(x - t[0], 0), "no derivative in parameter 0 at point 1"),
        (lambda x, t: x * abs(t[0] - 1), "no derivative in parameter 0 at point 1"),
        (lambda x, t: float(x > t[0]), "no derivative in parameter 0 at point 1"),
        (lambda x, t: math.sqrt(t[0] - 1), "no derivative in parameter 0 at point 0"),
        (lambda x, t: np.nan if x == 2 else x, "point 2 holds nan"),
        (lambda x, t: [], "no response"),
        (lambda x, t: None, "not None"),
        ("a + b", "must be a function"),
    ],
)
def test_bad_means(mean, message):
    with pytest.raises(InvalidInputError, match=message):
        Candidates.from_model(mean, [0, 1, 2], [1.0])


def test_points_may_be_a_dict_of_columns():
    model = Candidates.from_model(lambda p, t: t[0] * p["dose"] ** 2, {"dose": [1, 3]}, [2.0])
    assert_allclose([experiment.X.item() for experiment in model], [1, 9])


def test_differenced_rows_estimate_a_differenced_target_from_one_point():
    model = Candidates.from_model(lambda x, t: t[0] * x / (t[1] + x), np.arange(101.0), [4.0, 50.0])
    c = model.gradient(lambda t: 2 * t[1] / (t[0] - 2))  # the x at which the mean is 2
    assert Design(model, COptimal(c)).solve().support == {50: pytest.approx(1)}
