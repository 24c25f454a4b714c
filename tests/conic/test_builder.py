import numpy as np
import pytest

from oed.conic import Builder, pack_psd, unpack_psd
from oed_backends import Clarabel


def solved(builder, objective):
    result = Clarabel().solve(builder.minimise(objective), tol=1e-10)
    return result.x, result.y


@pytest.mark.parametrize("count", range(1, 10))
def test_geometric_mean_of_any_length(count):
    values, builder = np.arange(1.0, count + 1), Builder()
    x = builder.variable(count)
    builder.equal(x, values)
    mean = builder.geometric_mean(x)
    assert mean.at(solved(builder, -mean)[0]) == pytest.approx(values.prod() ** (1 / count))


def test_multipliers_are_rates_of_change():
    """Minimise t₀ + t₁ + 2s with x = (3, 4, 12), t the norms of two groups, and 5 ≤ s."""
    builder = Builder()
    x, t, s = builder.variable(3), builder.variable(2), builder.variable()
    norms = builder.norm_at_most(x, t, np.array([1, 1, 0]))
    floor, fixed = builder.at_most(5, s), builder.equal(x, np.array([3, 4, 12]))
    point, y = solved(builder, t.sum() + 2 * s)
    assert t.at(point) == pytest.approx([12, 5])
    assert fixed.dual(y) == pytest.approx([0.6, 0.8, 1], abs=1e-5)
    assert [*norms.dual(y), *floor.dual(y)] == pytest.approx([1, 1, 2])


def test_square_at_most():
    builder = Builder()
    t = builder.variable()
    cone = builder.square_at_most(np.array([3.0, 4.0]), t, 10.0)
    point, y = solved(builder, t)
    assert t.at(point) == pytest.approx(2.5)
    assert cone.dual(y).ravel() == pytest.approx([1, 0.25], abs=1e-5)


def test_semidefinite_gives_the_least_eigenvalue_and_its_vector():
    M, builder = np.array([[4.0, 1, -2], [1, 3, 0.5], [-2, 0.5, 5]]), Builder()
    t = builder.variable()
    cone = builder.semidefinite(pack_psd(M) - t * pack_psd(np.eye(3)), 3)
    point, y = solved(builder, -t)
    values, vectors = np.linalg.eigh(M)
    assert t.at(point) == pytest.approx(values[0])
    np.testing.assert_allclose(unpack_psd(cone.dual(y)), np.outer(*[vectors[:, 0]] * 2), atol=1e-5)


def test_one_bound_serves_every_group():
    builder = Builder()
    v = builder.variable(4)
    builder.norm_at_most(v, 1.0, [0, 0, 1, 1])
    assert v.at(solved(builder, -v.sum())[0]) == pytest.approx([0.5**0.5] * 4)
