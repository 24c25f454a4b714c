"""Designs on regions and in blocks, beside published ones and pyoptex. See docs/performance.md.

python examples/benchmarks/regions.py [--peers-python OTHER/bin/python] [--starts N]

split_plots.py says how the comparison with pyoptex is made.
"""

import time

import numpy as np
from harness import header, row, timed
from split_plots import Problem, main

PROBLEMS = {
    "Quadratic, 10 factors, 80 runs": Problem("quad", (10,), (80,)),
    "Main effects, 30 factors, 48 runs": Problem("lin", (30,), (48,)),
    "Split plot, quadratic, 2 + 3 factors, 10 × 4 runs": Problem("quad", (2, 3), (10, 4), (1,)),
    "Split plot, interactions, 3 + 5 factors, 12 × 5 runs": Problem("tfi", (3, 5), (12, 5), (1,)),
}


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
    header("Problem", "Time", "Value", "Its reciprocal", "Efficiency", "From", "Points")
    for name, build in cases.items():
        found, seconds = timed(lambda build=build: build().solve(progress=False))
        table = found.to_frame()
        figures = f"{found.value:.7g}", f"{1 / found.value:.7g}", f"{found.efficiency_bound:.4%}"
        points = table["x"].tolist() if "x" in table else len(table)
        row(name, f"{seconds:.2f} s", *figures, found.bound_source, points)


if __name__ == "__main__":
    main(__doc__, PROBLEMS, time.perf_counter, first=published)
