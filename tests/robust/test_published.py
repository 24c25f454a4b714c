"""Robust designs from the literature, on fine grids.

Each test takes a published design, evaluates it with NumPy, and requires that ours is as good and
that our bound does not pass it. The sources are named in the tests.
"""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.special import expit

import oed
from oed.network import Network
from oed.robust import bayesian, maximin


def quadrature(*ranges, nodes):
    """Gauss-Legendre points and probabilities for a uniform prior on a box."""
    x, p = np.polynomial.legendre.leggauss(nodes)
    axes = [(low + high) / 2 + (high - low) / 2 * x for low, high in ranges]
    shares = np.prod(list(itertools.product(p / 2, repeat=len(axes))), axis=1)
    return np.array(list(itertools.product(*axes))), shares


def local(rows, grid, criterion="D"):
    return oed.Design(oed.Candidates.from_rows(rows(grid)), criterion)


def information(rows, points, weights):
    F = rows(np.array(points, dtype=float))
    return F.T @ (F * (np.array(weights) / np.sum(weights))[:, None])


def d_value(rows, points, weights):
    M = information(rows, points, weights)
    return np.linalg.det(M) ** (-1 / len(M))


def agrees(solution, published, efficiency=0.999):
    """The grid holds the published points, so the optimum is no worse than that design."""
    assert solution.status == "optimal"
    assert efficiency * published <= solution.lower_bound <= published * (1 + 1e-9)


def logistic(a, b):
    def rows(x):
        p = expit(b * (x - a))
        return np.column_stack([-b + 0 * x, x - a]) * np.sqrt(p * (1 - p))[:, None]

    return rows


def compartment(a, e, s=21.8):
    return lambda x: np.column_stack(
        [s * x * np.exp(-a * x), -s * x * np.exp(-e * x), np.exp(-e * x) - np.exp(-a * x)]
    )


def test_bayesian_designs_for_a_compartment_model():
    """Atkinson, Chaloner, Herzberg and Juritz (1993)."""
    guesses, shares = quadrature((3.298, 5.298), (0.04884, 0.06884), nodes=6)
    grid = np.union1d(np.geomspace(0.05, 48, 1500), [0.2288, 1.417, 18.4513])
    solution = bayesian([local(compartment(*g), grid) for g in guesses], shares).solve()
    assert -3 * np.log(solution.value) == pytest.approx(7.376038, abs=3e-6)
    areas = [
        local(compartment(a, e), grid, oed.COptimal([21.8 / a**2, -21.8 / e**2, 1 / e - 1 / a]))
        for a, e in guesses
    ]
    agrees(bayesian(areas, shares, mean="arithmetic").solve(), 2463.33, 0.9948)


def test_a_compound_of_three_variances():
    """The omnibus design of the same paper, for the area, the time of the peak and its height."""
    theta, grid = np.array([4.298, 0.05884, 21.8]), np.geomspace(0.05, 48, 3000)

    def mean(x, theta):
        return theta[2] * (np.exp(-theta[1] * x) - np.exp(-theta[0] * x))

    def peak(theta):
        return np.log(theta[0] / theta[1]) / (theta[0] - theta[1])

    model = oed.Candidates.from_model(mean, grid, theta, vectorized=True)
    targets = (lambda t: t[2] * (1 / t[1] - 1 / t[0])), peak, (lambda t: mean(peak(t), t))
    designs = [oed.Design(model, oed.COptimal(model.gradient(f))) for f in targets]
    weights = 1 / np.array([2194, 0.02815, 1.0])
    agrees(bayesian(designs, weights, mean="arithmetic").solve(), 6.88215 / weights.sum(), 0.9996)


@pytest.mark.parametrize(
    ("normal", "points", "weights"),
    [
        (False, [-3, -1.20829, 0, 1.20814, 3], [0.24701, 0.18305, 0.13988, 0.18309, 0.24702]),
        (True, [-2.2554, -0.76318, 0.54628, 2.16045], [0.31762, 0.18225, 0.18159, 0.31853]),
    ],
)
def test_bayesian_logistic(normal, points, weights):
    """Masoudi, Holling, Duarte and Wong (2019), under a uniform and a truncated normal prior."""
    guesses, shares = quadrature((-3, 3), (0.1, 2), nodes=14)
    if normal:
        apart = guesses - [0, 1]
        shares *= np.exp(-(apart @ np.linalg.inv([[1, -0.17], [-0.17, 0.5]]) * apart).sum(1) / 2)
    grid, models = np.union1d(np.linspace(-3, 3, 601), points), [logistic(*g) for g in guesses]
    logs = [np.log(d_value(rows, points, weights)) for rows in models]
    solution = bayesian([local(rows, grid) for rows in models], shares).solve()
    agrees(solution, np.exp(np.average(logs, weights=shares)), 0.9999)


def test_bayesian_sigmoid_emax():
    """From the examples of ICAOD. The two linear parameters add only a constant."""

    def model(half, hill):
        def rows(x):
            p = expit(hill * np.log(x / half))
            slope = 7.5 * p * (1 - p)
            return np.column_stack([1 - p, p, -slope * hill / half, slope * np.log(x / half)])

        return rows

    guesses, shares = quadrature((100, 140), (5, 10), nodes=8)
    grid = np.union1d(np.linspace(0.001, 500, 1001), [95.66297, 118.42964, 147.55809])
    solution = bayesian([local(model(*g), grid) for g in guesses], shares).solve()
    assert -4 * np.log(solution.value) == pytest.approx(-12.499599, abs=1e-4)


def test_bayesian_logistic_in_two_factors():
    """From the examples of ICAOD."""
    guesses, shares = quadrature(*((b - 1.5, b + 1.5) for b in (1, -2, 1, -1)), nodes=4)
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 41)] * 2))
    F = np.column_stack([u**0, u, v, u * v])
    variances = 1 / (expit(guesses @ F.T) * expit(-guesses @ F.T))
    designs = [oed.Design(oed.Candidates.from_rows(F, each), "D") for each in variances]
    solution = bayesian(designs, shares).solve()
    assert solution.status == "optimal"
    assert -4 * np.log(solution.value) == pytest.approx(-10.217354, abs=2e-3)


def test_minimax_and_maximin_logistic():
    """Masoudi, Holling and Wong (2017). The local optimum is a ± 1.5434046/b, on any range."""
    guesses = list(itertools.product(np.linspace(-3, 3, 13), np.linspace(0.5, 2, 7)))
    grid = np.union1d(np.linspace(-3, 3, 601), [-1.608782, 1.608782, -1.611255, 1.611255])
    solution = maximin([local(logistic(*g), grid) for g in guesses], relative=False).solve()
    agrees(solution, 1 / 0.0809221525, 0.9999)
    designs = []
    for a, b in guesses:
        optimum = d_value(logistic(a, b), a + np.array([-1, 1]) * 1.5434046 / b, [1, 1])
        designs.append(local(lambda x, f=logistic(a, b), s=optimum**0.5: s * f(x), grid))  # noqa: B008
    agrees(maximin(designs, relative=False).solve(), 1 / 0.361078645, 0.9988)


def test_standardised_maximin_log_linear():
    """From the examples of ICAOD, whose design is at least 99.14% efficient."""

    def model(shift):
        return lambda x: np.column_stack([x**0, np.log(x + shift), 2 / (x + shift)])

    grid = np.union1d(np.geomspace(1, 151, 1500) - 1, [4.2494, 17.0324, 149.909])
    solution = maximin([local(model(shift), grid) for shift in np.geomspace(1, 15, 25)]).solve()
    agrees(solution, 1 / 0.912866, 0.9914)
    assert solution.scenarios.worst.efficiency == pytest.approx(1 / solution.value, rel=1e-7)


def test_a_compound_for_a_hill_model():
    """The criterion of Hyun and Wong (2015), for all parameters, the ED50 and the least dose."""
    grid = np.union1d(np.linspace(-6.907755, 6.907755, 2001), [-4.664224, -3.925594])
    model = oed.Candidates.from_model(
        lambda x, t: t[0] * expit(-t[1] * x - t[2]) + t[3],
        grid,
        [1.563, 1.79, 8.442022137758734, 0.137],
        vectorized=True,
    )
    doses = (lambda t: -t[2] / t[1]), (lambda t: (np.log(1 / (t[0] - 1)) - t[2]) / t[1])
    criteria = ["D", *(oed.COptimal(model.gradient(f)) for f in doses)]
    solution = bayesian([oed.Design(model, c) for c in criteria], [0.05, 0.05, 0.9]).solve()
    assert np.log(solution.value) == pytest.approx(2.572277, abs=4e-6)


@pytest.mark.parametrize(
    ("rival", "published"),
    [
        (lambda x: [x**0, x, x**2], 0.001086725),
        (
            lambda x: [x**0, np.sin(np.pi * x / 2), np.cos(np.pi * x / 2), np.sin(np.pi * x)],
            0.005715191,
        ),
    ],
)
def test_discriminating_between_models(rival, published):
    """Atkinson and Fedorov (1975). The lack of fit is 1/variance of the true mean's coefficient."""
    x = np.linspace(-1, 1, 4001)
    F = np.column_stack([*rival(x), 4.5 - 1.5 * np.exp(x) - 2 * np.exp(-x)])
    design = oed.Design(oed.Candidates.from_rows(F), oed.COptimal(np.eye(F.shape[1])[-1]))
    assert 1 / maximin([design], relative=False).solve().value == pytest.approx(published, 2e-5)


def test_limits_on_two_efficiencies():
    """Two exponentials, with D and prediction both limited. The figure is from a CVXPY model."""
    theta = np.array([5.25, 1.75, 1.34, 0.13])

    def rows(x):
        first, second = np.exp(-theta[2] * x), np.exp(-theta[3] * x)
        return np.column_stack([first, second, -theta[0] * x * first, -theta[1] * x * second])

    grid, (nodes, shares) = np.linspace(0, 15, 501), quadrature((2, 10), nodes=30)
    main = local(rows, grid, oed.AOptimal(np.diag(1 / theta)))
    prediction = local(rows, grid, oed.IOptimal(information(rows, nodes[:, 0], shares)))
    limited = main.subject_to(local(rows, grid).efficiency >= 0.9, prediction.efficiency >= 0.8)
    solution = limited.solve()
    assert solution.status == "optimal"
    assert solution.scenarios[0].efficiency == pytest.approx(0.869423, abs=5e-6)
    assert solution.scenarios["limit 1"].efficiency == pytest.approx(0.9, abs=1e-5)


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
def test_abilene_with_any_link_down(solver):
    """The figures are from a CVXPY model of the 15 scenarios."""
    edges = "0-1 0-2 1-10 2-9 3-4 3-6 4-5 4-6 5-8 6-7 7-8 7-10 8-9 9-10"
    network = Network(nx.Graph([edge.split("-") for edge in edges.split()]))
    networks = {"intact": network, **network.failures()}
    designs = {name: oed.Design(each.monitors()) for name, each in networks.items()}
    nominal, worst = designs["intact"].solve(), maximin(designs)
    assert nominal.value == pytest.approx(1771.679202, rel=1e-6)
    assert 1 / worst.value(nominal.weights) == pytest.approx(0.890503, abs=2e-5)
    assert bayesian(designs).solve(solver).value == pytest.approx(1662.018253, rel=2e-6)
    assert worst.solve(solver).value == pytest.approx(1.1015914, rel=2e-6)
