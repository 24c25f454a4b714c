"""Results as CSV, as workbooks, as JSON and as picture files."""

import io
import json
from typing import Any, NamedTuple

from .._candidates import labels
from .._design.application import application_of
from .._design.comparison import Comparison, standings_of, trial_table
from .._design.design import Design
from .._design.report import Report, term_table
from .._design.scenarios import Scenarios, scenario_table
from .._design.solution import Solution
from .._design.standings import Standings
from .._design.summary import Summary
from .._errors import OEDError
from .._inference.result import Estimate, estimate_table, fitted
from .._stored import unwrap
from .._tables.results import Column, ResultTable
from .._types import Axes
from .._writers.table import csv_text, for_file
from .._writers.workbook import as_workbook
from ..network import Flows, Residuals
from ..network._application import connector_share
from ..network._error_curve import ErrorCurve, curve_table
from ..network._geojson import finite
from ..network._residuals import residual_table
from ..network._source import monitors_of
from ..network._stations import station_plan


class RunSheet(NamedTuple):
    """A run sheet or a report on runs, with the solution that they belong to."""

    solution: Solution
    sheet: dict[str, list[Any]] | None
    report: Report | None  # None if it failed or was interrupted
    fit: Estimate | None = None  # of the runs that were made before
    seed: int | None = None  # that ordered the sheet

    def plot(self, kind: str | None = None) -> Axes:
        """Draw the report, or the blocks in the order of the sheet."""
        from .._plots import kind_for, plot_blocks

        if kind is None and self.sheet and kind_for(self.solution.design, None) == "blocks":
            kind = "blocks"
        if kind == "blocks":
            return plot_blocks(self.solution, None, self.seed)
        if self.report is None:
            raise OEDError("the picture is not drawn, since there is no report.")
        return self.report.plot(kind=kind)


Result = Solution | Comparison | ErrorCurve | RunSheet | Estimate | Flows
_Tabular = Result | Residuals | Scenarios | Report | Standings

_FIT_FACTS = ("chi_square", "degrees_of_freedom", "p_value")
_STATION_FACTS = (
    "error_before",
    "error_after",
    "rms_volume",
    "trip_share",
    "pair_share",
    "gain_bound",
    "cost",
)


def summary_of(solution: Solution, rows: int | None = None) -> Summary:
    return application_of(unwrap(solution)).summary(unwrap(solution), rows)


def as_csv(result: Result) -> str:
    """A row for each candidate in use, for each solver, or for each number of stations."""
    return csv_text(_columns(result))


def as_xlsx(result: Result) -> bytes:
    """The rows of `as_csv` with their names unchanged."""
    is_sheet = isinstance(result, RunSheet) and result.sheet is not None
    return as_workbook(_columns(result), "runs" if is_sheet else "result")


def residuals_csv(flows: Flows) -> str:
    return csv_text(_columns(flows.residuals()))


def as_json(result: Result, curve: ErrorCurve | None = None) -> str:
    """The rows of `as_csv` with their names unchanged, and the summary."""
    document = _document(result) | ({} if curve is None else {"curve": _rows(curve)})
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _document(result: Result) -> dict[str, Any]:
    if isinstance(result, Flows):
        fit = result.residuals()
        check = {name: finite(getattr(fit, name)) for name in _FIT_FACTS}
        return check | {"flows": _rows(result), "residuals": _rows(fit)}
    if isinstance(result, RunSheet):
        more: dict[str, Any] = {}
        if result.report is not None:
            shares = {letter: finite(x) for letter, x in result.report.efficiencies.items()}
            more = {"efficiencies": shares, "terms": _rows(result.report)}
            factors = result.report.factors.reset_index().to_dict("records")
            if factors:
                more["factors"] = [{k: finite(v) for k, v in row.items()} for row in factors]
        if result.fit is not None:
            more["fit"] = _document(result.fit)
        return _document(result.solution) | more | ({"runs": _rows(result)} if result.sheet else {})
    if isinstance(result, Estimate):
        given = fitted(result)
        ratios = {str(name): finite(ratio) for name, ratio in result.variance_ratios.items()}
        spread = {"runs": given and int(given.runs), "sigma": finite(result.sigma)}
        return spread | {"variance_ratios": ratios, "terms": _rows(result)}
    assert not isinstance(result, ErrorCurve)
    if isinstance(result, Comparison) and result.designs is not None:
        return {
            "designs": [{"design": name} | _sizes(each) for name, each in result.designs.items()],
            "solvers": _rows(result),
            "summary": _rows(standings_of(result)),
        }
    rows, design = _rows(result), result.design
    assert design is not None
    document = _sizes(design)
    if isinstance(result, Comparison):
        document["solvers"] = rows
    else:
        facts = "status", "value", "lower_bound", "efficiency_bound", "bound_source"
        effort = "solver", "stop_reason", "iterations", "seconds"
        document |= {name: finite(getattr(result, name)) for name in (*facts, *effort)}
        if periods := labels.period_labels(unwrap(design).candidates):
            pairs = zip(periods, result.by_period().tolist(), strict=True)
            document["by_period"] = [{"period": name, "weight": weight} for name, weight in pairs]
        document |= _of_network(result)
        if result.scenarios is not None:
            document["scenarios"] = _rows(result.scenarios)
        document["support"] = rows
    return document


def _sizes(design: Design) -> dict[str, Any]:
    return {
        "criterion": design.criterion.name,
        "candidates": len(design.candidates),
        "parameters": len(design.candidates.parameters),
    }


def as_geojson(solution: Solution) -> str:
    return json.dumps(solution.to_geojson(), allow_nan=False) + "\n"


def _of_network(solution: Solution) -> dict[str, Any]:
    found: dict[str, Any] = {}
    result = unwrap(solution)
    share, source = connector_share(result), monitors_of(result.design.candidates)
    if share is not None and source is not None:
        found["connector_share"] = share
        if not source.connectors:
            found["off_road_pairs"] = [
                labels.spelled(pair, "link", "->") for pair in source.network.off_road_pairs
            ]
    stations = station_plan(result)
    if stations is not None:
        found["stations"] = {"new": len(stations.new), "existing": len(stations.existing)}
        found["stations"] |= {name: finite(getattr(stations, name)) for name in _STATION_FACTS}
    return found


def as_picture(result: Result, form: str, kind: str | None) -> bytes:
    """The plot in a file format of matplotlib's. No window opens."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    assert not isinstance(result, Estimate)
    ax = result.plot() if isinstance(result, ErrorCurve) else result.plot(kind=kind)
    figure = ax.figure
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format=form, dpi=160, bbox_inches="tight", pad_inches=0.2)
    finally:
        pyplot.close(figure)
    return picture.getvalue()


def _columns(result: _Tabular) -> dict[str, list[Any]]:
    return {name: list(map(finite, column)) for name, column in _plain_columns(result).items()}


def _plain_columns(result: _Tabular) -> dict[str, list[Any]]:
    match result:
        case RunSheet(sheet=sheet, report=report):
            return sheet or ({} if report is None else _plain_columns(report))
        case Flows():
            return for_file(unwrap(result).table())
        case Residuals():
            return _residual_columns(result)
        case Solution():
            table = application_of(unwrap(result)).file_table(unwrap(result))
        case Comparison():
            table = trial_table(result)
        case ErrorCurve():
            table = curve_table(result)
        case Scenarios():
            table = scenario_table(result, at_hand=True)
        case Standings():
            table = result.table()
        case Estimate():
            table = estimate_table(result)
        case Report():
            table = term_table(result)
    return table.to_dict()


def _residual_columns(fit: Residuals) -> dict[str, list[Any]]:
    """With links as `A -> B`, so that `read_counts` reads the file."""
    columns = []
    for column in residual_table(fit).columns:
        if column.name in ("link", "site"):
            column = Column(column.name, [labels.spelled(s, "link", "->") for s in column.values])
        columns.append(column)
    return for_file(ResultTable(columns))


def _rows(result: _Tabular) -> list[dict[str, Any]]:
    columns = _columns(result)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
