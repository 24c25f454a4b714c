import itertools
import json
import math
import pickle
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import oed
from oed import InvalidInputError
from oed._information import few_rows, measurements, partition, sparse_coordinates
from oed.network import OUTSIDE, Network, RelativeError, Sites, station_design

# Zones X and Y hang on the same node, so their flow crosses no road.
GRAPH = nx.DiGraph(map(tuple, ["Xa", "Ya", "aY", "ab", "bc", "cd", "dZ", "bW"]))
nx.set_edge_attributes(GRAPH, {edge: f"L{i}" for i, edge in enumerate(GRAPH.edges)}, "id")
DEMANDS = {tuple(k): v for k, v in {"XZ": 100, "YW": 60, "XY": 30, "cZ": 40, "bc": 10}.items()}
PLACES = {node: (8 + i / 100, 47 + i % 2 / 100) for i, node in enumerate(GRAPH)}
NET = Network(GRAPH, DEMANDS, no_through=list("XYZW"), positions=PLACES)
AB, BC, CD = ROADS = [("a", "b"), ("b", "c"), ("c", "d")]
VOLUMES = np.array(list(DEMANDS.values()))


def error(links, flows=range(5)):
    """By dense algebra on the paths, for a prior of 50% and counters of 5%."""
    M = np.diag((0.5 * VOLUMES) ** -2.0)
    for link in links:
        row = np.array(
            [link in nx.utils.pairwise(nx.shortest_path(GRAPH, *pair)) for pair in DEMANDS]
        )
        M += np.outer(row, row) / (0.05 * row @ VOLUMES) ** 2 if row.any() else 0
    return math.sqrt(np.diag(np.linalg.inv(M))[list(flows)].mean())


def plan(count=None, **options):
    return station_design(NET, count, prior=NET.prior(0.5), **options).solve()


def test_a_counter_reads_the_load_to_a_share_of_it():
    counter = NET.monitors("total", noise=RelativeError(0.1)).loc[AB]
    assert counter.X.toarray().tolist() == [[1, 1, 0, 0, 0]]
    assert counter.covariance == pytest.approx([16**2])
    assert NET.monitors(noise=RelativeError(0.1)).loc[AB].covariance == pytest.approx([100, 36])
    by_destination = NET.monitors("destination", noise=RelativeError(0.1))
    assert by_destination.loc[CD].covariance == pytest.approx([14**2])
    at_node = NET.monitors("total", "nodes", RelativeError(0.1)).loc["a"]
    assert at_node.covariance == pytest.approx([13**2, 6**2])


@pytest.mark.parametrize(("connectors", "load", "trips"), [(True, 190, 200), (False, 0, 170)])
@pytest.mark.filterwarnings("ignore:No road is crossed")
def test_a_station_at_a_node_is_credited_only_with_what_it_reads(connectors, load, trips):
    """Only connectors enter a. The roads into b and c carry X → Z, Y → W and b → c."""
    sites = Sites(eligible=list("abc"))
    stations = plan(3, at="nodes", sites=sites, connectors=connectors).stations()
    assert stations.to_frame()["load"].to_dict() == {"a": load, "b": 160, "c": 110}
    assert stations.trip_share == pytest.approx(trips / 240)


def test_a_prior_from_one_share_or_many():
    shares = [0.1, 0.2, 0.3, 0.4, 0.5]
    by_pair = dict(reversed(list(zip(DEMANDS, shares, strict=True))))
    assert NET.prior(0.5).covariance == pytest.approx((VOLUMES / 2) ** 2)
    for given in (shares, by_pair, pd.Series(by_pair), pd.Series(shares)):
        assert NET.prior(given).covariance == pytest.approx((VOLUMES * shares) ** 2)


def test_select_takes_pairs_and_wildcards_once():
    assert NET.select([("b", "c"), ("X", None), (None, "Z")]).argmax(axis=0).tolist() == [
        4,
        0,
        2,
        3,
    ]
    assert NET.select([("X", None)], connectors=False).toarray().T.tolist() == [[1, 0, 0, 0, 0]]


def test_connectors_and_the_flows_that_take_nothing_else():
    assert (set(NET.zones), set(NET.links) - set(NET.connectors)) == (set("XYZW"), set(ROADS))
    assert NET.off_road_pairs == (("X", "Y"),)
    with pytest.warns(UserWarning, match=r"1 flow with 12.50% of the trips: \('X', 'Y'\)"):
        links, nodes = (NET.monitors(at=at, connectors=False) for at in ("links", "nodes"))
    assert list(links.names) == ROADS
    assert {each.name: each.X.shape[0] for each in nodes} == {"a": 0, "b": 2, "c": 2, "d": 2}


def test_the_share_on_connectors_is_reported():
    solution = oed.Design(NET.monitors()).certify({("X", "a"): 0.3, AB: 0.3, BC: 0.2, CD: 0.2})
    assert "30.0% of the effort on connectors" in str(solution)


def test_links_keep_their_attributes():
    graph = nx.MultiGraph()
    graph.add_edge("a", "b", km=5, id="slow")
    graph.add_edge("a", "b", km=np.int64(2), id="fast", toll=lambda: 0)
    net = pickle.loads(pickle.dumps(Network(graph, weight="km", access_links=True)))
    graph.edges["a", "b", 1]["km"] = 9
    assert net.link_ids == ("fast", "fast", None, None, None, None)
    assert net.link_attributes["b", "a"] == {"km": 2, "id": "fast"}
    assert net.link_attributes[OUTSIDE, "a"] == {}


def test_the_best_sites_and_their_report():
    solution = plan(2, sites=Sites(existing=[BC], forbidden=[("X", "a")]))
    report, free = solution.stations(), set(NET.links) - {BC, ("X", "a")}
    best = min(error([BC, *pair]) for pair in combinations(free, 2))
    assert (report.existing, len(report.new)) == ((BC,), 2)
    assert (report.error_before, report.error_after) == pytest.approx((error([BC]), best))
    assert report.gain_bound == pytest.approx(1, abs=1e-4)
    assert report.rms_volume == pytest.approx(2 * error([]))
    for link, adds in report.to_frame()["adds"].items():
        assert adds == pytest.approx(error(set(solution.support) - {link}) / best - 1)
    assert "2 new stations and 1 existing" in str(pickle.loads(pickle.dumps(solution)))
    assert "run" not in str(solution) + solution._repr_html_()


def test_a_plan_from_elsewhere_on_a_selection():
    counters = NET.monitors("total", noise=RelativeError(0.05)).loc[ROADS]
    design = oed.Design(counters, prior=NET.prior(0.5), total=1, integer=True)
    report = design.subject_to(design.w <= 1).certify({CD: 1}).stations()
    gains = {link: error([]) ** 2 - error([link]) ** 2 for link in ROADS}
    assert report.gain_bound == pytest.approx(gains[CD] / max(gains.values()), rel=1e-4)
    assert (report.trip_share, report.pair_share) == pytest.approx((140 / 240, 2 / 5))
    assert report.to_frame().iloc[0].tolist()[:3] == [GRAPH.edges[CD]["id"], "new", 140]
    assert report.curve([1]).errors == pytest.approx([min(error([link]) for link in ROADS)])


@pytest.mark.parametrize(("count", "budget"), [(None, 3), (None, 5), (1, 5), (None, 100)])
def test_a_budget(count, budget):
    costs = {AB: 2, BC: 4, CD: 3}
    sites = Sites(eligible=ROADS, existing=[("b", "W")], costs=costs)
    report = plan(count, sites=sites, budget=budget).stations()
    choices = [c for n in range((count or 3) + 1) for c in combinations(ROADS, n)]
    affordable = [c for c in choices if sum(map(costs.get, c)) <= budget]
    best = min(affordable, key=lambda choice: error([("b", "W"), *choice]))
    assert (report.new, report.cost) == (best, sum(map(costs.get, best)))
    assert report.curve().errors[-1] == pytest.approx(report.error_after)


def test_roads_only_keeps_an_existing_connector_and_narrows_the_target():
    old = ("b", "W")
    with pytest.warns(UserWarning, match="left out of the target"):
        solution = plan(1, connectors=False, sites=Sites(existing=[old]), target=[("X", None)])
    assert set(solution.design.candidates.names) == {*ROADS, old}
    assert solution.value == pytest.approx(min(error([old, link], [0]) for link in ROADS) ** 2)


def test_the_curve_against_enumeration():
    curve = plan(2, sites=Sites(existing=[AB])).stations().curve()
    free = set(NET.links) - {AB}
    best = [min(error([AB, *choice]) for choice in combinations(free, n)) for n in range(5)]
    assert curve.counts.tolist() == [0, 1, 2, 3, 4]
    assert curve.errors == pytest.approx(best)
    assert curve.to_frame()["bound"].tolist() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("share", [0.05, 1e-6])
def test_errors_stay_accurate_for_very_precise_counters(share):
    """Two counters in series on one flow, whose volume is 1."""
    net = Network(nx.DiGraph([AB, BC]), {("a", "c"): 1})
    report = (
        station_design(net, 2, prior=net.prior(1), noise=RelativeError(share)).solve().stations()
    )
    assert report.error_after == pytest.approx((1 + 2 / share**2) ** -0.5, rel=1e-7, abs=0)


def test_without_a_prior_some_stations_are_needed():
    solution = station_design(NET, 4, observe="od", noise=None).solve()
    assert solution.stations().error_before == math.inf
    assert "unbounded before" in str(solution)
    assert "needed" in str(solution)
    assert solution.stations().curve([0, 1, 4]).errors[:2].tolist() == [math.inf] * 2


@pytest.mark.parametrize("criterion", ["D", "E", "I", "G"])
def test_other_criteria_have_a_report(criterion):
    solution = plan(2, criterion=criterion, at="nodes")
    assert "2 new stations" in str(solution)
    assert math.isnan(solution.stations().error_after) == (criterion in "IG")


def test_geojson():
    sites = Sites(eligible=[AB], existing=[CD], ids={AB: "High Street"})
    document = json.loads(json.dumps(plan(1, sites=sites).to_geojson(), allow_nan=False))
    new, old = document["features"]
    assert new["geometry"] == {"type": "LineString", "coordinates": [[*PLACES[n]] for n in AB]}
    assert (new["properties"]["id"], new["properties"]["load"]) == ("High Street", 160)
    assert (old["properties"]["id"], old["properties"]["status"]) == (
        GRAPH.edges[CD]["id"],
        "existing",
    )
    (node,) = plan(1, at="nodes", sites=Sites(eligible=["a"])).to_geojson()["features"]
    assert node["geometry"] == {"type": "Point", "coordinates": list(PLACES["a"])}
    assert node["properties"]["load"] == 190


@pytest.mark.parametrize(
    ("positions", "message"),
    [({0: (0, 0)}, "no geometry"), ({0: (0, 0), 1: (9e5, 0)}, "longitudes")],
)
def test_geojson_says_what_a_gis_will_miss(positions, message):
    with pytest.warns(UserWarning, match=message):
        oed.Design(Network(nx.path_graph(2), positions=positions).monitors()).solve().to_geojson()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RelativeError(5), "pass 0.05"),
        (lambda: NET.prior(0), "positive"),
        (lambda: NET.prior([0.5, 0.5]), "each of the 5 pairs"),
        (lambda: NET.prior({("X", "Z"): 0.5}), r"missing for the pair \('Y', 'W'\)"),
        (lambda: NET.select([("Z", None)]), "No flow matches"),
        (lambda: NET.select([("Q", None)]), "not in the network"),
        (lambda: NET.select(("X", "Z")), "must be a list"),
        (lambda: NET.select([("X", "Y")], connectors=False), "crosses a road"),
        (lambda: Sites(existing=[AB], forbidden=[AB]), "both"),
        (lambda: Sites(costs={AB: -1}), "zero or more"),
        (lambda: plan(), "number of new stations, a budget"),
        (lambda: plan(1.5), "whole number"),
        (lambda: plan(2, sites=Sites(eligible=[AB])), "room for 1 new station"),
        (lambda: plan(1, sites=Sites(forbidden=[("b", "a")])), "No link is named"),
        (lambda: plan(budget=5, sites=Sites(costs={AB: 1})), "has none"),
        (lambda: plan(budget=5, sites=Sites(eligible=[AB], costs={AB: 6})), "cheapest site"),
        (lambda: plan(1, criterion="G", target=[("X", None)]), "A, D and E"),
        (lambda: plan(1).stations().curve([9]), "from 0 to 8"),
        (lambda: oed.Design(NET.monitors()).solve().stations(), "does not choose stations"),
        (lambda: oed.Design(Network(GRAPH).monitors()).solve().to_geojson(), "coordinates"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()


@pytest.mark.parametrize(("name", "value"), [("SiouxFalls", 125515000), ("Anaheim", 11614170)])
def test_the_prior_of_real_networks(data, name, value):
    """The values were computed independently of this library."""
    stem = data / "tntp" / name / name
    net = oed.network.read_network(f"{stem}_net.tntp", f"{stem}_trips.tntp")
    assert net.prior(0.5).covariance.sum() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("criterion", "target", "at"),
    [("A", None, "links"), ("A", [(0, None)], "nodes"), ("D", [(None, 5), (0, None)], "links")],
)
def test_rows_that_are_too_large_to_copy_give_the_best_stations(criterion, target, at, monkeypatch):
    monkeypatch.setattr(partition, "_BULKY_ENTRIES", 0)
    monkeypatch.setattr(partition, "_BULKY_ROW", 0)
    monkeypatch.setattr(few_rows, "_DENSE_ENTRIES", 0)
    for module in (sparse_coordinates, measurements, partition):
        monkeypatch.setattr(module, "PANEL_ENTRIES", 400)
    monkeypatch.delattr(measurements.Gram, "__init__")  # which copies them
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    net = Network(graph, {(o, d): 1 + (7 * o + d) % 10 for o in graph for d in graph})
    design = station_design(net, 2, prior=net.prior(0.5), target=target, at=at, criterion=criterion)

    K, P, values = net.select(target), (0.5 * net.volumes) ** 2, []
    each = [(monitor.X.toarray(), monitor.covariance) for monitor in design.candidates]
    for two in itertools.combinations(each, 2):
        X, noise = map(np.concatenate, zip(*two, strict=True))
        B, before = K.T @ (X * P).T, K.T @ P
        gain = np.linalg.solve(X * P @ X.T + np.diag(noise), B.T)
        if criterion == "A":
            values.append(before.sum() - np.vdot(gain, B.T))
        else:
            values.append(np.linalg.det(np.diag(before) - B @ gain) ** (1 / K.shape[1]))
    solution = design.solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(min(values), rel=1e-9)
