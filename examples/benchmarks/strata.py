"""Split-split plots, beside pyoptex. See docs/performance.md.

python examples/benchmarks/strata.py [--peers-python OTHER/bin/python] [--starts N]

pyoptex runs in a process of its own, after a warm-up. oed then gets the time that it took as its
limit, with the building of its model and its bound inside. One formula here values both designs.
Times are those of the processor, on one thread.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from typing import NamedTuple

os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")

import numpy as np
from regions import terms


class Problem(NamedTuple):
    """Each triple is for the whole plots, the subplots in one, and the runs in a subplot."""

    model: str
    factors: tuple[int, int, int]
    counts: tuple[int, int, int]
    ratios: tuple[float, float] = (1.0, 1.0)

    @property
    def names(self):
        return [f"x{i}" for i in range(sum(self.factors))]

    @property
    def strata(self):
        """That of each factor."""
        return np.repeat(range(3), self.factors)

    @property
    def sizes(self):
        return self.counts[1] * self.counts[2], self.counts[2], 1


PROBLEMS = {
    "Interactions, 2 + 1 + 3 factors, 8 × 2 × 2 runs": Problem("tfi", (2, 1, 3), (8, 2, 2)),
    "Quadratic, 1 + 2 + 2 factors, 6 × 3 × 3 runs": Problem("quad", (1, 2, 2), (6, 3, 3), (1, 0.5)),
    "Main effects, 1 + 1 + 12 factors, 6 × 2 × 2 runs": Problem("lin", (1, 1, 12), (6, 2, 2)),
    "Quadratic, 2 + 2 + 3 factors, 10 × 3 × 3 runs": Problem("quad", (2, 2, 3), (10, 3, 3)),
}
WARM_UP = Problem("quad", (1, 1, 1), (4, 2, 2))


def root_of_determinant(problem, runs):
    runs, count = np.array(runs), len(runs)
    for column, stratum in zip(runs.T, problem.strata, strict=True):
        if abs(column).max() > 1 or np.ptp(column.reshape(-1, problem.sizes[stratum]), 1).any():
            raise ValueError(f"A design for {problem} is not allowed.")
    products = [(), *terms(problem.model, runs.shape[1])]
    X = np.column_stack([runs[:, list(term)].prod(axis=1) for term in products])
    V = sum(
        ratio * np.kron(np.eye(count // size), np.ones((size, size)))
        for ratio, size in zip((*problem.ratios, 1), problem.sizes, strict=True)
    )
    return np.exp(np.linalg.slogdet(X.T @ np.linalg.solve(V, X))[1] / X.shape[1])


def with_pyoptex(problem, starts):
    """Coordinate exchange with update formulas, on the levels that the model needs."""
    from pyoptex._seed import set_seed
    from pyoptex.doe.fixed_structure import Factor
    from pyoptex.doe.fixed_structure import splitk_plot as plots
    from pyoptex.doe.fixed_structure.splitk_plot import metric
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    set_seed(0)
    started, ratios = time.process_time(), (*problem.ratios, 1)
    strata = [plots.Plot(level=2 - k, size=problem.counts[k], ratio=ratios[k]) for k in range(3)]
    levels = [-1, 0, 1] if problem.model == "quad" else [-1, 1]
    factors = [
        Factor(name, strata[k], type="continuous", levels=levels)
        for name, k in zip(problem.names, problem.strata, strict=True)
    ]
    rows = model2Y2X(partial_rsm_names(dict.fromkeys(problem.names, problem.model)), factors)
    parameters = plots.create_parameters(factors, plots.default_fn(factors, metric.Dopt(), rows))
    design, _ = plots.create_splitk_plot_design(parameters, n_tries=starts)
    return root_of_determinant(problem, design.to_numpy(dtype=float)), time.process_time() - started


def with_oed(problem, seconds=None):
    import oed

    started, names, runs = time.process_time(), np.array(problem.names), np.prod(problem.counts)
    products = terms(problem.model, len(names))
    formula = " + ".join(f"I({' * '.join(names[list(term)])})" for term in products)
    region = oed.Region(dict.fromkeys(problem.names, (-1, 1)))
    blocks = [
        oed.Blocks([size] * (runs // size), ratio, names[problem.strata == k].tolist(), f"plot {k}")
        for k, (size, ratio) in enumerate(zip(problem.sizes, problem.ratios, strict=False))
    ]
    design = oed.Design(
        oed.Candidates.from_formula(formula, region), "D", integer=True, blocks=blocks
    )
    limit = seconds and max(0.9 * seconds - (time.process_time() - started), 0.0)
    solution = design.solve(time_limit=limit, progress=False)
    spent = time.process_time() - started
    value = root_of_determinant(problem, solution.run_sheet()[problem.names].to_numpy())
    return f"{value:.4f} in {spent:.2f} s", solution.efficiency_bound


def side_by_side(options):
    command = [options.peers_python, __file__, "--peer", "--starts", str(options.starts)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"pyoptex failed. Install it, or pass --peers-python.\n{done.stderr[-500:]}")
    with_oed(WARM_UP)
    print("| Problem | pyoptex | oed in that time | oed by default | Bound |")
    results = json.loads(done.stdout.splitlines()[-1])
    for (name, problem), (value, seconds) in zip(PROBLEMS.items(), results, strict=True):
        (hurried, _), (default, bound) = with_oed(problem, seconds), with_oed(problem)
        print(f"| {name} | {value:.4f} in {seconds:.2f} s | {hurried} | {default} | {bound:.1%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers-python", default=sys.executable, help="one that has pyoptex")
    parser.add_argument("--starts", type=int, default=30, help="random starts for pyoptex")
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        with_pyoptex(WARM_UP, 2)
        print("\n" + json.dumps([with_pyoptex(each, options.starts) for each in PROBLEMS.values()]))
    else:
        side_by_side(options)
