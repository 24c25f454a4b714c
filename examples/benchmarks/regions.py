"""Designs on regions and in blocks, beside published ones and pyoptex. See docs/performance.md.

python examples/benchmarks/regions.py [--peers-python OTHER/bin/python]

pyoptex runs in a process of its own, after a warm-up. oed then gets the time that it took as its
limit, with the building of its model and its bound inside. One formula here values both designs.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import time

import numpy as np

# The model, the factors, how many of them are hard to change, the blocks and their size.
PROBLEMS = {
    "Quadratic, 10 factors, 80 runs": ("quad", 10, 0, 1, 80),
    "Main effects, 30 factors, 48 runs": ("lin", 30, 0, 1, 48),
    "Split plot, quadratic, 2 + 3 factors, 10 × 4 runs": ("quad", 5, 2, 10, 4),
    "Split plot, interactions, 3 + 5 factors, 12 × 5 runs": ("tfi", 8, 3, 12, 5),
}
WARM_UPS = [("quad", 2, 0, 1, 8), ("quad", 2, 1, 4, 3)]
THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"]


def terms(model, count):
    pairs = itertools.combinations_with_replacement if model == "quad" else itertools.combinations
    return [(i,) for i in range(count)] + ([] if model == "lin" else list(pairs(range(count), 2)))


def root_of_determinant(problem, runs):
    model, count, hard, blocks, size = problem
    runs = np.array(runs)
    if abs(runs).max() > 1 or np.ptp(runs.reshape(blocks, size, -1)[..., :hard], axis=1).any():
        raise ValueError(f"A design for {problem} is not allowed.")
    X = np.column_stack([runs[:, list(term)].prod(axis=1) for term in [(), *terms(model, count)]])
    V = np.eye(len(X)) + bool(hard) * np.kron(np.eye(blocks), np.ones((size, size)))
    return np.exp(np.linalg.slogdet(X.T @ np.linalg.solve(V, X))[1] / X.shape[1])


def with_pyoptex(problem, starts):
    """Coordinate exchange with update formulas, on the levels that the model needs."""
    from pyoptex._seed import set_seed
    from pyoptex.doe.fixed_structure import Factor
    from pyoptex.doe.fixed_structure import splitk_plot as plots
    from pyoptex.doe.fixed_structure.splitk_plot import metric
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    model, count, hard, blocks, size = problem
    set_seed(0)
    run, plot = plots.Plot(level=0, size=size), plots.Plot(level=1, size=blocks, ratio=1)
    levels = [-1, 0, 1] if model == "quad" else [-1, 1]
    factors = [
        Factor(f"x{i}", plot if i < hard else run, type="continuous", levels=levels)
        for i in range(count)
    ]
    rows = model2Y2X(partial_rsm_names({factor.name: model for factor in factors}), factors)
    parameters = plots.create_parameters(factors, plots.default_fn(factors, metric.Dopt(), rows))
    design, _ = plots.create_splitk_plot_design(parameters, n_tries=starts)
    return design.to_numpy(dtype=float).tolist()


def with_oed(problem, seconds=None):
    import oed

    started, (model, count, hard, blocks, size) = time.perf_counter(), problem
    names = [f"x{i}" for i in range(count)]
    formula = " + ".join(f"I({' * '.join(names[i] for i in t)})" for t in terms(model, count))
    candidates = oed.Candidates.from_formula(formula, oed.Region(dict.fromkeys(names, (-1, 1))))
    grouped = oed.Blocks([size] * blocks, 1.0, names[:hard]) if hard else None
    design = oed.Design(candidates, "D", total=blocks * size, integer=True, blocks=grouped)
    limit = seconds and max(0.9 * seconds - (time.perf_counter() - started), 0.0)
    solution = design.solve(time_limit=limit, progress=False)
    value = root_of_determinant(problem, solution.run_sheet()[names].to_numpy())
    return f"{value:.4f} in {time.perf_counter() - started:.2f} s", solution.efficiency_bound


def peer(starts):
    results = []
    for problem in [*WARM_UPS, *PROBLEMS.values()]:
        started = time.perf_counter()
        runs = with_pyoptex(problem, starts)
        results.append((root_of_determinant(problem, runs), time.perf_counter() - started))
    print("\n" + json.dumps(results[len(WARM_UPS) :]))


def side_by_side(options):
    command = [options.peers_python, __file__, "--peer", "--starts", str(options.starts)]
    environment = os.environ | dict.fromkeys(THREADS, "1")
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"pyoptex failed. Install it, or pass --peers-python.\n{done.stderr[-500:]}")
    for problem in WARM_UPS:
        with_oed(problem)
    print("| Problem | pyoptex | oed in that time | oed by default | Bound |")
    results = json.loads(done.stdout.splitlines()[-1])
    for (name, problem), (value, seconds) in zip(PROBLEMS.items(), results, strict=True):
        (hurried, _), (default, bound) = with_oed(problem, seconds), with_oed(problem)
        print(f"| {name} | {value:.4f} in {seconds:.2f} s | {hurried} | {default} | {bound:.1%} |")


def published():
    import oed

    def concentration(point, theta):
        a, e, s = theta
        return s * (np.exp(-e * point["x"]) - np.exp(-a * point["x"]))

    def local(mean, high, theta, target=None):
        model = oed.Candidates.from_model(mean, oed.Region({"x": (0, high)}), theta)
        return oed.Design(model, "D" if target is None else oed.COptimal(model.gradient(target)))

    def formula(text, region, **options):
        return oed.Design(oed.Candidates.from_formula(text, region), "D", integer=True, **options)

    drug, square = (concentration, 48, [4.298, 0.05884, 21.8]), dict.fromkeys("uv", (-1, 1))
    cut = oed.Region(square, where=["v <= 0.28 - 1.08 * u", "v >= -0.76 - 0.36 * u"])

    def blend(count, most, runs, highest=1.0):
        parts = [f"x{i}" for i in range(count)]
        where = [" + ".join(parts) + " == 1", f"nonzero({', '.join(parts)}) <= {most}"]
        region = oed.Region(dict.fromkeys(parts, (0, highest)), where=where)
        return formula("0 + " + " + ".join(parts), region, total=runs)

    cases = {
        "Concentration, D": lambda: local(*drug),
        "Its time to the peak": lambda: local(*drug, lambda t: np.log(t[0] / t[1]) / (t[0] - t[1])),
        "Least effective dose, Emax": lambda: local(
            lambda p, t: t[0] + t[1] * p["x"] / (t[2] + p["x"]),
            150,
            [0, 2 / 3, 25],
            lambda t: 0.2 * t[2] / (t[1] - 0.2),
        ),
        "The same, exponential": lambda: local(
            lambda p, t: t[0] + t[1] * np.expm1(p["x"] / t[2]),
            150,
            [0, 0.4 / np.expm1(150 / 85), 85],
            lambda t: t[2] * np.log1p(0.2 / t[1]),
        ),
        "Two exponentials, c": lambda: local(
            lambda p, t: t[0] * np.exp(t[1] * p["x"]) + t[2] * np.exp(t[3] * p["x"]),
            1,
            [1, 0.5, 1, 1],
            lambda t: t @ [0.5, 1, 1, 1],
        ),
        "Constrained cubic, 15 runs": lambda: formula(
            "u * v + I(u**2) + I(v**2) + I(u**3) + I(v**3) + I(u**2 * v) + I(u * v**2)",
            cut,
            total=15,
        ),
        "Split plot, 9 × 3 runs": lambda: formula(
            "(w + a + b)**2 + I(w**2) + I(a**2) + I(b**2)",
            oed.Region({name: [-1, 0, 1] for name in "wab"}),
            blocks=oed.Blocks([3] * 9, 1.0, ["w"]),
        ),
        "8 five-level factors, 400 runs": lambda: formula(
            " + ".join("abcdefgh"),
            oed.Region({name: list("VWXYZ") for name in "abcdefgh"}),
            total=400,
        ),
        "At most 3 of 20 ingredients, linear blend, 30 runs": lambda: blend(20, 3, 30),
        "The same, none above 40%": lambda: blend(20, 3, 30, 0.4),
        "At most 5 of 40, none above 30%, 60 runs": lambda: blend(40, 5, 60, 0.3),
        "40 ten-level factors, linear, 60 runs": lambda: formula(
            " + ".join(f"x{i}" for i in range(40)),
            oed.Region({f"x{i}": range(10) for i in range(40)}),
            total=60,
        ),
    }
    with_oed(WARM_UPS[0])
    print("| Problem | Time | Value | Its reciprocal | Efficiency | From | Points |")
    for name, build in cases.items():
        started = time.perf_counter()
        found = build().solve(progress=False)
        seconds, table = time.perf_counter() - started, found.to_frame()
        figures = f"{found.value:.7g} | {1 / found.value:.7g} | {found.efficiency_bound:.4%}"
        points = table["x"].tolist() if "x" in table else len(table)
        print(f"| {name} | {seconds:.2f} s | {figures} | {found.bound_source} | {points} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers-python", default=sys.executable, help="has pyoptex")
    parser.add_argument("--starts", type=int, default=30, help="random starts for pyoptex")
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        peer(arguments.starts)
    else:
        published()
        side_by_side(arguments)
