"""One sheet of an Excel workbook, written as CSV with a line for each row. openpyxl reads it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from typing import Any

from .._errors import InvalidInputError, needs_extra
from .messages import file_error, listed, shown, warn
from .raw import RawFile, check_size

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_LITERALS = re.compile(r'"[^"]*"|\\.')  # in a number's format
_NOTES = re.compile(r"read[ _-]?me|notes?|about|info|cover|instructions", re.IGNORECASE)
_MAX_ROWS = 2**20  # Excel's own limit


def read_sheet(file: RawFile, name: str | None) -> tuple[str, frozenset[str]]:
    """The sheet's text, and those of its cells that are stored as fractional numbers."""
    try:
        has_formulas = _inspect(file)
        # openpyxl warns of styles and extensions, which do not touch the values.
        with warnings.catch_warnings(action="ignore"), closing(_open(file, values=True)) as book:
            sheet = _choose(file, book, name)
            formulas = _formulas(file, sheet.title) if has_formulas else {}
            text, stored, unsaved = _as_csv(file, sheet, formulas)
    except (InvalidInputError, ImportError, MemoryError):
        raise
    except Exception as error:  # on a damaged file, openpyxl raises whatever it runs into
        reason = f"the workbook or ZIP archive is damaged ({repr(error)[:200]})"
        raise file_error(file.path, f"{reason}: save the sheet as CSV.") from None
    if unsaved:
        message = "a formula has no saved value. Open the workbook in a spreadsheet, and save it."
        warn(file_error(file.path, message, unsaved))
    if not text.strip(',"\n'):
        raise file_error(file.path, f"the sheet {shown(sheet.title)} is empty.")
    return text, stored


def _inspect(file: RawFile) -> bool:
    """Check the archive before it is parsed, and tell whether it holds a formula."""
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        names = archive.namelist()
        if not any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in names):
            raise file_error(
                file.path,
                f"the file is a ZIP archive of {listed(names[:3])}, but no .xlsx workbook. "
                "Unpack it or, if it is a spreadsheet, save it as .xlsx or CSV.",
            )
        # zipfile never unpacks more than the size that a member declares.
        check_size(file.path, sum(m.file_size for m in archive.infolist()), "unpacked workbook")
        return any(_FORMULA.search(archive.read(n)) for n in names if "worksheets/" in n)


def _open(file: RawFile, *, values: bool) -> Any:
    with needs_extra("excel", f"Reading {file.path}"):
        import openpyxl
    content = io.BytesIO(file.content)
    return openpyxl.load_workbook(content, read_only=True, data_only=values, keep_links=False)


def _choose(file: RawFile, book: Any, name: str | None) -> Any:
    """The sheet of this name, or else the only visible one that holds more than notes."""
    sheets = book.worksheets
    if name is not None:
        found = [sheet for sheet in sheets if sheet.title.casefold() == str(name).casefold()]
        if not found:
            titles = listed(sheet.title for sheet in sheets)
            raise file_error(file.path, f"there is no sheet {name!r}; the workbook has {titles}.")
        return found[0]
    visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
    filled = [s for s in visible if any(c.value is not None for r in _rows(file, s) for c in r)]
    filled = [sheet for sheet in filled if not _NOTES.fullmatch(sheet.title)] or filled
    if len(filled) > 1:
        first = filled[0].title
        raise file_error(
            file.path,
            f"the workbook has the sheets {listed(sheet.title for sheet in filled)}. "
            f"Pass sheet={first!r}, or end the path in {'#' + first!r}.",
        )
    return (filled or sheets)[0]


def _rows(file: RawFile, sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare too few rows, and the rest would be lost
    cells = 0
    for count, row in enumerate(sheet.iter_rows()):
        if count >= _MAX_ROWS:
            raise file_error(file.path, f"the sheet has more than Excel's {_MAX_ROWS:,} rows.")
        # Empty cells take no room in the file, but a pointer each in memory.
        check_size(file.path, 8 * (cells := cells + len(row)), "unpacked sheet")
        yield row


def _formulas(file: RawFile, title: str) -> dict[tuple[int, int], str]:
    with closing(_open(file, values=False)) as book:
        cells = (cell for row in _rows(file, book[title]) for cell in row if cell.data_type == "f")
        return {(c.row, c.column): c.value if isinstance(c.value, str) else "=…" for c in cells}


def _as_csv(
    file: RawFile, sheet: Any, formulas: dict[tuple[int, int], str]
) -> tuple[str, frozenset[str], int | None]:
    """The text, the fractional numbers in it, and the first row with an unsaved formula."""
    text, stored, unsaved = io.StringIO(), set(), None
    writer = csv.writer(text, lineterminator="\n")
    in_percent: set[int] = set()  # columns whose heading has a % sign
    for line, row in enumerate(_rows(file, sheet), 1):
        cells = []
        for column, cell in enumerate(row, 1):
            value = cell.value
            if value is None:
                # Left empty, it would pass for a volume of zero. Empty text is a saved value.
                word = formulas.get((line, column), "") if cell.data_type == "n" else ""
                unsaved = unsaved or (line if word else None)
            elif isinstance(value, int | float) and not isinstance(value, bool):
                word = _number(value, cell.number_format or "", column in in_percent)
                if "." in word:
                    stored.add(word.removesuffix("%"))
            else:
                word = _word(value)
                if "%" in word:
                    in_percent.add(column)
            cells.append(word)
        check_size(file.path, text.tell() + sum(map(len, cells)), "unpacked sheet")
        writer.writerow(cells)
    return text.getvalue(), frozenset(stored), unsaved


def _number(value: float, form: str, in_percent: bool) -> str:
    """All of a number's digits, and what of its format changes its meaning."""
    if in_percent and "%" in _LITERALS.sub("", form):  # else the heading's % would count twice
        return f"{100 * value:.15g}%"
    word = repr(value).removesuffix(".0")
    return word.zfill(len(form)) if word.isdigit() and set(form) == {"0"} else word


def _word(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    word = str(value)
    return " ".join(word.split()) if "\n" in word or "\r" in word else word
