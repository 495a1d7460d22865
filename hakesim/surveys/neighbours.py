"""How hauls and cells lie to one another."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from hakesim.errors import InputError
from hakesim.surveys.grid import EARTH_RADIUS_KM, cells_of, soundings

WELL_COVERED = 0.8  # of the area
_NEAREST, _STRAY_SHARE = 4, 0.3
_FAR = 20  # cells
_REACH, _DEPTH_MARGIN = 2.0, 1.25  # in the usual spacing of a year's hauls; as a ratio


def known_depths(hauls: xr.Dataset, wanted: xr.Dataset) -> np.ndarray:
    """The depths of hauls or cells. A missing one is the nearest hauls', by inverse distance."""
    depth, sounded = np.where(wanted.depth > 0, wanted.depth, np.nan), hauls.depth.values > 0
    if (missing := np.isnan(depth)).any() and sounded.any():
        ranks = list(range(1, min(_NEAREST, sounded.sum()) + 1))
        km, nearest = KDTree(_in_space(hauls)[sounded]).query(_in_space(wanted)[missing], ranks)
        logs = np.log(hauls.depth.values[sounded])[nearest]
        depth[missing] = np.exp(np.average(logs, 1, 1 / (km**2 + 1e-6)))
    return depth


def with_depths(grid: xr.Dataset, hauls: xr.Dataset) -> xr.Dataset:
    """The grid with a depth for every cell, once it is known to lie among the hauls."""
    if not grid.sizes.get("cell"):
        raise InputError("grid: has no cells. Check the selection.")
    if (km := KDTree(_in_space(grid)).query(_in_space(hauls))[0].min()) > _FAR * grid.cell_km:
        raise InputError(
            f"grid: is {km:,.0f} km from the nearest haul. Check the positions of both, and any "
            "projection."
        )
    depth = known_depths(hauls, grid)
    if "sounding_depth" in grid.coords:
        levels = grid.sounding_depth.transpose("cell", "sounding")
        filled = np.where(levels > 0, levels, depth[:, None])
        grid = grid.assign_coords(sounding_depth=levels.variable.copy(data=filled))
    return grid.assign_coords(depth=grid.depth.variable.copy(data=depth))


def haul_cells(hauls: xr.Dataset, grid: xr.Dataset) -> np.ndarray:
    """The place of each haul's cell, or -1. In a user's grid it is the nearest, if that is near."""
    if "cell_column" in grid.coords:
        return cells_of(grid, hauls.longitude.values, hauls.latitude.values)
    km, nearest = KDTree(_in_space(grid)).query(_in_space(hauls))
    return np.where(km <= np.maximum(grid.cell_km, np.sqrt(grid.area.values[nearest])), nearest, -1)


def covered(hauls: xr.Dataset, grid: xr.Dataset) -> np.ndarray:
    """Whether each cell is near one of these hauls, and nearly all within their depths.

    Near is twice the spacing that they would have if they were spread evenly.
    """
    reach = max(_REACH * np.sqrt(float(grid.area.sum()) / hauls.sizes["haul"]), grid.cell_km)
    is_near = KDTree(_in_space(hauls)).query(_in_space(grid))[0] <= reach
    low, high = float(hauls.depth.min()) / _DEPTH_MARGIN, float(hauls.depth.max()) * _DEPTH_MARGIN
    depths = soundings(grid)
    return np.asarray(is_near & (((depths < low) | (depths > high)).mean(1) < _STRAY_SHARE))


def _in_space(data: xr.Dataset) -> np.ndarray:
    east, north = np.radians(data.longitude.values), np.radians(data.latitude.values)
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return EARTH_RADIUS_KM * np.stack(axes, -1)
