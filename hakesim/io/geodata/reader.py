"""Bathymetry grids and GeoJSON."""

import json
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path

import numpy as np
import shapely
import shapely.geometry
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError
from hakesim.io.folders import benguela_file
from hakesim.io.geodata.longitudes import middle, near, shape_near
from hakesim.io.text import read_text

KM_PER_DEGREE = 111.195
LAND = "land"
_AXES = {"latitude": ("latitude", "lat", "y"), "longitude": ("longitude", "lon", "x")}


def read_depths(path: Path, centre: float = 0.0) -> xr.DataArray:
    """Depth in metres over latitude and longitude, from a netCDF grid of elevation or `depth`.

    The longitudes rise without a break. Those of a whole globe are laid out about `centre`.
    """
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
    written = depth.longitude.values
    if not {*_AXES} <= {*depth.coords} or not (abs(written) <= 361).all():
        raise InputError(f"{path}: needs its latitudes and longitudes as coordinates, in degrees.")
    meridians = np.unique(near(written, 0).round(4))
    gaps = np.diff(meridians, prepend=meridians[-1] - 360)
    is_globe = len(gaps) > 3 and gaps.max() < 1.5 * np.median(gaps)
    longitudes = near(written, centre if is_globe else middle(written))
    once = np.unique(longitudes.round(4), return_index=True)[1]  # a grid may have both 0 and 360
    depth = depth.assign_coords(longitude=longitudes).isel(longitude=once)
    return depth.sortby("latitude").transpose(*_AXES)


def chart_middle(depth: xr.DataArray) -> float:
    return float(depth.longitude[0] + depth.longitude[-1]) / 2


def parse_shapes(
    text: str, source: str, centre: float | None = None
) -> dict[str, shapely.Geometry]:
    """The geometries of a GeoJSON text, by their `name` property or else their number.

    Features of one name are joined, as when a shape was cut in two at 180°.
    They are laid out about the longitude `centre`, or about the middle of all but the land.
    """
    try:
        document = json.loads(text)
        features = document.get("features", [document])
        shapes: dict[str, list[shapely.Geometry]] = {}
        for number, feature in enumerate(features):
            properties = feature.get("properties") or {}
            name = next((properties[k] for k in ("name", "Name", "NAME") if k in properties), None)
            name = str(number if name is None else name)
            shapes.setdefault(name, []).append(
                shapely.geometry.shape(feature.get("geometry", feature))
            )
    except (
        RecursionError,
        ValueError,
        AttributeError,
        KeyError,
        TypeError,
        shapely.errors.ShapelyError,
    ):
        raise InputError(f"{source}: is not valid GeoJSON. Export it again.") from None
    if not (abs(shapely.get_coordinates(list(chain(*shapes.values())))) <= [720, 91]).all():
        raise InputError(
            f"{source}: has positions off the globe. Export it as [longitude, latitude] in degrees."
        )
    if centre is None:
        centre = shapes_middle(chain(*(parts for name, parts in shapes.items() if name != LAND)))
    placed = {name: [shape_near(p, centre) for p in parts] for name, parts in shapes.items()}
    return {name: shapely.union_all(p) if p[1:] else p[0] for name, p in placed.items()}


def shapes_middle(shapes: Iterable[shapely.Geometry]) -> float:
    return middle(shapely.get_coordinates(list(shapes))[:, 0])


def read_land(path: Path | None = None, centre: float = 0.0) -> shapely.Geometry:
    """All the shapes of a GeoJSON file as one. The default is the coast of the Benguela."""
    path = path or benguela_file("land.geojson")
    return shapely.union_all(list(parse_shapes(read_text(path), str(path), centre).values()))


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
