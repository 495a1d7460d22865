"""Fits side by side."""

from typing import Any

import xarray as xr

from hakesim.errors import InputError
from hakesim.io.results import coordinates, require_result, variable

Fits = xr.Dataset | list[xr.Dataset] | tuple[xr.Dataset, ...] | dict[str, xr.Dataset]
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


def named_fits(fits: Fits) -> dict[str, xr.Dataset]:
    """Fits by the names given, or else by those of their scenarios."""
    given: Any = fits if isinstance(fits, dict | list | tuple) else [fits]
    each = list(given.values() if isinstance(given, dict) else given)
    for fit in each:
        require_result(fit, "fit")
    names = (
        list(map(str, given)) if isinstance(given, dict) else [f.attrs["scenario"] for f in each]
    )
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"Give one fit or more, with different names; these are called {names}. "
            "Name them in a dict, or with load_scenario(name=...)."
        )
    return {name: fit.assign_attrs(scenario=name) for name, fit in zip(names, each, strict=True)}


def compare(fits: Fits) -> xr.Dataset:
    """The main results of several fits, over the dimension `om`.

    Years, parameters and components that a fit lacks are NaN. Likelihoods can be compared only
    between fits to the same data with the same weights.
    """
    named = named_fits(fits)
    parts = [
        fit[_COMPARED].assign(
            data_origin=variable((), fit.attrs["data_origin"], "1", "origin of the data")
        )
        for fit in named.values()
    ]
    joined = xr.concat(parts, "om", join="outer").assign_coords(coordinates(om=list(named)))
    species = dict.fromkeys(name for part in parts for name in part.species.values)
    return joined.sel(species=list(species)).drop_attrs(deep=False)
