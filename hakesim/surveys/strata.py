"""Design-based estimates from hauls, by stratum."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError, ResultWarning, number_pair, positive_number, refuse, unknown
from hakesim.io.hauls.dataset import (
    KT_PER_GRAM,
    KT_PER_KG,
    has_lengths,
    is_weighed,
    require_hauls,
    require_lengths,
    some_of,
)
from hakesim.io.hauls.strata import Strata, read_strata, stratum_of
from hakesim.io.stores.results import coordinates, variable


def stratify(
    hauls: xr.Dataset,
    depths: Strata,
    *,
    mass: tuple[float, float] | None = None,
    areas: Mapping[str, float] | None = None,
) -> xr.Dataset:
    r"""Give design-based estimates: each stratum's mean density, and with areas the yearly total.

    Parameters
    ----------
    hauls
        From `read_hauls`, with the hauls of one gear selected. Without areas, all are pooled, so
        select those of one survey too.
    depths
        The depths between strata in metres, or each stratum's name and its two limits. Or a table
        with `min_depth_m`, `max_depth_m` and optionally `stratum`, `min_latitude`, `max_latitude`
        and `area_km2` (or `_ha`, `_nm2`), whose rows of one name are joined. A haul on a limit
        belongs to the shallower stratum. Hauls in none are counted in the attribute
        `hauls_outside`.
    mass
        The a and b of mass in grams, a × length^b, to get `biomass_density` too. Each fish is
        weighed at its recorded length.
    areas
        Each stratum's area in km², by name. The default is the table's, if it has them.

    Returns
    -------
    xarray.Dataset
        Over `region`: `hauls`, `density`, and by length `density_at_length` and `proportion`,
        each with its `_se`. A stratum with one haul has no standard errors. With areas these are
        also over `year`, as are the totals `abundance` and `biomass` (kt) and their `_se`. They
        are over the strata that have hauls, whose share of the area is `coverage`.

    Notes
    -----
    Hauls are taken as a simple random sample of each stratum. The total and its variance are

    .. math:: T = \sum_h A_h \bar{d}_h, \qquad \operatorname{var} T = \sum_h A_h^2 s_h^2 / n_h

    where stratum :math:`h` has area :math:`A_h`, and :math:`n_h` hauls whose catch per effort has
    mean :math:`\bar{d}_h` and variance :math:`s_h^2`. With one haul, its CV is assumed to be 1.
    A proportion at length has the standard error of a ratio of two means.
    """
    require_hauls(hauls)
    if "gear" in hauls.coords and len(gears := np.unique(hauls.gear)) > 1:
        raise InputError(f"The hauls mix the gears {', '.join(gears)}. Select those of one.")
    if mass is not None:
        require_lengths(hauls, "`mass`")
        mass = number_pair("mass", mass)
    strata = read_strata(depths)
    names = list(strata.stratum.unique())
    stratum = stratum_of(strata, hauls.depth.values, hauls.latitude.values)
    if (stratum < 0).all():
        raise InputError("depths: the strata must hold some hauls, and must not overlap.")
    attributes = hauls.attrs | {"hauls_outside": int((stratum < 0).sum())}
    if areas is None and "area" not in strata:
        return _means(hauls, stratum, names, mass).assign_attrs(attributes)
    km2, years = _areas(strata, areas), hauls.date.dt.year.values
    if hauls.effort.units != "km2":
        raise InputError("areas: a total needs effort as swept area. Read the hauls with that.")
    yearly = []
    for year in np.unique(years):
        own, its = hauls.isel(haul=years == year), stratum[years == year]
        yearly.append(_means(own, its, names, mass).assign(_totals(own, its, km2, mass)))
    result = xr.concat(yearly, "year", data_vars="all").assign_coords(
        coordinates(year=np.unique(years)) | {"area": variable("region", km2, "km2", "area")}
    )
    if short := [f"{y} ({c:.0%})" for y, c in result.coverage.to_series().items() if c < 1 - 1e-9]:
        message = (
            f"Some strata have no haul, so the totals cover only part of the area in "
            f"{some_of(short)}. Join them to others."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result.assign_attrs(attributes)


def stratified_total(
    density: np.ndarray, stratum: np.ndarray, areas: np.ndarray, station: np.ndarray
) -> tuple[float, float]:
    """The sum of area times mean density over the strata that have hauls, and its standard error.

    Hauls of one station count as one in the error. With one station, a stratum's CV is assumed 1.
    """
    total = variance = 0.0
    for number in np.unique(stratum[stratum >= 0]):
        own = density[stratum == number]
        sums = np.bincount(pd.factorize(station[stratum == number])[0], own - own.mean())
        count, share = len(sums), areas[number] * own.mean()
        spread = ((areas[number] * sums / len(own)) ** 2).sum() * count / max(count - 1, 1)
        total, variance = total + share, variance + (spread if count > 1 else share**2)
    return total, float(np.sqrt(variance))


def _areas(strata: pd.DataFrame, areas: Mapping[str, float] | None) -> np.ndarray:
    if areas is None:
        return np.asarray(strata.groupby("stratum", sort=False).area.sum())
    names = list(strata.stratum.unique())
    absent = [f"has none for '{name}'. Add it." for name in names if name not in areas]
    refuse("areas", [*unknown("name", "stratum", areas, names), *absent])
    return np.array([positive_number(f"areas: '{name}'", areas[name]) for name in names])


def _densities(hauls: xr.Dataset, mass: tuple[float, float] | None) -> dict[str, np.ndarray]:
    """Of `abundance` at length and of `biomass` in kt, as far as the hauls give them."""
    each = (hauls["count"] / hauls.effort).transpose("haul", "length").values
    if is_weighed(hauls):
        return {"biomass": KT_PER_KG * each}
    if mass is None:
        return {"abundance": each}
    kilotonnes = KT_PER_GRAM * mass[0] * hauls.length.values[:, None] ** mass[1]
    return {"abundance": each, "biomass": each @ kilotonnes}


def _totals(
    hauls: xr.Dataset, stratum: np.ndarray, areas: np.ndarray, mass: tuple[float, float] | None
) -> dict[str, xr.Variable]:
    covered = np.isin(np.arange(len(areas)), stratum) @ areas / areas.sum()
    found = {"coverage": variable((), covered, "1", "share of the area in strata that have hauls")}
    for name, each in _densities(hauls, mass).items():
        total, se = stratified_total(each.sum(1), stratum, areas, np.arange(len(each)))
        units = "kt" if name == "biomass" else "1"
        found[name] = variable((), total if covered else np.nan, units, f"swept-area {name}")
        found[f"{name}_se"] = variable((), se if covered else np.nan, units, "its standard error")
    return found


def _means(
    hauls: xr.Dataset, stratum: np.ndarray, names: list[str], mass: tuple[float, float] | None
) -> xr.Dataset:
    inside, densities = stratum == np.arange(len(names))[:, None], _densities(hauls, mass)
    size = np.where(inside.any(1), inside.sum(1), np.nan)[:, None]

    def mean_and_se(by_haul: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = inside @ by_haul / size
        squares = inside @ (by_haul - inside.T @ np.nan_to_num(mean)) ** 2
        return mean, np.sqrt(squares / np.where(size > 1, size * (size - 1), np.nan))

    per, found = hauls.effort.units, {}
    if (each := densities.get("abundance")) is not None:
        total = each.sum(1, keepdims=True)
        at_length, density = mean_and_se(each), mean_and_se(total)
        found["density"] = density, f"1/{per}", "mean number of fish"
    if each is not None and has_lengths(hauls):
        divisor = np.where(density[0] > 0, density[0], np.nan)
        proportion = at_length[0] / divisor
        se = mean_and_se(each - inside.T @ np.nan_to_num(proportion) * total)[1] / divisor
        found["density_at_length"] = at_length, f"1/{per}", "mean number of fish at length"
        found["proportion"] = (proportion, se), "1", "share of the stratum's fish at length"
    if "biomass" in densities:
        found["biomass_density"] = (
            mean_and_se(densities["biomass"]),
            f"kt/{per}",
            "mean mass of fish",
        )
    result = xr.Dataset(
        {"hauls": variable("region", inside.sum(1), "1", "hauls in the stratum")},
        coordinates(region=names, length=hauls.length.values),
    )
    for name, (pair, units, long_name) in found.items():
        dims = "region" if name.endswith("density") else "region length"
        estimate, se = (values[:, 0] if dims == "region" else values for values in pair)
        result[name] = variable(dims, estimate, units, long_name)
        result[f"{name}_se"] = variable(dims, se, units, f"standard error of the {long_name}")
    return result
