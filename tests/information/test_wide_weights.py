"""The dense factor with coupling rows, at weights over many decades, against sixty digits."""

import warnings

import numpy as np
import pytest
from exact_arithmetic import Model
from internals import task_of
from scipy import linalg

import oed

SIZE = 18
EYE = np.eye(SIZE)


@pytest.fixture(autouse=True)
def small_models_have_coupling_rows(dense_factor, monkeypatch):
    monkeypatch.setattr("oed._information.partition._SMALL_BLOCK", 4)


def case(seed, decades):
    """Blocks of order 1 to 3 and some counts of whole entries. Every third plan has zeros."""
    rng, order = np.random.default_rng(seed), 1 + seed % 3
    block = np.vstack([np.diff(np.eye(order), axis=0), np.ones(order), np.eye(order)[1:]])
    rows = linalg.block_diag(*[block] * (SIZE // order))
    counts = rng.integers(1, 4, size=(1 + seed % 2, SIZE)) * rng.choice([1.0, 1024.0])
    rows, prior = (rows, counts) if rng.random() < 0.5 else (np.vstack([rows, counts]), None)
    K = [EYE, EYE[:, :3], EYE[:, [2]] - EYE[:, [11]]][rng.integers(3)]
    weights = np.where(rng.random(len(rows)) < 0.3, 10.0**-decades, 1) * rng.uniform(
        1, 2, len(rows)
    )
    if rng.random() < 1 / 3:
        weights[rng.random(len(rows)) < 0.15] = 0.0
    return Model(rows, "AD"[rng.integers(2)], K, prior), weights / weights.sum()


@pytest.mark.parametrize(("seed", "decades"), [*((s, 16) for s in range(30)), (20, 12), (62, 12)])
def test_values_and_minorants(seed, decades):
    model, weights = case(seed, decades)
    objective, value = task_of(model.design()).objective, model.exact(weights)[0]
    assert objective.problem.layout.joining is not None
    assert objective.at(weights).value == pytest.approx(value, rel=1e-6)
    for careful in (True, False):
        if (minorant := objective.at(weights, careful=careful).minorant()) is not None:
            assert 0 < minorant.level / minorant.at(weights) <= value * (1 + 1e-6)


@pytest.mark.parametrize("decades", [25, 30])
@pytest.mark.parametrize("seed", [0, 1, 2, 7, 8, 20, 59, 62])
def test_a_value_is_right_or_comes_with_a_warning(seed, decades):
    model, weights = case(seed, decades)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = model.design().value(weights)
    if not any("decades" in str(warning.message) for warning in caught):
        assert value == pytest.approx(model.exact(weights)[0], rel=1e-5)


def assert_proved_under_its_own_caps(model, weights):
    weights = weights.clip(1e-18)
    design, optimum = model.design(total=None), model.exact(weights)[0]
    solution = design.subject_to(design.w <= weights).certify(weights)
    assert solution.value == pytest.approx(optimum, rel=1e-6)
    assert solution.lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_of_a_plan_whose_caps_make_it_optimal(seed):
    assert_proved_under_its_own_caps(*case(seed, 16))


def test_an_infinity_that_is_only_rounding_is_announced():
    design = oed.Design(oed.Candidates.from_rows([[1, 1], [1, -1]]), "A")
    with pytest.warns(UserWarning, match="30 decades.*singular in double precision"):
        assert design.value([1, 1e-30]) == np.inf
    with pytest.warns(UserWarning, match="30 decades"):
        design.certify([1, 1e-30])


@pytest.mark.filterwarnings("error")
def test_negligible_weights_that_do_not_matter_pass_in_silence():
    design = oed.Design(oed.Candidates.from_rows([[1, 1], [1, -1]]), oed.COptimal([1, 1]))
    assert design.value([1, 1e-30]) == pytest.approx(1)


@pytest.mark.parametrize("seed", [1, 16, 17, 35, 37])
def test_a_determinant_keeps_a_precise_column_apart_from_a_faint_one(seed):
    model, weights = case(seed, 16)
    model = Model(model.rows, "D", np.c_[model.prior[0], EYE[4]], 1024 * model.prior)
    assert_proved_under_its_own_caps(model, weights)


@pytest.mark.parametrize("letter", "AD")
def test_a_count_beyond_double_precision_is_refused(letter):
    model = Model(EYE, letter, np.ones((SIZE, 1)), 2.0**60 * np.ones((1, SIZE)))
    with pytest.raises(oed.SolverError, match="larger variance"):
        model.design().value(np.ones(SIZE))


def test_two_faint_parameters_that_the_counts_see_alike_draw_a_warning():
    """Neither is weak by itself, so only the counts' size beside the blocks shows the risk."""
    counts, weights = np.ones((2, SIZE)), np.ones(SIZE)
    counts[1] = 3 + np.arange(SIZE).clip(1)
    weights[:2] = 1e-30, 2e-30
    with pytest.warns(UserWarning, match="30 decades.*nearly singular"):
        Model(EYE, "D", prior=counts).design().value(weights)
