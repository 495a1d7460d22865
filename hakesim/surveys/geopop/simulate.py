"""Hauls simulated from either GeoPop model."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import logsumexp

from hakesim.errors import InputError, positive_number, refuse, unknown, whole_number
from hakesim.io.fields.conventions import with_cf_attributes
from hakesim.io.folders import benguela_file
from hakesim.io.geodata.reader import read_depths
from hakesim.io.hauls.dataset import class_edges, haul_dataset, require_hauls
from hakesim.io.stores.results import result_attributes, variable
from hakesim.surveys.geopop.depth.simulate import draw_survey
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import arrange
from hakesim.surveys.geopop.model.prior import Prior
from hakesim.surveys.geopop.result import field_dataset, log_density, parameter_variables
from hakesim.surveys.grid import CELL_KM, require_grid, sea_grid
from hakesim.surveys.neighbours import with_depths

_LARGEST_MEAN = 1e15
_SOUTH_COAST_LONGITUDE = 20.0
_SWEPT_KM2 = 0.06


def benguela_stations(
    count: int,
    years: Sequence[int],
    *,
    latitudes: tuple[float, float] = (-37.0, -17.0),
    seed: int = 1,
) -> xr.Dataset:
    """Simulate stations at random on the Benguela shelf, from 20 to 960 m and west of 27.5°E.

    As in the real surveys, the west coast is trawled in January and February and the south coast
    in April and May. Each haul sweeps 0.06 km² (assumed).

    Parameters
    ----------
    count
        The number of stations, over all the years.
    years
        The years, which share the stations equally.
    latitudes
        The southern and northern limits, in degrees north.
    seed
        The same seed gives the same stations.

    Returns
    -------
    xarray.Dataset
        Hauls as from `read_hauls`, with no catch until `simulate_hauls` gives them one.
    """
    count, random = whole_number("count", count, 1), np.random.default_rng(seed)
    depths = read_depths(benguela_file("bathymetry.nc"))
    shelf = depths.to_series().rename("depth").reset_index()
    shelf = shelf[shelf.depth.between(20, 960) & shelf.latitude.between(*sorted(latitudes))]
    shelf = shelf[shelf.longitude.between(11, 27.5)]
    if shelf.empty or not len(years):
        raise InputError("Stations need a year or more, and latitudes between -37 and -5.")
    stations = shelf.sample(count, replace=True, random_state=random).reset_index(drop=True)
    day = random.integers(8, 52, count) + 86 * (stations.longitude > _SOUTH_COAST_LONGITUDE)
    starts = pd.to_datetime(np.sort(np.resize(years, count)).astype(str), format="%Y")
    stations = stations.assign(
        haul=[f"simulated-{number + 1}" for number in range(count)],
        date=starts + pd.to_timedelta(day, "D"),
        swept_area=_SWEPT_KM2,
    )
    no_fish = pd.DataFrame(columns=["haul", "length", "count"])
    hauls = haul_dataset(stations, no_fish, "swept_area", "simulated_hake", [])
    return hauls.assign_attrs(data_origin="simulated")


def simulate_hauls(
    stations: xr.Dataset,
    *,
    model: Literal["paper", "depth"] = "paper",
    classes: Sequence[float] | None = None,
    parameters: Mapping[str, float] | None = None,
    grid: xr.Dataset | None = None,
    presence: float = 0.57,
    recruitment_sd: float = 1.0,
    seed: int = 1,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Simulate catches at these stations from a GeoPop model.

    Parameters
    ----------
    stations
        Real hauls, whose catches are ignored, or `benguela_stations`.
    model, classes, grid, recruitment_sd
        As for `fit_geopop`. Without classes, the depth model gives whole catches in kg.
    parameters
        Values by name. The others are those of Jansen et al. for deep-water hake, or the depth
        model's typical ones. There, larger fish are also assumed to keep to deeper water.
    presence
        The share of hauls that are expected to catch a fish. It sets the overall level.
    seed
        The same seed gives the same hauls.

    Returns
    -------
    hauls : xarray.Dataset
        As from `read_hauls`, with `length` at each class's lower edge. The depth model's catches
        are not whole numbers.
    truth : xarray.Dataset
        The true field, `abundance` over `year`, `length` and `cell`, and the true parameters as
        `estimate`.
    """
    require_hauls(stations)
    if not 0 < presence < 1:
        raise InputError(f"presence: must be between 0 and 1, not {presence}.")
    refuse("simulate_hauls", list(unknown("model", "model", [model], CELL_KM)))
    grid = sea_grid(stations, cell_km=CELL_KM[model]) if grid is None else grid
    random = np.random.default_rng(whole_number("seed", seed, 0))
    is_whole = classes is None and model == "depth"
    edges = np.array([0, np.inf]) if is_whole else class_edges(() if classes is None else classes)
    unit, what = ("kg", "mass") if is_whole else ("1", "fish")
    empty = np.zeros((stations.sizes["haul"], len(edges) - 1))
    hauls = stations.drop_dims("length").assign(
        count=variable("haul length", empty, unit, f"{what} caught (simulated)")
    )
    hauls = hauls.assign_coords(length=variable("length", edges[:-1], "cm", "length"))
    hauls = hauls.assign_attrs(data_origin="simulated")
    given = dict(parameters or {})
    if model == "depth":
        counts, truth = draw_survey(
            hauls, with_depths(grid, hauls), classes, given, presence, random
        )
    else:
        design = arrange(hauls, require_grid(grid), edges.tolist())
        published = {name: value for name, (_, _, value) in p.TABLE_1.items()}
        point = p.with_values(np.zeros(p.COUNT), published | given, design, "parameters")
        prior = Prior(point, design, positive_number("recruitment_sd", recruitment_sd))
        counts, sources, level = draw_counts(prior, presence, random)
        truth = field_dataset(hauls, grid, design, log_density(prior, sources) + level)
        truth = truth.assign(parameter_variables(p.NAMES, p.UNITS, p.reported(point, design)[0]))
    truth = truth.assign_attrs(result_attributes("geopop_truth"), seed=seed)
    hauls = hauls.assign(count=hauls["count"].copy(data=counts))
    return hauls, with_cf_attributes(truth, "simulate_hauls")


def draw_counts(
    prior: Prior, presence: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Counts, their sources, and the shift in level that gives this share of hauls with fish."""
    design = prior.design
    sources = random.standard_normal(prior.sources)
    nugget = random.standard_normal(design.counts.shape) @ prior.size_root.T
    log_mean = prior.at_hauls(*prior.fields(sources[None]))[0] + prior.mean
    log_mean += np.sqrt(prior.values[p.NUGGET]) * nugget + design.log_effort[:, None]

    total = logsumexp(log_mean, axis=1)
    level = brentq(
        lambda shift: -np.expm1(-np.exp(np.minimum(total + shift, 5))).mean() - presence, -1e4, 1e4
    )
    if (log_mean + level).max() > np.log(_LARGEST_MEAN):
        raise InputError("These variances give catches of over 1e15 fish. Lower them, or presence.")
    counts = random.poisson(np.exp(log_mean + level)).astype(float)
    return counts, sources, level
