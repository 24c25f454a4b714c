"""The commands, with their examples and their groups of options."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from .arguments import UsageError, flag, is_given
from .common_options import (
    candidate_options,
    comparing_options,
    design_options,
    reading_options,
    solving_options,
)
from .network_options import flows_options, network_options, station_output_options
from .study_options import fit_options, judge_options, plan_options
from .terminal import show

_Options = Callable[[argparse.ArgumentParser], None]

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
# Shared code reads these options, which only some of the commands have.
_ELSEWHERE = "quiet plot_kind monitors sites kind blocks"
# Each use of these takes one value, so that a file's name may follow it.
_REPEATABLE = ("--variance-ratio", "--effect")
_NAMED_NUMBERS = re.compile(r"[^-=][^=]*=[-+.,\deE]+")


class _CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")

    def print_help(self, file: object = None) -> None:
        show(self.format_help().rstrip("\n"))


class _Version(argparse.Action):
    def __call__(self, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print("oed", version("oed"))
        sys.exit()


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Read a command line. Options that it lacks are None or False, so misplaced ones show."""
    args, strays = parser().parse_known_args(_with_repeats(words))
    if strays:
        command = " ".join(filter(None, ["oed", args.command]))
        raise UsageError(f"unrecognized arguments: {' '.join(strays)}. See `{command} --help`.")
    return args


def parser() -> argparse.ArgumentParser:
    top = _CommandParser(
        prog="oed",
        description="Optimal experimental design, with a proof of how good each answer is.",
        epilog="`oed COMMAND --help` lists a command's options, with examples.",
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    top.set_defaults(**dict.fromkeys(_ELSEWHERE.split()))
    commands = top.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def add(name: str, usage: str, summary: str, *groups: _Options) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            usage=f"%(prog)s {usage}",
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"examples:{_EXAMPLES[name]}" if name in _EXAMPLES else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for group in groups:
            group(command)
        return command

    summary = "spread monitoring effort over a network, or choose its stations"
    groups = network_options, design_options, reading_options, solving_options
    add("network", "FILE [options]", summary, *groups, station_output_options).add_argument(
        "file", metavar="FILE", help="the links, in GML, GraphML, TNTP, SNDlib, GMNS, CSV or .xlsx"
    )
    summary = "choose among the candidate experiments in a table"
    groups = candidate_options, design_options, reading_options, solving_options
    add("solve", "FILE [options]", summary, *groups).add_argument(
        "file", metavar="FILE", help="CSV or .xlsx, with a header and a row for each candidate"
    )
    summary = "solve one design, or one for each file, with several solvers"
    groups = candidate_options, network_options, design_options, reading_options
    add("compare", "FILE [FILE ...] [options]", summary, *groups, comparing_options).add_argument(
        "files", metavar="FILE", nargs="+", help="a network, or candidates as for `oed solve`"
    )
    summary = "make a run sheet from factor ranges"
    add("plan", "[STUDY.toml] [options]", summary, plan_options, reading_options)
    summary = "report on the runs in a table"
    add("judge", "RUNS [options]", summary, judge_options, reading_options)
    summary = "estimate a model from runs that were made"
    add("fit", "RUNS ... [options]", summary, fit_options, reading_options)
    summary = "estimate a network's flows from counts and samples"
    add("flows", "NETWORK [options]", summary, flows_options, reading_options)
    add("solvers", "", "list the solvers that work here, and how to get the others")
    return top


def given(args: argparse.Namespace, group: _Options) -> list[str]:
    """The options of this group that are in use."""
    own = _CommandParser()
    group(own)
    return [flag(name) for name in vars(own.parse_args([])) if is_given(args, name)]


def _with_repeats(words: Sequence[str]) -> list[str]:
    """Read `--effect a=1 b=2` as `--effect a=1 --effect b=2`, as other options take lists."""
    spelled: list[str] = []
    for word in words:
        if len(spelled) > 1 and spelled[-2] in _REPEATABLE and _NAMED_NUMBERS.fullmatch(word):
            spelled.append(spelled[-2])
        spelled.append(word)
    return spelled
