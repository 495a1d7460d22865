"""Step an operating model by a year."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.io.stores.results import coordinates, require_result
from hakesim.mse.datasets.labelling import KIND, SPECS, described, state_arrays, with_arrays
from hakesim.mse.datasets.own_arrays import with_lengths
from hakesim.mse.datasets.reading import from_dataset, laid_out
from hakesim.mse.loop.closed_loop import ClosedLoop
from hakesim.mse.loop.replicates import Replicates

_ROUNDING = 1e-6
_DICT_DIMS = {"effort": "fleet", "closed": "region"}  # the others are by species


def advance(
    model: xr.Dataset,
    catch: Any = None,
    *,
    effort: Any = None,
    fishing_mortality: Any = None,
    closed: xr.DataArray | None = None,
) -> xr.Dataset:
    """The same operating model a year on, with that year's catch and indices added to its past.

    The year has the random numbers that `project` gives it, so stepping and projecting agree.

    Parameters
    ----------
    model
        From `operating_model`. It is not changed.
    catch
        In kt: a number, one for each replicate, or a DataArray over any of `replicate`, `species`,
        `fleet`, `region` and `country`. It is split as a TAC is. If the stock cannot yield it, a
        warning says so.
    effort, fishing_mortality
        A multiple of each fleet's recent F, and each species' F. Either limits the fishing, alone
        or beside `catch`. A dict gives `effort` by fleet, and the others by species.
    closed
        True where fishing is closed, over any of `replicate`, `fleet` and `region`.

    Returns
    -------
    xarray.Dataset
        The operating model at the start of the next year: new `numbers`, a later `start_year`, and
        one more `past_year` in `past_catch`, `past_tac` and `past_index`.
    """
    require_result(model, KIND)
    given = {"tac": catch, "effort": effort, "fishing_mortality": fishing_mortality}
    if not (given := {name: x for name, x in given.items() if x is not None}):
        raise InputError("advance: give a catch, an effort or a fishing_mortality. It may be 0.")
    model = with_lengths(model)
    om, count = from_dataset(model), model.sizes.get("replicate", 1)
    replicates = Replicates.without_trial(om, om.projection.seed, count, years=2)
    given |= {} if closed is None else {"closed": closed}
    answer = {name: _by_place(name, x, model, len(replicates.draws)) for name, x in given.items()}
    loop = ClosedLoop(replicates, lambda seen: answer, ())
    happened = {name: np.moveaxis(x, -1, 0)[:count] for name, x in loop.pass_year(0).items()}
    if loop.failures:
        cause = loop.failures[0].cause.replace("returned", "was given").replace("TAC", "catch")
        raise InputError(f"advance: {cause}.")
    if short := int((happened["catch_shortfall"].sum(1) > _ROUNDING * happened["tac"]).sum()):
        message = f"In {short} of {count} replicates the stock could not yield this catch."
        warnings.warn(message, ResultWarning, stacklevel=2)

    unfished = None
    if om.tracks_unfished:
        replicates.recruit(0, unfished := replicates.start(unfished=True))
        unfished = replicates.left_unfished(0, unfished)
    design, year, index = om.design, om.design.start_year, happened["series"]
    arrays = state_arrays(replicates, 1, loop.fish, unfished, count) | {
        "index_residual": replicates.indices.first_errors.T[:count],
        "index_residual_year": np.full(len(design.series), year),
        "years_advanced": om.years_advanced + 1,
    }
    added = {
        "past_catch": happened["catch"],
        "past_tac": happened["tac"],
        "past_country_tac": happened.get("country_tac", np.zeros((count, 0))),
        "past_index": index,
        "past_index_cv": np.where(np.isnan(index), np.nan, design.index_cv),
    }
    for name, values in added.items():
        past = laid_out(model, name, SPECS[name])
        past = np.broadcast_to(past, (count, *past.shape[past.ndim - values.ndim :]))
        arrays[name] = np.concatenate([past, values[:, None]], 1)
    years = {"past_year": np.r_[model.past_year, year], "parent_year": model.parent_year.values + 1}
    later = model if "replicate" in model.dims else model.drop_vars("replicate", errors="ignore")
    later = later.drop_dims(list(years)).assign_coords(coordinates(**years))
    later = with_arrays(
        later.assign_coords(start_year=described("start_year", year + 1, "")), arrays
    )
    later = later if "replicate" in model.dims else later.squeeze("replicate", drop=True)
    return later[list(model.data_vars)].copy(deep=True)


def _by_place(name: str, given: Any, model: xr.Dataset, count: int) -> Any:
    """With the replicates in the model's order, and numbered as the loop has them."""
    if isinstance(given, Mapping):
        given = xr.DataArray([*given.values()], {_DICT_DIMS.get(name, "species"): [*given]})
    if not isinstance(given, xr.DataArray):
        return np.repeat(given, 2) if np.shape(given) == (1,) and count == 2 else given
    if "replicate" not in given.dims:
        return given
    own = model.indexes.get("replicate")
    if "replicate" in given.indexes and own is not None:
        if set(given.indexes["replicate"]) != set(own):
            raise InputError(f"advance: the labels of `replicate` in '{name}' are not the model's.")
        given = given.sel(replicate=own.values)
    given = given.drop_vars("replicate", errors="ignore")
    return given.isel(replicate=[0, 0]) if given.sizes["replicate"] == 1 and count == 2 else given
