"""Rows and columns of totals: never counted, and checked against their parts."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hakesim.io.tables.columns import Cell, Column, as_label, is_missing
from hakesim.io.tables.headers import Found, plain_header

_TOTAL = r"(?:grand_|sub_?)?(?:totals?|totaal|totalt|totale|tot)|sum|summ?[ae]|gesamt|(?:over)?all"
_OF_WHAT = "years|fleets|gears|species|regions|areas|ages|lengths"
SUMMARY = rf"(?:{_TOTAL})(?:_(?:{_OF_WHAT}))?|mean|average|avg"
ADDITIVE = ("catch", "biomass", "count", "proportion", "probability")
SUMMARY_WORD = re.compile(rf"(?:^|_)({SUMMARY}|median|m(?:in|ax)(?:imum)?$|sd$)(?:_|$)")
_HINT = re.compile("tot|sum|all|mean|av|gesamt|median|min|max|sd", re.IGNORECASE)


def is_sum(summary: str) -> bool:
    return bool(re.match(_TOTAL, summary))


def is_key(column: Column) -> bool:
    """Whether it tells rows apart, and is not a measurement."""
    return column.name in ("haul", "length") or column.kind in ("label", "integer")


def summary_rows(cells: pd.DataFrame, keys: Sequence[Found], unread: Sequence[int]) -> pd.Series:
    """By line, the word that marks a row as made from others. A known label is no such word."""
    words = pd.Series("", cells.index, object)
    needed = [cells[place] for column, place, _ in keys if not column.may_be_blank]
    for column, place in [*((None, p) for p in unread), *(key[:2] for key in keys)]:
        marked = {
            cell: "%" if "%" in cell else match[1]
            for cell in filter(_HINT.search, cells[place].unique())
            if (match := SUMMARY_WORD.search(plain_header(cell)))
            and not (column and as_label(cell) in column.synonyms)
        }
        own = cells[place][cells[place].isin(marked)]
        for line, cell in own.items():
            # In free text it may be a name, or a remark on a row that is whole.
            is_label = column and (column.synonyms or column.name == "haul")
            is_sure = (column and column.is_numeric) or (
                is_label and plain_header(cell) == marked[cell]
            )
            if is_sure or any(is_missing(each[line]) for each in needed):
                words[line] = marked[cell]
    return words[words != ""]


def stated_keys(row: pd.Series, keys: Sequence[Found]) -> dict[str, Cell]:
    """The labels that a total's row shares with its parts."""
    stated = {}
    for column, place, unit in keys:
        cell = re.sub("(?<!Grand)(?<!Sub) Total$", "", row[place])  # as Excel marks a subtotal
        is_known = as_label(cell) in column.synonyms
        if is_known or not (is_missing(cell) or SUMMARY_WORD.search(plain_header(cell))):
            stated[column.name] = _key(column, cell, unit)
    return {name: key for name, key in stated.items() if key is not None}


def _key(column: Column, cell: str, unit: str) -> Cell | None:
    try:
        key = column.convert(cell, set(), ",")
    except ValueError:
        return None
    return key * column.units[unit] if column.units else key  # type: ignore[operator]


def adds_up(total: float, parts: np.ndarray, is_exact: bool = False) -> bool:
    """Within what the rounding of the total and of its parts explains."""
    parts = parts[~np.isnan(parts)]
    gap = abs(total - parts.sum())
    if np.isnan(total) or gap <= 1e-9 * total:
        return True
    if is_exact and not (parts % 1).any():
        return False
    own, theirs = _last_digit(np.array([total])), _last_digit(parts)
    return bool(
        gap <= min(0.5 * max(own, theirs) + 0.75 * theirs * len(parts) ** 0.5, 0.05 * total)
    )


def _last_digit(values: np.ndarray) -> float:
    steps = 10.0 ** -np.arange(10)
    return next((s for s in steps if np.allclose(values / s, np.rint(values / s), 0, 1e-4)), 0.0)


def disagreement(line: int, header: str, total: float, parts: np.ndarray) -> str:
    return (
        f"row {line}, column '{as_label(header)}': the total is {total:.6g}, but its parts add up "
        f"to {np.nansum(parts):.6g}. Only the parts are used: check that none is missing or wrong."
    )


def parts_of(
    rows: pd.DataFrame, totals: Mapping[int, Mapping[str, Cell]]
) -> Iterator[tuple[int, np.ndarray]]:
    """Each total's line, and the places in `rows` of those that have its labels."""
    groups: dict[tuple[str, ...], dict[object, np.ndarray]] = {(): {(): np.arange(len(rows))}}
    for line, labels in totals.items():
        if (names := tuple(labels)) not in groups:
            groups[names] = {
                key if isinstance(key, tuple) else (key,): places
                for key, places in rows.groupby(list(names)).indices.items()
            }
        yield line, groups[names].get(tuple(labels.values()), np.zeros(0, int))
