"""What a user should know of the hauls and the grid before trusting a GeoPop fit."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hakesim.io.hauls.dataset import some_of
from hakesim.surveys.geopop.result import stations, stored_hauls
from hakesim.surveys.grid import NO_BATHYMETRY, soundings
from hakesim.surveys.neighbours import WELL_COVERED, covered

_NOTABLE = 0.05
_MISMATCH = 1.5
_EDGE_STATIONS, _EDGE_SHARE = 5, 0.2
GROWTH = (
    "Hauls determine the ratio of mortality to growth, and seldom either alone, whatever their "
    "standard errors say. Hold growth_rate at a known value with `fixed` before you use g, z "
    "or ages."
)


def survey_notes(hauls: xr.Dataset, result: xr.Dataset) -> Iterator[str]:
    stored, years = stored_hauls(result), np.floor(result.haul_time.values)
    if "gear" in hauls.coords and len(gears := np.unique(hauls.gear)) > 1:
        yield (
            f"The hauls mix the gears {', '.join(gears)}, which GeoPop takes to catch alike. "
            "If they do not, use convert_gear first."
        )
    if late := int((hauls.date.dt.year.values != years).sum()):
        yield (
            f"{late} hauls are of surveys across New Year, and count in the year of their survey's "
            "mean date. If that merges two seasons, shift all the dates by the same few months."
        )
    if (outside := 1 - float(result["count"].sum() / hauls["count"].sum())) > 0.01:
        yield f"{outside:.0%} of the fish lie outside the classes, and are left out."
    area = result.area.values
    if result.attrs["bathymetry"] == "none":
        yield NO_BATHYMETRY.format(area.sum())
    by_year = {year: stored.isel(haul=years == year) for year in result.year.values}
    if empty := [year for year, own in by_year.items() if not own["count"].any()]:
        yield (
            f"Nothing was caught in {some_of(empty)}, so the index says only that fish were few. "
            "Check that the catches of those hauls are not missing."
        )
    shares = {year: np.average(covered(own, result), weights=area) for year, own in by_year.items()}
    if partial := [
        f"{year} ({share:.0%})" for year, share in shares.items() if share < WELL_COVERED
    ]:
        yield (
            f"The hauls cover only part of the area in {', '.join(partial)}. The rest is "
            "extrapolated from other places and years, so do not read a trend into those years."
        )


def depth_notes(hauls: xr.Dataset, grid: xr.Dataset, result: xr.Dataset) -> Iterator[str]:
    """Of the depths that the depth model had to assume."""
    if not (is_known := hauls.depth.values > 0).any():
        yield "The hauls have no depths, so the model has no terms for depth."
        return
    for what, count in (("haul", (~is_known).sum()), ("cell", int((~(grid.depth > 0)).sum()))):
        if count:
            yield f"{count:,} {what}(s) have no depth, and are given that of the nearest hauls."
    depths, (low, high) = soundings(result), np.quantile(hauls.depth[is_known], [0, 1])
    beyond = np.average(((depths < low) | (depths > high)).mean(1), weights=result.area)
    if beyond > _NOTABLE:
        yield (
            f"{beyond:.0%} of the grid is outside the depths trawled, {low:.0f} to {high:.0f} m, "
            "so its fish are extrapolated. Leave out cells that were never surveyed."
        )
    if (off := (result.haul_cell < 0).mean()) > _NOTABLE:
        yield f"{float(off):.0%} of the hauls lie outside the grid. They inform the fit too."


def edge_notes(result: xr.Dataset) -> Iterator[str]:
    """The depth curve is least sure at its ends, which matters if many of the fish are there."""
    depths = np.sort(result.haul_depth.to_series().groupby(stations(result)).mean().dropna())
    if len(depths) < _EDGE_STATIONS:
        return
    held, cells = result.abundance.sum("length").transpose("year", "cell").values, soundings(result)
    low, high = depths[_EDGE_STATIONS - 1], depths[-_EDGE_STATIONS]
    for side, limit, is_beyond in (("shallower", low, cells < low), ("deeper", high, cells > high)):
        shares = held @ is_beyond.mean(1) / np.maximum(held.sum(1), 1e-300)
        if shares.max() > _EDGE_SHARE:
            yield (
                f"In {some_of(result.year.values[shares > _EDGE_SHARE])}, up to {shares.max():.0%} "
                f"of the index is {side} than {limit:.0f} m, where all the years have under "
                f"{_EDGE_STATIONS} stations. It rests on those few, so also take an index without "
                "those depths."
            )


def nugget_notes(nugget_variance: float, caught: float, by_median_hauls: float) -> Iterator[str]:
    """Whether the paper's log-normal nugget has the mean that the catches have."""
    implied, needed = np.exp(min(nugget_variance / 2, 500)), caught / by_median_hauls
    if not 1 / _MISMATCH < implied / needed < _MISMATCH:
        yield (
            f"The nugget makes the mean catch {implied:.3g} times the median haul's, but these "
            f"catches are {needed:.3g} times. So neither the index nor `expected` estimates "
            'abundance, and their error can change each year. Use model="depth" for an assessment.'
        )
