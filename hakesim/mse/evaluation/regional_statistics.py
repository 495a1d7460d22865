"""The performance statistics of each region. Those of spawners are NaN where it never has any."""

import xarray as xr

from hakesim.errors import InputError
from hakesim.mse.evaluation.statistics import (
    Statistic,
    affected,
    below,
    biomass_limit,
    in_any_year,
    variation,
)


def has_regional_status(result: xr.Dataset) -> bool:
    """Whether a fit or a projection has reference points by region."""
    return "regional_unfished_spawning_biomass" in result


def require_regions(runs: xr.Dataset) -> None:
    if "regional_spawning_biomass" not in runs:
        raise InputError("runs: has a single region, and so no statistics by region.")
    if not has_regional_status(runs):
        raise InputError(
            "runs: has no reference points by region, since an earlier hakesim made it. Project "
            "its fit again."
        )


def _reference(runs: xr.Dataset, name: str) -> xr.DataArray:
    level = runs[f"regional_{name}"]
    return level.where(level > 0)


def _limit(runs: xr.Dataset) -> xr.DataArray:
    """Where the stock's limit is absolute or dynamic, a region has its share of it, as of K."""
    if f"regional_{runs.attrs['limit_of']}" in runs:
        return _reference(runs, runs.attrs["limit_of"]) * runs.attrs["limit_fraction"]
    share = _reference(runs, "unfished_spawning_biomass") / runs.unfished_spawning_biomass
    return share * biomass_limit(runs)


def _is_low(runs: xr.Dataset) -> xr.DataArray:
    return below(runs.regional_spawning_biomass, _limit(runs))


def _final(runs: xr.Dataset) -> xr.DataArray:
    return runs.regional_spawning_biomass.isel(year=-1, drop=True)


def _lowest(runs: xr.Dataset) -> xr.DataArray:
    return runs.regional_spawning_biomass.min("year", skipna=False)


def _is_low_alone(runs: xr.Dataset) -> xr.DataArray:
    return _is_low(runs) * (runs.spawning_biomass >= biomass_limit(runs))


def _catch(runs: xr.Dataset) -> xr.DataArray:
    """Of all species. NaN in a region that a model lacks."""
    catch = runs.regional_catch
    return catch.sum("species", min_count=1) if "species" in catch.dims else catch


def _catch_variation(runs: xr.Dataset) -> xr.DataArray:
    catch = _catch(runs)
    return variation(catch.fillna(0)).where(catch.notnull().all("year"))


REGIONAL_STATISTICS = {
    "regional_final_depletion": Statistic(
        "a region's B/K in the last year",
        "1",
        lambda runs: _final(runs) / _reference(runs, "unfished_spawning_biomass"),
    ),
    "regional_final_relative_to_msy": Statistic(
        "a region's B/B_MSY in the last year",
        "1",
        lambda runs: _final(runs) / _reference(runs, "spawning_biomass_msy"),
    ),
    "regional_lowest_depletion": Statistic(
        "a region's lowest B/K",
        "1",
        lambda runs: _lowest(runs) / _reference(runs, "unfished_spawning_biomass"),
    ),
    "regional_risk": Statistic(
        "probability that a region is below its limit in any year",
        "1",
        lambda runs: in_any_year(_is_low(runs)),
        "mean",
    ),
    "regional_ices_risk_2": Statistic(
        "probability that a region is below its limit at least once, after the first year",
        "1",
        lambda runs: in_any_year(affected(_is_low(runs), runs)),
        "mean",
    ),
    "regional_hidden_risk": Statistic(
        "probability that a region is below its limit in a year when the stock is not",
        "1",
        lambda runs: in_any_year(_is_low_alone(runs)),
        "mean",
    ),
    "regional_hidden_ices_risk_2": Statistic(
        "probability of such a year after the first",
        "1",
        lambda runs: in_any_year(affected(_is_low_alone(runs), runs)),
        "mean",
    ),
    "regional_mean_catch": Statistic(
        "mean yearly catch in a region", "kt", lambda runs: _catch(runs).mean("year", skipna=False)
    ),
    "regional_catch_variation": Statistic(
        "mean yearly change of a region's catch over its mean", "1", _catch_variation
    ),
}
