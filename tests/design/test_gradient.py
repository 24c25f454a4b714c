"""`design.gradient` against differences of values that dense NumPy computes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_combinations import MODIFIERS, SPACES

import oed
from oed.robust import bayesian, maximin
from oed.temporal import steady_state

SAME_VALUE = ("constraints", "limits", "whole runs")  # "all" has them too
X = np.linspace(-1, 1, 5)


def quadratic(criterion):
    return oed.Design(oed.Candidates.from_rows(np.vander(X, 3, increasing=True)), criterion)


def differences(value, weights):
    steps = 1e-5 * weights.mean() * np.eye(len(weights))
    return np.array([(value(weights + h) - value(weights - h)) / (2 * h.sum()) for h in steps])


def some_weights(design):
    return np.random.default_rng(0).uniform(0.5, 1.5, len(design.candidates))


@pytest.mark.parametrize("modifier", [each for each in MODIFIERS if each not in SAME_VALUE])
@pytest.mark.parametrize("name", ["list", "Bayesian", "minimax", "time", "network"])
def test_each_listed_design(name, modifier):
    space = SPACES[name](MODIFIERS[modifier])
    design = space.design()
    weights = some_weights(design)
    expected = differences(space.value, weights)
    assert_allclose(design.gradient(weights), expected, atol=1e-5 * abs(expected).max())


REGION = oed.Candidates.from_formula("x + I(x**2)", oed.Region({"x": (-1, 1)}))
BLOCKED = oed.Design(REGION, integer=True, blocks=oed.Blocks([3, 3]))
OTHERS = {
    "relative maximin": lambda: maximin([quadratic("A"), quadratic("E"), quadratic("G")]),
    "a mean of kinks": lambda: bayesian([quadratic("E"), quadratic("G")]),
    "G on a restriction": lambda: oed.Design(REGION, "G").certify({"x": [-1, -0.8, 0.9, 1]}).design,
    "blocks": lambda: (
        BLOCKED.certify({"x": [-1, 0, 1, -1, 0.5, 1], "block": [1, 1, 1, 2, 2, 2]}).design
    ),
    "steady state": lambda: steady_state(
        oed.Candidates.from_rows([[1.0, 0, 0], [0, 2, 0], [0, 0, 3], [0.5, 0, 0]]), [1.0, 2, 3]
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_designs(name):
    design = OTHERS[name]()
    weights = some_weights(design)
    expected = differences(design.value, weights)
    assert_allclose(design.gradient(weights), expected, atol=1e-4 * abs(expected).max())


SLOPE = oed.COptimal([0, 1, 0])


@pytest.mark.parametrize(
    ("design", "weights"),
    [
        (quadratic("G"), np.array([1, 0, 1, 0, 1]) / 3),
        (oed.Design(oed.Candidates.from_rows(np.eye(3)), "E"), np.ones(3)),
        (maximin([quadratic("A"), quadratic("D")]), None),
        (quadratic(SLOPE), np.array([0.5, 0, 0, 0, 0.5])),
        (bayesian([quadratic(SLOPE), quadratic(SLOPE)]), np.array([0.3, 0, 0, 0, 0.7])),
        (quadratic(oed.DOptimal([[0], [1], [0]])), np.array([0.3, 0, 0, 0, 0.7])),
    ],
)
def test_at_a_kink_or_a_singular_m_the_tangent_stays_below(design, weights):
    weights = design.solve().weights if weights is None else weights
    value, slopes = design.value(weights), design.gradient(weights)
    assert slopes @ weights == pytest.approx(-value)  # the value scales as 1/w
    random = np.random.default_rng(0)
    for size in np.geomspace(1e-3, 1, 30):
        other = abs(weights + size * random.normal(size=len(weights)))
        assert design.value(other) >= value + slopes @ (other - weights) - 1e-9


def test_refusals():
    class OnlyValue(oed.Criterion):
        def value(self, information):
            return information.trace(None)

    with pytest.raises(oed.NotEstimableError, match="no gradient"):
        quadratic("D").gradient({0: 1})
    with pytest.raises(oed.InvalidInputError, match="region"):
        oed.Design(REGION).gradient([1, 1, 1])
    with pytest.raises(oed.SolverError, match="Give it `derivatives`"):
        quadratic(OnlyValue()).gradient(np.ones(5))
