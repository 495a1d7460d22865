"""Simulated surveys of a log-normal stock, by none of the package's code."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import k1

import hakesim as hs

# The range in km, and the sd of ln(density) in the lasting field and in each year's.
STOCKS = {"smooth": (90, 1.0, 0.8), "patchy": (18, 1.4, 1.1)}
_CELL_KM, _DISPERSION, _CRS = 4, 10, "EPSG:32609"
_X, _Y = _CELL_KM * np.mgrid[100:150, 1400:1440].reshape(2, -1)
_DEPTH = 50 * np.exp((_X - _X.min()) / 100 + 0.2 * np.sin(_Y / 15))
_CELLS = pd.DataFrame({"x_km": _X, "y_km": _Y, "depth_m": _DEPTH})


@cache
def _matern_root(range_km):
    scaled = np.sqrt(8) * cdist(*[np.c_[_X, _Y]] * 2) / range_km + 1e-9
    return np.linalg.cholesky(scaled * k1(scaled) + 1e-6 * np.eye(len(_X)))


def survey(stock, seed, years=5, hauls=200, more_often=1.0, heavier=1.0):
    """Hauls at random, their grid, and each year's true biomass in kt.

    Vessel B, which makes more of the hauls each year, has the mean catch of A times `more_often`,
    with the same Tweedie dispersion. Each of its catches is then made `heavier`.
    """
    (range_km, lasting, yearly), random = STOCKS[stock], np.random.default_rng(seed)
    fields = random.standard_normal((years + 1, len(_X))) @ _matern_root(range_km).T
    usual = 3.5 - (np.log(_DEPTH / 130) / 0.45) ** 2 / 2 + lasting * fields[-1]
    density = np.exp(usual + yearly * fields[:-1] + random.normal(0, 0.3, (years, 1)))
    year, cell = np.arange(years).repeat(hauls), random.integers(len(_X), size=years * hauls)
    is_b = random.random(len(year)) < (year + 1) / (years + 1)
    mean = density[year, cell] * more_often**is_b
    lumps = 2 * np.sqrt(mean) / _DISPERSION
    caught = random.gamma(random.poisson(lumps), mean / lumps) * heavier**is_b
    table = _CELLS.iloc[cell].assign(year=2001 + year, density_kg_km2=caught).reset_index(drop=True)
    if more_often * heavier != 1:
        table["vessel"] = np.where(is_b, "B", "A")
    found = hs.read_hauls(table, species="simulated", crs=_CRS)
    return found, hs.read_grid(_CELLS, crs=_CRS), density.sum(1) * _CELL_KM**2 / 1e6
