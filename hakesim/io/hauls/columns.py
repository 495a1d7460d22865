"""What the tables of a survey share: the user's own headers, areas, and projected positions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyproj

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.tables.columns import Column, as_label
from hakesim.io.tables.reader import Table

AREA_UNITS = {"km2": 1.0, "nm2": 1.852**2, "m2": 1e-6, "ha": 0.01, "hectares": 0.01}
_OUTSIDE_ITS_AREA = 10.0  # degrees


def position_columns(crs: object) -> list[Column]:
    """With a projection, either pair will do."""
    degrees = [
        Column("latitude", "number", aliases=("latitude", "lat"), alternative="y_km"),
        Column("longitude", "number", aliases=("longitude", "lon", "long"), alternative="x_km"),
    ]
    if crs is None:
        return [replace(column, alternative="") for column in degrees]
    metres = {"km": 1e3, "m": 1.0}
    return degrees + [
        Column(f"{axis}_km", "number", False, units=metres, aliases=(axis, other))
        for axis, other in (("x", "easting"), ("y", "northing"))
    ]


def named(names: Mapping[str, str] | None, *tables: Sequence[Column]) -> list[list[Column]]:
    """Each table's columns, under the user's headers. A key of `names` also says the unit."""
    given = {as_label(key): as_label(header) for key, header in (names or {}).items()}
    known = {header: None for columns in tables for c in columns for header in c.headers}
    if "x_km" not in known and any(key[:2] in ("x_", "y_") for key in given):
        raise InputError("names: for x and y, give their projection as `crs` too.")
    refuse("names", list(unknown("key", "column", given, known)))

    def renamed(column: Column) -> Column:
        for key, header in given.items():
            if key in column.headers:
                units = {"": column.units[column.unit_in(key) or ""]} if column.units else {}
                return replace(
                    column,
                    aliases=(header,),
                    units=units,
                    required=True,
                    alternative="",
                    default=None,
                )
        return column

    return [[renamed(column) for column in columns] for columns in tables]


def in_degrees(table: Table, crs: str | int | None) -> Table:
    """The table with a latitude and longitude: those of its x and y, if it has a projection."""
    rows = table.rows
    if crs is not None and {"x_km", "y_km"} <= {*rows}:
        longitude, latitude = unprojected(crs, rows.x_km.to_numpy(), rows.y_km.to_numpy())
        _check_area_of_use(table, crs, longitude, latitude)
        return replace(table, rows=rows.assign(longitude=longitude, latitude=latitude))
    if not {"latitude", "longitude"} <= {*rows}:
        raise InputError(
            f"{table.source}: needs a latitude and a longitude, or an x and a y with their "
            "projection as `crs`, such as 'EPSG:32609' for UTM zone 9 north."
        )
    return replace(table, rows=rows.drop(columns=["x_km", "y_km"], errors="ignore"))


def unprojected(crs: str | int, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, from metres."""
    system = _projection(crs)
    metres = system.axis_info[0].unit_conversion_factor
    return pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform(
        x / metres, y / metres
    )


def _projection(crs: str | int) -> pyproj.CRS:
    try:
        if (system := pyproj.CRS.from_user_input(crs)).is_projected:
            return system
    except pyproj.exceptions.CRSError:
        pass
    raise InputError(f"crs: '{crs}' is not a projection. Give one such as 'EPSG:32609'.")


def _check_area_of_use(
    table: Table, crs: str | int, longitude: np.ndarray, latitude: np.ndarray
) -> None:
    is_off = ~np.isfinite(longitude + latitude)
    if area := _projection(crs).area_of_use:
        is_off |= abs(latitude - latitude.clip(area.south, area.north)) > _OUTSIDE_ITS_AREA
        east = (np.where(is_off, 0, longitude) - area.west + _OUTSIDE_ITS_AREA) % 360
        is_off |= east > ((area.east - area.west) % 360 or 360) + 2 * _OUTSIDE_ITS_AREA
    if is_off.any():
        raise InputError(
            f"{table.source}: row {table.rows.index[is_off][0]} lies far outside the area of "
            f"'{crs}'. Check the projection, which of x and y is which, and km against m."
        )
