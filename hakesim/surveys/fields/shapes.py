"""A field's cells as shapes, and how much of each lies in an area."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.geodata.longitudes import middle, near, shape_near, unbroken
from hakesim.io.geodata.reader import area_km2, read_land


def cell_shapes(field: xr.Dataset) -> np.ndarray:
    """Each cell's polygon, or its point if it has no corners, about the field's middle."""
    longitudes = unbroken(field.longitude)
    if "corner_latitude" not in field.coords:
        return np.asarray(shapely.points(longitudes, field.latitude.values))
    x, y = (field[f"corner_{n}"].transpose("cell", "corner") for n in ("longitude", "latitude"))
    return np.asarray(shapely.polygons(np.stack([near(x, longitudes[:, None]), y], -1)))


def overlaps(cells: np.ndarray, shape: shapely.Geometry) -> np.ndarray:
    """The area of each cell that lies in a shape, in km². A point inside counts as 1."""
    shapely.prepare(shape)
    found = shapely.intersects(shape, cells).astype(float)
    if shapely.area(cells).any():
        found[found > 0] = [area_km2(cell & shape) for cell in cells[found > 0]]
    return np.asarray(found)


def cell_shares(field: xr.Dataset, name: str, area: Any) -> np.ndarray:
    """The share of each cell that lies in a user's area: a mask, or a polygon."""
    if isinstance(area, xr.DataArray):
        shares = (
            area.reindex(cell=field.cell, fill_value=0).values if area.dims == ("cell",) else -1
        )
    else:
        try:
            shape = area if isinstance(area, shapely.Geometry) else shapely.Polygon(area)
        except (TypeError, ValueError):
            raise InputError(f"areas: '{name}' is neither a polygon nor over `cell`.") from None
        cells, centre = cell_shapes(field), middle(field.longitude)
        sea = shapely.difference(cells, read_land(centre=centre))  # no fish are on land
        cells = np.where(shapely.is_empty(sea), cells, sea)
        inside = overlaps(cells, shape_near(shape, centre))
        shares = np.minimum(inside / [area_km2(cell) or 1 for cell in cells], 1)
    shares = np.asarray(shares, dtype=float)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"areas: '{name}' must be booleans, or shares from 0 to 1, over `cell`.")
    if not shares.any():
        raise InputError(f"areas: '{name}' holds no cell. Points are (longitude, latitude).")
    return shares
