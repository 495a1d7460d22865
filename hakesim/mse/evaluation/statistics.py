"""The built-in performance statistics. Each is a value for every replicate."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import xarray as xr

PerReplicate = Callable[[xr.Dataset], xr.DataArray]
_LOW_CATCH = 0.5  # of a country's recent catch


class Statistic(NamedTuple):
    long_name: str
    units: str
    per_replicate: PerReplicate
    summary: Literal["quantiles", "mean"] = "quantiles"
    needs: str = "tac"  # a variable without which it does not apply


def _final(runs: xr.Dataset) -> xr.DataArray:
    return runs.spawning_biomass.isel(year=-1, drop=True)


def _lowest(runs: xr.Dataset) -> xr.DataArray:
    return runs.spawning_biomass.min("year", skipna=False)


def _total(values: xr.DataArray) -> xr.DataArray:
    """Over the species and fleets that a selection has left."""
    return values.sum([dim for dim in ("species", "fleet") if dim in values.dims])


def biomass_limit(runs: xr.Dataset) -> xr.DataArray:
    return runs[runs.attrs["limit_of"]] * runs.attrs["limit_fraction"]


def below(value: xr.DataArray, level: xr.DataArray) -> xr.DataArray:
    return (value < level).where(level.notnull())


def variation(series: xr.DataArray) -> xr.DataArray:
    """The mean change between years, over the mean. Zero if it never changes."""
    change, level = abs(series.diff("year")).mean("year"), series.mean("year")
    return (change / level.where(level > 0)).where(change > 0, 0.0)


def _relative_cpue(runs: xr.Dataset) -> xr.DataArray:
    years = runs.cpue.count("year")
    return runs.cpue.sum("year") / years.where(years > 0) / runs.recent_cpue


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
        lambda runs: below(_lowest(runs), biomass_limit(runs)),
        "mean",
    ),
    "mean_catch": Statistic(
        "mean yearly catch",
        "kt",
        lambda runs: _total(runs.catch.mean("year", skipna=False)),
    ),
    "mean_discards": Statistic(
        "mean yearly discards",
        "kt",
        lambda runs: _total(runs.discards.mean("year", skipna=False)),
        needs="discards",
    ),
    "tac_variation": Statistic(
        "mean yearly change of the TAC over its mean", "1", lambda runs: variation(runs.tac)
    ),
    "shortfall_probability": Statistic(
        "probability that the stock cannot yield the TAC in some year",
        "1",
        lambda runs: (_total(runs.catch_shortfall) > 1e-6 * runs.tac).any("year"),
        "mean",
    ),
    "relative_cpue": Statistic(
        "mean CPUE of the years fished, relative to that recently observed",
        "1",
        _relative_cpue,
    ),
    "bound_share": Statistic(
        "share of years in which a piece set the TAC", "1", lambda r: r.bound.mean("year"), "mean"
    ),
    "mean_country_catch": Statistic(
        "mean yearly catch of a country",
        "kt",
        lambda runs: runs.country_catch.mean("year", skipna=False),
        needs="country_catch",
    ),
    "country_catch_risk": Statistic(
        "probability that a country's catch falls below half its recent level in any year",
        "1",
        lambda runs: below(runs.country_catch.min("year"), _LOW_CATCH * runs.recent_country_catch),
        "mean",
        needs="country_catch",
    ),
}
