"""Tables with a column for each class of length or age, or for each series or year."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.io.tables.columns import MISSING, Cell, Column, as_label
from hakesim.io.tables.headers import YEAR, is_other_quantity, plain_header, plain_unit
from hakesim.io.tables.totals import SUMMARY, SUMMARY_WORD, is_sum

_CLASS_HEADER = re.compile(
    r"(?:x|l|len|length|a|age|cm)?[_.]?(\d+(?:[.,]\d+)?)(?:e0)?(?:_?[-–]_?\d+(?:[.,]\d+)?)?_?(cm|mm)?[+.]?"
)
_R_RANGE = re.compile(r"^x(\d+)\.(\d+)$")
_END_CLASS = re.compile(r"plus|minus|over|under|above|below|^inf(inity)?$")


class Wide(NamedTuple):
    """A table may spread its `amounts` over a column for each class of `size`, or each series."""

    size: str | None
    amounts: tuple[str, ...] = ("count", "proportion")
    other_size: str | None = None  # whose classes are the columns, if those of `size` are the rows
    series: Mapping[str, Mapping[str, str]] = {}  # the labels that a series' name stands for


def class_columns(headers: Sequence[str], size: str) -> dict[int, float]:
    """The class that each column of a wide table stands for, by its place."""
    matches = {place: _CLASS_HEADER.fullmatch(header) for place, header in enumerate(headers)}
    # R turns the headers 10-14 and 15-19 into X10.14 and X15.19.
    spans = [tuple(map(int, m.groups())) for h in headers if (m := _R_RANGE.fullmatch(h))]
    if len(spans) > 1 and all(a < b <= c < d for (a, b), (c, d) in pairwise(spans)):
        return class_columns([_R_RANGE.sub(r"\1", header) for header in headers], size)
    return {
        place: float(match[1].replace(",", ".")) / (10 if match[2] == "mm" else 1)
        for place, match in matches.items()
        if match and not re.match("a" if size == "length" else "l|.*[cm]m", match[0])
    }


def may_be_a_class(header: str, cells: pd.Series) -> bool:
    is_word = re.fullmatch(r"[a-z_.]+", header) and not _END_CLASS.search(header)
    is_number = cells.str.fullmatch(r"[\d.,\s]*(e[+-]?\d+)?", case=False)
    is_number |= cells.str.strip().str.casefold().isin(MISSING)
    return (not is_word or header in MISSING) and bool(is_number.all()) and cells.name != 0


def are_shares(samples: np.ndarray) -> bool:
    """Whether the rows are fractions up to 1, or percentages."""
    totals = samples.sum(1)[samples.any(1)]
    are_percent = len(totals) > 1 and np.allclose(totals, 100, atol=0.6)
    return bool((samples % 1).any() and (samples.max() <= 1 or are_percent))


def as_long(
    rows: pd.DataFrame, classes: dict[int, float], size: Column, amounts: Sequence[str]
) -> pd.DataFrame:
    sizes = {str(p): int(each) if size.kind == "integer" else each for p, each in classes.items()}
    kept = list(rows.columns.difference(list(sizes), sort=False))
    name = amounts[-1 if are_shares(rows[list(sizes)].fillna(0).to_numpy()) else 0]
    long = rows.melt(kept, list(sizes), size.name, name, ignore_index=False).dropna(subset=name)
    return long.assign(**{size.name: long[size.name].map(sizes)}).sort_index(kind="stable")


class Series(NamedTuple):
    """What a header such as 'trawl (t)', 'X2001' or 'autumn_cv' says of its column."""

    labels: Mapping[str, Cell]
    amount: Column
    unit: str
    summary: str = ""  # such as "total", if it is made from other columns


class SeriesHeaders:
    """Reads headers made of the labels that a table's columns may hold."""

    def __init__(self, columns: Sequence[Column], wide: Wide | None) -> None:
        by_name = {column.name: column for column in columns}
        self.amounts = [by_name[name] for name in wide.amounts] if wide else []
        self._has_years = "year" in by_name
        phrases = [*(wide.series.items() if wide else ())]
        phrases += [(k, {c.name: label}) for c in columns for k, label in c.synonyms.items()]
        # A model without regions has one called "all", which in a header is a total.
        plain = [(plain_header(k), labels) for k, labels in phrases if labels != {"region": "all"}]
        self._phrases = sorted(plain, key=lambda each: -len(each[0]))

    def read(self, header: str, given: Collection[str] = ()) -> Series | None:
        """None if any of it is not understood. The labels `given` have columns of their own."""
        if not self.amounts or not (rest := plain_header(header)):
            return None
        rest, labels, summary = f"_{rest}_", dict[str, Cell](), ""
        for phrase, meaning in self._phrases:
            if f"_{phrase}_" in rest and not meaning.keys() & {*given, *labels}:
                rest = rest.replace(f"_{phrase}_", "_", 1)
                labels |= meaning
        if self._has_years and "year" not in given and (year := re.search(f"_{YEAR}_", rest)):
            rest, labels["year"] = rest.replace(year[0], "_", 1), int(year[1])
        if word := re.search(f"_({SUMMARY})_", rest):
            rest, summary = rest.replace(word[0], "_", 1), word[1]
        rest = re.sub(r"_\d$", "", rest.strip("_"))  # R and pandas number repeated headers
        first = self.amounts[0]
        for column, name in (*((c, rest) for c in self.amounts), (first, f"{first.name}_{rest}")):
            if (unit := plain_unit(column, name.strip("_"))) is not None:
                return Series(labels, column, unit, summary)
        if rest == "%" and self.amounts[-1].name == "proportion":
            return Series(labels, self.amounts[-1], "%", summary)
        return None

    def find(self, headers: Mapping[int, str], given: Collection[str]) -> dict[int, Series]:
        """The series by place. A bare 'se' or 'cv' belongs to the series on its left."""
        found: dict[int, Series] = {}
        for place, header in headers.items():
            if not (series := self.read(header, given)):
                continue
            is_error = series.amount.name in ("se", "cv")
            if not series.labels and is_error and (left := found.get(place - 1)):
                series = series._replace(labels=left.labels, summary=left.summary)
            elif not series.labels:
                series = series._replace(summary=series.summary or "unnamed")
            found[place] = series
        for place, series in found.items():
            if series.labels and is_sum(series.summary):
                has_parts = any(
                    not each.summary and series.labels.items() <= each.labels.items()
                    for each in found.values()
                )
                found[place] = series._replace(summary="total" * has_parts)
        return found if any(each.labels and not each.summary for each in found.values()) else {}


def series_problems(
    series: Mapping[int, Series], headers: Sequence[str], needed: Collection[str]
) -> Iterator[str]:
    seen: dict[tuple[object, ...], int] = {}
    for place, each in series.items():
        if each.summary:
            continue
        header = as_label(headers[place])
        for name in sorted(set(needed) - each.labels.keys()):
            yield f"column '{header}' names no {name}, as others do. Add it to the header."
        first = seen.setdefault((each.amount.name, *sorted(each.labels.items())), place)
        if first != place:
            yield f"columns '{as_label(headers[first])}' and '{header}' are one series. Keep one."


def stacked(
    rows: pd.DataFrame, series: Mapping[int, Series], columns: Sequence[Column]
) -> pd.DataFrame:
    """A row for each line and series, from `rows` whose series are headed by their places."""
    shared = rows.drop(columns=list(map(str, series)))
    groups: dict[tuple[tuple[str, Cell], ...], dict[str, pd.Series]] = {}
    for place, each in series.items():
        if not each.summary:
            labels = tuple(sorted(each.labels.items()))
            groups.setdefault(labels, {})[each.amount.name] = rows[str(place)]
    defaults = {column.name: column.default or "" for column in columns}
    blanks = {name: defaults[name] for labels in groups for name, _ in labels}
    parts = [shared.assign(**blanks | dict(labels) | own) for labels, own in groups.items()]
    amounts = list({name for own in groups.values() for name in own})
    long = pd.concat(parts).dropna(subset=amounts, how="all")
    if amounts == ["count"] and "proportion" in defaults:
        samples = pd.concat([own["count"] for own in groups.values()], axis=1).fillna(0)
        if are_shares(samples.to_numpy().T):
            return long.rename(columns={"count": "proportion"})
    return long


def with_quantities_as_columns(
    headers: list[str], cells: pd.DataFrame, reader: SeriesHeaders
) -> tuple[list[str], pd.DataFrame]:
    """Where years are the columns, a biomass and its se are rows, told apart by a column."""
    years = [p for p, header in enumerate(headers) if re.fullmatch(YEAR, plain_header(header))]
    others = [place for place in cells if place not in years]

    def is_quantity(cell: str) -> bool:
        return any(plain_unit(each, plain_header(cell)) is not None for each in reader.amounts)

    listed = {p: cells[p].unique() for p in others if years and any(map(is_quantity, cells[p]))}
    which = [p for p in listed if all(is_quantity(c) or is_other_quantity(c) for c in listed[p])]
    if len(which) != 1:
        return headers, cells
    others = [p for p in others if p != which[0] and not SUMMARY_WORD.match(as_label(headers[p]))]
    keys = [cells[p].map(as_label) for p in others] or [pd.Series("", cells.index)]
    keys.append(cells.groupby([*keys, cells[which[0]]]).cumcount())
    first_line = cells.index.to_series().groupby(keys).transform("first")
    parts, joined = [cells.loc[first_line.unique(), others]], [headers[p] for p in others]
    for quantity, own in cells.groupby(which[0], sort=False):
        parts.append(own[years].set_axis(first_line[own.index]))
        joined += [f"{headers[place]} {quantity}" for place in years]
    return joined, pd.concat(parts, axis=1, ignore_index=True).fillna("")
