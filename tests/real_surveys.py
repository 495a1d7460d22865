"""The real surveys in ../shared, read as a user would read them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hakesim as hs

DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the real hauls are not distributed")
HAKE_CLASSES, HAKE_STRATA = range(5, 90, 3), [100, 200, 300, 400]
# The index in sdmTMB's article on index standardisation, and its upper 95% limit, in kt.
SDMTMB = (
    np.array([936176, 1832130, 1757227, 452112, 722982, 1357885, 1422648, 1487473, 750051]) / 1e6
)
_UPPER = np.array([1340716, 2469943, 2522360, 621698, 1007692, 1792147, 1950358, 1982062, 1034867])
SDMTMB_LOG_SE = np.log(_UPPER / 1e6 / SDMTMB) / 1.96


def hake(species):
    """Converted to the Gisund gear."""
    folder = DATA / "paired-hauls"
    hauls = hs.read_hauls(folder / "hauls.csv", folder / "lengths.csv", species=species)
    for gear in ("Afr_Old", "Afr_New"):
        curve = hs.intercalibrate(hauls, reference="Gisund", gear=gear, classes=range(13, 86, 2))
        hauls = hs.convert_gear(hauls, curve)
    return hauls


def baltic_cod():
    path = DATA / "datras" / "BITS_2009.zip"
    return hs.read_datras(path, species=[164712, 126436], effort="duration")


def pacific_cod():
    folder = DATA / "surveys" / "pacific-cod"
    names, crs = {"x_km": "X", "y_km": "Y", "depth_m": "depth"}, "EPSG:32609"
    catch = {"density_kg_km2": "density"}
    hauls = hs.read_hauls(folder / "pcod.csv", species="Pacific cod", names=names | catch, crs=crs)
    return hauls, hs.read_grid(folder / "qcs_grid.csv", names=names, crs=crs)


def lingcod(with_lengths=False):
    folder, names = DATA / "surveys" / "lingcod", {"haul": "Trawl_id", "date": "Datetime_utc_iso"}
    names["swept_area_ha"] = "Area_swept_ha"
    if with_lengths:
        fish, names["total_count"] = folder / "fish.csv", "total_catch_numbers"
    else:
        fish, names["catch_kg"] = None, "total_catch_wt_kg"
    return hs.read_hauls(folder / "catch.csv", fish, species="lingcod", names=names)


def lingcod_grid():
    names = {"latitude": "Cent.Lat", "longitude": "Cent.Long", "area_ha": "Hectares"}
    cells = pd.read_csv(DATA / "surveys" / "lingcod" / "grid_cells.csv")
    return hs.read_grid(cells.drop(columns="Depth.Range"), names=names)


def errors_from_design(index):
    """Each year's distance from the design-based estimate: in its se, and in the model's there."""
    there = index.expected_where_sampled
    errors = (there - index.design) / index.design_se
    return errors.values[0], (np.log(there / index.design) / index.log_se_where_sampled).values[0]
