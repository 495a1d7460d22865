"""A grid of square sea cells around a set of hauls."""

import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, positive_number
from hakesim.io.folders import benguela_file
from hakesim.io.geodata.longitudes import middle, near
from hakesim.io.geodata.reader import chart_middle, read_depths
from hakesim.io.stores.results import coordinates, variable

EARTH_RADIUS_KM = 6371.0
CELL_KM = {"paper": 50.0, "depth": 25.0}  # of the default grid of each model
_SOUNDINGS = 10  # along each side of a cell
_ALONG = (np.arange(_SOUNDINGS) + 0.5) / _SOUNDINGS
_INSIDE = np.stack(np.meshgrid(_ALONG, _ALONG), -1).reshape(-1, 2)
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
GRID_ATTRIBUTES = ("cell_km", "origin_longitude", "origin_latitude", "bathymetry", "trawled_depths")
NO_BATHYMETRY = (
    "With no bathymetry, the grid is all of each cell that holds a haul: {:,.0f} km², which can be "
    "several times the survey's area. Abundance grows with it. Give a bathymetry, or use read_grid."
)
_LEVELS = np.arange(0.1, 1, 0.2)  # the quantiles of a cell's depth at which it is predicted
Sounding = Callable[[tuple[np.ndarray, np.ndarray]], np.ndarray]  # depth at longitudes, latitudes


def sea_grid(
    hauls: xr.Dataset,
    *,
    cell_km: float = 50.0,
    bathymetry: str | PathLike[str] | None = None,
    reach_km: float | None = None,
) -> xr.Dataset:
    """Lay square cells over the hauls, and over the sea of the same depths around them.

    Parameters
    ----------
    hauls
        From `read_hauls` or `read_datras`.
    cell_km
        The side of a cell in km, on an equal-area projection.
    bathymetry
        A netCDF grid of elevation or `depth`. The default is the shipped one of the Benguela if it
        covers the hauls. Elsewhere, with none, the grid is the cells that hold a haul.
    reach_km
        A cell without hauls is kept if its centre is this near to one, and a quarter of it is sea
        within the hauls' range of depths. The default is one cell.

    Returns
    -------
    xarray.Dataset
        Over `cell`: the centre, the corners, the `area` within that range of depths, and its mean
        `depth`. `sounding_depth` has the middle depth of each fifth of that area. `link_cells`
        pairs the cells that sea joins.
    """
    cell_km = positive_number("cell_km", cell_km)
    reach = 1.0 if reach_km is None else positive_number("reach_km", reach_km) / cell_km
    depths, source = _depths(hauls, bathymetry)
    if depths is not None and hauls.depth.isnull().all():
        charted = depths((hauls.longitude.values, hauls.latitude.values))
        hauls = hauls.assign_coords(depth=("haul", np.where(charted > 0, charted, np.nan)))
    mean = np.degrees(np.angle(np.exp(1j * np.radians(hauls.longitude.values)).mean()))
    origin = float(np.round(mean, 1)), float(np.round(hauls.latitude.values.mean(), 1))
    stated = cell_km, *origin, source, _depth_range(hauls)
    grid = xr.Dataset(attrs=dict(zip(GRID_ATTRIBUTES, stated, strict=True)))
    places = _in_cells(grid, hauls.longitude.values, hauls.latitude.values)
    hauled, own = np.unique(np.floor(places).astype(int), axis=0, return_inverse=True)
    span = 0 if depths is None else int(np.ceil(reach))
    if len(hauled) > limits.CELLS or len(hauled) * span**2 > 100 * limits.CELLS:
        raise _too_fine(cell_km)
    around = np.mgrid[-span : span + 1, -span : span + 1].reshape(2, -1).T
    cells = np.unique((hauled[:, None] + around).reshape(-1, 2), axis=0)
    has_haul = np.isin(_keys(cells), _keys(hauled))
    is_near = has_haul | (KDTree(places).query(cells + 0.5)[0] <= reach)
    cells, has_haul = cells[is_near], has_haul[is_near]

    depth = np.full(len(cells), np.nan)
    depth[has_haul] = hauls.depth.to_series().groupby(own.ravel()).mean()
    share, joins = np.ones(len(cells)), np.ones((2, len(cells)), dtype=bool)
    levels = np.repeat(depth[:, None], len(_LEVELS), 1)
    if depths is not None:
        share, sounded, charted, joins = _sound(grid, cells, depths)
        depth = np.where(share > 0, sounded, depth)
        levels = np.where(share[:, None] > 0, charted, levels)
        kept = has_haul | (share >= 0.25)
        cells, depth, levels, joins = cells[kept], depth[kept], levels[kept], joins[:, kept]
        share = np.maximum(share[kept], 1 / _SOUNDINGS**2)
    if len(cells) > limits.CELLS:
        raise _too_fine(cell_km)
    if depths is None:
        warnings.warn(NO_BATHYMETRY.format(len(cells) * cell_km**2), ResultWarning, stacklevel=2)
        of_hauls = hauls.depth.to_series().groupby(own.ravel())
        levels = of_hauls.quantile(_LEVELS).to_numpy().reshape(levels.shape)
    pairs = _linked(grid, cells, joins, depths).astype(np.int32)
    return grid.assign_coords(
        _described(grid, cells, depth, share * cell_km**2)
        | {"link_cells": variable("link end", pairs, "1", "the cells that each link joins")}
        | {"sounding_depth": variable("cell sounding", levels, "m", "depth of each fifth of it")}
    )


def require_grid(grid: object) -> xr.Dataset:
    if not isinstance(grid, xr.Dataset) or not {*GRID_ATTRIBUTES} <= {*grid.attrs}:
        raise InputError(
            "grid: must come from sea_grid for the paper's model. One from read_grid needs "
            'model="depth".'
        )
    return grid


def soundings(grid: xr.Dataset) -> np.ndarray:
    """Depths (cell, sounding), each of which stands for an equal part of its cell."""
    if "sounding_depth" in grid.coords:
        return grid.sounding_depth.transpose("cell", "sounding").values
    return grid.depth.values[:, None]


def cells_of(grid: xr.Dataset, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The place of the cell that holds each position, or -1."""
    return _find(positions(grid), np.floor(_in_cells(grid, longitude, latitude)).astype(int))


def links(grid: xr.Dataset) -> np.ndarray:
    """The pairs of cells that are neighbours in the field."""
    return grid.link_cells.transpose("link", "end").values.astype(int)


def positions(grid: xr.Dataset) -> np.ndarray:
    """Each cell's column and row."""
    return np.c_[grid.cell_column.values, grid.cell_row.values]


def projection(longitude: float, latitude: float) -> pyproj.Proj:
    """An equal-area projection about a point, in km."""
    return pyproj.Proj(proj="laea", lon_0=longitude, lat_0=latitude, R=EARTH_RADIUS_KM)


def _in_cells(grid: xr.Dataset, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    km = projection(grid.origin_longitude, grid.origin_latitude)(longitude, latitude)
    return np.asarray(np.stack(km, -1) / grid.cell_km)


def _in_degrees(grid: xr.Dataset, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.moveaxis(places * grid.cell_km, -1, 0)
    return projection(grid.origin_longitude, grid.origin_latitude)(x, y, inverse=True)


def _keys(cells: np.ndarray) -> np.ndarray:
    return np.asarray(cells[:, 0].astype(np.int64) * 2**30 + cells[:, 1])


def _find(among: np.ndarray, cells: np.ndarray) -> np.ndarray:
    known = {key: place for place, key in enumerate(_keys(among))}
    return np.array([known.get(key, -1) for key in _keys(cells)], dtype=int)


def _too_fine(cell_km: float) -> InputError:
    return InputError(
        f"cell_km: {cell_km:g} km gives more than the limit of {limits.CELLS:,} cells. "
        "Use larger cells, or a smaller reach_km."
    )


def _depth_range(hauls: xr.Dataset) -> list[float]:
    depth = hauls.depth.values
    if np.isnan(depth).all():
        return [np.nan, np.nan]
    if np.nanmax(depth) > 2 * np.nanquantile(depth, 0.98, method="lower"):
        message = (
            f"Haul '{hauls.haul.values[np.nanargmax(depth)]}', at {np.nanmax(depth):g} m, is far "
            "deeper than the rest. The cells' areas reach that depth, so check it."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    return [float(np.nanmin(depth)), float(np.nanmax(depth))]


def _depths(
    hauls: xr.Dataset, bathymetry: str | PathLike[str] | None
) -> tuple[Sounding | None, str]:
    path = benguela_file("bathymetry.nc") if bathymetry is None else Path(bathymetry)
    depth = read_depths(path, middle(hauls.longitude))
    centre = chart_middle(depth)
    chart = RegularGridInterpolator(
        (depth.longitude.values, depth.latitude.values), depth.values.T, bounds_error=False
    )

    def sounding(at: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.asarray(chart((near(at[0], centre), at[1])))

    charted = sounding((hauls.longitude.values, hauls.latitude.values))
    if (charted < 0).mean() > 0.5:
        raise InputError(
            f"{path}: puts most hauls on land. Its variable must be elevation, or be named 'depth' "
            "and be positive at sea. Check that, and the hauls' positions."
        )
    if not (outside := np.isnan(charted)).any():
        return sounding, "the shipped Benguela clip" if bathymetry is None else path.name
    if bathymetry is None:
        if not outside.all():
            message = (
                f"{outside.sum()} hauls, such as '{hauls.haul.values[outside][0]}', are off the "
                "shipped chart, so the grid ignores land. Check them, or give a bathymetry."
            )
            warnings.warn(message, ResultWarning, stacklevel=3)
        return None, "none"
    raise InputError(
        f"{path}: has no depth at {outside.sum()} hauls, such as "
        f"'{hauls.haul.values[outside][0]}'. Give a wider grid, or check their positions."
    )


def _sound(
    grid: xr.Dataset, cells: np.ndarray, depths: Sounding
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's share within the hauls' depths, its mean and quantiles there, and open sides."""
    depth = depths(_in_degrees(grid, cells[:, None] + _INSIDE))
    suitable = (depth >= grid.trawled_depths[0]) & (depth <= grid.trawled_depths[1])
    mean = np.where(suitable, depth, 0).sum(1) / np.maximum(suitable.sum(1), 1)
    sides = np.c_[np.ones(_SOUNDINGS), _ALONG], np.c_[_ALONG, np.ones(_SOUNDINGS)]
    joins = [(depths(_in_degrees(grid, cells[:, None] + side)) > 0).any(1) for side in sides]
    ranks = (suitable.sum(1)[:, None] * _LEVELS).astype(int)
    levels = np.take_along_axis(np.sort(np.where(suitable, depth, np.inf)), ranks, 1)
    return suitable.mean(1), mean, levels, np.array(joins)


def _linked(
    grid: xr.Dataset, cells: np.ndarray, joins: np.ndarray, depths: Sounding | None
) -> np.ndarray:
    """Links across open sides, and then the shortest ones by sea that join the parts left over.

    A lone cell is linked even across land, which a coarse bathymetry may put where a haul was made.
    """
    pairs, parts = list[tuple[Any, Any]](), DisjointSet(range(len(cells)))
    for step, is_open in zip(np.eye(2, dtype=int), joins, strict=True):
        beside = _find(cells, cells + step)
        pairs += [(cell, beside[cell]) for cell in np.flatnonzero(is_open & (beside >= 0))]
    for pair in pairs:
        parts.merge(*pair)
    sea = cells + 0.5
    if depths is not None:  # a coastal cell's centre may be on land
        sounded = np.nan_to_num(depths(_in_degrees(grid, cells[:, None] + _INSIDE)), nan=-np.inf)
        sea = cells + _INSIDE[sounded.argmax(1)]
    before = 0
    while parts.n_subsets not in (1, before):
        before, nearest = parts.n_subsets, list[tuple[float, int, int]]()
        for part in parts.subsets():
            others = np.setdiff1d(np.arange(len(cells)), own := sorted(part))
            gaps, places = KDTree(cells[others]).query(cells[own])
            nearest += zip(gaps, own, others[places], strict=True)
        for _, a, b in sorted(nearest):
            way = np.linspace(sea[a], sea[b], 100)
            if not parts.connected(a, b) and (
                depths is None
                or parts.subset_size(a) == 1
                or (depths(_in_degrees(grid, way)) > 0).all()
            ):
                parts.merge(a, b)
                pairs.append((a, b))
    return np.array(pairs, dtype=int).reshape(-1, 2)


def _described(
    grid: xr.Dataset, cells: np.ndarray, depth: np.ndarray, area: np.ndarray
) -> dict[str, xr.Variable]:
    found = coordinates(cell=np.arange(len(cells), dtype=np.int32)) | {
        "depth": variable("cell", depth, "m", "mean bottom depth"),
        "area": variable("cell", area, "km2", "sea within the hauls' range of depths"),
        "cell_column": variable("cell", cells[:, 0].astype(np.int32), "1", "place from the west"),
        "cell_row": variable("cell", cells[:, 1].astype(np.int32), "1", "place from the south"),
    }
    centres, corners = _in_degrees(grid, cells + 0.5), _in_degrees(grid, cells[:, None] + _CORNERS)
    corners = near(corners[0], centres[0][:, None]), corners[1]
    for axis, (name, units) in enumerate((("longitude", "east"), ("latitude", "north"))):
        found[name] = variable("cell", centres[axis], f"degrees_{units}", name)
        found[name].attrs["standard_name"] = name
        found[f"corner_{name}"] = variable(
            "cell corner", corners[axis], f"degrees_{units}", f"{name} of the cell's corners"
        )
    return found
