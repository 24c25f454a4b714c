"""Means that take long get few calls, and designs as good as those of their closed forms."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from oed import Candidates, Design, InvalidInputError, Region, robust
from oed._candidates.nonlinear import calls, mean

pytestmark = pytest.mark.filterwarnings("error")


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, point, theta):
        self.calls += 1
        return self.function(point, theta)


@pytest.fixture
def slow(monkeypatch):
    """Every mean counts as slow."""
    monkeypatch.setattr(mean, "_SLOW", [(0.0, 0.0)])


def rows(candidates):
    return np.vstack([experiment.X for experiment in candidates])


def decay(time, k, rtol=1e-8):
    return solve_ivp(lambda _, y: -k[1] * y, (0, time), [k[0]], rtol=rtol, atol=rtol / 100).y[0, -1]


def arrhenius(point, theta):
    rate = theta[1] * np.exp(-theta[2] * (1 / point["temp"] - 1 / 330))
    return theta[0] * np.exp(-rate * point["time"])


def test_an_ode_takes_six_calls_for_each_parameter(slow):
    times, counted = np.linspace(0.5, 6, 8), Counted(decay)
    found = rows(Candidates.from_model(counted, times, [2, 0.7]))
    left = np.exp(-0.7 * times)
    assert_allclose(found, np.column_stack([left, -2 * times * left]), atol=1e-6)
    assert counted.calls <= (1 + 6 * 2) * len(times) + 12


@pytest.mark.parametrize("vectorized", [False, True])
def test_few_calls_lose_no_care(slow, vectorized):
    x = np.linspace(0, 3, 13)

    def made(function, theta):
        return rows(Candidates.from_model(function, x, theta, vectorized=vectorized))

    assert_allclose(made(lambda x, t: np.sin(t * x), 40.0)[:, 0], x * np.cos(40 * x), atol=1e-5)
    assert_allclose(made(lambda x, t: 1 + t * x, 1e-20)[:, 0], x, atol=1e-5)
    assert not made(lambda x, t: t[0] * x, [1, 2])[:, 1].any()
    with pytest.raises(InvalidInputError, match="no derivative in parameter 0 at point 4"):
        made(lambda x, t: abs(x - t), 1.0)
    with pytest.warns(UserWarning, match="few correct digits"):
        made(lambda x, t: np.exp(-t * x).round(5), 1.0)


def test_a_region_takes_few_calls_and_has_the_known_optimum(slow):
    """At time 0, and at the ends of the temperatures after one mean lifetime."""
    counted = Counted(arrhenius)
    region = Region({"time": (0, 20), "temp": (300, 360)})
    design = Design(Candidates.from_model(counted, region, [1, 0.7, 5000]), "D")
    solution = design.solve()
    pyplot.close(solution.plot().figure)
    assert counted.calls < 5000
    temps = np.array([300, 360])
    lifetimes = np.exp(5000 * (1 / temps - 1 / 330)) / 0.7
    slopes = [[1, 0, 0], *(np.array([1, -1 / 0.7, 1 / t - 1 / 330]) / np.e for t in temps)]
    assert solution.value == pytest.approx(3 / abs(np.linalg.det(slopes)) ** (2 / 3), rel=2e-5)
    late = solution.to_frame().query("time > 0").sort_values("temp")
    assert_allclose(late[["time", "temp"]], np.column_stack([lifetimes, temps]), rtol=3e-3)
    assert solution.bound_source == "search"
    assert pickle.loads(pickle.dumps(design)).solve().value == pytest.approx(solution.value, 2e-5)


def test_scenarios_on_a_region_may_list_different_samples(slow):
    """For a decay at two equally likely rates, the best time is 1 over their mean."""
    region = Region({"t": (0, 5)})
    models = [Candidates.from_model(lambda p, k: np.exp(-k * p["t"]), region, k) for k in (1, 9)]
    assert len(models[0]) < len(models[1])
    design = robust.bayesian([Design(model, "D") for model in models])
    at_one_time = design.value({"t": [0.2]})
    assert at_one_time == pytest.approx(np.exp(2) / 0.2**2)
    assert design.solve(tol=1e-4).value <= at_one_time * (1 + 1e-4)


def test_a_jump_is_not_smoothed_over(slow):
    def switched(point, theta):
        return theta[0] * point["x"] * (1 if point["x"] <= 0.601 else 0.3)

    design = Design(Candidates.from_model(switched, Region({"x": (0, 1)}), [1.0]), "D")
    assert design.solve(tol=1e-3).value == pytest.approx(1 / 0.601**2, rel=1e-3)


@pytest.mark.parametrize(("width", "most_calls"), [(100, 3000), (15, np.inf)])
def test_a_narrow_peak_is_not_taken_for_noise(slow, width, most_calls):
    """At the centre and z widths to either side, the determinant goes with z³·exp(−z²)."""
    counted = Counted(lambda p, t: t[0] * np.exp(-(((p["x"] - t[1]) / t[2]) ** 2) / 2))
    model = Candidates.from_model(counted, Region({"x": (400, 4000)}), [1, 1715, width])

    def slopes(z):
        return np.exp(-(z**2) / 2)[:, None] * np.c_[z**0, z / width, z**2 / width]

    best = 3 / abs(np.linalg.det(slopes(np.array([-1, 0, 1]) * 1.5**0.5))) ** (2 / 3)
    assert Design(model, "D").solve(tol=1e-4).value == pytest.approx(best, rel=1e-4)
    assert counted.calls < most_calls


def test_a_bar_counts_the_calls(monkeypatch, capsys):
    monkeypatch.setattr(calls, "someone_is_watching", lambda: True)
    monkeypatch.setattr(calls, "DELAY", 0)
    Candidates.from_model(decay, [1.0], [2, 0.7])
    assert "calls of the mean" in capsys.readouterr().err
