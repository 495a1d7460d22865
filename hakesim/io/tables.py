"""The one reader of input tables: finds the header, converts cells and reports every bad one."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd

from hakesim.errors import InputError, refuse
from hakesim.io.text import read_text

_MISSING = {"", "na", "n/a", "#n/a", "nan", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMAL = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_UNIT = re.compile(r"per|/|(^|_)(k?g|k?t|n)(_|$)")
_STATISTIC = re.compile(r"(^|_)(se|sd|cv|var|error|lower|upper|ci|log|ln)(_|$)")
_WORDS = ("label", "text", "date")
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 30

Cell = str | int | float


@dataclass(frozen=True)
class Column:
    """What one column holds.

    A column with `units` is headed `name_unit` and multiplied by that unit's factor. With
    `any_unit` the values are relative, so the unit is optional and only remembered.
    """

    name: str
    kind: Literal["label", "text", "date", "number", "integer", "non_negative", "positive"]
    required: bool = True
    may_be_blank: bool = False
    units: Mapping[str, float] = field(default_factory=dict)
    any_unit: bool = False
    aliases: tuple[str, ...] = ()  # if given, the headers that it may have

    @property
    def header(self) -> str:
        if self.aliases:
            return self.aliases[0]
        return f"{self.name}_{next(iter(self.units))}" if self.units else self.name

    def unit_in(self, header: str) -> str | None:
        """The unit that `header` names ("" for none), or None if it is another column."""
        if header in (self.aliases or [self.name]) and not self.units:
            return ""
        unit = header.removeprefix(f"{self.name}_")
        is_unit = (
            _UNIT.search(unit) and not _STATISTIC.search(unit)
            if self.any_unit
            else unit in self.units
        )
        return unit if unit != header and is_unit else None


@dataclass(frozen=True)
class Table:
    """Checked rows, indexed by their line in the source, in the columns' own units."""

    source: str
    rows: pd.DataFrame
    headers: Mapping[str, str]
    notes: tuple[str, ...] = ()
    set_aside: pd.DataFrame | None = None  # rows that the model does not use, kept with the text

    def to_csv(self) -> str:
        rows = pd.concat([self.rows, self.set_aside])
        return rows.rename(columns=self.headers).to_csv(index=False, lineterminator="\n")


def as_label(text: object) -> str:
    """A header or label without its case, spaces and brackets."""
    return re.sub(r"[\s()\[\]_]+", "_", str(text).casefold()).strip("_")


def table_text(source: str | PathLike[str] | pd.DataFrame, kind: str) -> tuple[str, str]:
    """The text of a file or DataFrame, and what messages call it."""
    if isinstance(source, pd.DataFrame):
        return source.to_csv(index=any(source.index.names)), f"the {kind} DataFrame"
    return read_text(Path(source)), str(source)


def read_table(
    source: str | PathLike[str] | pd.DataFrame, kind: str, columns: Sequence[Column]
) -> Table:
    return parse_table(*table_text(source, kind), columns)


def parse_table(text: str, source: str, columns: Sequence[Column]) -> Table:
    """Read delimited text. Columns that were not asked for are left out."""
    delimiter, records = _records(text, source, columns)
    headers = [as_label(cell) for cell in records[0][1]]
    found = _locate(headers, source, columns)
    body = [(line, cells) for line, cells in records[1:] if any(cell.strip() for cell in cells)]
    # R writes row names without a header for them.
    if all(
        len(cells) == len(headers) + 1 and cells[0] == str(n)
        for n, (_, cells) in enumerate(body, 1)
    ):
        body = [(line, cells[1:]) for line, cells in body]
    numeric = [place for column, place, _ in found if column.kind not in _WORDS]
    with_comma = [
        cells[p].strip() for _, cells in body for p in numeric if "," in "".join(cells[p : p + 1])
    ]
    decimal_comma = delimiter != "," and bool(with_comma)
    if decimal_comma and all(
        _THOUSANDS_OR_DECIMAL.fullmatch(c.replace(",", ".")) for c in with_comma
    ):
        raise InputError(
            f"{source}: the comma in '{with_comma[0]}' could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )

    problems: list[str] = []
    rows: dict[int, list[Cell]] = {}
    for line, cells in body:
        if len(cells) < len(headers) or any(cell.strip() for cell in cells[len(headers) :]):
            problems.append(
                f"row {line}: has {len(cells)} cells, but the header has {len(headers)}. "
                f"Look for a missing or stray '{delimiter}'."
            )
            continue
        rows[line] = []
        for column, place, unit in found:
            try:
                value = _convert(cells[place], column, decimal_comma)
            except ValueError as cause:
                problems.append(f"row {line}, column '{headers[place]}': {cause}")
            else:
                rows[line].append(float(value) * column.units[unit] if column.units else value)
    if not body:
        problems.append("has a header but no rows. Add the data.")
    refuse(source, problems)
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=[c.name for c, _, _ in found])
    names = {c.name: headers[place] if c.any_unit else c.header for c, place, _ in found}
    return Table(source, frame, names)


def _records(
    text: str, source: str, columns: Sequence[Column]
) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the numbered records from the line that names the most columns."""
    lines = text.split("\n")

    def named(candidate: tuple[int, str]) -> int:
        start, delimiter = candidate
        headers = [as_label(cell.strip(' "')) for cell in lines[start].split(delimiter)]
        return sum(any(c.unit_in(h) is not None for h in headers) for c in columns)

    starts = range(min(len(lines), _HEADER_SEARCH_LINES))
    start, delimiter = max(((s, d) for s in starts for d in _DELIMITERS), key=named)
    if not named((start, delimiter)):
        expected = ", ".join(column.header for column in columns if column.required)
        raise InputError(f"{source}: has no header row. Start the file with: {expected}")
    reader = csv.reader(
        io.StringIO("\n".join(lines[start:])), delimiter=delimiter, skipinitialspace=True
    )
    try:
        return delimiter, [(start + reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"{source}: row {start + reader.line_num}: {error}. Look for an unclosed quote."
        ) from None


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
            names = " or ".join(f"'{column.name}_{unit}'" for unit in column.units)
            problems.append(
                f"no column {names or repr(column.header)} among {', '.join(headers)}. "
                "Add or rename it."
            )
    refuse(source, problems)
    return found


def _convert(cell: str, column: Column, decimal_comma: bool) -> Cell:
    given = cell.strip()
    text = given.casefold().replace("\N{MINUS SIGN}", "-")
    if text in _MISSING:
        if column.may_be_blank:
            return "" if column.kind in _WORDS else math.nan
        raise ValueError("the value is missing. Fill it in.")
    if column.kind == "label":
        return as_label(text)
    if column.kind == "text":
        return given
    if column.kind == "date":
        try:
            return datetime.fromisoformat(given.replace("/", "-")).isoformat()
        except ValueError:
            raise ValueError(f"'{given}' is not a date. Write it as year-month-day.") from None
    if decimal_comma:
        if _THOUSANDS_OR_DECIMAL.fullmatch(text):
            raise ValueError(
                f"'{given}' has a point where other rows have decimal commas. "
                "Use one decimal mark and no thousands separator."
            )
        text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"'{given}' is not a number. Correct it.")
    if value < 0 and column.kind != "number":
        raise ValueError(f"{given} is negative. Correct it.")
    if column.kind == "integer":
        if not value.is_integer() or value > 1e9:
            raise ValueError(f"'{given}' is not a plausible whole number. Correct it.")
        return int(value)
    if value == 0 and column.kind == "positive":
        raise ValueError("must be above zero. Correct it, or leave out a row that has no data.")
    return value
