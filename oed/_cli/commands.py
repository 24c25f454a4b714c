"""What each command does."""

import importlib
import os
from argparse import Namespace
from collections.abc import Callable

from .._errors import SolverError, SolverUnavailableError
from .._model import labels, report
from .._model.compare import TIME_LIMIT, Comparison, compare
from .._model.design import Design
from .._model.display import Grid
from .._model.solution import Solution
from .._solvers.conic import ConicRoute
from .._solvers.registry import resolve, solver_names
from . import export
from .candidates import candidate_design
from .design import refuse
from .destination import Destination
from .network import network_design
from .options import WHOLE_RUNS_TIME_LIMIT, UsageError, given
from .terminal import emit, note, show

_TEXTS = {"csv": export.as_csv, "json": export.as_json}
_PICTURES = ("png", "svg", "pdf")


class _Output:
    """Where the results go. All that can be checked is, before the solve rather than after."""

    def __init__(self, args: Namespace) -> None:
        self.args, self.table, self.picture = args, None, None
        files = [args.file, getattr(args, "positions", None), *(vars(args).get("demands") or [])]
        inputs = list(filter(None, files))
        if args.output is not None:
            self.table = Destination("--output", args.output, list(_TEXTS), inputs)
        if args.plot is not None:
            self.picture = Destination("--plot", args.plot, _PICTURES, inputs)
            importlib.import_module("oed._plots")
        else:
            refuse(args, ["plot_kind"], "needs --plot")

    def say(self, text: str) -> None:
        if not self.args.quiet:
            note(text)

    def deliver(self, result: Solution | Comparison, table: str) -> None:
        """The files come first, so that a closed pipe does not lose them."""
        if self.table is not None:
            text = _TEXTS[self.table.form](result)
            # Without the byte-order mark, Excel takes the file for the local code page.
            self.table.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
            self.say(f"Wrote {self.table.name}")
        if self.picture is not None:
            kind = getattr(self.args, "plot_kind", None)
            self.picture.write(export.as_picture(result, self.picture.form, kind))
            self.say(f"Wrote {self.picture.name}")
        if self.args.format == "table":
            show(table)
        else:
            emit(_TEXTS[self.args.format](result))


def _solve(args: Namespace) -> None:
    output, solver = _Output(args), resolve(args.solver)
    design = (network_design if args.command == "network" else candidate_design)(args, output.say)
    if args.plot_kind is not None:
        from .._plots import kind_for

        kind_for(design.candidates, args.plot_kind)
    limit = args.time_limit or (WHOLE_RUNS_TIME_LIMIT if design.integer else None)
    output.say("Solving…" if limit is None else f"Solving, for at most {limit:g} s…")
    solution = design.solve(solver, tol=args.tol, time_limit=limit, progress=_progress(args))
    if args.round:
        solution = solution.round(args.round)
    output.deliver(solution, report.text(solution, args.top) + _by_period(solution))


def _by_period(solution: Solution) -> str:
    if not (periods := labels.period_labels(solution.design.candidates)):
        return ""
    shares = solution.by_period() / solution.weights.sum()
    rows = [(str(period), f"{share:.2%}") for period, share in zip(periods, shares, strict=True)]
    return "\n\n" + Grid(("period", "effort"), rows, [1]).text()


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
    if network or candidates or not os.path.isfile(args.file):  # a pipe can be read only once
        return bool(network)
    return Reader(args.encoding).holds_network(args.file)


def _progress(args: Namespace) -> bool | None:
    return False if args.quiet else None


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
