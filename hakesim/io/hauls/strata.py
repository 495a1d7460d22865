"""Strata by depth and latitude, in the ways that users give them."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hakesim.errors import InputError, number_pair, refuse
from hakesim.io.hauls.columns import AREA_UNITS
from hakesim.io.tables.columns import Column
from hakesim.io.tables.reader import read_table
from hakesim.io.tables.sources import InMemory, TableSource

Strata: TypeAlias = Sequence[float] | Mapping[str, tuple[float, float]] | TableSource
_ANYWHERE = {"min_latitude": -90.0, "max_latitude": 91.0}
_COLUMNS = (
    Column("stratum", "text", required=False),
    Column("min_depth", "non_negative", units={"m": 1.0}),
    Column("max_depth", "positive", units={"m": 1.0}),
    *(Column(n, "number", False, aliases=(n, n[:7], f"{n[:7]}_dd")) for n in _ANYWHERE),
    Column("area", "non_negative", False, units=AREA_UNITS),
)


def read_strata(given: Strata) -> pd.DataFrame:
    """Rows of `stratum`, its limits and any `area`. Rows of one name are parts of one stratum.

    They are given as the depths between strata, as each one's two depths by name, or as a table.
    """
    if isinstance(given, str | PathLike | InMemory):
        return _from_table(given)
    if isinstance(given, Mapping):
        bands = {name: number_pair(f"stratum '{name}'", each) for name, each in given.items()}
    else:
        cuts: list[Any] = list(given) if np.iterable(given) else [None]
        if not all(isinstance(c, Real) for c in cuts) or any(a >= b for a, b in pairwise(cuts)):
            raise InputError("strata: must be rising depths in metres, such as [100, 200, 300].")
        bands = {f"{a:g}-{b:g} m": (a, b) for a, b in pairwise([0, *cuts])}
        last = cuts[-1] if cuts else 0
        bands[f"over {last:g} m"] = last, np.inf
    rows = pd.DataFrame(list(bands.values()), columns=["min_depth", "max_depth"])
    return rows.assign(stratum=list(bands), **_ANYWHERE)


def stratum_of(strata: pd.DataFrame, depth: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The number of each place's stratum, or -1. On a limit it is the shallower, or northern."""
    found = np.full(np.shape(depth), -1)
    for number, row in zip(pd.factorize(strata.stratum)[0], strata.itertuples(), strict=True):
        inside = (depth > row.min_depth) & (depth <= row.max_depth)
        inside &= (latitude >= row.min_latitude) & (latitude < row.max_latitude)
        if (inside & (found >= 0)).any():  # of those given by name
            raise InputError(f"strata: must not overlap, but '{row.stratum}' and another do.")
        found[inside] = number
    return found


def _from_table(source: TableSource) -> pd.DataFrame:
    table = read_table(source, "strata", _COLUMNS)
    rows = table.rows
    rows = rows.assign(**{name: limit for name, limit in _ANYWHERE.items() if name not in rows})
    is_empty = (rows.min_depth >= rows.max_depth) | (rows.min_latitude >= rows.max_latitude)
    reversed_limits = [
        f"row {n}: a minimum is not below its maximum." for n in rows.index[is_empty]
    ]
    is_off = (rows.min_latitude < -90) | (rows.max_latitude > _ANYWHERE["max_latitude"])
    off_the_globe = [
        f"row {n}: a latitude is beyond 90°. Correct it, or delete a row of totals."
        for n in rows.index[is_off]
    ]
    refuse(table.source, [*table.problems, *reversed_limits, *off_the_globe, *_overlaps(rows)])
    for doubt in table.doubts:
        warnings.warn(f"{table.source}: {doubt}", UserWarning, stacklevel=4)
    return rows if "stratum" in rows else rows.assign(stratum=[f"row {n}" for n in rows.index])


def _overlaps(rows: pd.DataFrame) -> list[str]:
    low, high = (rows[[f"{end}_depth", f"{end}_latitude"]].to_numpy() for end in ("min", "max"))
    shared = np.minimum(high[:, None], high) > np.maximum(low[:, None], low)
    return [
        f"row {rows.index[a]}: strata must not overlap, but this and row {rows.index[b]} do."
        for a, b in np.argwhere(np.tril(shared.all(-1), -1))
    ]
