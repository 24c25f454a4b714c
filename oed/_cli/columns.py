"""What tables of candidates and tables of runs share: their rows, and a formula's factors."""

import re
import unicodedata
from argparse import Namespace

import numpy as np

from .._readers.cells import is_total
from .._readers.decimals import is_number
from .._readers.messages import listed, shown, warn
from .._readers.table import Table, read_table
from .._types import Array

# In a formula: a string, a `quoted name`, or a name that is no function, module or keyword.
_WORDS = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))""")


def read_rows(args: Namespace, path: str) -> Table:
    """Read a table, and refuse a last row of sums, which would pass for a very informative one."""
    table = read_table(path, encoding=args.encoding, decimal=args.decimal, sheet=args.sheet)
    numbering = [str(row + 1) for row in range(len(table))]
    # A run sheet numbers its last row like the others, whatever its levels; but 3 is also 1 + 2.
    if table.columns[0] == "run" and len(table) != 3 and table.text(0, blank="") == numbering:
        return table
    for column in range(len(table.columns)):
        *above, last = table.text(column, blank="")
        if is_total(last, above):
            raise table.error(
                f"{shown(last)} looks like a row of totals. Remove it; or, if it is a "
                "candidate, move it up.",
                len(table) - 1,
            )
    return table


def formula_columns(table: Table, formula: str) -> dict[str, int]:
    """The column behind each name in the formula, apart from case and spacing."""
    words = (match[1] or match[2] for match in _WORDS.finditer(formula.split("~")[-1]))
    found = {word: table.find_variable(word) for word in words if word}
    factors = {word: column for word, column in found.items() if column is not None}
    if not factors:
        present = listed(table.columns)
        raise table.error(f"the formula {formula!r} uses none of the columns {present}.")
    return dict(sorted(factors.items(), key=lambda item: item[1]))


def factor_column(table: Table, column: int, word: str, formula: str) -> Array | list[str]:
    """Read numbers or levels. A mix needs C(…), so that no typo turns numbers into levels."""
    cells, name = table.text(column), re.escape(word)
    if not any(map(is_number, set(cells))):
        warn_of_twins(table, cells)
        return cells
    uses = re.findall(rf"(\bC\(\s*)?`?(?<![\w.]){name}(?![\w(])", formula)
    codes = any(not is_number(cell) or re.match(r"0\d", cell) for cell in set(cells))
    if codes and all(uses):
        return cells
    if not table.is_numeric(column):
        row = next(row for row, cell in enumerate(cells) if not is_number(cell))
        raise table.error(
            f"column {shown(table.columns[column])} mixes numbers with text such as "
            f"{shown(cells[row])}. Correct it, or write C({word}) if these are levels.",
            row,
        )
    values = table.numbers(column)
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values


def warn_of_twins(table: Table, levels: list[str], noun: str = "level") -> None:
    """Levels such as "Pt" and "pt." are probably one, but "Co" and "CO" are not."""
    seen: dict[str, str] = {}
    for level in dict.fromkeys(levels):
        twin = seen.setdefault(unicodedata.normalize("NFKC", level).casefold().rstrip("."), level)
        if twin != level:
            message = f"{shown(level)} and {shown(twin)} count as two {noun}s. Is one a typo?"
            warn(table.error(message, levels.index(level)))
