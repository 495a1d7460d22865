"""Movement and the spread of fish over regions, as labelled variables."""

import numpy as np
import xarray as xr

from hakesim.io.results import coordinates, variable
from hakesim.population.history import Year
from hakesim.population.model import Rates
from hakesim.scenario.scenario import Scenario


def spatial_summary(
    scenario: Scenario, rates: Rates, history: Year, prior: Rates | None = None
) -> xr.Dataset:
    """Rates and history have a single replicate. `prior` is the rates at the priors' centres.

    An age group here is a span of ages over which no species changes its matrix.
    """
    movement, regions = rates.dynamics.movement, scenario._settings.model.regions
    first = np.flatnonzero(np.diff(movement.age_group, prepend=-1).any(0))
    last = np.append(first[1:] - 1, -1)
    labels = [
        f"{a}+" if b < 0 else f"{a}-{b}" if b > a else f"{a}"
        for a, b in zip(first, last, strict=True)
    ]

    def one(array: np.ndarray, ndim: int) -> np.ndarray:
        return array.reshape(array.shape[-ndim:])

    def shares(numbers: np.ndarray) -> np.ndarray:
        grouped = np.add.reduceat(numbers.sum(-3), first, axis=-1)
        return np.asarray(grouped / np.maximum(grouped.sum(-2, keepdims=True), 1e-300))

    spread = "species region age_group"
    summary = {
        "movement": variable(
            "species age_group region to_region",
            one(movement.by_age(), 4)[:, first],
            "1",
            "share of a region's fish that end the year in each region, before any deviation",
        ),
        "recruit_share": variable(
            "species region", one(movement.recruit_shares, 2), "1", "share of recruits"
        ),
        "region_share": variable(
            f"year {spread}", shares(history.numbers[0]), "1", "share of an age group's fish"
        ),
        "unfished_share": variable(
            spread, shares(one(rates.unfished_numbers, 4)), "1", "the same, unfished"
        ),
    }
    if prior:
        found = shares(one(prior.unfished_numbers, 4))
        summary["unfished_share_prior"] = variable(
            spread, found, "1", "the same, at the priors' centres"
        )
    if scenario.areas:
        summary["region_area"] = variable("region", list(scenario.areas.values()), "km2", "area")
    return xr.Dataset(summary, coordinates(age_group=labels, to_region=regions)).transpose(
        "species", ..., "year"
    )
