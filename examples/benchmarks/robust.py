"""Robust designs: link failures beside CVXPY, many draws, and workers. See docs/performance.md.

python examples/benchmarks/robust.py --zoo FOLDER [CASE ...]
"""

import itertools
import time
from pathlib import Path

import numpy as np
from harness import new_parser, peak_megabytes, row, timed
from scipy import stats
from scipy.special import expit

import oed
from oed.network import read_network
from oed.robust import bayesian, draws, maximin

PRIOR = {"e0": 0.0, "emax": 1.0, "ed50": stats.uniform(50, 150), "hill": stats.uniform(1, 3)}
DOSES = np.linspace(0.5, 500, 1000)


def show(name, solution, seconds):
    row(name, f"{seconds:.2f} s", f"{solution.value:.8g}", solution.status)


def failures(options):
    """Both sides start from routed networks. The peer is handed each scenario's optimum."""
    import cvxpy as cp

    network = read_network(Path(options.zoo, "Geant2010.gml"), weight=None)
    networks = [network, *network.failures().values()]
    solution, seconds = timed(
        lambda: maximin(oed.Design(n.monitors()) for n in networks).solve(), 3
    )
    show(f"{len(networks)} scenarios, oed", solution, seconds)

    def peer():
        w, worst = cp.Variable(len(network.links), nonneg=True), cp.Variable()
        places, limits = {link: at for at, link in enumerate(network.links)}, [cp.sum(w) == 1]
        for each, scenario in zip(networks, solution.scenarios, strict=True):
            seen = each.routing_matrix.power(2).T @ w[[places[link] for link in each.links]]
            limits.append(cp.sum(cp.inv_pos(seen * 100)) * (100 / scenario.optimum) <= worst)
        return cp.Problem(cp.Minimize(worst), limits).solve("CLARABEL")

    value, theirs = timed(peer)
    row("CVXPY, Clarabel", f"{theirs:.2f} s", f"{value:.8g}", f"{theirs / seconds:.1f} ×")


def emax(dose, theta):
    return theta["e0"] + theta["emax"] * expit(theta["hill"] * np.log(dose / theta["ed50"]))


def guesses(count):
    thetas = draws(PRIOR, count)
    models = (oed.Candidates.from_model(emax, DOSES, theta, vectorized=True) for theta in thetas)
    return [oed.Design(model, "D") for model in models]


def slopes(theta):
    """The rows of `emax` in closed form, up to a scale for each parameter, which D ignores."""
    logs = np.log(DOSES / theta["ed50"])
    rise = expit(theta["hill"] * logs)
    return np.column_stack([np.ones(len(DOSES)), rise, rise * (1 - rise), rise * (1 - rise) * logs])


def multiplicative(count, seconds):
    """The efficiency that the textbook algorithm proves for the Bayesian design in that time."""
    deadline = time.perf_counter() + seconds
    F = np.array([slopes(theta) for theta in draws(PRIOR, count)])
    w, best = np.full(F.shape[1], 1 / F.shape[1]), 0.0
    while time.perf_counter() < deadline:
        d = (F @ np.linalg.inv(F.transpose(0, 2, 1) * w @ F) * F).sum(axis=2).mean(axis=0) / 4
        w, best = w * d, max(best, 1 / d.max())
    return best


def doses(options):
    """Building the models is timed too."""
    for count in (100, 400, 1000, 4000):
        solution, seconds = timed(lambda n=count: bayesian(guesses(n)).solve(), 1 + (count < 1000))
        show(f"Bayesian, {count} draws", solution, seconds)
        if count == 1000:
            row("Multiplicative, as long", "", "", f"{multiplicative(count, seconds):.2%} proved")
    show("Maximin, 400 draws", *timed(lambda: maximin(guesses(400)).solve()))


def workers(options):
    """Cogentco with 20 failures on two Dask workers."""
    import dask
    import psutil
    from distributed import Client

    network = read_network(Path(options.zoo, "Cogentco.gml"), weight=None, access_links=True)
    networks = itertools.islice(network.failures().values(), 20)
    designs = [oed.Design(each.monitors("destination")) for each in (network, *networks)]
    # Dask's default makes the allocator return every temporary array to the system.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
    ) as client:
        design = bayesian(designs)
        solution, seconds = timed(lambda: design.solve(executor=client, time_limit=options.limit))
        show(f"21 scenarios, {solution.iterations} iterations", solution, seconds)
        peaks = client.run(peak_megabytes)
        print("Peak MB of the workers:", *(int(peak) for peak in peaks.values()))
        print("MB of the client and scheduler:", psutil.Process().memory_info().rss // 10**6)


CASES = {"failures": failures, "doses": doses, "workers": workers}

if __name__ == "__main__":
    parser = new_parser(__doc__, CASES, ["zoo"])
    parser.add_argument("--limit", type=float, help="seconds for the solve on workers")
    arguments = parser.parse_args()
    for case in arguments.cases or CASES:
        CASES[case](arguments)
