"""The commands' options and their help."""

import argparse
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from .._design.report import PLOTS
from .._design.summary import ROWS
from .._errors import OEDError
from .arguments import adder, count, positive, share
from .network_options import flows_options, network_options, reading_options, station_output_options
from .study_options import fit_options, judge_options, plan_options
from .terminal import show

WHOLE_RUNS_TIME_LIMIT = 60.0

_EXAMPLES = {
    "network": """
  oed network roads_net.tntp --demands roads_trips.tntp --noise toll --plot plan.png
  oed network links.csv --demands day.csv --noise toll --periods 8 --time ar1
  oed network backbone.gml --known-to 0.5 --monitors 5 --output monitors.csv
  oed network roads_net.tntp --demands roads_trips.tntp --routing equilibrium --roads-only \\
      --observe total --noise relative --known-to 0.5 --sites sites.csv --stations 20""",
    "flows": """
  oed flows roads_net.tntp --demands roads_trips.tntp --counts counts.csv -o od.omx --plot fit.png
  oed flows links.csv --access-links --demands last_week.csv --prior history --cycle 24 \\
      --counts snmp.csv --relative-error 0.01 --samples netflow.csv -o flows.csv""",
    "solve": """
  oed solve rows.csv --criterion D
  oed solve grid.csv --formula "temp * time + I(temp**2)" --runs 12 --output runs.csv""",
    "plan": """
  oed plan --factor time=360:720 --factor temp=520:550 --factor oil=olive,corn --runs 16
  oed plan --factor a=0.1:0.7 b=0.1:0.5 c=0:0.6 --where "a + b + c == 1" --blocks 3x4 -o runs.csv
  oed plan study.toml --made first_runs.csv --runs 8 --report
  oed plan study.toml --made runs.xlsx --response y --effect temp=1.5 --power 0.8 -o more.xlsx""",
    "fit": """
  oed fit runs.csv --study study.toml --response yield
  oed fit runs.xlsx more.xlsx --formula "temp * time" --response yield -o estimates.csv""",
    "judge": """
  oed judge runs.csv --formula "temp * time + I(temp**2)"
  oed judge runs.csv --study study.toml --effect 2 --sigma 1.5 --plot variance.png""",
    "compare": """
  oed compare rows.csv --solvers newton clarabel scs
  oed compare backbone.gml --observe destination --access-links --plot times.png
  oed compare *.gml --solvers newton scs --repeats 3 --isolate --plot profile.png -o runs.csv""",
}


class UsageError(OEDError):
    """The options are malformed, or do not go together."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        show(self.format_help().rstrip("\n"), file)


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
            "the links, in GML, GraphML, TNTP, SNDlib, GMNS, CSV or .xlsx",
            [network_options],
        ),
        (
            "solve",
            "choose among the candidate experiments in a CSV file",
            "a CSV file with a header, and a row for each candidate",
            [_candidates],
        ),
        (
            "compare",
            "solve one design, or one for each file, with several solvers",
            "a network, as for `oed network`, or candidates, as for `oed solve`",
            [_candidates, network_options],
        ),
    ):
        several = name == "compare"
        command = _command(commands, name, summary, f"FILE {'[FILE ...] ' * several}[options]")
        if several:
            command.add_argument("files", metavar="FILE", nargs="+", help=file)
        else:
            command.add_argument("file", metavar="FILE", help=file)
        for group in (*groups, _design, reading_options):
            group(command)
        _solving(command, several=several)
        if name == "network":
            station_output_options(command)
    for name, summary, usage, options in (
        ("plan", "make a run sheet from factor ranges", "[STUDY.toml] [options]", plan_options),
        ("judge", "report on the runs in a CSV file", "RUNS.csv [options]", judge_options),
        ("fit", "estimate a model from runs that were made", "RUNS.csv ... [options]", fit_options),
    ):
        options(command := _command(commands, name, summary, usage))
        reading_options(command)
        add = _output(command, plots=name != "fit")
        if name != "fit":
            add("--plot-kind", list(PLOTS), "the picture of the report (default: prediction)")
    summary = "estimate a network's flows from counts and samples"
    flows_options(command := _command(commands, "flows", summary, "NETWORK [options]"))
    reading_options(command)
    summary = "list the solvers that work here, and how to get the others"
    commands.add_parser("solvers", help=summary, description=f"L{summary[1:]}.")
    return top


def _command(commands: Any, name: str, summary: str, usage: str) -> argparse.ArgumentParser:
    command: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        usage=f"%(prog)s {usage}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:{_EXAMPLES[name]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    return command


def given(args: argparse.Namespace, kind: str) -> list[str]:
    """The options in use that belong only to a "network", or only to "candidates"."""
    own = _Parser()
    {"network": network_options, "candidates": _candidates}[kind](own)
    return [flag(name) for name in vars(own.parse_args([])) if is_given(args, name)]


def is_given(args: argparse.Namespace, name: str) -> bool:
    value = getattr(args, name, None)
    return value is not None and value is not False


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _candidates(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("candidates (default: each column is a regressor)")
    either, add = adder(group.add_mutually_exclusive_group()), adder(group)
    either("--formula", "MODEL", "a model of the columns, such as 'a * b + I(a**2) + C(batch)'")
    either("--columns", "NAME", "use only these columns as regressors", nargs="+")
    add("--name", "COLUMN", "the candidates' names (default: `name`, `id` or `label`)")
    add("--group", "COLUMN", "rows that share a label here are one experiment (default: `group`)")
    add("--variance", "COLUMN", "each row's variance (default: `variance`, or else 1)")
    add("--cost", "COLUMN", "the cost of a weight of 1, or of a run (default: `cost`)")


def _design(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("design")
    add = adder(group)
    add(
        "-c --criterion",
        list("ADEIG"),
        "minimise the sum of the variances (A, default), their determinant (D), the worst "
        "direction (E), or the mean (I) or largest (G) variance of prediction",
        type=str.upper,
    )
    add("--target", "NAME", "estimate only these parameters; a flow is 'A->B'", nargs="+")
    either = adder(group.add_mutually_exclusive_group())
    either("--runs", "N", "find the best design of N whole runs", type=count)
    either("--round", "N", "find the best weights, and round them to N runs: faster", type=count)
    add("--budget", "B", "spend at most this, by the costs of the rows or --sites", type=positive)
    add("--total", "T", "the sum of the weights (default: 1)", type=positive)
    add("--max-weight", "W", "the most weight, or --runs, for one candidate", type=positive)


def _solving(command: argparse.ArgumentParser, *, several: bool) -> None:
    add = adder(command.add_argument_group("solving"))
    if several:
        add("--solvers", "NAME", "from `oed solvers` (default: all that work here)", nargs="+")
        add("--repeats", "N", "run each solver N times, and report the median", type=count)
        add("--isolate", None, "a process for each run: a hard time limit, and its peak memory")
        limit = "for each run (default: 30)"
    else:
        add("--solver", "NAME", "from `oed solvers` (default: auto)", default="auto")
        limit = f"then return the best so far (default: {WHOLE_RUNS_TIME_LIMIT:g} for --runs)"
    add("--tol", "T", "stop at an efficiency of 1 - T (default: 1e-6)", type=share, default=1e-6)
    add("--time-limit", "SECONDS", limit, type=positive)

    add = _output(command)
    if several:
        add(
            "--plot-kind",
            ["times", "profile", "convergence"],
            "the picture (default: times, or profile for several files)",
        )
    else:
        add(
            "--plot-kind",
            ["map", "time", "weights", "scenarios"],
            "the picture (default: the one that fits)",
        )
        add("--top", "N", f"the most rows to print (default: {ROWS}, or all stations)", type=count)


def _output(command: argparse.ArgumentParser, plots: bool = True) -> Callable[..., None]:
    add = adder(command.add_argument_group("output"))
    add("-o --output", "FILE", "also write all of the result to a .csv, .xlsx or .json file")
    if plots:
        add("--plot", "FILE", "draw it in a .png, .svg or .pdf file")
    add("--format", ["table", "csv", "json"], "what to print (default: table)", default="table")
    add("-q --quiet", None, "show no progress")
    return add
