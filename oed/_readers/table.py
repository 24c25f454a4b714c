"""Reads a table, from CSV or a workbook, as people and spreadsheets write it.

    table = read_table("runs.csv")
    for column, name in enumerate(table.columns):
        values = table.numbers(column) if table.is_numeric(column) else table.text(column)

The encoding, the delimiter, the decimal mark and the header's place are worked out from the
file. Where that would take a guess, the error names the line and the option that settles it.
Cells stay text until `numbers` is asked, so `NA` and `007` are never converted by accident.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from .._errors import InvalidInputError
from .._tables.amounts import factor_heading
from .._types import Array
from .decimals import is_number, readings
from .header import FACTOR_LETTER, find_header
from .layout import ROW_NAMES_ADVICE, extent, first_records, records
from .merged import fill_across
from .messages import file_error, listed, shown
from .raw import PathLike
from .text import TextFile, read_text, tidy

MAX_CELLS = 100_000_000

_PLAIN_NUMBERS = re.compile(r"[0-9eE.+-]*")
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The trimmed cells below a header. Rows and columns are given by position.

    Attributes:
        path: The file's name.
        columns: The header's cells. One may be empty, as above an index.
        header_line: The header's line in the file.
        lines: Each row's line in the file.
    """

    path: str
    columns: tuple[str, ...]
    header_line: int
    lines: list[int]
    _rows: list[list[str]]
    _delimiter: str
    _decimal: str | None
    _stored: frozenset[str] | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def error(self, message: str, row: int | None = None) -> InvalidInputError:
        """An error to raise, which names the file and the line of `row` or of the header."""
        return file_error(self.path, message, self.header_line if row is None else self.lines[row])

    def refuse(self, is_wrong: Array, values: Array, rule: str, advice: str = "") -> None:
        """Raise an error for the first row whose value breaks the rule, if there is one."""
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise self.error(f"{rule}, not {values[row]:g}. {advice}".rstrip(), row)

    def matching(self, *names: str) -> list[int]:
        """The columns that have one of these names, apart from case, spacing and a (unit)."""
        found = [i for i, column in enumerate(self.columns) if column in names]
        if len(names) > 1 or not found:
            keys = set(map(column_key, names))
            found = [i for i, column in enumerate(self.columns) if column_key(column) in keys]
        return found

    def find(self, *names: str) -> int | None:
        """The one column that is `matching`, if there is any."""
        found = self.matching(*names)
        if len(found) > 1:
            first, second = (shown(self.columns[i]) for i in found[:2])
            raise self.error(f"both {first} and {second} could be {names[0]!r}: rename one.")
        return found[0] if found else None

    def find_variable(self, name: str) -> int | None:
        """As `find`, for a name that the user chose.

        A result calls a factor "weight (factor)" beside its own weights, and Design-Expert
        puts a letter before each, as in "A:Temp".
        """
        if factor_heading(name) in self.columns:
            return self.columns.index(factor_heading(name))
        if (column := self.find(name)) is not None:
            return column
        unlettered = tuple(FACTOR_LETTER.sub("", heading) for heading in self.columns)
        return replace(self, columns=unlettered).find(name)

    def require(self, name: str) -> int:
        """As `find_variable`, but a missing column is an error."""
        if (column := self.find_variable(name)) is None:
            present = listed(self.columns)
            raise self.error(f"there is no column {name!r}; the header has {present}.")
        return column

    def row(self, row: int) -> list[str]:
        """A row's cells, one for each column."""
        return (self._rows[row] + [""] * len(self.columns))[: len(self.columns)]

    def take(self, rows: Sequence[int]) -> "Table":
        """The table with only these rows."""
        return replace(
            self, lines=[self.lines[i] for i in rows], _rows=[self._rows[i] for i in rows]
        )

    def with_gaps(self, marks: Set[str]) -> "Table":
        """The table in which the cells that hold one of these marks are empty."""
        rows = [
            row if marks.isdisjoint(row) else ["" if cell in marks else cell for cell in row]
            for row in self._rows
        ]
        return replace(self, _rows=rows)

    def with_cells(self, column: int, changes: Mapping[str, str]) -> "Table":
        """The table in which some cells of this column are spelled another way."""
        rows = [
            [*row[:column], changes[cell], *row[column + 1 :]] if cell in changes else row
            for row, cell in zip(self._rows, self._cells(column), strict=True)
        ]
        return replace(self, _rows=rows)

    def headings_down(self, columns: Sequence[int]) -> "Table":
        """A table of one column, whose cells are these columns' headings."""
        rows = [[self.columns[column]] for column in columns]
        return replace(self, columns=("",), lines=[self.header_line] * len(rows), _rows=rows)

    def is_numeric(self, column: int) -> bool:
        """Whether most filled cells are numbers, so that a typo does not make a column text."""
        cells = [cell for cell in self._cells(column) if cell]
        cells = cells[:: len(cells) // 1000 + 1]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def text(self, column: int, *, blank: str | None = None) -> list[str]:
        """A column's cells. An empty one is an error, unless `blank` stands in for it."""
        cells = self._cells(column)
        if all(cells):
            return cells
        if blank is None:
            raise self._empty(column, cells.index(""))
        return [cell or blank for cell in cells]

    def numbers(self, column: int, *, blank: float | None = None) -> Array:
        """A column's finite numbers. An empty cell is an error, unless `blank` stands in for it."""
        cells = self._cells(column)
        if self._points_are_decimal and _PLAIN_NUMBERS.fullmatch("".join(cells)):
            with suppress(ValueError):
                values = np.fromiter(map(float, cells), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values

        read = {cell: readings(cell) for cell in set(cells)}
        marks = _proven_marks(read.values())
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if cell:
                values[row] = self._choose(read[cell], marks, row, column)
            # In a CSV file, a short row may be shifted.
            elif blank is None or (column >= len(self._rows[row]) and self._stored is None):
                raise self._empty(column, row)
            else:
                values[row] = blank
        return values

    def fractions(self, column: int, *, blank: float | None = None) -> Array:
        """As `numbers`, but 20 is 0.2 if a % sign follows it or stands in the column's name."""
        cells = self._cells(column)
        unsigned = {cell: cell[:-1].strip() or "%" for cell in cells if cell.endswith("%")}
        signed = np.array([cell in unsigned for cell in cells])
        values = self.with_cells(column, unsigned).numbers(column, blank=blank)
        return np.where(signed | ("%" in self.columns[column]), values / 100, values)

    def _choose(self, values: dict[str, float], marks: set[str], row: int, column: int) -> float:
        """A cell's value, given its readings and the decimal marks that its column proves."""
        cell = self._rows[row][column]
        distinct = set(values.values())
        if not distinct or math.inf in map(abs, distinct):
            where = f"{shown(cell)} in column {shown(self.columns[column])}"
            raise self.error(f"{where} is not a finite number.", row)
        if len(distinct) == 1:
            return distinct.pop()
        if self._stored is not None:  # a workbook's numbers say nothing of what was typed as text
            if cell in self._stored:
                return values["."]
            marks = marks - {"."}
        if len(marks) != 1 and self._decimal:
            return values[self._decimal]
        marks = marks or (self._marks if self._stored is None else marks)
        if len(marks) == 1:
            return values[next(iter(marks))]
        if not marks and "." in cell and self._delimiter != ";":
            return values["."]
        raise self.error(
            f"{shown(cell)} in column {shown(self.columns[column])} may be {values['.']:g} or "
            f"{values[',']:g}. Pass decimal='.' for the first, or decimal=',' for the second.",
            row,
        )

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's numeric columns prove."""
        columns = filter(self.is_numeric, range(len(self.columns)))
        return _proven_marks(map(readings, set(chain.from_iterable(map(self._cells, columns)))))

    @cached_property
    def _points_are_decimal(self) -> bool:
        """Whether nothing hints that 1.234 could be a thousand and more."""
        if self._decimal:
            return self._decimal == "."
        rows = (row for row in self._rows if "," in "".join(row))
        commas = any("," in cell and is_number(cell) for row in rows for cell in row)
        return self._delimiter != ";" and not commas

    def _cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self._rows]

    def _empty(self, column: int, row: int) -> InvalidInputError:
        name = shown(self.columns[column]) if self.columns[column] else column + 1
        return self.error(f"column {name} has no value. Fill it in, or remove the row.", row)


def read_table(
    source: PathLike | TextFile,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    is_header: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Read a CSV file or a workbook's sheet that has a header and at least one row.

    Titles above the header, blank rows, blank columns and repeats of the header are left out.
    A row of units joins the headings, and a workbook's merged value holds for all its cells.

    Args:
        source: A path, or a file that was already read.
        encoding: The code page of a file that is not Unicode.
        decimal: `"."` or `","`, for numbers such as 1,234 in a column that does not settle it.
        sheet: The sheet of a workbook that has several.
        is_header: Recognises the header by its cells. Failing that, it is the first row as wide
            as the table, and must hold no number.
    """
    if decimal not in (None, ".", ","):
        raise InvalidInputError(f"decimal must be '.' or ',', not {decimal!r}.")
    file = source if isinstance(source, TextFile) else read_text(source, encoding, sheet)
    delimiter, sample = first_records(file, is_header)
    header, header_line, header_end, as_written = find_header(file, sample, is_header)
    width = extent(header)
    # A header of numbers, as above a matrix, may rightly come again as a row.
    repeat = None if any(map(is_number, header)) else as_written

    lines, rows = [], []
    for line, cells in islice(records(file, delimiter), header_end, None):
        if len(cells) > width and any(cells[width:]):
            raise file.error(
                f"this row has more cells than the header's {width}. "
                f"Name every column, and put cells that hold {delimiter!r} in quotes. "
                f"{ROW_NAMES_ADVICE}",
                line,
            )
        if cells != repeat:
            lines.append(line)
            spans = file.spans.get(line)
            rows.append(fill_across(cells, spans, header) if spans else cells)
        if len(rows) * width > MAX_CELLS:
            raise file.error(f"the table is larger than the limit of {MAX_CELLS:,} cells.", line)
    if not rows:
        raise file.error("there are no rows below the header.", header_line)

    unnamed = {i for i in range(width) if not header[i]}
    filled = {i for row in rows for i, cell in enumerate(row) if cell} if unnamed else unnamed
    unused = unnamed - filled
    if unused:
        header, *rows = ([c for i, c in enumerate(r) if i not in unused] for r in [header, *rows])
    columns = tuple(header[: width - len(unused)])
    _check_distinct(file, columns, header_line)
    return Table(file.path, columns, header_line, lines, rows, delimiter, decimal, file.stored)


def column_key(name: str) -> str:
    """What is compared of a column's name: `" Free_Flow (min)"` gives `"freeflow"`."""
    return "".join(filter(str.isalnum, _UNIT.sub("", tidy(name).strip()))).casefold()


def _check_distinct(file: TextFile, columns: tuple[str, ...], line: int) -> None:
    seen = set()
    for name in filter(None, columns):
        if name in seen:
            raise file.error(f"two columns are called {shown(name)}: rename one.", line)
        seen.add(name)


def _proven_marks(cells: Iterable[dict[str, float]]) -> set[str]:
    return {mark for values in cells if len(values) == 1 for mark in values}
