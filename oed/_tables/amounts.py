"""How many runs each row of a table stands for, by its column `runs` or `weight`."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import Any

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError, warn
from .._types import Array, Frame
from .settings import read_table

AMOUNTS = ("runs", "weight")
_FEWEST_ROWS = 4  # below this, 1, 2, 3 are as likely to be counts as a numbering
_ROUNDED_TOTAL = 0.02  # by which weights that were written with two digits miss their total


def amount_headings(table: Frame, factors: Collection[Any]) -> list[str]:
    """Find the columns of amounts. A factor may have such a heading, unless it was renamed."""
    present = [name for name in AMOUNTS if name in table]
    return [name for name in present if name not in factors or factor_heading(name) in table]


def amounts_in(table: Frame, factors: Collection[Any], total: float | None = None) -> Array:
    """How many runs each row stands for. It is NaN in a blank, and 1 if no column says.

    Args:
        total: What weights may be expected to add up to.
    """
    headings = amount_headings(table, factors)
    is_from_a_solution = table.index.name in ("point", "experiment") or len(headings) > 1
    amounts = np.full(len(table), np.nan if headings else 1.0)
    for heading in headings:
        rows = np.isnan(amounts) & table[heading].notna().to_numpy()
        if not rows.any():
            continue
        values = as_vector(table[heading][rows].to_numpy(), f"The column {heading!r}")
        if not is_from_a_solution:
            values, doubt = read_amounts(heading, values, total)
            if doubt:
                warn(doubt)
        if values.min() < 0 or not values.any():
            raise InvalidInputError(f"The column {heading!r} must be positive, or zero in places.")
        amounts[rows] = values
    return amounts


def factor_heading(name: Any) -> str:
    """What a solution's table calls a factor that has the name of an amount."""
    return f"{name} (factor)"


def with_factor_names(given: Any, factors: Collection[Any]) -> Any:
    """Give such a factor its own name again, in a DataFrame, a dict of columns or a list of rows.

    The amounts then stand under their other heading, where whole runs come before weights.
    """
    first = given[0] if isinstance(given, list) and given else given
    if not (isinstance(first, Mapping) or is_pandas(first, "DataFrame")):
        return given
    for name, other in permutations(AMOUNTS):
        if name in factors and factor_heading(name) in first:
            table = read_table(given, "Candidates.at")
            if name in table and other not in factors and (name == "runs" or other not in table):
                table[other] = table[name]
            table = table.drop(columns=name, errors="ignore")
            given = table.rename(columns={factor_heading(name): name})
    return given


def read_amounts(heading: str, values: Array, total: float | None = None) -> tuple[Array, str]:
    """How much each row counts by a column headed "runs" or "weight", and any doubt about that.

    A numbering of the rows is no count. Nor are weights that add up to nothing in particular,
    nearly all differ, and are each worth many runs: those were measured.

    Args:
        total: What weights may be expected to add up to, besides 1 and 100.
    """
    rows, added = len(values), values.sum()
    is_numbering = rows > 1 and values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all()
    if is_numbering and rows >= _FEWEST_ROWS:
        return np.ones(rows), _ignored(heading, "only numbers the rows")
    if is_numbering and values.min() == 1 and added != total:
        return values, _used(heading, "a numbering of the rows", added)
    is_expected = any(abs(added / sum_ - 1) <= _ROUNDED_TOTAL for sum_ in (1, total or 1))
    if heading != "weight" or is_expected or np.isclose(added, 100, 1e-3):
        return values, ""
    is_varied = 4 * len(np.unique(values)) >= 3 * rows
    if is_varied and rows >= _FEWEST_ROWS and values.mean() > 1:
        return np.ones(rows), _ignored(heading, "looks like a measured response")
    return values, _used(heading, "a response", added) if is_varied and rows > 1 else ""


def _ignored(heading: str, reason: str) -> str:
    return (
        f"The column {heading!r} {reason}, so each row counts as one run. If it does hold counts, "
        "repeat each row so many times."
    )


def _used(heading: str, alternative: str, added: float) -> str:
    return (
        f"The column {heading!r} is read as the amount of each row, {added:g} runs in all. If it "
        f"is {alternative}, give it another name."
    )
