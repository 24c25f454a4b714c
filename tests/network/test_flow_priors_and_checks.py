"""Priors from a history and from gravity, the checks of an estimate, and what it refuses."""

import copy
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import oed
from oed.network import OUTSIDE, Network, RelativeError, read_network, station_design

GRAPH = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
PAIRS = [(o, d) for o in GRAPH for d in GRAPH if o != d]
LEVELS = np.random.default_rng(0).lognormal(4, 0.8, len(PAIRS))
LINE = Network(nx.path_graph("ABC"), {("A", "B"): 100, ("A", "C"): 300, ("B", "C"): 200})

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def network(volumes=LEVELS, **options):
    return Network(GRAPH, dict(zip(PAIRS, volumes, strict=True)), access_links=True, **options)


def counts_of(net, volumes, share=0.0, seed=0):
    loads = net.routing_matrix @ volumes
    read = loads * (1 + share * np.random.default_rng(seed).normal(size=loads.shape))
    return dict(zip(net.links, read, strict=True))


def traffic(deviations):
    hours = np.arange(deviations.shape[1])
    return LEVELS[:, None] * (1 + 0.6 * np.sin(2 * np.pi * hours / 12)) * np.exp(deviations)


def autoregression(size, periods, correlation, seed=1):
    values = np.random.default_rng(seed).normal(size=(size, periods))
    for t in range(1, periods):
        values[:, t] = correlation * values[:, t - 1] + np.sqrt(1 - correlation**2) * values[:, t]
    return values


def learnt(deviations, **options):
    volumes = traffic(deviations)
    past, future = network(volumes[:, :96]), volumes[:, 96:]
    counts, prior = counts_of(past, future, 0.01), past.prior_from_history(cycle=12)
    flows = past.estimate(counts, prior=prior, noise=RelativeError(0.01), **options)
    return flows.score(future)


def test_a_history_gives_honest_standard_errors():
    score = learnt(0.2 * autoregression(len(PAIRS), 120, 0.6))
    assert 0.92 < score["coverage"] < 0.985
    assert score["error"] < 0.8 * 0.2 * np.sqrt(2 / np.pi)  # which the true mean alone would have


def test_a_history_finds_common_causes():
    """Three causes move all the flows, and the counts reveal them."""
    causes = np.random.default_rng(2).normal(size=(len(PAIRS), 3)) @ autoregression(3, 120, 0)
    score = learnt(0.1 * causes + 0.01 * autoregression(len(PAIRS), 120, 0, seed=3))
    assert score["error"] < 0.02
    assert score["coverage"] > 0.9


def test_a_history_allows_for_drift():
    assert learnt(0.03 * autoregression(len(PAIRS), 120, 0).cumsum(axis=1))["coverage"] > 0.9


@pytest.mark.parametrize("from_history", [True, False])
def test_the_filter_bridges_gaps(from_history):
    volumes = LEVELS[:, None] * (1 + 0.2 * autoregression(len(PAIRS), 100, 0.9))
    past, future = network(volumes[:, :60]), volumes[:, 60:]
    prior = past.prior_from_history() if from_history else network().prior(0.2)
    counts = counts_of(past, future, 0.01)
    for series in counts.values():
        series[2::3] = np.nan
    errors = []
    for is_filtered in (False, True):
        flows = past.estimate(counts, prior=prior, noise=RelativeError(0.01), filter=is_filtered)
        errors.append(np.mean((flows.volumes - future)[:, 2::3] ** 2))
    assert errors[1] < 0.7 * errors[0]


def hours(*days):
    return [f"2025-03-{day:02}T{hour:02}:00" for day in days for hour in (0, 6, 12, 18)]


WEEKDAYS = [f"2025-03-{day:02}" for day in (3, 4, 5, 6, 10, 11, 12, 13)]


@pytest.mark.parametrize(
    ("history", "places", "labels", "expected"),
    [
        (hours(1, 2), None, None, [0, 1]),
        (None, None, ["late", "later"], [0, 1]),
        (hours(1, 2), None, ["2025-04-07T12:00", "2025-04-09T06:00"], [2, 1]),
        (hours(1, 2), None, pd.to_datetime(["2025-02-01 18:00", "2025-02-02 00:00"]), [3, 0]),
        (hours(1, 2), None, ["2025-04-07T13:00+01:00", "2025-04-07T19:00+01:00"], [2, 3]),
        (hours(1, 2, 3)[:5] + hours(3)[1:], [0, 1, 2, 3, 0, 1, 2, 3], hours(9)[2:], [2, 3]),
        ([*hours(1), *hours(2, 3)[1:5]], [0, 1, 2, 3, 1, 2, 3, 0], hours(9)[2:], [2, 3]),
        (WEEKDAYS, None, ["2025-03-20", "2025-03-24"], [3, 0]),
        (list(map(str, range(1, 9))), None, [11, 12], [2, 3]),
        (list("abcdefgh"), None, ["g", "b"], [2, 1]),
    ],
)
def test_counts_find_their_place_in_the_cycle(history, places, labels, expected):
    profile = np.array([1.0, 2, 4, 8])
    noise = 1 + 0.01 * autoregression(len(PAIRS), 8, 0)
    past = network(LEVELS[:, None] * profile[places or np.arange(8) % 4] * noise, periods=history)
    gaps = pd.DataFrame({past.links[0]: [np.nan] * 2}, index=labels)
    flows = past.estimate(gaps, prior=past.prior_from_history(cycle=4))
    assert flows.volumes.sum(axis=0) / LEVELS.sum() == pytest.approx(profile[expected], rel=0.02)


def test_doubtful_histories():
    volumes = traffic(0.1 * autoregression(len(PAIRS), 4, 0))
    past = network(volumes, periods=["a", "b", "c", "d"])
    with pytest.warns(UserWarning, match="'x' is taken to stand where 'a' does"):
        past.estimate(pd.DataFrame({(0, 1): [np.nan]}, ["x"]), prior=past.prior_from_history(2))
    with pytest.warns(UserWarning, match="never departs from its cycle"):
        network(traffic(np.zeros((len(PAIRS), 24)))).prior_from_history(12)
    with pytest.raises(oed.InvalidInputError, match="at least 24 periods, but this one has 4"):
        past.prior_from_history(24)
    with pytest.raises(oed.InvalidInputError, match="has no periods"):
        LINE.prior_from_history()


def test_a_demand_matrix_matches_its_periods_by_label():
    net = network(LEVELS[:, None] * [1, 3], periods=["am", "pm"])
    gaps = pd.DataFrame({(0, 1): [np.nan] * 3}, ["pm", "noon", "am"])
    flows = net.estimate(gaps, prior=net.prior(0.1))
    assert flows.volumes == pytest.approx(LEVELS[:, None] * [3, 2, 1])
    assert flows.standard_errors == pytest.approx(0.1 * flows.volumes)
    assert flows.network.periods == ("pm", "noon", "am")
    assert net.estimate(gaps.T, prior=net.prior(0.1)).volumes == pytest.approx(flows.volumes)


def test_gravity_recovers_a_product():
    sizes = np.outer(np.arange(1, 10), np.arange(9, 0, -1))[:, :, None] * [1.0, 2.0, 3.0]
    net = Network(GRAPH, access_links=True)
    truth = np.array([sizes[pair] for pair in net.pairs])
    counts = counts_of(net, truth)
    assert net.gravity(counts).volumes == pytest.approx(truth)
    counts[OUTSIDE, 4][1] = np.nan
    with pytest.warns(UserWarning, match="interpolates 1 gap"):
        assert net.gravity(counts).volumes == pytest.approx(truth)
    del counts[2, OUTSIDE]
    with pytest.raises(oed.InvalidInputError, match=r"has none on .*\(2, <outside>\)"):
        net.gravity(counts)
    with pytest.raises(oed.InvalidInputError, match="access_links=True"):
        LINE.gravity({("A", "B"): 1})


def test_gravity_from_connectors():
    graph = nx.Graph([("a", 1), ("b", 1), ("b", 2), (1, 2), (2, "c"), (2, "d")])
    truth = {("a", "c"): 10, ("a", "d"): 30, ("b", "c"): 20, ("b", "d"): 60}
    net = Network(graph, dict.fromkeys(truth, 1), no_through=[*"abcd"])
    assert net.gravity(counts_of(net, [*truth.values()])).volumes == pytest.approx([10, 30, 20, 60])


def drawn(share, periods=(), seed=4):
    errors = np.random.default_rng(seed).normal(size=(*periods, len(PAIRS)))
    return (LEVELS * np.maximum(1 + share * errors, 0)).T


def test_a_true_model_passes_its_checks_and_keeps_the_plans_promise():
    net, truths = network(), drawn(0.25, (300,))
    plan = station_design(net, 6, prior=net.prior(0.25)).solve().stations()
    counts = counts_of(net, truths, 0.05)
    flows = net.estimate({link: counts[link] for link in plan.new}, prior=net.prior(0.25))
    fit, score = flows.residuals(), flows.score(truths)
    assert fit.chi_square / fit.degrees_of_freedom == pytest.approx(1, abs=0.1)
    assert score["coverage"] == pytest.approx(0.95, abs=0.01)
    assert score["rms_error"] == pytest.approx(plan.error_after, rel=0.05)


@pytest.mark.parametrize(("factor", "side"), [(10, "high"), (0.1, "low"), (0, "low")])
def test_a_wrong_count_is_named_alone(factor, side):
    net = network()
    counts = counts_of(net, drawn(0.3), 0.05)
    counts[4, 5] *= factor
    with pytest.warns(UserWarning, match=f"count on 4 → 5, .* too {side}[.]") as caught:
        net.estimate(counts, prior=net.prior(0.3))
    assert len(caught) == 1
    assert str(caught[0].message).count("the count on") == 1


def test_two_wrong_counts_do_not_hide_each_other():
    net = network()
    counts = counts_of(net, drawn(0.3, (3,)), 0.05)
    counts[3, 4][1] *= 5
    counts[4, 5][1:] *= 5
    with pytest.warns(UserWarning, match="in period") as caught:
        net.estimate(counts, prior=net.prior(0.3))
    (message,) = (str(warning.message) for warning in caught)
    assert message.count("the count on") == 2
    assert "is off in 1 more period" in message


def test_a_tight_prior_accuses_no_count():
    net = network()
    with pytest.warns(UserWarning, match="prior is too tight") as caught:
        net.estimate(counts_of(net, drawn(0.5), 0.05), prior=net.prior(0.03))
    assert len(caught) == 1


def test_a_count_that_no_flow_explains():
    with pytest.warns(UserWarning, match="cannot use the count on C → B"):
        flows = LINE.estimate({("C", "B"): 50, ("B", "A"): 0}, prior=LINE.prior(0.2))
    assert flows.volumes == pytest.approx(LINE.volumes)
    assert flows.residuals().degrees_of_freedom == 0
    assert "no reading tells anything" in str(flows)


def test_reassignment_follows_congestion():
    """Both routes take the same time if the detour has 14/15 of the trips beyond the 100th."""
    graph = nx.DiGraph()
    graph.add_edge("A", "B", minutes=1, capacity=100, b=1, power=1)
    graph.add_edge("A", "C", minutes=1, capacity=1400, b=1, power=1)
    graph.add_edge("C", "B", minutes=1, capacity=1, b=0)
    net = Network(graph, {("A", "B"): 120}, weight="minutes", routing="equilibrium")
    counts = {("A", "B"): 100 + 100 / 15, ("A", "C"): 100 - 100 / 15}
    options = {"prior": net.prior(1.0), "noise": RelativeError(0.01)}
    with warnings.catch_warnings(action="ignore"):
        assert net.estimate(counts, **options).volumes[0] < 150
    flows = net.estimate(counts, reassign=12, **options)
    assert flows.volumes == pytest.approx([200], rel=0.01)
    assert flows.network.loads[:2] == pytest.approx([*counts.values()], rel=0.02)


@pytest.mark.parametrize("kind", ["zones", "history", "posterior"])
def test_each_prior_serves_for_planning(kind):
    net = network(traffic(0.2 * autoregression(len(PAIRS), 12, 0.5)))
    prior = net.prior_from_history() if kind == "history" else net.prior(0.3, origins=0.2)
    counts = counts_of(net, net.volumes.mean(axis=1))
    if kind == "posterior":
        prior = net.estimate({(0, 1): counts[0, 1]}, prior=prior).posterior
    prior = pickle.loads(pickle.dumps(prior))
    solution = station_design(net, 2, prior=prior).solve()
    chosen = {link: 1.1 * counts[link] for link in solution.stations().new}
    flows = net.estimate(chosen, prior=prior, noise=RelativeError(0.05 / 1.1))
    assert np.sum(flows.standard_errors**2) == pytest.approx(solution.value)
    by_plan = solution.estimate({link: [count] for link, count in chosen.items()})
    assert by_plan.values == pytest.approx(flows.volumes)


def test_the_size_limit_for_planning(monkeypatch):
    monkeypatch.setattr("oed.network._priors._MOST_PLANNED", 2)
    prior = LINE.prior(0.2, origins=0.1)
    assert repr(prior) == "<Experiment 'known flows': 3 responses, 3 parameters>"
    assert LINE.estimate({("A", "B"): 400}, prior=prior).volumes == pytest.approx(LINE.volumes)
    with pytest.raises(oed.InvalidInputError, match="up to 2 flows, and this one has 3"):
        station_design(LINE, 1, prior=prior)


def test_a_prior_is_matched_by_pair():
    other = Network(nx.path_graph("ABC"), {("B", "C"): 1, ("A", "B"): 1})
    flows = other.estimate({("A", "B"): 100}, prior=LINE.prior(0.2))
    assert flows.volumes == pytest.approx([200, 100])
    with pytest.raises(oed.InvalidInputError, match=r"knows nothing of the flow \('A', 'C'\)"):
        LINE.estimate({("A", "B"): 100}, prior=other.prior(0.2))
    score = flows.score(LINE)
    assert score["error"] == pytest.approx(300 / 600)


def test_a_result_is_stored_and_cannot_change():
    counts = {("A", "B"): [400.0, 420.0]}
    flows = LINE.estimate(counts, prior=LINE.prior(0.2), filter=True)
    assert counts == {("A", "B"): [400.0, 420.0]}
    for other in (pickle.loads(pickle.dumps(flows)), copy.deepcopy(flows)):
        assert str(other) == str(flows)
        assert str(other.residuals()) == str(flows.residuals())
        assert not other.volumes.flags.writeable
    assert b"oed.network._" not in pickle.dumps(flows)


ONE = {("A", "B"): 400}


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ({("A", "Z"): 1}, {}, "No link is named"),
        ({("A", "B"): -1}, {}, "is -1.*NaN for a gap"),
        ({("A", "B"): np.inf}, {}, "must be finite"),
        ({("A", "B"): "many"}, {}, "not text"),
        ({("A", "B"): [[1]]}, {}, "has shape"),
        ({("A", "B"): [1, 2], ("B", "C"): 3}, {}, "differ in their periods"),
        ({("A", "B"): pd.Series([1], ["x"]), ("B", "C"): pd.Series([1], ["y"])}, {}, "indexed by"),
        (pd.Series([1, 2], [("A", "B")] * 2), {}, "more than once"),
        (np.ones(4), {}, "must be a mapping"),
        ({}, {}, "nothing to estimate from"),
        (ONE, {"prior": 0.2}, "of type float"),
        (ONE, {"prior": LINE.link_counts()}, "another kind"),
        (ONE, {"noise": 0.05}, "noise must be"),
        (ONE, {"samples": ONE}, "samples must come from"),
        (ONE, {"reassign": 1}, "needs routing='equilibrium'"),
        (ONE, {"reassign": True}, "number of rounds"),
        (ONE, {"filter": "yes"}, "True or False"),
    ],
)
def test_bad_input(counts, options, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        LINE.estimate(counts, **{"prior": LINE.prior(0.2)} | options)


def test_bad_shares_and_truths():
    with pytest.raises(oed.InvalidInputError, match="origins must be a share"):
        LINE.prior(0.2, origins=-0.1)
    flows = LINE.estimate(ONE, prior=LINE.prior(0.2))
    for truth, message in [([1, 2], "has shape"), ({"x": 1}, "none of"), ([0, 0, 0], "positive")]:
        with pytest.raises(oed.InvalidInputError, match=message):
            flows.score(truth)


def test_a_table_of_truths_with_a_pair_twice_or_other_periods_is_refused():
    pairs = pd.MultiIndex.from_tuples(LINE.pairs)
    flows = LINE.estimate(ONE, prior=LINE.prior(0.2))
    with pytest.raises(oed.InvalidInputError, match="lists a pair more than once"):
        flows.score(pd.Series(1.0, pairs.append(pairs[:1])))

    counts = {("A", "B"): pd.Series({"am": 400.0, "pm": 420.0})}
    flows = LINE.estimate(counts, prior=LINE.prior(0.2))
    truth = pd.DataFrame(2 * flows.volumes, pairs, ["am", "pm"])
    assert flows.score(truth)["error"] == pytest.approx(0.5)
    with pytest.raises(oed.InvalidInputError, match="period 'pm' where the estimate has 'am'"):
        flows.score(truth[["pm", "am"]])


def test_a_real_week_of_abilene(data):
    """A covariance shrunk by half, with SciPy's NNLS, has an error of 0.194 and covers 85%."""
    links = data / "traffic" / "abilene_links.csv"
    past, future = (
        read_network(links, links.with_name(f"abilene_week{n}_hourly.csv.gz"), access_links=True)
        for n in (1, 2)
    )
    counts, prior = counts_of(future, future.volumes, 0.01), past.prior_from_history(cycle=24)
    with pytest.warns(UserWarning, match="HSTNng → LOSAng"):  # which fell silent on the last day
        score = past.estimate(counts, prior=prior, noise=RelativeError(0.01)).score(future)
    assert score["error"] < 0.194
    assert score["coverage"] > 0.9
