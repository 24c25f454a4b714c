"""Where a command's results go."""

import importlib
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from .._design.design import Design
from .._design.solution import Solution
from .._errors import OEDError
from .._readers import gmns
from .._readers.raw import beside
from .._solvers.progress import LINES, someone_is_watching
from .._stored import unwrap
from .._writers.table import encoded
from .._writers.workbook import require_workbooks
from ..network import Flows
from ..network._error_curve import ErrorCurve, check_curve
from ..network._geojson import located
from ..network._writing import flows_file
from . import export
from .arguments import UsageError, flag, refuse
from .destination import Destination
from .terminal import complain, emit, note, show

_PICTURES = ("png", "svg", "pdf")
_FORMS = {
    "output": ("csv", "json", "xlsx"),
    "plot": _PICTURES,
    "geojson": ("geojson", "json"),
    "curve": (*_PICTURES, "csv"),
    "residuals": ("csv",),
}
_INPUTS = "file positions routes sites counts target_file known_to_file assign study"
_LISTS_OF_INPUTS = "files demands made samples"

_T = TypeVar("_T")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came, and what had been found by then is delivered."""


class Incomplete(Exception):
    """The result is printed, but a part of the work failed. Its error is already reported."""


def wanted_progress(args: Namespace) -> bool | str | None:
    if args.quiet:
        return False
    return None if someone_is_watching() else LINES


class Output:
    """Where the results go. All that can be checked is, before the solve rather than after.

    Once there is a design, nothing loses it: Ctrl-C and errors wait until it is delivered.
    """

    def __init__(self, args: Namespace, **own_forms: tuple[str, ...]) -> None:
        self.args, options = args, vars(args)
        inputs = _inputs(args)
        self.interrupted = False
        self._failures: list[str] = []
        self.files: dict[str, Destination] = {}
        for option, forms in (_FORMS | own_forms).items():
            name = options.get(option)
            if name is not None:
                file = Destination(flag(option), name, forms, inputs)
                if any(file.path == other.path for other in self.files.values()):
                    raise UsageError(f"{flag(option)} {name} is another output's name too.")
                self.files[option] = file
        if any(file.form in _PICTURES for file in self.files.values()):
            importlib.import_module("oed._plots")
        if any(file.form == "xlsx" for file in self.files.values()):
            require_workbooks()
        for option, needed in (("plot_kind", "plot"), ("curve_at", "curve")):
            if needed not in self.files:
                refuse(args, [option], f"needs {flag(needed)}")

    def check(self, design: Design) -> None:
        """Refuse a picture or a file that this design's solution will not have."""
        if self.args.plot_kind is not None:
            from .._plots import kind_for

            kind_for(design, self.args.plot_kind)
        if "geojson" in self.files:
            located(unwrap(design).candidates)
        if "curve" in self.files:
            check_curve(unwrap(design), self.args.curve_at)

    @property
    def progress(self) -> bool | str | None:
        return wanted_progress(self.args)

    @property
    def wants_json(self) -> bool:
        file = self.files.get("output")
        return self.args.format == "json" or (file is not None and file.form == "json")

    def say(self, text: str) -> None:
        if not self.args.quiet:
            note(text)

    def solve(self, search: Callable[[], Solution]) -> Solution:
        """What the search returns or, after Ctrl-C, the best design that it had found."""
        try:
            return search()
        except KeyboardInterrupt as interrupt:
            best: Solution | None = getattr(interrupt, "solution", None)
            if best is None:
                raise
        self.interrupted = True
        return best

    def attempt(self, what: str, step: Callable[[], _T]) -> _T | None:
        """A step that the design must outlast. None if it fails or is interrupted."""
        try:
            return step()
        except KeyboardInterrupt:
            self.interrupted = True
            complain("warning", f"{what} is left out.")
        except OEDError as error:
            self._failures.append(str(error))
        except Exception as error:  # matplotlib, above all, raises whatever it runs into
            self._failures.append(f"{what} failed: {type(error).__name__}: {error}")
        return None

    def deliver(
        self,
        result: export.Printable,
        table: str,
        curve: ErrorCurve | None = None,
        whole_table: Callable[[], str] | None = None,
    ) -> None:
        """Write the files and print the result; then raise what was put off.

        The files come first, so that a closed pipe does not lose them. If the result's own file
        cannot be written, `whole_table` is printed in place of a table that was cut short.
        """
        for option, file in self.files.items():
            if option == "curve" and curve is None:
                complain("warning", f"{file.name} is not written, since there is no curve.")
            elif self.attempt(f"writing {file.name}", partial(self._write, option, result, curve)):
                self.say(f"Wrote {file.name}")
            elif option == "output" and whole_table is not None:
                table = whole_table()
        try:
            self._print(result, table, curve)
        finally:
            for failure in self._failures:
                complain("error", failure)
        if self.interrupted:
            raise Interrupted
        if self._failures:
            raise Incomplete

    def _write(
        self, option: str, result: export.Printable, curve: ErrorCurve | None
    ) -> Destination:
        file = self.files[option]
        if file.form in _PICTURES:
            subject = curve if option == "curve" and curve else result
            content = export.as_picture(subject, file.form, self.args.plot_kind)
        elif option == "curve" and curve:
            content = encoded(export.as_csv(curve))
        elif isinstance(result, Flows) and option == "residuals":
            content = encoded(export.as_csv(result.residuals()))
        elif isinstance(result, Flows) and file.form != "json":
            content = flows_file(file.name, file.form, unwrap(result))
        elif isinstance(result, Solution) and option == "geojson":
            content = export.as_geojson(result).encode()
        elif file.form == "xlsx":
            content = export.as_xlsx(result)
        elif file.form == "csv":
            content = encoded(export.as_csv(result))
        else:
            content = encoded(export.as_json(result, curve))
        file.write(content)
        return file

    def _print(self, result: export.Printable, table: str, curve: ErrorCurve | None) -> None:
        if self.args.format == "table":
            show(table if curve is None else f"{table}\n\n{curve}")
        elif self.args.format == "csv":
            emit(export.as_csv(result))
        else:
            emit(export.as_json(result, curve))


def _inputs(args: Namespace) -> list[str]:
    """The files that the command reads, and so must not write."""
    options = vars(args)
    paths = list(filter(None, map(options.get, _INPUTS.split())))
    paths += [path for name in _LISTS_OF_INPUTS.split() for path in options.get(name) or ()]
    paths += [path.rpartition("#")[0] for path in paths if "#" in path]  # trips.omx#AM
    # The tables of a GMNS network are read without being named.
    paths += list(filter(None, map(gmns.links_in, paths)))
    nodes = [beside(path, "link.csv", "node.csv") for path in paths]
    return [*paths, *filter(None, nodes)]
