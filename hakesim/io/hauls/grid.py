"""A survey's own prediction grid."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, positive_number, refuse
from hakesim.io.geodata.longitudes import near, unbroken
from hakesim.io.geodata.positions import position_problems
from hakesim.io.geodata.reader import KM_PER_DEGREE
from hakesim.io.hauls.columns import AREA_UNITS, in_degrees, named, position_columns, unprojected
from hakesim.io.stores.results import coordinates, variable
from hakesim.io.tables.columns import Column
from hakesim.io.tables.reader import read_table
from hakesim.io.tables.sources import TableSource

_COLUMNS = (
    Column("depth", "positive", False, True, {"m": 1.0}),
    Column("area", "non_negative", False, units=AREA_UNITS),
)
_CORNERS = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) - 0.5
_UNITS = {"longitude": "degrees_east", "latitude": "degrees_north"}
_AREA_MISMATCH = 3.0


def read_grid(
    source: TableSource,
    *,
    names: Mapping[str, str] | None = None,
    crs: str | int | None = None,
    cell_km: float | None = None,
) -> xr.Dataset:
    """Read a survey's own cells, over which GeoPop's depth model maps and sums abundance.

    Parameters
    ----------
    source
        A row for each cell's centre: `latitude` and `longitude`, `depth_m`, and `area_km2`
        (or `_nm2`, `_m2`, `_ha`). A fit takes any depth that is absent from the nearest hauls.
    names
        The table's own header for any of these, such as `{"depth_m": "Depth"}`.
    crs
        The projection of columns `x_km` and `y_km` (or `_m`), such as `"EPSG:32609"`.
    cell_km
        The side of square cells, in km. It is needed only if they have no areas and lie on no
        lattice.

    Returns
    -------
    xarray.Dataset
        Over `cell`: `latitude`, `longitude`, `depth` (m), `area` (km²) and the corners.
    """
    table = read_table(source, "grid", named(names, [*position_columns(crs), *_COLUMNS])[0])
    table = in_degrees(table, crs)
    rows = table.rows
    limits.within(table.source, len(rows), limits.OWN_CELLS, "cells", "Use larger ones.")
    repeats = rows.index[rows.duplicated(["longitude", "latitude"])]
    refuse(
        table.source,
        [*table.problems, *position_problems(rows.assign(depth=rows.get("depth", np.nan)))]
        + [f"row {n}: repeats a cell. Give each once, not once a year." for n in repeats[:1]],
    )
    for doubt in table.doubts:
        warnings.warn(f"{table.source}: {doubt}", UserWarning, stacklevel=2)
    width, height = _sides_km(rows, cell_km, table.source)
    area = rows.area.to_numpy() if "area" in rows else width * height
    if "x_km" in rows and crs is not None:
        at = (rows[n].to_numpy()[:, None] for n in ("x_km", "y_km"))
        x, y = (
            a + 1e3 * s[:, None] * c for a, s, c in zip(at, (width, height), _CORNERS, strict=True)
        )
        corners = unprojected(crs, x, y)
    else:
        east = width / np.cos(np.radians(rows.latitude.to_numpy()))
        corners = (
            rows.longitude.to_numpy()[:, None] + east[:, None] / KM_PER_DEGREE * _CORNERS[0],
            rows.latitude.to_numpy()[:, None] + height[:, None] / KM_PER_DEGREE * _CORNERS[1],
        )
    centres = near(rows.longitude, 0), rows.latitude.to_numpy()
    corners = near(corners[0], centres[0][:, None]), corners[1]
    depth = rows.depth if "depth" in rows else np.full(len(rows), np.nan)
    found = coordinates(cell=np.arange(len(rows), dtype=np.int32)) | {
        "depth": variable("cell", depth, "m", "bottom depth"),
        "area": variable("cell", area, "km2", "area of the cell"),
    }
    for (name, units), centre, corner in zip(_UNITS.items(), centres, corners, strict=True):
        found[name] = variable("cell", centre, units, name)
        found[f"corner_{name}"] = variable("cell corner", corner, units, f"corners' {name}")
    attributes = {"cell_km": float(np.sqrt(np.median(width * height))), "bathymetry": "the grid's"}
    return xr.Dataset(coords=found, attrs=attributes)


def _sides_km(rows: pd.DataFrame, cell_km: float | None, source: str) -> np.ndarray:
    """Each cell's width and height: as stated, or of a full lattice, or of a square of its area."""
    if cell_km is not None:
        return np.full((2, len(rows)), positive_number("cell_km", cell_km))
    if "x_km" in rows:
        centres, km = rows[["x_km", "y_km"]].to_numpy(), np.full((2, len(rows)), 1e-3)
    else:
        centres = np.c_[unbroken(rows.longitude), rows.latitude]
        km = KM_PER_DEGREE * np.array([np.cos(np.radians(centres[:, 1])), np.ones(len(rows))])
    steps = _lattice_steps(centres)
    if "area" not in rows:
        if steps is None:
            raise InputError(
                f"{source}: its cells lie on no regular lattice, so their areas are unknown. Give "
                "a column 'area_km2', or `cell_km`."
            )
        return np.asarray(steps[:, None] * km)
    if not rows.area.any():
        raise InputError(f"{source}: every area is zero. Correct them.")
    if steps is not None:
        sides = steps[:, None] * km
        ratio = float(np.median(rows.area / sides.prod(0)))
        if 1 / _AREA_MISMATCH < ratio < 1.1:
            return np.asarray(sides)
        if not 1 / _AREA_MISMATCH < ratio < _AREA_MISMATCH:
            message = (
                f"{source}: the areas are {ratio:.3g} times what the cells' spacing gives. Check "
                "their unit."
            )
            warnings.warn(message, ResultWarning, stacklevel=3)
    return np.sqrt(np.tile(rows.area.clip(lower=1e-6), (2, 1)))


def _lattice_steps(centres: np.ndarray) -> np.ndarray | None:
    """The spacing along each axis, if most cells have a neighbour that far along both."""
    gaps = [np.diff(np.unique(axis.round(5))) for axis in centres.T]
    gaps = [each[each > 1e-4] for each in gaps]
    if not all(map(len, gaps)):
        return None
    steps = np.array([each[each < 1.1 * each.min()].mean() for each in gaps])
    tree = KDTree(centres / steps)
    beside = [tree.query(centres / steps + step)[0] < 0.05 for step in np.eye(2)]
    return steps if min(each.mean() for each in beside) >= 0.5 else None
