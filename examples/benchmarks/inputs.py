"""The networks and the rows that several benchmarks use."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from backbones import TABLE1_INSTANCES, backbone, table1_candidates

import oed
from oed.network import Network, read_network

__all__ = ["backbone", "choose", "full_quadratic", "monitoring", "roads", "table1"]


def table1(zoo):
    """The candidates of each row of the paper's Table 1."""
    return {name: table1_candidates(name, zoo) for name in TABLE1_INSTANCES}


def monitoring(graph, observe, letter, *, counts=False):
    """Monitors on a backbone's links, with a random c, and perhaps the link counts as the prior."""
    network = Network(graph, access_links=True)
    monitors, prior = network.monitors(observe), network.link_counts() if counts else None
    c = np.random.default_rng(0).normal(size=len(monitors.parameters))
    return oed.Design(monitors, oed.COptimal(c) if letter == "c" else letter, prior=prior)


def roads(folder, name, **options):
    """A city of Transportation Networks for Research, with its trips."""
    links, trips = (next(Path(folder, name).glob(f"*_{kind}.tntp")) for kind in ("net", "trips"))
    return read_network(links, demands=trips, **options)


def full_quadratic(levels, factors):
    """The rows of a full quadratic, on a grid in the cube from −1 to 1."""
    grid = np.meshgrid(*[np.linspace(-1, 1, levels)] * factors, indexing="ij")
    x = np.stack(grid, axis=-1).reshape(-1, factors)
    first, second = np.triu_indices(factors)
    return np.ascontiguousarray(np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]]))


def choose(candidates, criterion, prior, count, *constraints, time_limit=None):
    """The best choice of so many candidates. Each constraint is a function of the weights."""
    design = oed.Design(candidates, criterion, prior=prior, total=count, integer=True)
    design = design.subject_to(design.w <= 1, [constraint(design.w) for constraint in constraints])
    return design.solve(time_limit=time_limit)
