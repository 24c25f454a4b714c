import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import oed

pytestmark = pytest.mark.filterwarnings("error")

PRIOR = {"a": stats.uniform(1, 2), "fixed": 7, "b": stats.norm(5, 3), "k": stats.randint(0, 4)}


def test_each_stratum_gets_one_draw_and_moments_are_close():
    table = pd.DataFrame(oed.robust.draws(PRIOR, 256))
    assert list(table) == list(PRIOR)
    assert sorted(((table.a - 1) * 128).astype(int)) == list(range(256))
    assert (table.fixed == 7).all()
    assert table.k.value_counts().tolist() == [64] * 4
    assert_allclose([table.b.mean(), table.b.std(), (table.a * table.b).mean()], [5, 3, 10], 0.01)


def test_the_seed_fixes_the_draws_whatever_their_number():
    assert oed.robust.draws(PRIOR, 100)[:1] == oed.robust.draws(PRIOR, 1)
    assert oed.robust.draws(PRIOR, 3) != oed.robust.draws(PRIOR, 3, seed=1)
    assert oed.robust.draws({"a": 2}, 2) == [{"a": 2.0}] * 2


def test_guesses_go_into_models_and_formulas():
    (theta,) = oed.robust.draws({"x": stats.norm(), "Intercept": 0}, 1)
    mean = np.exp(2 * theta["x"])
    counts = oed.Candidates.from_formula("x", {"x": [2]}, family="poisson", theta=theta)
    assert_allclose(counts[0].covariance, 1 / mean)
    model = oed.Candidates.from_model(lambda x, t: np.exp(t["x"] * x), [2], theta)
    assert_allclose(model[0].X, [[2 * mean, 0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], 4), "must be a dict"),
        (({"a": (1, 2)}, 4), "prior of 'a' must be"),
        (({"a": stats.gamma}, 4), "prior of 'a' must be"),
        (({"a": stats.norm([0, 1])}, 2), "one variable"),
        (({"a": stats.multivariate_normal([0, 1])}, 2), "one variable"),
        (({"a": stats.norm(0, -1)}, 4), "scale must be positive"),
        (({"a": np.inf}, 4), "gives inf"),
        ((PRIOR, 0), "n must be"),
        ((PRIOR, 4, None), "seed must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        oed.robust.draws(*arguments)
