"""Several fits as one result over `om`, and the members of any collection of fits."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, positive_number, refuse, unknown
from hakesim.io.stores.results import coordinates, require_result, result_attributes, variable
from hakesim.io.stores.stacking import stack, unstack

Fits = xr.Dataset | list[xr.Dataset] | tuple[xr.Dataset, ...] | dict[str, xr.Dataset]
FACTOR_PREFIX = "factor_"
_ORIGINS = ("observed", "partly assumed", "simulated")
_COMPARED = [
    *("spawning_biomass", "spawning_biomass_se", "depletion", "depletion_se"),
    *("recruitment", "recruitment_se", "unfished_spawning_biomass", "msy", "spawning_biomass_msy"),
    *("estimate", "se", "nll", "converged"),
]
_COMPARED_BY_REGION = [
    *(f"regional_{name}{se}" for name in ("spawning_biomass", "depletion") for se in ("", "_se")),
    *(f"regional_{name}" for name in ("unfished_spawning_biomass", "msy", "spawning_biomass_msy")),
]


class Member(NamedTuple):
    name: str
    fit: xr.Dataset | None  # None if fitting raised an error
    weight: float
    levels: dict[str, str]
    failure: str = ""  # why a model of a set cannot be used


def set_result(found: Sequence[Member], name: str, title: str) -> xr.Dataset:
    fits = [member.fit for member in found if member.fit is not None]
    if not fits:
        raise InputError(f"{name}: no model could be fitted. The first: {found[0].failure}")
    stacked = stack({m.name: xr.Dataset() if m.fit is None else m.fit for m in found})
    failures = variable("om", [m.failure for m in found], "1", "why the model is not usable")
    return (
        stacked.assign(failure=failures)
        .assign_coords(member_labels(found))
        .assign_attrs(result_attributes("reference_set"), scenario=name, title=title)
        .assign_attrs(data_origin=least_real(fits))
    )


def member_labels(found: Sequence[Member]) -> dict[str, xr.Variable]:
    """The weights and the factors' levels, over `om`."""
    labels = {"weight": variable("om", [m.weight for m in found], "1", "weight of the model")}
    for factor in dict.fromkeys(factor for member in found for factor in member.levels):
        levels = [member.levels.get(factor, "") for member in found]
        labels[FACTOR_PREFIX + factor] = variable("om", levels, "1", f"level of {factor}")
    return labels


def least_real(results: Sequence[xr.Dataset]) -> str:
    return max((str(each.attrs["data_origin"]) for each in results), key=_ORIGINS.index)


def members(fits: Fits, weights: Mapping[str, float] | None = None, *others: str) -> list[Member]:
    """Every model, with weights that sum to 1. Each fit or set given has an equal share.

    `others` are the kinds of result that may stand in place of a fit.
    """
    given: Any = fits if isinstance(fits, dict | list | tuple) else [fits]
    found: list[Member] = []
    for key, fit in given.items() if isinstance(given, dict) else ((None, fit) for fit in given):
        require_result(fit, "fit", "reference_set", *others)
        if fit.attrs["hakesim_result"] != "reference_set":
            name = fit.attrs["scenario"] if key is None else str(key)
            found.append(Member(name, fit.assign_attrs(scenario=name), 1.0, {}))
        else:
            found += _unstacked(fit, "" if key is None else f"{key}/")
    return reweighted(found, weights)


def reweighted(found: Sequence[Member], weights: Mapping[str, float] | None) -> list[Member]:
    names = [member.name for member in found]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"Give one model or more, with different names; these are called {names}. "
            "Name them in a dict, or with load_scenario(name=...)."
        )
    if weights is not None:
        missing = [
            f"'{name}' has none. Give every model one." for name in names if name not in weights
        ]
        refuse("weights", [*unknown("name", "model", weights, names), *missing])
        found = [m._replace(weight=positive_number("weights", weights[m.name])) for m in found]
    total = sum(member.weight for member in found)
    return [member._replace(weight=member.weight / total) for member in found]


def models(fits: Fits) -> dict[str, xr.Dataset]:
    """Take a reference set apart into the fits of its models.

    Parameters
    ----------
    fits
        A reference set from `fit`, or a list or dict of fits and sets. A dict's keys name them.

    Returns
    -------
    dict
        Each model's fit by name, as `fit` gives a single one. A model whose fitting raised an
        error is left out, and named in a `ResultWarning`.
    """
    found = members(fits)
    for member in found:
        if member.fit is None:
            message = f"{member.name} has no fit: {member.failure}"
            warnings.warn(message, ResultWarning, stacklevel=2)
    return {member.name: member.fit for member in found if member.fit is not None}


def _unstacked(stacked: xr.Dataset, prefix: str) -> list[Member]:
    stacked = stacked if "om" in stacked.dims else _with_om(stacked)
    factors = [str(name) for name in stacked.coords if str(name).startswith(FACTOR_PREFIX)]
    found, weights = [], stacked.weight.values / np.sum(stacked.weight.values)
    for place, name in enumerate(prefix + stacked.om.values):
        fit = unstack(stacked, place)
        levels = {f.removeprefix(FACTOR_PREFIX): stacked[f].values[place] for f in factors}
        own = fit.assign_attrs(scenario=name) if fit.attrs else None
        found.append(Member(name, own, weights[place], levels, stacked.failure.values[place]))
    return found


def _with_om(selected: xr.Dataset) -> xr.Dataset:
    """A set from which one model was selected, with `om` a dimension again."""
    scalars = [name for name, each in selected.coords.items() if not each.dims and name != "om"]
    return selected.reset_coords(scalars).expand_dims("om").set_coords(scalars)


def _check_units(fits: list[xr.Dataset]) -> None:
    if len(units := sorted({fit.spawning_biomass.units for fit in fits})) > 1:
        raise InputError(
            f"These fits measure spawning in {' and in '.join(units)}. Take them apart."
        )


def compare(fits: Fits) -> xr.Dataset:
    """Put the main results of several fits side by side.

    Parameters
    ----------
    fits
        A reference set from `fit`, or a list or dict of fits and sets. A dict's keys name them.

    Returns
    -------
    xarray.Dataset
        Over the dimension `om`, one label for each fit: `spawning_biomass`, `depletion`,
        `recruitment`, the reference points, `estimate`, `se`, `nll` and `converged`. Status by
        region, intervals and posterior medians are there if every fit has them. Years, parameters
        and components that a fit lacks are NaN.

    Notes
    -----
    Likelihoods can be compared only between fits to the same data with the same weights.
    """
    named = models(fits)
    _check_units(list(named.values()))
    ends = [
        f"{name}_{end}"
        for name in _COMPARED + _COMPARED_BY_REGION
        for end in ("lower", "median", "upper")
    ]
    shared = [n for n in _COMPARED_BY_REGION + ends if all(n in fit for fit in named.values())]
    parts = [
        fit[_COMPARED + shared].assign(
            data_origin=variable((), fit.attrs["data_origin"], "1", "origin of the data")
        )
        for fit in named.values()
    ]
    joined = xr.concat(parts, "om", join="outer").assign_coords(coordinates(om=list(named)))
    order = {
        dim: list(dict.fromkeys(name for part in parts for name in part[dim].values))
        for dim in ("species", "region")
        if dim in joined.dims
    }
    return joined.sel(order).drop_attrs(deep=False)
