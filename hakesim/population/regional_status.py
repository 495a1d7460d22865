"""The status of each region in one run of the history, as labelled variables."""

import numpy as np
import xarray as xr

from hakesim.io.stores.results import variable
from hakesim.population.discards import exposed
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.reference_points.equilibrium import Equilibrium, Yield
from hakesim.population.reference_points.regional import (
    regional_depletion,
    regional_spawners,
    regional_unfished,
)

REGIONAL_DESCRIPTIONS = {
    "regional_spawning_biomass": ("kt", "spawning biomass in a region"),
    "regional_depletion": ("1", "a region's spawning biomass relative to its own unfished level"),
    "regional_recruitment": ("1e6", "recruits in a region, at the first age"),
    "regional_catch": ("kt", "catch taken in a region"),
    "regional_fished_proportion": ("1", "fished proportion of a region's most exploited fish"),
    "regional_fishing_mortality": ("1/year", "F of a region's most exploited fish"),
    "regional_unfished_spawning_biomass": ("kt", "a region's spawning biomass with no fishing"),
    "regional_msy": ("kt", "a region's catch when the stock yields its MSY"),
    "regional_spawning_biomass_msy": ("kt", "a region's spawning biomass at the stock's MSY"),
    "regional_fished_proportion_msy": ("1", "a region's fished proportion at the stock's MSY"),
    "regional_fishing_mortality_msy": ("1/year", "a region's F at the stock's MSY"),
}


def regional_status(
    model: Model, rates: Rates, history: Year, fishery: Equilibrium, msy: Yield
) -> dict[str, xr.Variable]:
    """All of these have a single replicate. `msy` is the largest yield of `fishery`."""
    found = {
        "spawning_biomass": regional_spawners(rates, history)[0],
        "depletion": regional_depletion(rates, history)[0],
        "recruitment": history.numbers[0, ..., 0].sum(-2),
        "catch": _regional_catch(model, rates, history)[0],
        "fished_proportion": history.fished[0].max((-3, -1)),
        "unfished_spawning_biomass": regional_unfished(rates).reshape(len(msy.catch), -1),
        "msy": fishery.regional_catch(msy)[..., 0],
        "spawning_biomass_msy": msy.regional_spawning_biomass[..., 0],
        "fished_proportion_msy": msy.regional_fished_proportion[..., 0],
    }
    for suffix in ("", "_msy") if model.is_continuous else ():
        found[f"fishing_mortality{suffix}"] = -np.log1p(-found[f"fished_proportion{suffix}"])
    dims = ["year", "species", "region"]
    return {
        f"regional_{name}": variable(
            dims[-values.ndim :], values, *REGIONAL_DESCRIPTIONS[f"regional_{name}"]
        )
        for name, values in found.items()
    }


def _regional_catch(model: Model, rates: Rates, history: Year) -> np.ndarray:
    """In kt (..., year, species, region), whether or not it was recorded by region."""
    years = np.arange(len(model.removals.catch))
    fishing, mortality = model.fishing(rates, years), rates.biology.mortality_over(years)
    outcome = history.fished, history.fished_proportion, fishing, mortality, model.is_continuous
    catches = [
        (exposed(history.numbers * only[:, None], *outcome) * fishing.selected_mass).sum(
            (-3, -2, -1)
        )
        for only in np.eye(history.numbers.shape[-2])
    ]
    return np.stack(catches, -1)
