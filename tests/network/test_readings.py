"""Labelled readings: their names, their rows, their errors, and the packets that they cost."""

import pickle

import networkx as nx
import numpy as np
import pytest

import oed
from oed._stored import unwrap
from oed.network import Network, PacketSampling, RelativeError, TollEvasion, packet_budget

# a → b → c → d, and e → c
GRAPH = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "d"), ("e", "c")])
DEMANDS = {("a", "c"): 100, ("a", "d"): 300, ("b", "d"): 200, ("e", "d"): 50}
NET = Network(GRAPH, DEMANDS)
AB, BC, CD, EC = ("a", "b"), ("b", "c"), ("c", "d"), ("e", "c")
EXACT = RelativeError(1e-12)


def plan(monitors, weights):
    design = oed.Design(monitors, "A", prior=NET.prior(0.5), total=sum(weights.values()))
    return design.certify(weights)


def by_label(readings):
    return dict(zip(readings.labels, readings.volumes.tolist(), strict=True))


@pytest.mark.parametrize(
    ("observe", "at", "monitor", "expected"),
    [
        ("total", "links", BC, {(BC, None, None): 7}),
        ("destination", "links", BC, {(BC, None, "c"): 1, (BC, None, "d"): 6}),
        ("od", "links", BC, {(BC, "a", "c"): 1, (BC, "a", "d"): 2, (BC, "b", "d"): 4}),
        ("total", "nodes", "c", {(BC, None, None): 7, (EC, None, None): 8}),
        ("destination", "nodes", "c", {(BC, None, "c"): 1, (BC, None, "d"): 6, (EC, None, "d"): 8}),
    ],
)
def test_each_reading_has_its_name(observe, at, monitor, expected):
    readings = plan(NET.monitors(observe, at, EXACT), {monitor: 1}).simulate([1, 2, 4, 8])
    assert by_label(readings) == pytest.approx(expected)
    stored = pickle.dumps(readings)
    assert b"oed.network._" not in stored
    assert by_label(pickle.loads(stored)) == by_label(readings)


def test_the_truth_may_be_a_mapping_or_a_network_with_other_routes():
    solution = plan(NET.monitors("destination", noise=EXACT), {BC: 1})
    assert solution.simulate({("b", "d"): 5}).volumes == pytest.approx([0, 5])
    bypass = nx.DiGraph([*GRAPH.edges, ("a", "d")])
    hourly = Network(bypass, {("a", "d"): [9, 9], ("b", "d"): [1, 2]}, periods=["am", "pm"])
    readings = solution.simulate(hourly)
    assert readings.periods == ("am", "pm")
    assert readings.volumes == pytest.approx(np.array([[0, 0], [1, 2]]))


@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        (None, 1),
        (RelativeError(0.1), 110**2),  # of the true 1,100, and not of the planned 550
        (PacketSampling(0.01, 50), 1100 / 0.5),
        (TollEvasion(0.5, 100), 550 * 550 * 0.25 / 100),
    ],
)
def test_errors_have_the_variance_of_the_model_over_the_weight(noise, variance):
    solution = plan(NET.monitors("total", noise=noise), {CD: 0.25})
    readings = solution.simulate(np.repeat(2 * NET.volumes[:, None], 40_000, axis=1))
    assert readings.volumes.mean() == pytest.approx(1100, rel=0.005)
    assert readings.volumes.var() == pytest.approx(4 * variance, rel=0.03)
    assert unwrap(readings).variances(0, np.array([1100.0])) == pytest.approx(4 * variance)


def test_samples_are_whole_packets_and_the_seed_fixes_them():
    solution = plan(NET.monitors(noise=PacketSampling(0.1, 2)), {BC: 0.5})
    first = solution.simulate(NET.volumes, seed=3).volumes
    assert first / 10 == pytest.approx(np.round(first / 10))
    assert (first == solution.simulate(NET.volumes, seed=3).volumes).all()
    assert (first != solution.simulate(NET.volumes, seed=4).volumes).any()


def test_a_plan_over_time_has_gaps_where_a_monitor_is_off():
    day = Network(GRAPH, {pair: [v, 2 * v] for pair, v in DEMANDS.items()}, periods=["am", "pm"])
    periods = day.monitors_by_period("total", noise=EXACT)
    design = oed.temporal.independent(periods, "A", prior=[day.prior(0.5)] * 2, total=3)
    solution = design.certify({(0, AB): 1, (0, CD): 1, (1, CD): 1})
    readings = solution.simulate(day.volumes)
    assert readings.periods == ("am", "pm")
    assert readings.volumes == pytest.approx(np.array([[400, np.nan], [550, 1100]]), nan_ok=True)
    with pytest.raises(oed.InvalidInputError, match="2 periods, but the truth has 3"):
        solution.simulate(np.ones((4, 3)))


def test_a_solution_estimates_from_readings_by_their_names():
    monitors = NET.monitors("od", noise=RelativeError(1e-7))
    solution = oed.Design(monitors, "A", total=2).certify({BC: 1, EC: 1})
    truth = [10, 20, 40, 80]
    assert solution.estimate(solution.simulate(truth)).values == pytest.approx(truth, rel=1e-5)
    with pytest.raises(oed.InvalidInputError, match="from e to d on e → c, but the readings lack"):
        solution.estimate(plan(monitors, {BC: 1}).simulate(truth))


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ([1, 2, 3], "each of the 4 pairs"),
        ([1, 2, -3, 4], r"\('b', 'd'\) is -3"),
        ([1, np.nan, 3, 4], r"\('a', 'd'\) is nan"),
        ({("a", "b"): 1}, "no route in the plan's network"),
    ],
)
def test_a_wrong_truth_is_refused(truth, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        plan(NET.monitors(), {BC: 1}).simulate(truth)


@pytest.mark.parametrize(
    "other", [NET.monitors("od", noise=PacketSampling(0.1)), NET.monitors("total", noise=EXACT)]
)
def test_monitors_joined_by_hand_get_no_names_of_another_sensor(other):
    own = NET.monitors("total", noise=PacketSampling(0.1))
    with pytest.raises(oed.InvalidInputError, match="use station_design"):
        plan(own.loc[[AB]] + other.loc[[BC]], {AB: 1, BC: 1}).simulate(NET.volumes)


def test_other_designs_cannot_be_simulated():
    with pytest.raises(oed.InvalidInputError, match="only for a network's monitors"):
        oed.Design(oed.Candidates.from_rows(np.eye(2))).solve().simulate([1, 1])


def sampled(network, packets, noise):
    design = oed.Design(network.monitors(noise=noise), "A", total=None)
    return design.subject_to(packet_budget(design, packets)).solve()


def test_a_budget_of_packets_has_the_closed_form_of_separate_links():
    """Σ xᵢ/(rᵢu) under Σ rᵢuxᵢ ≤ B has one rate, B/(uΣx), and the value (Σx)²/B."""
    net = Network(GRAPH, {AB: 30, CD: 10})
    solution = sampled(net, 500, PacketSampling(0.01, packets_per_unit=25_000))
    assert solution.value == pytest.approx(40**2 / 500, rel=1e-5)
    assert solution.support == pytest.approx({AB: 0.05, CD: 0.05}, rel=1e-3)
    assert str(solution).count("1 in 2,000") == 2
    assert "500 sampled in a period\n" in str(solution)


def test_no_monitor_samples_more_than_every_packet():
    solution = sampled(Network(GRAPH, {AB: 30, CD: 10}), 500, PacketSampling(0.5))
    assert solution.support == pytest.approx({AB: 2, CD: 2})
    assert "40 sampled in a period, if the volumes are numbers of packets" in str(solution)
    greedy = plan(NET.monitors(noise=PacketSampling(0.5)), {AB: 3})
    assert "more than all" in str(greedy)
    with pytest.raises(oed.InvalidInputError, match="more than every packet"):
        greedy.simulate(NET.volumes)


def test_a_budget_of_packets_holds_in_each_period():
    day = Network(GRAPH, {AB: [1000, 4000]})
    periods = day.monitors_by_period(noise=PacketSampling(1, 10))
    design = oed.temporal.independent(periods, "A", total=None)
    solution = design.subject_to(packet_budget(design, 100)).solve()
    assert solution.support == pytest.approx({(0, AB): 0.01, (1, AB): 0.0025}, rel=1e-4)


def test_a_budget_refuses_what_it_cannot_count():
    monitors = NET.monitors(noise=PacketSampling(0.1))
    others = monitors.loc[[AB]] + NET.monitors(noise=PacketSampling(0.2)).loc[[BC]]
    for design, message in [
        (oed.Design(monitors, "A"), "total=None"),
        (oed.Design(NET.monitors(), "A", total=None), "noise=PacketSampling"),
        (oed.Design(others, "A", total=None), r"\('b', 'c'\) cannot be counted"),
    ]:
        with pytest.raises(oed.InvalidInputError, match=message):
            packet_budget(design, 10)
    with pytest.raises(oed.InvalidInputError, match="packets_per_unit must be a positive"):
        PacketSampling(0.1, 0)


def test_more_packets_than_a_poisson_number_holds_are_read_exactly():
    solution = plan(NET.monitors("total", noise=PacketSampling(0.5)), {AB: 1})
    assert solution.simulate(1e20 * NET.volumes).volumes == pytest.approx([4e22])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_relative_error_of_an_expected_zero_gives_a_finite_estimate():
    quiet = Network(GRAPH, {pair: [volume, 0] for pair, volume in DEMANDS.items()})
    samples = plan(NET.monitors(noise=RelativeError(0.1)), {AB: 1, BC: 1}).simulate(quiet)
    flows = quiet.estimate(None, prior=quiet.prior(0.5), samples=samples)
    assert flows.volumes[:, 1] == pytest.approx(0)
    assert np.isfinite(flows.standard_errors).all()

    # Beside others, it counts as a millionth of their mean, which is 200 here.
    table = unwrap(plan(NET.monitors(noise=RelativeError(0.1)), {AB: 1}).simulate(NET))
    assert table.variances(0, np.array([400.0, 0.0])) ** 0.5 == pytest.approx([40, 2e-5])
