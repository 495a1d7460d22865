"""Tables as cells of plain text, and how figures are written in them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

MISSING = "–"


class Cell(NamedTuple):
    """A figure, and beside it in smaller type its range."""

    text: str
    detail: str = ""
    mood: str = ""  # pass, warn or fail, which colours it
    key: str = ""  # for a name in words: how the scenario writes it


class TextTable(NamedTuple):
    headers: list[str]
    rows: list[list[Cell]]
    groups: tuple[tuple[str, int], ...] = ()  # titles above the headers, and how many each spans


def number(value: object, pattern: str = ".0f") -> str:
    figure = math.nan if value is None else float(np.asarray(value))
    return format(figure, pattern) if math.isfinite(figure) else MISSING


def mass(value: object, sign: str = "") -> str:
    """A mass in kt, with three significant digits at least. A `sign` of "+" shows it."""
    figure = math.nan if value is None else float(np.asarray(value))
    if not 1e-12 < abs(figure) < 99.95:
        return number(figure, f"{sign}z.0f")
    return number(figure, f"{sign}.{2 - int(f'{figure:.2e}'.partition('e')[2])}f")


def ranged(values: Iterable[object], pattern: str | None = None) -> Cell:
    """A cell from the low end, the centre and the high end."""
    first, centre, last = (number(v, pattern) if pattern else mass(v) for v in values)
    return Cell(centre, "" if first == last else f"{first}–{last}")


def percent(probability: xr.DataArray | float, error: xr.DataArray | None = None) -> Cell:
    """A percentage that never rounds a rare event to 0, or a likely one to 100."""
    share = round(float(probability), 12)  # one in a hundred may be summed to just under 0.01
    text = "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else number(share, ".0%")
    return Cell(text, "" if error is None or text == MISSING else f"±{number(error, '.1%')}")
