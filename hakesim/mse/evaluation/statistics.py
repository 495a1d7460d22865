"""The built-in performance statistics. Each is a value for every replicate."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

PerReplicate = Callable[[xr.Dataset], xr.DataArray]
_LOW_CATCH = 0.5  # of a country's recent catch
ROUNDING = 1e-4  # of the reference points


class Statistic(NamedTuple):
    long_name: str
    units: str
    per_replicate: PerReplicate
    summary: Literal["quantiles", "mean", "highest_mean"] = "quantiles"  # the last is over years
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


def _is_low(runs: xr.Dataset) -> xr.DataArray:
    return below(runs.spawning_biomass, biomass_limit(runs))


def affected(by_year: xr.DataArray, runs: xr.Dataset) -> xr.DataArray:
    """Without the first projected year, whose spawning biomass no procedure can change.

    If that leaves no year, there is one, of NaN.
    """
    is_later = by_year.year > runs.attrs.get("first_year", by_year.year[0])
    return by_year.isel(year=is_later.values) if is_later.any() else by_year * np.nan


def in_any_year(is_so: xr.DataArray) -> xr.DataArray:
    return is_so.max("year", skipna=False)


def _is_green(runs: xr.Dataset) -> xr.DataArray:
    """A stock that is held at MSY counts as green, whichever way it is rounded."""
    at_msy = runs.spawning_biomass_msy
    is_green = (runs.spawning_biomass >= (1 - ROUNDING) * at_msy) & (
        runs.fished_proportion <= (1 + ROUNDING) * runs.fished_proportion_msy
    )
    return affected(is_green.where(at_msy.notnull()), runs).mean("year", skipna=False)


def _assessment_error(runs: xr.Dataset) -> xr.DataArray:
    ratio = runs.estimated_spawning_biomass / runs.spawning_biomass
    return ratio.sum("year", min_count=1) / ratio.count("year").clip(1) - 1


def variation(series: xr.DataArray) -> xr.DataArray:
    """The mean change between years, over the mean. Zero if it never changes."""
    if series.sizes["year"] < 2:
        return series.mean("year") * np.nan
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
        lambda runs: in_any_year(_is_low(runs)),
        "mean",
    ),
    "ices_risk_1": Statistic(
        "mean yearly probability of being below the limit, after the first year",
        "1",
        lambda runs: affected(_is_low(runs), runs).mean("year", skipna=False),
        "mean",
    ),
    "ices_risk_2": Statistic(
        "probability of being below the limit at least once, after the first year",
        "1",
        lambda runs: in_any_year(affected(_is_low(runs), runs)),
        "mean",
    ),
    "ices_risk_3": Statistic(
        "highest yearly probability of being below the limit, after the first year",
        "1",
        lambda runs: affected(_is_low(runs), runs),
        "highest_mean",
    ),
    "kobe_green": Statistic(
        "probability of B ≥ B_MSY and F ≤ F_MSY in a year after the first", "1", _is_green, "mean"
    ),
    "assessment_error": Statistic(
        "mean relative error of the assessed spawning biomass",
        "1",
        _assessment_error,
        needs="estimated_spawning_biomass",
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
