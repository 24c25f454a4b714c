"""The average for I where no exact rule applies, against closed forms."""

import math
import warnings

import numpy as np
import pytest

from oed import Candidates, Design, Region
from oed._regions.quadrature import evenly_spread
from oed._stored import unwrap

pytestmark = pytest.mark.filterwarnings("error")


def parts(count, values=(0, 1)):
    """Factors, their sum, and their count for `nonzero`."""
    names = [f"x{i}" for i in range(count)]
    return dict.fromkeys(names, values), " + ".join(names), f"nonzero({', '.join(names)})"


def mean_square(term, factors, where):
    """That of a term, and the relative error that is claimed for it."""
    model = Candidates.from_formula(f"0 + I({term})", Region(factors, where=where))
    root, error = unwrap(model).region_rows.moments
    return float(np.square(root).sum()), error


def below(count, total):
    """The volume of the unit cube up to this sum (Irwin and Hall)."""
    terms = ((-1) ** k * math.comb(count, k) * (total - k) ** count for k in range(total))
    return sum(terms) / math.factorial(count)


def test_eight_tied_ranges_have_their_volumes_and_a_single_point_the_mean_of_those():
    factors, total, _ = parts(8)
    found, error = mean_square("on", {"on": [0, 1, 2], **factors}, f"{total} <= 3 * on")
    small, large = below(8, 3), below(8, 6)
    assert found == pytest.approx(2 / 3 * (small + 4 * large) / (small + large), rel=error)
    assert error < 0.01


def test_a_forbidden_combination_has_no_mass():
    factors, total, _ = parts(8)
    factors |= {"on": [0, 1], "g": ["p", "q", "r"]}
    where = [f"{total} <= 3 * on", lambda point: point["g"] == "p" or point["on"] == 1]
    assert mean_square("on", factors, where)[0] == pytest.approx(3 / 4, rel=3e-3)


def test_a_mixture_of_twelve_parts_with_upper_limits():
    factors, total, _ = parts(12, (0, 0.5))
    # At most one part can pass a half, and each cuts off a simplex of half the size.
    mean, square, corner = 1 / 12, 2 / (12 * 13), 0.5**11
    cut = corner * (11 * square / 4 + (1 + 2 * mean + square) / 4)
    found, error = mean_square("x0", factors, f"{total} == 1")
    assert found == pytest.approx((square - cut) / (1 - 12 * corner), rel=error)
    assert error < 0.02


def test_levels_under_a_limit_on_their_sum_are_all_found_and_count_alike():
    factors, total, _ = parts(10, range(10))
    ways = np.array([math.comb(9 - level + 9, 9) for level in range(10)])  # for the other nine
    found, error = mean_square("x0", factors, f"{total} <= 9")
    assert found == pytest.approx(ways @ np.arange(10) ** 2 / ways.sum(), rel=error)
    region = Region(factors, where=f"{total} <= 9")
    assert len(Candidates.from_formula("C(x0) + C(x9)", region).parameters) == 19
    assert evenly_spread(unwrap(region), 4096).mean() * 9 == pytest.approx(9 / 11, rel=0.02)


def test_parts_with_a_lower_bound_leave_few_pieces():
    factors, total, count = parts(24)
    where = [f"{total} == 1", f"{count} <= 4", "x0 >= 0.1", "x1 >= 0.1", "x2 >= 0.1"]
    assert mean_square("x9", factors, where) == (pytest.approx(0.7**2 / 10 / 21), 0)


def test_a_random_choice_of_pieces_weighs_each_case_in_full(monkeypatch):
    for module in ("domain", "masses"):
        monkeypatch.setattr(f"oed._regions.{module}.MOST_PIECES", 40)
    factors, _, count = parts(12)
    factors = {"g": ["p", "q"], **factors}
    where = [f"{count} <= 4", *(f"x{i} == 0 if g == 'q'" for i in range(5, 12))]
    with warnings.catch_warnings(action="ignore"):
        found, error = mean_square("x11", factors, where)
    assert mean_square("1.0 * (g == 'q')", factors, where)[0] == pytest.approx(5 / (495 + 5))
    assert found == pytest.approx(0.99 * 4 / 12 / 3, rel=error)
    assert 0.02 < error < 0.5


def test_a_thin_ring_settles():
    def is_on_ring(point):
        return 0.8 <= point["a"] ** 2 + point["b"] ** 2 <= 1

    found, error = mean_square("a", {"a": (-1, 1), "b": (-1, 1)}, is_on_ring)
    assert found == pytest.approx((1 + 0.8) / 4, rel=error)


def test_the_search_follows_the_slanted_edges_of_a_function():
    def solved(where):
        model = Candidates.from_formula("a * b + I(a**2) + I(b**2)", Region(square, where=where))
        return Design(model, "D").solve(tol=1e-4)

    square = {"a": (0, 1), "b": (0, 1)}
    proved = solved("-0.025 <= a - b <= 0.025")
    searched = solved(lambda point: abs(point["a"] - point["b"]) <= 0.025)
    assert proved.status == "optimal"
    assert searched.lower_bound <= proved.value <= searched.value * (1 + 1e-4)
    assert searched.efficiency_bound >= 1 - 1e-4
