"""The options of `oed solve` and `oed compare`, and those that most commands share."""

import argparse
from collections.abc import Sequence

from .._design.comparing.compare import TIME_LIMIT
from .._design.summary import ROWS
from .arguments import Add, adder, count, fraction, positive

WHOLE_RUNS_TIME_LIMIT = 60.0


def candidate_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("candidates (default: each column is a regressor)")
    either, add = adder(group.add_mutually_exclusive_group()), adder(group)
    either("--formula", "MODEL", "a model of the columns, such as 'a * b + I(a**2) + C(batch)'")
    either("--columns", "NAME", "use only these columns as regressors", nargs="+")
    add("--name", "COLUMN", "the candidates' names (default: `name`, `id` or `label`)")
    add("--group", "COLUMN", "rows that share a label here are one experiment (default: `group`)")
    add("--variance", "COLUMN", "each row's variance (default: `variance`, or else 1)")
    add("--cost", "COLUMN", "the cost of a weight of 1, or of a run (default: `cost`)")


def design_options(command: argparse.ArgumentParser) -> None:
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


def solving_options(command: argparse.ArgumentParser) -> None:
    add = adder(command.add_argument_group("solving"))
    add("--solver", "NAME", "from `oed solvers` (default: auto)", default="auto")
    _limits(add, f"then return the best so far (default: {WHOLE_RUNS_TIME_LIMIT:g} for --runs)")
    add = output_options(command, ["map", "time", "weights", "scenarios"], "the one that fits")
    add("--top", "N", f"the most rows to print (default: {ROWS}, or all stations)", type=count)


def comparing_options(command: argparse.ArgumentParser) -> None:
    add = adder(command.add_argument_group("solving"))
    add("--solvers", "NAME", "from `oed solvers` (default: all that work here)", nargs="+")
    add("--repeats", "N", "run each solver N times, and report the median", type=count)
    add("--isolate", None, "a process for each run: a hard time limit, and its peak memory")
    _limits(add, f"for each run (default: {TIME_LIMIT:g})")
    plots = ["times", "profile", "convergence"]
    output_options(command, plots, "times, or profile for several files")


def _limits(add: Add, time_limit: str) -> None:
    add("--tol", "T", "stop at an efficiency of 1 - T (default: 1e-6)", type=fraction, default=1e-6)
    add("--time-limit", "SECONDS", time_limit, type=positive)


def reading_options(command: argparse.ArgumentParser) -> None:
    add = adder(command.add_argument_group("reading files"))
    add("--encoding", "NAME", "the code page of files that are not Unicode (default: cp1252)")
    add("--decimal", "MARK", "'.' or ',', where a number such as 1,234 leaves it in doubt")
    add("--sheet", "NAME", "the sheet of .xlsx files; or name each file's, as in 'city.xlsx#Links'")


def output_options(
    command: argparse.ArgumentParser,
    plots: Sequence[str] = (),
    default_plot: str = "",
    forms: str = ".csv, .xlsx or .json",
) -> Add:
    """Declare where the result goes, and return the way to add to that group."""
    add = adder(command.add_argument_group("output"))
    add("-o --output", "FILE", f"also write all of the result to a {forms} file")
    if plots:
        add("--plot", "FILE", "draw it in a .png, .svg or .pdf file")
        add("--plot-kind", list(plots), f"the picture (default: {default_plot})")
    add("--format", ["table", "csv", "json"], "what to print (default: table)", default="table")
    add("-q --quiet", None, "show no progress, and do not say what was read")
    return add
