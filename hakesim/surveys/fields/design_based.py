"""The design-based estimate from a fit's own hauls, over the same area as its index."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.io.hauls.strata import Strata, read_strata, stratum_of
from hakesim.io.stores.results import variable
from hakesim.surveys.geopop.result import stations, stored_hauls
from hakesim.surveys.grid import soundings
from hakesim.surveys.neighbours import WELL_COVERED, covered, known_depths
from hakesim.surveys.strata import stratified_total

_MOST_STRATA, _HAULS_A_STRATUM = 5, 15


def field_strata(field: xr.Dataset, strata: Strata | None = None) -> pd.DataFrame:
    """Those given, or else the fit's, or else bands of depth with equal numbers of hauls."""
    if strata is not None:
        return read_strata(strata)
    if "strata" in field.attrs:
        return pd.read_csv(io.StringIO(field.attrs["strata"]), keep_default_na=False)
    depths = field.haul_depth.values[field.haul_depth.values > 0]
    count = min(len(depths) // field.sizes["year"] // _HAULS_A_STRATUM, _MOST_STRATA)
    cuts = np.quantile(depths, np.arange(1, count) / count) if count > 1 else []
    return read_strata(sorted({float(f"{cut:.2g}") for cut in cuts}))


def design_based(
    field: xr.Dataset,
    by_cell: np.ndarray,
    by_length: np.ndarray,
    expected: np.ndarray,
    strata: pd.DataFrame,
    units: str,
) -> dict[str, xr.Variable]:
    """For weights (region, cell), beside the model's `expected` (region, year) for the whole.

    The sampled area is the strata that have hauls that year. In a year that covered only part of
    the grid, it is also only the cells that the hauls reached.
    """
    hauls, cell = stored_hauls(field), field.haul_cell.values
    density = hauls["count"].transpose("haul", "length").values @ by_length / hauls.effort.values
    density *= 1e-6 if hauls["count"].units == "kg" else 1
    depths = soundings(field)
    depths = np.where(depths > 0, depths, known_depths(hauls, field)[:, None])
    of_hauls, of_cells = (
        stratum_of(strata, np.nan_to_num(depth, nan=1), latitude)
        for depth, latitude in (
            (known_depths(hauls, hauls), hauls.latitude.values),
            (depths, field.latitude.values[:, None]),
        )
    )
    modelled = by_length @ field.abundance.transpose("year", "length", "cell").values
    years, station = np.floor(field.haul_time.values), stations(field)
    found = np.full((4, *expected.shape), np.nan)
    for place, year in enumerate(field.year.values):
        reached = covered(hauls.isel(haul=years == year), field)
        reached |= np.average(reached, weights=field.area) >= WELL_COVERED
        for region, shares in enumerate(by_cell):
            own = (years == year) & (cell >= 0) & (shares[cell] > 0) & (of_hauls >= 0)
            sampled = np.isin(of_cells, of_hauls[own]) * reached[:, None] / depths.shape[1]
            area, held = shares * field.area.values, shares * modelled[place]
            parts = (area[:, None] * sampled).ravel()
            areas = np.bincount(of_cells.ravel() + 1, parts, strata.stratum.nunique() + 1)[1:]
            found[2, region, place] = areas.sum() / max(area.sum(), 1e-300)
            if areas.any():
                total = stratified_total(density[own], of_hauls[own], areas, station[own])
                share = held @ sampled.sum(1) / max(held.sum(), 1e-300)
                found[[0, 1, 3], region, place] = *total, share * expected[region, place]
    about = {
        "design": (units, "design-based estimate, over the sampled area"),
        "design_se": (units, "its standard error"),
        "design_coverage": ("1", "share of the area that was sampled"),
        "expected_where_sampled": (units, "the model's expected index over that area"),
    }
    return {
        name: variable("region year", values, *text)
        for (name, text), values in zip(about.items(), found, strict=True)
    }
