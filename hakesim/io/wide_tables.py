"""Tables with a column for each class of length or age."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.io.columns import MISSING, Column

_CLASS_HEADER = re.compile(
    r"(?:x|l|len|length|a|age|cm)?[_.]?(\d+(?:[.,]\d+)?)(?:e0)?(?:_?[-–]_?\d+(?:[.,]\d+)?)?_?(cm|mm)?[+.]?"
)
_END_CLASS = re.compile(r"plus|minus|over|under|above|below|^inf(inity)?$")


class Wide(NamedTuple):
    """A table may have a column for each class of `size`, holding `amounts`: counts or shares."""

    size: str
    amounts: tuple[str, ...] = ("count", "proportion")


def class_columns(
    headers: list[str], columns: Sequence[Column], wide: Wide | None
) -> dict[int, float]:
    """The class that each column of a wide table stands for, by its place."""
    size = next((column for column in columns if wide and column.name == wide.size), None)
    if size is None or any(size.unit_in(header) is not None for header in headers):
        return {}
    matches = {place: _CLASS_HEADER.fullmatch(header) for place, header in enumerate(headers)}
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


def as_long(rows: pd.DataFrame, classes: dict[int, float], wide: Wide) -> pd.DataFrame:
    sizes = {
        str(place): int(size) if wide.size == "age" else size for place, size in classes.items()
    }
    amounts = rows[list(sizes)].fillna(0).to_numpy()
    totals = amounts.sum(1)[amounts.any(1)]
    are_shares = (amounts.max() <= 1 and (amounts % 1).any()) or (
        len(totals) > 1 and (amounts % 1).any() and np.allclose(totals, 100, atol=0.6)
    )
    kept, name = (
        list(rows.columns.difference(list(sizes), sort=False)),
        wide.amounts[-1 if are_shares else 0],
    )
    long = rows.melt(kept, list(sizes), wide.size, name, ignore_index=False).dropna(subset=name)
    return long.assign(**{wide.size: long[wide.size].map(sizes)}).sort_index(kind="stable")
