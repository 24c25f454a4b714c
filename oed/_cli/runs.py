"""Reading a file of runs, and saying what was made of each of its columns."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._design.stages.responses import RUN
from .._errors import InvalidInputError, needs_extra
from .._readers.cells import GAPS
from .._readers.messages import shown
from .._readers.study import level
from .._readers.table import Table
from .._readers.text import tidy
from .._regions.factors import Factor
from .._tables.amounts import read_amounts
from .._tables.display import counted
from .._tables.names import preview
from .._tables.roles import names_whole_plots, stratum_headings
from .._types import Array, Frame
from .columns import warn_of_twins

_NO_RESPONSE = GAPS | {"*", "•", "."}  # as Minitab, JMP and SAS write it


class RunTable(NamedTuple):
    """A file's runs.

    Attributes:
        frame: The factors, the number of `runs` in each row, and any strata's blocks. For a stage
            of a study also any `run` and response, with each row's line as the index.
        has_whole_plots: Whether the file calls its blocks whole plots.
    """

    frame: Frame
    has_whole_plots: bool


def read_runs(
    table: Table,
    factors: Sequence[Factor],
    strata: Sequence[str],
    say: Callable[[str], None],
    response: str | None = None,
    *,
    as_stage: bool = False,
) -> RunTable:
    """Read the factors, counts and blocks. Runs that lack the `response`, if named, are left out.

    Args:
        strata: The names of the columns of blocks to look for.
        as_stage: Whether they stay, with only their numbers and blocks, for a fit to leave out and
            for the next sheet to be numbered on from.
    """
    with needs_extra("tables", "A table of runs"):
        import pandas

    places = [table.require(factor.name) for factor in factors]
    uses = [f"{', '.join(table.columns[place] for place in places)} as factors"]
    others = {name: place for place, name in enumerate(table.columns) if place not in places}

    counts, place = np.ones(len(table)), table.find("runs")
    if place is not None and place not in places:
        counts = _counts(table, place)
        if np.array_equal(counts, table.numbers(place)):
            uses.append(f"{table.columns[place]} as the number of runs in each row")
            del others[table.columns[place]]

    whole = table
    values: dict[str, Any] = {}
    if as_stage:
        values |= _run_numbers(table, others, uses)
    if response is not None:
        place = table.require(response)
        if others.pop(table.columns[place], None) is None:
            raise table.error(f"{response!r} says what was run, so it cannot be the response.")
        filled = _filled_rows(table, place, warns=not as_stage)
        if as_stage:
            values[response] = _responses(table, place, filled)
        table, counts = table.take(filled), counts[filled]
        uses.append(f"{table.columns[place]} as the response")
    found: dict[str, Any] = {
        factor.name: _categories(table, place, factor)
        if factor.is_category
        else table.numbers(place)
        for factor, place in zip(factors, places, strict=True)
    }

    try:
        cells: dict[Hashable, Any] = {k: table.text(at, blank="") for k, at in others.items()}
        headings = stratum_headings(cells, strata)
    except InvalidInputError as error:
        raise table.error(str(error)) from None
    for stratum, heading in headings.items():
        place = others.pop(str(heading))
        found[stratum] = list(map(level, table.text(place)))
        values[stratum] = [level(cell) if cell else None for cell in whole.text(place, blank="")]
        noun = "whole plot" if names_whole_plots(heading) else "block"
        warn_of_twins(table, table.text(place), noun)
        uses.append(f"{heading} as {counted(len(set(found[stratum])), noun)}")
    if others:
        uses.append(f"not used: {', '.join(name or 'one without a heading' for name in others)}")
    say(f"{table.path}: {counted(int(counts.sum()), 'run')}; {'; '.join(uses)}")
    frame = pandas.DataFrame(found | {"runs": counts.astype(int)})
    if as_stage:
        frame = frame.set_axis(table.lines).reindex(whole.lines)
        frame = frame.fillna({"runs": 1}).assign(**values)
    return RunTable(frame, any(map(names_whole_plots, headings.values())))


def one_row_each(runs: Frame) -> Frame:
    """Repeat each row in place of its count."""
    return runs.loc[runs.index.repeat(runs["runs"])].drop(columns="runs").reset_index(drop=True)


def _run_numbers(table: Table, others: dict[str, int], uses: list[str]) -> dict[str, Any]:
    """The column `run`, if it holds whole numbers. It is then taken from the `others`."""
    place = table.find(RUN)
    if place is None or place not in others.values():
        return {}
    if not all(map(str.isdecimal, table.text(place, blank="-"))):
        return {}
    uses.append(f"{table.columns[place]} as their numbers")
    del others[table.columns[place]]
    return {RUN: table.numbers(place).astype(int)}


def _responses(table: Table, place: int, filled: list[int]) -> Array:
    values = np.full(len(table), np.nan)
    values[filled] = table.take(filled).numbers(place)
    return values


def _filled_rows(table: Table, place: int, warns: bool) -> list[int]:
    """The rows that have a response."""
    cells, name = table.with_gaps(_NO_RESPONSE), table.columns[place]
    is_filled = list(map(bool, cells.text(place, blank="")))
    rows = [row for row, filled in enumerate(is_filled) if filled]
    if cells.is_numeric(place):
        cells.take(rows).numbers(place)  # a remark in place of a number is refused
    blank = [line for line, filled in zip(table.lines, is_filled, strict=True) if not filled]
    if len(blank) == len(table):
        raise table.error(f"the column {name!r} is blank. Fill in the responses.")
    if blank and warns:
        warnings.warn(
            f"{table.path}: {name!r} is blank in {counted(len(blank), 'row')}, left out: "
            f"line{'s' * (len(blank) > 1)} {preview(blank, 30)}.",
            stacklevel=1,
        )
    return rows


def _counts(table: Table, place: int) -> Array:
    counts = table.numbers(place)
    is_wrong = (counts < 0) | (counts % 1 > 0)
    table.refuse(is_wrong, counts, "'runs' must be a whole number of repeats")
    is_a_result = table.find("weight") is not None and table.columns[place] == "runs"
    if is_a_result:
        return counts
    counts, doubt = read_amounts(table.columns[place], counts)
    if doubt:
        warnings.warn(f"{table.path}: {doubt}", stacklevel=1)
    return counts


def _categories(table: Table, column: int, factor: Factor) -> list[Any]:
    cells = table.text(column)
    try:
        known = {cell: level_of(cell, factor) for cell in dict.fromkeys(cells)}
    except KeyError as error:
        (cell,) = error.args
        raise table.error(unknown_level(cell, factor), cells.index(cell)) from None
    return [known[cell] for cell in cells]


def level_of(text: str, factor: Factor) -> Any:
    """Find the level that a cell spells. Case counts only where it tells levels apart."""

    def as_read(word: object) -> str:
        return tidy(str(word)).strip()

    def loosely(word: object) -> str:
        return str(level(as_read(word))).casefold().removeprefix("'")

    for plain in (str, as_read, loosely):
        matches = [known for known in factor.levels or () if plain(known) == plain(text)]
        if len(matches) == 1:
            return matches[0]
    raise KeyError(text)


def unknown_level(text: str, factor: Factor) -> str:
    levels = ", ".join(map(str, factor.levels or ())) or "none, being a range"
    return f"{shown(text)} is not a level of {factor.name!r}, which has {levels}."
