from fractions import Fraction

import numpy as np
import pytest
from oracle import dense
from scipy import sparse

from oed._information.compensated import accurate_product


@pytest.mark.parametrize("right_kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("left_kind", [np.asarray, sparse.csr_array])
def test_a_product_that_cancels_twelve_digits_keeps_them_all(left_kind, right_kind):
    left = np.vander(np.linspace(2018.3, 2030.1, 7), 5)
    right = np.linalg.inv(left[:5])
    high, low = map(dense, accurate_product(left_kind(left), right_kind(right)))
    as_fractions = np.vectorize(Fraction, otypes=[object])
    exact = as_fractions(left) @ as_fractions(right)
    assert np.abs(left @ right - exact.astype(float)).max() > 1e-7
    assert np.abs((as_fractions(high) + as_fractions(low) - exact).astype(float)).max() < 1e-16
