"""The benchmark problems. Each `build` makes the design from raw data, and is timed too."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from backbones import TABLE1_INSTANCES, backbone, table1_candidates

import oed
from oed import temporal
from oed.network import Network, TollEvasion

CONIC_PEERS = ("cvxpy-clarabel", "cvxpy-scs", "picos-cvxopt")
ALL_PEERS = (*CONIC_PEERS, "dense-multiplicative")


@dataclass(frozen=True)
class Case:
    """`load(zoo)` reads or draws the data, untimed; `build(data)` returns one design or several."""

    load: Callable
    build: Callable
    peers: tuple = ()
    solver: str = "auto"
    needs_zoo: bool = False
    slow: bool = False


def monitoring(name, observe, letter, **options):
    def build(graph):
        monitors = Network(graph, access_links=True).monitors(observe)
        c = np.random.default_rng(0).normal(size=len(monitors.parameters))
        return oed.Design(monitors, oed.COptimal(c) if letter == "c" else letter)

    needs_zoo = name != "Geant2010"  # topohub lacks some of the others' nodes
    return Case(functools.partial(backbone, name), build, needs_zoo=needs_zoo, **options)


def table1(zoo):
    return {name: table1_candidates(name, zoo) for name in TABLE1_INSTANCES}


def autoregression(periods):
    """Renater2010's 96 links and 494 random pairs, with a made-up day profile."""

    def load(zoo):
        graph, rng = backbone("Renater2010"), np.random.default_rng(0)
        pairs = list(itertools.permutations(graph, 2))
        profile = 1 - 0.7 * np.cos(2 * np.pi * np.arange(periods) / periods)
        volumes = rng.lognormal(4, 1, (494, 1)) * profile * rng.uniform(0.8, 1.2, (494, periods))
        chosen = rng.permutation(len(pairs))[:494]
        return graph, {pairs[place]: row for place, row in zip(chosen, volumes, strict=True)}

    def build(data):
        network = Network(*data)
        monitors = network.monitors_by_period(noise=TollEvasion(rate=0.05, checks=100))
        return temporal.ar1(monitors, 0.5, (0.025 * network.volumes.mean(axis=1)) ** 2)

    return Case(load, build)


def regression(load, letter, peers=("dense-multiplicative",)):
    return Case(load, lambda F: oed.Design(oed.Candidates.from_rows(F), letter), peers)


def gaussian(count, size=20):
    return lambda zoo: np.random.default_rng(0).normal(size=(count, size))


def quadratic(levels, factors):
    def load(zoo):
        grid = np.meshgrid(*[np.linspace(-1, 1, levels)] * factors, indexing="ij")
        x = np.stack(grid, axis=-1).reshape(-1, factors)
        first, second = np.triu_indices(factors)
        return np.ascontiguousarray(
            np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])
        )

    return load


def budgets():
    def load(zoo):
        rng = np.random.default_rng(0)
        return rng.normal(size=(300_000, 20)), rng.uniform(size=(3, 100_000))

    def build(data):
        F, costs = data
        design = oed.Design(oed.Candidates.from_rows(F, groups=np.arange(len(F)) // 3), "D")
        return design.subject_to(design.w <= 0.01, costs @ design.w <= 0.35)

    return Case(load, build)


CASES = {
    **{
        f"{name.lower()}-{letter}": monitoring(name, "destination", letter, peers=ALL_PEERS)
        for name in ("Geant2010", "Dfn")
        for letter in "AD"
    },
    "table1": Case(table1, lambda rows: map(oed.Design, rows.values()), needs_zoo=True),
    "dfn-c": monitoring("Dfn", "destination", "c", peers=CONIC_PEERS[:2]),
    "geant2010-E": monitoring("Geant2010", "destination", "E", peers=CONIC_PEERS),
    "geant2010-c-cvxopt": monitoring(
        "Geant2010", "destination", "c", peers=("picos-cvxopt",), solver="cvxopt"
    ),
    "dfn-od": monitoring("Dfn", "od", "A"),
    "cogentco-od": monitoring("Cogentco", "od", "A"),
    "cogentco-destination": monitoring("Cogentco", "destination", "A"),
    "kdl-od": monitoring("Kdl", "od", "A", slow=True),
    "kdl-destination": monitoring("Kdl", "destination", "A", slow=True),
    "ar1-8": autoregression(8),
    "ar1-80": autoregression(80),
    **{
        f"gaussian-{letter}": regression(
            gaussian(10**6), letter, ("one-pass", "dense-multiplicative")
        )
        for letter in "DA"
    },
    "gaussian-D-1e5": regression(gaussian(10**5), "D", ()),
    "gaussian-D-1e7": regression(gaussian(10**7), "D", ()),
    **{
        f"grid-{levels}^{factors}-{letter}": regression(quadratic(levels, factors), letter)
        for levels, factors in ((101, 3), (11, 5))
        for letter in "DA"
    },
    "budgets-D": budgets(),
    "ten-candidates": regression(gaussian(10, 4), "A", ALL_PEERS),
}
