"""`oed plan` and `oed judge`."""

import math
import warnings
from argparse import Namespace
from typing import Any

from .._design.blocks import BLOCK
from .._design.design import Design
from .._design.reporting.hypotheses import ALPHA, Hypotheses
from .._design.reporting.report import Report
from .._design.solution import Solution
from .._design.stages.aims import Aim
from .._design.stages.enough import enough
from .._errors import ConvergenceWarning
from .._inference.result import Estimate
from .._regions.region import Region
from .._stored import unwrap, wrap
from .._tables.display import counted
from .._tables.results import Column, ResultTable
from .arguments import UsageError, refuse
from .export import RunSheet, summary_of
from .runs import RunTable, one_row_each
from .stages import following, read_stages
from .strata import crossed, planned_sizes
from .study import Study

_TESTS: dict[str, Any] = {"effect": 1.0, "sigma": None, "alpha": ALPHA}


def plan(args: Namespace) -> None:
    """Find the weights, or the runs and their sheet, after any runs that were made."""
    study = Study(args)
    output, settings = study.output, study.settings
    if args.power is not None:
        refuse(args, ["runs", "assign"], "does not go with --power, which finds the runs")
    power = None if args.runs or args.assign else settings.power
    response, paths = settings.response, settings.made
    given = study.table(args.assign) if args.assign else None
    region = study.region(study.table(paths[0]) if paths and given is None else given)
    if response in (*region.factors, "run", "runs", *study.stratum_names):
        raise UsageError(f"the run sheet has a column {response!r} already. Rename the response.")
    made = read_stages(study, paths, region, response) if paths else None
    design = _design(study, region, made) if power is None else _first_try(study, region, made)
    if not design.integer:
        options = "seed report effect sigma alpha response plot_kind"
        refuse(args, options.split(), "needs --runs, --blocks or --power")
    if given and design.blocks is None:
        raise UsageError("--assign needs --blocks.")
    _check_plot(args, design)
    estimate = None
    if made is not None:
        design, estimate = following(design, made, response)
        output.say(_learnt(design, estimate))
    Hypotheses.of(unwrap(design), **_TESTS | study.tests)  # so that a mistake costs no solve

    runs = None
    if given:
        runs = one_row_each(study.runs(given, region).frame)
        runs = runs.drop(columns=study.stratum_names, errors="ignore")
    output.say("Solving…")
    with warnings.catch_warnings():
        if design.integer:  # a gap is usual here, and the summary states it
            warnings.simplefilter("ignore", ConvergenceWarning)
        if runs is not None:
            solution = output.solve(lambda: design.assign(runs, time_limit=args.time_limit))
        elif power is not None:
            aim = Aim(power, **_TESTS | study.tests, standard_error=None, value=None)
            solution = wrap(Solution, enough(unwrap(design), aim, args.time_limit, output.say))
        else:
            solution = output.solve(
                lambda: design.solve(time_limit=args.time_limit, progress=output.progress)
            )
    if not design.integer:
        output.deliver(solution, summary_of(solution).text())
        return

    sheet = _sheet(solution, region, settings.seed, response)
    wanted = args.report or args.effect or args.sigma or args.alpha or power
    in_full = bool(wanted) or output.wants_json
    assessed = output.attempt("the report", lambda: _report(solution, study.tests, in_full))
    parts = [
        summary_of(solution).heading(),
        ResultTable([Column(*item) for item in sheet.items()]).text(),
    ]
    if wanted and assessed is not None:
        parts.append(str(assessed))
    output.deliver(RunSheet(solution, sheet, assessed, estimate, settings.seed), "\n\n".join(parts))


def _design(study: Study, region: Region, made: RunTable | None) -> Design:
    runs, sizes = study.settings.runs, planned_sizes(study.strata)
    if made is not None and sizes:
        study.adopt_blocks(made, region)
    elif made is not None and runs is None:
        raise UsageError("--made needs the number of new runs. Give --runs, or --power.")
    return study.design(region, runs, sizes)


def _first_try(study: Study, region: Region, made: RunTable | None) -> Design:
    """Where the search for a power begins. Blocks without sizes take those of the runs made."""
    sizes = planned_sizes(study.strata)
    if made is not None:
        earlier = study.adopt_blocks(made, region)
        if not sizes and crossed(made.frame, list(earlier)):
            raise UsageError(
                "the runs made are in crossed blocks, which a plan cannot repeat. Give --blocks "
                "for nested ones, or try a table of your own with `oed judge --made`."
            )
        sizes = sizes or {name: list(own.values()) for name, own in earlier.items()}
    runs = None if sizes else study.settings.runs or 1
    return study.design(region, runs, sizes)


def _check_plot(args: Namespace, design: Design) -> None:
    if args.plot_kind == "blocks" and design.blocks is None:
        raise UsageError("--plot-kind blocks needs runs in blocks.")


def _learnt(design: Design, estimate: Estimate | None) -> str:
    words = f"{counted(round(unwrap(design).earlier_runs), 'run')} made already"
    if estimate is None:
        return words
    if math.isnan(estimate.sigma):
        return f"{words}, too few to estimate sigma"
    ratios = [
        f"a variance ratio of {ratio:.3g}{'' if name == BLOCK else f' for {name}'}"
        for name, ratio in estimate.variance_ratios.items()
    ]
    return f"{words}, which give {' and '.join([f'a sigma of {estimate.sigma:.4g}', *ratios])}"


def _sheet(
    solution: Solution, region: Region, seed: int, response: str | None
) -> dict[str, list[Any]]:
    table = solution.run_sheet(seed).reset_index()
    if "experiment" not in region.factors:  # a place in the list of combinations means nothing
        table = table.drop(columns="experiment", errors="ignore")
    sheet = {str(name): column.tolist() for name, column in table.items()}
    return sheet if response is None else sheet | {response: [None] * len(table)}


def _report(solution: Solution, tests: dict[str, Any], in_full: bool) -> Report:
    """Its efficiencies take solves, which must be over before the run sheet is delivered."""
    assessed = solution.report(**tests)
    if in_full:
        str(assessed)
    return assessed


def judge(args: Namespace) -> None:
    """Bound the efficiency of a table's runs, and report what they can estimate."""
    study = Study(args)
    table = study.table(args.file)
    region = study.region(table)
    judged = study.runs(table, region, args.response)
    study.require_strata(judged, table.path)
    runs, sizes = judged.frame, study.adopt_blocks(judged, region)
    design = study.design(region, int(runs["runs"].sum()), sizes)
    _check_plot(args, design)
    if study.settings.made:
        made = read_stages(study, study.settings.made, region, args.response)
        design, estimate = following(design, made, args.response)
        study.output.say(_learnt(design, estimate))
    each = one_row_each(runs)
    solution, assessed = design.certify(each), design.report(each, **study.tests)
    text = f"{summary_of(solution).heading()}\n\n{assessed}"
    study.output.deliver(RunSheet(solution, None, assessed), text)
