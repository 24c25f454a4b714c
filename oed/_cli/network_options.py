"""The options of `oed network` and `oed flows`."""

import argparse

from .arguments import Add, adder, count, fraction, positive, real
from .common_options import output_options

_OWN_ERRORS = "or each flow's own: a table with origin, destination, and share or sd"
_OBSERVED = ["od", "destination", "total"]


def _file_options(command: argparse.ArgumentParser) -> Add:
    group = command.add_argument_group("network")
    add = adder(group)
    add("--demands", "FILE", "the traffic: one file, or one for each period", nargs="+")
    add("--matrix", "NAME", "the matrix of an OMX file, or one for each period", nargs="+")
    add("--lookup", "NAME", "the list in an OMX file that names its zones")
    add(
        "--column",
        "ROLE=HEADING",
        "your own headings in any table, such as volume=Tons; time= says that there is none",
        type=_heading,
        nargs="+",
    )
    add("--positions", "FILE", "coordinates for the map: TNTP, GeoJSON, or CSV with node,x,y")
    either = adder(group.add_mutually_exclusive_group())
    either("--weight", "NAME", "the attribute or column to route on (default: the format's own)")
    either("--hops", None, "route on hop counts")
    either = adder(group.add_mutually_exclusive_group())
    either("--directed", None, "each row of a CSV file is a one-way link")
    either("--undirected", None, "each row of a CSV file goes both ways")
    either = adder(group.add_mutually_exclusive_group())
    either(
        "--routing",
        ["ecmp", "single", "equilibrium"],
        "split flows over tied shortest paths (default), take one, or allow for congestion",
    )
    either("--routes", "FILE", "your own routes: CSV with each pair's paths, or link fractions")
    add("--zones", "NODE", "the nodes without through traffic (default: the file's)", nargs="+")
    add("--access-links", None, "let each node's ingress and egress be monitored too")
    return add


def flows_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="NETWORK", help="the links, as for `oed network`")
    _file_options(command)

    add = adder(command.add_argument_group("readings"))
    add("--counts", "FILE", "a table of counts by link, with or without periods")
    add("--relative-error", "E", "that of a count (default: 0.05)", type=fraction)
    add("--samples", "FILE", "tables of readings by flow or by destination", nargs="+")
    add("--sampling-rate", "P", "the fraction of packets, where a row has none", type=positive)
    add("--packets-per-unit", "N", "the packets in a period for one unit of volume", type=positive)
    add("--unlisted", ["zero", "gap"], "what sampled traffic without a row reads (default: gap)")

    add = adder(command.add_argument_group("prior"))
    add(
        "--prior",
        ["demands", "history", "gravity"],
        "start from the demands (default), learn from their periods, or from the access counts",
    )
    add("--known-to", "E", "each flow's relative error beforehand (default: 0.5)", type=positive)
    add("--known-to-file", "FILE", _OWN_ERRORS)
    add("--origin-error", "E", "a further one, common to an origin's flows", type=positive)
    add("--destination-error", "E", "and one common to a destination's", type=positive)
    add("--cycle", "N", "history: the traffic repeats after N periods (default: 1)", type=count)

    add = adder(command.add_argument_group("estimate"))
    add("--filter", None, "let each period learn from those before it too")
    add("--reassign", "N", "equilibrium: route the estimate anew, N times", type=count)
    add("--allow-negative", None, "do not keep the flows from going below zero")

    add = output_options(command, ["counts", "map"], "both", ".csv, .tntp, .omx or .json")
    add("--residuals", "FILE", "write each reading's fit to a .csv file")


def network_options(command: argparse.ArgumentParser) -> None:
    add = _file_options(command)
    add("--roads-only", None, "put no monitor on a connector, which joins a zone to the roads")

    add = adder(command.add_argument_group("monitors"))
    add(
        "--observe",
        _OBSERVED,
        "tell flows apart (default), or only destinations, or just count",
    )
    add("--at", ["links", "nodes"], "where monitors stand (default: links)")
    add(
        "--noise",
        ["unit", "toll", "sampling", "relative"],
        "variance 1 (default), checks, packet samples, or a relative error",
    )
    add("--relative-error", "E", "relative: that of a reading (default: 0.05)", type=fraction)
    add("--evasion-rate", "P", "toll: the fraction of evaders (default: 0.05)", type=fraction)
    add("--checks", "N", "toll: vehicles checked with weight 1 (default: 100)", type=positive)
    add(
        "--sampling-rate",
        "P",
        "sampling: the fraction of packets at weight 1 (default: 0.001)",
        type=positive,
    )
    add(
        "--packets-per-unit",
        "N",
        "sampling: the packets in a period for one unit of volume (default: 1)",
        type=positive,
    )
    add("--packets", "N", "sampling: sample at most N packets in a period", type=positive)
    add("--link-counts", None, "every link's total load is known too, at no cost")
    add("--count-variance", "V", "the variance of such a count (default: 1)", type=positive)
    add("--known-to", "E", "each flow is known already, with this relative error", type=positive)
    add("--known-to-file", "FILE", _OWN_ERRORS)
    add("--target-file", "FILE", "estimate only these flows: CSV with origin,destination")

    add = adder(command.add_argument_group("stations"))
    add("--monitors --stations", "N", "choose N new stations, each with weight 1", type=count)
    add("--sites", "FILE", "CSV of sites, each eligible, existing or forbidden, with its cost")
    add(
        "--kind",
        "NAME=OBSERVE,ERROR[,COST]",
        "kinds of station that compete, such as loop=total,5%%,1 survey=od,20%%,12",
        type=_kind,
        nargs="+",
    )

    add = adder(command.add_argument_group("robustness"))
    add("--failures", None, "plan for the intact network and for each single link failure")
    add("--scenarios", None, "plan for each period, or each --demands file, as a scenario")
    add(
        "--robust",
        ["maximin", "minimax", "bayesian"],
        "the best worst efficiency (default), worst value (default for whole runs and stations), "
        "or mean",
    )

    add = adder(command.add_argument_group("time (default: the mean demands over the periods)"))
    add("--time", ["independent", "ar1", "steady-state"], "how the flows change between periods")
    add(
        "--periods",
        "N",
        "merge the demands' periods into N, for --time or --scenarios",
        type=count,
    )
    add(
        "--persistence",
        "P",
        "ar1: the fraction of a deviation that lasts (default: 0.5)",
        type=real,
    )
    add("--cyclic", None, "ar1: the first period follows the last, as in a day that repeats")
    add("--stationary", None, "ar1: the first period's deviation is as large as any other's")
    add(
        "--drift",
        "E",
        "ar1, steady-state: the standard deviation of a flow's change in one period, relative "
        "to its mean volume (default: 0.025)",
        type=positive,
    )


def station_output_options(command: argparse.ArgumentParser) -> None:
    add = adder(command.add_argument_group("further output"))
    add("--geojson", "FILE", "write the monitors in use to a .geojson file, for a GIS")
    add("--curve", "FILE", "the error against the number of stations: .png, .svg, .pdf or .csv")
    add(
        "--curve-at",
        "N",
        "the numbers to try (default: up to twice the plan's)",
        type=count,
        nargs="+",
    )


def _kind(text: str) -> tuple[str, str, float, float | None]:
    """Its name, what it observes, its relative error and its cost."""
    name, _, description = text.partition("=")
    observe, *numbers = (part.strip().lower() for part in description.split(","))
    if not name.strip() or observe not in _OBSERVED or len(numbers) not in (1, 2):
        raise argparse.ArgumentTypeError(
            "expected a name, od or destination or total, a relative error and perhaps a cost, "
            f"as in loop=total,0.05,1200, not {text!r}"
        )
    error, *cost = numbers
    relative = positive(error[:-1]) / 100 if error.endswith("%") else fraction(error)
    return name.strip(), observe, relative, real(cost[0]) if cost else None


def _heading(text: str) -> tuple[str, str | None]:
    role, equals, heading = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=HEADING, as in volume=Tons, not {text!r}")
    return role.strip().lower(), heading.strip() or None
