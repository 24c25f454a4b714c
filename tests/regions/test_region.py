import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import cdist, pdist

from oed import Candidates, Design, InvalidInputError, Region
from oed._stored import unwrap

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = {"a": (0, 1), "b": (0, 1)}


def mixture(parts):
    return Region(dict.fromkeys(parts, (0, 1)), where=" + ".join(parts) + " == 1")


def sampled(region, count, seed=0):
    return unwrap(region).frame(unwrap(region).sample(count, seed))


def points(frame):
    return list(frame.itertuples(index=False, name=None))


def cool_corn(point):
    return point["oil"] == "olive" or point.heat < 200


def test_ranges_levels_and_forbidden_combinations():
    region = Region({"heat": (100, 200), "oil": ["olive", "corn"], "k": [3, 1]}, where=cool_corn)
    whole = itertools.product([100, 150, 200], ["olive", "corn"], [1, 3])
    assert points(region.grid(3)) == [p for p in whole if p[:2] != (200, "corn")]
    assert Candidates.from_formula("oil", region.grid(2)).parameters[1] == "oil[T.corn]"
    assert Region({"x": (0, 1)}).grid(11).x.tolist() == [k / 10 for k in range(11)]


@pytest.mark.parametrize(("parts", "n"), [("abc", 3), ("abc", 11), ("abcdefghij", 5)])
def test_a_mixture_gives_the_simplex_lattice(parts, n):
    grid = mixture(parts).grid(n).to_numpy()
    assert len(grid) == math.comb(len(parts) + n - 2, n - 1)
    assert_allclose(grid.sum(axis=1), 1)
    assert_allclose(grid * (n - 1), (grid * (n - 1)).round())


def test_the_quadratic_mixture_design_of_kiefer():
    model = Candidates.from_formula("0 + (a + b + c)**2", mixture("abc").grid(7))
    sheet = Design(model, "D").solve().to_frame()
    assert set(sheet[["a", "b", "c"]].to_numpy().ravel()) == {0, 0.5, 1}
    assert_allclose(sheet.weight, [1 / 6] * 6, atol=1e-4)


def test_the_vertices_of_a_bounded_mixture():
    """At a vertex, all parts but one are at a bound."""
    bounds = {"a": (0.4, 0.6), "b": (0.1, 0.5), "c": (0.1, 0.5), "d": (0.03, 0.08)}
    expected = set()
    for free, (low, high) in enumerate(bounds.values()):
        for corner in map(list, itertools.product(*bounds.values())):
            corner[free] += 1 - sum(corner)
            expected |= {tuple(np.round(corner, 9))} if low <= corner[free] <= high else set()
    assert set(points(Region(bounds, where="a + b + c + d == 1").grid(2))) == expected


@pytest.mark.parametrize("seed", range(8))
def test_a_random_polytope_has_its_vertices_from_qhull(seed):
    rng = np.random.default_rng(seed)
    size = 2 + seed % 3
    A, b, names = rng.normal(size=(5, size)), rng.uniform(0.1, 1, 5), "wxyz"[:size]
    sums = [" + ".join(f"{a} * {x}" for a, x in zip(row, names, strict=True)) for row in A]
    where = [f"{left} <= {right}" for left, right in zip(sums, b, strict=True)]
    region = Region(dict.fromkeys(names, (-1, 1)), where=where)
    A, b = np.vstack([A, np.eye(size), -np.eye(size)]), np.append(b, np.ones(2 * size))
    vertices = HalfspaceIntersection(np.c_[A, -b], np.zeros(size)).intersections
    grid = region.grid(4).to_numpy()
    assert cdist(vertices, grid).min(axis=1).max() < 1e-9
    assert pdist(grid).min() > 1e-9
    assert (np.vstack([grid, sampled(region, 100)]) @ A.T <= b + 1e-9).all()


@pytest.mark.parametrize("width", [1e-3, 1e-6, 0])
def test_a_thin_region_is_covered_along_its_length(width):
    region = Region(SQUARE, where=f"0.137 <= b - 0.71 * a <= 0.137 + {width}")
    for table, gap in ((region.grid(11), 0.1), (sampled(region, 500), 0.05)):
        assert np.diff([0, *sorted(table.a), 1]).max() <= gap + 1e-9
        assert (table.b - 0.71 * table.a).between(0.137 - 1e-10, 0.137 + width + 1e-10).all()


def test_a_thin_ring_is_found_by_sampling():
    grid = Region(SQUARE, where=lambda p: 0.3 < math.hypot(p["a"], p["b"]) < 0.301).grid(3)
    assert len(grid) == 6
    assert np.hypot(grid.a, grid.b).between(0.3, 0.301).all()


def test_levels_in_linear_constraints():
    region = Region({"k": [0, 1, 5], "x": (0, 10)}, where="x + 3 * k <= 4")
    assert points(region.grid(3)) == [(0, 0), (0, 2), (0, 4), (1, 0), (1, 1)]
    drawn = sampled(region, 200)
    assert set(drawn.k) == {0, 1}
    assert (drawn.x + 3 * drawn.k <= 4).all()
    names = [f"x{i}" for i in range(30)]
    two = Region({name: [0, 1] for name in names}, where=" + ".join(names) + " == 2")
    assert len(two.grid(2)) == math.comb(30, 2)
    assert (unwrap(two).sample(50).sum(axis=1) == 2).all()


def test_a_sample_of_a_mixture_is_seeded_and_close_to_uniform():
    drawn = sampled(mixture("abcd"), 4000, seed=1)
    assert drawn.equals(sampled(mixture("abcd"), 4000, seed=1))
    assert_allclose(drawn.sum(axis=1), 1)
    assert_allclose(drawn.var(), 3 / 80, rtol=0.15)  # of a Dirichlet(1, 1, 1, 1)


def test_the_text_becomes_rows():
    factors = {"feed rate": (0, 4), "oil": ["a"], "µ": (1e9, 1e9 + 1)}
    region = Region(factors, where=[" -(`feed rate` - 1) / 2 >= (µ - 10**9) * 3 - 2"])
    corners = [(0, 0), (0, 2.5 / 3), (4, 0), (4, 0.5 / 3)]
    assert_allclose(region.grid(2)[["feed rate", "µ"]] - [0, 1e9], corners, atol=1e-6)


def test_a_region_is_immutable_and_pickles():
    factors = {"heat": (100, 200), "oil": ["olive", "corn"]}
    region = Region(factors, where=["heat >= 120", cool_corn])
    factors["oil"].pop()
    region.factors["oil"].pop()
    loaded = pickle.loads(pickle.dumps(region))
    assert len(loaded.grid(3)) == 5
    assert loaded.where == ("heat >= 120", cool_corn)
    with pytest.raises(AttributeError, match="immutable"):
        region.where = ()
    with pytest.raises(InvalidInputError, match="pickle"):
        pickle.loads(pickle.dumps(Region(SQUARE, where=lambda p: True))).grid(2)


@pytest.mark.parametrize(
    ("factors", "where", "message"),
    [
        ({}, (), "must be a dict"),
        ({"a": (1, 0)}, (), "smaller first"),
        ({"a": (0, 1, 2)}, (), "write a list"),
        ({"a": "xy"}, (), "range .* or a list"),
        ({"a": [1, 1]}, (), "all different"),
        ({"a": [1, np.nan]}, (), "finite"),
        ({"heat": (0, 1)}, "haet <= 1", "No factor is named 'haet'. Did you mean 'heat'"),
        ({"oil": ["x", "y"]}, "oil <= 1", "holds categories"),
        (SQUARE, "a * b <= 1", "a . b is not linear"),
        (SQUARE, "abs(a) <= 1", "not linear"),
        (SQUARE, "a + b = 1", "<=, >= or =="),
        (SQUARE, "a < 1", "includes its boundary"),
        (SQUARE, "a / 0 <= 1", "division by zero"),
        (SQUARE, "a - a <= 1", "no factor"),
        (SQUARE, [True], "where holds True"),
        (SQUARE, ["a >= 0.8", "a + b <= 0.5", "b <= 1"], "empty.*0.5' together with 'a >= 0.8'"),
        ({"a": [0, 2], "b": [0, 2]}, "a + b == 1", "empty"),
        (SQUARE, lambda p: p["c"] > 0, "KeyError.*'c'.*factors 'a', 'b'"),
        (SQUARE, lambda p: None, "returns None"),
        (SQUARE, lambda p: False, "empty"),
        (dict.fromkeys("abcdefghijklmnopqrst", (0, 1)), (), "smaller n"),
    ],
)
def test_bad_regions(factors, where, message):
    with pytest.raises(InvalidInputError, match=message):
        Region(factors, where=where).grid(3)


@pytest.mark.parametrize("n", [1, 2.5, None])
def test_bad_sizes(n):
    with pytest.raises(InvalidInputError, match="2 or more"):
        Region(SQUARE).grid(n)
