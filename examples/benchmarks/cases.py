"""The benchmark problems. Each `build` makes the design from raw data, and is timed too."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import networkx as nx
import numpy as np
from inputs import backbone, full_quadratic, monitoring, roads, table1
from scipy import sparse

import oed
from oed import temporal
from oed.network import Network, RelativeError, TollEvasion

CONIC_PEERS = ("cvxpy-clarabel", "cvxpy-scs", "picos-cvxopt")
ALL_PEERS = (*CONIC_PEERS, "dense-multiplicative")


@dataclass(frozen=True)
class Case:
    """`load(folder)` reads or draws the data, untimed; `build(data)` returns the design or several.

    A case that `needs` a folder is given that of the Topology Zoo, "zoo", or of the roads, "tntp".
    """

    load: Callable
    build: Callable
    peers: tuple = ()
    solver: str = "auto"
    needs: str | None = None
    slow: bool = False


def on_backbone(name, observe, letter, *, counts=False, **options):
    build = functools.partial(monitoring, observe=observe, letter=letter, counts=counts)
    needs = None if name == "Geant2010" else "zoo"  # topohub lacks some of the others' nodes
    return Case(functools.partial(backbone, name), build, needs=needs, **options)


def through_a_day(volumes, periods, rng):
    """A made-up day profile on each flow's volume."""
    profile = 1 - 0.7 * np.cos(2 * np.pi * np.arange(periods) / periods)
    return volumes[:, None] * profile * rng.uniform(0.8, 1.2, (len(volumes), periods))


def over_time(network, monitors, prior=None):
    return temporal.ar1(monitors, 0.5, (0.025 * network.volumes.mean(axis=1)) ** 2, prior=prior)


def tolls_over_time(data, *, counts=False):
    network = Network(*data)
    monitors = network.monitors_by_period(noise=TollEvasion(rate=0.05, checks=100))
    prior = [period.link_counts() for period in network.by_period().values()] if counts else None
    return over_time(network, monitors, prior)


def counters_over_time(data):
    network = Network(*data)
    monitors = network.monitors_by_period("total", noise=RelativeError(0.05))
    return over_time(network, monitors, [each.prior(0.3) for each in network.by_period().values()])


def autoregression(periods):
    """Renater2010's 96 links and 494 random pairs."""

    def load(folder):
        graph, rng = backbone("Renater2010"), np.random.default_rng(0)
        pairs = list(itertools.permutations(graph, 2))
        volumes = through_a_day(rng.lognormal(4, 1, 494), periods, rng)
        chosen = rng.permutation(len(pairs))[:494]
        return graph, {pairs[place]: row for place, row in zip(chosen, volumes, strict=True)}

    return Case(load, tolls_over_time)


def sioux_falls(periods, build=tolls_over_time, **options):
    def load(folder):
        network = roads(folder, "SiouxFalls")
        volumes = through_a_day(network.volumes, periods, np.random.default_rng(0))
        return list(network.links), dict(zip(network.pairs, volumes, strict=True))

    return Case(load, lambda data: build((nx.DiGraph(data[0]), data[1])), needs="tntp", **options)


def markov_field(side):
    """Point sensors on a square grid, whose prior has the differences of neighbours and 0.1·I."""

    def load(folder):
        steps, line = (
            sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side)),
            sparse.eye_array(side),
        )
        cells = sparse.eye_array(side * side, format="csr")
        across, down = sparse.kron(steps, line, "csr"), sparse.kron(line, steps, "csr")
        return cells, sparse.vstack([across, down, 0.1 * cells], "csr")

    def build(data):
        return oed.Design(oed.Candidates.from_rows(data[0]), "A", prior=oed.Experiment(data[1]))

    return Case(load, build, ("oed-multiplicative",))


def tolls(name):
    """Reading and routing are not timed: `multiplicative` would share them."""

    def load(folder):
        network = roads(folder, name)
        network.monitors()  # which routes it
        return network

    def build(network):
        return oed.Design(network.monitors(noise=TollEvasion(0.05, 100)), "A")

    return Case(load, build, ("oed-multiplicative",), needs="tntp")


def subsample(count):
    """Choose one row in a hundred."""

    def build(F):
        design = oed.Design(oed.Candidates.from_rows(F), "D", total=count // 100)
        return design.subject_to(design.w <= 1)

    return Case(gaussian(count), build)


def factorial(folder):
    levels = (4, 5, 15, 20, 2, 3, 3)
    codes = np.indices(levels).reshape(len(levels), -1)
    columns = [np.eye(count)[code, 1:] for count, code in zip(levels, codes, strict=True)]
    return np.column_stack([np.ones(codes.shape[1]), *columns])


class OwnDeterminant(oed.Criterion):
    """D as a researcher would write it: with derivatives, and nothing else."""

    def value(self, information):
        return np.exp(information.log_det() / information.problem.size)

    def derivatives(self, information):
        V, size = information.inverse, information.problem.size
        gradient = -information.scores(V) / size
        return oed.Derivatives(gradient, lambda: information.curvature(V, V) / size)


def constrained(kind):
    """200,000 Gaussian rows with 10 parameters and a cost each."""

    def load(folder):
        rng = np.random.default_rng(0)
        return rng.normal(size=(200_000, 10)), rng.uniform(1, 5, 200_000)

    def build(data):
        F, cost = data
        criterion = OwnDeterminant() if kind == "own" else "D"
        total = None if kind == "budget" else 1.0
        design = oed.Design(oed.Candidates.from_rows(F), criterion, total=total)
        w, dear = design.w, cost > 4
        if kind == "ratio":
            return design.subject_to(w[dear].sum() >= 2 * w[~dear].sum())
        return design.subject_to(cost @ w <= 100, w <= 1) if kind == "budget" else design

    return Case(load, build)


def regression(load, letter, peers=("dense-multiplicative",)):
    return Case(load, lambda F: oed.Design(oed.Candidates.from_rows(F), letter), peers)


def gaussian(count, size=20):
    return lambda folder: np.random.default_rng(0).normal(size=(count, size))


def quadratic(levels, factors):
    return lambda folder: full_quadratic(levels, factors)


def budgets():
    def load(folder):
        rng = np.random.default_rng(0)
        return rng.normal(size=(300_000, 20)), rng.uniform(size=(3, 100_000))

    def build(data):
        F, costs = data
        design = oed.Design(oed.Candidates.from_rows(F, groups=np.arange(len(F)) // 3), "D")
        return design.subject_to(design.w <= 0.01, costs @ design.w <= 0.35)

    return Case(load, build)


CASES = {
    **{
        f"{name.lower()}-{letter}": on_backbone(name, "destination", letter, peers=ALL_PEERS)
        for name in ("Geant2010", "Dfn")
        for letter in "AD"
    },
    "table1": Case(table1, lambda rows: map(oed.Design, rows.values()), needs="zoo"),
    "dfn-c": on_backbone("Dfn", "destination", "c", peers=CONIC_PEERS[:2]),
    "geant2010-E": on_backbone("Geant2010", "destination", "E", peers=CONIC_PEERS),
    "geant2010-c-cvxopt": on_backbone(
        "Geant2010", "destination", "c", peers=("picos-cvxopt",), solver="cvxopt"
    ),
    "dfn-od": on_backbone("Dfn", "od", "A"),
    "cogentco-od": on_backbone("Cogentco", "od", "A"),
    "kdl-od": on_backbone("Kdl", "od", "A", slow=True),
    **{
        f"{name.lower()}-destination{suffix}": on_backbone(
            name, "destination", letter, peers=("baseline",), slow=name == "Kdl"
        )
        for name in ("Cogentco", "Kdl")
        for letter, suffix in (("A", ""), ("D", "-D"))
    },
    "dfn-counts": on_backbone("Dfn", "destination", "A", counts=True),
    "colt-counts": on_backbone("Colt", "destination", "A", counts=True, slow=True),
    **{f"field-{side}": markov_field(side) for side in (100, 300)},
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
    "berlin-center": tolls("Berlin-Center"),
    "berlin-three-districts": tolls("Berlin-Mitte-Prenzlauerberg-Friedrichshain-Center"),
    **{f"subsample-1e{digits}": subsample(10**digits) for digits in (5, 6, 7)},
    **{f"sioux-falls-{periods}": sioux_falls(periods) for periods in (10, 24, 96, 288, 672)},
    "sioux-falls-24-counts": sioux_falls(
        24, functools.partial(tolls_over_time, counts=True), slow=True
    ),
    "sioux-falls-24-counters": sioux_falls(24, counters_over_time, slow=True),
    "factorial-D": regression(factorial, "D", ("oed-multiplicative",)),
    **{f"200000-{kind}": constrained(kind) for kind in ("free", "ratio", "budget", "own")},
    "budgets-D": budgets(),
    "ten-candidates": regression(gaussian(10, 4), "A", ALL_PEERS),
}
