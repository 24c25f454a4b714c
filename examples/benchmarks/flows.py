"""Flows from counts: on two real weeks of Abilene, and in two cities. See docs/performance.md.

python examples/benchmarks/flows.py --data FOLDER [CASE ...]

The folder holds tntp/, with Transportation Networks for Research, and traffic/. That has
abilene_links.csv and geant_links.csv, and hourly means of SNDlib's matrices in Mbit/s, with the
columns time, origin, destination and volume: abilene_week1_hourly.csv.gz from 1 March 2004,
abilene_week2_hourly.csv.gz from 8 March, and geant_2005-05-05_hourly.csv.
"""

import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from harness import header, new_parser, peak_megabytes, row, timed
from inputs import roads
from scipy import optimize

import oed
from oed.network import (
    OUTSIDE,
    Network,
    PacketSampling,
    RelativeError,
    packet_budget,
    read_network,
    station_design,
)

SNMP = RelativeError(0.01)
PACKETS = 10_000  # sampled in an hour, by all the monitors together
SAMPLING = PacketSampling(1e-6, packets_per_unit=562_500)  # 1 Mbit/s for an hour, at 800 bytes


def backbone(options, links, demands):
    folder = options.data / "traffic"
    return read_network(folder / links, demands=folder / demands, access_links=True)


def weeks(options):
    files = "abilene_week1_hourly.csv.gz", "abilene_week2_hourly.csv.gz"
    return [backbone(options, "abilene_links.csv", name) for name in files]


def count(network, volumes, error, links=None, seed=0):
    loads = network.routing_matrix @ volumes
    read = loads * (1 + error * np.random.default_rng(seed).standard_normal(loads.shape))
    counts = dict(zip(network.links, read, strict=True))
    return counts if links is None else {link: counts[link] for link in links}


def show_estimate(name, truth, estimate):
    flows, seconds = timed(estimate)
    score = flows.score(truth)
    row(name, f"{score['error']:.3f}", f"{score['coverage']:.1%}", f"{seconds:.2f} s")


def show_volumes(name, truth, volumes, *more):
    row(name, f"{abs(volumes - truth.volumes).sum() / truth.volumes.sum():.3f}", *more)


def by_hand(past, counts, cycle):
    """The usual script: a mean by the hour, a covariance shrunk by half, and SciPy's NNLS."""
    size = len(past.pairs)
    means = past.volumes.reshape(size, -1, cycle).mean(axis=1)
    sample = np.cov(past.volumes - np.tile(means, len(past.periods) // cycle))
    shrunk = (sample + np.diag(np.diag(sample) + 1e-6)) / 2
    whitener, routing = np.linalg.inv(np.linalg.cholesky(shrunk)), past.routing_matrix.toarray()
    volumes = []
    for period, read in enumerate(np.array(list(counts.values())).T):
        errors = np.maximum(SNMP.share * read, 1e-6)
        rows = np.vstack([whitener, routing / errors[:, None]])
        values = np.concatenate([whitener @ means[:, period % cycle], read / errors])
        volumes.append(optimize.nnls(rows, values, maxiter=100 * size)[0])
    return np.column_stack(volumes)


def from_counts(past, future, cycle):
    """The time includes learning the prior."""
    counts = count(future, future.volumes, SNMP.share)
    gravity = past.gravity(counts)

    def from_history(**options):
        return past.estimate(counts, prior=past.prior_from_history(cycle), noise=SNMP, **options)

    header("Estimator", "Error", "Within 1.96 standard errors", "Time")
    show_estimate("history", future, from_history)
    show_estimate("history, filtered", future, lambda: from_history(filter=True))
    show_estimate(
        "tomogravity", future, lambda: past.estimate(counts, prior=gravity.prior(1.0), noise=SNMP)
    )
    show_volumes("gravity", future, gravity.volumes, "", "")
    volumes, seconds = timed(lambda: by_hand(past, counts, cycle))
    show_volumes("by hand", future, volumes, "", f"{seconds:.2f} s")


def abilene(options):
    from_counts(*weeks(options), cycle=24)


def geant(options):
    """Learnt on the first 16 hours of a day, and scored on the last 8."""
    day = backbone(options, "geant_links.csv", "geant_2005-05-05_hourly.csv")
    graph = nx.DiGraph()
    for link, weight in zip(day.links, day.link_weights, strict=True):
        if OUTSIDE not in link:
            graph.add_edge(*link, weight=weight)
    is_heard = day.volumes[:, :16].any(axis=1) & day.volumes[:, 16:].any(axis=1)
    pairs = [pair for pair, heard in zip(day.pairs, is_heard, strict=True) if heard]
    parts = [dict(zip(pairs, part, strict=True)) for part in np.hsplit(day.volumes[is_heard], [16])]
    from_counts(*(Network(graph, part, weight="weight", access_links=True) for part in parts), 1)


def sampling(options):
    past, future = weeks(options)
    counts, prior = count(future, future.volumes, SNMP.share), past.prior_from_history(24)
    loads = past.loads.mean(axis=1)
    known = [prior, past.link_counts((SNMP.share * loads) ** 2)]
    design = oed.Design(past.monitors("destination", noise=SAMPLING), "A", prior=known, total=None)
    design = design.subject_to(packet_budget(design, PACKETS))

    def within_budget(weights):
        packets = weights @ loads * SAMPLING.rate * SAMPLING.packets_per_unit
        return design.certify(weights * PACKETS / packets)

    planned = design.solve()
    plans = [
        ("planned rates", planned, False),
        ("planned rates, filtered", planned, True),
        ("uniform", within_budget(np.ones(len(loads))), False),
        ("in proportion to the load", within_budget(loads), False),
        ("ingress only", within_budget(np.array([u is OUTSIDE for u, _ in past.links])), False),
    ]
    header("Sampling", "Error", "Within 1.96 standard errors", "Time")
    for name, plan, is_filtered in plans:
        given = {"samples": plan.simulate(future), "filter": is_filtered, "noise": SNMP}
        show_estimate(name, future, lambda given=given: past.estimate(counts, prior=prior, **given))


def drawn(network, error, draws, seed=1):
    """Volumes with the mean and variance of `network.prior(error)`, and none negative."""
    factors = np.random.default_rng(seed).gamma(error**-2, error**2, (len(network.pairs), draws))
    return network.volumes[:, None] * factors


def berlin(options):
    network = roads(options.data / "tntp", "Berlin-Center")
    truth = drawn(network, 0.5, 1)[:, 0]
    connectors = set(network.connectors)
    used = [i for i in np.flatnonzero(network.loads) if network.links[i] not in connectors]
    links = [network.links[i] for i in np.random.default_rng(2).choice(used, 500, replace=False)]
    counts = count(network, truth, 0.05, links)
    header(f"Prior on {len(truth):,} flows", "Error", "Within 1.96 standard errors", "Time")
    for name, zones in (("independent errors", 0), ("with errors by zone", 0.1)):
        prior = network.prior(0.5, origins=zones, destinations=zones)
        show_estimate(name, truth, lambda prior=prior: network.estimate(counts, prior=prior))
    print(f"Peak memory, with the network: {peak_megabytes():,.0f} MB")
    flows = network.estimate(counts, prior=network.prior(0.5))
    plan, seconds = timed(
        lambda: station_design(flows.network, 10, prior=flows.posterior).solve().stations()
    )
    print(f"10 more stations: {plan.gain_bound:.0%} of the best gain, in {seconds:.1f} s")


def anaheim(options):
    """Each of 2,000 periods is a truth of its own."""
    network = roads(options.data / "tntp", "Anaheim", routing="equilibrium")
    prior, truths = network.prior(0.5), drawn(network, 0.5, 2_000)
    design = station_design(network, 20, prior=prior, connectors=False)
    loads = dict(zip(network.links, network.loads, strict=True))
    busiest = sorted(design.candidates.names, key=loads.get, reverse=True)[:20]
    plans = {"chosen": design.solve(), "busiest": design.certify(dict.fromkeys(busiest, 1))}
    header("20 counters", "Error before", "Planned", "Real", "Real over planned")
    for name, plan in plans.items():
        stations = plan.stations()
        flows = network.estimate(count(network, truths, 0.05, stations.new), prior=prior)
        errors = stations.error_before, stations.error_after, flows.score(truths)["rms_error"]
        row(name, *(f"{error:.2f}" for error in errors), f"{errors[2] / errors[1]:.3f}")


CASES = {case.__name__: case for case in (abilene, sampling, berlin, anaheim, geant)}

if __name__ == "__main__":
    parser = new_parser(__doc__, CASES)
    parser.add_argument("--data", type=Path, required=True, help="folder of traffic/ and tntp/")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # most are of 14 March, when a link fell silent
    for name in options.cases or CASES:
        print(f"\n{name}")
        CASES[name](options)
