"""Kinds of cell that many tables have: names, amounts, gaps, repeats and totals."""

from collections.abc import Container

import numpy as np

from .._types import Array
from .decimals import is_number
from .messages import shown
from .table import Table, column_key

_TOTALS = {"total", "totals", "grandtotal", "rowtotal", "columntotal", "sum", "σ"}
_TOTALS |= {"summe", "gesamt", "somme", "totale", "totaal"}
# Elsewhere than at a matrix's edge, these may mean something else.
MARGINS = _TOTALS | {"all", "productions", "attractions"}
# How people and programs write a missing number.
GAPS = {"NA", "N/A", "#N/A", "NaN", "NULL", "None", "missing", "-", "–", "—", "--", "?"}
GAPS |= {spelling for mark in GAPS for spelling in (mark.lower(), mark.upper())}


def node_names(table: Table, column: int) -> list[str]:
    """A column of names, each on one line."""
    names = table.text(column)
    for row, name in enumerate(names):
        if "\n" in name:
            raise table.error("a node's name runs over several lines: check the quotes (\").", row)
    return names


def nonnegative(table: Table, column: int, blank: float | None = None) -> Array:
    """A column of numbers that are zero or more."""
    values = table.numbers(column, blank=blank)
    refuse_negative(table, column, values)
    return values


def refuse_negative(table: Table, column: int, values: Array, advice: str = "") -> None:
    """Raise an error for the first of a column's values that is below zero."""
    rule = f"column {shown(table.columns[column])} must be zero or more"
    table.refuse(values < 0, values, rule, advice)


def without_gap_marks(table: Table, names: Container[str]) -> Table:
    """The table in which "NA" and its like are empty cells, unless one is among the `names`."""
    return table.with_gaps({mark for mark in GAPS if mark not in names})


def measured(table: Table, column: int, may_be_negative: Array | bool = False) -> Array:
    """A column of readings, in which an empty cell is a gap."""
    if not GAPS.isdisjoint(table.text(column, blank="")):
        table = table.with_cells(column, dict.fromkeys(GAPS, ""))
    values = table.numbers(column, blank=np.nan)
    checked = np.where(may_be_negative, 0.0, values)
    refuse_negative(table, column, checked, "Leave the cell empty if nothing was measured.")
    return values


def first_repeat(keys: Array) -> tuple[int, int] | None:
    """The two rows of the first key that comes again."""
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(firsts[inverse] != np.arange(len(keys)))
    return (int(firsts[inverse[repeats[0]]]), int(repeats[0])) if repeats.size else None


def is_total(cell: str, names: Container[str], words: Container[str] = _TOTALS) -> bool:
    """Whether the cell is a word such as "Total", and none of the network's `names`."""
    return column_key(cell) in words and cell not in names


def without_totals(table: Table, names: Container[str]) -> Table:
    """The table without a last row that holds only a word such as "Total", and numbers."""
    words = [cell for cell in table.row(-1) if cell and not is_number(cell.rstrip("% "))]
    if len(table) > 1 and words and all(is_total(word, names) for word in words):
        return table.take(range(len(table) - 1))
    return table
