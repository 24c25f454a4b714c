"""Several kinds of station that compete for sites and for a budget."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pytest

import oed
from oed.network import Network, RelativeError, Sensor, Sites, read_sites, station_design

ROAD = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "d")])
DEMANDS = {("a", "b"): 50, ("a", "c"): 100, ("a", "d"): 300, ("b", "d"): 200, ("c", "d"): 80}
NET = Network(ROAD, DEMANDS, positions={node: (x, x % 2) for x, node in enumerate("abcd")})
AB, BC, CD = NET.links
KINDS = {
    "loop": Sensor("total", RelativeError(0.05), cost=1),
    "survey": Sensor("od", RelativeError(0.2), cost=4),
}


def design(*count, **options):
    return station_design(NET, *count, **{"prior": NET.prior(0.5), "kinds": KINDS} | options)


def summed_variances(stations):
    x, information = NET.volumes, np.diag(1 / (0.5 * NET.volumes) ** 2)
    for link, kind in stations:
        row = NET.routing_matrix.toarray()[NET.links.index(link)]
        if kind == "loop":
            information += np.outer(row, row) / (0.05 * row @ x) ** 2
        else:
            information += np.diag(row / (0.2 * x) ** 2)
    return np.trace(np.linalg.inv(information))


@pytest.mark.parametrize("budget", [2, 5, 6, 20])
def test_the_best_mix_is_that_of_enumeration(budget):
    choices = [[[], *([(link, kind)] for kind in KINDS)] for link in NET.links]
    plans = [list(itertools.chain(*parts)) for parts in itertools.product(*choices)]
    affordable = [plan for plan in plans if sum(KINDS[kind].cost for _, kind in plan) <= budget]
    best = min(affordable, key=summed_variances)
    solution = design(budget=budget).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(summed_variances(best))
    assert set(solution.stations().new) == set(best)
    assert solution.stations().cost == sum(KINDS[kind].cost for _, kind in best)


@pytest.fixture(scope="module")
def mixed():
    sites = Sites(existing=[(BC, "loop")], ids={BC: "bridge"}, forbidden=[AB, (CD, "survey")])
    return design(budget=5, sites=sites).solve()


def test_a_new_kind_may_join_an_existing_station(mixed):
    stations = pickle.loads(pickle.dumps(mixed)).stations()
    assert (stations.existing, stations.new) == (((BC, "loop"),), ((CD, "loop"), (BC, "survey")))
    assert stations.error_before == pytest.approx((summed_variances([(BC, "loop")]) / 5) ** 0.5)
    assert stations.trip_share == pytest.approx(680 / 730)
    assert stations.to_frame().loc[[BC], ["kind", "id", "load"]].values.tolist() == [
        ["loop", "bridge", 600],
        ["survey", "bridge", 600],
    ]
    assert stations.curve().counts.tolist() == [0, 1, 2]


def test_the_report_the_layer_and_the_map_name_the_kinds(mixed):
    assert "2 new stations and 1 existing among 2 sites" in str(mixed)
    assert "1 loop, 1 survey" in str(mixed)
    assert "b → c  survey  bridge  new" in str(mixed)
    feature = mixed.to_geojson()["features"][-1]
    assert feature["geometry"]["coordinates"] == [[1, 1], [2, 0]]
    assert [feature["properties"][key] for key in ("source", "kind", "cost")] == ["b", "survey", 4]
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = mixed.plot()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    pyplot.close(ax.figure)
    assert legend == ["new loop", "existing loop", "new survey"]


def test_each_kind_takes_its_own_readings(mixed):
    table = mixed.simulate(NET.volumes).to_frame()
    assert table["share"].tolist() == [0.05, 0.05, 0.2, 0.2, 0.2]
    assert table["origin"].isna().tolist() == [True, True, False, False, False]


def test_costs_of_a_site_add_to_the_sensor_and_those_of_a_kind_replace_it(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("from,to,kind,cost\na,b,,10\na,b,Survey,2\nb,c,loop,\n")
    offered = design(budget=99, sites=read_sites(path, NET))
    prices = {name: offered.certify({name: 1}).stations().cost for name in offered.candidates.names}
    assert prices == {(AB, "loop"): 11, (AB, "survey"): 2, (BC, "loop"): 1}


def test_without_kinds_a_kind_in_the_sites_is_a_remark():
    sites = Sites(existing=[(BC, "radar")])
    assert design(1, sites=sites, kinds=None).solve().stations().existing == (BC,)


def test_kinds_at_nodes():
    solution = design(1, at="nodes").solve()
    best = min(itertools.product(NET.links, KINDS), key=lambda one: summed_variances([one]))
    assert solution.stations().new == ((best[0][1], best[1]),)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": {}}, "kinds must map names to sensors"),
        ({"kinds": {"loop": RelativeError(0.05)}}, "must be a Sensor"),
        ({"observe": "od"}, "each Sensor has its own"),
        ({"count": 4}, "room for 3 new stations"),
        ({"kinds": {"loop": Sensor()}}, "needs the cost of every eligible site"),
        ({"sites": Sites(existing=[AB])}, "Of which kind is the existing station"),
        ({"sites": Sites(eligible=[(AB, "radar")])}, "the kinds are 'loop', 'survey'"),
        ({"sites": Sites(eligible=[(("a", "d"), "loop")])}, r"No link is named \('a', 'd'\)"),
        ({"sites": Sites(eligible=[(AB, "x"), (AB, "y")]), "kinds": None}, "several kinds"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        design(**options if "count" in options else {"budget": 5} | options)


def test_a_sensor_checks_its_arguments():
    for arguments in (["plates"], ["od", 0.05], ["od", None, -1]):
        with pytest.raises(oed.InvalidInputError, match=r"observe must|noise must|sensor's cost"):
            Sensor(*arguments)
