"""A solution as text, as HTML and as a DataFrame."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import needs_extra
from .._objective import PROVED, SEARCHED
from .._solvers.progress import percent
from .._types import Array
from ..conic import StopReason
from . import labels, station_report
from .display import Grid, block, counted, duration, markup, printable, shortened
from .effort import periods_of

if TYPE_CHECKING:
    from .design import Design
    from .solution import Solution

ROWS = 20
_NAME_LENGTH = 60
_RESULTS = ("weight", "runs")


def text(solution: "Solution", rows: int | None = ROWS) -> str:
    """The summary and the support. A support of more than `rows` is cut, largest first."""
    grid, rest = _support(solution, rows)
    return "\n".join([summary(solution), "", grid.text(), *[rest] * bool(rest)])


def summary(solution: "Solution") -> str:
    facts = [f"  {name:<11}{printable(value)}" for name, value in _facts(solution)]
    return "\n".join([printable(_title(solution)), *facts])


def html(solution: "Solution") -> str:
    """The same as `text`, for a notebook."""
    grid, rest = _support(solution, ROWS)
    facts = "".join(
        f"<br>{name}: {markup(value)}" if name else f", {markup(value)}"
        for name, value in _facts(solution)
    )
    summary = f"<p><strong>{markup(_title(solution))}</strong>{facts}</p>"
    return block(summary, grid.html(), f"<p>{rest}</p>" if rest else "")


def frame(solution: "Solution") -> Any:
    """A row for each experiment used, indexed by name, in candidate order."""
    return table_of(solution.design, solution.weights, solution.counts)


def table_of(design: "Design", weights: Array, counts: Array | None = None) -> Any:
    with needs_extra("tables", "to_frame"):
        import pandas

    candidates, used = design.candidates, np.flatnonzero(weights)
    name = "point" if _is_free(design) else labels.kind(candidates)
    index = pandas.Index(_names(design, used), name=name, tupleize_cols=False)
    if candidates._settings is None:
        sheet = pandas.DataFrame(index=index)
    else:
        sheet = candidates._settings.iloc[used].set_axis(index)
        sheet = sheet.set_axis(_apart(list(sheet.columns), _RESULTS), axis="columns")
    if design.blocks is not None:
        sheet.insert(0, "block", _blocks(design, used))
    runs = {} if counts is None else {"runs": counts[used]}
    return sheet.assign(weight=weights[used], **runs)


def _names(design: "Design", positions: Array) -> list[Any]:
    """A listed candidate keeps its own name in every block."""
    names = [design.candidates.names[position] for position in positions.tolist()]
    in_blocks = design.blocks is not None and design.candidates._names is not None
    return [name for _, name in names] if in_blocks else names


def _blocks(design: "Design", positions: Array) -> list[Any]:
    assert design.blocks is not None
    assert design._anchor is not None
    names = design.blocks.names
    return [names[int(number)] for number in design._anchor.points[positions, -1]]


def _is_free(design: "Design") -> bool:
    """Whether the points were found or given, and not chosen from a list."""
    return design._anchor is not None and design.candidates._names is None


def columns(
    solution: "Solution", positions: Array, *, for_file: bool = False
) -> dict[str, list[Any]]:
    """The period, name, factor settings, weight and runs of some candidates, as plain values.

    For a file, a link's arrow is ASCII, and its two nodes get columns of their own too.
    """
    candidates = solution.design.candidates
    kind, names = labels.kind(candidates), _names(solution.design, positions)
    found: dict[str, list[Any]] = {}
    if solution.design.blocks is not None:
        found["block"] = _blocks(solution.design, positions)
    if periods := labels.period_labels(candidates):
        found["period"] = [periods[period] for period, _ in names]
        names = [name for _, name in names]
    arrow = "->" if for_file else "→"
    if not _is_free(solution.design):
        found[kind] = [n if type(n) is int else labels.spelled(n, kind, arrow) for n in names]
    if for_file and kind == "link":
        for end, heading in enumerate(("source", "target")):
            nodes = [name[end] if labels.is_link(name, kind) else None for name in names]
            found[heading] = [n if n is None or type(n) is int else str(n) for n in nodes]
    if candidates._settings is not None:
        settings = candidates._settings.iloc[positions]
        headings = _apart(list(map(str, settings.columns)), (*found, *_RESULTS))
        for heading, (_, column) in zip(headings, settings.items(), strict=True):
            found[heading] = column.astype(object).where(column.notna(), None).tolist()
    return found | {name: part.tolist() for name, part in _results(solution, positions).items()}


def file_columns(solution: "Solution") -> dict[str, list[Any]]:
    """The columns of the support in a file. Stations add their own at the end."""
    found = columns(solution, solution._used, for_file=True)
    return found if solution._stations is None else found | solution._stations._columns


def _results(solution: "Solution", positions: Array) -> dict[str, Array]:
    runs = {} if solution.counts is None else {"runs": solution.counts[positions]}
    return {"weight": solution.weights[positions], **runs}


def _apart(factors: list[Any], taken: tuple[str, ...]) -> list[Any]:
    """The factors' headings. One may well be called "weight"."""
    headings: list[Any] = []
    for name in factors:
        while name in taken or name in headings:
            name = f"{name} (factor)"
        headings.append(name)
    return headings


def _title(solution: "Solution") -> str:
    if solution._stations is not None:
        return station_report.title(solution._stations)
    design = solution.design
    runs = "" if solution.counts is None else f"{counted(int(solution.counts.sum()), 'run')} on "
    size = counted(len(design.candidates.parameters), "parameter")
    size = counted(len(design.designs), "scenario") if hasattr(design, "designs") else size
    if design.blocks is not None:
        where = f"{runs[:-4]} in {counted(len(design.blocks.sizes), 'block')}"
    elif _is_free(design):
        where = runs + counted(len(solution._used), "point")
    else:
        where = f"{runs}{len(solution._used):,} of {counted(len(design.candidates), 'candidate')}"
    return f"Design for criterion {design.criterion.name}: {where}, {size}"


def verdict(solution: "Solution") -> str:
    """How good it is, in words that claim no more than is known."""
    share = percent(solution.efficiency_bound)
    if solution.bound_source != SEARCHED:
        return f"at least {share} efficient"
    if solution.efficiency_bound >= 1 - solution._tol:
        return "no better point was found"
    return f"at least {share} efficient by a search, in which no better point was found"


def _facts(solution: "Solution") -> list[tuple[str, str]]:
    status = f"{solution.status}, {verdict(solution)}"
    value = f"{solution.value:.7g}"
    if solution.value == math.inf:
        value += " (these weights do not reveal the target)"
    elif getattr(solution.design, "kind", None) == "relative":
        value += f", so the worst scenario is {1 / solution.value:.2%} efficient"
    solver = [solution.solver, duration(solution.seconds)]
    if solution.iterations or (solution.iterations == 0 and solution.counts is None):
        solver.insert(1, counted(solution.iterations, "iteration"))
    # Rounding and coordinate exchange always end at a limit of their own, which is no news.
    design = solution.design
    usual = solution.counts is not None and (design._anchor is not None or not design.integer)
    silent = [StopReason.CONVERGED, *[StopReason.ITERATION_LIMIT, StopReason.STALLED] * usual]
    if solution.stop_reason not in silent:
        solver.append(f"stopped: {solution.stop_reason}")
    facts = [] if solution._stations is None else station_report.facts(solution._stations)
    facts += [*_on_connectors(solution), ("status", status), ("value", value)]
    if solution.bound_source != PROVED:
        known = f"{solution.lower_bound:.7g}, from {solution.bound_source}"
        if solution.bound_source == SEARCHED:
            known = f"{solution.lower_bound:.7g}, from a search of the region, which is no proof"
        facts.append(("bound", known if solution.lower_bound > 0 else "none is known"))
    return [*facts, ("solver", ", ".join(solver))]


def connector_share(solution: "Solution") -> float | None:
    """The share of the effort on a network's connectors or zones; None if it has none."""
    candidates = solution.design.candidates
    if (source := labels.monitors(candidates)) is None or not source.network.zones:
        return None
    effort = solution.by_location() if periods_of(candidates) else solution.support
    unreal = source.network.connectors if source.at == "links" else source.network.zones
    return sum(effort.get(site, 0.0) for site in unreal) / (float(solution.weights.sum()) or 1.0)


def _on_connectors(solution: "Solution") -> list[tuple[str, str]]:
    if not (share := connector_share(solution)):
        return []
    what = "connectors" if labels.kind(solution.design.candidates) == "link" else "zones"
    part = f"{share:.1%} of the effort"
    if solution._stations is not None:
        count = len(solution._used)
        part = f"{round(share * count):,} of {counted(count, 'station')}"
    return [(what, f"{part} on {what}, which are not real roads")]


def _support(solution: "Solution", rows: int | None) -> tuple[Grid, str]:
    """The table, and a line on what it leaves out."""
    if solution._stations is not None:
        return station_report.table(solution._stations, rows)
    shown, weights, rest = solution._used, solution.weights, ""
    if rows is not None and len(shown) > rows and solution.design.blocks is not None:
        shown, rest = shown[:rows], f"… and {counted(int(weights[shown[rows:]].sum()), 'more run')}"
    elif rows is not None and len(shown) > rows:
        shown, others = np.split(shown[np.argsort(-weights[shown], kind="stable")], [rows])
        share = weights[others].sum() / weights.sum()
        rest = f"… and {len(others):,} more, with {100 * share:.3g}% of the weight"
    table = columns(solution, shown)
    if solution.design.integer:
        del table["weight"]  # the same as the runs
    cells = [
        list(map(_weight if name == "weight" else cell, column)) for name, column in table.items()
    ]
    numeric = [
        number
        for number, column in enumerate(table.values())
        if all(value is None or isinstance(value, Real) for value in column)
    ]
    return Grid(list(table), list(zip(*cells, strict=True)), numeric), rest


def _weight(weight: float) -> str:
    return f"{weight:.6f}" if 1e-4 <= weight < 1e9 else f"{weight:.2e}"


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.8g}"
    return "" if value is None else shortened(str(value), _NAME_LENGTH)
