"""Choose the links of GÉANT on which to install a few flow monitors.

The load of every link is known anyway, and so is the rough size of every flow. A monitor reports
each flow on its link. The report says how much of the best possible gain is proved.

    python examples/monitor_placement.py [--monitors 10] [--criterion A] [--time-limit 60]
"""

import argparse
import warnings

import numpy as np
from backbones import backbone

import oed
from oed.network import Network, station_design


def placement(network, monitors, criterion="A", observe="od", prior_variance=100.0):
    """The design of choosing so many links, at most one monitor on each."""
    prior = [network.link_counts(), network.prior(prior_variance**0.5 / network.volumes)]
    return station_design(
        network, monitors, prior=prior, observe=observe, noise=None, criterion=criterion
    )


def busiest(network, monitors):
    """The usual choice: the links that carry the most flows."""
    counts = np.zeros(len(network.links))
    counts[np.argsort(-network.routing_matrix.sum(axis=1), kind="stable")[:monitors]] = 1
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--network", default="Geant2010", help="a Topology Zoo name or topohub key")
    parser.add_argument("--monitors", type=int, default=10)
    parser.add_argument("--criterion", choices=["A", "D"], default="A")
    parser.add_argument("--observe", choices=["od", "destination"], default="od")
    parser.add_argument("--time-limit", type=float, help="seconds to spend on closing the gap")
    options = parser.parse_args()

    network = Network(backbone(options.network))
    design = placement(network, options.monitors, options.criterion, options.observe)
    # A gap is expected here, and is printed below.
    with warnings.catch_warnings(action="ignore", category=oed.ConvergenceWarning):
        solution = design.solve(time_limit=options.time_limit)

    print(f"{options.network}\n{solution}\n")
    print(f"{options.criterion} criterion, smaller is better:")
    for label, value in {
        "no monitors": design.value(np.zeros(len(network.links))),
        "the busiest links": design.value(busiest(network, options.monitors)),
        "these links": solution.value,
        f"lower bound ({solution.bound_source})": solution.lower_bound,
    }.items():
        print(f"  {label:<40}{value:>12.6g}")


if __name__ == "__main__":
    main()
