"""What each command does."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from .._candidates import labels
from .._design.scenarios import scenario_table
from .._design.solution import Solution
from .._design.summary import ROWS
from .._errors import ConvergenceWarning, SolverUnavailableError
from .._solvers.conic import ConicRoute
from .._solvers.registry import resolve, solver_names
from .._stored import unwrap
from .._tables.results import Column, ResultTable, formatted
from ..network._application import connector_share
from ..network._station_plan import chooses_stations
from .candidates import candidate_design
from .common_options import WHOLE_RUNS_TIME_LIMIT
from .comparing import compare_files
from .export import summary_of
from .flows import flows
from .network import network_design, wants_stations
from .output import Output
from .planning import judge, plan
from .stages import fit
from .terminal import show


def _solve(args: Namespace) -> None:
    output, solver = Output(args), resolve(args.solver)
    declare = network_design if args.command == "network" else candidate_design
    design = declare(args, output.say)
    output.check(design)
    stations = wants_stations(args)
    limit = args.time_limit or (WHOLE_RUNS_TIME_LIMIT if design.integer and not stations else None)
    output.say("Solving…" if limit is None else f"Solving, for at most {limit:g} s…")
    with warnings.catch_warnings():
        if stations:  # a gap is usual here, and the report states it
            warnings.simplefilter("ignore", ConvergenceWarning)
        solution = output.solve(
            lambda: design.solve(solver, tol=args.tol, time_limit=limit, progress=output.progress)
        )
    if args.round:
        solution = output.attempt("rounding", partial(solution.round, args.round)) or solution
    if connector_share(unwrap(solution)) and not args.roads_only:
        output.say("The plan uses connectors. --roads-only keeps it on real roads.")
    curve = None
    if "curve" in output.files and not output.interrupted:
        output.say("Solving for other numbers of stations…")
        chosen = solution.stations()
        counts = args.curve_at and [0, len(chosen.new), *args.curve_at]
        curve = output.attempt(
            "the curve", lambda: chosen.curve(counts, time_limit=args.time_limit)
        )
    top = args.top or (None if chooses_stations(unwrap(design)) else ROWS)
    more = _by_period(solution) + _by_scenario(solution, args.top)
    text = summary_of(solution, top).text() + more
    output.deliver(solution, text, curve, lambda: summary_of(solution).text() + more)


def _by_period(solution: Solution) -> str:
    periods = labels.period_labels(unwrap(solution).design.candidates)
    if not periods:
        return ""
    shares = solution.by_period() / solution.weights.sum()
    columns = [
        Column("period", list(map(str, periods))),
        Column("effort", shares, formatted(".2%")),
    ]
    return "\n\n" + ResultTable(columns).text()


def _by_scenario(solution: Solution, top: int | None) -> str:
    table = solution.scenarios
    return "" if table is None else "\n\n" + scenario_table(table, top or 10, at_hand=True).text()


def _solvers(args: Namespace) -> None:
    rows, missing = [("auto", "the fastest that applies", "yes")], []
    for name in solver_names():
        try:
            conic = isinstance(resolve(name), ConicRoute)
            rows.append((name, "conic backend" if conic else "direct algorithm", "yes"))
        except SolverUnavailableError as error:
            rows.append((name, "conic backend", "no"))
            missing.append(str(error))
    columns = list(map(Column, ("solver", "kind", "usable"), zip(*rows, strict=True)))
    show("\n\n".join([ResultTable(columns).text(), *missing]))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "network": _solve,
    "flows": flows,
    "solve": _solve,
    "plan": plan,
    "judge": judge,
    "fit": fit,
    "compare": compare_files,
    "solvers": _solvers,
}
