"""Where a command's results go."""

import importlib
from argparse import Namespace

from .._model import geojson
from .._model.design import Design
from .._model.error_curve import ErrorCurve, check_curve
from .._model.solution import Solution
from .._solvers.progress import LINES, someone_is_watching
from . import export
from .design import refuse
from .destination import Destination
from .options import UsageError, flag
from .terminal import emit, note, show

_PICTURES = ("png", "svg", "pdf")
_FORMS = {
    "output": ("csv", "json"),
    "plot": _PICTURES,
    "geojson": ("geojson", "json"),
    "curve": (*_PICTURES, "csv"),
}
_INPUTS = (
    "file",
    "positions",
    "routes",
    "sites",
    "target_file",
    "known_to_file",
    "made",
    "assign",
    "study",
)


class Output:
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
        if getattr(self.args, "plot_kind", None) is not None:
            from .._plots import kind_for

            kind_for(design, self.args.plot_kind)
        if "geojson" in self.files:
            geojson.located(design.candidates)
        if "curve" in self.files:
            check_curve(design, self.args.curve_at)

    @property
    def progress(self) -> bool | str | None:
        return False if self.args.quiet else None if someone_is_watching() else LINES

    def say(self, text: str) -> None:
        if not self.args.quiet:
            note(text)

    def deliver(self, result: export.Result, table: str, curve: ErrorCurve | None = None) -> None:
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
