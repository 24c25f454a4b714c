"""Regions of several pieces, against enumeration, closed forms and integrals by other means."""

import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oed
from oed import Candidates, Design, InvalidInputError, Region
from oed._design.search_space import search_space
from oed._regions.starting_points import discretisation
from oed._stored import unwrap
from oed.robust import maximin

pytestmark = pytest.mark.filterwarnings("error")

WATER = {"water": ["off", "hot", "cold"], "flow": (0, 7)}
RINSE = ["flow == 0 if water == 'off'", "5 <= flow <= 7 if water != 'off'"]
FIVE = {"water": ["off", "hot", "hot", "cold", "cold"], "flow": [0, 5, 7, 5, 7]}
SQUARE = {"a": (0, 1), "b": (0, 1)}
formula = Candidates.from_formula


def rinses(point):
    return point["flow"] == 0 if point["water"] == "off" else 5 <= point["flow"] <= 7


def blend(count, most, highest=1.0):
    parts = [f"x{i}" for i in range(count)]
    where = [" + ".join(parts) + " == 1", f"nonzero({', '.join(parts)}) <= {most}"]
    return Region(dict.fromkeys(parts, (0, highest)), where=where), " + ".join(parts)


def mean_of(term, region):
    """One run at which a term is 1 has the mean of its square for its value of I."""
    return Design(formula(f"0 + I({term})", region), "I")


def peak(point, t):
    return t[0] * np.exp(-(((point["x"] - t[1]) / t[2]) ** 2) / 2)


@pytest.mark.parametrize(
    ("where", "allows"),
    [
        ("a == 0 if g == 'in'", lambda g, k, a, b: g != "in" or a == 0),
        ("a >= b if g != 'x' and k in (0, 2)", lambda g, k, a, b: g == "x" or k == 1 or a >= b),
        (
            "a + b == 1 if g not in ['x', 'y'] else a <= 0",
            lambda g, k, a, b: a + b == 1 if g == "in" else a <= 0,
        ),
        ("nonzero(k, a, b) <= 1", lambda g, k, a, b: np.count_nonzero([k, a, b]) <= 1),
        ("1 >= nonzero(a, b) if k == 2", lambda g, k, a, b: k != 2 or a * b == 0),
    ],
)
def test_the_text_allows_what_python_would(where, allows):
    factors = {"g": ["x", "y", "in"], "k": [0, 1, 2], "a": [-1, 0, 1], "b": [-1, 0, 1]}
    expected = [point for point in itertools.product(*factors.values()) if allows(*point)]
    region = pickle.loads(pickle.dumps(Region(factors, where=where)))
    assert list(region.grid(2).itertuples(index=False, name=None)) == expected


def test_each_piece_has_a_grid_of_its_own():
    assert Region(WATER, where=RINSE).grid(3)["flow"].tolist() == [0, 5, 6, 7, 5, 6, 7]
    assert len(blend(4, 2)[0].grid(5)) == 22
    cross = Region({"a": (-1, 2), "b": (-1, 2), "c": (1, 2)}, where="nonzero(a, b, c) <= 2").grid(2)
    assert (len(cross), (cross.a * cross.b).abs().max()) == (8, 0)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("flow == 0 if water == 'of'", "levels 'off', 'hot', 'cold', and not 'of'"),
        ("flow == 0 if water == off", "in quotes"),
        ("flow == 0 if watr == 'off'", "Did you mean 'water'"),
        ("flow == 0 if flow == 1", "is a range"),
        ("flow == 0 if water == 'off' or water == 'hot'", "a constraint for each case"),
        ("flow == 0 if water == print('x')", "and not print"),
        ("flow == 0 if", "Write one comparison"),
        ("water == 'hot' if water == 'off'", "holds categories"),
        ("nonzero(flow) >= 1", "upper limit"),
        ("nonzero(flow) <= 0.5", "whole number"),
        ("nonzero(2 * flow) <= 1", "names of factors"),
        ("nonzero(flow, flow) <= 1", "twice"),
        ("nonzero(water) <= 1", "holds categories"),
        (["flow >= 1", "nonzero(flow) <= 0"], "empty.*nonzero.*together with 'flow >= 1'"),
        (["flow >= 8 if water == 'off' else flow >= 9"], "empty"),
    ],
)
def test_bad_text(where, message):
    with pytest.raises(InvalidInputError, match=message):
        Region(WATER, where=where)


@pytest.mark.parametrize("count", [8, 14])
def test_a_control_arm_of_one_point_stays_in_the_model(count):
    names = [f"x{i}" for i in range(count)]
    factors = {"arm": ["control", "A", "B"], **{name: [-1, 0, 1] for name in names}}

    def holds(point):
        return point["arm"] != "control" or not any(point[name] for name in names)

    for where in (holds, [f"{name} == 0 if arm == 'control'" for name in names]):
        model = formula(" + ".join(["arm", *names]), Region(factors, where=where))
        assert len(model.parameters) == count + 3
    # With 1/m of the weight on control, and the rest on orthogonal arrays:
    size = count + 3
    determinant = (1 / size) * ((1 - 1 / size) / 2) ** 2 * (1 - 1 / size) ** count
    found = Design(model, "D").solve(tol=1e-3)
    assert found.value == pytest.approx(determinant ** (-1 / size), rel=1e-3)


@pytest.mark.parametrize("where", ["flow >= 8 if water == 'hot'", lambda p: p["water"] != "hot"])
def test_a_level_without_points_is_named(where):
    with pytest.warns(UserWarning, match="No allowed point was found with water = 'hot'"):
        formula("water + flow", Region(WATER, where=where))


def test_more_levels_than_first_points_all_stay():
    region = Region({"k": [f"k{i}" for i in range(1100)], "x": (0, 1), "y": range(5000)})
    found = discretisation(unwrap(region))
    assert len(np.unique(found[:, 0])) == 1100
    assert len(found) < 4000


@pytest.mark.parametrize("where", ["dose <= on", "dose == 0 if on == 0"])
def test_half_the_mass_lies_where_there_is_no_dose(where):
    model = formula("on + dose", Region({"on": [0, 1], "dose": (0, 1)}, where=where))
    found = Design(model, "I").solve()
    # The mean squares of Lagrange's basis on the three corners are 1/2, 1/6 and 1/6.
    assert found.value == pytest.approx((0.5**0.5 + 2 * 6**-0.5) ** 2, rel=1e-6)
    assert found.status == "optimal"


def test_water_that_is_off_gets_a_third_of_the_runs():
    found = Design(formula("water + flow", Region(WATER, where=RINSE)), "I", total=12, integer=True)
    solution = found.solve(tol=0.01)
    assert solution.run_sheet()["water"].value_counts().tolist() == [4, 4, 4]
    assert solution.value == pytest.approx(1 / 4 + (2 / 3) * (1 / 3) / 8)
    with pytest.warns(UserWarning, match="no volume at water = 'off'.*as text"):
        model = formula("water + flow", Region(WATER, where=rinses))
    assert Design(model, "I", total=12).value(solution.to_frame()) == pytest.approx(5 / 18, 1e-5)


def test_masses():
    pinned = Region(WATER, where=[RINSE[0], "flow <= 1 if water == 'hot'"])  # 1, 7, and their mean
    one = {"water": ["off"], "flow": [0]}
    assert mean_of("1.0 * (water == 'off')", pinned).value(one) == pytest.approx(4 / 12)
    one = {"water": ["hot"], "flow": [0]}
    assert mean_of("1.0 * (water == 'hot')", pinned).value(one) == pytest.approx(1 / 12)
    # Three of the six edges hold x0, and a third is the mean of its square on each.
    corner = {"x0": [1], "x1": [0], "x2": [0], "x3": [0]}
    assert mean_of("x0", blend(4, 2)[0]).value(corner) == pytest.approx(1 / 6)
    # Only the edges a–b and a–c are allowed, and their lengths are as 2 to 1.
    where = ["a + b + c == 1", "nonzero(a, b, c) <= 2"]
    uneven = Region({"a": (0, 1), "b": (0, 0.4), "c": (0, 0.2)}, where=where)
    found = mean_of("b / 0.4", uneven).value({"a": [0.6], "b": [0.4], "c": [0]})
    assert found == pytest.approx(2 / 3 * 1 / 3)


def test_masses_of_more_dimensions_than_can_be_cut_up():
    factors = {f"{kind}{i}": x for i in range(7) for kind, x in (("on", [0, 1]), ("d", (0, 1)))}
    region = Region(factors, where=[f"d{i} <= on{i}" for i in range(7)])
    assert mean_of("d0", region).value(dict.fromkeys(factors, (1,))) == pytest.approx(1 / 6)


@pytest.mark.parametrize(("criterion", "value"), [("I", 32 / 15), ("G", 3)])
def test_terms_that_coincide_on_the_region_still_predict(criterion, value):
    line = Region(SQUARE, where="a + b == 0.7")
    found = Design(formula("a + b + I(a**2) + I(b**2)", line), criterion).solve()
    assert found.value == pytest.approx(value, rel=1e-5)  # those of a parabola


def test_two_of_four_parts_give_scheffe_s_lattice():
    region, parts = blend(4, 2)
    expected = (4.0**-12 / 10**10) ** -0.1  # X is triangular, with six entries of 1/4
    found = Design(formula(f"0 + ({parts})**2", region), "D").solve()
    assert (found.value, found.status) == (pytest.approx(expected), "optimal")
    where = [region.where[0], lambda point: sum(x > 0 for x in point.values()) <= 2]
    with pytest.warns(UserWarning, match="no volume in the region.*nonzero"):
        model = formula(f"0 + ({parts})**2", Region(region.factors, where=where))
    assert Design(model, "D").solve().value == pytest.approx(expected)


def test_pieces_too_many_to_list_are_searched(monkeypatch):
    monkeypatch.setattr("oed._regions.domain.MOST_PIECES", 20)
    region, parts = blend(8, 4, 0.3)
    found = Design(formula(f"0 + {parts}", region), "D").solve(tol=1e-3)
    # By symmetry, equal weights on the vertices (0.3, 0.3, 0.3, 0.1) are best.
    contrast = (0.28 - 1 / 8) / 7
    assert found.value == pytest.approx((contrast**7 / 8) ** (-1 / 8), rel=1e-3)
    assert (found.status, found.bound_source) == ("feasible", "search")
    assert (found.to_frame().drop(columns="weight") != 0).sum(axis=1).max() == 4


def test_the_bound_holds_on_a_piece_that_the_search_misses(monkeypatch):
    monkeypatch.setattr(
        "oed._solvers.continuum.pricing.peaks", lambda _, score, x, *__: (x, score(x), True)
    )
    factors = {"a": (-1, 2), "b": (-1, 1), "g": ["p", "q"]}
    region = Region(factors, where=["nonzero(a, b) <= 1", "a + b <= 0.5 if g == 'q'"])
    model = formula("g + poly(a, 3) + poly(b, 3)", region)
    found, listed = Design(model, "A").solve(), Design(model.at(region.grid(201)), "A").solve()
    assert found.status == "optimal"
    assert found.lower_bound <= listed.value <= found.value * 1.001


@pytest.mark.parametrize("hard", [0, 1])
def test_a_change_of_piece_keeps_whole_plots_whole(hard):
    space = search_space([unwrap(formula("water + flow", Region(WATER, where=RINSE)))])
    space = space.in_blocks(np.arange(2) == hard)
    is_hard = space.directions[:, hard] != 0
    alone = space.across(space.starts[:, None], np.flatnonzero(~is_hard))
    assert (alone.points[:, :, 0, hard] == space.starts[:, None, hard]).all()
    plot = np.array([[[0.5, 5 / 7], [0.5, 1]], [[0.5, 1], [1, 1]]])[[hard]]
    together = space.across(plot, np.flatnonzero(is_hard))
    assert space.allows(together.points).all()
    assert not np.ptp(together.points[..., hard], axis=2).any()
    assert (together.points == 0).all(axis=(2, 3)).any() == (hard == 0)  # turned off as one


def test_jumps_reach_what_no_line_does():
    def reached(model, point):
        return search_space([unwrap(model)]).across(np.array([[point]], float)).points[0, :, 0]

    cross = formula("a + b", Region(SQUARE, where="nonzero(a, b) <= 1"))
    assert [0, 1] in reached(cross, [1, 0]).tolist()
    with pytest.warns(UserWarning, match="no volume"):
        model = formula("water + flow", Region(WATER, where=rinses))
    assert [0, 0] in reached(model, [1, 1]).tolist()
    assert reached(model, [0, 0])[:, 0].max() == 1


def test_other_features_agree_with_the_corners_listed():
    def designs(points):
        model = formula("water + flow", points)
        prior = model.at({"water": ["hot"], "flow": [6]})
        counts = formula("water + flow", points, family="poisson", theta=[0, 0.2, 0.1, 0.1])
        yield Design(model, "G", prior=prior, total=4)
        yield maximin([Design(counts, "D"), Design(model, "A")])

    region = Region(WATER, where=RINSE)
    for design, listed in zip(designs(region), designs(region.grid(2)), strict=True):
        assert design.solve(tol=1e-4).value == pytest.approx(listed.solve().value, rel=2e-4)


def test_runs_in_no_piece_are_pointed_out():
    design = Design(formula("water + flow", Region(WATER, where=RINSE)), "D")
    design.certify(FIVE)
    with pytest.warns(UserWarning, match="2 of the settings lie outside"):
        design.certify(FIVE | {"flow": [1, 4, 7, 5, 7]})


@pytest.mark.parametrize(
    "where", ["0.9 <= a + b <= 1", "0.3 <= a - 0.6 * b <= 0.32", "0.5 <= 2 * a + b <= 0.502"]
)
def test_a_strip_has_an_inside(where):
    region = Region(SQUARE, where=where)
    found = Design(formula("a * b + I(a**2) + I(b**2)", region), "D").solve(tol=1e-4)
    assert found.efficiency_bound > 0.9999
    if where.startswith("0.9"):
        assert 307 < found.value <= 307.35  # the optimum on grid(21)


def test_the_average_over_a_narrow_peak():
    def mean(point, t):
        return peak(point, t) + t[3] * point["z"]

    def rows(x, z):
        u = (x - 1715) / 40
        return np.column_stack([np.exp(-u * u / 2) * f for f in (1, u / 40, u * u / 40)] + [z])

    region = Region({"x": (400, 4000), "z": (0, 1)})
    model = Candidates.from_model(mean, region, [1, 1715, 40, 1], vectorized=True)
    found = Design(model, "I").solve(tol=1e-3)
    x, z = np.meshgrid(np.arange(400.5, 4000), 0.5 + np.array([-1, 1]) / math.sqrt(12))
    everywhere, table = rows(x.ravel(), z.ravel()), found.to_frame()
    X = rows(table["x"].to_numpy(), table["z"].to_numpy())
    V = np.linalg.inv(X.T * table["weight"].to_numpy() @ X)
    assert found.value == pytest.approx((everywhere @ V * everywhere).sum(axis=1).mean(), rel=1e-5)
    assert "from an integral with a relative error of about" in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_an_average_that_is_not_exact_is_never_called_optimal():
    disc = Region(SQUARE, where=lambda p: p["a"] ** 2 + p["b"] ** 2 <= 1)
    found = mean_of("a", disc).solve()
    assert (found.value, found.status) == (pytest.approx(1 / 4, rel=1e-3), "feasible")
    assert "integral" not in str(Design(formula("0 + a", disc), "G").solve(tol=1e-3))


@pytest.mark.parametrize("deviation", [8, 2])
def test_a_peak_between_the_steps_of_the_grid_gets_clean_points(deviation):
    def mean(point, t):
        return peak(point, t) + t[3]

    region = Region({"x": (400, 4000)})
    model = Candidates.from_model(mean, region, [1, 1715, deviation, 0], vectorized=True)
    offsets = (Design(model, "D").solve().to_frame()["x"] - 1715) / deviation
    assert len(offsets) == 4
    assert_allclose(offsets[offsets.abs() < 5], [-(1.5**0.5), 0, 1.5**0.5], atol=2e-3)


def test_a_peak_that_no_point_shows_brings_advice():
    model = formula("I(np.exp(-((x - 1709) / 0.1)**2))", Region({"x": (400, 4000)}))
    with pytest.raises(oed.NotEstimableError, match="narrow the range"):
        Design(model, "D").solve()


def test_many_numeric_levels_have_the_bound_of_their_ends():
    names = [f"x{i}" for i in range(40)]
    model = formula(" + ".join(names), Region({name: range(10) for name in names}))
    found = Design(model, "D", total=60).solve()
    assert found.lower_bound == pytest.approx(4.5 ** (-80 / 41) / 60, rel=1e-5)
