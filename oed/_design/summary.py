"""A result as text, as HTML and as a table."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._candidates import labels
from .._objective import PROVED, SEARCHED
from .._solvers.progress import percent
from .._tables.amounts import factor_heading
from .._tables.display import block, counted, duration, for_console, markup, printable
from .._tables.results import Column, ResultTable
from .._types import Array, Frame
from ..conic import StopReason
from .recovery import Result
from .specification import Specification

ROWS = 20
_AMOUNTS = ("weight", "runs")


class Summary(NamedTuple):
    """What a solution prints.

    Attributes:
        facts: Each has a name, or else continues the one before.
    """

    title: str
    facts: list[tuple[str, str]]
    table: ResultTable

    def heading(self) -> str:
        facts = [f"  {name:<11}{printable(value)}" for name, value in self.facts]
        return for_console("\n".join([printable(self.title), *facts]))

    def text(self) -> str:
        return f"{self.heading()}\n\n{self.table.text()}"

    def html(self) -> str:
        facts = "".join(
            f"<br>{name}: {markup(value)}" if name else f", {markup(value)}"
            for name, value in self.facts
        )
        return block(f"<p><strong>{markup(self.title)}</strong>{facts}</p>", self.table.html())


def summarise(
    result: Result, rows: int | None = ROWS, more: Callable[[Array], list[Column]] = lambda _: []
) -> Summary:
    """A support of more than `rows` is cut, largest first. `more` adds columns for those shown."""
    return Summary(_title(result), facts(result), _shown_support(result, rows, more))


def frame(design: Specification, weights: Array, counts: Array | None = None) -> Frame:
    """A row for each experiment used, indexed by name, in candidate order."""
    used = np.flatnonzero(weights)
    kind = "point" if is_free(design) else labels.kind(design.candidates)
    columns = [Column(kind, _names(design, used)), *_blocks(design, used)]
    columns += _settings(design, used, _AMOUNTS)
    return ResultTable([*columns, *_amounts(weights, counts, used)]).to_frame()


def support_table(result: Result, positions: Array, *, for_file: bool = False) -> ResultTable:
    """The block, period, name, factor settings, weight and runs of some candidates.

    For a file, a link's arrow is ASCII, and its two nodes get columns of their own too.
    """
    design = result.design
    kind, names = labels.kind(design.candidates), _names(design, positions)
    columns = _blocks(design, positions)
    periods = labels.period_labels(design.candidates)
    if periods:
        columns.append(Column("period", [periods[period] for period, _ in names]))
        names = [name for _, name in names]
    parts = list(map(labels.source_of(design.candidates).split, names))
    names, sensors = [site for site, _ in parts], [sensor for _, sensor in parts]
    if not is_free(design):
        arrow = "->" if for_file else "→"
        spelled = [n if type(n) is int else labels.spelled(n, kind, arrow) for n in names]
        columns.append(Column(kind, spelled))
    if for_file and kind == "link":
        for end, heading in enumerate(("source", "target")):
            nodes = [name[end] if labels.is_link(name, kind) else None for name in names]
            columns.append(
                Column(heading, [n if type(n) in (int, type(None)) else str(n) for n in nodes])
            )
    if any(sensors):
        columns.append(Column("kind", sensors))
    columns += _settings(design, positions, [*(column.name for column in columns), *_AMOUNTS])
    return ResultTable([*columns, *_amounts(result.weights, result.counts, positions)])


def is_free(design: Specification) -> bool:
    """Whether the points were found or given, and not chosen from a list."""
    return design.is_restriction and design.candidates.given_names is None


def verdict(result: Result) -> str:
    """How good it is, in words that claim no more than is known."""
    efficiency = percent(result.efficiency_bound)
    if result.bound_source != SEARCHED:
        return f"at least {efficiency} efficient"
    if result.efficiency_bound >= 1 - result.tol:
        return "no better point was found"
    return f"at least {efficiency} efficient by a search, in which no better point was found"


def facts(result: Result) -> list[tuple[str, str]]:
    design = result.design
    value = f"{result.value:.7g}"
    if result.value == math.inf:
        value += " (these weights do not reveal the target)"
    elif design.is_relative:
        value += f", so the worst scenario is {1 / result.value:.2%} efficient"
    found = [("status", f"{result.status}, {verdict(result)}"), ("value", value)]
    if result.integration_error:
        error = max(result.integration_error, 1e-9)
        found.append(("", f"from an integral with a relative error of about {error:.0e}"))
    if result.bound_source != PROVED:
        source = result.bound_source
        if source == SEARCHED:
            source = "a search of the region, which is no proof"
        known = f"{result.lower_bound:.7g}, from {source}"
        found.append(("bound", known if result.lower_bound > 0 else "none is known"))
    return [*found, ("solver", _effort(result))]


def _effort(result: Result) -> str:
    parts = [result.solver, duration(result.seconds)]
    if result.iterations or (result.iterations == 0 and result.counts is None):
        parts.insert(1, counted(result.iterations, "iteration"))
    usual = [StopReason.CONVERGED]
    if result.counts is not None and (result.design.is_restriction or not result.design.integer):
        # Rounding and coordinate exchange always end at a limit of their own, which is no news.
        usual += [StopReason.ITERATION_LIMIT, StopReason.STALLED]
    if result.stop_reason not in usual:
        parts.append(f"stopped: {result.stop_reason}")
    return ", ".join(parts)


def _title(result: Result) -> str:
    design = result.design
    runs = None if result.counts is None else counted(int(result.counts.sum()), "run")
    if design.strata is not None:
        where = f"{runs} in {design.strata.spelled()}"
    else:
        where = f"{len(result.used):,} of {counted(len(design.candidates), 'candidate')}"
        where = counted(len(result.used), "point") if is_free(design) else where
        where = where if runs is None else f"{runs} on {where}"
    size = counted(len(design.candidates.parameters), "parameter")
    size = counted(len(design.scenarios), "scenario") if design.scenarios else size
    return f"Design for criterion {design.criterion.name}: {where}, {size}"


def _shown_support(
    result: Result, rows: int | None, more: Callable[[Array], list[Column]]
) -> ResultTable:
    shown, weights, notes = result.used, result.weights, []
    if rows is not None and len(shown) > rows:
        if result.design.strata is not None:
            shown, others = np.split(shown, [rows])
            notes = [f"… and {counted(int(weights[others].sum()), 'more run')}"]
        else:
            shown, others = np.split(shown[np.argsort(-weights[shown], kind="stable")], [rows])
            share = weights[others].sum() / weights.sum()
            notes = [f"… and {len(others):,} more, with {100 * share:.3g}% of the weight"]
    table = ResultTable([*support_table(result, shown).columns, *more(shown)], notes)
    if result.design.integer:  # the weights are the runs
        return table.only(column.name for column in table.columns if column.name != "weight")
    return table


def _names(design: Specification, positions: Array) -> list[Any]:
    """A listed candidate keeps its own name in every block."""
    names = [design.candidates.names[position] for position in positions.tolist()]
    in_blocks = design.strata is not None and design.candidates.given_names is not None
    return [name for _, name in names] if in_blocks else names


def _blocks(design: Specification, positions: Array) -> list[Column]:
    if design.strata is None or design.units is None:
        return []
    return [Column(*item) for item in design.strata.labels(design.units[positions]).items()]


def _settings(design: Specification, positions: Array, taken: Sequence[Hashable]) -> list[Column]:
    """With headings apart from those that are taken: a factor may well be called "weight"."""
    settings = design.candidates.settings
    columns: list[Column] = []
    for name, values in () if settings is None else settings.iloc[positions].items():
        while name in taken or any(name == column.name for column in columns):
            name = factor_heading(name)
        columns.append(Column(name, values.array))
    return columns


def _amounts(weights: Array, counts: Array | None, positions: Array) -> list[Column]:
    runs = [] if counts is None else [Column("runs", counts[positions])]
    return [Column("weight", weights[positions], _weight), *runs]


def _weight(weight: float) -> str:
    return f"{weight:.6f}" if 1e-4 <= weight < 1e9 else f"{weight:.2e}"
