"""The shapes and areas of a scenario's regions, from bathymetry and a coastline."""

from pathlib import Path

import contourpy
import numpy as np
import shapely
import xarray as xr

from hakesim.errors import InputError, refuse
from hakesim.io.folders import benguela_file
from hakesim.io.geodata.longitudes import middle, shape_near
from hakesim.io.geodata.reader import (
    LAND,
    chart_middle,
    parse_shapes,
    read_depths,
    read_land,
    shapes_middle,
    shapes_text,
)
from hakesim.io.text import read_text
from hakesim.scenario.files import Folders
from hakesim.scenario.schema.geography import Geography

_MARGIN_DEGREES, _PRECISION_DEGREES = 1.0, 0.001


def region_shapes(geography: Geography, folders: Folders) -> str:
    """GeoJSON with each region's shape, and the land around them."""

    def located(key: str, default: str) -> Path:
        name = getattr(geography, key)
        if not name:
            return benguela_file(default)
        return folders.get(key, Path()) / name.replace("\\", "/")

    if geography.shapes:
        path = located("shapes", "")
        shapes = parse_shapes(read_text(path), str(path))
        refuse(
            str(path),
            [f"has no feature named '{r}'." for r in geography.regions if r not in shapes],
        )
        shapes = {name: shapes[name] for name in (*geography.regions, LAND) if name in shapes}
    else:
        centre = middle([east for outline in geography.outlines.values() for east, _ in outline])
        depth = read_depths(located("bathymetry", "bathymetry.nc"), centre)
        shapes = _from_depths(geography, depth)
    centre = shapes_middle(shapes[region] for region in geography.regions)
    shapes = {name: shape_near(shape, centre) for name, shape in shapes.items()}
    if LAND not in shapes:
        land = read_land(located("land", "land.geojson"), centre)
        around = shapely.union_all(list(shapes.values())).envelope.buffer(_MARGIN_DEGREES).envelope
        shapes = {name: shape - land for name, shape in shapes.items()} | {LAND: land & around}
    return shapes_text(
        {name: shapely.set_precision(s, _PRECISION_DEGREES) for name, s in shapes.items()}
    )


def _from_depths(geography: Geography, depth: xr.DataArray) -> dict[str, shapely.Geometry]:
    contours = contourpy.contour_generator(
        depth.longitude, depth.latitude, depth.fillna(-1.0), fill_type="OuterOffset"
    )
    shapes = {}
    for name, stratum in geography.regions.items():
        # The shallowest band runs up to the coastline, which is finer than the grid.
        bands = contours.filled(stratum.depths[0] or -np.inf, stratum.depths[1])
        rings = [np.split(points, ends[1:-1]) for points, ends in zip(*bands, strict=True)]
        band = shapely.union_all(
            [shapely.Polygon(r[0], r[1:]).buffer(0) for r in rings if len(r[0]) > 3]
        )
        if stratum.outline:
            outline = shapely.Polygon(geography.outlines[stratum.outline])
            band &= shape_near(outline, chart_middle(depth)).buffer(0)
        if not band.area:
            raise InputError(
                f"geography.regions.{name}: the bathymetry has no sea of these depths in this "
                "outline. Check that positions are [longitude, latitude], and geography.bathymetry."
            )
        shapes[name] = band
    return shapes
