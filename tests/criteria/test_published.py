"""Published designs. Values with more digits than their source were recomputed independently."""

import networkx as nx
import numpy as np
import oracle
import pytest

import oed
from oed.network import Network, TollEvasion

# Sagnol (2012), Figure 1: percent on edges 1 to 9, truncated to one decimal, and the value.
EDGES = "AB BA CB BC BD DC CD DE ED"
FIGURE_1 = {
    "E": ([11.1, 11.1, 16.6, 5.5, 11.1, 16.6, 5.5, 11.1, 11.1], 36.0),
    "A": ([11.2, 11.0, 14.5, 7.3, 11.5, 14.5, 7.3, 11.2, 11.0], 487.540193),
    "D": ([11.0, 10.8, 14.1, 7.9, 11.9, 14.1, 7.9, 11.0, 10.8], 1 / 0.045243195),
}


@pytest.mark.parametrize("solver", oracle.SOLVERS)
@pytest.mark.parametrize("letter", FIGURE_1)
def test_figure_1_from_its_graph(letter, solver):
    edges = [tuple(edge) for edge in EDGES.split()]
    monitors = Network(nx.DiGraph(edges)).monitors(noise=TollEvasion(rate=0.5, checks=1))
    solution = oed.Design(monitors, letter).solve(solver)
    percent, value = FIGURE_1[letter]
    assert [int(1000 * solution.support[edge]) / 10 for edge in edges] == percent
    assert solution.value == pytest.approx(0.25 * value, rel=1e-6)


# The PICOS manual's chapter on optimal experimental design (G. Sagnol).
X = oracle.PICOS_MANUAL
C = [1, 2, 3, 4, 5]
PICOS = {
    "c": (oed.COptimal(C), [0, 0, 0, 0, 0.128, 0, 0.872, 0], 5.366616),
    "A": ("A", [0, 0, 0.249, 0.142, 0.0851, 0.121, 0.132, 0.27], 1.1577489),
    "D": ("D", [0, 0, 0.227, 0.0338, 0.0165, 0.0544, 0.318, 0.351], 1 / 4.9827512),
    "E": ("E", [0.0, 0.0, 0.2652, 0.1204, 0.0712, 0.1207, 0.1271, 0.2955], 1 / 3.131619),
}


def check(solution, weights, value):
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.weights, weights, atol=1e-3)
    assert solution.value == pytest.approx(value, rel=1e-6)
    assert solution.lower_bound <= value * (1 + 2e-7)


@pytest.mark.parametrize("solver", [*oracle.SOLVERS, "picos"])
@pytest.mark.parametrize("name", PICOS)
def test_picos_manual(name, solver):
    criterion, weights, value = PICOS[name]
    check(oed.Design(list(map(oed.Experiment, X)), criterion).solve(solver), weights, value)


@pytest.mark.parametrize("solver", oracle.SOLVERS)
def test_picos_manual_single_response(solver):
    rows = [
        [1, 0, 2, 0, 0],
        [0, 1, 1, 1, 0],
        [1, 2, 0, 0, 0],
        [1, 0, 3, 0, 1],
        [0, 3, 0, 1, 2],
        [0, 3, 0, 1, 0],
        [0, 3, 3, 0, 5],
        [0, 3, 2, 0, 0],
        [0, 0, 1, 2, 0],
        [0, 0, 2, 2, 0],
        [1, 0, 0, 2, 0],
    ]
    solution = oracle.rows_design(rows, oed.COptimal(C)).solve(solver)
    check(solution, [0, 0, 0, 0, 0.0337, 0, 0.279, 0.118, 0.276, 0, 0.293], 11.653983)


@pytest.mark.parametrize("solver", oracle.SOLVERS)
def test_picos_manual_two_budgets(solver):
    design = oed.Design(list(map(oed.Experiment, X)), total=None)
    design = design.subject_to(np.kron(np.eye(2), np.ones(4)) @ design.w <= 0.5)
    check(design.solve(solver), [0, 0, 0.297, 0.203, 0.0654, 0.119, 0.0902, 0.225], 1.1756627)


@pytest.mark.parametrize(
    ("p", "weights", "mean"),
    [
        (0.2, [0, 0, 0.206, 0, 0, 0.00921, 0.408, 0.377], 5.3133967),
        (-3, [0, 0, 0.248, 0.166, 0.108, 0.141, 0.0783, 0.26], 3.8869328),
        (-1, PICOS["A"][1], 5 / 1.1577489),
        (0, PICOS["D"][1], 4.9827512),
    ],
)
def test_picos_manual_kiefer(p, weights, mean):
    check(oed.Design(list(map(oed.Experiment, X)), oed.Kiefer(p)).solve(), weights, 1 / mean)


@pytest.mark.parametrize("solver", oracle.SOLVERS)
@pytest.mark.parametrize(
    ("letter", "support", "value"),
    [
        ("D", {0: 0.5, 9: 0.5}, 1 / 3.1819805),
        ("A", {0: 0.2966, 9: 0.37795, 19: 0.32544}, 0.8495279),
        ("E", {9: 0.2, 19: 0.8}, 1 / 1.8),
    ],
)
def test_boyd_and_vandenberghe(letter, support, value, solver):
    """Convex Optimization, section 7.5.2, as solved in the examples of CVX."""
    angles = np.r_[np.linspace(0.75 * np.pi, np.pi, 10), np.linspace(0, -np.pi / 2, 10)]
    rows = np.repeat([3, 1.5], 10)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    solution = oracle.rows_design(rows, letter).solve(solver)
    check(solution, [support.get(place, 0) for place in range(20)], value)
    np.testing.assert_allclose(solution.weights[list(support)], list(support.values()), atol=1e-4)


@pytest.mark.parametrize("solver", oracle.SOLVERS)
def test_prediction_criteria_on_a_quadratic(solver):
    """G equals the number of parameters (Kiefer and Wolfowitz); I on [−1, 1] is 32/15."""
    rows = oracle.polynomial(np.linspace(-1, 1, 5), 2)
    check(oracle.rows_design(rows, "G").solve(solver), [1 / 3, 0, 1 / 3, 0, 1 / 3], 3)
    check(oracle.rows_design(rows, "G", 4.0).solve(solver), [1 / 3, 0, 1 / 3, 0, 1 / 3], 12)
    uniform = oed.IOptimal([[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]])
    check(oracle.rows_design(rows, uniform).solve(solver), [0.25, 0, 0.5, 0, 0.25], 32 / 15)


def test_g_with_equal_variances_keeps_its_certificate_among_other_criteria():
    """With a at each end, A = 1/(a(1 − 2a)) and G = 1/a: over 8 and 3, they meet at a = 5/16."""
    quadratic = oed.Candidates.from_rows(np.vander(np.linspace(-1, 1, 21), 3))
    solution = oed.robust.maximin([oed.Design(quadratic, letter) for letter in "GA"]).solve()
    assert solution.bound_source == "certificate"
    assert solution.value == pytest.approx(16 / 15, rel=1e-5)
