"""The shapes and areas of the cells of a field that was made elsewhere."""

import numpy as np
import xarray as xr

from hakesim.errors import positive_number
from hakesim.io.geodata.longitudes import unbroken
from hakesim.io.geodata.reader import KM_PER_DEGREE
from hakesim.io.stores.results import variable

_AXES = ("longitude", "latitude")
_CORNERS = np.array([[0, 1, 1, 0], [0, 0, 1, 1]])


def cell_sides(
    found: dict[str, xr.DataArray], places: dict[str, np.ndarray], cell_km: float | None
) -> list[np.ndarray] | None:
    """The cells' width and height in degrees, if they are given or lie on a regular grid."""
    if cell_km is not None:
        height = np.full(
            len(places["latitude"]), positive_number("cell_km", cell_km) / KM_PER_DEGREE
        )
        return [height / np.cos(np.radians(places["latitude"])), height]
    sides, lines = [], {name: found[name].values.astype(float) for name in _AXES}
    lines["longitude"] = unbroken(lines["longitude"])
    places = places | {"longitude": unbroken(places["longitude"])}
    for name in _AXES:
        steps = np.diff(np.unique(lines[name].round(5)))
        if (
            not len(steps)
            or len(steps) + 1 >= found["abundance"].size / found["year"].size / found["length"].size
        ):
            return None
        if not np.allclose(steps / steps.min(), np.rint(steps / steps.min()), atol=0.02):
            return None
        sides.append(np.full(len(places[name]), steps.sum() / np.rint(steps / steps.min()).sum()))
    # Rounded positions also lie on a lattice, but leave most of it empty.
    at = [np.rint((places[n] - places[n].min()) / s) for n, s in zip(_AXES, sides, strict=True)]
    keys = at[0] + 1j * at[1]
    beside = (np.isin(keys + step, keys) | np.isin(keys - step, keys) for step in (1, 1j))
    is_gridded = found["latitude"].dims != found["longitude"].dims
    return sides if is_gridded or min(each.mean() for each in beside) >= 0.5 else None


def cell_variables(
    places: dict[str, np.ndarray], sides: list[np.ndarray] | None
) -> dict[str, xr.Variable]:
    units = {"latitude": "degrees_north", "longitude": "degrees_east", "depth": "m", "area": "km2"}
    found = {name: variable("cell", each, units[name], name) for name, each in places.items()}
    if sides:
        for name, side, corners in zip(_AXES, sides, _CORNERS, strict=True):
            at = places[name][:, None] + side[:, None] * (corners - 0.5)
            found[f"corner_{name}"] = variable("cell corner", at, units[name], f"corners' {name}")
        whole = KM_PER_DEGREE**2 * sides[0] * sides[1] * np.cos(np.radians(places["latitude"]))
        found.setdefault("area", variable("cell", whole, "km2", "area of the whole cell"))
    return found
