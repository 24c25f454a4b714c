"""A table as an Excel workbook, in which text stays text."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import needs_extra
from .._tables.display import width

_TEXT = "@"  # the format in which a spreadsheet leaves 007, 3-4 and =A1 alone, even once edited
_WIDTHS = 9, 50


def require_workbooks() -> None:
    with needs_extra("excel", "Writing an .xlsx file"):
        import openpyxl  # noqa: F401


def as_workbook(columns: Mapping[str, Sequence[Any]], title: str) -> bytes:
    """One sheet, whose header stays in view. `None` is an empty cell."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = title, "A2"
    for column, (name, values) in enumerate(columns.items(), start=1):
        cells = [name, *values]
        for row, value in enumerate(cells, start=1):
            is_text = not (value is None or type(value) in (int, float))
            cell = sheet.cell(row, column, str(value) if is_text else value)
            if is_text:
                cell.data_type, cell.number_format = "s", _TEXT
        sheet.cell(1, column).font = Font(bold=True)
        widest = max(width(cell) for cell in cells if isinstance(cell, str))
        letter = get_column_letter(column)
        sheet.column_dimensions[letter].width = min(max(widest + 2, _WIDTHS[0]), _WIDTHS[1])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
