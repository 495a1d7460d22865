"""Positions that are off the globe, or whose latitude and longitude are swapped."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.io.folders import benguela_file
from hakesim.io.geodata.longitudes import near, unbroken
from hakesim.io.geodata.reader import read_depths

_FAR_DEGREES = 8.0


def position_problems(hauls: pd.DataFrame) -> Iterator[str]:
    given = hauls[["latitude", "longitude"]].to_numpy(float)
    is_off = (abs(given) > [90, 360]).any(1)
    if (is_off.all() and (abs(given) <= [360, 90]).all()) or _is_benguela_swapped(hauls):
        yield "the columns 'latitude' and 'longitude' look swapped. Exchange their headers."
        return
    north, east = np.median(given[:, 0]), np.median(unbroken(given[:, 1]))
    away, if_swapped = (
        np.hypot(y - north, near(x, east) - east) for y, x in (given.T, given.T[::-1])
    )
    is_swapped = (away > max(_FAR_DEGREES, 3 * np.median(away))) & (if_swapped < away / 4)
    for line in hauls.index[is_swapped]:
        yield f"row {line}: its latitude and longitude look swapped. Exchange them."
    for line in hauls.index[is_off & ~is_swapped]:
        yield f"row {line}: the position is off the globe. Use decimal degrees."


def _is_benguela_swapped(hauls: pd.DataFrame) -> bool:
    """Whether, with the two exchanged, the hauls lie at their own depths on the shipped chart."""
    if not (hauls.latitude.between(8, 30) & hauls.longitude.between(-37, -5)).all():
        return False
    at = {"latitude": hauls.longitude, "longitude": hauls.latitude}
    chart = read_depths(benguela_file("bathymetry.nc"))
    charted = chart.sel({k: xr.DataArray(v.to_numpy()) for k, v in at.items()}, method="nearest")
    return bool((charted.values / hauls.depth).between(1 / 4, 4).mean() > 0.5)
