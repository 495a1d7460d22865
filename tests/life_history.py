"""A made-up stock with life history and no data, and its equations in plain NumPy."""

import numpy as np
import xarray as xr
from toy import remembered

import hakesim as hs

AGES = np.arange(11)
LENGTH = 80 * (1 - np.exp(-0.2 * (AGES + 0.5)))
MASS, MATURITY = 1e-5 * LENGTH**3, 1.0 * (LENGTH > 40)
SELECTIVITY = 1 / (1 + np.exp((35 - LENGTH) / 3))
SELECTIVITY /= SELECTIVITY.max()
M, STEEPNESS, K = 0.25, 0.7, 100.0
ARRAYS = {
    "age": AGES,
    "start_year": 2030,
    "natural_mortality": M,
    "mass": MASS,
    "mean_length": LENGTH,
    "maturity": MATURITY,
    "selectivity": SELECTIVITY,
    "steepness": STEEPNESS,
    "unfished_spawning_biomass": K,
    "recruitment_sd": 0.0,
    "fishing_mortality": 0.2,
}
TWO_FLEETS = {
    "fleet": ["trawl", "line"],
    "selectivity": (("fleet", "age"), np.array([SELECTIVITY, 1.0 * (AGES > 4)])),
    "fishing_mortality": ("fleet", [0.15, 0.1]),
}
TWO_REGIONS = {
    "region": ["north", "south"],
    "to_region": ["north", "south"],
    "movement": (("region", "to_region"), [[0.8, 0.2], [0.1, 0.9]]),
    "recruit_share": ("region", [0.7, 0.3]),
}


@remembered
def _made(replicates, changes, arrays):
    given = {name: x for name, x in (ARRAYS | arrays).items() if x is not None}
    return hs.operating_model(given, replicates=replicates, changes=changes)


def model(replicates=2, changes=None, **arrays):
    """An array that is None is left out."""
    return _made(replicates, changes, arrays).copy(deep=True)


def run(stock, procedure, years=3, **more):
    """One procedure's projection, without the dimensions that have one label."""
    runs = hs.project(stock, {"only": procedure}, years=years, keep_numbers=True, **more)
    return runs.squeeze([d for d in runs.dims if runs.sizes[d] == 1 and d != "year"])


def by_year(**values):
    years = [int(name[1:]) for name in values]
    return xr.DataArray(list(values.values()), {"year": years}, "year")


def per_recruit(f, mortality=M):
    """Numbers at age."""
    survival = np.exp(-mortality - f * SELECTIVITY)
    numbers = np.r_[1, np.cumprod(survival[:-1])]
    numbers[-1] /= 1 - survival[-1]
    return numbers


def baranov(numbers, fishing, total, mass=MASS):
    return (numbers * fishing / total * (1 - np.exp(-total)) * mass).sum(-1)


def equilibrium(f, mortality=M):
    """Recruits, spawning biomass and catch, under the curve that M gives."""
    unfished, numbers = per_recruit(0) @ (MASS * MATURITY), per_recruit(f, mortality)
    a, b = (
        4 * STEEPNESS * K / unfished / (5 * STEEPNESS - 1),
        K * (1 - STEEPNESS) / (5 * STEEPNESS - 1),
    )
    spawners = numbers @ (MASS * MATURITY)
    recruits = max(a - b / spawners, 0)
    catch = baranov(numbers, f * SELECTIVITY, mortality + f * SELECTIVITY)
    return recruits, recruits * spawners, recruits * catch


def realised_f(runs, year=0):
    """Total F at each age but the last two, from the numbers a year apart: replicate, age."""
    numbers = runs.numbers.transpose("year", "replicate", "age").values
    return np.log(numbers[year, :, :-2] / numbers[year + 1, :, 1:-1]) - M
