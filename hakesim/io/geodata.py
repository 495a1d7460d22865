"""Bathymetry grids and GeoJSON."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely
import shapely.geometry
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError
from hakesim.io.shipped import benguela_file
from hakesim.io.text import read_text

KM_PER_DEGREE = 111.195
_AXES = {"latitude": ("latitude", "lat", "y"), "longitude": ("longitude", "lon", "x")}


def read_depths(path: Path) -> xr.DataArray:
    """Depth in metres over latitude and longitude, from a netCDF grid of elevation or `depth`."""
    try:
        with xr.open_dataset(path, engine="netcdf4") as grid:
            size = sum(each.size for each in grid.values())
            if size <= limits.ARRAY_VALUES:
                grid.load()
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot be read as netCDF. Check the path.") from None
    limits.within(path, size, limits.ARRAY_VALUES, "values", "Clip it to the area of the stock.")
    names = {
        str(d): axis for d in grid.dims for axis, known in _AXES.items() if str(d).lower() in known
    }
    fields = [field for field in grid.data_vars.values() if set(field.dims) == set(names)]
    if len(names) != 2 or len(fields) != 1:
        raise InputError(f"{path}: needs exactly one variable over latitude and longitude.")
    sign = 1.0 if str(fields[0].name).lower() == "depth" else -1.0
    depth = sign * fields[0].rename(names).astype(float)
    return depth.sortby(list(_AXES)).transpose(*_AXES)


def parse_shapes(text: str, source: str) -> dict[str, shapely.Geometry]:
    """The geometries of a GeoJSON text, by their `name` property or else their number."""
    try:
        document = json.loads(text)
        features = document.get("features", [document])
        return {
            str((feature.get("properties") or {}).get("name", number)): shapely.make_valid(
                shapely.geometry.shape(feature.get("geometry", feature))
            )
            for number, feature in enumerate(features)
        }
    except (
        RecursionError,
        ValueError,
        AttributeError,
        KeyError,
        TypeError,
        shapely.errors.ShapelyError,
    ):
        raise InputError(f"{source}: is not valid GeoJSON. Export it again.") from None


def read_land(path: Path | None = None) -> shapely.Geometry:
    """All the shapes of a GeoJSON file as one. The default is the coast of the Benguela."""
    path = path or benguela_file("land.geojson")
    return shapely.union_all(list(parse_shapes(read_text(path), str(path)).values()))


def shapes_text(shapes: Mapping[str, shapely.Geometry]) -> str:
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.geometry.mapping(shape),
        }
        for name, shape in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":"))


def area_km2(shape: shapely.Geometry) -> float:
    """The area on the sphere, by the sinusoidal projection."""

    def projected(positions: np.ndarray) -> np.ndarray:
        longitude, latitude = positions.T
        return KM_PER_DEGREE * np.c_[longitude * np.cos(np.radians(latitude)), latitude]

    return float(shapely.transform(shapely.segmentize(shape, 0.1), projected).area)
