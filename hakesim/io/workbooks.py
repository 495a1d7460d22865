"""A sheet of an Excel workbook as delimited text, row for row."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Any

from hakesim import limits
from hakesim.errors import InputError, choices
from hakesim.io.text import check_archive, read_bytes

WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xls")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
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
    """The text and name of this sheet; or of the one named `kind`; or of the only one in use."""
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
    if len(used) != 1:
        raise InputError(
            f"{path}: has the sheets {', '.join(used)}. Name one '{kind}', or add it to the "
            f"file's name, as {path.name}#SHEET."
        )
    return texts[used[0]], used[0]


def _sheets(content: bytes, path: Path) -> Sheets:
    import openpyxl

    check_archive(io.BytesIO(content), path)
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=is_data)
        for is_data in (True, False)
    )

    def rows(name: str) -> Iterator[list[Any]]:
        sheets = values[name], formulas[name]
        for each in sheets:
            each.reset_dimensions()
        for found, written in zip(*(each.iter_rows() for each in sheets), strict=True):
            # A formula that was never calculated has no value, which must not pass for a blank.
            yield [
                source.value if cell.value is None and cell.data_type != "str" else cell.value
                for cell, source in zip(found, written, strict=True)
            ]

    return {sheet.title: rows(sheet.title) for sheet in values.worksheets}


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
