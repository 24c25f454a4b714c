import io
import subprocess
import sys

import matplotlib as mpl
import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection, PolyCollection

import oed
from oed import temporal
from oed._design.sensitivity import sensitivity
from oed._stored import unwrap
from oed.network import OUTSIDE, Network, Sites, TollEvasion, station_design

X = np.linspace(-1, 1, 41)


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def quadratic(criterion="D", **options):
    return oed.Design(oed.Candidates.from_formula("x + I(x**2)", {"x": X}), criterion, **options)


def written(ax):
    """The picture as SVG, in which plain text stays one string and mathematics does not."""
    picture = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    return picture.getvalue()


def drawn(ax, kind):
    return [c for c in ax.collections if type(c) is kind and c.get_array() is not None]


def test_one_factor_shows_the_variance_function():
    ax = quadratic().solve(tol=1e-9).plot()
    assert pyplot.gca() is ax
    assert ax.get_xlabel() == "x"
    assert ax.lines[0].get_xydata() == pytest.approx(np.c_[[-1, 0, 1], [1 / 3] * 3], abs=1e-6)
    curve = ax.figure.axes[1].lines[0].get_ydata()
    assert curve == pytest.approx(1 - 1.5 * X**2 * (1 - X**2), abs=1e-6)


def test_sensitivity_with_a_prior_is_the_scaled_gradient():
    solution = quadratic("A", prior=oed.Experiment([[1.0, 2.0, 0.0]]), total=3).solve()
    F = np.vander(X, 3, increasing=True)
    gains = ((F @ np.linalg.inv(solution.design.information(solution.weights))) ** 2).sum(axis=1)
    assert sensitivity(unwrap(solution)) == pytest.approx(gains / gains.max(), rel=1e-4)


@pytest.mark.parametrize("criterion", ["E", "G", "I", oed.COptimal([1, 0.5, 0.25])])
def test_sensitivity_touches_one_on_the_support(criterion):
    solution = quadratic(criterion).solve()
    curve = sensitivity(unwrap(solution))
    assert curve.max() == pytest.approx(1, abs=1e-3)
    assert curve[solution.weights > 1e-3] == pytest.approx(1, abs=1e-3)


def test_sensitivity_is_net_of_the_constraints():
    design = quadratic("A")
    solution = design.subject_to(design.w <= 0.15, (X + 1) @ design.w <= 0.8).solve(tol=1e-9)
    curve, weights = sensitivity(unwrap(solution)), solution.weights
    assert curve[weights < 0.149].max() < 1 + 1e-3
    assert curve[weights > 1e-3].min() > 1 - 1e-3
    assert curve.max() > 1.1


def test_a_poor_plan_shows_where_effort_is_missing():
    design = oed.Design(oed.Candidates.from_rows([[1.0, -1], [1, 0], [1, 1]]), "D")
    assert sensitivity(unwrap(design.certify([0.5, 0.5, 0]))) == pytest.approx([1, 1, 5])
    assert len(design.certify([1, 0, 0]).plot().figure.axes) == 1  # no curve without an estimate


@pytest.mark.parametrize("levels", [3, 15])
def test_two_factors_give_a_plane(levels):
    a, b = (v.ravel() for v in np.meshgrid(*[np.linspace(0, 1, levels)] * 2))
    ax = oed.Design(oed.Candidates.from_formula("a * b", {"a": a, "b": b}), "D").solve().plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert ax.collections[-1].get_offsets().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert written(ax).count(">0.25<") >= 4


def test_many_candidates_are_pooled_without_losing_a_peak():
    rows = np.random.default_rng(0).uniform(size=(100_000, 1))
    rows[54_321] = 2
    ax = oed.Design(oed.Candidates.from_rows(rows)).solve().plot()
    points = ax.figure.axes[1].lines[0].get_xydata()
    assert len(points) <= 2000
    assert points[points[:, 1].argmax()] == pytest.approx([54_321, 1])


def test_each_direction_is_drawn_on_its_own_right():
    net = Network(nx.Graph([("W", "E")]), positions={"W": (0, 0), "E": (1, 0)})
    ax = oed.Design(net.monitors()).certify({("W", "E"): 0.8, ("E", "W"): 0.2}).plot()
    (arrows,) = drawn(ax, PolyCollection)
    assert arrows.get_array().tolist() == pytest.approx([0.2, 0.8])
    level = ax.collections[0].get_segments()[0][0, 1]
    westward, eastward = (path.vertices[:, 1] - level for path in arrows.get_paths())
    assert westward.min() > 0 > eastward.max()
    assert np.ptp(eastward) > np.ptp(westward)


def test_access_links_and_nodes_are_discs():
    net = Network(nx.Graph([("a", "b")]), access_links=True)
    plan = {(OUTSIDE, "a"): 0.5, (OUTSIDE, "b"): 0.3, ("b", OUTSIDE): 0.2}
    ingress, egress = drawn(oed.Design(net.monitors()).certify(plan).plot(), PathCollection)
    assert (ingress.get_array().tolist(), egress.get_array().tolist()) == ([0.5, 0.3], [0.2])
    assert egress.get_offsets()[0].tolist() == ingress.get_offsets()[1].tolist()
    ax = oed.Design(net.monitors(at="nodes")).certify([0.75, 0.25]).plot()
    larger, smaller = drawn(ax, PathCollection)[0].get_sizes()
    assert larger == pytest.approx(3 * smaller)


def test_the_map_survives_a_selection():
    net = Network(nx.path_graph("abc"), {("a", "c"): 1})
    ax = oed.Design(net.monitors().loc[[("b", "c"), ("b", "a")]]).solve().plot()
    assert drawn(ax, PolyCollection)[0].get_array().tolist() == [1]


def test_stations_and_zones_are_marked_without_a_colour_bar():
    positions = {"Z": (0, 0), "a": (1, 0), "b": (2, 0), "c": (3, 0)}
    net = Network(nx.path_graph("Zabc"), no_through=["Z"], positions=positions)
    sites = Sites(eligible=[("a", "b")], existing=[("c", "b")], ids={("c", "b"): "$old$"})
    solution = station_design(net, 1, prior=net.prior(0.5), sites=sites).solve()
    ax = solution.plot()
    marks = {marks.get_label(): marks for marks in ax.collections}
    zone, new, old = (
        marks[k].get_offsets()[0] for k in ("zone", "new station", "existing station")
    )
    assert (new[0] - zone[0], old[0] - zone[0]) == pytest.approx((3 / 6, 5 / 6))
    assert new[1] < zone[1] < old[1]
    assert marks["existing station"].get_paths()[0].vertices[0, 0] < 0  # it points west
    assert (ax.figure.axes, ax.child_axes) == ([ax], [])
    assert "a → b" in written(ax)
    ax.figure.savefig(io.BytesIO())


def test_the_curve_of_the_error():
    """Two flows of variance 1, each of which a counter halves."""
    net = Network(nx.path_graph(2))
    curve = station_design(net, 1, prior=net.prior(1), noise=None).solve().stations().curve()
    assert curve.plot().lines[0].get_ydata() ** 2 == pytest.approx([1, 3 / 4, 1 / 2])


def test_effort_off_the_map_is_mentioned():
    net = Network(nx.path_graph(2))
    solution = oed.Design(net.monitors() + net.link_counts()).certify([0.3, 0.3, 0.4])
    assert "40% of the effort is not on the map" in written(solution.plot())


@pytest.mark.parametrize(
    "positions",
    [None, {0: (1, 1)}, dict.fromkeys(range(7), (2, 2)), {i: (i // 2, 0) for i in range(4)}],
)
def test_every_node_gets_a_place_of_its_own(positions):
    graph = nx.disjoint_union(nx.star_graph(4), nx.path_graph(2))
    ax = oed.Design(Network(graph, positions=positions).monitors()).solve().plot()
    points = np.asarray(ax.collections[1].get_offsets())
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(2), axis=0)) == 7


def test_effort_by_period_against_traffic():
    net = Network(nx.DiGraph([("a", "b")]), {("a", "b"): [1, 3]}, periods=["$1$", "$2$"])
    solution = temporal.independent(net.monitors_by_period(noise=TollEvasion(0.1, 10))).solve()
    ax = solution.plot()
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0.25, 0.75], abs=1e-3)
    assert ax.lines[0].get_ydata() == pytest.approx([0.25, 0.75])
    assert ">$1$<" in written(ax)
    (arrows,) = drawn(solution.plot(kind="map"), PolyCollection)
    assert arrows.get_array().tolist() == pytest.approx([1])


@pytest.mark.parametrize("kind", ["map", "weights"])
def test_a_dollar_stays_text_on_the_given_axes(kind):
    solution = oed.Design(Network(nx.Graph([("$a_$", "b")])).monitors(at="nodes")).solve()
    figure, (left, right) = pyplot.subplots(1, 2)
    settings = dict(mpl.rcParams)
    assert solution.plot(right, kind=kind) is right
    assert ">$a_$<" in written(right)
    assert not left.has_data()
    assert pyplot.get_fignums() == [figure.number]
    assert dict(mpl.rcParams) == settings


def test_comparison_bars_end_at_the_total_time():
    comparison = oed.compare(quadratic(), ["clarabel"])
    ax = comparison.plot()
    solve = ax.patches[-1]
    assert solve.get_x() + solve.get_width() == pytest.approx(comparison.best.seconds)
    assert ">clarabel<" in written(ax)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"kind": "map"}, "network"), ({"kind": "pie"}, "has 'weights'"), ({"ax": "map"}, "Axes")],
)
def test_a_wrong_request_opens_no_figure(options, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        quadratic().solve().plot(**options)
    assert not pyplot.get_fignums()


def test_a_missing_matplotlib_names_the_extra():
    code = "import sys; sys.modules['matplotlib'] = None; import oed._plots"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert "oed[plot]" in done.stderr
