"""Tables with a column for each class of length or age."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.io.columns import MISSING, Column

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


def class_columns(headers: Sequence[str]) -> dict[int, float]:
    """The class that each column of a wide table stands for, by its place."""
    matches = {place: _CLASS_HEADER.fullmatch(header) for place, header in enumerate(headers)}
    # R turns the headers 10-14 and 15-19 into X10.14 and X15.19.
    spans = [tuple(map(int, m.groups())) for h in headers if (m := _R_RANGE.fullmatch(h))]
    if len(spans) > 1 and all(a < b <= c < d for (a, b), (c, d) in pairwise(spans)):
        return class_columns([_R_RANGE.sub(r"\1", header) for header in headers])
    return {
        place: float(match[1].replace(",", ".")) / (10 if match[2] == "mm" else 1)
        for place, match in matches.items()
        if match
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
    kept, name = (
        list(rows.columns.difference(list(sizes), sort=False)),
        amounts[-1 if are_shares(rows[list(sizes)].fillna(0).to_numpy()) else 0],
    )
    long = rows.melt(kept, list(sizes), size.name, name, ignore_index=False).dropna(subset=name)
    return long.assign(**{size.name: long[size.name].map(sizes)}).sort_index(kind="stable")
