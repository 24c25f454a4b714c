"""The commands' options and their help."""

import argparse
import math
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from .._errors import OEDError
from .._model.report import ROWS

WHOLE_RUNS_TIME_LIMIT = 60.0

_EXAMPLES = {
    "network": """
  oed network roads_net.tntp --demands roads_trips.tntp --noise toll --plot plan.png
  oed network links.csv --demands day.csv --noise toll --periods 8 --time ar1
  oed network backbone.gml --known-to 0.5 --monitors 5 --output monitors.csv
  oed network roads_net.tntp --demands roads_trips.tntp --routing equilibrium --roads-only \\
      --observe total --noise relative --known-to 0.5 --sites sites.csv --stations 20""",
    "solve": """
  oed solve rows.csv --criterion D
  oed solve grid.csv --formula "temp * time + I(temp**2)" --runs 12 --output runs.csv""",
    "compare": """
  oed compare rows.csv --solvers newton clarabel scs
  oed compare backbone.gml --observe destination --access-links --plot times.png""",
}


class UsageError(OEDError):
    """The options are malformed, or do not go together."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print("oed", version("oed"))
        sys.exit()


def parser() -> argparse.ArgumentParser:
    """Options that were not given are None or False, so that misplaced ones can be told."""
    top = _Parser(
        prog="oed",
        description="Optimal experimental design, with a proof of how good each answer is.",
        epilog="`oed COMMAND --help` lists a command's options, with examples.",
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, summary, file, groups in (
        (
            "network",
            "spread monitoring effort over a network, or choose its stations",
            "the links, in GML, GraphML, TNTP, SNDlib or CSV",
            [_network],
        ),
        (
            "solve",
            "choose among the candidate experiments in a CSV file",
            "a CSV file with a header, and a row for each candidate",
            [_candidates],
        ),
        (
            "compare",
            "solve one design with several solvers",
            "a network, as for `oed network`, or candidates, as for `oed solve`",
            [_candidates, _network],
        ),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            usage="%(prog)s FILE [options]",
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"examples:{_EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument("file", metavar="FILE", help=file)
        for group in (*groups, _design, _reading):
            group(command)
        _solving(command, several=name == "compare")
        if name == "network":
            _station_output(command)
    summary = "list the solvers that work here, and how to get the others"
    commands.add_parser("solvers", help=summary, description=f"L{summary[1:]}.")
    return top


def given(args: argparse.Namespace, kind: str) -> list[str]:
    """The options in use that belong only to a "network", or only to "candidates"."""
    own = _Parser()
    {"network": _network, "candidates": _candidates}[kind](own)
    return [flag(name) for name in vars(own.parse_args([])) if is_given(args, name)]


def is_given(args: argparse.Namespace, name: str) -> bool:
    value = getattr(args, name, None)
    return value is not None and value is not False


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _adder(group: Any) -> Callable[..., None]:
    """`add(flag, value, help)`: the value is None for a switch, a list of choices, or its name."""

    def add(flags: str, value: list[str] | str | None, text: str, **more: Any) -> None:
        if value is None:
            more["action"] = "store_true"
        elif isinstance(value, list):
            more = {"choices": value, "type": str.lower} | more
        else:
            more["metavar"] = value
        if more.get("nargs") == "+":
            more["action"] = "extend"
        group.add_argument(*flags.split(), help=text, **more)

    return add


def _network(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("network")
    add = _adder(group)
    add("--demands", "FILE", "the traffic: one file, or one for each period", nargs="+")
    add("--positions", "FILE", "coordinates for the map: TNTP, GeoJSON, or CSV with node,x,y")
    either = _adder(group.add_mutually_exclusive_group())
    either("--weight", "NAME", "the attribute or column to route on (default: the format's own)")
    either("--hops", None, "route on hop counts")
    either = _adder(group.add_mutually_exclusive_group())
    either("--directed", None, "each row of a CSV file is a one-way link")
    either("--undirected", None, "each row of a CSV file goes both ways")
    either = _adder(group.add_mutually_exclusive_group())
    either(
        "--routing",
        ["ecmp", "single", "equilibrium"],
        "split flows over tied shortest paths (default), take one, or allow for congestion",
    )
    either("--routes", "FILE", "your own routes: CSV with each pair's paths, or its link shares")
    add("--zones", "NODE", "the nodes without through traffic (default: TNTP's own)", nargs="+")
    add("--roads-only", None, "put no monitor on a connector, which joins a zone to the roads")
    add("--access-links", None, "let each node's ingress and egress be monitored too")

    add = _adder(command.add_argument_group("monitors"))
    add(
        "--observe",
        ["od", "destination", "total"],
        "tell flows apart (default), or only destinations, or just count",
    )
    add("--at", ["links", "nodes"], "where monitors stand (default: links)")
    add(
        "--noise",
        ["unit", "toll", "sampling", "relative"],
        "variance 1 (default), checks, packet samples, or a share of the reading",
    )
    add("--relative-error", "SHARE", "relative: that share (default: 0.05)", type=_share)
    add("--evasion-rate", "P", "toll: the share of evaders (default: 0.05)", type=_share)
    add("--checks", "N", "toll: vehicles checked with weight 1 (default: 100)", type=_positive)
    add("--sampling-rate", "P", "sampling: share of packets (default: 0.001)", type=_positive)
    add("--link-counts", None, "every link's total load is known too, at no cost")
    add("--count-variance", "V", "the variance of such a count (default: 1)", type=_positive)
    add("--known-to", "SHARE", "each flow is known to this share of its volume", type=_positive)
    add(
        "--known-to-file", "FILE", "or each to its own: CSV with origin,destination and share or sd"
    )
    add("--target-file", "FILE", "estimate only these flows: CSV with origin,destination")

    add = _adder(command.add_argument_group("stations"))
    add("--monitors --stations", "N", "choose N new stations, each with weight 1", type=_count)
    add("--sites", "FILE", "CSV of sites, each eligible, existing or forbidden, with its cost")

    add = _adder(command.add_argument_group("robustness"))
    add("--failures", None, "plan for the intact network and for each single link failure")
    add("--scenarios", None, "plan for each period, or each --demands file, as a scenario")
    add(
        "--robust",
        ["maximin", "minimax", "bayesian"],
        "the best worst efficiency (default), worst value (default for stations), or mean",
    )

    add = _adder(command.add_argument_group("time (default: the mean demands over the periods)"))
    add("--time", ["independent", "ar1", "steady-state"], "how the flows change between periods")
    add(
        "--periods",
        "N",
        "merge the demands' periods into N, for --time or --scenarios",
        type=_count,
    )
    add("--persistence", "P", "ar1: the share of a deviation that lasts (default: 0.5)", type=_real)
    add(
        "--drift",
        "SHARE",
        "ar1, steady-state: the standard deviation of a flow's change in one period, as a share "
        "of its mean volume (default: 0.025)",
        type=_positive,
    )


def _candidates(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("candidates (default: each column is a regressor)")
    either, add = _adder(group.add_mutually_exclusive_group()), _adder(group)
    either("--formula", "MODEL", "a model of the columns, such as 'a * b + I(a**2) + C(batch)'")
    either("--columns", "NAME", "use only these columns as regressors", nargs="+")
    add("--name", "COLUMN", "the candidates' names (default: `name`, `id` or `label`)")
    add("--group", "COLUMN", "rows that share a label here are one experiment (default: `group`)")
    add("--variance", "COLUMN", "each row's variance (default: `variance`, or else 1)")
    add("--cost", "COLUMN", "the cost of a weight of 1, or of a run (default: `cost`)")


def _design(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("design")
    add = _adder(group)
    add(
        "-c --criterion",
        list("ADEIG"),
        "minimise the sum of the variances (A, default), their determinant (D), the worst "
        "direction (E), or the mean (I) or largest (G) variance of prediction",
        type=str.upper,
    )
    add("--target", "NAME", "estimate only these parameters; a flow is 'A->B'", nargs="+")
    either = _adder(group.add_mutually_exclusive_group())
    either("--runs", "N", "find the best design of N whole runs", type=_count)
    either("--round", "N", "find the best weights, and round them to N runs: faster", type=_count)
    add("--budget", "B", "spend at most this, by the costs of the rows or --sites", type=_positive)
    add("--total", "T", "the sum of the weights (default: 1)", type=_positive)
    add("--max-weight", "W", "the most weight, or --runs, for one candidate", type=_positive)


def _reading(command: argparse.ArgumentParser) -> None:
    add = _adder(command.add_argument_group("reading files"))
    add("--encoding", "NAME", "the code page of files that are not Unicode, such as cp1252")
    add("--decimal", "MARK", "'.' or ',', where a number such as 1,234 leaves it in doubt")


def _solving(command: argparse.ArgumentParser, *, several: bool) -> None:
    add = _adder(command.add_argument_group("solving"))
    if several:
        add("--solvers", "NAME", "from `oed solvers` (default: all that work here)", nargs="+")
        limit = "for each solver (default: 30)"
    else:
        add("--solver", "NAME", "from `oed solvers` (default: auto)", default="auto")
        limit = f"then return the best so far (default: {WHOLE_RUNS_TIME_LIMIT:g} for --runs)"
    add("--tol", "T", "stop at an efficiency of 1 - T (default: 1e-6)", type=_share, default=1e-6)
    add("--time-limit", "SECONDS", limit, type=_positive)

    add = _adder(command.add_argument_group("output"))
    add("-o --output", "FILE", "also write all of the result to a .csv or .json file")
    add("--plot", "FILE", "draw it in a .png, .svg or .pdf file")
    if not several:
        add(
            "--plot-kind",
            ["map", "time", "weights", "scenarios"],
            "the picture (default: the one that fits)",
        )
        add("--top", "N", f"the most rows to print (default: {ROWS}, or all stations)", type=_count)
    add("--format", ["table", "csv", "json"], "what to print (default: table)", default="table")
    add("-q --quiet", None, "show no progress")


def _station_output(command: argparse.ArgumentParser) -> None:
    add = _adder(command.add_argument_group("further output"))
    add("--geojson", "FILE", "write the monitors in use to a .geojson file, for a GIS")
    add("--curve", "FILE", "the error against the number of stations: .png, .svg, .pdf or .csv")
    add(
        "--curve-at",
        "N",
        "the numbers to try (default: up to twice the plan's)",
        type=_count,
        nargs="+",
    )


def _checked(kind: type, what: str, holds: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if holds(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {what}, not {text!r}")

    return convert


_count = _checked(int, "a whole number from 1 to a billion", lambda n: 0 < n <= 10**9)
_positive = _checked(float, "a positive number", lambda x: 0 < x < math.inf)
_share = _checked(float, "a number between 0 and 1", lambda x: 0 < x < 1)
_real = _checked(float, "a number", math.isfinite)
