"""Delimited text as headers and cells, without the titles, notes and footnotes around them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from statistics import median_low

import pandas as pd

from hakesim import limits
from hakesim.errors import InputError
from hakesim.io.tables.columns import Column, as_label, is_missing
from hakesim.io.tables.headers import (
    FOOTNOTE_MARK,
    YEAR,
    is_other_quantity,
    plain_header,
    plain_unit,
)
from hakesim.io.tables.wide import SeriesHeaders

_HEADER_SEARCH_LINES = 30
_NUMBER = re.compile(rf"\s*[-+−]?[.,]?\d[-+\d\s.,'’:/e]*%?\s*({FOOTNOTE_MARK})?\s*", re.IGNORECASE)
_NOTE_START = re.compile(
    r"\s*([#*†‡§⁰¹²³⁴⁵⁶⁷⁸⁹]+\s+\w|[(\[]?\w[)\]]\s|(notes?|sources?|n\.?b\.?)\s*:)", re.IGNORECASE
)
_UNIT = re.compile(r"k?t|kg|[cm]?m|[kn]?m2|min|h|%|yr|years?|deg|degrees|°.?|[a-z]+(/|_per_)\w+")
Body = dict[int, tuple[str, ...]]


@dataclass
class Cells:
    delimiter: str
    headers: list[str]
    rows: pd.DataFrame  # of text, by line and place
    title: str  # with any note that has no figure in it, as one on the unit may be
    problems: list[tuple[int, str]]  # by line
    notes: list[str]
    doubts: list[str]
    unmarked: dict[str, str]  # the cells that have a footnote's mark, without it


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def split_cells(text: str, source: str, columns: Sequence[Column], series: SeriesHeaders) -> Cells:
    lines = [n[:100_000] for n in text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES]]
    start, delimiter = _find_header(lines, source, columns, series)
    headers, body, spellings = _read_rows(text, start, delimiter, source)
    if _has_row_names(body, headers, columns):
        headers.insert(0, "")
    above = _split(lines[start - 1], delimiter) if start else []
    headers = _whole_headers(above, headers, body, columns, series)
    titles, spread = lines[:start], series.find(dict(enumerate(headers)), ())
    is_label = (not is_number(r[0]) or re.fullmatch(YEAR, r[0]) for r in body.values())
    if spread and _names(headers[0], series.amounts) and all(is_label):
        titles, headers[0] = [*titles, headers[0]], ""  # it says what the whole table holds
    padded_width = len(headers)
    while not headers[-1].strip():
        headers.pop()
    limits.within(source, len(headers), limits.TABLE_COLUMNS, "columns", "Give one row a value.")
    width = len(headers)
    known = {label for column in columns for label in column.synonyms}
    remarks = _take_remarks(body, headers, known)
    beside = _notes_beside(body, width, padded_width)
    # What follows an empty header, and names no column, is a note that other rows need not reach.
    named = [p for p, h in enumerate(headers) if _names(h, columns) or series.read(h)]
    least = next((p for p in range(max(named, default=0), width) if not headers[p].strip()), width)
    problems = [
        (
            line,
            f"row {line}: has {len(row)} cells, but the header has {width}. "
            f"Look for a missing or stray {delimiter!r}.",
        )
        for line, row in body.items()
        if len(row) < least or ("".join(row[width:]).strip() and line not in beside)
    ]
    problems += [
        (
            line,
            f"row {line}: a cell runs over several rows of the table. Look for an unclosed quote.",
        )
        for cell in spellings
        if "\n" in cell and cell.count(delimiter) >= width - 1 > 0
        for line, row in body.items()
        if cell in row
    ]
    for line, _ in problems:
        body.pop(line, None)
    rows = [(row + ("",) * (width - least))[:width] for row in body.values()]
    cells = Cells(
        delimiter,
        headers,
        pd.DataFrame(rows, list(body), range(width), object),
        " ".join([*titles, *(r for r in remarks.values() if not re.search(r"[1-9](?!\))", r))]),
        problems,
        [],
        [],
        _unmarked(spellings, list(remarks.values()), known),
    )
    last = max(body, default=0)
    for line, remark in (remarks | beside).items():
        is_amid = line in remarks and line < last
        said = f"row {line}: '{remark[:80]}' is taken for a note, and is not read."
        (cells.doubts if is_amid else cells.notes).append(said)
    return cells


def _split(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return []


def _names(header: str, columns: Sequence[Column]) -> set[str]:
    label, plain = as_label(header), plain_header(header)
    return {
        column.name
        for column in columns
        if column.unit_in(label) is not None or plain_unit(column, plain) is not None
    }


def _find_header(
    lines: list[str], source: str, columns: Sequence[Column], series: SeriesHeaders
) -> tuple[int, str]:
    """The line and delimiter that name the most columns, or else the most series."""

    @cache
    def names(cell: str) -> set[str]:
        return set() if is_number(cell) else _names(cell, columns)

    def score(candidate: tuple[int, str]) -> tuple[int, int, bool]:
        row = _split(lines[candidate[0]], candidate[1])
        cells = row if len(row) == 2 and row[1] else [cell for cell in row if cell.strip()]
        named = len(set().union(*map(names, cells))) if len(cells) > 1 or len(columns) == 1 else 0
        numbers = [cell.strip() for cell in cells if is_number(cell)]
        spread = 0
        if len(cells) > 1 and all(re.fullmatch(YEAR, plain_header(cell)) for cell in numbers):
            words = [cell for cell in cells if not is_number(cell) and not names(cell)]
            spread = sum(bool(series.read(cell)) for cell in words) + (len(numbers) > 1)
        return named * (named > 1), named + spread, len(cells) > 1 and named + spread > 0

    # R's write.table puts spaces between cells, but so does any title.
    for delimiters in (",;\t|", " "):
        best = max(((s, d) for s in range(len(lines)) for d in delimiters), key=score)
        if any(score(best)):
            return best
    expected = ", ".join(column.header for column in columns if column.required)
    raise InputError(f"{source}: has no header row. Start the file with: {expected}")


def _read_rows(
    text: str, start: int, delimiter: str, source: str
) -> tuple[list[str], Body, list[str]]:
    """The headers, the rows under them by line, and the cells' distinct spellings."""
    reader = csv.reader(
        io.StringIO(text.split("\n", start)[-1]), delimiter=delimiter, skipinitialspace=True
    )
    shared: dict[str, str] = {}  # one copy of each spelling
    body: Body = {}
    try:
        headers = next(reader)
        for row in reader:
            if "".join(row).strip() and row != headers:
                body[start + reader.line_num] = tuple(map(shared.setdefault, row, row))
    except csv.Error as error:
        raise InputError(
            f"{source}: row {start + reader.line_num}: {error}. Look for an unclosed quote."
        ) from None
    return headers, body, list(shared)


def _has_row_names(body: Body, headers: list[str], columns: Sequence[Column]) -> bool:
    """R's write.table puts the rows' names first, without a header for them."""
    rows = [row for row in body.values() if len(row) > 1]
    names = [row[0] for row in rows]
    if not rows or len(set(names)) < len(names) or {len(row) for row in rows} != {len(headers) + 1}:
        return False
    # A stray delimiter in each row gives the same count of cells.
    if names[0] == "1" or not all(row[-1] for row in rows):
        return names[0] == "1"
    if all(re.fullmatch(YEAR, name) for name in names):
        return not any("year" in _names(header, columns) for header in headers)
    return all(map(str.isdecimal, names)) or bool(re.fullmatch(YEAR, plain_header(headers[0])))


def _whole_headers(
    above: list[str],
    headers: list[str],
    body: Body,
    columns: Sequence[Column],
    series: SeriesHeaders,
) -> list[str]:
    """Joined with a row of units or series under them, or with one that spans them from above."""
    keys = [column for column in columns if column not in series.amounts]

    def is_series(cell: str) -> bool:
        return bool(series.read(cell)) and not _names(cell, keys)

    def spanned(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
        joined, span = [], ""
        for top, bottom in zip([*upper, *[""] * len(lower)], lower, strict=False):
            span = top if top.strip() else span
            both = f"{span} {bottom}"
            is_whole = is_series(both) or is_other_quantity(span.lower().replace("landings", ""))
            joined.append(both if is_series(bottom) and is_whole else bottom or top)
        return joined

    line, below = next(iter(body.items()), (0, ()))
    stated = [
        (header, cell)
        for header, cell in zip(headers, below, strict=False)
        if not is_missing(cell) and cell != header
    ]
    if line and not any(is_number(cell) for _, cell in stated):
        if all(_UNIT.fullmatch(plain_header(cell)) for _, cell in stated):
            del body[line]
            return [
                _with_unit(header, unit, columns, series)
                for header, unit in zip(headers, [*below, *[""] * len(headers)], strict=False)
            ]
        fit = (not _names(h, keys) and (is_series(c) or is_other_quantity(c)) for h, c in stated)
        if len(stated) > 1 and all(fit) and any(map(is_series, below)):
            del body[line]
            return spanned(headers, below)
    bare = [plain_header(header) for header in headers if is_series(header)]
    if len(bare) > 1 and any(map(is_series, above[1:])):
        is_plain = len(set(bare)) == len(bare) and any(_names(h, series.amounts[:1]) for h in bare)
        return headers if is_plain else spanned(above, headers)
    return headers


def _with_unit(header: str, unit: str, columns: Sequence[Column], series: SeriesHeaders) -> str:
    plain, both = plain_header(unit), f"{header} {unit}"
    has_units = any(c.units and c.name in _names(header, columns) for c in columns)
    if is_missing(unit) or plain_header(header).endswith(f"_{plain}"):
        return header
    return both if has_units or series.read(both) else header


def _take_remarks(body: Body, headers: list[str], known: set[str]) -> dict[int, str]:
    """Remove the rows of text. One with a number or a known label in it may be damaged data."""
    width, numbers = len(headers), cache(is_number)
    suspects = {
        line: [cell.strip() for cell in row[:width] if cell.strip()]
        for line, row in body.items()
        if not any(map(numbers, row[:width])) or _NOTE_START.match(row[0])
    }
    sizes = [sum(map(bool, row[:width])) for n, row in body.items() if n not in suspects]
    usual, remarks = median_low(sizes or [0]), {}
    last = max(body.keys() - suspects.keys(), default=math.inf)
    for line, filled in suspects.items():
        text = ", ".join(filled or filter(None, body[line]))
        pieces = re.split(r"[\s,;|]+", re.sub(r"^\d\.? (?=[A-Z][a-z]{3})", "", text))  # not a mark
        is_run_together = len(pieces) <= width and sum(map(is_number, pieces)) > 1
        is_prose = line > last and not any(cell[0].isdecimal() for cell in filled)
        is_short = (len(filled) < usual or is_prose) and known.isdisjoint(map(as_label, filled))
        is_marked = _NOTE_START.match(text) and sum(map(is_number, filled)) < 2
        if is_marked or (is_short and not is_run_together and not any(map(is_number, filled))):
            remarks[line] = text
            del body[line]
    return remarks


def _notes_beside(body: Body, width: int, padded_width: int) -> dict[int, str]:
    """Text to the right of the table. A cell pushed there by a stray delimiter is not a note."""
    long = {line: row for line, row in body.items() if "".join(row[width:]).strip()}
    if not long:
        return {}
    usual = {tuple(map(is_number, row[:width])) for n, row in body.items() if n not in long}

    def is_note(row: tuple[str, ...]) -> bool:
        if is_number(row[width]):
            return False
        if len(row) <= padded_width:
            return True
        first = next(cell for cell in row[width:] if cell.strip())
        return not is_number(first) and tuple(map(is_number, row[:width])) in usual

    return {n: ", ".join(filter(None, row[width:])) for n, row in long.items() if is_note(row)}


def _unmarked(spellings: list[str], remarks: list[str], known: set[str]) -> dict[str, str]:
    """Numbers and labels without their marks. A letter is a mark only if a footnote has it."""
    letters = [m[1] for each in remarks if (m := re.match(r"[(\[]?([a-z])[)\].:,]?\s", each))]
    marks = "|".join([FOOTNOTE_MARK, *(rf"\(?{letter}\)?" for letter in letters)])
    mark = re.compile(rf"\s*({marks})\s*$")
    return {
        cell: rest
        for cell in filter(mark.search, spellings)
        if is_number(rest := mark.sub("", cell))
        or (as_label(rest) in known and as_label(cell) not in known)
    }
