"""The design-based estimate from a fit's own hauls, over the same area as its index."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.io.hauls.dataset import KT_PER_KG, is_weighed
from hakesim.io.hauls.strata import Strata, read_strata, stratum_of
from hakesim.io.stores.results import variable
from hakesim.surveys.geopop.depth.uncertainty import DepthIndex
from hakesim.surveys.geopop.result import is_depth_model, stations, stored_hauls
from hakesim.surveys.grid import soundings
from hakesim.surveys.neighbours import WELL_COVERED, covered, haul_cells, known_depths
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
    log_se: np.ndarray,
    strata: pd.DataFrame,
    units: str,
) -> dict[str, xr.Variable]:
    """For weights (region, cell), beside the model's `expected` (region, year) for the whole.

    The sampled area is the strata that have hauls that year. In a year that covered only part of
    the grid, it is also only the cells and the depths that the hauls reached.
    """
    hauls = stored_hauls(field)
    cell = haul_cells(hauls, field)  # found again, since the cells may have been selected or sorted
    density = hauls["count"].transpose("haul", "length").values @ by_length / hauls.effort.values
    density *= KT_PER_KG if is_weighed(hauls) else 1
    depths = soundings(field)
    depths = np.where(depths > 0, depths, known_depths(hauls, field)[:, None])
    haul_depths = np.nan_to_num(known_depths(hauls, hauls), nan=1)
    of_hauls = stratum_of(strata, haul_depths, hauls.latitude.values)
    of_cells = stratum_of(strata, np.nan_to_num(depths, nan=1), field.latitude.values[:, None])
    modelled = by_length @ field.abundance.transpose("year", "length", "cell").values
    years, station = np.floor(field.haul_time.values), stations(field)
    by_depth = DepthIndex(field, by_length) if is_depth_model(field) else None
    found = np.full((5, *expected.shape), np.nan)
    design, design_se, coverage, where_sampled, its_log_se = found
    for place, year in enumerate(field.year.values):
        reached = _reached(hauls.isel(haul=years == year), field, depths)
        for region, shares in enumerate(by_cell):
            own = (years == year) & (cell >= 0) & (shares[cell] > 0) & (of_hauls >= 0)
            sampled = shares[:, None] * (np.isin(of_cells, of_hauls[own]) & reached)
            parts = (field.area.values[:, None] * sampled).ravel() / depths.shape[1]
            areas = np.bincount(of_cells.ravel() + 1, parts, strata.stratum.nunique() + 1)[1:]
            at = region, place
            coverage[at] = areas.sum() / max(shares @ field.area.values, 1e-300)
            if not areas.any():
                continue
            design[at], design_se[at] = stratified_total(
                density[own], of_hauls[own], areas, station[own]
            )
            if by_depth and (sampled != shares[:, None]).any():
                where_sampled[at] = by_depth.total(place, sampled)
                its_log_se[at] = by_depth.log_se(place, sampled)
            else:
                share = modelled[place] @ sampled.mean(1) / max(modelled[place] @ shares, 1e-300)
                where_sampled[at], its_log_se[at] = share * expected[at], log_se[at]
    about = {
        "design": (units, "design-based estimate, over the sampled area"),
        "design_se": (units, "its standard error"),
        "design_coverage": ("1", "share of the area that was sampled"),
        "expected_where_sampled": (units, "the model's expected index over that area"),
        "log_se_where_sampled": ("1", "standard error of its logarithm"),
    }
    return {
        name: variable("region year", values, *text)
        for (name, text), values in zip(about.items(), found, strict=True)
    }


def _reached(hauls: xr.Dataset, field: xr.Dataset, depths: np.ndarray) -> np.ndarray:
    """Whether a year's hauls stand for each of the `depths` (cell, sounding)."""
    is_near = covered(hauls, field)
    if np.average(is_near, weights=field.area) >= WELL_COVERED:
        return np.ones(depths.shape, dtype=bool)
    is_beyond = (depths < float(hauls.depth.min())) | (depths > float(hauls.depth.max()))
    return np.asarray(is_near[:, None] & ~is_beyond)
