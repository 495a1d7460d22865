"""A sheet of an Excel workbook as delimited text, row for row."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Any

from hakesim import limits
from hakesim.errors import InputError, choices
from hakesim.io.tables.columns import as_label
from hakesim.io.text import check_archive, read_bytes

WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xls")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NUMBER_IN_ROW = re.compile(r'(^|,)"?-?\d[\d.,e-]*"?,|,"?-?\d[\d.,e-]*"?$', re.MULTILINE)
_SMALL_BYTES, _SMALL_CELLS = 500_000, 1_000_000
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
Sheets = dict[str, Iterable[Iterable[Any]]]


def is_workbook(path: Path) -> bool:
    """By its content, since programs also give these endings to plain text."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(4) in (_ZIP, _OLD_EXCEL)
    except OSError:
        return False


def sheet_text(path: Path, sheet: str | None, kind: str) -> tuple[str, str]:
    """The text and name of this sheet, of the one named `kind`, or of the only one of numbers."""
    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = (
                _old_sheets(content) if content.startswith(_OLD_EXCEL) else _sheets(content, path)
            )
            named = [
                name for name in sheets if name.strip().casefold() == (sheet or kind).casefold()
            ]
            if sheet and not named:
                raise InputError(f"{path}: has no sheet '{sheet}'. {choices(sheet, sheets)}")
            texts = {name: _as_text(sheets[name], path) for name in named or sheets}
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). Save it again."
        ) from None
    used = [name for name, text in texts.items() if text.strip(',"\n')] or list(texts)[:1]
    used = [name for name in used if _NUMBER_IN_ROW.search(texts[name])] or used
    if len(used) != 1:
        raise InputError(
            f"{path}: has the sheets {', '.join(used)}. Name one '{kind}', or add it to the "
            f"file's name, as {path.name}#SHEET."
        )
    return texts[used[0]], used[0]


def _sheets(content: bytes, path: Path) -> Sheets:
    import openpyxl

    check_archive(io.BytesIO(content), path)

    def load(read_only: bool) -> list[Any]:
        return [
            openpyxl.load_workbook(io.BytesIO(content), read_only, data_only=flag, rich_text=flag)
            for flag in (True, False)
        ]

    # Only a book that is loaded whole shows its merged cells and raised marks.
    books = load(read_only=len(content) > _SMALL_BYTES)
    if not books[0].read_only and any(s.max_row * s.max_column > _SMALL_CELLS for s in books[0]):
        books = load(read_only=True)
    values, formulas = books

    def rows(name: str) -> Iterator[list[Any]]:
        sheets = values[name], formulas[name]
        if values.read_only:
            for each in sheets:
                each.reset_dimensions()
        else:
            _repeat_merged_labels(sheets[0])
        for found, written in zip(*(each.iter_rows() for each in sheets), strict=True):
            # A formula that was never calculated has no value, which must not pass for a blank.
            yield [
                source.value if cell.value is None and cell.data_type != "str" else _shown(cell)
                for cell, source in zip(found, written, strict=True)
            ]

    return {sheet.title: rows(sheet.title) for sheet in values.worksheets}


def _repeat_merged_labels(sheet: Any) -> None:
    """A label or year that is merged down several rows holds for each. An amount does not."""
    for span in list(sheet.merged_cells.ranges):
        column, top = span.min_col, span.min_row
        value = sheet.cell(top, column).value
        above = (str(sheet.cell(row, column).value) for row in range(1, min(top, 30)))
        is_label = isinstance(value, str) and value[:1].isalpha()
        if column == span.max_col and (is_label or "year" in map(as_label, above)):
            sheet.unmerge_cells(str(span))
            for row in range(top, span.max_row + 1):
                sheet.cell(row, column, value)


def _shown(cell: Any) -> Any:
    """A cell's value, with its percent sign, and with any raised footnote mark kept apart."""
    value = cell.value
    if isinstance(value, list):  # runs of text, each with its font
        return "".join(
            re.sub("[a-z]", r"[\g<0>]", str(run)).translate(_RAISED)
            if getattr(getattr(run, "font", None), "vertAlign", None) == "superscript"
            else str(run)
            for run in value
        )
    if isinstance(value, int | float) and re.search("[0#] ?%$", cell.number_format or ""):
        return f"{_cell_text(round(100.0 * value, 12))}%"
    return value


def _old_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def _as_text(rows: Iterable[Iterable[Any]], path: Path) -> str:
    table, widest = [], 0
    for row in rows:
        table.append(cells := [_cell_text(cell) for cell in row])
        while cells and not cells[-1]:
            cells.pop()
        widest = max(widest, len(cells))
        limits.within(path, widest * len(table), limits.ARRAY_VALUES, "cells", "Split the sheet.")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([*cells, *[""] * (widest - len(cells))] if cells else [] for cells in table)
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # An exponent shows this point to be a decimal one, and says nothing of cells of text.
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(cell, date):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).splitlines())
