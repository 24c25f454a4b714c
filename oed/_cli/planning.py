"""`oed plan` and `oed judge`."""

import warnings
from argparse import Namespace
from typing import Any

from .._design.report import Report
from .._design.solution import Solution
from .._errors import ConvergenceWarning
from .._tables.results import Column, ResultTable
from .design import refuse
from .export import RunSheet, summary_of
from .options import UsageError
from .runs import one_row_each
from .study import Study


def plan(args: Namespace) -> None:
    study = Study(args)
    output = study.output
    given = args.assign and study.table(args.assign)
    region, settings = study.region(given), study.settings
    design = study.design(region, settings.get("runs"), settings.get("sizes"))
    if not design.integer:
        refuse(args, ["seed", "report", "effect", "sigma", "alpha"], "needs --runs or --blocks")
    if given and design.blocks is None:
        raise UsageError("--assign needs --blocks.")
    output.say("Solving…")
    with warnings.catch_warnings():
        if design.integer:  # a gap is usual here, and the summary states it
            warnings.simplefilter("ignore", ConvergenceWarning)
        if given:
            runs = one_row_each(study.runs(given, region).frame).drop(
                columns="block", errors="ignore"
            )
            solution = output.solve(lambda: design.assign(runs, time_limit=args.time_limit))
        else:
            solution = output.solve(
                lambda: design.solve(time_limit=args.time_limit, progress=output.progress)
            )
    if not design.integer:
        output.deliver(solution, summary_of(solution).text())
        return
    table = solution.run_sheet(settings.get("seed", 0)).reset_index()
    if "experiment" not in region.factors:  # a place in the list of combinations means nothing
        table = table.drop(columns="experiment", errors="ignore")
    sheet = {str(name): column.tolist() for name, column in table.items()}
    wanted = args.report or args.effect or args.sigma or args.alpha
    in_full = bool(wanted) or output.wants_json
    assessed = output.attempt("the report", lambda: _report(solution, study.tests, in_full))
    parts = [
        summary_of(solution).heading(),
        ResultTable([Column(*item) for item in sheet.items()]).text(),
    ]
    if wanted and assessed is not None:
        parts.append(str(assessed))
    output.deliver(RunSheet(solution, sheet, assessed), "\n\n".join(parts))


def _report(solution: Solution, tests: dict[str, Any], in_full: bool) -> Report:
    """Its efficiencies take solves, which must be over before the run sheet is delivered."""
    assessed = solution.report(**tests)
    if in_full:
        str(assessed)
    return assessed


def judge(args: Namespace) -> None:
    study = Study(args)
    table = study.table(args.file)
    region = study.region(table)
    runs, whole_plots = study.runs(table, region, args.response)
    sizes = None
    if "block" in runs:
        sizes = runs.groupby("block", sort=False)["runs"].sum().to_dict()
        if whole_plots:
            study.take_whole_plots(runs, region)
    elif "sizes" in study.settings:
        raise table.error("the study has blocks, but there is no column 'block'.")
    design = study.design(region, int(runs["runs"].sum()), sizes)
    each = one_row_each(runs)
    solution, assessed = design.certify(each), design.report(each, **study.tests)
    text = f"{summary_of(solution).heading()}\n\n{assessed}"
    study.output.deliver(RunSheet(solution, None, assessed), text)
