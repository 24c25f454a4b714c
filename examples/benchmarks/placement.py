"""Choosing sites: counters on roads, and published entropy problems. See docs/performance.md.

python examples/benchmarks/placement.py --tntp FOLDER --covariances FOLDER [CASE ...]

The covariances are data63.mat, data124.mat and data2000.mat of Chen, Fampa and Lee, and
gain_matrix_118.csv of Li, Fampa, Lee, Qiu, Xie and Yao.
"""

import warnings
from pathlib import Path

import numpy as np
from harness import new_parser, peak_megabytes, row, timed
from inputs import choose, roads
from scipy import io, sparse
from scipy.spatial import KDTree

import oed
from oed.network import RelativeError, TollEvasion


def timed_choice(*problem, **options):
    return timed(lambda: choose(*problem, **options))


def show(name, seconds, solution, *figures):
    proof = solution.status, solution.bound_source
    row(name, f"{seconds:.2f} s", *figures, *proof, f"{peak_megabytes():.0f} MB")


def stations(options, observe, noise, cases):
    for city, count in cases:
        network = roads(options.tntp, city)
        monitors = network.monitors(observe, noise=noise)
        solution, seconds = timed_choice(monitors, "A", network.prior(0.5), count)
        figures = f"{solution.value:,.2f}", f"{solution.efficiency_bound:.4%}"
        show(f"{city}, {count}", seconds, solution, *figures)


def counters(options):
    cases = [(city, count) for city in ("SiouxFalls", "Anaheim") for count in (10, 20)]
    stations(options, "total", RelativeError(0.05), [*cases, ("Chicago-Sketch", 50)])


def berlin(options):
    stations(options, "total", RelativeError(0.05), [("Berlin-Center", 50)])


def per_flow(options):
    for noise in (None, TollEvasion(0.05, 100)):
        stations(options, "od", noise, [("SiouxFalls", 10), ("Anaheim", 10)])


def entropy(options, size, counts, time_limit=None):
    """With C = t·I + VVᵀ, log det C[S,S] is D with the rows V/√t and the prior I."""
    values, vectors = np.linalg.eigh(io.loadmat(Path(options.covariances, f"data{size}.mat"))["C"])
    t = max(values[0], 1e-6)
    kept = values > t * (1 + 1e-9)
    rows = oed.Candidates.from_rows(vectors[:, kept] * np.sqrt(values[kept] / t - 1))
    for count in options.counts or counts:
        prior = oed.Experiment(np.eye(kept.sum()))
        solution, seconds = timed_choice(rows, "D", prior, count, time_limit=time_limit)
        logs = count * np.log(t) - kept.sum() * np.log([solution.value, solution.lower_bound])
        show(f"{count} of {size}", seconds, solution, *(f"{log:.6f}" for log in logs))


def phasors(options):
    path = Path(options.covariances, "gain_matrix_118.csv")
    gain = np.genfromtxt(path, delimiter=",")[1:, 1:]
    units = oed.Candidates.from_rows(np.eye(len(gain)), 0.0034907**2)
    for count in options.counts or (5, 10, 15):
        solution, seconds = timed_choice(
            units, "D", oed.Experiment.from_information(gain), count, time_limit=60
        )
        logs = (
            -len(gain) * np.log([solution.value, solution.lower_bound]) - np.linalg.slogdet(gain)[1]
        )
        show(f"118 buses, {count}", seconds, solution, *(f"{log:.5f}" for log in logs))


def conflicts(options):
    """40 of 480 random sites in a square, at least 0.1 apart, for a smooth random field."""
    sites = np.random.default_rng(0).random((480, 2))
    pairs = KDTree(sites).query_pairs(0.1, output_type="ndarray")
    apart = sparse.csr_array((np.ones(pairs.size), pairs.ravel(), 2 * np.arange(len(pairs) + 1)))
    x, y = 2 * sites.T - 1
    distances = np.linalg.norm(sites[:, None] - sites, axis=2)
    field = 10 * np.linalg.cholesky(np.exp(-distances / 0.3))
    for name, rows, prior in (
        ("field", field, oed.Experiment(np.eye(480))),
        ("quadratic", np.column_stack([x**0, x, y, x * x, x * y, y * y]), None),
    ):
        solution, seconds = timed_choice(
            oed.Candidates.from_rows(rows), "D", prior, 40, lambda w: apart @ w <= 1
        )
        figures = f"{solution.value:.6f}", f"{solution.efficiency_bound:.4%}"
        show(f"{name}, {len(pairs):,} conflicts", seconds, solution, *figures)


CASES = {
    "counters": counters,
    "per-flow": per_flow,
    "entropy-63": lambda options: entropy(options, 63, range(3, 61), 60),
    "entropy-124": lambda options: entropy(options, 124, range(20, 101, 20)),
    "entropy-2000": lambda options: entropy(options, 2000, (20, 40, 100, 200)),
    "phasors": phasors,
    "conflicts": conflicts,
    "berlin": berlin,
}

if __name__ == "__main__":
    parser = new_parser(__doc__, CASES, ["tntp"])
    parser.add_argument("--covariances", help="a folder with the four files named above")
    parser.add_argument("--counts", nargs="*", type=int, help="other numbers of sites to choose")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", oed.ConvergenceWarning)
    for case in arguments.cases or CASES:
        CASES[case](arguments)
