"""From an operating model's arrays to its Dataset."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hakesim.estimation.verdicts.checks import failed_checks
from hakesim.io.stores.results import coordinates, variable
from hakesim.mse.datasets.checks import TWINS
from hakesim.mse.loop.replicates import Fish, Replicates
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.historical_data import HistoricalData, Past
from hakesim.mse.operating_model.stock import Stock
from hakesim.mse.operating_model.variables import Spec, specs, units_of

KIND = "operating_model"
FAILED_FIT = "Its fit did not converge, or failed a check."
_OTHERS = {
    "management": Spec((), "1", "its projection, procedures and trials, as TOML", "never", str),
    "start_year": Spec((), "year", "the year that is about to start", "never", int, -np.inf),
    "years_advanced": Spec((), "year", "years since it was made", "never", int),
    "inputs": Spec(("input_file",), "1", "text of the scenario and its tables", "never", str),
}
SPECS = specs(Stock) | specs(Design) | specs(Past) | _OTHERS


def name_of(model: xr.Dataset) -> str:
    return str(model.attrs.get("scenario", "operating model"))


def has_passed(model: xr.Dataset) -> bool:
    """Whether a fit, or any that an operating model came from, failed no check."""
    if model.attrs["hakesim_result"] == KIND:
        return FAILED_FIT not in model.attrs.get("notes", "")
    return not failed_checks(model)


def spawning_unit(model: xr.Dataset) -> str:
    return str(model.attrs.get("spawning_unit", "kt"))


def management_document(model: xr.Dataset) -> dict[str, Any]:
    return tomllib.loads(str(model.management.item()))


def described(name: str, values: Any, unit: str) -> xr.Variable:
    """A variable from its array, with `replicate` only if the replicates differ in it."""
    spec, values = SPECS[name], np.asarray(values)
    dims = list(spec.dims)
    if values.ndim > len(dims):
        first = np.broadcast_to(values[:1], values.shape)
        if name != "numbers" and np.array_equal(values, first, equal_nan=True):
            values = values[0]
        else:
            dims = ["replicate", *dims]
    return variable(dims, values.copy(), units_of(spec, unit), spec.long_name)


def labelled_model(history: HistoricalData, stock: Stock, count: int) -> xr.Dataset:
    design, start = history.design, history.design.start_year
    stock = replace(stock, movement=stock.moves().by_age())
    past = history.past.arrays()
    for name, last in stock.own_past.arrays().items() if stock.own_past else ():
        past[name] = past[name][None].repeat(count, 0)
        past[name][:, len(past[name][0]) - len(last[0]) :] = last
    arrays = {n: getattr(part, n) for part in (stock, design) for n in specs(type(part))} | past
    labels = design.labels | {
        "replicate": np.arange(count),
        "past_year": np.arange(history.first_year, start),
        "parent_year": np.arange(start - design.labels["age"][0], start),
        "country": np.array(list(history.management.countries), dtype=object),
    }
    labels |= {twin: labels[dim] for twin, dim in TWINS.items()}
    found = {n: described(n, x, design.spawning_unit) for n, x in arrays.items() if x is not None}
    used = {dim for each in found.values() for dim in each.dims}
    coords = coordinates(**{dim: each for dim, each in labels.items() if dim in used})
    return xr.Dataset(found, coords | {"start_year": described("start_year", start, "")})


def with_arrays(model: xr.Dataset, arrays: Mapping[str, Any]) -> xr.Dataset:
    unit = spawning_unit(model)
    return model.assign({name: described(name, values, unit) for name, values in arrays.items()})


def state_arrays(
    replicates: Replicates, year: int, fish: Fish, unfished: Fish | None, count: int
) -> dict[str, np.ndarray]:
    """The state at the start of a year, to which this adds its recruits."""
    found, regions = {}, replicates.om.design.size("region")
    for own, kind in ((fish, ""), (unfished, "unfished_")):
        if own is not None:
            shape = len(own.parents), len(own.numbers), own.numbers.shape[-1]
            parents = np.reshape(own.parents, shape)
            replicates.recruit(year, own)
            found[f"earlier_{kind}spawning_biomass"] = np.moveaxis(parents, -1, 0)[:count]
            found[f"{kind}numbers"] = np.moveaxis(own.numbers, -1, 0)[:count]
    return found | {"recruitment_noise": replicates.future.noise[year, :count] + np.zeros(regions)}


def with_first_recruits(model: xr.Dataset, replicates: Replicates) -> xr.Dataset:
    """With the state of `replicates` once their first year's recruits are drawn."""
    unfished = replicates.start(unfished=True) if replicates.om.tracks_unfished else None
    state = state_arrays(replicates, 0, replicates.start(), unfished, model.sizes["replicate"])
    return with_arrays(model, state)
