"""What each command does."""

import importlib
import os
import warnings
from argparse import Namespace
from collections.abc import Callable

from .._errors import ConvergenceWarning, SolverError, SolverUnavailableError
from .._model import geojson, labels, report
from .._model.compare import TIME_LIMIT, Comparison, compare
from .._model.design import Design
from .._model.display import Grid
from .._model.error_curve import ErrorCurve, check_curve
from .._model.solution import Solution
from .._solvers.conic import ConicRoute
from .._solvers.progress import LINES, someone_is_watching
from .._solvers.registry import resolve, solver_names
from . import export
from .candidates import candidate_design
from .design import refuse
from .destination import Destination
from .network import network_design, wants_stations
from .options import WHOLE_RUNS_TIME_LIMIT, UsageError, flag, given
from .terminal import emit, note, show

_PICTURES = ("png", "svg", "pdf")
_FORMS = {
    "output": ("csv", "json"),
    "plot": _PICTURES,
    "geojson": ("geojson", "json"),
    "curve": (*_PICTURES, "csv"),
}
_INPUTS = ("file", "positions", "routes", "sites", "target_file", "known_to_file")


class _Output:
    """Where the results go. All that can be checked is, before the solve rather than after."""

    def __init__(self, args: Namespace) -> None:
        self.args, options = args, vars(args)
        inputs = list(filter(None, [*map(options.get, _INPUTS), *(options.get("demands") or [])]))
        self.files: dict[str, Destination] = {}
        for option, forms in _FORMS.items():
            if (name := options.get(option)) is not None:
                file = Destination(flag(option), name, forms, inputs)
                if any(file.path == other.path for other in self.files.values()):
                    raise UsageError(f"{flag(option)} {name} is another output's name too.")
                self.files[option] = file
        if any(file.form in _PICTURES for file in self.files.values()):
            importlib.import_module("oed._plots")
        for option, needed in (("plot_kind", "plot"), ("curve_at", "curve")):
            if needed not in self.files:
                refuse(args, [option], f"needs {flag(needed)}")

    def check(self, design: Design) -> None:
        if self.args.plot_kind is not None:
            from .._plots import kind_for

            kind_for(design, self.args.plot_kind)
        if "geojson" in self.files:
            geojson.located(design.candidates)
        if "curve" in self.files:
            check_curve(design, self.args.curve_at)

    def say(self, text: str) -> None:
        if not self.args.quiet:
            note(text)

    def deliver(
        self, result: Solution | Comparison, table: str, curve: ErrorCurve | None = None
    ) -> None:
        """The files come first, so that a closed pipe does not lose them."""
        for option, file in self.files.items():
            subject = curve if option == "curve" and curve else result
            if file.form in _PICTURES:
                kind = getattr(self.args, "plot_kind", None)
                file.write(export.as_picture(subject, file.form, kind))
            elif option == "geojson" and isinstance(result, Solution):
                file.write(export.as_geojson(result).encode())
            else:
                text = (
                    export.as_csv(subject) if file.form == "csv" else export.as_json(result, curve)
                )
                # Without the byte-order mark, Excel takes the file for the local code page.
                file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
            self.say(f"Wrote {file.name}")
        if self.args.format == "table":
            show(table if curve is None else f"{table}\n\n{curve}")
        else:
            emit(
                export.as_csv(result)
                if self.args.format == "csv"
                else export.as_json(result, curve)
            )


def _solve(args: Namespace) -> None:
    output, solver = _Output(args), resolve(args.solver)
    design = (network_design if args.command == "network" else candidate_design)(args, output.say)
    output.check(design)
    stations = wants_stations(args)
    limit = args.time_limit or (WHOLE_RUNS_TIME_LIMIT if design.integer and not stations else None)
    output.say("Solving…" if limit is None else f"Solving, for at most {limit:g} s…")
    with warnings.catch_warnings():
        if stations:  # a gap is usual here, and the report states it
            warnings.simplefilter("ignore", ConvergenceWarning)
        solution = design.solve(solver, tol=args.tol, time_limit=limit, progress=_progress(args))
    if args.round:
        solution = solution.round(args.round)
    if report.connector_share(solution) and not args.roads_only:
        output.say("The plan uses connectors. --roads-only keeps it on real roads.")
    curve = None
    if "curve" in output.files:
        output.say("Solving for other numbers of stations…")
        plan = solution.stations()
        counts = args.curve_at and [0, len(plan.new), *args.curve_at]
        curve = plan.curve(counts, time_limit=args.time_limit)
    top = args.top or (None if solution._stations else report.ROWS)
    text = report.text(solution, top) + _by_period(solution) + _by_scenario(solution, args.top)
    output.deliver(solution, text, curve)


def _by_period(solution: Solution) -> str:
    if not (periods := labels.period_labels(solution.design.candidates)):
        return ""
    shares = solution.by_period() / solution.weights.sum()
    rows = [(str(period), f"{share:.2%}") for period, share in zip(periods, shares, strict=True)]
    return "\n\n" + Grid(("period", "effort"), rows, [1]).text()


def _by_scenario(solution: Solution, top: int | None) -> str:
    table = solution.scenarios
    return "" if table is None else "\n\n" + table._text(top or 10, table._at_hand)


def _compare(args: Namespace) -> None:
    refuse(args, ["round"], "does not go with `oed compare`; --runs does")
    output = _Output(args)
    design: Design = (network_design if _is_network(args) else candidate_design)(args, output.say)
    names = args.solvers and [name for text in args.solvers for name in text.split(",") if name]
    limit = args.time_limit or TIME_LIMIT
    output.say(f"Solving, for at most {limit:g} s with each solver…")
    comparison = compare(design, names, tol=args.tol, time_limit=limit, progress=_progress(args))
    output.deliver(comparison, str(comparison))
    if comparison.best is None:
        raise SolverError("no solver found a design. Try --solvers auto.")


def _is_network(args: Namespace) -> bool:
    """Told by the options, or else by the file."""
    from .._readers.formats import Reader

    network, candidates = given(args, "network"), given(args, "candidates")
    if network and candidates:
        raise UsageError(f"{network[0]} is for a network, but {candidates[0]} for candidates.")
    # A pipe can be read only once.
    if network or candidates or args.budget or not os.path.isfile(args.file):
        return bool(network)
    return Reader(args.encoding).holds_network(args.file)


def _progress(args: Namespace) -> bool | str | None:
    return False if args.quiet else None if someone_is_watching() else LINES


def _solvers(args: Namespace) -> None:
    rows, missing = [("auto", "the fastest that applies", "yes")], []
    for name in solver_names():
        try:
            conic = isinstance(resolve(name), ConicRoute)
            rows.append((name, "conic backend" if conic else "direct algorithm", "yes"))
        except SolverUnavailableError as error:
            rows.append((name, "conic backend", "no"))
            missing.append(str(error))
    show("\n\n".join([Grid(("solver", "kind", "usable"), rows, ()).text(), *missing]))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "network": _solve,
    "solve": _solve,
    "compare": _compare,
    "solvers": _solvers,
}
