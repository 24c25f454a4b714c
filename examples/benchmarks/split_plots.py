"""Designs with any number of strata from oed and from pyoptex, for regions.py and strata.py.

pyoptex runs in a process of its own, after a warm-up. oed then gets the time that it took as its
limit, with the building of its model and its bound inside. One formula here values both designs.
"""

import itertools
import math
import sys
import warnings
from argparse import SUPPRESS
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import answer, ask, header, new_parser, row, timed


class Problem(NamedTuple):
    """A model on a cube. Each tuple runs from the outermost stratum to the single runs.

    Attributes:
        model: "lin", "tfi" or "quad", as pyoptex calls them.
        factors: How many factors are set in each stratum.
        counts: How many of its units one unit of the stratum above holds.
        ratios: The variance ratio of each stratum but the last.
    """

    model: str
    factors: tuple[int, ...]
    counts: tuple[int, ...]
    ratios: tuple[float, ...] = ()

    @property
    def names(self):
        return [f"x{i}" for i in range(sum(self.factors))]

    @property
    def strata(self):
        """The stratum of each factor."""
        return np.repeat(range(len(self.factors)), self.factors)

    @property
    def sizes(self):
        """The runs in one unit of each stratum."""
        return [math.prod(self.counts[k + 1 :]) for k in range(len(self.counts))]

    @property
    def terms(self):
        """The factors in each product, apart from the intercept."""
        factors = range(sum(self.factors))
        pairs = list(itertools.combinations_with_replacement(factors, 2))
        products = {"lin": [], "tfi": [(i, j) for i, j in pairs if i != j], "quad": pairs}
        return [(i,) for i in factors] + products[self.model]


WARM_UPS = [Problem("quad", (2,), (8,)), Problem("quad", (1, 1, 1), (4, 2, 2), (1, 1))]


def root_of_determinant(problem, runs):
    for column, stratum in zip(runs.T, problem.strata, strict=True):
        if abs(column).max() > 1 or np.ptp(column.reshape(-1, problem.sizes[stratum]), 1).any():
            raise ValueError(f"A design for {problem} is not allowed.")
    X = np.column_stack([runs[:, list(term)].prod(axis=1) for term in [(), *problem.terms]])
    V = sum(
        ratio * np.kron(np.eye(len(runs) // size), np.ones((size, size)))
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
    shapes = zip(problem.counts, (*problem.ratios, 1), strict=True)
    strata = [
        plots.Plot(level=len(problem.ratios) - k, size=count, ratio=ratio)
        for k, (count, ratio) in enumerate(shapes)
    ]
    levels = [-1, 0, 1] if problem.model == "quad" else [-1, 1]
    factors = [
        Factor(name, strata[k], type="continuous", levels=levels)
        for name, k in zip(problem.names, problem.strata, strict=True)
    ]
    rows = model2Y2X(partial_rsm_names(dict.fromkeys(problem.names, problem.model)), factors)
    parameters = plots.create_parameters(factors, plots.default_fn(factors, metric.Dopt(), rows))
    design, _ = plots.create_splitk_plot_design(parameters, n_tries=starts)
    return root_of_determinant(problem, design.to_numpy(dtype=float))


def with_oed(problem, clock, seconds=None):
    """A cell with the value and the time; and the bound on the efficiency."""
    import oed

    started, names, runs = clock(), np.array(problem.names), math.prod(problem.counts)
    formula = " + ".join(f"I({' * '.join(names[list(term)])})" for term in problem.terms)
    model = oed.Candidates.from_formula(formula, oed.Region(dict.fromkeys(problem.names, (-1, 1))))
    blocks = [
        oed.Blocks([size] * (runs // size), ratio, names[problem.strata == k].tolist(), f"plot {k}")
        for k, (size, ratio) in enumerate(zip(problem.sizes, problem.ratios, strict=False))
    ]
    design = oed.Design(model, "D", total=runs, integer=True, blocks=blocks or None)
    limit = seconds and max(0.9 * seconds - (clock() - started), 0.0)
    with warnings.catch_warnings(action="ignore", category=oed.ConvergenceWarning):
        solution = design.solve(time_limit=limit, progress=False)
    spent = clock() - started
    value = root_of_determinant(problem, solution.run_sheet()[problem.names].to_numpy())
    return f"{value:.4f} in {spent:.2f} s", solution.efficiency_bound


def main(doc, problems, clock, first=lambda: None):
    """Call `first`, and then compare. The script runs again, with --peer, for pyoptex's side."""
    parser = new_parser(doc)
    parser.add_argument("--peers-python", default=sys.executable, help="one that has pyoptex")
    parser.add_argument("--starts", type=int, default=30, help="random starts for pyoptex")
    parser.add_argument("--peer", action="store_true", help=SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        for problem in WARM_UPS:
            with_pyoptex(problem, 2)
        works = (partial(with_pyoptex, problem, options.starts) for problem in problems.values())
        answer([timed(work, clock=clock) for work in works])
        return

    for problem in WARM_UPS:
        with_oed(problem, clock)
    first()
    results = ask(options.peers_python, *sys.argv, "--peer")
    header("Problem", "pyoptex", "oed in that time", "oed by default", "Bound")
    for (name, problem), (value, seconds) in zip(problems.items(), results, strict=True):
        hurried, _ = with_oed(problem, clock, seconds)
        default, bound = with_oed(problem, clock)
        row(name, f"{value:.4f} in {seconds:.2f} s", hurried, default, f"{bound:.1%}")
