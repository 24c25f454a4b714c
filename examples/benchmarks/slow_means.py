"""D-optimal designs for means that solve an ODE, beside the usual way. See docs/performance.md.

python examples/benchmarks/slow_means.py

The usual way takes one central difference for each parameter on a grid, and weighs its points.
The closed form of each ODE gives the true efficiency of both plans.
"""

import numpy as np
from harness import header, row, timed
from scipy.integrate import solve_ivp

import oed

GUESS = {"k1": 0.7, "k2": 0.2, "E1": 5000.0, "E2": 7000.0}
REGION = oed.Region({"time": (0.1, 20), "temp": (300, 360)})
GRID = 31
STEP = 1e-3  # of the guess


def rates(point, theta):
    coldness = 1 / point["temp"] - 1 / 330
    return [theta[f"k{i}"] * np.exp(-theta[f"E{i}"] * coldness) for i in (1, 2)]


def integrated(point, theta, method):
    """The amounts of A and B in A → B → C."""
    k1, k2 = rates(point, theta)

    def change(_, y):
        return [-k1 * y[0], k1 * y[0] - k2 * y[1]]

    return solve_ivp(change, (0, point["time"]), [1, 0], method, rtol=1e-8, atol=1e-10).y[:, -1]


def closed_form(point, theta):
    k1, k2 = rates(point, theta)
    left = np.exp(-k1 * point["time"])
    return np.array([left, k1 / (k2 - k1) * (left - np.exp(-k2 * point["time"]))])


def with_oed(mean):
    return oed.Design(oed.Candidates.from_model(mean, REGION, GUESS), "D").solve().to_frame()


def on_grid(mean):
    grid = REGION.grid(GRID)

    def rows(point):
        slopes = []
        for name, value in GUESS.items():
            above, below = (mean(point, GUESS | {name: value * (1 + s)}) for s in (STEP, -STEP))
            slopes.append((above - below) / (2 * STEP * value))
        return oed.Experiment(np.column_stack(slopes))

    solution = oed.Design([rows(point) for point in grid.to_dict("records")], "D").solve()
    return grid.assign(weight=solution.weights).query("weight > 0").rename_axis("point")


def on_list(mean):
    points = [(t, temp) for t in np.linspace(0.5, 20, 10) for temp in np.linspace(300, 360, 6)]
    oed.Candidates.from_model(mean, [{"time": t, "temp": temp} for t, temp in points], GUESS)
    return len(points)


def measured(work, method, responses):
    calls = 0

    def mean(point, theta):
        nonlocal calls
        calls += 1
        return integrated(point, theta, method)[responses]

    result, seconds = timed(lambda: work(mean))
    return result, calls, seconds


def compare(name, method, responses):
    exact = oed.Candidates.from_model(lambda *given: closed_form(*given)[responses], REGION, GUESS)
    design = oed.Design(exact, "D")
    best, own = design.solve().value, None
    for way, work in (("oed, on the region", with_oed), (f"{GRID} × {GRID} grid", on_grid)):
        plan, calls, seconds = measured(work, method, responses)
        own = own or seconds
        efficiency = best / design.value(plan)
        row(name, way, f"{calls:,}", f"{seconds:.1f}", f"{seconds / own:.2f}", f"{efficiency:.4%}")
    points, calls, seconds = measured(on_list, method, responses)
    way = f"oed, rows at {points} points"
    row(name, way, f"{calls / points:.1f} a point", f"{seconds:.1f}", "", "")


if __name__ == "__main__":
    header("Mean", "Way", "Calls", "Seconds", "Ratio to oed", "Efficiency")
    compare("B, by RK45", "RK45", [1])
    compare("A and B, by LSODA", "LSODA", [0, 1])
