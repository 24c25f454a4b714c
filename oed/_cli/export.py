"""Results as CSV, as JSON and as picture files."""

import csv
import io
import json
import math
import re
from typing import Any

from .._model import labels, report
from .._model.compare import Comparison
from .._model.solution import Solution

# What a spreadsheet would run as a formula, or rewrite: 007, 1E5, 3-4 or sixteen digits.
_NOT_KEPT = re.compile(
    r"\s*[-+=@＝＋－＠].*|[\t\r\n].*|0\d+|[\d.]+[eE][-+]?\d+|\d\d?[-/]\d+|\d{16,}", re.DOTALL
)


def as_csv(result: Solution | Comparison) -> str:
    """A row for each candidate in use, or for each solver."""
    columns, text = _columns(result), io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    # Readers whose delimiter is a semicolon or a tab would split such a name in the middle.
    risky = any(isinstance(c, str) and re.search(r"[;\t\r]", c) for row in rows for c in row)
    quoting: Any = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    csv.writer(text, lineterminator="\n", quoting=quoting).writerows(map(_inert, r) for r in rows)
    return text.getvalue()


def as_json(result: Solution | Comparison) -> str:
    """The rows of `as_csv` with their names unchanged, and the summary."""
    columns = _columns(result)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    design = result.design
    document: dict[str, Any] = {
        "criterion": design.criterion.name,
        "candidates": len(design.candidates),
        "parameters": len(design.candidates.parameters),
    }
    if isinstance(result, Comparison):
        document["solvers"] = rows
    else:
        facts = "status", "value", "lower_bound", "efficiency_bound", "bound_source"
        effort = "solver", "stop_reason", "iterations", "seconds"
        document |= {name: _finite(getattr(result, name)) for name in (*facts, *effort)}
        if periods := labels.period_labels(design.candidates):
            pairs = zip(periods, result.by_period().tolist(), strict=True)
            document["by_period"] = [{"period": name, "weight": weight} for name, weight in pairs]
        document["support"] = rows
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def as_picture(result: Solution | Comparison, form: str, kind: str | None) -> bytes:
    """The plot in a file format of matplotlib's. No window opens."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = (result.plot(kind=kind) if isinstance(result, Solution) else result.plot()).figure
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format=form, dpi=160, bbox_inches="tight", pad_inches=0.2)
    finally:
        pyplot.close(figure)
    return picture.getvalue()


def _columns(result: Solution | Comparison) -> dict[str, list[Any]]:
    if isinstance(result, Solution):
        return report.columns(result, result._used, for_file=True)
    return {name: list(map(_finite, column)) for name, column in result._columns().items()}


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _NOT_KEPT.fullmatch(cell) else cell


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
