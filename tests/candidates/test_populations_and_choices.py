"""The two examples of information matrices, against published numbers.

Populations: the manual of PopED 0.7.0 (evaluate.fim, poped_optim, and the article "intro-poped").
Choices: Huber and Zwerina (1996), as quoted in the tests of the R package flipChoice; and the
output of the R package spdesign in simulateDCE 0.3.1.
"""

import runpy
from functools import partial
from itertools import permutations, product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oed

EXAMPLES = Path(__file__).parents[2] / "examples"
choices = SimpleNamespace(**runpy.run_path(EXAMPLES / "choice_experiment.py"))
sampling = SimpleNamespace(**runpy.run_path(EXAMPLES / "sampling_times.py"))


def test_warfarin():
    design = sampling.warfarin()
    assert sampling.log_det(design.value([32])) == pytest.approx(52.44799, abs=1e-5)
    errors = 100 * design.report([32]).standard_errors / [0.15, 8, 1, 0.07, 0.02, 0.6, 0.01]
    published = [4.738266, 2.756206, 13.925829, 25.627205, 30.344316, 25.777327, 11.170784]
    assert_allclose(errors, published, 1e-6)


def test_warfarin_in_full_and_with_an_additive_error():
    full = sampling.warfarin(reduced=False)
    assert full.value([32]) ** -7 == pytest.approx(1.220371e24, 1e-5)
    errors = 100 * full.report([32]).standard_errors / [0.15, 8, 1, 0.07, 0.02, 0.6, 0.01]
    published = [3.560994, 2.560413, 4.811952, 26.270324, 30.901555, 26.503936, 12.409516]
    assert_allclose(errors, published, 1e-5)
    for dose, log_det in [(70, 55.39645), (100, 56.03204)]:
        value = sampling.warfarin(dose, a=0.25).value([32])
        assert -8 * np.log(value) == pytest.approx(log_det, abs=1e-5)


def test_repeated_doses():
    hours = sampling.whole_hours()
    start = {"t1": [1], "t2": [2], "t3": [8], "t4": [240], "t5": [245]}
    assert sampling.log_det(hours.value(start)) == pytest.approx(39.309, abs=1e-3)
    errors = (
        100 * hours.report(start).standard_errors / [3.75, 72.8, 0.25, 0.0625, 0.09, 0.09, 0.04]
    )
    published = [4.400304, 8.215338, 10.090955, 27.562541, 39.844763, 60.65511, 13.865357]
    assert_allclose(errors, published, 1e-5)
    sparse = oed.Design(sampling.schedules({"t1": [1], "t2": [2], "t3": [245]}), "D")
    assert sampling.log_det(sparse.value([1])) == pytest.approx(29.66484, abs=1e-5)
    for design, log_det, times in [
        (hours, 40.3782, [1, 10, 10, 240, 241]),
        (sampling.real_times(), 40.5277, [0.4573, 10, 10, 240, 240.9]),
    ]:
        best = design.solve()
        assert sampling.log_det(best.value) == pytest.approx(log_det, abs=1e-4)
        assert_allclose(sampling.times_of(best), times, atol=0.05)


def test_huber_and_zwerina():
    sets = [alternatives.split() for alternatives in choices.ORTHOGONAL.split(",")]
    assert choices.d_error(sets, 0) == pytest.approx(0.192, abs=5e-4)
    assert choices.d_error(sets, 0, np.eye(3)[:, :2]) == pytest.approx(0.577, abs=5e-4)
    assert choices.survey(3, 3, 9, c=1).solve().value <= 0.2784206  # the best of 40 other searches


@pytest.mark.parametrize(("c", "published"), [(0.75, 0.305), (1, 0.381), (1.25, 0.475)])
def test_their_mean_over_relabellings(c, published):
    sets = [alternatives.split() for alternatives in choices.ORTHOGONAL.split(",")]

    def whole_design(labels):
        relabelled = [
            ["".join(labels[k][int(level) - 1] for k, level in enumerate(one)) for one in row]
            for row in sets
        ]
        return choices.information(relabelled, np.tile([-c, 0], 3)).sum(axis=0)

    labellings = list(product(map("".join, permutations("123")), repeat=3))
    design = oed.Design(oed.Candidates.from_information(whole_design, labellings), "D")
    assert np.mean(list(map(design.value, np.eye(216)))) == pytest.approx(published, abs=5e-4)


def test_spdesign_pairs():
    digits = "3041 5120 4130 3111 3050 1050 4140 4121 5120 1031 2051 1140 5011 5030 3111 2040 4011"
    pairs = np.array([list(pair) for pair in f"{digits} 2121 2131 1050".split()], float)
    function = partial(choices.logit_information, beta=np.array([0.1, 0.4]))
    candidates = oed.Candidates.from_information(function, pairs.reshape(20, 2, 2), vectorized=True)
    d_error, trace = (oed.Design(candidates, c, total=20).value(np.ones(20)) for c in "DA")
    assert (d_error, trace / 2) == pytest.approx((0.11970222894254016, 0.2299115167214479), 1e-12)
