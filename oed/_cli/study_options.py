"""The options of `oed plan`, `oed judge` and `oed fit`."""

import argparse

from .._candidates.formulas.usual import MODELS
from .._design.reporting.report import PLOTS
from .arguments import adder, count, effect, fraction, positive, ratio
from .common_options import output_options

_PLOTS = [*PLOTS, "blocks"]
_RUNS = "CSV or .xlsx: a row for each run, and a column `block`, or one for each stratum, if any"


def plan_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "study", metavar="STUDY.toml", nargs="?", help="a file with any of the options below"
    )
    _study(command)
    add = adder(command.add_argument_group("runs"))
    add("--runs", "N", "the number of new runs (default: find weights, not runs)", type=count)
    add(
        "--blocks",
        "SIZE",
        "the runs in each block: 4 4 5, or 3x4 for 3 of 4; for several strata, day=4x8 load=16x2",
        nargs="+",
    )
    add("--assign", "FILE", "do not choose runs, but put those of this table into the blocks")
    add("--response", "NAME", "gives the sheet this empty column, and fits it in any --made runs")
    add(
        "--power",
        "P",
        "find the fewest runs or blocks that give each test this power",
        type=fraction,
    )
    add("--seed", "N", "fixes the random order of the runs (default: 0)", type=int)
    add(
        "--time-limit",
        "SECONDS",
        "search for this long (default: a few seconds' work)",
        type=positive,
    )
    add("--report", None, "also print the standard errors and the power")
    _tests(command)
    output_options(command, _PLOTS, "prediction, or blocks for several strata")


def judge_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="RUNS", help=_RUNS)
    command.add_argument("--study", metavar="FILE", help="a TOML file, as for `oed plan`")
    command.add_argument(
        "--response", metavar="NAME", help="leave out the runs that are blank in this column"
    )
    _study(command)
    _tests(command)
    output_options(command, _PLOTS, "prediction")


def fit_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", metavar="RUNS", nargs="+", help=_RUNS)
    command.add_argument("--study", metavar="FILE", help="a TOML file, as for `oed plan`")
    command.add_argument("--response", metavar="NAME", help="the column that was measured")
    _study(command, plans=False)
    output_options(command)


def _study(command: argparse.ArgumentParser, plans: bool = True) -> None:
    add = adder(command.add_argument_group("factors"))
    add("--factor", "NAME=VALUES", "a range, time=360:720, or levels, oil=olive,corn", nargs="+")
    add(
        "--where",
        "RULE",
        "such as 'a + b == 1', 'dose == 0 if on == 0' or 'nonzero(a, b) <= 1'",
        nargs="+",
    )
    add("--forbid", "LEVELS", "a forbidden combination, such as oil=corn,pan=steel", nargs="+")
    add(
        "--hard-to-change",
        "NAME",
        "factors that stay the same within a block; for several strata, day=oven load=tray",
        nargs="+",
    )
    add(
        "--variance-ratio",
        "[STRATUM=]R",
        "a block's variance over a run's (default: fixed block effects; 1 for --hard-to-change); "
        "for several strata, day=2 load=0.5",
        type=ratio,
        action="append",
    )

    group = command.add_argument_group("model")
    either, add = adder(group.add_mutually_exclusive_group()), adder(group)
    either("--model", list(MODELS), "a usual model, in factors coded to ±1 (default: quadratic)")
    either("--formula", "MODEL", "or your own, such as 'a * b + I(a**2) + oil'")
    if plans:
        add("-c --criterion", list("ADEIG"), "as for `oed solve` (default: D)", type=str.upper)
        add("--made", "FILE", "runs that were made already; repeat it for each", action="append")


def _tests(command: argparse.ArgumentParser) -> None:
    add = adder(command.add_argument_group("power"))
    add(
        "--effect",
        "[TERM=]SIZE",
        "a coefficient that is worth detecting (default: 1), or a difference between a category's "
        "levels; term by term, temp=1.5 oil=2",
        type=effect,
        action="append",
    )
    add("--sigma", "SD", "the standard deviation of a run (default: 1, or fitted)", type=positive)
    add("--alpha", "LEVEL", "the level of the tests (default: 0.05)", type=fraction)
