"""Figure 2 of Sagnol (2012): when to check for toll evaders, under two models of time.

With independent periods the effort follows the traffic. Under an autoregression it moves to the
quiet hours, when a check is more accurate. The paper's own data are not public.

    python examples/figure2.py
    python examples/figure2.py --data FOLDER
    python examples/figure2.py --ends

--ends compares the paper's autoregression with a stationary start and with a cyclic day.
FOLDER holds traffic/abilene_links.csv, traffic/abilene_2004-03-02_hourly.csv (columns time,
origin, destination and volume) and the TNTP files of tntp/Berlin-Friedrichshain.
"""

import argparse
from pathlib import Path

import numpy as np
from backbones import backbone
from matplotlib.figure import Figure

from oed.network import Network, TollEvasion, read_network
from oed.temporal import ar1, independent

HOURS = np.arange(0, 25, 3)
# An invented working day: the traffic in each slot, relative to the daily mean.
SYNTHETIC_DAY = np.array([0.25, 0.45, 1.45, 1.3, 1.25, 1.55, 1.15, 0.6])


def over_the_day(demands):
    return {pair: volume * SYNTHETIC_DAY for pair, volume in demands.items()}


def packaged_networks(name):
    graph = backbone(f"sndlib/{name}")
    title = f"SNDlib's {name}: real demands, synthetic day profile"
    return {title: Network(graph, over_the_day(graph.graph["demands"]))}


def networks_from_files(folder):
    traffic, berlin = folder / "traffic", folder / "tntp" / "Berlin-Friedrichshain"
    day = read_network(traffic / "abilene_links.csv", traffic / "abilene_2004-03-02_hourly.csv")
    roads = berlin / "friedrichshain-center_net.tntp"
    trips = read_network(roads, berlin / "friedrichshain-center_trips.tntp")
    demands = dict(zip(trips.pairs, trips.volumes, strict=True))
    return {
        "Abilene: measured on 2 March 2004": day.merge_periods(8),
        "Berlin-Friedrichshain: real trips, synthetic day profile": read_network(
            roads, over_the_day(demands)
        ),
    }


def solve(network, checks=100, ends=False):
    """The A-optimal designs of the models, with P = 0.5·I and Q^½ = 0.025·Diag(mean volume)."""
    periods = network.monitors_by_period(noise=TollEvasion(rate=0.05, checks=checks))
    Q = (0.025 * network.volumes.mean(axis=1)) ** 2
    if ends:
        return {
            "AR1, free start": ar1(periods, 0.5, Q).solve(),
            "AR1, stationary start": ar1(periods, 0.5, Q, stationary=True).solve(),
            "AR1, cyclic day": ar1(periods, 0.5, Q, cyclic=True).solve(),
        }
    return {
        "independent periods (3)": independent(periods).solve(),
        "AR1 process (6)–(7)": ar1(periods, 0.5, Q).solve(),
    }


def shares(network, solutions):
    """Each period's percentage of the traffic, and of each design's effort."""
    traffic = network.volumes.sum(axis=0)
    efforts = {model: 100 * solution.by_period() for model, solution in solutions.items()}
    return {"traffic": 100 * traffic / traffic.sum(), **efforts}


def draw(ax, title, percentages):
    middles = (HOURS[:-1] + HOURS[1:]) / 2
    (_, traffic), *efforts = percentages.items()
    ax.bar(middles, traffic, width=2.8, color="0.85", label="traffic")
    for (model, effort), style in zip(efforts, ["o-", "s--", "^:"], strict=False):
        ax.plot(middles, effort, style, label=f"effort, {model}", clip_on=False, zorder=3)
    ax.set(xlabel="hour of the day", ylabel="share of the day (%)", xticks=HOURS, xlim=(0, 24))
    ax.set_title(title, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder holding traffic/ and tntp/")
    parser.add_argument("--network", default="geant", help="an SNDlib network, without --data")
    parser.add_argument("--checks", type=float, default=100, help="vehicles checked in a day")
    parser.add_argument("--ends", action="store_true", help="compare ways to start the AR1 day")
    parser.add_argument("--output", type=Path, default=Path("figure2.png"))
    options = parser.parse_args(arguments)
    if options.data is None:
        networks = packaged_networks(options.network)
    else:
        networks = networks_from_files(options.data)

    figure = Figure(figsize=(2.5 + 5 * len(networks), 4.2), layout="constrained")
    axes = figure.subplots(1, len(networks), squeeze=False)[0]
    for ax, (title, network) in zip(axes, networks.items(), strict=True):
        solutions = solve(network, options.checks, options.ends)
        percentages = shares(network, solutions)
        draw(ax, title, percentages)
        print(f"{title} ({len(network.links)} links, {len(network.pairs)} pairs)")
        print(f"  {'percent, from hour':24}" + "".join(f"{hour:7d}" for hour in HOURS[:-1]))
        for label, values in percentages.items():
            print(f"  {label:24}" + "".join(f"{value:7.2f}" for value in values))
        if options.ends:
            for model, solution in solutions.items():
                print(f"  total variance, {model}: {solution.value:.6g}")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(
        *entries, loc="outside lower center", ncols=2 if options.ends else 3, frameon=False
    )
    figure.savefig(options.output, dpi=120)
    print(f"Wrote {options.output}")


if __name__ == "__main__":
    main()
