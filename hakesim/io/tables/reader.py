"""The one reader of input tables: finds the header, converts cells and reports every bad one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables import totals
from hakesim.io.tables.cells import Cells, split_cells
from hakesim.io.tables.columns import FORMULA_STARTS, Cell, Column, as_label, suspect_values
from hakesim.io.tables.dates import orders_shown
from hakesim.io.tables.headers import Found
from hakesim.io.tables.layout import Layout, find_layout
from hakesim.io.tables.numbers import marks_shown
from hakesim.io.tables.sources import TableSource, table_text
from hakesim.io.tables.wide import SeriesHeaders, Wide, as_long, stacked, with_quantities_as_columns

_MOST_REMARKS = 10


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
    reader = SeriesHeaders(columns, wide)
    cells = split_cells(text, source, columns, reader)
    cells.headers, cells.rows = with_quantities_as_columns(cells.headers, cells.rows, reader)
    layout = find_layout(cells, source, columns, wide, reader)
    found = {each.column.name: each for each in layout.named}
    found |= {str(each.place): each for each in layout.spread}
    typed, faults = _read_cells(cells, found)
    factors = {name: c.units[unit] for name, (c, _, unit) in found.items() if c.units}
    rows = typed.assign(**{name: typed[name] * factor for name, factor in factors.items()})
    summaries = _check_total_rows(rows, typed, cells, layout, found, {line for line, _ in faults})
    faults = [fault for fault in faults if fault[0] not in summaries]
    rows = rows.drop(list({*summaries, *(line for line, _ in faults)}))
    messages = tuple(text for _, text in sorted(cells.problems + faults, key=lambda each: each[0]))
    cells.doubts += _check_total_columns(rows, layout, cells.headers, factors)
    cells.doubts += _suspects(typed.loc[rows.index], found, layout, cells.headers)
    if layout.size:
        rows = rows.drop(columns=[str(p) for p in layout.series if p not in layout.classes])
        rows = as_long(rows, layout.classes, layout.size, [each.name for each in reader.amounts])
    elif layout.series:
        rows = stacked(rows, layout.series, columns)
    if rows.empty:
        refuse(source, messages or ["has a header but no rows. Add the data."])
    if layout.defaults or (layout.series and not layout.size):
        rows = rows.assign(**layout.defaults)
        rows = rows[[column.name for column in columns if column.name in rows]]
    names = {column.name: column.header for column in columns}
    names |= {c.name: f"{c.name}_{unit}" for c, _, unit in layout.named if c.any_unit and unit}
    return Table(source, rows, names, few(cells.notes), None, messages, few(cells.doubts))


def few(remarks: Sequence[str]) -> tuple[str, ...]:
    more = len(remarks) - _MOST_REMARKS
    return (*remarks[:_MOST_REMARKS], *[f"{more} more remarks are not shown."] * (more > 0))


def _read_cells(
    cells: Cells, found: Mapping[str, Found]
) -> tuple[pd.DataFrame, list[tuple[int, str]]]:
    """The values in the units that they were typed in, and by line why any is refused."""
    text = cells.rows
    unused = text.index
    for each in found.values():  # as of a row that only holds a note beside the table
        unused = unused[text[each.place][unused].isin([""])]
    cells.rows = text = text.drop(unused)
    marked: set[int] = set()
    for column, place, _ in found.values():
        if column.kind != "text" and (has_mark := text[place].isin(cells.unmarked)).any():
            text.loc[has_mark, place] = text[place][has_mark].map(cells.unmarked)
            marked.update(text.index[has_mark])
    if marked:
        lines = ", ".join(map(str, sorted(marked)[:_MOST_REMARKS]))
        cells.doubts.append(
            f"row {lines}: read without the mark of a footnote. Check what it says."
        )
    numeric = (text[place].unique() for column, place, _ in found.values() if column.is_numeric)
    marks, converted, faults = marks_shown(c.rstrip("% ") for each in numeric for c in each), {}, []
    masses = "".join(
        f" {c} " for key, p, _ in found.values() if key.name == "catch" for c in text[p]
    )
    if not marks and re.search(r"\.\d{3} ", masses) and re.search(r" \d{3} ", masses):
        cells.doubts.append("a point is read as a decimal mark. If it marks thousands, remove it.")
    for name, (column, place, unit) in found.items():
        shown = orders_shown(text[place].unique()) if column.kind == "date" else marks
        converted[name], causes = _convert(text[place], column, unit, shown, cells.delimiter)
        header = as_label(cells.headers[place]) or name
        if not (name == "cv" and "se" in found):  # which is then only compared
            faults += [(n, f"row {n}, column '{header}': {cause}") for n, cause in causes.items()]
    return pd.DataFrame(converted, text.index), faults


def _check_total_rows(
    rows: pd.DataFrame,
    typed: pd.DataFrame,
    cells: Cells,
    layout: Layout,
    found: Mapping[str, Found],
    faulty: set[int],
) -> set[int]:
    """The lines of totals and means. One that has no parts is left to be judged as data."""
    additive = {name: each for name, each in found.items() if each.column.name in totals.ADDITIVE}
    keys = [each for each in layout.named if totals.is_key(each.column)]
    words = totals.summary_rows(cells.rows, keys, layout.unread)
    data, lines, previous = typed.drop(words.index), set(), 0
    labels = {line: totals.stated_keys(cells.rows.loc[line], keys) for line in words.index}
    is_whole = faulty <= set(words.index) and not cells.problems
    for line, places in totals.parts_of(rows.drop(words.index), labels):
        if not len(places):
            continue
        lines.add(line)
        # A subtotal may be that of the rows since the one before.
        block = places[(data.index[places] > previous) & (data.index[places] < line)]
        previous = line
        for name, (column, place, _) in additive.items():
            total, values = typed.at[line, name], data[name].to_numpy()
            if (
                is_whole
                and totals.is_sum(words[line])
                and not any(
                    totals.adds_up(total, values[each], column.name == "count")
                    for each in (places, block)
                )
            ):
                header = cells.headers[place]
                cells.doubts.append(totals.disagreement(line, header, total, values[places]))
    if lines:
        cells.notes.append(f"{len(lines)} row(s) of totals or means are not counted.")
    return lines


def _check_total_columns(
    rows: pd.DataFrame, layout: Layout, headers: list[str], factors: Mapping[str, float]
) -> Iterator[str]:
    for place, total in layout.series.items():
        if not (totals.is_sum(total.summary) and total.amount.name in totals.ADDITIVE):
            continue
        every = {
            p: s for p, s in layout.series.items() if not s.summary and s.amount == total.amount
        }
        own = [p for p, each in every.items() if total.labels.items() <= each.labels.items()]
        stated, parts, all_parts = (
            rows[list(map(str, places))].to_numpy(float) / factors.get(str(place), 1)
            for places in ([place], own, every)
        )
        for line, (value,), some, more in zip(rows.index, stated, parts, all_parts, strict=True):
            is_exact = total.amount.name == "count"
            if not any(totals.adds_up(value, each, is_exact) for each in (some, more)):
                yield totals.disagreement(line, headers[place], value, some)


def _suspects(
    typed: pd.DataFrame, found: Mapping[str, Found], layout: Layout, headers: list[str]
) -> Iterator[str]:
    for name, (column, place, _) in found.items():
        if column.is_numeric and column.kind != "integer" and place not in layout.series:
            yield from suspect_values(typed[[name]], column, [headers[place]])
    parts = {p: each.amount for p, each in layout.series.items() if not each.summary}
    for column in {each.name: each for each in parts.values()}.values():
        places = [place for place, each in parts.items() if each.name == column.name]
        own = typed[list(map(str, places))]
        yield from suspect_values(own, column, [headers[place] for place in places])


def _convert(
    cells: pd.Series, column: Column, unit: str, shown: set[str], delimiter: str
) -> tuple[np.ndarray, pd.Series]:
    """The column's values, and by line why any cell is refused. Each spelling is read once."""
    codes, spellings = pd.factorize(cells)
    values: list[Cell] = []
    causes = np.full(len(spellings), "", dtype=object)
    for place, cell in enumerate(spellings):
        try:
            values.append(column.convert(cell, shown, delimiter, unit))
        except ValueError as cause:
            values.append(0 if column.kind == "integer" else np.nan if column.is_numeric else "")
            causes[place] = str(cause)
    kind = int if column.kind == "integer" else float if column.is_numeric else object
    why = pd.Series(causes[codes], cells.index)
    return np.array(values, dtype=kind)[codes], why[why != ""]
