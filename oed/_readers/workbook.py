"""One sheet of an Excel workbook, written as CSV with a line for each row. openpyxl reads it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from .._errors import InvalidInputError, needs_extra
from .merged import MergedCells
from .messages import file_error, listed, shown, warn
from .raw import RawFile, check_size

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# How a program that cannot calculate leaves the formulas to the spreadsheet that opens the file.
_TO_CALCULATE = re.compile(rb"fullCalcOnLoad=.(?:1|true)|calcOnSave=.(?:0|false)")
_BOOK = re.compile(r"xl/workbook\d*\.xml")
_DATE_CODES = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|([dy])', re.IGNORECASE)
_LITERALS = re.compile(r'"[^"]*"|\\.')  # in a number's format
_NOTES = re.compile(r"read[ _-]?me|notes?|about|info|cover|instructions", re.IGNORECASE)
_MAX_ROWS = 2**20  # Excel's own limit


class SheetText(NamedTuple):
    """A sheet as CSV, its cells that are stored as fractions, and those merged across."""

    text: str
    stored: frozenset[str]
    spans: dict[int, list[range]]


class _CellFormula(NamedTuple):
    line: int
    column: int
    address: str
    text: str


def read_sheet(file: RawFile, name: str | None) -> SheetText:
    """The sheet of this name, or else the only one with a table."""
    try:
        # openpyxl warns of styles and extensions, which do not touch the values.
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(_bytes(file)) as archive:
            is_calculated = not _TO_CALCULATE.search(_settings(file, archive))
            reader = _open(file, values=True)
            with closing(reader.wb) as book:
                sheet = _choose(file, book, name)
                parts = {own.name: part.target for own, part in reader.parser.find_sheets()}
                xml = archive.read(parts[sheet.title])
                formulas = _formulas(file, sheet.title) if _FORMULA.search(xml) else {}
                found, results = _as_csv(file, sheet, MergedCells(xml), formulas, [])
                unsaved, doubtful = _without_values(results, is_calculated)
                if unsaved:
                    found, _ = _as_csv(file, sheet, MergedCells(xml), formulas, unsaved)
    except (InvalidInputError, ImportError, MemoryError):
        raise
    except Exception as error:  # on a damaged file, openpyxl raises whatever it runs into
        reason = f"the workbook or ZIP archive is damaged ({repr(error)[:200]})"
        raise file_error(file.path, f"{reason}: save the sheet as CSV.") from None
    _report(file, unsaved, "has no saved value")
    _report(file, doubtful, "is read as its saved value of 0, which may never have been calculated")
    if not found.text.strip(',"\n'):
        raise file_error(file.path, f"the sheet {shown(sheet.title)} is empty.")
    return found


def _report(file: RawFile, formulas: list[_CellFormula], fault: str) -> None:
    if formulas:
        first = formulas[0]
        others = f", and {len(formulas) - 1:,} more" if len(formulas) > 1 else ""
        message = (
            f"a formula {fault}: {shown(first.text)} in {first.address}{others}. "
            "Open the workbook in a spreadsheet, recalculate it, and save it."
        )
        warn(file_error(file.path, message, first.line))


def _bytes(file: RawFile) -> io.BytesIO:
    return io.BytesIO(file.content)


def _settings(file: RawFile, archive: zipfile.ZipFile) -> bytes:
    """Check the archive before it is parsed, and return its part about the whole workbook."""
    names = archive.namelist()
    books = list(filter(_BOOK.fullmatch, names))
    if not books:
        raise file_error(
            file.path,
            f"the file is a ZIP archive of {listed(names[:3])}, but no .xlsx workbook. "
            "Unpack it or, if it is a spreadsheet, save it as .xlsx or CSV.",
        )
    # zipfile never unpacks more than the size that a member declares.
    check_size(file.path, sum(m.file_size for m in archive.infolist()), "unpacked workbook")
    return archive.read(books[0])


def _open(file: RawFile, *, values: bool) -> Any:
    """openpyxl's reader, which holds the workbook and knows each sheet's part of the archive."""
    with needs_extra("excel", f"Reading {file.path}"):
        import openpyxl
    options = {"read_only": True, "data_only": values, "keep_links": False}
    reader = openpyxl.reader.excel.ExcelReader(_bytes(file), **options)
    reader.read()
    return reader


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
        cells += len(row)
        check_size(file.path, 8 * cells, "unpacked sheet")
        yield row


def _formulas(file: RawFile, title: str) -> dict[tuple[int, int], _CellFormula]:
    with closing(_open(file, values=False).wb) as book:
        cells = [cell for row in _rows(file, book[title]) for cell in row if cell.data_type == "f"]
    # The formula of an array is an object.
    texts = (c.value if isinstance(c.value, str) else getattr(c.value, "text", "=") for c in cells)
    return {
        (cell.row, cell.column): _CellFormula(cell.row, cell.column, cell.coordinate, text)
        for cell, text in zip(cells, texts, strict=True)
    }


def _without_values(
    results: dict[_CellFormula, Any], is_calculated: bool
) -> tuple[list[_CellFormula], list[_CellFormula]]:
    """The formulas that have no saved value, and those whose 0 may only hold the place of one.

    XlsxWriter saves 0 for each formula, unless its caller supplies the result.
    """
    empty, zeros = [], []
    for formula, cell in results.items():
        if cell.value is None and cell.data_type == "n":  # empty text is a value
            empty.append(formula)
        elif not is_calculated and cell.value in (0, time(), timedelta()):
            zeros.append(formula)
    if len(empty) + len(zeros) == len(results):
        return sorted(empty + zeros), []
    return empty, zeros


def _as_csv(
    file: RawFile,
    sheet: Any,
    merged: MergedCells,
    formulas: dict[tuple[int, int], _CellFormula],
    unsaved: list[_CellFormula],
) -> tuple[SheetText, dict[_CellFormula, Any]]:
    """The sheet, and the cell of each formula.

    An unsaved formula stays as its text. Left empty, it would pass for a volume of zero.
    """
    text, stored, results = io.StringIO(), set(), {}
    as_written = set(unsaved)
    writer = csv.writer(text, lineterminator="\n")
    in_percent: set[int] = set()  # columns whose heading has a % sign
    for line, row in enumerate(_rows(file, sheet), 1):
        cells = []
        for column, cell in enumerate(row, 1):
            value = cell.value
            formula = formulas.get((line, column))
            if formula:
                results[formula] = cell
            if formula and formula in as_written:
                word = formula.text
            elif value is None:
                word = ""
            elif isinstance(value, datetime):
                word = _word(_past_midnight(value, cell.number_format, sheet.parent.epoch))
            elif isinstance(value, int | float) and not isinstance(value, bool):
                word = _number(value, cell.number_format or "", column in in_percent)
                if "." in word:
                    stored.add(word.removesuffix("%"))
            else:
                word = _word(value)
                if "%" in word:
                    in_percent.add(column)
            cells.append(word)
        cells = merged.fill_down(line, cells)
        check_size(file.path, text.tell() + sum(map(len, cells)), "unpacked sheet")
        writer.writerow(cells)
    return SheetText(text.getvalue(), frozenset(stored), dict(merged.spans)), results


def _past_midnight(moment: datetime, form: str, epoch: datetime) -> datetime | timedelta:
    """Excel stores the time 24:00 as the number 1, which is also the first day of its calendar."""
    from openpyxl.utils.datetime import to_excel

    if moment.year > 1904 or any(_DATE_CODES.findall(form)):
        return moment
    days = to_excel(moment, epoch)
    return timedelta(days=days) if 1 <= days < 2 else moment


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
