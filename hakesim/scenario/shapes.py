"""The shapes and areas of a scenario's regions, from GeoJSON or bathymetry, and a coastline."""

from collections import Counter
from pathlib import Path

import contourpy
import numpy as np
import shapely
import xarray as xr

from hakesim.errors import InputError, choices, refuse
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
from hakesim.io.tables.columns import as_label
from hakesim.io.text import read_text
from hakesim.scenario.files import Folders
from hakesim.scenario.schema.geography import Geography
from hakesim.scenario.schema.settings import Settings

_MARGIN_DEGREES, _PRECISION_DEGREES = 1.0, 0.001


def region_shapes(settings: Settings, folders: Folders, known: str | None) -> str | None:
    """GeoJSON with each region's shape, and the land around them, which may be empty.

    `known` is that of the same geography, if it has been made before.
    """
    if (geography := settings.geography) is None:
        return None
    regions = list(geography.regions or settings.model.regions)
    if known and (geography.regions or {*regions} <= {*parse_shapes(known, "the stored shapes")}):
        return known
    if known and "shapes" not in folders:
        raise InputError("geography.shapes: the stored ones are of other regions. Name a file.")

    def located(key: str, default: str) -> Path:
        name = getattr(geography, key)
        if not name:
            return benguela_file(default)
        return folders.get(key, Path()) / name.replace("\\", "/")

    if geography.shapes:
        shapes = _from_features(located("shapes", ""), regions)
    else:
        centre = middle([east for outline in geography.outlines.values() for east, _ in outline])
        depth = read_depths(located("bathymetry", "bathymetry.nc"), centre)
        shapes = _from_depths(geography, depth)
    centre = shapes_middle(shapes[region] for region in regions)
    shapes = {name: shape_near(shape, centre) for name, shape in shapes.items()}
    if LAND not in shapes:
        land = read_land(located("land", "land.geojson"), centre)
        around = shapely.union_all(list(shapes.values())).envelope.buffer(_MARGIN_DEGREES).envelope
        shapes = {name: shape - land for name, shape in shapes.items()} | {LAND: land & around}
    advice = "lies wholly on land. Check that positions are [longitude, latitude]."
    refuse("geography", [f"'{r}' {advice}" for r in regions if not shapes[r].area])
    return shapes_text(
        {name: shapely.set_precision(s, _PRECISION_DEGREES) for name, s in shapes.items()}
    )


def _from_features(path: Path, regions: list[str]) -> dict[str, shapely.Geometry]:
    """The regions and any land. Case, spaces and punctuation count only to tell regions apart."""
    features, shapes = parse_shapes(read_text(path), str(path)), {}
    spellings = Counter(map(_plain, [*regions, LAND]))
    for name in (*regions, LAND):
        spelled = _plain if spellings[_plain(name)] == 1 else as_label
        if parts := [shape for label, shape in features.items() if spelled(label) == spelled(name)]:
            shapes[name] = shapely.union_all(parts) if parts[1:] else parts[0]
    problems = [
        f"has no feature named '{region}'. Set its property 'name'. {choices(region, features)}"
        if region not in shapes
        else f"the feature '{region}' has no area. Give it as a polygon."
        for region in regions
        if region not in shapes or not shapes[region].area
    ]
    refuse(str(path), problems)
    return shapes


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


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
