"""Fits side by side."""

import xarray as xr

from hakesim.estimation.reference_set import Fits, models
from hakesim.io.results import coordinates, variable

_COMPARED = [
    *(
        f"{name}{se}"
        for name in ("spawning_biomass", "depletion", "recruitment")
        for se in ("", "_se")
    ),
    *(
        "unfished_spawning_biomass",
        "msy",
        "spawning_biomass_msy",
        "estimate",
        "se",
        "nll",
        "converged",
    ),
]


def compare(fits: Fits) -> xr.Dataset:
    """The main results of several fits, over the dimension `om`.

    Years, parameters and components that a fit lacks are NaN. Likelihoods can be compared only
    between fits to the same data with the same weights.
    """
    named = models(fits)
    parts = [
        fit[_COMPARED].assign(
            data_origin=variable((), fit.attrs["data_origin"], "1", "origin of the data")
        )
        for fit in named.values()
    ]
    joined = xr.concat(parts, "om", join="outer").assign_coords(coordinates(om=list(named)))
    species = dict.fromkeys(name for part in parts for name in part.species.values)
    return joined.sel(species=list(species)).drop_attrs(deep=False)
