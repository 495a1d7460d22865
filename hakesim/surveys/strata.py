"""Design-based estimates from hauls, by depth stratum."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.stores.results import coordinates, variable


def stratify(
    hauls: xr.Dataset,
    depths: Mapping[str, tuple[float, float]],
    *,
    mass: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Mean density and length composition in each depth stratum, with standard errors.

    Parameters
    ----------
    hauls
        From `read_hauls`, with the hauls of one survey and one gear selected.
    depths
        Each stratum's name and its limits in metres. A haul on a limit belongs to the shallower
        stratum. Hauls in none are counted in the attribute `hauls_outside`.
    mass
        The a and b of mass in grams, a l^b, to get `biomass_density` too.

    Returns
    -------
    xarray.Dataset
        Over `region`: `hauls`, `density`, and by length `density_at_length` and `proportion`,
        each with its `_se`. A stratum with one haul has no standard errors.

    Notes
    -----
    Hauls are taken as a simple random sample of each stratum. Density is the mean of count over
    effort. A proportion p is a ratio of two such means, and its standard error is that of the
    mean of (d[l] - p d) / mean(d).
    """
    if "gear" in hauls.coords and len(gears := np.unique(hauls.gear)) > 1:
        raise InputError(f"The hauls mix the gears {', '.join(gears)}. Select those of one.")
    inside = np.array(
        [(hauls.depth > low) & (hauls.depth <= high) for low, high in depths.values()]
    )
    if not inside.any() or inside.sum(0).max() > 1:
        raise InputError("depths: the strata must hold some hauls, and must not overlap.")
    each = (hauls["count"] / hauls.effort).transpose("haul", "length").values
    size = np.where(inside.any(1), inside.sum(1), np.nan)[:, None]

    def mean_and_se(by_haul: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = inside @ by_haul / size
        squares = inside @ (by_haul - inside.T @ np.nan_to_num(mean)) ** 2
        return mean, np.sqrt(squares / np.where(size > 1, size * (size - 1), np.nan))

    total = each.sum(1, keepdims=True)
    at_length, density = mean_and_se(each), mean_and_se(total)
    divisor = np.where(density[0] > 0, density[0], np.nan)
    proportion = at_length[0] / divisor
    proportion_se = mean_and_se(each - inside.T @ np.nan_to_num(proportion) * total)[1] / divisor

    per = hauls.effort.units
    found = {
        "density": (density, f"1/{per}", "mean number of fish"),
        "density_at_length": (at_length, f"1/{per}", "mean number of fish at length"),
        "proportion": ((proportion, proportion_se), "1", "share of the stratum's fish at length"),
    }
    if mass:
        kilotonnes = each @ (1e-9 * mass[0] * hauls.length.values[:, None] ** mass[1])
        found["biomass_density"] = mean_and_se(kilotonnes), f"kt/{per}", "mean mass of fish"
    result = xr.Dataset(
        {"hauls": variable("region", inside.sum(1), "1", "hauls in the stratum")},
        coordinates(region=list(depths), length=hauls.length.values),
        hauls.attrs | {"hauls_outside": int((~inside.any(0)).sum())},
    )
    for name, (pair, units, long_name) in found.items():
        dims = "region" if name.endswith("density") else "region length"
        estimate, se = (values[:, 0] if dims == "region" else values for values in pair)
        result[name] = variable(dims, estimate, units, long_name)
        result[f"{name}_se"] = variable(dims, se, units, f"standard error of the {long_name}")
    return result
