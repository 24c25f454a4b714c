"""Sparse rows in one large block, and whole runs on large sparse models. See docs/performance.md.

python examples/benchmarks/sparse_runs.py --zoo FOLDER [CASE ...]

Whole runs are shown beside greedy selection, which SciPy's sparse LU computes here.
"""

import warnings

import networkx as nx
import numpy as np
from harness import add_clock, new_parser, peak_megabytes, row, timed
from inputs import backbone, choose
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

import oed
from oed.network import Network


def show(name, seconds, solution, *figures):
    proof = f"{solution.efficiency_bound:.4%}", solution.bound_source
    memory = f"{peak_megabytes():.0f} MB"
    row(name, f"{seconds:.2f} s", f"{solution.value:.8g}", *figures, *proof, memory)


def probes(options, name):
    """A probe along a single shortest path observes the sum of the delays of its links."""
    graph = backbone(name, options.zoo)
    started = options.clock()
    paths = sparse.csr_array(Network(graph, routing="single").routing_matrix.T)
    paths = paths[:, np.unique(paths.indices)]
    solution = oed.Design(oed.Candidates.from_rows(paths), "A").solve()
    seconds = options.clock() - started
    show(f"{name}, {paths.shape[0]:,} paths, {paths.shape[1]:,} links", seconds, solution)


def field(side):
    """The rows of a Markov field's prior: the grid's incidence matrix, and 0.1·I."""
    steps = nx.incidence_matrix(nx.grid_2d_graph(side, side), oriented=True).T
    return sparse.vstack([steps, 0.1 * sparse.eye_array(side**2)], format="csr")


def power_grid(buses):
    """The rows of the flows and injections that are metered, on a planar grid of degree 3."""
    rng = np.random.default_rng(0)
    places = rng.random((buses, 2))
    graph = nx.Graph()
    for triangle in Delaunay(places).simplices:
        nx.add_cycle(graph, triangle.tolist())
    for u, v, line in graph.edges(data=True):
        line["weight"] = np.linalg.norm(places[u] - places[v])
    lines = list(nx.minimum_spanning_edges(graph, data=False))
    others = [edge for edge in graph.edges if rng.random() < 0.25]
    incidence = nx.incidence_matrix(nx.Graph(lines + others), range(buses), oriented=True).T
    flows = sparse.diags_array(rng.uniform(5, 50, incidence.shape[0])) @ incidence
    injections = sparse.csr_array(incidence.T @ flows)[rng.random(buses) < 0.3]
    return sparse.vstack([flows, injections, sparse.eye_array(1, buses)], format="csr")


def greedy(prior, variance, criterion, count):
    """The value of adding the best sensor of one parameter again and again."""
    size = prior.shape[1]
    factor = splu(sparse.csc_array(prior.T @ prior), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    own, squares = np.zeros((2, size))  # the diagonals of the covariance and of its square
    for start in range(0, size, 200):
        columns = factor.solve(np.eye(size, min(200, size - start), -start))
        own[start : start + 200] = columns[start:].diagonal()
        squares[start : start + 200] = np.square(columns).sum(axis=0)
    log_det, explained, chosen = np.log(factor.U.diagonal()).sum(), np.zeros((size, 0)), []

    def covariance_times(vector):
        return factor.solve(vector) - explained @ (vector @ explained)

    for _ in range(count):
        gains = squares / (variance + own) if criterion == "A" else own.copy()
        gains[chosen] = -np.inf
        chosen.append(site := gains.argmax())
        log_det += np.log1p(own[site] / variance)
        column = covariance_times(np.eye(1, size, site)[0]) / np.sqrt(variance + own[site])
        squares += column * (column * (column @ column) - 2 * covariance_times(column))
        own -= column**2
        explained = np.column_stack([explained, column])
    return own.sum() if criterion == "A" else np.exp(-log_det / size)


def timed_choice(options, *problem):
    return timed(lambda: choose(*problem), clock=options.clock)


def sensors(options, name, prior, variance, criteria):
    count = options.count
    candidates = oed.Candidates.from_rows(sparse.eye_array(prior.shape[1], format="csr"), variance)
    for criterion in criteria:
        solution, seconds = timed_choice(
            options, candidates, criterion, oed.Experiment(prior), count
        )
        simple = greedy(prior, variance, criterion, count)
        show(f"{criterion}, {count} on {name}", seconds, solution, f"greedy {simple:.8g}")


def on_field(options, side):
    sensors(options, f"a {side} × {side} field", field(side), 1.0, options.criteria or "AD")


def on_grid(options, buses):
    sensors(options, f"{buses:,} buses", power_grid(buses), 1e-4, options.criteria or "D")


def phasors(options, buses):
    """A unit measures its bus's angle, and the difference across each of its lines."""
    prior = power_grid(buses)
    lines = prior[np.diff(prior.indptr) == 2].sign()
    at_bus, cells = sparse.csr_array(lines.T), sparse.eye_array(buses, format="csr")
    units = [
        oed.Experiment(sparse.vstack([cells[[bus]], lines[at_bus[[bus]].indices]]), 1e-4)
        for bus in range(buses)
    ]
    for criterion in options.criteria or "D":
        solution, seconds = timed_choice(
            options, units, criterion, oed.Experiment(prior), options.count
        )
        show(f"{criterion}, {options.count} with their lines, {buses:,} buses", seconds, solution)


def monitors(options, name):
    network = Network(backbone(name, options.zoo), access_links=True)
    candidates, prior = network.monitors("destination"), network.prior(1.0)
    for criterion in options.criteria or "AD":
        solution, seconds = timed_choice(options, candidates, criterion, prior, 20)
        show(f"{criterion}, 20 destination monitors on {name}", seconds, solution)


CASES = {
    "probes": lambda options: probes(options, "Colt"),
    "field-50": lambda options: on_field(options, 50),
    "field-100": lambda options: on_field(options, 100),
    "grid-3000": lambda options: on_grid(options, 3000),
}
BY_NAME_ONLY = {
    "probes-kdl": lambda options: probes(options, "Kdl"),
    "field-158": lambda options: on_field(options, 158),
    "grid-30000": lambda options: on_grid(options, 30_000),
    "phasors": lambda options: phasors(options, 3000),
    "monitors": lambda options: monitors(options, "Cogentco"),
}

if __name__ == "__main__":
    every = CASES | BY_NAME_ONLY
    parser = new_parser(__doc__, every, ["zoo"])
    parser.add_argument("--criteria", help="A, D or AD, in place of each case's own")
    parser.add_argument("--count", type=int, default=20, help="the number of sensors or units")
    add_clock(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", oed.ConvergenceWarning)
    for case in arguments.cases or CASES:
        every[case](arguments)
