"""The one reader of input tables: finds the header, converts cells and reports every bad one."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from hakesim import limits
from hakesim.errors import InputError, refuse
from hakesim.io.columns import FORMULA_STARTS, Cell, Column, as_label
from hakesim.io.dates import orders_shown
from hakesim.io.numbers import marks_shown
from hakesim.io.sources import TableSource, table_text
from hakesim.io.wide_tables import (
    Wide,
    as_long,
    class_columns,
    may_be_a_class,
)

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 30


@dataclass(frozen=True)
class Table:
    """Rows, indexed by their line in the source, in the columns' own units."""

    source: str
    rows: pd.DataFrame
    headers: Mapping[str, str]
    notes: tuple[str, ...] = ()
    set_aside: pd.DataFrame | None = None  # rows that the model does not use, kept with the text
    problems: tuple[str, ...] = ()  # of the rows that could not be read, which are left out
    doubts: tuple[str, ...] = ()  # to warn of

    def to_csv(self) -> str:
        rows = pd.concat([self.rows, self.set_aside]).rename(columns=self.headers)
        for name in rows.select_dtypes(exclude="number"):  # a spreadsheet would run these
            rows[name] = rows[name].mask(
                rows[name].str.startswith(FORMULA_STARTS, na=False), "'" + rows[name]
            )
        return rows.to_csv(index=False, lineterminator="\n")


def read_table(
    source: TableSource, kind: str, columns: Sequence[Column], wide: Wide | None = None
) -> Table:
    return parse_table(*table_text(source, kind), columns, wide)


def parse_table(
    text: str, source: str, columns: Sequence[Column], wide: Wide | None = None
) -> Table:
    """Read delimited text. The caller adds its own checks to `problems`, and refuses them all."""
    delimiter, headers, cells, problems = _cells(text, source, columns)
    classes = class_columns(headers, columns, wide)
    spread = {wide.size, *wide.amounts} if wide and classes else set()
    found = _locate(headers, source, [column for column in columns if column.name not in spread])
    if wide and classes:
        found += [(Column(str(p), "non_negative", may_be_blank=True), p, "") for p in classes]
    numeric = (cells[place].unique() for column, place, _ in found if column.is_numeric)
    marks, converted, faults = marks_shown(c for each in numeric for c in each), {}, []
    for column, place, unit in found:
        shown = orders_shown(cells[place].unique()) if column.kind == "date" else marks
        values, causes = _convert(cells[place], column, shown, delimiter)
        converted[column.name] = values * column.units[unit] if column.units else values
        faults += [
            (n, f"row {n}, column '{headers[place]}': {cause}") for n, cause in causes.items()
        ]
    rows = pd.DataFrame(converted, cells.index).drop(list({line for line, _ in faults}))
    messages = tuple(message for _, message in sorted(problems + faults, key=lambda each: each[0]))
    if rows.empty:
        refuse(source, messages or ["has a header but no rows. Add the data."])
    names = {c.name: headers[place] if c.any_unit else c.header for c, place, _ in found}
    table = Table(
        source, rows, names, problems=messages, doubts=_near_misses(headers, found, columns, spread)
    )
    if not (wide and classes):
        return table
    size = next(column for column in columns if column.name == wide.size)
    read = {place for _, place, _ in found}
    strays = [
        f"column '{header}' stands among those of {wide.size}s, but is not one. Correct its "
        "header, or move it."
        for place, header in enumerate(headers)
        if place not in read
        and min(classes) - 1 <= place <= max(classes) + 1
        and (min(classes) < place < max(classes) or may_be_a_class(header, cells[place]))
    ]
    return replace(
        table,
        problems=(*strays, *messages),
        rows=as_long(rows, classes, wide),
        headers={**names, size.name: size.header},
    )


def _cells(
    text: str, source: str, columns: Sequence[Column]
) -> tuple[str, list[str], pd.DataFrame, list[tuple[int, str]]]:
    """The delimiter, the headers, the cells under them by line, and the ragged rows' problems."""
    first_lines = [
        line[:100_000] for line in text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES]
    ]

    def named(candidate: tuple[int, str]) -> int:
        start, delimiter = candidate
        headers = [as_label(cell.strip(' "')) for cell in first_lines[start].split(delimiter)]
        return sum(any(c.unit_in(h) is not None for h in headers) for c in columns)

    start, delimiter = max(
        ((s, d) for s in range(len(first_lines)) for d in _DELIMITERS), key=named
    )
    if not named((start, delimiter)):
        expected = ", ".join(column.header for column in columns if column.required)
        raise InputError(f"{source}: has no header row. Start the file with: {expected}")
    reader = csv.reader(
        io.StringIO(text.split("\n", start)[-1]),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    shared: dict[str, str] = {}  # one copy of each spelling
    body: dict[int, tuple[str, ...]] = {}
    try:
        headers = [as_label(cell) for cell in next(reader)]
        for row in reader:
            if "".join(row).strip():
                body[start + reader.line_num] = tuple(map(shared.setdefault, row, row))
    except csv.Error as error:
        raise InputError(
            f"{source}: row {start + reader.line_num}: {error}. Look for an unclosed quote."
        ) from None
    body = _without_row_names(body, len(headers))
    while not headers[-1]:
        headers.pop()
    limits.within(source, len(headers), limits.TABLE_COLUMNS, "columns", "Give one row a value.")
    width = len(headers)
    problems = [
        (
            line,
            f"row {line}: has {len(row)} cells, but the header has {width}. "
            f"Look for a missing or stray {delimiter!r}.",
        )
        for line, row in body.items()
        if len(row) < width or "".join(row[width:]).strip()
    ]
    problems += [
        (
            line,
            f"row {line}: a cell runs over several rows of the table. Look for an unclosed quote.",
        )
        for cell in shared
        if "\n" in cell and cell.count(delimiter) >= width - 1 > 0
        for line, row in body.items()
        if cell in row
    ]
    for line, _ in problems:
        body.pop(line, None)
    cells = pd.DataFrame([row[:width] for row in body.values()], list(body), range(width), object)
    return delimiter, headers, cells, problems


def _without_row_names(body: dict[int, tuple[str, ...]], width: int) -> dict[int, tuple[str, ...]]:
    """R's write.table puts the rows' numbers first, without a header for them."""
    names = [row[0] for row in body.values()]
    is_named = all(len(row) == width + 1 for row in body.values()) and all(
        map(str.isdecimal, names)
    )
    # Years in the first column, with a stray delimiter at the end of each row, look the same.
    if (
        is_named
        and len(set(names)) == len(names)
        and (
            names[:1] == ["1"]
            or (all(r[-1] for r in body.values()) and not all(1800 < int(n) < 2200 for n in names))
        )
    ):
        return {line: row[1:] for line, row in body.items()}
    return body


def _locate(
    headers: list[str], source: str, columns: Sequence[Column]
) -> list[tuple[Column, int, str]]:
    """Each column that is present, with its position and unit."""
    found, problems = [], []
    for column in columns:
        hits = [(n, unit) for n, h in enumerate(headers) if (unit := column.unit_in(h)) is not None]
        if len(hits) == 1:
            found.append((column, *hits[0]))
        elif hits:
            names = " and ".join(f"'{headers[place]}'" for place, _ in hits)
            problems.append(f"columns {names} both give {column.name}. Keep one.")
        elif column.required:
            names = " or ".join(f"'{name}'" for name in column.headers[:3])
            nearest = get_close_matches(column.header, headers, 1, 0.7)
            remedy = f"Is it '{nearest[0]}'? Rename it." if nearest else "Add or rename it."
            problems.append(f"no column {names} among {', '.join(headers[:30])}. {remedy}")
    refuse(source, problems)
    return found


def _near_misses(
    headers: list[str],
    found: list[tuple[Column, int, str]],
    columns: Sequence[Column],
    spread: set[str],
) -> tuple[str, ...]:
    """Columns that are not read, whose names are nearly that of an optional one."""
    used = {column.name for column, _, _ in found} | spread
    absent = [name for column in columns if column.name not in used for name in column.headers]
    others = set(headers) - {headers[place] for _, place, _ in found}
    return tuple(
        f"column '{header}' is not read. If it is '{nearest[0]}', rename it."
        for header in sorted(others)
        if (nearest := get_close_matches(header, absent, 1, 0.8))
    )


def _convert(
    cells: pd.Series, column: Column, shown: set[str], delimiter: str
) -> tuple[np.ndarray, pd.Series]:
    """The column's values, and by line why any cell is refused. Each spelling is read once."""
    codes, spellings = pd.factorize(cells)
    values: list[Cell] = []
    causes = np.full(len(spellings), "", dtype=object)
    for place, cell in enumerate(spellings):
        try:
            values.append(column.convert(cell, shown, delimiter))
        except ValueError as cause:
            values.append(0 if column.is_numeric else "")
            causes[place] = str(cause)
    kind = int if column.kind == "integer" else float if column.is_numeric else object
    why = pd.Series(causes[codes], cells.index)
    return np.array(values, dtype=kind)[codes], why[why != ""]
