"""Simulate toll inspections, and compare the errors with those that the design predicts.

An inspector who checks k of the y vehicles on a link gets multinomial counts N⁺ of evaders and N⁻
of payers for each flow. For a flow of volume x with an expected evasion rate p,

    (y / k) · ((1 − p)·N⁺ + p·(k·x / y − N⁻))

estimates its number of evaders without bias (Sagnol, ZIB report, 2012, section 1). `TollEvasion`
claims that these estimates are uncorrelated, with variance x·y·p(1 − p)/k.
"""

import argparse

import networkx as nx
import numpy as np

import oed
from oed.network import Network, TollEvasion

CHECKS = 2000  # vehicles checked in a day, over all links
DEMANDS = {
    ("A", "B"): 9000,
    ("A", "C"): 4000,
    ("A", "D"): 12000,
    ("B", "D"): 6000,
    ("B", "E"): 15000,
    ("C", "E"): 3000,
}
RATES = np.array([0.05, 0.10, 0.04, 0.08, 0.03, 0.20])


def motorway():
    """A made-up motorway, and the evasion rate of each of its pairs."""
    network = Network(nx.path_graph("ABCDE", nx.DiGraph), DEMANDS)
    by_pair = dict(zip(DEMANDS, RATES, strict=True))
    return network, np.array([by_pair[pair] for pair in network.pairs])


def inspect(rng, volumes, rates, checks, days):
    """One link's estimates of the evaders in each of its flows: a row per day."""
    load = volumes.sum()
    shares = np.concatenate([volumes * rates, volumes * (1 - rates)]) / load
    evaders, payers = np.hsplit(rng.multinomial(checks, shares, size=days), 2)
    return load / checks * ((1 - rates) * evaders + rates * (checks * volumes / load - payers))


def simulate(days, seed):
    """The plan, each link's daily estimates by name, and each day's combined `Estimate`."""
    network, rates = motorway()
    monitors = network.monitors(noise=TollEvasion(rates, CHECKS))
    plan = oed.Design(monitors, "A").solve().round(CHECKS)

    rng = np.random.default_rng(seed)
    reports = {}
    for monitor, checks in zip(monitors, plan.counts, strict=True):
        if checks:
            flows = monitor.X.indices  # each row observes one flow
            reports[monitor.name] = inspect(rng, network.volumes[flows], rates[flows], checks, days)
    # A weight of 1 already stands for CHECKS vehicles in the noise model, hence n=1.
    estimates = [
        plan.estimate({link: rows[day] for link, rows in reports.items()}, n=1)
        for day in range(days)
    ]
    return plan, reports, estimates


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=2000, help="days to simulate")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.days < 1:
        parser.error("--days must be at least 1")

    network, rates = motorway()
    plan, _, estimates = simulate(options.days, options.seed)
    print("Checks per day")
    for (tail, head), checks in zip(network.links, plan.counts, strict=True):
        print(f"  {tail} -> {head}  {checks:5d}")

    truth = network.volumes * rates
    values = np.array([estimate.values for estimate in estimates])
    squared_errors = np.mean((values - truth) ** 2, axis=0)
    print(f"\nOver {options.days} days")
    print("  flow    evaders  mean estimate  predicted error  simulated error")
    for j, (origin, destination) in enumerate(network.pairs):
        print(
            f"  {origin} -> {destination}  {truth[j]:7.0f}  {values[:, j].mean():13.1f}"
            f"  {estimates[0].standard_errors[j]:15.1f}  {np.sqrt(squared_errors[j]):15.1f}"
        )
    print(f"\nTotal variance: {plan.value:.0f} predicted, {squared_errors.sum():.0f} simulated")


if __name__ == "__main__":
    main()
