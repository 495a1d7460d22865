"""Fields of abundance by year, length and place that were made elsewhere."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, choices, positive_number, refuse, unknown
from hakesim.io.columns import Column, as_label
from hakesim.io.geodata import KM_PER_DEGREE
from hakesim.io.results import NETCDF_ENDINGS, coordinates, result_attributes, variable
from hakesim.io.tables import read_table

FIELD_KINDS = ("geopop", "geopop_truth", "field")
_USUAL_NAMES = {
    "abundance": ("abundance",),
    "year": ("year", "time"),
    "length": ("length", "length_cm"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "depth": ("depth", "depth_m"),
    "area": ("area", "area_km2"),
}
_OPTIONAL = ("depth", "area")
_UNITS = {"length": ("cm",), "depth": ("m",), "area": ("km2", "km^2", "km²", "km**2")}
_CORNERS = np.array([[0, 1, 1, 0], [0, 0, 1, 1]])


def read_field(
    source: str | PathLike[str] | xr.Dataset | xr.DataArray | pd.DataFrame,
    *,
    names: Mapping[str, str] | None = None,
    values: Literal["numbers", "density"] = "numbers",
    lengths: Literal["lower_edges", "midpoints"] = "lower_edges",
    cell_km: float | None = None,
    species: str = "",
) -> xr.Dataset:
    """A field of `abundance`(year, length, cell), in the layout of a GeoPop result.

    Parameters
    ----------
    source
        netCDF, zarr or a long table, or the same in memory. Places are cells with a latitude and
        longitude each, or a latitude × longitude grid. A place that is always missing is dropped.
    names
        The source's own name for any of `abundance`, `year`, `length` (cm), `latitude`,
        `longitude`, `depth` (m) and `area` (km²). The last two are optional.
    values
        Numbers in the cell, or numbers per km².
    lengths
        What the lengths mark in their classes.
    cell_km
        The side of square cells. Without it or a grid, each cell is taken as a point.
    species
        A label for figures.
    """
    names = dict(names or {})
    refuse(
        "read_field",
        [
            *unknown("names", "key", names, _USUAL_NAMES),
            *unknown("values", "kind", [values], ("numbers", "density")),
            *unknown("lengths", "kind", [lengths], ("lower_edges", "midpoints")),
        ],
    )
    origin = str(source) if isinstance(source, str | PathLike) else "the field"
    given = _load(source, names, origin)
    found = _standard_names(given, names, origin)
    numbers, places = _by_cell(found, cell_km, origin)
    if values == "density":
        if "area" not in places:
            raise InputError(f"{origin}: densities need each cell's area. Give it, or cell_km.")
        numbers = numbers * places["area"].values
    edges = _edges(numbers.length.values.astype(float), lengths)
    is_simulated = given.attrs.get("data_origin") == "simulated"
    return xr.Dataset(
        {"abundance": variable("year length cell", numbers.values, "1", "abundance index")},
        coordinates(year=numbers.year.values, length=edges[:-1], cell=np.arange(numbers.shape[2]))
        | {"length_end": variable("length", edges[1:], "cm", "upper edge of the class")}
        | places,
        result_attributes("field")
        | {"species": species or given.attrs.get("species", ""), "Conventions": "CF-1.10"}
        | {"data_origin": "simulated" if is_simulated else "observed"},
    )


def _load(source: object, names: dict[str, str], origin: str) -> xr.Dataset:
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=names.get("abundance", "abundance"), promote_attrs=True)
    if isinstance(source, xr.Dataset):
        return source
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise InputError("source: must be a path, a Dataset, a DataArray or a DataFrame.")
    if isinstance(source, pd.DataFrame) or not (
        Path(source).is_dir() or Path(source).suffix.lower() in NETCDF_ENDINGS
    ):
        return _from_table(source, names)
    try:
        engine = "zarr" if Path(source).is_dir() else "netcdf4"
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(source, engine=engine, decode_timedelta=False) as opened,
        ):
            if (size := max((v.size for v in opened.values()), default=0)) <= limits.ARRAY_VALUES:
                return opened.load()
    except (OSError, ValueError, KeyError):
        raise InputError(f"{origin}: cannot be read as netCDF or zarr. Check the path.") from None
    raise _too_large(origin, size)


def _too_large(origin: str, size: float) -> InputError:
    return InputError(
        f"{origin}: has {size:.3g} values, over the limit of {limits.ARRAY_VALUES:,}. Coarsen it."
    )


def _from_table(source: str | PathLike[str] | pd.DataFrame, names: dict[str, str]) -> xr.Dataset:
    columns = [
        Column(
            key,
            {"year": "integer", "latitude": "number", "longitude": "number"}.get(
                key, "non_negative"
            ),  # type: ignore[arg-type]
            required=key not in _OPTIONAL or key in names,
            aliases=(as_label(names[key]),) if key in names else usual,
        )
        for key, usual in _USUAL_NAMES.items()
    ]
    table = read_table(source, "field", columns)
    rows, keys = table.rows, ["year", "length", "cell"]
    rows = rows.assign(cell=rows.groupby(["latitude", "longitude"]).ngroup())
    repeats = rows.index[rows.duplicated(keys)]
    problems = [f"row {n}: repeats a year, length and place. Keep one." for n in repeats]
    refuse(table.source, [*table.problems, *problems])
    if (size := np.prod(rows[keys].nunique().to_numpy(float))) > limits.ARRAY_VALUES:
        raise _too_large(table.source, size)
    if absent := int(size) - len(rows):
        message = f"{table.source}: {absent} years, lengths and places have no row, so no fish."
        warnings.warn(message, ResultWarning, stacklevel=4)
    of_cells = rows.drop(columns=["year", "length", "abundance"]).groupby("cell").mean()
    numbers = rows.set_index(keys).abundance.to_xarray().fillna(0)
    return xr.merge([numbers, of_cells.to_xarray()]).rename(names)


def _standard_names(
    given: xr.Dataset, names: dict[str, str], origin: str
) -> dict[str, xr.DataArray]:
    found, problems = {}, []
    known = [str(name) for name in given.variables]
    for key, usual in _USUAL_NAMES.items():
        matches = (
            [names[key]] if key in names else [n for u in usual for n in known if n.lower() == u]
        )
        if matches and matches[0] in known:
            found[key] = given[matches[0]].reset_coords(drop=True)
            unit = str(found[key].attrs.get("units", "")).strip()
            if unit and unit not in _UNITS.get(key, [unit]):
                problems.append(f"'{matches[0]}' is in {unit}. Convert it to {_UNITS[key][0]}.")
        elif matches or key not in _OPTIONAL:
            hint = choices(matches[0] if matches else key, known)
            problems.append(f"has no {key}. Give its name in `names`. {hint}")
    refuse(origin, problems)
    return found


def _by_cell(
    found: dict[str, xr.DataArray], cell_km: float | None, origin: str
) -> tuple[xr.DataArray, dict[str, xr.Variable]]:
    """Numbers (year, length, cell), and what is known of each cell."""
    year, length, numbers = found["year"], found["length"], found["abundance"]
    space = list(dict.fromkeys([*found["latitude"].dims, *found["longitude"].dims]))
    dims = [*year.dims, *length.dims, *space]
    if (
        year.ndim != 1
        or length.ndim != 1
        or sorted(map(str, dims)) != sorted(map(str, numbers.dims))
    ):
        raise InputError(
            f"{origin}: the abundance is over {', '.join(map(str, numbers.dims))}, but must be "
            "over year, length and place alone. Select or sum the rest."
        )
    years = year.dt.year.values if year.dtype.kind in "MO" else np.floor(year.values).astype(int)
    data = numbers.transpose(*dims).values.reshape(year.size, length.size, -1).astype(float)
    kept = ~np.isnan(data).all((0, 1))
    template = numbers.isel({dims[0]: 0, dims[1]: 0}, drop=True).transpose(*space)
    places = {
        key: found[key]
        .broadcast_like(template)
        .transpose(*space)
        .values.ravel()[kept]
        .astype(float)
        for key in ("latitude", "longitude", *_OPTIONAL)
        if key in found and set(found[key].dims) <= set(space)
    }
    faults = {
        "has two times in one year. Average them.": len(set(years)) < len(years),
        "needs two lengths or more, all different.": not 1 < len(set(length.values)) == length.size,
        "has missing or negative values beside others of the same place. Fill them in.": not (
            (data[..., kept] >= 0) & (data[..., kept] < np.inf)
        ).all(),
        "holds no fish.": not np.nansum(data),
        "has positions off the globe. Use decimal degrees.": not (
            (abs(places["latitude"]) <= 90) & (abs(places["longitude"]) <= 360)
        ).all(),
        "has depths that are negative. Give them as metres below the surface.": np.nanmedian(
            places.get("depth", 1)
        )
        < 0,
    }
    refuse(origin, [fault for fault, is_so in faults.items() if is_so])
    places["longitude"] = (places["longitude"] + 180) % 360 - 180
    labelled = xr.DataArray(
        data[..., kept], {"year": years, "length": length.values}, ("year", "length", "cell")
    )
    return labelled.sortby(["year", "length"]), _described(places, _sides(found, places, cell_km))


def _sides(
    found: dict[str, xr.DataArray], places: dict[str, np.ndarray], cell_km: float | None
) -> list[np.ndarray] | None:
    """The cells' width and height in degrees, if they are given or lie on a regular grid."""
    if cell_km is not None:
        height = np.full(
            len(places["latitude"]), positive_number("cell_km", cell_km) / KM_PER_DEGREE
        )
        return [height / np.cos(np.radians(places["latitude"])), height]
    sides = []
    for name in ("longitude", "latitude"):
        steps = np.diff(np.unique(found[name].values.astype(float).round(5)))
        if (
            not len(steps)
            or len(steps) + 1 >= found["abundance"].size / found["year"].size / found["length"].size
        ):
            return None
        if not np.allclose(steps / steps.min(), np.rint(steps / steps.min()), atol=0.02):
            return None
        sides.append(np.full(len(places[name]), steps.sum() / np.rint(steps / steps.min()).sum()))
    return sides


def _described(
    places: dict[str, np.ndarray], sides: list[np.ndarray] | None
) -> dict[str, xr.Variable]:
    units = {"latitude": "degrees_north", "longitude": "degrees_east", "depth": "m", "area": "km2"}
    found = {name: variable("cell", each, units[name], name) for name, each in places.items()}
    if sides:
        for name, side, corners in zip(("longitude", "latitude"), sides, _CORNERS, strict=True):
            at = places[name][:, None] + side[:, None] * (corners - 0.5)
            found[f"corner_{name}"] = variable("cell corner", at, units[name], f"corners' {name}")
        whole = KM_PER_DEGREE**2 * sides[0] * sides[1] * np.cos(np.radians(places["latitude"]))
        found.setdefault("area", variable("cell", whole, "km2", "area of the whole cell"))
    return found


def _edges(lengths: np.ndarray, marks: str) -> np.ndarray:
    edges = np.r_[lengths, 2 * lengths[-1] - lengths[-2]]
    if marks == "lower_edges":
        return edges
    between = (edges[1:] + edges[:-1]) / 2
    return np.r_[2 * lengths[0] - between[0], between]
