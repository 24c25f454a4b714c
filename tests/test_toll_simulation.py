import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oed.network import TollEvasion

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "toll_simulation.py"))


def test_multinomial_counts_have_the_covariance_of_the_noise_model():
    network, rates = EXAMPLE["motorway"]()
    rng = np.random.default_rng(0)
    for monitor in network.monitors(noise=TollEvasion(rates, checks=100)):
        flows = monitor.X.indices
        reports = EXAMPLE["inspect"](rng, network.volumes[flows], rates[flows], 100, 100_000)
        scores = (reports - monitor.X @ (network.volumes * rates)) / np.sqrt(monitor.covariance)
        assert_allclose(scores.mean(axis=0), 0, atol=0.015)
        assert_allclose(np.cov(scores.T), np.eye(len(flows)), atol=0.025)


def test_the_combined_estimate_has_the_predicted_error(capsys):
    EXAMPLE["main"](["--days", "400"])
    words = capsys.readouterr().out.split()
    assert float(words[-2]) == pytest.approx(float(words[-4]), rel=0.1)
