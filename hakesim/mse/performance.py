"""Performance statistics. Each is declared as a value per replicate, and how to sum those up."""

import warnings
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.io.results import coordinates, require_result, variable


class Statistic(NamedTuple):
    long_name: str
    units: str
    per_replicate: Callable[[xr.Dataset], xr.DataArray]
    summary: Literal["quantiles", "probability"] = "quantiles"


def _final(runs: xr.Dataset) -> xr.DataArray:
    return runs.spawning_biomass.isel(year=-1, drop=True)


def _lowest(runs: xr.Dataset) -> xr.DataArray:
    return runs.spawning_biomass.min("year")


def biomass_limit(runs: xr.Dataset) -> xr.DataArray:
    return runs[runs.attrs["limit_of"]] * runs.attrs["limit_fraction"]


def _below(biomass: xr.DataArray, level: xr.DataArray) -> xr.DataArray:
    return (biomass < level).where(level.notnull())


def _tac_variation(runs: xr.Dataset) -> xr.DataArray:
    change, level = abs(runs.tac.diff("year")).mean("year"), runs.tac.mean("year")
    return (change / level.where(level > 0)).where(change > 0, 0.0)


STATISTICS = {
    "final_depletion": Statistic(
        "B/K in the last year", "1", lambda runs: _final(runs) / runs.unfished_spawning_biomass
    ),
    "final_relative_to_msy": Statistic(
        "B/B_MSY in the last year", "1", lambda runs: _final(runs) / runs.spawning_biomass_msy
    ),
    "lowest_spawning_biomass": Statistic("lowest spawning biomass", "kt", _lowest),
    "lowest_depletion": Statistic(
        "lowest B/K", "1", lambda runs: _lowest(runs) / runs.unfished_spawning_biomass
    ),
    "risk": Statistic(
        "probability of being below the limit in any year",
        "1",
        lambda runs: _below(_lowest(runs), biomass_limit(runs)),
        "probability",
    ),
    "mean_catch": Statistic(
        "mean yearly catch", "kt", lambda runs: runs.catch.sum(["species", "fleet"]).mean("year")
    ),
    "tac_variation": Statistic("mean yearly change of the TAC over its mean", "1", _tac_variation),
    "shortfall_probability": Statistic(
        "probability that the stock cannot yield the TAC in some year",
        "1",
        lambda runs: (runs.catch_shortfall.sum("species") > 1e-6 * runs.tac).any("year"),
        "probability",
    ),
    "relative_cpue": Statistic(
        "mean CPUE relative to that recently observed",
        "1",
        lambda runs: runs.cpue.mean("year", skipna=False) / runs.recent_cpue,
    ),
}


def performance(runs: xr.Dataset, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> xr.Dataset:
    """How each procedure did: probabilities, and quantiles over replicates of the rest.

    Replicates in which a procedure failed are left out of its statistics, counted in
    `failed_replicates`, and warned of.
    """
    require_result(runs, "mse")
    if not all(0 <= level <= 1 for level in quantiles):
        raise InputError(f"quantiles: must be between 0 and 1, not {list(quantiles)}.")
    each = xr.Dataset(
        {name: s.per_replicate(runs).where(~runs.failed) for name, s in STATISTICS.items()}
        | {"failed": runs.failed}
    ).compute()
    failed = each.failed.sum("replicate")
    if failed.any():
        message = f"{int(failed.sum())} failed replicate(s) are left out; see `runs.failure`."
        warnings.warn(message, ResultWarning, stacklevel=2)

    table = {"failed_replicates": variable(failed.dims, failed, "1", "replicates that failed")}
    for name, statistic in STATISTICS.items():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all-NaN slices
            if statistic.summary == "probability":
                summary = each[name].mean("replicate")
            else:
                summary = each[name].quantile(quantiles, "replicate").transpose(..., "quantile")
        table[name] = variable(summary.dims, summary, statistic.units, statistic.long_name)
    labels = each.drop_dims("replicate").coords
    attrs = {key: runs.attrs[key] for key in ("data_origin", "limit_fraction", "limit_of")}
    return xr.Dataset(table, {**labels, **coordinates(quantile=list(quantiles))}, attrs)
