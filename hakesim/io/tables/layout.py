"""Which of a table's columns hold its labels and values, whether it is long or wide."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from hakesim.errors import refuse
from hakesim.io.tables.cells import Cells, is_number
from hakesim.io.tables.columns import PERCENT, Column, as_label, is_missing
from hakesim.io.tables.headers import (
    NO_UNIT,
    NUMBERS,
    Found,
    is_other_quantity,
    is_row_names,
    labels_in,
    locate,
    missing_column,
    plain_header,
    unread_columns,
)
from hakesim.io.tables.totals import SUMMARY, SUMMARY_WORD
from hakesim.io.tables.wide import (
    Series,
    SeriesHeaders,
    Wide,
    class_columns,
    may_be_a_class,
    series_problems,
)

_OTHER_MASS = re.compile(
    r"(^|_)(lbs?|pounds|million|thousand|000s?|hundred|quintals?|(short|long|[x×]?10+(\^\d)?)_k?t"
    r"|k?t_[x×]_?10+\S*)(_|$)"
)


@dataclass
class Layout:
    named: list[Found]  # each holds one column of the result
    spread: list[Found] = field(default_factory=list)  # each holds a class, a series or a total
    classes: dict[int, float] = field(default_factory=dict)
    size: Column | None = None  # of which they are classes
    series: dict[int, Series] = field(default_factory=dict)
    unread: list[int] = field(default_factory=list)
    defaults: dict[str, str] = field(default_factory=dict)


def find_layout(
    cells: Cells, source: str, columns: Sequence[Column], wide: Wide | None, reader: SeriesHeaders
) -> Layout:
    """Refuses a table that lacks a column, and adds its other findings to those of `cells`."""
    headers, amounts = cells.headers, reader.amounts
    layout = Layout(locate(headers, cells.rows, columns))
    given = {each.column.name for each in layout.named}
    keys = [each for each in layout.named if each.column not in amounts]
    sizes = (wide.size, wide.other_size) if wide else ()
    size = next(
        (c for name in sizes for c in columns if c.name == name and name not in given), None
    )
    if size and (classes := class_columns(list(map(as_label, headers)), size.name)):
        layout = _by_class(keys, classes, size, headers, amounts[0])
        given |= {size.name, *(each.name for each in amounts)}
    elif _lacking(columns, given) or not given & {each.name for each in amounts}:
        free = {p: header for p, header in enumerate(headers) if p not in [k.place for k in keys]}
        if series := reader.find(free, {key.column.name for key in keys}):
            layout = Layout(keys, series=series)
            _add_other_series(layout, cells, free)
            parts = [each for each in series.values() if not each.summary]
            given = {key.column.name for key in keys}
            given |= {name for each in parts for name in (*each.labels, each.amount.name)}
            layout.spread = [
                Found(replace(each.amount, may_be_blank=True), place, each.unit)
                for place, each in series.items()
            ]
    used = {each.place for each in (*layout.named, *layout.spread)}
    layout.unread = [place for place in range(len(headers)) if place not in used]
    layout.defaults = {c.name: c.default for c in columns if c.default and c.name not in given}
    _settle_units(layout, cells, amounts)
    refuse(source, list(_column_problems(layout, headers, columns, given)))
    cells.problems += [(0, problem) for problem in _stray_classes(layout, cells)]
    cells.doubts += unread_columns(
        [(headers[p], cells.rows[p]) for p in layout.unread],
        [column for column in columns if column.name not in given],
        given,
    )
    cells.notes += [
        f"with no column '{k}', all rows are of '{v}'." for k, v in layout.defaults.items()
    ]
    return layout


def _lacking(columns: Sequence[Column], given: set[str]) -> list[Column]:
    return [
        c for c in columns if c.required and not c.default and not {c.name, c.alternative} & given
    ]


def _by_class(
    keys: list[Found], classes: dict[int, float], size: Column, headers: list[str], amount: Column
) -> Layout:
    is_mass = "kg" in amount.units
    value = replace(amount, may_be_blank=True, units=amount.units if is_mass else PERCENT)
    unit = NO_UNIT if is_mass else ""
    series = {place: Series({}, value, unit) for place in classes}
    series |= {
        place: Series({}, value, unit, plain)
        for place, header in enumerate(headers)
        if re.fullmatch(SUMMARY, plain := plain_header(header)) and plain[:2] not in ("me", "av")
    }
    return Layout(keys, [Found(value, place, unit) for place in series], classes, size, series)


def _add_other_series(layout: Layout, cells: Cells, free: dict[int, str]) -> None:
    """A column of numbers among the series is never dropped quietly."""
    known = next(each for each in layout.series.values() if not each.summary)
    gap = next(
        (p for p in free if p > max(layout.series) and not free[p].strip()), len(cells.headers)
    )
    for place, header in free.items():
        shown = f"'{as_label(header)}'" if header.strip() else f"{place + 1}"
        if place in layout.series:
            if layout.series[place].summary == "unnamed":
                cells.doubts.append(f"column {shown} names no series, and is not read.")
            continue
        filled = [cell for cell in cells.rows[place].unique() if not is_missing(cell)]
        if is_row_names(header, place) or sum(map(is_number, filled)) <= len(filled) / 2:
            continue
        if is_other_quantity(header):
            continue
        if place > gap or SUMMARY_WORD.search(plain_header(header)):
            why = "stands apart from the table" if place > gap else "is taken for a total or mean"
            cells.doubts.append(f"column {shown} {why}, and is not read.")
        elif set(known.labels) == {"species"} and header.strip():
            layout.series[place] = known._replace(labels={"species": as_label(header)})
        else:
            problem = (
                f"column {shown} holds numbers, but its header is no {' and '.join(known.labels)} "
                f"of the scenario, with or without a unit. Correct it, or take the column out."
            )
            cells.problems.append((0, problem))


def _settle_units(layout: Layout, cells: Cells, amounts: Sequence[Column]) -> None:
    """A mass whose header has no unit takes the one that the table states elsewhere."""
    masses = [each for each in (*layout.named, *layout.spread) if "kg" in each.column.units]
    if not masses or not amounts:
        return
    units, title = amounts[0].units, plain_header(cells.title)
    headed = {each.unit for each in masses} - {NO_UNIT}
    titled = set(title.split("_")) & units.keys()
    listed = set()
    for place in layout.unread:
        if plain_header(cells.headers[place]) in ("unit", "units"):
            listed = set(map(plain_header, labels_in(cells.rows[place])))
            if len(listed) == 1 and listed <= units.keys():
                layout.unread.remove(place)
    stated = listed & units.keys() or titled
    if stated and headed and not {units[u] for u in stated} & {units[u] for u in headed}:
        cells.doubts.append(
            f"the headers give the unit as {min(headed)}, which is used, but elsewhere the table "
            f"says {min(stated)}. Correct either."
        )
    bare = [each for each in masses if each.unit == NO_UNIT]
    is_other = not (listed or headed) and (_OTHER_MASS.search(title) or NUMBERS.search(title))
    options = listed or headed or titled or ({"kt"} & units.keys() if layout.series else set())
    if not bare or is_other or len(options) != 1 or not options <= units.keys():
        return
    (unit,) = options
    for found in (layout.named, layout.spread):
        found[:] = [each._replace(unit=unit) if each in bare else each for each in found]
    bare = [b for b in bare if b.place not in layout.series or not layout.series[b.place].summary]
    if bare and not listed:
        basis = "as in the title or a note" if titled else "a guess"
        basis = "as in the other headers" if headed else basis
        header = as_label(cells.headers[bare[0].place])
        remedy = f"State it in the header, as '{header}_t' or '{header}_kt'."
        cells.doubts.append(
            f"column '{header}'{f' (and {len(bare) - 1} more)' * (len(bare) > 1)} has no unit, and "
            f"is read in {unit}, {basis}. "
            + (remedy if "kt" in units else "State it in a column 'unit'.")
        )


def _column_problems(
    layout: Layout, headers: list[str], columns: Sequence[Column], given: set[str]
) -> Iterator[str]:
    for column in columns:
        places = [each.place for each in layout.named if each.column == column]
        if len(places) > 1:
            names = " and ".join(f"'{as_label(headers[place])}'" for place in places)
            yield f"columns {names} both give {column.name}. Keep one."
    for column, place, unit in layout.named:
        if unit == NO_UNIT:
            yield missing_column(column, headers, [headers[place]])
    for column, place, _ in [each for each in layout.spread if each.unit == NO_UNIT][:1]:
        bare = as_label(headers[place])
        if "kt" in column.units:
            remedy = (
                f"The values must be masses, with kt, t or kg in each header, as in '{bare}_t'."
            )
        elif "kg" in column.units:
            remedy = "Add a column 'unit' that says kg or g."
        else:
            remedy = f"End each header with one of: {', '.join(column.units)}."
        yield f"the unit of column '{bare}' is unclear. {remedy}"
    for column in _lacking(columns, given):
        yield missing_column(column, headers, [headers[place] for place in layout.unread])
    if not layout.classes:
        spread = {name for each in layout.series.values() for name in each.labels}
        needed = {c.name for c in _lacking(columns, set()) if not c.may_be_blank}
        yield from series_problems(layout.series, headers, needed & spread)


def _stray_classes(layout: Layout, cells: Cells) -> Iterator[str]:
    if layout.size:
        first, last = min(layout.classes), max(layout.classes)
        for place in layout.unread:
            header, own = as_label(cells.headers[place]), cells.rows[place]
            is_beside = place in (first - 1, last + 1) and may_be_a_class(header, own)
            if (first < place < last or is_beside) and (header or labels_in(own)):
                yield (
                    f"column '{header}' stands among those of {layout.size.name}s, but is not one. "
                    "Correct its header, or move it."
                )
