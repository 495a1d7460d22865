"""Fields of abundance by year, length and place that were made elsewhere."""

import re
import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, choices, refuse, unknown
from hakesim.io.fields.cells import cell_sides, cell_variables
from hakesim.io.fields.conventions import with_cf_attributes
from hakesim.io.geodata.longitudes import near
from hakesim.io.stores.results import (
    NETCDF_ENDINGS,
    coordinates,
    is_result,
    open_result,
    result_attributes,
    variable,
)
from hakesim.io.tables.columns import Column, as_label
from hakesim.io.tables.reader import read_table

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
_UNITS = {
    "length": ("cm", "centimetres", "centimeters"),
    "depth": ("m", "metres", "meters"),
    "area": ("km2", "km^2", "km²", "km**2"),
}
_PER_AREA = re.compile(r"(/|per )\s*(sq|k?m|nm|ha)|m(\^|\*\*)?-2|m⁻²", re.IGNORECASE)
_OWN_NAMES = ("corner_longitude", "corner_latitude", "length_end")  # as hakesim stores a field


def read_field(
    source: str | PathLike[str] | xr.Dataset | xr.DataArray | pd.DataFrame,
    *,
    names: Mapping[str, str] | None = None,
    values: Literal["numbers", "density"] = "numbers",
    lengths: Literal["lower_edges", "midpoints"] = "lower_edges",
    cell_km: float | None = None,
    species: str = "",
) -> xr.Dataset:
    """Read abundance by year, length and place that another program has estimated.

    Parameters
    ----------
    source
        netCDF, zarr or a long table, or the same in memory. Places are cells with a latitude and
        longitude each, or a latitude × longitude grid. A place that is always missing is dropped.
    names
        The source's own name for any of `abundance`, `year`, `length` (cm), `latitude`,
        `longitude`, `depth` (m) and `area` (km²). The last two are optional.
    values
        Whether the abundance is numbers in the cell, or a density in numbers per km².
    lengths
        What the lengths mark in their classes.
    cell_km
        The side of square cells, in km. Without it or a grid, each cell is taken as a point.
    species
        A label for figures. The default is the source's own, if it has one.

    Returns
    -------
    xarray.Dataset
        A field in the layout of a GeoPop fit: `abundance` over `year`, `length` and `cell`.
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
    unit = str(found["abundance"].attrs.get("units", "")).removeprefix("km2/min")
    if values == "numbers" and _PER_AREA.search(unit):
        raise InputError(f"{origin}: the abundance is in {unit}. Give values='density', per km².")
    numbers, places = _by_cell(found, cell_km, origin)
    if values == "density":
        if "area" not in places:
            raise InputError(f"{origin}: densities need each cell's area. Give it, or cell_km.")
        numbers = numbers * places["area"].values
    edges = _edges(numbers.length.values.astype(float), lengths)
    ends = edges[1:]
    if "length_end" in found and lengths == "lower_edges":
        ends = np.sort(found["length_end"].values)
    elif not np.allclose(np.diff(edges), edges[1] - edges[0]):
        message = f"{origin}: the lengths are unevenly spaced. Each class reaches to the next."
        warnings.warn(message, ResultWarning, stacklevel=2)
    is_simulated = given.attrs.get("data_origin") == "simulated"
    field = xr.Dataset(
        {"abundance": variable("year length cell", numbers.values, "1", "abundance index")},
        coordinates(year=numbers.year.values, length=edges[:-1], cell=np.arange(numbers.shape[2]))
        | {"length_end": variable("length", ends, "cm", "upper edge of the class")}
        | places,
        result_attributes("field")
        | {key: value for key, value in given.attrs.items() if key == "trawled_depths"}
        | {"species": species or given.attrs.get("species", "")}
        | {"data_origin": "simulated" if is_simulated else "observed"},
    )
    return with_cf_attributes(field, "read_field")


def _load(source: object, names: dict[str, str], origin: str) -> xr.Dataset:
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=names.get("abundance", "abundance"), promote_attrs=True)
    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, str | PathLike) and is_result(source):
        return open_result(source)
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
    for doubt in table.doubts:
        warnings.warn(f"{table.source}: {doubt}", UserWarning, stacklevel=4)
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
    for key in found.keys() & {"year", "length"}:
        if found[key].dtype.kind in "OSUT" and not hasattr(found[key].values.flat[0], "year"):
            try:
                found[key] = found[key].astype(float)
            except ValueError:
                problems.append(f"its {key}s are not numbers. Convert them.")
    refuse(origin, problems)
    return found | {name: given[name] for name in _OWN_NAMES if name in given.variables}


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
    refuse(origin, list(_problems(data[..., kept], years, length.values, places)))
    places["longitude"] = near(places["longitude"], 0)
    labelled = xr.DataArray(
        data[..., kept], {"year": years, "length": length.values}, ("year", "length", "cell")
    )
    described = cell_variables(places, cell_sides(found, places, cell_km))
    if cell_km is None and {*_OWN_NAMES} <= found.keys() and "area" in places:
        described |= {n: found[n].transpose(*space, ...).variable[kept] for n in _OWN_NAMES[:2]}
    return labelled.sortby(["year", "length"]), described


def _problems(
    numbers: np.ndarray, years: np.ndarray, lengths: np.ndarray, places: dict[str, np.ndarray]
) -> Iterator[str]:
    east, north = places["longitude"], places["latitude"]
    if len(set(years)) < len(years):
        yield "has two times in one year. Average them."
    if not 1 < len(set(lengths)) == len(lengths):
        yield "needs two lengths or more, all different."
    if not ((numbers >= 0) & (numbers < np.inf)).all():
        yield "has missing or negative values beside others of the same place. Fill them in."
    if not np.all(places.get("area", 1) >= 0):
        yield "has areas that are missing or negative."
    if not np.nansum(numbers):
        yield "holds no fish."
    if not ((abs(north) <= 90) & (abs(east) <= 360)).all():
        yield "has positions off the globe. Use decimal degrees."
    if len(np.unique(near(east, 0) + 1j * north)) < len(np.unique(east + 1j * north)):
        yield "has a place twice, at longitudes 360° apart. Keep one."
    if np.nanmedian(places.get("depth", 1)) < 0:
        yield "has depths that are negative. Give them as metres below the surface."


def _edges(lengths: np.ndarray, marks: str) -> np.ndarray:
    edges = np.r_[lengths, 2 * lengths[-1] - lengths[-2]]
    if marks == "lower_edges":
        return edges
    between = (edges[1:] + edges[:-1]) / 2
    return np.r_[2 * lengths[0] - between[0], between]
