"""wtatage.ss: mass and fecundity at age, filled out as SS3 fills them."""

from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from hakesim import limits
from hakesim.importers.ss3.files.data.frame import Frame
from hakesim.importers.ss3.files.settings import whole
from hakesim.importers.ss3.files.tokens import Tokens

FECUNDITY, MID_SEASON, START_OF_SEASON = -2, -1, 0  # codes in the place of a fleet


@dataclass(frozen=True)
class Masses:
    file: str
    values: xr.DataArray  # (year, sex, fleet, age) in kg; sexes from 1; NaN where none is given
    lines: xr.DataArray  # (year, sex, fleet); 0 where none is given


def read_masses(tokens: Tokens, frame: Frame, last_year: int) -> Masses:
    oldest = int(tokens.one(whole("the oldest age", 0, limits.AGES)))
    columns = {
        "year": whole("the year", -9998, 9998),
        "season": whole("the season", -52, 52),
        "sex": whole("the sex", 1, 2),
        "pattern": whole("the growth pattern", 1, 99),
        "settlement": whole("the birth season", 1, 99),
        "fleet": whole("the fleet", FECUNDITY, limits.SOURCES),
    }
    rows, given = tokens.table("masses at age", columns, oldest + 1, last_in_file=True)
    first, fleets = frame.years[0], len(frame.fleets)
    coords = {
        "year": range(first, last_year + 1),
        "sex": range(1, frame.sexes + 1),
        "fleet": range(FECUNDITY, fleets + 1),
        "age": range(int(frame.max_age) + 1),
    }
    shape = tuple(map(len, coords.values()))
    limits.within(tokens.path, prod(shape), limits.ARRAY_VALUES, "values", "Use fewer fleets.")
    values, lines = np.full(shape, np.nan), np.zeros(shape[:-1], dtype=int)
    given = given[:, np.minimum(coords["age"], oldest)]
    latest = rows["year"].abs().groupby(rows["fleet"]).max()
    filled = set(rows.loc[rows["year"] < 0, "fleet"])
    for row, masses in zip(rows.itertuples(), given, strict=True):
        if max(abs(row.season), row.pattern, row.settlement) > 1 or row.sex > frame.sexes:
            continue
        year = max(abs(row.year), first)
        onwards = row.year < 0 or (year == latest[row.fleet] and row.fleet not in filled)
        column = row.fleet - FECUNDITY
        cells = (
            slice(year - first, None if onwards else year - first + 1),
            row.sex - 1,
            slice(column, None if row.season < 0 else column + 1),
        )
        values[cells], lines[cells] = masses, row.line
    missing = lines[: len(frame.years)] == 0
    missing[:, 1:, 0] = False  # males have no fecundity
    if missing.any():
        year, sex, column = np.argwhere(missing)[0]
        tokens.notes.append(
            f"{tokens.path.name}: {missing.sum()} rows are not given, the first for year "
            f"{first + year}, sex {sex + 1} and fleet {column + FECUNDITY}."
        )
    array = xr.DataArray(values, coords, tuple(coords))
    return Masses(tokens.path.name, array, array.isel(age=0, drop=True).copy(data=lines))
