"""Exact response-surface designs from oed, pyoptex and pydoe: how good, and how quickly.

Each problem is a full quadratic on a grid, with replicates allowed. Every library runs in a
process of its own on one thread, after a warm-up solve, and returns only its runs; one formula
here values them all. Efficiency is relative to the best design that any of them found.

    python examples/benchmarks/exact_designs.py [--peers-python OTHER/bin/python]
"""

import argparse
import importlib.util
import itertools
import sys
import time
import warnings
from importlib.metadata import version

import numpy as np
from harness import answer, ask, header, new_parser, row

# Criterion, factors, levels, runs.
PROBLEMS = [
    ("D", 3, 3, 10),
    ("A", 3, 5, 14),
    ("D", 4, 3, 20),
    ("I", 4, 3, 24),
    ("D", 4, 5, 17),
    ("D", 5, 3, 26),
    ("A", 5, 3, 30),
    ("D", 6, 3, 34),
]
WARM_UPS = [(criterion, 2, 3, 7) for criterion in "DAI"]


def grid(factors, levels):
    return np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))


def quadratic(points):
    pairs = itertools.combinations_with_replacement(points.T, 2)
    return np.column_stack([np.ones(len(points)), points, *(a * b for a, b in pairs)])


def value(problem, points):
    criterion, factors, levels, runs = problem
    X, region = quadratic(np.array(points)), grid(factors, levels)
    on_grid = np.isclose(np.array(points)[:, :, None], np.linspace(-1, 1, levels)).any(axis=2)
    if len(X) != runs or not on_grid.all():
        raise ValueError(f"A design for {problem} does not have {runs} runs on the grid.")
    if np.linalg.matrix_rank(X) < X.shape[1]:
        return np.inf
    V, F = np.linalg.inv(X.T @ X), quadratic(region)
    if criterion == "D":
        return np.exp(np.linalg.slogdet(V)[1] / len(V))
    return np.trace(V) if criterion == "A" else np.trace(F.T @ F @ V) / len(F)


def with_oed(problem, _):
    """The default solve. Its time includes the attempt at a proof."""
    import oed

    criterion, factors, levels, runs = problem
    points = grid(factors, levels)
    candidates = oed.Candidates.from_rows(quadratic(points))
    with warnings.catch_warnings(action="ignore", category=oed.ConvergenceWarning):
        solution = oed.Design(candidates, criterion, total=runs, integer=True).solve(progress=False)
    return np.repeat(points, solution.counts, axis=0), solution.efficiency_bound


def with_pyoptex(problem, options):
    """Coordinate exchange from random starts, in the variant that has update formulas."""
    from pyoptex._seed import set_seed
    from pyoptex.doe.fixed_structure import Factor
    from pyoptex.doe.fixed_structure import splitk_plot as plots
    from pyoptex.doe.fixed_structure.splitk_plot import metric
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    criterion, count, levels, runs = problem

    class GridIopt(metric.Iopt):
        """With the moments of the grid, in place of those of a random sample."""

        def preinit(self, params):
            super().preinit(params)
            F = params.fn.Y2X(grid(count, levels))
            self.moments = F.T @ F / len(F)

    set_seed(0)
    plot, steps = plots.Plot(size=runs), list(np.linspace(-1, 1, levels))
    factors = [Factor(f"x{i}", plot, type="continuous", levels=steps) for i in range(count)]
    model = model2Y2X(partial_rsm_names({factor.name: "quad" for factor in factors}), factors)
    goal = {"D": metric.Dopt, "A": metric.Aopt, "I": lambda: GridIopt(n=100)}[criterion]()
    parameters = plots.create_parameters(factors, plots.default_fn(factors, goal, model))
    design, _ = plots.create_splitk_plot_design(parameters, n_tries=options.starts)
    return design.to_numpy(dtype=float), None


def with_pydoe(problem, options):
    """Its exchange methods in turn, each on newly shuffled candidates, for a few seconds.

    It has no restarts of its own, and in grid order its D-optimal searches end at very poor
    designs. The time reported is that until its best design first appeared.
    """
    from pydoe import optimal_design

    criterion, factors, levels, runs = problem
    random, results, started = np.random.default_rng(0), [], time.perf_counter()
    for method in ["modified_fedorov"] * 3 + ["fedorov", "detmax"]:
        shuffled = random.permutation(grid(factors, levels))
        points, _ = optimal_design(shuffled, runs, 2, criterion, method, replicates=True)
        results.append((round(value(problem, points), 10), time.perf_counter() - started, points))
        if results[-1][1] > options.pydoe_seconds:
            break
    _, seconds, points = min(results, key=lambda result: result[:2])
    return points, None, seconds


LIBRARIES = {"oed": with_oed, "pyoptex": with_pyoptex, "pydoe": with_pydoe}


def work(options):
    """Solve every problem with one library, in a process that `main` has started."""
    if importlib.util.find_spec(options.worker) is None:
        answer(None)
        return
    solve, results = LIBRARIES[options.worker], []
    for problem in WARM_UPS:
        solve(problem, options)
    for problem in PROBLEMS[: options.problems]:
        started = time.perf_counter()
        points, bound, *own_seconds = solve(problem, options)
        seconds = own_seconds[0] if own_seconds else time.perf_counter() - started
        results.append({"points": points.tolist(), "bound": bound, "seconds": seconds})
    answer({"version": version(options.worker), "results": results})


def report(replies):
    names = [f"{name} {reply['version']}" for name, reply in replies.items()]
    header("Problem", *names, "oed's proved efficiency")
    notes = []
    for number, ours in enumerate(replies["oed"]["results"]):
        problem = PROBLEMS[number]
        label = "{}, {} factors at {} levels, {} runs".format(*problem)
        results = {name: reply["results"][number] for name, reply in replies.items()}
        values = {name: value(problem, result["points"]) for name, result in results.items()}
        cells = [
            f"{min(values.values()) / values[name]:.2%} in {result['seconds']:.2f} s"
            for name, result in results.items()
        ]
        row(label, *cells, f"{np.floor(1e4 * ours['bound']) / 1e4:.2%}")
        for name, result in results.items():
            if values[name] < values["oed"] * (1 - 1e-9):
                notes.append(f"{label}: {name} found a better design.")
            if result["seconds"] < ours["seconds"]:
                worse = values[name] > values["oed"] * (1 + 1e-9)
                notes.append(f"{label}: {name} was quicker{', with a worse design' * bool(worse)}.")
    print("", *notes, sep="\n")


def main():
    parser = new_parser(__doc__)
    parser.add_argument("--peers-python", default=sys.executable, help="has pyoptex and pydoe")
    parser.add_argument("--starts", type=int, default=30, help="random starts for pyoptex")
    parser.add_argument("--pydoe-seconds", type=float, default=4.0, help="then no further start")
    parser.add_argument("--problems", type=int, help="run only the first so many")
    parser.add_argument("--worker", choices=LIBRARIES, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        work(options)
        return
    replies = {}
    for name in LIBRARIES:
        python = sys.executable if name == "oed" else options.peers_python
        if reply := ask(python, *sys.argv, "--worker", name):
            replies[name] = reply
        else:
            print(f"Skipped {name}: not installed. Install it, or pass --peers-python.")
    report(replies)


if __name__ == "__main__":
    main()
