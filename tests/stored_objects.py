"""Objects of every kind that a user may pickle, made with public names only.

The files in tests/stored hold what each release made of them. To add a release, run
`python tests/stored_objects.py FILE` with it and the oldest versions of the dependencies, whose
pickles the later ones can load.
"""

import gzip
import pickle
import sys

import networkx as nx
import numpy as np
import pandas as pd

import oed
from oed import network, temporal

GRID = np.linspace(-1, 1, 5)


def growth(point, theta):
    return theta["top"] * point["x"] / (theta["half"] + point["x"])


def price(point):
    return 1 + point["x"] ** 2


def is_small(point):
    return point["x"] <= 8


def noisier(point):
    return 2 + point["x"]


def of_first_release():
    rows = oed.Candidates.from_rows(np.vander(GRID, 3, increasing=True), names=list("abcde"))
    capped = oed.Design(rows, "A", prior=oed.Experiment([0, 1, 0], 2.0), total=4)
    capped = capped.subject_to(capped.w <= 1)
    formula = oed.Candidates.from_formula("x + I(x**2)", pd.DataFrame({"x": GRID}))
    demands = {("A", "C"): [2, 6], ("C", "B"): [3, 1]}
    net = network.Network(nx.path_graph("ABC"), demands, access_links=True)
    designs = {
        "list": oed.Design(rows, "D"),
        "capped": capped,
        "runs": oed.Design(rows, "D", total=6, integer=True),
        "slope": oed.Design(rows, oed.COptimal([0, 1, 0])),
        "kiefer": oed.Design(rows[::2], oed.Kiefer(-2)),
        "moments": oed.Design(rows, oed.IOptimal(np.eye(3))),
        "formula": oed.Design(formula, "G"),
        "network": oed.Design(net.monitors("destination"), "E"),
        "ar1": temporal.ar1(net.monitors_by_period(noise=network.TollEvasion(0.1, 50)), 0.5, 1.0),
        "steady": temporal.steady_state(net.monitors(), 1.0),
    }
    listed = designs["list"]
    others = {
        "experiment": oed.Experiment([[1, 0], [1, 1]], [[2, 1], [1, 2]], name="pair"),
        "network": net,
        "weights": listed.w,
        "sum": listed.w.loc[["a", "b"]].sum(),
        "constraint": listed.w[0] <= 0.25,
        "compiled": listed.compile(),
        "comparison": oed.compare(listed, ["newton", oed.Multiplicative()]),
        "estimate": listed.solve().estimate([1, 2, 5]),
        "solver": oed.Exchange(max_iterations=7),
    }
    return designs, others


def of_second_release(designs, others):
    from oed import robust

    line = oed.Region({"x": (-1, 1)})
    parabola = oed.Candidates.from_formula("x + I(x**2)", line)
    doses = oed.Region({"x": (0, 10)}, where=is_small)
    curve = oed.Candidates.from_model(growth, doses, {"top": 1.0, "half": 2.0})
    levels = oed.Region({"x": [-1, 1], "oven": ["cold", "hot"]})
    plots = oed.Candidates.from_formula("x + oven", levels)
    logits = {
        name: oed.Design(
            oed.Candidates.from_formula("x", {"x": 3 * GRID}, family="binomial", theta=[at, 1]), "D"
        )
        for name, at in (("low", -1), ("high", 1))
    }
    free, net = oed.Design(parabola, "D"), others["network"]
    sites = network.Sites(existing=[("A", "B")])
    designs |= {
        "region": free,
        "average": oed.Design(parabola, "I"),
        "made": oed.Design(parabola, "D", prior=parabola.at({"x": [0]}), total=2, integer=True),
        "priced": free.subject_to(price @ free.w <= 1.5),
        "curve": oed.Design(curve, "D"),
        "blocks": oed.Design(parabola, "D", integer=True, blocks=oed.Blocks({"am": 3, "pm": 3})),
        "split": oed.Design(plots, "D", integer=True, blocks=oed.Blocks([2] * 4, 1, ["oven"])),
        "bayesian": robust.bayesian(logits, [1, 3]),
        "maximin": robust.maximin(logits),
        "compound": robust.bayesian([free, oed.Design(parabola, "A")]),
        "limited": designs["slope"].subject_to(designs["list"].efficiency >= 0.9),
        "stations": network.station_design(net, 1, prior=net.prior(0.5), sites=sites),
    }
    stations = designs["stations"].solve().stations()
    roads = nx.cycle_graph("ABCD")
    nx.set_edge_attributes(roads, 1.0, "free_flow_time")
    nx.set_edge_attributes(roads, 4.0, "capacity")
    others |= {
        "noisy": oed.Candidates.from_formula("poly(x, 2)", {"x": GRID}, noisier),
        "lambda": oed.Candidates.from_formula("x", {"x": GRID}, lambda point: 3.0),
        "region": oed.Region({"a": (0, 1), "b": (0, 1)}, where="a + b == 1"),
        "spending": free.w,
        "total": 2 * (price @ free.w) - 1,
        "budget": price @ free.w <= 1.5,
        "efficiency": designs["list"].efficiency,
        "report": free.report({"x": [-1, 0, 1, 1]}),
        "judged": free.certify({"x": [-0.5, 0, 0.5]}),
        "scenarios": designs["maximin"].solve().scenarios,
        "trade-off": robust.trade_off([designs["list"], designs["slope"]], 2),
        "stations": stations,
        "error curve": stations.curve(),
        "failures": network.Network(roads, routing="equilibrium").failures(),
        "noise": [network.PacketSampling(0.5), network.RelativeError(0.1)],
    }
    others["noisy"].at({"x": [0.25]})


def matrix(point):
    return np.outer([1, point["x"]], [1, point["x"]])


def of_third_release(designs, others):
    water = {"water": ["off", "on"], "flow": (0, 2)}
    water = oed.Region(water, where=["flow == 0 if water == 'off'", "flow >= 1 if water == 'on'"])
    blend = oed.Region(
        dict.fromkeys("abc", (0, 1)), where=["a + b + c == 1", "nonzero(a, b, c) <= 2"]
    )
    cube = oed.Region({name: [-1, 1] for name in ("oven", "tray", "x")})
    strata = [
        oed.Blocks([4] * 4, 1, ["oven"], name="day"),
        oed.Blocks([2] * 8, 0.5, ["tray"], name="load"),
    ]
    line = oed.Design(oed.Candidates.from_formula("x", {"x": GRID}), "D", total=4, integer=True)
    fit = line.fit({"x": [-1, -1, 1, 1], "y": [1, 3, 5, 7]}, "y")
    groups = oed.Design(oed.Candidates.from_formula("g", {"g": list("pqr")}), "D")
    matrices = oed.Candidates.from_information(matrix, oed.Region({"x": (-1, 1)}))
    plots = oed.Candidates.from_formula("oven + tray + x", cube)
    designs |= {
        "conditional": oed.Design(oed.Candidates.from_formula("water + flow", water), "D"),
        "sparse blend": oed.Design(oed.Candidates.from_formula("0 + a + b + c", blend), "A"),
        "strata": oed.Design(plots, "D", integer=True, blocks=strata),
        "second stage": line.after(fit),
        "matrices": oed.Design(matrices, "A"),
    }
    net = network.Network(nx.path_graph("AB"), {("A", "B"): 100})
    flows = net.estimate({("A", "B"): 125}, prior=net.prior(0.25), noise=network.RelativeError(0.2))
    week = network.Network(nx.path_graph("AB"), {("A", "B"): [90, 110, 95, 105]})
    sampled = net.monitors("destination", noise=network.PacketSampling(0.1, packets_per_unit=50))
    others |= {
        "fit": fit,
        "f-tests": groups.report({"g": list("pqr") * 4}, effect={"g": 2}),
        "study": oed.compare({"d": designs["list"], "c": designs["slope"]}, ["newton"], repeats=2),
        "history": designs["list"].solve().history,
        "flows": flows,
        "residuals": flows.residuals(),
        "posterior": flows.posterior,
        "by zone": net.prior(0.15, origins=0.2),
        "learnt": week.prior_from_history(),
        "readings": oed.Design(sampled, "A").solve().simulate([100]),
    }


def everything():
    designs, others = of_first_release()
    if hasattr(oed, "Region"):
        of_second_release(designs, others)
    if hasattr(oed, "Algorithm"):
        of_third_release(designs, others)
    solutions = {name: design.solve() for name, design in designs.items()}
    for used in (*solutions.values(), *others.values()):  # which fills their caches
        str(used), str(getattr(used, "scenarios", None))
    return {"designs": designs, "solutions": solutions, "others": others}


if __name__ == "__main__":
    import stored_objects  # so that the functions are not stored as those of __main__

    with gzip.open(sys.argv[1], "wb") as file:
        pickle.dump(stored_objects.everything(), file, protocol=4)
