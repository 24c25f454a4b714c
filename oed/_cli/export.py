"""Results as CSV, as workbooks, as JSON and as picture files."""

import io
import json
from typing import Any, NamedTuple

from .._candidates import labels
from .._design.application import application_of
from .._design.comparing.comparison import Comparison, standings_of, trial_table
from .._design.comparing.standings import Standings
from .._design.design import Design
from .._design.reporting.report import Report, term_table
from .._design.scenarios import Scenarios, scenario_table
from .._design.solution import Solution
from .._design.summary import Summary
from .._errors import OEDError
from .._inference.result import Estimate, estimate_table, fitted
from .._stored import unwrap
from .._tables.results import Column, ResultTable
from .._types import Axes
from .._writers.table import csv_text, for_file
from .._writers.workbook import as_workbook
from ..network import FlowResiduals, Flows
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
            return plot_blocks(unwrap(self.solution), None, self.seed)
        if self.report is None:
            raise OEDError("the picture is not drawn, since there is no report.")
        return self.report.plot(kind=kind)


Printable = Solution | Comparison | RunSheet | Estimate | Flows
_Tabular = Printable | ErrorCurve | FlowResiduals | Scenarios | Report | Standings

_SOLUTION_FACTS = (
    "status value lower_bound efficiency_bound bound_source solver stop_reason iterations seconds"
)
_FIT_FACTS = "chi_square degrees_of_freedom p_value"
_STATION_FACTS = "error_before error_after rms_volume trip_share pair_share gain_bound cost"


def summary_of(solution: Solution, rows: int | None = None) -> Summary:
    return application_of(unwrap(solution)).summary(unwrap(solution), rows)


def as_csv(result: _Tabular) -> str:
    """A row for each candidate in use, for each solver, or for each number of stations."""
    return csv_text(_columns(result))


def as_xlsx(result: Printable) -> bytes:
    """The rows of `as_csv` with their names unchanged."""
    is_sheet = isinstance(result, RunSheet) and result.sheet is not None
    return as_workbook(_columns(result), "runs" if is_sheet else "result")


def as_json(result: Printable, curve: ErrorCurve | None = None) -> str:
    """The rows of `as_csv` with their names unchanged, and the summary."""
    document = _document(result) | ({} if curve is None else {"curve": _rows(curve)})
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _document(result: Printable) -> dict[str, Any]:
    match result:
        case Solution():
            return _solution_document(result)
        case RunSheet():
            return _runs_document(result)
        case Comparison():
            return _comparison_document(result)
        case Estimate():
            given = fitted(result)
            ratios = {str(name): finite(ratio) for name, ratio in result.variance_ratios.items()}
            spread = {"runs": given and int(given.runs), "sigma": finite(result.sigma)}
            return spread | {"variance_ratios": ratios, "terms": _rows(result)}
        case Flows():
            fit = result.residuals()
            return _facts(fit, _FIT_FACTS) | {"flows": _rows(result), "residuals": _rows(fit)}


def _solution_document(solution: Solution) -> dict[str, Any]:
    document = _sizes(solution.design) | _facts(solution, _SOLUTION_FACTS)
    if periods := labels.period_labels(unwrap(solution).design.candidates):
        pairs = zip(periods, solution.by_period().tolist(), strict=True)
        document["by_period"] = [{"period": name, "weight": weight} for name, weight in pairs]
    document |= _of_network(solution)
    if solution.scenarios is not None:
        document["scenarios"] = _rows(solution.scenarios)
    return document | {"support": _rows(solution)}


def _runs_document(runs: RunSheet) -> dict[str, Any]:
    document, report = _solution_document(runs.solution), runs.report
    if report is not None:
        document["efficiencies"] = {letter: finite(x) for letter, x in report.efficiencies.items()}
        document["terms"] = _rows(report)
        if factors := report.factors.reset_index().to_dict("records"):
            document["factors"] = [{k: finite(v) for k, v in row.items()} for row in factors]
    if runs.fit is not None:
        document["fit"] = _document(runs.fit)
    if runs.sheet:
        document["runs"] = _rows(runs)
    return document


def _comparison_document(comparison: Comparison) -> dict[str, Any]:
    rows = {"solvers": _rows(comparison)}
    if comparison.design is not None and comparison.designs is None:
        return _sizes(comparison.design) | rows
    designs = [{"design": name} | _sizes(each) for name, each in (comparison.designs or {}).items()]
    return {"designs": designs} | rows | {"summary": _rows(standings_of(comparison))}


def _facts(result: object, names: str) -> dict[str, Any]:
    """These attributes, which JSON has under their own names."""
    return {name: finite(getattr(result, name)) for name in names.split()}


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
        found["stations"] |= _facts(stations, _STATION_FACTS)
    return found


def as_picture(result: Printable | ErrorCurve, form: str, kind: str | None) -> bytes:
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
        case FlowResiduals():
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


def _residual_columns(fit: FlowResiduals) -> dict[str, list[Any]]:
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
