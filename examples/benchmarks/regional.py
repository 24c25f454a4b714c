"""50 counters for a regional road model, from the graph to the report. See docs/performance.md.

python examples/benchmarks/regional.py                   1,000 zones on a grid: a million pairs
python examples/benchmarks/regional.py --zones 316       a tenth of the pairs
python examples/benchmarks/regional.py --tntp FOLDER     Berlin-Center, with all its zones' pairs

Each contestant has a process of its own. The peer is greedy selection in plain SciPy, on the same
routing matrix. It proves nothing and writes no report.
"""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
from harness import header, new_parser, peak_megabytes, row
from inputs import roads

import oed
from oed.network import Network, station_design

SIDE, COUNTERS, KNOWN_TO, COUNTED_TO = 100, 50, 0.5, 0.05


def grid(zones):
    """Streets with random travel times, and each zone connected to a crossing."""
    random = np.random.default_rng(0)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(SIDE, SIDE), first_label=zones)
    for edge in graph.edges:
        graph.edges[edge]["time"] = random.uniform(0.5, 2)
    crossings = zones + random.choice(SIDE**2, zones, replace=False)
    graph.add_edges_from(enumerate(crossings.tolist()), time=1.0)
    return graph, list(range(zones))


def berlin(folder):
    network, graph = roads(folder, "Berlin-Center"), nx.DiGraph()
    for link, length in zip(network.links, network.link_weights.tolist(), strict=True):
        graph.add_edge(*link, time=length)
    return graph, list(network.zones)


def routed(options):
    """The network, with made-up trips in proportion to the zones' sizes, and when it was begun."""
    graph, zones = berlin(options.tntp) if options.tntp else grid(options.zones)
    sizes = dict(zip(zones, np.random.default_rng(1).lognormal(0, 0.7, len(zones)), strict=True))
    trips = {(o, d): float(sizes[o] * sizes[d]) for o in zones for d in zones if o != d}
    started = time.perf_counter()
    return Network(graph, trips, weight="time", no_through=zones), started


def routing(options):
    network, started = routed(options)
    entries = network.routing_matrix.nnz
    return started, f"{len(network.pairs):,} pairs, {entries:,} entries"


def library(options):
    network, started = routed(options)
    prior = network.prior(KNOWN_TO)
    design = station_design(network, COUNTERS, prior=prior, connectors=not options.roads_only)
    solution = design.solve()
    assert "new stations" in str(solution)
    return started, f"{solution.value:,.2f}, at least {solution.efficiency_bound:.2%} efficient"


def greedy(options):
    """With the prior P and the rows X, keep the diagonals of G = XPXᵀ and H = XP²Xᵀ up to date."""
    network, started = routed(options)
    X, variances = network.routing_matrix, (KNOWN_TO * network.volumes) ** 2
    noise = np.where(network.loads > 0, (COUNTED_TO * network.loads) ** 2, np.inf)
    if options.roads_only:
        connectors = set(network.connectors)
        noise[[link in connectors for link in network.links]] = np.inf
    squares = X * X
    G, H, value = squares @ variances, squares @ variances**2, variances.sum()
    del squares
    learnt = np.zeros((COUNTERS, len(variances)))  # P falls by the Gram matrix of these rows
    for count in range(COUNTERS):
        best, known = np.argmax(H / (G + noise)), learnt[:count]
        x = X[[best]].toarray()[0]
        new = (variances * x - (known @ x) @ known) / np.sqrt(G[best] + noise[best])
        seen, seen_twice = X @ new, X @ (variances * new - (known @ new) @ known)
        G, H = G - seen**2, H - 2 * seen * seen_twice + (new @ new) * seen**2
        learnt[count], noise[best], value = new, np.inf, value - new @ new
    return started, f"{value:,.2f}"


def measured(contestant, options):
    warnings.simplefilter("ignore", oed.ConvergenceWarning)
    started, result = contestant(options)
    return time.perf_counter() - started, peak_megabytes(), result


if __name__ == "__main__":
    contestants = {"routing": routing, "oed": library, "greedy": greedy}
    parser = new_parser(__doc__, contestants, ["tntp"])
    parser.add_argument("--zones", type=int, default=1000, help="on the grid")
    parser.add_argument("--roads-only", action="store_true", help="no counter on a connector")
    arguments = parser.parse_args()
    header("Contestant", "Seconds", "Peak MB", "Result")
    for name in arguments.cases or contestants:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, peak, result = pool.submit(measured, contestants[name], arguments).result()
        row(name, f"{seconds:.1f}", f"{peak:,.0f}", result)
