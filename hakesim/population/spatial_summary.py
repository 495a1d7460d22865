"""How the fish move and where they are, in one run of the history, as a labelled Dataset."""

import numpy as np
import xarray as xr

from hakesim.io.stores.results import coordinates, variable
from hakesim.population.history import Year
from hakesim.population.model import Rates
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.settings import Settings


def _age_groups(settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The spans of ages over which no species changes its matrix.

    Gives the place of each one's first age, and each species' own group there (species, span).
    """
    stated = [each.movement for each in settings.species.values() if each.movement]
    groups = np.maximum([[each.group_at(age) for age in settings.model.ages] for each in stated], 0)
    first = np.flatnonzero(np.diff(groups, prepend=-1).any(0))
    return first, groups[:, first]


def by_age_group(settings: Settings, matrices: np.ndarray) -> np.ndarray:
    """Values by each species' own groups (species, group, from, to), over a result's groups."""
    groups = _age_groups(settings)[1]
    return np.asarray(matrices[np.arange(len(groups))[:, None], groups])


def spatial_summary(
    scenario: ScenarioInputs, rates: Rates, history: Year, prior: Rates | None = None
) -> xr.Dataset:
    """Rates and history have a single replicate. `prior` is the rates at the priors' centres."""
    movement, settings = rates.dynamics.movement, scenario.settings
    regions, ages, first = settings.model.regions, settings.model.ages, _age_groups(settings)[0]
    labels = [
        f"{ages[a]}+" if b < 0 else f"{ages[a]}-{ages[b]}" if b > a else f"{ages[a]}"
        for a, b in zip(first, np.append(first[1:] - 1, -1), strict=True)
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
            by_age_group(settings, one(movement.matrices, 4)),
            "1",
            "share of a region's fish that a year's move takes to each region, before any "
            "deviation",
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
